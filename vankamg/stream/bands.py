"""Prolongation and restriction along one axis, as tables of weights."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..mesh.decomposition import Slabs
from ..runtime.jit import subroutine

BLOCK = 256  # points whose weights are stored together
BLOCK_PITCH = BLOCK + 16  # with a vector to spare, so that a load may start at any of them
MARGIN = 32  # vector loops read this far past the points that they need
GRADED = -1  # as a shift
_PIECE = 64 * BLOCK  # points tabulated at a time, so that a long axis needs little memory


class Entries(NamedTuple):
    """A sparse matrix. Indices round a periodic axis are not wrapped."""

    targets: np.ndarray
    sources: np.ndarray
    weights: np.ndarray

    @classmethod
    def non_zero(cls, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Entries:
        """From `sources` and `weights` by tap and target."""
        used = weights != 0
        return cls(np.broadcast_to(targets, used.shape)[used], sources[used], weights[used])


Rows = Callable[[np.ndarray], Entries]  # the entries for some consecutive targets
Bases = Callable[[np.ndarray], np.ndarray]  # `base(i)`, in place of a shift


@dataclass(frozen=True, eq=False)
class Band:
    """`target[i] = sum_t weight(i, t) * source[base(i) + offset + t]`.

    `base(i)` is `i >> shift` on the way up and `i << shift` on the way down, unless the band is
    GRADED and lists its `bases`. Targets count from `origin` in blocks, and neighbouring blocks
    that are alike share one table.
    """

    shift: int
    offset: int
    origin: int
    tables: np.ndarray  # by table, tap and place in the block
    blocks: np.ndarray  # the table of each block
    bases: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64), kw_only=True)

    @property
    def taps(self) -> int:
        return self.tables.shape[1]

    def sources(self, fine: range) -> range:
        """The coarse points that a run of fine ones is interpolated from."""
        ends = np.array([fine[0], fine[-1]])
        is_graded = self.shift == GRADED
        bases = (
            self.bases.take(ends - self.origin, mode="clip") if is_graded else ends >> self.shift
        )
        return range(bases[0] + self.offset, bases[1] + self.offset + self.taps)


@dataclass(frozen=True, eq=False)
class Restriction(Band):
    """Each coarse point is made when the fine point in the middle of its taps is reached."""

    fine_size: int
    coarse_size: int

    @property
    def middle(self) -> int:
        return self.offset + (self.taps - 1) // 2

    @property
    def reach(self) -> int:
        """From that fine point, or the nearest real one, to the furthest tap."""
        overhang = max(
            -self.middle,
            ((self.coarse_size - 1) << self.shift) + self.middle - self.fine_size + 1,
            0,
        )
        return self.taps // 2 + overhang

    def first_coarse(self, fine: np.ndarray) -> np.ndarray:
        """The first coarse point that is made at or after each fine point."""
        inside = np.minimum(np.maximum(-((self.middle - fine) >> self.shift), 0), self.coarse_size)
        return np.where(fine >= self.fine_size, self.coarse_size, inside) * (fine > 0)

    def split(self, fine: Slabs) -> Slabs:
        """Each rank restricts into the coarse planes that lie among its fine ones."""
        return Slabs(fine.comm, tuple(self.first_coarse(np.array(fine.bounds)).tolist()))


class GradedRestriction(Restriction):
    """Each coarse point has the fine ones from its base up to the next, and no others."""

    @property
    def reach(self) -> int:
        return self.taps // 2

    def first_coarse(self, fine: np.ndarray) -> np.ndarray:
        firsts = np.append(self.bases[: self.coarse_size], self.fine_size)
        return np.searchsorted((firsts[:-1] + firsts[1:] - 1) // 2, fine)


NO_BAND = Restriction(
    0, 0, 0, np.ones((1, 1, BLOCK_PITCH)), np.zeros(1, np.int64), 1, 1
)  # one point


def prolongation_band(rows: Rows, size: int, shift: int | Bases, beyond: int) -> Band:
    """For the `size` fine points, and `beyond` more past each end of a periodic axis."""
    real = range(-beyond, size + beyond)
    span = range(real.start - MARGIN, real.stop + MARGIN)
    if isinstance(shift, int):
        return Band(shift, *_tabulate(rows, lambda i: i >> shift, span, real))
    bases = shift(np.arange(span.start, span.stop).clip(real[0], real[-1]))
    return Band(GRADED, *_tabulate(rows, shift, span, real), bases=bases)


def restriction_band(rows: Rows, fine_size: int, size: int, shift: int | Bases) -> Restriction:
    span, real = range(size + MARGIN), range(size)
    if isinstance(shift, int):
        table = _tabulate(rows, lambda i: i << shift, span, real)
        return Restriction(shift, *table, fine_size, size)
    table, bases = _tabulate(rows, shift, span, real), shift(np.arange(len(span)).clip(0, size - 1))
    return GradedRestriction(GRADED, *table, fine_size, size, bases=bases)


AnyBand = TypeVar("AnyBand", bound=Band)


def with_shared_taps(bands: Sequence[AnyBand]) -> list[AnyBand]:
    """Padded with zeros, so that the parts of a system can share one tiling."""
    first, stop = min(band.offset for band in bands), max(band.offset + band.taps for band in bands)
    pads = ((band.offset - first, stop - band.offset - band.taps) for band in bands)
    return [
        replace(band, offset=first, tables=np.pad(band.tables, ((0, 0), pad, (0, 0))))
        for band, pad in zip(bands, pads, strict=True)
    ]


def _tabulate(
    rows: Rows, base: Bases, span: range, real: range
) -> tuple[int, int, np.ndarray, np.ndarray]:
    pieces, is_new = [], []
    for first in range(span.start, span.stop, _PIECE):
        count = -(-min(_PIECE, span.stop - first) // BLOCK)
        length = (count - 1) * BLOCK + BLOCK_PITCH
        points = np.arange(max(first, real.start), min(first + length, real.stop))
        targets, sources, weights = rows(points) if points.size else (points, points, points)
        taps = sources - base(targets)
        low, high = (int(taps.min()), int(taps.max()) + 1) if taps.size else (0, 0)
        dense = np.bincount((taps - low) * length + targets - first, weights, (high - low) * length)
        places = np.arange(count)[:, None] * BLOCK + np.arange(BLOCK_PITCH)
        tables = dense.reshape(-1, length)[:, places].swapaxes(0, 1)
        is_new.append(np.append(True, (tables[1:] != tables[:-1]).any(axis=(1, 2))))
        pieces.append((low, high, tables[is_new[-1]]))
    offset = min(low for low, high, _ in pieces if high > low)
    stop = max(high for low, high, _ in pieces if high > low)
    joined, start = (
        np.zeros((sum(len(piece[2]) for piece in pieces), stop - offset, BLOCK_PITCH)),
        0,
    )
    for low, high, tables in pieces:
        if high > low:
            joined[start : start + len(tables), low - offset : high - offset] = tables
        start += len(tables)
    return offset, span.start, joined, np.cumsum(np.concatenate(is_new)) - 1


@subroutine
def weights_at(band: np.record, blocks: np.ndarray, target: int) -> int:
    """Where a target's first weight is in a program's tables. The others follow at BLOCK_PITCH."""
    place = target - band.origin
    return blocks[band.first_block + place // BLOCK] + place % BLOCK


@subroutine
def base_of(band: np.record, blocks: np.ndarray, target: int, up: bool) -> int:
    if band.shift == GRADED:
        return blocks[band.first_base + target - band.origin]
    return target >> band.shift if up else target << band.shift
