"""A level whose verbs are streamed passes."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

from ..mesh.decomposition import Redistribution, Slabs
from ..multigrid.level import Level
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field
from .passes import Pass
from .pipeline import Pipeline


class StreamedLevel(Level):
    to_coarser: Redistribution

    def __init__(self, slabs: Slabs, plane_size: int, precision: type) -> None:
        super().__init__(slabs, plane_size, precision)
        self._passes: dict[tuple, Pass] = {}

    @abstractmethod
    def _pipeline(self) -> Pipeline:
        """An empty one, for a recipe to fill."""

    def streamed(self, recipe: Callable[..., Any], *arguments: Hashable) -> Pass:
        """The pass that a recipe describes. It is prepared on first use."""
        key = (recipe, *arguments)
        if key not in self._passes:
            self._passes[key] = self._prepare(recipe, arguments)
        return self._passes[key]

    def _prepare(self, recipe: Callable[..., Any], arguments: tuple) -> Pass:
        pipeline = self._pipeline()
        recipe(pipeline, *arguments)
        return Pass(pipeline, self.precision)

    def restricted(self, work: Workspace) -> Field:
        """The buffer that a pass restricts into."""
        return work.field(self, "restricted", self.to_coarser.source_size)
