"""The aggregates of blocks, and the levels that are built on them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh

import vankamg as vm
from tests.media import samples
from tests.media.plans import GRIDS
from tests.media.test_against_direct import media
from tests.reference import relative_error
from tests.routes import forced
from vankamg.equations.poisson.problem import discretisation_of
from vankamg.levels.grid.aggregation import INACTIVE
from vankamg.levels.grid.pairing import sample_of
from vankamg.levels.grid.pipeline import empty_operator
from vankamg.levels.grid.survey import survey_of
from vankamg.levels.planner.methods import choose_method
from vankamg.levels.thresholds import STRONG_FACE
from vankamg.multigrid.method import Request
from vankamg.multigrid.operator import Workspace


@settings(max_examples=100)
@given(
    st.lists(st.integers(1, 7), min_size=1, max_size=3),
    st.sampled_from([1.1, 1e2, 1e5, 1e12]),
    st.sampled_from([0, 0.4]),
    st.integers(0, 2**32),
)
def test_no_aggregate_has_a_slow_mode_of_its_own(shape, contrast, missing, seed):
    """Whatever varies within one has energy beside the diagonal, so smoothing finds it."""
    rng, shape = np.random.default_rng(seed), (*shape[:-1], 3 * shape[-1])
    sizes = [np.add(shape, step) for step in np.eye(len(shape), dtype=int)]
    faces = [contrast ** -rng.random(size) * (rng.random(size) >= missing) for size in sizes]
    problem = vm.Poisson(shape, centering="cell", coefficient=vm.Faces(*faces))
    lattice = discretisation_of(problem)
    operator = empty_operator(
        lattice, lattice.grid, choose_method(Request(precision="double"), "grid"), 1.0
    )
    operator.copy_from(lattice)
    survey = survey_of(operator, sample_of(lattice)[0].all_pairs(), STRONG_FACE)
    matrix = problem.matrix().toarray()

    in_block, blocks = survey.labels.ravel(), np.indices(shape).reshape(len(shape), -1) // 2
    is_live = in_block != INACTIVE
    labels = np.unique([*blocks, in_block], axis=1, return_inverse=True)[1].ravel()
    assert survey.cells == is_live.sum()
    assert survey.blocks + survey.overflow == len(set(labels[is_live]))
    assert survey.diagonals == pytest.approx(matrix.diagonal()[is_live].sum())
    for label in set(labels[is_live]):
        if len(cells := np.flatnonzero(labels == label)) > 1:
            block = matrix[np.ix_(cells, cells)]
            diagonal, rows = np.diag(block.diagonal()), matrix[cells].sum(axis=1)
            inner = block - np.diag(block.sum(axis=1) - rows)  # its own faces and terms
            assert eigh(inner, diagonal, eigvals_only=True)[1] > STRONG_FACE**2


@settings(max_examples=60)
@given(media(longest=(200, 40, 13)), st.booleans())
def test_cycles_over_overflow_nodes_equal_those_with_matrices(case, tiled):
    case.options["shift"] = np.full(case.shape, 0.003)
    if np.prod(case.shape) == 1:
        return
    with forced(*["small tiles"] * tiled, EXACT_CELLS=4, OVERFLOW=8):
        options = {"accel": None, "sharpen": False, **GRIDS}
        solver = vm.Multigrid(case.problem(), vm.Jacobi(0.6), "V", (2, 2), **options)
        for fine, coarse in itertools.pairwise(solver.levels[1:]):
            if fine.layout == "grid":
                check_level(fine, coarse)


def check_level(fine, coarse):
    rng, matrix, up = np.random.default_rng(1), fine.matrix(), fine.prolongation()
    is_free = np.diff(up.indptr) > 0
    x, rhs = rng.standard_normal((2, fine.size)) * is_free
    assert abs(matrix - matrix.T).max() <= 1e-13 * abs(matrix).max()
    assert relative_error(fine.apply(x, np.empty(x.size)), matrix @ x) < 1e-11
    descent = fine.descend(work := Workspace(), rhs, None)
    smoothed = descent.smoothed.copy()
    left = up.T @ (rhs - matrix @ smoothed)
    assert np.abs(descent.coarse_rhs - left).max(initial=0) < 1e-10 * np.abs(rhs).max(initial=1)

    change = rng.standard_normal(coarse.size) * (np.diff(up.tocsc().indptr) > 0)
    x = smoothed + fine.gain * (up @ change)
    result = fine.ascend(work, matrix @ x, descent.smoothed, change)  # x is the sweeps' fixed point
    assert relative_error(result * is_free, x * is_free) < 1e-9


@pytest.mark.parametrize("shape", [(200, 190), (48, 50, 44)])
def test_a_few_split_blocks_leave_the_levels_on_grids(rng, shape):
    away = np.linalg.norm(np.indices(shape) - 20.3, axis=0)
    k = samples.log_normal(shape, 3) * np.where(abs(away - 6) < 0.6, 1e-6, 1.0)
    problem, f = vm.Poisson(shape, coefficient=k), rng.standard_normal(shape)
    solver = vm.Multigrid(problem)
    second = solver.levels[1]
    assert second.layout == "grid"
    assert second.size > np.prod(second.shape)
    solution = solver.solve(f)
    assert solution.iterations <= 14
    assert np.linalg.norm(problem.residual(solution.u, f)) <= 1e-8 * np.linalg.norm(f)
