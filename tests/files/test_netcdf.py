"""NetCDF files and zarr folders that xarray wrote."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from vankamg.files.image import read

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_a_new_folder"),
]

K = np.random.default_rng(0).uniform(1, 9, (2, 4, 5))
Y, X = ("y", [3, 2.5, 2, 1.5], {"units": "km"}), ("x", 100.0 * np.arange(5), {"units": "metres"})
TIMES = np.array(["2024-01-01", "2024-02-01"], "datetime64[ns]")
WRITERS = {
    "classic.nc": lambda data, name, **more: data.to_netcdf(name, engine="scipy", **more),
    "hdf5.nc": lambda data, name, **more: data.to_netcdf(name, engine="h5netcdf", **more),
    "netcdf.h5": lambda data, name, **more: data.to_netcdf(name, engine="h5netcdf", **more),
    "2.zarr": lambda data, name, **more: data.to_zarr(name, mode="w", zarr_format=2, **more),
    "newest.zarr": lambda data, name, **more: data.to_zarr(name, consolidated=False, **more),
}


def saved(name, values=K[0], encoding=None, beside=None, **coordinates):
    data = xr.Dataset({"k": (tuple(coordinates), values), **(beside or {})}, coordinates)
    WRITERS[name](data, name, encoding={"k": encoding or {}})
    return name


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("fill", [-32767, 0])
def test_packed_values_are_those_that_xarray_gives(name, fill):
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": -2.0, "_FillValue": fill}
    image = read(saved(name, np.where(K[0] > 8, np.nan, K[0]), packing, y=Y, x=X))
    assert_allclose(image.array, np.where(K[0] > 8, np.nan, K[0]), atol=0.005)
    assert (image.spacing, image.unit) == ((500, 100), "m")


@pytest.mark.parametrize("name", WRITERS)
def test_a_crop_to_one_time_leaves_a_plane(name):
    saved(name, K, time=TIMES, y=Y, x=X)
    with pytest.raises(ValueError, match=r"time is no direction in space.*np.s_\[0:1, :, :\]"):
        read(name)
    assert_array_equal(read(name, ignore="time").array, K)
    image = read(name, crop=np.s_[1:, :, 1:])
    assert (image.array.tolist(), image.spacing) == (K[1, :, 1:].tolist(), (500, 100))


def test_an_array_of_a_zarr_group_keeps_its_coordinates_and_its_zeros():
    labels = np.uint8(K[0] > 5)
    image = read(saved("2.zarr", labels, y=Y, x=X) + "/k")
    assert_array_equal(image.array, labels, strict=True)
    assert image.spacing == (500, 100)
    with pytest.raises(ValueError, match="zeros may be data or gaps"):
        read(saved("2.zarr", labels, {"_FillValue": 0}, y=Y, x=X))
    assert_array_equal(read("2.zarr", ignore="_FillValue").array, labels)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "values", [K[0] > 5, np.where(K[0] > 8, np.nan, K[0])], ids=["bool", "gaps"]
)
def test_booleans_and_marked_floats_are_those_that_xarray_gives(name, values):
    encoding = {} if values.dtype == bool else {"_FillValue": -9999.0}
    assert_array_equal(read(saved(name, values, encoding, y=Y, x=X)).array, values, strict=True)


@pytest.mark.parametrize("name", WRITERS)
def test_a_files_own_attributes_mark_gaps_but_scale_nothing(name):
    data = xr.Dataset({"k": (("y", "x"), np.where(K[0] > 8, -999, K[0]))}, {"y": Y, "x": X})
    WRITERS[name](data.assign_attrs(undef=-999.0, scale_factor=2.0, run=7), name)
    with pytest.raises(ValueError, match=r"ignore=\['scale_factor'\]"):
        read(name)
    assert_array_equal(np.isnan(read(name, ignore="scale_factor").array), K[0] > 8)


def test_bounds_give_the_widths_of_layers():
    depth = ("z", [0.5, 2, 5, 11], {"bounds": "z_bounds"})
    bounds = {"z_bounds": (("z", "end"), [[0, 1], [1, 3], [3, 7], [7, 15]])}
    widths, step = read(saved("hdf5.nc", beside=bounds, z=depth, x=np.arange(5))).spacing
    assert (widths.tolist(), step) == ([1, 2, 4, 8], 1)


def test_a_variable_in_a_group_takes_the_coordinates_above_it():
    xr.Dataset(coords={"y": Y, "x": X}).to_netcdf("a.nc", engine="h5netcdf")
    xr.Dataset({"k": (("y", "x"), K[0])}).to_netcdf("a.nc", "a", group="rock", engine="h5netcdf")
    assert read("a.nc:rock/k").spacing == (500, 100)


def test_floats_that_were_never_written_are_no_data():
    values = np.where(K[0] > 8, 9.969209968386869e36, K[0]).astype("f4")
    image = read(saved("classic.nc", values, {"_FillValue": None}, y=Y, x=X))
    assert_array_equal(np.isnan(image.array), K[0] > 8)


def test_coordinates_that_give_no_spacing_are_refused():
    curved = xr.Dataset({"k": (("j", "i"), K[0])}, {"lat": (("j", "i"), K[1]), "i": np.arange(5)})
    curved.to_netcdf("a.nc", engine="scipy")
    with pytest.raises(ValueError, match=r"its coordinate lat.*ignore=\['lat'\]"):
        read("a.nc")
    assert read("a.nc", ignore="lat").spacing == (1, 1)
    with pytest.raises(ValueError, match=r"ignore=\['y', 'missing-spacing'\]"):
        read(saved("classic.nc", y=[0, 2, 1, 3], x=X))
    assert read("classic.nc", ignore=["y", "missing-spacing"]).spacing == (100, 100)


def test_degrees_beside_projected_coordinates_change_nothing():
    xr.Dataset({"k": (("y", "x"), K[0])}, {"y": Y, "x": X, "lat": (("y", "x"), K[1])}).to_netcdf(
        "a.nc", engine="h5netcdf"
    )
    assert read("a.nc").spacing == (500, 100)


def test_bounds_that_leave_gaps_are_refused():
    depth = ("z", [0.5, 2, 5, 11], {"bounds": "ends"})
    bounds = {"ends": (("z", "end"), [[0, 1], [1.5, 2.5], [4, 6], [10, 12]])}
    with pytest.raises(ValueError, match=r"cells of z do not meet.*ignore=\['ends'\]"):
        read(saved("hdf5.nc", beside=bounds, z=depth, x=np.arange(5)))
    assert read("hdf5.nc", ignore="ends").spacing[0].tolist() == [1.5, 2.25, 4.5, 6]


@pytest.mark.parametrize("name", ["classic.nc", "hdf5.nc"])
def test_a_file_cut_short_is_refused(name):
    whole = Path(saved(name, y=Y, x=X)).read_bytes()
    for length in (3, len(whole) // 2, len(whole) - 8):
        Path(name).write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"Cannot read {name}"):
            read(name)
