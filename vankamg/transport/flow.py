"""Permeability of an image, by Stokes flow."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.blocks.backend import require_room
from ..equations.stokes.problem import read_shift
from ..inputs import checks
from ..inputs.labels import read_labels
from ..mesh.decomposition import SplitShape
from ..mesh.level_sets import LevelSet
from ..mpi.communicator import communicator_of
from ..solver.failure import ConvergenceError
from .porous.box import FlowBox, Pores
from .porous.fields import Fields
from .porous.resolution import grid_error
from .porous.solving import solve
from .power import USUAL_LIMIT

_LEAST_RTOL = 1e-12
_COARSE_GRID = 0.1  # a grid error that earns a warning
_COARSE_THROAT = 4.0  # voxels; a slit this wide conducts an eighth too much


@dataclass(frozen=True, eq=False)
class Flow:
    """This is what `permeability` found. The fields are for unit viscosity and a unit drop.

    Attributes:
        permeability: In the spacing's unit squared, over the whole cross-section.
        porosity: The share of voxels that are pore.
        connected_porosity: The share that lie on a path from end to end, dead ends included.
        throat_width: In voxels, the width of a slit with the same ratio of speed to shear,
            which the narrow throats dominate. It is NaN where no path crosses, and with drag.
        error: A cautious estimate of the permeability's relative error, on this grid.
        residuals: In the preconditioner's norm, at the start and then after each iteration.
        grid_error: An estimate of how far the permeability lies above the limit of splitting
            every voxel ever finer, as a share of that limit. It is NaN without convergence,
            and with drag.
    """

    permeability: float
    porosity: float
    connected_porosity: float
    throat_width: float
    error: float
    residuals: np.ndarray = field(repr=False)
    _fields: Fields = field(repr=False)
    grid_error: float

    @property
    def iterations(self) -> int:
        """The number of iterations taken."""
        return len(self.residuals) - 1

    def velocity(self, axis: int) -> np.ndarray:
        """Return one component on the `n + 1` faces along its axis, the outer ones included."""
        grid = self._fields.box.staggered.grid
        with grid.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, grid.ndim)
        return self._fields.velocity(axis)

    @functools.cached_property
    def pressure(self) -> np.ndarray:
        """The pressure in the voxels: from 1 at the low end to 0 at the high, and 0 in solids."""
        return self._fields.pressure()

    @functools.cached_property
    def mean_velocity(self) -> np.ndarray:
        """The mean of each component over the image. Times the length, it is a column of K."""
        return self._fields.box.staggered.means(self.velocity)


def permeability(
    pore: ArrayLike,
    axis: int = 0,
    spacing: Any = 1.0,
    sides: str = "slip",
    ends: str = "pressure",
    rtol: float = 1e-4,
    *,
    maxiter: int = USUAL_LIMIT,
    comm: Any = None,
    drag: ArrayLike = 0.0,
) -> Flow:
    """Drive Stokes flow along one axis of a 2D or 3D image, with no slip on the solid.

    Args:
        pore: A boolean image in which True is fluid. Closed pores need no trimming.
        spacing: The voxel's side, or one per axis.
        sides: The image's other faces: "slip", "wall" or "periodic".
        ends: "pressure" holds the two ends at 1 and 0. "periodic" joins them, and drives the
            flow by a uniform force.
        rtol: Bounds the permeability's relative error. The fields' is about its square root.
        comm: An MPI communicator. `pore` and the fields are then this rank's rows.
        drag: One over the permeability of each voxel that is porous itself, and 0 in open fluid.
            Such voxels must be True in `pore`.

    Examples:
        >>> slit = permeability(np.ones((3, 10), bool), sides="wall")
        >>> round(slit.permeability, 3)
        8.5
    """
    comm = communicator_of(comm)
    with comm.guard() as shared:
        image, pore = pore, _read_image(pore)
        read_labels(pore.ndim, pore=image, drag=drag)
        shared["pore.shape[1:]"] = pore.shape[1:]
        shared["axis"] = axis = checks.axis_index(axis, pore.ndim)
        shared["spacing"] = steps = checks.lengths(spacing, "spacing", pore.ndim)
        shared["sides"] = checks.choice(sides, "sides", ("slip", "wall", "periodic"))
        shared["ends"] = checks.choice(ends, "ends", ("pressure", "periodic"))
        shared["maxiter"] = checks.whole_number(maxiter, "maxiter", 1)
        shared["rtol"] = rtol = checks.number(rtol, "rtol")
        if not _LEAST_RTOL <= rtol < 1:
            raise ValueError(f"rtol is {rtol}; give a number from {_LEAST_RTOL} up to below 1.")
        _require_room(pore, 0)
    shape, unit = SplitShape.of_local(comm, pore.shape), min(steps)
    with comm.guard():
        drags = read_shift(drag, "drag", shape, pore, unit**2)
    if not (voxels := math.prod(shape)):
        raise ValueError(f"pore has shape {shape}; give an image with a voxel or more each way.")
    porosity = comm.total(int(np.count_nonzero(pore))) / voxels
    if porosity == 1 and sides != "wall" and not comm.total(int(np.any(drags))):
        raise ValueError(
            f"pore has no solid and sides is {sides!r}, so nothing resists the flow and the "
            "permeability is infinite. Check which phase is the pore, or pass sides='wall'."
        )

    box = FlowBox(shape, tuple(step / unit for step in steps), axis, sides, ends)
    pores = Pores(box, pore)
    with comm.guard():
        _require_room(pore, count := int(np.count_nonzero(pores.connected)))
    if not (connected := comm.total(count) / voxels):
        at_rest = Fields(box, unit, pores, None)
        return Flow(0.0, porosity, 0.0, math.nan, 0.0, np.zeros(1), at_rest, 0.0)
    answer = solve(*box.pose(pores.connected, drags), rtol, maxiter)
    fields = Fields(box, unit, pores, answer)
    value, width, excess = answer.power * (box.length * unit) ** 2 / voxels, math.nan, math.nan
    if not answer.equations.greatest_shift:  # both measures take all resistance for shear
        width = fields.throat_width()
        excess = grid_error(answer) if answer.error <= rtol else math.nan
    flow = Flow(value, porosity, connected, width, answer.error, answer.residuals, fields, excess)
    if not answer.error <= rtol:
        raise ConvergenceError(
            f"No convergence ({answer.verdict}): after {flow.iterations} iterations the "
            f"permeability is uncertain by {answer.error:.1g} of itself, and rtol is {rtol:g}. "
            f"Raise {'maxiter' if answer.verdict == 'iteration limit' else 'rtol'}. "
            "The last iterate is in the error's .solution.",
            flow,
            answer.verdict,
        )
    if excess > _COARSE_GRID:
        cause = (
            f"only about {width:.1f} voxels wide"
            if width < _COARSE_THROAT
            else f"about {width:.1f} voxels wide, but much of the drag is at the solid's edges"
        )
        checks.warn(
            f"The flow's throats are {cause}, so the grid makes the permeability roughly "
            f"{excess:.0%} too high. Use a finer scan, or split each voxel in two along every "
            "axis and halve the spacing, which removes about half of that or more."
        )
    return flow


def _read_image(pore: Any) -> np.ndarray:
    if isinstance(pore, LevelSet):
        values, hint = "level_set.phi", ""
        if callable(pore.phi):
            values += "(*np.meshgrid(*centres, indexing='ij'))"
            hint = " Here centres lists the voxels' coordinates along each axis."
        raise TypeError(
            "pore is a LevelSet, but flow is solved on whole voxels and needs a boolean array. "
            f"Pass pore={values} <= 0 if its body is the fluid, or > 0 if it is the solid.{hint}"
        )
    shape = checks.real_array(pore, "pore").shape
    if len(shape) not in (2, 3):
        raise ValueError(f"pore has shape {shape}; give an image of 2 or 3 dimensions.")
    try:
        return checks.mask(pore, "pore", shape)
    except TypeError:  # whose advice is for arguments that take a LevelSet too
        raise TypeError(
            "pore must be a boolean array in which True is fluid, but it holds numbers. Pass "
            "pore=image > 0 if the solid is 0, pore=image == label for one phase of several, or "
            "pore=image < threshold for greys in which the pores are dark."
        ) from None


def _require_room(pore: np.ndarray, connected: int) -> None:
    require_room(pore.size, connected, pore.ndim, f"Flow through an image of shape {pore.shape}")
