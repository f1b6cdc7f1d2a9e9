"""A level of Stokes flow as a SciPy matrix, and the exact solve on the coarsest."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...runtime.memory import require_memory
from ...runtime.vectors import Field
from .axes import PartAxis
from .grid import FlowGrid

Weights = tuple[float, float, float]  # of the point before, the point itself and the next


def operator_matrix(grid: FlowGrid, order: Sequence[int]) -> sparse.csr_matrix:
    """Over the unknowns of each part in turn, with the axes in this order. Rows are per volume."""
    line = functools.cache(_line)

    def along(axis: int, rows: int, columns: int, weights: Weights) -> Any:
        target, source = grid.parts[rows], grid.parts[columns]
        lines = [
            line(target[each], source[each], weights if each == axis else (0.0, 1.0, 0.0))
            for each in order
        ]
        return functools.reduce(functools.partial(sparse.kron, format="coo"), lines)

    ndim, slopes = grid.ndim, [1 / step for step in grid.spacing]
    blocks: list[list[Any]] = [[None] * (ndim + 1) for _ in grid.parts]
    for part, slope in enumerate(slopes):
        bends = ((-(each**2), 2 * each**2, -(each**2)) for each in slopes)
        terms = (along(axis, part, part, bend) for axis, bend in enumerate(bends))
        blocks[part][part] = sum(terms, along(0, part, part, (0.0, grid.shift, 0.0)))
        blocks[part][ndim] = along(part, part, ndim, (-slope, slope, 0.0))
        blocks[ndim][part] = along(part, ndim, part, (0.0, slope, -slope))
    return sparse.bmat(blocks, "csr")


def _line(target: PartAxis, source: PartAxis, weights: Weights) -> sparse.csr_matrix:
    points = np.arange(source.size)
    sources = points + np.array([[-1], [0], [1]])
    entries = source.folded(target, points, sources, np.outer(weights, np.ones(source.size)))
    places = (entries.targets, entries.sources % source.size)
    whole = sparse.csr_matrix((entries.weights, places), (source.size,) * 2)
    return whole[target.unknowns, source.unknowns]


class ExactSolve:
    """Sparse LU. A part that `floats` has one unknown pinned, and its mean dropped."""

    def __init__(self, grid: FlowGrid, is_singular: Sequence[bool]) -> None:
        self._arguments = grid, is_singular
        subject = f"An exact solve of Stokes flow in {grid.cell_count:,} cells"
        require_memory(_bytes_for(grid), subject, "Leave levels and smoother at None.")
        flags = [grid.unknowns(part) for part in range(grid.ndim + 1)]
        self._places = np.flatnonzero(np.concatenate(flags))
        starts = np.cumsum([0, *map(np.count_nonzero, flags)])
        self._floating = [
            (slice(*starts[part : part + 2]), _volumes(grid, part))
            for part in np.flatnonzero(is_singular).tolist()
        ]
        # In units of the coarse cell and its resistance, so that pivots are of one size.
        diagonal = grid.shift + sum(2 / step**2 for step in grid.spacing)
        self._scales = np.full(starts[-1], diagonal**-0.5)
        self._scales[starts[-2] :] = diagonal**0.5 * min(grid.spacing)
        pins, scales = np.zeros(starts[-1]), sparse.diags(self._scales)
        pins[[part.start for part, _ in self._floating]] = 1.0
        matrix = scales @ operator_matrix(grid, grid.order) @ scales + sparse.diags(pins)
        self._solve: Callable[[Field], Field] = splu(matrix.tocsc()).solve

    def __call__(self, rhs: Field) -> Field:
        x = np.zeros_like(rhs)
        with np.errstate(all="ignore"):  # a diverging cycle is reported by the stopping rule
            balanced = self._centred(rhs[self._places].astype(np.float64))
            x[self._places] = self._centred(self._scales * self._solve(self._scales * balanced))
        return x

    def _centred(self, field: Field) -> Field:
        for part, volumes in self._floating:
            field[part] -= np.average(field[part], weights=volumes)
        return field

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactSolve, self._arguments  # SuperLU's factors do not pickle


def _volumes(grid: FlowGrid, part: int) -> np.ndarray:
    widths = (grid.parts[part][axis].widths for axis in grid.order)
    return functools.reduce(np.multiply.outer, widths).ravel()


def _bytes_for(grid: FlowGrid) -> float:
    """Fill goes with the two shorter sides, as in nested dissection."""
    *across, _ = sorted(grid.axes, key=lambda axis: axis.cells)  # a ring must be cut twice
    thin, wide = [1, *(axis.cells * (1 + axis.periodic) for axis in across)][-2:]
    per_cell = 1500 + 150 * (grid.ndim + 1) ** 2 * thin**1.2 * math.log2(1 + wide / thin)
    return grid.cell_count * per_cell
