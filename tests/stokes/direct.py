"""The scheme, assembled face by face in plain Python and solved directly. Nothing is trimmed."""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Exact(NamedTuple):
    permeability: float
    velocities: list[np.ndarray]
    pressure: np.ndarray  # with periodic ends, up to a constant in each body


def solve_directly(pore, axis=0, spacing=1.0, sides="slip", ends="pressure"):
    shape, h = pore.shape, np.broadcast_to(spacing, pore.ndim).tolist()
    kinds = [ends if each == axis else sides for each in range(pore.ndim)]

    def moved(index, along, step):
        value = index[along] + step
        value = value % shape[along] if kinds[along] == "periodic" else value
        return (*index[:along], value, *index[along + 1 :])

    @functools.cache
    def is_pore(cell):
        cell = (*cell[:axis], min(max(cell[axis], 0), shape[axis] - 1), *cell[axis + 1 :])
        return all(0 <= i < n for i, n in zip(cell, shape, strict=True)) and bool(pore[cell])

    def pores_beside(component, face):
        return is_pore(moved(face, component, -1)) + is_pore(moved(face, component, 0))

    @functools.cache
    def face_shape(component):
        return tuple(n + (each == component) for each, n in enumerate(shape))

    faces = [
        (component, face)
        for component in range(pore.ndim)
        for face in np.ndindex(face_shape(component))
        if face == moved(face, component, 0) and pores_beside(component, face) == 2
    ]
    cells = [cell for cell in np.ndindex(shape) if pore[cell]]
    number = {key: row for row, key in enumerate([*faces, *cells])}
    entries, b = defaultdict(float), np.zeros(len(number))
    for row, (component, face) in enumerate(faces):
        at_end = ends == "pressure" and component == axis and face[axis] in (0, shape[axis])
        for along, step in ((along, step) for along in range(pore.ndim) for step in (-1, 1)):
            other, is_across = moved(face, along, step), along != component
            is_outside = not 0 <= other[along] < face_shape(component)[along]
            if is_outside and kinds[along] != "wall":
                continue
            weight = (0.5 if at_end and is_across else 1.0) / h[along] ** 2
            is_buried = is_across and pores_beside(component, other) == 0
            entries[row, row] += weight * (1 + is_buried)
            if (component, other) in number:
                entries[row, number[component, other]] -= weight
        for cell, sign in ((face, 1), (moved(face, component, -1), -1)):
            if cell in number:
                entries[row, number[cell]] += sign / h[component]
                entries[number[cell], row] += sign / h[component]
        if component == axis:
            b[row] = (1 / shape[axis] if ends == "periodic" else face[axis] == 0) / h[axis]

    # Closed pores leave the pressure free. Factorise with a slight leak, and refine that away.
    x = np.zeros(len(b))
    if faces:
        places = np.transpose(list(entries))
        matrix = sparse.csc_matrix((list(entries.values()), tuple(places)), (len(b),) * 2)
        leaky = matrix - sparse.diags(1e-8 * (np.arange(len(b)) >= len(faces)))
        factors = splu(leaky.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        for _ in range(6):
            x += factors.solve(b - matrix @ x)
        assert np.abs(b - matrix @ x).max() < 1e-10

    velocities, pressure = (
        [np.zeros(face_shape(each)) for each in range(pore.ndim)],
        np.zeros(shape),
    )
    for component, u in enumerate(velocities):
        for face in np.ndindex(u.shape):
            row = number.get((component, moved(face, component, 0)))
            u[face] = 0.0 if row is None else x[row]
    for cell in cells:
        fall = 1 - (cell[axis] + 0.5) / shape[axis]
        pressure[cell] = x[number[cell]] + fall * (ends == "periodic")
    return Exact(
        velocities[axis].take(0, axis).mean() * shape[axis] * h[axis], velocities, pressure
    )
