"""The reader for NRRD files. pynrrd decodes them."""

import io
import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..extras import import_extra
from .binary import mapped
from .local import data_file
from .spacing import Spacing, in_one_unit
from .stored import Box, Hints, Source, Stored, UnreadableError, along_the_files_axes
from .text import require_line_end

_IN_SPACE = {"domain", "space", "none", "???"}


def open_nrrd(source: Source, hints: Hints) -> Stored:
    nrrd = import_extra("nrrd", "volumes")
    path = data_file(source.path)
    with source.path.open("rb") as file:
        # Given bytes, pynrrd drops what is not ASCII, and so makes metres of micrometres.
        lines = itertools.takewhile(bytes.strip, file)
        header = nrrd.read_header([line.decode(errors="vankamg.cp1252") for line in lines])
        start = file.tell() if path == source.path else 0
    header = {key: value for key, value in header.items() if key.replace(" ", "") != "datafile"}
    if odd := set(header.get("kinds", ())) - _IN_SPACE:
        raise UnreadableError(f"it has an axis of the kind {min(odd)}. Save one value per voxel.")
    shape = tuple(header["sizes"].tolist()[::-1])
    one_value = {"dimension": 1, "sizes": np.ones(1, int), "encoding": "raw"}
    one_value |= {key: header[key] for key in ("type", "endian") if key in header}
    dtype = nrrd.read_data({"endian": "little"} | one_value, io.BytesIO(bytes(8))).dtype

    def read(box: Box) -> np.ndarray:
        if header["encoding"].lower() in ("ascii", "text", "txt"):
            require_line_end(path)
        with path.open("rb") as file:
            file.seek(start)
            return nrrd.read_data(header, file, index_order="C")[box]

    is_plain = header["encoding"] == "raw" and not any("skip" in key for key in header)
    if is_plain and ("endian" in header or dtype.itemsize == 1):
        stored = mapped(path, start, shape, dtype, "C")
    else:  # unpacking holds the values twice
        stored = Stored(shape, dtype, read, 2 * math.prod(shape) * dtype.itemsize)
    spacing = _voxel_size(header)
    if spacing and len(origin := header.get("space origin", ())) == len(shape):
        stored = replace(stored, corner=tuple(origin[::-1] / spacing.steps - 0.5))
    return replace(stored, spacing=spacing, directions=along_the_files_axes(len(shape)))


def _voxel_size(header: dict[str, Any]) -> Spacing | None:
    steps, units = header.get("spacings"), header.get("units")
    if "space directions" in header:
        edges = np.array(header["space directions"], float)
        steps, units = np.linalg.norm(edges, axis=1), header.get("space units")
        if np.abs(np.triu(edges @ edges.T / np.outer(steps, steps), 1)).max() > 1e-3:
            raise UnreadableError("its axes are not at right angles. Resample it.")
    if steps is None:
        return None
    units = (units or [None] * len(steps))[: len(steps)]
    return in_one_unit(np.abs(steps).tolist()[::-1], units[::-1])
