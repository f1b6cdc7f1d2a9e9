"""A text file as a rectangle of numbers under its headings. `tables` says what they mean.

The file is streamed, several times, so that little but the numbers is ever held.
"""

import array
import collections
import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from . import cells
from .axes import ANGLES, is_length, symbol
from .stored import Source, UnreadableError
from .text import decimal_mark, is_number, parse_number, read_lines

Lines = Callable[[], Iterable[tuple[int, str]]]

_EMPTY = re.compile(r'[\s,;|"]*')
_COMMON_FACTOR = re.compile(r"(?i)\s*(\d[.\d]*e[+-]?\d+)\s*\*[\s,;]*")  # as MATLAB shows
_SHAPE_NOTE = re.compile(r"# shape: (\d+(?: x \d+)*)[\s,;]*")
_QUOTED_ROW_NUMBER = re.compile(r'"\d+"[\s,;|]+[^"\s,;|]')  # as R writes
_NOTE = re.compile(r'([A-Za-z][A-Za-z_ -]*?)[\s:=,;"]+((?:[+-]?[\d.]|nan$|(?<=[:=] )\w).*)')
_WORDS = re.compile(r"[^\s,;]+")
_SAMPLE_LINES = 20
_NO_NUMBERS = "it holds no numbers. Give a table with a number in each cell."


class Fault(NamedTuple):
    cell: str
    message: str


class Sheet:
    """A parsed table: that of a text file, or the rows of cells between tabs that `lines` gives.

    Attributes:
        values: The rectangle, with NaN in each cell that is no number.
        faults: For each column with such a cell, the first of them.
        first_line: The number of the rectangle's first line.
        header: The cells of the line above it that names its columns, if any.
        header_line: The number of that line.
        units: The lengths and angles that a line under the header gives as units.
        corner: How many cells of the header are no number, where the rest are, as in `x,0,1,2`.
        preamble: The lines above the rectangle, as one text.
        notes: What those of them such as `dx = 30` say.
        remark: The last comment above the rectangle, which may name its columns too.
        shape: What the `# shape:` comment of our own files says, or what wrapped lines fill.
        top: The first cells of the rectangle's first row, as they are written.
        left: The same for its first column.
        quotes_rows: Whether each row starts with a quoted number, beside unquoted ones.
    """

    def __init__(self, source: Source, lines: Lines | None = None) -> None:
        self._hints, self._all_lines = source.hints, lines or (lambda: read_lines(source.path))
        source.require_memory(source.path.stat().st_size / 8)  # so that a hopeless file is not read
        count, longest, sample = self._survey()
        self._find_first_row(sample, "\t" if lines else cells.best_delimiter(sample))
        if self.width == 1 and not lines and self._commas_separate():
            self._find_first_row(sample, ",")
        # Reading a line holds it twice, and the line before it.
        source.require_memory(8.5 * count * self.width + 3 * longest)
        self._parse()
        self._read_preamble()

    def require_numbers(self, columns: range | list[int]) -> None:
        for column, fault in self.faults.items():
            if column in columns:
                raise UnreadableError(fault.message)

    def require_no_empty_row(self) -> None:
        """Raise for a row of empty cells, which only a table of positions shows to be no loss."""
        if self._empty_row:
            raise UnreadableError(
                f"line {self._empty_row}, column 1 is empty, as is its whole row. Fill in the "
                "missing values, or pass --skip-empty if that row is no part of the grid."
            )

    def _lines(self, first: int = 0) -> Iterator[tuple[int, str]]:
        first = max(first, (self._hints.skip_rows or 0) + 1)
        return (
            (line, text)
            for line, text in self._all_lines()
            if line >= first and cells.comment(text) is None
        )

    def _survey(self) -> tuple[int, int, list[str]]:
        """Return the number of lines, the longest's length, and the first and last few."""
        count = longest = 0
        head: list[str] = []
        tail: collections.deque[str] = collections.deque(maxlen=_SAMPLE_LINES)
        for _, text in self._lines():
            count, longest = count + 1, max(longest, len(text))
            if not _EMPTY.fullmatch(text):
                (head if len(head) < _SAMPLE_LINES else tail).append(text[: cells.PIECE_LENGTH])
        return count, longest, [*head, *tail]

    def _find_first_row(self, sample: list[str], delimiter: str) -> None:
        self.delimiter, self.corner = delimiter, 0
        self.header: list[str] = []
        self.units: dict[int, str] = {}
        rows = (cells.first_cells(text, delimiter) for text in sample[: -_SAMPLE_LINES - 1 : -1])
        widths = [sum(map(bool, row)) for row in rows if any(map(is_number, row))]
        if not widths:
            raise UnreadableError(_NO_NUMBERS)
        filled, self.first_line = statistics.mode(widths), 1
        for line, text in self._lines():
            row = cells.first_cells(text, delimiter)
            if _COMMON_FACTOR.fullmatch(text) or cells.is_heading(row, filled):
                self.first_line = line + 1
                if not self._take_units(self.header, row):
                    self.header, self.header_line = row, line
            elif any(row):
                self._take_numeric_header(line, row)
                break
            elif self.header and sum(map(bool, self.header)) < filled - 1:
                self.first_line = line + 1  # an empty row under a title is no missing data
        body = (text for _, text in self._lines(self.first_line) if not _EMPTY.fullmatch(text))
        widths = [sum(1 for _ in cells.split(t, delimiter)) for t in itertools.islice(body, 5)]
        if not widths:
            raise UnreadableError(_NO_NUMBERS)
        self.width = statistics.mode(widths)

    def _take_units(self, names: list[str], row: list[str]) -> bool:
        """Return whether a line holds the units of the names above it, and note those we know."""
        units = [cell.strip("()[] ") for cell in row]
        known = {
            c: unit for c, unit in enumerate(units) if is_length(unit) or symbol(unit) in ANGLES
        }
        is_under_names = 1 < sum(map(bool, names)) <= len(row) + 1 and all(
            any(names[column : column + 1]) for column in known
        )
        has_names = any(unit.lower() in ("x", "y", "z", "depth") for unit in units)
        are_units = bool(known) or all(re.fullmatch(r"-*|[(\[].*", cell) for cell in row)
        are_units &= is_under_names and len(row) > 1 and not has_names
        self.units = known if are_units else {}
        return are_units

    def _take_numeric_header(self, line: int, row: list[str]) -> None:
        """Take a line of numbers as the header if only it starts with a name or a gap."""
        corner = len(list(itertools.takewhile(lambda cell: not cell or cells.is_word(cell), row)))
        if not 0 < corner < len(row) or (below := next(self._lines(line + 1), None)) is None:
            return
        if len(next_row := cells.first_cells(below[1], self.delimiter)) != len(row):
            return
        label, *rest = next_row[corner - 1 :]
        names_the_index = cells.is_word(label) and not any(rest)  # pandas gives that a line
        if is_number(label) or names_the_index or (label and not row[corner - 1]):
            self.header, self.header_line, self.corner = row, line, corner
            self.first_line = (below[0] if names_the_index else line) + 1

    def _commas_separate(self) -> bool:
        """Return whether lines such as 1,5 hold two numbers, and not one."""
        doubt = None
        for line, text in self._lines(self.first_line):
            if "," not in text or '"' in text or self._hints.decimal == ",":
                continue
            if self._hints.decimal == "." or parse_number(text.strip(), ",") is None:
                return True
            if re.search(r"^\s*-0,|,0\d|,\d\d+[eE]", text):  # nobody writes -0, 05 or 25e-3
                return False
            doubt = doubt or f"line {line} has {text.strip()}"
        if doubt and not any(re.fullmatch(r"[^,]*,[^,\s][^,]*", name) for name in self.header):
            raise UnreadableError(
                f"{doubt}, which could be two numbers, or one with a decimal comma. "
                "Pass --decimal . for two columns, or --decimal , for one."
            )
        return bool(doubt)

    def _decimal_mark(self) -> str:
        marks = re.compile('[."]' if self.delimiter == "," else "[.,]")
        marked = (
            (line, cell)
            for line, text in self._lines(self.first_line)
            if marks.search(text)
            for cell in cells.split(text, self.delimiter)
        )
        return self._hints.decimal or decimal_mark(marked, self.delimiter)

    def _parse(self) -> None:
        decimal, values = self._decimal_mark(), array.array("d")
        self.faults: dict[int, Fault] = {}
        self.left: list[str] = []
        self.quotes_rows, self._is_wrapped, self._empty_row = True, False, 0
        for line, text in self._lines(self.first_line):
            if _EMPTY.fullmatch(text):
                if not (self._hints.skip_empty or (text.isspace() and self.delimiter != "\t")):
                    self._empty_row = self._empty_row or line
                continue
            if not values:
                self.first_line, self.top = line, cells.first_cells(text, self.delimiter)
            if len(self.left) < cells.MOST_CELLS:
                self.left.append(next(cells.split(text, self.delimiter)))
                self.quotes_rows &= bool(_QUOTED_ROW_NUMBER.match(text))
            start = len(values)
            if not self._add_plain_row(values, text, decimal):
                del values[start:]
                values.extend(self._numbers(line, text, decimal, start))
        self.values = np.frombuffer(values).reshape(-1, 1 if self._is_wrapped else self.width)

    def _add_plain_row(self, values: array.array, text: str, decimal: str) -> bool:
        """Add a full row of numbers as Python writes them, and return whether it was one."""
        expected = len(values) + self.width
        if "_" in text or (decimal == "," and "." in text):
            return False
        row = cells.split(text, self.delimiter)
        try:
            values.extend(map(float, row if decimal == "." else (c.replace(",", ".") for c in row)))
        except ValueError:
            return False
        return len(values) == expected

    def _numbers(self, line: int, text: str, decimal: str, before: int) -> Iterator[float]:
        row, count = cells.split(text, self.delimiter), 0
        for count, cell in enumerate(itertools.islice(row, self.width), start=1):
            if (value := parse_number(cell, decimal)) is None and count - 1 not in self.faults:
                message = f"line {line}, column {count} {_fault(cell, decimal)}"
                self.faults[count - 1] = Fault(cell, message)
            yield math.nan if value is None else value
        count, shape = count + sum(map(bool, row)), self._hints.wrapped_shape
        if shape and count < self.width and (before + count) % shape[-1] == 0:
            self._is_wrapped = True  # a short line may end a row of the grid
        elif count != self.width:
            start = next(cells.split(text, self.delimiter))
            skip = f" If it is a heading, pass --skip-rows {line}" * (line == self.first_line)
            wrap = " If the numbers are wrapped over lines, give --shape." * (not shape)
            raise UnreadableError(
                f"line {line} has {count} cells, but others have {self.width}. Fill in or "
                f"remove it: it starts with {start!r}.{skip or wrap}"
            )

    def _read_preamble(self) -> None:
        """Note what the lines above the rectangle say about it, even those that are skipped."""
        self.remark, self.shape = "", self._hints.shape if self._is_wrapped else None
        self.notes: dict[str, str] = {}
        self.preamble = ""
        for line, text in self._all_lines():
            if line >= self.first_line:
                break
            remark = cells.comment(text)
            if len(self.preamble) < cells.PIECE_LENGTH:
                self.preamble += text[: cells.MOST_CELLS] + "\n"
            if said := _NOTE.fullmatch((remark or text)[: cells.MOST_CELLS].strip(' \t,;"')):
                self.notes[said[1].lower()] = said[2]
            if factor := _COMMON_FACTOR.fullmatch(text):
                self.values *= float(factor[1])
            elif line == 1 and (note := _SHAPE_NOTE.fullmatch(text)):
                self.shape = tuple(map(int, note[1].split(" x ")))
            elif remark:
                above, words = (
                    _WORDS.findall(x[: cells.MOST_CELLS]) for x in (self.remark, remark)
                )
                if self.header or not self._take_units(above, words):
                    self.remark = remark


def _fault(cell: str, decimal: str) -> str:
    if is_number(cell):
        return f"has {cell}, but the decimal mark is {decimal!r}. Use one mark throughout."
    if cell:
        return f"has {cell!r}, which is not a number. Mend it; --skip-rows skips headings."
    return "is empty. Put a number in every cell."
