"""The reader for PNG images."""

import math
import os
import re
import struct
from typing import IO

import numpy as np

from ..extras import import_extra
from .pixels import grey, through_palette
from .stored import Box, Hints, Source, Stored, UnreadableError

# Those that hold the picture, say how a screen shows it, or are remarks.
_HARMLESS_CHUNKS = re.compile(
    b"IHDR|PLTE|IDAT|bKGD|cHRM|cICP|gAMA|hIST|iCCP|sPLT|sRGB|sBIT|eXIf|iTXt|tEXt|tIME|zTXt|oFFs"
)


def open_png(source: Source, hints: Hints) -> Stored:
    # Not Image.open, whose limit on pixels has nothing to do with this machine's memory.
    open_image = import_extra("PIL.PngImagePlugin", "images").PngImageFile
    with open_image(source.path) as image, source.path.open("rb") as file:
        shape, bands = (image.height, image.width), len(image.getbands())
        bits = file.read(25)[24]
        source.warn_of_unapplied(_other_chunks(file))
        if image.n_frames > 1:
            raise UnreadableError("it is an animation. Save the frames as a TIFF stack.")
    if bits == 16 and bands > 1:
        raise UnreadableError("16-bit colour would be cut to 8 bits. Save it as grey, or as TIFF.")
    dtype = np.dtype("u2" if bits == 16 else "u1")

    def read(box: Box) -> np.ndarray:
        with open_image(source.path) as image:
            image.verify()
        with open_image(source.path) as image:
            pixels = np.asarray(image)
            if image.mode == "P":
                pixels = through_palette(pixels, np.reshape(image.getpalette(), (-1, 3)), source)
        return (grey(pixels) if bands > 1 else pixels)[box]

    # Pillow pads colour to four bytes and points at each row. NumPy gets a copy of a copy.
    per_pixel = (4 if bands > 1 else dtype.itemsize) + 2 * bands * dtype.itemsize
    return Stored(shape, dtype, read, per_pixel * math.prod(shape) + 8 * shape[0])


def _other_chunks(file: IO[bytes]) -> list[str]:
    """Such as a calibration (pCAL), a pixel's size (sCAL) or a value that is transparent (tRNS)."""
    found = []
    file.seek(8)
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        size, kind = struct.unpack(">I4s", head)
        start = file.read(min(size, 8))
        if kind == b"pHYs":
            if start[:4] != start[4:]:
                found.append("pixels that are not square (pHYs)")
        elif not _HARMLESS_CHUNKS.fullmatch(kind):
            found.append(f"a {kind.decode(errors='replace')} chunk")
        file.seek(size - len(start) + 4, os.SEEK_CUR)
    return found
