"""Gradients by the adjoint method.

For a symmetric A, let `A u = b` and `A adjoint = g`. Then `g . u` changes by `adjoint . (db - dA
u)`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.fixed_values import FixedValues, Jumps, raised
from ..equations.poisson.medium import Faces
from ..equations.poisson.problem import Poisson, read_sources
from ..equations.poisson.sources import Sources
from ..inputs import checks
from ..inputs.labels import read_labels
from ..krylov.stopping import Tolerance
from ..mesh.bodies import FIXED
from ..mesh.grid import Neighbours, quotient
from .controls import Controls
from .floating import unit_potentials
from .poisson import pose
from .solution import Solution, origin_of

BY_HAND = (
    "The system is symmetric, so solve it again with g for the adjoint, and form the gradient from "
    "the two solutions; or take finite differences"
)


@dataclass(frozen=True, eq=False)
class Gradient:
    """A gradient has an entry for each argument, in that one's form.

    `shift` is NaN where no derivative exists: in a singular region, and between open boundaries.
    """

    f: Any
    coefficient: Any
    shift: Any
    fixed_values: Any


def vjp(problem: Poisson, backend: Backend, solution: Solution, g: Any) -> Gradient:
    """Return the gradient of `sum(g * solution.u)`."""
    equations, grid, medium = backend.equations, backend.equations.grid, backend.equations.medium
    grid.require_whole("vjp()")
    equations.require_plain("vjp()", BY_HAND)
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must be what solve() returned, not {type(solution).__name__}.")
    source, sources, tolerance, _ = origin_of(solution)
    if source is not equations:
        raise ValueError("solution is of another problem; pass one that this solver returned.")
    if sources.is_complex:
        raise ValueError("vjp() does not work with complex data; solve for each part by itself.")
    if not solution.converged:
        raise ValueError("solution has not converged, so it has no gradient; solve further first.")
    read_labels(grid.ndim, sources.labels, g=g)
    g = np.broadcast_to(checks.number_or_array(g, "g", grid.shape), grid.shape)
    grid.require_finite(g, "g", medium.active)

    u, plain = np.asarray(solution.u, np.float64), equations.preconditioning
    tolerance = Tolerance(tolerance.rtol or Tolerance().rtol, 0.0, max(tolerance.maxiter, 100))
    controls = Controls(tolerance, balance=True, offers_fluxes=False)
    adjoint, jumps, is_singular = _adjoint(problem, backend, g, controls)
    by_f, by_fixed = adjoint * equations.volumes * problem.free, np.zeros(grid.shape)
    if medium.owners.is_given[FIXED]:
        outflow = plain.outflow(Neighbours(grid, adjoint), grid.all_planes)
        by_fixed = np.where(medium.owners.points == FIXED, g - outflow, 0.0)
    if plain.thin:
        by_fixed += plain.thin.value_gradient(FIXED, adjoint, jumps)
    is_open = grid.is_open
    return Gradient(
        summed_to(sources.f_shape, by_f),
        # Free space has faces beyond the grid too, but there u is simply proportional to 1 / k.
        -float(np.vdot(g, u) / medium.k[0])
        if is_open
        else _by_k(plain, sources, u, adjoint, jumps),
        summed_to(medium.shift_shape, np.where(is_singular | is_open, np.nan, -by_f * u)),
        summed_to(sources.fixed_shape, by_fixed),
    )


def _adjoint(
    problem: Poisson, backend: Backend, g: np.ndarray, controls: Controls
) -> tuple[np.ndarray, Jumps, np.ndarray]:
    """Return the adjoint, which is zero in Dirichlet bodies, its jumps, and the singular cells.

    In a singular region a solve takes the mean by volume from f, and the plain mean from u. The
    transpose does so the other way round.
    """

    def singular_mean(array: np.ndarray) -> np.ndarray:
        if not backend.null_space.dimension:
            return np.zeros(())
        field = backend.pack(np.broadcast_to(array, g.shape))
        backend.null_space.project(rest := field.copy())
        return backend.unpack(field - rest)

    equations = backend.equations
    volumes, medium, owners = equations.volumes, equations.medium, equations.medium.owners
    isolated = (
        unit_potentials(backend, controls.tolerance.rtol).isolated if owners.floating else None
    )
    load, totals = g - singular_mean(g), np.zeros(len(owners.roles))
    if isolated:
        load = (
            load
            - isolated.means(np.where(isolated.of_cells, g, 0.0), 1.0, equations)[isolated.of_cells]
        )
    for number in owners.floating:
        totals[number] = load[owners.points == number].sum()
    sources = read_sources(problem, quotient(load, volumes)).with_fixed(FixedValues())
    # An open boundary's values follow from f.
    data = sources.boundaries if equations.grid.is_open else {}
    solution = pose(backend, sources._replace(boundaries=data, totals=totals), controls).iterate()
    adjoint, fixed = solution.u, origin_of(solution).sources.fixed
    is_singular = singular_mean(np.ones(())) > 0.5
    adjoint -= is_singular * quotient(singular_mean(adjoint * volumes), singular_mean(volumes))
    if isolated:
        means = isolated.means(adjoint, volumes * problem.free, equations)
        adjoint -= means[isolated.of_cells]
        fixed = raised(medium, fixed, -means[isolated.of_bodies])
        is_singular = is_singular | (isolated.of_cells > 0) & problem.free
    return adjoint, fixed.jumps, is_singular


def _by_k(
    equations: Discretisation, sources: Sources, u: np.ndarray, adjoint: np.ndarray, jumps: Jumps
) -> Any:
    medium = equations.medium
    parts = (
        equations.coefficient_gradient(sources, u, adjoint, jumps, axis) for axis in range(u.ndim)
    )
    if not medium.per_axis:
        return summed_to(medium.k_shapes[0], sum(parts))
    each = tuple(map(summed_to, medium.k_shapes, parts))
    return Faces(*each) if medium.on_faces else each


def summed_to(shape: tuple[int, ...], gradient: Any) -> Any:
    """Sum a gradient to the shape that its argument was broadcast from."""
    if not shape:
        return float(gradient.sum())
    return gradient.sum(tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)
