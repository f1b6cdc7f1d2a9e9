"""One process, or the ranks of an MPI job, behind the few operations that the commands need."""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

import vankamg as vm

from ..mesh.decomposition import Communicator


class Ranks:
    """The processes that run a command. Without MPI there is one, whose slab is the whole grid.

    Attributes:
        together: Gives a block, free of communication, whose error is raised on every rank.
        share: Gives every rank's value, in order.
    """

    def __init__(self, use_mpi: bool) -> None:
        self.comm: Any = vm.mpi.world() if use_mpi else None
        communicator = Communicator()
        if use_mpi:
            from ..mpi.communicator import MpiCommunicator

            communicator = MpiCommunicator(self.comm)
        self.is_first = communicator.rank == 0
        self.together, self.share = communicator.together, communicator.gather

    def rows(self, shape: tuple[int, ...]) -> slice:
        return slice(0, shape[0]) if self.comm is None else vm.mpi.local_rows(shape, self.comm)

    def collect(self, value: Any) -> list[Any]:
        """Return every rank's value on the first rank, and nothing on the others."""
        return [value] if self.comm is None else self.comm.gather(value) or []


@contextlib.contextmanager
def only_first_rank_prints() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if vm.mpi.world().rank > 0:
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        yield


def abort_job(message: str, code: int) -> None:
    """End every rank, after a failure that the others know nothing of and would wait out."""
    comm = vm.mpi.world()
    if comm.size > 1:
        print(f"vankamg, rank {comm.rank}: {message}", file=sys.__stderr__, flush=True)
        comm.Abort(code)
