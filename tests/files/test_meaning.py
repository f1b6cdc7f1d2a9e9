"""Whatever in a file changes what its numbers mean is applied, or refused by name."""

import ast
import gzip
import logging
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tests.files.grids import even, with_edges
from vankamg.files.image import read
from vankamg.files.writing import write_fields

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_a_new_folder"),
]

SCAN = np.random.default_rng(2).integers(1, 6000, (5, 6, 7), dtype=np.uint16)
PLANE = SCAN[0]


def hdf5(values=SCAN, name="a.h5", **attributes):
    with h5py.File(name, "w") as file:
        file.create_dataset("scan/grey", data=values).attrs.update(attributes)
    return name


def hdf5_in_a_group(**attributes):
    with h5py.File(hdf5(), "a") as file:
        file["scan"].attrs.update(attributes)
    return "a.h5"


def plain_zarr(values=SCAN, name="a.zarr", **attributes):
    array = zarr.open_array(name, mode="w", shape=values.shape, dtype=values.dtype)
    array[...] = values
    array.attrs.update(attributes)
    return name


def tiff(values=SCAN, **options):
    tifffile.imwrite("a.tif", values, photometric="minisblack", **options)
    return "a.tif"


def imagej(values=SCAN, resolution=(1, 1), **notes):
    return tiff(values, imagej=True, resolution=resolution, metadata={"axes": "ZYX", **notes})


def geotiff(values=PLANE, *tags):
    return tiff(values, metadata=None, extratags=tags)


def with_nrrd(values=SCAN, **header):
    nrrd.write("a.nrrd", values.T, {"encoding": "raw", **header})
    return "a.nrrd"


def metaimage(lines="", data="a.raw"):
    pytest.importorskip("SimpleITK")
    Path(data).write_bytes((gzip.compress if ".gz" in data else bytes)(SCAN.tobytes()))
    head = "ObjectType = Image\nNDims = 3\nDimSize = 7 6 5\nElementType = MET_USHORT\n"
    Path("a.mhd").write_text(f"{head}{lines}ElementDataFile = {data}\n")
    return "a.mhd"


def png(**options):
    Image.fromarray(PLANE.astype(np.uint8)).save("a.png", **options)
    return "a.png"


def npz(**beside):
    np.savez("a.npz", k=SCAN, **beside)
    return "a.npz:k"


def text(contents):
    Path("a.txt").write_text(contents, encoding="utf-8")
    return "a.txt"


def aux_xml(name, inside):
    band = f'<PAMRasterBand band="1">{inside}</PAMRasterBand>'
    Path(f"{name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    return name


def with_world_file(name, world):
    Path(world).write_text("10\n0\n0\n-40\n0\n0\n")
    return name


GDAL_SCALE = (
    '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.5</Item>'
    '<Item name="OFFSET" sample="0" role="offset">-3</Item></GDALMetadata>'
)
PACKED = {
    "hdf5": lambda: hdf5(scale_factor=0.5, add_offset=-3, units="mD"),
    "zarr": lambda: plain_zarr(scale_factor=0.5, add_offset=-3),
    "imagej": lambda: imagej(cf=0, c0=-3, c1=0.5),
    "geotiff": lambda: geotiff(SCAN, (42112, "s", 0, GDAL_SCALE)),
    "aux.xml": lambda: aux_xml(tiff(), "<Offset>-3</Offset><Scale>0.5</Scale>"),
    "metaimage": lambda: metaimage(
        "ElementToIntensityFunctionSlope = 0.5\nElementToIntensityFunctionOffset = -3\n"
    ),
}


@pytest.mark.parametrize("write", PACKED.values(), ids=PACKED)
def test_a_scale_and_offset_are_applied(write):
    assert_array_equal(read(write()).array, SCAN / 2 - 3)


def test_imagejs_signed_values_are_those_that_it_shows():
    signed = SCAN.astype(np.int16) - 3000
    name = imagej((signed.astype(int) + 32768).astype(np.uint16), cf=0, c0=-32768, c1=1)
    assert_array_equal(read(name).array, signed, strict=True)


@pytest.mark.parametrize(
    ("dtype", "mark", "spelling"),
    [("i2", -9999, "-9999"), ("f4", 3.4e38, "3.4e+38"), ("f4", -3.4028235e38, "-3.402823e+38")],
)
def test_no_data_is_nan_and_a_part_with_none_keeps_its_type(dtype, mark, spelling):
    values = PLANE.astype(dtype)
    values[0, :2] = mark
    expected = np.where(values == values[0, 0], np.nan, PLANE)
    for name in (geotiff(values, (42113, "s", 0, spelling)), hdf5(values, _FillValue=values[0, 0])):
        assert_array_equal(read(name).array, expected)
        assert_array_equal(read(name, crop=np.s_[1:, :]).array, values[1:], strict=True)


def test_no_data_in_one_of_several_slices_is_nan():
    for index, plane in enumerate(SCAN):
        tifffile.imwrite(f"{index}.tif", plane, extratags=[(42113, "s", 0, str(SCAN[2, 1, 1]))])
    assert_array_equal(read(".").array, np.where(SCAN[2, 1, 1] == SCAN, np.nan, SCAN))


GAPS = SCAN > 5000
MARKED = np.where(GAPS, -9999, SCAN.astype("i2"))


def filled(library):
    if library == "zarr":
        options = {"shape": SCAN.shape, "dtype": "i2", "fill_value": -9999}
        zarr.open_array("a.zarr", mode="w", **options)[...] = MARKED
        return "a.zarr"
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("k", data=MARKED, fillvalue=-9999)
    return "a.h5"


def marked_in_the_group():
    with h5py.File(hdf5(MARKED), "a") as file:
        file.attrs["undef"] = -9999
    return "a.h5"


def unsigned(mark):
    values = np.where(GAPS, 65535, SCAN).astype("u2").view("i2")
    return hdf5(values, _Unsigned="true", missing_value=mark)


NO_DATA = {
    "valid_range": lambda: hdf5(valid_range=[0, 5000]),
    "valid_max": lambda: plain_zarr(valid_max=5000),
    "a packed range": lambda: hdf5(2 * SCAN, scale_factor=0.5, valid_range=np.uint16([0, 10000])),
    "an unpacked range": lambda: hdf5(2 * SCAN, scale_factor=0.5, valid_range=[0.0, 5000.0]),
    "a file-wide undef": marked_in_the_group,
    "HDF5's fill": lambda: filled("h5py"),
    "zarr's fill": lambda: filled("zarr"),
    "unsigned, marked as stored": lambda: unsigned(np.int16(-1)),
    "unsigned, marked as meant": lambda: unsigned(65535),
    "aux.xml": lambda: aux_xml(tiff(MARKED), "<NoDataValue>-9.999E+03</NoDataValue>"),
    "a variable": lambda: np.savez("a.npz", k=MARKED, nodata=-9999) or "a.npz",
}


@pytest.mark.parametrize("write", NO_DATA.values(), ids=NO_DATA)
def test_every_kind_of_mark_gives_no_data(write):
    assert_array_equal(read(write()).array, np.where(GAPS, np.nan, SCAN))


def test_what_is_applied_can_be_ignored_too():
    name = hdf5(valid_range=[0, 5000], scale_factor=2)
    assert_array_equal(read(name, ignore="valid_range").array, 2 * SCAN)


TABLE = "2.5 1.5\n7.5 3.5\n"
REFUSED = {
    "slope": lambda: hdf5(slope=2.0),
    "slope something_else": lambda: hdf5(slope=2.0, something_else=3),
    "resolution": lambda: plain_zarr(resolution=[3, 1, 1]),
    "transform": lambda: hdf5(transform="log10"),
    "element_size_um": lambda: hdf5(element_size_um=[1, 2]),
    "dx dy dz": lambda: hdf5(dx=1, dy=1, dz=3),
    "z_spacing": lambda: hdf5(voxel_size=1, z_spacing=3),
    "calibration": lambda: imagej(cf=2, c0=0, c1=1, c2=1),
    "time": lambda: imagej(axes="TYX"),
    "RESOLUTION": lambda: tiff(resolution=(300, 72)),
    "tag-65001": lambda: geotiff(SCAN, (65001, "d", 1, 0.5)),
    "a.tfw": lambda: with_world_file(tiff(), "a.tfw"),
    "old_min old_max": lambda: with_nrrd(**{"old min": 0.5, "old max": 9}),
    "RescaleSlope": lambda: metaimage("RescaleSlope = 2\n"),
    "shear": lambda: metaimage("TransformMatrix = 1 0 0 0.6 0.8 0 0 0 1\n"),
    "x": lambda: npz(x=np.arange(4)),
    "dz": lambda: npz(dz=3),
    "scale": lambda: npz(scale=3),
    "scale_factor": lambda: hdf5_in_a_group(scale_factor=2),
    "spacing": lambda: with_nrrd(spacings=[1, 1, 3], units=["mm", "mm", "furlong"]),
    "missing-spacing": lambda: with_nrrd(spacings=[0.5, 0.5, np.nan]),
    "pHYs": lambda: png(dpi=(300, 72)),
    "tRNS": lambda: png(transparency=5),
    "a.pgw": lambda: with_world_file(png(), "a.pgw"),
    "SCALE_FACTOR": lambda: text(f"Scale factor: 2\n{TABLE}"),
    "SCALE": lambda: text(f"# scale: 0.01\n{TABLE}"),
    "labels": lambda: text(",0,1\n0,2.5,1.5\n3,7.5,3.5\n"),
}


@pytest.mark.parametrize("names", REFUSED)
def test_what_is_not_applied_is_refused_until_all_of_it_is_ignored(names):
    name = REFUSED[names]()
    with pytest.raises(ValueError, match=r"pass ignore=\[.*\]$") as error:
        read(name)
    advice = ast.literal_eval(str(error.value).rpartition("=")[2])
    assert " ".join(advice).lower() == names.lower()
    with pytest.raises(ValueError, match=f"'other', .*'{advice[-1]}'"):
        read(name, ignore=["other", *advice[:-1]])
    stored = {".txt": [[2.5, 1.5], [7.5, 3.5]], ".png": PLANE.astype("u1")}.get(name[1:], SCAN)
    assert_array_equal(read(name, ignore=advice).array, stored)


def test_variables_that_only_look_like_coordinates_place_nothing():
    scipy.io.savemat("a.mat", {"k": PLANE, "x": 1j * np.arange(6), "y": np.arange(7)})
    with pytest.raises(ValueError, match="its coordinate x runs along no one axis"):
        read("a.mat:k")
    np.savez("a.npz", x=SCAN, labels=SCAN)
    with pytest.raises(ValueError, match=r"x, labels\. Name one"):
        read("a.npz")
    assert read(text("My title\nx m\n0 5\n2 7\n4 1\n")).array.tolist() == [5, 7, 1]


def test_remarks_and_identities_change_nothing():
    name = hdf5(long_name="grey", units="HU", version=2, valid_range=[0, 6000], actual_min=1)
    assert_array_equal(read(name).array, SCAN, strict=True)
    assert_array_equal(read(hdf5(temperature=293.0, gain=1, offset=0)).array, SCAN, strict=True)
    assert_array_equal(read(aux_xml(tiff(), "<Histograms/>")).array, SCAN, strict=True)


def ome_zarr(path="scale0/image", values=SCAN[None], names="czyx"):
    kinds = {"c": "channel", "t": "time"}
    axes = [{"name": x, "type": kinds.get(x, "space"), "unit": "nanometer"} for x in names]
    scale = [{"z": 3, "y": 2}.get(x, 1) for x in names]
    level = {"path": path, "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    zarr.open_group("a.zarr", mode="w").attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
    zarr.open_group(Path("a.zarr", path).parent.as_posix(), mode="a")
    plain_zarr(values, f"a.zarr/{path}", _ARRAY_DIMENSIONS=list(names))
    return "a.zarr"


def ome_slices():
    sizes = {"PhysicalSizeX": 1, "PhysicalSizeY": 2, "PhysicalSizeZ": 3}
    for index, plane in enumerate(SCAN):
        tifffile.imwrite(f"{index}.tif", plane, ome=True, metadata=sizes)
    return "."


def ome_in_angstroms():
    sizes = {"X": 1, "XUnit": "nm", "Y": 2, "YUnit": "nm", "Z": 30, "ZUnit": "Å"}
    sizes = {f"PhysicalSize{key}": value for key, value in sizes.items()}
    return tiff(ome=True, metadata={"axes": "ZYX", **sizes})


def dream3d():
    with h5py.File("a.dream3d", "w") as file:
        file["Volume/CellData/Phases"] = SCAN[..., None]
        file["Volume/_SIMPL_GEOMETRY/SPACING"] = np.float32([1, 2, 3])
    return "a.dream3d:Volume/CellData/Phases"


def every_third_slice():
    for index, plane in enumerate(SCAN):
        notes = {"unit": "um", "spacing": 1}
        tifffile.imwrite(
            f"{3 * index}.tif", plane, imagej=True, resolution=(1, 0.5), metadata=notes
        )
    return "."


def meshes():
    x, y, z = np.indices(SCAN.shape)
    return npz(X=3.0 * x, Y=2.0 * y, Z=1.0 * z)


ENDS = {"axis mins": [0, 0, 0], "axis maxs": [6, 12, 15], "centerings": ["node", "cell", "cell"]}
DIRECTIONS = [[np.nan] * 3, [0, 1, 0], [2, 0, 0], [0, 0, 3]]
SIZED = {
    "nested OME-Zarr": (ome_zarr, "nm"),
    "OME-Zarr's own folder": (lambda: ome_zarr() + "/scale0/image", "nm"),
    "OME-Zarr, channel last": (lambda: ome_zarr("0", SCAN[..., None], "zyxc"), "nm"),
    "ImageJ in pixels": (lambda: imagej(resolution=(1, 0.5), unit="pixel", spacing=3), None),
    "OME in two units": (ome_in_angstroms, "nm"),
    "OME slices": (ome_slices, "um"),
    "tifffile's list": (lambda: tiff(metadata={"spacing": [3, 2, 1], "unit": "mm"}), "mm"),
    "tifffile's depth": (lambda: tiff(resolution=(1, 0.5), metadata={"spacing": 3}), None),
    "every third slice": (every_third_slice, "um"),
    "dx, dy and dz": (lambda: npz(dx=3, dy=2, dz=np.ones(7), unit="mm"), "mm"),
    "dx by axes": (lambda: hdf5(dx=1, dy=2, dz=3, axes="zyx"), None),
    "a variable": (lambda: npz(spacing=[3, 2, 1]), None),
    "meshes": (meshes, None),
    "an attribute": (lambda: plain_zarr(voxel_size=[3, 2, 1], voxel_size_unit="nm"), "nm"),
    "NRRD's ends": (lambda: with_nrrd(**ENDS), None),
    "DREAM.3D": (dream3d, None),
    "HDF5, one channel": (lambda: hdf5(SCAN[..., None], element_size_um=[3, 2, 1]), "um"),
    "MetaImage": (lambda: metaimage("ElementSpacing = 1 2 3\nDistanceUnits = um\n"), "um"),
    "NRRD, one channel": (
        lambda: with_nrrd(
            SCAN[..., None],
            kinds=["list", *["domain"] * 3],
            **{"space dimension": 3, "space directions": np.array(DIRECTIONS)},
        ),
        None,
    ),
}


@pytest.mark.parametrize("kind", SIZED)
def test_a_voxel_size_is_kept(kind):
    write, unit = SIZED[kind]
    image = read(write())
    assert_array_equal(image.array, SCAN, strict=True)
    assert (image.spacing, image.unit) == ((3, 2, 1), unit)


def test_slices_that_are_called_frames_keep_their_depth():
    name = imagej(resolution=(1, 0.5), axes="TYX", unit="um", spacing=3)
    assert read(name, ignore="time").spacing == (3, 2, 1)


def test_a_picture_with_one_channel_has_two_axes():
    image = read(ome_zarr("0", PLANE[None], "cyx"))
    assert (image.array.tolist(), image.spacing) == (PLANE.tolist(), (2, 1))


@pytest.mark.parametrize(
    "tag",
    [(33550, "d", 3, (1, 2, 0)), (34264, "d", 16, (0, 2, 0, 5, 1, 0, 0, 9, *[0] * 7, 1))],
    ids=["scale", "turned"],
)
def test_a_map_has_its_pixel_size(tag):
    image = read(geotiff(PLANE, tag, (34735, "H", 8, (1, 1, 0, 1, 3076, 0, 1, 9001))))
    assert (image.spacing, image.unit) == ((2, 1), "m")


@pytest.mark.parametrize(
    "header", ["X_MM,Y_MM,Q", "x,y,Q\nmm,mm,W", "x;y;Q\n[mm];[mm];", "# x y Q\n# mm mm W"]
)
def test_a_tables_unit_is_read_in_capitals_or_on_its_own_line(header):
    mark = next(mark for mark in ",; " if mark in header)
    rows = [mark.join(map(str, (i / 2, j / 4, q))) for (i, j), q in np.ndenumerate(PLANE)]
    image = read(text("\n".join([header, *rows])), "Q")
    assert (image.array.tolist(), image.spacing, image.unit) == (PLANE.tolist(), (0.5, 0.25), "mm")


@pytest.mark.parametrize("kind", [{}, {"imagej": True}, {"ome": True}, {"metadata": None}], ids=str)
def test_a_stack_cut_short_is_refused_with_logging_off(kind):
    whole = Path(tiff(compression="zlib", **kind)).read_bytes()
    logging.disable(logging.CRITICAL)
    try:
        for share in (0.3, 0.5, 0.7, 0.9):
            Path("a.tif").write_bytes(whole[: int(share * len(whole))])
            with pytest.raises(ValueError, match="damaged"):
                read("a.tif")
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("places", [(0,), (1,), (3,), (0, 4), (1, 3)])
def test_spare_axes_are_dropped_wherever_they_stand(places):
    values = np.expand_dims(SCAN, places)
    np.save("a.npy", values)
    scipy.io.savemat("a.mat", {"v": values})
    for name in ("a.npy", "a.mat", hdf5(values), plain_zarr(values), with_nrrd(values)):
        assert_array_equal(read(name, crop=np.s_[1:, :, :2]).array, SCAN[1:, :, :2], strict=True)


def test_one_of_several_volumes_is_taken_by_the_crop_that_the_error_gives():
    np.save("a.npy", np.stack([SCAN, 2 * SCAN]))
    with pytest.raises(ValueError, match=r"crop=np\.s_\[0:1, :, :, :\]"):
        read("a.npy")
    assert_array_equal(read("a.npy", crop=np.s_[0:1, :, :, :]).array, SCAN)


def test_links_within_an_hdf5_file_are_followed():
    with h5py.File(hdf5(), "a") as file:
        file["soft"], file["group"] = h5py.SoftLink("/scan/grey"), h5py.SoftLink("scan")
        file["twin"], file["loop"] = file["scan/grey"], h5py.SoftLink("loop")
    for name in (None, "soft", "/group/grey", "twin"):
        assert_array_equal(read("a.h5", name).array, SCAN)
    with pytest.raises(ValueError, match="no such array"):
        read("a.h5:loop")


def test_a_zipped_data_file_needs_no_flag():
    assert_array_equal(read(metaimage(data="a.raw.gz")).array, SCAN, strict=True)


@pytest.mark.parametrize("encoding", ["raw", "gzip"])
@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_a_newline_after_a_nrrds_values_is_no_damage(encoding, end):
    with open(with_nrrd(encoding=encoding), "ab") as file:
        file.write(end)
    assert_array_equal(read("a.nrrd").array, SCAN)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".vti", ".vtr", ".tif"])
@pytest.mark.parametrize("shape", [(4, 3), (3, 3, 3)], ids=str)
@pytest.mark.parametrize(("on_cells", "axes"), [(True, "zyx"), (False, "xyz")])
def test_what_we_write_comes_back_with_its_spacing(rng, suffix, shape, on_cells, axes):
    if suffix.startswith(".vt"):
        pytest.importorskip("vtkmodules")
    u, steps, unit = rng.random(shape), (0.3, 2.0, 0.1)[: len(shape)], 'a"<&' if on_cells else "mm"
    grid = even(shape, steps, 1.0, on_cells, unit, axes)
    write_fields(Path(f"u{suffix}"), {"u": u}, grid)
    image = read(f"u{suffix}")
    assert_array_equal(image.array, u, strict=True)
    assert (image.spacing, image.unit) == (steps, unit)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".vtr"])
def test_a_stretched_grid_comes_back_with_its_widths(rng, suffix):
    if suffix == ".vtr":
        pytest.importorskip("vtkmodules")
    edges, u = (np.array([0, 1, 4, 9.0]), np.array([-1, 1, 3.0])), rng.random((3, 2))
    write_fields(Path(f"u{suffix}"), {"u": u}, with_edges(edges))
    image = read(f"u{suffix}", crop=np.s_[1:, :])
    assert_array_equal(image.array, u[1:])
    assert_allclose(np.hstack(image.spacing), [3, 5, 2])


def test_coordinates_that_fit_either_axis_are_refused_until_axes_says_which():
    np.savez("a.npz", k=PLANE[:, :6], x=np.arange(6), y=np.arange(6) / 2)
    with pytest.raises(ValueError, match=r"whether its axes are x, y.*axes='yx'"):
        read("a.npz")
    assert read("a.npz", ignore="axes").spacing == (1, 0.5)
    np.savez("a.npz", k=PLANE[:, :6], x=np.arange(6), y=np.arange(6) / 2, axes="yx")
    assert read("a.npz").spacing == (0.5, 1)
    np.savez("a.npz", u=PLANE[:, :6], x=np.arange(6), y=np.arange(6) / 2)  # our second format
    assert read("a.npz").spacing == (1, 0.5)
    np.savez("a.npz", k=PLANE, x=np.arange(7), y=np.arange(6) / 2)
    assert read("a.npz").spacing == (0.5, 1)


@pytest.mark.parametrize(("name", "shape"), [("u.tif", (4, 3, 1)), ("u.mat", (1, 6))])
def test_what_we_write_opens_with_an_axis_of_one_cell(rng, name, shape):
    write_fields(Path(name), {"u": (u := rng.random(shape))}, even(shape, (0.5, 2, 3)))
    image = read(name)
    assert_array_equal(image.array.ravel(), u.ravel())
    assert image.spacing == ((0.5, 2, 3) if name == "u.tif" else (2,))
