"""The solver as a guest in other people's programs."""

import _thread
import gc
import logging
import os
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import vankamg as vm
from tests.host.programs import run
from tests.media.samples import white_noise

SHAPE = (80, 74, 70)  # large enough for threads and single precision
F = np.random.default_rng(0).standard_normal(SHAPE)
KINDS = {
    "box": ({}, {}),
    "box in CG": ({"bc": "neumann"}, {"smoother": vm.Vanka()}),
    "medium": ({"coefficient": white_noise(SHAPE, 100), "bc": "neumann"}, {}),
}


@pytest.fixture(params=KINDS)
def solver(request):
    problem, method = KINDS[request.param]
    return vm.Multigrid(vm.Poisson(SHAPE, **problem), **method)


@pytest.fixture(autouse=True)
def default_threads_afterwards():
    yield
    vm.set_threads(None)


@pytest.mark.parametrize("kind", KINDS)
def test_bits_do_not_depend_on_the_thread_count(kind):
    answers = set()
    for count in (1, 2, 2, 5):
        vm.set_threads(count)
        solution = vm.solve(F, balance=True, **KINDS[kind][0], **KINDS[kind][1])
        answers.add(solution.u.tobytes() + solution.residuals.tobytes())
    assert len(answers) == 1


@pytest.mark.parametrize("shape", [(70_001,), (40, 9000), (12, 300, 700)])
def test_long_rows_cut_into_tiles_give_the_true_residual(rng, shape):
    f = rng.standard_normal(shape)
    residual = f - vm.Poisson(shape).apply(vm.solve(f, rtol=1e-6).u)
    assert np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(f)


def test_the_global_random_state_is_untouched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    vm.Multigrid(vm.Poisson((31, 31))).measured_factor()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_python_threads_can_share_a_solver(solver):
    def solve(scale):
        return solver.solve(scale * F, balance=True).u

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, range(1, 9)))
    assert all(np.array_equal(u, solve(scale)) for scale, u in enumerate(together, start=1))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_threads_and_forks_are_safe_beside_each_numba_layer(layer):
    script = """
        import multiprocessing, numba, numpy as np, vankamg as vm
        from concurrent.futures import ThreadPoolExecutor
        f = np.random.default_rng(0).standard_normal((64, 64, 64))
        def solve(_):
            return vm.solve(f).u.tobytes() + vm.solve(f, shift=np.abs(f)).u.tobytes()
        try:
            numba.get_num_threads()  # starts the layer, as the host program might
        except ValueError:
            pass  # this machine lacks it
        expected = solve(0)
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(solve, range(4))) == {expected}
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert set(pool.map(solve, range(2))) == {expected}
    """
    assert run(script, NUMBA_THREADING_LAYER=layer).stdout == ""


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_the_environment_limits_the_threads(monkeypatch, variable):
    monkeypatch.setenv(variable, "1")
    assert vm.get_threads() == 1
    vm.set_threads(3)
    assert vm.get_threads() == 3
    with pytest.raises(ValueError, match="count is 0"):
        vm.set_threads(0)


def test_numbas_thread_count_is_obeyed_and_its_layer_never_started():
    script = """
        import numba, pytest, vankamg as vm
        vm.get_threads()
        pytest.raises(ValueError, numba.threading_layer)
        numba.set_num_threads(1)
        print(vm.get_threads())
    """
    assert run(script).stdout == "1\n"


def test_a_used_solver_pickles(solver):
    expected = solver.solve(F, balance=True)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(F, balance=True).u, expected.u)
    assert np.array_equal(pickle.loads(pickle.dumps(expected)).flux(0), expected.flux(0))


@pytest.mark.parametrize("options", [{"shift": np.ones(3000)}, {"bc": vm.Dirichlet(lambda x: x)}])
def test_direct_solvers_and_errors_pickle(options):
    solver = pickle.loads(pickle.dumps(vm.Multigrid(vm.Poisson((3000,), **options), levels=1)))
    assert solver.solve(1).iterations <= 2
    with pytest.raises(vm.ConvergenceError) as failure:
        solver.solve(1, maxiter=0)
    assert pickle.loads(pickle.dumps(failure.value)).reason == "iteration limit"


def test_memory_is_flat_over_a_thousand_solves():
    solver, f = vm.Multigrid(vm.Poisson((64, 64))), np.ones((64, 64))
    tracemalloc.start()
    try:
        used = []
        for _ in range(10):
            for _ in range(100):
                solver.solve(f)
            gc.collect()  # which empties the interpreter's pools of spare tuples
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[-1] - used[1] < f.nbytes


def test_a_solver_survives_ctrl_c(solver):
    expected, steps = solver.solve(F, balance=True).u, []

    def interrupt_soon(_u):
        steps.append(1)
        if len(steps) == 1:
            threading.Thread(target=_thread.interrupt_main).start()

    with pytest.raises(KeyboardInterrupt):
        solver.solve(F, balance=True, rtol=0, callback=interrupt_soon)
    assert len(steps) <= 2
    assert np.array_equal(solver.solve(F, balance=True).u, expected)


def test_progress_goes_to_logging_and_nowhere_else(caplog, capsys):
    with caplog.at_level(logging.DEBUG, "vankamg"):
        solution = vm.solve(F)
    assert [record.residual for record in caplog.records if hasattr(record, "residual")] == list(
        solution.residuals
    )
    assert capsys.readouterr() == ("", "")
