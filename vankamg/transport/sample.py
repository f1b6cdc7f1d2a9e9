"""An image to be measured, which is checked once and can be posed under any boundary conditions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.medium import Faces, FullTensor
from ..equations.poisson.problem import Poisson, discretisation_of
from ..inputs import checks
from ..mesh.decomposition import SplitShape
from ..mesh.grid import ABOVE, BELOW, Neighbours, Values, layer
from ..mpi.communicator import communicator_of
from .phases import Key, Phases


class Contents(NamedTuple):
    """These are what a sample is made of, by volume."""

    porosity: float
    mean_k: float
    greatest_k: float
    fractions: dict[Key, float]


class Sample:
    def __init__(
        self, k: Any, spacing: Any, conductivity: Any, resistance: Any, comm: Any = None
    ) -> None:
        self.comm, self._spacing = communicator_of(comm), spacing
        self._tables = {"conductivity": conductivity, "interface_resistance": resistance}
        with self.comm.guard() as shared:
            k = k if isinstance(k, Faces | FullTensor) else checks.without_units(k, "k")
            parts = _arrays_of(
                k, checks.number_array if conductivity is None else checks.real_array
            )
            local_shape, self._image = _shape_of(k, parts), parts[0]
            self._phases = phases = _read_phases(k, parts, conductivity, resistance)
            self.resistance = phases.resistance if phases else None
            shared |= {"conductivity": None, "interface_resistance": None}
            shared |= phases.outline() if phases else {}
        self.shape = SplitShape.of_local(self.comm, local_shape)
        with self.comm.guard():
            if phases:
                self._numbers = phases.numbers(parts[0], self.shape.offset)
                self._medium = _medium_of(phases, self._numbers)
            elif isinstance(k, tuple | Faces | FullTensor):
                self._medium = {"coefficient": k}
            else:
                self._medium = {"active" if parts[0].dtype == bool else "coefficient": parts[0]}
            for part in parts:
                if part.dtype != bool and not phases:
                    checks.finite(part, "k", offset=self.shape.offset, signed=False)

    def pose(self, bc: Any, *, interfaces: bool = True, **fixed: Any) -> Poisson:
        """Return the sample as a problem, with any `fixed` cells and their values."""
        grid = {"shape": self.shape, "spacing": self._spacing, "centering": "cell", "bc": bc}
        medium = self._medium
        if interfaces and self.resistance is not None:
            cells = discretisation_of(Poisson(**grid, **medium))
            assert isinstance(cells, Discretisation)  # phases have no full tensors
            faces = _with_interfaces(cells, self._numbers, self.resistance)
            medium = {"coefficient": faces, "active": cells.medium.active}
        return Poisson(**grid, **medium, **fixed)

    def contents(self, equations: PoissonEquations, axis: int) -> Contents:
        """Return its make-up, with k along an axis. `equations` are those of any `pose`."""
        if self._phases:
            shares, k = _shares(equations, self._numbers, len(self._phases.k)), self._phases.k
            fractions = dict(zip(self._phases.keys, shares[1:].tolist(), strict=True))
            porosity, greatest = min(shares[k != 0].sum(), 1.0), _greatest(k[shares > 0])
            return Contents(float(porosity), (shares @ k).item(), greatest, fractions)
        active, along = equations.medium.active, equations.medium.k[axis]
        porosity = 1.0 if active is None else average(equations, active)
        if isinstance(along, float):
            return Contents(porosity, along * porosity, along, {})
        greatest = _greatest(np.array(self.comm.gather(_greatest(along))))
        if equations.medium.on_faces:
            along = (along[layer(axis, BELOW)] + along[layer(axis, ABOVE)]) / 2
        return Contents(porosity, average(equations, along), greatest, {})

    def block(self, cells: PoissonEquations, box: tuple[slice, ...]) -> dict[str, Any]:
        """Return the arguments of `effective` for a box of the sample, which `cells` poses."""
        medium, lines = cells.medium, zip(cells.grid.axes, box, strict=True)
        spacing = tuple(line.steps[run] or line.spacing for line, run in lines)
        if self._phases or "active" in self._medium:
            return {"k": self._image[box], "spacing": spacing, **self._tables}
        parts = []
        for axis, (k, run) in enumerate(zip(medium.k, box, strict=True)):
            index = (*box[:axis], slice(run.start, run.stop + medium.on_faces), *box[axis + 1 :])
            parts.append(k if isinstance(k, float) else k[index])
        return {"k": Faces(*parts) if medium.on_faces else tuple(parts), "spacing": spacing}


def total_volume(equations: PoissonEquations) -> float:
    grid = equations.grid
    if equations.has_whole_cells:
        return float(grid.size)
    return grid.comm.total(float(np.broadcast_to(equations.volumes, grid.local_shape).sum()))


def average(equations: PoissonEquations, values: Values) -> Any:
    """Return the mean of an array over the whole grid, by volume."""
    values = np.asarray(values if equations.has_whole_cells else values * equations.volumes)
    ours = np.count_nonzero(values) if values.dtype == bool else values.sum()
    return equations.grid.comm.total(np.asarray(ours).item()) / total_volume(equations)


def _greatest(values: np.ndarray) -> Any:
    """Return the value of the greatest magnitude."""
    sizes = np.abs(values) if np.iscomplexobj(values) else values
    return values.flat[sizes.argmax()].item() if values.size else 0.0


def _with_interfaces(cells: Discretisation, numbers: np.ndarray, resistance: np.ndarray) -> Faces:
    """Return k on the faces, with each interface in series with its two half cells."""
    grid, planes, faces = cells.grid, cells.grid.all_planes, []
    phases = Neighbours(grid, numbers)
    for axis in range(grid.ndim):
        conductances = cells.conductances(planes, axis)
        conductances = conductances / (
            1 + conductances * resistance[phases.sides(planes, axis)] / cells.areas(axis)
        )
        faces.append(conductances / cells.shape_factors(planes, axis))
    for axis, side in grid.boundaries():
        faces[axis][layer(axis, side)] = cells.boundary_terms(axis, side)[2]
    return Faces(*faces)


def _shares(equations: PoissonEquations, numbers: np.ndarray, count: int) -> np.ndarray:
    grid = equations.grid
    volumes = np.broadcast_to(equations.volumes, numbers.shape)

    def in_block(planes: slice) -> np.ndarray:
        weights = None if equations.has_whole_cells else volumes[planes].ravel()
        return np.bincount(numbers[planes].ravel(), weights, count)

    return grid.comm.total(sum(grid.each_block(in_block), np.zeros(count))) / total_volume(
        equations
    )


def _arrays_of(k: Any, read: Callable[[Any, str], np.ndarray]) -> list[np.ndarray]:
    """Return the arrays that give the image its shape. A tensor is checked when it is posed."""
    if isinstance(k, FullTensor):
        shape = checks.real_array(k.K, "FullTensor's K").shape
        if len(shape) < 3:
            raise ValueError(
                f"FullTensor's K has shape {shape}; give the image's shape, then (d, d)."
            )
        return [np.broadcast_to(True, shape[:-2])]
    given = k.arrays if isinstance(k, Faces) else k if isinstance(k, tuple) else [k]
    return [read(part, "k") for part in given]


def _shape_of(k: Any, parts: list[np.ndarray]) -> tuple[int, ...]:
    axis, shape = max(
        enumerate(part.shape for part in parts), key=lambda each: len(each[1]), default=(0, ())
    )
    if not 1 <= len(shape) <= 3:
        raise ValueError(f"k has shape {shape}; give an image of 1, 2 or 3 dimensions.")
    if isinstance(k, list) and len(k) == len(shape) - 1 > 1:
        raise ValueError(
            f"k is a list of {len(k)} arrays, which could be one coefficient per axis or the "
            "layers of one volume. Pass a tuple, (kx, ky), for the first, or else np.array(k)."
        )
    return tuple(n - (isinstance(k, Faces) and each == axis) for each, n in enumerate(shape))


def _read_phases(
    k: Any, parts: list[np.ndarray], conductivity: Any, resistance: Any
) -> Phases | None:
    if conductivity is not None:
        if isinstance(k, tuple | Faces | FullTensor):
            raise ValueError(
                "conductivity needs k to be one image of labels or greys. Leave it out if k holds "
                "the coefficients already."
            )
        return Phases(conductivity, resistance)
    if resistance is not None:
        raise ValueError(
            "interface_resistance lies between phases; name them with conductivity={label: k, ...}."
        )
    for part in parts:
        is_whole = part.dtype.kind in "iu" and part.ndim and part.size
        if is_whole and (part.min() < 0 or part.max() > 1):
            raise ValueError(
                f"k holds integers from {part.min()} to {part.max()}, which could be a mask, "
                "labels or conductivities. Pass a boolean image, such as k > 0 or k == label; or "
                "conductivity={label: k, ...}; or, for conductivities, k.astype(float)."
            )
    return None


def _medium_of(phases: Phases, numbers: np.ndarray) -> dict[str, Any]:
    """Return the arguments of `Poisson`. One conductor among solids is a mask, which is cheaper."""
    conductors = np.unique(phases.k[phases.k != 0])
    if len(conductors) == 1:
        return {"coefficient": conductors.item(), "active": (phases.k != 0)[numbers]}
    return {"coefficient": phases.k[numbers]}
