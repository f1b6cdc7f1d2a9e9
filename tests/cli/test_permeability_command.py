import json
from pathlib import Path

import numpy as np
import pytest

import vankamg as vm
from tests.mpi.test_mpi import run_on_ranks

SLIT = (8**2 + 2) / 12 * 8 / 10  # eight voxels wide, between two solid layers


@pytest.fixture
def slit(command):
    pore = np.ones((6, 10, 4), bool)
    pore[:, [0, -1]] = False
    np.save("slit.npy", pore)
    return pore


def test_every_axis_is_reported_in_squared_voxels(command, slit):
    report = command("permeability slit.npy --axis all --json").report
    along, across, _ = results = report["results"]
    assert [each["permeability"] for each in results] == pytest.approx([SLIT, 0, SLIT], rel=1e-4)
    assert (report["permeability_unit"], along["millidarcy"]) == ("voxel^2", None)
    assert (along["throat_width"], across["throat_width"]) == (pytest.approx(8, abs=0.1), None)
    assert (along["grid_error"], across["grid_error"]) == (pytest.approx(2 / 8**2, rel=0.03), 0)


def test_a_unit_gives_square_metres_and_millidarcy(command, slit):
    (result,) = command("permeability slit.npy --voxel-size 5um --json").report["results"]
    assert result["permeability"] / 25e-12 == pytest.approx(SLIT, rel=1e-4)
    assert result["millidarcy"] == pytest.approx(SLIT * 25e-12 / 9.869233e-16, rel=1e-4)
    *_, titles, row = command("permeability slit.npy --voxel-size 5um").out.splitlines()
    assert "k in m^2  millidarcy" in titles
    assert row.split()[1:3] == ["1.1e-10", "1.1146e+05"]
    assert row[: titles.index("grid error") + len("grid error")].endswith(" +3.1%")


@pytest.mark.filterwarnings("ignore:The flow's throats")
def test_sides_ends_and_spacing_reach_the_solver(command, slit):
    slit[2, 1:4] = False
    np.save("slit.npy", slit)
    line = "permeability slit.npy --sides wall --ends periodic --spacing 1 2 3 --rtol 1e-8 --json"
    flow = vm.transport.permeability(slit, 0, (1, 2, 3), "wall", "periodic", 1e-8)
    assert json.loads(command(line).out)["results"][0]["permeability"] == flow.permeability


def test_one_file_holds_the_velocity_the_pressure_and_the_solid(command, slit):
    assert command("permeability slit.npy -o flow.npz --plot flow.png --rtol 1e-10").code == 0
    with np.load("flow.npz") as flow:
        assert flow["velocity_x"].mean() * 6 == pytest.approx(SLIT)
        np.testing.assert_allclose(flow["pressure"][:, 4, 0], np.arange(5.5, 0, -1) / 6, atol=1e-5)
        assert np.array_equal(flow["solid"], ~slit)
    assert Path("flow.png").read_bytes().startswith(b"\x89PNG")
    assert command("permeability slit.npy -o flow.vti").code == 0
    assert b'Name="velocity"' in Path("flow.vti").read_bytes()


def test_coarse_throats_get_a_warning(command, slit):
    outcome = command("permeability slit.npy --sides wall --crop 0:6,0:3,0:4")
    assert outcome.code == 0
    assert "warning: The flow's throats are only about" in outcome.err


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        ("-o flow.npy", 2, "holds one array"),
        ("-o flow.vti --axis all", 2, "Give one --axis"),
        ("--conductivity 0=0 1=2", 2, "unrecognized arguments"),
        ("--threshold 1", 2, "--sides wall"),
        ("--maxiter 1 --rtol 1e-12 --sides wall -o flow.vti", 3, "Raise --maxiter"),
    ],
)
def test_a_failure_says_why_and_writes_nothing(command, flags, code, message):
    np.save("pore.npy", np.random.default_rng(0).random((8, 8, 8)) < 0.8)
    outcome = command(f"permeability pore.npy {flags}")
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err
    assert not list(Path().glob("flow*"))


def test_ranks_write_the_same_flow(command, slit, tmp_path):
    arguments = ["permeability", tmp_path / "slit.npy", "-o", tmp_path / "flow.npz", "--mpi"]
    assert " 4.4 " in run_on_ranks(2, "-m", "vankamg", *arguments, "--rtol", "1e-8")
    with np.load("flow.npz") as flow:
        assert flow["velocity_x"].mean(axis=(1, 2)) * 6 == pytest.approx([SLIT] * 6)
