"""A problem's system, in the files that `hypre_media.c` describes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

# As in `hypre_driver.h`: the axes, and then the diagonals.
WAYS = {
    2: [(1, 0, 0), (0, 1, 0), (1, 1, 0), (1, -1, 0)],
    3: [
        *[(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, -1, 0), (1, 0, 1), (1, 0, -1)],
        *[(0, 1, 1), (0, 1, -1), (1, 1, 1), (1, 1, -1), (1, -1, 1), (1, -1, -1)],
    ],
}


class Files(NamedTuple):
    as_posed: Path
    transposed: Path | None  # in 2D, where it decides which way SMG's lines run
    has_diagonals: bool

    def suit_smg(self):
        """It crashes on a periodic axis whose length is no power of two."""
        sizes, periodic = np.fromfile(self.as_posed, np.int64, 6).reshape(2, 3)
        return not np.any(periodic * (sizes & (sizes - 1)))


def write_systems(case, folder):
    problem, ndim = case.problem(), case.f.ndim
    matrix, cells = problem.matrix(), np.arange(case.f.size).reshape((*case.f.shape, 1)[:3])
    has_diagonals = np.diff(matrix.indptr).max() > 2 * ndim + 1
    is_live, ways = _needs_solving(matrix), WAYS[ndim][: None if has_diagonals else ndim]
    diagonal, b = matrix.diagonal(), problem.rhs(case.f)

    def write(name, cells):
        links = [_links_to_next(matrix, cells, way) * is_live[cells] for way in ways]
        periodic = [axis < ndim and links[axis].take(-1, axis).any() for axis in range(3)]
        with open(folder / name, "wb") as stream:
            np.array([*cells.shape, *periodic], np.int64).tofile(stream)
            for array in ((diagonal * is_live)[cells], *links, (b * is_live)[cells]):
                array.ravel().tofile(stream)
        return folder / name

    transposed = write("transposed", cells.swapaxes(0, 1)) if ndim == 2 else None
    return Files(write("as_posed", cells), transposed, has_diagonals)


def _needs_solving(matrix):
    """hypre is spared fixed cells, lone cells, and regions that nothing holds."""
    region = connected_components(matrix, directed=False)[1]
    is_held = matrix @ np.ones(len(region)) > 1e-12 * matrix.diagonal()
    return ((np.bincount(region, is_held) > 0) & (np.bincount(region) > 1))[region]


def _links_to_next(matrix, cells, way):
    others = np.roll(cells, np.negative(way), (0, 1, 2))
    return -np.asarray(matrix[cells.ravel(), others.ravel()]).reshape(cells.shape) * (
        cells != others
    )
