"""The reader for MetaImage files, .mha and .mhd. SimpleITK decodes them."""

import math
import re
import zlib

import numpy as np

from ..extras import import_extra
from .local import data_file
from .spacing import in_one_unit
from .stored import Box, Hints, Source, Stored, UnreadableError, along_the_files_axes, shape_of_box
from .text import opening

_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32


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

    def read(box: Box) -> np.ndarray:
        # Left to itself, ITK ignores a wrong checksum, and bytes that are left over.
        if is_packed:
            zlib.decompress(memoryview(path.read_bytes())[start:], _ZLIB_OR_GZIP)
        if not is_plain:
            return itk.GetArrayFromImage(reader.Execute())[box]
        size = path.stat().st_size - start
        if size < nbytes or (size > nbytes and b"HeaderSize" not in header):
            raise UnreadableError(
                f"its values take {nbytes:,} bytes, but {size:,} are there. It is cut short, or "
                "its DimSize or ElementType is wrong."
            )
        reader.SetExtractIndex([part.start for part in box[::-1]])
        reader.SetExtractSize(shape_of_box(box)[::-1])
        return itk.GetArrayFromImage(reader.Execute())

    return Stored(
        shape,
        dtype,
        read,
        decoding_bytes=0 if is_plain else 2 * nbytes,
        spacing=in_one_unit(steps, [None] * len(steps)),
        directions=along_the_files_axes(len(shape)),
        corner=tuple(np.divide(reader.GetOrigin()[::-1], steps) - 0.5),
        copies=2,
    )
