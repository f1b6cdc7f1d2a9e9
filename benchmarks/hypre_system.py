"""A problem's system, in the files that `hypre_media.c` describes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components


class Files(NamedTuple):
    as_posed: Path
    transposed: Path | None  # in 2D, where it decides which way SMG's lines run

    def suit_smg(self):
        """It crashes on a periodic axis whose length is no power of two."""
        sizes, periodic = np.fromfile(self.as_posed, np.int64, 6).reshape(2, 3)
        return not np.any(periodic * (sizes & (sizes - 1)))


def write_systems(case, folder):
    problem, sizes = case.problem(), (*case.f.shape, 1)[:3]
    matrix = problem.matrix()
    is_live = _needs_solving(matrix)
    links = [_links_to_next(matrix, sizes, axis) for axis in range(3)]
    arrays = [matrix.diagonal(), *links, problem.rhs(case.f)]
    arrays = [(array * is_live).reshape(sizes) for array in arrays]
    as_posed = _write(folder / "as_posed", *arrays)
    if case.f.ndim == 3:
        return Files(as_posed, None)
    diagonal, down, across, *others = (array.swapaxes(0, 1) for array in arrays)
    return Files(as_posed, _write(folder / "transposed", diagonal, across, down, *others))


def _write(file, diagonal, *links_and_rhs):
    periodic = [links_and_rhs[axis].take(-1, axis).any() for axis in range(3)]
    with open(file, "wb") as stream:
        np.array([*diagonal.shape, *periodic], np.int64).tofile(stream)
        for array in (diagonal, *links_and_rhs):
            array.ravel().tofile(stream)
    return file


def _needs_solving(matrix):
    """hypre is spared fixed cells, lone cells, and regions that nothing holds."""
    region = connected_components(matrix, directed=False)[1]
    is_held = matrix @ np.ones(len(region)) > 1e-12 * matrix.diagonal()
    return ((np.bincount(region, is_held) > 0) & (np.bincount(region) > 1))[region]


def _links_to_next(matrix, sizes, axis):
    cells = np.arange(matrix.shape[0]).reshape(sizes)
    if sizes[axis] == 1:
        return np.zeros(cells.size)
    return -np.asarray(matrix[cells.ravel(), np.roll(cells, -1, axis).ravel()]).ravel()
