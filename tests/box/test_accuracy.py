"""Closed forms, and the number of iterations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import vankamg as vm
from tests.reference import boxes

KINDS = ["dirichlet", "neumann", "robin", "periodic", "mixed"]


def manufactured(shape, centering, kind, k=2.0, shift=0.0):
    """A product of shifted sines on the unit box: the problem, its source and its solution."""
    ndim = len(shape)
    waves = [2 * np.pi] * ndim if kind == "periodic" else [2.3, 3.1, 1.7][:ndim]

    def u(*x, slope=None):
        factors = [
            wave * np.cos(wave * line + 0.4) if axis == slope else np.sin(wave * line + 0.4)
            for axis, (wave, line) in enumerate(zip(waves, x, strict=True))
        ]
        return np.prod(factors, axis=0)

    def wall(axis, outward):
        name = (
            ["dirichlet", "neumann", "robin"][(axis + (outward > 0)) % 3]
            if kind == "mixed"
            else kind
        )
        return {
            "periodic": vm.Periodic(),
            "dirichlet": vm.Dirichlet(u),
            "neumann": vm.Neumann(lambda *x: k * outward * u(*x, slope=axis)),
            "robin": vm.Robin(3.0, lambda *x: k * outward * u(*x, slope=axis) + 3 * u(*x)),
        }[name]

    bc = [(wall(axis, -1), wall(axis, 1)) for axis in range(ndim)]
    problem = vm.Poisson(shape, extent=1.0, centering=centering, bc=bc, coefficient=k, shift=shift)
    exact = u(*np.meshgrid(*problem.coordinates, indexing="ij"))
    f = (k * np.square(waves).sum() + shift) * exact
    return problem, f, exact - exact.mean() * (kind in ("neumann", "periodic") and not shift)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_every_boundary_is_second_order(ndim, centering, kind):
    steps, errors = [], []
    for size in (16, 31, 64):
        problem, f, exact = manufactured((size,) * ndim, centering, kind, shift=1.0)
        steps.append(problem.spacing[0])
        errors.append(np.abs(vm.Multigrid(problem).solve(f, rtol=1e-11).u - exact).max())
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(2, abs=0.15)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("shape", [(1000,), (255, 255), (300, 41), (50, 47, 64)])
@pytest.mark.parametrize(
    "options", [{}, {"smoother": vm.Jacobi(), "sweeps": (1, 1), "coarse_operator": "galerkin"}]
)
def test_fmg_is_within_twice_the_discretisation_error(shape, centering, kind, options):
    problem, f, exact = manufactured(shape, centering, kind)
    converged = vm.Multigrid(problem).solve(f, rtol=1e-9, balance=True).u
    quick = vm.Multigrid(problem, **options).fmg(f, balance=True).u
    assert np.abs(quick - exact).max() < 2 * np.abs(converged - exact).max()


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("is_rough", [False, True])
@pytest.mark.parametrize("bc", ["dirichlet", "periodic", vm.Robin(0.1)])
@pytest.mark.parametrize("shape", [(255, 255), (300, 141), (50, 47, 64)])
def test_fmg_knows_its_error(rng, shape, bc, is_rough):
    solver = vm.Multigrid(vm.Poisson(shape, bc=bc))
    f = rng.standard_normal(shape) if is_rough else np.sin(np.indices(shape).sum(axis=0) / 30)
    exact, quick = solver.solve(f, rtol=1e-11, balance=True).u, solver.fmg(f, balance=True)
    error = np.abs(quick.u - exact).max() / np.abs(exact).max()
    assert 0.1 < quick.error / error < 10


@settings(max_examples=150)
@given(boxes(longest=(3000, 300, 50)), st.booleans())
def test_at_most_ten_iterations_with_any_boundaries(case, smooth):
    case.spacing, case.options["coefficient"] = (case.spacing[0],) * len(case.shape), 1.0
    f = np.ones(case.shape) if smooth else np.random.default_rng(0).standard_normal(case.shape)
    assert vm.Multigrid(case.problem(), accel=None).solve(f, balance=True).iterations <= 10


@settings(max_examples=100)
@given(boxes(longest=(10, 200, 40)), st.lists(st.floats(0, 2), min_size=3, max_size=3))
def test_at_most_fifteen_iterations_with_spacings_up_to_a_hundred_to_one(case, exponents):
    case.spacing = tuple(10 ** np.array(exponents[: len(case.shape)]))
    f = np.random.default_rng(0).standard_normal(case.shape)
    assert vm.Multigrid(case.problem(), accel=None).solve(f, balance=True).iterations <= 15


def test_a_photograph_is_rebuilt_from_its_laplacian():
    image = data.camera()
    padded = np.pad(image.astype(float), 1, "edge")
    around = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
    u = vm.solve(4.0 * image - around, centering="cell", bc="neumann").u
    assert np.array_equal(np.rint(u + image.mean()), image)
