"""Each rank takes a fair share of the cores, whichever communicators its problems live on."""

import pytest

from tests.mpi.test_mpi import run_on_ranks
from vankamg.mpi import communicator

PROGRAM = """
import os, sys
from mpi4py import MPI
import vankamg as vm
from vankamg.runtime import threads

world = MPI.COMM_WORLD
cores = set(range(24))
ours = set(range(6 * world.rank, 6 * world.rank + 6)) if sys.argv[1] == "bound" else cores
os.sched_getaffinity = lambda process: cores if process else ours
threads.cpu_quota = lambda: len(cores)
for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.pop(variable, None)

shares = []
halves = [world.Split(world.rank % 2) for _ in range(2)]
for comm in (MPI.COMM_SELF, halves[0], world, halves[1], MPI.COMM_SELF.Dup()):
    vm.mpi.Poisson((8, 8), comm=comm)
    shares.append(vm.get_threads())
shares = world.allreduce(shares)
if world.rank == 0:
    print(set(shares))
"""


@pytest.mark.parametrize("binding", ["free", "bound"])
def test_four_ranks_take_six_of_24_cores_each(binding):
    assert run_on_ranks(4, "-c", PROGRAM, binding) == "{6}\n"


@pytest.mark.parametrize(
    ("environment", "ranks"),
    [
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "4", "SLURM_STEP_TASKS_PER_NODE": "1(x16)"}, 4),
        ({"SLURM_STEP_TASKS_PER_NODE": "3,4(x15),1"}, 4),
        ({}, 64),
    ],
)
def test_the_launcher_tells_how_many_ranks_share_a_machine(monkeypatch, environment, ranks):
    monkeypatch.setattr(communicator.os, "environ", environment)
    assert communicator.ranks_on_machine(world_size=64) == ranks
