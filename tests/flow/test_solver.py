import copy
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vankamg as vm

SHAPE = (30, 26)
STIR = [lambda x, y: np.sin(y / 4), 0.0]
LID = ["noslip", ("noslip", vm.Velocity((1.0, 0.0)))]


@pytest.fixture(params=["box", "mask"])
def solver(request, rng):
    active = rng.random(SHAPE) > 0.1 if request.param == "mask" else None
    return vm.Multigrid(vm.Stokes(SHAPE, active=active))


def assert_same(first, second):
    np.testing.assert_array_equal(first.pressure, second.pressure)
    np.testing.assert_array_equal(first.velocity(1), second.velocity(1))


def test_its_options_a_pickle_and_a_copy_give_the_same_bits(solver):
    flow = solver.solve(STIR)
    twins = [vm.Multigrid(solver.problem, **solver.options), pickle.loads(pickle.dumps(solver))]
    for twin in [*twins, copy.deepcopy(solver)]:
        assert_same(twin.solve(STIR), flow)
    assert_same(pickle.loads(pickle.dumps(flow)), flow)
    assert isinstance(solver, vm.Multigrid)
    assert list(inspect.signature(vm.Multigrid).parameters)[:2] == ["problem", "smoother"]


def test_threads_can_share_it(solver):
    forces = [[lambda x, y, k=k: np.sin(y / k), 0.0] for k in range(1, 7)]
    with ThreadPoolExecutor(3) as pool:
        for flow, force in zip(pool.map(solver.solve, forces), forces, strict=True):
            assert_same(flow, solver.solve(force))


def test_it_says_which_method_it_took(solver):
    is_box = "box" in repr(solver.problem)
    assert ("BraessSarazin" if is_box else "block preconditioner, since it has solid") in str(
        solver
    )
    assert "too thin" in str(vm.Multigrid(vm.Stokes((200, 200, 1))))


def test_new_wall_values_serve_one_solve(solver):
    assert not solver.solve().velocity(0).any()
    assert solver.solve(bc=LID).velocity(0)[10:20, -1].mean() > 0.2
    assert not solver.solve().velocity(0).any()
    with pytest.raises(ValueError, match="Only their values can change"):
        solver.solve(bc="slip")


def test_a_guess_saves_steps_and_a_wild_one_is_dropped(solver):
    cold = solver.solve(STIR)
    nearby = [lambda x, y: 1.0001 * np.sin(y / 4), 0.0]
    warm = solver.solve(nearby, u0=cold)
    assert warm.iterations < cold.iterations
    np.testing.assert_allclose(warm.pressure, 1.0001 * cold.pressure, atol=1e-5)
    wild = solver.solve([lambda x, y: 1e30 * y, 0.0])
    assert_same(solver.solve(STIR, u0=wild), cold)


def test_the_callback_sees_each_iterate(solver):
    seen = []
    flow = solver.solve(STIR, callback=seen.append)
    assert [each.iterations for each in seen] == list(range(1, flow.iterations + 1))
    errors = [np.abs(each.velocity(0) - flow.velocity(0)).max() for each in seen]
    assert errors[-1] < 1e-12 < errors[2] < errors[0]


def test_failure_raises_with_the_last_iterate(solver):
    with pytest.raises(vm.ConvergenceError, match="raise maxiter from 2") as caught:
        solver.solve(STIR, maxiter=2)
    assert_same(caught.value.solution, flow := solver.solve(STIR, maxiter=2, check=False))
    assert (flow.converged, flow.iterations) == (False, 2)
    with pytest.raises(vm.ConvergenceError, match="Rounding sets a floor"):
        solver.solve(STIR, rtol=0)


@pytest.mark.parametrize("accel", ["gcr", None])
def test_a_wild_weight_is_named(accel):
    solver = vm.Multigrid(vm.Stokes(SHAPE), vm.BraessSarazin(vm.Jacobi(1e5)), accel=accel)
    with pytest.raises(vm.ConvergenceError, match="weights at None"):
        solver.solve(STIR)


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_the_size_of_the_force_changes_only_the_size_of_the_flow(solver, scale):
    flow = solver.solve([lambda x, y: scale * np.sin(y / 4), 0.0])
    np.testing.assert_array_equal(flow.velocity(0) / scale, solver.solve(STIR).velocity(0))


def test_forces_come_in_any_form_and_are_left_alone(solver):
    exact = solver.solve([lambda x, y: y // 3, 0.0])
    row = np.arange(26) // 3
    whole = np.asfortranarray(np.tile(row, (31, 1)), np.float32)
    whole[0] = np.nan  # on a wall, where it is ignored
    whole.setflags(write=False)
    for force in (row[None], whole):
        assert_same(solver.solve((force, np.zeros((30, 27)))), exact)


def test_a_fill_value_where_the_force_is_ignored_does_no_harm(rng):
    for active in (np.ones(SHAPE, bool), rng.random(SHAPE) > 0.1):
        solver, force = vm.Multigrid(vm.Stokes(SHAPE, active=active)), rng.random((31, 26))
        is_open = np.pad(active[1:] & active[:-1], ((1, 1), (0, 0)))
        assert_same(*(solver.solve([np.where(is_open, force, x), 0.0]) for x in (0.0, 9.97e36)))


def test_a_walls_values_may_lie_on_its_cells_or_on_the_faces():
    def lid(values):
        bc = ["periodic", ("noslip", vm.Velocity((values, 0.0)))]
        return vm.Multigrid(vm.Stokes((4, 5), bc=bc)).solve()

    assert_same(lid([1.0, 3.0, 5.0, 3.0]), lid([2.0, 2.0, 4.0, 4.0, 2.0]))


def test_all_solid_has_no_flow():
    flow = vm.Multigrid(vm.Stokes((4, 4), bc=LID, active=np.zeros((4, 4), bool))).solve(1.0)
    assert not flow.pressure.any()
    assert not flow.velocity(0).any()
