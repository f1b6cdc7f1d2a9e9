"""What conducts in an image: a mask, some labels, one side of a threshold, or every value."""

import argparse
import functools
import math
from typing import Any

import numpy as np

from ..files.stored import Source
from .inputs import Inputs
from .ranks import Ranks

_MOST_LABELS_SHOWN = 12


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "what conducts",
        "By default the white of a mask does, and fractional values are conductivities.",
    )
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--phase", type=float, nargs="+", action="extend", metavar="LABEL", help="these labels"
    )
    choice.add_argument(
        "--threshold", type=float, metavar="T", help="values of T or less, as pores are dark"
    )
    choice.add_argument(
        "--conductivity",
        type=_label_and_value,
        nargs="+",
        action="extend",
        metavar="LABEL=K",
        help="a conductivity for every label",
    )
    choice.add_argument(
        "--as-coefficient", action="store_true", help="the values are the conductivities"
    )
    group.add_argument(
        "--invert", action="store_true", help="the other side of the mask, phase or threshold"
    )


def conductors(args: argparse.Namespace, inputs: Inputs, ranks: Ranks) -> tuple[np.ndarray, str]:
    """This rank's slab as a mask or as coefficients, and how it was read, in words."""
    image = inputs.main()
    has_fractions = image.dtype.kind == "f" and bool((image != np.rint(image)).any())
    has_fractions = any(ranks.share(has_fractions))
    if args.phase or args.threshold is not None or args.conductivity:
        inputs.require_no_nan(image)
    if args.threshold is not None:
        if math.isnan(args.threshold):
            raise ValueError("--threshold is NaN. Give a number.")
        mask, words = image <= args.threshold, f"values up to {args.threshold:g}"
    elif args.as_coefficient or (has_fractions and not args.phase and not args.conductivity):
        _refuse_invert(args)
        # As integers, they would draw a warning that they may be labels.
        k = image if image.dtype.kind in "bf" else image.astype(float)
        return k, "the values, as conductivities"
    else:
        labels = _Labels(image, args.image, inputs.white_of_mask(image), ranks)
        if args.conductivity:
            _refuse_invert(args)
            return labels.coefficients(args.conductivity), "a conductivity for each label"
        chosen = labels.chosen(args.phase)
        mask, words = np.isin(image, chosen), f"label {_listed(chosen)}"
    return (~mask, f"all but {words}") if args.invert else (mask, words)


class _Labels:
    """The distinct values of the whole image, and the choices made among them."""

    def __init__(self, image: np.ndarray, source: Source, white: int | None, ranks: Ranks) -> None:
        self.image, self.source, self.white, self.ranks = image, source, white, ranks

    @functools.cached_property
    def present(self) -> np.ndarray:
        """Found only when needed, since it sorts the image."""
        return np.unique(np.concatenate(self.ranks.share(np.unique(self.image)))).astype(float)

    @property
    def holds(self) -> str:
        return f"{self.source} holds the values {_listed(self.present)}"

    def chosen(self, phases: list[float] | None) -> list[float]:
        if phases is None:
            if self.white is None:
                raise ValueError(
                    f"{self.holds}, so it is not a mask. Say what conducts, with --phase LABEL, "
                    "--threshold T, --conductivity LABEL=K ... or --as-coefficient."
                )
            return [self.white]
        chosen = [self._stored(label) for label in phases]
        possible = self.present if self.white is None else (0, self.white)
        if absent := [label for label in chosen if label not in possible]:
            raise ValueError(f"{self.holds}, but not {_listed(absent)}. Give --phase one of them.")
        return chosen

    def coefficients(self, pairs: list[tuple[float, float]]) -> np.ndarray:
        table: dict[float, float] = {}
        for label, value in pairs:
            if table.setdefault(self._stored(label), value) != value:
                raise ValueError(f"--conductivity gives the label {label:g} twice. Give it once.")
        if unnamed := [label for label in self.present if label not in table]:
            raise ValueError(
                f"{self.holds}, but --conductivity leaves out {_listed(unnamed)}. "
                f"Add {unnamed[0]:g}=0 if that label does not conduct."
            )
        coefficients = np.zeros(self.image.shape)
        for label in self.present:
            coefficients[self.image == label] = table[label]
        return coefficients

    def _stored(self, label: float) -> float:
        """1 names the white of a mask, however it was saved."""
        return self.white if self.white is not None and label == 1 else label


def _refuse_invert(args: argparse.Namespace) -> None:
    if args.invert:
        raise ValueError("--invert needs a mask, --phase or --threshold, not conductivities.")


def _listed(labels: Any) -> str:
    if len(labels) > _MOST_LABELS_SHOWN:
        return f"{labels[0]:g} to {labels[-1]:g} ({len(labels):,} different ones)"
    return ", ".join(f"{label:g}" for label in labels)


def _label_and_value(text: str) -> tuple[float, float]:
    try:
        label, value = map(float, text.split("="))
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a label and a conductivity of 0 or more, such as 2=0.5"
        )
    return label, value
