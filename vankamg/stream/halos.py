"""The planes that a pass reads: here, round a periodic axis, or on another rank."""

import numpy as np

from ..mesh.decomposition import Exchange
from .pipeline import Block


class Halo:
    def __init__(self, block: Block, wanted: range, nothing: np.ndarray, parts: int) -> None:
        """Plan to read a range of planes. `self.places` is a row of `Program.planes`."""
        axis, slabs = block.axes[0], block.slabs
        planes: np.ndarray = np.arange(wanted.start, wanted.stop)
        # Planes beyond a wall are never read, so any real one can stand for them.
        planes = planes % axis.size if axis.periodic else planes.clip(0, axis.size - 1)
        self.first, self.places = wanted.start, planes - slabs.first
        self._shape = (parts * slabs.count, block.axes[1].size * block.axes[2].size)
        self._exchange, self._nothing = None, nothing
        if slabs.is_distributed:
            foreign = (planes < slabs.first) | (planes >= slabs.stop)
            distinct, order = np.unique(planes[foreign], return_inverse=True)
            self.places[foreign] = ~order
            self._exchange = Exchange(slabs, distinct)

    def around(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A field, and its planes from other ranks."""
        # The kernel would notice neither fault.
        assert field.dtype == self._nothing.dtype
        assert field.size == self._shape[0] * self._shape[1]
        if self._exchange is None:
            return field, self._nothing
        return field, self._exchange(field.reshape(self._shape)).ravel()
