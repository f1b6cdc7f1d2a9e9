"""The reader for VTK's grids: .vti, .vtr and legacy STRUCTURED_POINTS. VTK decodes them."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..extras import import_extra
from ..runtime.memory import require_memory
from .lines import line_of
from .paraview import axes_if_ours, unit_if_ours
from .stored import (
    Box,
    Hints,
    Source,
    Stored,
    UnreadableError,
    along_the_files_axes,
    require_right_angles,
)
from .text import opening, require_line_end

_ASCII = 1
_BLANKING = ("vtkGhostType", "vtkValidPointMask")  # arrays that mark values as none


class _Array(NamedTuple):
    on_cells: bool
    components: int
    vtk_type: int


def open_xml_vtk(source: Source, hints: Hints) -> Stored:
    is_even, xml = source.path.suffix.lower() == ".vti", _vtk("vtkIOXML")
    reader = xml.vtkXMLImageDataReader() if is_even else xml.vtkXMLRectilinearGridReader()
    _read_header(reader, source)
    keys, header = _vtk("vtkCommonDataModel").vtkDataObject, reader.GetOutputInformation(0)
    arrays = {}
    for on_cells, key in ((False, keys.POINT_DATA_VECTOR()), (True, keys.CELL_DATA_VECTOR())):
        listing = header.Get(key)
        for index in range(listing.GetNumberOfInformationObjects() if listing else 0):
            entry = listing.GetInformationObject(index).Get
            arrays[entry(keys.FIELD_NAME())] = _Array(
                on_cells, entry(keys.FIELD_NUMBER_OF_COMPONENTS()), entry(keys.FIELD_ARRAY_TYPE())
            )

    def load(name: str, extent: list[int]) -> Any:
        for selection in (reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection()):
            selection.DisableAllArrays()
            selection.EnableArray(name)
        with _errors_raised():
            reader.UpdateExtent(extent)
        return reader.GetOutput()

    if reader.GetNumberOfTimeSteps() > 1:
        source.warn("it holds several times, of which the first is read.")
    extent, steps, origin = _grid(reader)
    if is_even:
        require_right_angles(np.reshape(header.Get(keys.DIRECTION()) or np.eye(3), (3, 3)).T)
        return _stored(source, (extent, steps, origin), arrays, load)
    grid = load("", extent.ravel().tolist())  # the coordinates alone
    lines = grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()
    nodes = [_vtk("util.numpy_support").vtk_to_numpy(line).copy() for line in lines]
    return _stored(source, (extent, None, None), arrays, load, nodes)


def open_legacy_vtk(source: Source, hints: Hints) -> Stored:
    kind = re.search(rb"(?im)^\s*DATASET\s+(\w+)", opening(source.path))
    if kind and kind[1].upper() != b"STRUCTURED_POINTS":
        raise UnreadableError(
            f"it holds a {kind[1].decode()}, which is no even grid. In ParaView, apply "
            "Resample To Image, and save that as .vti."
        )
    reader = _vtk("vtkIOLegacy").vtkStructuredPointsReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    _read_header(reader, source)
    # The arrays' names are spread through the file, so it is read whole to learn them.
    needed = max(math.prod(np.ptp(_grid(reader)[0], axis=1).tolist()), source.path.stat().st_size)
    require_memory(needed, f"Reading {source.path}", "Save it as .vti, and use --crop.")
    with _errors_raised():
        reader.Update()
    if reader.GetFileType() == _ASCII:
        require_line_end(source.path)
    image = reader.GetOutput()
    arrays = {
        array.GetName(): _Array(on_cells, array.GetNumberOfComponents(), array.GetDataType())
        for on_cells, data in ((False, image.GetPointData()), (True, image.GetCellData()))
        for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
    }
    grid = np.reshape(image.GetExtent(), (3, 2)), image.GetSpacing(), image.GetOrigin()
    return _stored(source, grid, arrays, lambda name, extent: image)


def _stored(
    source: Source,
    grid: tuple[np.ndarray, Any, Any],
    arrays: dict[str, _Array],
    load: Callable[[str, list[int]], Any],
    nodes: list[np.ndarray] | None = None,
) -> Stored:
    """`load(name, extent)` gives a grid that covers at least that extent. A .vtr has `nodes`."""
    support = _vtk("util.numpy_support")
    choices = {
        name if array.components == 1 else f"{name}_{letter}": (name, component)
        for name, array in arrays.items()
        for component, letter in enumerate("xyz" if array.components <= 3 else range(9))
        if component < array.components
    }
    name, component = choices[source.choose(choices)]
    (extent, steps, origin), (on_cells, components, vtk_type) = grid, arrays[name]
    source.warn_of_unapplied([other for other in _BLANKING if other in arrays and other != name])
    dtype = np.dtype(support.get_numpy_array_type(vtk_type))

    def counts(extent: Any) -> list[int]:
        return np.maximum(np.ptp(np.reshape(extent, (3, 2)), axis=1) + 1 - on_cells, 1).tolist()

    # VTK's axis for each of the array's. A plane or a line is padded with axes of one point.
    start, points = opening(source.path), (np.ptp(extent, axis=1) + 1).tolist()
    axes = axes_if_ours(start, points) or [a for a in (2, 1, 0) if points[a] > 1] or [0]

    def read(box: Box) -> np.ndarray:
        wanted = extent.copy()
        for axis, part in zip(axes, box, strict=True):
            wanted[axis] = extent[axis, 0] + np.array([part.start, part.stop - 1 + on_cells])
        image = load(name, wanted.ravel().tolist())
        data = image.GetCellData() if on_cells else image.GetPointData()
        values = support.vtk_to_numpy(data.GetArray(name))
        values = values.reshape(*counts(image.GetExtent())[::-1], components).T[component]
        starts = wanted[:, 0] - image.GetExtent()[::2]
        values = values[tuple(map(slice, starts, starts + counts(wanted)))]
        values = values.transpose(*axes, *{0, 1, 2}.difference(axes))
        return values.reshape(values.shape[: len(axes)]).copy()

    shape, unit = tuple(counts(extent)[axis] for axis in axes), unit_if_ours(start)
    directions = tuple(along_the_files_axes(3)[2 - axis] for axis in axes)
    stored = Stored(shape, dtype, read, directions=directions, copies=components + 1)
    if nodes:
        return replace(stored, lines=tuple(line_of(nodes[axis], on_cells, unit) for axis in axes))
    return replace(
        stored,
        spacing=source.voxel_size([steps[axis] for axis in axes], [unit] * len(axes)),
        corner=tuple(origin[a] / (steps[a] or 1) + extent[a, 0] - (not on_cells) / 2 for a in axes),
    )


def _vtk(module: str) -> Any:
    return import_extra(f"vtkmodules.{module}", "vtk")


def _read_header(reader: Any, source: Source) -> None:
    reader.SetFileName(str(source.path.absolute()))
    with _errors_raised():
        reader.UpdateInformation()


def _grid(reader: Any) -> tuple[np.ndarray, Any, Any]:
    """The first and last index, the spacing and the origin, each for x, y and z."""
    header, keys = reader.GetOutputInformation(0), _vtk("vtkCommonDataModel").vtkDataObject
    extent = header.Get(
        _vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()
    )
    return np.reshape(extent, (3, 2)), header.Get(keys.SPACING()), header.Get(keys.ORIGIN())


@contextlib.contextmanager
def _errors_raised() -> Iterator[None]:
    """VTK prints damage and goes on with what is left; here it is fatal."""
    core = _vtk("vtkCommonCore")
    usual, log = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
    verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
    core.vtkOutputWindow.SetInstance(log)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(usual)
        core.vtkLogger.SetStderrVerbosity(verbosity)
    if lines := log.GetOutput().strip().splitlines()[:2]:
        cause = re.sub(r"^\w+ \(\w+\): ", "", lines[-1])
        raise UnreadableError(f"it is cut short or damaged ({cause}).")
