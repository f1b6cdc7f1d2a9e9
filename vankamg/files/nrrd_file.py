"""The reader for NRRD files. pynrrd decodes them."""

import io
import itertools
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import with_attributes
from .binary import mapped
from .local import data_file
from .spacing import Spacing, in_one_unit
from .stored import (
    Box,
    Hints,
    Source,
    Stored,
    UnreadableError,
    along_the_files_axes,
    require_right_angles,
)
from .text import require_line_end

_IN_SPACE = {"domain", "space", "none", "???"}
# Without their spaces. These say how the values are stored, are read here, or are harmless.
_KNOWN = re.compile(
    r"dimension|type|sizes|endian|encoding|(line|byte)skip|blocksize|number|content|kinds|labels"
    r"|spacings|units|space(dimension|units|origin|directions)?|thicknesses|center(ing)?s"
    r"|measurementframe|sampleunits|Segment.*"
)


def open_nrrd(source: Source, hints: Hints) -> Stored:
    nrrd = import_extra("nrrd", "volumes")
    path = data_file(source.path)
    with source.path.open("rb") as file:
        # Given bytes, pynrrd drops what is not ASCII, and so makes metres of micrometres.
        lines = itertools.takewhile(bytes.strip, file)
        header = nrrd.read_header([line.decode(errors="vankamg.cp1252") for line in lines])
        start = file.tell() if path == source.path else 0
    header = {key: value for key, value in header.items() if key.replace(" ", "") != "datafile"}
    shape = tuple(header["sizes"].tolist()[::-1])
    kinds = enumerate(header.get("kinds", [])[::-1])
    others = {axis: kind for axis, kind in kinds if kind not in _IN_SPACE}
    if odd := [kind for axis, kind in others.items() if shape[axis] > 1]:
        raise UnreadableError(f"it has an axis of the kind {odd[0]}. Save one value per voxel.")
    if len(shape) <= 3 and "space directions" not in header:
        others = {}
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
        stored = mapped(path, start, shape, dtype, "C", may_end_in_newline=True)
    else:  # unpacking holds the values twice
        stored = Stored(shape, dtype, read, 2 * math.prod(shape) * dtype.itemsize)
    in_space = [axis for axis in range(len(shape)) if axis not in others]
    spacing = _voxel_size(header, in_space, source)
    if spacing and len(origin := header.get("space origin", ())) == len(in_space):
        stored = replace(stored, corner=tuple(origin[::-1] / spacing.steps - 0.5))
    directions = along_the_files_axes(len(in_space))
    stored = replace(stored, spacing=spacing, directions=directions, not_in_space=others)
    notes = {
        key: value for key, value in header.items() if not _KNOWN.fullmatch(key.replace(" ", ""))
    }
    if spacing:  # which then says all that the ends of the axes do
        notes = {key: value for key, value in notes.items() if not key.startswith("axis")}
    return with_attributes(stored, notes, source)


def _voxel_size(header: dict[str, Any], axes: list[int], source: Source) -> Spacing | None:
    """The header lists the array's last axis first."""
    ndim = len(header["sizes"])
    if "space directions" not in header:
        steps = np.array(header.get("spacings", [0] * ndim))[::-1][axes]
        units = [*header.get("units", []), *[None] * ndim][:ndim][::-1]
        return source.voxel_size(steps.tolist(), [units[axis] for axis in axes])
    edges = np.array(header["space directions"], float)[::-1][axes]
    units = header.get("space units") or [None]
    if len(set(units)) > 1 and (common := in_one_unit([1] * len(units), units)):
        edges, units = edges * common.steps, [common.unit]
    require_right_angles(edges[np.isfinite(edges).all(axis=1)])
    units = (units * len(axes) if len(set(units)) == 1 else units)[: len(axes)]
    return source.voxel_size(np.linalg.norm(edges, axis=1).tolist(), units[::-1])
