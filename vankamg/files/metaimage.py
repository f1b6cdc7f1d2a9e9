"""The reader for MetaImage files, .mha and .mhd. SimpleITK decodes them."""

import math
import re

import numpy as np

from ..extras import import_extra
from .local import data_file
from .spacing import in_one_unit
from .stored import Box, Hints, Source, Stored, UnreadableError, along_the_files_axes, shape_of_box
from .text import opening


def open_metaimage(source: Source, hints: Hints) -> Stored:
    itk = import_extra("SimpleITK", "itk")
    size = data_file(source.path).stat().st_size
    reader = itk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(source.path.absolute()))
    reader.ReadImageInformation()
    if (channels := reader.GetNumberOfComponents()) > 1:
        raise UnreadableError(f"it has {channels} channels. Save one value per voxel.")
    shape, steps = reader.GetSize()[::-1], reader.GetSpacing()[::-1]
    dtype = itk.GetArrayFromImage(itk.Image([1, 1], reader.GetPixelID())).dtype
    nbytes = math.prod(shape) * dtype.itemsize
    header = opening(source.path).partition(b"ElementDataFile")[0]
    is_packed = bool(re.search(rb"CompressedData\s*=\s*[Tt1]|BinaryData\s*=\s*[Ff0]", header))

    def read(box: Box) -> np.ndarray:
        is_bare = data_file(source.path) != source.path and b"HeaderSize" not in header
        if not is_packed and (size < nbytes or (is_bare and size > nbytes)):
            raise UnreadableError(
                f"its values take {nbytes:,} bytes, but {size:,} are there. It is cut short, or "
                "its DimSize or ElementType is wrong."
            )
        if not is_packed:
            reader.SetExtractIndex([part.start for part in box[::-1]])
            reader.SetExtractSize(shape_of_box(box)[::-1])
        values = itk.GetArrayFromImage(reader.Execute())
        return values[box] if is_packed else values

    return Stored(
        shape,
        dtype,
        read,
        decoding_bytes=2 * nbytes * is_packed,
        spacing=in_one_unit(steps, [None] * len(steps)),
        directions=along_the_files_axes(len(shape)),
        corner=tuple(np.divide(reader.GetOrigin()[::-1], steps) - 0.5),
        copies=2,
    )
