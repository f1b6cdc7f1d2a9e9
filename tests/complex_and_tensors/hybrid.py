"""An independent assembly for full tensors: the O-method in its classical form.

Every part of a face has a potential of its own, each corner of a cell has the gradient that those
give it, and the solution makes the corners' energy least.
"""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

import vankamg as vm


def rotated(rng, shape, anisotropy):
    """Tensors with eigenvalues from 1 to `anisotropy`, each turned at random."""
    ndim = len(shape)
    turns = np.linalg.qr(rng.standard_normal((*shape, ndim, ndim)))[0]
    return (turns * np.geomspace(1, anisotropy, ndim)) @ turns.swapaxes(-1, -2)


def tilted(ndim, anisotropy, angle=0.6):
    turn = Rotation.from_euler("zyx", angle * np.array([1, 0.7, 0.4]) * [1, ndim > 2, ndim > 2])
    turn = turn.as_matrix()[:ndim, :ndim]
    return (turn * [anisotropy, 1, 1][:ndim]) @ turn.T


def assemble(K, widths, bc, shift, active, f):
    """The matrix and the right-hand side over all cells, in physical units, with none fixed."""
    shape, ndim = f.shape, f.ndim
    numbers = {cell: number for number, cell in enumerate(np.ndindex(shape))}
    size = f.size * (1 + ndim * 2**ndim)
    matrix, b, known = np.zeros((size, size)), np.zeros(size), {}
    for cell in filter(active.__getitem__, np.ndindex(shape)):
        row, halves = numbers[cell], np.array([widths[a][cell[a]] / 2 for a in range(ndim)])
        matrix[row, row] += shift[cell] * np.prod(2 * halves)
        b[row] = f[cell] * np.prod(2 * halves)
        for corner in itertools.product((0, 1), repeat=ndim):
            rows, gradient = [row], np.zeros((ndim, 1 + ndim))
            for axis, side in enumerate(corner):
                wall, face = bc[axis][side], list(cell)
                face[axis] += side
                if isinstance(wall, vm.Periodic):
                    face[axis] %= shape[axis]
                key = (axis, tuple(face), corner[:axis] + corner[axis + 1 :])
                rows.append(part := numbers.setdefault(key, len(numbers)))
                gradient[axis, [0, 1 + axis]] = np.array([-1, 1]) * (2 * side - 1) / halves[axis]
                if isinstance(wall, vm.Periodic) or 0 < face[axis] < shape[axis]:
                    continue
                area = np.prod(halves) / halves[axis]
                beside = cell[:axis] + cell[axis + 1 :]
                data = wall.flux if isinstance(wall, vm.Neumann) else wall.value
                if isinstance(wall, vm.Dirichlet):
                    known[part] = data[beside]
                else:
                    b[part] += area * data[beside]
                    matrix[part, part] += (
                        area * np.array(wall.alpha)[beside] if hasattr(wall, "alpha") else 0
                    )
            matrix[np.ix_(rows, rows)] += np.prod(halves) * gradient.T @ K[cell] @ gradient
    b -= matrix[:, list(known)] @ np.array(list(known.values()))
    cells, parts = np.arange(f.size), np.setdiff1d(np.arange(f.size, len(numbers)), list(known))
    coupling = np.linalg.solve(matrix[np.ix_(parts, parts)], matrix[np.ix_(parts, cells)]).T
    reduced = matrix[np.ix_(cells, cells)] - coupling @ matrix[np.ix_(parts, cells)]
    return reduced, b[cells] - coupling @ b[parts]
