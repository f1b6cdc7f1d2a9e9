"""One axis of a box level, with its ghost rule, its 1D operator and its coarsening."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...mesh.grid import HIGH, LOW, Axis, Boundary
from ...stencil import ConstantStencil
from ...stream.bands import Entries

# The columns of P where an axis halves exactly.
_INTERPOLATION = {"vertex": np.array([1, 2, 1]) / 2, "cell": np.array([1, 3, 3, 1]) / 4}

# An axis waits while its coupling is below this share of the strongest.
STRONG = 0.49
# A Robin condition below this share of a face's conductance would be lost in a ghost's rounding.
_WEAK_BOUNDARY = 1e-4


@dataclass(frozen=True)
class BoxAxis(Axis):
    """An axis of a box. The operator sums each axis's stiffness times the others' masses."""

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
        """Return a ghost point's ratio to its mirror image: -1 for Dirichlet, 1 for Neumann."""
        boundary = self.boundaries[side]
        if self.boundary_diagonal(side):
            return 1.0
        if boundary.gap == 1:
            return 1 - self.boundary_law(side, self.k)[0] * self.spacing / self.k
        return -1.0 if boundary.gap else 1.0

    def boundary_diagonal(self, side: int) -> float:
        """Return what a Robin condition adds to the diagonal, if no ghost can stand for it."""
        alpha, gap = self.boundaries[side].alpha, self.boundaries[side].gap
        if not alpha or (gap and alpha * self.spacing > _WEAK_BOUNDARY * self.k):
            return 0.0
        return self.boundary_law(side, self.k)[0] / self.boundary_width(side)

    def reflect(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the real points that any indices mirror, and the signs."""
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
            # A point on a Dirichlet side is zero times its neighbour, which is always at hand.
            indices = np.where(on_boundary, np.clip(indices, 0, last), images)
            signs = np.where(on_boundary, 0.0, signs)

    def entries(self, weights: Sequence[float]) -> Entries:
        """Return the matrix of a 1D stencil under the ghost rule. Repeated entries add up."""
        points = np.arange(self.size)[:, None]
        columns, signs = self.reflect(points + np.arange(len(weights)) - len(weights) // 2)
        rows = np.broadcast_to(points, columns.shape)
        return Entries(rows.ravel(), columns.ravel(), (signs * weights).ravel())

    @functools.cached_property
    def stencils(self) -> tuple[np.ndarray, np.ndarray]:
        """The stiffness and the mass. On one point they are numbers, boundaries included."""
        if self.size > 1:
            return self.coupling * np.array(self.stiffness), np.array(self.mass)
        reflects = self.ghost_sign(LOW) < 1 or self.ghost_sign(HIGH) < 1
        folded = self.entries(self.stiffness)[2].sum() if reflects and self.is_anchored else 0.0
        stiffness = self.coupling * folded
        stiffness += self.boundary_diagonal(LOW) + self.boundary_diagonal(HIGH)
        return np.array([stiffness]), np.array([self.entries(self.mass)[2].sum()])

    @property
    def boundary_diagonals(self) -> tuple[float, float]:
        """The part of the stiffness that `stencils` leaves out."""
        if self.size == 1:
            return 0.0, 0.0
        return self.boundary_diagonal(LOW), self.boundary_diagonal(HIGH)

    @property
    def is_anchored(self) -> bool:
        return self.boundaries[LOW].anchors or self.boundaries[HIGH].anchors

    @property
    def least_eigenvalue(self) -> float:
        """A rough value, from the resistance of the axis in series with its boundaries'."""
        if self.size == 1:
            return float(self.stencils[0][0])
        alphas = [boundary.alpha or math.inf for boundary in self.boundaries if boundary.anchors]
        if not alphas:
            return 0.0
        inside = (2 * self.length / len(alphas) / math.pi) ** 2 / self.k
        return 1 / (inside + self.length / sum(alphas))

    def halved(self, galerkin: bool) -> BoxAxis:
        """Return about half as many evenly spaced points between the same boundaries."""
        # Half a spacing off, a Robin condition is a reflection again, however strong it is.
        low, high = (replace(each, gap=1) if each.alpha else each for each in self.boundaries)
        if self._halved_size(low, high) >= self.size:
            low, high = replace(low, gap=1), replace(high, gap=1)
        size = self._halved_size(low, high)
        coarse = replace(self, size=size, spacing=1.0, boundaries=(low, high))
        coarse = replace(coarse, spacing=self.length / coarse.length)
        if not galerkin:
            return coarse
        column = _INTERPOLATION[self.transfer_kind]
        stiffness = tuple(4 * weight for weight in _coarse_stencil(self.stiffness, column))
        return replace(coarse, stiffness=stiffness, mass=_coarse_stencil(self.mass, column))

    def _halved_size(self, low: Boundary, high: Boundary) -> int:
        return max(1, -(-(self.half_steps + 4 - 2 * low.gap - 2 * high.gap) // 4))


def _coarse_stencil(weights: Sequence[float], column: np.ndarray) -> tuple[float, ...]:
    """Return R A P in 1D, with R = P^T / 2."""
    product = np.convolve(np.convolve(column, weights), column) / 2
    return tuple(product[len(product) // 2 % 2 :: 2].tolist())


def axes_to_coarsen(axes: Sequence[BoxAxis], weak_too: bool) -> tuple[bool, ...]:
    """Return which axes halve. Point smoothers smooth only along strongly coupled ones."""
    strongest = max((axis.coupling for axis in axes if axis.size > 1), default=0.0)
    least = 0.0 if weak_too else STRONG * strongest
    return tuple(axis.size > 1 and axis.coupling >= least for axis in axes)


def row_sum(axes: Sequence[BoxAxis], shift: float) -> float:
    """Return the row sum of `operator_stencil`, free of rounding."""
    masses = [float(axis.stencils[1].sum()) for axis in axes]
    boundaries = (axis.stencils[0][0] / axis.stencils[1][0] for axis in axes if axis.size == 1)
    return math.prod(masses) * (shift + sum(boundaries))


def is_singular(axes: Sequence[BoxAxis], shift: float) -> bool:
    return not shift and not any(axis.is_anchored for axis in axes)


def operator_stencil(axes: Sequence[BoxAxis], shift: float) -> ConstantStencil:
    stiffnesses, masses = zip(*(axis.stencils for axis in axes), strict=True)
    terms = [ConstantStencil.product(masses).scaled(shift)]
    for index, stiffness in enumerate(stiffnesses):
        terms.append(ConstantStencil.product([*masses[:index], stiffness, *masses[index + 1 :]]))
    radius = np.max([term.radius for term in terms], axis=0).tolist()
    return ConstantStencil(np.sum([term.padded(radius) for term in terms], axis=0))
