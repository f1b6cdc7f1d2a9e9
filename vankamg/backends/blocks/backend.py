"""GCR on any Stokes problem, with the block preconditioner."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.sources import FlowSources
from ...krylov.gcr import GCR
from ...multigrid.level import Level
from ...multigrid.method import Method, Request
from ...multigrid.null_space import Runs
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.memory import require_memory
from ...runtime.vectors import Field, dot
from ..flow import FlowBackend
from .system import StokesSystem

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

DEPTH = 4  # directions that GCR keeps
_BYTES_PER_CELL, _BYTES_PER_UNKNOWN = 14, 200


def require_room(cells: int, pores: int, ndim: int, subject: str) -> None:
    require_memory(
        _BYTES_PER_CELL * cells + _BYTES_PER_UNKNOWN * (ndim + 1) * pores,
        subject,
        "Crop it, or spread it over more machines with MPI.",
    )


def share_found(rate: float) -> float:
    """Of an error, by the preconditioner: its least eigenvalue, which is seldom over a quarter.

    A Krylov method's residual falls by `(√κ - 1) / (√κ + 1)` a step, and the greatest is about 3.
    """
    return min(3 * (max(1 - rate, 0.01) / (1 + rate)) ** 2, 0.25)


class BlockBackend(FlowBackend):
    slowness = 10

    def __init__(self, equations: FlowEquations, reason: str) -> None:
        super().__init__(equations, Method(None, "V", (1, 1), None, "auto", "gcr"))
        self._reason, fluid = reason, equations.fluid
        with equations.grid.comm.guard():
            subject = f"Flow of shape {equations.staggered.shape}"
            require_room(fluid.size, int(np.count_nonzero(fluid)), fluid.ndim, subject)
        self.system = StokesSystem(equations)
        self.operator, self._sites = _Operator(self.system), self.system.differences.sites
        self._lock = threading.RLock()

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """The blocks keep their own, so solves take turns."""
        with self._lock:
            yield Workspace()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def pack(self, array: np.ndarray) -> Field:
        return self._sites.gather(array)

    def unpack(self, field: Field) -> np.ndarray:
        return self._sites.scatter(field)

    def field_of(self, sources: FlowSources) -> Field:
        return self.system.right_hand_side(sources)

    def search(self, work: Workspace, rhs: Field, guess: Field | None) -> GCR:
        return GCR(self.system, rhs, DEPTH, guess)

    def unknowns(self, part: int) -> np.ndarray:
        return self.system.differences.stencil.halves[part] > 0

    def share_found(self, rate: float) -> float:
        return share_found(rate)

    @property
    def options(self) -> dict[str, Any]:
        return Request()._asdict()

    def describe(self) -> list[str]:
        *faces, cells = (block.level for block in self.system.blocks)
        lines = [f"velocity {axis}: {level}" for axis, level in enumerate(faces)]
        return [
            f"GCR with the block preconditioner, since {self._reason}",
            *lines,
            f"pressure: {cells}",
        ]

    def predicted_factor(self) -> NoReturn:
        raise self._has_no_cycle()

    def _build(self, method: Method) -> NoReturn:
        raise self._has_no_cycle()

    def _has_no_cycle(self) -> ValueError:
        return ValueError(
            f"This flow has no coupled cycle, and so no levels or factor, since {self._reason}. "
            "A flow's residuals show the rate of the block preconditioner."
        )

    def _closed_regions(self) -> Runs:
        labels, held = self.equations.regions
        return Runs.of_labels(np.where(self.unknowns(-1), self.pack(labels), -1), ~held)


class _Operator(Level):
    """Its norm is the preconditioner's, which GCR minimises."""

    def __init__(self, system: StokesSystem) -> None:
        super().__init__(system.differences.sites.grid.slabs)
        self._system, self.local_size = system, system.size

    def apply(self, x: Field, out: Field) -> Field:
        return self._system.apply(x, out)

    def matrix(self) -> csr_matrix:
        raise NotImplementedError

    def norm(self, residual: Field) -> float:
        dual, image = residual.copy(), buffers.empty(residual.size)
        self._system.precondition(dual, image)
        return abs(self.total(dot(dual, image))) ** 0.5

    def peak(self, field: Field) -> float:
        return self._system.peak_speed(field)
