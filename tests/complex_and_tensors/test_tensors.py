import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import cg

import vankamg as vm
from tests.complex_and_tensors.hybrid import assemble, rotated, tilted
from tests.reference import relative_error

K = tilted(2, 10)


def drawn(seed):
    rng = np.random.default_rng(seed)
    ndim = rng.choice([1, 2, 2, 3])
    shape = tuple(rng.integers(1, [9, 6, 4][ndim - 1], ndim).tolist())

    def wall(axis):
        value, alpha = rng.uniform(0.5, 2, (2, *shape[:axis], *shape[axis + 1 :]))
        alpha = np.asarray(alpha * (rng.random(alpha.shape) < 0.8))
        return [vm.Dirichlet(value), vm.Neumann(value), vm.Robin(alpha, value)][rng.integers(3)]

    active = rng.random(shape) < rng.choice([0.8, 1])
    options = {
        "spacing": [rng.uniform(0.3, 2, size) for size in shape],
        "centering": "cell",
        "bc": [
            (vm.Periodic(),) * 2 if rng.random() < 0.3 else (wall(a), wall(a)) for a in range(ndim)
        ],
        "shift": rng.uniform(0.1, 1, shape),
        "active": active,
        "fixed": active & (rng.random(shape) < 0.15),
        "fixed_values": rng.standard_normal(shape),
    }
    tensors = rotated(rng, shape, 30) * 10 ** rng.uniform(-1, 1, (*shape, 1, 1))
    return rng.standard_normal(shape), tensors, options


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_the_system_is_that_of_the_classical_o_method(seed):
    f, tensors, options = drawn(seed)
    problem = vm.Poisson(f.shape, coefficient=vm.FullTensor(tensors), **options)
    medium = (options[name] for name in ("spacing", "bc", "shift", "active"))
    matrix, b = assemble(tensors, *medium, f)
    free, unit = problem.free.ravel(), np.prod([each.mean() for each in options["spacing"]])
    u = np.where(options["fixed"], options["fixed_values"], 0.0).ravel()
    b, matrix = (b - matrix @ u)[free], matrix[np.ix_(free, free)]
    ours = problem.matrix().toarray()
    assert np.allclose(ours[np.ix_(free, free)] * unit, matrix, 1e-9, 1e-10)
    assert np.allclose(problem.rhs(f)[free] * unit, b, 1e-9, 1e-10)
    assert np.allclose(problem.aslinearoperator() @ f.ravel(), ours @ f.ravel(), 1e-10, 1e-11)

    u[free] = np.linalg.solve(matrix, b)
    solution = vm.Multigrid(problem).solve(f, rtol=1e-11, maxiter=300)
    assert relative_error(solution.u.ravel(), u) < 1e-8
    net = problem.divergence(*map(solution.flux, range(f.ndim))) + options["shift"] * solution.u
    assert np.allclose(net[problem.free], f[problem.free], atol=1e-6)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_a_diagonal_tensor_gives_the_system_of_a_tuple(seed):
    f, tensors, options = drawn(seed)
    diagonal = tuple(tensors[..., axis, axis] for axis in range(f.ndim))
    full, plain = (
        vm.Poisson(f.shape, coefficient=k, **options)
        for k in (vm.FullTensor(tensors * np.eye(f.ndim)), diagonal)
    )
    assert np.allclose(full.matrix().toarray(), plain.matrix().toarray(), 1e-12, 0)
    assert np.allclose(full.rhs(f), plain.rhs(f), 1e-11, 1e-13)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_linear_potential_is_exact_on_a_stretched_grid(ndim, rng):
    shape, tensor, slope = (9, 12, 7)[:ndim], tilted(ndim, 50), np.array([1.0, -2.0, 0.5][:ndim])
    flux = -tensor @ slope

    def exact(*point):
        return sum(map(np.multiply, slope, point))

    robin = vm.Robin(2.0, lambda *point: 2 * exact(*point) - flux[1])
    bc = [(vm.Dirichlet(exact), vm.Neumann(-flux[0])), (vm.Neumann(flux[1]), robin)]
    spacing = [rng.uniform(0.5, 2, size) for size in shape]
    bc += [vm.Dirichlet(exact)] * (ndim - 2)
    problem = vm.Poisson(shape, spacing, "cell", bc, vm.FullTensor(tensor))
    solution = vm.Multigrid(problem).solve(0.0, rtol=1e-12, maxiter=200)
    assert (
        relative_error(solution.u, exact(*np.meshgrid(*problem.coordinates, indexing="ij"))) < 1e-9
    )
    for axis in range(ndim):
        assert np.allclose(solution.flux(axis), flux[axis], 1e-8)


def test_a_manufactured_solution_converges_at_second_order():
    def error(size):
        widths = np.diff(
            np.linspace(0, 1, size + 1) + 0.08 * np.sin(np.linspace(0, 2 * np.pi, size + 1))
        )
        grid = {"spacing": (widths, widths[::-1]), "centering": "cell"}
        x, y = np.pi * np.array(
            np.meshgrid(*vm.Poisson((size,) * 2, **grid).coordinates, indexing="ij")
        )
        u, mixed, k = np.sin(x) * np.sin(y), np.cos(x) * np.cos(y), np.exp(x / 3)
        flow = K[0, 0] * np.cos(x) * np.sin(y) + K[0, 1] * np.sin(x) * np.cos(y)
        f = np.pi**2 * k * (np.trace(K) * u - 2 * K[0, 1] * mixed - flow / 3)
        return relative_error(
            vm.solve(f, coefficient=vm.FullTensor(k[..., None, None] * K), **grid).u, u
        )

    assert error(32) / error(64) == pytest.approx(4, abs=0.4)


def backus(layers):
    """The tensor of equal layers across axis 0."""
    across = 1 / np.mean(1 / layers[:, 0, 0])
    tilts = layers[:, 0] / layers[:, :1, 0]
    along = layers - layers[:, :, :1] * tilts[:, None]
    return along.mean(axis=0) + across * np.outer(*[tilts.mean(axis=0)] * 2)


@pytest.mark.parametrize("shape", [(6, 5), (6, 1), (7, 3, 4)])
def test_a_laminate_has_backuss_average(shape, rng):
    ndim = len(shape)
    layers = rotated(rng, (shape[0], *[1] * (ndim - 1)), 20) * 10 ** rng.uniform(
        -2, 2, (shape[0], *[1] * (ndim + 1))
    )
    image = vm.FullTensor(np.broadcast_to(layers, (*shape, ndim, ndim)))
    expected = backus(layers.reshape(-1, ndim, ndim))
    assert relative_error(vm.transport.tensor(image).tensor, expected) < 1e-6
    found = vm.transport.effective(image, sides="periodic").coefficient
    assert found == pytest.approx(expected[0, 0], rel=1e-6)


def test_herringbone_layers_conduct_little_along_themselves():
    layers = np.array([[[5.5, sign * 4.5], [sign * 4.5, 5.5]] for sign in (1, -1)])
    found = vm.transport.tensor(vm.FullTensor(np.tile(layers[:, None], (3, 4, 1, 1)))).tensor
    assert np.allclose(found, [[5.5, 0], [0, 20 / 11]], atol=1e-6)


def test_solids_may_hold_anything_and_a_zero_tensor_is_solid(rng):
    tensors, active = rotated(rng, (12, 9), 5), rng.random((12, 9)) < 0.8
    solid, options = ~active[..., None, None], {"centering": "cell", "balance": True}
    f = rng.standard_normal(active.shape)
    masked = vm.solve(
        f, coefficient=vm.FullTensor(np.where(solid, np.nan, tensors)), active=active, **options
    )
    zeroed = vm.solve(f, coefficient=vm.FullTensor(np.where(solid, 0, tensors)), **options)
    assert np.array_equal(masked.u, zeroed.u)
    assert masked.u[active].any()
    assert not masked.u[~active].any()


def test_it_is_replaced_pickled_and_handed_to_scipy_with_the_same_bits_on_any_threads(rng):
    tensors, f = rotated(rng, (150, 140), 10), rng.standard_normal((150, 140))
    problem = vm.Poisson(f.shape, centering="cell", coefficient=vm.FullTensor(tensors))
    solver = vm.Multigrid(problem)
    u = solver.solve(f).u
    tensors[...] = 0.0
    try:
        vm.set_threads(1)
        assert np.array_equal(vm.Multigrid(problem.replace(shift=0.0)).solve(f).u, u)
    finally:
        vm.set_threads(None)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(f).u, u)
    assert relative_error(solver.solve(1j * f).u, 1j * u) < 1e-7
    x, info = cg(problem.aslinearoperator(), problem.rhs(f), M=solver.aspreconditioner(), rtol=1e-9)
    assert info == 0
    assert relative_error(x.reshape(f.shape), u) < 1e-6


def test_the_default_limit_grows_with_the_anisotropy_but_a_callers_does_not(rng, monkeypatch):
    monkeypatch.setattr("vankamg.backends.scalar.factor_bytes", lambda *_, **__: 1e18)
    f, k = rng.standard_normal((100, 100)), vm.FullTensor(tilted(2, 1000))
    assert vm.solve(f, centering="cell", coefficient=k).iterations > 100
    assert vm.Multigrid(vm.Poisson(f.shape, centering="cell", coefficient=k)).fmg(f).converged
    with pytest.raises(vm.ConvergenceError, match="raise maxiter from 100"):
        vm.solve(f, centering="cell", coefficient=k, maxiter=100)


def with_cell(tensor):
    tensors = np.tile(K, (4, 5, 1, 1))
    tensors[2, 3] = tensor
    return tensors


@pytest.mark.parametrize(
    ("tensors", "options", "message"),
    [
        (with_cell([[1, 0.5], [0, 1]]), {}, r"at index \(2, 3\), which is not symmetric.*swapaxes"),
        (with_cell([[1, 2], [2, 1]]), {}, r"at index \(2, 3\), which is not positive definite"),
        (with_cell([[1, 1], [1, 1]]), {}, r"\(2, 3\), which is not positive definite"),
        (with_cell([[0, 0], [0, 1]]), {}, r"\(2, 3\), which is not positive definite"),
        (with_cell([[1, 0], [np.nan, 1]]), {}, r"\(2, 3\), which is not finite"),
        (-K, {}, "not positive definite"),
        (np.eye(3), {}, r"give shape \(2, 2\) or \(4, 5, 2, 2\)"),
        (np.ones((2, 2, 4, 5)), {}, "has shape"),
        (K, {"centering": "vertex"}, "needs centering='cell'"),
        (K, {"geometry": "axisymmetric", "bc": "neumann"}, "needs geometry='cartesian'"),
        (K, {"bc": "open", "centering": "vertex"}, "needs boundaries other than 'open'"),
        (K, {"active": vm.LevelSet(lambda x, y: x - 1)}, "not level sets"),
        (K, {"shift": 1j}, "needs a real shift"),
    ],
)
def test_a_bad_tensor_is_refused(tensors, options, message):
    with pytest.raises(ValueError, match=message):
        vm.Poisson((4, 5), coefficient=vm.FullTensor(tensors), **{"centering": "cell"} | options)


def test_a_tensor_that_was_turned_in_single_precision_counts_as_symmetric(rng):
    turn = np.linalg.qr(rng.standard_normal((4, 5, 2, 2)))[0].astype(np.float32)
    tensors = turn @ K.astype(np.float32) @ turn.swapaxes(-1, -2)
    assert (tensors != tensors.swapaxes(-1, -2)).any()
    matrix = vm.Poisson((4, 5), centering="cell", coefficient=vm.FullTensor(tensors)).matrix()
    assert abs(matrix - matrix.T).max() == 0


@pytest.mark.parametrize("k", [vm.FullTensor(with_cell(K)), np.full((4, 5), 1 + 1j)])
def test_what_does_not_combine_says_so(k):
    solver = vm.Multigrid(vm.Poisson((4, 5), centering="cell", coefficient=k))
    for call in (
        solver.predicted_factor,
        solver.measured_factor,
        lambda: solver.vjp(solver.solve(1.0), 1.0),
        lambda: vm.amg.export(solver),
        lambda: vm.transport.upscale(k, 2),
    ):
        with pytest.raises(
            ValueError, match=r"does not work with (a FullTensor|complex values)\. "
        ):
            call()
