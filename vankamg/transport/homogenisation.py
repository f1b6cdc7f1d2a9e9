"""The effective tensor of a periodic medium, from one cell problem per axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.base import Backend
from ..equations.poisson.medium import Faces, FullTensor
from ..equations.poisson.problem import discretisation_of
from ..krylov.stopping import Tolerance
from ..solver.multigrid import Multigrid, backend_of
from ..solver.solves import Solve
from .percolation import winds_round
from .phases import Key
from .power import (
    CORRECTING,
    USUAL_LIMIT,
    Potential,
    dissipation,
    down_to_rounding,
    imbalance,
    refined,
)
from .sample import Sample, total_volume


@dataclass(frozen=True, eq=False)
class Tensor:
    """This is what `tensor` found.

    Attributes:
        tensor: K, symmetric and d by d: the mean flux is `-K @ mean gradient`.
        porosity: The share of the volume that conducts, isolated cells included.
        fractions: The share of each key of `conductivity`.
    """

    tensor: np.ndarray
    porosity: float
    fractions: Mapping[Key, float]


def tensor(
    k: ArrayLike | tuple[ArrayLike, ...] | Faces | FullTensor,
    spacing: Any = 1.0,
    *,
    conductivity: Mapping[Key, float] | None = None,
    interface_resistance: Mapping[tuple[Key, Key], float] | None = None,
    rtol: float = 1e-8,
    maxiter: int = USUAL_LIMIT,
    comm: Any = None,
) -> Tensor:
    """Return the full effective tensor of an image that repeats along every axis.

    `K[i, j]` is right to six digits of `sqrt(K[i, i] K[j, j])`. The row and column of an axis that
    no path follows are zero. The arguments are those of `effective`.

    Examples:
        >>> tensor([[1.0, 1.0], [3.0, 3.0]]).tensor.diagonal().round(9)
        array([1.5, 2. ])
    """
    sample = Sample(k, spacing, conductivity, interface_resistance, comm)
    problem = sample.pose("periodic")
    equations, ndim = discretisation_of(problem), len(sample.shape)
    with sample.comm.guard() as shared:
        tolerance = Tolerance.read(rtol, 0.0, maxiter, equations.slowness)
        shared.update(tolerance._asdict())
    backend = backend_of(Multigrid(problem))

    @cache
    def winds(axis: int) -> bool:
        if sample.shape[axis] == 1:
            return True
        cut = sample.pose(["dirichlet" if each == axis else "periodic" for each in range(ndim)])
        return winds_round(equations.preconditioning, discretisation_of(cut).preconditioning, axis)

    matrix: np.ndarray = np.zeros((ndim, ndim), equations.dtype)
    potentials = []
    for axis, size in enumerate(sample.shape):
        if size == 1 and not isinstance(k, FullTensor):  # nothing varies along it, or crosses it
            matrix[axis, axis] = sample.contents(equations, axis).mean_k
        elif potential := _cell_problem(backend, axis, tolerance, partial(winds, axis)):
            potentials.append(potential)
    axes = [potential.axis for potential in potentials]
    lengths = [equations.grid.axes[axis].length for axis in axes]
    scale = np.outer(lengths, lengths) / total_volume(equations)
    matrix[np.ix_(axes, axes)] = dissipation(equations, potentials) * scale
    contents = sample.contents(equations, 0)
    return Tensor(matrix, contents.porosity, contents.fractions)


def _cell_problem(
    backend: Backend, axis: int, tolerance: Tolerance, winds: Callable[[], bool]
) -> Potential | None:
    """Return the potential that falls by 1 in each period along an axis, or None if none flows."""
    equations, grid = backend.equations, backend.equations.grid
    at_rest = Potential(grid, np.zeros(grid.local_shape, equations.dtype), axis)
    controls = CORRECTING._replace(tolerance=tolerance)
    solve = Solve(backend, imbalance(equations, at_rest), controls)
    first = down_to_rounding(solve)
    solution, power = refined(backend, first, axis, tolerance.maxiter, winds)
    return Potential(grid, solution.u, axis) if power else None
