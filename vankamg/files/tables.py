"""The reader for text tables. A row of the table is a row of the grid; one column is a 1D grid.

A table is read only where one reading is possible. Otherwise the error names the doubt, and the
flag that settles it.
"""

import itertools
import math
import re
from dataclasses import replace

import numpy as np

from . import cells, labels
from .attributes import not_harmless, numbers_in, telling, with_attributes
from .positions import listed_field
from .sheet import Sheet
from .spacing import Spacing, is_length
from .stored import Hints, Source, Stored, UnreadableError, format_shape
from .text import parse_number

_ROW_NUMBERS = {"index", "id", "row", "unnamed: 0"}


def open_table(source: Source, hints: Hints) -> Stored:
    sheet = Sheet(source.path, hints)
    stored, notes = _grid(sheet, source, hints), sheet.notes
    # The lines above a table are free text, but for the keywords of ESRI's grids and COMSOL's unit.
    size = notes.get("cellsize")
    steps = numbers_in([notes.get("dy", size), notes.get("dx", size)])
    if "ncols" in notes and len(steps) == len(stored.shape) == 2:
        stored = replace(stored, spacing=source.voxel_size(steps, [None] * 2))
        notes = {name: notes[name] for name in notes.keys() - {"cellsize", "dx", "dy"}}
    if stored.spacing and is_length(unit := notes.get("length unit", "")):
        units = [stored.spacing.unit or unit] * len(stored.spacing.steps)
        stored = replace(stored, spacing=source.voxel_size(stored.spacing.steps, units))
    said = {name: notes[name] for name in telling(notes)}
    no_data = {name: said.pop(name) for name in said.keys() & {"nodata_value"}}
    source.warn_of_unapplied(not_harmless(said))
    return with_attributes(stored, no_data, source)


def _grid(sheet: Sheet, source: Source, hints: Hints) -> Stored:
    if sheet.shape is not None:
        sheet.require_numbers(range(sheet.width))
        if math.prod(sheet.shape) != sheet.values.size:
            giver = "--shape" if sheet.shape is hints.shape else "line 1"
            raise UnreadableError(
                f"{giver} gives the shape {format_shape(sheet.shape)}, but "
                f"{sheet.values.size:,} values follow."
            )
        return _stored(sheet.values.reshape(sheet.shape))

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
        field, spacing = found
        if source.name is not None and field.shape[::-1] == hints.shape != field.shape:
            return _stored(
                field.T, spacing and Spacing(spacing.steps[::-1], spacing.unit)
            )  # --shape gives the axes as a picture has them
        grid = _folded(field[:, None], hints) if field.ndim == 1 else field
        return _stored(grid, spacing if grid.ndim == field.ndim else None)

    if source.name is not None:
        choices = {name: c for c, name in names.items()}
        column = choices[source.choose(choices, "column")]
        sheet.require_numbers([column])
        return _stored(_folded(sheet.values[:, column : column + 1], hints))
    if not is_all_values or sheet.corner:
        columns = _past_the_corner(sheet, header, columns, source, hints)
    sheet.require_numbers(columns)
    return _stored(_folded(_without_numbering(sheet, header, columns, source, hints), hints))


def _stored(grid: np.ndarray, spacing: Spacing | None = None) -> Stored:
    return Stored(grid.shape, grid.dtype, grid.__getitem__, spacing=spacing)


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
    """A name for each column, from the line or the comment above them, or else no names."""
    width = min(sheet.width, cells.MOST_CELLS)
    filled = max(column for column, cell in enumerate(sheet.top) if cell) + 1
    header = sheet.header
    if 0 < len(header) == width - 1 == filled - 1 and (
        sheet.quotes_rows or (labels.are_whole(sheet.left) and _is_numbered(sheet))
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


def _is_numbered(sheet: Sheet) -> bool:
    return len(sheet.values) > 2 and labels.counts_up(sheet.values[:, 0])


def _within_margins(sheet: Sheet, header: list[str], hints: Hints) -> range:
    """The columns without the skipped ones, empty ones at the sides, and notes at the right."""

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
    """Whether the file itself says so: by words, by quotes, or by the name above them."""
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


def _past_the_corner(
    sheet: Sheet, header: list[str], columns: range, source: Source, hints: Hints
) -> range:
    """A line such as `,0,1,2` or `x,0.0,0.5` labels the table, unless it has lost a value."""
    gaps = len(list(itertools.takewhile(lambda name: not name, header)))
    corner = max(sheet.corner, gaps)
    if corner <= columns.start or (hints.skip_columns is not None and not sheet.corner):
        return columns
    rest, side = sheet.values[:, corner : columns.stop], sheet.values[:, corner - 1]
    if sheet.corner == columns.start + 1:
        texts = header[corner : columns.stop]
        top = np.array([parse_number(text.replace(",", "."), ".") for text in texts], float)
        is_numbered = not header[corner - 1] and labels.counts_up(top) and labels.counts_up(side)
        stands_out = labels.could_be_labels(top, rest, labels.are_whole(texts))
        stands_out &= labels.could_be_labels(side, rest.T, labels.are_whole(sheet.left))
        if is_numbered or stands_out or rest.shape == hints.shape:
            gaps_between = np.abs(np.append(np.diff(top), np.diff(side)))
            if np.isfinite(gaps_between).all() and not np.allclose(
                gaps_between, gaps_between[:1], 0.05, 0
            ):
                source.warn_of_unapplied(
                    ["labels in unequal steps"], " If they are positions, give --spacing."
                )
            return columns[1:]
    found = f"has {header[columns.start]!r}" if header[columns.start] else "is empty"
    raise UnreadableError(
        f"line {sheet.header_line}, column {columns.start + 1} {found}. If that line is data, put "
        "a number there. If it labels the columns, pass "
        f"--skip-rows {sheet.first_line - 1} --skip-columns {corner}"
    )


def _without_numbering(
    sheet: Sheet, header: list[str], columns: range, source: Source, hints: Hints
) -> np.ndarray:
    """The values, once it is known that their first row and column do not merely number them."""
    values = sheet.values[:, columns.start : columns.stop]
    line, skipped = sheet.first_line, columns.start
    is_whole_row = labels.are_whole(sheet.top[skipped : columns.stop])
    is_whole_column = labels.are_whole(sheet.left)
    lacks_a_name = (  # as in R's header, which has none for the row numbers
        0 < len(sheet.header) == sheet.width - 1
        and is_whole_column
        and len(set(sheet.left)) == len(sheet.left)
    )
    row_is_doubtful = (
        hints.skip_rows is None
        and not header
        and labels.could_be_labels(values[0], values[1:], is_whole_row)
    )
    column_is_doubtful = (
        hints.skip_columns is None
        and not (hints.skip_rows == 0 and header)
        and not skipped
        and len(values) > 1
        and (lacks_a_name or labels.could_be_labels(values[:, 0], values.T[1:], is_whole_column))
    )
    if hints.shape is not None:
        for top, left in itertools.product({0, row_is_doubtful}, {0, column_is_doubtful}):
            if _fills(values[top:, left:], hints):
                return values[top:, left:]
    doubts = [
        (row_is_doubtful, is_whole_row, f"line {line}", "columns", "--skip-rows", line),
        (column_is_doubtful, is_whole_column, "column 1", "rows", "--skip-columns", 1),
    ]
    for is_doubtful, is_whole, place, labelled, flag, count in doubts:
        advice = f"Pass {flag} {count} if it does, or {flag} {count - 1} if it holds values."
        if is_doubtful and is_whole:
            raise UnreadableError(f"{place} looks as if it numbers the {labelled}. {advice}")
        if is_doubtful:  # no error, since a field that `-o` wrote can have such an edge
            source.warn(f"{place} is read as values, but may place the {labelled}. {advice}")
    return values


def _fills(values: np.ndarray, hints: Hints) -> bool:
    """One row or column fills a given shape, as do planes one after another, and wrapped lines."""
    if hints.shape is None or values.size != math.prod(hints.shape):
        return False
    is_wrapped = hints.wrapped_shape is not None and values.shape != hints.shape[::-1]
    return is_wrapped or values.shape[1] in (1, values.size, hints.shape[-1])


def _folded(values: np.ndarray, hints: Hints) -> np.ndarray:
    """The values in the shape that they fill. Otherwise, one row or column is a 1D grid."""
    if hints.shape is not None and _fills(values, hints):
        return values.reshape(hints.shape)
    if hints.shape is not None and values.shape[1] in (1, values.size, hints.shape[-1]):
        raise UnreadableError(
            f"it has {values.size:,} values, which do not fill {format_shape(hints.shape)}."
        )
    return values.reshape(-1) if 1 in values.shape else values
