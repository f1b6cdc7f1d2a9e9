"""Fluxes are right to 1e-4 of the flow, against closed forms and solves in extended precision."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import vankamg as vm
from tests.media.samples import smooth_noise
from tests.routes import forced

pytestmark = pytest.mark.filterwarnings("error")
METHODS = {
    "default": ((), {}),
    "grids": (("as if large", "grids"), {"coarse_operator": "rediscretized"}),
    "graphs": (("as if large",), {"coarse_operator": "galerkin"}),
}


def dropping(high, low, ndim=2):
    ends = (vm.Dirichlet(high), vm.Dirichlet(low))
    return {"centering": "cell", "bc": [ends, *["neumann"] * (ndim - 1)]}


def exact_flows(k, f=0.0, shift=0.0, ends=(1.0, 0.0)):
    """On the faces of each axis, with values on the ends of axis 0. None insulates an end."""
    kind, faces = np.result_type(k, f, shift, np.longdouble), []
    for axis in range(k.ndim):
        cells = np.moveaxis(k.astype(kind), axis, 0)
        sums = cells[1:] + cells[:-1]
        low, high = (2 * cells[[end]] * (not axis and ends[end] is not None) for end in (0, -1))
        faces.append(np.concatenate([low, 2 * cells[1:] * cells[:-1] / (sums + (sums == 0)), high]))

    def flows(u, ends):
        for axis, conductances in enumerate(faces):
            low, high = (np.full_like(np.moveaxis(u, axis, 0)[:1], end or 0) for end in ends)
            drops = -np.diff(np.concatenate([low, np.moveaxis(u, axis, 0), high]), axis=0)
            yield np.moveaxis(conductances * drops, 0, axis)

    def outflow(u, ends):
        return shift * u + sum(np.diff(q, axis=a) for a, q in enumerate(flows(u, ends)))

    options = {"coefficient": k, "shift": shift, "centering": "cell"}
    bc = [["neumann" if end is None else "dirichlet" for end in ends], *["neumann"] * (k.ndim - 1)]
    factors = splu(sparse.csc_matrix(vm.Poisson(k.shape, bc=bc, **options).matrix(), dtype=complex))
    parts, left = [], f - outflow(np.zeros(k.shape, kind), ends)
    for _ in range(6):  # the factors only speed this up; the flows above decide the answer
        change = factors.solve(left.astype(complex).ravel()).reshape(k.shape)
        parts.append((change if np.iscomplexobj(left) else change.real).astype(kind))
        left = left - outflow(parts[-1], (0, 0))
    each = [list(flows(u, ends if u is parts[0] else (0, 0))) for u in parts]
    return [sum(part[axis] for part in each) for axis in range(k.ndim)]


def drawn_error(seed):
    """The worst error of a drawn problem's planes and faces, over the flow through it."""
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(12, 70, 2) if rng.random() < 0.7 else rng.integers(10, 18, 3))
    blobs = smooth_noise(shape, rng.uniform(1, 4), seed=seed) > rng.uniform(-0.3, 1)
    k = np.where(blobs, 10 ** rng.uniform(0, 9), 1.0) * 10 ** rng.uniform(-6, 6)
    k = k * np.where(blobs, 1.0, 1j) if rng.random() < 0.25 else k
    f = rng.standard_normal(shape) * abs(k).min() * rng.choice([0, 1e-3])
    f = f.astype(rng.choice([np.float32, np.float64]))
    offset = float(rng.choice([0, 300, 101325, 1e7]))
    routes, method = METHODS[rng.choice(list(METHODS))]
    with forced(*routes):
        found = vm.solve(f, coefficient=k, **dropping(offset + 1, offset, k.ndim), **method)
        fluxes = [found.flux(axis) for axis in range(k.ndim)]
    exact, across = exact_flows(k, f), tuple(range(1, k.ndim))
    errors = [abs(fluxes[0] - exact[0]).sum(across).max()]
    errors += [abs(ours - theirs).max() for ours, theirs in zip(fluxes, exact, strict=True)]
    return max(errors) / abs(exact[0]).sum(across).max()


def test_drawn_offsets_contrasts_and_precisions():
    assert max(map(drawn_error, range(40))) <= 1e-4


@pytest.mark.parametrize("offset", [101325.0, 1e7])
@pytest.mark.parametrize("size", [60, 400])
def test_one_pascal_on_top_of_an_atmosphere(size, offset):
    solution = vm.solve(np.zeros((size, size)), **dropping(offset + 1, offset))
    np.testing.assert_allclose(solution.flux(0), 1 / size, rtol=1e-4)
    assert abs(solution.flux(1)).max() < 1e-4 / size


def test_a_stiff_robin_boundary_on_an_offset():
    contact = vm.Robin(2.0**40, 301 * 2.0**40)
    bc, k = [(contact, vm.Dirichlet(300.0)), "neumann"], np.tile([[1e9], [1.0]], (10, 30))
    solution = vm.solve(0 * k, centering="cell", bc=bc, coefficient=k)
    np.testing.assert_allclose(solution.flux(0), 1 / (1 / k[:, 0]).sum(), rtol=1e-4)


@pytest.mark.parametrize("contrast", [1e6, 1e9, 1e12])
def test_each_plane_carries_the_effective_flow(contrast):
    k = np.where(smooth_noise((200, 200), 4) > 0.5, contrast, 1.0)
    totals = vm.solve(0 * k, coefficient=k, **dropping(1.0, 0.0)).flux(0).sum(axis=1)
    np.testing.assert_allclose(totals, vm.transport.effective(k).coefficient, rtol=1e-4)


@pytest.mark.parametrize("frequency", [1e-1, 1e-4, 1e-5, 1e-9])
def test_both_parts_of_an_electrode_s_impedance(frequency):
    pore, bc = smooth_noise((120, 120), 3) > -0.5, [(vm.Dirichlet(1.0), "neumann"), "neumann"]
    options = {"extent": 1.0, "centering": "cell", "bc": bc, "active": pore}
    current = vm.solve(np.zeros(pore.shape), shift=1j * frequency, **options).outflow(pore)
    shift = 1j * frequency / 120**2 * pore  # the reference solves for u - 1
    exact = complex(-exact_flows(1.0 * pore, -shift, shift, (0.0, None))[0][0].sum())
    assert current.real == pytest.approx(exact.real, rel=1e-4, abs=0)
    assert current.imag == pytest.approx(exact.imag, rel=1e-4, abs=0)


@pytest.mark.parametrize("options", [{"bc": vm.Dirichlet(0.1)}, {"bc": "neumann", "shift": 0.3}])
def test_where_nothing_flows_the_fluxes_vanish(rng, options):
    k = np.exp(rng.standard_normal((120, 110)))
    solution = vm.solve(np.full(k.shape, 0.7 * ("shift" in options)), coefficient=k, **options)
    assert abs(solution.flux(0)).max() < 1e-15


@pytest.mark.parametrize("contrast", [1e3, 1e9])
def test_fluxes_on_bricks_and_on_a_separable_medium(contrast):
    pore = smooth_noise((24, 22, 20), 2) > -0.6
    with forced("as if large", "bricks"):
        found = vm.solve(np.zeros(pore.shape), active=pore, **dropping(1e7 + 1, 1e7, 3)).flux(0)
    exact = vm.transport.effective(pore).coefficient * 22 * 20 / 24
    np.testing.assert_allclose(found.sum(axis=(1, 2)), exact, rtol=1e-4)
    k = np.tile([[contrast], [1.0]], (60, 110))
    found = vm.solve(0 * k, coefficient=k, accel="direct", **dropping(301.0, 300.0)).flux(0)
    np.testing.assert_allclose(found, 1 / (1 / k[:, 0]).sum(), rtol=1e-4)


def test_the_charge_of_a_thin_plate_on_an_offset():
    plate = vm.LevelSet(lambda x, y: abs(x - 60.1) - 0.2)
    options = {"fixed": plate, "fixed_values": 1e7 + 1, **dropping(1e7, 1e7)}
    solution = vm.solve(np.zeros((150, 120), np.float32), **options)
    assert solution.outflow(plate) == pytest.approx(120 / 59.9 + 120 / 89.7, rel=1e-4)


@pytest.mark.parametrize("walls", ["faces", "voxels"])
def test_an_image_that_no_path_crosses_has_no_flux(walls):
    k = np.exp(smooth_noise((30, 20), 2)) * (np.arange(30) != 12)[:, None]
    assert abs(vm.transport.effective(k, walls=walls).solution.flux(0)[1:-1]).max() < 1e-12


def test_fluxes_that_cannot_balance_raise_and_the_advice_works(monkeypatch):
    k, conductor = np.ones((40, 30)), np.zeros((40, 30), bool)
    k[:10], conductor[:10] = 1e9, True
    options = dropping(1e7 + 1, 1e7)
    with monkeypatch.context() as patch:
        patch.setattr("vankamg.solver.fluxes._MOST_CORRECTIONS", 0)
        with pytest.raises(vm.ConvergenceError, match="good conductors as fixed cells"):
            vm.solve(0 * k, coefficient=k, **options).flux(0)
    solution = vm.solve(0 * k, fixed=conductor, fixed_values=1e7 + 1, **options)
    np.testing.assert_allclose(solution.flux(0)[10:], 1 / 30.5, rtol=1e-4)


def test_a_balanced_source_in_a_closed_box_on_single_precision(rng):
    f = rng.standard_normal((50, 40)).astype(np.float32) + 3
    problem = vm.Poisson(f.shape, bc="neumann", coefficient=np.where(f > 3.5, 1e7, 1.0))
    solution = vm.Multigrid(problem).solve(f, balance=True)
    found = problem.divergence(solution.flux(0), solution.flux(1))
    assert abs(found - (f - np.average(f, weights=problem.volumes))).max() < 1e-4


def test_fluxes_do_not_depend_on_what_became_of_f_or_of_the_solver(rng):
    f = rng.standard_normal((130, 90))
    solver = vm.Multigrid(vm.Poisson(f.shape, coefficient=np.exp(f), **dropping(1e7, 1e7)))
    first, later = solver.solve(f), solver.solve(f)
    flux, level = first.flux(0), weakref.ref(solver.levels[0])
    f[:] = np.nan
    del solver
    gc.collect()
    assert level() is None
    assert np.array_equal(pickle.loads(pickle.dumps(later)).flux(0), flux)
    assert np.array_equal(later.flux(0), flux)
