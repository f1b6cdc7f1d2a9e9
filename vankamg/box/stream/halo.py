"""The planes that a pass reads: here, round a periodic axis, or on another rank."""

import numpy as np

from ...runtime.slabs import Fetch
from .pipeline import Block


class Halo:
    def __init__(self, block: Block, first: int, stop: int, nothing: np.ndarray) -> None:
        """Plan to read planes `first` to `stop`. `self.places` is a row of `Program.planes`."""
        axis, slabs = block.axes[0], block.slabs
        planes = np.arange(first, stop)
        # Planes beyond a wall are never read, so any real one can stand for them.
        planes = planes % axis.size if axis.periodic else np.clip(planes, 0, axis.size - 1)
        self.first, self.places = first, planes - slabs.first
        self._shape = (slabs.count, block.axes[1].size * block.axes[2].size)
        self._fetch, self._nothing = None, nothing
        if slabs.team.size > 1:
            foreign = (planes < slabs.first) | (planes >= slabs.stop)
            wanted, order = np.unique(planes[foreign], return_inverse=True)
            self.places[foreign] = ~order
            self._fetch = Fetch(slabs, wanted)

    def around(self, field: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """A field, and its planes from other ranks."""
        if field is None:
            return self._nothing, self._nothing
        assert field.dtype == self._nothing.dtype  # the kernel would not notice
        if self._fetch is None:
            return field, self._nothing
        return field, self._fetch(field.reshape(self._shape)).ravel()
