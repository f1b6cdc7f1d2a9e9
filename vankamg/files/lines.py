"""Where the values along one axis lie, in the files that give coordinates."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

GLOBE = ("latitude", "longitude")
_ROUNDING = 1e-3  # of a step


@dataclass(frozen=True, eq=False)
class Line:
    """Positions in the file's order, which may run downwards.

    Attributes:
        edges: The n + 1 bounds of the cells; midway between the points, if the file gives none.
        on_cells: Whether the file gives them.
        name: That of a NetCDF or xarray dimension, or one of `GLOBE`.
    """

    points: np.ndarray
    edges: np.ndarray
    on_cells: bool
    unit: str | None = None
    name: str = ""

    @property
    def widths(self) -> np.ndarray:
        return np.abs(np.diff(self.edges))

    @property
    def is_even(self) -> bool:
        return is_even(self.edges, _ROUNDING)

    def cut(self, part: slice) -> "Line":
        return replace(self, points=self.points[part], edges=self.edges[part.start : part.stop + 1])

    def times(self, factor: float) -> "Line":
        return replace(self, points=factor * self.points, edges=factor * self.edges)


def line_of(
    nodes: ArrayLike, on_cells: bool, unit: str | None = None, name: str = ""
) -> Line | None:
    """From the edges of cells, or from points. None if they are in no order, or only one."""
    if (nodes := np.ravel(nodes)).dtype.kind not in "iuf":
        return None
    # Through its digits, a single's 0.1 becomes a double's.
    nodes = (nodes.astype(str) if nodes.dtype == np.float32 else nodes).astype(float)
    if len(nodes) < 2 or not np.isfinite(nodes).all():
        return None
    gaps = np.diff(nodes)
    if not (np.sign(gaps[0]) * gaps > 0).all():
        return None
    middles = nodes[:-1] + gaps / 2
    if on_cells:
        return Line(middles, nodes, True, unit, name)
    edges = np.concatenate([nodes[:1] - gaps[0] / 2, middles, nodes[-1:] + gaps[-1] / 2])
    if is_even(nodes, _ROUNDING):
        edges = nodes[0] + gaps.mean() * (np.arange(len(edges)) - 0.5)
    return Line(nodes, edges, False, unit, name)


def is_even(line: np.ndarray, tolerance: float = _ROUNDING) -> bool:
    """Whether values lie on a slope, to within a share of one step."""
    error = np.linspace(line[0], line[-1], len(line))
    error -= line
    return bool(max(error.max(), -error.min()) * (len(line) - 1) < tolerance * np.ptp(line))
