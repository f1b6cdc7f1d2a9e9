"""One process, or the ranks of an MPI job, behind the few verbs that the commands need."""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any, TypeVar

import vankamg as vm

from ..mesh.decomposition import Communicator

Value = TypeVar("Value")


class Ranks:
    """Without MPI there is one rank, and its slab is the whole grid."""

    def __init__(self, use_mpi: bool) -> None:
        self.comm: Any = vm.mpi.world() if use_mpi else None
        self._team = Communicator()
        if use_mpi:
            from ..mpi.communicator import MpiCommunicator

            self._team = MpiCommunicator(self.comm)
        self.is_first = self._team.rank == 0

    def rows(self, shape: tuple[int, ...]) -> slice:
        return slice(0, shape[0]) if self.comm is None else vm.mpi.local_rows(shape, self.comm)

    def together(self) -> contextlib.AbstractContextManager:
        """An error inside this block, which must not communicate, is raised on every rank."""
        return self._team.together()

    def share(self, value: Value) -> list[Value]:
        """Every rank's value, in order."""
        return self._team.gather(value)

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value on the first rank; nothing on the others."""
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
