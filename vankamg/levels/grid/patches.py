"""The inversion of Vanka's patches, a row of them at a time, into a grid's own fields.

Patches overhang boundaries and solids, so every cell is in equally many. The loops run over the
flat array, where only faces of zero conductance lead beyond a boundary. A pivot that is mere
rounding belongs to a solid, or to a singular region inside the patch, and is dropped.
"""

import itertools

import numpy as np

from ...runtime.jit import inlined, kernel
from ...runtime.loops import parallel_loop
from ...runtime.simd import lanes, load, spread, store, where_positive
from ...runtime.threads import run_split
from ...stream.variable import COLUMN_FACES, DIAGONAL_TERM, PLANE_FACES, ROW_FACES
from .operator import GridOperator

Array = np.ndarray
_BATCH = 64  # elements that are inverted side by side


def invert_stars(operator: GridOperator) -> None:
    """Store the inverse of the Schur complement at the centre of each vertex patch."""
    flat, rounding = operator.array.reshape(-1), 8 * float(np.finfo(operator.precision).eps)
    count = len(operator.array) - 3
    _invert_stars.run(count, flat, _axes(operator), operator.steps, rounding, work=flat.size)


def invert_elements(operator: GridOperator) -> None:
    """Store M, the mean of the inverses of the element patches round each cell."""
    plane, field, row = operator.steps
    axes, offsets = _axes(operator), _offsets(operator)
    corners = np.array([corner for corner in offsets if min(corner) >= 0])
    # Where each entry of an element's inverse goes. M is symmetric, so half of it is kept.
    fields = np.full((len(corners),) * 2, -1)
    for (one, here), (other, there) in itertools.product(enumerate(corners), repeat=2):
        if (offset := tuple(there - here)) in offsets:
            fields[one, other] = (operator.first_own_field + offsets.index(offset)) * field
    # The face that joins two corners is stored with the later one.
    faces = np.full_like(fields, -1)
    for one, other in itertools.permutations(range(len(corners)), 2):
        for face, step in axes:
            if (corners[one] - corners[other]) @ (plane, row, 1) == step:
                faces[one, other] = face
    flat, places = operator.array.reshape(-1), corners @ (plane, row, 1)
    arguments = (flat, axes, operator.steps, places, faces, fields, 1 / len(corners))
    for parity in range(2):  # an element adds to two planes, so neighbours take turns
        count = (len(operator.array) - 1 - parity) // 2
        run_split(_invert_elements, count, *arguments, parity, work=operator.array.size)


def element_terms(operator: GridOperator) -> list[tuple]:
    """Return where M's entries are, as `stream.program.TERM` records."""
    plane, field, row = operator.steps
    terms: list[tuple] = []
    for number, offset in enumerate(_offsets(operator), operator.first_own_field):
        terms.append((offset, 0.0, number * field))
        if any(offset):
            mirrored = number * field - np.dot(offset, (plane, row, 1))
            terms.append((np.negative(offset), 0.0, mirrored))
    return terms


def _offsets(operator: GridOperator) -> list[tuple[int, ...]]:
    """Return half of the 3^d stencil, without axes of one cell, whose two elements are alike."""
    steps = [(-1, 0, 1) if axis.size > 1 else (0,) for axis in operator.domain.axes]
    return [offset for offset in itertools.product(*steps) if offset >= (0, 0, 0)]


def _axes(operator: GridOperator) -> Array:
    """Return where each axis's faces are and the step along it, if it has more than one cell."""
    plane, field, row = operator.steps
    kinds = (PLANE_FACES, ROW_FACES, COLUMN_FACES)
    axes = zip(kinds, (plane, row, 1), operator.domain.axes, strict=True)
    places = [(kind * field, step) for kind, step, axis in axes if axis.size > 1]
    return np.array(places, np.int64).reshape(-1, 2)


@inlined
def _diagonals(flat: Array, axes: Array, at: int) -> Array:
    total = load(flat, at + DIAGONAL_TERM)
    for axis in range(len(axes)):
        total += load(flat, at + axes[axis, 0]) + load(flat, at + axes[axis, 0] + axes[axis, 1])
    return total


@parallel_loop
def _invert_stars(
    flat: Array, axes: Array, steps: tuple[int, ...], rounding: float, start: int, stop: int
) -> None:
    plane, field, _ = steps
    one = spread(flat, 1.0)
    for first in range((start + 1) * plane, (stop + 1) * plane, plane):
        for at in range(first, first + field, lanes(flat)):
            pivot = load(flat, at + DIAGONAL_TERM)
            for axis in range(len(axes)):
                for side in range(2):
                    face = load(flat, at + axes[axis, 0] + side * axes[axis, 1])
                    leaf = _diagonals(flat, axes, at + (2 * side - 1) * axes[axis, 1])
                    pivot += where_positive(face, face * (one - face / leaf))
            is_real = pivot - spread(flat, rounding) * _diagonals(flat, axes, at)
            store(flat, at + plane - field, where_positive(is_real, one / pivot))


@kernel
def _invert_elements(
    flat: Array,
    axes: Array,
    steps: tuple[int, ...],
    corners: Array,
    faces: Array,
    fields: Array,
    share: float,
    parity: int,
    start: int,
    stop: int,
) -> None:
    """Invert by Gauss-Jordan elimination in place, with the elements along the last axis."""
    plane, field, _ = steps
    overhang = corners[-1] % plane  # the elements round the first row and column start this early
    size, rounding = len(corners), 8 * np.finfo(flat.dtype).eps
    matrix, diagonal = np.empty((size, size, _BATCH)), np.empty((size, _BATCH))
    inverse, multiple = np.empty(_BATCH), np.empty(_BATCH)
    for index in range(start, stop):
        begin = (2 * index + parity) * plane
        for first in range(begin - overhang, begin + field - overhang, _BATCH):
            count = min(_BATCH, begin + field - overhang - first)
            matrix.fill(0.0)
            for one in range(size):
                at, own = first + corners[one], diagonal[one, :count]
                own.fill(0.0)
                outside = min(max(0, begin - first - corners[one] % plane), count)
                _add(own[outside:], 1.0, flat[at + outside + DIAGONAL_TERM :])
                for axis in range(len(axes)):
                    _add(own[outside:], 1.0, flat[at + outside + axes[axis, 0] :])
                    _add(own[outside:], 1.0, flat[at + outside + axes[axis, 0] + axes[axis, 1] :])
                _add(matrix[one, one, :count], 1.0, own)
                for other in range(size):
                    if faces[one, other] >= 0:
                        between = flat[at + outside + faces[one, other] :]
                        _add(matrix[one, other, outside:count], -1.0, between)
                        _add(matrix[other, one, outside:count], -1.0, between)
            for pivot in range(size):
                for k in range(_BATCH):
                    value = matrix[pivot, pivot, k]
                    is_real = value > rounding * diagonal[pivot, k] and value > 0
                    inverse[k] = 1 / value if is_real else 0.0
                    matrix[pivot, pivot, k] = 1.0
                for other in range(size):
                    for k in range(_BATCH):
                        matrix[pivot, other, k] *= inverse[k]
                for one in range(size):
                    if one != pivot:
                        for k in range(_BATCH):
                            multiple[k], matrix[one, pivot, k] = matrix[one, pivot, k], 0.0
                        for other in range(size):
                            target, source = matrix[one, other], matrix[pivot, other]
                            for k in range(_BATCH):
                                target[k] -= multiple[k] * source[k]
            for one in range(size):
                for other in range(size):
                    if fields[one, other] >= 0:
                        at = first + corners[one] + fields[one, other]
                        _add(flat[at : at + count], share, matrix[one, other])


@inlined
def _add(out: Array, factor: float, values: Array) -> None:
    for k in range(len(out)):
        out[k] += factor * values[k]
