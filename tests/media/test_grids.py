"""Media stored as grids, against independently assembled systems."""

import gc
import itertools
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.media import samples
from tests.media.plans import GRAPHS, GRIDS, layouts
from tests.media.test_against_direct import SMOOTHERS, media
from tests.reference import Case, relative_error
from tests.routes import forced
from tests.stopping.test_drawn_problems import ROUNDING, judge, stiff_case
from tests.work import work_of
from vankamg.multigrid.operator import Workspace

DROP = (vm.Dirichlet(1), vm.Dirichlet(0))


def grids(solver):
    return layouts(solver).count("grid")


def suits(case, smoother):
    rings = [n for n, (wall, _) in zip(case.shape, case.bc, strict=True) if wall == vm.Periodic()]
    is_tight = isinstance(smoother, vm.Vanka) and any(1 < size < 4 for size in rings)
    return np.prod(case.shape) > 1 and not is_tight


@pytest.fixture
def no_fallback():
    with forced("no fallback"):
        yield


@settings(max_examples=200)
@given(
    media(longest=(200, 40, 13)),
    st.sampled_from(SMOOTHERS),
    st.sampled_from([None, (2, 2), (0, 2), (2, 1)]),
    st.sampled_from(["auto", "double"]),
    st.booleans(),
    st.sampled_from([0.03, 8]),
)
def test_every_method_agrees_with_a_direct_solve(
    case, smoother, sweeps, precision, tiled, overflow
):
    if not suits(case, smoother):
        with pytest.raises(ValueError, match="use 'auto' or 'galerkin'"):
            vm.Multigrid(case.problem(), smoother, **GRIDS)
        return
    f = case.source()
    with forced(*["small tiles"] * tiled, EXACT_CELLS=8, OVERFLOW=overflow):
        solver = vm.Multigrid(case.problem(), smoother, sweeps=sweeps, precision=precision, **GRIDS)
        solution = solver.solve(f, rtol=1e-9, balance=True, maxiter=1000)
    assert grids(solver)
    assert relative_error(solution.u, case.solve(f)) < 1e-5


@settings(max_examples=100)
@given(media(longest=(1500, 60, 15)), st.sampled_from([(2, 2), (0, 2), (2, 0)]), st.booleans())
def test_a_cycle_streamed_in_small_tiles_equals_one_with_matrices(case, sweeps, with_slopes):
    if with_slopes:
        case.options.clear()
    case.options["shift"] = np.full(case.shape, 0.3)
    if np.prod(case.shape) == 1:
        return
    problem, f, smoother = case.problem(), case.source(), vm.Jacobi(0.6)
    with forced("small tiles"):
        solver = vm.Multigrid(
            problem, smoother, "V", sweeps, 2, accel=None, sharpen=with_slopes, **GRIDS
        )
        streamed = solver.solve(f, rtol=0, maxiter=1, check=False).u
    (fine, coarse), (matrix, rhs, _, _) = solver.levels, case.assemble(f)
    up, free = fine.prolongation(), np.diff(fine.prolongation().indptr) > 0
    x = np.where(free, 0.0, rhs)
    for sweep in range(sum(sweeps) + 1):
        left = rhs - matrix @ x
        if sweep == sweeps[0]:
            x += (
                fine.gain
                * up
                @ np.atleast_1d(spsolve(coarse.matrix().tocsc(), fine.restriction() @ left))
            )
        else:
            x += 0.6 * left / matrix.diagonal()
    assert relative_error(streamed.ravel(), x) < 1e-9


@settings(max_examples=60)
@given(media(longest=(200, 40, 13)), st.sampled_from(SMOOTHERS))
def test_the_preconditioner_is_symmetric_and_not_negative(case, smoother):
    if suits(case, smoother):
        solver = vm.Multigrid(case.problem(), smoother, chebyshev=smoother is None, **GRIDS)
        vectors = np.random.default_rng(2).standard_normal((np.prod(case.shape), 2))
        products = vectors.T @ (solver.aspreconditioner() @ vectors)
        assert abs(products[0, 1] - products[1, 0]) <= 1e-9 * products.trace()
        assert np.linalg.eigvalsh(products).min() >= -1e-9 * products.trace()


@pytest.mark.parametrize("patch", ["element", "vertex"])
@pytest.mark.parametrize("wall", [vm.Dirichlet(), vm.Robin(0.3), vm.Periodic()])
@pytest.mark.parametrize("shape", [(16,), (9, 8), (1300, 16), (5, 6, 8), (5, 1, 7), (4, 5, 1)])
def test_one_vanka_sweep_is_the_sum_of_patch_solves(shape, wall, patch):
    active = np.random.default_rng(3).random(shape) < 0.8
    options = {"coefficient": samples.white_noise(shape, 1e4), "active": active, "shift": 1e-3}
    case = Case(shape, (1.0,) * len(shape), "cell", [(wall, wall)] * len(shape), options)
    smoother, f = vm.Vanka(patch, omega=0.7), case.source() * active
    matrix, offsets = case.assemble(f)[0], np.array(smoother.offsets(len(shape)))
    wraps = np.greater(shape, 1) & (wall == vm.Periodic())
    corners = (range(n) if wrap else range(-1, n + 1) for n, wrap in zip(shape, wraps, strict=True))
    expected = np.zeros(f.size)
    for corner in itertools.islice(itertools.product(*corners), 900):
        points = np.where(wraps, (offsets + corner) % shape, offsets + corner)
        rows = np.ravel_multi_index(points[((points >= 0) & (points < shape)).all(axis=1)].T, shape)
        rows = rows[active.ravel()[rows]]
        block = matrix[rows][:, rows].toarray()
        expected[rows] += 0.7 / len(offsets) * np.linalg.solve(block, f.ravel()[rows])
    some = slice(2, 40) if shape[0] > 40 else slice(None)
    finest = vm.Multigrid(case.problem(), smoother, precision="double", **GRIDS).levels[0]
    swept = finest.descend(Workspace(), finest.space.pack(f), None).smoothed
    assert relative_error(finest.space.unpack(swept)[some], expected.reshape(shape)[some]) < 1e-10


def test_a_uniform_medium_coarsens_into_the_same_medium():
    fine = vm.Poisson(
        (32, 24, 16),
        centering="cell",
        bc=["dirichlet", "periodic", "neumann"],
        coefficient=np.full((32, 24, 16), 3.0),
    )
    wide = vm.Poisson((16, 12, 8), 2.0, "cell", ["dirichlet", "periodic", "neumann"], 3.0)
    assert abs(vm.Multigrid(fine, **GRIDS).levels[1].matrix() - 8 * wide.matrix()).max() < 1e-13


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("bc", ["dirichlet", "neumann", "periodic", vm.Robin(0.1)])
@pytest.mark.parametrize("shape", [(65, 47, 50), (513, 300), (50_001,), (200, 200, 12)])
def test_smooth_media_of_any_size_take_little_work(rng, shape, bc, centering):
    k, f = samples.log_normal(shape, 30), rng.standard_normal(shape)
    problem = vm.Poisson(shape, centering=centering, bc=bc, coefficient=k)
    solver = vm.Multigrid(problem)
    solution = solver.solve(f, balance=True)
    assert grids(solver) >= 3 or len(shape) == 1
    assert work_of(solver, solution) <= (320 if len(shape) == 1 else 125)


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("bc", ["dirichlet", "periodic", ["dirichlet", "neumann"]])
@pytest.mark.parametrize("shape", [(384, 256), (301, 275)])
def test_sharpening_saves_iterations_in_a_smooth_medium(rng, shape, bc):
    x, y = np.meshgrid(*(np.arange(n) * 2 * np.pi / n for n in shape), indexing="ij")
    problem = vm.Poisson(shape, centering="cell", bc=bc, coefficient=5 ** np.sin(x + 2 * np.cos(y)))
    f, solver = rng.standard_normal(shape), vm.Multigrid(problem)
    assert solver.levels[0].coarsening == "blocks with slopes"
    assert sum(level.takes_krylov_steps for level in solver.levels) == 1
    sharp, plain = (
        each.solve(f, balance=True) for each in (solver, vm.Multigrid(problem, sharpen=False))
    )
    assert sharp.iterations <= 6
    assert sharp.residuals[5] < plain.residuals[5] / 2
    assert relative_error(sharp.u, plain.u) < 1e-6


@pytest.mark.parametrize("shape", [(40, 37), (11, 12, 13)])
def test_slopes_prolong_a_linear_field_exactly(shape):
    problem = vm.Poisson(shape, centering="cell", coefficient=np.ones(shape))
    prolongation = vm.Multigrid(problem, **GRIDS).levels[0].prolongation()
    fine = [np.arange(n) + 0.5 for n in shape]
    coarse = [np.array([line[i : i + 2].mean() for i in range(0, len(line), 2)]) for line in fine]
    expected, given = (
        sum((axis + 1) * x for axis, x in enumerate(np.meshgrid(*lines, indexing="ij")))
        for lines in (fine, coarse)
    )
    inside = (slice(2, -2),) * len(shape)
    assert (prolongation @ given.ravel()).reshape(shape)[inside] == pytest.approx(expected[inside])


@pytest.mark.parametrize("flaw", ["jump", "solid"])
@pytest.mark.parametrize("place", [(0, 0), (70, 31), (148, 149)])
def test_one_jump_or_solid_rules_slopes_out(flaw, place):
    k = np.ones((150, 151))
    k[place[0] : place[0] + 2, place[1] : place[1] + 2] = 100 * (flaw == "jump")
    assert vm.Multigrid(vm.Poisson(k.shape, coefficient=k)).levels[0].coarsening == "blocks"


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("alpha", [1e2, 1e5, 1e9])
def test_slopes_do_not_disturb_the_points_on_a_stiff_boundary(alpha):
    k, bc = samples.log_normal((235, 376), 3), ["dirichlet", (vm.Robin(alpha, 0.5), vm.Neumann())]
    assert vm.solve(np.ones(k.shape), coefficient=k, bc=bc).iterations <= 12


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("has_solids", [False, True])
def test_a_grid_over_aggregates_cycles_as_its_matrices_do(rng, has_solids):
    index = np.indices((64, 60, 56))
    k = np.where(((index - 1) % 8 < 2).any(axis=0), 1.0, 1e3)
    active = (index[1] < 50) | (index[2] > 9) | (not has_solids)
    problem = vm.Poisson(k.shape, coefficient=k, active=active)
    solver, f = vm.Multigrid(problem, precision="double"), rng.standard_normal(k.shape)
    level, coarser = solver.levels[1:3]
    assert (level.layout, level.coarsening) == ("grid", "aggregates")
    matrix, up = level.matrix(), level.prolongation()
    assert abs(up.T @ matrix @ up - coarser.matrix()).max() < 1e-9
    rhs = rng.standard_normal(level.size) * (np.diff(up.indptr) > 0)
    descent = level.descend(Workspace(), rhs, None)
    assert relative_error(descent.coarse_rhs, up.T @ (rhs - matrix @ descent.smoothed)) < 1e-10
    expected = vm.solve(f, coefficient=k, active=active, coarse_operator="galerkin").u
    for each in (solver, vm.Multigrid(problem)):
        solution = each.solve(f)
        assert solution.iterations <= 16
        assert relative_error(solution.u, expected) < 1e-6


@pytest.mark.usefixtures("no_fallback")
def test_only_strong_axes_are_halved(rng):
    k, f = samples.log_normal((200, 200), 10), rng.standard_normal((200, 200))
    solver = vm.Multigrid(vm.Poisson(k.shape, spacing=(1, 5), coefficient=k))
    assert [level.shape for level in solver.levels[:4]] == [
        (200, 200),
        (100, 200),
        (50, 200),
        (25, 100),
    ]
    assert solver.solve(f).iterations <= 15


def test_the_graph_takes_over_where_blocks_would_join_separate_bodies():
    def count(**medium):
        return grids(vm.Multigrid(vm.Poisson(shape, **medium)))

    shape = (64,) * 3
    is_film = ((np.indices(shape) - 1) % 8 < 2).any(axis=0)
    assert count(coefficient=samples.log_normal(shape, 10)) >= 3
    assert count(coefficient=np.where(is_film, 1.0, 1e3)) == 2  # they lie inside blocks of four
    assert count(coefficient=samples.speckle(shape, 1e3)) == 1
    assert count(coefficient=samples.speckle(shape, 1e8)) == 0
    assert count(active=samples.speckle(shape, 0) > 0) == 0
    assert count(active=samples.smooth_noise(shape) > 1) == 0


@pytest.mark.parametrize("corner", range(8, 16))
@pytest.mark.parametrize("wall", ["film", "solid", "solid with a neck"])
def test_a_walled_pocket_is_solved_wherever_it_lies_among_the_blocks(rng, corner, wall):
    shape, outside = (40, 36, 38), slice(corner, corner + 8)
    is_open, inside = np.ones(shape, bool), slice(corner + 2, corner + 6)
    is_open[outside, outside, outside], is_open[inside, inside, inside] = False, True
    is_open[corner : corner + 2, corner + 3, corner + 3] = "neck" in wall
    medium = {"active": is_open, "shift": 1e-7}
    if wall == "film":
        medium = {"coefficient": np.where(is_open, 1.0, 1e-7)}
    problem = vm.Poisson(shape, centering="cell", bc=[DROP, "neumann", "neumann"], **medium)
    f = 1e-8 * rng.standard_normal(shape)
    exact = vm.Multigrid(problem, **GRAPHS).solve(f, rtol=1e-13)
    assert relative_error(vm.Multigrid(problem).solve(f).u, exact.u) < 2e-6


def test_a_solve_that_goes_badly_is_finished_on_graphs(rng, caplog):
    k, f = samples.speckle((150, 150), 1e5), rng.standard_normal((150, 150))
    with forced(STRONG_FACE=0.0):  # so that blocks join anything
        solver, seen = vm.Multigrid(vm.Poisson(k.shape, coefficient=k), **GRIDS), []
    with caplog.at_level("INFO", "vankamg"):
        solution = solver.solve(f, callback=seen.append)
    assert "falling back" in caplog.text
    assert len(seen) == solution.iterations <= 50
    assert (
        relative_error(solution.u, vm.solve(f, coefficient=k, coarse_operator="galerkin").u) < 1e-5
    )
    assert np.array_equal(solver.solve(f).u, solution.u)


@pytest.mark.thorough
@settings(max_examples=60)
@given(st.integers(0, 2**32), st.booleans())
def test_verdicts_hold_at_any_contrast(seed, warm):
    case, f = stiff_case(seed)
    case.options["shift"] = np.broadcast_to(case.options["shift"], case.shape)
    with forced("as if large", "grids", EXACT_CELLS=8):
        solution, error = judge(case, f, {}, warm)
    assert solution.converged
    assert error <= 1e-5
    if max(error, solution.error) > 100 * ROUNDING:
        assert error / 10 <= solution.error <= 10 * max(error, ROUNDING)


@pytest.mark.parametrize("shape", [(1, 6, 4), (5, 1, 4), (5, 4, 1)])
def test_a_periodic_axis_of_one_cell_changes_no_cycle(rng, shape):
    k, f = np.exp(rng.standard_normal(shape) / 4), rng.standard_normal(shape)
    iterates = [
        vm.solve(
            f,
            coefficient=k,
            bc=[thin if size == 1 else "dirichlet" for size in shape],
            maxiter=1,
            check=False,
            **GRIDS,
        ).u
        for thin in ("periodic", "neumann")
    ]
    assert relative_error(*iterates) < 1e-5


def test_solvers_that_share_passes_keep_their_own_media(rng):
    f, first = rng.standard_normal((150, 160)), samples.log_normal((150, 160), 10)
    cases = [(first, "dirichlet"), (3 / first, "dirichlet"), (first, ["periodic", "dirichlet"])]
    solvers = [vm.Multigrid(vm.Poisson(f.shape, coefficient=k, bc=bc)) for k, bc in cases]
    for solver in solvers * 2:
        solution = solver.solve(f)
        assert solution.iterations <= 8
        assert np.linalg.norm(solver.problem.residual(solution.u, f)) <= 1e-8 * np.linalg.norm(f)
    weights = weakref.ref(solvers[0].levels[0].operator.array)
    del solvers, solver, solution
    gc.collect()
    assert weights() is None


@pytest.mark.parametrize("scale", [1e-170, 1e-30, 1e30, 1e170])
def test_the_scale_of_the_coefficient_does_not_matter(rng, scale):
    k, f = samples.log_normal((150, 150), 10), rng.standard_normal((150, 150))
    solver = vm.Multigrid(vm.Poisson(k.shape, coefficient=scale * k))
    assert solver.options["precision"] == "single"
    assert relative_error(scale * solver.solve(f).u, vm.solve(f, coefficient=k).u) < 1e-7


@pytest.mark.parametrize("smoother", SMOOTHERS)
@pytest.mark.parametrize("make", [samples.log_normal, samples.inclusions, samples.speckle])
def test_the_options_give_the_same_bits(rng, make, smoother):
    problem = vm.Poisson((160, 150), coefficient=make((160, 150), 1e3))
    f, solver = rng.standard_normal(problem.shape), vm.Multigrid(problem, smoother)
    again = vm.Multigrid(problem, **solver.options)
    for ours, theirs in zip(again.levels, solver.levels, strict=True):
        assert (str(ours).split(":")[0], ours.gain) == (str(theirs).split(":")[0], theirs.gain)
        assert ours.worth_revisiting == theirs.worth_revisiting
    assert np.array_equal(again.solve(f).u, solver.solve(f).u)
