"""The reader for an Eclipse keyword with a value for each cell, such as PERMX.

The values run through I first and K last, so the array's axes are K, J and I, like a scan's.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..runtime.memory import require_memory
from .deck import SECTIONS, WELLS, Record, read_records
from .lines import Line, line_of
from .stored import Box, Factor, Hints, Source, Stored, UnreadableError, format_shape

Records = dict[str, Record]

_EDITS = re.compile(r"BOX|(ADD|COPY|EQUAL|MULTIPLY|MULTI|OPERATE|M(IN|AX)VALUE)(S|R|REG|BOX)?")
_NOT_PROPERTIES = {"SPECGRID", "DIMENS", "COORD", "ZCORN", "MAPAXES", "COORDSYS", "PINCH", "MINPV"}
_SIZES = {"DX", "DY", "DZ", "DXV", "DYV", "DZV"}
_UNITS = {"FIELD": "ft", "METRIC": "m", "LAB": "cm"}
_GRID_UNITS = {"FEET": "ft", "METRES": "m", "CM": "cm"}
_DIRECTIONS = {"Z": "along K", "Y": "along J", "X": "along I"}
# The directions in which each multiplies a permeability, and the side of the cell.
_FACTORS = {"ACTNUM": ("ZYX", 0), "NTG": ("YX", 0)} | {
    f"MULT{axis}{sign}": (axis, side) for axis in "XYZ" for sign, side in (("", 1), ("-", -1))
}
_HARMLESS = re.compile(
    "|".join((*SECTIONS, *_UNITS, WELLS))
    + r"|TITLE|START|INIT|(NO)?(ECHO|WARN|SIM|GGF)|MESSAGES|NSTACK|(UNIF|FMT)(IN|OUT)|RPT\w+"
    r"|\w+DIMS?|DIMENS|SPECGRID|GRID(FILE|OPTS|UNIT)|MAP(AXES|UNITS)|FILEUNIT|GDORIENT|COORDSYS"
    r"|(NEW|OLD)TRAN|OIL|WATER|GAS|DISGAS|VAPOIL|TRACERS|ENDBOX|MULTPV|PERM[XYZ]|PRESSURE"
    r"|S(WAT|GAS|OIL)\w*|(FIP|SAT|PVT|EQL|IMB|FLUX|MULT|OPER|ROCK)NUM"
)
# The sections after EDIT describe fluids and wells, and only these reach back to the rock.
_LATER = re.compile(r"MULT\w+-?|TRAN[XYZ]|ROCKTAB\w*|INCLUDE")


def open_eclipse(source: Source, hints: Hints) -> Stored:
    size = source.path.stat().st_size
    require_memory(2 * size, f"Reading the keywords of {source.path}", "Save one as .npy instead.")
    records = read_records(source.path)
    if edit := next(filter(_EDITS.fullmatch, records), None):
        raise UnreadableError(
            f"line {records[edit].line} has {edit}, which changes values and is not applied here. "
            "Export the final property, or remove that keyword."
        )
    grid = _dimensions(records)
    name = _chosen(records, grid, source)
    record, count = records[name], sum(records[name].counts)
    if record.is_repeat or not record.size:
        fault = f"line {record.line} gives {name} a second time" * record.is_repeat or record.fault
        fault = fault or f"no / ends the values of {name}, which start on line {record.line}"
        raise UnreadableError(f"{fault}. Mend it, or export it again.")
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
    needed = 8 * count + 16 * len(record.values)
    stored = Stored(shape, np.dtype(float), _reader(record, shape), needed)
    # Which of K, J and I the axes are is known, unless --shape alone gives fewer than three.
    kept = [0, 1, 2] if len(shape) == 3 else [a for a, n in enumerate(grid or ()) if n > 1]
    used = {name}
    if len(kept) == len(shape):
        is_permeability = re.fullmatch("PERM[XYZ]", name)
        stored = replace(
            stored,
            directions=tuple(_DIRECTIONS["ZYX"[axis]] for axis in kept),
            lines=_lines(records, kept, shape, source),
            acts=_DIRECTIONS[name[-1]] if is_permeability else None,
            factors=_factors(records, shape) if is_permeability else (),
        )
        used |= _SIZES | {factor.name for factor in stored.factors}
    _name_the_rest(records, used, stored, source)
    return stored


def _chosen(records: Records, grid: tuple[int, ...] | None, source: Source) -> str:
    names = [name for name in records if records[name].values and name not in _NOT_PROPERTIES]
    if source.name:
        return replace(source, name=source.name.upper()).choose(names, "keyword")
    names = [name for name in names if name not in (*_SIZES, "TOPS", "ACTNUM")] or names
    names = [name for name in names if name not in _FACTORS] or names
    filling = [name for name in names if grid and records[name].size == math.prod(grid)]
    damaged = [name for name in names if re.fullmatch("PERM[XYZ]|PORO", name)]
    return source.choose(dict.fromkeys(damaged + filling) or names, "keyword")


def _reader(record: Record, shape: tuple[int, ...]) -> Callable[[Box], np.ndarray]:
    return lambda box: record.expanded().reshape(shape)[box]


def _dimensions(records: Records) -> tuple[int, ...] | None:
    if (record := records.get("SPECGRID") or records.get("DIMENS")) is None:
        return None
    nx, ny, nz = np.repeat(record.values[:3], np.minimum(record.counts[:3], 3))[:3]
    return int(nz), int(ny), int(nx)


def _factors(records: Records, shape: tuple[int, ...]) -> tuple[Factor, ...]:
    return tuple(
        Factor(name, tuple(_DIRECTIONS[axis] for axis in axes), side, _reader(record, shape))
        for name, (axes, side) in _FACTORS.items()
        if (record := records.get(name))
        and record.size == math.prod(shape)
        and not (record.is_repeat or record.section in SECTIONS[3:] or set(record.values) == {1})
    )


def _name_the_rest(records: Records, used: set[str], stored: Stored, source: Source) -> None:
    def is_harmless(name: str, record: Record) -> bool:
        if record.section in SECTIONS[3:]:
            return not _LATER.fullmatch(name)
        if name in _FACTORS:
            return set(record.values) == {1} and not record.is_repeat
        if name == "TOPS":  # a flat layer has one depth
            return len(set(record.values)) <= (stored.shape[0] if record.size == cells else 1)
        if name == "PORO":  # a simulator shuts a cell that has no pores
            return all(record.values) or not stored.acts
        return bool(_HARMLESS.fullmatch(name))

    cells = math.prod(stored.shape)
    names = [n for n, record in records.items() if n not in used and not is_harmless(n, record)]
    remark = " Give --spacing for its corner points." * ("COORD" in names)
    if applied := ", ".join(factor.name for factor in stored.factors):
        remark += f" Of its factors, vankamg conductivity applies {applied}."
    source.warn_of_unapplied(["cells whose PORO is 0" if n == "PORO" else n for n in names], remark)


def _lines(
    records: Records, axes: list[int], shape: tuple[int, ...], source: Source
) -> tuple[Line | None, ...] | None:
    if not _SIZES & set(records):
        return None
    full = tuple(dict(zip(axes, shape, strict=True)).get(axis, 1) for axis in range(3))
    require_memory(8 * math.prod(full), f"Reading the cells of {source.path}", "Export fewer.")
    widths, unit = [_widths(records, axis, full) for axis in axes], _unit(records)
    if any(each is None for each in widths):
        source.warn(
            "its DX, DY and DZ are not all there, or vary within a layer, so the sizes of its "
            "cells are not read. Give --spacing."
        )
        return None
    return tuple(
        line_of(np.append(0, np.cumsum(each)), True, unit) for each in widths if each is not None
    )


def _widths(records: Records, axis: int, shape: tuple[int, ...]) -> np.ndarray | None:
    """Of the layers across an axis, if each has one."""
    name = f"D{'ZYX'[axis]}"
    record = records.get(name) or records.get(f"{name}V")
    if record is None or not record.size or not min(record.values) > 0:
        return None
    if len(set(record.values)) == 1:
        return np.full(shape[axis], record.values[0])
    if name not in records:
        return record.expanded() if record.size == shape[axis] else None
    if record.size not in (math.prod(shape), math.prod(shape[1:])):  # the top layer serves for all
        return None
    cells = np.broadcast_to(record.expanded().reshape(-1, *shape[1:]), shape)
    layers = np.moveaxis(cells, axis, 0).reshape(shape[axis], -1)
    return None if np.ptp(layers, axis=1).any() else layers[:, 0]


def _unit(records: Records) -> str | None:
    if "GRIDUNIT" in records and (word := records["GRIDUNIT"].first_word):
        return _GRID_UNITS.get(word, word)
    # One that has words after it, or comes late, is the name of a group.
    systems = [
        n
        for n, r in records.items()
        if n in _UNITS and not r.first_word and r.section in ("", *SECTIONS[:2])
    ]
    return _UNITS[systems[0]] if systems else "m" if "RUNSPEC" in records else None
