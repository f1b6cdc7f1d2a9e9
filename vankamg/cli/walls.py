"""The --bc option: [WALL=]KIND[:VALUE], given any number of times."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import vankamg as vm

from ..files.stored import Source
from .grid_options import number_or_file

Place = tuple[int | None, str | None]  # an axis and a side; None stands for all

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


def rules_by_wall(
    rules: Sequence[WallRule], ndim: int, usual: Mapping[Place, WallRule]
) -> list[tuple[WallRule, WallRule]]:
    """The (low, high) rules of each axis. A wall with none has its `usual` one, or is held at 0."""
    by_place: dict[Place, WallRule] = {}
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

    def rule_at(axis: int, side: str) -> WallRule:
        narrowest_first = [(axis, side), (axis, None), (None, None)]
        otherwise = usual.get((axis, side), WallRule("dirichlet"))
        return next((by_place[p] for p in narrowest_first if p in by_place), otherwise)

    return [(rule_at(axis, "low"), rule_at(axis, "high")) for axis in range(ndim)]


def conditions(
    walls: Sequence[tuple[WallRule, WallRule]],
    load: Callable[[float | Source, int], Any],
    length: float,
) -> list[tuple[Any, ...]]:
    """`load(value, axis)` reads a wall's data, and `length` is that of one unit of the grid."""

    def condition(rule: WallRule, axis: int) -> Any:
        if rule.kind in ("periodic", "open"):
            return rule.kind
        value = load(rule.value, axis)
        if rule.kind == "dirichlet":
            return vm.Dirichlet(value)
        if rule.kind == "robin":
            return vm.Robin(rule.alpha * length, value * length)
        return vm.Neumann(value * length)

    return [tuple(condition(rule, axis) for rule in pair) for axis, pair in enumerate(walls)]
