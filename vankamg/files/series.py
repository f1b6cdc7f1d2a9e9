"""The reader for a stack that is saved as numbered pictures, named by a folder or a pattern."""

import collections
import glob
import itertools
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .axes import Axis, Spacing
from .stored import Box, Source, Stored, UnreadableError, format_shape, shape_of_box

_SUFFIXES = (".tif", ".tiff", ".png")
_NUMBER = re.compile(r"\d+")


def is_series(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and bool(re.search(r"[*?[]", str(path))))


def pictures(path: Path) -> list[Path]:
    # A folder that exists is no pattern, whatever is in its name.
    folder = next(place for place in (path, *path.parents) if place.is_dir())
    found = glob.glob("*" if folder == path else str(path.relative_to(folder)), root_dir=folder)
    return [folder / name for name in sorted(found) if name.lower().endswith(_SUFFIXES)]


def open_series(source: Source, open_slice: Callable[[Source], Stored]) -> Stored:
    paths, stride = _in_order(_one_series(source), source)
    slices = [open_slice(replace(source, path=path, is_slice=True)) for path in paths]
    kinds = list(map(_kind, slices))
    usual = collections.Counter(kinds).most_common(1)[0][0]
    for path, kind, each in zip(paths, kinds, slices, strict=True):
        if len(each.shape) != 2:
            raise UnreadableError(f"{path} is a stack of {kind}, and no slice. Give one file.")
        if kind != usual:
            raise UnreadableError(
                f"{path} is {kind}, but other slices are {usual}. Replace it, or move it away."
            )
    first = slices[0]

    def read(box: Box) -> np.ndarray:
        volume = np.empty(shape_of_box(box), first.dtype)
        for index, each in enumerate(slices[box[0]]):
            plane = each.read(box[1:])
            if each.has_gaps:  # a slice of integers comes as floats if it has some
                volume = volume.astype(np.result_type(volume, plane), copy=False)
            volume[index] = plane
        return volume

    depth, height, width = (Axis(), *first.axes)[-3:]
    if stride > 1 and source.heeds("numbering"):  # as where only every fifth slice was kept
        if not (depth.step or width.step):
            depth, height, width = (replace(axis, step=1.0) for axis in (depth, height, width))
        elif not depth.step:
            depth = replace(depth, step=abs(width.step), unit=width.unit)
            why = f"It records no distance between its slices, which may be {stride} pixels."
            source.refuse_size("missing-spacing", why=why)
        depth = depth.times(stride)
    shape, has_gaps = (len(slices), *first.shape), any(each.has_gaps for each in slices)
    return replace(first, shape=shape, read=read, axes=(depth, height, width), has_gaps=has_gaps)


def _kind(picture: Stored) -> str:
    """Return what all the slices of a stack must have in common, in words."""
    size = Spacing(tuple(abs(axis.step) for axis in picture.axes), picture.axes[-1].unit)
    return f"{format_shape(picture.shape)} {picture.dtype}" + f" at {size}" * any(size.steps)


def _one_series(source: Source) -> list[Path]:
    """Return the pictures whose names differ only in their numbers."""
    families = collections.defaultdict(list)
    for path in pictures(source.path):
        families[_NUMBER.sub("*", _within(path, source))].append(path)
    numbered = {name: paths for name, paths in families.items() if "*" in name}
    found = {name: paths for name, paths in numbered.items() if len(paths) > 1} or numbered
    if not found:
        raise UnreadableError(
            f"that folder or pattern has no numbered slices ({' '.join(_SUFFIXES)}), such as "
            "slice_001.tif. Give one file, or the folder that holds the slices."
        )
    if len(found) > 1:
        example = next(iter(found.values()))[0]
        raise UnreadableError(
            f"it has several series of slices: {', '.join(found)}. Give a pattern for one, in "
            f"quotes, as in '{example.with_name(_NUMBER.sub('[0-9]*', example.name))}'"
        )
    ((pattern, paths),) = found.items()
    for name, (other, *_) in families.items():
        fault = f"slices are {pattern}, which leaves out {other.name}."
        if name != pattern and name.count("*") >= pattern.count("*"):  # it may be one of them
            source.refuse(other.name, why=f"Its {fault}")
        elif name != pattern:
            warnings.warn(f"{source}: the {fault}", stacklevel=2)
    return paths


def _within(path: Path, source: Source) -> str:
    return path.name if source.path.is_dir() or source.path.parent.is_dir() else str(path)


def _in_order(paths: list[Path], source: Source) -> tuple[list[Path], int]:
    """Return the slices in the order of the first number that varies, and that number's step."""
    columns = zip(*(map(int, _NUMBER.findall(_within(p, source))) for p in paths), strict=True)
    counter = next((column for column in columns if len(set(column)) > 1), [0] * len(paths))
    ordered = sorted(zip(counter, paths, strict=True))
    step = min((b - a for (a, _), (b, _) in itertools.pairwise(ordered)), default=1)
    for (low, before), (high, after) in itertools.pairwise(ordered):
        if low == high:
            raise UnreadableError(
                f"{before} and {after} are both slice {low}. Give a pattern that matches only one."
            )
        if step and high - low != step:
            raise UnreadableError(
                f"slice {low + step} is missing, between {before} and {after}. Put it back, or "
                "give a pattern for the slices on one side of the gap."
            )
    return [path for _, path in ordered], step
