"""Readers for the volumes of scanners and microscopes: NRRD, MetaImage and MRC.

pynrrd, SimpleITK and mrcfile read their headers. Each file's x is the array's last axis.
"""

import bz2
import io
import itertools
import math
import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import import_extra
from .axes import Axis, in_one_unit
from .binary import mapped
from .stored import SHEARED, Box, Source, Stored, UnreadableError, placed_axes
from .text import opening, require_line_end

# Path() has made one slash of two. A scheme of one letter is a drive.
URL = re.compile(r"(?i)([a-z][a-z0-9+-]+::)*[a-z][a-z0-9+-]+:[/\\]")

_DATA_FILE = re.compile(rb"(?im)^[ \t]*(?:ElementDataFile\s*[=:]|data ?file:=?)[ \t]*(.*?)\s*$")
_HEADERS = (".nrrd", ".nhdr", ".mha", ".mhd")
_GZIP, _BZIP2, _ZLIB_OR_GZIP = b"\x1f\x8b\x08", b"BZh", zlib.MAX_WBITS | 32
# These say how the values are stored, are read here, or are harmless.
_NRRD_FIELDS = re.compile(
    r"dimension|type|sizes|endian|encoding|(line|byte)skip|blocksize|number|content|kinds|labels"
    r"|spacings|units|space(dimension|units|origin|directions)?|thicknesses|center(ing)?s"
    r"|axism(in|ax)s|measurementframe|sampleunits|datafile|Segment.*"
)
_METAIMAGE_FIELDS = re.compile(
    r"NDims|DimSize|HeaderSize|CompressedDataSize|Offset|Position|CenterOfRotation|Rotation|Color"
    r"|Orientation|Transform(Matrix|Type)|(Parent|Sequence)ID|Comment|ITK_\w+"
    r"|Element(Spacing|Size|Min|Max|NumberOfChannels|Direction|NBits|DataFile)"
)
_IN_CF_WORDS = {
    "ElementToIntensityFunctionSlope": "scale_factor",
    "ElementToIntensityFunctionOffset": "add_offset",
}


def data_file(header: Path) -> Path:
    """Return the file with the values of a NRRD or MetaImage, which may be the header's own."""
    found = _DATA_FILE.search(opening(header)) if header.suffix.lower() in _HEADERS else None
    name = found[1].decode(errors="surrogateescape") if found else "LOCAL"
    if name.upper() == "LOCAL":
        return header
    if re.match(r"LIST\b|.*%\d*d", name):
        raise UnreadableError("its values are in a list of files. Save them as one file.")
    if URL.match(name) or name.startswith(("//", "\\\\")):
        raise UnreadableError(
            f"its values are at {name}, but only local files are read. "
            "Put that file beside the header, and name it there."
        )
    if not (path := header.parent / name).is_file():
        raise UnreadableError(f"its values are in {path}, which is missing. Put it there.")
    return path


def open_nrrd(source: Source) -> Stored:
    nrrd, path = import_extra("nrrd", "volumes"), data_file(source.path)
    with source.path.open("rb") as file:
        # Given bytes, pynrrd drops what is not ASCII, and so makes metres of micrometres.
        lines = itertools.takewhile(bytes.strip, file)
        header = nrrd.read_header([line.decode(errors="replace") for line in lines])
        start = file.tell() if path == source.path else 0
    fields = {key.replace(" ", ""): value for key, value in header.items()}
    fields.setdefault("centerings", fields.get("centers", "").split())  # its older name
    shape, encoding = tuple(header["sizes"].tolist()[::-1]), header["encoding"].lower()
    layout = {key: header[key] for key in ("type", "endian") if key in header}
    one_value = {"dimension": 1, "sizes": np.ones(1, int), "encoding": "raw", "endian": "little"}
    dtype = nrrd.read_data(one_value | layout, io.BytesIO(bytes(8))).dtype
    with path.open("rb") as file:
        file.seek(start)
        start += sum(map(len, itertools.islice(file, fields.get("lineskip", 0))))

    def read_text(box: Box) -> np.ndarray:
        require_line_end(path)
        return np.fromstring(path.read_bytes()[start:], dtype, sep=" ").reshape(shape)[box]

    if encoding in ("ascii", "text", "txt"):
        stored = Stored(shape, dtype, read_text, path.stat().st_size * (1 + dtype.itemsize))
    elif encoding == "hex" or ("endian" not in header and dtype.itemsize > 1):
        raise UnreadableError("its values are in hex, or have no endian. Save it raw or as gzip.")
    else:
        stored = _binary(path, start, fields.get("byteskip", 0), shape, dtype, encoding != "raw")
    notes = {key: header[key] for key in header if not _NRRD_FIELDS.fullmatch(key.replace(" ", ""))}
    return replace(stored, axes=_nrrd_axes(fields, source), notes=notes)


def _nrrd_axes(fields: dict[str, Any], source: Source) -> tuple[Axis, ...]:
    """Return the array's axes, which the header lists from the last to the first."""
    kinds = [kind.lower() for kind in fields.get("kinds", ["none"] * len(fields["sizes"]))]
    space = [a for a, kind in enumerate(kinds) if kind in ("domain", "space", "none", "???")]
    if "spacedirections" in fields:
        edges = np.array(fields["spacedirections"], float)
        space = [axis for axis in space if np.isfinite(edges[axis]).all()]
        units = fields.get("spaceunits") or [None]
        if (common := in_one_unit([1] * len(units), units)) is None:
            source.refuse_size("space units")
        scales, unit = common or (1, None)
        # ITK's x and y point left and back, and NRRD's may point the other way.
        frame = fields.get("space", "").lower()
        signs = [-1 if re.match(way, frame) else 1 for way in ("r", r"\w+-anterior|.as")]
        factors = np.multiply([*signs, 1, 1][: edges.shape[1]], scales)
        origin = np.nan_to_num(fields.get("spaceorigin", 0.0)) * factors
        found = placed_axes(edges[space] * factors, origin, unit, source)
    else:
        found = tuple(_plain_axis(fields, axis, "xyz"[n : n + 1]) for n, axis in enumerate(space))
    placed = dict(zip(space, found, strict=True))
    axes = [placed.get(axis, Axis(name=kind, in_space=False)) for axis, kind in enumerate(kinds)]
    return tuple(reversed(axes))


def _plain_axis(fields: dict[str, Any], axis: int, letter: str) -> Axis:
    """Return an axis of a NRRD that has no directions, from its spacing or else its two ends."""

    def said(key: str, otherwise: Any = np.nan) -> Any:
        return fields[key][axis] if len(fields.get(key, ())) > axis else otherwise

    low, step, is_cell = said("axismins"), said("spacings"), said("centerings", "") != "node"
    if np.isnan(step):
        step = (said("axismaxs") - low) / max(said("sizes") - 1 + is_cell, 1)
    start = None if np.isnan(low + step) else float(low + is_cell * step / 2)
    return Axis(float(np.nan_to_num(step)), said("units", None), start, letter)


def open_metaimage(source: Source) -> Stored:
    itk, path = import_extra("SimpleITK", "itk"), data_file(source.path)
    reader = itk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(source.path.absolute()))
    reader.ReadImageInformation()
    if (channels := reader.GetNumberOfComponents()) > 1:
        raise UnreadableError(f"it has {channels} channels. Save one value per voxel.")
    found = re.match(rb"(?s).*?ElementDataFile[^\n]*\n?", opening(source.path))
    header = found[0] if found else b""
    text = header.decode(errors="replace")
    fields = dict(re.findall(r"(?m)^\s*(\w+)\s*[=:][ \t]*(.*?)\s*$", text))

    shape, start = reader.GetSize()[::-1], len(header) if path == source.path else 0
    dtype = itk.GetArrayFromImage(itk.Image([1, 1], reader.GetPixelID())).dtype
    nbytes, skip = math.prod(shape) * dtype.itemsize, int(fields.get("HeaderSize", 0))
    if re.search(r"BinaryData\s*=\s*[Ff0]", text):
        to_array = itk.GetArrayFromImage
        stored = Stored(shape, dtype, lambda box: to_array(reader.Execute())[box], 2 * nbytes)
    else:
        # Left to itself, ITK ignores a wrong checksum, and bytes that are left over.
        is_zipped = opening(path).startswith(_GZIP, start) and path.stat().st_size - start != nbytes
        is_packed = is_zipped or bool(re.search(r"CompressedData\s*=\s*[Tt1]", text))
        dtype = dtype.newbyteorder(">" if re.search(r"ByteOrderMSB\s*=\s*[Tt1]", text) else "<")
        stored = _binary(path, skip if skip > 0 else start, min(skip, 0), shape, dtype, is_packed)

    edges = np.reshape(reader.GetDirection(), (len(shape), -1)) * reader.GetSpacing()
    unit = fields.get("DistanceUnits", "").strip("?") or None
    axes = placed_axes(edges.T[::-1], reader.GetOrigin(), unit, source)
    others = itertools.filterfalse(_METAIMAGE_FIELDS.fullmatch, fields)
    notes = {_IN_CF_WORDS.get(key, key): fields[key] for key in others}
    return replace(stored, axes=axes, notes=notes)


def open_mrc(source: Source) -> Stored:
    with import_extra("mrcfile", "volumes").mmap(source.path) as file:
        header, shape, dtype = file.header.copy(), file.data.shape, file.data.dtype
        steps, start = np.nan_to_num(file.voxel_size.item()), file.data.offset
    if any(angle not in (0, 90) for angle in np.round(header.cellb.item(), 1)):
        source.refuse("shear", why=SHEARED)
    axes = [Axis(name="volume", in_space=False)]
    for way, letter in zip("src", "zyx", strict=True):  # sections, rows and columns
        index, first = header[f"map{way}"] - 1, header[f"n{letter}start"]
        step = float(f"{steps[index]:.6g}")  # the quotient of two float32s
        origin = float(header.origin.item()[index] or first * step) if step else None
        axes.append(Axis(step, "angstrom", origin, "xyz"[index]))
    # Bytes are signed by the standard, but not as IMOD writes them.
    notes = {"_Unsigned": "true"} if dtype == np.int8 and header.dmax > 127 else {}
    stored = mapped(source.path, start, shape, dtype)
    return replace(stored, axes=tuple(axes[-len(shape) :]), notes=notes)


def _binary(
    path: Path, start: int, skip: int, shape: tuple[int, ...], dtype: np.dtype, is_packed: bool
) -> Stored:
    """Return values that begin `skip` bytes into the data at `start`; -1 puts them at its end."""
    nbytes, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if not is_packed:
        offset = start + skip if skip >= 0 else max(start, size - nbytes)
        return mapped(path, offset, shape, dtype, may_end_in_newline=True)

    def read(box: Box) -> np.ndarray:
        packed = memoryview(path.read_bytes())[start:]
        most, is_bzip2 = nbytes + (skip if skip >= 0 else 2**20), packed[:3] == _BZIP2
        stream: Any = bz2.BZ2Decompressor() if is_bzip2 else zlib.decompressobj(_ZLIB_OR_GZIP)
        data = stream.decompress(packed, most + 1)
        if not (stream.eof and nbytes + max(skip, 0) <= len(data) <= most):
            raise UnreadableError(
                f"its values do not unpack to the {nbytes:,} bytes that its header gives, so it is "
                "damaged or cut short. Save it again."
            )
        return np.frombuffer(data, dtype, offset=len(data) - nbytes).reshape(shape)[box]

    return Stored(shape, dtype, read, size + 2 * nbytes)  # unpacking holds the values twice
