"""The writer for VTK's XML files: .vti for even grids, and .vtr for stretched ones."""

import base64
import html
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np

from .axes import Grid

# Numbers, booleans or labels shaped like the grid, or a vector as one such array for each axis.
Fields = Mapping[str, np.ndarray | Sequence[np.ndarray]]

_OPENING = (
    '<?xml version="1.0"?>\n{note}'
    '<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    '<{kind} WholeExtent="'
)
_REVERSED = "x is the array's last axis"
# All that comes before the first values. Other programs, such as pyevtk, begin as we do.
_OURS = re.compile(
    rb'<\?xml version="1.0"\?>\n(?:<!-- (?P<note>.*) -->\n)?<VTKFile type="\w+" version="1.0" '
    rb'byte_order="LittleEndian" header_type="UInt64">\n'
    rb'<\w+ WholeExtent="[^"]*"(?: Origin="(?P<origin>[^"]*)" Spacing="[^"]*")?>\n'
    rb"""<Piece Extent="[^"]*"(?: Unit=(?P<unit>"[^"]*"|'[^']*'))?>\n<\w+Data [^>]*>\n"""
    rb'<DataArray type="\w+" Name=[^>]* format="binary">[\w+/]'
)
_BLOCK_VALUES = 2**22


def write_vtk(path: Path, fields: Fields, grid: Grid) -> None:
    is_even, letters = path.suffix.lower() == ".vti", "".join(axis.letter for axis in grid)
    kind = "ImageData" if is_even else "RectilinearGrid"
    place = "CellData" if grid[0].on_cells else "PointData"

    def by_letter(entries: Sequence[Any], filler: Any) -> list[Any]:
        return [entries[letters.index(x)] if x in letters else filler for x in "xyz"]

    nodes = [axis.nodes for axis in grid]
    extent = " ".join(by_letter([f"0 {len(line) - 1}" for line in nodes], "0 0"))
    origin = " ".join(by_letter([str(float(line[0])) for line in nodes], "0"))
    spacing = " ".join(by_letter([str(float(axis.step)) for axis in grid], "1"))
    image = f' Origin="{origin}" Spacing="{spacing}"' if is_even else ""
    shown = {isinstance(field, np.ndarray): name for name, field in reversed([*fields.items()])}
    roles = "".join(
        f" {role}={quoteattr(shown[is_scalar])}"
        for role, is_scalar in (("Scalars", True), ("Vectors", False))
        if is_scalar in shown
    )
    said = _REVERSED if "zyx".endswith(letters) else f"the array's axes are {letters}"
    note = "" if "xyz".startswith(letters) else f"<!-- {said} -->\n"
    unit = f" Unit={quoteattr(grid[0].unit)}" if grid[0].unit else ""  # which VTK passes over
    with path.open("wb") as file:
        file.write(_OPENING.format(note=note, kind=kind).encode())
        file.write(f'{extent}"{image}>\n<Piece Extent="{extent}"{unit}>\n'.encode())
        file.write(f"<{place}{roles}>\n".encode())
        for name, field in fields.items():
            parts = [field]
            if not isinstance(field, np.ndarray):
                parts = by_letter(field, np.broadcast_to(field[0].dtype.type(0), field[0].shape))
            # VTK runs through x first, so x must be the last axis.
            _write_array(file, name, [np.transpose(p, np.argsort([*letters])[::-1]) for p in parts])
        file.write(f"</{place}>\n".encode())
        if not is_even:
            file.write(b"<Coordinates>\n")
            for name, line in zip("xyz", by_letter(nodes, np.zeros(1)), strict=True):
                _write_array(file, name, [line])
            file.write(b"</Coordinates>\n")
        file.write(f"</Piece>\n</{kind}>\n</VTKFile>\n".encode())


def axes_if_ours(opening: bytes, counts: Sequence[int]) -> list[int] | None:
    """Return VTK's axis for each of the array's, if we wrote the file. `counts` are of points."""
    if not (found := _OURS.match(opening)):
        return None
    ndim = len(np.trim_zeros(np.subtract(counts, 1), "b")) or 1
    if found["origin"]:
        ndim = 3 - found["origin"].split().count(b"0")  # a true origin is written as a float
    if (note := (found["note"] or b"").decode()) in ("", _REVERSED):
        return list(range(ndim))[:: -1 if note else 1]
    return ["xyz".index(letter) for letter in note.split()[-1]]


def unit_if_ours(opening: bytes) -> str | None:
    found = _OURS.match(opening)
    return html.unescape(found["unit"][1:-1].decode()) if found and found["unit"] else None


def _write_array(file: IO[bytes], name: str, parts: list[np.ndarray]) -> None:
    dtype = np.result_type(*parts)
    dtype = np.dtype({"b1": "u1", "f2": "<f4"}.get(dtype.str[1:], dtype.newbyteorder("<")))
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[dtype.kind] + str(8 * dtype.itemsize)
    width = ' NumberOfComponents="3"' * (len(parts) > 1)
    file.write(f'<DataArray type="{kind}" Name={quoteattr(name)}{width} format="binary">'.encode())
    # The count of bytes comes first, and then the components interleaved, a few planes at a time.
    data = (len(parts) * parts[0].size * dtype.itemsize).to_bytes(8, "little")
    planes = max(1, _BLOCK_VALUES // math.prod(parts[0].shape[1:]))
    for start in range(0, len(parts[0]), planes):
        data += np.stack(
            [part[start : start + planes] for part in parts], -1, dtype=dtype
        ).tobytes()
        whole = len(data) - len(data) % 3  # so that only the end is padded
        file.write(base64.b64encode(data[:whole]))
        data = data[whole:]
    file.write(base64.b64encode(data) + b"</DataArray>\n")
