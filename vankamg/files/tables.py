"""The reader for text tables. A row of the table is a row of the grid; one column is a 1D grid."""

import csv
import math
import re
from typing import NamedTuple

import numpy as np

from ..runtime.memory import require_memory
from .stored import Hints, Source, Stored, UnreadableError, format_shape
from .text import decimal_mark, is_number, parse_number, read_lines

# On a tie the first wins, so a comma separates only where it cannot be a decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
_MISSING = re.compile(r"(?i)n/?a|null|none|missing|#(n/a|div/0!|value!|ref!|num!|name\?|null!)")
_COMMENT = re.compile(r"\s*(#|%|//|```)")
_BLANK = re.compile(r'(?!""$)[\s,;|"]*')  # two quotes alone are one empty cell
_NUMBER_WITH_NOTE = re.compile(r"(?i)[a-z]+ -?\d+[.,]\d+|-?\d+[.,]\d+ ?[a-z]+")
_DATE = re.compile(r"\d+([-/.])\d+\1\d{4}|\d{4}-\d\d-\d\d")
_SHAPE_NOTE = re.compile(r"# shape: (\d+(?: x \d+)*)[\s,;]*")
_ROW_NUMBERS = {"", "index", "id", "row", "unnamed: 0"}
_COORDINATE = re.compile(r"(?i)(x|y|i|t|time|position|depth)( ?[(\[].*)?")
_BYTES_PER_CHARACTER = 16


class _Row(NamedTuple):
    line: int
    cells: list[str]


def open_table(source: Source, hints: Hints) -> Stored:
    needed = _BYTES_PER_CHARACTER * source.path.stat().st_size
    require_memory(needed, f"Reading the table {source.path}", "Save it as .npy instead.")
    lines = read_lines(source.path)
    values = _values(lines, source, hints)
    if lines and (note := _SHAPE_NOTE.fullmatch(lines[0])):
        shape = tuple(map(int, note[1].split(" x ")))
        if math.prod(shape) != values.size:
            raise UnreadableError(
                f"line 1 gives the shape {note[1]}, but {values.size:,} values follow."
            )
    elif hints.shape is not None and values.shape[1] in (1, values.size, hints.shape[-1]):
        shape = hints.shape
        if math.prod(shape) != values.size:
            raise UnreadableError(
                f"it has {values.size:,} values, which do not fill {format_shape(shape)}."
            )
    else:
        shape = (values.size,) if 1 in values.shape else values.shape
    return Stored(shape, values.dtype, values.reshape(shape).__getitem__)


def _values(lines: list[str], source: Source, hints: Hints) -> np.ndarray:
    kept = {
        number: text
        for number, text in enumerate(lines, start=1)
        if number > (hints.skip_rows or 0) and not _is_blank_or_comment(text)
    }
    texts = list(kept.values())
    sample = texts[:20] + texts[-20:]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _digits_understood(sample, delimiter))
    header, body = _header_and_body(kept, delimiter)
    if all(len(row.cells) == 1 for row in body):
        delimiter = _single_column_delimiter(kept, header, body, hints)
        if delimiter:
            header, body = _header_and_body(kept, delimiter)
    if hints.skip_rows is None and not header:
        _refuse_numbered_header(body)
    columns = _data_columns(header, body, source)
    cells = ((row.line, cell) for row in body for cell in row.cells[columns])
    decimal = hints.decimal or decimal_mark(cells, delimiter)
    values = np.array([_numbers(row, columns, decimal) for row in body])
    if header and source.name is None and hints.skip_rows is None:
        _refuse_coordinates(header[columns], values, source)
    return values


def _is_blank_or_comment(text: str) -> bool:
    is_comment = _COMMENT.match(text) and not _MISSING.match(text.strip())
    return bool(is_comment or _BLANK.fullmatch(text))


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in text.split()]
    if " " in text and delimiter in text and delimiter != ",":
        text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "'", text)  # thousands, as in 1 234,5
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]


def _digits_understood(texts: list[str], delimiter: str) -> int:
    numbers = (cell for text in texts for cell in _split(text, delimiter) if is_number(cell))
    return sum(character.isalnum() for cell in numbers for character in cell)


def _header_and_body(kept: dict[int, str], delimiter: str) -> tuple[list[str], list[_Row]]:
    """The last of the headings, if it has a cell for each column, and the rows of numbers."""
    rows = [_Row(line, _split(text, delimiter)) for line, text in kept.items()]
    widths = [sum(map(bool, row.cells)) for row in rows[-20:] if any(map(is_number, row.cells))]
    if not widths:
        raise UnreadableError("it holds no numbers. Give a table with a number in each cell.")
    width = max(reversed(widths), key=widths.count)
    start = next((i for i, row in enumerate(rows) if not _is_heading(row.cells, width)), 0)
    while start and not any(rows[start - 1].cells):
        start -= 1  # an empty cell just above the data may be a missing value
    if _is_numbered_with_corner(rows[start:]):
        start += 1
    header, body = rows[start - 1].cells if start else [], rows[start:]
    # Spreadsheets keep the empty columns to either side of a table.
    while not any(row.cells[0] for row in body):
        header, body = header[1:], [_Row(row.line, row.cells[1:]) for row in body]
    while header and not header[-1]:
        header.pop()
    for _, cells in body:
        while not cells[-1] and len(cells) > max(1, len(header)):
            cells.pop()
    return header if len(header) >= len(body[0].cells) - 1 else [], body


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a row above the data is a title or header, and not data with a damaged cell."""
    filled = [cell for cell in cells if cell]
    words = sum(map(_is_word, filled))
    if all(is_number(cell) or _MISSING.fullmatch(cell) for cell in filled):
        return not filled
    if width == 1:
        return _is_word(" ".join(filled)) or bool(_DATE.match(filled[0]))
    if len(filled) == width:
        is_units = not re.search(r"\d", "".join(filled))
        return 2 * words > width or is_units
    return not is_number(filled[0]) or 2 * words >= len(filled)


def _is_word(cell: str) -> bool:
    is_text = re.match(r"[^\d+.,-]|.*[^\W\d_]{2}|-{2}", cell)
    is_data = is_number(cell) or _MISSING.fullmatch(cell) or _NUMBER_WITH_NOTE.fullmatch(cell)
    return bool(is_text and not is_data)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _is_numbered_with_corner(rows: list[_Row]) -> bool:
    """Whether rows and columns are both numbered, round an empty corner, as pandas writes."""
    corner, *columns = rows[0].cells
    labels = [row.cells[0] for row in rows[1:]]
    return not corner and bool(labels) and _counts_up(columns) and _counts_up(labels)


def _single_column_delimiter(
    kept: dict[int, str], header: list[str], body: list[_Row], hints: Hints
) -> str:
    """Decide whether lines such as 1,5 hold one number or two. Empty means one."""
    doubtful = [row for row in body if "," in kept[row.line] and '"' not in kept[row.line]]
    if not doubtful or hints.decimal == ",":
        return ""
    if hints.decimal == "." or any(parse_number(row.cells[0], ",") is None for row in doubtful):
        return ","
    # Nobody writes a whole number as -0, 05 or 25e-3.
    if any(re.search(r"^-0,|,0\d|,\d\d+[eE]", row.cells[0]) for row in doubtful):
        return ""
    if any(re.fullmatch(r"[^,\s]+,[^,\s]+", name) for name in header):
        return ","
    raise UnreadableError(
        f"line {doubtful[0].line} has {doubtful[0].cells[0]}, which could be two numbers, or one "
        "with a decimal comma. Pass --decimal . for two columns, or --decimal , for one."
    )


def _refuse_numbered_header(body: list[_Row]) -> None:
    first, rest = body[0], body[1:]
    if len(first.cells) < 2 or first.cells[0] != "0" or not _counts_up(first.cells) or not rest:
        return
    unlike = "[.,eE]|^(0|1|255)$" if len(first.cells) > 2 else "[.,eE]"  # fractions, or a mask
    if all(re.search(unlike, cell) for row in rest for cell in row.cells):
        raise UnreadableError(
            f"line {first.line} counts up from 0, unlike the rest, so it could be a header. "
            f"Pass --skip-rows {first.line} if it is, or --skip-rows {first.line - 1} if not."
        )


def _data_columns(header: list[str], body: list[_Row], source: Source) -> slice:
    """The column that was asked for, or all but one that labels the rows."""
    widths = [len(row.cells) for row in body]
    width = max(dict.fromkeys(widths), key=widths.count)
    for row in body:
        if len(row.cells) != width:
            raise UnreadableError(
                f"line {row.line} has {len(row.cells)} cells, but line "
                f"{body[widths.index(width)].line} has {width}. Fill in or remove it: "
                f"it starts with {row.cells[0]!r}."
            )
    labels = [row.cells[0] for row in body]
    if len(header) == width - 1 > 1 and _counts_up(labels) and len(body) > 2:
        header.insert(0, "")  # R and pandas can leave the corner out
    if len(header) != width:
        header.clear()
    if source.name is not None:
        column = header.index(source.choose([name for name in header if name], "column"))
        return slice(column, column + 1)
    is_numbered = bool(header) and header[0].lower() in _ROW_NUMBERS and _counts_up(labels)
    is_named = len(body) > 1 and all(map(_is_word, labels))
    return slice(int(width > 1 and (is_numbered or is_named)), width)


def _refuse_coordinates(names: list[str], values: np.ndarray, source: Source) -> None:
    is_place = _COORDINATE.fullmatch(names[0]) or names[0].lower() in _ROW_NUMBERS
    if is_place and 1 < len(names) < 5 and len(values) > 2:
        places = values[:, 0]
        steps = np.diff(np.unique(places))
        is_ordered = (np.diff(places) >= 0).all() or 2 * len(steps) < len(places)
        if steps.size and is_ordered and np.allclose(steps, steps[0], rtol=0.05):
            raise UnreadableError(
                f"the column {names[0]!r} looks like positions, not values. Name the column of "
                f"values, as in {source.path}:{names[-1]}, or pass --skip-rows 0 to read them all."
            )


def _numbers(row: _Row, columns: slice, decimal: str) -> np.ndarray:
    cells = row.cells[columns]
    joined = "".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        try:  # the quick way, for plain numbers
            return np.array(
                cells if decimal == "." else [c.replace(",", ".") for c in cells], float
            )
        except ValueError:
            pass
    values = [parse_number(cell, decimal) for cell in cells]
    if None not in values:
        return np.array(values)
    cell = cells[values.index(None)]
    if is_number(cell):
        fault = f"has {cell}, but the decimal mark is {decimal!r}. Use one mark throughout."
    elif cell:
        fault = f"has {cell!r}, which is not a number. Mend it; --skip-rows skips headings."
    else:
        fault = "is empty. Put a number in every cell."
    column = columns.start + values.index(None) + 1
    raise UnreadableError(f"line {row.line}, column {column} {fault}")
