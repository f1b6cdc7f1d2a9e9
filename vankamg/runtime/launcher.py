"""What `mpiexec` or `srun` lets a rank know of its neighbours, with no message sent."""

import contextlib
import os
import re

from .threads import usable_cores

_LOCAL_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",  # Open MPI
    "MPI_LOCALNRANKS",  # MPICH and Intel MPI
    "MV2_COMM_WORLD_LOCAL_SIZE",  # MVAPICH
    "PALS_LOCAL_SIZE",  # Cray
    "SLURM_STEP_TASKS_PER_NODE",  # last, since under mpiexec Slurm counts only its daemons
)


def ranks_on_machine(world_size: int) -> int:
    """At most this many of the job's ranks run here."""
    for variable in _LOCAL_SIZES:
        # Slurm lists every node, as in "4(x2),3".
        if counts := re.findall(r"(?:^|,)(\d+)", os.environ.get(variable, "")):
            return min(world_size, max(map(int, counts)))
    return world_size


def ranks_on_our_cores(ranks: int) -> int:
    """How many of the machine's `ranks` compete with us, if spread over the launcher's cores."""
    ours = theirs = usable_cores()
    with contextlib.suppress(OSError):
        theirs = ours | usable_cores(os.getppid())
    return -(-ranks * len(ours) // len(theirs))
