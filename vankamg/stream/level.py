"""A level whose operations are streamed passes, and the cache of recent levels and passes."""

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from ..mesh.decomposition import Redistribution
from ..multigrid.level import Descent, Level
from ..multigrid.lines import LineSweep, sweep_lines
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field
from . import recipes
from .passes import Pass
from .pipeline import Pipeline

Kept = TypeVar("Kept")

LONGEST_KEPT = 8192  # points along an axis; the passes of such a hierarchy take a few MB at most
_ROOM = 100  # in passes
recently_built: dict[Hashable, tuple[Any, int]] = {}


def recent(key: Hashable, build: Callable[[], Kept], passes: int = 1) -> Kept:
    """Return what was recently built under a key, or build it. It takes the room of some passes.

    It must hold none of a problem's fields or coefficients, so that any solver may share it.
    """
    if (found := recently_built.get(key)) is None:
        found = recently_built[key] = (build(), passes)
        room = _ROOM
        for older, (_, size) in reversed(recently_built.copy().items()):
            if (room := room - size) < 0:
                recently_built.pop(older, None)
    return found[0]


class StreamedLevel(Level):
    """A level on a grid, for a scalar or for a system. Each operation is one of the `recipes`.

    A line is as long as the grid, so line sweeps run between the passes. If a pass cannot do all of
    a transfer, `coarse_rhs` does the rest after it, and `prolonged` before it.
    """

    to_coarser: Redistribution
    pre: Sequence = ()  # the sweeps that are streamed, as its pipeline's `smooth` takes them
    post: Sequence = ()
    line_sweeps: Sequence[Sequence[LineSweep]] = ((), ())  # before and after the passes
    streams_sweeps = True  # whether there are none of those
    component_weights: Sequence[float] = (1.0,)  # in the squared norm

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._passes: dict[tuple, Pass] = {}

    @abstractmethod
    def pipeline(self) -> Pipeline:
        """Return an empty pipeline, for a recipe to fill."""

    def descend(
        self, work: Workspace, rhs: Field, guess: Field | None, measures: bool = False
    ) -> Descent:
        x = guess
        if before := self.line_sweeps[0]:
            x = sweep_lines(self, work, before, rhs, guess, work.spare(self, guess))
        out, restricted = work.spare(self, x) if self.pre else x, self.restricted(work)
        descend = self.streamed(recipes.descend, x is not None, measures)
        squares = self._sweep(descend, rhs, x, out, coarse_rhs=restricted)
        norm = self._norm_from(squares) if measures else math.nan
        return Descent(guess, norm, out, self.coarse_rhs(work, rhs, out, restricted))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        out = work.spare(self, smoothed)
        ascend = self.streamed(recipes.ascend, smoothed is not None)
        self._sweep(ascend, rhs, smoothed, out, coarse=self.prolonged(smoothed, coarse))
        return sweep_lines(self, work, self.line_sweeps[1], rhs, out, out)

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply).run(guess=x, out=out)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.streamed(recipes.residual).run(rhs=rhs, guess=x, out=out)
        return out

    def true_residual(self, rhs: Field, x: Field | None, out: Field, scale: float) -> float:
        """Form rhs - A x and return its norm. An `out` in single precision gets it times `scale`.

        The level itself must be in double precision.
        """
        narrows = out.dtype != rhs.dtype
        residual = self.streamed(recipes.true_residual, x is not None, narrows)
        port: dict[str, Any] = {"converted" if narrows else "out": out}
        return self._norm_from(residual.run(rhs=rhs, guess=x, scale=scale, **port))

    def restricted(self, work: Workspace) -> Field:
        """Return the buffer that a pass restricts the residual into."""
        return work.field(self, "restricted", self.to_coarser.source_size)

    def coarse_rhs(self, work: Workspace, rhs: Field, smoothed: Any, restricted: Field) -> Field:
        """Return the coarser level's right-hand side, after a pass has filled `restricted`."""
        return self.to_coarser(restricted)

    def prolonged(self, smoothed: Any, coarse: Field) -> Field:
        """Add to `smoothed` what a pass cannot, and return what the pass is to prolong."""
        return coarse

    def streamed(self, recipe: Callable[..., None], *arguments: Hashable) -> Pass:
        """Return the pass that a recipe describes, preparing it on first use."""
        key = (recipe, *arguments)
        if key not in self._passes:
            self._passes[key] = self._prepare(*key)
        return self._passes[key]

    def _prepare(self, recipe: Any, *arguments: Hashable) -> Pass:
        recipe(pipeline := self.pipeline(), *arguments)
        return Pass(pipeline, self.precision)

    def _sweep(self, sweeps: Pass, rhs: Field, x: Any, out: Any, **ports: Any) -> list[float]:
        return sweeps.run(rhs=rhs, guess=x, out=out, **ports)

    def _norm_from(self, squares: Sequence[float]) -> float:
        return math.sqrt(sum(map(operator.mul, squares, self.component_weights)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_passes": {}}  # which hold addresses in this process
