"""A first run is a new process with an empty cache of kernels, and a later run is the next one."""

import functools
import os
import pickle
import subprocess
import sys

import pytest

import vankamg as vm
from benchmarks import everyday, media, peers
from benchmarks.measuring import best_of, box, race, timed

PROGRAM = """
import pickle, sys, vankamg
f, options = pickle.load(open(sys.argv[1], "rb"))
vankamg.solve(f, **options)
"""
FIRST_OVER_LATER = {
    "readme": (functools.partial(box, (200, 150), spacing=0.01, bc=["dirichlet", "periodic"]), 2),
    "small_box": (functools.partial(box, (20,) * 3), 2),
    "small_medium": (functools.partial(media.smooth, (70, 70)), 2),
    "large_box": (functools.partial(box, (130,) * 3), 8),
    "smooth": (functools.partial(media.smooth, (80,) * 3), 8),
    "berea": (functools.partial(media.berea, (100,) * 3), 8),
    **{build.__name__: (build, 8) for build in everyday.SEPARABLE + everyday.NOT_SEPARABLE},
}


def python(cache, *words):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, *map(str, words)]
    return timed(lambda: subprocess.run(command, env=environment, check=True)).seconds


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A cache that `vankamg compile` has filled, and how long that took."""
    cache = tmp_path_factory.mktemp("compiled")
    return cache, python(cache, "-m", "vankamg", "compile")


def test_the_command(report, compiled):
    report.target("`vankamg compile`, s", compiled[1], at_most=300)


@pytest.mark.parametrize("name", FIRST_OVER_LATER)
def test_a_first_run(report, tmp_path, compiled, name):
    build, limit = FIRST_OVER_LATER[name]
    case, file = build(), tmp_path / "case"
    file.write_bytes(pickle.dumps((case.f, case.options)))
    first, later, ahead = (
        python(cache, "-c", PROGRAM, file) for cache in (tmp_path, tmp_path, compiled[0])
    )
    seconds = {"First": first, "Later": later, "After `vankamg compile`": ahead}
    report.row("Start-up, s", {"Problem": case.name} | {k: f"{v:.1f}" for k, v in seconds.items()})
    report.target(f"First run over later, {case.name}", first / later, at_most=limit)
    report.target(f"Run after compiling over later, {case.name}", ahead / later, at_most=1.5)


def test_a_small_medium_in_a_loop(report):
    case = media.smooth((64, 64))
    problem, solver = case.problem(), vm.Multigrid(case.problem())
    factors, b = peers.factorised(problem.matrix().tocsc()), problem.rhs(case.f)
    ours, theirs, new, cycled = race(
        20,
        ours=lambda: best_of(20, lambda: solver.solve(case.f)),
        splu=lambda: best_of(20, lambda: factors.solve(b)),
        new=case.solve,
        cycled=lambda: case.solve(accel="cg"),
    ).values()
    case.check(ours.result.u, theirs.result)
    row = {"Problem": case.name, "Factored over cycled": f"{new.seconds / cycled.seconds:.2f}"}
    report.row("Time with a new solver for each solve", row)
    what = f"A reused solver over a reused `splu`, {case.name}"
    report.target(what, ours.seconds / theirs.seconds, at_most=3)
