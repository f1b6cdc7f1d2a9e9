"""Who holds which rows. A lone process is a team of one; `mpi` supplies larger teams."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_WORTH_A_RANK = 16_000  # unknowns

Parcels = Sequence[tuple[int, np.ndarray]]


class Communicator:
    """The processes that share a problem. Every method must be called by all of them."""

    rank = 0
    size = 1

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, on every rank."""
        return [value]

    def swap(self, messages: list[Any]) -> list[Any]:
        """Send one message to each rank, and get one from each."""
        return messages

    def transfer(self, sends: Parcels, receives: Parcels) -> None:
        """Pass contiguous arrays to and from other ranks."""

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block, free of communication, whose failure on any rank is raised on all."""
        return contextlib.nullcontext()

    def total(self, value: Any) -> Any:
        """The sum over ranks, in rank order so that all get the same bits."""
        return value if self.size == 1 else functools.reduce(operator.add, self.gather(value))

    def largest(self, value: Any) -> Any:
        return value if self.size == 1 else max(self.gather(value))

    def guard(self) -> contextlib.AbstractContextManager[dict[str, Any]]:
        """For a front door: check input `together`, and note what all ranks must `agree` on."""
        return contextlib.nullcontext({}) if self.size == 1 else self._guard()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[dict[str, Any]]:
        shared: dict[str, Any] = {}
        with self.together():
            yield shared
        self.agree(**shared)

    def agree(self, **options: Any) -> None:
        """Raise unless every rank was given the same options."""
        first, *others = self.gather(options)
        for rank, other in enumerate(others, start=1):
            for name in first:
                if other[name] != first[name]:
                    raise ValueError(
                        f"{name} differs between ranks: rank 0 has {first[name]!r} and rank "
                        f"{rank} has {other[name]!r}. Pass the same on every rank."
                    )


_ALONE = Communicator()


@dataclass(frozen=True)
class Slabs:
    """Rank r holds rows `bounds[r]` up to `bounds[r + 1]`."""

    comm: Communicator
    bounds: tuple[int, ...]

    @classmethod
    def whole(cls, count: int) -> Slabs:
        return cls(_ALONE, (0, count))

    @classmethod
    def of_counts(cls, comm: Communicator, count: int) -> Slabs:
        return cls(comm, (0, *np.cumsum(comm.gather(count)).tolist()))

    @functools.cached_property
    def first(self) -> int:
        return self.bounds[self.comm.rank]

    @functools.cached_property
    def stop(self) -> int:
        return self.bounds[self.comm.rank + 1]

    @functools.cached_property
    def count(self) -> int:
        return self.stop - self.first

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def is_distributed(self) -> bool:
        return self.comm.size > 1

    @property
    def holders(self) -> int:
        return int(np.count_nonzero(np.diff(self.bounds)))

    def describe(self) -> str:
        return f", on {self.holders} ranks" if self.is_distributed else ""

    def require_whole(self, what: str) -> None:
        if self.is_distributed:
            raise ValueError(f"{what} needs the whole grid in one process; use vm.Poisson for it.")

    def for_coarse_level(self, plane_size: int) -> Slabs:
        """On as many ranks as have work enough."""
        return self.merged(max(4, _WORTH_A_RANK / plane_size))

    def merged(self, least_rows: float) -> Slabs:
        """Neighbours joined, two by two, until the average slab has `least_rows`."""
        slabs, size, group = self, self.comm.size, 1
        while slabs.holders > 1 and self.bounds[-1] < least_rows * slabs.holders:
            group *= 2
            leaders = (min(-(-rank // group) * group, size) for rank in range(size + 1))
            slabs = Slabs(self.comm, tuple(self.bounds[leader] for leader in leaders))
        return slabs


class SplitShape(tuple[int, ...]):
    """A grid's shape that also says who holds which rows."""

    slabs: Slabs

    def __new__(cls, slabs: Slabs, shape: Sequence[int]) -> SplitShape:
        split = super().__new__(cls, (slabs.bounds[-1], *shape[1:]))
        split.slabs = slabs
        return split


class Exchange:
    """A halo exchange, planned once: some rows, in rising order, from whichever ranks hold them."""

    def __init__(self, slabs: Slabs, wanted: np.ndarray) -> None:
        self.comm, self.count = slabs.comm, len(wanted)
        cuts = np.searchsorted(wanted, slabs.bounds)
        places = list(map(slice, cuts[:-1], cuts[1:]))
        requests = [
            wanted[place] - first for place, first in zip(places, slabs.bounds, strict=False)
        ]
        asked = self.comm.swap(requests)
        self._sends = {rank: _as_slice(rows) for rank, rows in enumerate(asked) if len(rows)}
        self._places = {rank: places[rank] for rank, rows in enumerate(requests) if len(rows)}

    def __call__(self, own: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        if out is None:
            out = np.empty((self.count, *own.shape[1:]), own.dtype)
        sends = {rank: np.ascontiguousarray(own[rows]) for rank, rows in self._sends.items()}
        receives = {rank: out[place] for rank, place in self._places.items()}
        if self.comm.rank in sends:
            receives.pop(self.comm.rank)[...] = sends.pop(self.comm.rank)
        self.comm.transfer(list(sends.items()), list(receives.items()))
        return out


class Redistribution:
    """Carries an array from one split of the rows to another."""

    def __init__(self, source: Slabs, target: Slabs, row_size: int = 1) -> None:
        self._shape, self.source_size = (source.count, row_size), source.count * row_size
        same = source.bounds == target.bounds
        self._exchange = None if same else Exchange(source, np.arange(target.first, target.stop))

    def __call__(self, field: np.ndarray) -> np.ndarray:
        return (
            field if self._exchange is None else self._exchange(field.reshape(self._shape)).ravel()
        )


class OnOneRank:
    """Carries arrays to one rank and back, for an exact solve there."""

    def __init__(self, slabs: Slabs, row_size: int = 1) -> None:
        self.slabs = slabs.merged(math.inf)
        self.is_here = self.slabs.count > 0
        self.gather = Redistribution(slabs, self.slabs, row_size)
        self.scatter = Redistribution(self.slabs, slabs, row_size)


def _as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """A run of rows can be sent without a copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
