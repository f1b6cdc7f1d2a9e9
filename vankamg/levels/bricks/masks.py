"""Which cells of each 2x2x2 block are free, as the bits of a byte, and how they hang together."""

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


def _pieces() -> np.ndarray:
    """The masks of each mask's connected pieces, and then zero. There are four at most."""
    left, pieces = np.arange(256, dtype=np.uint8), np.zeros((256, 5), np.uint8)
    for piece in pieces.T:
        piece |= left & -left
        for _ in range(4):  # the longest way round a block
            piece |= np.bitwise_or.reduce(MIRRORED[:, piece]) & left
        left ^= piece
    return pieces


PIECES = _pieces()
PIECE_OF = BITS[PIECES].argmax(axis=1).astype(np.int32)  # by mask and cell


class Masks:
    """`array` has a mask for each block, inside a border of zeros.

    `cells`, `octets` (blocks with a free cell) and `pieces` are counted per plane of blocks.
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
        self.cells, self.bricks, self.pieces = (
            histograms @ table for table in (CELLS, CELLS > 0, np.count_nonzero(PIECES, axis=1))
        )
