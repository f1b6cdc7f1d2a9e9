"""An outer iteration on equations that have no cycle of their own, round that of nearby ones.

Its fields have an entry for every cell, in C order, which is zero unless the cell is free. They
are complex if the equations are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.sources import PART_NAMES, Sources
from ..equations.regions import find_regions
from ..krylov.cg import REBALANCED, Direction, Search, conjugate_gradients
from ..multigrid.cycles import Step
from ..multigrid.level import Level
from ..multigrid.method import Method
from ..multigrid.null_space import Allowance, NullSpace, Runs
from ..multigrid.operator import Workspace
from ..runtime import buffers
from ..runtime.vectors import Field, combine, dot, split, unite
from .base import Backend

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_MOST_ESTIMATING_STEPS = 50
# Old directions that a complex search keeps beside an inexact cycle. With one it takes up to twice
# the steps, and with more than four hardly fewer.
_DEPTH = 4


class OuterLevel(Level):
    def __init__(self, equations: Discretisation) -> None:
        super().__init__(equations.grid.slabs, equations.grid.plane_size, equations.dtype)
        self._equations = equations

    def product(self, x: Field) -> Field:
        """A x, as a new field."""
        return self._equations.apply_to_free(x.reshape(self._equations.grid.local_shape)).ravel()

    def apply(self, x: Field, out: Field) -> Field:
        out[:] = self.product(x)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return combine(out, 1.0, rhs, -1.0, self.product(x))

    def matrix(self) -> csr_matrix:
        return self._equations.matrix()

    def dot(self, left: Field, right: Field) -> Any:
        """The left field is conjugated."""
        return self.total(dot(left, right))

    def norm(self, residual: Field) -> float:
        return super().dot(*[residual.view(np.float64)] * 2) ** 0.5

    def peak(self, field: Field) -> float:
        """Of the real and imaginary parts."""
        return super().peak(field.view(np.float64))


class Outer(Backend[Level, Discretisation]):
    """It shows the solver the true equations, and leaves all cycling to the nearby back end."""

    operator: OuterLevel

    def __init__(self, equations: Discretisation, preconditioning: Backend) -> None:
        super().__init__(equations, replace(preconditioning.method, accel="cg"))
        self._preconditioning, self.operator = preconditioning, OuterLevel(equations)
        is_short = equations.dtype is np.float64 or preconditioning.is_nearly_exact
        self.depth, runs = 1 if is_short else _DEPTH, Runs.none()
        # Two searches at once, while the error is estimated; and a few fields besides.
        self.require_memory(np.dtype(equations.dtype).itemsize * (4 * self.depth + 14))
        if preconditioning.null_space.dimension:
            labels, held = find_regions(equations.preconditioning)
            runs = Runs.of_labels(labels.reshape(-1), ~held)
        self.null_space = _NullSpaceByParts(equations, runs, self.operator)

    def pack(self, array: np.ndarray) -> Field:
        free = self.equations.free
        array = array if free is None else np.where(free, array, 0)
        return np.ascontiguousarray(array, self.equations.dtype).reshape(-1)

    def unpack(self, field: Field) -> np.ndarray:
        return field.reshape(self.equations.grid.local_shape)

    def right_hand_side(self, sources: Sources) -> Field:
        return self.pack(sources.linearly(self.equations.right_hand_side))

    def steps(self, work: Workspace, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
        # A nearby cycle does not measure the error, so nothing is gained by looking ahead.
        steps = conjugate_gradients(_OuterSearch(self, rhs, u), target)
        return (step._replace(look_ahead=None) for step in steps)

    def residual(self, rhs: Field, u: Field) -> Field:
        return self.operator.residual(rhs, u, buffers.empty(u.size, self.equations.dtype))

    def cycle(self, residual: Field) -> Field:
        """The nearby problem's, on each part of a field."""
        preconditioning = self._preconditioning
        parts = (preconditioning.pack_rows(self.unpack(part)) for part in split(residual))
        return unite(
            [
                preconditioning.unpack(preconditioning.precondition(part)).reshape(-1)
                for part in parts
            ]
        )

    def precondition(self, residual: Field) -> Field:
        """A cycle may find only a sliver of the error, so this steps until little is left of it."""
        search, found = _OuterSearch(self, residual, None), 0.0
        search.true_residual()
        for count in range(1, _MOST_ESTIMATING_STEPS):
            slope, energy, _ = search.next_direction()
            length = slope / energy if energy > 0 else 0.0
            found += length * slope
            search.advance(length, goes_on := 3 * count * length * slope > found)
            if not goes_on:
                break
        assert search.u is not None
        return search.u

    def share_found(self, rate: float) -> float:
        return 1.0

    @property
    def may_extrapolate(self) -> bool:
        return False

    def _build(self, method: Method) -> Level:
        return self._preconditioning.hierarchy(method)


class _OuterSearch(Search):
    """Each direction is made conjugate to the last few, and each step leaves a residual orthogonal
    to it. On real equations that is flexible CG.

    On complex ones the products conjugate, so `p* A p` lies in their quadrant and cannot vanish.
    The symmetric form, COCG, would break down on a source such as `exp(i x)`.
    """

    def __init__(self, outer: Outer, rhs: Field, u: Field | None) -> None:
        self._outer, self._level, self._rhs, self.u = outer, outer.operator, rhs, u
        self._residual = buffers.empty(rhs.size, rhs.dtype.type)
        self._earlier: list[tuple[Field, Field, complex]] = []
        self._balanced_at = self._norm = 0.0

    def true_residual(self) -> float:
        if self.u is None:
            self._residual[:] = self._rhs
        else:
            self._level.residual(self._rhs, self.u, self._residual)
        self._norm, self._balanced_at = self._level.norm(self._residual), np.inf
        return self._norm

    def next_direction(self) -> Direction:
        level = self._level
        if self._norm < REBALANCED * self._balanced_at:
            self._residual = self._outer.null_space.balanced(self._residual, None)
            self._balanced_at = self._norm
        direction = self._outer.cycle(self._residual)
        image, correction = level.product(direction), level.peak(direction)
        for old, old_image, energy in self._earlier:
            share = level.dot(old, image) / energy
            combine(direction, 1.0, direction, -share, old)
            combine(image, 1.0, image, -share, old_image)
        slope, energy = level.dot(direction, self._residual), level.dot(direction, image)
        self._direction, self._image = direction, image
        self._earlier = (
            [*self._earlier, (direction, image, energy)][-self._outer.depth :] if energy else []
        )
        # The driver knows only lengths, so the phase stays here.
        self._phase = (slope / abs(slope)) / (energy / abs(energy)) if slope and energy else 0.0
        return Direction(abs(slope), abs(energy), correction)

    def advance(self, length: float, goes_on: bool) -> float:
        step = length * self._phase
        if self.u is None:
            self.u = buffers.zeros(self._rhs.size, self._rhs.dtype.type)
        combine(self.u, 1.0, self.u, step, self._direction)
        if not goes_on:
            return np.nan
        self._norm = self._level.norm(
            combine(self._residual, 1.0, self._residual, -step, self._image)
        )
        return self._norm


class _NullSpaceByParts(NullSpace):
    def __init__(self, equations: Discretisation, runs: Runs, level: Level) -> None:
        volumes: Any = 1.0
        if runs.count_of_regions and not equations.has_whole_cells:
            volumes = np.broadcast_to(equations.volumes, equations.grid.local_shape).flatten()
        super().__init__(equations.grid, runs, level.arithmetic, volumes)
        self._level = level

    def project(self, field: Field) -> None:
        if self.dimension:
            for part in (parts := split(field)):
                super().project(part)
            field[:] = unite(parts)

    def peak_when_projected(self, field: Field) -> float:
        if not self.dimension:
            return self._level.peak(field)
        return max(map(super().peak_when_projected, split(field)))

    def balanced(self, rhs: Field, allowance: Allowance | None) -> Field:
        if not self.dimension:
            return rhs
        parts = split(rhs)
        each = [allowance and allowance._replace(name=name) for name in PART_NAMES]
        return unite(list(map(super().balanced, parts, each if len(parts) > 1 else [allowance])))
