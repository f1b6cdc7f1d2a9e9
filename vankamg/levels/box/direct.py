"""The choice of a direct solver for a box's coarsest level: diagonalisation, or sparse LU."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...mesh.grid import HIGH, LOW
from ...multigrid.level import Matrix
from ...multigrid.null_space import NodeRegions
from ...runtime.memory import require_memory
from ...runtime.vectors import Field
from ...stencil import ConstantStencil
from ..direct.eigenmodes import Diagonalisation, Modes, eigenmodes, waves
from ..direct.sparse import SparseLU, factor_bytes
from .axes import BoxAxis, is_singular, operator_stencil

Filters = Sequence[Sequence[float]]  # a 1D stencil per axis, or none
Solver = Callable[[Field], Field]

_SHORT_AXIS = 300


def direct_solvers(axes: Sequence[BoxAxis], shift: float, filters: Filters) -> list[Solver]:
    """Return an exact solver, and one that applies the filters to its answer too."""
    subject = f"An exact solve of {math.prod(axis.size for axis in axes):,} unknowns"
    require_memory(direct_bytes(axes), subject, "Allow more levels, or leave levels at None.")
    return (_diagonalised if suits_diagonalisation(axes) else _factored)(axes, shift, filters)


def direct_bytes(axes: Sequence[BoxAxis]) -> float:
    """Return the peak memory of setting up and of one solve."""
    if not suits_diagonalisation(axes):
        return factor_bytes(axes, has_corners=any(axis.mass != (1.0,) for axis in axes))
    sizes = [axis.size for axis in axes]  # the inverse spectrum, and two fields in each transform
    return 8.0 * (6 * max(sizes) ** 2 + 3 * math.prod(sizes))


def suits_diagonalisation(axes: Sequence[BoxAxis]) -> bool:
    """Return whether the operator is separable, and no axis too long for a dense eigenproblem."""
    longest, size = max(axis.size for axis in axes), math.prod(axis.size for axis in axes)
    is_strip = longest > _SHORT_AXIS and longest**2 > 16 * size
    # A Robin diagonal takes no mass from the other axes, so Galerkin masses spoil the form.
    has_masses = any(axis.mass != (1.0,) for axis in axes)
    return not is_strip and not (has_masses and any(any(a.boundary_diagonals) for a in axes))


def _diagonalised(axes: Sequence[BoxAxis], shift: float, filters: Filters) -> list[Solver]:
    found = {axis: _modes(axis) for axis in set(axes)}
    given = [found[axis] for axis in axes], [axis.widths for axis in axes], shift
    exact = Diagonalisation(*given)
    return [exact, Diagonalisation(*given, list(map(_dense, axes, filters))) if filters else exact]


def _modes(axis: BoxAxis) -> Modes:
    if axis.size > 1 and axis.mass == (1.0,) and not any(each.alpha for each in axis.boundaries):
        values, vectors = waves(axis)
        return Modes(axis.k * values, vectors)
    (stiffness, mass), widths = axis.stencils, axis.widths
    rows, columns, entries = axis.entries(stiffness.tolist())
    # The stencil sums to zero, so a row's sum is what its ghosts change, with no rounding.
    changes = entries - np.tile(stiffness, axis.size) * (axis.size > 1)
    row_sums: np.ndarray = np.bincount(rows, changes)
    row_sums[[LOW, HIGH]] += axis.boundary_diagonals
    edges = [each[rows < columns] for each in (rows, columns, -widths[rows] * entries)]
    masses = widths * mass if len(mass) == 1 else widths[:, None] * _dense(axis, mass.tolist())
    return eigenmodes(edges, widths * row_sums, masses)


def _dense(axis: BoxAxis, weights: Sequence[float]) -> np.ndarray:
    matrix, (rows, columns, entries) = np.zeros((axis.size,) * 2), axis.entries(weights)
    np.add.at(matrix, (rows, columns), entries)
    return matrix


def _factored(axes: Sequence[BoxAxis], shift: float, filters: Filters) -> list[Solver]:
    from .matrices import operator_matrix, stencil_matrix, volumes

    matrix = operator_matrix(axes, operator_stencil(axes, shift))
    regions = NodeRegions(np.zeros(matrix.shape[0], np.int64), np.array([is_singular(axes, shift)]))
    exact = functools.partial(_solve, SparseLU(matrix, regions), volumes(axes))
    filtering = stencil_matrix(axes, ConstantStencil.product(filters)) if filters else None
    return [exact, functools.partial(exact, filter_matrix=filtering)]


def _solve(factors: SparseLU, volumes: Field, rhs: Field, filter_matrix: Matrix = None) -> Field:
    x = factors(volumes * rhs)
    return x if filter_matrix is None else filter_matrix @ x
