"""A problem of which each rank holds some rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..equations.poisson import problem as poisson
from ..equations.stokes import problem as flows
from ..inputs import checks
from ..mesh.decomposition import Decomposed, SplitShape
from .communicator import MpiCommunicator, checked


def local_rows(shape: int | Sequence[int], comm: Any = None) -> slice:
    """Return this rank's slice of axis 0 in an even split. It may be empty if rows are few."""
    comm = checked(comm)
    rows, rank, ranks = checks.grid_shape(shape)[0], comm.Get_rank(), comm.Get_size()
    return slice(-(-rank * rows // ranks), -(-(rank + 1) * rows // ranks))


class Poisson(poisson.Poisson):
    """A `vankamg.Poisson` problem that is spread over MPI ranks.

    `shape` is that of the whole grid. Every array, given or returned, is this rank's rows.

    Args:
        comm: The communicator; `MPI.COMM_WORLD` by default.
        rows: This rank's slice of axis 0, if the program has a split of its own. The slices
            must follow each other in rank order. The default is `local_rows(shape, comm)`.
    """

    _READ_ONLY = (*poisson.Poisson._ARGUMENTS, "comm", "rows")

    def __init__(
        self,
        shape: int | Sequence[int],
        *args: Any,
        comm: Any = None,
        rows: slice | range | None = None,
        **options: Any,
    ) -> None:
        self._comm = comm
        super().__init__(_split(shape, comm, rows), *args, **options)

    @property
    def rows(self) -> slice:
        """Return this rank's slice of axis 0."""
        return _rows(self._grid)

    def replace(self, **arguments: Any) -> "Poisson":
        """Return a changed problem, with the same rows unless `comm` or their number changes."""
        shape, comm = arguments.pop("shape", self.shape), arguments.pop("comm", self._comm)
        is_alike = comm is self._comm and np.ravel(shape)[:1].tolist() == [self.shape[0]]
        rows = arguments.pop("rows", self.rows if is_alike else None)
        problem = super().replace(shape=_split(shape, comm, rows), **arguments)
        problem._comm = comm
        return problem


class Stokes(flows.Stokes):
    """A `vankamg.Stokes` problem on MPI ranks, with `comm` and `rows` as for `Poisson`.

    Arrays of cells are this rank's rows. Those on the faces across axis 0 have one row more.
    """

    def __init__(
        self,
        shape: Sequence[int],
        *args: Any,
        comm: Any = None,
        rows: slice | range | None = None,
        **options: Any,
    ) -> None:
        super().__init__(_split(shape, comm, rows), *args, **options)

    @property
    def rows(self) -> slice:
        """Return this rank's slice of axis 0."""
        return _rows(self._equations.staggered.cells)


def _rows(grid: Decomposed) -> slice:
    return slice(grid.owned(0).start, grid.owned(0).stop)


def _split(shape: Any, comm: Any, rows: Any) -> SplitShape:
    """Check that the ranks' rows tile axis 0, and return the shape with that split."""
    ranks = MpiCommunicator(comm)
    with ranks.guard() as shared:
        shared["shape"] = shape = checks.grid_shape(shape)
        rows = local_rows(shape, comm) if rows is None else rows
        if not isinstance(rows, slice | range) or rows.step not in (None, 1):
            raise TypeError(f"rows must be a slice of axis 0, such as slice(0, 10), not {rows!r}.")
        ours = range(shape[0])[rows.start : rows.stop]
    split = SplitShape.of_local(ranks, (len(ours), *shape[1:]))
    if ranks.largest(split != shape or ours != split.owned(0)):
        found = ", ".join(f"{span.start}:{span.stop}" for span in ranks.gather(ours))
        raise ValueError(
            f"The ranks' rows are {found}; they must cover 0:{shape[0]} once, in rank order."
        )
    return split
