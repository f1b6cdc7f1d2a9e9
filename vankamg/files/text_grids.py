"""Readers for text that states its own grid: ESRI's, GSLIB, OpenDX and Gaussian cubes."""

import io
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import numbers_in
from .axes import GLOBE, Axis
from .pictures import notes_beside
from .sheet import Sheet
from .stored import Source, Stored, UnreadableError, format_shape, placed_axes
from .tables import stated_grids, table_of
from .text import open_text, opening_text, parse_number, read_lines

_ESRI_LINE = re.compile(r"(?im)^[ \t]*([a-z_]+)[ \t]+(\S+)[ \t]*$")
_GSLIB_MARKS = (-999, -1e21, -9966699)  # the last is SGeMS's
_BYTES_PER_BYTE = 16  # of a file that a library splits into words


def is_esri(text: str) -> bool:
    return bool(re.match(r"(?i)\s*n(cols|rows)[ \t]+\d+\s+n(cols|rows)[ \t]+\d+\s", text))


def open_esri(source: Source) -> Stored:
    fields = _ESRI_LINE.findall(opening_text(source.path))
    head = {
        key.lower(): float(text.replace(",", ".")) for key, text in fields if key.lower() != "nan"
    }
    shape = int(head.pop("nrows")), int(head.pop("ncols"))
    source.require_memory(5 * source.path.stat().st_size)

    def numbers() -> Iterator[float]:
        for line, text in itertools.islice(read_lines(source.path), len(head) + 2, None):
            for word in text.split():
                if (value := parse_number(word.replace(",", "."), ".")) is None:
                    raise UnreadableError(f"line {line} has {word!r}, which is not a number.")
                yield value

    values = _filling(np.fromiter(numbers(), float), shape)
    system = source.path.with_suffix(".prj")
    is_globe = system.is_file() and opening_text(system).lstrip().upper().startswith("GEOG")
    axes, size = [], head.pop("cellsize", 0.0)
    for letter, name, before in zip("yx", GLOBE, (shape[0] - 1, 0), strict=True):
        step = head.pop(f"d{letter}", size)
        low = head.pop(f"{letter}llcenter", head.pop(f"{letter}llcorner", 0) + step / 2)
        axis = Axis(-step if letter == "y" else step, None, low + before * step, letter)
        axes.append(replace(axis, unit="degrees", name=name, on_cells=True) if is_globe else axis)
    notes = {"nodata_value": -9999} | head | notes_beside(source, is_placed=True)
    return Stored.of(values, axes=axes, notes=notes)


def gslib_names(text: str) -> list[str]:
    """Return the names of a GSLIB file's variables, or none if the text is not of that form."""
    _, second, *rest = [*text.split("\n"), ""]
    count = int(found[1]) if (found := re.match(r"\s*(\d+)(\s|$)", second)) else 0
    names, below = [line.strip() for line in rest[:count]], rest[count : count + 1]
    is_gslib = all(re.match(r"[^\W\d]", name) for name in names) and len(numbers_in(below)) == count
    return names if is_gslib else []


def open_gslib(source: Source) -> Stored:
    """Read a title, the count of variables and any grid, a line for each name, and the rows."""
    text = opening_text(source.path)
    names = gslib_names(text)
    title, second, _ = text.split("\n", 2)

    def lines() -> Iterator[tuple[int, str]]:
        yield len(names) + 2, "\t".join(names)
        for line, row in read_lines(source.path):
            if line > len(names) + 2:
                yield line, "\t".join(row.replace(",", " ").split())

    sheet, said = Sheet(source, lines), numbers_in(second)[1:]
    counts: Any = said[:3] if len(said) > 2 else [*stated_grids(title, {len(sheet.values)}), []][0]
    notes = {"nodata": _GSLIB_MARKS}
    if not counts:
        stored = table_of(sheet, source)
        if not (source.hints.shape or stored.axes[0].step):
            raise UnreadableError(
                f"it is a GSLIB file that does not give the grid of its {len(sheet.values):,} "
                "rows. Give --shape, in the order NZ NY NX."
            )
        return replace(stored, notes=notes)
    sheet.require_numbers([column := names.index(source.choose(names, "column"))])
    starts, steps = (said[3:6], said[6:9]) if len(said) > 8 else ([None] * 3, [0.0] * 3)
    shape = tuple(map(int, counts[::-1]))
    axes = [Axis(steps[a], None, starts[a], "xyz"[a]) for a in range(len(shape))]
    if len(said) > 9 and said[9] > 1:
        shape, axes = (int(said[9]), *shape), [*axes, Axis(name="realization", in_space=False)]
    elif len(shape) == 3 and shape[0] == 1 and source.hints.shape != shape:  # as maps are written
        shape, axes = shape[1:], axes[:2]
    return Stored.of(_filling(sheet.values[:, column], shape), axes=axes[::-1], notes=notes)


def open_opendx(source: Source) -> Stored:
    field = import_extra("gridData.OpenDX", "chemistry").field()
    # gridData would wait for ever for missing values.
    for items, rest in re.findall(r"(?s)items\s+(\d+).*?follows(.*?)(?=object|$)", _whole(source)):
        _require_words(rest, int(items))
    field.read(str(source.path))
    grid = field.components["positions"]
    values = _filling(field.components["data"].array, tuple(grid.shape.tolist()))
    return Stored.of(values, axes=placed_axes(grid.delta, grid.origin, None, source))


def open_cube(source: Source) -> Stored:
    read_cube = import_extra("ase.io.cube", "chemistry").read_cube
    _, order, *head, rest = (text := _whole(source)).split("\n", 6)
    (atoms, *first), *counts = (list(map(float, line.split())) for line in head)
    if re.search(r"(?i)outer loop: *[yz]", order) or min(count[0] for count in counts) < 0:
        raise UnreadableError(
            "only a Gaussian cube in bohr, with x as its outer loop, is read. Save it as OpenDX."
        )
    # ASE trusts the counts: of atoms, of the orbitals that follow a negative one, and of values.
    orbitals = int(rest.split("\n")[int(-atoms)].split()[0]) if atoms < 0 else 0
    values = math.prod(count[0] for count in counts) * math.prod(first[3:])
    _require_words(rest, int(5 * abs(atoms) + orbitals + values))
    cube = read_cube(io.StringIO(text))
    axes = placed_axes(cube["spacing"], cube["origin"], "angstrom", source)
    return Stored.of(cube["datas"], axes=(Axis(name="orbital", in_space=False), *axes))


def _whole(source: Source) -> str:
    source.require_memory(_BYTES_PER_BYTE * source.path.stat().st_size)
    with open_text(source.path) as file:
        return file.read()


def _require_words(text: str, count: int) -> None:
    if len(text.split()) < count:
        raise UnreadableError(f"it is cut short: its header calls for {count:,} numbers.")


def _filling(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.size != math.prod(shape):
        raise UnreadableError(
            f"its grid is {format_shape(shape)}, but {values.size:,} values follow. It is cut "
            "short, or its header is wrong."
        )
    return values.reshape(shape)
