"""The reader for PNG, and what pictures share: palettes, grey saved as colour, and map files."""

import math
import os
import struct
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from ..extras import import_extra
from ..inputs.checks import first_index
from .stored import Box, Source, Stored, UnreadableError

_SAVE_AS_GREY = (
    "Save it as plain grey (with tifffile, pass photometric='minisblack', and for a stack "
    "metadata={'axes': 'ZYX'})."
)
_GDALS_WORDS = {"Scale": "scale_factor", "Offset": "add_offset", "NoDataValue": "nodata"}


def open_png(source: Source) -> Stored:
    # Not Image.open, whose limit on pixels has nothing to do with this machine's memory.
    open_image = import_extra("PIL.PngImagePlugin", "images").PngImageFile
    with open_image(source.path) as image, source.path.open("rb") as file:
        shape, bands = (image.height, image.width), len(image.getbands())
        bits = file.read(25)[24]
        _refuse_chunks(file, source)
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
    needed = per_pixel * math.prod(shape) + 8 * shape[0]
    return Stored(shape, dtype, read, needed, notes=notes_beside(source))


def _refuse_chunks(file: IO[bytes], source: Source) -> None:
    """Refuse a calibration (pCAL), a transparent value (tRNS), and a pixel's size or shape."""
    file.seek(8)
    while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
        size, kind = struct.unpack(">I4s", head)
        start = file.read(min(size, 8))
        if kind in (b"pCAL", b"tRNS"):
            source.refuse(kind.decode())
        elif kind == b"sCAL" or (kind == b"pHYs" and start[:4] != start[4:]):
            source.refuse_size(kind.decode())
        file.seek(size - len(start) + 4, os.SEEK_CUR)


def notes_beside(source: Source, is_placed: bool = False) -> dict[str, Any]:
    """Return the notes in GDAL's .aux.xml file, and refuse a mask or a world file."""
    path, letters = source.path, source.path.suffix[1:]
    worlds = [path.with_suffix(f".{end}") for end in (f"{letters[:3:2]}w", f"{letters}w", "wld")]
    source.refuse_size(*(each.name for each in worlds if each.is_file() and not is_placed))
    source.refuse(*[f"{path.name}.msk"] * Path(f"{path}.msk").is_file())
    if not ((notes := Path(f"{path}.aux.xml")).is_file() and source.heeds(notes.name)):
        return {}
    found = {each.tag: each.text for each in ElementTree.parse(notes).iter()}
    source.refuse_size(*[notes.name] * bool(found.keys() & {"GeoTransform", "GCP"}))
    return {word: found[tag] for tag, word in _GDALS_WORDS.items() if tag in found}


def through_palette(indices: np.ndarray, palette: np.ndarray, source: Source) -> np.ndarray:
    """Return the greys of a grey palette. A coloured one only paints labels, which are kept."""
    is_used = np.zeros(256, bool)
    is_used[indices] = True
    # One slice may use only the greys of a palette that paints the others.
    shown = palette if source.is_slice else palette[np.flatnonzero(is_used)]
    return indices if np.ptp(shown, axis=1).any() else palette[:, 0].astype(np.uint8)[indices]


def grey(pixels: np.ndarray) -> np.ndarray:
    """Return the one value of each pixel, whose channels are the last axis."""
    if pixels.shape[-1] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
        if (alpha != opaque).any():
            raise UnreadableError(
                f"its last channel is not opaque at {first_index(alpha != opaque)}, so the value "
                f"there is unclear. {_SAVE_AS_GREY}"
            )
    first, *others = np.moveaxis(pixels, -1, 0)
    for channel in others:
        if (channel != first).any():
            index = first_index(channel != first)
            raise UnreadableError(
                f"it is in colour: the pixel at {index} is {pixels[index].tolist()}. "
                + _SAVE_AS_GREY
            )
    return first
