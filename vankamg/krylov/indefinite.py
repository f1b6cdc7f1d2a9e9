"""Conjugate gradients for a symmetric saddle point, with a symmetric indefinite preconditioner.

It is the recurrence of Freund and Nachtigal's SQMR. Nothing is minimised, so the residual falls
unevenly. But it keeps only three fields, and unlike a truncated GCR it forgets no outlying
eigenvalue that it has found. MINRES would not either, but it needs a definite preconditioner, with
which it takes three times the iterations.
"""

import collections
import math
from collections.abc import Callable
from typing import Any

from ..multigrid.null_space import NullSpace
from ..multigrid.operator import Operator
from ..runtime import buffers
from ..runtime.vectors import Field, combine, shifted
from .state import KrylovState
from .system import Iterate

_MOST_AHEAD = 300  # iterations

# Writes the correction for a residual into a field, and returns the residual's norm.
Measuring = Callable[[Field, Field], float]


class IndefiniteCG(KrylovState):
    """The preconditioner must be linear and symmetric to rounding, in double precision.

    It may find little of some errors, so an iterate's error is estimated by running ahead until the
    residual has fallen by a `gain`. If the solve goes on, it takes those iterations over. `sizes`
    measures a correction.
    """

    _direction: Field

    def __init__(
        self,
        operator: Operator,
        precondition: Measuring,
        rhs: Field,
        u: Field | None,
        null_space: NullSpace,
        sizes: Callable[[Field], Any],
        gain: float,
    ) -> None:
        super().__init__(u, operator.precision)
        self._operator, self._precondition, self._null_space = operator, precondition, null_space
        self._rhs, self._residual, self._r_dot_z = rhs, buffers.empty(rhs.size), 0.0
        self._sizes, self._gain = sizes, gain
        self._moves_ahead: Field | None = None
        self._norms_ahead: collections.deque[float] = collections.deque()

    def advance(self, updates: bool) -> float:
        u = self.u = buffers.zeros(self._rhs.size) if self.u is None else self.u
        if self._moves_ahead is not None:
            combine(u, 1.0, u, 1.0, self._moves_ahead)
            self._moves_ahead = None
        return self._norms_ahead.popleft() if self._norms_ahead else self._move(u)

    def _move(self, u: Field) -> float:
        """Take one iteration, and return the residual's norm. After a breakdown that is NaN."""
        operator, p, r = self._operator, self._direction, self._residual
        Ap = operator.apply(p, buffers.empty(p.size))
        if not ((p_dot_Ap := operator.dot(p, Ap)) and self._r_dot_z):
            combine(u, 1.0, u, 1.0, p)
            return math.nan
        length = operator.dot(p, r) / p_dot_Ap
        combine(u, 1.0, u, length, p)
        combine(r, 1.0, r, -length, Ap)
        norm, r_dot_z = self._correct(z := Ap)
        combine(p, 1.0, z, r_dot_z / self._r_dot_z, p)
        self._r_dot_z = r_dot_z
        return norm

    def _sizes_ahead(self) -> Any:
        """Return the sizes of the moves to come, scaled up if they gain too little."""
        norms, enough = self._norms_ahead, self.norm / self._gain
        if self._moves_ahead is None:
            self._moves_ahead = buffers.zeros(self._rhs.size)
        while not norms or (norms[-1] > enough and len(norms) < _MOST_AHEAD):
            norms.append(self._move(self._moves_ahead))
        return self._sizes(self._moves_ahead) * max(1.0, norms[-1] / enough)

    def _form_residual(self, factor: float) -> float:
        if self.u is None:
            shifted(self._residual, self._rhs)
        else:
            self._operator.residual(self._rhs, self.u, self._residual)
        norm, r_dot_z = self._correct(z := buffers.empty(self._rhs.size))
        # The earlier directions are of use only if the recurrence has kept to the truth.
        if not abs(r_dot_z - self._r_dot_z) < 1e-3 * abs(r_dot_z):
            self._direction, self._r_dot_z = z, r_dot_z
        return norm

    def _prepare(self) -> float:
        return math.nan

    def _correct(self, z: Field) -> tuple[float, float]:
        """Precondition the residual into z, and return its norm and its product with z."""
        self._null_space.project(self._residual)
        norm = self._precondition(self._residual, z)
        self._null_space.project(z)
        return norm, self._operator.dot(self._residual, z)

    def _trusted_limit(self, target: float) -> float:
        return self.trusted_gain * self._last_true  # the convergence test asks for any others

    def _iterate(self) -> Iterate:
        return Iterate(self.u, self.norm, look_ahead=self._sizes_ahead)

    def _verified(self) -> Iterate:
        if self._norms_ahead:  # u is that of a later iteration already
            return self._iterate()._replace(verify=self._verified)
        return super()._verified()
