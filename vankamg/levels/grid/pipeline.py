"""A grid's operator and smoothers, as stages of a streamed pass. None of them needs a matrix."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

from ...equations.lattice import Lattice
from ...mesh.grid import ABOVE, BELOW, Grid, layer
from ...multigrid.lines import Lines, LineSweep
from ...multigrid.method import Method, chebyshev_weights
from ...smoothers import Jacobi, Line, RedBlack, Vanka, is_coloured
from ...stream.lines import add_line_solve
from ...stream.pipeline import Coefficients, Components, Pipeline
from ...stream.stored import domain_of
from ...stream.variable import (
    APPLY,
    CENTRES,
    DIAGONAL_TERM,
    JACOBI,
    LEAVES,
    SCALE,
    add_stored_stencil,
    add_variable,
    without_solids,
)
from ..medium import omega_of
from . import patches
from .lines import invert_pivots
from .operator import GridOperator


class GridSweep(NamedTuple):
    weight: float
    colour: int | None


class GridPipeline(Pipeline):
    """A grid's operator. Each smoother is a subclass, and `stream/variable.py` has the stages.

    M A never exceeds 2 on a diagonally dominant matrix. So an omega below 1 is safe in any medium,
    and so are Chebyshev weights for a `spectrum` whose ends add up to 2 or more. Those here took
    the fewest iterations on smooth media, drops and solids, in 2D and 3D; 0.1 either way hardly
    matters.
    """

    spectrum: ClassVar[tuple[float, float]]
    radius: ClassVar[int] = 2  # of one sweep, with its residual

    def __init__(self, operator: GridOperator, coarse: Grid, *cycle: Any) -> None:
        super().__init__(operator.domain, domain_of(coarse, operator.axis_map), *cycle)
        self.operator, self.coefficients = operator, Coefficients(operator.array, operator.margins)
        self._zeros: Components = ()

    @staticmethod
    def own_fields(ndim: int) -> int:
        """Return how many fields the smoother stores beside the operator's."""
        return 0

    @staticmethod
    def prepare(operator: GridOperator) -> None:
        """Fill those fields."""

    def relax(self, rhs: Components, x: Components, sweep: GridSweep) -> Components:
        """Return x after one sweep."""
        raise NotImplementedError

    def smooth(self, rhs: Components, x: Components, sweep: GridSweep | None) -> Components:
        """Return x after a sweep. None leaves it as it is, but gives even zeros a stage."""
        if sweep is not None:
            return self.relax(rhs, x, sweep)
        self._zeros = () if x else add_variable(self, SCALE, rhs, weight=0.0)
        return x or self._zeros

    def apply(self, x: Components) -> Components:
        field = self.operator.own_diagonal_term
        return add_variable(self, APPLY, x, weight=1.0, diagonal_term=field)

    def residual(self, rhs: Components, x: Components, colour: int = -1) -> Components:
        if x in ((), self._zeros):
            return rhs
        return add_variable(self, APPLY, x, rhs, weight=-1.0, colour=colour)

    def updated_residual(self, residual: Components, p: Components, length: str) -> Components:
        return add_variable(self, APPLY, p, residual, factor=length, weight=-1.0)

    def cleared(self, x: Components) -> Components:
        return without_solids(self, x)  # which prolongation spills into


class JacobiPipeline(GridPipeline):
    spectrum, radius = (0.4, 1.95), 1

    def relax(self, rhs: Components, x: Components, sweep: GridSweep) -> Components:
        if x:
            return add_variable(self, JACOBI, x, rhs, weight=sweep.weight)
        return add_variable(self, SCALE, rhs, weight=sweep.weight)


class RedBlackPipeline(GridPipeline):
    def relax(self, rhs: Components, x: Components, sweep: GridSweep) -> Components:
        weight, colour = sweep.weight, sweep.colour or 0
        residual = self.residual(rhs, x, colour)
        return add_variable(self, SCALE, residual, x, weight=weight, colour=-1 if x else colour)


class VertexPipeline(GridPipeline):
    """Vanka on stars, whose leaves touch only the centre, so eliminating them leaves one unknown.

    With the diagonal D, the conductances N and `s = D - (N * N) / D`, the centres of all the stars
    are `c = (r + N r / D) / s`, and the sum of the stars' solutions is `c + (2 d r + N c) / D`.
    """

    spectrum, radius = (0.55, 1.55), 3
    prepare = staticmethod(patches.invert_stars)

    @staticmethod
    def own_fields(ndim: int) -> int:
        return 1

    def relax(self, rhs: Components, x: Components, sweep: GridSweep) -> Components:
        residual, leaves = self.residual(rhs, x), 2 * self.operator.grid.ndim
        scaled = add_variable(self, SCALE, residual, weight=1.0)
        centres, weight = add_variable(self, CENTRES, scaled, residual), sweep.weight / (leaves + 1)
        return add_variable(self, LEAVES, centres, x, residual, weight=weight, centre=leaves)


class ElementPipeline(GridPipeline):
    """Vanka on elements, whose inverses round a cell add up to a stencil of 3^d points."""

    spectrum = (0.55, 1.55)
    prepare = staticmethod(patches.invert_elements)

    @staticmethod
    def own_fields(ndim: int) -> int:
        return (3**ndim + 1) // 2

    def relax(self, rhs: Components, x: Components, sweep: GridSweep) -> Components:
        terms = patches.element_terms(self.operator)
        return add_stored_stencil(self, terms, sweep.weight, self.residual(rhs, x), x)


class LinePipeline(GridPipeline):
    """A grid with a line smoother, whose `line_sweeps` run between the passes."""

    spectrum, radius = (0.45, 1.9), 0


class StreamedLinePipeline(GridPipeline):
    """Line Jacobi along the middle one of three axes, where each line lies within a plane."""

    spectrum, radius = LinePipeline.spectrum, 1

    @staticmethod
    def own_fields(ndim: int) -> int:
        return 1

    @staticmethod
    def prepare(operator: GridOperator) -> None:
        operator.make_room(1)  # lines may have been chosen after it was filled
        invert_pivots(operator)

    def relax(self, rhs: Components, x: Components, sweep: GridSweep) -> Components:
        return add_line_solve(self, sweep.weight, self.residual(rhs, x), x)


_PIPELINES: dict[object, type[GridPipeline]] = {
    Jacobi: JacobiPipeline,
    RedBlack: RedBlackPipeline,
    Line: LinePipeline,
    "element": ElementPipeline,
    "vertex": VertexPipeline,
}


def pipeline_for(method: Method, lattice: Lattice) -> type[GridPipeline]:
    """Return the pipeline of a method, on a lattice or on one that is coarsened from it."""
    smoother, axes = method.smoother, lattice.grid.axes
    lines_fit = len(axes) == 3 and axes[1].size > 1 and not axes[1].periodic
    if lines_fit and line_axes(method, lattice) == [1] and not is_coloured(smoother):
        return StreamedLinePipeline
    return _PIPELINES[smoother.patch if isinstance(smoother, Vanka) else type(smoother)]


def line_axes(method: Method, lattice: Lattice) -> list[int]:
    """Return the lattice's own numbers of the axes along which a method's lines run, if any."""
    smoother, order = method.smoother, lattice.order
    return list(map(order.index, smoother.axes(len(order)))) if isinstance(smoother, Line) else []


def empty_operator(
    like: Lattice, grid: Grid, method: Method, scale: float, spare: int = 0
) -> GridOperator:
    """Return an operator of zeros, with the halo and fields that a method needs, and spare ones.

    Its axes are in the order of another lattice's.
    """
    kind = pipeline_for(method, like)
    # The sweeps, CG's product, the residual, the restriction, and the next faces out.
    halo, fields = kind.radius * max(method.sweeps) + 5, kind.own_fields(grid.ndim) + spare
    return GridOperator(grid, like.order, method.dtype, scale, halo, fields)


def streamed_sweeps(
    method: Method, operator: GridOperator
) -> tuple[list[GridSweep], list[GridSweep]]:
    """Return the pre-sweeps and the post-sweeps, which take the colours in the opposite order."""
    colours = _colours(method)
    pre, post = (_weights(method, operator, count) for count in method.sweeps)
    return (
        [GridSweep(weight, colour) for weight in pre for colour in colours],
        [GridSweep(weight, colour) for weight in post for colour in colours[::-1]],
    )


def line_sweeps(method: Method, operator: GridOperator) -> tuple[list[LineSweep], list[LineSweep]]:
    """Factor the lines, and return the pre-sweeps and the post-sweeps, which mirror them."""
    grid, factors = operator.grid, []
    for axis in line_axes(method, operator):
        rest = operator.cells(DIAGONAL_TERM).copy()
        for other in set(range(grid.ndim)) - {axis}:
            rest += operator.conductances(other)[layer(other, BELOW)]
            rest += operator.conductances(other)[layer(other, ABOVE)]
        along, periodic = operator.conductances(axis), grid.axes[axis].periodic
        factors.append(Lines(along, rest, axis, periodic, operator.precision, sum(grid.offset)))
    stages = [(lines, colour) for lines in factors for colour in _colours(method)]
    pre, post = (
        [LineSweep(lines, weight, colour) for weight in weights for lines, colour in stages]
        for weights in (_weights(method, operator, count) for count in method.sweeps)
    )
    return pre, post[::-1]


def _colours(method: Method) -> tuple[int | None, ...]:
    return (0, 1) if method.smoother and is_coloured(method.smoother) else (None,)


def _weights(method: Method, operator: GridOperator, count: int) -> list[float]:
    assert method.smoother is not None
    if method.chebyshev:
        return chebyshev_weights(*pipeline_for(method, operator).spectrum, count)
    return [omega_of(method.smoother)] * count
