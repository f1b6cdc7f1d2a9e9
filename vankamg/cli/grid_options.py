"""The options that the commands which solve on a grid have in common."""

import argparse
import math
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..files.stored import Source


def add_command(
    subparsers: Any, name: str, summary: str, description: str, examples: str
) -> argparse.ArgumentParser:
    return subparsers.add_parser(
        name,
        help=summary,
        description=textwrap.dedent(description).strip(),
        epilog="examples:\n" + textwrap.indent(textwrap.dedent(examples).strip(), "  "),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def add_spacing(group: Any, default: str = "1") -> None:
    help_text = f"the grid spacing, or one for each axis (default: {default})"
    group.add_argument("--spacing", **per_axis(positive), metavar="H", help=help_text)


def add_solving(parser: argparse.ArgumentParser, maxiter: int, mpi: bool = True) -> Any:
    group = parser.add_argument_group("solving")
    group.add_argument(
        "--rtol", type=float, default=1e-8, help="the relative residual to reach (default: 1e-8)"
    )
    group.add_argument(
        "--maxiter",
        type=whole(0),
        default=maxiter,
        metavar="N",
        help="the most steps to take (default: %(default)s)",
    )
    group.add_argument("--threads", type=whole(1), metavar="N", help="default: every usable core")
    if mpi:
        group.add_argument(
            "--mpi", action="store_true", help="share the grid among the ranks of mpiexec"
        )
    return group


def add_writing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write .vti or .vtr for ParaView, .npz or .mat; "
        "or one array as .npy, .tif, .csv or .raw",
    )
    group.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw slices of the field, and the residuals"
    )
    group.add_argument("--json", action="store_true", help="print the report as JSON")


def per_axis(convert: Callable[[str], Any], files_after: str = "") -> dict[str, Any]:
    """Keywords for an option whose numbers may be written 2 3 4, or 2,3,4, or 2x3x4.

    It takes files too once the argument `files_after` is given, and so cannot swallow that.
    """

    class PerAxis(argparse.Action):
        def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
            entries: list[Any] = []
            for word in words:
                parts = re.split("[,x]", word.strip("(),"))
                try:
                    is_list = all(isinstance(number_or_file(part), float) for part in parts)
                    other = Source.parse if getattr(namespace, files_after, None) else convert
                    entries += map(convert, parts) if is_list else [other(word)]
                except argparse.ArgumentTypeError as error:
                    advice = "; name the input before the options" if Path(word).is_file() else ""
                    raise argparse.ArgumentError(self, f"{error}{advice}") from None
            setattr(namespace, self.dest, tuple(entries))

    return {"nargs": "+", "action": PerAxis}


def one_or_each(entries: tuple | None, flag: str, ndim: int, default: Any = None) -> Any:
    """What the library takes for a `per_axis` option: one entry, or a tuple of one per axis."""
    if entries is None:
        return default
    if len(entries) not in (1, ndim):
        raise ValueError(
            f"{flag} has {len(entries)} entries, but the grid is {ndim}D. "
            "Give one, or one for each axis."
        )
    return entries[0] if len(entries) == 1 else entries


def number_or_file(text: str) -> float | Source:
    try:
        return float(text)
    except ValueError:
        return Source.parse(text)


def positive(text: str) -> float:
    value = number_or_file(text)
    if isinstance(value, Source) or not 0 < value < float("inf"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def finite(text: str) -> float:
    value = number_or_file(text)
    if isinstance(value, Source) or not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return convert
