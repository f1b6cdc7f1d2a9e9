"""Telling the row above a table and the column beside it from its values."""

import itertools
import math
import re
from dataclasses import replace

import numpy as np

from . import cells
from .axes import GLOBE, Axis, is_even
from .positions import axis_of
from .sheet import Sheet
from .stored import Hints, Source, UnreadableError
from .text import parse_number


def past_the_corner(
    sheet: Sheet, header: list[str], columns: range, source: Source
) -> tuple[range, tuple[Axis, ...]]:
    """Return the columns of values and their axes, under a line such as `,0,1` or `x,0.0,0.5`."""
    gaps = len(list(itertools.takewhile(lambda name: not name, header)))
    corner, hints = max(sheet.corner, gaps), source.hints
    if corner <= columns.start or (hints.skip_columns is not None and not sheet.corner):
        return columns, ()
    rest, side = sheet.values[:, corner : columns.stop], sheet.values[:, corner - 1]
    if sheet.corner == columns.start + 1:
        name, texts = header[corner - 1], header[corner : columns.stop]
        top = np.array([parse_number(text.replace(",", "."), ".") for text in texts], float)
        is_numbered = not name and counts_up(top) and counts_up(side)
        stands_out = _could_be_labels(top, rest, texts)
        stands_out &= _could_be_labels(side, rest.T, sheet.left)
        if is_numbered or stands_out or rest.shape == hints.shape:
            are_indices = not name and are_whole([*texts, *sheet.left])
            return columns[1:], _labelled_axes(side, top, name, are_indices, source)
    found = f"has {header[columns.start]!r}" if header[columns.start] else "is empty"
    raise UnreadableError(
        f"line {sheet.header_line}, column {columns.start + 1} {found}. If that line is data, put "
        "a number there. If it labels the columns, pass "
        f"--skip-rows {sheet.first_line - 1} --skip-columns {corner}"
    )


def _labelled_axes(
    side: np.ndarray, top: np.ndarray, corner: str, are_indices: bool, source: Source
) -> tuple[Axis, ...]:
    """Return the axes that the positions beside and above a table give. Indices give none."""
    steps = np.abs(np.append(np.diff(side), np.diff(top)))
    if not source.heeds("labels") or np.isnan(steps).any() or (are_indices and len({*steps}) < 2):
        return ()
    name, _, other = corner.replace("\\", "/").partition("/")  # as in y\x
    rows, columns = axis_of(side, name), axis_of(top, other)
    is_cut = columns and columns.stretch and len(top) >= cells.MOST_CELLS - 1  # as headers are
    if are_indices or not (rows and columns) or is_cut:
        source.refuse_size("labels", why="The labels of its rows and columns are in unequal steps.")
        return ()
    name = columns.name or (GLOBE[rows.name == GLOBE[0]] if rows.name in GLOBE else "")
    return rows, replace(columns, name=name, unit=columns.unit or rows.unit)


def without_numbering(sheet: Sheet, header: list[str], columns: range, hints: Hints) -> np.ndarray:
    """Return the values, once it is known that their first row and column are no labels."""
    values, top, left = sheet.values[:, columns.start : columns.stop], sheet.top, sheet.left
    # Our own tables have no header, and each number as Python prints it.
    is_ours = sheet.delimiter == "," and not sheet.preamble
    is_ours &= all(text == repr(parse_number(text, ".")) for text in (*top, *left))
    top = top[columns.start : columns.stop]
    may_have_top = hints.skip_rows is None and not header
    may_have_side = hints.skip_columns is None and not (hints.skip_rows == 0 and header)
    may_have_side &= not columns.start and len(values) > 1
    # R's header has no name for the row numbers.
    lacks_a_name = 0 < len(sheet.header) == sheet.width - 1 and len(set(left)) == len(left)
    has_top = may_have_top and _could_be_labels(values[0], values[1:], top, is_ours)
    has_side = may_have_side and (
        (lacks_a_name and are_whole(left))
        or _could_be_labels(values[:, 0], values.T[1:], left, is_ours)
    )
    if may_have_top and may_have_side and min(values.shape) > 3 and not (has_top or has_side):
        inner = values[1:, 1:]  # the corner may hold a number that places nothing
        has_top = _could_be_labels(values[0, 1:], inner, top[1:], is_ours)
        has_top = has_side = has_top and _could_be_labels(values[1:, 0], inner.T, left[1:], is_ours)
    for row, column in itertools.product({0, has_top}, {0, has_side}):
        if fills(values[row:, column:], hints):
            return values[row:, column:]
    line = sheet.first_line
    for is_in_doubt, place, labelled, flag, count in (
        (has_top, f"line {line}", "columns", "--skip-rows", line),
        (has_side, "column 1", "rows", "--skip-columns", 1),
    ):
        if is_in_doubt:
            raise UnreadableError(
                f"{place} looks as if it numbers the {labelled}, or places them. Pass {flag} "
                f"{count} if it does, or {flag} {count - 1} if it holds values."
            )
    return values


@np.errstate(all="ignore")  # huge, infinite and missing values are in no order
def _could_be_labels(
    line: np.ndarray, beside: np.ndarray, texts: list[str], is_ours: bool = False
) -> bool:
    """Return whether a line of numbers counts, or is in an order that those `beside` it lack."""
    is_whole = are_whole(texts)
    if is_whole and len(line) in (2, 3) and line.min() > 1 and line.prod() == beside.size > 11:
        return True  # it gives the shape of a list of values
    line, beside = line[: cells.MOST_CELLS], beside[:10, : cells.MOST_CELLS]
    if not beside.size or len(np.unique(line)) < len(line):
        return False
    if is_whole:
        is_among_fractions = beside.size > 2 and np.mean(beside % 1 != 0) > 0.5
        is_from_zero = line[0] == 0 and counts_up(line)
        return bool(is_from_zero or is_among_fractions or _order(line) > _order(beside[0]))
    # The edge of a field that we wrote may be in order too. Unlike positions it is not exact,
    # except where a unit drop falls along a straight channel.
    is_exact = is_even(line, 1e-9) or (line.round(6) == line).all()
    is_our_edge = is_ours and (not is_exact or 1 >= line[0] > line[-1] >= 0)
    if is_our_edge or not _order(line) or _continues(line, beside):
        return False
    return _order(line) > _order(beside[0]) or _continues(beside[0], beside[1:])


def _order(line: np.ndarray) -> int:
    """Return 2 for even steps and 1 for steps of one sign, where there are too many for chance."""
    if len(line) > 2 and is_even(line):
        return 2
    return int(len(line) > 5 and abs(np.sign(np.diff(line)).sum()) == len(line) - 1)


def _continues(line: np.ndarray, beside: np.ndarray) -> bool:
    """Return whether the next two lines extrapolate to this one, as in a smooth field."""
    misses = np.abs(line - 2 * beside[0] + beside[1]) if len(beside) > 1 else np.inf
    return bool(np.median(misses) < 0.1 * np.ptp(line))


def are_whole(texts: list[str]) -> bool:
    """Return whether cells are written as integers, which 1.0 is not."""
    return all(re.fullmatch(r"-?\d+", text) for text in texts)


def counts_up(line: np.ndarray) -> bool:
    return line[0] in (0, 1) and bool((np.diff(line[: cells.MOST_CELLS]) == 1).all())


def fills(values: np.ndarray, hints: Hints) -> bool:
    """Return whether the values fill the given shape: as a list, as planes, or as wrapped lines."""
    if hints.shape is None or values.size != math.prod(hints.shape):
        return False
    is_wrapped = hints.wrapped_shape is not None and values.shape != hints.shape[::-1]
    return is_wrapped or values.shape[1] in (1, values.size, hints.shape[-1])
