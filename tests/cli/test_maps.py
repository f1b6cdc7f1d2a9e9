"""Maps: cells with no data, and coordinates that lay out the grid."""

import os
import re
import shutil
from pathlib import Path

import nrrd
import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_allclose

import vankamg as vm

GAPS = np.zeros((20, 30), bool)
GAPS[:6, :10] = True
LONGITUDES = np.arange(0, 360, 10.0)


def geotiff(values, mark, *tags):
    values = np.where(GAPS, mark, values).astype(values.dtype)
    tifffile.imwrite(
        "map.tif", values, metadata=None, extratags=[(42113, "s", 0, str(mark)), *tags]
    )


def netcdf(values, name="f.nc", **coordinates):
    xr.DataArray(values, coordinates, list(coordinates), "f").to_netcdf(name, engine="scipy")


def coefficient(command, line):
    return command(f"conductivity {line} --axis 1 --json").report["results"][0]["coefficient"]


def test_cells_with_no_data_are_solid_and_the_pixel_size_counts(command):
    geotiff(np.full(GAPS.shape, 2.5, "f4"), 3.4e38)
    assert coefficient(command, "map.tif") == pytest.approx(2.07278, rel=1e-5)
    assert "cells with no data are solid" in command("conductivity map.tif").out
    geotiff(np.full(GAPS.shape, 2.5, "f4"), 3.4e38, (33550, "d", 3, (10, 40, 0)))
    expected = vm.transport.effective(2.5 * ~GAPS, 1, (40, 10)).coefficient
    assert coefficient(command, "map.tif") == pytest.approx(expected)


@pytest.mark.parametrize(
    "flags", ["--phase 7", "--threshold 9", "--threshold 3 --invert", "--conductivity 7=1"]
)
def test_no_data_is_no_phase(command, flags):
    geotiff(np.full(GAPS.shape, 7, "u1"), 0)
    assert 2.5 * coefficient(command, f"map.tif {flags}") == pytest.approx(2.07278, rel=1e-5)


def test_solve_leaves_out_the_cells_with_no_data(command):
    geotiff(np.full(GAPS.shape, 2.5), -9999)
    assert "60 cells, which are solid" in command("solve map.tif -o u.npy").out
    assert_allclose(np.load("u.npy"), vm.solve(2.5 * ~GAPS, active=~GAPS).u, rtol=1e-6)
    np.save("coast.npy", GAPS)
    assert command("solve map.tif --fixed coast.npy -o u.npy --json").report["converged"]
    assert_allclose(np.load("u.npy"), vm.solve(2.5 * ~GAPS, fixed=GAPS).u, rtol=1e-6)


LATITUDES = {
    "with poles": np.linspace(-90, 90, 19),
    "north first": np.linspace(90, -90, 19),
    "without poles": np.arange(-80, 81, 10.0),
    "in cells": np.arange(-85, 90, 10.0),
    "Gaussian": np.degrees(np.arcsin(np.polynomial.legendre.leggauss(18)[0])),
}


@pytest.mark.parametrize("kind", LATITUDES)
def test_a_spherical_harmonic_is_inverted_on_the_globe(command, kind):
    lat, lon = np.meshgrid(np.radians(LATITUDES[kind]), np.radians(LONGITUDES), indexing="ij")
    psi, radius = np.sin(lat) + np.cos(lat) * np.cos(lon), 6e6
    vorticity = np.stack([0 * psi, -2 * psi / radius**2])
    netcdf(vorticity, time=[0, 1], lat=LATITUDES[kind], lon=LONGITUDES)
    advice = re.search("--crop[ :0-9]*", command("solve f.nc").err)[0].replace("0:1", "1:2")
    line = f"solve f.nc {advice} --radius {radius} --scale -1 --balance -o u.npz --json"
    assert command(line).report["geometry"] == "latlon"
    with np.load("u.npz") as written:
        lat = written["x"][:, None]  # the middle of a polar cap is not quite its Gaussian latitude
        assert_allclose(written["u"], np.sin(lat) + np.cos(lat) * np.cos(lon), atol=0.015)
        shift = 2.51 if kind == "without poles" else 1.5  # a quarter and a seventh of a step
        assert_allclose(np.degrees(written["x"]), LATITUDES[kind], atol=shift)


def test_a_radius_scales_the_shift_and_the_walls(command):
    lat = np.linspace(0, 30, 31)
    netcdf(np.zeros((31, 36)), lat=lat, lon=LONGITUDES)
    assert (
        command("solve f.nc --radius 5 --bc x-low=neumann:2 --bc x-high=robin:3 -o u.npy").code == 0
    )
    flux = 2 / np.cos(np.radians(30))
    exact = flux / 3 + 2 * 5 * np.arctanh(np.sin(np.radians(30)))
    assert_allclose(np.load("u.npy")[0], exact, rtol=1e-3)
    netcdf(np.ones((19, 36)), lat=LATITUDES["with poles"], lon=LONGITUDES)
    assert command("solve f.nc --radius 5 --shift 4 -o u.npy").code == 0
    assert_allclose(np.load("u.npy"), 0.25, rtol=1e-6)


def test_a_repeated_longitude_is_left_out_as_the_error_says(command):
    netcdf(np.ones((19, 37)), lat=LATITUDES["with poles"], lon=np.arange(0, 361, 10))
    assert "ending --crop with :-1" in command("solve f.nc --shift 1").err
    assert command("solve f.nc --shift 1 --crop : :-1 --json").report["maximum"] == pytest.approx(1)


def test_longitude_first_is_refused_or_taken_as_flat(command):
    netcdf(np.ones((36, 19)), lon=LONGITUDES, lat=LATITUDES["with poles"])
    assert "--geometry cartesian" in command("solve f.nc").err
    assert command("solve f.nc --geometry cartesian --json").report["spacing"] == [10, 10]


def test_coordinates_are_the_spacing_and_other_files_share_the_crop(command, rng):
    f, x, y = rng.random((2, 4, 5)), np.array([0, 1, 3, 7.0]), 2 + np.arange(5) / 2
    netcdf(f, time=[0, 1], x=x, y=y)
    np.save("c.npy", f[0])
    line = "solve f.nc --crop 1: : : --coefficient f.nc --shift c.npy --bc x=neumann -o u.npz"
    assert command(f"{line} --json").report["converged"]
    options = {"coefficient": f[1], "shift": f[0], "bc": ["neumann", "dirichlet"]}
    with np.load("u.npz") as written:
        assert_allclose(written["u"], vm.solve(f[1], spacing=(np.diff(x), 0.5), **options).u)
        assert_allclose([*written["x"], *written["y"]], [*x, *y])


def harmonic(lat, lon):
    lat, lon = np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij")
    return np.sin(lat) + np.cos(lat) * np.cos(lon)


def in_degrees(kind, values, lat, lon):
    """Writes f.nc, f.tif, f.asc or f.csv, and returns its name."""
    lats, lons = np.meshgrid(lat, lon, indexing="ij")
    if kind == "GeoTIFF":
        place = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, lon[0] - 5, 90, 0))]
        keys = (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 2))
        tifffile.imwrite("f.tif", values, metadata=None, extratags=[*place, keys])
        return "f.tif"
    if kind == "ESRI":
        head = f"ncols 36\nnrows 18\nxllcorner {lon[0] - 5}\nyllcorner -90\ncellsize 10"
        np.savetxt("f.asc", values, header=head, comments="")
        Path("f.prj").write_text('GEOGCS["GCS_WGS_1984"]')
        return "f.asc"
    if kind == "table":
        rows = np.column_stack([lons.ravel(), lats.ravel(), values.ravel()])
        np.savetxt("f.csv", rows, delimiter=",", header="lon,lat,f", comments="")
        return "f.csv"
    coordinates = {
        "lat(y)": {"lat": ("y", lat), "lon": ("x", lon), "y": np.arange(len(lat))},
        "2D": {"nav_lat": (("y", "x"), lats), "nav_lon": (("y", "x"), lons)},
        "wrapped bounds": {
            "y": ("y", lat, {"units": "degrees_north"}),
            "x": ("x", lon, {"units": "degrees_east", "bounds": "ends"}),
            "ends": (("x", "end"), np.add.outer(lon, [-5, 5]) % 360),
        },
    }[kind]
    xr.Dataset({"f": (("y", "x"), values)}, coordinates).to_netcdf("f.nc", engine="scipy")
    return "f.nc"


@pytest.mark.parametrize("kind", ["lat(y)", "2D", "wrapped bounds", "GeoTIFF", "ESRI", "table"])
def test_degrees_are_a_sphere_wherever_a_file_keeps_them(command, kind):
    lat = LATITUDES["in cells"][:: 1 if kind == "table" else -1]
    psi = harmonic(lat, LONGITUDES)
    name = in_degrees(kind, 2 * psi, lat, LONGITUDES)
    assert command(f"solve {name} --balance -o u.npz --json").report["geometry"] == "latlon"
    assert_allclose(np.load("u.npz")["u"], psi, atol=0.015)
    assert command("solve u.npz").advice == "--ignore radians"
    assert command("solve u.npz --geometry latlon --balance -o again.npy").code == 0
    assert_allclose(np.load("again.npy"), psi / 2, atol=0.015)
    line = f"conductivity {name} --threshold 9"
    assert (advice := command(line).advice) == "--ignore degrees"
    assert command(f"{line} {advice} --json").report["spacing"] == [10, 10]
    assert command(f"{line} --voxel-size 2 1km --json").report["spacing"] == [2, 1]


@pytest.mark.parametrize("kind", ["rolled", "reversed", "transposed", "GeoTIFF", "table"])
@pytest.mark.parametrize("crop", ["", "--crop 2:9 10:30"])
def test_files_that_go_together_are_matched_by_position(command, rng, kind, crop):
    lat, (f, k) = LATITUDES["in cells"], rng.uniform(1, 9, (2, 18, 36))
    name, west, rolled = "k.nc", LONGITUDES - 180, np.roll(k, 18, axis=1)
    if kind in ("GeoTIFF", "table"):
        name = in_degrees(kind, rolled[::-1], lat[::-1], west)
    elif kind == "transposed":
        netcdf(k.T, name, lon=LONGITUDES, lat=lat)
    elif kind == "rolled":
        netcdf(rolled, name, lat=lat, lon=west)
    else:
        netcdf(k[::-1], name, lat=lat[::-1], lon=LONGITUDES)
    netcdf(f, lat=lat, lon=LONGITUDES)
    np.save("k.npy", k)
    for other, output in ((name, "u.npy"), ("k.npy", "plain.npy")):
        assert command(f"solve f.nc {crop} --coefficient {other} --shift 1 -o {output}").code == 0
    assert_allclose(np.load("u.npy"), np.load("plain.npy"))


def test_a_boundary_file_is_matched_by_position(command, rng):
    netcdf(np.zeros((3, 4)), y=[0, 1, 2], x=np.arange(4))
    netcdf((side := rng.random(4))[::-1], "side.nc", x=np.arange(4)[::-1])
    assert command("solve f.nc --bc y-low=dirichlet:side.nc -o u.npy").code == 0
    bc = [(vm.Dirichlet(side), "dirichlet"), "dirichlet"]
    assert_allclose(np.load("u.npy"), vm.solve(np.zeros((3, 4)), bc=bc).u)


@pytest.mark.parametrize("x", [np.arange(4) + 0.5, 2 * np.arange(4)], ids=["moved", "wider"])
def test_files_that_lie_elsewhere_are_refused(command, rng, x):
    netcdf(f := rng.uniform(1, 2, (3, 4)), y=[0, 1, 2], x=np.arange(4))
    netcdf(f, "k.nc", y=[0, 1, 2], x=x)
    line = "solve f.nc --coefficient k.nc -o u.npy"
    assert command(f"{line} {command(line).advice}").code == 0
    assert_allclose(np.load("u.npy"), vm.solve(f, coefficient=f).u)


@pytest.mark.parametrize("way", ["direction", "space"])
def test_a_nrrd_mask_that_runs_the_other_way_is_turned(command, rng, way):
    def write(name, values, space, step, start):
        edges = np.diag([step, 1.0, 3.0])
        header = {"space": space, "space directions": edges, "space origin": [start, 0, 0]}
        nrrd.write(name, values.T, header)

    f, mask = rng.random((4, 5, 6)), np.uint8(rng.random((4, 5, 6)) < 0.8)
    write("f.nrrd", f, "left-posterior-superior", 2.0, 10.0)
    if way == "direction":
        write("mask.nrrd", mask[:, :, ::-1], "left-posterior-superior", -2.0, 20.0)
    else:
        write("mask.nrrd", mask[:, :, ::-1], "right-posterior-superior", 2.0, -20.0)
    assert command("solve f.nrrd --mask mask.nrrd --shift 1 -o u.npz").code == 0
    expected = vm.solve(f, spacing=(3, 1, 2), active=mask > 0, shift=1).u
    assert_allclose(np.load("u.npz")["u"], expected, rtol=1e-6)
    assert command("solve u.npz --mask mask.nrrd --shift 1").code == 0  # it lies where f does
    write("mask.nrrd", mask, "left-posterior-superior", -2.0, 10.0)
    assert command("solve f.nrrd --mask mask.nrrd").advice == "--ignore positions"
    nrrd.write("mask.nrrd", mask.T, {"spacings": [-2, 1, 3]})
    assert command("solve f.nrrd --mask mask.nrrd").advice == "--ignore positions"


def test_a_flux_points_the_way_that_the_files_coordinates_do(command):
    netcdf(np.full((3, 4), 1.5), y=[20, 10, 0], x=10 * np.arange(4))
    assert command("conductivity f.nc --axis y -o u.npz --plot u.png").code == 0
    with np.load("u.npz") as written:
        assert_allclose(written["y"], [20, 10, 0])
        assert_allclose(written["flux_y"], -1.5 * np.gradient(written["u"], written["y"], axis=0))


def test_a_large_formation_factor_keeps_its_own_column(command):
    np.save("k.npy", np.array([1.5, 1.23456e-7]))
    head, row = command("conductivity k.npy").out.splitlines()[-2:]
    formation = float(row.split()[head.split().index("formation") + 1])
    assert formation == pytest.approx(1.5 * (1 / 1.5 + 1 / 1.23456e-7) / 2, rel=1e-5)


@pytest.mark.skipif("VANKAMG_DATA" not in os.environ, reason="needs VANKAMG_DATA")
def test_real_vorticity_gives_the_files_stream_function(command):
    shutil.copy(Path(os.environ["VANKAMG_DATA"], "files", "Helmholtz_atmos.nc"), "a.nc")
    line = "solve a.nc:vor --crop 0:1 : : --radius 6371200 --scale -1 --balance -o u.npy --json"
    assert command(line).report["converged"]
    psi = vm.read("a.nc:sf", crop=np.s_[:1, :, :]).array
    error = np.load("u.npy") - psi
    assert np.abs(error - error.mean()).max() < 0.002 * np.abs(psi).max()
