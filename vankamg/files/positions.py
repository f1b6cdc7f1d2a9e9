"""Tables that list a grid point by point, in columns such as x, y and Q."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ..runtime.memory import require_memory
from .lines import is_even
from .sheet import Sheet
from .spacing import Spacing, is_length
from .stored import Source, UnreadableError, format_shape

_UNIT = r"(?:[ _/]*[(\[ _/](?P<unit>[^\W\d]+)[)\]]?)?"
_AXIS = re.compile(rf"(?i)(?:(?:pos|position|coord)[ _]?)?(?P<axis>[xyz]|points[:_][012]){_UNIT}")
_OTHER_AXIS = re.compile(rf"(?i)(i|t|time|position|distance|depth){_UNIT}")
_OTHER_UNITS = re.compile(r"(?i).?m|.?s|deg(rees?)?|rad(ians?)?")
_ROUNDING = 0.05  # of a step, since positions are often printed with few digits
_WORK_BYTES = 20  # for each point, to sort its positions and place its value

Field = tuple[np.ndarray, Spacing | None]


def listed_field(sheet: Sheet, names: dict[int, str], source: Source) -> Field | None:
    """The grid that the columns of positions fill, or None if there are no such columns."""
    table, named = sheet.values, _named_positions(names)
    # Positions with no such name come first in the table, and show by coming round again.
    leading = [c for c in list(names)[:3] if c not in named]
    candidates = named + [c for c in leading if (table[1:, c] == table[0, c]).any()]
    candidates = [c for c in candidates if names[c] != source.name][: min(3, len(names) - 1)]
    declared = [c for c in candidates if c in named]
    if len(table) < 2 or not (declared or len(candidates) > 1):
        return None
    needed = table.nbytes + _WORK_BYTES * len(table)
    require_memory(needed, f"Reading the table {source.path}", "Save it as .npy instead.")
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
    spacing = _spacing(names, sheet.units, levels, source)
    field = np.empty(len(table))
    field[places] = table[:, column]
    return field.reshape(shape), spacing


def _named_positions(names: dict[int, str]) -> list[int]:
    """The columns x, y and z, in that order, or else a first column such as `depth`."""
    axes = {c: match["axis"].lower() for c in names if (match := _AXIS.fullmatch(names[c]))}
    first = min(names)
    return sorted(axes, key=axes.__getitem__) or [first] * bool(_OTHER_AXIS.fullmatch(names[first]))


def _value_column(sheet: Sheet, names: dict[int, str], axes: list[int], source: Source) -> int:
    spare = [c for c in names if c not in axes]
    # A plane cut from a volume keeps its constant third position.
    varied = [c for c in spare if not _AXIS.fullmatch(names[c]) or np.ptp(sheet.values[:, c])]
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
    """The distinct positions in as many of the columns as it takes to tell the rows apart."""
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
    """Each row's index in the flattened grid, or None if some point is left out."""
    if math.prod(map(len, levels.values())) != len(table):
        return None
    places, reached = _indices(table, levels)
    return places if reached == len(table) else None


def _indices(table: np.ndarray, levels: dict[int, np.ndarray]) -> tuple[np.ndarray, int]:
    """Each row's index in the flattened grid, and how many different ones there are."""
    places = np.zeros(len(table), np.intp)
    for column, positions in levels.items():
        places *= len(positions)
        places += np.searchsorted(positions[1:], table[:, column], side="right")
    is_filled = np.zeros(math.prod(map(len, levels.values())), bool)
    is_filled[places] = True
    return places, int(np.count_nonzero(is_filled))


def _nearly_fill(table: np.ndarray, levels: dict[int, np.ndarray]) -> bool:
    """Whether the rows of a tall table are, but for a few, the points of a grid, each once."""
    points = math.prod(map(len, levels.values()))
    if len(levels) < 2 or len(table) < max(8, 2 * table.shape[1]) or points > 2 * len(table):
        return False
    return _indices(table, levels)[1] >= 0.85 * max(points, len(table))


def _spacing(
    names: dict[int, str],
    sheet_units: dict[int, str],
    levels: dict[int, np.ndarray],
    source: Source,
) -> Spacing | None:
    for column, positions in levels.items():
        if not is_even(positions, _ROUNDING):
            fault = f"the positions in the column {names[column]!r} are not evenly spaced"
            if source.name is None:
                raise UnreadableError(
                    f"{fault}. Resample them, or name the column of values, as in "
                    f"{source.path}:{names[max(set(names) - set(levels))]}, to take them as even."
                )
            source.warn(f"{fault}, but are taken as if they were.")
            return None
    steps = [float(np.ptp(positions)) / (len(positions) - 1) for positions in levels.values()]
    return source.voxel_size(steps, [sheet_units.get(c) or _unit(names[c]) for c in levels])


def _unit(name: str) -> str | None:
    match = _AXIS.fullmatch(name) or _OTHER_AXIS.fullmatch(name)
    unit = (match and match["unit"]) or ""
    return unit if is_length(unit) or _OTHER_UNITS.fullmatch(unit) else None
