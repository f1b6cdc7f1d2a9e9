"""The null space of a singular problem: a constant on each connected region with no anchor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..mesh.grid import Grid, Values
from ..runtime.vectors import Field
from .arithmetic import Arithmetic
from .space import Space

_LONGEST_RUN = 8192  # so that threads can share one region, and its sum has the same bits


class NodeRegions(NamedTuple):
    """The connected regions of a field. One is singular if nothing anchors its constant."""

    labels: np.ndarray  # each entry's region
    is_singular: np.ndarray


class Runs(NamedTuple):
    """Stretches of a field, each inside one singular region."""

    starts: np.ndarray
    stops: np.ndarray
    regions: np.ndarray
    count_of_regions: int

    @classmethod
    def of_whole(cls, size: int, is_singular: bool) -> Runs:
        starts = np.arange(0, size * is_singular, _LONGEST_RUN)
        return cls(starts, np.minimum(starts + _LONGEST_RUN, size), 0 * starts, int(is_singular))

    @classmethod
    def none(cls) -> Runs:
        return cls.of_whole(0, False)

    @classmethod
    def of_labels(cls, labels: np.ndarray, is_singular: np.ndarray) -> Runs:
        """Return the runs, given each entry's region (-1 for none) and which are singular."""
        if not is_singular.any() or not labels.size:
            return cls.none()._replace(count_of_regions=int(is_singular.sum()))
        is_start = np.append(True, labels[1:] != labels[:-1])
        is_start[::_LONGEST_RUN] = True
        starts = np.flatnonzero(is_start)
        stops, regions = np.append(starts[1:], labels.size), labels[starts]
        kept = np.append(is_singular, False)[regions]
        numbers = np.cumsum(is_singular) - 1
        return cls(starts[kept], stops[kept], numbers[regions[kept]], int(is_singular.sum()))

    def joined(self, others: Runs, offset: int) -> Runs:
        """Return these runs with those of a field that starts at an offset in ours."""
        moved = (
            others.starts + offset,
            others.stops + offset,
            others.regions + self.count_of_regions,
        )
        starts, stops, regions = map(np.append, self[:-1], moved)
        return Runs(starts, stops, regions, self.count_of_regions + others.count_of_regions)


class Allowance(NamedTuple):
    """The imbalance that is no error, because rounding explains it or the tolerance hides it."""

    rounding: float  # as a share of the sources' absolute sum
    rtol: float
    atol: float
    unit: float  # of the sources and `atol`
    name: str = "f"


class NullSpace:
    """A constant on each singular region.

    `volumes` is a number or a field. The `space` serves to name a cell in a message, unless fields
    are in C order.
    """

    def __init__(
        self,
        grid: Grid,
        runs: Runs,
        arithmetic: Arithmetic,
        volumes: Values = 1.0,
        space: Space | None = None,
    ) -> None:
        self._grid, self._runs, self._volumes, self._space = grid, runs, volumes, space
        self.dimension, self._arithmetic = runs.count_of_regions, arithmetic
        if self.dimension:
            self._sizes = self._by_region(1.0 * (runs.stops - runs.starts))

    def project(self, field: Field) -> None:
        """Give each region a mean of zero, in place."""
        if self.dimension:
            self._subtract(field, self._moments(field)[0] / self._sizes)

    def peak_when_projected(self, field: Field) -> float:
        """Return the peak after `project`, within a factor of two, so it seldom takes a copy."""
        largest = self._grid.comm.largest
        peak = largest(self._arithmetic.peak(field))
        if self.dimension and np.abs(self._moments(field)[0] / self._sizes).max() > peak / 2:
            self.project(field := field.copy())
            return largest(self._arithmetic.peak(field))
        return peak

    def balanced(self, rhs: Field, allowance: Allowance | None) -> Field:
        """Return the sources less each region's mean. Raise if that is more than is allowed."""
        if not self.dimension:
            return rhs
        sums, squares = self._moments(rhs)
        net, norms = sums - self._shortfall(rhs), np.sqrt(squares)
        left = np.abs(net) / np.sqrt(self._sizes)  # the least residual that the imbalance leaves
        if not np.isfinite(norms).all() or (left <= 2e-16 * norms).all():
            return rhs
        if allowance is not None:
            shows = left > np.maximum(allowance.rtol * norms, allowance.atol)
            self._require_balance(rhs, net, shows, allowance)
        rhs = rhs.copy()
        self._remove(rhs, net)
        if (left > 1e-3 * norms).any():
            # Taking away a large mean leaves rounding that is large beside the rest.
            self._remove(rhs, self._moments(rhs)[0] - self._shortfall(rhs))
        return rhs

    def _shortfall(self, rhs: Field) -> Values:
        """Return how far each region's net source is below the plain sum of `rhs`."""
        return 0.0

    def _remove(self, rhs: Field, net: np.ndarray) -> None:
        if isinstance(self._volumes, float):
            self._subtract(rhs, net / self._sizes)
        else:
            means = np.zeros(rhs.size)
            self._subtract(means, net / self._moments(self._volumes)[0])
            rhs += means * self._volumes

    def _require_balance(
        self, rhs: Field, net: np.ndarray, shows: np.ndarray, allowance: Allowance
    ) -> None:
        if not shows.any():
            return
        sizes = self._moments(np.abs(rhs))[0]
        # A region whose sources are mere rounding beside all the others' passes too.
        beside_others = 1e-14 * self._sizes * sizes.sum() / self._sizes.sum()
        excess = shows & (np.abs(net) > np.maximum(allowance.rounding * sizes, beside_others))
        if excess.any():
            region = int(excess.argmax())
            raise ValueError(self._explain(region, net[region] * allowance.unit, allowance.name))

    def _explain(self, region: int, net: float, name: str) -> str:
        grid, cells = self._grid, int(self._sizes[region])
        where, anchor = "", "give one side a Dirichlet condition"
        if cells < grid.size:
            where = f" from index {self._first_cell(region)}"
            anchor = "set f to zero in it, or anchor one of its cells with fixed= or shift="
        halves = not all(axis.is_even for axis in grid.axes)
        hint = " Points on a boundary count half in the sum; with centering='cell' none do."
        return (
            f"{name} sums to {net:.6g}, boundary fluxes included, over a region of {cells:,} "
            f"cells{where} that nothing anchors (an imbalance of "
            f"{net / cells:.6g} per cell), so no solution exists. Pass balance=True to subtract "
            f"the mean, or {anchor}.{hint * halves}"
        )

    def _first_cell(self, region: int) -> tuple[int, ...]:
        """Return the global index of the cell at a region's first entry."""
        grid, ours = self._grid, self._runs.starts[self._runs.regions == region][:1]
        if self._space:
            places = np.arange(1.0 * grid.local_size).reshape(grid.local_shape)
            ours = self._space.pack(places)[ours]
        found = [np.add(np.unravel_index(int(at), grid.local_shape), grid.offset) for at in ours]
        return min(tuple(index.tolist()) for own in grid.comm.gather(found) for index in own)

    def _moments(self, field: Field) -> tuple[np.ndarray, np.ndarray]:
        """Return each region's sum, and its sum of squares."""
        sums, squares = self._arithmetic.moments(field, *self._runs[:2])
        return self._by_region(sums), self._by_region(squares)

    def _subtract(self, field: Field, constants: np.ndarray) -> None:
        starts, stops, regions, _ = self._runs
        self._arithmetic.subtract(field, starts, stops, constants[regions])

    def _by_region(self, values: np.ndarray) -> np.ndarray:
        ours = np.bincount(self._runs.regions, values, self.dimension)
        return self._grid.comm.total(ours.astype(np.float64))
