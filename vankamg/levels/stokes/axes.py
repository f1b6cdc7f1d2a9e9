"""One axis of a staggered grid as each component sees it: its points, ghosts and transfers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...equations.stokes.staggered import Ends
from ...mesh.grid import HIGH, LOW
from ...stream.bands import AxisPair, Entries

# A ghost is its mirror image times a sign. An open end is the opposite of a slip wall.
_SIGNS = {
    "normal": {"noslip": -1.0, "slip": -1.0, "open": 1.0},
    "tangential": {"noslip": -1.0, "slip": 1.0, "open": 1.0},
    "pressure": {"noslip": 1.0, "slip": 1.0, "open": -1.0},
}


@dataclass(frozen=True)
class ComponentAxis:
    """An axis of one component. The normal velocity lies on faces, and the others in the cells.

    All have as many points, so that one pass can carry them. A point is padding if it is a face on
    a wall, or the cell beyond an open high end.
    """

    cells: int
    spacing: float
    ends: Ends
    role: str

    @property
    def periodic(self) -> bool:
        return self.ends[LOW] == "periodic"

    @property
    def size(self) -> int:
        return self.cells + (self.ends[HIGH] == "open")

    @property
    def padding(self) -> tuple[bool, bool]:
        if self.role == "normal":
            return self.ends[LOW] in ("noslip", "slip"), False
        return False, self.ends[HIGH] == "open"

    @property
    def unknowns(self) -> slice:
        return slice(int(self.padding[LOW]), self.size - self.padding[HIGH])

    @property
    def widths(self) -> np.ndarray:
        """The width of each unknown, in cells. A face in an open end owns half of one."""
        places = self.places(np.arange(self.size)[self.unknowns])
        return np.where(self.periodic | (places % (2 * self.cells) > 0), 1.0, 0.5)

    def halved(self) -> ComponentAxis:
        """Return about half as many cells between the same boundaries."""
        cells = (self.cells + 1) // 2
        return replace(self, cells=cells, spacing=self.spacing * self.cells / cells)

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return the positions of some points, in half cells from the low boundary."""
        return 2 * points + (self.role != "normal")

    def reflect(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the real points that any points mirror, and the signs."""
        if self.periodic:
            return points % self.cells, np.ones(points.shape)
        length, (low, high) = 2 * self.cells, (_SIGNS[self.role][end] for end in self.ends)
        folds, rest = np.divmod(self.places(points), length)
        images = np.where(folds % 2, length - rest, rest)
        signs = np.array([1.0, high, high * low, low])[folds % 4]
        is_zero = ((images == 0) & (low < 0)) | ((images == length) & (high < 0))
        return np.minimum(images // 2, self.size - 1), np.where(is_zero, 0.0, signs)

    def folded(
        self, target: ComponentAxis, points: np.ndarray, sources: np.ndarray, weights: np.ndarray
    ) -> Entries:
        """Return the entries from `sources`, with ghosts replaced, to a target's unknowns."""
        if not self.periodic:
            sources, signs = self.reflect(sources)
            is_unknown = (target.unknowns.start <= points) & (points < target.unknowns.stop)
            weights = weights * signs * is_unknown
        return Entries.non_zero(points, sources, weights)


def prolongation(pair: AxisPair[ComponentAxis], points: np.ndarray) -> Entries:
    """Return linear interpolation."""
    return _transfer(pair.coarse, pair.fine, points, lambda apart: 1 - apart / pair.fine.cells)


def restriction(pair: AxisPair[ComponentAxis], points: np.ndarray) -> Entries:
    """Return means over the coarse cells, or the adjoint of interpolation between their faces.

    Together they take a gradient to a gradient and keep every sum, even where the grids miss.
    """
    fine, coarse, wide, narrow = pair.fine, pair.coarse, pair.fine.cells, pair.coarse.cells
    if fine.role == "normal":
        return _transfer(fine, coarse, points, lambda apart: (1 - apart / wide) * narrow / wide)
    reach = (wide + narrow) / 2
    return _transfer(fine, coarse, points, lambda apart: np.minimum(reach - apart, narrow) / wide)


def _transfer(
    source: ComponentAxis, target: ComponentAxis, points: np.ndarray, weigh: Callable
) -> Entries:
    """Return the entries that weigh each source by a function of its distance from the target."""
    # Distances count in the length over both numbers of cells, so that they do not round.
    sources = points * source.cells // target.cells + np.arange(-2, 4)[:, None]
    apart = abs(source.places(sources) * target.cells - target.places(points) * source.cells) / 2
    return source.folded(target, points, sources, np.maximum(weigh(apart), 0.0))
