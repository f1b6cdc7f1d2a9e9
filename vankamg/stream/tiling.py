"""The cutting of a level into tiles whose ring buffers fit the cache."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .bands import Band, Restriction
from .layout import Domain
from .program import ROW_GUARD, SUMMED_ROWS, TILE

# Numbers of scratch per thread. One row at a time should stay in the L2 cache. Whole planes
# cannot, short of tiles that are mostly halo, so those are sized for a share of the L3 cache.
_SCRATCH_FOR_ROWS = 130_000
_SCRATCH_FOR_PLANES = 1_400_000
_LONGEST_ROW = 640


class Needs(NamedTuple):
    """The demands that a pass makes of its tiles."""

    domain: Domain
    restrictions: Sequence[Restriction]
    reach: Sequence[int]
    ghosts: Sequence[int]
    slots: int  # planes of scratch
    in_place: int  # planes of stored coefficients that are in use at a time
    rows_up: Band
    lanes: int
    alignment: tuple[int, int]  # a tile's rows start at a multiple of the first, less the second
    all_rows: bool


def cut_tiles(needs: Needs, threads: int) -> tuple[np.ndarray, int]:
    """Return the TILE records, and how many partial sums each plane has.

    The cache divides a plane into sections. Threads then cut those between planes and between
    groups of `SUMMED_ROWS`, so their number changes no bits.
    """
    domain, reach, slots = needs.domain, needs.reach, needs.slots + needs.in_place // 2
    rows, columns = domain.axes[1].size, domain.axes[2].size
    if rows == 1:
        column_runs, row_runs = _runs(0, columns, max(_SCRATCH_FOR_ROWS // slots, 512)), [(0, 1)]
    elif needs.all_rows:
        longest = max(_SCRATCH_FOR_PLANES // (slots * rows), 4 * needs.lanes)
        column_runs, row_runs = _runs(0, columns, min(longest, _LONGEST_ROW)), [(0, rows)]
    else:
        column_runs = _runs(0, columns, _LONGEST_ROW)
        width = column_runs[0][1] + 2 * reach[2] + needs.lanes
        row_runs = _runs(0, rows, max(_SCRATCH_FOR_PLANES // (slots * width), 4 * reach[1], 8))
    sections, slabs = list(itertools.product(row_runs, column_runs)), domain.slabs
    divisible = 1 if needs.all_rows else row_runs[0][1]
    thickness, height = _best_size(slabs.count, divisible, reach, len(sections), threads)
    plane_runs, tiles, sums = _runs(slabs.first, slabs.stop, thickness), [], 0
    for (top, bottom), column_run in sections:
        groups = -((top - bottom) // SUMMED_ROWS)
        for first, stop in _runs(0, groups, height) if height else [(0, groups)]:
            row_run = top + first * SUMMED_ROWS, min(top + stop * SUMMED_ROWS, bottom)
            tiles += [_tile(needs, (run, row_run, column_run), sums + first) for run in plane_runs]
        sums += groups
    return np.array(tiles, TILE), sums


def _best_size(
    planes: int, rows: int, reach: Sequence[int], sections: int, threads: int
) -> tuple[int, int]:
    """Return the planes and the groups of rows in a tile with which the threads end soonest.

    Each cut costs a halo, and no thread should be left with an extra tile. No groups means all.
    """
    groups, choices = -(-rows // SUMMED_ROWS), []
    for across in range(1, min(threads, groups) + 1):
        count, height = sections * across, -(-groups // across)
        for along in {max(threads // count, 1), threads // math.gcd(threads, count)}:
            thickness = max(-(-planes // along), 1)
            area = (thickness + reach[0]) * (height * SUMMED_ROWS + reach[1] * (across > 1))
            time = -(-count * along // threads) * area
            choices.append((time, across, thickness, height * (across > 1)))
    return min(choices)[2:]


def _runs(first: int, stop: int, longest: int) -> list[tuple[int, int]]:
    count = -(-(stop - first) // longest)
    cuts = (first + part * (stop - first) // max(count, 1) for part in range(count + 1))
    return list(itertools.pairwise(cuts))


def _tile(needs: Needs, runs: Sequence[tuple[int, int]], number: int) -> tuple:
    domain, restrictions, reach, ghosts, slots, _, rows_up, lanes, (multiple, margin), _ = needs
    first, stop = zip(*runs, strict=True)
    origin = [start - halo for start, halo in zip(first, reach, strict=True)]
    end = [last + halo for last, halo in zip(stop, reach, strict=True)]
    for axis in (1, 2):
        if not domain.axes[axis].periodic:
            origin[axis] = max(origin[axis], -ghosts[axis])
            end[axis] = min(end[axis], domain.axes[axis].size + ghosts[axis])
    origin[2] -= (origin[2] + margin) % multiple
    rows, columns = end[1] - origin[1], end[2] - origin[2]
    pitch = columns + -columns % lanes
    overhang = rows_up.taps + 1 if rows_up.shift else 0
    coarse_rows = rows // (2 if rows_up.shift == 1 else 1) + overhang
    # An odd number of cache lines keeps the planes from evicting each other.
    plane = (max(rows, coarse_rows) * pitch // lanes + 4 | 1) * lanes
    start = 3 * (pitch + 2 * ROW_GUARD)
    coarse_runs = (
        band.first_coarse(np.array(run)) for band, run in zip(restrictions, runs, strict=True)
    )
    coarse_first, coarse_stop = zip(*coarse_runs, strict=True)
    scratch = (
        start + slots * plane + 3 * pitch + ROW_GUARD
    )  # a stage may read so far past either end
    ranges = (first, stop, coarse_first, coarse_stop, origin)
    return *ranges, columns, pitch, plane, start, scratch, number
