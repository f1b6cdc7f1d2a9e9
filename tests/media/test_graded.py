"""Stretched grids, the globe and layers, which stay on the streamed path."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.media import samples
from tests.media.plans import GRAPHS, GRIDS, layouts
from tests.media.test_aggregates import check_level
from tests.reference import relative_error
from tests.routes import forced
from vankamg.equations.poisson.problem import discretisation_of
from vankamg.levels.grid.pairing import sample_of


def to_both_walls(size, steepness=2.5):
    return np.diff(np.tanh(np.linspace(-steepness, steepness, size + 1)))


def padded(core, padding, growth=1.3):
    rim = growth ** np.arange(1, padding + 1)
    return np.concatenate([rim[::-1], np.ones(core), rim])


def strata(shape):
    """Flat cells, in layers that differ greatly and hardly vary within."""
    layers = 10 ** np.random.default_rng(1).uniform(-4, 0, (shape[0], 1, 1))
    k = layers * samples.log_normal(shape, 5)
    return {"spacing": (0.02, 1, 1), "coefficient": k}


def stretched(name):
    n, m = 181, 30
    shape, options = {
        "cavity": ((n, n - 30), {"spacing": (to_both_walls(n), to_both_walls(n - 30))}),
        "one wall": ((n, n), {"spacing": (0.3, np.geomspace(1e-3, 1, n))}),
        "duct": ((m, m + 3, m + 8), {"spacing": (0.1, to_both_walls(m + 3), to_both_walls(m + 8))}),
        "survey": ((m + 16,) * 3, {"spacing": (padded(m, 8),) * 3}),
        "globe": ((n, 2 * n), {"geometry": "latlon", "bc": ["neumann", "periodic"]}),
        "disc": ((n, n), {"geometry": "polar", "bc": [("neumann", "dirichlet"), "periodic"]}),
        "strata": ((m, m + 10, m + 20), strata((m, m + 10, m + 20))),
    }[name]
    if name == "globe":
        options |= {"extent": (np.pi, 2 * np.pi), "origin": (-np.pi / 2, 0)}
    if name == "disc":
        options |= {"extent": (1, 2 * np.pi)}
    options.setdefault("coefficient", samples.log_normal(shape, 5))
    return shape, {"centering": "cell", **options}


def posed(name):
    shape, options = stretched(name)
    return vm.Poisson(shape, **options)


NAMES = ["cavity", "one wall", "duct", "survey", "globe", "disc", "strata"]


@pytest.mark.parametrize("name", NAMES)
def test_they_take_few_iterations_on_grids_in_single_precision(rng, name):
    problem = posed(name)
    f = rng.standard_normal(problem.shape)
    with forced("no fallback"):
        solver = vm.Multigrid(problem)
        solution = solver.solve(f, balance=True)
    assert layouts(solver)[:2] == ["grid", "grid"]
    assert solver.options["precision"] == "single"
    assert solution.iterations <= 13
    exact = vm.Multigrid(problem, **GRAPHS).solve(f, rtol=1e-12, balance=True, check=False)
    assert relative_error(solution.u, exact.u) < 1e-6
    try:
        vm.set_threads(3)
        for twin in (vm.Multigrid(problem), vm.Multigrid(problem, **solver.options)):
            assert np.array_equal(twin.solve(f, balance=True).u, solution.u)
    finally:
        vm.set_threads(None)


@pytest.mark.parametrize("name", NAMES[:-1])
def test_graded_transfers_equal_their_matrices(name):
    levels = vm.Multigrid(posed(name), precision="double", sharpen=False).levels
    for depth in (0, 1):
        check_level(*levels[depth : depth + 2])


def test_only_short_cells_are_paired():
    first, second = (level.survey.pairings for level in vm.Multigrid(posed("one wall")).levels[:2])
    assert first[0].coarse.size == second[0].coarse.size == 181
    counts = np.diff(first[1].starts)
    assert (counts[0], counts[-1]) == (2, 1)
    assert np.ptp(np.log(second[1].coarse_widths)) < np.ptp(np.log(first[1].widths)) - 1


@pytest.mark.parametrize("shape", [(8, 150), (150, 8), (160, 150), (40, 6, 50), (6, 90, 70)])
def test_boundaries_do_not_hide_how_weak_an_axis_is(shape):
    for strong in range(len(shape)):
        spacing = np.where(np.arange(len(shape)) == strong, 1.0, 50.0)
        problem = vm.Poisson(shape, tuple(spacing), "cell", coefficient=np.ones(shape))
        assert sample_of(discretisation_of(problem))[0].units == pytest.approx(spacing)


def test_the_plan_takes_lines_across_layers_and_says_so():
    solver = vm.Multigrid(posed("strata"))
    assert solver.levels[0].method.smoother == vm.Line(0, "jacobi")
    assert solver.levels[1].shape == (30, 20, 25)
    assert "layers" in str(solver)
    assert vm.Multigrid(posed("duct")).levels[0].method.smoother == vm.Jacobi()


@pytest.mark.parametrize("line", [vm.Line(0), vm.Line(-1, "jacobi"), vm.Line()])
@pytest.mark.parametrize("bc", ["dirichlet", "periodic"])
@pytest.mark.parametrize("shape", [(41, 30), (12, 9, 14)])
def test_named_lines_solve_any_medium(rng, shape, bc, line):
    medium = {"coefficient": samples.inclusions(shape, 1e3), "active": rng.random(shape) < 0.9}
    problem, f = vm.Poisson(shape, bc=bc, shift=1e-3, **medium), rng.standard_normal(shape)
    exact = spsolve(problem.matrix().tocsc(), problem.rhs(f))
    assert relative_error(vm.Multigrid(problem, line, **GRIDS).solve(f).u.ravel(), exact) < 1e-6
