"""A level whose verbs are streamed passes."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from ..multigrid.level import Level, Workspace
from ..runtime.slabs import Redistribution, Slabs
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

    def streamed(self, recipe: Callable[..., Any], *flags: bool) -> Pass:
        """The pass that a recipe describes. It is planned on first use."""
        key = (recipe, *flags)
        if key not in self._passes:
            pipeline = self._pipeline()
            recipe(pipeline, *flags)
            self._passes[key] = Pass(pipeline, self.precision)
        return self._passes[key]

    def restricted(self, work: Workspace) -> Field:
        """The buffer that a pass restricts into."""
        return work.field(self, "restricted", self.to_coarser.source_size)
