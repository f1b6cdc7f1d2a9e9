"""The reader for MetaImage files, .mha and .mhd. SimpleITK decodes them."""

import gzip
import math
import re
import zlib

import numpy as np

from ..extras import import_extra
from ..runtime.memory import require_memory
from .attributes import with_attributes
from .local import data_file
from .stored import (
    Box,
    Hints,
    Source,
    Stored,
    UnreadableError,
    along_the_files_axes,
    require_right_angles,
    shape_of_box,
)
from .text import is_line_end, opening

_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_GZIP = b"\x1f\x8b\x08"
# These say how the values are stored, are read here, or are harmless.
_KNOWN = re.compile(
    r"NDims|DimSize|HeaderSize|CompressedDataSize|Offset|Position|CenterOfRotation|Rotation|Color"
    r"|Orientation|Transform(Matrix|Type)|(Parent|Sequence)ID|Comment|ITK_\w+"
    r"|Element(Spacing|Size|Min|Max|NumberOfChannels|Direction|NBits|DataFile)"
)
_IN_CF_WORDS = {
    "ElementToIntensityFunctionSlope": "scale_factor",
    "ElementToIntensityFunctionOffset": "add_offset",
}


def open_metaimage(source: Source, hints: Hints) -> Stored:
    itk = import_extra("SimpleITK", "itk")
    path = data_file(source.path)
    reader = itk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(source.path.absolute()))
    reader.ReadImageInformation()
    if (channels := reader.GetNumberOfComponents()) > 1:
        raise UnreadableError(f"it has {channels} channels. Save one value per voxel.")
    shape, steps = reader.GetSize()[::-1], reader.GetSpacing()[::-1]
    dtype = itk.GetArrayFromImage(itk.Image([1, 1], reader.GetPixelID())).dtype
    nbytes = math.prod(shape) * dtype.itemsize
    found = re.match(rb"(?s).*?ElementDataFile[^\n]*\n?", opening(source.path))
    header = found[0] if found else b""
    start = len(header) if path == source.path else 0
    is_packed = bool(re.search(rb"CompressedData\s*=\s*[Tt1]", header))
    is_plain = not is_packed and not re.search(rb"BinaryData\s*=\s*[Ff0]", header)

    fields = dict(
        re.findall(r"(?m)^\s*(\w+)\s*[=:][ \t]*(.*?)\s*$", header.decode(errors="replace"))
    )

    def unzipped() -> np.ndarray:
        require_memory(2 * nbytes, f"Reading {source.path}", "Unzip its data file, and use --crop.")
        order = ">" if re.search(rb"ByteOrderMSB\s*=\s*[Tt1]", header) else "<"
        data = gzip.decompress(memoryview(path.read_bytes())[start:])
        return np.frombuffer(data, dtype.newbyteorder(order)).reshape(shape).astype(dtype)

    def read(box: Box) -> np.ndarray:
        # Left to itself, ITK ignores a wrong checksum, and bytes that are left over.
        if is_packed:
            zlib.decompress(memoryview(path.read_bytes())[start:], _ZLIB_OR_GZIP)
        if not is_plain:
            return itk.GetArrayFromImage(reader.Execute())[box]
        size = path.stat().st_size - start
        is_whole = size == nbytes or is_line_end(path, size - nbytes)
        if not is_whole and opening(path).startswith(_GZIP, start):
            return unzipped()[box]
        if size < nbytes or not (is_whole or b"HeaderSize" in header):
            raise UnreadableError(
                f"its values take {nbytes:,} bytes, but {size:,} are there. It is cut short, or "
                "its DimSize or ElementType is wrong."
            )
        reader.SetExtractIndex([part.start for part in box[::-1]])
        reader.SetExtractSize(shape_of_box(box)[::-1])
        return itk.GetArrayFromImage(reader.Execute())

    require_right_angles(np.reshape(reader.GetDirection(), (len(shape), -1)).T)
    unit = fields.get("DistanceUnits", "").strip("?") or None
    stored = Stored(
        shape,
        dtype,
        read,
        decoding_bytes=0 if is_plain else 2 * nbytes,
        spacing=source.voxel_size(steps, [unit] * len(steps)),
        directions=along_the_files_axes(len(shape)),
        corner=tuple(np.divide(reader.GetOrigin()[::-1], steps) - 0.5),
        copies=2,
    )
    notes = {_IN_CF_WORDS.get(k, k): text for k, text in fields.items() if not _KNOWN.fullmatch(k)}
    return with_attributes(stored, notes, source)
