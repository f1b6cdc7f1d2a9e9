"""The workers, and the recordings that they replay."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

import vankamg as vm
from tests.host.programs import run
from tests.routes import forced
from vankamg.multigrid.operator import Workspace
from vankamg.runtime.loops import parallel_loop
from vankamg.runtime.recording import Recording, in_python
from vankamg.runtime.vectors import combine


@parallel_loop
def add_by_way_of_scratch(out, amount, scratch, start, stop):
    (own,) = scratch
    for row in range(start, stop):
        for k in range(len(own)):
            own[k] = amount * row
        for k in range(len(own)):
            out[row] += own[k]


def add(out, amount):
    add_by_way_of_scratch.run(len(out), out, amount, work=10**7, scratch=[((500,), float)])


@pytest.fixture(autouse=True)
def _default_threads():
    yield
    vm.set_threads(None)


@pytest.mark.parametrize("threads", [1, 2, 16])
def test_each_index_is_done_once_with_scratch_of_its_own(threads):
    vm.set_threads(threads)

    def work(amount):
        out = np.zeros(301)
        recording = Recording(lambda: [add(out, amount) for _ in range(20)])
        assert not out.any()
        for _ in range(10):
            recording.replay()
        return out

    with ThreadPoolExecutor(4) as callers:
        for amount, out in enumerate(callers.map(work, [0.0, 1.0, 2.0, 3.0])):
            assert np.array_equal(out, 200 * 500 * amount * np.arange(301))


def test_a_recording_keeps_the_order_of_loops_python_and_inner_recordings():
    x = np.ones(50_000)
    double = Recording(lambda: combine(x, 1.0, x, 1.0, x))

    def steps():
        double.replay()
        in_python(np.add, x, 1.0, x)
        return double.replay()

    outer = Recording(steps)
    assert (outer.replay() == 6).all()
    assert (outer.replay() == 26).all()


def test_a_recording_that_fails_leaves_loops_running_at_once():
    with pytest.raises(ZeroDivisionError):
        Recording(lambda: 1 / 0)
    assert (combine(np.empty(9), 2.0, np.ones(9), 1.0, np.ones(9)) == 3).all()


def noise(shape, width):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), width)
    return field / field.std()


def medium(shape, **options):
    return vm.Poisson(shape, centering="cell", **options), noise(shape, 1)


CUBE, SHEET = (44, 40, 42), (300, 310)
KINDS = {
    "box": lambda: (vm.Poisson((70, 64, 66), bc=["periodic", "neumann", "dirichlet"]), 1.0),
    "smooth": lambda: medium(CUBE, coefficient=np.exp(noise(CUBE, 6))),
    "overflow": lambda: medium(SHEET, active=noise(SHEET, 6) > -0.4, shift=1e-6),
    "graphs": lambda: medium(SHEET, coefficient=10 ** (2 * noise(SHEET, 0.5))),
    "bricks": lambda: medium(CUBE, active=noise(CUBE, 3) > -1, shift=1e-3),
    "lines": lambda: medium(CUBE, coefficient=np.exp(noise(CUBE, 6)), spacing=(30, 30, 1)),
    "screened": lambda: medium(CUBE, coefficient=np.exp(noise(CUBE, 6)), shift=3.0),
    "flow": lambda: (vm.Stokes((96, 80)), [noise((97, 80), 1), 0.0]),
}
SHOWN = {
    "box": "Optimal",
    "smooth": "slopes",
    "overflow": "overflow nodes",
    "graphs": "graph of",
    "bricks": "in bricks",
    "lines": "lines along axis 2",
    "screened": "not coarsened",
    "flow": "BraessSarazin",
}


@pytest.mark.parametrize("kind", KINDS)
def test_replays_on_any_thread_count_give_the_bits_of_the_python_cycle(monkeypatch, kind):
    problem, f = KINDS[kind]()

    def solve(threads):
        vm.set_threads(threads)
        solver = vm.Multigrid(problem)
        assert SHOWN[kind] in repr(solver)
        solution = solver.solve(f)
        assert solution.iterations > 1
        return solution.velocity(0) if kind == "flow" else solution.u

    with forced("threads on small loops"):
        replayed = list(map(solve, (1, 3, 16)))
        monkeypatch.setattr(Workspace, "replayed", lambda self, owner, key, function: function())
        assert all(map(functools.partial(np.array_equal, solve(1)), replayed))


def test_python_does_not_run_the_coarse_levels_again(monkeypatch):
    problem, f = KINDS["overflow"]()
    solver = vm.Multigrid(problem)
    expected = solver.solve(f).u
    monkeypatch.setattr(solver.levels[1], "descend", None)
    assert np.array_equal(solver.solve(f).u, expected)


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="it reads /proc")
def test_idle_workers_sleep_and_let_the_program_end():
    script = """
    import pathlib, threading, time
    import numpy as np
    import vankamg as vm
    from vankamg.runtime.vectors import dot

    def states():
        ours = [each.native_id for each in threading.enumerate() if each.name == "vankamg"]
        lines = (pathlib.Path(f"/proc/self/task/{each}/stat").read_text() for each in ours)
        return [line.rpartition(")")[2].split()[0] for line in lines]

    vm.set_threads(4)
    assert dot(np.ones(10**6), np.ones(10**6)) == 10**6
    while set(states()) != {"S"}:
        time.sleep(0.05)
    print(states())
    """
    assert run(script).stdout == "['S', 'S', 'S']\n"
