"""Where the values of an output file lie, and what its arrays may be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

# Numbers, booleans or labels shaped like the grid, or a vector as one such array for each axis.
Field = np.ndarray | Sequence[np.ndarray]
Fields = Mapping[str, Field]


@dataclass(frozen=True)
class Geometry:
    """A grid, for the formats that record one. Every tuple is in the order of the array's axes.

    Attributes:
        spacing: The step of each axis; on a stretched grid, any typical one.
        origin: The first point, or the low corner of the first cell.
        on_cells: Whether values belong to cells, and not to points.
        positions: For a stretched grid, each axis's n + 1 cell edges, or its n points.
        unit: The unit of all these lengths.
        axes: "xyz" if the array's first axis is x, and "zyx" if its last is.
    """

    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    on_cells: bool
    positions: tuple[np.ndarray, ...] | None = None
    unit: str | None = None
    axes: str = "xyz"

    def nodes(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Each axis's cell edges, or its points."""
        if self.positions is not None:
            return [np.asarray(line, float) for line in self.positions]
        steps = zip(self.origin, self.spacing, shape, strict=False)
        return [start + step * np.arange(n + self.on_cells) for start, step, n in steps]


def axis_names(axes: str, ndim: int) -> str:
    """A letter for each axis of an array: of "zyx", a picture has "yx"."""
    return axes[:ndim] if axes == "xyz" else axes[-ndim:]


def components(field: Field) -> list[np.ndarray]:
    return [field] if isinstance(field, np.ndarray) else list(field)


def shape_of(fields: Fields) -> tuple[int, ...]:
    """The one shape that all the arrays must have."""
    shape = components(next(iter(fields.values())))[0].shape
    for name, field in fields.items():
        expected = [shape] * (1 if isinstance(field, np.ndarray) else len(shape))
        if (found := [part.shape for part in components(field)]) != expected:
            raise ValueError(f"{name} has arrays of the shapes {found}, but needs {expected}.")
    return shape
