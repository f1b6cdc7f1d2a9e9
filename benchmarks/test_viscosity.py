"""Stokes flow with a varying viscosity: iterations, SciPy's direct solver, and memory."""

import functools

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import vankamg as vm
from benchmarks.measuring import best_of, in_new_process, label, peak_bytes, shrunk, timed
from tests.flow.sinkers import PROBLEMS, sink
from vankamg.equations.stokes.problem import read_sources
from vankamg.solver.multigrid import backend_of


def run(name, shape, repeats=1):
    return best_of(repeats, functools.partial(sink, *PROBLEMS[name][0](shrunk(shape))))


@pytest.mark.parametrize("name", PROBLEMS)
def test_iterations_and_times(report, name):
    runs = {label(shape): run(name, shape, 2) for shape in [(96, 96), (512, 512), (768, 768)]}
    runs["96³"] = run(name, (96,) * 3)
    cells = {key: f"{each.result.iterations}, {each.seconds:.1f} s" for key, each in runs.items()}
    report.row("A varying viscosity: iterations and time", {"Problem": name, **cells})
    growth = runs["768²"].result.iterations / runs["96²"].result.iterations
    report.target(f"Iterations at 768² over 96², {name}", growth, at_most=1.5)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if "1e6" not in name])
def test_beside_a_direct_solver(report, name):
    """SciPy's time leaves out the assembly."""
    viscosity, density = PROBLEMS[name][0](shrunk((512, 512)))
    ours = best_of(2, functools.partial(sink, viscosity, density))
    problem = vm.Stokes(density.shape, bc="slip", viscosity=viscosity)
    backend, sources = backend_of(vm.Multigrid(problem)), read_sources(problem, [0.0, -density])
    kept = np.flatnonzero(backend.operator.stress.free)[:-1]  # less one pressure, which is free
    matrix, x = backend.matrix()[kept][:, kept].tocsc(), backend.right_hand_side(sources)
    theirs = timed(functools.partial(spsolve, matrix, x[kept]))
    x[kept] = theirs.result * sources.unit
    w = ours.result.velocity(1)[:, :-1]
    assert abs(backend.unpack(x)[1] - w).max() < 1e-4 * abs(w).max()
    report.target(f"Speed over spsolve, {name}", theirs.seconds / ours.seconds, at_least=20)


@pytest.mark.parametrize("name", PROBLEMS)
def test_memory(report, name):
    report.target(f"Peak bytes per cell at 96³, {name}", in_new_process(weigh, name), at_most=600)


def weigh(name):
    run(name, (32,) * 3)  # loads Numba, which is no part of a solve
    viscosity, density = PROBLEMS[name][0](shrunk((96,) * 3))
    return peak_bytes(functools.partial(sink, viscosity, density)) / density.size
