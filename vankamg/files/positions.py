"""Tables that list a grid point by point, in columns such as x, y and Q."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .axes import ANGLES, GLOBE, Axis, globe_name, is_length, listed, symbol
from .sheet import Sheet
from .stored import Source, Stored, UnreadableError, format_shape

_POSITION = re.compile(
    r"(?i)(?:(?:pos|position|coord)[ _]?)?"
    r"(?:(?P<letter>[xyz])|points[:_](?P<number>[012])|(?P<angle>lat(?:itude)?|lon(?:g|gitude)?)"
    r"|i|t|time|position|distance|depth)"
    r"(?:[ _/]*[(\[ _/](?P<unit>[^\s\d()\[\]]+)[)\]]?)?"
)
_ROUNDING = 0.05  # of a step, at most, where positions are printed with few digits
_WORK_BYTES = 20  # for each point, to sort its positions and place its value


def listed_field(sheet: Sheet, names: dict[int, str], source: Source) -> Stored | None:
    """Return the grid that the columns of positions fill, or None if there are no such columns."""
    table, named = sheet.values, _named_positions(names, source)
    # Positions with no such name come first in the table, and show by coming round again.
    leading = [c for c in list(names)[:3] if c not in named]
    candidates = named + [c for c in leading if (table[1:, c] == table[0, c]).any()]
    candidates = [c for c in candidates if names[c] != source.name][: min(3, len(names) - 1)]
    declared = [c for c in candidates if c in named]
    if len(table) < 2 or not (declared or len(candidates) > 1):
        return None
    source.require_memory(table.nbytes + _WORK_BYTES * len(table))
    for column in declared:
        _require_positions(sheet, column, names[column])

    levels = _levels_that_span(table, candidates)
    shape = tuple(map(len, levels.values()))
    # Unnamed columns must say more than one column, or a small mask, can by chance.
    is_telling = set(levels) <= set(named) or (len(shape) > 1 and (declared or max(shape) > 2))
    if not is_telling or (places := _places(table, levels)) is None:
        is_named = len(declared) > (source.name is not None)  # beside one, NAME is just a column
        if is_named or _nearly_fill(table, levels):
            raise UnreadableError(
                f"its columns {'name' if is_named else 'look like'} positions, but its "
                f"{len(table):,} rows do not fill their grid of {format_shape(shape or (1,))} "
                "points. Give each point once, or pass --skip-columns 0 if every column holds "
                "values."
            )
        return None
    column = _value_column(sheet, names, list(levels), source)
    field = np.empty(len(table))
    field[places] = table[:, column]
    axes = [axis_of(levels[c], names[c], sheet.units.get(c)) or Axis() for c in levels]
    return Stored.of(field.reshape(shape), axes=axes)


def axis_of(positions: np.ndarray, name: str, unit: str | None = None) -> Axis | None:
    """Return the axis that positions under a name give, or None if they are in no order."""
    digits = next((n for n in range(12) if (positions.round(n) == positions).all()), 12)
    step = np.ptp(positions) / max(len(positions) - 1, 1) or 1
    if (axis := listed(positions, False, np.clip(10.0**-digits / step, 1e-3, _ROUNDING))) is None:
        return None
    said = ((found := _POSITION.fullmatch(name)) and found["unit"]) or ""
    is_unit = is_length(said) or symbol(said) in ANGLES or re.fullmatch(r"(?i).?[ms]", said)
    unit, kind = unit or (said if is_unit else None), _kind(name)
    if kind not in GLOBE or is_length(unit):
        return replace(axis, unit=unit, name=kind, letter="" if kind in GLOBE else kind)
    axis = axis.times(180 / math.pi if symbol(unit) == "radians" else 1)
    return replace(axis, unit="degrees", name=kind)


def _kind(name: str) -> str:
    """Return the x, y, z, latitude or longitude that a column's name stands for, or else ""."""
    if not (found := _POSITION.fullmatch(name)):
        return ""
    letter = "xyz"[int(found["number"])] if found["number"] else found["letter"]
    return (letter or "").lower() or globe_name([found["angle"] or ""], None)


def _named_positions(names: dict[int, str], source: Source) -> list[int]:
    """Return the columns of positions in the order of the grid's axes, or else one like `depth`."""
    kinds = {column: kind for column in names if (kind := _kind(names[column]))}
    letters = [*(source.hints.axes or ""), *"xyz"]
    # Degrees count where x and y do not place the points already.
    order = letters if {"x", "y"} <= {*kinds.values()} else [*GLOBE, *letters]
    found = sorted((c for c in kinds if kinds[c] in order), key=lambda c: order.index(kinds[c]))
    return found or [min(names)] * bool(_POSITION.fullmatch(names[min(names)]))


def _value_column(sheet: Sheet, names: dict[int, str], axes: list[int], source: Source) -> int:
    spare = [c for c in names if c not in axes]
    # A plane cut from a volume keeps its constant third position.
    varied = [c for c in spare if not _kind(names[c]) or np.ptp(sheet.values[:, c])]
    choices = {names[c]: c for c in varied or spare}
    otherwise = (
        f", or pass --skip-columns {axes[0] + 1} if they are the columns of one grid."
        if len(axes) == 1
        else ", or pass --skip-columns 0 if no column holds positions."
    )
    column = choices[source.choose(choices, "column", otherwise)]
    sheet.require_numbers([column])
    return column


def _require_positions(sheet: Sheet, column: int, name: str) -> None:
    sheet.require_numbers([column])
    positions = sheet.values[:, column]
    if (odd := positions[~np.isfinite(positions)]).size:
        raise UnreadableError(f"the column {name!r} has the position {odd[0]}. Mend that row.")


def _levels_that_span(table: np.ndarray, columns: Sequence[int]) -> dict[int, np.ndarray]:
    """Return the distinct positions in as many columns as it takes to tell the rows apart."""
    levels: dict[int, np.ndarray] = {}
    for column in columns:
        if math.prod(map(len, levels.values())) < len(table):
            found = np.unique(table[:, column])
            if len(found) > 1 and np.isfinite(found).all():
                gaps = np.diff(found)
                is_new = np.append(True, gaps > 1e-6 * gaps.max())  # not 0.3 beside 0.1 + 0.2
                levels[column] = found if is_new.all() else found[is_new]
    return levels


def _places(table: np.ndarray, levels: dict[int, np.ndarray]) -> np.ndarray | None:
    """Return each row's index in the flattened grid, or None if some point is left out."""
    if math.prod(map(len, levels.values())) != len(table):
        return None
    places, reached = _indices(table, levels)
    return places if reached == len(table) else None


def _indices(table: np.ndarray, levels: dict[int, np.ndarray]) -> tuple[np.ndarray, int]:
    """Return each row's index in the flattened grid, and how many different ones there are."""
    places = np.zeros(len(table), np.intp)
    for column, positions in levels.items():
        places *= len(positions)
        places += np.searchsorted(positions[1:], table[:, column], side="right")
    is_filled = np.zeros(math.prod(map(len, levels.values())), bool)
    is_filled[places] = True
    return places, int(np.count_nonzero(is_filled))


def _nearly_fill(table: np.ndarray, levels: dict[int, np.ndarray]) -> bool:
    """Return whether nearly all rows of a tall table are the points of a grid, each once."""
    points = math.prod(map(len, levels.values()))
    if len(levels) < 2 or len(table) < max(8, 2 * table.shape[1]) or points > 2 * len(table):
        return False
    return _indices(table, levels)[1] >= 0.85 * max(points, len(table))
