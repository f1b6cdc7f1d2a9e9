"""Floating regions: connected, with nothing that holds their level."""

import numpy as np

from ..level import imbalance_error
from ..runtime.vectors import Field
from .cells import Cells


class FloatingRegions:
    def __init__(self, cells: Cells, labels: np.ndarray, floats: np.ndarray) -> None:
        self._cells, self._team, self.count = cells, cells.grid.slabs.team, int(floats.sum())
        self._nodes = np.flatnonzero(floats[labels]) if self.count else labels[:0].copy()
        self._labels = (np.cumsum(floats) - 1)[labels[self._nodes]]
        self._sizes = self._sums(np.ones(len(self._nodes)))

    def centre(self, field: Field) -> None:
        if self.count:
            field[self._nodes] -= (self._sums(field[self._nodes]) / self._sizes)[self._labels]

    def balance(self, rhs: Field, allowed: float | None) -> None:
        """Remove each region's net source, in place. Raise if its share is above `allowed`."""
        if not self.count:
            return
        sources, volumes = (
            rhs[self._nodes],
            np.broadcast_to(self._cells.volumes, len(rhs))[self._nodes],
        )
        if allowed is not None:
            self._require_balance(sources, allowed)
        shares = volumes / self._sums(volumes)[self._labels]
        # Twice, as taking away a large mean leaves rounding that is large beside the rest.
        for _ in range(2):
            sources -= shares * self._sums(sources)[self._labels]
        rhs[self._nodes] = sources

    def _require_balance(self, sources: Field, allowed: float) -> None:
        imbalances, sizes = self._sums(sources), self._sums(np.abs(sources))
        # A region whose sources are mere rounding beside all the others' passes too.
        excess = np.abs(imbalances) > np.maximum(
            allowed * sizes, 1e-14 * self._sizes * sizes.sum() / self._sizes.sum()
        )
        if excess.any():
            region = int(excess.argmax())
            grid, places = self._cells.grid, self._cells.places[self._nodes[self._labels == region]]
            offset = grid.slabs.first * (grid.size // grid.shape[0])
            first = min(self._team.gather(places[0] + offset if len(places) else grid.size))
            index = tuple(map(int, np.unravel_index(first, grid.shape)))
            raise imbalance_error(
                imbalances[region], int(self._sizes[region]), grid, f" from index {index}"
            )

    def _sums(self, values: Field) -> Field:
        return self._team.total(np.bincount(self._labels, values, self.count))
