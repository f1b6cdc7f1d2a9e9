"""One timed solve under mpiexec, for `test_mpi.py`. Rank 0 prints the figures as JSON."""

import json
import sys

import numpy as np

import vankamg as vm
from benchmarks import media
from benchmarks.measuring import box, peak_bytes, shrunk, timed


def main(kind):
    comm = vm.mpi.world()
    options = {} if kind == "box" else media.berea().options
    shape = shrunk((255,) * 3) if kind == "box" else options["active"].shape
    rows = vm.mpi.local_rows(shape, comm)
    f = np.random.default_rng(comm.rank).standard_normal((rows.stop - rows.start, *shape[1:]))
    if kind != "box":
        options["active"], f = options["active"][rows], 0 * f

    def solve():
        comm.Barrier()
        problem = vm.mpi.Poisson(shape, comm=comm, **options)
        return problem, vm.Multigrid(problem).solve(f)

    (box if kind == "box" else media.berea)((24,) * 3).solve()  # loads Numba
    memory = max(comm.allgather(peak_bytes(solve) + f.nbytes))  # first, while no scratch is left
    problem, solution = solve()
    b = problem.rhs(f)
    squares = comm.allreduce(
        np.array([np.sum((b - problem.apply(solution.u).ravel()) ** 2), b @ b])
    )
    assert squares[0] <= 1.002e-16 * squares[1]
    seconds = min(max(comm.allgather(timed(solve).seconds)) for _ in range(3))
    if comm.rank == 0:
        print(json.dumps({"seconds": seconds, "bytes": memory, "steps": solution.iterations}))


if __name__ == "__main__":
    main(sys.argv[1])
