"""The back end for any medium: every level is a weighted graph."""

from dataclasses import replace

import numpy as np

from ..multigrid.backend import Backend
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace, Runs
from ..problem.discretisation import Discretisation
from ..runtime.vectors import Field
from .additive import check_supported
from .hierarchy import GraphHierarchy
from .level import GraphLevel

# Cells to an aggregate. Larger ones leave the smoother so much to do that a second sweep each way
# saves a quarter of the steps.
_LARGE_AGGREGATES = 5
_LARGE_GRAPH = 100_000  # cells; in a smaller one, the cuts between ranks would sway the choice


class GraphBackend(Backend[GraphLevel]):
    def __init__(self, equations: Discretisation, request: Request) -> None:
        method = _choose_method(request)
        self._graphs = GraphHierarchy(equations, method, request.levels)
        is_ours = request.smoother is None and request.sweeps is None and method.accel == "cg"
        if (
            is_ours
            and self._graphs.shrinkage > _LARGE_AGGREGATES
            and self._graphs.size > _LARGE_GRAPH
        ):
            method = replace(method, sweeps=(2, 2))
        super().__init__(equations, method)
        self.operator, cells, volumes = self.finest, self._graphs.cells, equations.volumes
        runs = Runs.of_labels(*self._graphs.regions())
        shares = (
            cells.gather(volumes)
            if runs.count_of_regions and not equations.has_whole_cells
            else 1.0
        )
        self.null_space = NullSpace(equations.grid, runs, shares, cells.places.take)

    def pack(self, array: np.ndarray) -> Field:
        return self._graphs.cells.gather(array)

    def unpack(self, field: Field) -> np.ndarray:
        return self._graphs.cells.scatter(field)

    def _build(self, method: Method) -> GraphLevel:
        return self._graphs.levels(method.cycle, method.sweeps)


def _choose_method(request: Request) -> Method:
    check_supported(request.smoother)
    if request.chebyshev or request.sharpen or request.precision == "single":
        raise ValueError(
            "This medium is solved on graphs, with constant weights, no sharpening and double "
            "precision. Leave out chebyshev, sharpen and precision."
        )
    accel = "cg" if request.accel == "auto" else request.accel
    cycle, sweeps = request.cycle or "W", request.sweeps or (1, 1)
    return Method(request.smoother, cycle, sweeps, request.levels, "galerkin", accel)
