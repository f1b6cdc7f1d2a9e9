"""The levels of a medium that are grids, over a coarser grid or over a graph."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Redistribution
from ...multigrid.level import Level, Matrix
from ...multigrid.method import Method
from ...multigrid.null_space import NodeRegions
from ...multigrid.operator import Workspace
from ...multigrid.space import GridSpace, Space
from ...runtime.vectors import Field
from ...smoothers import Line, is_coloured
from ...stream import recipes
from ...stream.bands import Transfer
from ...stream.level import LONGEST_KEPT, StreamedLevel, recent
from ...stream.passes import Pass
from ..direct.graph import laplacian
from ..direct.sparse import SparseLU, connected_regions
from ..graph.coarsening import Aggregates, constant_prolongation
from ..medium import MediumLevel, rows_as_given, space_as_given
from .edges import GROUND, EdgeSums
from .operator import GridOperator
from .overflow import OverflowOperator, OverflowTransfer
from .pairing import by_constants, by_slopes, by_sums, coarse_grid
from .pipeline import GridPipeline, LinePipeline, line_sweeps, pipeline_for, streamed_sweeps
from .survey import Survey


class GridLevel(StreamedLevel, MediumLevel):
    """A grid level. Its fields hold every cell, and then any overflow nodes, which passes skip."""

    layout = "grid"
    transfer: Transfer | None = None

    def __init__(
        self, lattice: Lattice, operator: GridOperator, survey: Survey, method: Method, reason: str
    ) -> None:
        grid, overflow = operator.grid, operator.overflow
        super().__init__(grid.slabs, grid.plane_size, method, reason)
        self.lattice, self.operator, self.scale = lattice, operator, operator.scale
        self.survey = survey._replace(labels=np.empty(0), counts=np.empty(0))
        self.shape = tuple(grid.shape[axis] for axis in np.argsort(lattice.order))
        self.is_smooth, self._cells = survey.is_smooth, grid.local_size
        self.size += overflow.total
        self.local_size += len(overflow.diagonal_terms)
        self._overflow = OverflowOperator(overflow, grid) if overflow.total else None
        self._coarse_grid, self._pipeline_class = grid, pipeline_for(method, operator)
        self._pipeline_class.prepare(operator)
        self.streams_sweeps = self._pipeline_class is not LinePipeline
        if not self.streams_sweeps:
            self.line_sweeps = line_sweeps(method, operator)
        else:
            self.pre, self.post = streamed_sweeps(method, operator)
        if not method.sweeps[0]:  # `prolonged` writes on the smoothed iterate, so it must be a copy
            self.pre = [None]

    @functools.cached_property
    def space(self) -> Space:  # type: ignore[override]
        lattice = self.lattice
        return space_as_given(lattice, GridSpace(lattice.grid.local_shape, free=lattice.free))

    def pipeline(self) -> GridPipeline:
        cycle = (self.transfer, self.pre, self.post)
        return self._pipeline_class(self.operator, self._coarse_grid, *cycle)

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply).run(guess=x[: self._cells], out=out)
        return self._overflow.outflow.write(out, x, first=self._cells) if self._overflow else out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return (Level if self._overflow else StreamedLevel).residual(self, rhs, x, out)

    def true_residual(self, rhs: Field, x: Field | None, out: Field, scale: float) -> float:
        return self.lattice.residual_into(rhs, x, out, scale)

    def residual_in_double(self, rhs: Field, u: Field, out: Field) -> Field:
        self.true_residual(rhs, u, out, 1.0)
        return out

    def _matrix_as_stored(self) -> Matrix:
        matrix, (_, diagonal_terms, edges, total) = self.lattice.matrix(), self.operator.overflow
        if not total:
            return matrix
        matrix.resize(self.size, self.size)
        diagonal_terms = np.append(np.zeros(self._cells), diagonal_terms)
        return matrix + self.scale * laplacian(edges, diagonal_terms)

    def sweep_matrices(self) -> tuple[list[Matrix], list[Matrix]] | None:
        """Return the sweeps of line Jacobi, since blocks that suit lines need that smoother."""
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator

        smoother = self.method.smoother
        if not isinstance(smoother, Line) or smoother.axis is None or is_coloured(smoother):
            return None
        A, lines = self.matrix().tocoo(), np.arange(self.size)
        cells = lines[: self._cells].reshape(self.shape)
        cells[...] = cells.take([0], smoother.axis)
        within = lines[A.row] == lines[A.col]
        T = sparse.csr_matrix((A.data[within], (A.row[within], A.col[within])), A.shape)
        T += sparse.diags(1.0 * (T.diagonal() == 0))  # a coarse cell that is solid
        factors = SparseLU(T, connected_regions(T, T @ np.ones(self.size) > 1e-14 * T.diagonal()))
        solve = LinearOperator(A.shape, lambda r: factors(np.ravel(r)), dtype=np.float64)
        pre, post = streamed_sweeps(self.method, self.operator)
        return [each.weight * solve for each in pre], [each.weight * solve for each in post[::-1]]

    def describe_unknowns(self) -> str:
        total = self.operator.overflow.total
        overflow = f" and {total:,} overflow nodes" if total else ""
        turned = f" with axes in the order {self.lattice.order}" * self.lattice.is_turned
        return f"grid of {'x'.join(map(str, self.shape))} cells{overflow}{turned}"

    def _sweep(self, sweeps: Pass, rhs: Field, x: Any, out: Any, **ports: Any) -> list[float]:
        """Run a pass on the cells, and leave the overflow nodes as they are."""
        if not self._overflow:
            return sweeps.run(rhs=rhs, guess=x, out=out, **ports)
        cells, guess = self._cells, None if x is None else x[: self._cells]
        if x is None:
            self._overflow.clear.write(out, rhs)
        else:
            self._overflow.copy.write(out, x)
        with self._overflow.feeding(rhs, out):
            return sweeps.run(rhs=rhs[:cells], guess=guess, out=out, **ports)

    def _prepare(self, recipe: Any, *arguments: Hashable) -> Pass:
        """Share the pass with recent solvers, since it does not depend on the medium's values."""
        prepare, operator = functools.partial(super()._prepare, recipe, *arguments), self.operator
        if self.slabs.is_distributed or max(self.shape) > LONGEST_KEPT:
            return prepare()
        storage = (operator.margins, operator.own_diagonal_term, operator.steps, operator.order)
        form = (*self.survey.pairings, self.coarsening, self.method, storage)
        shared = recent((recipe, arguments, form), lambda: prepare().reading(np.empty(0)))
        return shared.reading(operator.array)


class BlockLevel(GridLevel):
    """A grid whose next level has a cell for each block. The last is a graph of such cells."""

    def __init__(
        self, *grid: Any, coarse: GridOperator, overflow: OverflowTransfer | None, has_slopes: bool
    ) -> None:
        super().__init__(*grid)
        self.coarsening = "blocks with slopes" if has_slopes else "blocks"
        self._coarse, self._coarse_grid, self._to_overflow = coarse, coarse.grid, overflow
        pairings, interpolation = self.survey.pairings, by_slopes if has_slopes else by_constants
        self.transfer = Transfer.of([pairings], interpolation, by_sums)
        made = coarse_grid(self.operator.grid, pairings)
        self.to_coarser = Redistribution(made.slabs, coarse.grid.slabs, made.plane_size)

    def restricted(self, work: Workspace) -> Field:
        size = self.to_coarser.source_size + len(self._coarse.overflow.diagonal_terms)
        return work.field(self, "restricted", size)

    def coarse_rhs(self, work: Workspace, rhs: Field, smoothed: Field, restricted: Field) -> Field:
        if self._to_overflow:
            self._to_overflow.restrict(rhs, smoothed, restricted)
        field, coarser = self.to_coarser(restricted), self.require_coarser()
        if isinstance(coarser, GridLevel):
            return field
        return self._to_free_cells.write(work.field(coarser, "rhs"), field)

    def prolonged(self, smoothed: Field, coarse: Field) -> Field:
        if not isinstance(self.coarser, GridLevel):
            cells: Field = np.empty(self._coarse_grid.local_size, self.precision)
            return self._from_free_cells.write(cells, coarse)
        if self._to_overflow:
            self._to_overflow.prolong(smoothed, coarse)
        return coarse[: self._coarse_grid.local_size]

    def prolongation(self) -> Matrix:
        return self._transfer_matrix(None)

    def restriction(self) -> Matrix:
        return self._transfer_matrix(by_constants).T.tocsr()

    @functools.cached_property
    def _to_free_cells(self) -> EdgeSums:
        places = np.flatnonzero(self._coarse.free)
        return EdgeSums.copying(np.arange(len(places)), places, self.scale)

    @functools.cached_property
    def _from_free_cells(self) -> EdgeSums:
        free = self._coarse.free.ravel()
        return EdgeSums.copying(np.arange(free.size), np.where(free, np.cumsum(free) - 1, GROUND))

    def _transfer_matrix(self, interpolation: Any) -> Matrix:
        """Return a prolongation from the coarse level's free cells to ours."""
        from scipy import sparse

        assert self.transfer is not None
        rows, columns = (
            np.ones(each.grid.size) if each.free is None else 1.0 * each.free.ravel()
            for each in (self.lattice, self._coarse)
        )
        if moved := self._to_overflow:
            rows[moved.nodes[moved.nodes < len(rows)]] = 0.0
        product = sparse.diags(rows) @ self.transfer.matrix(interpolation) @ sparse.diags(columns)
        if moved:
            product.resize(shape := (self.size, self.require_coarser().size))
            ones = np.ones(len(moved.nodes))
            product = sparse.csr_matrix((ones, (moved.nodes, moved.targets)), shape) + product
        return rows_as_given(self.lattice, rows_as_given(self._coarse, product.T).T)


class ScreenedLevel(GridLevel):
    """A last level whose diagonal terms are so strong that its sweeps alone nearly solve it."""

    def solve_in_cycle(self, work: Workspace, rhs: Field) -> Field:
        x, out = work.field(self, "iterate"), work.field(self, "next iterate")
        self.streamed(recipes.smooth, False).run(rhs=rhs, out=x)
        self.streamed(recipes.smooth, True).run(rhs=rhs, guess=x, out=out)
        return out

    def regions(self) -> NodeRegions:
        return NodeRegions(np.broadcast_to(0, self.local_size), np.zeros(1, bool))


class AggregatedLevel(GridLevel):
    """A grid whose next level is a graph, with a node for each aggregate."""

    coarsening = "aggregates"

    def __init__(self, *grid: Any, aggregates: Aggregates) -> None:
        super().__init__(*grid)
        self._aggregates = aggregates

    def restricted(self, work: Workspace) -> Field:
        return work.field(self, "defect")  # the whole residual, which `coarse_rhs` restricts

    def coarse_rhs(self, work: Workspace, rhs: Field, smoothed: Field, restricted: Field) -> Field:
        if self._overflow:
            self._overflow.copy.write(restricted, rhs)
            self._overflow.own_outflow.add(restricted, smoothed, -1.0)
        sums = work.field(self, "sums", self._aggregates.restricted_size, np.float64)
        return self._aggregates.restrict(restricted, sums)

    def prolonged(self, smoothed: Field, coarse: Field) -> Field:
        return self._aggregates.prolong(smoothed, self.gain * self.scale, coarse)

    def prolongation(self) -> Matrix:
        width = self.require_coarser().size
        groups = self._aggregates.spread(np.arange(width))
        return rows_as_given(self.lattice, constant_prolongation(groups, width))

    def regions(self) -> NodeRegions:
        assert self.coarser is not None
        free = True if self.lattice.free is None else self.lattice.free.ravel()
        return self._aggregates.finer_regions(self.coarser.regions(), free, 0.0)
