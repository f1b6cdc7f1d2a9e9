"""A box level as SciPy matrices in C order, for inspection, export and sparse factors."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ...lfa.model import Sweep
from ...stencil import ConstantStencil
from ...stream.bands import Entries, kronecker
from .axes import BoxAxis

Axes = Sequence[BoxAxis]


def operator_matrix(axes: Axes, operator: ConstantStencil) -> sparse.csr_matrix:
    """Return the operator, made symmetric by scaling each row by its point's share of a cell."""
    plain = stencil_matrix(axes, operator) + sparse.diags(_boundary_diagonal(axes))
    return sparse.csr_matrix(sparse.diags(volumes(axes)) @ plain)


def sweep_matrix(axes: Axes, sweep: Sweep, centre: float) -> sparse.csr_matrix:
    """Return M for residuals of `operator_matrix`; see `stream.boundaries.adjust_robin_points`."""
    share = 1 / (1 + _boundary_diagonal(axes) * centre)
    matrix = sparse.diags(share) @ stencil_matrix(axes, sweep.stencil) @ sparse.diags(share)
    matrix += sparse.diags(share * (1 - share) * sweep.stencil.centre)
    columns = 1 / volumes(axes)
    if sweep.colour is not None:
        columns *= _outer(np.add, (np.arange(axis.size) for axis in axes)) % 2 == sweep.colour
    return sparse.csr_matrix(matrix @ sparse.diags(columns))


def stencil_matrix(axes: Axes, stencil: ConstantStencil) -> sparse.csr_matrix:
    def step_matrix(axis: BoxAxis, step: int) -> sparse.csr_matrix:
        points = np.arange(axis.size)
        columns, signs = axis.reflect(points + step)
        return Entries(points, columns, signs).matrix(axis.size, axis.size)

    return sum(
        weight * kronecker(map(step_matrix, axes, offset)) for offset, weight in stencil.items()
    ) + sparse.diags(np.zeros_like(volumes(axes)))


def volumes(axes: Axes) -> np.ndarray:
    return _outer(np.multiply, (axis.widths for axis in axes))


def _boundary_diagonal(axes: Axes) -> np.ndarray:
    lines = [np.zeros(axis.size) for axis in axes]
    for line, axis in zip(lines, axes, strict=True):
        line[[0, -1]] = axis.boundary_diagonals
    return _outer(np.add, lines)


def _outer(operation: np.ufunc, lines: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(operation.outer, lines).ravel()
