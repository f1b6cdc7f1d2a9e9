"""The reader for VTK's even grids: .vti, and legacy STRUCTURED_POINTS. VTK decodes them."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..extras import import_extra
from ..runtime.memory import require_memory
from .paraview import axes_if_ours
from .spacing import in_one_unit
from .stored import Box, Hints, Source, Stored, UnreadableError, along_the_files_axes
from .text import opening, require_line_end

_ASCII = 1


class _Array(NamedTuple):
    on_cells: bool
    components: int
    vtk_type: int


def open_vti(source: Source, hints: Hints) -> Stored:
    reader = _vtk("vtkIOXML").vtkXMLImageDataReader()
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

    return _stored(source, _grid(reader), arrays, load)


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
) -> Stored:
    """`load(name, extent)` gives an image that covers at least that extent."""
    support = _vtk("util.numpy_support")
    choices = {
        name if array.components == 1 else f"{name}_{letter}": (name, component)
        for name, array in arrays.items()
        for component, letter in enumerate("xyz" if array.components <= 3 else range(9))
        if component < array.components
    }
    name, component = choices[source.choose(choices)]
    (extent, steps, origin), (on_cells, components, vtk_type) = grid, arrays[name]
    dtype = np.dtype(support.get_numpy_array_type(vtk_type))

    def counts(extent: Any) -> list[int]:
        return np.maximum(np.ptp(np.reshape(extent, (3, 2)), axis=1) + 1 - on_cells, 1).tolist()

    # VTK's axis for each of the array's. A plane or a line is padded with axes of one point.
    axes = axes_if_ours(opening(source.path)) or [a for a in (2, 1, 0) if np.ptp(extent[a])] or [0]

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

    return Stored(
        tuple(counts(extent)[axis] for axis in axes),
        dtype,
        read,
        spacing=in_one_unit([abs(steps[axis]) for axis in axes], [None] * len(axes)),
        directions=tuple(along_the_files_axes(3)[2 - axis] for axis in axes),
        corner=tuple(origin[a] / (steps[a] or 1) + extent[a, 0] - (not on_cells) / 2 for a in axes),
        copies=components + 1,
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
