"""Notay's flexible conjugate gradients, whose preconditioner need not be linear or symmetric."""

import collections
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..multigrid.null_space import NullSpace
from ..multigrid.operator import Operator, Workspace
from ..runtime import buffers
from ..runtime.vectors import Field, combine, shifted
from .state import KrylovState
from .system import Iterate, Preconditioner

_REBALANCED = 1e-3  # each time that the residual has fallen this far, so its rounding matters more
_NEAR_EXACT = 1e-3  # the share of the error that an iteration leaves


class _Direction(NamedTuple):
    p: Field
    Ap: Field
    p_dot_Ap: Any


class CG(KrylovState):
    """Each direction p is made conjugate to the last `depth`, and each move leaves a residual r
    that is orthogonal to it. A real operator is symmetric, so there the depth is one.

    On a complex symmetric operator the products conjugate, so `p_dot_Ap` lies in the quadrant of
    its values and cannot vanish. The symmetric form, COCG, would break down on a source such as
    `exp(i x)`. There the preconditioner must return a new field each time.
    """

    p_dot_r: Any
    length: Any  # of the coming move, along p

    def __init__(
        self,
        operator: Operator,
        precondition: Preconditioner,
        work: Workspace,
        rhs: Field,
        u: Field | None,
        null_space: NullSpace | None = None,
        depth: int = 1,
    ) -> None:
        super().__init__(u, operator.precision)
        self._operator, self._precondition, self._work = operator, precondition, work
        self._rhs, self._null_space = rhs, null_space
        self._directions: collections.deque[_Direction] = collections.deque(maxlen=depth)
        self._is_balanced, self._greatest = True, 0.0

    def energy_decrements(self) -> Iterator[float]:
        """Yield the error's energy that each iteration will remove, before it is taken.

        This serves estimates, which need no true residual and no convergence test.
        """
        self.replace_residual()
        while True:
            self._prepare()
            yield abs(self.length * self.p_dot_r)
            self.advance(updates=True)

    @property
    def direction(self) -> Field:
        """The direction of the coming move."""
        return self._directions[-1].p

    def advance(self, updates: bool) -> float:
        (p, Ap, _), r = self._directions[-1], self._residual
        if self.u is None:
            self.u = combine(self._work.field(self._operator, "u"), self.length, p, 0.0, p)
        else:
            combine(self.u, 1.0, self.u, self.length, p)
        if not updates:
            return math.nan
        norm = self._operator.norm(combine(r, 1.0, r, -self.length, Ap))
        self._greatest = max(self._greatest, norm)
        if norm < _REBALANCED * self._greatest:
            self._is_balanced, self._greatest = False, norm
        return norm

    def _form_residual(self, factor: float) -> float:
        self._residual = self._work.field(self._operator, "residual")
        if self.u is None:
            shifted(self._residual, self._rhs)
        else:
            self._operator.residual(self._rhs, self.u, self._residual)
        self._is_balanced, self._greatest = self.u is None, self._operator.norm(self._residual)
        return self._greatest

    def _prepare(self) -> float:
        correction, self.p_dot_r, p_dot_Ap = self._next_direction()
        self.is_moving = bool(self.p_dot_r) and _is_definite(p_dot_Ap)
        self.length = self.p_dot_r / p_dot_Ap if self.is_moving else 0.0
        return correction

    def _next_direction(self) -> tuple[float, Any, Any]:
        """Return the greatest entry of the preconditioned residual, `p_dot_r` and `p_dot_Ap`."""
        operator = self._operator
        if not self._is_balanced and self._null_space is not None:
            # Rounding leaves a net source, which CG would chase along the constants for ever.
            self._residual = self._null_space.balanced(self._residual, None)
            self._is_balanced = True
        z = self._precondition(self._residual)
        correction = operator.peak(z)
        p, Ap = self._conjugated(z, [old for old in self._directions if _is_definite(old.p_dot_Ap)])
        self._directions.append(new := _Direction(p, Ap, operator.dot(p, Ap)))
        return correction, operator.dot(p, self._residual), new.p_dot_Ap

    def _conjugated(self, z: Field, earlier: list[_Direction]) -> tuple[Field, Field]:
        operator, dot = self._operator, self._operator.dot
        if z.dtype.kind == "c":
            Az = operator.apply(z, buffers.empty(z.size, operator.precision))
            for old in earlier:
                beta = -dot(old.p, Az) / old.p_dot_Ap
                combine(z, 1.0, z, beta, old.p)
                combine(Az, 1.0, Az, beta, old.Ap)
            return z, Az
        p, Ap = (self._work.field(operator, name) for name in ("p", "Ap"))
        if earlier:  # by symmetry, the last image gives the overlap
            combine(p, 1.0, z, -dot(z, Ap) / earlier[-1].p_dot_Ap, p)
        else:
            shifted(p, z)
        return p, operator.apply(p, Ap)

    def _iterate(self) -> Iterate:
        return super()._iterate()._replace(look_ahead=self.look_ahead)


class FusedCG(CG):
    """CG whose vector work a level does inside the passes of its cycle, in single precision.

    `p_dot_Ap` follows from products that the way up already has (as in Chronopoulos and Gear's
    CG), so p itself is first formed where it is used, on the next way down.
    """

    trusted_gain = 1e-4
    beta = _p_dot_Ap = _error = 0.0  # the next p is `z + beta p`

    @abstractmethod
    def _products(self) -> list[float]:
        """Finish the cycle, which gives z. Return its greatest entry, `z . r`, `z . A z` and, if
        there is an earlier direction, `p . A z`."""

    def _next_direction(self) -> tuple[float, float, float]:
        peak, z_dot_r, z_dot_Az, p_dot_Az, *_ = *self._products(), 0.0
        # After a near-exact move, z is the rounding of its length, and conjugacy would cancel it.
        last, self._error = self._error, self.unit * math.sqrt(abs(z_dot_r))
        is_conjugated = self._p_dot_Ap > 0 and self._error > _NEAR_EXACT * last
        self.beta = -p_dot_Az / self._p_dot_Ap if is_conjugated else 0.0
        self._p_dot_Ap = z_dot_Az + self.beta * p_dot_Az
        return self._in_u(peak), z_dot_r, self._p_dot_Ap

    def _in_u(self, amount: float) -> float:
        """Convert from the units of the cycle's result to those of u."""
        return amount * self.unit / self._operator.scale


def _is_definite(p_dot_Ap: Any) -> bool:
    return abs(p_dot_Ap) > 0 if isinstance(p_dot_Ap, complex) else p_dot_Ap > 0
