"""What a file says of each axis of its array: its letter, its spacing and where its values lie."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

GLOBE = ("latitude", "longitude")
ANGLES = ("degrees", "radians")

_METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
_METRES |= {"angstrom": 1e-10, "ft": 0.3048, "in": 0.0254, "yd": 0.9144, "mi": 1609.344}
_SPELLINGS = {
    "um": r"microns?|micromet(er|re)s?|(\\u00b5|\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU})m",
    "angstrom": r"[a\xe5]ngstr[o\xf6]ms?|\xe5|\\u00c5|\\u212b",
    "ft": "feet|foot",
    "in": "inch(es)?",
    "yd": "yards?",
    "mi": "miles?",
    "degrees": r"deg(rees?)?(_?(n|e|north|east))?|\xb0",
    "radians": "rad(ians?)?",
    **{
        f"{prefix[:1]}m": f"{prefix}met(er|re)s?"
        for prefix in ("kilo", "", "centi", "milli", "nano", "pico")
    },
}
_ON_THE_GLOBE = {
    "latitude": re.compile(r"(?i)(grid_|nav_|[rx])?lat(itudes?)?|degrees?_?n(orth)?"),
    "longitude": re.compile(r"(?i)(grid_|nav_|[rx])?lon(g|gitudes?)?|degrees?_?e(ast)?"),
}
_ROUNDING = 1e-3  # of a step
_SAME_PLACE = 0.05  # of a step


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a stored array. Each default means that the file does not say.

    Attributes:
        step: The distance from one value to the next, which is negative if positions fall.
            On a stretched axis it is the mean.
        start: The position of the first value.
        letter: The file's own x, y or z.
        name: The name of a dimension or a column, or one of `GLOBE`.
        way: How the axis runs in the file, in words, such as "down the rows".
        on_cells: Whether the file gives the bounds of cells.
        in_space: False for an axis such as time or channel.
        tilt: The unit vector along a rotated axis, less that of its letter.
        stretch: The n points and the n + 1 edges of an axis that is not even.
        size: The number of values, which `cut` fills in.
    """

    step: float = 0.0
    unit: str | None = None
    start: float | None = None
    letter: str = ""
    name: str = ""
    way: str = ""
    on_cells: bool = False
    in_space: bool = True
    tilt: tuple[float, ...] = (0.0, 0.0, 0.0)
    stretch: tuple[np.ndarray, np.ndarray] | None = None
    size: int = 0

    @property
    def points(self) -> np.ndarray:
        if self.stretch:
            return self.stretch[0]
        return (self.start or 0) + self.step * np.arange(self.size)

    @property
    def edges(self) -> np.ndarray:
        if self.stretch:
            return self.stretch[1]
        return (self.start or 0) + self.step * (np.arange(self.size + 1) - 0.5)

    @property
    def nodes(self) -> np.ndarray:
        """Return the edges of the cells, or the points if the values do not lie in cells."""
        return self.edges if self.on_cells else self.points

    @property
    def widths(self) -> np.ndarray:
        return np.abs(np.diff(self.edges))

    def cut(self, part: range) -> "Axis":
        """Return the axis of a run of the values."""
        step, offset, stretch = self.step, part.start * self.step, None
        if self.stretch:
            points = self.points[part.start : part.stop]
            edges = self.edges[part.start : part.stop + 1]
            step, offset = float(np.diff(edges).mean()), float(points[0] - self.points[0])
            stretch = None if is_even(edges, 1e-9) else (points, edges)
        start = None if self.start is None else self.start + offset
        return replace(self, step=step, start=start, stretch=stretch, size=len(part))

    def times(self, factor: float) -> "Axis":
        """Return the axis with every position multiplied by a factor."""
        stretch = self.stretch and (factor * self.points, factor * self.edges)
        start = self.start and factor * self.start
        return replace(self, step=factor * self.step, start=start, stretch=stretch)

    def from_edge(self, low: float) -> "Axis":
        """Return the axis moved so that its first cell begins at a position."""
        if not self.stretch:
            return replace(self, start=low + self.step / 2)
        points, edges = (line + (low - self.edges[0]) for line in self.stretch)
        return replace(self, start=float(points[0]), stretch=(points, edges))

    def indices_of(self, other: "Axis") -> np.ndarray | None:
        """Return the index of each of another axis's points, or None if one is not on this axis."""
        wanted, slack = other.points, _SAME_PLACE * other.widths.min()
        points = self.points * conversion(self.unit, other.unit)
        if "longitude" in (self.name, other.name):
            low = wanted.min() - slack
            points = low + (points - low) % 360
        order = np.argsort(points, kind="stable")
        found = order[np.searchsorted(points[order], wanted - slack).clip(max=self.size - 1)]
        is_parallel = np.allclose(self.tilt, other.tilt, atol=_ROUNDING)
        return found if is_parallel and (np.abs(points[found] - wanted) <= slack).all() else None


# The axes of an output, each with its letter, its size and a start.
Grid = Sequence[Axis]


def listed(nodes: ArrayLike, on_cells: bool, tolerance: float = _ROUNDING) -> Axis | None:
    """Return the axis with these cell edges or points, or None if they are in no order."""
    if (nodes := np.ravel(nodes)).dtype.kind not in "iuf":
        return None
    # Going through the digits turns a float32's 0.1 into a float64's.
    nodes = (nodes.astype(str) if nodes.dtype == np.float32 else nodes).astype(float)
    if len(nodes) < 2 or not np.isfinite(nodes).all():
        return None
    gaps = np.diff(nodes)
    if not (np.sign(gaps[0]) * gaps > 0).all():
        return None
    step, middles = float(gaps.mean()), nodes[:-1] + gaps / 2
    if is_even(nodes, tolerance):
        return Axis(step, start=float(nodes[0] + on_cells * step / 2), on_cells=on_cells)
    around = np.concatenate([nodes[:1] - gaps[0] / 2, middles, nodes[-1:] + gaps[-1] / 2])
    points, edges = (middles, nodes) if on_cells else (nodes, around)
    return Axis(step, start=float(points[0]), on_cells=on_cells, stretch=(points, edges))


def is_even(line: np.ndarray, tolerance: float = _ROUNDING) -> bool:
    """Return whether values lie on a slope, to within a share of one step."""
    error = np.linspace(line[0], line[-1], len(line))
    error -= line
    return bool(max(error.max(), -error.min()) * (len(line) - 1) < tolerance * np.ptp(line))


def globe_name(words: Sequence[str], unit: str | None) -> str:
    """Return the one of `GLOBE` that a coordinate's names or unit stand for, or else ""."""
    words = [] if is_length(unit) else [*words, unit or ""]
    return next(
        (name for name, said in _ON_THE_GLOBE.items() if any(map(said.fullmatch, words))), ""
    )


def axis_names(axes: str, ndim: int) -> str:
    """Return a letter for each axis of an array. Of "zyx", a picture has "yx"."""
    return axes[:ndim] if axes == "xyz" else axes[-ndim:]


class Spacing(NamedTuple):
    """One step for each axis of the array, all in one unit."""

    steps: tuple[float, ...]
    unit: str | None = None

    def __str__(self) -> str:
        return " x ".join(f"{step:g}" for step in self.steps) + f" {self.unit or ''}".rstrip()

    def in_metres(self) -> tuple[float, ...] | None:
        """Return the steps in metres, or None if they have no unit. An unknown unit is an error."""
        if self.unit is None:
            return None
        return tuple(step * _METRES[known_unit(self.unit)] for step in self.steps)


def in_one_unit(steps: Sequence[float], units: Sequence[str | None]) -> Spacing | None:
    """Return the steps in the last one's unit, or None if they are not comparable lengths."""
    is_comparable = len(set(map(symbol, units))) == 1 or all(map(is_length, units))
    if not (is_comparable and all(0 < step < math.inf for step in steps)):
        return None
    steps = [step * conversion(unit, units[-1]) for step, unit in zip(steps, units, strict=True)]
    # Twelve digits drop the rounding of the divisions that led here.
    return Spacing(tuple(float(f"{step:.12g}") for step in steps), symbol(units[-1]) or None)


def conversion(unit: str | None, target: str | None) -> float:
    """Return the factor from one unit to another: 1 if either is missing, NaN if none exists."""
    if not (unit and target) or symbol(unit) == symbol(target):
        return 1.0
    return _METRES.get(symbol(unit), math.nan) / _METRES.get(symbol(target), math.nan)


def known_unit(unit: str) -> str:
    if not is_length(unit):
        raise ValueError(
            f"{unit!r} is not a known unit of length. Give --voxel-size in one of "
            f"{', '.join(_METRES)}, as in 5.3um"
        )
    return symbol(unit)


def is_length(unit: str | None) -> bool:
    return symbol(unit) in _METRES


def symbol(unit: str | None) -> str:
    """Return our spelling of a unit, or the unit itself if we do not know it."""
    if (unit := unit or "").isupper() and unit.lower() in _METRES:  # as in X_MM
        return unit.lower()
    return next((key for key, names in _SPELLINGS.items() if re.fullmatch(names, unit, re.I)), unit)
