"""The grid of `solve`, where a file's coordinates lay it out."""

import argparse
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.geometry import Geometry
from ..files.lines import GLOBE, Line, is_even
from ..files.reading import InputFile
from .walls import Place, WallRule, rules_by_wall

_POLE, _TURN = math.pi / 2, 2 * math.pi
_SLACK = 0.01  # of a step
_NEAR_A_POLE = 0.9  # of a step; the last row of a Gaussian grid is 0.77 from it


class Layout:
    """Flags come first, then the coordinates of a NetCDF, xarray or stretched file.

    Attributes:
        keywords: Those of `vm.Poisson` that the file settles, and `geometry` and `centering`.
        walls: The rule for each wall.
    """

    def __init__(self, args: argparse.Namespace, file: InputFile | None, ndim: int) -> None:
        is_asked = file is not None and args.spacing is None and args.extent is None
        lines = file.lines if file and is_asked else ()
        if not any(line.name or not line.is_even for line in lines):
            lines = ()
            if file and is_asked:
                _mention_unused(file)
        names = tuple(line.name for line in lines)
        geometry = args.geometry or ("latlon" if {*names} == {*GLOBE} else "cartesian")
        if file and geometry == "latlon" and names == GLOBE[::-1]:
            raise ValueError(
                f"{file.source} has longitude before latitude. Transpose it, or pass "
                "--geometry cartesian to take its degrees as flat."
            )
        # An axis that runs downwards is solved as its mirror image, which has the same equation.
        self._signs = [float(np.sign(line.edges[-1] - line.edges[0])) for line in lines]
        in_radians = geometry != "cartesian"
        lines = tuple(
            line.times(sign * (math.pi / 180 if in_radians and line.unit == "degrees" else 1))
            for line, sign in zip(lines, self._signs, strict=True)
        )
        self._unit = lines[0].unit if lines and not in_radians else None
        usual: dict[Place, WallRule] = {}
        on_cells = any(line.on_cells for line in lines)
        if file and lines and geometry == "latlon" and ndim == 2:
            lines, usual, on_cells = _on_the_globe(lines, on_cells, file)
        self.walls = rules_by_wall(args.bc, ndim, usual)
        centering = args.centering or ("cell" if on_cells else "vertex")
        self.keywords: dict[str, Any] = {"geometry": geometry, "centering": centering}
        if lines:
            axes = [_axis(*each, centering) for each in zip(lines, self.walls, strict=True)]
            self.keywords["spacing"], origin = zip(*axes, strict=True)
            if args.origin is None:
                self.keywords["origin"] = origin
            else:
                self._signs = []

    def as_in_the_file(self, grid: Geometry) -> Geometry:
        """The solver's grid, with each axis running the way that the file's does."""

        def mirrored(entries: Any) -> Any:
            return entries and tuple(x * s for x, s in zip(entries, self._signs, strict=True))

        parts = ("spacing", "origin", "positions") if self._signs else ()
        return replace(grid, unit=self._unit, **{p: mirrored(getattr(grid, p)) for p in parts})


def _mention_unused(file: InputFile) -> None:
    """Unlike a conductivity, u scales with the unit of length, so that is the user's choice."""
    if file.spacing and set(file.spacing.steps) != {1.0}:
        file.source.warn(
            f"it records a spacing of {file.spacing}, but solve uses 1. To use the file's, pass "
            f"--spacing {' '.join(f'{step:.12g}' for step in file.spacing.steps)}"
        )


def _on_the_globe(
    lines: tuple[Line, ...], on_cells: bool, file: InputFile
) -> tuple[tuple[Line, ...], dict[Place, WallRule], bool]:
    """The lines, the walls that are none, and whether the values lie in cells."""
    latitude, longitude = lines
    walls: dict[Place, WallRule] = {}
    edges, has_pole = latitude.edges.copy(), False
    for side, end, pole in (("low", 0, -_POLE), ("high", -1, _POLE)):
        steps_to_pole = abs(pole - latitude.points[end]) / latitude.widths[end]
        if steps_to_pole < _NEAR_A_POLE:
            walls[0, side], edges[end] = WallRule("neumann"), pole
            has_pole |= steps_to_pole < _SLACK
            on_cells = True
    steps_over = (np.ptp(longitude.edges) - _TURN) / longitude.widths.mean()
    if steps_over > 0.5:
        raise ValueError(
            f"{file.source} goes more than once round the globe. Leave out its last "
            f"{round(steps_over)} longitudes, by ending --crop with :-{round(steps_over)}"
        )
    if steps_over > -0.5:
        walls[1, "low"] = walls[1, "high"] = WallRule("periodic")
        longitude = longitude.times(_TURN / np.ptp(longitude.edges))
    return (replace(latitude, edges=edges), longitude), walls, bool(on_cells and not has_pole)


def _axis(line: Line, walls: tuple[WallRule, WallRule], centering: str) -> tuple[Any, float]:
    """The spacing and the origin that put the unknowns where the file has its values."""
    nodes = line.edges
    if centering == "vertex":
        low, high = walls
        first, last = line.widths[[0, -1]]
        before = [line.points[0] - first] * (low.kind in ("dirichlet", "open"))
        last = (first + last) / 2 if high.kind == "periodic" else last
        after = [line.points[-1] + last] * (high.kind in ("dirichlet", "open", "periodic"))
        nodes = np.concatenate([before, line.points, after])
    gaps = np.diff(nodes) if len(nodes) > 1 else line.widths
    return float(gaps.mean()) if len(gaps) == 1 or is_even(nodes) else gaps, float(nodes[0])
