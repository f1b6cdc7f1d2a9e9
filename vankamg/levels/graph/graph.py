"""A level's operator as a graph Laplacian: `(A x)_i = d_i x_i + sum_j w_ij (x_i - x_j)`.

Here d is the diagonal term and w are the edge weights. The nodes are cut into chunks, which threads
and ranks work on side by side. The cuts do not depend on the thread count, so neither do the
results.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...mesh.decomposition import Communicator, Exchange, Slabs
from ...runtime.jit import inlined
from ...runtime.threads import map_tasks
from ...runtime.vectors import Field

Result = TypeVar("Result")
Node = np.uint32  # unsigned, so that Numba need not check for negative indices
ZERO: Any = np.uint64(0)
ONE: Any = np.uint64(1)  # a plain 1 would make a sum signed again
# The most edges in a row, but for its last. With so small a bound, loops over a row are unrolled.
MOST_SLOTS = 7
COMMONEST_WIDTH = 3  # of a row, which gets a loop of its own


class Edges(NamedTuple):
    """A list of weighted edges, in coordinate form."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, spans: Sequence[Edges]) -> Edges:
        empty = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *spans, strict=True)))

    def where(self, chosen: np.ndarray | slice) -> Edges:
        return Edges(self.rows[chosen], self.columns[chosen], self.weights[chosen])


class Chunk(NamedTuple):
    """A run of nodes. The edges inside it are stored once, with the later node, in CSR form.

    Each row ends with the edge to the node just before. That and others may have no weight.
    """

    starts: np.ndarray
    earlier: np.ndarray
    weights: np.ndarray
    diagonal_term: np.ndarray
    outer: Edges  # from its own nodes to nodes anywhere, numbered through the whole level

    def inner_edges(self) -> Edges:
        rows = np.repeat(np.arange(len(self.diagonal_term)), np.diff(self.starts))
        return Edges(rows, self.earlier.astype(np.int64), self.weights).where(self.weights > 0)


class FarEnds:
    """A halo exchange for some nodes of a level: `self(x)[self.indices]` is x at them."""

    def __init__(self, slabs: Slabs, nodes: np.ndarray) -> None:
        self.indices, self._exchange, self.is_needed = nodes, None, len(nodes) > 0
        if slabs.is_distributed:
            wanted, self.indices = np.unique(nodes, return_inverse=True)
            self._exchange, self.is_needed = Exchange(slabs, wanted), True

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return x if self._exchange is None else self._exchange(x)


class Graph:
    """This process's chunks of a level, in the form that set-up works on.

    If all rows are equally long, `even_rows` holds the arrays that the chunks are views of.
    """

    def __init__(
        self, comm: Communicator, chunks: Sequence[Chunk], even_rows: tuple | None = None
    ) -> None:
        self.chunks = [chunk for chunk in chunks if len(chunk.diagonal_term)]
        self.even_rows = even_rows
        self.spans = runs([len(chunk.diagonal_term) for chunk in self.chunks])
        self.slabs = Slabs.of_counts(comm, sum(len(chunk.diagonal_term) for chunk in chunks))
        self.size = self.slabs.bounds[-1]

    def each_chunk(self, function: Callable[[int], Result]) -> list[Result]:
        return map_tasks(function, len(self.chunks), 4 * self.slabs.count)

    def far_values(self, x: np.ndarray) -> list[np.ndarray]:
        """Return x at the far ends of each chunk's outer edges."""
        far = FarEnds(self.slabs, Edges.joined([chunk.outer for chunk in self.chunks]).columns)
        values = far(x).take(far.indices)
        return [values[span] for span in runs([len(chunk.outer.rows) for chunk in self.chunks])]

    def diagonal_term(self) -> Field:
        return np.concatenate([np.empty(0), *(chunk.diagonal_term for chunk in self.chunks)])


def runs(sizes: Sequence[int]) -> list[slice]:
    """Return consecutive slices of these sizes."""
    bounds = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, bounds[:-1], bounds[1:]))


@inlined
def unused_edge(node: int, slot: int) -> int:
    """Return where an edge of no weight points: near enough to be cached, too far to stall on."""
    return max(node - 16 - slot, 0)
