"""Fluxes that are right even where u has too few digits for them.

The tolerance is relative to the greatest u, which an offset may fill, and a good conductor turns a
tiny error in u into a large one in the flux. But no surface's flow is off by more than the
1-norm of the residual, since every unit of residual leaves by some path. So before a flux is
first given out, the potential is refined until that norm is small beside the flow itself. It is
held as two arrays, of which the second has the digits that the first cannot.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.sources import Sources, rounded
from ..equations.poisson.thin import ThinParts
from ..mesh.grid import BELOW, layer, quotient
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

    def solve(self, sources: Sources, rtol: float) -> np.ndarray:
        """Return the solution, or the best iterate."""


class PrecisePotential:
    """A potential is the sum of u and perhaps a far smaller correction, under some sources."""

    def __init__(self, equations: PoissonEquations, sources: Sources, u: np.ndarray) -> None:
        self._equations, self._sources, self._u = equations, sources, rounded(u, np.float64)
        self._low: np.ndarray | None = None

    def flux(self, axis: int) -> np.ndarray:
        """Return the flux on the faces across an axis."""
        flux = self._equations.flux
        return self._of_both(lambda sources, u: flux(sources.boundaries, u, axis, sources.jumps))

    def span_flows(self, thin: ThinParts) -> np.ndarray:
        """Return the flows to the thin parts of a fixed body."""
        return self._of_both(lambda sources, u: thin.flows(sources.boundaries, u, sources.jumps))

    def refine(self, corrector: Corrector, tolerance: float) -> float:
        """Correct the potential until its flows balance, and return their error's bound.

        The bound and the tolerance are shares of the flow through the problem. Real and imaginary
        parts are each judged beside their own flow.
        """
        aim, last = tolerance * (_OF_COMPLEX if self._sources.is_complex else 1), math.inf
        for count in itertools.count():
            residual, flow = self._imbalance()
            error = self._by_part(residual := corrector.balanced(residual))
            unmet = error[error > aim * flow].sum()
            if count == _MOST_CORRECTIONS or not 0 < unmet < last / 2:
                break
            rtol = _MARGIN * aim * flow[error > aim * flow].min() / error.sum()
            sources = self._sources_of(quotient(residual, self._equations.volumes))
            change, last = corrector.solve(sources, min(max(rtol, 1e-8), _MARGIN)), unmet
            share = quotient(self._peak(change), self._peak(self._u), otherwise=1.0)
            self._low = change if self._low is None else self._low + change
            if share <= _LAST_DIGITS:
                return 0.0  # nothing flows, or nothing that a number could show
            if share > _FIRST_DIGITS:  # move what fits into u (Dekker's two-sum)
                high = self._u + self._low
                self._u, self._low = high, self._low - (high - self._u)
        flow = np.maximum(flow, _LEAST_PART * flow.sum())
        return float(error.sum() and quotient(error, flow, math.inf).max())

    def _imbalance(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the residual, from the flows, and the mean flow across a plane of the grid."""
        equations, grid = self._equations, self._equations.grid
        shift, flow = equations.diagonal_terms(grid.all_planes), np.zeros(2)
        free: Any = True if equations.free is None else equations.free
        residual = np.where(free, self._sources.f, 0) * equations.volumes - shift * self._u
        if self._low is not None:
            residual -= shift * self._low
        for axis, size in enumerate(grid.shape):
            flows = self.flux(axis) * equations.areas(axis)
            residual -= np.diff(flows, axis=axis)
            flow = np.maximum(flow, self._by_part(flows[layer(axis, BELOW)] * free) / size)
        if thin := equations.thin:
            residual += (given_off := thin.sources(self.span_flows(thin)))
            flow = np.maximum(flow, self._by_part(given_off) / 2)
        return residual * free, flow

    def _of_both(self, linear: Callable[[Sources, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return a linear function of the sources and the potential, as the sum over its arrays."""
        values = self._sources.linearly(linear, self._u)
        if self._low is not None:
            values += self._sources_of(np.zeros(())).linearly(linear, self._low)
        return values

    def _sources_of(self, f: np.ndarray) -> Sources:
        return Sources(f, {}, 0.0, is_complex=self._sources.is_complex)

    def _by_part(self, values: np.ndarray) -> np.ndarray:
        """Return the 1-norms of the real and of the imaginary part."""
        imaginary = np.abs(values.imag).sum() if np.iscomplexobj(values) else 0.0
        return self._equations.grid.comm.total(np.array([np.abs(values.real).sum(), imaginary]))

    def _peak(self, values: np.ndarray) -> float:
        return self._equations.grid.comm.largest(float(np.abs(values).max(initial=0.0)))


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
