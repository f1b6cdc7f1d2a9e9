"""Effective conductivity, permeability and tortuosity of an image."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .graph.system import MediumSystem
from .level import Sources
from .problem import checks
from .problem.conditions import Dirichlet
from .problem.grid import HIGH, LOW, layer
from .problem.poisson import Poisson
from .runtime.slabs import Slabs, Team
from .solver.cycles import cycle
from .solver.multigrid import Multigrid
from .solver.solution import ConvergenceError, Solution

__all__ = ["Transport", "effective"]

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
        k: A boolean image in which True conducts, an array of coefficients, or one per axis.
        walls: "faces" puts the two values on the outer faces; "voxels" puts them in the first
            and last layers, so that the length is one voxel less.
        comm: An MPI communicator. `k` is then this rank's rows.

    >>> round(effective([1.0, 3.0]).coefficient, 9)
    1.5
    """
    team = Team()
    if comm is not None:
        from .mpi.team import MpiTeam

        team = MpiTeam(comm)
    with team.together():
        checks.choice(walls, "walls", ("faces", "voxels"))
        local_shape, medium = _read_image(k)
        axis = checks.axis_index(axis, len(local_shape))
    team.agree(axis=axis, walls=walls)
    slabs = Slabs.of_counts(team, local_shape[0])
    with team.together():
        for part in k if isinstance(k, tuple) else [k]:
            checks.finite(np.asarray(part), "k", first_row=slabs.first, signed=False)
    problem = _pose(slabs, local_shape, medium, axis, spacing, walls, comm)

    solution, power = _dissipated_power(Multigrid(problem), axis, rtol, maxiter)
    cells, steps = problem._grid.size, problem.shape[axis] - (walls == "voxels")
    coefficient = power * problem.spacing[axis] ** 2 * steps * problem.shape[axis] / cells
    active, along = problem._medium.active, problem._medium.k[axis]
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
    if isinstance(k, tuple):
        return shape, {"coefficient": k}
    return shape, {"active" if parts[0].dtype == bool else "coefficient": parts[0]}


def _pose(
    slabs: Slabs,
    local_shape: tuple[int, ...],
    medium: dict[str, Any],
    axis: int,
    spacing: Any,
    walls: str,
    comm: Any,
) -> Poisson:
    shape = (slabs.bounds[-1], *local_shape[1:])

    def problem(**options: Any) -> Poisson:
        if comm is None:
            return Poisson(shape, spacing, "cell", **medium, **options)
        from . import mpi

        options = {"spacing": spacing, "centering": "cell", **medium, **options}
        return mpi.Poisson(shape, comm=comm, rows=slabs.rows, **options)

    if walls == "faces":
        ends = (Dirichlet(1.0), Dirichlet(0.0))
        return problem(bc=[ends if index == axis else "neumann" for index in range(len(shape))])
    if shape[axis] < 2:
        raise ValueError(f"walls='voxels' needs two layers along axis {axis}; use walls='faces'.")
    image = problem(bc="neumann")
    index = image._grid.along(image._grid.local(np.arange(shape[axis]), axis), axis)
    fixed = np.broadcast_to((index == 0) | (index == shape[axis] - 1), local_shape)
    if image._medium.active is not None:
        fixed = fixed & image._medium.active
    return problem(bc="neumann", fixed=fixed, fixed_values=np.broadcast_to(index == 0, local_shape))


def _dissipated_power(
    solver: Multigrid, axis: int, rtol: float, maxiter: int
) -> tuple[Solution, float]:
    """The sum of `conductance * drop^2`, which under a unit drop equals the flux.

    Unlike a flux through one plane, its error is second order, and a cycle estimates it.
    """
    problem, system = solver.problem, solver._system
    assert isinstance(system, MediumSystem)
    solution = _down_to_rounding(solver, rtol=rtol, maxiter=maxiter)
    if not system.finest.size:  # nothing but the two fixed layers, or nothing at all
        return solution, _flux_between_two_layers(solution, problem, axis)
    ends = _ends(problem, system, axis)
    if not _is_crossed(system, ends):
        return solution, 0.0

    sources = Sources(np.zeros(()), problem._wall_data, problem._fixed_values, False)
    rhs, team = system.right_hand_side(sources)[0], system.finest.team
    for _ in range(_MOST_ROUNDS):
        u = system.pack(solution.u)
        at_ends = sum(np.sum(weights * (u[nodes] - value) ** 2) for value, nodes, weights in ends)
        power = system.finest.graph.link_energy(u) + team.total(float(at_ends))
        with solver._borrow(solver._method) as level:
            residual = level.residual(rhs, u, level.buffer("residual"))
            excess = abs(level.dot(residual, cycle(level, residual, None, level.method.cycle)))
        if excess <= _ENERGY_TOLERANCE * power:
            return solution, power
        gain = 0.3 * math.sqrt(_ENERGY_TOLERANCE * power / excess)
        solution = _continued(solver, solution, gain, maxiter)
    raise ConvergenceError(
        f"No convergence (stagnation): the coefficient is still uncertain by {excess / power:.1g} "
        "of itself, as the contrast is beyond float64. Set negligible coefficients to zero.",
        replace(solution, converged=False),
        "stagnation",
    )


def _continued(solver: Multigrid, solution: Solution, gain: float, maxiter: int) -> Solution:
    target = min(gain, 0.1) * solution.residuals[-1]
    more = _down_to_rounding(solver, u0=solution.u, rtol=0, atol=target, maxiter=maxiter)
    return replace(solution, u=more.u, residuals=np.append(solution.residuals, more.residuals[1:]))


def _down_to_rounding(solver: Multigrid, **stopping: Any) -> Solution:
    """A residual at its floor is no failure here: the weak parts go on improving beneath it,
    and the coefficient has a test of its own."""
    try:
        return solver.solve(0.0, **stopping)
    except ConvergenceError as error:
        if error.reason != "stagnation":
            raise
        return replace(error.solution, converged=True)


def _ends(
    problem: Poisson, system: MediumSystem, axis: int
) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """For each end of the drop: its value, the nodes linked to it, and those links' weights."""
    cells, ends = system.cells, []
    held_at = cells.anchor_values(problem._fixed_values)
    for side, value in ((LOW, 1.0), (HIGH, 0.0)):
        nodes, _, weights = cells.anchors.where(held_at == value)
        wall = cells.walls.get((axis, side))
        if wall is not None and problem._medium.fixed is None:
            nodes, weights = wall.nodes, wall.conductance
        ends.append((value, nodes[weights > 0], weights[weights > 0]))
    return ends


def _is_crossed(system: MediumSystem, ends: list[tuple[float, np.ndarray, np.ndarray]]) -> bool:
    labels, team = system.finest.regions()[0], system.finest.team
    low, high = (np.concatenate(team.gather(np.unique(labels[nodes]))) for _, nodes, _ in ends)
    return bool(np.intersect1d(low, high).size)


def _flux_between_two_layers(solution: Solution, problem: Poisson, axis: int) -> float:
    flux = solution.flux(axis)[layer(axis, slice(-1))]
    return problem._grid.slabs.team.total(float(flux.sum())) / problem.spacing[axis]
