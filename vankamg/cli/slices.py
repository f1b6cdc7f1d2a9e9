"""The picture of --plot: cuts through the middle of a field, beside its residual history."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from ..extras import import_extra
from ..files.atomic import check_destination, written_whole
from ..files.geometry import Geometry, axis_names

# A cut is named by the axes that it keeps.
Cuts = dict[tuple[int, ...], np.ndarray]

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_SOLID, _CLOSED = "lightgrey", "#f7a8d8"


@dataclass(frozen=True)
class Panel:
    """One row of the picture.

    Attributes:
        residuals: The history to draw beside the cuts, if there is one.
        closed: Cuts that are NaN but in the pores that no flow reaches, which get their own colour.
        is_magnitude: Whether a few peaks would hide the rest, as in the size of a flux.
    """

    title: str
    cuts: Cuts
    geometry: Geometry
    residuals: np.ndarray | None = None
    closed: Cuts | None = None
    is_magnitude: bool = False


def check_picture(path: Path, inputs: Iterable[Path]) -> None:
    check_destination(path, inputs)
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"Cannot draw {path}: its suffix must be one of {' '.join(_SUFFIXES)}")
    import_extra("matplotlib", "plot")


def middle_cuts(
    slab: np.ndarray, active: np.ndarray | None, shape: tuple[int, ...], rows: slice
) -> Cuts:
    """One slab's part of each cut, with NaN where `active` is zero. Parts join along axis 0."""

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


def draw(path: Path, panels: Sequence[Panel]) -> None:
    columns = len(panels[0].cuts) + 1
    size = (3.4 * columns + 0.8, 3.3 * len(panels))
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    for panel, row in zip(
        panels, figure.subplots(len(panels), columns, squeeze=False), strict=True
    ):
        *field_axes, history = row
        if (0,) in panel.cuts:
            _draw_curve(field_axes[0], panel)
        else:
            _draw_images(field_axes, panel)
        if panel.residuals is None:
            _draw_key(history, panel)
        else:
            plot.residuals(panel.residuals, ax=history)
            history.get_legend().remove()
            history.set_title("Convergence")
    with written_whole(path) as temporary:
        figure.savefig(temporary, dpi=120)


def _draw_key(ax: Any, panel: Panel) -> None:
    ax.set_axis_off()
    if panel.closed and (0,) not in panel.cuts:
        for colour, label in ((_SOLID, "solid"), (_CLOSED, "not joined to both ends")):
            ax.fill([], [], color=colour, label=label)
        ax.legend(loc="center", frameon=False)


def _draw_curve(ax: Any, panel: Panel) -> None:
    values = panel.cuts[0,]
    edges = _edges(panel.geometry, 0, len(values))
    ax.plot((edges[:-1] + edges[1:]) / 2, values)
    ax.set(title=panel.title, xlabel=_label(panel.geometry, "x"))


def _draw_images(axes: Sequence[Any], panel: Panel) -> None:
    shown = np.concatenate([cut[np.isfinite(cut)] for cut in panel.cuts.values()])
    style: dict[str, Any] = {"vmin": shown.min(), "vmax": shown.max()} if shown.size else {}
    if panel.is_magnitude and shown.any():
        style = {"vmin": 0, "vmax": np.quantile(shown[shown > 0], 0.99), "cmap": "inferno"}
    names = axis_names(panel.geometry.axes, 2 if len(axes) == 1 else 3)
    for ax, ((down, across), cut) in zip(axes, panel.cuts.items(), strict=True):
        y, x = map(partial(_edges, panel.geometry), (down, across), cut.shape)
        image = _paint(ax, x, y, cut, **style)
        if panel.closed:
            plain = import_extra("matplotlib.colors", "plot").ListedColormap([_CLOSED])
            _paint(ax, x, y, panel.closed[down, across], cmap=plain, vmin=0, vmax=1)
        ax.set(
            title=panel.title
            if len(axes) == 1
            else f"{panel.title}, mid {names[3 - down - across]}",
            xlabel=_label(panel.geometry, names[across]),
            ylabel=_label(panel.geometry, names[down]),
            ylim=(y[-1], y[0]),  # rows run downwards, so that the field looks like its image
            aspect="equal" if 1 / 4 < np.ptp(x) / np.ptp(y) < 4 else "auto",
            facecolor=_SOLID,
        )
    axes[0].figure.colorbar(image, ax=list(axes), extend="max" if panel.is_magnitude else "neither")


def _paint(ax: Any, x: np.ndarray, y: np.ndarray, cut: np.ndarray, **style: Any) -> Any:
    if all(np.allclose(np.diff(edges), edges[1] - edges[0], atol=0) for edges in (x, y)):
        return ax.imshow(cut, extent=(x[0], x[-1], y[-1], y[0]), **style)
    return ax.pcolormesh(x, y, cut, rasterized=True, **style)


def _label(geometry: Geometry, name: str) -> str:
    # A unit comes from the user's file, and dollars in it would start a formula.
    return f"{name} ({geometry.unit})".replace("$", r"\$") if geometry.unit else name


def _edges(geometry: Geometry, axis: int, size: int) -> np.ndarray:
    """Of the pixels along an axis."""
    nodes = geometry.nodes((size,) * (axis + 1))[axis]
    if geometry.on_cells:
        return nodes
    gaps = np.diff(nodes) if size > 1 else np.array([geometry.spacing[axis]])
    return np.append(nodes[0] - gaps[0] / 2, nodes + np.append(gaps, gaps[-1])[:size] / 2)
