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
from .pictures import grey, through_palette
from .stored import Box, Source, Stored, UnreadableError, format_shape, shape_of_box
from .tiff_notes import with_notes

_MIN_IS_WHITE, _MIN_IS_BLACK, _PALETTE = 0, 1, 3
_BUILT_IN_COMPRESSIONS = {"NONE", "DEFLATE", "ADOBE_DEFLATE", "PACKBITS", "LZMA"}
_MOST_COLOURS = 7  # that ImageJ shows at once
_LISTENING = threading.Lock()
_WHICH_PHASE = (
    "It is a min-is-white mask: a viewer shows its stored zeros as white. For conductivity and "
    "permeability, name the stored value that conducts, with --phase 0 or --phase 1."
)


def open_tiff(source: Source) -> Stored:
    def read(box: Box) -> np.ndarray:
        if start is not None:
            values = np.array(np.memmap(source.path, stored_type, "r", start, shape)[box], dtype)
        else:
            with _opened(source.path) as tiff:
                parts = _parts(tiff, source)
                for part in parts:
                    _require_codec(part.keyframe)
                values = read_pages(parts, box) if by_page else read_whole(parts)[box]
        # Greys are numbers however they are shown, but a mask means its white.
        if is_in_doubt and ((values == 0) | (values == values.max())).all():
            source.refuse("min-is-white", why=_WHICH_PHASE)
        return values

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

    with _opened(source.path) as tiff:
        parts = _parts(tiff, source)
        page, dtype = parts[0].keyframe, parts[0].dtype
        # The first axis counts the parts, and is no axis of the grid where there is one part.
        whole, codes = (len(parts), *parts[0].shape), f"Q{parts[0].axes}"
        colours = "S" * _samples_are_colours(page) + "C" * (not _channels_are_slices(tiff, codes))
        channels = [axis for axis, code in enumerate(codes) if code in colours]
        kept = [axis for axis in range(len(parts) == 1, len(whole)) if axis not in channels]
        shape = tuple(whole[axis] for axis in kept)
        has_palette = page.photometric == _PALETTE and dtype == np.uint8
        is_in_doubt = not (has_palette or source.hints.has_phases) and _shows_inverted(tiff, parts)
        is_plain = not channels and not has_palette
        start = _start_of_plain_values(parts) if is_plain else None
        stored_type = np.dtype(tiff.byteorder + dtype.char)
        by_page = is_plain and start is None and len(shape) == 3 and len(_pages(parts)) == shape[0]
        needed = _index_bytes(parts) + _unpacking_bytes(page) + page.nbytes
        if not by_page:
            needed = math.prod(whole) * dtype.itemsize + _index_bytes(parts)
            needed += max(_unpacking_bytes(page), 0 if is_plain else math.prod(shape))
        stored = Stored(shape, dtype, read, needed if start is None else 0)
        return with_notes(stored, "".join(codes[axis] for axis in kept), tiff, page, source)


def _start_of_plain_values(parts: list[Any]) -> int | None:
    """Return where the values begin, if they lie side by side in this file as an array's do."""
    is_one_run = len(parts) == 1 and not getattr(parts[0], "is_multifile", True)
    return parts[0].dataoffset if is_one_run else None


def _pages(parts: list[Any]) -> list[Any]:
    """Return every page of the stack, or none if some are missing or in other files."""
    pages = [page for part in parts for page in (part if hasattr(part, "kind") else [part])]
    is_here = all(page is not None and page.parent is parts[0].parent for page in pages)
    return pages if is_here else []


def _parts(tiff: Any, source: Source) -> list[Any]:
    """Return the equal pages or series that make up the stack, in the file's order."""
    parts = tiff.series
    if source.name is not None or (tiff.is_ome and len(parts) > 1):
        scenes = [str(index) for index in range(len(parts) if tiff.is_ome else 1)]
        scene = int(source.choose(scenes, "scene"))
        parts = [parts[scene]] if tiff.is_ome else parts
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


def _samples_are_colours(page: Any) -> bool:
    """Return False for a grey volume that is stored as the samples of one page, as by MATLAB."""
    is_grey = page.photometric in (_MIN_IS_WHITE, _MIN_IS_BLACK) and not any(page.extrasamples)
    return page.samplesperpixel <= (1 if is_grey else 4)


def _channels_are_slices(tiff: Any, codes: str) -> bool:
    """Return whether a stack's channels have no colours, as tifffile files slices by default."""
    if codes.rstrip("S") != "QCYX":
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


def _shows_inverted(tiff: Any, parts: list[Any]) -> bool:
    notes, pages = tiff.imagej_metadata or {}, [part.keyframe for part in parts]
    palettes = [page.colormap for page in pages if page.colormap is not None]
    palettes += list(np.reshape(notes.get("LUTs", []), (-1, 3, 256)))
    is_falling = any((palette[:, 0] > palette[:, -1]).all() for palette in palettes)
    return is_falling or any(page.photometric == _MIN_IS_WHITE for page in pages)


def _index_bytes(parts: list[Any]) -> int:
    """Return what tifffile was measured to keep of each part, and of each page that it visits."""
    page = parts[0].keyframe
    visited = 0 if page.is_contiguous else parts[0].size // page.size
    return len(parts) * (8000 + 400 * visited)


def _unpacking_bytes(page: Any) -> int:
    """Return the memory to read a packed page whole, and to unpack it a strip at a time."""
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
    """Yield an open TIFF file, and raise for the damage that tifffile would only log."""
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
