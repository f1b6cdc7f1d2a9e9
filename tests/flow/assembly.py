"""Stokes flow assembled face by face in plain Python, and solved directly."""

import decimal
from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

import vankamg as vm


class Exact(NamedTuple):
    velocities: list[np.ndarray]
    pressure: np.ndarray


def face_shape(shape, axis):
    return tuple(n + (each == axis) for each, n in enumerate(shape))


def without(index, axis):
    return (*index[:axis], *index[axis + 1 :])


def solve_directly(shape, force, spacing, bc, viscosity=1.0, shift=0.0, active=None, digits=None):
    """`bc` has a pair for each axis. Arrays on a wall are shaped like a layer of their field."""
    ndim, h = len(shape), np.broadcast_to(spacing, len(shape))
    fluid = np.ones(shape, bool) if active is None else active
    shift = np.broadcast_to(shift, shape)

    def moved(index, axis, step):
        value = index[axis] + step
        value = value % shape[axis] if bc[axis][0] == "periodic" else value
        return (*index[:axis], value, *index[axis + 1 :])

    def is_inside(cell):
        return all(0 <= i < n for i, n in zip(cell, shape, strict=True))

    def cells_beside(axis, face):
        return [cell for cell in (moved(face, axis, -1), moved(face, axis, 0)) if is_inside(cell)]

    def wall_at(axis, index):
        return bc[axis][index[axis] > 0]

    def given(axis, index, component):
        wall = wall_at(axis, index)
        if isinstance(wall, str):
            return 0.0
        value = wall.value if component is None else wall.components[component]
        return value[without(index, axis)] if np.ndim(value) else value

    def is_unknown(axis, face):
        cells = cells_beside(axis, face)
        is_passable = len(cells) == 2 or isinstance(wall_at(axis, face), vm.Pressure)
        return face == moved(face, axis, 0) and is_passable and all(fluid[c] for c in cells)

    def known(axis, face):
        cells = cells_beside(axis, face)
        return given(axis, face, axis) if len(cells) == 1 and fluid[cells[0]] else 0.0

    faces = [(a, f) for a in range(ndim) for f in np.ndindex(face_shape(shape, a))]
    faces = [each for each in faces if is_unknown(*each)]
    cells = [cell for cell in np.ndindex(shape) if fluid[cell]]
    number = {key: row for row, key in enumerate([*faces, *cells])}
    entries, b = defaultdict(float), np.zeros(len(number))

    def add(row, axis, face, weight):
        if (axis, face) in number:
            entries[row, number[axis, face]] += weight
        else:
            b[row] -= weight * known(axis, face)

    for row, (axis, face) in enumerate(faces):
        beside = cells_beside(axis, face)
        share = len(beside) / 2
        b[row] += share * np.broadcast_to(force[axis], face_shape(shape, axis))[face]
        entries[row, row] += sum(shift[cell] for cell in beside) / 2
        for along, step in ((along, step) for along in range(ndim) for step in (-1, 1)):
            other = moved(face, along, step)
            weight = viscosity / h[along] ** 2 * (1.0 if along == axis else share)
            if not 0 <= other[along] < face_shape(shape, axis)[along]:
                wall = wall_at(along, other)
                if wall == "noslip" or isinstance(wall, vm.Velocity):
                    entries[row, row] += 2 * weight
                    b[row] += 2 * weight * given(along, other, axis)
                continue
            is_buried = along != axis and not any(fluid[c] for c in cells_beside(axis, other))
            entries[row, row] += weight * (1 + is_buried)
            add(row, axis, other, -weight)
        for cell, sign in ((moved(face, axis, 0), 1), (moved(face, axis, -1), -1)):
            if cell in number:
                entries[row, number[cell]] += sign / h[axis]
            else:
                b[row] -= sign * given(axis, cell, None) / h[axis]
    for cell in cells:
        for axis in range(ndim):
            add(number[cell], axis, cell, 1 / h[axis])
            add(number[cell], axis, moved(cell, axis, 1), -1 / h[axis])

    if digits:
        x = _eliminated(entries, b, len(faces), digits)
    else:
        x = _least_solution(entries, b, len(faces), viscosity, h, shift.max())
    velocities = [np.zeros(face_shape(shape, axis)) for axis in range(ndim)]
    for axis, u in enumerate(velocities):
        for face in np.ndindex(u.shape):
            row = number.get((axis, moved(face, axis, 0)))
            u[face] = known(axis, face) if row is None else x[row]
    pressure = np.zeros(shape)
    pressure[fluid] = x[len(faces) :]
    return Exact(velocities, pressure)


def _least_solution(entries, b, faces, viscosity, h, shift):
    """A slight diagonal, refined away, leaves every free constant with a mean of zero."""
    if not entries:
        return 0 * b
    rows, columns = np.transpose(list(entries))
    matrix = sparse.csc_matrix((list(entries.values()), (rows, columns)), (len(b),) * 2)
    stiffness = viscosity / h.max() ** 2
    leak = 1 / (viscosity + shift * h.max() ** 2)
    slight = 1e-8 * np.where(np.arange(len(b)) < faces, stiffness, -leak)
    factors, x = splu(sparse.csc_matrix(matrix + sparse.diags(slight))), 0 * b
    for _ in range(5):
        x += factors.solve(b - matrix @ x)
    assert np.abs(b - matrix @ x).max() <= 1e-9 * (np.abs(b).max() + (abs(matrix) @ abs(x)).max())
    return _without_free_constants(matrix, x, faces)


def _eliminated(entries, b, faces, digits):
    """Banded Gaussian elimination in decimal arithmetic, with a slight diagonal for pivots."""
    pattern = sparse.csr_matrix((np.ones(len(entries)), tuple(np.transpose(list(entries)))))
    order = np.argsort(reverse_cuthill_mckee(pattern)).tolist()
    with decimal.localcontext() as context:
        context.prec, rows = 2 * digits, [{} for _ in b]
        x = [Decimal(b[unknown]) for unknown in np.argsort(order)]
        for (row, column), value in entries.items():
            rows[order[row]][order[column]] = Decimal(value)
        for unknown in order[faces:]:
            rows[unknown][unknown] = -(Decimal(10) ** -digits)
        for number, row in enumerate(rows):
            for later in [column for column in row if column > number]:
                share = rows[later].pop(number) / row[number]
                x[later] -= share * x[number]
                for column, value in row.items():
                    if column > number:
                        rows[later][column] = rows[later].get(column, 0) - share * value
        for number, row in reversed(list(enumerate(rows))):
            pivot = row.pop(number)
            x[number] = (x[number] - sum(value * x[j] for j, value in row.items())) / pivot
    return np.array([float(x[place]) for place in order])


def _without_free_constants(matrix, x, faces):
    """Rounding, over that slight diagonal, has left a little of them."""
    gradient = matrix[:faces, faces:]
    for block, start in ((matrix[:faces, :faces], 0), (gradient.T @ gradient, faces)):
        count, regions = connected_components(block != 0, directed=False)
        for region in range(count):
            members = start + np.flatnonzero(regions == region)
            if abs(matrix[:, members].sum(axis=1)).max() <= 1e-14 * abs(matrix[:, members]).max():
                x[members] -= x[members].mean()
    return x
