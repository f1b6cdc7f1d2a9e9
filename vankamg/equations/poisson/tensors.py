"""Full tensors, as users write them: checked, and inverted."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks
from ...inputs.kept import Compound
from ...mesh.bodies import Bodies
from ...mesh.grid import Grid
from ...runtime.jit import lean_kernel, subroutine
from ...runtime.threads import run_split

_LEAST_PIVOT = 1e-13  # of a diagonal entry; a lesser one is rounding


@dataclass(frozen=True, eq=False)
class FullTensor(Compound):
    """A coefficient whose axes are not the grid's: the flux is `-K @ grad u`.

    `K` has shape `(d, d)`, or the grid's shape and then `(d, d)`. Each tensor is symmetric and
    positive definite, or zero for a solid. The grid must be Cartesian and cell-centred.
    """

    K: ArrayLike


class Tensors(NamedTuple):
    given: np.ndarray  # a copy
    diagonal: tuple[np.ndarray, ...]
    inverses: np.ndarray  # they broadcast to the grid, and are zero where the tensor is


def read_tensors(
    grid: Grid, tensor: FullTensor, shift: Any, active: np.ndarray | None, bodies: Bodies | None
) -> Tensors:
    _require_supported(grid, shift, bodies)
    given, square = checks.real_array(tensor.K, "FullTensor's K").copy(), (grid.ndim,) * 2
    cells = given.shape[:-2]
    fits = len(cells) == grid.ndim and all(
        n in (1, m) for n, m in zip(cells, grid.shape, strict=True)
    )
    if given.shape[-2:] != square or (cells and not fits):
        raise ValueError(
            f"FullTensor's K has shape {given.shape}; give shape {square} or "
            f"{grid.shape + square}, with 1 for any axis along which it does not vary."
        )
    K = given.astype(np.float64)
    if active is not None and cells:
        shared = tuple(axis for axis, size in enumerate(cells) if size == 1)
        K[~active.any(shared, keepdims=True)] = 0.0
    rounding = 8 * np.finfo(given.dtype).eps if given.dtype.kind == "f" else 0.0
    inverses, faults = np.empty(K.shape), np.zeros(cells, np.int8)
    flat = K.reshape(-1, *square), inverses.reshape(-1, *square), faults.reshape(-1)
    run_split(_invert, faults.size, *flat, max(1e-10, float(rounding)), work=K.size)
    if faults.any():
        raise _explain(K, faults)
    return Tensors(given, tuple(K[..., axis, axis] for axis in range(grid.ndim)), inverses)


@subroutine
def exchange(matrix: np.ndarray, pivot: int) -> None:
    """In `y = matrix @ x`, let one entry of x and y trade places. Trading all inverts it."""
    row, scale = matrix[pivot], 1 / matrix[pivot, pivot]
    for column in range(len(row)):
        row[column] *= -scale
    row[pivot] = scale
    for other in range(len(row)):
        factor = matrix[other, pivot]
        if other != pivot and factor != 0:
            matrix[other, pivot] = 0.0
            for column in range(len(row)):
                matrix[other, column] += factor * row[column]


_NOT_FINITE, _NOT_SYMMETRIC, _NOT_DEFINITE = 1, 2, 3
_FAULTS = {
    _NOT_FINITE: "finite. Put numbers there, or make the cell solid with active=",
    _NOT_SYMMETRIC: "symmetric. If that is rounding, pass (K + K.swapaxes(-1, -2)) / 2",
    _NOT_DEFINITE: "positive definite. Raise its least eigenvalue, or make it all zero for a solid",
}


@lean_kernel
def _invert(
    K: np.ndarray, inverses: np.ndarray, faults: np.ndarray, slack: float, start: int, stop: int
) -> None:
    for cell in range(start, stop):
        tensor, inverse, size = K[cell], inverses[cell], 0.0
        for i in range(len(tensor)):
            for j in range(len(tensor)):
                inverse[i, j] = (tensor[i, j] + tensor[j, i]) / 2
                size += abs(tensor[i, j])
        for i in range(len(tensor) if size != 0 else 0):
            for j in range(i):
                if abs(tensor[i, j] - tensor[j, i]) > slack * size:
                    faults[cell] = _NOT_SYMMETRIC
            if not faults[cell] and not inverse[i, i] > _LEAST_PIVOT * abs(tensor[i, i]):
                faults[cell] = _NOT_DEFINITE
            exchange(inverse, i)
        if not size < np.inf:
            faults[cell] = _NOT_FINITE


def _explain(K: np.ndarray, faults: np.ndarray) -> ValueError:
    index = checks.first_index(faults > 0) if faults.ndim else ()
    place = f" at index {index}" if index else ""
    return ValueError(
        f"FullTensor's K is {K[index].tolist()}{place}, which is not {_FAULTS[int(faults[index])]}."
    )


def _require_supported(grid: Grid, shift: Any, bodies: Bodies | None) -> None:
    grid.require_whole("A FullTensor")
    needs = {
        "walls other than 'open'": grid.axes[0].boundaries[0].kind != "open",
        "geometry='cartesian'": grid.geometry is None,
        "centering='cell'": grid.axes[0].boundaries[0].gap == 1,
        "masks as active and fixed, not level sets": bodies is None,
        "a real shift": not np.iscomplexobj(shift),
    }
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise ValueError(
            f"A FullTensor needs {unmet[0]}. If its axes are the grid's, a tuple of one "
            "coefficient per axis serves any problem."
        )
