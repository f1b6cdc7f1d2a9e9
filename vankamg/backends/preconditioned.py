"""CG on equations that have no cycle of their own, round that of their preconditioning operator.

Complex values and full tensors are solved so. Their fields have an entry for every cell, in C
order, which is zero unless the cell is free.
"""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.sources import PART_NAMES, Sources
from ..equations.regions import find_regions
from ..krylov.cg import CG
from ..krylov.error import EPSILON
from ..krylov.system import Iterate, Target
from ..multigrid.level import require_grid_memory
from ..multigrid.null_space import NullSpace, Runs
from ..multigrid.operator import Operator, Workspace
from ..runtime.vectors import Field, combine, shifted, split, unite
from .base import Backend, CycleBackend

_MOST_ESTIMATING_ITERATIONS = 50
# Earlier directions that complex CG keeps beside an inexact cycle. With one it takes up to twice
# the iterations, and with more than four hardly fewer.
_DEPTH = 4


class CellOperator(Operator):
    """The equations' own operator, on fields with an entry for every cell."""

    def __init__(self, equations: PoissonEquations) -> None:
        grid, self._equations = equations.grid, equations
        super().__init__(grid.comm, int(np.prod(grid.local_shape)), equations.dtype)

    def apply(self, x: Field, out: Field) -> Field:
        return shifted(out, self._product(x))

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return combine(out, 1.0, rhs, -1.0, self._product(x))

    def norm(self, residual: Field) -> float:
        return super().norm(residual.view(np.float64))

    def _product(self, x: Field) -> Field:
        return self._equations.apply_to_free(x.reshape(self._equations.grid.local_shape)).ravel()


class PreconditionedBackend(Backend):
    """It shows the solve loop the true equations, and leaves all cycling to another back end."""

    rounding = EPSILON
    may_extrapolate = False

    def __init__(self, equations: PoissonEquations, cycles: CycleBackend) -> None:
        super().__init__(equations)
        self._cycles, self.operator = cycles, CellOperator(equations)
        self._depth = 1 if equations.dtype is np.float64 or cycles.is_nearly_exact else _DEPTH
        # CG runs twice at once while the error is estimated, and has a few fields besides.
        fields = 4 * self._depth + 14
        require_grid_memory(equations.grid, fields * np.dtype(equations.dtype).itemsize)
        runs = Runs.none()
        volumes: Any = 1.0
        if cycles.null_space.dimension:
            labels, anchored = find_regions(equations.preconditioning)
            runs = Runs.of_labels(labels.reshape(-1), ~anchored)
            if not equations.has_whole_cells:
                volumes = np.broadcast_to(equations.volumes, labels.shape).flatten()
        self.null_space = _ByParts(equations.grid, runs, self.operator.arithmetic, volumes)

    @property
    def options(self) -> dict[str, Any]:
        return self._cycles.options

    @property
    def cycling(self) -> CycleBackend:
        return self._cycles.cycling

    def own_cycle(self, purpose: str) -> NoReturn:
        raise ValueError(
            f"{purpose} does not work with {self.equations.kind}. Its cycle is for a real, "
            "diagonal operator. A solution's residuals show the rate, and vm.lfa analyses a cycle "
            "on such an operator itself."
        )

    def describe(self) -> list[str]:
        title = "CG, preconditioned by one cycle of this method for a real, diagonal operator:"
        return [title, *self._cycles.describe()]

    def advice(self, verdict: str) -> list[str]:
        return [change for change in self._cycles.advice(verdict) if "accel" not in change]

    def pack(self, array: np.ndarray) -> Field:
        free = self.equations.free
        array = array if free is None else np.where(free, array, 0)
        return np.ascontiguousarray(array, self.equations.dtype).reshape(-1)

    def unpack(self, field: Field) -> np.ndarray:
        return field.reshape(self.equations.grid.local_shape)

    def right_hand_side(self, sources: Sources) -> Field:
        return self.pack(sources.linearly(self.equations.right_hand_side))

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        # A cycle for another operator does not measure the error, so it is no use to look ahead.
        iterates = self._cg(rhs, u).iterates(target)
        return (iterate._replace(look_ahead=None) for iterate in iterates)

    def precondition(self, residual: Field) -> Field:
        """A cycle may find only a sliver of the error, so this iterates until little is left."""
        state, found = self._cg(residual, None), 0.0
        for count, gain in enumerate(state.gains(), 1):
            found += gain
            if not 3 * count * gain > found or count == _MOST_ESTIMATING_ITERATIONS:
                break
        state.advance(updates=False)
        assert state.u is not None
        return state.u

    def share_found(self, rate: float) -> float:
        return 1.0

    def _cg(self, rhs: Field, u: Field | None) -> CG:
        return CG(self.operator, self._cycle, Workspace(), rhs, u, self.null_space, self._depth)

    def _cycle(self, residual: Field) -> Field:
        cycles = self._cycles
        parts = (cycles.pack_rows(self.unpack(part)) for part in split(residual))
        return unite([cycles.unpack(cycles.precondition(part)).reshape(-1) for part in parts])


class _ByParts(NullSpace):
    """The same constants, in the real and in the imaginary part of a field."""

    def project(self, field: Field) -> None:
        if self.dimension:
            for part in (parts := split(field)):
                super().project(part)
            field[:] = unite(parts)

    def peak_when_projected(self, field: Field) -> float:
        return max(map(super().peak_when_projected, split(field) if self.dimension else [field]))

    def balanced(self, rhs: Field, allowance: Any) -> Field:
        if not self.dimension or rhs.dtype.kind != "c":
            return super().balanced(rhs, allowance)
        allowances = [allowance and allowance._replace(name=name) for name in PART_NAMES]
        return unite(list(map(super().balanced, split(rhs), allowances)))
