"""What a TIFF file says of its values and voxels, in its tags and in ImageJ's, OME's or GDAL's."""

import math
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .attributes import numbers_in
from .axes import GLOBE, Axis
from .pictures import notes_beside
from .stored import Box, Source, Stored, placed_axes

OUR_VOXEL_SIZE = "vankamg_voxel_size"

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION = 33550, 33922, 34264
_GDAL_NOTES, _NO_DATA = 42112, 42113
# The standard's own tags say how pixels are stored and shown, but for its curves of response.
_FIRST_PRIVATE_TAG, _CURVES = 32768, {291, 301}
_KNOWN_TAGS = {
    *(_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GDAL_NOTES, _NO_DATA),
    *(34735, 34736, 34737, 50674),  # GeoTIFF's keys, and GDAL's compression
    *(32995, 32996, 32997, 32998),  # SGI's layout
    *(33432, 33723, 34377, 34665, 34675, 34853, 37724, 50838, 50839),  # rights, colours, remarks
}
_GREY_OR_RGB = {0, 1, 2, 3, 6}
_MAP_UNITS = {9001: "m", 9002: "ft", 9003: "ft", 9036: "km"}
_GEOGRAPHIC, _PIXEL_IS_POINT, _CM = 2, 2, 3
_PRINT_UNITS = {"inch", "inches", "in", "pixel", "pixels"}
_SIGNED = {"cf": 0, "c0": -32768, "c1": 1}  # how ImageJ keeps signed 16-bit values
_NOT_IN_SPACE = {"T": "time", "E": "wavelength", "H": "lifetime", "A": "angle", "P": "phase"}


def with_notes(stored: Stored, codes: str, tiff: Any, page: Any, source: Source) -> Stored:
    """Return the array with its axes and notes. `codes` are tifffile's letters for the axes."""
    notes = dict((tiff.shaped_metadata or [{}])[0] if tiff.is_shaped else {})
    ours, said = notes.pop(OUR_VOXEL_SIZE, None), tiff.imagej_metadata or {}
    codes = "Z" + codes if source.is_slice else codes
    # The depth, the height and the width.
    sizes = [Axis(letter=x * (tiff.is_ome or tiff.is_imagej or "axes" in notes)) for x in "zyx"]
    if ours:
        codes = "ZYX"[-len(codes) :]  # tifffile's own differ where the last axis has length 1
        steps, letters = [0, *ours["steps"]][-3:], ["", "", "", *ours.get("axes", "")][-3:]
        sizes = [Axis(h, ours["unit"], letter=x) for h, x in zip(steps, letters, strict=True)]
    elif tiff.is_ome:
        images = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")
        said = images[int(source.name or 0)].attrib
        sizes = [
            Axis(float(said.get(size, 0)), said.get(f"{size}Unit", "um"), letter=size[-1].lower())
            for size in ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX")
        ]
    elif tiff.is_imagej:
        sizes = _imagejs_sizes(sizes, said, page, source)
    elif len(numbers_in(notes.get("spacing"))) == 1 and len(codes) > 2:  # as ImageJ means it
        in_cm = {"zunit": notes.get("unit"), "unit": "cm"} if page.resolutionunit == _CM else {}
        sizes = _imagejs_sizes(sizes, notes | in_cm, page, source)
    on_a_map = _map_axes(page, source)
    sizes[1:] = on_a_map or sizes[1:]
    others = _NOT_IN_SPACE | ({"S": "band"} if on_a_map else {})
    axes = [sizes["YX".find(code) + 1] for code in codes]
    axes = [
        replace(axis, name=others[code], in_space=False) if code in others else axis
        for axis, code in zip(axes, codes, strict=True)
    ]

    # Resolution tags alone are a size in print, but their ratio may be the pixel's.
    across, down = page.resolution
    if not sizes[2].step and not math.isclose(across, down, rel_tol=1e-3):
        source.refuse_size("resolution", why=f"Its resolution is uneven: {across:g} by {down:g}.")
    for tag in page.tags:
        if tag.code in _CURVES or (tag.code >= _FIRST_PRIVATE_TAG and tag.code not in _KNOWN_TAGS):
            source.refuse(f"tag-{tag.name}")
    if page.photometric not in _GREY_OR_RGB:
        source.refuse(getattr(page.photometric, "name", "photometric"))
    notes |= _gdals_notes(page) | notes_beside(source, is_placed=bool(on_a_map))
    return _calibrated(replace(stored, axes=tuple(axes), notes=notes), said, source)


def _imagejs_sizes(
    sizes: list[Axis], said: dict[str, Any], page: Any, source: Source
) -> list[Axis]:
    is_print = said.get("unit") in _PRINT_UNITS
    if "spacing" not in said and ("unit" not in said or is_print):
        return sizes
    width, height = (1 / pixels if pixels else 0 for pixels in page.resolution)
    # ImageJ leaves out a depth of 1, whether or not anyone has set it.
    depth = numbers_in(said.get("spacing", float("slices" in said)))[0]
    if "spacing" not in said and depth and (width, height) != (1, 1):
        why = "It records no distance between its slices, which ImageJ takes to be 1."
        source.refuse_size("missing-spacing", why=why)
    units = [said.get(key, said.get("unit")) for key in ("zunit", "yunit", "unit")]
    units = [None] * 3 if is_print and len(set(units)) == 1 else units
    entries = zip(sizes, (depth, height, width), units, strict=True)
    return [replace(axis, step=step, unit=unit) for axis, step, unit in entries]


def _calibrated(stored: Stored, said: dict[str, Any], source: Source) -> Stored:
    """Return the array under ImageJ's calibration, which is applied if it is a straight line."""
    if "cf" not in said or not source.heeds("calibration"):
        return stored
    if said["cf"] != 0:
        source.refuse("calibration", why=f"Its calibration is ImageJ's curve number {said['cf']}.")
        return stored
    if stored.dtype != np.uint16 or any(said.get(key) != _SIGNED[key] for key in _SIGNED):
        line = {"add_offset": said.get("c0", 0), "scale_factor": said.get("c1", 1)}
        return replace(stored, notes={**stored.notes, **line})

    def read(box: Box) -> np.ndarray:
        values = stored.read(box)
        values ^= 0x8000
        return values.view(np.int16)

    return replace(stored, dtype=np.dtype(np.int16), read=read)


def _gdals_notes(page: Any) -> dict[str, Any]:
    notes = {} if (mark := page.tags.valueof(_NO_DATA)) is None else {"nodata": mark}
    for item in ElementTree.fromstring(page.tags.valueof(_GDAL_NOTES) or "<none/>"):
        if name := {"scale": "scale_factor", "offset": "add_offset"}.get(item.get("role", "")):
            notes[name] = item.text
        elif item.get("name") not in ("scale_factor", "add_offset"):
            notes[item.get("name", "")] = item.text
    return notes


def _map_axes(page: Any, source: Source) -> list[Axis]:
    """Return the axes of a GeoTIFF's rows and columns, or none if it is no map."""
    value = page.tags.valueof
    ties = np.ravel(value(_TIE_POINTS, [0] * 6))  # a pixel's column, row and 0, and its x, y and z
    if scale := value(_PIXEL_SCALE):
        edges = np.array([[0, -scale[1]], [scale[0], 0]])
        corner = ties[3:5] - ties[1::-1] @ edges
    elif (matrix := value(_TRANSFORMATION)) is not None:
        matrix = np.reshape(matrix, (4, 4))
        edges, corner = matrix[:2, 1::-1].T, matrix[:2, 3]
    else:
        source.refuse_size(*["tie-points"] * (len(ties) > 6))
        return []
    keys = page.geotiff_tags or {}
    on_cells = keys.get("GTRasterTypeGeoKey") != _PIXEL_IS_POINT
    is_globe = keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC
    unit = "degrees" if is_globe else _MAP_UNITS.get(keys.get("ProjLinearUnitsGeoKey", 0))
    axes = list(placed_axes(edges, corner + on_cells * edges.sum(axis=0) / 2, unit, source))
    if is_globe and not edges[0, 0]:
        return [replace(a, name=n, on_cells=on_cells) for a, n in zip(axes, GLOBE, strict=True)]
    return axes
