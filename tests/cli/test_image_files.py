"""The flags that the commands share, and files of several arrays."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import vankamg as vm
from tests.files.grids import with_edges
from vankamg.files.axes import Spacing
from vankamg.files.image import read
from vankamg.files.writing import write_fields

K = np.random.default_rng(4).uniform(1, 9, (5, 6, 7))


def coefficient(outcome):
    return pytest.approx(outcome.report["results"][0]["coefficient"], rel=1e-6)


def test_axes_zyx_calls_the_last_axis_x(command):
    np.save("k.npy", K)
    found = coefficient(command("conductivity k.npy --axes zyx --axis x --json"))
    assert found == vm.transport.effective(K, 2).coefficient


@pytest.mark.parametrize(
    ("words", "steps", "metres"),
    [
        ("5.3um", [5.3] * 3, 5.3e-6),
        ("2 1 1 mm", [2, 1, 1], 2e-3),
        ("1mm,5um,5um", [1e3, 5, 5], 1e-3),
    ],
)
def test_a_voxel_size_takes_a_unit(command, words, steps, metres):
    np.save("k.npy", K)
    report = command(f"conductivity k.npy --json --voxel-size {words}").report
    assert report["spacing"] == steps
    assert Spacing(steps, report["unit"]).in_metres()[0] == pytest.approx(metres)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--voxel-size 5parsec", "not a known unit"),
        ("--voxel-size 0um", "not a positive length"),
        ("--voxel-size 1 2um", "2 entries"),
        ("--crop 5", "not a range"),
        ("--crop :9 : :", "within 0:5"),
    ],
)
def test_a_wrong_flag_is_refused(command, flags, cause):
    np.save("k.npy", K)
    outcome = command(f"conductivity k.npy {flags}")
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_a_crop_cuts_every_file_alike_and_an_offset_only_its_own(command):
    Path("f.raw").write_bytes(bytes(16) + K.tobytes())
    (K + 1).tofile("k.raw")
    np.save("wall.npy", K[:, 0])
    line = "solve f.raw --shape 5 6 7 --dtype f8 --offset 16 --crop 1:,:4 2:6 --coefficient k.raw"
    assert command(f"{line} --bc y=dirichlet:wall.npy -o u.npy --json").report["converged"]
    part, walls = K[1:, :4, 2:6], vm.Dirichlet(K[1:, 0, 2:6])
    expected = vm.solve(part, coefficient=part + 1, bc=["dirichlet", walls, "dirichlet"])
    assert_allclose(np.load("u.npy"), expected.u, rtol=1e-6)


def test_a_table_beside_the_main_file_is_not_rewrapped_unasked(command):
    np.save("f.npy", K[0])
    np.savetxt("k.txt", K[0].reshape(-1, 3))
    assert "has the shape 14 x 3" in command("solve f.npy --coefficient k.txt").err


def test_the_values_behind_a_header_are_not_overwritten(command):
    nrrd.write("k.nhdr", K, {"encoding": "raw"})
    assert "it is the input" in command("conductivity k.nhdr -o k.raw").err


def test_under_zyx_a_vti_overlays_the_scan_as_vtk_reads_both(command):
    images = pytest.importorskip("vtkmodules.vtkIOImage")
    scan = K.astype(np.float32)
    tifffile.imwrite("k.tif", scan)
    assert command("conductivity k.tif --axes zyx --crop 1:4 2:5 3: -o u.vti").code == 0
    source = images.vtkTIFFReader()
    result = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    for reader, name in ((source, "k.tif"), (result, "u.vti")):
        reader.SetFileName(name)
        reader.Update()
    assert result.GetOutput().GetDimensions() == (5, 4, 4)
    centre = np.reshape(result.GetOutput().GetCell(0).GetBounds(), (3, 2)).mean(axis=1)
    point = source.GetOutput().FindPoint(centre)
    assert source.GetOutput().GetPoint(point) == tuple(centre)
    assert source.GetOutput().GetPointData().GetScalars().GetValue(point) == scan[1, 2, 3]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_named_arrays_lie_beside_their_positions(tmp_path, suffix):
    u, edges = K[0, :2, :3], (np.array([0, 1, 4.0]), np.arange(4.0))
    grid = with_edges(edges, "mm", "zyx")
    write_fields(path := tmp_path / f"u{suffix}", {"u": u, "flux": (2 * u, 3 * u)}, grid)
    saved = dict(np.load(path)) if suffix == ".npz" else scipy.io.loadmat(path, squeeze_me=True)
    assert_array_equal(saved["flux_x"], 3 * u)
    assert (list(saved["y"]), list(saved["y_edges"]), saved["unit"]) == (
        [0.5, 2.5],
        [0, 1, 4],
        "mm",
    )


@pytest.mark.parametrize(("name", "cause"), [("u.npy", "holds one array"), ("u.vti", ".vtr")])
def test_a_format_that_cannot_hold_the_fields_is_refused(tmp_path, name, cause):
    grid = with_edges([np.arange(8.0) ** 2])
    with pytest.raises(ValueError, match=cause):
        write_fields(tmp_path / name, {"u": K[0, 0], "k": K[0, 1]}, grid)
    assert not os.listdir(tmp_path)


ON_RANKS = """
import argparse, pathlib, numpy as np
from vankamg.cli.outputs import Outputs, Ranks
from vankamg.files.axes import Axis
ranks, k = Ranks(True), np.load("k.npy")
slab = k[ranks.rows(k.shape)]
outputs = Outputs(argparse.Namespace(output=pathlib.Path("u.npz"), plot=None), [], ranks)
outputs.place([Axis(1.0, letter=x, size=n) for x, n in zip("xy", k.shape)])
outputs.write({"high": slab > 5, "v": (slab, -slab)})
"""


def test_ranks_write_several_arrays_into_one_file(command):
    if (mpiexec := shutil.which("mpiexec", path=Path(sys.executable).parent)) is None:
        pytest.skip("no mpiexec beside this Python")
    np.save("k.npy", k := K[0, :2])  # one rank has no rows
    subprocess.run([mpiexec, "-n", "3", sys.executable, "-c", ON_RANKS], check=True, timeout=200)
    assert_array_equal(read("u.npz:v_y").array, -k)
    assert_array_equal(read("u.npz:high").array, k > 5, strict=True)
    assert sorted(os.listdir()) == ["k.npy", "u.npz"]


@pytest.fixture
def shipped():
    if "VANKAMG_DATA" not in os.environ:
        pytest.skip("needs VANKAMG_DATA")
    return Path(os.environ["VANKAMG_DATA"], "files")


def test_spe10_model_1_as_it_is_shipped(command, shipped):
    shutil.copy(shipped / "PERM_SPE10MODEL1.INC", "spe.INC")
    line = "conductivity spe.INC:PERMX --shape 20 100 --spacing 2.5 25 --axis 1 --json"
    assert coefficient(command(line)) == 119.645626


def test_pumas_fibres_as_they_are_shipped(shipped):
    pytest.importorskip("vtkmodules")
    k = np.where(read(shipped / "artifib.vtk").array <= 128, 0.0257, 10)
    assert vm.transport.effective(k, 2, walls="voxels").coefficient == pytest.approx(0.0892589)
