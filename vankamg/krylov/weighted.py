"""The convergence test for equations that the caller has with other scales on their rows."""

import math

import numpy as np

from ..runtime.vectors import Field, dot, elementwise
from .error import Estimator, rounding_residual
from .stopping import ConvergenceTest, Tolerance
from .system import Iterate


class WeightedTest(ConvergenceTest):
    """It judges a residual by its norm after each row has been multiplied by a weight.

    The `weights` are an array, as `unpack_rhs` gives a residual, or None. The right-hand side's
    norm counts as at most `ceiling`. A recurrence has no weighted norm, so its plain one is
    scaled by the ratio that the last true residual had.
    """

    def __init__(
        self,
        weights: np.ndarray | None,
        ceiling: float,
        estimator: Estimator,
        tolerance: Tolerance,
        unit: float,
    ) -> None:
        super().__init__(estimator, tolerance, unit)
        self._weights, self._ceiling, self._ratio = weights, ceiling / unit, 1.0

    def begin(self, size: float, guess: Field | None, earlier: list[float]) -> None:
        if self._weights is not None and size:
            self._ratio = self._norm(self.estimator.rhs) / size
        super().begin(min(self._ratio * size, self._ceiling), guess, earlier)

    def get_target(self) -> float:
        return self.target / self._ratio

    def is_due(self, iterate: Iterate) -> bool:
        return super().is_due(self._weighted(iterate))

    def judge(self, iterate: Iterate) -> str | None:
        return super().judge(self._weighted(iterate))

    def amend(self, iterate: Iterate) -> None:
        super().amend(self._weighted(iterate))

    def _weighted(self, iterate: Iterate) -> Iterate:
        is_known = iterate.is_verified and 0 < iterate.norm < math.inf
        if is_known and iterate.u is not None and self._weights is not None:
            norm = self._norm(self._system.residual(self.estimator.rhs, iterate.u))
            self._ratio = norm / iterate.norm or self._ratio
        return iterate._replace(norm=self._ratio * iterate.norm)

    def _floor_under(self, u: Field) -> float:
        if self._weights is None:
            return super()._floor_under(u)
        return self._norm(rounding_residual(self._system, u, seed=self.iterations))

    def _norm(self, residual: Field) -> float:
        assert self._weights is not None
        rows = self._system.unpack_rhs(residual).reshape(-1)
        weighted = elementwise(np.multiply, rows, self._weights.reshape(-1)).view(np.float64)
        return math.sqrt(dot(weighted, weighted))
