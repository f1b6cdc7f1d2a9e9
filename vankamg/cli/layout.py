"""The grid of `solve`, as its flags and its files' spacing or coordinates lay it out."""

import argparse
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..equations.poisson.problem import discretisation_of
from ..files.axes import GLOBE, Axis, is_even, listed
from .boundaries import Place, Rule, rules_by_side
from .inputs import Inputs

_POLE, _TURN = math.pi / 2, 2 * math.pi
_SLACK = 0.01  # of a step


class Layout:
    """A flag counts first, and then what the files say.

    Attributes:
        keywords: Those of `vm.Poisson` that the files settle, and `geometry` and `centering`.
        rules: The condition on each side of each axis.
    """

    def __init__(self, args: argparse.Namespace, inputs: Inputs) -> None:
        axes = inputs.axes if inputs.spacing and not (args.spacing or args.extent) else []
        names = tuple(axis.name for axis in axes)
        is_globe = sorted(names) == list(GLOBE) and inputs.heeds("degrees")
        geometry = args.geometry or ("latlon" if is_globe else "cartesian")
        if geometry == "latlon" and names == GLOBE[::-1]:
            raise ValueError(
                f"{inputs.source} has longitude before latitude. Transpose it, or pass "
                "--geometry cartesian to take its degrees as flat."
            )
        if axes and not (args.geometry or is_globe):
            inputs.require_flat("If its axes are latitude and longitude, give --geometry latlon.")
        self._letters, self._unit = inputs.names, axes[0].unit if axes else None
        factor = math.pi / 180 if geometry != "cartesian" and self._unit == "degrees" else 1
        if geometry == "latlon" or factor != 1:
            self._unit = "radians"
        # An axis that runs downwards is solved as its mirror image, which has the same equation.
        self._signs = [math.copysign(1, axis.step) for axis in axes]
        axes = [axis.times(sign * factor) for axis, sign in zip(axes, self._signs, strict=True)]
        usual: dict[Place, Rule] = {}
        on_cells = any(axis.on_cells for axis in axes)
        if geometry == "latlon" and len(axes) == 2 and axes[0].start is not None:
            axes, usual, on_cells = _on_the_globe(axes[0], axes[1], on_cells, inputs)
        self.rules = rules_by_side(args.bc, inputs, usual)
        centering = args.centering or ("cell" if on_cells else "vertex")
        self.keywords: dict[str, Any] = {"geometry": geometry, "centering": centering}
        if axes:
            grids = [_grid(*each, centering) for each in zip(axes, self.rules, strict=True)]
            self.keywords["spacing"], origin = zip(*grids, strict=True)
            if args.origin is None:
                self.keywords["origin"] = origin
            else:
                self._signs = []

    def as_in_the_file(self, problem: Any) -> list[Axis]:
        """Return the solver's grid, with each axis running the way that the file's does."""
        pairs = zip(grid_of(problem, self._letters), self._signs or [1] * 3, strict=False)
        return [replace(axis.times(sign), unit=self._unit) for axis, sign in pairs]


def grid_of(problem: Any, letters: str) -> list[Axis]:
    """Return the axes of a `vm.Poisson` problem's whole grid."""
    grid, on_cells = [], problem.centering == "cell"
    for line, letter in zip(discretisation_of(problem).grid.axes, letters, strict=True):
        even = Axis(line.spacing, start=float(line.coordinates[0]), on_cells=on_cells)
        stretched = line.steps and listed(line.edges if on_cells else line.coordinates, on_cells, 0)
        grid.append(replace(stretched or even, letter=letter, size=len(line.coordinates)))
    return grid


def _on_the_globe(
    latitude: Axis, longitude: Axis, on_cells: bool, inputs: Inputs
) -> tuple[list[Axis], dict[Place, Rule], bool]:
    """Return the axes, the rules that close the poles and the turn, and whether there are cells."""
    rules: dict[Place, Rule] = {}
    edges, has_pole = latitude.edges.copy(), False
    for side, end, pole in (("low", 0, -_POLE), ("high", -1, _POLE)):
        steps_to_pole = abs(pole - latitude.points[end]) / latitude.widths[end]
        if steps_to_pole < 1 + _SLACK:  # the last cell then reaches to the pole
            rules[0, side], edges[end] = Rule("neumann"), pole
            has_pole |= steps_to_pole < _SLACK
            on_cells = True
    steps_over = (np.ptp(longitude.edges) - _TURN) / longitude.widths.mean()
    if steps_over > 0.5:
        raise ValueError(
            f"{inputs.source} goes more than once round the globe. Leave out its last "
            f"{round(steps_over)} longitudes, by ending --crop with :-{round(steps_over)}"
        )
    if steps_over > -0.5:
        rules[1, "low"] = rules[1, "high"] = Rule("periodic")
        longitude = longitude.times(_TURN / np.ptp(longitude.edges))
    latitude = replace(latitude, stretch=(latitude.points, edges))
    return [latitude, longitude], rules, bool(on_cells and not has_pole)


def _grid(axis: Axis, rules: tuple[Rule, Rule], centering: str) -> tuple[Any, float]:
    """Return the spacing and the origin that put the unknowns where the file has its values."""
    nodes = axis.edges
    if centering == "vertex":
        low, high = rules
        first, last = axis.widths[[0, -1]]
        before = [axis.points[0] - first] * (low.kind in ("dirichlet", "open"))
        last = (first + last) / 2 if high.kind == "periodic" else last
        after = [axis.points[-1] + last] * (high.kind in ("dirichlet", "open", "periodic"))
        nodes = np.concatenate([before, axis.points, after])
    origin, gaps = 0.0 if axis.start is None else float(nodes[0]), np.diff(nodes)
    if not (axis.stretch and len(gaps)):
        return axis.step, origin
    return float(gaps.mean()) if is_even(nodes, 1e-6) else gaps, origin
