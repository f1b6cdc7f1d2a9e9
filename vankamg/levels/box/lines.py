"""Line smoothing on a box."""

import functools
from typing import Any

import numpy as np

from ...lfa.model import Sweep
from ...mesh.grid import HIGH, LOW
from ...multigrid.level import Level, Matrix
from ...multigrid.lines import Lines, LineSweep, sweep_lines
from ...multigrid.operator import Workspace
from .axes import BoxAxis
from .grid import BoxGrid
from .level import BoxLevel


class LineLevel(BoxLevel):
    """A box level that smooths by lines between its passes, which only restrict and prolong."""

    begin, turn = Level.begin, Level.turn

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.pre = self.post = ()

    def sweep_matrices(self) -> tuple[list[Matrix], list[Matrix]]:
        """Return the sweeps as linear operators, since the inverse of a line is dense."""
        from scipy.sparse.linalg import LinearOperator

        self.require_coarser()
        linear = functools.partial(LinearOperator, (self.size, self.size), dtype=np.float64)
        pre, post = (
            [linear(functools.partial(self._correction, sweep)) for sweep in way]
            for way in self.line_sweeps
        )
        return pre, post

    def _correction(self, sweep: LineSweep, residual: np.ndarray) -> np.ndarray:
        """Return M times a residual of `matrix()`."""
        if np.iscomplexobj(residual):
            real, imaginary = residual.real, residual.imag
            return self._correction(sweep, real) + 1j * self._correction(sweep, imaginary)
        rhs = self.space.pack(residual.reshape(self.shape) / self.grid.volumes())
        x = sweep_lines(self, Workspace(), [sweep], rhs, None, np.empty(self.size))
        return self.space.unpack(x).ravel()

    @functools.cached_property
    def line_sweeps(self) -> list[list[LineSweep]]:  # type: ignore[override]
        """The pre- and post-sweeps. They are factored on first use, which a prediction skips."""
        lines = functools.cache(functools.partial(_factorised, self.grid))

        def placed(sweep: Sweep) -> LineSweep:
            # The first colour is that of the lines through the coarse points.
            colour = sweep.counted_from(self.grid.first_coarse_point).colour
            return LineSweep(lines(sweep.axis), sweep.stencil.centre, colour)

        return [list(map(placed, way)) for way in self.sweeps[:2]]


def _factorised(grid: BoxGrid, index: int) -> Lines:
    """Return the factors of the lines along one axis.

    On a line, the operator blends that axis's stiffness and mass by the other axes' diagonals.
    """

    def spread(values: np.ndarray, along: int) -> np.ndarray:
        return grid.along(grid.local(values, along), along)

    of_stiffness, of_mass, on_boundaries = np.ones(1), np.full(1, grid.shift), np.zeros(1)
    for along, other in enumerate(grid.axes):
        ends = np.zeros(other.size)
        ends[[LOW, HIGH]] = other.boundary_diagonals
        on_boundaries = on_boundaries + spread(ends, along)
        if along != index:
            stiffness, mass = (spread(_diagonal(other, each), along) for each in other.stencils)
            of_stiffness, of_mass = of_stiffness * mass, of_mass * mass + of_stiffness * stiffness
    axis, conductances, rest = grid.axes[index], np.zeros(1), on_boundaries
    for share, stencil in zip((of_stiffness, of_mass), axis.stencils, strict=True):
        on_faces, at_points = _tridiagonal(axis, stencil)
        conductances = conductances + share * grid.along(on_faces, index)
        rest = rest + share * grid.along(at_points, index)
    rest *= grid.widths(index)  # which makes it symmetric
    conductances, rest = conductances.transpose(grid.order), rest.transpose(grid.order)
    widths = axis.end_width(LOW), axis.end_width(HIGH)
    stored = grid.order.index(index)
    return Lines(conductances, rest, stored, axis.periodic, np.float64, sum(grid.offset), widths)


def _diagonal(axis: BoxAxis, stencil: np.ndarray) -> np.ndarray:
    rows, columns, values = axis.entries(stencil.tolist())
    return np.bincount(rows, values * (rows == columns), axis.size)


def _tridiagonal(axis: BoxAxis, stencil: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a 1D stencil as its face conductances and its row sums.

    Galerkin's five points between cells become three with the same sum. Their symbol is nowhere
    smaller, so a sweep never overshoots.
    """
    near, far = np.append(stencil[len(stencil) // 2 + 1 :], [0.0, 0.0])[:2]
    total = stencil.sum() if abs(stencil.sum()) > 1e-12 * stencil.max() else 0.0
    conductances = np.full(axis.size + 1, -near - 4 * min(far, 0.0))
    sums = np.full(axis.size, total)
    if not axis.periodic:
        for side, sign in zip((LOW, HIGH), axis.reflect(np.array([-1, axis.size]))[1], strict=True):
            sums[side] += (1 - sign) * conductances[side]
            conductances[side] = 0.0
    return conductances, sums
