"""A pass written down as on paper, and the schedule that says what each stage must keep."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from . import boundaries, ports
from .bands import NO_BAND, Transfer
from .layout import Domain
from .transfers import prolong_plane, restrict_planes

Routine = Callable[..., None]
POINTWISE = (0, 0, 0)


class Coefficients(NamedTuple):
    """Fields that stages read in place: by plane, field, row and column, with margins."""

    array: np.ndarray
    margins: tuple[int, ...]


@dataclass(eq=False)
class Stage:
    """One operation on one component. `program.STAGE` explains the numbers."""

    routine: Routine
    source: Stage | None
    base: Stage | None
    other: Stage | None
    component: int
    rule: int | None = None  # by default, it follows its component's ghost rule
    input: str = ""  # the port that it reads
    output: str = ""  # the port that it writes
    reduction: str = ""  # "sum" or "max", if its result is one number
    factor: str = ""
    radius: tuple[int, ...] = POINTWISE  # how far it reads its source
    mirrors: bool = False  # whether it reads that beyond the boundaries too
    clears: bool = False  # whether it gives zero wherever there is no unknown
    terms: Sequence[tuple] = ()
    options: dict[str, Any] = field(default_factory=dict)  # further fields of its record
    work_planes: int = 0
    reach: tuple[int, ...] = POINTWISE
    ghosts: tuple[int, ...] = POINTWISE
    depth: int = 1

    @property
    def has_ring(self) -> bool:
        return not (self.output or self.reduction)

    def routines(self) -> Iterator[Routine]:
        """Yield its own routine, and then those that finish each of its planes."""
        yield self.routine
        if any(map(self.options.get, ("robin", "damping", "blending"))):
            yield boundaries.adjust_robin_points
        if self.options.get("colour", -1) >= 0:
            yield ports.keep_colour
        if self.has_ring and any(self.ghosts[1:]):
            yield boundaries.fill_side_ghosts


Components = tuple[Stage, ...]  # a field in flight. A scalar has one stage, and zero has none


class Pipeline(ABC):
    """The stages of one pass over a level. Each kind of level supplies its operator and smoother.

    Ports and factors are named as the keywords of `Pass.run`. A port holds its components end to
    end, and only a lone process takes more than one. With no `transfer`, the level restricts and
    prolongs outside the pass.
    """

    components = 1
    coefficients: Coefficients | None = None
    needs_all_rows = False  # in each tile, as line solves do

    def __init__(
        self, fine: Domain, coarse: Domain, transfer: Transfer | None, pre: Sequence, post: Sequence
    ) -> None:
        self.fine, self.coarse, self.transfer = fine, coarse, transfer
        self.pre, self.post = pre, post  # the sweeps, in whatever form `smooth` takes
        self.stages: list[Stage] = []
        self.ghost_rules = [fine.axes]

    @abstractmethod
    def apply(self, x: Components) -> Components:
        """Return A x."""

    @abstractmethod
    def residual(self, rhs: Components, x: Components) -> Components:
        """Return rhs - A x."""

    @abstractmethod
    def smooth(self, rhs: Components, x: Components, sweep: Any) -> Components:
        """Return x after one sweep."""

    def updated_residual(self, residual: Components, p: Components, length: str) -> Components:
        """Return residual - length A p. Only fused CG needs it."""
        raise NotImplementedError

    def cleared(self, x: Components) -> Components:
        """Return x with zeros at the entries that are no unknowns. No stencil may read it."""
        return x

    def sharpened(self, correction: Components) -> Components:
        """Return a correction as the finer level is to prolong it."""
        return correction

    def load(self, port: str, factor: str = "", base: Components = ()) -> Components:
        """Return the field of a port; or with a factor, base + factor * field."""
        return self.add(ports.load_plane, (), base, input=port, factor=factor)

    def store(self, x: Components, port: str = "out") -> None:
        self.add(ports.store_plane, x, output=port)

    def convert(self, x: Components, factor: str) -> None:
        """Store factor * x in the other precision, in the port "converted"."""
        self.add(ports.convert_plane, x, output="converted", factor=factor)

    def prolong(self, base: Components) -> Components:
        """Return base + P coarse."""
        return self.add(prolong_plane, (), base, input="coarse") if self.transfer else base

    def restrict(self, residual: Components) -> None:
        if self.transfer is None:
            return self.store(residual, "coarse_rhs")
        bands = self.fine.axis_map.arrange(self.transfer.bands_down[0], NO_BAND)
        radius = tuple(band.reach for band in bands)
        reads = {"radius": radius, "ghosts": radius, "work_planes": 1}
        self.add(restrict_planes, residual, output="coarse_rhs", **reads)

    def dot(self, left: Components, right: Components) -> None:
        """Ask for each component's dot product. `Pass.run` returns these and peaks, in order."""
        self.add(ports.dot_plane, left, right, reduction="sum")

    def peak(self, x: Components) -> None:
        self.add(ports.peak_plane, x, reduction="max")

    def add(self, routine: Routine, *operands: Components, **fields: Any) -> Components:
        """Add a stage for each component of the operands: a source, and any base and other.

        A result is the same component as its source, unless `fields` name another.
        """
        sources, bases, others = (*operands, (), ())[:3]
        numbers = [stage.component for stage in sources] or range(self.components)
        named = fields.pop("component", None)
        added = tuple(
            Stage(routine, source, base, other, number if named is None else named, **fields)
            for number, source, base, other in zip_longest(numbers, sources, bases, others)
        )
        self.stages += added
        return added

    def scheduled(self) -> list[Stage]:
        """Return the stages, each knowing how far it must reach and how many planes it keeps."""
        reads = [
            (reader, read, radius)
            for reader in reversed(self.stages)
            for read, radius in (
                (reader.source, reader.radius),
                (reader.base, POINTWISE),
                (reader.other, POINTWISE),
            )
            if read is not None
        ]
        for reader, read, radius in reads:
            needed = (reach + step for reach, step in zip(reader.reach, radius, strict=True))
            read.reach = tuple(map(max, read.reach, needed))
            if reader.mirrors:
                steps = zip(radius, self.fine.axes, strict=True)
                beyond = [0 if axis.periodic else step for step, axis in steps]
                read.ghosts = tuple(map(max, read.ghosts, beyond))
        for reader, read, radius in reads:
            read.depth = max(read.depth, read.reach[0] - reader.reach[0] + radius[0] + 1)
        return self.stages
