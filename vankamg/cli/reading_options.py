"""The options that say how to read files."""

import argparse
import re

from ..files.stored import Hints
from .grid_options import per_axis, whole


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading files",
        "Reads .npy, .npz, .mat, .tif, .png, .raw, .h5, .nc, .zarr, .nrrd, .mha, .vtk, .vti,\n"
        ".vtr, Eclipse keywords, text tables with any suffix, and a folder or quoted pattern\n"
        "of slices. "
        "FILE:NAME picks one of several arrays, or a column of a table.",
    )
    group.add_argument(
        "--crop",
        type=_ranges,
        nargs="+",
        action="extend",
        metavar="START:STOP",
        help="read only this part, with a range for each axis of the array, as in 0:100 : 50:",
    )
    group.add_argument(
        "--shape",
        **per_axis(whole(1)),
        metavar="N",
        help="the shape of a raw file or a list of numbers; the last axis runs fastest",
    )
    group.add_argument(
        "--dtype",
        metavar="TYPE",
        help="the type in a raw file, such as uint8, float32 or '>u2'; FILE:TYPE overrides it",
    )
    group.add_argument(
        "--offset", type=whole(0), default=0, metavar="BYTES", help="a raw file's header, to skip"
    )
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark, . or ,"
    )
    group.add_argument(
        "--skip-rows", type=whole(0), metavar="N", help="lines to skip at the top of a table"
    )
    group.add_argument(
        "--skip-columns", type=whole(0), metavar="N", help="columns to skip at its left"
    )
    group.add_argument(
        "--skip-empty", action="store_true", help="skip its empty rows, and empty outer columns"
    )


def hints(args: argparse.Namespace) -> Hints:
    names = ("shape", "dtype", "offset", "decimal", "skip_rows", "skip_columns", "skip_empty")
    return Hints(**{name: getattr(args, name) for name in names})


def crop(args: argparse.Namespace) -> list[slice] | None:
    return args.crop and [part for word in args.crop for part in word]


def _ranges(word: str) -> list[slice]:
    found = [re.fullmatch(r"(\d*):(-?\d+|)", part) for part in word.strip("[],").split(",")]
    if not all(found):
        raise argparse.ArgumentTypeError(
            f"{word!r} is not a range such as 0:100, 50: or :, and the input must come first"
        )
    return [
        slice(*(int(end) if end else None for end in match.groups())) for match in found if match
    ]
