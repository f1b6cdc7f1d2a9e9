"""Which cells of each 2x2x2 block are free, as the bits of a byte, and how they hang together."""

import numpy as np

from ..runtime.jit import lean_kernel, read_only
from ..runtime.threads import run_split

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
COUNT_OF_PIECES = np.count_nonzero(PIECES, axis=1).astype(np.uint8)


class Masks:
    """`array` has a mask for each block, inside a border of zeros.

    `cells`, `octets` (blocks with a free cell) and `pieces` are counted per plane of blocks.
    """

    def __init__(self, free: np.ndarray) -> None:
        self.array = np.zeros([(size + 1) // 2 + 2 for size in free.shape], np.uint8)
        counts = np.empty((3, len(self.array) - 2), np.int64)
        image = read_only(np.ascontiguousarray(free))
        run_split(_mask_blocks, counts.shape[1], image, self.array, counts, work=free.size // 4)
        self.cells, self.octets, self.pieces = counts


@lean_kernel
def _mask_blocks(
    free: np.ndarray, masks: np.ndarray, counts: np.ndarray, start: int, stop: int
) -> None:
    pairs = free.shape[2] // 2
    for plane in range(start, stop):
        for i in range(2 * plane, min(2 * plane + 2, len(free))):
            for j in range(free.shape[1]):
                line, out = free[i, j], masks[plane + 1, j // 2 + 1, 1:]
                first = np.uint8(1 << 4 * (i % 2) + 2 * (j % 2))
                for k in range(np.uint64(pairs)):
                    out[k] |= first * (line[k + k] + 2 * line[k + k + np.uint64(1)])
                if free.shape[2] % 2:
                    out[pairs] |= first * line[-1]
        cells = octets = pieces = 0
        for line in masks[plane + 1]:
            for mask in line:
                cells, octets = cells + CELLS[mask], octets + (mask > 0)
                pieces += COUNT_OF_PIECES[mask]
        counts[0, plane], counts[1, plane], counts[2, plane] = cells, octets, pieces
