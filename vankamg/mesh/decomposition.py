"""How MPI ranks divide a grid, and the messages that pass between them.

Ranks hold slabs of axis 0, and only `mesh` may rely on that. Other code asks a `Decomposed` grid
which range of each axis this rank holds. One process is a communicator of one rank, so serial and
parallel runs share all code.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..inputs import checks
from ..inputs.checks import Shape

_WORTH_A_RANK = 16_000  # unknowns

Messages = Sequence[tuple[int, np.ndarray]]  # each has the other rank, and an array


class Communicator:
    """The processes that share a problem: here only one. Every method is collective."""

    rank = 0
    size = 1

    def gather(self, value: Any) -> list[Any]:
        """Return every rank's value, on every rank."""
        return [value]

    def swap(self, messages: list[Any]) -> list[Any]:
        """Send one message to each rank, and return one from each."""
        return messages

    def transfer(self, sends: Messages, receives: Messages) -> None:
        """Pass contiguous arrays to and from other ranks."""

    def together(self) -> contextlib.AbstractContextManager[None]:
        """Return a context whose error on any rank is raised on all. It must send no messages."""
        return contextlib.nullcontext()

    def total(self, value: Any) -> Any:
        """Return the sum over ranks, taken in rank order so that all get the same bits."""
        return value if self.size == 1 else functools.reduce(operator.add, self.gather(value))

    def largest(self, value: Any) -> Any:
        """Return the maximum over ranks."""
        return value if self.size == 1 else max(self.gather(value))

    def guard(self) -> contextlib.AbstractContextManager[dict[str, Any]]:
        """Return a context in which to check input `together`.

        It gives a dictionary for the options that must be equal on all ranks, and compares them.
        """
        return contextlib.nullcontext({}) if self.size == 1 else self._guard()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[dict[str, Any]]:
        shared: dict[str, Any] = {}
        with self.together():
            yield shared
        first, *others = self.gather(shared)
        for (rank, other), name in itertools.product(enumerate(others, start=1), first):
            if other[name] != first[name]:
                raise ValueError(
                    f"{name} differs between ranks: rank 0 has {first[name]!r} and rank "
                    f"{rank} has {other[name]!r}. Pass the same on every rank."
                )


_SERIAL = Communicator()


@dataclass(frozen=True)
class Slabs:
    """A distribution of planes or nodes: rank r holds `bounds[r]` up to `bounds[r + 1]`."""

    comm: Communicator
    bounds: tuple[int, ...]
    first: int = field(init=False)  # these three are of this rank's rows
    stop: int = field(init=False)
    count: int = field(init=False)

    def __post_init__(self) -> None:
        first, stop = self.bounds[self.comm.rank : self.comm.rank + 2]
        vars(self).update(first=first, stop=stop, count=stop - first)

    @classmethod
    def whole(cls, count: int) -> Slabs:
        """Return the distribution in which one process holds all rows."""
        return cls(_SERIAL, (0, count))

    @classmethod
    def of_counts(cls, comm: Communicator, count: int) -> Slabs:
        """Return the distribution in which each rank holds as many rows as it passes."""
        return cls(comm, (0, *np.cumsum(comm.gather(count)).tolist()))

    @property
    def is_distributed(self) -> bool:
        return self.comm.size > 1

    @property
    def holders(self) -> int:
        """Return the number of ranks that hold any rows."""
        return int(np.count_nonzero(np.diff(self.bounds)))

    def describe(self) -> str:
        return f", on {self.holders} ranks" if self.is_distributed else ""

    def for_coarse_level(self, plane_size: int) -> Slabs:
        """Return the same rows, agglomerated on as many ranks as they can keep busy."""
        return self.merged(max(4, _WORTH_A_RANK / plane_size))

    def merged(self, least_rows: float) -> Slabs:
        """Join neighbouring slabs, two by two, until the average one has `least_rows`."""
        slabs, size, group = self, self.comm.size, 1
        while slabs.holders > 1 and self.bounds[-1] < least_rows * slabs.holders:
            group *= 2
            leaders = (min(-(-rank // group) * group, size) for rank in range(size + 1))
            slabs = Slabs(self.comm, tuple(self.bounds[leader] for leader in leaders))
        return slabs


class Decomposed:
    """A box of cells of which each rank holds a smaller box. Grids derive from it.

    Arrays cover this rank's box. Where a method takes `planes`, it means a run of that box along
    axis 0, such as a thread works on.
    """

    shape: Shape
    slabs: Slabs

    @property
    def comm(self) -> Communicator:
        return self.slabs.comm

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @functools.cached_property
    def local_shape(self) -> Shape:
        return (self.slabs.count, *self.shape[1:])

    @property
    def local_size(self) -> int:
        return math.prod(self.local_shape)

    @property
    def offset(self) -> Shape:
        """Return the global index of this rank's first cell."""
        return (self.slabs.first,) + (0,) * len(self.shape[1:])

    @property
    def is_distributed(self) -> bool:
        return self.slabs.is_distributed

    def is_cut(self, axis: int) -> bool:
        """Return whether ranks divide an axis."""
        return axis == 0 and self.is_distributed

    def owned(self, axis: int, planes: slice = slice(None)) -> range:
        """Return the global indices of this rank's cells along an axis."""
        return range(self.shape[axis]) if axis else range(self.slabs.first, self.slabs.stop)[planes]

    def local(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Return this rank's entries of a 1D array that runs along the whole of an axis."""
        return values if axis else values[self.slabs.first : self.slabs.stop]

    def local_layer(self, axis: int, index: int, planes: slice = slice(None)) -> Any:
        """Return what picks a layer by its global index, or None if the layer lies elsewhere."""
        owned = self.owned(axis, planes)
        return layer(axis, index - owned.start) if index in owned else None

    def boundary_layer(self, array: np.ndarray, axis: int, side: int) -> np.ndarray:
        """Return the layer of an array beside a boundary, on all ranks that share the axis."""
        if not self.is_cut(axis):
            return array[layer(axis, side)]
        place = self.local_layer(axis, side % self.shape[axis])
        zeros = np.zeros(without(self.local_shape, axis), array.dtype)
        return self.comm.total(array[place] if place else zeros)

    def whole_boundary(self, values: float | np.ndarray, axis: int) -> np.ndarray:
        """Join every rank's values on a boundary of an axis, and return them on all ranks."""
        ours = np.broadcast_to(values, without(self.local_shape, axis))
        return np.concatenate(self.comm.gather(ours)) if axis else ours

    def slabs_for(self, shape: Shape) -> Slabs:
        """Return the distribution of a longer grid, whose added layers go to the last ranks."""
        return Slabs(self.comm, (*self.slabs.bounds[:-1], shape[0]))

    def require_whole(self, what: str) -> None:
        """Raise if the grid is distributed."""
        if self.is_distributed:
            raise ValueError(f"{what} needs the whole grid in one process; use vm.Poisson for it.")

    def require_finite(
        self, values: Any, name: str, where: np.ndarray | None = None, *, signed: bool = True
    ) -> None:
        """Raise at the first bad value, as `checks.finite` does, and give its global index."""
        checks.finite(values, name, where, offset=self.offset, signed=signed)


class SplitShape(Decomposed, tuple[int, ...]):
    """A shape that also says how ranks divide it. A problem of this shape is distributed."""

    def __new__(cls, slabs: Slabs, shape: Sequence[int]) -> SplitShape:
        split = super().__new__(cls, whole := (slabs.bounds[-1], *shape[1:]))
        split.shape, split.slabs = whole, slabs
        return split

    @classmethod
    def of(cls, shape: Any) -> SplitShape:
        """Check a user's shape. Unless it is split already, one process holds it all."""
        sizes = checks.grid_shape(shape)
        return shape if isinstance(shape, cls) else cls(Slabs.whole(sizes[0]), sizes)

    @classmethod
    def of_local(cls, comm: Communicator, local_shape: Shape) -> SplitShape:
        """Return the shape that all ranks' arrays make up."""
        return cls(Slabs.of_counts(comm, local_shape[0]), local_shape)


class Exchange:
    """A halo exchange, planned once. It fetches the `wanted` rows, which must be sorted."""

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
    """Moves a flat array from one distribution of its rows to another."""

    def __init__(self, source: Slabs, target: Slabs, row_size: int = 1) -> None:
        self._shape, self.source_size = (source.count, row_size), source.count * row_size
        same = source.bounds == target.bounds
        self._exchange = None if same else Exchange(source, np.arange(target.first, target.stop))

    def __call__(self, flat: np.ndarray) -> np.ndarray:
        return self._exchange(flat.reshape(self._shape)).ravel() if self._exchange else flat


class OnOneRank:
    """Gathers arrays on one rank, for a direct solve there, and scatters them back."""

    def __init__(self, slabs: Slabs, row_size: int = 1) -> None:
        self.slabs = slabs.merged(math.inf)
        self.is_here = self.slabs.count > 0
        self.gather = Redistribution(slabs, self.slabs, row_size)
        self.scatter = Redistribution(self.slabs, slabs, row_size)


def layer(axis: int, index: int | slice) -> tuple[Any, ...]:
    """Return the index that picks a layer, or a run of layers, across an axis."""
    return (*[slice(None)] * axis, index, ...)


def without(shape: Shape, axis: int) -> Shape:
    """Return a shape or an index with one axis left out, as for a boundary across that axis."""
    return shape[:axis] + shape[axis + 1 :]


def _as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Return consecutive rows as a slice, which can be sent without a copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
