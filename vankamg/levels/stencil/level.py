"""A level that stores its stencil, and the stages that apply and smooth it."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...equations.stored_stencil import StoredStencil
from ...mesh.decomposition import Redistribution
from ...mesh.grid import Grid
from ...multigrid.level import Level, Matrix
from ...multigrid.method import Method
from ...multigrid.space import GridSpace
from ...runtime.threads import map_tasks
from ...runtime.vectors import Field
from ...smoothers import describe
from ...stream.bands import AxisPair, Transfer
from ...stream.level import StreamedLevel
from ...stream.pipeline import Coefficients, Components, Pipeline
from ...stream.stored import StoredFields, domain_of
from ...stream.variable import APPLY, DIAGONAL_TERM, JACOBI, SCALE, add_stored_stencil
from ...stream.wide import FIRST_WEIGHT, INVERSE, add_wide
from ..direct.sparse import SparseLU, connected_regions, require_room_for_factors
from .galerkin import full_weighting, interpolation
from .smoothing import Relaxation


class StencilLevel(StreamedLevel):
    """A level whose operator is `stencil / scale`. The last has no smoother, and is factored."""

    coarser: StencilLevel | None

    def __init__(
        self,
        grid: Grid,
        stencil: StoredStencil,
        scale: float,
        method: Method,
        relaxation: Relaxation | None = None,
        coarser: StencilLevel | None = None,
    ) -> None:
        super().__init__(grid.slabs, grid.plane_size, method.dtype)
        self.grid, self.stencil, self.scale, self.shape = grid, stencil, scale, grid.shape
        self.method, self.relaxation, self.coarser = method, relaxation, coarser
        self.space, self.transfer = GridSpace(grid.shape), None
        if relaxation and coarser:
            self.pre, self.post, below = relaxation.pre, relaxation.post, coarser.grid
            pairs = list(map(AxisPair, grid.axes, below.axes))
            self.transfer = Transfer.of([pairs], interpolation, full_weighting)
            self.to_coarser = Redistribution(below.slabs, below.slabs, below.plane_size)
            self.stored = self._store(relaxation)

    def pipeline(self) -> StencilPipeline:
        return StencilPipeline(self)

    def apply(self, x: Field, out: Field) -> Field:
        if self.coarser:
            return super().apply(x, out)
        self.stencil.residual_into(0 * x, x, out, -1 / self.scale)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return (StreamedLevel if self.coarser else Level).residual(self, rhs, x, out)

    def true_residual(self, rhs: Field, x: Field | None, out: Field, scale: float) -> float:
        return self.stencil.residual_into(rhs, x, out, scale)

    def solve_exactly(self, rhs: Field) -> Field:
        return self.scale * self._factors(rhs.astype(np.float64))

    def matrix(self) -> Matrix:
        return self.stencil.matrix()

    def prolongation(self) -> Matrix:
        self.require_coarser()
        assert self.transfer is not None
        return self.transfer.matrix()

    def __repr__(self) -> str:
        points = 2 * len(self.stencil.offsets) + 1
        smoother = "solved exactly"
        if self.coarser and self.method.smoother:
            omega = None if self.method.chebyshev else [*self.pre, *self.post][0]
            smoother = describe(self.method.smoother, omega)
        return f"{'x'.join(map(str, self.shape))}, a stencil of {points} points, {smoother}"

    def _store(self, relaxation: Relaxation) -> StoredFields:
        """Return the operator and then the smoother, as `stream/wide.py` reads them."""
        stencil, (inverse, patches, *_), scale = self.stencil, relaxation, self.scale
        sources = {DIAGONAL_TERM: (stencil.diagonal_term, 1 / scale), INVERSE: (inverse, scale)}
        weights = [(each, 1 / scale) for each in stencil.fields[:-1]]
        if patches:
            weights += [
                (patches.diagonal, scale),
                *((each, -scale) for each in patches.fields[:-1]),
            ]
        sources |= dict(enumerate(weights, FIRST_WEIGHT))
        radius = max(stencil.radius, patches.radius if patches else 0)
        # The sweeps, CG's product, the residual, the next weights out, and the restriction.
        halo = (max(self.method.sweeps) * (1 + bool(patches)) + 3) * radius + 3
        stored = StoredFields(self.grid, self.precision, halo, len(sources), radius)

        def fill(field: int) -> None:
            np.multiply(*sources[field], out=stored.cells(field), casting="same_kind")

        map_tasks(fill, len(sources), len(sources) * self.size)
        stored.fill_margins()
        return stored

    @functools.cached_property
    def _factors(self) -> SparseLU:
        require_room_for_factors(self.grid.axes, "Leave levels at None.", has_corners=True)
        matrix = self.matrix()
        return SparseLU(matrix, connected_regions(matrix, self.stencil.diagonal_term.ravel() != 0))


class StencilPipeline(Pipeline):
    """A stored stencil's operator and smoother. Each sweep is its weight."""

    def __init__(self, level: StencilLevel) -> None:
        assert level.coarser is not None
        assert level.relaxation is not None
        stored, patches = level.stored, level.relaxation.patches
        coarse = domain_of(level.coarser.grid, stored.axis_map)
        super().__init__(stored.domain, coarse, level.transfer, level.pre, level.post)
        self.coefficients = Coefficients(stored.array, stored.margins)
        self._terms, self._patches = _terms(stored, level.stencil, FIRST_WEIGHT), []
        if patches:
            centre = FIRST_WEIGHT + len(level.stencil.offsets)
            self._patches = [
                ((0, 0, 0), 0.0, centre * stored.steps[1]),
                *_terms(stored, patches, centre + 1),
            ]

    def apply(self, x: Components) -> Components:
        return add_wide(self, APPLY, self._terms, 1.0, x)

    def residual(self, rhs: Components, x: Components) -> Components:
        return add_wide(self, APPLY, self._terms, -1.0, x, rhs) if x else rhs

    def updated_residual(self, residual: Components, p: Components, length: str) -> Components:
        return add_wide(self, APPLY, self._terms, -1.0, p, residual, factor=length)

    def smooth(self, rhs: Components, x: Components, sweep: Any) -> Components:
        if self._patches:
            return add_stored_stencil(self, self._patches, sweep, self.residual(rhs, x), x)
        if x:
            return add_wide(self, JACOBI, self._terms, sweep, x, rhs)
        return add_wide(self, SCALE, (), sweep, rhs)


def _terms(stored: StoredFields, stencil: StoredStencil, first_field: int) -> list[tuple]:
    """Return the TERM records of a stencil's edges, forward and backward in turn."""
    (plane, field, row), terms = stored.steps, []
    for number, offset in enumerate(stencil.offsets, first_field):
        steps = np.array(stored.axis_map.arrange(offset, 0))
        terms += [
            (steps, 0.0, number * field),
            (-steps, 0.0, number * field - steps @ (plane, row, 1)),
        ]
    return terms
