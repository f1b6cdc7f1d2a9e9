"""The back end for 3D images of pores: octets on the finest level, and graphs below."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..graph.aggregation import LONE
from ..graph.backend import GraphBackend
from ..multigrid.backend import Backend
from ..multigrid.cycles import Step, single_cycle
from ..multigrid.krylov import conjugate_gradients
from ..multigrid.level import Workspace
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace, Runs
from ..runtime.vectors import Field, take
from .coarsening import Pieces
from .level import OctetLevel
from .operator import Operator
from .search import OctetSearch


class OctetBackend(Backend[OctetLevel]):
    def __init__(self, operator: Operator, method: Method) -> None:
        super().__init__(operator.equations, method)
        self._operator, self._octets = operator, operator.octets
        self._pieces = Pieces(operator, method.levels)
        self.operator = self.finest
        labels, floats = self._pieces.hierarchy.regions()
        runs = Runs.of_whole(0, False)
        if floats.any():
            labels = np.where(floats[labels], labels, LONE).astype(np.int32)
            runs = Runs.of_labels(
                take(np.append(labels, np.int32(LONE)), self._octets.groups), floats
            )
        self.null_space = NullSpace(self.equations.grid, runs, cells=self._octets.places)

    def pack(self, array: np.ndarray) -> Field:
        return self._octets.gather(array)

    def unpack(self, field: Field) -> np.ndarray:
        return self._octets.scatter(field)

    def steps(self, work: Workspace, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
        search = OctetSearch(self.finest, work, rhs, u, self.method.cycle)
        return conjugate_gradients(search, target)

    def precondition(self, residual: Field) -> Field:
        return single_cycle(self.finest, self.finest.scale, residual, self.method.cycle)

    @property
    def rounding(self) -> float:
        """A weakly held pore can amplify it without bound, so the error is never extrapolated."""
        return math.inf

    @property
    def has_fallback(self) -> bool:
        return True

    @functools.cached_property
    def fallback(self) -> Backend:
        return GraphBackend(self.equations, Request(levels=self.method.levels))

    def _build(self, method: Method) -> OctetLevel:
        return OctetLevel(self._operator, self._pieces, method)
