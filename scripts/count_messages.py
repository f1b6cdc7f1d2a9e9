"""Count one default cycle's messages for a cube on many ranks, and estimate its time.

    python scripts/count_messages.py [POINTS_PER_AXIS [RANKS ...]]

It needs no MPI and allocates no field. A stand-in team plays one rank of the job, and the
solver's own passes say which planes they would fetch, and from whom.
"""

import sys

import numpy as np

import vankamg as vm
from vankamg.box import recipes
from vankamg.box.axes import BoxAxis
from vankamg.box.level import BoxLevel
from vankamg.runtime.slabs import Slabs, Team
from vankamg.solver.options import choose_method

# Assumptions, for a rank of one core; change them to suit your machine.
NS_PER_POINT = 7.0  # one level's passes in one cycle
LATENCY, BYTES_PER_SECOND = 5e-6, 2e9


class OneOfMany(Team):
    """Plays one rank, and notes each standing order that it places."""

    def __init__(self, rank, size):
        self.rank, self.size, self.orders = rank, size, []

    def swap(self, messages):
        self.orders.append([len(rows) for rank, rows in enumerate(messages) if rank != self.rank])
        return [[] for _ in messages]


def count(side, rank, ranks):
    """Messages and bytes received, and points computed with halos, in one cycle."""
    team, model = OneOfMany(rank, ranks), vm.Poisson((99,) * 3)
    axes = (BoxAxis(side, 1.0, model._grid.axes[0].walls),) * 3
    slabs = Slabs(team, tuple(-(-index * side // ranks) for index in range(ranks + 1)))
    method = choose_method(model, None, None, None, None, "auto", "auto")
    finest = level = BoxLevel(axes, 0.0, (0, 1, 2), slabs, method)
    fetched, points = [], 0  # planes per source rank, and points per plane
    while level.coarser is not None:
        fine_plane, coarse_plane = level.shape[1] ** 2, level.coarser.shape[1] ** 2
        team.orders.clear()
        if level is finest:
            level.streamed(recipes.turn, True)
            team.orders.insert(0, team.orders[0])  # both f and u
        else:
            level.streamed(recipes.descend, False, False)
            level.streamed(recipes.ascend, False)
        *fine, correction = team.orders
        fetched += [(order, fine_plane) for order in fine] + [(correction, coarse_plane)]
        # On average a stage computes half of the deepest halo.
        points += (level.slabs.count + sum(fine[-1]) / 2) * fine_plane
        team.orders.clear()
        level._prepare_coarser(0)
        fetched += [(order, coarse_plane) for order in team.orders[:1] if level.hand_down._fetch]
        level = level.coarser
    messages = sum(np.count_nonzero(order) for order, _ in fetched)
    return messages, sum(8 * sum(order) * plane for order, plane in fetched), points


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
