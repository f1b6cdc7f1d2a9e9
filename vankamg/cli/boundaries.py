"""The --bc option: [SIDE=]KIND[:VALUE], given any number of times."""

import argparse
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import vankamg as vm

from ..files.stored import Source
from .inputs import Inputs
from .options import number_or_file

Place = tuple[int | None, str | None]  # an axis and a side; None stands for all

_SYNTAX = re.compile(
    r"(?i)(?:(?P<axis>[xyz012])(?:-(?P<side>low|high))?=)?"
    r"(?:(?P<bare>periodic|open)|(?P<kind>dirichlet|neumann|robin:(?P<alpha>[^:]+))(?::(?P<value>.+))?)"
)


@dataclass(frozen=True)
class Rule:
    """A boundary condition for every side, for both sides of an axis, or for one."""

    kind: str
    value: float | Source = 0.0
    alpha: float = 0.0
    axis: str | None = None
    side: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Rule":
        match = _SYNTAX.fullmatch(text)
        alpha = number_or_file(match["alpha"] or "0") if match else None
        if match is None or not isinstance(alpha, float):
            raise argparse.ArgumentTypeError(
                f"cannot understand {text!r}. Write dirichlet[:VALUE], neumann[:FLUX], "
                "robin:ALPHA[:VALUE], periodic or open, after x=, y-low= or z-high= for some "
                "sides only"
            )
        return cls(
            kind=(match["kind"] or match["bare"]).partition(":")[0].lower(),
            value=number_or_file(match["value"] or "0"),
            alpha=alpha,
            axis=match["axis"] and match["axis"].lower(),
            side=match["side"] and match["side"].lower(),
        )


def rules_by_side(
    rules: Sequence[Rule], inputs: Inputs, usual: Mapping[Place, Rule]
) -> list[tuple[Rule, Rule]]:
    """Return the low and high rule of each axis. A side with none has its `usual` one, or u = 0."""
    by_place: dict[Place, Rule] = {}
    for rule in rules:
        place = (inputs.axis(rule.axis, "--bc") if rule.axis else None, rule.side)
        if by_place.setdefault(place, rule) != rule:
            raise ValueError(
                "--bc gives two conditions for the same sides. Say which side each is for, "
                "as in --bc x-low=dirichlet:1 --bc y=neumann"
            )

    def rule_at(axis: int, side: str) -> Rule:
        narrowest_first = [(axis, side), (axis, None), (None, None)]
        otherwise = usual.get((axis, side), Rule("dirichlet"))
        return next((by_place[p] for p in narrowest_first if p in by_place), otherwise)

    return [(rule_at(axis, "low"), rule_at(axis, "high")) for axis in range(len(inputs.shape))]


def conditions(rules: Sequence[tuple[Rule, Rule]], inputs: Inputs, length: float) -> list[tuple]:
    """Return the rules as the library takes them. `length` is that of one unit of the grid."""

    def condition(rule: Rule, axis: int) -> Any:
        if rule.kind in ("periodic", "open"):
            return rule.kind
        value = inputs.with_gaps(rule.value, axis)
        if rule.kind == "dirichlet":
            return vm.Dirichlet(value)
        if rule.kind == "robin":
            return vm.Robin(rule.alpha * length, value * length)
        return vm.Neumann(value * length)

    return [tuple(condition(rule, axis) for rule in pair) for axis, pair in enumerate(rules)]
