import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import vankamg as vm
from tests.flow.drawn import assert_agrees, draw, solved
from tests.routes import forced
from tests.stokes import obstacles

SEEDS = st.integers(0, 2**32)
SHAPES = st.tuples(*[st.integers(1, 36)] * 2) | st.tuples(*[st.integers(1, 10)] * 3)
LOPSIDED = vm.Stencil([[0.01, 0.05, 0.0], [0.03, 0.29, 0.05], [0.02, 0.03, 0.01]])


@settings(max_examples=50)
@given(SHAPES, SEEDS)
def test_boxes(shape, seed):
    force, options = draw(np.random.default_rng(seed), shape)
    assert_agrees(solved(shape, force, options), shape, force, options)


@settings(max_examples=50)
@given(SHAPES, SEEDS, st.sampled_from([(True, False), (False, True), (True, True)]))
def test_masks_and_varying_drag(shape, seed, kind):
    force, options = draw(np.random.default_rng(seed), shape, *kind)
    assert_agrees(solved(shape, force, options), shape, force, options)


@settings(max_examples=25)
@given(SHAPES, SEEDS)
def test_boxes_by_the_block_preconditioner(shape, seed):
    force, options = draw(np.random.default_rng(seed), shape)
    with forced("block preconditioner"):
        assert_agrees(solved(shape, force, options), shape, force, options)


@pytest.mark.parametrize(
    "method",
    [
        *({"smoother": smoother} for smoother in vm.rates.COUPLED.values()),
        {"smoother": vm.BraessSarazin(LOPSIDED)},
        {"smoother": vm.BraessSarazin(vm.Vanka(omega=0.9), schur_omega=0.9)},
        *({"cycle": kind, "accel": accel} for kind in "VWF" for accel in ("gcr", None)),
        *({"sweeps": sweeps} for sweeps in [(0, 2), (2, 0), (2, 3)]),
        *({"levels": levels} for levels in (1, 2)),
        {"precision": "double"},
    ],
    ids=str,
)
def test_every_method(method):
    for seed in range(3):
        force, options = draw(np.random.default_rng(seed), shape := (29, 26))
        assert_agrees(solved(shape, force, options, **method), shape, force, options)


@pytest.mark.parametrize("shape", [(27, 41), (11, 19, 25)])
@pytest.mark.parametrize("seed", range(6))
def test_small_tiles_and_any_thread_count_give_the_same_flow(shape, seed):
    force, options = draw(np.random.default_rng(seed), shape)
    method = {"smoother": vm.BraessSarazin(vm.Vanka(["element", "vertex"][seed % 2])), "levels": 3}
    whole = solved(shape, force, options, **method)
    flows = []
    try:
        for threads in (1, 3):
            vm.set_threads(threads)
            with forced(f"tiles of {2 + 2 * seed}", "threads on small grids"):
                flows.append(solved(shape, force, options, **method))
    finally:
        vm.set_threads(None)
    np.testing.assert_array_equal(flows[0].pressure, flows[1].pressure)
    np.testing.assert_allclose(flows[0].residuals[:4], whole.residuals[:4], rtol=1e-3)
    u = whole.velocity(0)
    np.testing.assert_allclose(flows[0].velocity(0), u, atol=1e-6 * np.abs(u).max())


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(4, 28))]
)
def test_no_error_hides_behind_a_narrow_hole_or_a_tight_shell(seed):
    rng = np.random.default_rng(seed)
    force, options = draw(rng, shape := tuple(rng.integers(30, 70, 2).tolist()), masked=True)
    if seed % 2:
        options["active"] = obstacles.KINDS[seed // 2 % 7](rng, shape)
    else:
        field = gaussian_filter(rng.standard_normal(shape), 3)
        drag = options["viscosity"] / min(options["spacing"]) ** 2 * 10 ** rng.uniform(3, 9)
        options |= {"active": None, "shift": drag * (abs(field) < 0.4 * field.std())}
    assert_agrees(solved(shape, force, options), shape, force, options)


def test_a_levels_matrix_has_the_flow_as_its_solution(rng):
    force = [rng.standard_normal(shape) for shape in [(7, 5), (6, 6)]]
    solver = vm.Multigrid(vm.Stokes((6, 5), shift=0.5))
    flow, level = solver.solve(force, rtol=1e-12), solver.levels[0]
    x = [flow.velocity(0)[1:-1], flow.velocity(1)[:, 1:-1], flow.pressure]
    b = [force[0][1:-1], force[1][:, 1:-1], np.zeros((6, 5))]
    x, b = (np.concatenate([part.ravel() for part in parts]) for parts in (x, b))
    assert level.size == len(x)
    np.testing.assert_allclose(level.matrix() @ x, b, atol=1e-10)
