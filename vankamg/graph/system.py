"""A medium's hierarchy, and its right-hand sides."""

import math

import numpy as np

from ..level import Method, Sources, System, imbalance_allowed
from ..problem import checks
from ..problem.medium import Values
from ..problem.poisson import Poisson
from ..runtime.vectors import Field
from .additive import check_supported
from .cells import Cells
from .level import MediumLevel, build_hierarchy
from .regions import FloatingRegions


class MediumSystem(System):
    finest: MediumLevel

    def __init__(self, problem: Poisson, method: Method) -> None:
        check_supported(method.smoother, problem.ndim)
        self.cells = Cells(problem._grid, problem._medium)
        self.finest = build_hierarchy(self.cells, method)
        self._floating = FloatingRegions(self.cells, *self.finest.regions())

    def right_hand_side(self, sources: Sources) -> tuple[Field, float]:
        cells, slabs = self.cells, self.cells.grid.slabs
        rhs = self.pack(sources.f)
        if not math.isfinite(self.finest.norm(rhs)):
            with slabs.team.together():
                checks.finite(sources.f, "f", cells.medium.free, first_row=slabs.first)
        rhs *= cells.volumes
        for key, wall in cells.walls.items():
            if key in sources.walls:
                rhs[wall.nodes] += wall.gain * wall.values(sources.walls[key])
        held = cells.anchors.weights * cells.anchor_values(sources.fixed_values)
        np.add.at(rhs, cells.anchors.rows, held)
        self._floating.balance(rhs, None if sources.balance else imbalance_allowed(sources.f))
        return rhs, self.finest.norm(rhs)

    def pack(self, array: np.ndarray) -> Field:
        values = self.cells.gather(array)
        return values if isinstance(values, np.ndarray) else np.full(self.finest.local_size, values)

    def unpack(self, field: Field, fixed_values: Values) -> np.ndarray:
        medium, shape = self.cells.medium, self.cells.grid.local_shape
        if field.size == math.prod(shape):
            return field.reshape(shape)
        array = np.zeros(shape)
        array.ravel()[self.cells.places] = field
        if medium.fixed is not None:
            np.copyto(array, fixed_values, where=medium.fixed)
        return array

    def centre(self, field: Field) -> None:
        self._floating.centre(field)

    def unweight(self, field: Field) -> None:
        """The graph's rows are those of the matrix already."""
