"""The effective tensor of a periodic medium, from one cell problem per axis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.base import Backend
from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.medium import Faces
from ..equations.poisson.problem import discretisation_of
from ..equations.poisson.sources import Sources
from ..equations.poisson.tensors import FullTensor
from ..krylov.stopping import Tolerance
from ..mesh.grid import in_planes
from ..solver.multigrid import Multigrid, backend_of, read_tolerance
from ..solver.solving import Solve
from . import digits
from .percolation import winds_round
from .phases import Key
from .power import Potential, dissipation
from .sample import Sample, total_volume


@dataclass(frozen=True, eq=False)
class Tensor:
    """What `tensor` found.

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
    maxiter: int = digits.USUAL_LIMIT,
    comm: Any = None,
) -> Tensor:
    """The full effective tensor of an image that repeats along every axis.

    `K[i, j]` is right to six digits of `sqrt(K[i, i] K[j, j])`. The row and column of an axis that
    no path follows are zero. The arguments are those of `effective`.

    >>> tensor([[1.0, 1.0], [3.0, 3.0]]).tensor.diagonal().round(9)
    array([1.5, 2. ])
    """
    sample = Sample(k, spacing, conductivity, interface_resistance, comm)
    problem = sample.pose("periodic")
    equations, ndim = discretisation_of(problem), len(sample.shape)
    with sample.comm.guard() as shared:
        tolerance = read_tolerance(rtol, 0.0, maxiter, equations.slowness)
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
    """The potential that falls by 1 in each period along an axis, or None if nothing flows.

    Each round solves for a correction. Where a stiff body lies across the seam, `b - A u` would
    be lost in the rounding of b; the sum of the fluxes is not.
    """
    equations, grid = backend.equations, backend.equations.grid
    potential = Potential(grid, np.zeros(grid.local_shape, equations.dtype), axis)
    sources = _imbalance(equations, potential)
    for _ in range(digits.MOST_ROUNDS):
        correction = digits.down_to_rounding(Solve(backend, sources, tolerance, balance=True))
        potential = Potential(grid, potential.u + correction.u, axis)
        sources, power = (
            _imbalance(equations, potential),
            dissipation(equations, [potential]).item(),
        )
        left = Solve(backend, sources, tolerance, balance=True)
        excess = digits.excess_power(backend, left.rhs, left.unit)
        if excess <= digits.ENERGY_TOLERANCE * abs(power):
            return potential
        if not winds():
            return None
        tolerance = tolerance._replace(rtol=min(digits.wanted_gain(power, excess), 1e-4))
    raise digits.beyond_float64(correction, power, excess)


def _imbalance(equations: Discretisation, potential: Potential) -> Sources:
    """What flows into each cell and not out, as the sources of a correction."""
    grid = equations.grid
    f: np.ndarray = np.zeros(grid.local_shape, equations.dtype)

    def fill(planes: slice) -> None:
        for axis, flow in enumerate(equations.flows(planes, potential.drops(planes))):
            f[planes] -= np.diff(flow, axis=axis)
        f[planes] /= in_planes(equations.volumes, planes)

    equations.each_block(fill)
    return Sources(f, {}, 0.0, is_complex=np.iscomplexobj(f))
