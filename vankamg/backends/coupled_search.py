"""The steps of a coupled solve. Cycles work on the residual, and the iterate stays in double."""

import math

import numpy as np

from ..levels.stokes.level import FlowLevel
from ..multigrid.cycles import cycle
from ..multigrid.operator import Workspace
from ..runtime import buffers
from ..runtime.jit import lean_kernel
from ..runtime.threads import run_split
from ..runtime.vectors import Field, power_of_two, serial_dot

DEPTH = 4  # steps between restarts
_PIECE = 1024  # which stays in the cache; sums over pieces are added in order
_TRUSTED = 1e-10  # of a true residual's square: below this, singles may have left mostly rounding


class PlainCycles:
    def __init__(self, level: FlowLevel, work: Workspace, rhs: Field, guess: Field | None) -> None:
        self._level, self._work, self._rhs, self._x = level, work, rhs, guess
        self._residual = work.field(level, "residual")  # in multiples of `_unit`, as directions are
        self._directions: list[Field] = []
        self._lengths, self._unit, self.energy = np.empty(0), 1.0, 1.0
        self.last_change: tuple[Field, float] | None = None  # until the next cycle writes on it
        self.restart()

    @property
    def x(self) -> Field:
        if self.is_verified and self._x is not None:
            return self._x
        return self._moved(None if self._x is None else self._x.copy())

    @property
    def is_verified(self) -> bool:
        return not self._directions

    def step(self) -> None:
        self._directions, self._lengths = [self.correction()[0]], np.ones(1)
        self.restart()

    def restart(self) -> None:
        if self._directions:
            self.last_change = self._directions[-1], self._unit * abs(self._lengths[-1])
            self._x, self._directions = self._moved(self._x), []
        self._next: Field | None = None
        double = self._level.in_double
        is_single, expected = self._level.precision is np.float32, math.sqrt(self.energy)
        for _ in range(2):  # again only if the unit was far off
            self._unit = power_of_two(expected or 1.0) if is_single else 1.0
            norm = double.true_residual(self._rhs, self._x, self._residual, 1 / self._unit)
            if not (is_single and 0 < norm < math.inf) or 1e-6 < norm / self._unit < 1e6:
                break
            expected = norm
        self.energy = self._first_energy = norm * norm

    def correction(self) -> tuple[Field, float]:
        if self._next is None:
            level, work, self.last_change = self._level, self._work, None
            found = cycle(level, work, self._residual, None, level.method.cycle)
            self._next = work.set_aside(level, found, f"direction {len(self._directions)}")
        return self._next, self._unit

    def _moved(self, x: Field | None) -> Field:
        x = buffers.zeros(self._rhs.size) if x is None else x
        if self._directions:
            _add_blend(x, self._directions, self._unit * self._lengths)
        return x


class RestartedGCR(PlainCycles):
    """Each step minimises the residual's norm over the cycles since the last restart.

    Directions stay as the cycle made them, and meet only in the small matrix of their images'
    products. Making them orthogonal in singles would part each from its image.
    """

    def restart(self) -> None:
        super().restart()
        self._images: list[Field] = []
        self._products, self._lengths = np.zeros((DEPTH, DEPTH)), np.empty(0)

    def step(self) -> None:
        level, count = self._level, len(self._directions) + 1
        self._directions.append(direction := self.correction()[0])
        self._images.append(level.apply(direction, self._work.field(level, f"image {count}")))
        self._next = None
        *overlaps, slope, square = _products(self._images, self._residual, level.weights)
        products = self._products[:count, :count]
        products[-1] = products[:, -1] = overlaps
        # The residual is orthogonal to the older images already.
        lengths = _solved(products, slope * np.eye(count)[-1])
        self._lengths = np.append(self._lengths, 0.0) + lengths
        self.energy = self._unit**2 * max(square - slope * lengths[-1], 1e-6 * square)
        if count == DEPTH or not self.energy > _TRUSTED * self._first_energy:
            return self.restart()
        _add_blend(self._residual, self._images, -lengths)


def _solved(products: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Images that singles cannot tell apart count as one."""
    if not np.isfinite(products).all():
        return math.nan * slopes
    sizes = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1.0))
    return np.linalg.lstsq(products / np.outer(sizes, sizes), slopes / sizes, 1e-6)[0] / sizes


def _products(images: list[Field], residual: Field, weights: np.ndarray) -> list[float]:
    """Of the last image with each, and with the residual; then the residual's with itself."""
    sums = np.empty((len(weights), -(-residual.size // len(weights) // _PIECE), len(images) + 2))
    arguments = (_filled(images), residual, sums)
    run_split(_piece_products, sums.shape[1], *arguments, work=residual.size // 4)
    return np.einsum("i,ijk->k", weights, sums).tolist()


def _add_blend(out: Field, fields: list[Field], lengths: np.ndarray) -> None:
    arguments = (out, _filled(fields), lengths.astype(out.dtype))
    run_split(_blend_pieces, -(-out.size // _PIECE), *arguments, work=out.size // 4)


def _filled(fields: list[Field]) -> tuple[Field, ...]:
    """A tuple of another length would compile again."""
    return (*fields, *[fields[0]] * (DEPTH - len(fields)))


@lean_kernel
def _piece_products(
    images: tuple[Field, ...], residual: Field, sums: np.ndarray, start: int, stop: int
) -> None:
    length, count = len(residual) // len(sums), sums.shape[2] - 2
    for part in range(len(sums)):
        for piece in range(start, stop):
            first = part * length + piece * _PIECE
            span = slice(first, min(first + _PIECE, (part + 1) * length))
            newest, left = images[count - 1][span], residual[span]
            for index in range(count):
                sums[part, piece, index] = serial_dot(newest, images[index][span])
            sums[part, piece, count] = serial_dot(newest, left)
            sums[part, piece, count + 1] = serial_dot(left, left)


@lean_kernel
def _blend_pieces(
    out: Field, fields: tuple[Field, ...], lengths: np.ndarray, start: int, stop: int
) -> None:
    for piece in range(start, stop):
        span = slice(piece * _PIECE, (piece + 1) * _PIECE)
        total = out[span]
        for index in range(len(lengths)):
            field, length = fields[index][span], lengths[index]
            for k in range(len(total)):
                total[k] += length * field[k]
