"""Equations that are any symmetric stencil, and the two-point operator that preconditions them."""

import cmath
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ..poisson.complex_values import widest_pair
from ..poisson.discretisation import Discretisation
from ..poisson.equations import PoissonEquations
from ..stored_stencil import StoredStencil
from . import errors
from .network import Network
from .posing import discretised, on_any_faces, plain_layout

Array = np.ndarray

_LEAST_LUMPED = 0.01  # of the magnitudes of the weights that cross a face, if those cancel


class StencilEquations(PoissonEquations):
    """A stencil that is wide or complex, or that has weights or row sums below zero.

    `row_of` gives the caller's number for a cell. A complex stencil has been turned so that its
    real part stands for the whole.
    """

    stencil: StoredStencil

    def __init__(
        self, stencil: StoredStencil, free: Array | None, row_of: Callable[[int], int]
    ) -> None:
        layout = plain_layout(stencil.shape, stencil.periodic)
        super().__init__(layout.grid, replace(layout.medium, active=free))
        self.stencil, self._row_of, self.dtype = stencil, row_of, stencil.fields.dtype.type
        self.is_surely_definite = is_complex = self.dtype is not np.float64
        self.kind = f"a {'complex ' * is_complex}stencil of {2 * len(stencil.offsets) + 1} points"
        # How far negative weights cancel is unknown, so the worst that converges is assumed.
        self.least_share, self.slowness = 1e-4, 10

    @functools.cached_property
    def real_part(self) -> "StencilEquations":
        if self.dtype is np.float64:
            return self
        stencil = replace(self.stencil, fields=self.stencil.fields.real.copy(), backward=None)
        return StencilEquations(stencil, self.free, self._row_of)

    @functools.cached_property
    def preconditioning(self) -> Discretisation:  # type: ignore[override]
        """The operator whose faces have the weights that cross them, with nothing negative."""
        if self.real_part is not self:
            return self.real_part.preconditioning
        stencil, faces = self.stencil, []
        for axis in range(self.grid.ndim):
            net, whole = stencil.sums(
                [stencil.crossing(axis), stencil.crossing(axis, below_zero=-1)]
            )
            faces.append(np.maximum(net, _LEAST_LUMPED * whole))
        network = Network(faces, np.maximum(stencil.diagonal_term, 0.0), stencil.periodic)
        if self.free is None or not stencil.is_wide:
            return discretised(network, self.free)
        # An edge that passes a cell which is not free anchors its end, so no region comes loose.
        return on_any_faces(network, fixed=~self.free)

    def refuse_as_indefinite(self, cell: int) -> NoReturn:
        raise errors.indefinite(self._row_of(cell))

    def matrix(self) -> Any:
        return self.stencil.matrix(self.free)

    def _outflow_everywhere(self, u: Array) -> Array:
        return self.stencil.outflow(u)


def middle_phase(stencil: StoredStencil, epsilon: float) -> complex:
    """Return the phase, as a unit number, midway between those of a complex stencil's energies.

    The diagonals have those of rough fields, and the row sums those of smooth ones. A sum counts as
    at most a right angle from its diagonal, and not at all if it is rounding.
    """
    sums, diagonals = stencil.diagonal_term, stencil.diagonal
    ratios = np.divide(sums, diagonals, out=np.zeros_like(sums), where=diagonals != 0)
    np.maximum(ratios.real, 0.0, out=ratios.real)
    energies = np.stack([diagonals, np.where(abs(ratios) > 16 * epsilon, ratios * diagonals, 0)])
    *pair, angle = widest_pair(energies)
    ends = [cmath.rect(1.0, cmath.phase(each)) for each in energies.take(pair)]
    return cmath.rect(1.0, cmath.phase(sum(ends) if angle < 0.9 * math.pi else diagonals.sum()))
