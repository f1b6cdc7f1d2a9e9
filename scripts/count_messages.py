"""Count one default cycle's messages for a cube on many ranks, and estimate its time.

    python scripts/count_messages.py [POINTS_PER_AXIS [RANKS ...]]

It needs no MPI and allocates no field. A stand-in communicator plays one rank of the job, and the
solver's own passes say which planes they would fetch, and from whom.
"""

import sys

import numpy as np

from vankamg.levels.box.axes import BoxAxis
from vankamg.levels.box.grid import BoxGrid
from vankamg.levels.box.hierarchy import build_hierarchy
from vankamg.levels.box.method import choose_method
from vankamg.mesh.decomposition import Communicator, Redistribution, Slabs
from vankamg.mesh.grid import Boundary
from vankamg.multigrid.method import Request
from vankamg.stream import recipes

# Assumptions, for a rank of one core; change them to suit your machine.
NS_PER_POINT = 7.0  # one level's passes in one cycle
LATENCY, BYTES_PER_SECOND = 5e-6, 2e9

DIRICHLET = Boundary("dirichlet", gap=2)  # a whole spacing beyond the last point


class OneOfMany(Communicator):
    """A communicator that plays one rank, and notes the planes that each exchange asks for."""

    def __init__(self, rank, size):
        self.rank, self.size, self.requests = rank, size, []

    def swap(self, messages):
        self.requests.append([len(rows) for rank, rows in enumerate(messages) if rank != self.rank])
        return [[] for _ in messages]

    def planned_by(self, plan, *arguments):
        self.requests = []
        plan(*arguments)
        return self.requests


def count(side, rank, ranks):
    """Return the messages and bytes received, and the points computed with halos, in one cycle."""
    comm = OneOfMany(rank, ranks)
    slabs = Slabs(comm, tuple(-(-index * side // ranks) for index in range(ranks + 1)))
    grid = BoxGrid((BoxAxis(side, 1.0, (DIRICHLET, DIRICHLET)),) * 3, slabs, 0.0, (0, 1, 2))
    method = choose_method(grid, Request(precision="double"))
    fetched, points = [], 0  # planes per source rank, and points per plane
    for level in build_hierarchy(grid, method).hierarchy()[:-1]:
        fine, coarse = level.grid, level.grid.coarser
        if fine is grid:
            halo, correction = comm.planned_by(level.streamed, recipes.turn, True)
            halos = [halo, halo]  # of both f and u
        else:
            halos = comm.planned_by(level.streamed, recipes.descend, False, False)
            halo, correction = comm.planned_by(level.streamed, recipes.ascend, False)
            halos = [*halos, halo]
        moves = comm.planned_by(
            Redistribution, fine.transfer.bands_down[0][0].split(fine.slabs), coarse.slabs
        )
        fetched += [(planes, fine.plane_size) for planes in halos]
        fetched += [(planes, coarse.plane_size) for planes in (correction, *moves)]
        # On average a stage computes half of the deepest halo.
        points += (fine.slabs.count + sum(halo) / 2) * fine.plane_size
    messages = sum(np.count_nonzero(planes) for planes, _ in fetched)
    return messages, sum(8 * sum(planes) * size for planes, size in fetched), points


def main(side=2048, *rank_counts):
    print("| Ranks | Planes each | Messages | MB received | Compute, s | Network, s | Efficiency |")
    print("|---|---|---|---|---|---|---|")
    for ranks in rank_counts or (64, 128, 512):
        # Rank 0 gathers the coarse levels, and a middle rank has halos on both sides.
        counts = [count(side, rank, ranks) for rank in (0, ranks // 2)]
        messages, received, points = np.max(counts, axis=0)
        compute, network = (
            points * NS_PER_POINT / 1e9,
            messages * LATENCY + received / BYTES_PER_SECOND,
        )
        ideal = side**3 * 8 / 7 / ranks * NS_PER_POINT / 1e9
        counted = f"{ranks} | {side // ranks} | {messages:.0f} | {received / 1e6:.0f}"
        print(f"| {counted} | {compute:.2f} | {network:.2f} | {ideal / (compute + network):.0%} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
