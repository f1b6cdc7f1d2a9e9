"""The writer for VTK's XML files: .vti for even grids, and .vtr for stretched ones."""

import base64
import html
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO
from xml.sax.saxutils import quoteattr

import numpy as np

from .geometry import Fields, Geometry, components, shape_of

_OPENING = (
    '<?xml version="1.0"?>\n{note}'
    '<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    '<{kind} WholeExtent="'
)
_REVERSED = "<!-- x is the array's last axis -->\n"
_BLOCK_VALUES = 2**22


def write_vtk(path: Path, fields: Fields, geometry: Geometry) -> None:
    shape = shape_of(fields)
    is_even = path.suffix.lower() == ".vti"
    kind = "ImageData" if is_even else "RectilinearGrid"
    place = "CellData" if geometry.on_cells else "PointData"
    xyz = slice(None, None, 1 if geometry.axes == "xyz" else -1)

    def padded(entries: Sequence[object], filler: str) -> str:
        return " ".join([*map(str, entries[: len(shape)][xyz]), *[filler] * (3 - len(shape))])

    extent = padded([f"0 {n if geometry.on_cells else n - 1}" for n in shape], "0 0")
    origin = padded([float(start) for start in geometry.origin], "0")
    grid = f' Origin="{origin}" Spacing="{padded(geometry.spacing, "1")}"'
    shown = {isinstance(field, np.ndarray): name for name, field in reversed([*fields.items()])}
    roles = "".join(
        f" {role}={quoteattr(shown[is_scalar])}"
        for role, is_scalar in (("Scalars", True), ("Vectors", False))
        if is_scalar in shown
    )
    note = "" if geometry.axes == "xyz" else _REVERSED
    unit = f" Unit={quoteattr(geometry.unit)}" if geometry.unit else ""  # which VTK passes over
    with path.open("wb") as file:
        file.write(_OPENING.format(note=note, kind=kind).encode())
        file.write(f'{extent}"{grid * is_even}>\n<Piece Extent="{extent}"{unit}>\n'.encode())
        file.write(f"<{place}{roles}>\n".encode())
        for name, field in fields.items():
            # VTK runs through x first, so x must be the last axis.
            parts = [part.T if geometry.axes == "xyz" else part for part in components(field)[xyz]]
            if not isinstance(field, np.ndarray):
                parts += [np.broadcast_to(parts[0].dtype.type(0), parts[0].shape)] * 2
            _write_array(file, name, parts[:3])
        file.write(f"</{place}>\n".encode())
        if not is_even:
            file.write(b"<Coordinates>\n")
            lines = [*geometry.nodes(shape)[xyz], np.zeros(1), np.zeros(1)]
            for name, line in zip("xyz", lines, strict=False):
                _write_array(file, name, [line])
            file.write(b"</Coordinates>\n")
        file.write(f"</Piece>\n</{kind}>\n</VTKFile>\n".encode())


def axes_if_ours(opening: bytes, counts: Sequence[int]) -> list[int] | None:
    """VTK's axis for each of the array's, in a file of `write_vtk` with these counts of points."""
    for note, kind in itertools.product(("", _REVERSED), ("ImageData", "RectilinearGrid")):
        start = re.escape(_OPENING.format(note=note, kind=kind).encode())
        if found := re.match(start + rb'[^"]*"(?: Origin="([^"]*)")?', opening):
            ndim = len(np.trim_zeros(np.subtract(counts, 1), "b")) or 1
            if found[1]:
                ndim = 3 - found[1].split().count(b"0")  # a true origin is written as a float
            return list(range(ndim))[:: -1 if note else 1]
    return None


def unit_if_ours(opening: bytes) -> str | None:
    found = re.search(rb"""<Piece Extent="[^"]*" Unit=(["'])(.*?)\1>""", opening)
    return html.unescape(found[2].decode()) if found else None


def _write_array(file: IO[bytes], name: str, parts: list[np.ndarray]) -> None:
    dtype = np.result_type(*parts)
    dtype = np.dtype({"b1": "u1", "f2": "<f4"}.get(dtype.str[1:], dtype.newbyteorder("<")))
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[dtype.kind] + str(8 * dtype.itemsize)
    width = ' NumberOfComponents="3"' * (len(parts) > 1)
    file.write(f'<DataArray type="{kind}" Name={quoteattr(name)}{width} format="binary">'.encode())
    file.writelines(_base64(_blocks(parts, dtype)))
    file.write(b"</DataArray>\n")


def _blocks(parts: list[np.ndarray], dtype: np.dtype) -> Iterator[bytes]:
    """The count of bytes, and then the components interleaved, a few planes at a time."""
    yield (len(parts) * parts[0].size * dtype.itemsize).to_bytes(8, "little")
    planes = max(1, _BLOCK_VALUES // math.prod(parts[0].shape[1:]))
    for start in range(0, len(parts[0]), planes):
        yield np.stack([part[start : start + planes] for part in parts], -1, dtype=dtype).tobytes()


def _base64(blocks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        rest += block
        whole = len(rest) - len(rest) % 3  # so that only the end is padded
        yield base64.b64encode(rest[:whole])
        rest = rest[whole:]
    yield base64.b64encode(rest)
