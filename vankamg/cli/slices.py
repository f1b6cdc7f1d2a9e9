"""The picture of --plot: cuts through the middle of a field, beside its residual history."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import plot
from ..extras import import_extra
from ..files.atomic import written_whole
from ..files.axes import Axis, Grid

# A cut is named by the axes that it keeps.
Cuts = dict[tuple[int, ...], np.ndarray]

_SOLID, _CLOSED = "lightgrey", "#f7a8d8"


class Panel(NamedTuple):
    """One row of the picture.

    Attributes:
        closed: Cuts that are NaN but in the pores that no flow reaches, which get their own colour.
        residuals: The history to draw beside the cuts, if there is one.
        is_magnitude: Whether a few peaks would hide the rest, as in the size of a flux.
    """

    title: str
    cuts: Cuts
    closed: Cuts | None = None
    residuals: np.ndarray | None = None
    is_magnitude: bool = False


@contextlib.contextmanager
def new_figure(path: Path, size: tuple[float, float]) -> Iterator[Any]:
    """Yield an empty figure, and save it when the block ends."""
    yield (figure := import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained"))
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=120)


def middle_cuts(
    slab: np.ndarray, active: np.ndarray | None, shape: tuple[int, ...], rows: slice
) -> Cuts:
    """Return a slab's part of each cut, to be joined along axis 0. Inactive cells are NaN."""

    def cut(index: Any) -> np.ndarray:
        return np.where(True if active is None else active[index], slab[index], np.nan)

    if len(shape) < 3:
        return {tuple(range(len(shape))): cut(...)}
    x, y, z = (size // 2 for size in shape)
    return {
        (0, 1): cut(np.s_[:, :, z]),
        (0, 2): cut(np.s_[:, y, :]),
        (1, 2): cut(x - rows.start) if rows.start <= x < rows.stop else np.empty((0, shape[2])),
    }


def draw(path: Path, panels: Sequence[Panel], grid: Grid) -> None:
    columns = len(panels[0].cuts) + 1
    with new_figure(path, (3.4 * columns + 0.8, 3.3 * len(panels))) as figure:
        rows = figure.subplots(len(panels), columns, squeeze=False)
        for panel, (*field_axes, last) in zip(panels, rows, strict=True):
            if len(grid) == 1:
                field_axes[0].plot(grid[0].points, panel.cuts[0,])
                field_axes[0].set(title=panel.title, xlabel=_label(grid[0]))
            else:
                _draw_images(field_axes, panel, grid)
            if panel.residuals is not None:
                plot.residuals(panel.residuals, ax=last)
                last.get_legend().remove()
                last.set_title("Convergence")
                continue
            last.set_axis_off()
            if panel.closed and len(grid) > 1:
                for colour, label in ((_SOLID, "solid"), (_CLOSED, "not joined to both ends")):
                    last.fill([], [], color=colour, label=label)
                last.legend(loc="center", frameon=False)


def _draw_images(axes: Sequence[Any], panel: Panel, grid: Grid) -> None:
    shown = np.concatenate([cut[np.isfinite(cut)] for cut in panel.cuts.values()])
    style: dict[str, Any] = {"vmin": shown.min(), "vmax": shown.max()} if shown.size else {}
    if panel.is_magnitude and shown.any():
        style = {"vmin": 0, "vmax": np.quantile(shown[shown > 0], 0.99), "cmap": "inferno"}
    for ax, ((down, across), cut) in zip(axes, panel.cuts.items(), strict=True):
        y, x = grid[down].edges, grid[across].edges
        image = ax.pcolorfast(x, y, cut, **style)
        if panel.closed:
            plain = import_extra("matplotlib.colors", "plot").ListedColormap([_CLOSED])
            ax.pcolorfast(x, y, panel.closed[down, across], cmap=plain, vmin=0, vmax=1)
        ax.set(
            title=panel.title
            + (f", mid {grid[3 - down - across].letter}" if len(axes) > 1 else ""),
            xlabel=_label(grid[across]),
            ylabel=_label(grid[down]),
            xlim=(x[0], x[-1]),
            ylim=(y[-1], y[0]),  # rows run downwards, so that the field looks like its image
            aspect="equal" if 1 / 4 < np.ptp(x) / np.ptp(y) < 4 else "auto",
            facecolor=_SOLID,
        )
    axes[0].figure.colorbar(image, ax=list(axes), extend="max" if panel.is_magnitude else "neither")


def _label(axis: Axis) -> str:
    # A unit comes from the user's file, and dollars in it would start a formula.
    return f"{axis.letter} ({axis.unit})".replace("$", r"\$") if axis.unit else axis.letter
