"""The grid that .npz and .mat files keep beside their arrays: x, x_edges and so on."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .attributes import telling_arrays
from .lines import line_of
from .stored import Source, Stored

Shapes = Mapping[str, Sequence[int]]

_OF_THE_GRID = {"axes", "unit", *"xyz", "x_edges", "y_edges", "z_edges"}


def choose_variable(source: Source, shapes: Shapes) -> str:
    fields = {name: shape for name, shape in shapes.items() if name not in _OF_THE_GRID}
    sizes = {n for shape in fields.values() if math.prod(shape) > 1 for n in shape}
    others = {
        name: shape
        for name, shape in shapes.items()
        if name in fields or math.prod(shape) - name.endswith("_edges") not in sizes
    }
    return source.choose_grid(shapes if source.name else others)


def with_grid(
    stored: Stored, name: str, shapes: Shapes, load: Callable[[str], np.ndarray], source: Source
) -> Stored:
    """`shapes` has the variables that `load` can read, in the file's order."""
    if name in _OF_THE_GRID:
        return stored

    def text(key: str) -> str | None:
        is_one = key in shapes and math.prod(shapes[key]) == 1
        return value if is_one and isinstance(value := load(key).item(), str) else None

    sizes = {key: math.prod(shape) for key, shape in shapes.items() if key in ("x", "y", "z")}
    orders = [
        "".join(order)
        for order in itertools.permutations(sizes, len(stored.shape))
        if tuple(map(sizes.get, order)) == stored.shape
    ]
    if not orders:
        source.warn_of_unapplied(telling_arrays(key for key in shapes if key != name))
        return stored
    letters = said if (said := text("axes")) in orders else orders[0]
    edged = [math.prod(shapes.get(f"{x}_edges", ())) == sizes[x] + 1 for x in letters]
    lines = tuple(
        line_of(load(x + "_edges" * on_cells), on_cells, text("unit"))
        for x, on_cells in zip(letters, edged, strict=True)
    )
    source.warn_of_unapplied(
        [x for x, line in zip(letters, lines, strict=True) if not line and sizes[x] > 1]
    )
    is_cube = len({f"{width:.6g}" for line in lines if line for width in line.widths}) < 2
    if len(orders) > 1 and not (said in orders or all(edged) or is_cube):
        source.warn(
            f"its axes are taken to be {', '.join(letters)}, in that order, which its shape does "
            "not show. If they are not, give --spacing."
        )
    return replace(stored, lines=lines)
