"""What the back ends for a `Poisson` problem share, and CG on the problem's own operator.

That CG runs round a preconditioner which is made apart from it. Complex values and full tensors
take the cycle of their preconditioning operator, and any problem can take its own factors. Its
fields have an entry for every cell, in C order, which is zero unless the cell is free.
"""

import functools
import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.sources import PART_NAMES, Sources, by_parts
from ..equations.regions import find_regions
from ..krylov.cg import CG
from ..krylov.error import EPSILON, error_by_cg
from ..krylov.system import Iterate, System, Target
from ..levels.direct.sparse import SparseLU, factor_bytes
from ..mesh.grid import quotient
from ..multigrid.level import require_grid_memory
from ..multigrid.null_space import NodeRegions, NullSpace, Runs
from ..multigrid.operator import Operator, Workspace
from ..runtime.memory import require_memory
from ..runtime.vectors import Field, combine, shifted, split, unite
from .base import Backend, CycleBackend
from .factored import cost_of_factors, factored

_MOST_PROBING_ITERATIONS = 60
# Earlier directions that complex CG keeps beside an inexact cycle. With one it takes up to twice
# the iterations, and with more than four hardly fewer.
_DEPTH = 4
_NEGLIGIBLE = 1e-10  # of u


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


class CellSystem(Backend):
    """CG in double precision on the equations' own operator, over all the grid's cells.

    A subclass brings the preconditioner. `regions` labels the connected regions, and may be None
    if none is singular.
    """

    rounding = EPSILON
    may_extrapolate = False
    _depth = 1
    _least_share = 1.0  # of any error, that the preconditioner finds

    def __init__(self, equations: PoissonEquations, regions: Any) -> None:
        super().__init__(equations)
        self.operator, runs = CellOperator(equations), Runs.none()
        volumes: Any = 1.0
        if regions is not None:
            runs = Runs.of_labels(regions.labels.reshape(-1), ~regions.anchored)
            if not equations.has_whole_cells:
                volumes = np.broadcast_to(equations.volumes, regions.labels.shape).flatten()
        self.null_space = _ByParts(equations.grid, runs, self.operator.arithmetic, volumes)

    @abstractmethod
    def apply_preconditioner(self, residual: Field) -> Field:
        """Return the preconditioner's correction for a residual, as a new field."""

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

    def estimate_error(self, residual: Field) -> Field:
        return error_by_cg(self._cg(residual, None), self._least_share, self.slowness)

    def require_definite(self) -> None:
        """Raise if CG meets a direction of negative energy, as it soon does if there is one."""
        start = self.pack(np.random.default_rng(0).random(self.equations.grid.local_shape) - 0.25)
        state, first = self._cg(self.null_space.balanced(start, None), None), 0.0
        for drop in itertools.islice(state.energy_decrements(), _MOST_PROBING_ITERATIONS):
            if not state.is_moving:
                energies = -state.direction * self.residual(0 * start, state.direction)
                if energies.sum() < -_NEGLIGIBLE * np.abs(energies).sum():
                    self.equations.refuse_as_indefinite(int(energies.argmin()))
            if drop <= _NEGLIGIBLE**2 * (first := first or drop):
                return

    def share_found(self, rate: float) -> float:
        return 1.0

    def _cg(self, rhs: Field, u: Field | None) -> CG:
        return CG(
            self.operator,
            self.apply_preconditioner,
            Workspace(),
            rhs,
            u,
            self.null_space,
            self._depth,
        )


def require_room_for_own_factors(equations: PoissonEquations) -> None:
    """Raise a MemoryError unless the factors of the equations' matrix are likely to fit."""
    grid, is_complex = equations.grid, equations.dtype is not np.float64
    has_corners = not is_complex and equations.preconditioning is not equations
    share = equations.preconditioning.free_count / grid.size
    needed = share * factor_bytes(grid.axes, has_corners=has_corners, is_complex=is_complex)
    require_memory(needed, "A factorisation", "")


class FactoredPoisson(CellSystem):
    """CG, preconditioned by the factors of the equations' own matrix."""

    def __init__(self, equations: PoissonEquations) -> None:
        require_room_for_own_factors(equations)
        labels, anchored = regions = find_regions(equations.preconditioning)
        super().__init__(equations, regions)
        self._free = np.flatnonzero(labels >= 0)
        matrix = equations.matrix()[self._free][:, self._free]
        self._factors = SparseLU(matrix, NodeRegions(labels.take(self._free), ~anchored))

    def apply_preconditioner(self, residual: Field) -> Field:
        change = np.zeros(residual.size, self.equations.dtype)
        change[self._free] = self._factors(residual[self._free].astype(change.dtype))
        return change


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


class PoissonBackend(Backend):
    """A back end for a `Poisson` problem has its factors as the last resort."""

    def closed_form(self, rhs: Field, allowed: float) -> Iterate | None:
        """Return the constant of least energy in each region, if all that can vary is negligible.

        That is so where only a tiny shift anchors a region, and there cycles lose its level. The
        residual that a constant leaves sums to zero, so at worst it crosses every face in series.
        """
        if self.request is None:
            return None
        lattice, total = self.equations.preconditioning, self.operator.total
        labels, anchored = find_regions(lattice)
        ones = self.pack(np.ones(labels.shape))

        def by_region(rows: Field) -> np.ndarray:
            count = functools.partial(np.bincount, labels.ravel() + 1, minlength=len(anchored) + 1)
            return total(by_parts(count, self.unpack_rhs(rows).ravel()))

        def resistance(planes: slice) -> float:
            faces = lattice.couplings(planes).conductances
            return sum(float(quotient(1.0, each).sum()) for each in faces)

        with np.errstate(all="ignore"):
            levels = quotient(by_region(rhs), -by_region(self.residual(0 * ones, ones)))
            u = self.pack((levels * np.append(False, anchored))[labels + 1])
            residual = self.residual(rhs, u)
            error = total(np.abs(self.unpack_rhs(residual)).sum()) / self.equations.least_share
            error *= total(sum(lattice.grid.each_block(resistance)))
        if not error < min(allowed, _NEGLIGIBLE) * self.operator.peak(u) < math.inf:
            return None
        return Iterate(u, self.operator.norm(residual), error=max(error, math.ulp(0.0)))

    @property
    def slowness(self) -> int:
        return self.equations.slowness if self.request else 1

    def _cost_of_fallback(self) -> float:
        return cost_of_factors(self.equations.grid, self.equations.free_count)

    def _build_fallback(self) -> System | None:
        return factored(lambda: FactoredPoisson(self.equations))


class PreconditionedBackend(CellSystem, PoissonBackend):
    """It shows the solve loop the true equations, and leaves all cycling to another back end."""

    def __init__(self, equations: PoissonEquations, cycles: CycleBackend) -> None:
        self._cycles, self._least_share = cycles, equations.least_share
        self._depth = 1 if equations.dtype is np.float64 or cycles.is_nearly_exact else _DEPTH
        # CG runs twice at once while the error is estimated, and has a few fields besides.
        fields = 4 * self._depth + 14
        require_grid_memory(equations.grid, fields * np.dtype(equations.dtype).itemsize)
        is_singular = cycles.null_space.dimension
        super().__init__(equations, find_regions(cycles.equations) if is_singular else None)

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

    def _build_fallback(self) -> System | None:
        if not self.equations.is_surely_definite:
            self.require_definite()
        return super()._build_fallback()

    def describe(self) -> list[str]:
        title = "CG, preconditioned by one cycle of this method for a real, diagonal operator:"
        return [title, *self._cycles.describe()]

    def advice(self, verdict: str) -> list[str]:
        return [change for change in self._cycles.advice(verdict) if "accel" not in change]

    def apply_preconditioner(self, residual: Field) -> Field:
        cycles = self._cycles
        parts = (cycles.pack_rhs(self.unpack(part)) for part in split(residual))
        return unite([cycles.unpack(cycles.estimate_error(part)).reshape(-1) for part in parts])
