"""The reader for an Eclipse keyword with a value for each cell, such as PERMX.

The values run through I first and K last, so the array's axes are K, J and I, like a scan's.
Cells that a simulator makes inactive have no data.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .attributes import axis_of_widths
from .axes import Axis
from .deck import EDITS, SECTIONS, WELLS, Record, read_records
from .stored import Box, Factor, Source, Stored, UnreadableError, format_shape

Records = dict[str, Record]

_NOT_PROPERTIES = {"SPECGRID", "DIMENS", "COORD", "ZCORN", "MAPAXES", "COORDSYS", "PINCH", "MINPV"}
_SIZES = ("DX", "DY", "DZ", "DXV", "DYV", "DZV")
_UNITS = {"FIELD": "ft", "METRIC": "m", "LAB": "cm"}
_WAYS = {"z": "along K", "y": "along J", "x": "along I"}
_MASKS = ("ACTNUM", "PORO", "NTG", "MULTPV")  # a cell is inactive where one of these is 0
# The axes along which each multiplies a permeability, and the side of the cell.
_FACTORS = {"NTG": ("yx", 0)} | {
    f"MULT{x.upper()}{sign}": (x, side) for x in "xyz" for sign, side in (("", 1), ("-", -1))
}
_HARMLESS = re.compile(
    "|".join((*SECTIONS, *_UNITS, WELLS))
    + r"|TITLE|START|INIT|(NO)?(ECHO|WARN|SIM|GGF)|MESSAGES|NSTACK|(UNIF|FMT)(IN|OUT)|RPT\w+"
    r"|\w+DIMS?|DIMENS|SPECGRID|GRID(FILE|OPTS|UNIT)|MAP(AXES|UNITS)|FILEUNIT|GDORIENT|COORDSYS"
    r"|(NEW|OLD)TRAN|OIL|WATER|GAS|DISGAS|VAPOIL|TRACERS|ENDBOX|PERM[XYZ]|PRESSURE"
    r"|S(WAT|GAS|OIL)\w*|(FIP|SAT|PVT|EQL|IMB|FLUX|MULT|OPER|ROCK)NUM"
)
# The sections after EDIT describe fluids and wells, and only these reach back to the rock.
_LATER = re.compile(rf"MULT\w+-?|TRAN[XYZ]|ROCKTAB\w*|INCLUDE|BOX|{EDITS}")


def open_eclipse(source: Source) -> Stored:
    source.require_memory(2 * source.path.stat().st_size, "Save one keyword as .npy instead.")
    records = read_records(source.path)
    grid = _dimensions(records)
    name = _chosen(records, grid, source)
    record, count = records[name], sum(records[name].counts)
    if record.is_repeat or not record.size:
        fault = f"line {record.line} gives {name} a second time" * record.is_repeat or record.fault
        fault = fault or f"no / ends the values of {name}, which start on line {record.line}"
        raise UnreadableError(f"{fault}. Mend it, or export it again.")
    if (shape := source.hints.shape or grid) is None:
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
    stored = Stored(shape, np.dtype(float), _reader(record, shape), needed, name=name)
    # Which of K, J and I the axes are is known, unless --shape alone gives fewer than three.
    letters = "zyx"
    if len(shape) != 3 or grid not in (None, shape):
        letters = "".join(x for x, n in zip("zyx", grid or (), strict=False) if n > 1)
    if len(letters) == len(shape):
        stored = replace(
            stored, axes=_axes(records, dict(zip(letters, shape, strict=True)), source)
        )
    for other in records:
        if other != name and source.heeds(other):
            stored = _under(other, records[other], stored, source)
    return stored


def _under(name: str, record: Record, stored: Stored, source: Source) -> Stored:
    """Return the array under one more keyword of its deck, which is applied or refused."""
    cells, values, read = math.prod(stored.shape), set(record.values), _reader(record, stored.shape)
    is_late, has_letters = record.section in SECTIONS[3:], bool(stored.axes[0].letter)
    is_whole = record.size == cells and not (record.is_repeat or is_late) and min(values) >= 0
    if is_whole and name in _MASKS and 0 in values:
        stored = stored.with_gaps(lambda box, _: read(box) == 0)
        stored = replace(stored, decoding_bytes=stored.decoding_bytes + 9 * cells)
    if is_whole and name in _FACTORS and values - {1, 0 if name in _MASKS else 1} and has_letters:
        return replace(stored, factors=(*stored.factors, Factor(name, *_FACTORS[name], read)))
    if name in (*_MASKS, *_FACTORS):
        is_mask = is_whole and name in _MASKS and (name not in _FACTORS or values <= {0, 1})
        is_settled = is_mask or (values == {1} and not record.is_repeat)
    elif is_late:
        is_settled = not _LATER.fullmatch(name)
    elif name == "TOPS" and record.size:
        is_settled = _is_flat(record, stored.shape[0] if record.size == cells else 1)
    else:
        is_settled = has_letters if name in _SIZES else bool(_HARMLESS.fullmatch(name))
    if not is_settled:
        is_size = name in ("COORD", "ZCORN", "TOPS", *_SIZES)
        (source.refuse_size if is_size else source.refuse)(name)
    return stored


def _is_flat(record: Record, layers: int) -> bool:
    """Return whether values change only from one of so many layers to the next."""
    changes = np.cumsum(record.counts)[:-1][np.diff(record.values) != 0]
    return not (changes % (record.size // layers)).any()


def _chosen(records: Records, grid: tuple[int, ...] | None, source: Source) -> str:
    names = [name for name in records if records[name].values and name not in _NOT_PROPERTIES]
    included = " (a file that it INCLUDEs is not read: name that file)" * ("INCLUDE" in records)
    if source.name:
        return replace(source, name=source.name.upper()).choose(names, "keyword", included)
    names = [name for name in names if name not in (*_SIZES, "TOPS", "ACTNUM", "MULTPV")] or names
    names = [name for name in names if name not in _FACTORS] or names
    filling = [name for name in names if grid and records[name].size == math.prod(grid)]
    damaged = [name for name in names if re.fullmatch("PERM[XYZ]|PORO", name)]
    return source.choose(dict.fromkeys(damaged + filling) or names, "keyword", included)


def _reader(record: Record, shape: tuple[int, ...]) -> Callable[[Box], np.ndarray]:
    return lambda box: record.expanded().reshape(shape)[box]


def _dimensions(records: Records) -> tuple[int, ...] | None:
    if (record := records.get("SPECGRID") or records.get("DIMENS")) is None:
        return None
    nx, ny, nz = np.repeat(record.values[:3], np.minimum(record.counts[:3], 3))[:3]
    return int(nz), int(ny), int(nx)


def _axes(records: Records, sizes: dict[str, int], source: Source) -> tuple[Axis, ...]:
    """Return the axes that have these letters and sizes, with the widths of their cells."""
    axes, shape = [], tuple(sizes.get(letter, 1) for letter in "zyx")
    for letter, size in sizes.items():
        axis, name = None, f"D{letter.upper()}"
        if (name := name if name in records else f"{name}V") in records:
            axis = axis_of_widths(_widths(name, records[name], shape, source), size, source)
            source.refuse_size(*[name] * (axis is None))
        axes.append(replace(axis or Axis(), unit=_unit(records), letter=letter, way=_WAYS[letter]))
    return tuple(axes)


def _widths(name: str, record: Record, shape: tuple[int, ...], source: Source) -> np.ndarray:
    """Return the one width that a keyword such as DZ gives, or each layer's, or else nothing."""
    if not record.size or len(set(record.values)) == 1:
        return np.array(record.values[: bool(record.size)])
    source.require_room_to_list(shape["ZYX".index(name[1])])
    source.require_memory(24 * record.size)
    if name.endswith("V"):
        return record.expanded()
    if record.size not in (math.prod(shape), math.prod(shape[1:])):  # the top layer serves for all
        return np.array([])
    cells, axis = record.expanded().reshape(-1, *shape[1:]), "ZYX".index(name[1])
    across = tuple({0, 1, 2} - {axis})
    if np.ptp(cells, axis=across).any():
        why = f"Its {name} varies within a layer, and only each layer's mean can be applied."
        source.refuse_size(name, why=why)
    return cells.mean(axis=across)


def _unit(records: Records) -> str | None:
    if "GRIDUNIT" in records and (word := records["GRIDUNIT"].first_word):
        return word
    # One that has words after it, or comes late, is the name of a group.
    systems = [
        n
        for n, r in records.items()
        if n in _UNITS and not r.first_word and r.section in ("", *SECTIONS[:2])
    ]
    return _UNITS[systems[0]] if systems else "m" if "RUNSPEC" in records else None
