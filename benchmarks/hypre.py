"""hypre in the fastest settings that we can find for each problem, on the same cores.

Its time has set-up and solve, but no launch or assembly.
"""

import functools
import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import vankamg as vm
from benchmarks.hypre_system import write_systems
from benchmarks.measuring import Timed, best_of, fastest, on_threads, race

FOLDER = Path(os.environ.get("VANKAMG_HYPRE", Path(__file__).parents[1] / ".hypre"), "bin")
INSTALLED = (FOLDER / "pfmg").exists() and (FOLDER / "hypre_media").exists()
required = pytest.mark.skipif(not INSTALLED, reason="scripts/install_hypre builds hypre")

# As relaxation, sweeps before, sweeps after, and whether to skip it on some levels. Jacobi and
# symmetric red-black (1 and 2) lost to plain red-black (3) at every size tried.
CYCLES = ("3,1,1,1", "3,1,1,0", "3,1,2,1", "3,1,2,0", "3,2,2,1", "3,2,2,0", "3,0,2,1")
_SMALL = 1.1e6  # unknowns up to which trying every cycle is cheap
_WINNERS = Path(__file__).parents[1] / ".benchmarks" / "hypre_modes.json"
_TIMED_OUT, _LONGEST_TRIAL = 124, 25

_RED_BLACK = "PFMG RAPType=1 RelaxType=2"
_TWICE = "NumPreRelax=2 NumPostRelax=2"
_BOOMER = "BoomerAMG InterpType=17 TruncFactor=0.2 AggTruncFactor=0.3 KeepTranspose=1"
_SMG = "SMG CG=0 NumPostRelax=0"
# Each wins or ties on some problem here. The first solves them all, so it limits the other trials.
MODES = {
    "BoomerAMG": f"{_BOOMER} AggNumLevels=1 StrongThreshold=0.35",
    "PFMG (2, 2)": f"{_RED_BLACK} {_TWICE}",
    "PFMG (2, 2), no skip": f"{_RED_BLACK} {_TWICE} SkipRelax=0",
    "SMG": _SMG,
    "SMG, transposed": _SMG,
    "SMG in CG": "SMG",
    "PFMG (1, 1)": _RED_BLACK,
    "Galerkin PFMG": "PFMG",
    "Galerkin PFMG, no skip": "PFMG SkipRelax=0",
    "BoomerAMG, twice aggressive": f"{_BOOMER} AggNumLevels=2 StrongThreshold=0.5",
    "BoomerAMG, not aggressive": _BOOMER,
}
# NumPy asks for huge pages, so hypre gets them too. They save it up to a quarter of its time.
_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


class Run(NamedTuple):
    mode: str
    ranks: int
    steps: int
    peak_bytes: float = math.nan


def box_rival(shape, ranks=None):
    """PFMG on a square or a cube, as an action for `race`."""
    ranks, cycles = _shortlist(len(shape), shape[0], ranks)
    return lambda: _pfmg(len(shape), shape[0], ranks, cycles)[0]


def speed_over(report, table, case):
    """Of one `vm.solve` over hypre's fastest converging mode, also reported as a row.

    It is infinite if no mode converges in time.
    """
    with tempfile.TemporaryDirectory() as folder:
        files = write_systems(case, Path(folder))
        trial = _fastest_mode(files, case.name)
        case.solve()
        if trial.result is None:
            ours = best_of(2, case.solve)
            case.check(ours.result.u)
            row = {
                "Problem": case.name,
                "ns per unknown": f"{ours.seconds * 1e9 / case.f.size:.0f}",
            }
            report.row(table, row | {"hypre's mode": f"None in {_LONGEST_TRIAL} s"})
            return math.inf
        # Twice in a row, since a virtual machine is slow to hand back memory that lay idle.
        ours, theirs = race(
            2 if trial.seconds < 5 else 1,
            ours=lambda: best_of(2, case.solve),
            hypre=lambda: best_of(2, lambda: _in_mode(files, trial.result.mode, limit=0)),
        ).values()
    theirs = fastest([trial, theirs])
    case.check(ours.result.u)
    unknowns = np.count_nonzero(case.problem().free)
    speed, nanoseconds = theirs.seconds / ours.seconds, 1e9 / unknowns
    row = {
        "Problem": case.name,
        "Unknowns": f"{unknowns:,}",
        "ns per unknown": f"{ours.seconds * nanoseconds:.0f}",
        "hypre": f"{theirs.seconds * nanoseconds:.0f}",
        "Speed over hypre": f"{speed:.2f}",
        "Steps, ours / hypre": f"{ours.result.iterations} / {theirs.result.steps}",
        "hypre's mode": theirs.result.mode,
    }
    report.row(table, row)
    return speed


def gain_from_two_ranks(case, folder):
    """In the mode that is fastest on all cores, or None if none converges."""
    files = write_systems(case, folder)
    if (two := on_threads(2, lambda: _fastest_mode(files, case.name))()).result:
        return on_threads(1, lambda: _in_mode(files, two.result.mode, 0))().seconds / two.seconds
    return None


def _fastest_mode(files, name):
    """Tries each for as long as the best so far took. Later runs try only the winner."""
    winners = json.loads(_WINNERS.read_text("utf-8")) if _WINNERS.exists() else {}
    best = Timed(_LONGEST_TRIAL, None)
    for mode in [winners[name]] if name in winners else MODES:
        if mode in MODES and _file_for(files, mode):
            best = fastest([best, _in_mode(files, mode, limit=best.seconds)])
    winners[name] = best.result and best.result.mode
    _WINNERS.write_text(json.dumps(winners, indent=0), "utf-8")
    return best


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


def _file_for(files, mode):
    """None if the mode does not apply."""
    if ("SMG" in mode and not files.suit_smg()) or (
        _RED_BLACK in MODES[mode] and files.has_diagonals
    ):
        return None
    return files.transposed if "transposed" in mode else files.as_posed


def _in_mode(files, mode, limit):
    ranks = vm.get_threads()
    rows = _launch(ranks, "hypre_media", _file_for(files, mode), limit, *MODES[mode].split())
    for seconds, steps, residual in rows:
        if residual <= 2e-8:  # CG watches a recurrence, from which the true residual drifts
            return Timed(seconds, Run(mode, ranks, int(steps)))
    return Timed(math.inf, None)


def _launch(ranks, driver, *arguments):
    """The rows of numbers that a driver prints; none if it ran out of time."""
    command = [FOLDER / "mpiexec", "--allow-run-as-root", "--oversubscribe", "-n", ranks]
    command += ["--mca", "pml", "ob1", "--mca", "btl", "self,sm", FOLDER / driver, *arguments]
    environment = {**os.environ, **_ENVIRONMENT}
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if done.returncode == _TIMED_OUT:
        return []
    assert done.returncode == 0, f"{done.stderr}\nIf {driver} is old, run scripts/install_hypre."
    return np.loadtxt(done.stdout.splitlines(), ndmin=2).tolist()
