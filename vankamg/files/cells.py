"""One line of a table: its cells, and whether it is data or a heading."""

import csv
import itertools
import re
from collections.abc import Iterator

from .text import is_number

# On a tie the first wins, so a comma separates only where it cannot be a decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
_MISSING = re.compile(r"(?i)n/?a|null|none|missing|#(n/a|div/0!|value!|ref!|num!|name\?|null!)")
_COMMENT = re.compile(r"\s*(#+|%+|//|```)")
_NUMBER_WITH_NOTE = re.compile(r"(?i)[a-z]+ -?\d+[.,]\d+|-?\d+[.,]\d+ ?[a-z]+")
_TEXT = re.compile(r"[^\d+.,-]\D*$|(?![\d+.,-]).*[^\W\d_]|.*[^\W\d_]{2}|-{2}")
_DATE = re.compile(r"\d+([-/.])\d+\1\d{4}|\d{4}-\d\d-\d\d")

# A line can be the whole file. It is split a piece at a time, and judged by its first cells.
PIECE_LENGTH = 2**16
MOST_CELLS = 1000


def split(text: str, delimiter: str) -> Iterator[str]:
    start = 0
    while (cut := text.find(delimiter, start + PIECE_LENGTH)) > 0:
        if text.count('"', start, cut) % 2 and (cut := text.find(delimiter, cut + 1)) < 0:
            break
        yield from _split_piece(text[start:cut], delimiter)
        start = cut + 1
    yield from _split_piece(text[start:], delimiter)


def _split_piece(text: str, delimiter: str) -> Iterator[str]:
    if delimiter == " ":
        words = re.findall(r'"[^"]*"|\S+', text) if '"' in text else text.split()
        return (word.strip('"') for word in words)
    if " " in text and delimiter in text and delimiter != ",":
        text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "'", text)  # thousands, as in 1 234,5
    if '"' in text:
        return map(str.strip, next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)))
    return map(str.strip, text.split(delimiter))


def first_cells(text: str, delimiter: str) -> list[str]:
    return list(itertools.islice(split(text, delimiter), MOST_CELLS))


def best_delimiter(texts: list[str]) -> str:
    """Return the delimiter that makes numbers of the most digits."""

    def digits_understood(delimiter: str) -> int:
        cells = (cell for text in texts for cell in split(text[:MOST_CELLS], delimiter))
        return sum(character.isalnum() for cell in filter(is_number, cells) for character in cell)

    return max(_DELIMITERS, key=digits_understood)


def comment(text: str) -> str | None:
    """Return what a comment says, or None for any other line."""
    mark = _COMMENT.match(text)
    return text[mark.end() :].strip() if mark and not _MISSING.match(text.strip()) else None


def is_heading(cells: list[str], width: int) -> bool:
    """Return whether a row above the data is a heading, and not data with a damaged cell."""
    filled = [cell for cell in cells if cell]
    words = sum(map(is_word, filled))
    if all(is_number(cell) or _MISSING.fullmatch(cell) for cell in filled):
        return False
    if width == 1:
        return is_word(" ".join(filled))
    if len(filled) == width:
        is_units = not re.search(r"\d", "".join(filled))
        return 2 * words > width or is_units
    return not is_number(filled[0]) or 2 * words >= len(filled)


def is_word(cell: str) -> bool:
    """Return whether a cell is a name or a date, and not a damaged or missing number."""
    is_text = _TEXT.match(cell) or _DATE.match(cell)
    return bool(is_text) and not (
        is_number(cell) or _MISSING.fullmatch(cell) or _NUMBER_WITH_NOTE.fullmatch(cell)
    )
