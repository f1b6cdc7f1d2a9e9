"""hypre in the fastest settings that we can find for each problem, on the same cores.

Each rival is an action for `race`. Its time has set-up and solve, but no launch or assembly.
"""

import functools
import math
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import vankamg as vm
from benchmarks.measuring import Timed, fastest

FOLDER = Path(os.environ.get("VANKAMG_HYPRE", Path(__file__).parents[1] / ".hypre"), "bin")
INSTALLED = (FOLDER / "pfmg").exists() and (FOLDER / "hypre_media").exists()
required = pytest.mark.skipif(not INSTALLED, reason="scripts/install_hypre builds hypre")

# As relaxation, sweeps before, sweeps after, and whether to skip it on some levels. Jacobi and
# symmetric red-black (1 and 2) lost to plain red-black (3) at every size tried.
CYCLES = ("3,1,1,1", "3,1,1,0", "3,1,2,1", "3,1,2,0", "3,2,2,1", "3,2,2,0", "3,0,2,1")
_SMALL = 1.1e6  # unknowns up to which trying every cycle is cheap
_TIMED_OUT, _LONGEST_TRIAL = 124, 60


class Run(NamedTuple):
    mode: str
    ranks: int
    steps: int
    peak_bytes: float = math.nan


def box_rival(shape, ranks=None):
    """PFMG on a square or a cube."""
    ranks, cycles = _shortlist(len(shape), shape[0], ranks)
    return lambda: _pfmg(len(shape), shape[0], ranks, cycles)[0]


def medium_rival(case, file):
    """Tries each mode for as long as the best so far took. Returns the winner, and its trial."""
    _write_system(case, file)
    modes = ["pfmg", "pfmg-galerkin", "boomer", "boomer-strict"]
    if "active" in case.options or isinstance(case.options["coefficient"], tuple):
        modes.reverse()  # the likely winners first, so that the limit soon falls
    best = Timed(_LONGEST_TRIAL, None)
    for mode in modes:
        best = fastest([best, _in_cg(file, mode, limit=best.seconds)])
    assert best.result, f"No mode of hypre solved {case.name} in {_LONGEST_TRIAL} s."
    return lambda: _in_cg(file, best.result.mode, limit=0), best


@functools.cache
def _shortlist(ndim, side, ranks):
    """The ranks and cycles for one launch: the two best on this grid, or on a small one."""
    trial_side = min(side, int(_SMALL ** (1 / ndim)))
    cores = vm.get_threads()
    counts = [ranks] if ranks else {cores} if side**ndim > _SMALL / 4 else {1, cores}
    repeats = int(np.clip(_SMALL / trial_side**ndim, 1, 20))
    trials = [run for count in counts for run in _pfmg(ndim, trial_side, count, CYCLES * repeats)]
    best, second, *_ = (run.result for run in sorted(trials))
    return best.ranks, [best.mode, second.mode] * (1 if trial_side < side else 1 + repeats)


def _pfmg(ndim, side, ranks, cycles):
    """The runs that converged, fastest first."""
    rows = _launch(ranks, "pfmg", ndim, side, *cycles)
    return sorted(
        Timed(seconds, Run(cycle, ranks, int(steps), memory))
        for cycle, (seconds, steps, residual, memory) in zip(cycles, rows, strict=True)
        if residual <= 1.001e-8
    )


def _in_cg(file, mode, limit):
    ranks = vm.get_threads()
    for seconds, steps, residual in _launch(ranks, "hypre_media", file, mode, limit):
        if residual <= 2e-8:  # CG watches a recurrence, from which the true residual drifts
            return Timed(seconds, Run(mode, ranks, int(steps)))
    return Timed(math.inf, None)


def _launch(ranks, driver, *arguments):
    """The rows of numbers that a driver prints; none if it ran out of time."""
    command = [FOLDER / "mpiexec", "--allow-run-as-root", "--oversubscribe", "-n", ranks]
    command += ["--mca", "pml", "ob1", "--mca", "btl", "self,sm", FOLDER / driver, *arguments]
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if done.returncode == _TIMED_OUT:
        return []
    assert done.returncode == 0, done.stderr
    return np.loadtxt(done.stdout.splitlines(), ndmin=2).tolist()


def _write_system(case, file):
    """In the format that `hypre_media.c` describes."""
    problem, sizes = case.problem(), (*case.f.shape, 1)[:3]
    matrix, active = problem.matrix(), np.ravel(case.options.get("active", True))
    with open(file, "wb") as stream:
        np.array(sizes, np.int64).tofile(stream)
        (matrix.diagonal() * active).tofile(stream)
        for axis, size in enumerate(sizes):
            stride = math.prod(sizes[axis + 1 :])
            (np.pad(-matrix.diagonal(stride), (0, stride)) * (size > 1)).tofile(stream)
        problem.rhs(case.f).tofile(stream)
