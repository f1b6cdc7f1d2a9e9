"""The reader for text tables. A row of the table is a row of the grid; one column is a 1D grid.

A table is read only where one reading is possible. Otherwise the error names the doubt, and the
flag that settles it.
"""

import math
import re
from dataclasses import replace

import numpy as np

from . import cells, labels
from .attributes import inherited
from .axes import Axis, is_length
from .positions import listed_field
from .sheet import Sheet
from .stored import Hints, Source, Stored, UnreadableError, format_shape

_ROW_NUMBERS = {"index", "id", "row", "unnamed: 0"}
_WHOLE = re.compile(r"(?<![\d.eE+/-])(?<!\d:)\d+(?!\d|[.eE:/-]\d)")  # and no part of a date
_COUNT = re.compile(
    r"(?i)\b(?:n_?[xyzijk]|n?(?:rows|cols|columns)|[xyz](?:nodes|dim))[\s:=,;]+(\d+)(?![.\d])"
)
_COUNTS = re.compile(r"(?im)\b(?:shape|dims?|dimensions?)\W+(\d+(?:[ \t,x\xd7]+\d+){1,2})\W*$")


def open_table(source: Source) -> Stored:
    return table_of(Sheet(source), source)


def table_of(sheet: Sheet, source: Source) -> Stored:
    """Return the grid that a sheet stands for, under what the lines above it say."""
    stored = _grid(sheet, source)
    if source.hints.wrapped_shape is None:
        _refuse_another_grid(sheet, stored.shape, source)
    if is_length(unit := sheet.notes.get("length unit")):  # as COMSOL writes
        stored = replace(stored, axes=tuple(replace(a, unit=a.unit or unit) for a in stored.axes))
    return replace(stored, notes=inherited(sheet.notes, source))


def stated_grids(text: str, sizes: set[int]) -> list[list[int]]:
    """Return the counts of cells that a header names, and those whose product is among `sizes`."""
    numbers = list(map(int, _WHOLE.findall(text)))
    runs = [numbers[i : i + n] for n in (3, 2) for i in range(len(numbers) + 1 - n)]
    named = [_COUNT.findall(text), *(re.findall(r"\d+", each) for each in _COUNTS.findall(text))]
    return [list(map(int, counts)) for counts in named if len(counts) in (2, 3)] or [
        run for run in runs if math.prod(run) in sizes and sum(count > 1 for count in run) > 1
    ]


def _refuse_another_grid(sheet: Sheet, shape: tuple[int, ...], source: Source) -> None:
    """Refuse a table whose header states a grid that is not the one read."""
    grids = stated_grids(sheet.preamble, {sheet.values.size, len(sheet.values)})
    found = [sorted(n for n in each if n > 1) for each in (shape, sheet.values.shape, *grids)]
    if grids and not any(grid in found[:2] for grid in found[2:]):
        first, last = (" ".join(map(str, grids[0][::way])) for way in (-1, 1))
        source.refuse(
            "header",
            why=f"Its header states a grid of {format_shape(grids[0])}, but its values form one of "
            f"{format_shape(shape)}. Give --shape {first} if the first count runs fastest, or "
            f"--shape {last} if the last does.",
        )


def _grid(sheet: Sheet, source: Source) -> Stored:
    hints = source.hints
    if sheet.shape is not None:
        sheet.require_numbers(range(sheet.width))
        if math.prod(sheet.shape) != sheet.values.size:
            giver = "--shape" if sheet.shape is hints.shape else "line 1"
            raise UnreadableError(
                f"{giver} gives the shape {format_shape(sheet.shape)}, but "
                f"{sheet.values.size:,} values follow."
            )
        return Stored.of(sheet.values.reshape(sheet.shape))

    _require_a_column_for_each_name(sheet)
    header = _header(sheet)
    columns = _within_margins(sheet, header, hints)
    while hints.skip_columns is None and _first_column_is_labels(sheet, header, columns):
        columns = columns[1:]
    names = {c: header[c] if c < len(header) else "" for c in columns[: cells.MOST_CELLS]}
    names = {c: name or str(c + 1) for c, name in names.items()}
    is_all_values = hints.skip_columns == 0 or (hints.skip_rows == 0 and bool(header))
    has_one_corner = sheet.corner == columns.start + 1
    if not is_all_values and not has_one_corner and (found := listed_field(sheet, names, source)):
        field = found.read(())
        if source.name is not None and field.shape[::-1] == hints.shape != field.shape:
            return Stored.of(field.T, axes=found.axes[::-1])  # --shape gives a picture's order
        return _folded(field[:, None], hints, (*found.axes, Axis())) if field.ndim == 1 else found

    sheet.require_no_empty_row()
    if source.name is not None:
        choices = {name: c for c, name in names.items()}
        column = choices[source.choose(choices, "column")]
        sheet.require_numbers([column])
        return _folded(sheet.values[:, column : column + 1], hints)
    axes: tuple[Axis, ...] = ()
    if not is_all_values or sheet.corner:
        columns, axes = labels.past_the_corner(sheet, header, columns, source)
    sheet.require_numbers(columns)
    return _folded(labels.without_numbering(sheet, header, columns, hints), hints, axes)


def _require_a_column_for_each_name(sheet: Sheet) -> None:
    names = [name for name in sheet.header if name and name[0] not in "(["]  # less the units
    # Words between spaces are most often a title.
    is_header = sheet.delimiter != " " or {"x", "y"} <= {name.lower() for name in names}
    if is_header and len(names) > sheet.width > 1:
        raise UnreadableError(
            f"line {sheet.header_line} names {len(names)} columns, but the rows have "
            f"{sheet.width} cells. Mend it, or pass --skip-rows {sheet.header_line} if it is a "
            "title."
        )


def _header(sheet: Sheet) -> list[str]:
    """Return a name for each column from the line or the comment above them, or else none."""
    width = min(sheet.width, cells.MOST_CELLS)
    filled = max(column for column, cell in enumerate(sheet.top) if cell) + 1
    header = sheet.header
    if 0 < len(header) == width - 1 == filled - 1 and (
        sheet.quotes_rows
        or (
            labels.are_whole(sheet.left)
            and len(sheet.values) > 2
            and labels.counts_up(sheet.values[:, 0])
        )
    ):
        return ["", *header]  # R leaves the corner out
    if len(header) >= filled and header[filled - 1]:
        return header
    remark = sheet.remark[: cells.PIECE_LENGTH]
    spellings = (
        cells.first_cells(remark, sheet.delimiter),
        re.findall(r"[^\s,;]+(?: ?[(\[].*?[)\]])?", remark),  # a unit stays with its name
    )
    return next((h for h in spellings if len(h) == width and all(map(cells.is_word, h))), [])


def _within_margins(sheet: Sheet, header: list[str], hints: Hints) -> range:
    """Return the columns less the skipped ones, empty ones at the sides, and notes at the end."""

    def is_margin(column: int, may_be_notes: bool = False) -> bool:
        if column not in sheet.faults or not np.isnan(sheet.values[:, column]).all():
            return False
        if cell := sheet.faults[column].cell:
            return may_be_notes and bool(header) and cells.is_word(cell) and cell[0].isalpha()
        if any(header[column : column + 1]):
            return hints.skip_empty
        if not header and not hints.skip_empty:
            raise UnreadableError(
                f"line {sheet.first_line}, column {column + 1} is empty, as is its whole column. "
                "Fill in the missing values, or pass --skip-empty if it is no part of the grid."
            )
        return True

    columns = range(hints.skip_columns or 0, sheet.width)
    while columns and is_margin(columns[0]):
        columns = columns[1:]
    while columns and is_margin(columns[-1], may_be_notes=len(columns) > 1):
        columns = columns[:-1]
    if not columns:
        raise UnreadableError(f"it has {sheet.width} columns, and none is left. Skip fewer.")
    return columns


def _first_column_is_labels(sheet: Sheet, header: list[str], columns: range) -> bool:
    """Return whether words, quotes or its name mark the first column as labels."""
    if len(columns) < 2:
        return False
    first, second = [*header[columns.start :], "?", "?"][:2]
    column = sheet.values[:, columns.start]
    if np.isnan(column).all() and columns.start in sheet.faults and (len(column) > 1 or header):
        texts = [sheet.faults[columns.start].cell] if columns.start else sheet.left
        if all(map(cells.is_word, texts)):
            return True
    if first.lower() in _ROW_NUMBERS:
        return bool((column[1:] > column[:-1]).all())
    is_quoted = sheet.quotes_rows and columns.start == 0
    return is_quoted or (not first and bool(second) and not sheet.corner)


def _folded(values: np.ndarray, hints: Hints, axes: tuple[Axis, ...] = ()) -> Stored:
    """Return the values in the shape that they fill. Otherwise, one row or column is a 1D grid."""
    grid = values.reshape(-1) if 1 in values.shape else values
    if hints.shape is not None and labels.fills(values, hints):
        grid = values.reshape(hints.shape)
    elif hints.shape is not None and values.shape[1] in (1, values.size, hints.shape[-1]):
        raise UnreadableError(
            f"it has {values.size:,} values, which do not fill {format_shape(hints.shape)}."
        )
    is_kept = grid.shape == values.shape[: grid.ndim]
    return Stored.of(grid, axes=axes[: grid.ndim] if is_kept else ())
