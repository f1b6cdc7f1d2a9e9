"""The options that several commands have in common, and the types of their values."""

import argparse
import math
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..files.axes import Spacing, in_one_unit, known_unit
from ..files.stored import Hints, Source
from ..krylov.stopping import UsualLimit

_LENGTH = re.compile(r"\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*([^\W\d_x]+)?\s*[,x]?")
_FORMATS = """\
Reads .npy, .npz, .mat, .tif, .png, .raw, .h5, .nc, .zarr, .nrrd, .mha, .mrc, .vtk,
.vti, .vtr, .xlsx, .dx, .cube, Eclipse keywords, text tables with any suffix, and a
folder or quoted pattern of slices. FILE:NAME picks one of several arrays or columns."""


class Group:
    """A parser, or a group of its options, to which each is added as its usage shows it."""

    def __init__(self, parser: Any) -> None:
        self._parser = parser

    def add(self, usage: str, text: str, **more: Any) -> None:
        """Add a switch such as `--json`, a value such as `--rtol R`, or a list: `--phase N...`."""
        flags = [word for word in usage.split() if word[0] == "-"]
        if names := tuple(usage.removesuffix("...").split()[len(flags) :]):
            more["metavar"] = names[0] if len(names) == 1 else names
        elif "choices" not in more:
            more["action"] = "store_true"
        if usage.endswith("..."):
            more = {"nargs": "+", "action": "extend"} | more
        self._parser.add_argument(*flags or [usage.lower()], help=text, **more)

    def section(self, title: str, text: str | None = None) -> "Group":
        return Group(self._parser.add_argument_group(title, text))

    def one_of(self) -> "Group":
        return Group(self._parser.add_mutually_exclusive_group())


def add_command(
    subparsers: Any, name: str, run: Callable, summary: str, description: str, examples: str
) -> Group:
    parser = subparsers.add_parser(
        name,
        help=summary,
        description=textwrap.dedent(description).strip(),
        epilog="examples:\n" + textwrap.indent(textwrap.dedent(examples).strip(), "  "),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    return Group(parser)


def add_image(command: Group, what: str) -> None:
    """Add the image that a command measures, the axis of the drop or flow, and the voxel size."""
    command.add("IMAGE", "an array", type=Source.parse)
    text = f"the axis of the {what}: its number in the array, or its letter (default: 0)"
    command.add("--axis", text, type=str.lower, choices=[*"012xyz", "all"])
    size = command.one_of()
    text = "the voxel size, or one for each axis (default: the file's, or 1)"
    size.add("--spacing H...", text, action=per_axis(positive))
    text = "or the same with a unit, such as 5.3um, or 2 1 1um in the order of the array's axes"
    size.add("--voxel-size H...", text, action=_VoxelSize)


def add_reading(command: Group) -> None:
    add = command.section("reading files", _FORMATS).add
    add("--ignore NAME...", "go on without these things in the files, as an error names them")
    text = (
        "the letters of the array's axes, in order; with zyx, x runs along a picture's rows, as "
        "in ImageJ, VTK and PuMA (default: the files' own letters, or xyz)"
    )
    add("--axes", text, type=str.lower, choices=["xyz", "zyx"])
    text = "read only this part, with a range for each axis of the array, as in 0:100 : 50:"
    add("--crop START:STOP...", text, type=_ranges)
    text = "the shape of a raw file or a list of numbers; the last axis runs fastest"
    add("--shape N...", text, action=per_axis(whole(1)))
    add("--dtype TYPE", "the type in a raw file, such as uint8 or '>u2'; FILE:TYPE overrides it")
    add("--offset BYTES", "a raw file's header, to skip", type=whole(0), default=0)
    add("--decimal MARK", "a table's decimal mark, . or ,", choices=[".", ","])
    add("--skip-rows N", "lines to skip at the top of a table", type=whole(0))
    add("--skip-columns N", "columns to skip at its left", type=whole(0))
    add("--skip-empty", "skip its empty rows, and empty outer columns")


def hints(args: argparse.Namespace) -> Hints:
    """Return what a command's flags say about its files."""
    given = {flag for flag, value in vars(args).items() if value is not None and value is not False}
    names = ("shape", "dtype", "offset", "decimal", "skip_rows", "skip_columns", "skip_empty")
    return Hints(
        **{name: getattr(args, name) for name in names},
        axes=args.axes,
        crop=args.crop and [part for word in args.crop for part in word],
        ignore=tuple(args.ignore or ()),
        has_spacing=bool(given & {"spacing", "extent", "voxel_size"}),
        has_phases=bool(given & {"phase", "threshold", "conductivity", "as_coefficient"}),
    )


def add_solving(
    command: Group, maxiter: int, rtol: float = 1e-8, of: str = "residual", mpi: bool = True
) -> Group:
    """Add the options for solving and for output, and return the group of the first."""
    group = command.section("solving")
    group.add("--rtol R", f"the relative {of} to reach (default: {rtol})", type=float, default=rtol)
    text = f"the most iterations to take (default: {maxiter} with each method that is tried)"
    group.add("--maxiter N", text, type=whole(0), default=UsualLimit(maxiter))
    group.add("--threads N", "default: every usable core", type=whole(1))
    if mpi:
        group.add("--mpi", "share the grid among the ranks of mpiexec")
    add = command.section("output").add
    text = "write .vti or .vtr for ParaView, .npz or .mat; or one array as .npy, .tif, .csv or .raw"
    add("-o --output FILE", text, type=Path)
    add("--plot FILE", "draw slices of the field, and the residuals", type=Path)
    add("--json", "print the report as JSON")
    return group


def per_axis(convert: Callable[[str], Any], files_after: str = "") -> type[argparse.Action]:
    """Return the action of an option whose numbers may be written 2 3 4, 2,3,4 or 2x3x4.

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

    return PerAxis


def one_or_each(entries: tuple | None, flag: str, ndim: int, default: Any = None) -> Any:
    """Return a `per_axis` option as the library takes it: one entry, or one for each axis."""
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


def finite(text: str, above: float = -math.inf, kind: str = "finite") -> float:
    value = number_or_file(text)
    if isinstance(value, Source) or not above < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a {kind} number")
    return value


def positive(text: str) -> float:
    return finite(text, 0, "positive")


def whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return convert


def _ranges(word: str) -> list[slice]:
    found = [re.fullmatch(r"(\d*):(-?\d+|)", part) for part in word.strip("[],").split(",")]
    if not all(found):
        raise argparse.ArgumentTypeError(
            f"{word!r} is not a range such as 0:100, 50: or :, and the input must come first"
        )
    return [slice(*(int(end) if end else None for end in each.groups())) for each in found if each]


class _VoxelSize(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
        try:
            setattr(namespace, self.dest, _lengths(" ".join(words)))
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def _lengths(text: str) -> Spacing:
    """Return lengths such as `5.3um` or `2 x 1 x 1 mm`, where a last unit serves for all."""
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
