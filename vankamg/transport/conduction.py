"""Effective conductivity and tortuosity of an image."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.base import Backend
from ..equations.poisson.medium import Faces, FullTensor
from ..equations.poisson.problem import Poisson, discretisation_of, read_sources
from ..inputs import checks
from ..inputs.labels import axis_names
from ..krylov.stopping import Tolerance
from ..mesh.boundaries import Dirichlet
from ..solver.controls import Controls
from ..solver.multigrid import Multigrid, backend_of
from ..solver.poisson import pose
from ..solver.solution import Solution
from ..solver.solves import Solve
from .percolation import Crossing
from .phases import Key
from .power import (
    ENERGY_TOLERANCE,
    USUAL_LIMIT,
    Potential,
    dissipation,
    down_to_rounding,
    is_slight,
    refined,
)
from .sample import Sample, total_volume

_SIDES = {"insulated": "neumann", "periodic": "periodic"}


@dataclass(frozen=True, eq=False)
class Transport:
    """This is what `effective` found. Shares and means are by volume.

    Attributes:
        coefficient: The k of a uniform block that would carry the same flux.
        tortuosity: The image's mean k along the axis over `coefficient`, which for a boolean
            image is porosity over `coefficient`. It is infinite where no path crosses.
        porosity: The share of cells that conduct, isolated ones included.
        solution: The potential, which falls from 1 at the low end to 0 at the high end.
        formation_factor: The k of the conducting phase, or of the best of several, over
            `coefficient`.
        fractions: The share of each key of `conductivity`.
    """

    coefficient: float
    tortuosity: float
    porosity: float
    solution: Solution
    formation_factor: float = field(kw_only=True)
    fractions: Mapping[Key, float] = field(kw_only=True)
    _crossing: Crossing = field(kw_only=True, repr=False)

    @property
    def connected(self) -> np.ndarray:
        """A boolean image of the cells that are joined to both ends, dead ends included."""
        return self._crossing.cells

    @property
    def connected_porosity(self) -> float:
        """The share of the volume in those cells."""
        return self._crossing.share


def effective(
    k: ArrayLike | tuple[ArrayLike, ...] | Faces | FullTensor,
    axis: int | str = 0,
    spacing: Any = 1.0,
    walls: str = "faces",
    *,
    sides: str = "insulated",
    conductivity: Mapping[Key, float] | None = None,
    interface_resistance: Mapping[tuple[Key, Key], float] | None = None,
    rtol: float = 1e-8,
    maxiter: int = USUAL_LIMIT,
    comm: Any = None,
) -> Transport:
    """Drive a unit drop along one axis of an image.

    The coefficient is right to six digits however small the flux: the solve goes on past
    `rtol` where that needs it, and stops short of `rtol` only if rounding forbids it.

    Args:
        k: A boolean image in which True conducts, an array of coefficients, a tuple of one per
            axis, `Faces` or a `FullTensor`. With `conductivity`, an image of labels or greys.
            Complex values give a complex result.
        axis: A number, or "x", "y" or "z" for 0, 1 or 2. An xarray's own names come first.
        spacing: A number, or for each axis a number or the thicknesses of its layers.
        walls: "faces" puts the two values on the outer faces; "voxels" puts them in the first
            and last layers, so that the length is one voxel less.
        sides: "insulated" or "periodic", for the other axes.
        conductivity: The k of each label, or of each range `(low, high)`, ends included.
        interface_resistance: For pairs of those keys, the drop across their common faces per
            unit of flux. Its unit is that of `spacing` over that of k.
        comm: An MPI communicator. `k` is then this rank's rows.

    Examples:
        >>> round(effective([1.0, 3.0]).coefficient, 9)
        1.5
    """
    sample = Sample(k, spacing, conductivity, interface_resistance, comm)
    with sample.comm.guard() as shared:
        shared["walls"] = checks.choice(walls, "walls", ("faces", "voxels"))
        shared["sides"] = checks.choice(sides, "sides", _SIDES)
        shared["axis"] = axis = _read_axis(axis, k, len(sample.shape))
    problem = _pose(sample, axis, walls, _SIDES[sides])
    equations = discretisation_of(problem)
    with sample.comm.guard() as shared:
        tolerance = Tolerance.read(rtol, 0.0, maxiter, equations.slowness)
        shared.update(tolerance._asdict())
    crossing = Crossing(equations.preconditioning, axis)
    if comm is not None:
        _ = crossing.share  # every rank takes part, so it cannot wait for one of them to ask
    solution, power = _solve(problem, axis, tolerance, crossing)

    line = equations.grid.axes[axis]
    length = line.length if walls == "faces" else float(np.ptp(line.coordinates))
    coefficient = power * length * line.length / total_volume(equations)
    porosity, mean_k, greatest_k, fractions = sample.contents(equations, axis)
    return Transport(
        coefficient,
        mean_k / coefficient if coefficient else math.inf,
        porosity,
        solution,
        formation_factor=greatest_k / coefficient if coefficient else math.inf,
        fractions=fractions,
        _crossing=crossing,
    )


def _read_axis(axis: Any, k: Any, ndim: int) -> int:
    if not isinstance(axis, str):
        return checks.axis_index(axis, ndim)
    names = [str(name) for name in axis_names(ndim, k)]
    if not {axis, *"xyz"} & set(names):
        names = list("xyz"[:ndim])
    if axis not in names:
        raise ValueError(
            f"axis is {axis!r}; use one of {', '.join(map(repr, names))}, or a number. For all of "
            f"them, make one call for each: [effective(k, axis) for axis in range({ndim})]."
        )
    return names.index(axis)


def _pose(sample: Sample, axis: int, walls: str, sides: str) -> Poisson:
    ends = (Dirichlet(1.0), Dirichlet(0.0)) if walls == "faces" else "neumann"
    size, bc = sample.shape[axis], [ends if a == axis else sides for a in range(len(sample.shape))]
    if walls == "voxels" and size < 2:
        raise ValueError(f"walls='voxels' needs two layers along axis {axis}; use walls='faces'.")
    problem = sample.pose(bc)
    if walls == "faces":
        return problem
    grid, active = discretisation_of(problem).grid, discretisation_of(problem).medium.active
    index = np.broadcast_to(grid.along(grid.local(np.arange(size), axis), axis), grid.local_shape)
    fixed = ((index == 0) | (index == size - 1)) & (True if active is None else active)
    return sample.pose(bc, fixed=fixed, fixed_values=index == 0)


def _solve(
    problem: Poisson, axis: int, tolerance: Tolerance, crossing: Crossing
) -> tuple[Solution, float]:
    """Return the potential, and the power that it dissipates, to six digits."""
    backend = backend_of(Multigrid(problem))
    solve = pose(backend, read_sources(problem, 0.0), Controls(tolerance, accepts_floor=True))
    solution = down_to_rounding(solve)
    power = _power(backend, solve, solution, axis)
    cells = backend.equations.free_count
    most_excess = solution.residuals[-1] * math.sqrt(cells) * solution.error
    if most_excess <= ENERGY_TOLERANCE * abs(power) and not is_slight(power, solution):
        return solution, power
    return refined(backend, solution, axis, tolerance.maxiter, lambda: crossing.share > 0)


def _power(backend: Backend, solve: Solve, solution: Solution, axis: int) -> float:
    """Return the power that a solution dissipates.

    It is also the inflow less `u . r`, which spares a mask the pass over its solid cells. That
    form subtracts, so it is not used on contrasts, or on fluxes near its rounding.
    """
    equations, dot, b = backend.equations, backend.operator.dot, solve.rhs
    medium = equations.medium
    is_mask = medium.active is not None and all(isinstance(k, float) for k in medium.k)
    if (
        is_mask
        and equations.preconditioning is equations
        and medium.fixed is None
        and solve.unit == 1
    ):
        u = backend.pack(solution.u)
        power = dot(b, 1 - u) - dot(u, backend.residual(b, u))
        if power > 1e-5 * solution.residuals[0]:
            return power
    return dissipation(equations, [Potential(equations.grid, solution.u, axis)]).item()
