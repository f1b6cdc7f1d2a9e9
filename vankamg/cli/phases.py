"""What conducts in an image: a mask, some labels, one side of a threshold, or every value."""

import argparse
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..files.stored import Source
from ..transport.phases import Key, Phases
from .inputs import Inputs
from .ranks import Ranks

_MOST_LABELS_SHOWN = 12
_WITH_COEFFICIENTS = ", or --conductivity LABEL=K ..., or --as-coefficient"
NO_DATA = "; cells with no data are solid"


class Conductors(NamedTuple):
    """This rank's slab: a mask, coefficients, or the labels that `table` gives coefficients."""

    image: np.ndarray
    words: str
    table: dict[Key, float] | None = None

    def coefficients(self) -> np.ndarray:
        if self.table is None:
            return self.image
        phases = Phases(self.table)
        return phases.k[phases.numbers(self.image)]


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "what conducts",
        "By default the white of a mask does, and fractional values are conductivities.",
    )
    choice = _add_mask_options(group)
    choice.add_argument(
        "--conductivity",
        type=_label_and_value,
        nargs="+",
        action="extend",
        metavar="LABEL=K",
        help="a conductivity for every label, or range of greys such as 90..255=12",
    )
    choice.add_argument(
        "--as-coefficient", action="store_true", help="the values are the conductivities"
    )


def add_pore_options(parser: argparse.ArgumentParser) -> None:
    _add_mask_options(parser.add_argument_group("what is pore", "By default, a mask's white."))
    parser.set_defaults(conductivity=None, as_coefficient=None)


def _add_mask_options(group: Any) -> Any:
    """Returns the choices that exclude one another."""
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--phase", type=float, nargs="+", action="extend", metavar="LABEL", help="these labels"
    )
    choice.add_argument(
        "--threshold", type=float, metavar="T", help="values of T or less, as pores are dark"
    )
    group.add_argument(
        "--invert", action="store_true", help="the other side of the mask, phase or threshold"
    )
    return choice


def conductors(args: argparse.Namespace, inputs: Inputs, ranks: Ranks) -> tuple[np.ndarray, str]:
    """This rank's slab as a mask or as coefficients, and how it was read, in words."""
    found = read(args, inputs.main(), inputs, ranks)
    return found.coefficients(), found.words


def read(args: argparse.Namespace, image: np.ndarray, inputs: Inputs, ranks: Ranks) -> Conductors:
    if (missing := inputs.missing) is None:
        return _read(args, image, inputs, ranks)
    if all(ranks.share(bool(missing.all()))):
        raise ValueError(f"{args.image} has no data in any cell. Take another part with --crop.")
    found, words, table = _read(args, image[~missing], inputs, ranks)
    whole = np.zeros(image.shape, found.dtype)
    if table is not None:  # they become a phase of their own
        label = math.floor(min(0, *(np.min(key) for key in table))) - 1
        whole[...], table, words = label, {**table, label: 0.0}, f"{words}, and {label} for none"
    whole[~missing] = found
    return Conductors(whole, words + NO_DATA, table)


def _read(args: argparse.Namespace, image: np.ndarray, inputs: Inputs, ranks: Ranks) -> Conductors:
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
        return Conductors(k, "the values, as conductivities")
    else:
        labels = _Labels(image, args.image, inputs.white_of_mask(image), ranks)
        if args.conductivity:
            _refuse_invert(args)
            return Conductors(
                image, "a conductivity for each label", labels.table(args.conductivity)
            )
        others = "" if args.as_coefficient is None else _WITH_COEFFICIENTS
        chosen = labels.chosen(args.phase, others)
        mask, words = np.isin(image, chosen), f"label {_listed(chosen)}"
    return Conductors(~mask, f"all but {words}") if args.invert else Conductors(mask, words)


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

    def chosen(self, phases: list[float] | None, other_flags: str) -> list[float]:
        if phases is None:
            if self.white is None:
                raise ValueError(
                    f"{self.holds}, so it is not a mask. Say what conducts, with --phase LABEL, "
                    f"or --threshold T{other_flags}."
                )
            return [self.white]
        chosen = [self._stored(label) for label in phases]
        possible = self.present if self.white is None else (0, self.white)
        if absent := [label for label in chosen if label not in possible]:
            raise ValueError(f"{self.holds}, but not {_listed(absent)}. Give --phase one of them.")
        return chosen

    def table(self, pairs: list[tuple[Key, float]]) -> dict[Key, float]:
        table: dict[Key, float] = {}
        for key, value in pairs:
            if table.setdefault(self._stored(key), value) != value:
                raise ValueError(
                    f"--conductivity gives the label {key_text(key)} twice. Give it once."
                )
        # In the image's own type, in which the library will compare them.
        unnamed = self.present[Phases(table).search(self.present.astype(self.image.dtype)) == 0]
        if unnamed.size:
            raise ValueError(
                f"{self.holds}, but --conductivity leaves out {_listed(unnamed)}. "
                f"Add {unnamed[0]:g}=0 if that label does not conduct, or a range, LOW..HIGH=K."
            )
        return table

    def _stored(self, label: Key) -> Key:
        """1 names the white of a mask, however it was saved."""
        return self.white if self.white is not None and label == 1 else label


def _refuse_invert(args: argparse.Namespace) -> None:
    if args.invert:
        raise ValueError("--invert needs a mask, --phase or --threshold, not conductivities.")


def _listed(labels: Any) -> str:
    if len(labels) > _MOST_LABELS_SHOWN:
        return f"{labels[0]:g} to {labels[-1]:g} ({len(labels):,} different ones)"
    return ", ".join(f"{label:g}" for label in labels)


def parse_key(text: str) -> Key:
    """A label, or a range such as 90..255."""
    low, *high = (int(end) if end.isdecimal() else float(end) for end in text.split("..", 1))
    return (low, *high) if high else low


def key_text(key: Key) -> str:
    return "..".join(f"{end:g}" for end in np.atleast_1d(key))


def _label_and_value(text: str) -> tuple[Key, float]:
    try:
        label, number = text.split("=")
        key, value = parse_key(label), float(number)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a label and a conductivity of 0 or more, such as 2=0.5 or 90..255=12"
        )
    return key, value
