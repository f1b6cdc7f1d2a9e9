"""The reader for VTK's grids: .vti, .vtr and legacy STRUCTURED_POINTS. VTK decodes them."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from ..extras import import_extra
from .axes import Axis, listed
from .paraview import axes_if_ours, unit_if_ours
from .stored import Box, Source, Stored, UnreadableError, placed_axes
from .text import opening, require_line_end

_ASCII = 1
_GHOSTS, _VALID = "vtkGhostType", "vtkValidPointMask"  # arrays that mark values as no data
_HIDDEN_POINT, _HIDDEN_CELL = 2, 32  # among the bits of the first
_DEEPEST = 100


class _Array(NamedTuple):
    on_cells: bool
    components: int
    vtk_type: int


def open_xml_vtk(source: Source) -> Stored:
    is_even, xml = source.path.suffix.lower() == ".vti", _vtk("vtkIOXML")
    reader = xml.vtkXMLImageDataReader() if is_even else xml.vtkXMLRectilinearGridReader()
    _require_shallow(source)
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
        source.refuse("TimeValues", why="It holds several times, of which only the first is read.")
    extent, steps, origin = _grid(reader)
    if is_even:
        edges = np.reshape(header.Get(keys.DIRECTION()) or np.eye(3), (3, 3)) * steps
        return _stored(source, extent, arrays, load, _even_axes(extent, edges.T, origin, source))
    source.require_room_to_list(int(np.ptp(extent, axis=1).sum()))
    grid = load("", extent.ravel().tolist())  # the coordinates alone
    lines = grid.GetXCoordinates(), grid.GetYCoordinates(), grid.GetZCoordinates()
    nodes = [_vtk("util.numpy_support").vtk_to_numpy(line).copy() for line in lines]

    def axes(on_cells: bool) -> list[Axis]:
        found = [listed(line, on_cells) or Axis() for line in nodes]
        return [replace(axis, letter=letter) for axis, letter in zip(found, "xyz", strict=True)]

    return _stored(source, extent, arrays, load, axes)


def _require_shallow(source: Source) -> None:
    """Raise if a file's elements are nested so deep that VTK would overflow its stack."""
    parser, names = expat.ParserCreate(), []

    def enter(name: str, _: object) -> None:
        names.append(name)
        if len(names) > _DEEPEST:
            raise UnreadableError(f"it is damaged: its XML is nested over {_DEEPEST} deep.")

    parser.StartElementHandler, parser.EndElementHandler = enter, lambda _: names.pop()
    # Raw appended data is not XML, and ends the parse. Other faults are left for VTK to name.
    with source.path.open("rb") as file, contextlib.suppress(expat.ExpatError):
        parser.ParseFile(file)


def open_legacy_vtk(source: Source) -> Stored:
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
    source.require_memory(needed, "Save it as .vti, and use --crop.")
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
    extent = np.reshape(image.GetExtent(), (3, 2))
    axes = _even_axes(extent, np.diag(image.GetSpacing()), image.GetOrigin(), source)
    return _stored(source, extent, arrays, lambda name, extent: image, axes)


def _even_axes(
    extent: np.ndarray, edges: np.ndarray, origin: Any, source: Source
) -> Callable[[bool], Sequence[Axis]]:
    """Return the function that gives an image's x, y and z, for values on cells or on points."""
    return lambda on_cells: placed_axes(
        edges, origin + (extent[:, 0] + on_cells / 2) @ edges, None, source
    )


def _stored(
    source: Source,
    extent: np.ndarray,
    arrays: dict[str, _Array],
    load: Callable[[str, list[int]], Any],
    placed: Callable[[bool], Sequence[Axis]],
) -> Stored:
    """Return the chosen array. `load(name, extent)` gives a grid that covers that extent."""
    support = _vtk("util.numpy_support")
    choices = {
        name if array.components == 1 else f"{name}_{letter}": (name, component)
        for name, array in arrays.items()
        for component, letter in enumerate("xyz" if array.components <= 3 else range(9))
        if component < array.components and (source.name or name not in (_GHOSTS, _VALID))
    }
    name, component = choices[source.choose(choices)]
    on_cells, components, vtk_type = arrays[name]

    def counts(extent: Any) -> list[int]:
        return np.maximum(np.ptp(np.reshape(extent, (3, 2)), axis=1) + 1 - on_cells, 1).tolist()

    # VTK's axis for each of the array's. A plane or a line is padded with axes of one point.
    start, points = opening(source.path), (np.ptp(extent, axis=1) + 1).tolist()
    order = axes_if_ours(start, points) or [a for a in (2, 1, 0) if points[a] > 1] or [0]

    def read(box: Box, name: str = name, component: int = component) -> np.ndarray:
        wanted = extent.copy()
        for axis, part in zip(order, box, strict=True):
            wanted[axis] = extent[axis, 0] + np.array([part.start, part.stop - 1 + on_cells])
        image = load(name, wanted.ravel().tolist())
        data = image.GetCellData() if on_cells else image.GetPointData()
        values = support.vtk_to_numpy(data.GetArray(name))
        values = values.reshape(*counts(image.GetExtent())[::-1], -1).T[component]
        starts = wanted[:, 0] - image.GetExtent()[::2]
        values = values[tuple(map(slice, starts, starts + counts(wanted)))]
        values = values.transpose(*order, *{0, 1, 2}.difference(order))
        return values.reshape(values.shape[: len(order)]).copy()

    shape = tuple(counts(extent)[axis] for axis in order)
    axes = tuple(replace(placed(on_cells)[axis], unit=unit_if_ours(start)) for axis in order)
    dtype = np.dtype(support.get_numpy_array_type(vtk_type))
    stored = Stored(shape, dtype, read, copies=components + 1, axes=axes)
    marks = [
        mark for mark in (_GHOSTS, _VALID) if mark in arrays.keys() - {name} and source.heeds(mark)
    ]
    source.refuse(*(mark for mark in marks if arrays[mark].on_cells != on_cells))
    if _VALID in marks:
        stored = stored.with_gaps(lambda box, _: read(box, _VALID, 0) == 0)
    if _GHOSTS in marks:
        hidden = _HIDDEN_CELL if on_cells else _HIDDEN_POINT
        stored = stored.with_gaps(lambda box, _: read(box, _GHOSTS, 0) & hidden != 0)
    return stored


def _vtk(module: str) -> Any:
    return import_extra(f"vtkmodules.{module}", "vtk")


def _read_header(reader: Any, source: Source) -> None:
    reader.SetFileName(str(source.path.absolute()))
    with _errors_raised():
        reader.UpdateInformation()


def _grid(reader: Any) -> tuple[np.ndarray, Any, Any]:
    """Return the first and last index, the spacing and the origin, each for x, y and z."""
    header, keys = reader.GetOutputInformation(0), _vtk("vtkCommonDataModel").vtkDataObject
    extent = header.Get(
        _vtk("vtkCommonExecutionModel").vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()
    )
    return np.reshape(extent, (3, 2)), header.Get(keys.SPACING()), header.Get(keys.ORIGIN())


@contextlib.contextmanager
def _errors_raised() -> Iterator[None]:
    """Raise for the damage that VTK would only print before it goes on with what is left."""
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
