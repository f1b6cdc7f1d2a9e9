"""The reader for TIFF images and stacks. tifffile decodes them, through imagecodecs."""

import contextlib
import logging
import math
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..extras import import_extra
from .pixels import grey, through_palette, warn_of_inversion
from .stored import Box, Hints, Source, Stored, UnreadableError, format_shape, shape_of_box
from .tiff_notes import read_notes, with_notes

_MIN_IS_WHITE, _PALETTE = 0, 3
_BUILT_IN_COMPRESSIONS = {"NONE", "DEFLATE", "ADOBE_DEFLATE", "PACKBITS", "LZMA"}
_MOST_COLOURS = 7  # that ImageJ shows at once
_LISTENING = threading.Lock()


def open_tiff(source: Source, hints: Hints) -> Stored:
    with _opened(source.path) as tiff:
        parts = _parts(tiff)
        whole, axes, dtype = (len(parts), *parts[0].shape), f"Q{parts[0].axes}", parts[0].dtype
        colours = "S" if _slices_are_called_channels(tiff, axes) else "SC"
        channels = [axis for axis, code in enumerate(axes) if code in colours]
        # The first axis counts the parts, and is no axis of the grid where there is one part.
        shape = tuple(size for axis, size in enumerate(whole) if axis not in channels)
        shape = shape[len(parts) == 1 :]
        letters = "".join(code for code in axes if code not in colours)[len(parts) == 1 :]
        page = parts[0].keyframe
        has_palette = page.photometric == _PALETTE and dtype == np.uint8
        needed = math.prod(whole) * dtype.itemsize + _index_bytes(parts)
        needed += max(_unpacking_bytes(page), math.prod(shape) if channels or has_palette else 0)
        is_inverted = _shows_inverted(tiff, [part.keyframe for part in parts])
        is_plain = not channels and not has_palette
        start = _start_of_plain_values(parts) if is_plain else None
        stored_type = np.dtype(tiff.byteorder + dtype.char)
        by_page = is_plain and start is None and len(shape) == 3 and len(_pages(parts)) == shape[0]
        if by_page:
            needed = _index_bytes(parts) + _unpacking_bytes(page) + page.nbytes
        notes = read_notes(tiff, page)

    def read(box: Box) -> np.ndarray:
        if is_inverted and not has_palette:
            warn_of_inversion(source, "The stored values counted: its black is high")
        if start is not None:
            values = np.memmap(source.path, stored_type, "r", start, shape)
            return np.array(values[box], dtype)
        with _opened(source.path) as tiff:
            parts = _parts(tiff)
            for part in parts:
                _require_codec(part.keyframe)
            return read_pages(parts, box) if by_page else read_whole(parts)[box]

    def read_pages(parts: list[Any], box: Box) -> np.ndarray:
        pixels = np.empty(shape_of_box(box), dtype)
        for plane, page in zip(pixels, _pages(parts)[box[0]], strict=True):
            plane[...] = page.asarray().reshape(shape[1:])[box[1:]]
        return pixels

    def read_whole(parts: list[Any]) -> np.ndarray:
        pixels = np.empty(whole, dtype)
        for part, out in zip(parts, pixels, strict=True):
            part.asarray(out=out)
        if has_palette:
            palette = parts[0].keyframe.colormap.T
            palette = palette >> 8 if palette.max() > 255 else palette
            pixels = through_palette(pixels, palette, source)
        if channels:
            last = range(-len(channels), 0)
            pixels = grey(np.moveaxis(pixels, channels, last).reshape(*shape, -1))
        return pixels.reshape(shape)

    return with_notes(
        Stored(shape, dtype, read, needed if start is None else 0), notes, letters, source
    )


def _start_of_plain_values(parts: list[Any]) -> int | None:
    """Where the values begin, if they lie side by side in this file as an array's do."""
    is_one_run = len(parts) == 1 and not getattr(parts[0], "is_multifile", True)
    return parts[0].dataoffset if is_one_run else None


def _pages(parts: list[Any]) -> list[Any]:
    """Every page of the stack, or none if some are missing or in other files."""
    pages = [page for part in parts for page in (part if hasattr(part, "kind") else [part])]
    is_here = all(page is not None and page.parent is parts[0].parent for page in pages)
    return pages if is_here else []


def _parts(tiff: Any) -> list[Any]:
    """The equal pages or series that make up the stack, in the file's order."""
    parts = tiff.series
    # With no description to follow, tifffile groups pages by their tags, which reorders them.
    if all(series.kind == "generic" for series in parts):
        parts = [page.aspage() for page in tiff.pages]
    parts = [part for part in parts if not part.keyframe.is_reduced]
    if not parts:
        raise UnreadableError("it holds no image.")
    kinds = [f"{format_shape(part.shape)} {part.dtype}" for part in parts]
    if odd := next((kind for kind in kinds if kind != kinds[0]), None):
        raise UnreadableError(
            f"it holds images of different kinds, {kinds[0]} and {odd}. Save one stack alone."
        )
    return parts


def _slices_are_called_channels(tiff: Any, axes: str) -> bool:
    """Told nothing of a stack's axes, tifffile files its slices as channels with no colours."""
    if axes.rstrip("S") != "QCYX":
        return False
    if tiff.is_ome:
        channels = ElementTree.fromstring(tiff.ome_metadata).iterfind(".//{*}Channel")
        return not any({"Name", "Color", "Fluor"} & set(each.attrib) for each in channels)
    if not tiff.is_imagej:
        return False
    notes = tiff.imagej_metadata  # new versions of tifffile say "composite" unasked
    return (
        notes.get("mode") not in ("composite", "color") or notes.get("channels", 0) > _MOST_COLOURS
    )


def _shows_inverted(tiff: Any, pages: list[Any]) -> bool:
    notes = tiff.imagej_metadata or {}
    palettes = [page.colormap for page in pages if page.colormap is not None]
    palettes += list(np.reshape(notes.get("LUTs", []), (-1, 3, 256)))
    is_falling = any((palette[:, 0] > palette[:, -1]).all() for palette in palettes)
    return is_falling or any(page.photometric == _MIN_IS_WHITE for page in pages)


def _index_bytes(parts: list[Any]) -> int:
    """What tifffile was measured to keep of each part, and of each page that it must visit."""
    page = parts[0].keyframe
    visited = 0 if page.is_contiguous else parts[0].size // page.size
    return len(parts) * (8000 + 400 * visited)


def _unpacking_bytes(page: Any) -> int:
    """A packed page is read whole, cut into its strips, and unpacked a strip at a time."""
    packed = sum(page.databytecounts) * min(len(page.databytecounts), 2)
    return 0 if page.is_contiguous else packed + math.prod(page.chunks) * page.dtype.itemsize


def _require_codec(page: Any) -> None:
    name = getattr(page.compression, "name", page.compression)
    is_whole_bytes = page.bitspersample in (1, 8 * page.dtype.itemsize)
    if name not in _BUILT_IN_COMPRESSIONS or page.predictor > 2 or not is_whole_bytes:
        import_extra("imagecodecs", "images")
    if page.compression not in import_extra("tifffile", "images").TIFF.DECOMPRESSORS:
        raise UnreadableError(
            f"the installed tifffile and imagecodecs cannot decode its compression, {name}. "
            "Save it uncompressed, or with LZW or Deflate."
        )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """An open TIFF file. tifffile logs damage and goes on with what is left; here it is fatal."""
    damage = []

    def note(record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.ERROR or re.search("corrupt|missing|failed|offset", message):
            damage.append(re.sub(r"<.*?> ", "", message))

    # A handler would hear nothing in a program that has turned logging off.
    ears = {"isEnabledFor": lambda level: level >= logging.WARNING, "handle": note}
    with _LISTENING, contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("tifffile", "tifffile.tifffile")):
            for name, method in ears.items():
                setattr(logger, name, method)
                stack.callback(delattr, logger, name)
        # Left to itself, it takes all pages to be alike if a few of them are.
        yield stack.enter_context(
            import_extra("tifffile", "images").TiffFile(path, is_uniform=False)
        )
    if damage:
        raise UnreadableError(f"it is cut short or damaged ({damage[0]}).")
