"""What the back ends share that precondition a flow by scalar cycles, and their last resort."""

import contextlib
import threading
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..equations.stokes.equations import FlowEquations
from ..krylov.stationary import iterative_refinement
from ..krylov.system import Iterate, System, Target
from ..levels.direct.sparse import SparseLU, factor_bytes
from ..multigrid.level import Matrix
from ..multigrid.null_space import NodeRegions, Runs
from ..multigrid.operator import Workspace
from ..runtime.memory import require_memory
from ..runtime.vectors import Field
from .factored import cost_of_factors, factored
from .flow import FlowBackend


class SegregatedBackend(FlowBackend):
    """`reason` says why the coupled cycle does not take this flow."""

    slowness = 10

    def __init__(self, equations: FlowEquations, reason: str) -> None:
        super().__init__(equations)
        self._reason, self._lock = reason, threading.RLock()

    @abstractmethod
    def matrix(self) -> Matrix:
        """Assemble the operator, in one process. Only the unknowns' rows and columns count."""

    @property
    def cycling(self) -> NoReturn:
        raise ValueError(
            f"This flow has no coupled cycle, and so no levels or factor, since {self._reason}. "
            "A flow's residuals show the rate of the block preconditioner."
        )

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """Lend a new workspace. The blocks keep their own, so solves take turns."""
        with self._lock:
            yield Workspace()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _cost_of_fallback(self) -> float:
        grid, cells = self.equations.grid, int(np.count_nonzero(self._unknowns(-1)))
        return cost_of_factors(grid, (grid.ndim + 1) * cells)

    def _build_fallback(self) -> System | None:
        return factored(lambda: FactoredFlow(self))

    def _closed_regions(self) -> Runs:
        labels, anchored = self.equations.regions
        in_fluid = np.where(self._unknowns(-1), self._pack_component(labels), -1)
        return Runs.of_labels(in_fluid, ~anchored)


class FactoredFlow(FlowBackend):
    """Iterative refinement round the factors of the saddle-point matrix, in the same norm."""

    def __init__(self, blocks: SegregatedBackend) -> None:
        super().__init__(equations := blocks.equations)
        self._blocks, self.operator, self.rounding = blocks, blocks.operator, blocks.rounding
        self.slowness, grid, (labels, anchored) = blocks.slowness, equations.grid, equations.regions
        share = np.count_nonzero(self._unknowns(-1)) / grid.size
        has_corners = equations.viscosities is not None
        require_memory(
            share * factor_bytes(grid.axes, grid.ndim + 1, has_corners), "A factorisation", ""
        )
        # Each velocity component is one region, and the pressure's regions follow.
        regions = np.repeat(np.arange(grid.ndim + 1), len(self._unknowns(-1)))
        self.split(regions)[-1] += self._pack_component(labels)
        is_singular = np.append(list(map(equations.is_singular, range(grid.ndim))), ~anchored)
        self._kept = kept = np.flatnonzero(list(map(self._unknowns, range(grid.ndim + 1))))
        matrix = blocks.matrix()[kept][:, kept]
        self._factors = SparseLU(matrix, NodeRegions(regions[kept], is_singular), definite=False)

    def apply_preconditioner(self, residual: Field) -> Field:
        change = np.zeros(residual.size)
        change[self._kept] = self._factors(residual[self._kept])
        return change

    estimate_error = apply_preconditioner

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        return iterative_refinement(self.operator, self.apply_preconditioner, work, rhs, u)

    def residual(self, rhs: Field, u: Field) -> Field:
        return self._blocks.residual(rhs, u)

    def workspace(self) -> Any:
        return self._blocks.workspace()

    def _pack_component(self, array: np.ndarray) -> Field:
        return self._blocks._pack_component(array)

    def _unpack_component(self, field: Field) -> np.ndarray:
        return self._blocks._unpack_component(field)

    def _unknowns(self, component: int) -> np.ndarray:
        return self._blocks._unknowns(component)

    def _closed_regions(self) -> Runs:
        return self._blocks._closed_regions()
