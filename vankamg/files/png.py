"""The reader for PNG images."""

import math

import numpy as np

from ..extras import import_extra
from .pixels import grey, through_palette
from .stored import Box, Hints, Source, Stored, UnreadableError


def open_png(source: Source, hints: Hints) -> Stored:
    # Not Image.open, whose limit on pixels has nothing to do with this machine's memory.
    open_image = import_extra("PIL.PngImagePlugin", "images").PngImageFile
    with open_image(source.path) as image, source.path.open("rb") as file:
        shape, bands = (image.height, image.width), len(image.getbands())
        bits = file.read(25)[24]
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
