"""The communicator of several MPI ranks, and their shares of a machine's cores."""

import contextlib
import functools
import os
import pickle
import re
from collections.abc import Iterator
from typing import Any

from ..mesh.decomposition import Communicator, Messages
from ..runtime.threads import share_cores, usable_cores

_LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",  # Open MPI
    "MPI_LOCALNRANKS",  # MPICH and Intel MPI
    "MV2_COMM_WORLD_LOCAL_SIZE",  # MVAPICH
    "PALS_LOCAL_SIZE",  # Cray
    "SLURM_STEP_TASKS_PER_NODE",  # last, since under mpiexec Slurm counts only its daemons
)


def world() -> Any:
    """Return `MPI.COMM_WORLD`, or raise an ImportError that says what to install."""
    return _library().COMM_WORLD


def communicator_of(comm: Any) -> Communicator:
    """Wrap an mpi4py communicator, or return that of a lone process for None."""
    return Communicator() if comm is None else MpiCommunicator(comm)


def checked(comm: Any) -> Any:
    """Return a valid mpi4py communicator, which is `MPI.COMM_WORLD` for None."""
    mpi, comm = _library(), world() if comm is None else comm
    if isinstance(comm, mpi.Comm) and comm == mpi.COMM_NULL:
        raise TypeError(
            "comm must be an mpi4py communicator that holds this rank, but it is MPI.COMM_NULL or "
            "has been freed. Call comm.Free() only after its last use."
        )
    if not isinstance(comm, mpi.Intracomm):
        raise TypeError(
            f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}."
        )
    return comm


class MpiCommunicator(Communicator):
    """The ranks of an mpi4py communicator."""

    _has_met_all_neighbours = False

    def __init__(self, comm: Any = None) -> None:
        self._mpi, comm = _library(), checked(comm)
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._private = comm.Get_attr(_private_key())
        if self._private is None:
            # Our own copy, so that our messages never meet the program's. One serves every problem.
            self._private = comm.Dup()
            comm.Set_attr(_private_key(), self._private)
            self._share_cores()

    @property
    def _comm(self) -> Any:
        """Return our duplicate. It is freed with the program's, since freeing is collective."""
        if self._mpi.Is_finalized() or self._private == self._mpi.COMM_NULL:
            raise ValueError(
                "The communicator of this problem has been freed, so its ranks cannot talk. Call "
                "comm.Free() or MPI.Finalize() only after the last use of the problem, its solvers "
                "and their results."
            )
        return self._private

    def gather(self, value: Any) -> list[Any]:
        return self._comm.allgather(value)

    def swap(self, messages: list[Any]) -> list[Any]:
        return self._comm.alltoall(messages)

    def transfer(self, sends: Messages, receives: Messages) -> None:
        requests = [self._comm.Irecv(array, rank) for rank, array in receives]
        requests += [self._comm.Isend(array, rank) for rank, array in sends]
        self._mpi.Request.Waitall(requests)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            first = next(filter(None, self.gather((self.rank, _portable(error)))))
            if first[0] == self.rank:
                raise
            raise first[1] from None
        for _, failure in filter(None, self.gather(None)):
            raise failure

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(
            "A problem that lives on MPI ranks cannot be pickled; build it on each rank."
        )

    def _share_cores(self) -> None:
        """Count the ranks that compete for our cores. Ranks bound to other cores do not.

        Ranks of other communicators compete too, but cannot be asked: they may never call us.
        """
        machine = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        ours = usable_cores()
        neighbours = machine.allgather(ours)
        machine.Free()
        rivals = sum(bool(ours & theirs) for theirs in neighbours)
        ranks = ranks_on_machine(world().Get_size())
        if self.size >= world().Get_size() or len(neighbours) >= ranks:
            MpiCommunicator._has_met_all_neighbours = True
            share_cores(rivals, len(neighbours))
        elif not MpiCommunicator._has_met_all_neighbours:
            launchers = ours
            with contextlib.suppress(OSError):
                launchers = ours | usable_cores(os.getppid())
            # The machine's ranks are taken to be spread evenly over the launcher's cores.
            share_cores(max(rivals, -(-ranks * len(ours) // len(launchers))), ranks)


def ranks_on_machine(world_size: int) -> int:
    """Return the most ranks that can be on this machine, as `mpiexec` or `srun` tells it."""
    for variable in _LOCAL_SIZES:
        # Slurm lists every node, as in "4(x2),3".
        if counts := re.findall(r"(?:^|,)(\d+)", os.environ.get(variable, "")):
            return min(world_size, max(map(int, counts)))
    return world_size


def _library() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter when it finds no MPI library
        raise ImportError(
            "vankamg.mpi needs mpi4py (the extra vankamg[mpi]) and an MPI library. Run "
            "`pip install mpi4py mpich`, or on a cluster load its MPI and `pip install mpi4py`."
        ) from error
    return MPI


@functools.cache
def _private_key() -> int:
    return _library().Comm.Create_keyval(delete_fn=lambda _comm, _key, private: private.Free())


def _portable(error: Exception) -> Exception:
    """Return the error, or a stand-in if it would not survive the trip to other ranks."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
