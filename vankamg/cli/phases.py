"""What conducts in an image: a mask, some labels, one side of a threshold, or every value."""

import argparse
import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..transport.phases import Key, Phases
from .inputs import Inputs
from .options import Group

Table = dict[Key, float]
# This rank's slab, how it was read in words, and the conductivity of each label if it has labels.
Conductors = tuple[np.ndarray, str, Table | None]

NO_DATA = "; cells with no data are solid"
_MOST_LABELS_SHOWN = 12


def add_options(group: Group, has_coefficients: bool) -> None:
    add = group.one_of().add
    add("--phase LABEL...", "these labels", type=float)
    add("--threshold T", "values of T or less, as pores are dark", type=float)
    if has_coefficients:
        text = "a conductivity for every label, or range of greys such as 90..255=12"
        convert = labels_and_value(1, "a label and a conductivity", "2=0.5 or 90..255=12")
        add("--conductivity LABEL=K...", text, type=convert)
        add("--as-coefficient", "the values are the conductivities")
    group.add("--invert", "the other side of the mask, phase or threshold")


def coefficients(image: np.ndarray, table: Table | None) -> np.ndarray:
    return image if table is None else (phases := Phases(table)).k[phases.numbers(image)]


def read(args: argparse.Namespace, image: np.ndarray, inputs: Inputs) -> Conductors:
    """Return this rank's slab of an image as a mask, as coefficients, or as labels."""
    if (missing := inputs.missing) is None:
        return _read(args, image, inputs)
    if all(inputs.ranks.share(bool(missing.all()))):
        raise ValueError(f"{args.image} has no data in any cell. Take another part with --crop.")
    found, words, table = _read(args, image[~missing], inputs)
    whole = np.zeros(image.shape, found.dtype)
    if table is not None:  # they become a phase of their own
        label = math.floor(min(0, *(np.min(key) for key in table))) - 1
        whole[...], table, words = label, {**table, label: 0.0}, f"{words}, and {label} for none"
    whole[~missing] = found
    return whole, words + NO_DATA, table


def _read(args: argparse.Namespace, image: np.ndarray, inputs: Inputs) -> Conductors:
    pairs, as_coefficient = (vars(args).get(flag) for flag in ("conductivity", "as_coefficient"))
    if args.phase or args.threshold is not None or pairs:
        # A NaN would fail every comparison, and so pass for solid.
        inputs.require(inputs.source, image, image == image, "has a NaN", "Put a number there.")
    else:
        has_fractions = image.dtype.kind == "f" and bool((image != np.rint(image)).any())
        as_coefficient = any(inputs.ranks.share(has_fractions)) or as_coefficient
    if args.invert and (as_coefficient or pairs):
        raise ValueError("--invert needs a mask, --phase or --threshold, not conductivities.")
    if as_coefficient:  # as integers, the library would suspect labels
        k = image if image.dtype.kind in "bf" else image.astype(float)
        return k, "the values, as conductivities", None
    if pairs:
        return image, "a conductivity for each label", _Labels(image, inputs).table(pairs)
    if args.threshold is None:
        others = ", or --conductivity LABEL=K ..., or --as-coefficient" * ("conductivity" in args)
        chosen = _Labels(image, inputs).chosen(args.phase, others)
        mask, words = np.isin(image, chosen), f"label {_listed(chosen)}"
    elif math.isnan(args.threshold):
        raise ValueError("--threshold is NaN. Give a number.")
    else:
        mask, words = image <= args.threshold, f"values up to {args.threshold:g}"
    return (~mask, f"all but {words}", None) if args.invert else (mask, words, None)


class _Labels:
    """The distinct values of the whole image, and the choices made among them."""

    def __init__(self, image: np.ndarray, inputs: Inputs) -> None:
        self.image, self.source, self.ranks = image, inputs.source, inputs.ranks
        white, fits = inputs.as_mask(image)
        self.white = white if all(self.ranks.share(bool(fits.all()))) else None

    @functools.cached_property
    def present(self) -> np.ndarray:
        """Return the distinct values. That sorts the image, so it waits until it is needed."""
        return np.unique(np.concatenate(self.ranks.share(np.unique(self.image)))).astype(float)

    def fault(self, rest: str) -> ValueError:
        return ValueError(f"{self.source} holds the values {_listed(self.present)}, {rest}")

    def chosen(self, phases: list[float] | None, other_flags: str) -> list[Any]:
        if phases is None and self.white is None:
            advice = f"Say what conducts, with --phase LABEL, or --threshold T{other_flags}."
            raise self.fault(f"so it is not a mask. {advice}")
        chosen = [self._stored(label) for label in phases or [1]]
        possible = self.present if self.white is None else (0, self.white)
        if absent := [label for label in chosen if label not in possible]:
            raise self.fault(f"but not {_listed(absent)}. Give --phase one of them.")
        return chosen

    def table(self, pairs: list[tuple[tuple[Key], float]]) -> Table:
        table: Table = {}
        for (key,), value in pairs:
            if table.setdefault(self._stored(key), value) != value:
                raise ValueError(f"--conductivity gives the label {key_text(key)} twice. Drop one.")
        # In the image's own type, in which the library will compare them.
        unnamed = self.present[Phases(table).search(self.present.astype(self.image.dtype)) == 0]
        if unnamed.size:
            raise self.fault(
                f"but --conductivity leaves out {_listed(unnamed)}. Add {unnamed[0]:g}=0 if that "
                "label does not conduct, or a range, LOW..HIGH=K."
            )
        return table

    def _stored(self, label: Key) -> Key:
        """Return a label as the image stores it: 1 names the white of any mask."""
        return self.white if self.white is not None and label == 1 else label


def _listed(labels: Any) -> str:
    if len(labels) > _MOST_LABELS_SHOWN:
        return f"{labels[0]:g} to {labels[-1]:g} ({len(labels):,} different ones)"
    return ", ".join(f"{label:g}" for label in labels)


def key_text(key: Key) -> str:
    return "..".join(f"{end:g}" for end in np.atleast_1d(key))


def labels_and_value(count: int, what: str, example: str) -> Callable[[str], tuple]:
    """Return the type of an option like `0,90..255=12`, with `count` labels or ranges."""

    def key(text: str) -> Key:
        low, *high = (int(end) if end.isdecimal() else float(end) for end in text.split("..", 1))
        return (low, *high) if high else low

    def convert(text: str) -> tuple:
        with contextlib.suppress(ValueError):
            labels, number = text.split("=")
            if len(keys := labels.split(",")) == count and 0 <= float(number) < math.inf:
                return tuple(map(key, keys)), float(number)
        raise argparse.ArgumentTypeError(f"{text!r} is not {what} of 0 or more, such as {example}")

    return convert
