"""Telling a row or column that numbers a table from one of its values."""

import re

import numpy as np

from .cells import MOST_CELLS
from .lines import is_even


def are_whole(texts: list[str]) -> bool:
    """Whether cells are written as integers, which 1.0 is not."""
    return all(re.fullmatch(r"-?\d+", text) for text in texts)


def counts_up(line: np.ndarray) -> bool:
    return line[0] in (0, 1) and bool((np.diff(line[:MOST_CELLS]) == 1).all())


@np.errstate(all="ignore")  # huge, infinite and missing values are in no order
def could_be_labels(line: np.ndarray, beside: np.ndarray, is_whole: bool) -> bool:
    """Whether a line of numbers counts from 0, or is unlike the lines `beside` it."""
    line, beside = line[:MOST_CELLS], beside[:10, :MOST_CELLS]
    if not beside.size or len(np.unique(line)) < len(line):
        return False
    if not is_whole:
        return len(line) > 2 and is_even(line) and not is_even(beside[0])
    is_among_fractions = beside.size > 2 and np.mean(beside % 1 != 0) > 0.5
    is_from_zero = line[0] == 0 and counts_up(line)
    return bool(is_from_zero or is_among_fractions or _order(line) > _order(beside[0]))


def _order(line: np.ndarray) -> int:
    """2 for even steps and 1 for steps of one sign, where there are too many for chance."""
    if len(line) > 2 and is_even(line):
        return 2
    return int(len(line) > 5 and abs(np.sign(np.diff(line)).sum()) == len(line) - 1)
