"""A file's own x, y and z name its axes, unless --axes renames them."""

from pathlib import Path

import mrcfile
import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray as xr
from numpy.testing import assert_allclose

import vankamg as vm

K = np.random.default_rng(0).uniform(1, 9, (3, 4, 5)).astype("f4")


def deck(name):
    Path(name).write_text(f"DIMENS\n 5 4 3 /\nPERMZ\n {' '.join(map(str, K.ravel()))} /\n")


def netcdf(name, dims=("z", "y", "x"), **coordinates):
    xr.DataArray(K, coordinates, dims, "k").to_netcdf(name, engine="h5netcdf")


WRITERS = {
    "a.nc": netcdf,
    "depth.nc": lambda name: netcdf(name, ("depth", "y", "x")),
    "axis.nc": lambda name: netcdf(name, tuple("abd"), a=("a", [0, 1, 2], {"axis": "Z"})),
    "a.DATA": deck,
    "a.nrrd": lambda name: nrrd.write(name, K.T),
    "a.mrc": lambda name: mrcfile.write(name, K),
    "imagej.tif": lambda name: tifffile.imwrite(name, K, imagej=True, metadata={"axes": "ZYX"}),
}


def result(command, line):
    (found,) = command(f"conductivity {line} --json").report["results"]
    return found["axis"], pytest.approx(found["coefficient"], rel=1e-5)


@pytest.mark.parametrize("name", WRITERS)
def test_a_files_z_is_the_z_of_the_flags(command, name):
    WRITERS[name](name)
    assert result(command, f"{name} --axis z") == (0, vm.transport.effective(K, 0).coefficient)
    assert result(command, f"{name} --axes xyz --axis z")[0] == 2
    assert command(f"solve {name} --bc z=neumann -o u.npy").code == 0
    expected = vm.solve(K, bc=["neumann", "dirichlet", "dirichlet"]).u
    assert_allclose(np.load("u.npy"), expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["u.npz", "u.mat", "u.tif", "u.vti"])
def test_our_own_files_keep_the_letters_that_they_were_written_under(command, name):
    if name == "u.vti":
        pytest.importorskip("vtkmodules")
    np.save("k.npy", K)
    assert command(f"solve k.npy --axes zyx -o {name}").code == 0
    assert result(command, f"{name} --axis z")[0] == 0


def test_upscaled_coefficients_go_to_their_own_axes(command):
    np.save("k.npy", np.kron(K, np.ones((2, 2, 2))) * np.arange(1, 11))
    assert command("conductivity k.npy --axes zyx --upscale 2 -o c.npz").code == 0
    assert command("solve c.npz:kx --coefficient c.npz:kx c.npz:ky c.npz:kz -o u.npy").code == 0
    kz, ky, kx = (np.load("c.npz")[f"k{letter}"] for letter in "zyx")
    expected = vm.solve(kx, spacing=2, centering="cell", coefficient=(kz, ky, kx)).u
    assert_allclose(np.load("u.npy"), expected, rtol=1e-6)


@pytest.mark.parametrize(("flags", "axis"), [("", 0), ("--axes zyx", 1)])
def test_a_tables_x_is_x_in_either_order_of_axes(command, flags, axis):
    rows = [(x, 3 * y, k) for (x, y), k in np.ndenumerate(K[0])]
    np.savetxt("k.csv", rows, delimiter=",", header="x,y,k", comments="")
    expected = vm.transport.effective(K[0], 0, (1, 3)).coefficient
    assert result(command, f"k.csv {flags} --axis x") == (axis, expected)


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_axes_says_which_way_a_files_sizes_run(command, name):
    k = K[:, :3, :3]
    scipy.io.savemat("a.mat", {"k": k, "dx": 1, "dy": 1, "dz": 5})
    np.savez("a.npz", k=k, x=np.arange(3), y=np.arange(3), z=5 * np.arange(3))
    assert command(f"conductivity {name}").advice in ("--ignore dx dy dz", "--ignore axes")
    assert command(f"conductivity {name} --axes zyx --json").report["spacing"] == [5, 1, 1]


def test_files_whose_letters_disagree_are_refused(command):
    np.save("k.npy", K)
    WRITERS["imagej.tif"]("k.tif")
    assert command("solve k.npy -o u.npz").code == 0
    assert command("solve u.npz --coefficient k.tif").advice == "--ignore positions"
