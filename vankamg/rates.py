"""Measured against predicted convergence factors, and the smoothers ranked by speed."""

import itertools
import math
import time
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .equations.matrix.problem import GridMatrix
from .equations.poisson.problem import Poisson
from .equations.stokes.problem import Stokes
from .equations.stored_stencil import StoredStencil
from .inputs import checks
from .lfa.model_problems import MODEL_PROBLEMS
from .smoothers import BraessSarazin, Jacobi, Line, Mass, Optimal, RedBlack, Smoother, Vanka
from .solver.multigrid import Multigrid

__all__ = ["SMOOTHERS", "Case", "Rate", "Speed", "cases", "compare", "rank", "verdict"]

SMOOTHERS: dict[str, Smoother] = {
    "jacobi": Jacobi(),
    "element": Vanka("element"),
    "vertex": Vanka("vertex"),
    "mass": Mass(),
    "optimal": Optimal(),
    "red-black": RedBlack(),
}
# Lines run only where they are named: "line", "line-1", "line-jacobi", "line-jacobi-1" and so on.
NAMED: dict[str, Smoother] = SMOOTHERS | {
    name + suffix: Line(axis, order)
    for name, order in (("line", "zebra"), ("line-jacobi", "jacobi"))
    for axis, suffix in ((None, ""), (0, "-0"), (1, "-1"), (2, "-2"))
}
# For Stokes flow. They too run only where they are named, and only as two-grid methods.
COUPLED: dict[str, Smoother] = {
    f"stokes-{name}": BraessSarazin(inner)
    for name, inner in SMOOTHERS.items()
    if not isinstance(inner, RedBlack)
} | {"stokes-cell": Vanka("cell")}
# On other stencils than the Laplacian, in 2D and 3D. They too run only where they are named.
ON_STENCILS: dict[str, Smoother] = {
    f"{stencil}-{name}": SMOOTHERS[name]
    for stencil, name in itertools.product(MODEL_PROBLEMS, ("jacobi", "element", "vertex"))
}
_OF_THE_PAPER = ("element", "vertex", "mass")

# Intervals per axis, and the levels of a V or W cycle, by dimension.
_INTERVALS = {1: 512, 2: 128, 3: 32}
_LEVELS = {1: 5, 2: 4, 3: 3}
_BOUNDARIES = ("periodic", "dirichlet")
_CELLS = {2: 48, 3: 16}  # of a flow, whose coarse level is factored
# Points per axis for the timings: enough in 2D and 3D that the fields leave the caches.
_TIMED = {1: 65535, 2: 1023, 3: 127}
_TIMED_QUICKLY = {1: 16383, 2: 255, 3: 31}
_TIMED_SWEEPS = ((1, 0), (1, 1), (2, 1), (2, 2), (0, 2), (0, 3), (0, 4))
# Taking turns spreads a busy spell of the machine over all the smoothers.
_ROUNDS = 3
# Repeats that differ by more than this share would reorder smoothers of the same shape.
_MOST_NOISE = 0.25


class Case(NamedTuple):
    """A method to check: a `smoother`'s name, `ndim`, the `sweeps` in all, a `cycle` and a `bc`.

    `cycle` is "two-grid", "V", "W" or "tuned". The last is the cycle that a smoother gets when it
    is named alone, and its `sweeps` is 0.
    """

    smoother: str
    ndim: int
    sweeps: int
    cycle: str
    bc: str


@dataclass(frozen=True)
class Rate:
    """A `Case` with its two factors. It `agrees` if they differ by `tolerance` at most."""

    smoother: str
    ndim: int
    sweeps: int
    cycle: str
    bc: str
    predicted: float
    measured: float
    tolerance: float
    agrees: bool


@dataclass(frozen=True)
class Speed:
    """The timing of a smoother's fastest V cycle, which has `pre` and `post` sweeps.

    `ns_per_digit` is the time per unknown and per tenfold fall of the residual, over `cycles`
    iterations. `noise` is the share by which the slowest round took longer than the fastest.
    """

    smoother: str
    ndim: int
    unknowns: int
    pre: int
    post: int
    cycles: int
    ns_per_digit: float
    tuned: bool = False
    noise: float = 0.0


def cases(
    quick: bool = False, *, tuned: bool = False, names: Iterable[str] = SMOOTHERS
) -> list[Case]:
    """Return every case or, if `quick`, one of each cycle for each smoother and dimension.

    They are textbook methods, or else the `tuned` cycles. `names` are keys of `SMOOTHERS`, or
    "line" and "line-jacobi", alone or with an axis, as in "line-1". For Stokes flow they may be
    "stokes-cell", or Braess-Sarazin round an additive smoother, as in "stokes-element". For
    another stencil, "jacobi", "element" or "vertex" follows "bilinear", "mehrstellen",
    "anisotropic" or "rotated", as in "bilinear-element".
    """
    cycles = ("tuned",) if tuned else ("two-grid", "V", "W")
    counts, bcs = (0,) if tuned else (1, 2, 3, 4), _BOUNDARIES
    names = list(names)
    pairs = [(name, ndim) for ndim in (1, 2, 3) for name in _fitting(names, ndim)]
    others = [] if tuned else _flow_cases([name for name in names if name in COUPLED], quick)
    others += (
        [] if tuned else _stencil_cases([name for name in names if name in ON_STENCILS], quick)
    )
    if not quick:
        every = itertools.product(pairs, counts, cycles, bcs)
        return [Case(*pair, count, cycle, bc) for pair, count, cycle, bc in every] + others
    numbered = [(list(NAMED).index(name), name, ndim) for name, ndim in pairs]
    return [
        Case(name, ndim, counts[(ndim + i + j) % len(counts)], cycle, bcs[(i // 2 + j) % 2])
        for (i, name, ndim), (j, cycle) in itertools.product(numbered, enumerate(cycles))
    ] + others


def _flow_cases(names: Sequence[str], quick: bool) -> list[Case]:
    every = itertools.product(_CELLS, enumerate(names), (1, 2, 3), ("periodic", "noslip"))
    return [
        Case(name, ndim, count, "two-grid", bc)
        for ndim, (number, name), count, bc in every
        if not quick or count == 1 + (number + ndim) % 3
    ]


def _stencil_cases(names: Sequence[str], quick: bool) -> list[Case]:
    every = itertools.product((2, 3), enumerate(names), (1, 2, 4), ("two-grid", "W"))
    return [
        Case(name, ndim, count, cycle, bc)
        for (ndim, (number, name), count, cycle), bc in itertools.product(every, _BOUNDARIES)
        if not quick or (count, cycle, bc) == (2, "two-grid", _BOUNDARIES[(number + ndim) % 2])
    ]


def split_sweeps(count: int) -> tuple[int, int]:
    """Return (pre, post) for this many sweeps in all."""
    return count - count // 2, count // 2


def compare(case: Case) -> Rate:
    """Build the solver of one `case`, and return its predicted and measured factors."""
    periodic, sweeps = case.bc == "periodic", split_sweeps(case.sweeps)
    problem: Poisson | Stokes | GridMatrix
    coarsening = "auto"
    if case.smoother in COUPLED:
        if case.cycle != "two-grid" or case.ndim not in _CELLS:
            raise ValueError(f"{case} is of Stokes flow; give it 'two-grid' cycles, in 2D or 3D.")
        problem = Stokes((_CELLS[case.ndim],) * case.ndim, bc=case.bc)
        tolerance = 0.02 if periodic else 0.12
    elif case.smoother in ON_STENCILS:
        stencil = MODEL_PROBLEMS[case.smoother.partition("-")[0]](case.ndim)
        shape = (_INTERVALS[case.ndim] - (not periodic),) * case.ndim
        A = StoredStencil.of_constant(stencil, shape, [periodic] * case.ndim).matrix()
        problem, tolerance, coarsening = GridMatrix(A, shape), 0.02, "full"
    else:
        problem = Poisson((_INTERVALS[case.ndim] - (not periodic),) * case.ndim, bc=case.bc)
        tolerance = {"two-grid": 0.005 if periodic else 0.02, "tuned": 0.01}.get(case.cycle, 0.03)
    smoother = (NAMED | COUPLED | ON_STENCILS)[case.smoother]
    if case.cycle == "tuned":
        solver = Multigrid(problem, smoother)
        case = case._replace(sweeps=sum(solver.options["sweeps"]))
    else:
        cycle, levels = ("V", 2) if case.cycle == "two-grid" else (case.cycle, _LEVELS[case.ndim])
        solver = Multigrid(
            problem, smoother, cycle, sweeps, levels, accel=None, coarsening=coarsening
        )
    predicted, measured = solver.predicted_factor(), solver.measured_factor()
    return Rate(*case, predicted, measured, tolerance, abs(predicted - measured) <= tolerance)


def rank(ndim: int, quick: bool = False, names: Iterable[str] = SMOOTHERS) -> list[Speed]:
    """Time solves to 1e-8 in `ndim` dimensions, and return the smoothers' speeds, fastest first.

    Each of `names`, as in `cases`, runs in its tuned cycle and in several textbook ones, and the
    fastest counts. The "default" cycle runs too. `quick` takes a smaller grid and fewer cycles.
    """
    problem = Poisson(((_TIMED_QUICKLY if quick else _TIMED)[ndim],) * ndim)
    f = np.random.default_rng(0).standard_normal(problem.shape)
    tried = ((1, 1), (2, 2)) if quick else _TIMED_SWEEPS
    names = _fitting(list(names), ndim)
    cycles: list[tuple[str, dict[str, Any], bool]] = [("default", {"accel": None}, True)]
    cycles += [(name, {"smoother": NAMED[name]}, True) for name in names]
    cycles += [
        (name, {"smoother": NAMED[name], "cycle": "V", "sweeps": sweeps, "accel": None}, False)
        for name, sweeps in itertools.product(names, tried)
    ]
    # Rounds are grouped by method, so that one cycle under two names gets one time.
    rounds: dict[Hashable, list[Speed]] = {}
    for _, (name, options, tuned) in itertools.product(range(_ROUNDS), cycles):
        solver = Multigrid(problem, **options)
        rounds.setdefault(tuple(solver.options.items()), []).append(_speed(name, solver, f, tuned))
    fastest: dict[str, Speed] = {}
    for speeds in sorted(rounds.values(), key=lambda speeds: min(map(_cost, speeds))):
        best, *_, worst = sorted(map(_cost, speeds))
        for speed in speeds:
            pooled = replace(speed, ns_per_digit=best, noise=worst / best - 1)
            fastest.setdefault(speed.smoother, pooled)
    return list(fastest.values())


def verdict(speeds: Sequence[Speed]) -> str:
    """Say how the paper's smoothers fare in the `speeds` from `rank`, unless they are too noisy."""
    fastest, noisiest = min(speeds, key=_cost), max(speeds, key=lambda speed: speed.noise)
    if noisiest.noise > _MOST_NOISE:
        return (
            f"In {fastest.ndim}D the timings are too noisy to rank: one round of "
            f"{noisiest.smoother} took {1 + noisiest.noise:.2f} times as long as another. Run it "
            "again when the machine is idle."
        )
    sentence = f"In {fastest.ndim}D, {fastest.smoother} is fastest."
    slowest_round = _cost(fastest) * (1 + fastest.noise)
    if close := [s.smoother for s in speeds if s is not fastest and _cost(s) < slowest_round]:
        sentence += f" Its lead over {', '.join(close)} is within the noise."
    papers = [speed for speed in speeds if speed.smoother in _OF_THE_PAPER]
    if not papers or fastest in papers:
        return sentence
    best = min(papers, key=_cost)
    ahead = ", ".join(speed.smoother for speed in speeds if _cost(speed) < _cost(best))
    return (
        f"{sentence} The paper's smoothers lose to {ahead}: the best of them, {best.smoother}, "
        f"takes {_cost(best) / _cost(fastest):.2f} times as long as {fastest.smoother}."
    )


def _fitting(names: Sequence[str], ndim: int) -> list[str]:
    """Return the names of scalar smoothers, without lines along an axis that the grid lacks."""
    for name in names:
        checks.choice(name, "smoother", (*NAMED, *COUPLED, *ON_STENCILS))
    scalar = (name for name in names if name in NAMED)
    return [name for name in scalar if (getattr(NAMED[name], "axis", None) or 0) < ndim]


def _speed(name: str, solver: Multigrid, f: np.ndarray, tuned: bool) -> Speed:
    seconds = []
    for _ in range(2):  # the first run also compiles and allocates
        start = time.perf_counter()
        solution = solver.solve(f, rtol=1e-8, maxiter=200)
        seconds.append(time.perf_counter() - start)
    # Digits beyond those asked for count, or the last cycle's overshoot would decide the order.
    digits = math.log10(solution.residuals[0] / solution.residuals[-1])
    pre, post = solver.options["sweeps"]
    cost = 1e9 * min(seconds) / (digits * f.size)
    return Speed(name, f.ndim, f.size, pre, post, solution.iterations, cost, tuned)


def _cost(speed: Speed) -> float:
    return speed.ns_per_digit
