"""Prolongation and restriction as tensor products, with a banded table of weights for each axis."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..mesh.decomposition import Slabs
from ..runtime.jit import subroutine

BLOCK = 256  # points whose weights are stored together
BLOCK_PITCH = BLOCK + 16  # with a vector to spare, so that a load may start at any of them
MARGIN = 32  # vector loops read this far past the points that they need
GRADED = -1  # as a shift
_BATCH = 64 * BLOCK  # points tabulated at a time, so that a long axis needs little memory


class Entries(NamedTuple):
    """The entries of a sparse matrix. Indices round a periodic axis are not wrapped."""

    targets: np.ndarray
    sources: np.ndarray
    weights: np.ndarray

    @classmethod
    def non_zero(cls, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> Entries:
        """Return the non-zero entries, given `sources` and `weights` by tap and target."""
        used = weights != 0
        return cls(np.broadcast_to(targets, used.shape)[used], sources[used], weights[used])

    def matrix(self, rows: int, columns: int) -> Any:
        from scipy.sparse import csr_matrix

        return csr_matrix((self.weights, (self.targets, self.sources % columns)), (rows, columns))


def kronecker(factors: Iterable[Any]) -> Any:
    """Return the sparse matrix that applies one factor along each axis of a field in C order."""
    from scipy import sparse

    return functools.reduce(functools.partial(sparse.kron, format="coo"), factors).tocsr()


Weights = Callable[[Any, np.ndarray], Entries]  # of an `AxisPair`, for some consecutive targets
AnyAxis = TypeVar("AnyAxis", bound=Any)


@dataclass(frozen=True, eq=False)
class Band:
    """A banded matrix: `target[i] = sum_t weight(i, t) * source[base(i) + offset + t]`.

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

    def widened(self, first: int, stop: int) -> Band:
        """Return the same band with taps from the offset `first` up to `stop`."""
        pad = (self.offset - first, stop - self.offset - self.taps)
        tables = np.pad(self.tables, ((0, 0), pad, (0, 0))) if any(pad) else self.tables
        return replace(self, offset=first, tables=tables)

    def sources(self, fine: range) -> range:
        """Return the coarse points that a run of fine ones is interpolated from."""
        ends = np.array([fine[0], fine[-1]])
        if self.shift == GRADED:
            bases = self.bases.take(ends - self.origin, mode="clip")
        else:
            bases = ends >> self.shift
        return range(bases[0] + self.offset, bases[1] + self.offset + self.taps)


@dataclass(frozen=True, eq=False)
class Restriction(Band):
    """A band that makes each coarse point when the fine point amid its taps is reached."""

    fine_size: int
    coarse_size: int

    @property
    def middle(self) -> int:
        return self.offset + (self.taps - 1) // 2

    @property
    def reach(self) -> int:
        """The distance from that fine point, or the nearest real one, to the furthest tap."""
        last = ((self.coarse_size - 1) << self.shift) + self.middle
        return self.taps // 2 + max(-self.middle, last - self.fine_size + 1, 0)

    def first_coarse(self, fine: np.ndarray) -> np.ndarray:
        """Return the first coarse point that is made at or after each fine point."""
        inside = np.minimum(np.maximum(-((self.middle - fine) >> self.shift), 0), self.coarse_size)
        return np.where(fine >= self.fine_size, self.coarse_size, inside) * (fine > 0)

    def split(self, fine: Slabs) -> Slabs:
        """Return the coarse planes that each rank makes: those among its fine ones."""
        return Slabs(fine.comm, tuple(self.first_coarse(np.array(fine.bounds)).tolist()))


class GradedRestriction(Restriction):
    """A restriction that gives each coarse point the fine ones from its base up to the next."""

    @property
    def reach(self) -> int:
        return self.taps // 2

    def first_coarse(self, fine: np.ndarray) -> np.ndarray:
        firsts = np.append(self.bases[: self.coarse_size], self.fine_size)
        return np.searchsorted((firsts[:-1] + firsts[1:] - 1) // 2, fine)


# The identity, along an axis of one point.
NO_BAND = Restriction(0, 0, 0, np.ones((1, 1, BLOCK_PITCH)), np.zeros(1, np.int64), 1, 1)


@dataclass(frozen=True)
class AxisPair(Generic[AnyAxis]):
    """An axis on two successive levels. By default it either halves or stays as it is."""

    fine: AnyAxis
    coarse: AnyAxis

    @functools.cached_property
    def shift(self) -> int:
        return int(self.fine != self.coarse)

    def base_up(self, points: np.ndarray) -> np.ndarray:
        return points >> self.shift

    def base_down(self, points: np.ndarray) -> np.ndarray:
        return points << self.shift

    def band_up(self, weights: Weights, reach: int) -> Band:
        """Return the prolongation, for a halo of some depth round a periodic axis."""
        beyond = (reach + 2) * self.fine.periodic
        real = range(-beyond, self.fine.size + beyond)
        span = range(real.start - MARGIN, real.stop + MARGIN)
        table, bases = self._tabulate(weights, self.base_up, span, real)
        return Band(self.shift, *table, bases=bases)

    def band_down(self, weights: Weights) -> Restriction:
        size = self.coarse.size
        table, bases = self._tabulate(weights, self.base_down, range(size + MARGIN), range(size))
        kind = GradedRestriction if self.shift == GRADED else Restriction
        return kind(self.shift, *table, self.fine.size, size, bases=bases)

    def _tabulate(
        self, weights: Weights, base: Callable, span: range, real: range
    ) -> tuple[tuple[int, int, np.ndarray, np.ndarray], np.ndarray]:
        """Return a band's offset, origin, tables and blocks; and its bases, if it is graded."""
        batches, is_new = [], []
        for first in range(span.start, span.stop, _BATCH):
            count = -(-min(_BATCH, span.stop - first) // BLOCK)
            length = (count - 1) * BLOCK + BLOCK_PITCH
            points = np.arange(max(first, real.start), min(first + length, real.stop))
            targets, sources, values = weights(self, points) if points.size else [points] * 3
            taps = sources - base(targets)
            low, high = (int(taps.min()), int(taps.max()) + 1) if taps.size else (0, 0)
            slots = (taps - low) * length + targets - first
            dense = np.bincount(slots, values, (high - low) * length).reshape(-1, length)
            places = np.arange(count)[:, None] * BLOCK + np.arange(BLOCK_PITCH)
            tables = dense[:, places].swapaxes(0, 1)
            is_new.append(np.append(True, (tables[1:] != tables[:-1]).any(axis=(1, 2))))
            batches.append((low, high, tables[is_new[-1]]))
        offset = min(low for low, high, _ in batches if high > low)
        stop = max(high for low, high, _ in batches if high > low)
        blocks, start = np.cumsum(np.concatenate(is_new)) - 1, 0
        joined = np.zeros((blocks[-1] + 1, stop - offset, BLOCK_PITCH))
        for low, high, tables in batches:
            if high > low:
                joined[start : start + len(tables), low - offset : high - offset] = tables
            start += len(tables)
        bases = np.empty(0, np.int64)
        if self.shift == GRADED:
            bases = base(np.arange(span.start, span.stop).clip(real[0], real[-1]))
        return (offset, span.start, joined, blocks), bases


class Transfer(NamedTuple):
    """Restriction and prolongation between two grids. Its lists are by component and axis."""

    pairs: Sequence[Sequence[AxisPair]]
    interpolation: Weights
    bands_down: Sequence[Sequence[Restriction]]

    @classmethod
    def of(cls, pairs: Sequence[Any], interpolation: Weights, restriction: Weights) -> Transfer:
        return cls(pairs, interpolation, _bands(pairs, lambda pair: pair.band_down(restriction)))

    def bands_up(self, reach: int) -> Sequence[Sequence[Band]]:
        return _bands(self.pairs, lambda pair: pair.band_up(self.interpolation, reach))

    def matrix(self, interpolation: Weights | None = None) -> Any:
        """Return the prolongation of a scalar, by its own weights or by others."""
        weights = interpolation or self.interpolation
        return kronecker(
            weights(pair, np.arange(pair.fine.size)).matrix(pair.fine.size, pair.coarse.size)
            for pair in self.pairs[0]
        )


def _bands(pairs: Sequence[Sequence[AxisPair]], band_of: Callable[[AxisPair], Band]) -> list[Any]:
    """Return each pair's band. Components share one tiling, so zeros give them the same taps."""
    found, by_axis = {pair: band_of(pair) for pair in set().union(*pairs)}, []
    for along_axis in zip(*pairs, strict=True):
        bands = [found[pair] for pair in along_axis]
        first = min(band.offset for band in bands)
        stop = max(band.offset + band.taps for band in bands)
        by_axis.append([band.widened(first, stop) for band in bands])
    return list(zip(*by_axis, strict=True))


@subroutine
def weights_at(band: np.record, blocks: np.ndarray, target: int) -> int:
    """Return where a target's first weight is in the tables. Others follow at BLOCK_PITCH."""
    place = target - band.origin
    return blocks[band.first_block + place // BLOCK] + place % BLOCK


@subroutine
def base_of(band: np.record, blocks: np.ndarray, target: int, up: bool) -> int:
    if band.shift == GRADED:
        return blocks[band.first_base + target - band.origin]
    return target >> band.shift if up else target << band.shift
