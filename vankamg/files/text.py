"""Text as people save it: its lines, and numbers in either decimal convention."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from .stored import UnreadableError

_LOOKALIKES = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{LEFT-TO-RIGHT MARK}")
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_NAMED = {"true": 1.0, "false": 0.0} | {
    sign + name: float(sign + name)
    for sign in ("", "+", "-")
    for name in ("nan", "inf", "infinity")
}
_THOUSANDS = {".": ",", ",": "."}


def _number_pattern(decimal: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_THOUSANDS[decimal]}']\d{{3}})+)"
    bare_point = r"\.?" if decimal == "." else ""
    mantissa = rf"{whole}[{decimal}]\d+|{whole}{bare_point}|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{mantissa})(?:[eEdD][+-]?\d+)?")


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _THOUSANDS}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]|\x1a(?!\x1a*$)")  # DOS ends with Ctrl-Z
_OPENING_BYTES = 2**16


def open_text(path: Path) -> TextIO:
    """Open a file in any form of Unicode. Bytes of another encoding become U+FFFD."""
    return path.open(encoding=json.detect_encoding(opening(path)), errors="replace")


def opening_text(path: Path) -> str:
    """Return how a file starts, or nothing if it is not text."""
    with open_text(path) as file:
        text = file.read(_OPENING_BYTES)
    return "" if _CONTROL.search(text) else text


def printable(text: str) -> str:
    """Return text from a file with escapes for what a terminal or XML would not show as text."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number, in plain characters."""
    with open_text(path) as file:
        for number, text in enumerate(file, start=1):
            text = text.rstrip("\n\x1a")
            if not text.isprintable() and (control := _CONTROL.search(text)):
                raise UnreadableError(
                    f"line {number} has the control character {control[0]!r}, so it is damaged "
                    "or not text. If it is raw data, give it the suffix .raw."
                )
            text = text if text.isascii() else plain(text)
            if text.strip(" \f"):
                yield number, text


def plain(text: str) -> str:
    """Return text with ASCII in the place of typographic signs, spaces and full-width forms."""
    text = re.sub("(?<=\\d)[\xa0\u2009\u202f](?=\\d{3}(?!\\d))", "'", text)
    return re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text.translate(_LOOKALIKES))


def opening(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_OPENING_BYTES)


def require_line_end(path: Path) -> None:
    """Raise if a text file stops within a line, where its last value may have lost digits."""
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        if not file.read().isspace():
            raise UnreadableError("it may be cut short. If it is whole, end its last line.")


def is_line_end(path: Path, count: int) -> bool:
    """Return whether the last `count` bytes are only what an editor adds to a file."""
    if count not in (1, 2):
        return False
    with path.open("rb") as file:
        file.seek(-count, os.SEEK_END)
        return file.read() in (b"\n", b"\r\n")


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the value of a cell, or None if it is no number with this decimal mark."""
    if not _NUMBER[decimal].fullmatch(cell):
        return _NAMED.get(cell.lower())
    plain = cell.replace(_THOUSANDS[decimal], "").replace("'", "").replace(",", ".")
    return float(plain.lower().replace("d", "e"))


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """Return the mark of the first cell, given with its line, that can be read in only one way."""
    usual = "," if delimiter == ";" else "."
    doubt = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in _NUMBER if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and usual not in cell:
                doubt = doubt or (line, cell)
    if doubt:
        raise UnreadableError(
            f"line {doubt[0]} has {doubt[1]}, whose mark could be decimal or could group "
            "thousands. Say which mark is decimal with --decimal . or --decimal ,"
        )
    return usual
