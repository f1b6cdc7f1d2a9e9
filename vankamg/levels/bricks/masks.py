"""The free cells of each 2x2x2 block as the bits of a byte, and tables of how they connect."""

import numpy as np

from ...mesh.grid import layer
from ...runtime.threads import run_split

STEPS = (4, 2, 1)  # from a cell's bit to its neighbour's, along each axis

BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
CELLS = BITS.sum(axis=1, dtype=np.uint8)
# Per axis: a mask with its two layers swapped, and the cells of the low layer.
MIRRORED = np.array(
    [np.packbits(BITS[:, np.arange(8) ^ step], axis=1, bitorder="little")[:, 0] for step in STEPS]
)
LOW_LAYER = np.array([0x0F, 0x33, 0x55], np.uint8)


def _aggregates() -> np.ndarray:
    """Return the masks of each mask's connected sets of cells, at most four, and then zero."""
    left, aggregates = np.arange(256, dtype=np.uint8), np.zeros((256, 5), np.uint8)
    for mask in aggregates.T:
        mask |= left & -left
        for _ in range(4):  # the longest way round a block
            mask |= np.bitwise_or.reduce(MIRRORED[:, mask]) & left
        left ^= mask
    return aggregates


AGGREGATES = _aggregates()
AGGREGATE_OF = BITS[AGGREGATES].argmax(axis=1).astype(np.int32)  # by mask and cell


class Masks:
    """The mask of each block, in an `array` with a border of zeros.

    `cells`, `bricks` (blocks with a free cell) and `aggregates` are counted per plane of blocks.
    """

    def __init__(self, free: np.ndarray) -> None:
        self.array = np.zeros([(size + 1) // 2 + 2 for size in free.shape], np.uint8)
        planes = len(self.array) - 2
        histograms = np.empty((planes, 256), np.int64)

        def fill(start: int, stop: int) -> None:
            masks = free[2 * start : 2 * stop].astype(np.uint8)
            for axis, step in enumerate(STEPS):
                low, high = (masks[layer(axis, slice(first, None, 2))] for first in (0, 1))
                masks = low.copy()
                masks[layer(axis, slice(high.shape[axis]))] |= high * np.uint8(1 << step)
            self.array[1 + start : 1 + stop, 1:-1, 1:-1] = masks
            for plane, ours in enumerate(masks, start):
                histograms[plane] = np.bincount(ours.ravel(), minlength=256)

        run_split(fill, planes, work=free.size // 4)
        tables = (CELLS, CELLS > 0, np.count_nonzero(AGGREGATES, axis=1))
        self.cells, self.bricks, self.aggregates = (histograms @ table for table in tables)
