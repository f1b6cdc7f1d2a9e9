"""The generalised conjugate residual method, for systems that are indefinite or unsymmetric."""

from typing import Protocol

import numpy as np

from ..mesh.decomposition import Communicator
from ..runtime import buffers
from ..runtime.jit import kernel, subroutine
from ..runtime.threads import run_split
from ..runtime.vectors import Field, combine, dot, serial_dot

# Vectors are taken in pieces that stay in the cache. Sums over pieces are added in order, so the
# bits do not depend on the thread count.
_PIECE = 2048
_CANCELLED = 1e-7  # a square that subtraction has shrunk this much may be mostly rounding


class System(Protocol):
    size: int
    comm: Communicator

    def apply(self, x: Field, out: Field) -> Field: ...

    def precondition(self, residual: Field, out: Field) -> None:
        """out = M residual. It may also replace the residual by N residual, for a linear N.

        `N r . M s` must be an inner product. If M is symmetric and positive, N may be I.
        """


class GCR:
    """Each step minimises `energy` over a new direction and the last `depth`.

    The energy is `N r . M r`. Minimising the 2-norm instead stalls once directions are dropped,
    unless the rows happen to be well scaled. Old directions are kept in single precision; a
    restart mends what that costs.
    """

    def __init__(self, system: System, rhs: Field, depth: int, guess: Field | None = None) -> None:
        self._system, self._rhs = system, rhs
        self.x = buffers.zeros(system.size) if guess is None else guess
        # M r, which is also the next direction z; then M A z and N A z.
        self._residual, self._image, self._dual = buffers.empty((3, system.size))
        self._history = buffers.empty((depth, 2, system.size), np.float32)  # each z and M A z
        self._squares = np.empty(depth)
        self.restart()

    def restart(self) -> None:
        """Forget the directions, and form the residual afresh. `excess` is then `x . r`."""
        system, left = self._system, self._dual
        combine(left, 1.0, self._rhs, -1.0, system.apply(self.x, left))
        self.excess = system.comm.total(dot(self.x, left))
        system.precondition(left, self._residual)
        self.energy = abs(system.comm.total(dot(left, self._residual)))
        self._steps, self._floor = 0, _CANCELLED * self.energy

    @property
    def is_verified(self) -> bool:
        """Whether the energy is that of the true residual, and not of a recurrence."""
        return self._steps == 0

    def correction(self) -> tuple[Field, float]:
        """M r, in multiples of the second."""
        return self._residual, 1.0

    def step(self) -> None:
        """By classical Gram-Schmidt, so that two passes over the vectors do it all."""
        system, size, depth = self._system, self.x.size, len(self._squares)
        slot, used = self._steps % depth, min(self._steps, depth)
        system.precondition(system.apply(self._residual, self._dual), self._image)
        vectors = (self._history, self._residual, self._image)
        sums = np.empty((-(-size // _PIECE), 2 + used))
        run_split(_products, len(sums), *vectors, self._dual, sums, work=size)
        slope, whole, *products = system.comm.total(sums.sum(axis=0)).tolist()

        overlaps = products / self._squares[:used]
        square = whole - float(np.sum(overlaps * products))
        if not square > _CANCELLED * abs(whole):
            return self.restart()
        # The residual is orthogonal to the old images already, so the slope stays as it is.
        length = slope / square
        run_split(_advance, len(sums), *vectors, self.x, overlaps, length, slot, work=size)
        self._squares[slot], self._steps = square, self._steps + 1
        self.energy -= length * slope
        # Rounding in the first steps can leave the recurrence a remainder that no step removes.
        if min(self.energy, length * slope) < self._floor:
            self.restart()


@kernel
def _products(
    history: np.ndarray,
    residual: Field,
    image: Field,
    dual: Field,
    sums: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Of the dual with the residual, the new image, and each old image in use."""
    old = np.empty(_PIECE)
    for piece in range(start, stop):
        part = slice(piece * _PIECE, (piece + 1) * _PIECE)
        sums[piece, 0] = serial_dot(dual[part], residual[part])
        sums[piece, 1] = serial_dot(dual[part], image[part])
        for slot in range(sums.shape[1] - 2):
            _copy(old, history[slot, 1][part])
            sums[piece, 2 + slot] = serial_dot(dual[part], old)


@kernel
def _advance(
    history: np.ndarray,
    residual: Field,
    image: Field,
    x: Field,
    overlaps: np.ndarray,
    length: float,
    new_slot: int,
    start: int,
    stop: int,
) -> None:
    """Orthogonalise the new direction and its image, move along it, and keep both."""
    spare = np.empty((2, _PIECE))
    for piece in range(start, stop):
        part = slice(piece * _PIECE, (piece + 1) * _PIECE)
        z, q = spare[0][: len(x[part])], spare[1][: len(x[part])]
        _copy(z, residual[part])
        _copy(q, image[part])
        for slot in range(len(overlaps)):
            _add(z, -overlaps[slot], history[slot, 0][part])
            _add(q, -overlaps[slot], history[slot, 1][part])
        _add(x[part], length, z)
        _add(residual[part], -length, q)
        _copy(history[new_slot, 0][part], z)
        _copy(history[new_slot, 1][part], q)


@subroutine
def _copy(out: Field, x: Field) -> None:
    for k in range(len(x)):
        out[k] = x[k]


@subroutine
def _add(out: Field, factor: float, x: Field) -> None:
    for k in range(len(out)):
        out[k] += factor * x[k]
