"""The generalised conjugate residual method (GCR), for indefinite or unsymmetric systems.

Each iteration minimises the residual's norm over the newest direction and a few earlier ones. The
directions meet only in the small matrix of their images' products, since making them orthogonal in
single precision would part each from its image.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..multigrid.operator import Operator, Workspace
from ..runtime import buffers
from ..runtime.jit import subroutine
from ..runtime.loops import ScratchShapes, parallel_loop
from ..runtime.vectors import Field, serial_dot
from .state import KrylovState
from .system import Iterate, Preconditioner

DEPTH = 4  # directions that are kept
_PIECE = 1024  # which stays in the cache; sums over pieces are added in order
_LEAST_FIRST_GAIN = 0.5  # of the squared norm
_NOTHING = np.empty(0, np.float32)

# Writes `factor (rhs - A u)` into a field of either precision, and returns the norm of `rhs - A u`.
FormResidual = Callable[[Field, Field | None, Field, float], float]


class GCR(KrylovState):
    """GCR in a weighted 2-norm, restarted every `DEPTH` iterations. u changes only then.

    `weights` has an entry for each component of a field. `sizes` measures a correction.
    """

    trusted_gain = 1e-5
    _z: Field  # the newest direction
    _directions: list[Field]
    _gram: np.ndarray  # the images' products
    _lengths: np.ndarray  # of the moves along the directions that u still lacks

    def __init__(
        self,
        operator: Operator,
        precondition: Preconditioner,
        work: Workspace,
        rhs: Field,
        u: Field | None,
        form_residual: FormResidual,
        sizes: Callable[[Field], Any],
        weights: Sequence[float] = (1.0,),
    ) -> None:
        super().__init__(u, operator.precision)
        self._operator, self._precondition, self._work = operator, precondition, work
        self._rhs, self._true_residual, self._sizes = rhs, form_residual, sizes
        self._weights, self._residual = np.array(weights), work.field(operator, "residual")
        self._last_move: tuple[Field, float] | None = None
        self._forget()

    def advance(self, updates: bool) -> float:
        count = len(self._directions) + 1
        image = self._operator.apply(self._z, self._work.field(self._operator, f"image {count}"))
        lengths, gain, r_dot_r = self._least_squares(image, image)
        if self.u is None and count == 1 and gain < _LEAST_FIRST_GAIN * r_dot_r:
            # A smooth error is huge beside its residual, so a cycle that removes most of it may
            # leave a far larger one. Least squares would then never move.
            return self._take_whole()
        self._directions.append(self._z)
        self._images.append(image)
        self._lengths = np.append(self._lengths, 0.0) + lengths
        norm = self.unit * math.sqrt(max(r_dot_r - gain, 1e-6 * r_dot_r))
        if count == DEPTH or not norm > self.trusted_gain * self._last_true:
            return math.nan
        _add_blend(self._residual, -1.0, self._images, lengths)
        return norm

    def _take_whole(self) -> float:
        self._directions, self._lengths = [self._z], np.ones(1)
        return math.nan

    def _least_squares(self, image: Field, dual: Field) -> tuple[np.ndarray, float, float]:
        """Return the best move along each direction, its gain in the squared norm, and `r . r`.

        Products with the newest image are taken with its `dual`. The residual is orthogonal to the
        earlier images already.
        """
        sums = _products(dual, [*self._images, image], self._residual, self._weights)
        *overlaps, r_dot_Az, r_dot_r = self._operator.total(sums).tolist()
        gram = self._gram = np.pad(self._gram, (0, 1))
        gram[-1] = gram[:, -1] = overlaps
        if not np.isfinite(gram).all():
            return np.full(len(gram), math.nan), math.nan, math.nan
        sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        # Images that single precision cannot tell apart count as one.
        scaled = gram / np.outer(sizes, sizes), r_dot_Az * np.eye(len(gram))[-1] / sizes
        lengths = np.linalg.lstsq(*scaled, 1e-6)[0] / sizes
        return lengths, r_dot_Az * lengths[-1], r_dot_r

    def _prepare(self) -> float:
        z, self._last_move = self._precondition(self._residual), None
        self._z = self._work.set_aside(self._operator, z, f"direction {len(self._directions)}")
        return math.nan

    def _form_residual(self, factor: float) -> float:
        if self._lengths.size:
            self._last_move = self._directions[-1], self._old_unit * abs(self._lengths[-1])
            self.u = self._moved(self.u)
        self._forget()
        return self._true_residual(self._rhs, self.u, self._residual, factor)

    def _forget(self) -> None:
        self._directions = []
        self._images: list[Field] = []
        self._gram, self._lengths, self._old_unit = np.empty((0, 0)), np.empty(0), self.unit

    def _moved(self, u: Field | None) -> Field:
        u = buffers.zeros(self._rhs.size) if u is None else u
        _add_blend(u, self._old_unit, self._directions, self._lengths)
        return u

    def _trusted_limit(self, target: float) -> float:
        return 0.0  # a true residual costs a restart, so the convergence test must ask for one

    def _iterate(self) -> Iterate:
        def next_sizes() -> Any:
            self.look_ahead()
            return self.unit * self._sizes(self._z)

        if self._lengths.size:
            return Iterate(None, self.norm, assemble=lambda: self._moved(copy.copy(self.u)))
        move = self._last_move
        last_sizes = None if move is None else lambda: move[1] * self._sizes(move[0])
        return Iterate(self.u, self.norm, look_ahead=next_sizes, last_move=last_sizes)


class Richardson(GCR):
    """The stationary iteration takes each direction whole, and restarts at once."""

    def advance(self, updates: bool) -> float:
        return self._take_whole()


class TruncatedGCR(GCR):
    """GCR in the norm of a positive preconditioner M, which keeps its last `DEPTH` moves.

    A slow method loses too much at restarts, and in the 2-norm it would stall once moves are
    dropped. The preconditioner may also replace its argument r by `N r`, for a linear N. The
    squared norm is then `N r . M r`. The residual is kept as `M r`, which is the next direction.
    """

    trusted_gain = 1e-7**0.5  # the moves are kept in single precision

    def advance(self, updates: bool) -> float:
        operator, work, z = self._operator, self._work, self._residual
        dual = operator.apply(z, work.field(operator, "dual"))
        image = self._precondition(dual)
        lengths, gain, _ = self._least_squares(image, dual)
        if not gain > 0:
            return math.nan
        count, moves = len(self._directions), []
        self.u = buffers.zeros(z.size) if self.u is None else self.u
        for out, sign, fields, newest, name in (
            (self.u, 1.0, self._directions, z, "move"),
            (self._residual, -1.0, self._images, image, "image"),
        ):
            move = (
                fields[0]
                if count == DEPTH
                else work.field(operator, f"{name} {count}", -1, np.float32)
            )
            _add_blend(out, sign, [*fields, newest], lengths, move)
            moves.append([*fields, move][-DEPTH:])
        self._directions, self._images = moves
        self._gram = np.diag([*self._gram.diagonal()[:-1], gain][-DEPTH:])
        # Rounding in the first moves can leave the recurrence a remainder that none removes.
        square, floor = self.norm**2 - gain, (self.trusted_gain * self._last_true) ** 2
        return math.sqrt(square) if min(square, gain) >= floor else math.nan

    def _prepare(self) -> float:
        self._z = self._residual
        return math.nan


def _products(dual: Field, images: list[Field], residual: Field, weights: np.ndarray) -> np.ndarray:
    """Return the products of the dual with each image and with the residual r, and `r . r`."""
    sums = np.empty((len(weights), -(-dual.size // len(weights) // _PIECE), len(images) + 2))
    arguments = (dual, _earlier(images), images[-1], residual, sums)
    _piece_products.run(sums.shape[1], *arguments, work=dual.size // 2, scratch=_piece_like(dual))
    return np.einsum("i,ijk->k", weights, sums)


def _add_blend(
    out: Field, factor: float, fields: list[Field], lengths: np.ndarray, keep: Field = _NOTHING
) -> None:
    """Add `factor` times a blend of fields to `out`, and store the blend itself in `keep`."""
    scaled = np.append(lengths, factor).astype(out.dtype)
    arguments = (out, _earlier(fields), fields[-1], scaled, keep)
    _blend_pieces.run(
        -(-out.size // _PIECE), *arguments, work=out.size // 2, scratch=_piece_like(out)
    )


def _piece_like(field: Field) -> ScratchShapes:
    return [((_PIECE,), field.dtype)]


def _earlier(fields: list[Field]) -> tuple[Field, ...]:
    """Return all but the last, as a tuple of one length, since another would compile again."""
    earlier = fields[:-1]
    filler = earlier[0] if earlier else _NOTHING
    return (*earlier, *[filler] * (DEPTH - len(earlier)))


@parallel_loop
def _piece_products(
    dual: Field,
    earlier: tuple[Field, ...],
    newest: Field,
    residual: Field,
    sums: np.ndarray,
    scratch: tuple[Field],
    start: int,
    stop: int,
) -> None:
    length, count, wide = len(dual) // len(sums), sums.shape[2] - 3, scratch[0]
    for component in range(len(sums)):
        for piece in range(start, stop):
            first, products = component * length + piece * _PIECE, sums[component, piece]
            span = slice(first, min(first + _PIECE, (component + 1) * length))
            for index in range(count):
                _copy(wide, earlier[index][span])
                products[index] = serial_dot(dual[span], wide)
            products[count] = serial_dot(dual[span], newest[span])
            products[count + 1] = serial_dot(dual[span], residual[span])
            products[count + 2] = serial_dot(residual[span], residual[span])


@parallel_loop
def _blend_pieces(
    out: Field,
    earlier: tuple[Field, ...],
    newest: Field,
    lengths: np.ndarray,
    keep: Field,
    scratch: tuple[Field],
    start: int,
    stop: int,
) -> None:
    for piece in range(start, stop):
        span = slice(piece * _PIECE, (piece + 1) * _PIECE)
        blend, factor = out[span], lengths[-1]
        if len(keep):  # which may be one of the fields, so the blend is formed apart
            blend, factor = scratch[0][: len(blend)], 1.0
            blend.fill(0.0)
        _add(blend, factor * lengths[-2], newest[span])
        for index in range(len(lengths) - 2):
            _add(blend, factor * lengths[index], earlier[index][span])
        if len(keep):
            _add(out[span], lengths[-1], blend)
            _copy(keep[span], blend)


@subroutine
def _copy(out: Field, x: Field) -> None:
    for k in range(len(x)):
        out[k] = x[k]


@subroutine
def _add(out: Field, factor: float, x: Field) -> None:
    factor = out.dtype.type(factor)
    for k in range(len(out)):
        out[k] += factor * x[k]
