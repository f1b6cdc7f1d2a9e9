"""Images of pores stored in bricks, against independently assembled systems."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import vankamg as vm
from tests.media.plans import GRAPHS, layouts
from tests.media.samples import smooth_noise
from tests.reference import Case, relative_error
from tests.routes import forced
from vankamg.levels.bricks import masks

FLOW = {"centering": "cell", "bc": [(vm.Dirichlet(1), vm.Dirichlet(0)), "neumann", "neumann"]}
ROCK = smooth_noise((70, 61, 64), 3) > 0.3


def in_bricks(solver):
    return layouts(solver)[0] == "bricks"


def on_small_images(falls_back=False, **thresholds):
    return forced("bricks", *["no fallback"] * (not falls_back), **thresholds)


@st.composite
def images(draw, shifts=(0.0, 0.0, 2e-4, 0.01, 40.0)):
    """`shifts` are in units of a face's conductance."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = tuple(int(size) for size in rng.integers(3, (16, 10, 10)))
    walls = [vm.Dirichlet(1.5), vm.Neumann(0.0), vm.Neumann(0.5), vm.Robin(0.2, 1.0)]
    bc = [
        (vm.Periodic(),) * 2 if rng.random() < 0.3 else tuple(rng.choice(walls, 2)) for _ in shape
    ]
    active = rng.random(shape) < draw(st.sampled_from([0.95, 0.7, 0.4]))
    active[0, 0, :2] = True, False
    options = {
        "active": active,
        "coefficient": draw(st.sampled_from([1.0, 300.0, (1.0, 1.2, 1.1)])),
    }
    if draw(st.booleans()):
        options["coefficient"] = 2.5 * active
    if draw(st.booleans()):
        options["fixed"] = active & (rng.random(shape) < 0.05)
        options["fixed"][0, 0, 0], options["fixed_values"] = False, rng.standard_normal(shape)
    spacing = draw(st.sampled_from([(1.0, 1.0, 1.0), (0.25, 0.2, 0.22)]))
    conductance = np.max(options["coefficient"]) / min(spacing) ** 2
    options["shift"] = float(draw(st.sampled_from(shifts)) * conductance)
    return Case(shape, spacing, "cell", bc, options)


def test_the_aggregates_of_every_block_are_its_connected_parts():
    for mask in range(256):
        labels, count = ndimage.label(masks.BITS[mask].reshape(2, 2, 2))
        parts = [labels.ravel() == label for label in range(1, count + 1)]
        expected = [int(2 ** np.arange(8) @ part) for part in parts]
        assert masks.AGGREGATES[mask].tolist() == expected + [0] * (5 - count)


@settings(max_examples=120)
@given(images(), st.sampled_from([None, (1, 1), (3, 2)]), st.sampled_from([None, 2, 9]))
def test_it_agrees_with_a_direct_solve(case, sweeps, levels):
    f = case.source()
    with on_small_images():
        solver = vm.Multigrid(case.problem(), None, None, sweeps, levels, "galerkin")
        solution = solver.solve(f, balance=True)
    assert in_bricks(solver)
    assert solution.iterations <= 30
    assert relative_error(solution.u, case.solve(f)) < 3e-6


@settings(max_examples=100)
@given(images(shifts=[1.3e-6]))
def test_pores_anchored_too_weakly_for_single_precision_are_not_left_wrong(case):
    """A shift stands in for a large pore that one cell holds."""
    f = case.source()
    with on_small_images(falls_back=True, BRICK_DIAGONAL_RANGE=1e6):
        solver = vm.Multigrid(case.problem(), levels=9, coarse_operator="galerkin")
        solution = solver.solve(f)
    assert in_bricks(solver)
    assert relative_error(solution.u, case.solve(f)) < 3e-6


@settings(max_examples=50)
@given(images())
def test_the_coarse_graph_is_galerkin_and_the_cycle_symmetric(case):
    with on_small_images():
        solver = vm.Multigrid(case.problem(), coarse_operator="galerkin")
    (fine, coarse, *_), matrix = solver.levels, case.assemble(case.source())[0]
    product = fine.restriction() @ matrix @ fine.prolongation()
    assert abs(product - coarse.matrix()).max() <= 1e-12 * abs(matrix).max()
    vectors = np.random.default_rng(2).standard_normal((matrix.shape[0], 2))
    products = vectors.T @ (solver.aspreconditioner() @ vectors)
    assert abs(products[0, 1] - products[1, 0]) <= 1e-11 * products.trace()
    assert np.linalg.eigvalsh(products).min() > 0


@pytest.mark.parametrize("spacing", [1e-30, 1e-6, 1e30])
@pytest.mark.parametrize("source", [0.0, 1e40])
def test_a_rock_in_any_units_gives_the_answer_of_the_graphs(spacing, source):
    problem = vm.Poisson(ROCK.shape, spacing, active=ROCK, **FLOW)
    solver = vm.Multigrid(problem)
    solution = solver.solve(source, balance=True)
    exact = vm.Multigrid(problem, **GRAPHS).solve(source, rtol=1e-12, balance=True)
    assert in_bricks(solver)
    assert solution.iterations <= 16
    error = relative_error(solution.u, exact.u)
    assert error < 2e-6
    assert error / 10 < solution.error < 10 * error


def test_it_reaches_double_precision_from_a_guess(rng):
    problem = vm.Poisson(ROCK.shape, active=ROCK, shift=1e-3, bc="periodic")
    u = rng.standard_normal(ROCK.shape) * ROCK
    guess = np.where(ROCK, 1.0, np.nan)
    assert relative_error(vm.Multigrid(problem).solve(problem.apply(u), guess, 1e-14).u, u) < 1e-11


@pytest.mark.parametrize("method", [{}, {"coarse_operator": "rediscretized"}])
def test_a_near_exact_iteration_does_not_hold_up_the_next(method):
    solution = vm.solve(np.ones(ROCK.shape), active=ROCK, shift=9e3, **method)
    assert solution.iterations <= 3


def test_the_bits_are_the_same_with_other_threads_its_options_and_a_pickle():
    solver = vm.Multigrid(vm.Poisson(ROCK.shape, active=ROCK, **FLOW))
    twins = [
        solver,
        vm.Multigrid(solver.problem, **solver.options),
        pickle.loads(pickle.dumps(solver)),
    ]
    expected = solver.solve(0.0).u
    try:
        for threads, twin in zip((1, 3, 5), twins, strict=True):
            vm.set_threads(threads)
            assert np.array_equal(twin.solve(0.0).u, expected)
    finally:
        vm.set_threads(None)


def test_its_stationary_cycle_converges_like_that_of_the_graphs():
    problem = vm.Poisson((50,) * 3, active=smooth_noise((50,) * 3, 3) > 0.1, **FLOW)
    ours, theirs = vm.Multigrid(problem), vm.Multigrid(problem, sweeps=(2, 2), **GRAPHS)
    assert in_bricks(ours)
    assert ours.measured_factor() == pytest.approx(theirs.measured_factor(), abs=0.1)


def test_a_source_in_a_closed_pore_is_refused_with_its_place():
    active, f = ROCK.copy(), np.zeros(ROCK.shape)
    active[30:36, 20:26, 40:46] = False
    active[33:35, 23, 43], f[34, 23, 43] = True, 1.0
    solver = vm.Multigrid(vm.Poisson(ROCK.shape, active=active, **FLOW))
    assert in_bricks(solver)
    with pytest.raises(ValueError, match=r"2 cells from index \(33, 23, 43\)"):
        solver.solve(f)


@pytest.mark.parametrize(
    "options",
    [
        {"coefficient": 1.0 + ROCK * np.arange(64)},
        {"spacing": (1, 1, 3)},
        {"shift": 1e-9},
        {"bc": vm.Robin(1e-9)},
        {"centering": "vertex"},
        {"fixed": vm.LevelSet(lambda x, y, z: np.hypot(x - 30, y - 30) - 5.3 + 0 * z)},
        {"active": np.random.default_rng(0).random(ROCK.shape) < 0.35},
    ],
    ids=[
        "weighted",
        "anisotropic",
        "tiny shift",
        "tiny alpha",
        "half cells",
        "cut faces",
        "speckled",
    ],
)
def test_other_images_are_not_stored_in_bricks(options):
    solver = vm.Multigrid(vm.Poisson(ROCK.shape, **{"active": ROCK, **FLOW, **options}))
    assert not in_bricks(solver)


@pytest.mark.parametrize(
    ("free", "method", "first_level"),
    [
        (0.6, {}, "bricks"),
        (0.9, {}, "bricks"),
        (0.9, {"precision": "single"}, "bricks"),
        (0.98, {}, "grid"),
        (0.9, {"coarse_operator": "rediscretized"}, "grid"),
        (0.9, {"smoother": vm.RedBlack()}, "grid"),
    ],
)
def test_grids_keep_an_image_only_if_nearly_all_is_free_or_they_are_wanted(
    free, method, first_level
):
    noise = smooth_noise((48, 48, 48), 4)
    problem = vm.Poisson(noise.shape, active=noise < np.quantile(noise, free), **FLOW)
    assert layouts(vm.Multigrid(problem, **method))[0] == first_level


@pytest.mark.parametrize("maxiter", [1, 100])
@pytest.mark.parametrize("held_in", ["bricks", "grid", "single precision"])
def test_a_field_that_dies_away_is_no_floating_point_error(held_in, maxiter):
    f = np.zeros((80, 76, 70))
    f[0, 0, 0], half = 1.0, np.indices(f.shape)[2] < 25
    medium = {"bricks": {"active": half}, "grid": {"coefficient": 1.0 + (f == 0) * half}}
    problem = vm.Poisson(f.shape, centering="cell", shift=100.0, **medium.get(held_in, {}))
    solver = vm.Multigrid(problem)
    assert held_in in str(solver)
    with np.errstate(all="raise"):
        u = solver.solve(f, maxiter=maxiter, check=False).u
    assert np.abs(problem.apply(u) - f).max() < (1e-2 if maxiter == 1 else 1e-8)
