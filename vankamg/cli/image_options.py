"""The options of the commands that measure an image: the names of its axes, and its voxel size.

A command calls `add_options(parser)`, and later:

    axes = Axes(args, inputs)             # axes.chosen(args.axis), axes.names[0], str(axes)
    spacing = voxel_size(args, inputs)    # .steps, .unit, and .in_metres(): None with no unit
    geometry = inputs.geometry(spacing)   # for `Outputs`
"""

import argparse
import re
from typing import Any

from ..files.geometry import axis_names
from ..files.spacing import Spacing, in_one_unit, known_unit
from . import grid_options
from .inputs import Inputs

_LENGTH = re.compile(r"\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*([^\W\d_x]+)?\s*[,x]?")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--axes",
        type=str.lower,
        choices=["xyz", "zyx"],
        help="the names of the array's axes, in order; with zyx, x runs along a picture's rows, "
        "as in ImageJ, VTK and PuMA, and a .vti overlays the scan (default: xyz, "
        "or zyx where --kx or --kz is a deck's PERMX or PERMZ)",
    )
    size = parser.add_mutually_exclusive_group()
    grid_options.add_spacing(size, default="the file's voxel size, or 1")
    size.add_argument(
        "--voxel-size",
        nargs="+",
        action=_VoxelSize,
        metavar="H",
        help="or the same with a unit, such as 5.3um, or 2 1 1um in the order of the array's axes",
    )


class Axes:
    """An image's axes. Numbers always count the array's axes; `--axes` says what letters mean.

    Attributes:
        names: A letter for each axis of the array, such as "zyx".
        directions: For each letter, the way it runs in the file, such as "down the rows".
    """

    def __init__(self, args: argparse.Namespace, inputs: Inputs) -> None:
        self.names = axis_names(args.axes or "xyz", len(inputs.shape))
        self.directions = dict(zip(self.names, inputs.directions, strict=True))
        self._source = inputs.source

    def chosen(self, word: str) -> list[int]:
        """The array's axes that `--axis` means by a number, a letter or "all"."""
        ndim = len(self.names)
        found = [axis for axis in range(ndim) if word in ("all", str(axis), self.names[axis])]
        if not found:
            raise ValueError(
                f"--axis is {word}, but {self._source} is {ndim}D. "
                f"Give an axis below {ndim}, or one of {', '.join(self.names)}."
            )
        return found

    def __str__(self) -> str:
        return ", ".join(f"{name} {way}" for name, way in self.directions.items())


def voxel_size(args: argparse.Namespace, inputs: Inputs, may_stretch: bool = False) -> Spacing:
    """From --voxel-size or --spacing, or else from the file, or else 1 with no unit."""
    file = inputs.recorded
    if args.voxel_size:
        flag, (steps, unit) = "--voxel-size", args.voxel_size
    elif args.spacing or not (file and file.spacing):
        flag, steps, unit = "--spacing", args.spacing or (1.0,), None
    else:
        if file.widths and not may_stretch:
            raise ValueError(
                f"{file.source} is stretched along axis {min(file.widths)}, but this needs voxels "
                "of one size. Resample it, or give --voxel-size to take them as even."
            )
        if file.spacing.unit == "degrees":
            file.source.warn(
                "its cells are in degrees and narrow towards the poles, but count as flat. "
                "Give their true sides with --voxel-size."
            )
        return file.spacing
    ndim = len(inputs.shape)
    grid_options.one_or_each(steps, flag, ndim)
    return Spacing(steps * (ndim // len(steps)), unit)


class _VoxelSize(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
        try:
            setattr(namespace, self.dest, _lengths(" ".join(words)))
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def _lengths(text: str) -> Spacing:
    """Lengths such as `5.3um` or `2 x 1 x 1 mm`, where a last unit serves for all."""
    found = _LENGTH.findall(text)
    if found and not _LENGTH.sub("", text):
        units = [unit and known_unit(unit) for _, unit in found]
        units = units if any(units[:-1]) else units[-1:] * len(units)
        if spacing := in_one_unit([float(number) for number, _ in found], units):
            return spacing
    raise ValueError(
        f"{text!r} is not a positive length, or one for each axis. Write 5.3um or 2 1 1um, "
        "and name the input before the options"
    )
