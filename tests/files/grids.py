"""Grids to write test files on."""

from dataclasses import replace

from vankamg.files.axes import Axis, axis_names, listed


def even(shape, steps=(1.0,) * 3, origin=0.0, on_cells=True, unit=None, axes="xyz"):
    letters = axis_names(axes, len(shape))
    return [
        Axis(step, unit, origin + on_cells * step / 2, letter, on_cells=on_cells, size=size)
        for size, step, letter in zip(shape, steps, letters, strict=False)
    ]


def with_edges(edges, unit=None, axes="xyz"):
    return [
        replace(listed(line, on_cells=True), unit=unit, letter=letter, size=len(line) - 1)
        for line, letter in zip(edges, axis_names(axes, len(edges)), strict=True)
    ]
