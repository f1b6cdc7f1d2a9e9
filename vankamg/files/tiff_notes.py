"""What a TIFF file says of its values and voxels, in its tags and in ImageJ's, OME's or GDAL's."""

import math
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .attributes import with_attributes
from .stored import Box, Source, Stored, require_right_angles

OUR_VOXEL_SIZE = "vankamg_voxel_size"

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GDAL_NOTES, _NO_DATA = (
    33550,
    33922,
    34264,
    42112,
    42113,
)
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
_GEOGRAPHIC = 2
_PRINT_UNITS = {"inch", "inches", "in", "pixel", "pixels"}
_SIGNED = {"cf": 0, "c0": -32768, "c1": 1}  # how ImageJ keeps signed 16-bit values


@dataclass
class Notes:
    attributes: dict[str, Any] = field(default_factory=dict)
    unapplied: list[str] = field(default_factory=list)
    steps: tuple[float, ...] = (0, 0, 0)  # depth, height and width; 0 where none is recorded
    units: tuple[str | None, ...] = (None,) * 3
    usual_depth: float = 0  # what the file's program takes where it records none
    is_signed: bool = False


def read_notes(tiff: Any, page: Any) -> Notes:
    notes = Notes()
    if tiff.is_ome:
        tags = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[0].attrib
        notes.steps = tuple(float(tags.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX")
        notes.units = tuple(tags.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX")
    elif tiff.is_imagej:
        _add_imagejs(notes, tiff.imagej_metadata, page.resolution)
    elif tiff.is_shaped:
        notes.attributes = dict((tiff.shaped_metadata or [{}])[0])
        if ours := notes.attributes.pop(OUR_VOXEL_SIZE, None):
            notes.steps, notes.units = (0, *ours["steps"])[-3:], (ours["unit"],) * 3
    _add_a_maps(notes, page)
    for tag in page.tags:
        if tag.code in _CURVES or (tag.code >= _FIRST_PRIVATE_TAG and tag.code not in _KNOWN_TAGS):
            notes.unapplied.append(f"the tag {tag.name}")
    if page.photometric not in _GREY_OR_RGB:
        notes.unapplied.append(f"the colour model {getattr(page.photometric, 'name', '')}")
    # Resolution tags alone are a size in print, but their ratio may be the pixel's.
    across, down = page.resolution
    if not any(notes.steps) and not math.isclose(across, down, rel_tol=1e-3):
        notes.unapplied.append(f"an uneven resolution of {across:g} by {down:g}")
    return notes


def with_notes(stored: Stored, notes: Notes, letters: str, source: Source) -> Stored:
    """`letters` are tifffile's names for the axes."""
    path, raw = source.path, stored
    others = {axis: "time" for axis, code in enumerate(letters) if code == "T"}
    beside = [path.with_suffix(".tfw"), path.with_name(f"{path.name}.aux.xml")]
    unapplied = notes.unapplied + [f"{each.name} beside it" for each in beside if each.is_file()]
    if others and len(letters) <= 3:  # ImageJ's users often leave slices labelled as frames
        unapplied, others = [*unapplied, "a time axis"], {}
    is_signed = notes.is_signed and stored.dtype == np.uint16

    def read(box: Box) -> np.ndarray:
        source.warn_of_unapplied(unapplied)
        if not is_signed:
            return raw.read(box)
        source.warn("its values are signed, as ImageJ shows them: 32768 less than those stored.")
        values = raw.read(box)
        values ^= 0x8000
        return values.view(np.int16)

    # One slice of a series gives the depth too.
    ndim = 3 if source.series else len(letters) - len(others)
    steps, units = [*[0.0] * ndim, *notes.steps][-ndim:], [*[None] * ndim, *notes.units][-ndim:]
    if has_usual_depth := ndim == 3 and not steps[0] and bool(notes.usual_depth):
        steps[0], units[0] = notes.usual_depth, units[-1]
    spacing = source.voxel_size(steps, units)
    if spacing and has_usual_depth:
        source.warn_of_no_size(spacing, 0)
    dtype = np.dtype(np.int16) if is_signed else stored.dtype
    stored = replace(stored, dtype=dtype, read=read, spacing=spacing, not_in_space=others)
    return with_attributes(stored, {} if is_signed else notes.attributes, source)


def _add_imagejs(notes: Notes, said: dict[str, Any], resolution: tuple[float, float]) -> None:
    is_print = said.get("unit") in _PRINT_UNITS
    if "spacing" in said or ("unit" in said and not is_print):
        width, height = (1 / pixels if pixels else 0 for pixels in resolution)
        notes.steps = (float(said.get("spacing", 0)), height, width)
        units = tuple(said.get(key, said.get("unit")) for key in ("zunit", "yunit", "unit"))
        notes.units = (None,) * 3 if is_print and len(set(units)) == 1 else units
        notes.usual_depth = float("slices" in said)  # ImageJ leaves out a depth of 1
    if said.get("cf") == 0:  # a straight line
        notes.attributes = {"add_offset": said.get("c0", 0), "scale_factor": said.get("c1", 1)}
        notes.is_signed = all(said.get(key) == value for key, value in _SIGNED.items())
    elif "cf" in said:
        notes.unapplied.append(f"ImageJ's calibration function {said['cf']}")


def _add_a_maps(notes: Notes, page: Any) -> None:
    value = page.tags.valueof
    if (mark := value(_NO_DATA)) is not None:
        notes.attributes["nodata"] = mark
    for item in ElementTree.fromstring(value(_GDAL_NOTES) or "<none/>"):
        if name := {"scale": "scale_factor", "offset": "add_offset"}.get(item.get("role", "")):
            notes.attributes[name] = item.text
        elif item.get("name") not in ("scale_factor", "add_offset"):
            notes.attributes[item.get("name", "")] = item.text
    if scale := value(_PIXEL_SCALE):
        width, height = scale[:2]
    elif (matrix := value(_TRANSFORMATION)) is not None:
        require_right_angles(edges := np.reshape(matrix, (4, 4))[:2, :2].T)
        width, height = np.linalg.norm(edges, axis=1)
    else:
        notes.unapplied += ["tie points"] * (len(value(_TIE_POINTS, ())) > 6)
        return
    keys = page.geotiff_tags or {}
    unit = _MAP_UNITS.get(keys.get("ProjLinearUnitsGeoKey", 0))
    notes.steps = (0, height, width)
    notes.units = ("degrees" if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC else unit,) * 3
