"""The planner's order of the axes, lines that stream, and levels that a shift makes needless."""

import itertools

import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse.linalg import cg

import vankamg as vm
from tests.media import hidden
from tests.reference import relative_error

SHAPE = (48, 40, 12)


def noise(shape, width):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), width)
    return field / field.std()


def layered(order=(0, 1, 2), shape=SHAPE):
    """Flat cells in layers, with solids, fixed cells, and each kind of boundary."""
    k = np.exp(noise(shape, 5)) * np.resize([1.0, 1.0, 1e-3], shape[2])
    x, y, _ = np.indices(shape)
    arrays = {"coefficient": k, "active": (x > 7) | (y > 7), "fixed": (x == 20) & (y == 21)}
    arrays |= {"shift": 1e-5 * k, "fixed_values": noise(shape, 2)}
    by_axis = {"spacing": (40.0, 40.0, np.geomspace(1, 3, shape[2]))}
    by_axis["bc"] = ("periodic", ("neumann", vm.Dirichlet(2.0)), (vm.Robin(1e-4, 1.0), "neumann"))
    options = {name: array.transpose(order) for name, array in arrays.items()}
    options |= {name: [each[axis] for axis in order] for name, each in by_axis.items()}
    problem = vm.Poisson(np.take(shape, order), centering="cell", **options)
    return problem, 1e-3 * noise(shape, 1).transpose(order)


def test_every_order_of_the_axes_takes_lines_and_gives_one_answer():
    counts, expected = [], vm.Multigrid(layered()[0], levels=1).solve(layered()[1]).u
    for order in itertools.permutations(range(3)):
        problem, f = layered(order)
        solver = vm.Multigrid(problem)
        assert solver.options["smoother"] == vm.Line(order.index(2), "jacobi")
        assert solver.levels[0].streams_sweeps
        solution = solver.solve(f)
        assert relative_error(solution.u, expected.transpose(order)) < 1e-6
        assert np.array_equal(vm.Multigrid(problem, **solver.options).solve(f).u, solution.u)
        counts.append(solution.iterations)
    assert max(counts) <= min(counts) + 1 <= 12


def test_streamed_lines_are_the_line_solves_of_the_matrix():
    from scipy.sparse import coo_matrix
    from scipy.sparse.linalg import spsolve

    from vankamg.multigrid.operator import Workspace

    problem, f = layered()
    smoother, f = vm.Line(2, "jacobi", 0.7), f * problem.free
    finest = vm.Multigrid(problem, smoother, sweeps=(1, 1), precision="double").levels[0]
    assert finest.streams_sweeps
    A = problem.matrix().tocoo()
    along = A.row // SHAPE[2] == A.col // SHAPE[2]
    lines = coo_matrix((A.data[along], (A.row[along], A.col[along])), A.shape).tocsc()
    swept = finest.descend(Workspace(), finest.space.pack(f), None).smoothed
    expected = 0.7 * spsolve(lines, f.ravel())
    assert relative_error(finest.space.unpack(swept).ravel(), expected) < 1e-9


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"smoother": vm.Vanka("element")},
        {"coarse_operator": "galerkin"},
        {"smoother": vm.Line()},
    ],
)
def test_matrices_and_preconditioners_keep_the_callers_order(method):
    problem, f = layered()
    solver, A, b = vm.Multigrid(problem, **method), problem.matrix(), problem.rhs(f)
    finest = solver.levels[0]
    assert finest.lattice.is_turned
    assert abs(finest.matrix() - A).max() <= 1e-14 * abs(A).max()
    P, free = finest.prolongation(), problem.free.ravel()
    assert np.array_equal(abs(P).sum(axis=1).A1 > 0, free)
    assert cg(A, b, rtol=1e-8, maxiter=80, M=solver.aspreconditioner())[1] == 0
    x = vm.amg.export(solver).solve(b, tol=1e-9, accel="cg", maxiter=80)
    assert np.linalg.norm(b - A @ x) < 1e-8 * np.linalg.norm(b)


def test_short_rows_in_2d_are_turned_onto_grids():
    k = np.exp(noise((4000, 6), 3))
    solver = vm.Multigrid(vm.Poisson(k.shape, centering="cell", coefficient=k))
    assert (solver.levels[0].layout, solver.levels[0].shape) == ("grid", k.shape)
    residual = solver.problem.apply(solver.solve(1.0).u).ravel() - solver.problem.rhs(1.0)
    assert abs(residual).max() < 1e-6


def pierced(seed, has_false_path=False):
    """Two sheets between poor layers, through which good columns pass part of the way."""
    rng, shape = np.random.default_rng(seed), (16, 36, 36)
    k = np.full(shape, 10 ** -rng.uniform(8 if has_false_path else 2, 10))
    k[sheets := [rng.integers(2, 5), rng.integers(11, 14)]] = 1.0
    if has_false_path:  # two columns in one block, each of which ends short of the other's sheet
        k[sheets[0] : 9, 4, 4] = k[7 : sheets[1], 5, 5] = 1.0
    for y, z in rng.integers(0, 36, (0 if has_false_path else rng.integers(1, 30), 2)):
        k[slice(*np.sort(rng.integers(1, 16, 2)) if seed % 2 else (1, 9)), y, z] = 1.0
    pocket = np.indices(shape)[0] == sheets[rng.integers(2)]
    widths = (np.full(16, 10 ** -rng.uniform(1, 2.5)), np.ones(36), np.ones(36))
    return hidden.Medium(k, pocket, widths=widths, name=f"pierced {seed}")


@pytest.mark.parametrize("seed", range(8))
def test_columns_through_layers_hide_no_error(seed):
    medium = pierced(seed, has_false_path=seed > 5)
    assert not list(hidden.faults(medium, {}))
    assert hidden.spectrum(medium, {})[0] > 0.1


def test_lines_merge_round_a_well_but_not_into_a_false_path():
    def smoother(medium):
        return type(vm.Multigrid(medium.problem()).options["smoother"])

    assert smoother(pierced(0)) is vm.Line
    assert smoother(pierced(0, has_false_path=True)) is not vm.Line


def test_levels_end_where_the_shift_screens_every_cell():
    shape = (48, 48, 48)
    k, f = np.exp(0.3 * noise(shape, 4)), noise(shape, 1)

    def depth(shift):
        problem = vm.Poisson(shape, centering="cell", bc="neumann", coefficient=k, shift=shift)
        solver = vm.Multigrid(problem)
        solution = solver.solve(f)
        exact = vm.Multigrid(problem, precision="double").solve(f, rtol=1e-12).u
        assert relative_error(solution.u, exact) < min(1e-6, 10 * solution.error)
        assert solution.iterations <= 8
        return len(solver.levels)

    in_one_half = np.where(np.indices(shape)[0] < 24, 10.0, 0.0)
    assert depth(10.0) == 2 < depth(0.5) < depth(1e-3) <= depth(in_one_half)


@pytest.mark.parametrize("ends", ["dirichlet", "neumann"])
def test_lines_through_a_smooth_medium_keep_their_slopes(ends):
    shape = (48, 40, 44)
    options = {"spacing": (8, 1, 8), "bc": ["dirichlet", ends, "neumann"], "centering": "cell"}
    solver = vm.Multigrid(vm.Poisson(shape, coefficient=np.exp(noise(shape, 6)), **options))
    finest = str(solver).splitlines()[2]
    assert "lines along axis 1" in finest
    assert "with slopes" in finest
    assert solver.solve(noise(shape, 0)).iterations <= 7
