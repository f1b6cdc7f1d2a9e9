"""Fluxes that are right even where u has too few digits for them.

The tolerance is relative to the greatest u, which an offset may fill, and a good conductor turns a
tiny error in u into a large one in the flux. But no surface's flow is off by more than the
1-norm of the residual, since every unit of residual leaves by some path. So before a flux is
first given out, the potential is refined until that norm is small beside the flow itself. It is
held as two arrays, of which the second has the digits that the first cannot.
"""

import functools
import itertools
import math
from typing import Protocol

import numpy as np

from ..equations.poisson.balance import Term, balance_of, norms_by_part
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.sources import Sources, rounded
from ..mesh.grid import quotient
from ..runtime import buffers

TOLERANCE = 1e-4  # of the flow through the problem
_OF_COMPLEX = 1e-7  # times that, so that a part which is a millionth of the other has its digits
_LEAST_PART = 1e-6  # of the whole flow: a smaller part may be zero, so it is judged beside this
_MARGIN = 1e-2  # a correction aims this far below the tolerance
_FIRST_DIGITS, _LAST_DIGITS = 1e-13, 1e-28  # of u: where the second array's digits lie
_MOST_CORRECTIONS = 8


class Corrector(Protocol):
    """A corrector solves the same equations for other sources, with no data on any boundary."""

    def balanced(self, rows: np.ndarray) -> np.ndarray:
        """Return a right-hand side less its mean in each singular region."""

    def solve(self, sources: Sources, rtol: float) -> Term:
        """Return the sources with the floating bodies' values, and the best iterate."""


class PrecisePotential:
    """A potential is the sum of u and perhaps a far smaller correction, under some sources."""

    def __init__(self, equations: PoissonEquations, sources: Sources, u: np.ndarray) -> None:
        self._equations, self._sources = equations, sources
        self.terms: list[Term] = [(sources, in_double(equations, sources, u))]

    @functools.cached_property
    def outflows(self) -> np.ndarray:
        """The flow out of each body, by its number."""
        return balance_of(self._equations, self.terms).outflows * self._equations.grid.volume_unit

    def refine(self, corrector: Corrector, tolerance: float) -> float:
        """Correct the potential until its flows balance, and return their error's bound.

        The bound and the tolerance are shares of the flow through the problem. Real and imaginary
        parts are each judged beside their own flow.
        """
        equations = self._equations
        aim, last = tolerance * (_OF_COMPLEX if self._sources.is_complex else 1), math.inf
        for count in itertools.count():
            residual, outflows, flow = balance_of(equations, self.terms)
            residual, totals = corrector.balanced(residual), np.zeros_like(outflows)
            if floating := equations.medium.owners.floating:
                totals[floating] = (self._sources.totals - outflows)[floating]
            error = norms_by_part(equations, residual) + np.abs([totals.real, totals.imag]).sum(1)
            unmet = error[error > aim * flow].sum()
            if count == _MOST_CORRECTIONS or not 0 < unmet < last / 2:
                break
            rtol = _MARGIN * aim * flow[error > aim * flow].min() / error.sum()
            f, is_complex = quotient(residual, equations.volumes), self._sources.is_complex
            sources = Sources(f, {}, 0.0, is_complex=is_complex, totals=totals)
            last, change = unmet, corrector.solve(sources, min(max(rtol, 1e-8), _MARGIN))
            if self._add(*change) <= _LAST_DIGITS:
                return 0.0  # nothing flows, or nothing that a number could show
        flow = np.maximum(flow, _LEAST_PART * flow.sum())
        return float(error.sum() and quotient(error, flow, math.inf).max())

    def _add(self, sources: Sources, change: np.ndarray) -> float:
        """Add a correction, and return its size beside u."""
        (_, u), *earlier = self.terms
        share, jumps = quotient(self._peak(change), self._peak(u), otherwise=1.0), sources.jumps
        for before, low in earlier:
            change, jumps = change + low, tuple(map(np.add, jumps, before.jumps))
        if share > _FIRST_DIGITS:  # move what fits into u (Dekker's two-sum)
            high = u + change
            u, change = high, change - (high - u)
        small = Sources(np.zeros(()), {}, 0.0, jumps, is_complex=sources.is_complex)
        self.terms = [(self._sources, u), (small, change)]
        return float(share)

    def _peak(self, values: np.ndarray) -> float:
        return self._equations.grid.comm.largest(float(np.abs(values).max(initial=0.0)))


def in_double(equations: PoissonEquations, sources: Sources, u: np.ndarray) -> np.ndarray:
    """Return u in double precision, with all the digits of its fixed values. It may be u itself."""
    if (wide := rounded(u, np.float64)) is not u and equations.medium.fixed is not None:
        np.copyto(wide, sources.fixed_values, where=equations.medium.fixed)
    return wide


def own_copy(equations: PoissonEquations, f: np.ndarray) -> np.ndarray:
    """Return a copy of f for a solution to keep, which takes no room if f is one number."""
    if not any(f.strides) or not (f.flat[:1].any() or f.any()):
        return np.array(f.flat[0] if f.size else 0.0)
    copy = buffers.empty(f.shape, f.dtype.type)
    equations.grid.each_block(lambda planes: np.copyto(copy[planes], f[planes]))
    return copy


def is_surely_right(
    equations: PoissonEquations, sources: Sources, residual_ratio: float, tolerance: float
) -> bool:
    """Return whether the fluxes need no check, given the residual's 2-norm over that of b.

    If f alone drives the flow and no shift takes any up, that flow is at least half of `|b|`.
    """
    medium, grid = equations.medium, equations.grid
    is_driven = bool(grid.comm.largest(bool(sources.boundaries))) or medium.fixed is not None
    has_shift = not isinstance(medium.shift, float) or medium.shift
    if is_driven or has_shift or sources.is_complex or sources.precision is np.float32:
        return False
    return 2 * residual_ratio * math.sqrt(grid.size) <= tolerance
