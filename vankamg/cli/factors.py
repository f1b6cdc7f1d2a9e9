"""Conductivities under a reservoir deck's factors, such as NTG on cells and MULTZ on faces."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

import vankamg as vm

from ..files.reading import InputFile
from ..files.stored import Box, Factor, Source
from ..mesh.grid import ABOVE, BELOW, HIGH, LOW, layer, quotient
from .ranks import Ranks


class Multipliers:
    """The factors that a command applies. Their files refuse all the others."""

    def __init__(
        self, files: Mapping[Source, InputFile], conductors: Collection[object], on_faces: bool
    ) -> None:
        # Decks that repeat a factor share it.
        self._factors: dict[str, tuple[Factor, InputFile]] = {
            factor.name: (factor, file)
            for source, file in files.items()
            for factor in file.factors
            if source in conductors and (on_faces or not factor.side)
        }
        self._repeats = [(factor, file) for file in files.values() for factor in file.factors]
        for file in files.values():
            file.factors = tuple(each for each in file.factors if each.name not in self._factors)
        self.names = list(self._factors)

    def apply(
        self,
        k: Sequence[Any],
        spacing: Sequence[Any],
        periodic: Collection[int],
        ranks: Ranks,
        box: Box = (),
    ) -> Any:
        """Return this rank's conductivities under the factors: one for each axis, or `vm.Faces`.

        `k` has an entry for each axis, which is already cut to the `box` if there is one.
        """
        parts, on_faces = list(k), []
        for factor, file in self._factors.values():
            values, rows = file.part_of(factor.read), ranks.rows(file.shape)
            for other, its_file in self._repeats:
                is_repeat = other.name == factor.name and its_file.source.path != file.source.path
                if is_repeat and not np.array_equal(its_file.part_of(other.read), values):
                    raise ValueError(
                        f"{file.source} and {its_file.source} differ in {factor.name}. Keep it "
                        "in one of them."
                    )
            for axis in (a for a, each in enumerate(file.axes) if each.letter in factor.letters):
                if factor.side:
                    on_faces.append((axis, factor.side, values[box]))
                else:
                    parts[axis] = parts[axis] * values[rows][box]
        if not on_faces:
            return tuple(parts)
        faces = []
        for axis, part in enumerate(parts):
            # Every rank has read the whole deck, so it has room for the whole of k.
            slab = np.broadcast_to(np.asarray(part, float), values[rows][box].shape)
            cells = np.concatenate(ranks.share(slab))
            shares = [(side, each) for along, side, each in on_faces if along == axis]
            means = _on_faces(cells, spacing[axis], axis, shares, axis in periodic)
            faces.append(means[rows.start : rows.stop + (axis == 0)])
        return vm.Faces(*faces)


def _on_faces(
    cells: np.ndarray, spacing: Any, axis: int, factors: Sequence[tuple], is_periodic: bool
) -> np.ndarray:
    """Return harmonic means across an axis times their factors. A boundary has its cell's value."""
    widths = np.broadcast_to(spacing, cells.shape[axis])
    widths = widths.reshape([-1 if other == axis else 1 for other in range(cells.ndim)])
    padding = [(int(other == axis),) * 2 for other in range(cells.ndim)]
    mode: Any = "wrap" if is_periodic else "edge"
    cells, widths = np.pad(cells, padding, mode), np.pad(widths, padding, mode)
    below, above = layer(axis, BELOW), layer(axis, ABOVE)
    means = quotient(
        cells[below] * cells[above] * (widths[below] + widths[above]),
        cells[below] * widths[above] + cells[above] * widths[below],
    )
    for side, values in factors:
        shares = np.pad(values, padding, mode)[below if side > 0 else above]
        if not is_periodic:
            shares[layer(axis, LOW)] = shares[layer(axis, HIGH)] = 1
        means *= shares
    return means
