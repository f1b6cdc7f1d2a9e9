"""The syntax of an Eclipse deck: which words are keywords, and the numbers under each."""

import array
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .text import parse_number, read_lines

SECTIONS = ("RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE")
WELLS = r"[GW](CON|ECON|EFAC|RUP|EL[OST])\w*|COMPDAT"
EDITS = r"(ADD|COPY|EQUAL|MULTIPLY|MULTI|OPERATE|M(IN|AX)VALUE)(S|R|REG|BOX)?"

_USUAL = r"(?m)^[ \t]*(PERM[XYZ]|PORO|NTG|ACTNUM|SPECGRID|DIMENS)[ \t]*(--.*)?$"
_KEYWORD = re.compile(r"(?i)(?!(nan|inf|infinity)$)[A-Z][A-Z0-9_]+-?")
# A line under these may start with a word: up to the next /, or up to a / on its own.
_ONE_RECORD = re.compile(
    r"RPT(GRIDL?|SOL|SCHED|RST|PROPS|REGS|SMRY)|(GRID|MAP|FILE)UNITS?|INCLUDE|GDORIENT"
)
_RECORDS = re.compile(rf"FAULTS|MULTFLT|{WELLS}|{EDITS}")
_ONE_BY_DEFAULT = re.compile(r"ACTNUM|NTG|MULT([XYZ]-?|PV)")  # where `3*` stands for three values


@dataclass
class Record:
    """The numbers under the last use of a keyword, each with its repeat count."""

    line: int
    section: str = ""
    values: array.array = field(default_factory=lambda: array.array("d"))
    counts: array.array = field(default_factory=lambda: array.array("q"))
    first_word: str = ""
    fault: str = ""
    is_closed: bool = False
    is_repeat: bool = False

    def add(self, line: int, words: list[str], default: str) -> None:
        self.first_word = self.first_word or "".join(words[:1]).upper()
        for word in words:
            count, star, text = word.rpartition("*")
            value = None if "," in text else parse_number(text or default, ".")
            if value is None or (star and not count.isdecimal()):
                self.fault = self.fault or f"line {line} has {word!r}, which is not a number"
            else:
                self.values.append(value)
                self.counts.append(int(count or 1))

    @property
    def size(self) -> int:
        """Return the count of the values, or 0 if they are damaged."""
        return sum(self.counts) if self.is_closed and not self.fault else 0

    def expanded(self) -> np.ndarray:
        return np.repeat(self.values, self.counts)


def is_deck(text: str, suffix: str) -> bool:
    """Return whether a file that starts so has keywords, and not a column named like one."""
    has_syntax = re.search(r"(?m)^--|/[ \t]*(--.*)?$|\d\*[\d.]", text)
    if has_syntax and re.search(_USUAL, text, re.IGNORECASE):
        return True
    has_keyword = re.search(_USUAL, text) or (has_syntax and re.search(r"(?m)^[A-Z]{2}", text))
    return suffix in (".inc", ".data") and bool(has_keyword)


def read_records(path: Path) -> dict[str, Record]:
    records: dict[str, Record] = {}
    record, name, section, in_words = Record(0, is_closed=True), "", "", False
    for line, text, slash in _lines(path):
        words = text.replace("'", " ").split()
        if not in_words and _starts_with_keyword(text):
            name = words.pop(0).upper()
            section = name if name in SECTIONS else section
            record = records[name] = Record(line, section, is_repeat=name in records)
            in_words = bool(_ONE_RECORD.fullmatch(name) or _RECORDS.fullmatch(name))
        if not record.is_closed:
            record.add(line, words, "1" if _ONE_BY_DEFAULT.fullmatch(name) else "")
        elif words:
            record.fault = record.fault or f"line {line} has more after the / that ends {name}"
        record.is_closed |= slash
        in_words &= not slash or bool(words and _RECORDS.fullmatch(name))
    return records


def _starts_with_keyword(text: str) -> bool:
    first, *rest = text.split() or [""]
    if not _KEYWORD.fullmatch(first):
        return False
    # In lower case, a word with more words after it is a remark.
    return first.isupper() or not any(word[0].isalpha() and len(word) > 1 for word in rest)


def _lines(path: Path) -> Iterator[tuple[int, str, bool]]:
    """Yield what a simulator heeds of each line, and whether a / ends it."""
    is_skipped, title_line = False, -1
    for line, whole in read_lines(path):
        text, slash, _ = whole.partition("--")[0].partition("/")
        first, *rest = text.upper().split() or [""]
        if line == title_line or (title_line > 0 and first and rest):
            title_line = -1 if first else line + 1
        elif is_skipped or (first in ("SKIP", "SKIP100", "ENDSKIP") and not rest):
            is_skipped = first != "ENDSKIP"
        elif first in ("END", "ENDINC") and not rest and not slash:
            return
        else:
            title_line = line + 1 if first == "TITLE" and not rest else -1
            yield line, "TITLE" if first == "TITLE" else text, bool(slash)
