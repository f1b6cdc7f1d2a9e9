"""Volumes that other libraries wrote, read as a TIFF stack of the same scan is."""

import gzip
import json
import os
import sys
import tracemalloc
from pathlib import Path

import h5py
import mrcfile
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

from tests.files.grids import even, with_edges
from vankamg.files.image import read
from vankamg.files.writing import write_fields

SCAN = np.random.default_rng(2).integers(0, 60000, (12, 6, 7), dtype=np.uint16)
STEPS = (3.0, 2.0, 0.5)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_imagej(name, scan):
    notes = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite(name, scan, imagej=True, resolution=(2, 0.5), metadata=notes)


def as_slices(name, scan, suffix=".tif"):
    Path(name).mkdir()
    Path(name, "scan.log").write_text("80 kV")
    for index, plane in enumerate(scan, start=1):
        Image.fromarray(plane).save(f"{name}/rock2_{index}{suffix}")


def with_h5py(name, scan):
    with h5py.File(name, "w") as file:
        file["exposure"] = 0.1
        data = file.create_dataset("t0/grey", data=scan[None], chunks=(1, 1, *scan.shape[1:]))
        data.attrs["element_size_um"] = STEPS


def as_matlab(name, scan, kind="uint16"):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, values, label in (
            ("v", scan.T, kind),
            ("note", np.uint16([[104], [105]]), "char"),
        ):
            file.create_dataset(key, data=values).attrs["MATLAB_class"] = np.bytes_(label)
    with open(name, "rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def with_zarr(name, scan):
    chunks = (1,) * (scan.ndim - 2) + scan.shape[-2:]
    zarr.open_array(name, mode="w", shape=scan.shape, dtype=scan.dtype, chunks=chunks)[...] = scan


def as_ome_zarr(name, scan):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": x, "type": "space", "unit": "micrometer"} for x in "zyx"]
    levels = [
        {"path": f"{n}", "coordinateTransformations": [{"scale": [1, *(2**n * h for h in STEPS)]}]}
        for n in (0, 1)
    ]
    zarr.open_group(name, mode="w").attrs["multiscales"] = [{"axes": axes, "datasets": levels}]
    with_zarr(f"{name}/0", scan[None])
    with_zarr(f"{name}/1", scan[None, ::2, ::2, ::2])


def with_pynrrd(name, scan, encoding="raw"):
    header = {"spacings": STEPS[::-1], "units": ["mm"] * 3, "encoding": encoding}
    nrrd.write(name, scan.T, header)


def with_mrcfile(name, scan):
    mrcfile.write(name, scan, voxel_size=STEPS[::-1])


def with_itk(name, scan, packed=False):
    itk = pytest.importorskip("SimpleITK")
    image = itk.GetImageFromArray(scan)
    image.SetSpacing(STEPS[::-1][: scan.ndim])
    itk.WriteImage(image, name, packed)


def vtk(module):
    return pytest.importorskip(f"vtkmodules.{module}")


def with_vtk(name, scan, on_cells=False, binary=True, **others):
    image = vtk("vtkCommonDataModel").vtkImageData()
    image.SetDimensions(*[n + on_cells for n in scan.shape[::-1]], *[1] * (3 - scan.ndim))
    image.SetSpacing(STEPS[::-1])
    values = vtk("util.numpy_support").numpy_to_vtk(scan.ravel(), deep=True)
    values.SetName("grey")
    (image.GetCellData() if on_cells else image.GetPointData()).SetScalars(values)
    for key, array in others.items():
        (other := vtk("util.numpy_support").numpy_to_vtk(array.ravel(), deep=True)).SetName(key)
        (image.GetCellData() if on_cells else image.GetPointData()).AddArray(other)
    if name.endswith(".vti"):
        writer = vtk("vtkIOXML").vtkXMLImageDataWriter()
    else:
        writer = vtk("vtkIOLegacy").vtkStructuredPointsWriter()
        writer.SetFileType(1 + binary)
    writer.SetFileName(name)
    writer.SetInputData(image)
    writer.Write()


FORMATS = {
    "imagej.tif": (with_imagej, STEPS, "um"),
    "packed.tif": (lambda name, a: tifffile.imwrite(name, a, compression="zlib"), None, None),
    "big_endian.tif": (lambda name, a: tifffile.imwrite(name, a, byteorder=">"), None, None),
    "tiffs": (as_slices, None, None),
    "pngs [new]": (lambda name, a: as_slices(name, a, ".PNG"), None, None),
    "a.h5": (with_h5py, STEPS, "um"),
    "a.mat": (as_matlab, None, None),
    "a.zarr": (with_zarr, None, None),
    "ome.zarr": (as_ome_zarr, STEPS, "um"),
    "a.nrrd": (with_pynrrd, STEPS, "mm"),
    "a.nhdr": (with_pynrrd, STEPS, "mm"),
    "packed.nrrd": (lambda name, a: with_pynrrd(name, a, "gzip"), STEPS, "mm"),
    "text.nrrd": (lambda name, a: with_pynrrd(name, a, "ascii"), STEPS, "mm"),
    "bzip2.nrrd": (lambda name, a: with_pynrrd(name, a, "bzip2"), STEPS, "mm"),
    "a.mrc": (with_mrcfile, STEPS, "angstrom"),
    "a.map": (with_mrcfile, STEPS, "angstrom"),
    "itk.nrrd": (with_itk, STEPS, None),
    "a.mha": (with_itk, STEPS, None),
    "a.mhd": (with_itk, STEPS, None),
    "packed.mha": (lambda name, a: with_itk(name, a, packed=True), STEPS, None),
    "points.vti": (with_vtk, STEPS, None),
    "cells.vti": (lambda name, a: with_vtk(name, a, on_cells=True), STEPS, None),
    "points.vtk": (with_vtk, STEPS, None),
    "text.vtk": (lambda name, a: with_vtk(name, a, on_cells=True, binary=False), STEPS, None),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_scan_whole_or_cropped(name):
    write, steps, unit = FORMATS[name]
    write(name, SCAN)
    image = read(name)
    assert_array_equal(image.array, SCAN, strict=True)
    assert (image.spacing, image.unit, image.array.flags.writeable) == (steps, unit, True)
    for crop in (np.s_[2:11, :4, -3:], np.s_[3:4, 5:, 1:2]):
        assert_array_equal(read(name, crop=crop).array, SCAN[crop], strict=True)


@pytest.mark.parametrize("name", ["a.mha", "points.vti", "cells.vti", "points.vtk", "itk.nrrd"])
def test_a_plane_has_two_axes(name):
    FORMATS[name][0](name, SCAN[0])
    assert_array_equal(read(name).array, SCAN[0], strict=True)
    assert read(name).spacing == STEPS[1:]


@pytest.mark.parametrize("name", ["imagej.tif", "packed.tif", "tiffs", "a.h5", "a.nrrd", "a.zarr"])
def test_a_crop_takes_far_less_memory_than_the_scan(name):
    scan = np.ones((24, 500, 500), np.uint16)
    FORMATS[name][0](name, scan)
    tracemalloc.start()
    try:
        assert read(name, crop=np.s_[5:7, :9, :9]).array.all()
        assert tracemalloc.get_traced_memory()[1] < scan.nbytes / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", [name for name in FORMATS if "." in name and "zarr" not in name])
def test_a_file_cut_short_is_refused_or_still_right(name):
    FORMATS[name][0](name, SCAN)
    whole, refused = Path(name).read_bytes(), []
    for length in range(3, len(whole), len(whole) // 13):
        Path(name).write_bytes(whole[:length])
        try:
            assert_array_equal(read(name).array, SCAN, err_msg=f"cut to {length} bytes")
        except ValueError as error:
            refused.append(str(error))
    assert len(refused) > 6  # half of ImageJ's file is directories that follow the values
    assert all(message.startswith(f"Cannot read {name}: ") for message in refused)


@pytest.mark.parametrize("name", ["packed.mha", "packed.nrrd"])
def test_damage_within_compressed_values_is_caught(name):
    FORMATS[name][0](name, SCAN)
    data = bytearray(Path(name).read_bytes())
    data[-300] ^= 1
    Path(name).write_bytes(data)
    with pytest.raises(ValueError, match="it is damaged"):
        read(name)


HUGE_HEADERS = {
    "a.nrrd": "NRRD0004\ntype: uchar\ndimension: 3\nsizes: N N N\nencoding: gzip\n\n",
    "a.mha": "NDims = 3\nDimSize = N N N\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n",
    "a.vtk": "# vtk DataFile Version 3.0\nx\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS N N N\n"
    "SPACING 1 1 1\nORIGIN 0 0 0\n",
    "a.grdecl": "DIMENS\n N N N /\nPERMX\n 1000000000000000*3 /\n",
}


@pytest.mark.parametrize("name", [*HUGE_HEADERS, "a.h5", "a.zarr"])
def test_a_huge_volume_is_refused_from_its_header(name):
    if module := {"a.mha": "SimpleITK", "a.vtk": "vtkmodules"}.get(name):
        pytest.importorskip(module)
    for other, text in HUGE_HEADERS.items():
        Path(other).write_text(text.replace("N N N", "100000 100000 100000"))
    huge = {"shape": (10**5,) * 3, "dtype": "u1", "chunks": (9, 9, 9)}
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", **huge)
    zarr.open_array("a.zarr", mode="w", **huge)
    with pytest.raises(MemoryError, match=r"needs about \d PB"):
        read(name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda: os.remove("s/rock2_9.tif"), "slice 9 is missing, between .*_8.tif and .*_10.tif"),
        (lambda: tifffile.imwrite("s/rock2_1.tif", SCAN[0, 1:]), "_1.tif is 5 x 7 uint16, but"),
        (lambda: Path("s/rock2_4.tif").write_text("?"), "Cannot read s.rock2_4.tif"),
        (lambda: tifffile.imwrite("s/rock2_03.tif", SCAN[0]), "both slice 3"),
    ],
)
def test_a_gap_or_an_odd_slice_is_named(change, cause):
    as_slices("s", SCAN)
    change()
    with pytest.raises(ValueError, match=cause):
        read("s")


def test_every_fifth_slice_is_five_apart_and_a_stray_one_is_refused():
    for index, plane in enumerate(SCAN):
        Image.fromarray(plane).save(f"rock_{5 * index}.png")
    assert (read(".").spacing, read(".", ignore="numbering").spacing) == ((5, 1, 1), None)
    Image.fromarray(SCAN[0]).save("Rock_60.png")
    with pytest.raises(ValueError, match=r"leaves out Rock_60.png.*ignore=\['Rock_60.png'\]"):
        read(".")
    assert_array_equal(read(".", ignore="Rock_60.png").array, SCAN)


def test_a_pattern_picks_one_series_and_a_preview_is_left_out():
    as_slices("s", SCAN)
    Image.new("L", (3, 3)).save("s/preview.png")
    with pytest.warns(UserWarning, match="leaves out preview.png"):
        assert_array_equal(read("s").array, SCAN)
    for index in (1, 2):
        tifffile.imwrite(f"s/dark{index}.tif", SCAN[index])
    with pytest.raises(ValueError, match=r"several series.*dark\[0-9\]\*\.tif"):
        read("s")
    assert_array_equal(read("s/dark[0-9]*.tif").array, SCAN[1:3])
    assert_array_equal(read("*/rock*").array, SCAN)


def test_painted_slices_keep_their_labels_where_one_shows_only_white():
    labels = np.uint8([[[0, 1]], [[1, 1]]])
    for index, plane in enumerate(labels):
        picture = Image.fromarray(plane)
        picture.putpalette([255, 0, 0, 255, 255, 255])
        picture.save(f"{index}.png")
    assert_array_equal(read(".").array, labels)


def test_matlab_logicals_and_vectors_are_as_in_older_files():
    as_matlab("v.mat", np.uint8([[1, 0, 1]]), "logical")
    assert_array_equal(read("v.mat").array, np.array([True, False, True]), strict=True)


def test_one_of_several_datasets_must_be_named():
    with h5py.File("two.h5", "w") as file:
        file["scan/grey"], file["scan/labels"] = SCAN, SCAN % 3
    with pytest.raises(ValueError, match=r"Name one, as in two\.h5:scan/grey"):
        read("two.h5")
    assert_array_equal(read("two.h5:/scan/labels").array, read("two.h5", "scan/grey").array % 3)


def test_micrometres_in_a_nrrd_header_are_not_metres():
    with_pynrrd("a.nrrd", SCAN)
    data = Path("a.nrrd").read_bytes()
    Path("a.nrrd").write_bytes(data.replace(b'"mm"', '"\N{MICRO SIGN}m"'.encode()))
    assert read("a.nrrd").unit == "um"


@pytest.mark.parametrize("name", ["a.nhdr", "a.mhd", "s3://none.invalid/a.zarr", "file:///a.h5"])
def test_no_url_reaches_a_library(monkeypatch, name):
    for module in ("nrrd", "SimpleITK", "zarr", "h5py"):
        monkeypatch.setitem(sys.modules, module, object())
    Path("a.nhdr").write_text("NRRD0004\ndata file: https://none.invalid/a.raw\n")
    Path("a.mhd").write_text("NDims = 3\nElementDataFile = https://none.invalid/a.raw\n")
    with pytest.raises(ValueError, match="only local files"):
        read(name)


def test_hdf5_leads_to_no_other_file():
    with_h5py("real.h5", SCAN)
    with h5py.File("link.h5", "w") as file:
        file["a"] = h5py.ExternalLink("real.h5", "t0/grey")
    with h5py.File("outside.h5", "w") as file:
        file.create_dataset("a", (4,), "u1", external=[("a.raw", 0, 4)])
    for name, cause in (("link.h5:a", "not followed"), ("outside.h5", "in other files")):
        with pytest.raises(ValueError, match=cause):
            read(name)


def test_a_pickled_zarr_is_refused():
    Path("a.zarr").mkdir()
    Path("a.zarr/.zarray").write_text(json.dumps({"shape": [4], "compressor": {"id": "pickle"}}))
    with pytest.raises(ValueError, match="pickled"):
        read("a.zarr")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.h5", "h5py", "volumes"),
        ("a.mha", "SimpleITK", "itk"),
        ("a.vti", "vtkmodules.vtkIOXML", "vtk"),
    ],
)
def test_a_missing_library_names_its_extra(monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    Path(name).write_text("?")
    with pytest.raises(ImportError, match=rf"vankamg\[{extra}\]"):
        read(name)


def test_a_raw_file_may_have_a_header():
    Path("a.vol").write_bytes(b"scanner 9\n" + SCAN.tobytes())
    options = {"shape": SCAN.shape, "dtype": np.uint16}
    assert_array_equal(read("a.vol", offset=10, **options).array, SCAN)
    with pytest.raises(ValueError, match="header as offset"):
        read("a.vol", **options)


@pytest.mark.parametrize("crop", [np.s_[:3], np.s_[:13, :, :], np.s_[::2, :, :], np.s_[3:3, :, :]])
def test_a_crop_that_does_not_fit_is_refused(crop):
    np.save("a.npy", SCAN)
    with pytest.raises(ValueError, match=r"^crop .* the shape 12 x 6 x 7"):
        read("a.npy", crop=crop)


@pytest.mark.parametrize("shape", [(5,), (4, 2), (1, 6), (3, 4, 5), (2, 1, 1)], ids=str)
@pytest.mark.parametrize("on_cells", [True, False])
@pytest.mark.parametrize("axes", ["xyz", "zyx"])
def test_our_vti_reads_back_as_written(rng, shape, on_cells, axes):
    vtk("vtkIOXML")
    u, flux = rng.random(shape), rng.random((len(shape), *shape))
    geometry = even(shape, STEPS, 0.0, on_cells, axes=axes)
    write_fields(Path("u.vti"), {"u": u, "open": u > 0.5, "flux": list(flux)}, geometry)
    assert_array_equal(read("u.vti:u").array, u, strict=True)
    assert_array_equal(read("u.vti:open").array, u > 0.5)
    assert_array_equal(read("u.vti:flux_x").array, flux[0 if axes == "xyz" else -1])
    assert read("u.vti:u").spacing == STEPS[: len(shape)]


def test_vtk_finds_a_stretched_grid_where_it_lies(rng):
    edges, u = (np.array([0, 1, 4.0]), np.array([-1, 0, 2, 7.0])), rng.random((2, 3))
    write_fields(Path("u.vtr"), {"u": u}, with_edges(edges))
    reader = vtk("vtkIOXML").vtkXMLRectilinearGridReader()
    reader.SetFileName("u.vtr")
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetCell(3).GetBounds() == (1, 4, 0, 2, 0, 0)
    assert grid.GetCellData().GetScalars().GetValue(3) == u[1, 1]


@pytest.mark.parametrize("name", ["a.vti", "a.vtk"])
@pytest.mark.parametrize("on_cells", [True, False])
def test_values_that_vtk_blanks_have_no_data(name, on_cells):
    gaps, hidden = SCAN > 50000, 32 if on_cells else 2
    for marks in (
        {"vtkValidPointMask": np.int8(~gaps)},
        {"vtkGhostType": np.uint8(1 + hidden * gaps)},
    ):
        with_vtk(name, SCAN, on_cells, **marks)
        assert_array_equal(read(name, crop=np.s_[2:, :, :]).array, np.where(gaps, np.nan, SCAN)[2:])


@pytest.mark.parametrize("on_cells", [True, False])
def test_a_vti_that_only_begins_like_ours_is_read_as_vtk_does(on_cells):
    """As pyevtk writes it, with an origin of whole numbers and the values appended."""
    vtk("vtkIOXML")
    extent = " ".join(f"0 {n - 1 + on_cells}" for n in SCAN.shape[::-1])
    place = "CellData" if on_cells else "PointData"
    head = (
        '<?xml version="1.0"?>\n<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<ImageData WholeExtent="{extent}" Origin="0 0.0 0.0" '
        f'Spacing="0.5 2.0 3.0">\n<Piece Extent="{extent}">\n<{place} Scalars="k">\n'
        '<DataArray Name="k" NumberOfComponents="1" type="UInt16" format="appended" offset="0"/>\n'
        f'</{place}>\n</Piece>\n</ImageData>\n<AppendedData encoding="raw">\n_'
    )
    values = SCAN.nbytes.to_bytes(8, "little") + SCAN.tobytes()
    Path("a.vti").write_bytes(head.encode() + values + b"\n</AppendedData>\n</VTKFile>")
    assert_array_equal(read("a.vti").array, SCAN, strict=True)
    assert read("a.vti").spacing == STEPS


@pytest.mark.parametrize("axes", ["zx", "yxz", "y"])
def test_vtk_finds_each_axis_under_its_letter(rng, axes):
    u = rng.random((2, 3, 4)[: len(axes)])
    write_fields(Path("u.vti"), {"u": u}, even(u.shape, on_cells=False, axes=axes))
    reader = vtk("vtkIOXML").vtkXMLImageDataReader()
    reader.SetFileName("u.vti")
    reader.Update()
    for index, value in np.ndenumerate(u):
        point = [index[axes.index(x)] if x in axes else 0 for x in "xyz"]
        found = reader.GetOutput().GetPointData().GetScalars()
        assert found.GetValue(reader.GetOutput().ComputePointId(point)) == value
    assert_array_equal(read("u.vti").array, u)


@pytest.mark.parametrize(
    ("lines", "data"),
    [
        ("encoding: raw\nline skip: 1\nbyte skip: 3", b"a line\nabc" + SCAN.tobytes()),
        ("encoding: raw\nbyte skip: -1", b"abc" + SCAN.tobytes()),
        ("encoding: gzip\nbyte skip: 3", gzip.compress(b"abc" + SCAN.tobytes())),
        ("encoding: gzip\nbyte skip: -1", gzip.compress(b"abc" + SCAN.tobytes())),
    ],
    ids=["raw", "raw, from the end", "gzip", "gzip, from the end"],
)
def test_a_nrrd_may_skip_another_formats_header(lines, data):
    head = f"NRRD0004\ntype: ushort\ndimension: 3\nsizes: 7 6 12\nendian: little\n{lines}\n\n"
    Path("a.nrrd").write_bytes(head.encode() + data)
    assert_array_equal(read("a.nrrd").array, SCAN)


@pytest.mark.parametrize("lines", ["HeaderSize = 3", "HeaderSize = -1"])
def test_a_metaimage_may_skip_a_header_and_be_big_endian(lines):
    itk = pytest.importorskip("SimpleITK")
    Path("a.raw").write_bytes(b"abc" + SCAN.astype(">u2").tobytes())
    head = "NDims = 3\nDimSize = 7 6 12\nElementType = MET_USHORT\nElementByteOrderMSB = True"
    Path("a.mhd").write_text(f"{head}\n{lines}\nElementDataFile = a.raw\n")
    assert_array_equal(read("a.mhd").array, itk.GetArrayFromImage(itk.ReadImage("a.mhd")))
