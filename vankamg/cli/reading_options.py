"""The options that say how to read files. Each is a field of `Hints`."""

import argparse

from .grid_options import per_axis, whole


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading files",
        "Reads .npy, .npz, .mat, .tif, .png, .raw, and text tables with any suffix.\n"
        "FILE:NAME picks an array of a .npz or .mat file, or a column of a table.",
    )
    group.add_argument(
        "--shape",
        **per_axis(whole(1)),
        metavar="N",
        help="the shape of a raw file or a flat table; the last axis runs fastest",
    )
    group.add_argument(
        "--dtype",
        metavar="TYPE",
        help="the type in a raw file, such as uint8, float32 or '>u2'; FILE:TYPE overrides it",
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
