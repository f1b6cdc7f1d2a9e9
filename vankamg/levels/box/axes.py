"""One axis of a box level: its ghost rule, its 1D operator, and how it coarsens."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...mesh.grid import HIGH, LOW, Axis, Boundary
from ...stencil import ConstantStencil

# The columns of P where an axis halves exactly.
_INTERPOLATION = {"vertex": np.array([1, 2, 1]) / 2, "cell": np.array([1, 3, 3, 1]) / 4}

# An axis waits while its coupling is below this share of the strongest.
STRONG = 0.49
# A Robin wall that conducts less than this share of a link would be lost in a ghost's rounding.
_WEAK_BOUNDARY = 1e-4


@dataclass(frozen=True)
class BoxAxis(Axis):
    """A level's operator is the sum of each axis's stiffness times the others' masses."""

    k: float = 1.0
    stiffness: tuple[float, ...] = (-1.0, 2.0, -1.0)  # in units of the coupling
    mass: tuple[float, ...] = (1.0,)

    @property
    def coupling(self) -> float:
        return self.k / self.spacing**2

    @property
    def transfer_kind(self) -> str:
        between_points = self.boundaries[LOW].gap == self.boundaries[HIGH].gap == 1
        return "cell" if between_points and not self.periodic else "vertex"

    def ghost_sign(self, side: int) -> float:
        """A ghost is its mirror image times this: -1 for Dirichlet, 1 for Neumann."""
        boundary = self.boundaries[side]
        if self.boundary_diagonal(side):
            return 1.0
        if boundary.gap == 1:
            return 1 - self.boundary_law(side, self.k)[0] * self.spacing / self.k
        return -1.0 if boundary.gap else 1.0

    def boundary_diagonal(self, side: int) -> float:
        """What a Robin wall adds to the diagonal, where no reflection can stand for it."""
        boundary = self.boundaries[side]
        if not boundary.alpha or (
            boundary.gap and boundary.alpha * self.spacing > _WEAK_BOUNDARY * self.k
        ):
            return 0.0
        return self.boundary_law(side, self.k)[0] / self.boundary_width(side)

    def reflect(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For any indices, the real points that they mirror, and the signs."""
        signs, last = np.ones(indices.shape), self.size - 1
        if self.periodic or not self.half_steps:
            return indices % self.size, signs
        while True:
            below, above = indices < 0, indices > last
            if not (below | above).any():
                return indices, signs
            signs = signs * np.where(below, self.ghost_sign(LOW), 1.0)
            signs = signs * np.where(above, self.ghost_sign(HIGH), 1.0)
            images = np.where(below, -self.boundaries[LOW].gap - indices, indices)
            images = np.where(above, 2 * last + self.boundaries[HIGH].gap - indices, images)
            on_boundary = (below | above) & (images == indices)
            # A point on a Dirichlet wall is zero times its neighbour, which is always at hand.
            indices = np.where(on_boundary, np.clip(indices, 0, last), images)
            signs = np.where(on_boundary, 0.0, signs)

    def entries(self, weights: Sequence[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows, columns and values of a 1D stencil under the ghost rule. Repeats add up."""
        points = np.arange(self.size)[:, None]
        columns, signs = self.reflect(points + np.arange(len(weights)) - len(weights) // 2)
        rows = np.broadcast_to(points, columns.shape)
        return rows.ravel(), columns.ravel(), (signs * weights).ravel()

    @functools.cached_property
    def stencils(self) -> tuple[np.ndarray, np.ndarray]:
        """Stiffness and mass. On a single point they are numbers, with the walls folded in."""
        if self.size > 1:
            return self.coupling * np.array(self.stiffness), np.array(self.mass)
        reflects = self.ghost_sign(LOW) < 1 or self.ghost_sign(HIGH) < 1
        stiffness = (
            self.coupling * self.entries(self.stiffness)[2].sum() * (reflects and self.is_held)
        )
        stiffness += self.boundary_diagonal(LOW) + self.boundary_diagonal(HIGH)
        return np.array([stiffness]), np.array([self.entries(self.mass)[2].sum()])

    @property
    def boundary_diagonals(self) -> tuple[float, float]:
        """The part of the stiffness that `stencils` leaves out."""
        return (
            (self.boundary_diagonal(LOW), self.boundary_diagonal(HIGH))
            if self.size > 1
            else (0.0, 0.0)
        )

    @property
    def is_held(self) -> bool:
        return self.boundaries[LOW].holds or self.boundaries[HIGH].holds

    @property
    def least_eigenvalue(self) -> float:
        """Roughly: the resistance of the axis in series with that of its walls."""
        if self.size == 1:
            return float(self.stencils[0][0])
        held = [boundary.alpha or math.inf for boundary in self.boundaries if boundary.holds]
        if not held:
            return 0.0
        return 1 / ((2 * self.length / len(held) / math.pi) ** 2 / self.k + self.length / sum(held))

    def halved(self, galerkin: bool) -> BoxAxis:
        """About half as many evenly spaced points between the same walls."""
        # Half a spacing off, a Robin wall is a reflection again, however strong it is.
        low, high = (
            replace(boundary, gap=1) if boundary.alpha else boundary for boundary in self.boundaries
        )
        if self._halved_size(low, high) >= self.size:
            low, high = replace(low, gap=1), replace(high, gap=1)
        coarse = replace(
            self, size=self._halved_size(low, high), spacing=1.0, boundaries=(low, high)
        )
        coarse = replace(coarse, spacing=self.length / coarse.length)
        if not galerkin:
            return coarse
        column = _INTERPOLATION[self.transfer_kind]
        stiffness = tuple(4 * weight for weight in _coarse_stencil(self.stiffness, column))
        return replace(coarse, stiffness=stiffness, mass=_coarse_stencil(self.mass, column))

    def _halved_size(self, low: Boundary, high: Boundary) -> int:
        return max(1, -(-(self.half_steps + 4 - 2 * low.gap - 2 * high.gap) // 4))


def _coarse_stencil(weights: Sequence[float], column: np.ndarray) -> tuple[float, ...]:
    """R A P in 1D, with R = P^T / 2."""
    product = np.convolve(np.convolve(column, weights), column) / 2
    return tuple(product[len(product) // 2 % 2 :: 2].tolist())


def axes_to_coarsen(axes: Sequence[BoxAxis], weak_too: bool) -> tuple[bool, ...]:
    """Point smoothers leave the error smooth only along the strongly coupled axes."""
    strongest = max((axis.coupling for axis in axes if axis.size > 1), default=0.0)
    least = 0.0 if weak_too else STRONG * strongest
    return tuple(axis.size > 1 and axis.coupling >= least for axis in axes)


def row_sum(axes: Sequence[BoxAxis], shift: float) -> float:
    """Of `operator_stencil`, free of rounding."""
    masses = [float(axis.stencils[1].sum()) for axis in axes]
    boundaries = (axis.stencils[0][0] / axis.stencils[1][0] for axis in axes if axis.size == 1)
    return math.prod(masses) * (shift + sum(boundaries))


def is_singular(axes: Sequence[BoxAxis], shift: float) -> bool:
    return not shift and not any(axis.is_held for axis in axes)


def operator_stencil(axes: Sequence[BoxAxis], shift: float) -> ConstantStencil:
    stiffnesses, masses = zip(*(axis.stencils for axis in axes), strict=True)
    terms = [ConstantStencil.product(masses).scaled(shift)]
    for index, stiffness in enumerate(stiffnesses):
        terms.append(ConstantStencil.product([*masses[:index], stiffness, *masses[index + 1 :]]))
    radius = np.max([term.radius for term in terms], axis=0).tolist()
    return ConstantStencil(np.sum([term.padded(radius) for term in terms], axis=0))
