"""The generalised conjugate residual method, for systems that are indefinite or unsymmetric."""

import math
from typing import Protocol

import numpy as np

from ..runtime.jit import lean_kernel, subroutine
from ..runtime.simd import lane_sum, lanes, load, spread
from ..runtime.slabs import Team
from ..runtime.threads import run_split
from ..runtime.vectors import Field, dot

# Vectors are taken in pieces that stay in the cache. Sums over pieces are added in order, so the
# bits do not depend on the thread count.
_PIECE = 2048
_CANCELLED = 1e-10  # a square that subtraction has shrunk this much is mostly rounding


class System(Protocol):
    size: int
    team: Team

    def apply(self, x: Field, out: Field) -> Field: ...

    def residual(self, x: Field, out: Field) -> Field: ...

    def precondition(self, residual: Field, out: Field) -> None:
        """out = M residual. It may also replace the residual by N residual, for a linear N.

        `N r . M s` must be an inner product. If M is symmetric and positive, N may be I.
        """


class GCR:
    """From zero, each step minimises `energy` over a new direction and the last `depth`.

    The energy is `N r . M r`. Minimising the 2-norm instead stalls once directions are dropped,
    unless the rows happen to be well scaled.
    """

    def __init__(self, system: System, depth: int) -> None:
        self._system, self.x = system, np.zeros(system.size)
        self._residual, self._dual = np.empty((2, system.size))  # the first is preconditioned
        self._directions, self._images = np.empty((2, depth + 1, system.size))  # z, and M A z
        self._squares = np.empty(depth + 1)
        self.restart()

    def restart(self) -> None:
        """Forget the directions, and form the residual afresh. `excess` is then `x . r`."""
        system, left = self._system, self._system.residual(self.x, self._dual)
        self.excess = system.team.total(dot(self.x, left))
        system.precondition(left, self._residual)
        self.energy = abs(system.team.total(dot(left, self._residual)))
        self._steps, self._floor = 0, _CANCELLED * self.energy

    @property
    def is_verified(self) -> bool:
        """Whether the energy is that of the true residual, and not of a recurrence."""
        return self._steps == 0

    def step(self) -> None:
        """By classical Gram-Schmidt, so that two passes over the vectors do it all."""
        system, size, slots = self._system, self.x.size, len(self._squares)
        new, used = self._steps % slots, min(self._steps + 1, slots)
        system.precondition(system.apply(self._residual, self._dual), self._images[new])
        sums = np.empty((-(-size // _PIECE), used + 1))
        run_split(_products, len(sums), self._dual, self._images, self._residual, sums, work=size)
        totals = system.team.total(sums.sum(axis=0))
        products, slope = totals[:-1], float(totals[-1])

        self._squares[new] = math.inf  # it is not made orthogonal to itself
        overlaps = products / self._squares[:used]
        square = self._squares[new] = float(products[new] - np.sum(overlaps * products))
        if not square > _CANCELLED * abs(products[new]):
            return self.restart()
        # The residual is orthogonal to the old images already, so the slope stays as it is.
        move = (new, overlaps, slope / square, self.x, self._residual)
        run_split(_advance, len(sums), self._directions, self._images, *move, work=size)
        self.energy -= slope * (slope / square)
        self._steps += 1
        if self.energy < self._floor:
            self.restart()


@lean_kernel
def _products(
    dual: Field, images: np.ndarray, residual: Field, sums: np.ndarray, start: int, stop: int
) -> None:
    """With each image in use, and then with the residual."""
    used = sums.shape[1] - 1
    for piece in range(start, stop):
        part = slice(piece * _PIECE, (piece + 1) * _PIECE)
        for slot in range(used):
            sums[piece, slot] = _dot(dual[part], images[slot][part])
        sums[piece, used] = _dot(dual[part], residual[part])


@lean_kernel
def _advance(
    directions: np.ndarray,
    images: np.ndarray,
    new: int,
    overlaps: np.ndarray,
    length: float,
    x: Field,
    residual: Field,
    start: int,
    stop: int,
) -> None:
    """Make the residual the new direction, orthogonalise it and its image, and move along it."""
    for piece in range(start, stop):
        part = slice(piece * _PIECE, (piece + 1) * _PIECE)
        direction, image, left = directions[new][part], images[new][part], residual[part]
        for k in range(len(left)):
            direction[k] = left[k]
        for slot in range(len(overlaps)):
            if slot != new:
                _add(direction, -overlaps[slot], directions[slot][part])
                _add(image, -overlaps[slot], images[slot][part])
        _add(x[part], length, direction)
        _add(left, -length, image)


@subroutine
def _add(out: Field, factor: float, x: Field) -> None:
    for k in range(len(out)):
        out[k] += factor * x[k]


@subroutine
def _dot(left: Field, right: Field) -> float:
    whole, partial = len(left) - len(left) % lanes(left), spread(left, 0.0)
    for k in range(0, whole, lanes(left)):
        partial += load(left, k) * load(right, k)
    total = lane_sum(partial)
    for k in range(whole, len(left)):
        total += left[k] * right[k]
    return total
