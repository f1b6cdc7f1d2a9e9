"""The --bc option: [WALL=]KIND[:VALUE], given any number of times."""

import argparse
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import vankamg as vm

from ..files.stored import Source
from .grid_options import number_or_file

AXIS_NAMES = {"x": 0, "y": 1, "z": 2, "0": 0, "1": 1, "2": 2}
_SYNTAX = re.compile(
    r"(?i)(?:(?P<axis>[xyz012])(?:-(?P<side>low|high))?=)?"
    r"(?:(?P<bare>periodic|open)|(?P<kind>dirichlet|neumann|robin:(?P<alpha>[^:]+))(?::(?P<value>.+))?)"
)


@dataclass(frozen=True)
class WallRule:
    """A condition for every wall, for both walls of an axis, or for one."""

    kind: str
    value: float | Source = 0.0
    alpha: float = 0.0
    axis: int | None = None
    side: str | None = None

    @classmethod
    def parse(cls, text: str) -> "WallRule":
        match = _SYNTAX.fullmatch(text)
        alpha = number_or_file(match["alpha"] or "0") if match else None
        if match is None or not isinstance(alpha, float):
            raise argparse.ArgumentTypeError(
                f"cannot understand {text!r}. Write dirichlet[:VALUE], neumann[:FLUX], "
                "robin:ALPHA[:VALUE], periodic or open, after x=, y-low= or z-high= for some "
                "walls only"
            )
        return cls(
            kind=(match["kind"] or match["bare"]).partition(":")[0].lower(),
            value=number_or_file(match["value"] or "0"),
            alpha=alpha,
            axis=AXIS_NAMES[match["axis"].lower()] if match["axis"] else None,
            side=match["side"] and match["side"].lower(),
        )


def conditions(
    rules: Sequence[WallRule], ndim: int, load: Callable[[float | Source, int], Any]
) -> list[tuple[Any, Any]]:
    """The (low, high) conditions of each axis. `load(value, axis)` reads a wall's data."""
    by_place: dict[tuple[int | None, str | None], WallRule] = {}
    for rule in rules:
        if rule.axis is not None and rule.axis >= ndim:
            raise ValueError(
                f"--bc names the axis {'xyz'[rule.axis]}, but the grid is {ndim}D. Leave it out."
            )
        if by_place.setdefault((rule.axis, rule.side), rule) != rule:
            raise ValueError(
                "--bc gives two conditions for the same walls. Say which wall each is for, "
                "as in --bc x-low=dirichlet:1 --bc y=neumann"
            )

    def condition(axis: int, side: str) -> Any:
        narrowest_first = [(axis, side), (axis, None), (None, None)]
        rule = next((by_place[p] for p in narrowest_first if p in by_place), WallRule("dirichlet"))
        if rule.kind in ("periodic", "open"):
            return rule.kind
        value = load(rule.value, axis)
        if rule.kind == "robin":
            return vm.Robin(rule.alpha, value)
        return vm.Dirichlet(value) if rule.kind == "dirichlet" else vm.Neumann(value)

    return [(condition(axis, "low"), condition(axis, "high")) for axis in range(ndim)]
