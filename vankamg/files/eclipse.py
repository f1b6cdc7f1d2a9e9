"""The reader for an Eclipse keyword with a value for each cell, such as PERMX.

The values run through I first and K last, so the array's axes are K, J and I, like a scan's.
"""

import array
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..runtime.memory import require_memory
from .spacing import Spacing, in_one_unit
from .stored import Hints, Source, Stored, UnreadableError, format_shape
from .text import parse_number, read_lines

_USUAL = re.compile(r"(?m)^[ \t]*(PERM[XYZ]|PORO|NTG|ACTNUM|SPECGRID|DIMENS)[ \t\r]*(--.*)?$")
_KEYWORD = re.compile(r"[A-Z][A-Z0-9_]{1,7}")
_EDITS = re.compile(r"BOX|(ADD|COPY|EQUAL|MULTIPLY|MULTI|OPERATE|M(IN|AX)VALUE)(S|R|REG|BOX)?")
_NOT_PROPERTIES = {"SPECGRID", "DIMENS", "COORD", "ZCORN", "MAPAXES", "COORDSYS", "PINCH", "MINPV"}
_GEOMETRY = {"DX", "DY", "DZ", "DXV", "DYV", "DZV", "TOPS", "ACTNUM"}
_UNITS = {"FIELD": "ft", "FEET": "ft", "METRIC": "m", "METRES": "m", "LAB": "cm", "CM": "cm"}
_IGNORED = {
    "ACTNUM": "inactive cells keep their values",
    "COORD": "its corner points are not read, so give --spacing",
    "INCLUDE": "the files that it includes are not read",
}


@dataclass
class _Record:
    """The numbers under a keyword, each with its repeat count."""

    line: int
    values: array.array = field(default_factory=lambda: array.array("d"))
    counts: array.array = field(default_factory=lambda: array.array("q"))
    fault: str = ""
    is_closed: bool = False

    def add(self, line: int, words: list[str]) -> None:
        for word in words:
            count, star, text = word.rpartition("*")
            value = None if "," in text else parse_number(text, ".")
            if value is None or (star and not count.isdecimal()):
                self.fault = self.fault or f"line {line} has {word!r}, which is not a number"
            else:
                self.values.append(value)
                self.counts.append(int(count or 1))


def is_deck(text: str, suffix: str) -> bool:
    """Whether a file that starts with this text has keywords, and not a column named like one."""
    has_syntax = re.search(r"(?m)^--|/[ \t\r]*(--.*)?$|\d\*[\d.]", text)
    if suffix in (".inc", ".data"):
        return bool(_USUAL.search(text) or (has_syntax and re.search(r"(?m)^[A-Z]{2}", text)))
    return bool(has_syntax and _USUAL.search(text))


def open_eclipse(source: Source, hints: Hints) -> Stored:
    size = source.path.stat().st_size
    require_memory(2 * size, f"Reading the keywords of {source.path}", "Save one as .npy instead.")
    records, unit = _records(source.path)
    if edit := next(filter(_EDITS.fullmatch, records), None):
        raise UnreadableError(
            f"line {records[edit].line} has {edit}, which changes values and is not applied here. "
            "Export the final property, or remove that keyword."
        )
    names = [name for name in records if records[name].values and name not in _NOT_PROPERTIES]
    name = source.choose(
        names if source.name else [n for n in names if n not in _GEOMETRY] or names, "keyword"
    )
    record, count = records[name], sum(records[name].counts)
    if record.fault or not record.is_closed:
        fault = record.fault or f"no / ends the values of {name}, which start on line {record.line}"
        raise UnreadableError(f"{fault}. Mend it, or export it again.")
    grid = _dimensions(records)
    if (shape := hints.shape or grid) is None:
        raise UnreadableError(
            f"it does not give the grid of its {count:,} values. Give --shape, in the order "
            "NZ NY NX."
        )
    if grid and [n for n in shape if n > 1] != [n for n in grid if n > 1]:
        shape = grid
    if math.prod(shape) != count:
        raise UnreadableError(
            f"{name} has {count:,} values, which do not fill {format_shape(shape)}."
        )
    for keyword, consequence in _IGNORED.items():
        if keyword in records and keyword != name and not _is_all_active(keyword, records):
            source.warn(f"it has {keyword}, but {consequence}.")
    # Which of K, J and I the axes are is known, unless --shape alone gives fewer than three.
    kept = [0, 1, 2] if len(shape) == 3 else [a for a, n in enumerate(grid or ()) if n > 1]
    is_known = len(kept) == len(shape)
    return Stored(
        shape,
        np.dtype(float),
        lambda box: np.repeat(record.values, record.counts).reshape(shape)[box],
        decoding_bytes=8 * count + 16 * len(record.values),
        spacing=_cell_size(records, kept, unit, source) if is_known else None,
        directions=tuple(f"along {'KJI'[axis]}" for axis in kept) if is_known else None,
    )


def _records(path: Path) -> tuple[dict[str, _Record], str | None]:
    """Each keyword's record, and the unit of length."""
    records: dict[str, _Record] = {}
    record, name, unit = _Record(0, is_closed=True), "", None
    for line, text in read_lines(path):
        text, slash, _ = text.partition("--")[0].partition("/")
        words = text.replace("'", " ").split()
        if words and name == "GRIDUNIT" and not record.is_closed:
            unit, words = _UNITS.get(words[0], unit), []
        elif words and _KEYWORD.fullmatch(words[0]) and "'" not in text:
            name, record = words.pop(0), _Record(line)
            unit = _UNITS.get(name, unit) if name in ("FIELD", "METRIC", "LAB") else unit
            if records.setdefault(name, record) is not record:
                records[name].fault = f"line {line} gives {name} a second time"
        if not record.is_closed:
            record.add(line, words)
        elif words:
            record.fault = record.fault or f"line {line} has more after the / that ends {name}"
        record.is_closed |= bool(slash)
    return records, unit


def _dimensions(records: dict[str, _Record]) -> tuple[int, ...] | None:
    if (record := records.get("SPECGRID") or records.get("DIMENS")) is None:
        return None
    nx, ny, nz = np.repeat(record.values[:3], np.minimum(record.counts[:3], 3))[:3]
    return int(nz), int(ny), int(nx)


def _is_all_active(keyword: str, records: dict[str, _Record]) -> bool:
    return keyword == "ACTNUM" and all(records[keyword].values)


def _cell_size(
    records: dict[str, _Record], axes: list[int], unit: str | None, source: Source
) -> Spacing | None:
    found = [records.get(f"D{'ZYX'[axis]}") or records.get(f"D{'ZYX'[axis]}V") for axis in axes]
    sizes = [set(record.values) for record in found if record]
    if len(sizes) == len(axes) and all(len(size) == 1 for size in sizes):
        return in_one_unit([size.pop() for size in sizes], [unit] * len(axes))
    if sizes:
        source.warn("its cells have no one size, so their sizes are not read. Give --spacing.")
    return None
