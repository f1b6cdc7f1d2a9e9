"""Effective conductivity and tortuosity of an image."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..multigrid.stopping import Tolerance
from ..problem import checks
from ..problem.conditions import Dirichlet
from ..problem.discretisation import Discretisation
from ..problem.grid import HIGH, LOW, Neighbours, layer
from ..problem.poisson import Poisson, discretisation_of, read_sources
from ..problem.regions import find_regions
from ..problem.sources import Sources
from ..runtime.slabs import Slabs, SplitShape, Team
from ..solver.multigrid import Multigrid, backend_of, read_tolerance
from ..solver.solution import ConvergenceError, Solution
from ..solver.solving import Solve

_ENERGY_TOLERANCE = 2e-8  # the estimate may be low by a small factor; six digits must hold
_MOST_ROUNDS = 8


@dataclass(frozen=True)
class Transport:
    """What `effective` found.

    Attributes:
        coefficient: The k of a uniform block that would carry the same flux.
        tortuosity: The image's mean k along the axis over `coefficient`, which for a boolean
            image is porosity over `coefficient`. It is infinite where no path crosses.
        porosity: The share of cells that conduct, isolated ones included.
        solution: The potential, which falls from 1 at the low end to 0 at the high end.
    """

    coefficient: float
    tortuosity: float
    porosity: float
    solution: Solution


def effective(
    k: ArrayLike | tuple[ArrayLike, ...],
    axis: int = 0,
    spacing: Any = 1.0,
    walls: str = "faces",
    *,
    rtol: float = 1e-8,
    maxiter: int = 200,
    comm: Any = None,
) -> Transport:
    """Drive a unit drop along one axis of an image whose other sides are insulated.

    The coefficient is right to six digits however small the flux: the solve goes on past
    `rtol` where that needs it, and stops short of `rtol` only if rounding forbids it.

    Args:
        k: A boolean image in which True conducts, an array of coefficients, or a tuple of one
            per axis.
        walls: "faces" puts the two values on the outer faces; "voxels" puts them in the first
            and last layers, so that the length is one voxel less.
        comm: An MPI communicator. `k` is then this rank's rows.

    >>> round(effective([1.0, 3.0]).coefficient, 9)
    1.5
    """
    team = Team()
    if comm is not None:
        from ..mpi.team import MpiTeam

        team = MpiTeam(comm)
    with team.guard() as shared:
        shared["walls"] = checks.choice(walls, "walls", ("faces", "voxels"))
        k = checks.without_units(k, "k")
        local_shape, medium = _read_image(k)
        shared["axis"] = axis = checks.axis_index(axis, len(local_shape))
        tolerance = read_tolerance(rtol, 0.0, maxiter)
        shared.update(tolerance._asdict())
    shape = SplitShape(Slabs.of_counts(team, local_shape[0]), local_shape)
    with team.guard():
        for part in k if isinstance(k, tuple) else [*medium.values()]:
            checks.finite(
                checks.real_array(part, "k"), "k", first_row=shape.slabs.first, signed=False
            )
    image = {"shape": shape, "spacing": spacing, "centering": "cell", **medium}
    problem = _pose(image, axis, walls)

    equations = discretisation_of(problem)
    solution, power = _dissipated_power(problem, tolerance, lambda: _is_crossed(image, axis, walls))
    cells, steps = math.prod(shape), shape[axis] - (walls == "voxels")
    coefficient = power * problem.spacing[axis] ** 2 * steps * shape[axis] / cells
    active, along = equations.medium.active, equations.medium.k[axis]
    pores = math.prod(local_shape) if active is None else int(np.count_nonzero(active))
    mean = team.total(along * pores if isinstance(along, float) else float(along.sum())) / cells
    tortuosity = mean / coefficient if coefficient else math.inf
    return Transport(coefficient, tortuosity, team.total(pores) / cells, solution)


def _read_image(k: Any) -> tuple[tuple[int, ...], dict[str, Any]]:
    """The image's shape, and the arguments of `Poisson` that describe it."""
    parts = [checks.real_array(part, "k") for part in (k if isinstance(k, tuple) else [k])]
    shape = max((part.shape for part in parts), key=len, default=())
    if not 1 <= len(shape) <= 3:
        raise ValueError(f"k has shape {shape}; give an image of 1, 2 or 3 dimensions.")
    if isinstance(k, list) and len(k) == len(shape) - 1 > 1:
        checks.warn(
            f"k is a list of {len(k)} arrays, which is read as the layers of one volume. For one "
            "coefficient per axis pass a tuple, (kx, ky); for a volume, np.array(k)."
        )
    for part in parts:
        if (
            part.dtype.kind in "iu"
            and part.ndim
            and part.size
            and (part.min() < 0 or part.max() > 1)
        ):
            checks.warn(
                f"k holds integers from {part.min()} to {part.max()}, which are taken as "
                "conductivities. If they are a mask or labels, pass a boolean image, such as "
                "k > 0 or k == label; if they are conductivities, pass k.astype(float)."
            )
            break
    if isinstance(k, tuple):
        return shape, {"coefficient": k}
    return shape, {"active" if parts[0].dtype == bool else "coefficient": parts[0]}


def _pose(image: dict[str, Any], axis: int, walls: str) -> Poisson:
    shape = image["shape"]
    if walls == "faces":
        ends = (Dirichlet(1.0), Dirichlet(0.0))
        return Poisson(
            **image, bc=[ends if each == axis else "neumann" for each in range(len(shape))]
        )
    if shape[axis] < 2:
        raise ValueError(f"walls='voxels' needs two layers along axis {axis}; use walls='faces'.")
    insulated = discretisation_of(Poisson(**image, bc="neumann"))
    grid, active = insulated.grid, insulated.medium.active
    index = np.broadcast_to(
        grid.along(grid.local(np.arange(shape[axis]), axis), axis), grid.local_shape
    )
    fixed = ((index == 0) | (index == shape[axis] - 1)) & (True if active is None else active)
    return Poisson(**image, bc="neumann", fixed=fixed, fixed_values=index == 0)


def _dissipated_power(
    problem: Poisson, tolerance: Tolerance, is_crossed: Any
) -> tuple[Solution, float]:
    """The sum of `conductance * drop^2`, which under a unit drop equals the flux.

    Unlike a flux through one plane, its error is second order: the residual times u's error.
    """
    backend, sources = backend_of(Multigrid(problem)), read_sources(problem, 0.0)
    solve = Solve(backend, sources, tolerance)
    solution, level = _down_to_rounding(solve, None), backend.operator
    for attempt in range(_MOST_ROUNDS):
        power = _power(backend.equations, sources, solution.u)
        excess = solution.residuals[-1] * math.sqrt(level.size) * solution.error  # at most
        if excess > _ENERGY_TOLERANCE * power:
            residual = backend.residual(solve.rhs, backend.pack(solution.u) / solve.unit)
            excess = abs(level.dot(residual, backend.precondition(residual))) * solve.unit**2
        if excess <= _ENERGY_TOLERANCE * power:
            return solution, power
        if not attempt and not is_crossed():
            return solution, 0.0
        target = (
            min(0.3 * math.sqrt(_ENERGY_TOLERANCE * power / excess), 0.1) * solution.residuals[-1]
        )
        further = Solve(backend, sources, tolerance._replace(rtol=0.0, atol=target))
        more = _down_to_rounding(further, solution.u)
        residuals = np.append(solution.residuals, more.residuals[1:])
        solution = replace(solution, u=more.u, residuals=residuals, error=more.error)
    raise ConvergenceError(
        f"No convergence (stagnation): the coefficient is still uncertain by {excess / power:.1g} "
        "of itself, as the contrast is beyond float64. Set negligible coefficients to zero.",
        replace(solution, converged=False),
        "stagnation",
    )


def _down_to_rounding(solve: Solve, u0: np.ndarray | None) -> Solution:
    """A residual at its floor is no failure here, since the coefficient has a test of its own."""
    try:
        return solve.iterate(u0)
    except ConvergenceError as failure:
        if failure.reason != "stagnation":
            raise
        return replace(failure.solution, converged=failure.solution.error <= 1e-6)


def _power(equations: Discretisation, sources: Sources, u: np.ndarray) -> float:
    grid = equations.grid
    potential = Neighbours(grid, u)

    def in_block(planes: slice) -> float:
        total = 0.0
        for axis in range(grid.ndim):
            low, inner, high = potential.around(planes, axis)
            faces = equations.conductances(planes, axis)
            drops = np.diff(inner, axis=axis)
            total += np.einsum(faces[layer(axis, slice(1, -1))], axes, drops, axes, drops, axes)
            for side, beyond in ((LOW, low), (HIGH, high)):
                on_wall = (axis, side) in grid.walls(planes)
                value = sources.walls.get((axis, side), 0.0) if on_wall else beyond[layer(axis, 0)]
                drop = inner[layer(axis, side)] - value
                # A face between two blocks is seen from both.
                total += np.sum(faces[layer(axis, side)] * drop**2) / (1 if on_wall else 2)
        return float(total)

    axes = list(range(grid.ndim))
    return grid.team.total(sum(grid.each_block(in_block)))


def _is_crossed(image: dict[str, Any], axis: int, walls: str) -> bool:
    bc = ["dirichlet" if each == axis else "neumann" for each in range(len(image["shape"]))]
    equations = discretisation_of(Poisson(**image, bc=bc))
    grid, labels, k = equations.grid, find_regions(equations).labels, equations.medium.k[axis]
    touched = []
    for side in (LOW, HIGH):
        ours = np.empty(0, labels.dtype)
        if (axis, side) in grid.walls():
            end = layer(axis, side)
            conducts = walls == "voxels" or np.broadcast_to(k, labels.shape)[end] > 0
            ours = np.unique(labels[end][conducts & (labels[end] >= 0)])
        touched.append(np.concatenate(grid.team.gather(ours)))
    return bool(np.intersect1d(touched[0], touched[1]).size)
