import os
import re
from pathlib import Path

import numpy as np
import pyamg
import pytest
from numpy.lib import format as npy
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.sparse.linalg import spsolve

import vankamg as vm


@pytest.fixture
def f(command, rng):
    values = rng.standard_normal((12, 17))
    np.save("f.npy", values)
    return values


def direct(f, **keywords):
    problem = vm.Poisson(f.shape, **keywords)
    return spsolve(problem.matrix().tocsc(), problem.rhs(f)).reshape(f.shape)


@pytest.mark.parametrize("shape", [(50,), (40, 37), (13, 14, 15)], ids=str)
def test_it_solves_a_file_and_prints_iterations_residual_and_time(command, rng, shape):
    f = rng.standard_normal(shape)
    np.save("f.npy", f)
    outcome = command("solve f.npy -o u.npy")
    assert (outcome.code, outcome.err) == (0, "")
    assert re.search(r"iterations +\d+\nresidual .*time +[\d.]+ s", outcome.out, re.DOTALL)
    residual = f.ravel() - pyamg.gallery.poisson(shape) @ np.load("u.npy").ravel()
    assert np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(f)


def test_the_json_report_tells_the_true_residual(command, rng):
    f = rng.standard_normal((70, 70))
    np.save("f.npy", f)
    report = command("solve f.npy -o u.npy --json --rtol 1e-4 --smoother vertex --cycle w").report
    u = np.load("u.npy")
    residual = np.linalg.norm(f.ravel() - pyamg.gallery.poisson(f.shape) @ u.ravel())
    assert 1e-8 < report["relative_residual"] <= 1e-4
    assert report["relative_residual"] == pytest.approx(residual / np.linalg.norm(f))
    assert (report["minimum"], report["maximum"]) == (u.min(), u.max())
    assert (report["shape"], report["written"]) == ([70, 70], ["u.npy"])


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--spacing 0.5 0.25 --shift 3", {"spacing": (0.5, 0.25), "shift": 3}),
        ("--extent 2,3 --centering cell", {"extent": (2, 3), "centering": "cell"}),
        ("--coefficient 2 5 --bc robin:2:-1", {"coefficient": (2, 5), "bc": vm.Robin(2, -1)}),
        (
            "--bc x-high=dirichlet:-2.5 --bc neumann:1 --bc y=periodic",
            {"bc": [(vm.Neumann(1), vm.Dirichlet(-2.5)), "periodic"]},
        ),
        (
            "--bc y-low=dirichlet:wall.csv",
            {"bc": ["dirichlet", (vm.Dirichlet(np.arange(12.0)), "dirichlet")]},
        ),
    ],
)
def test_flags_pose_the_problem_that_the_keywords_do(command, f, flags, keywords):
    np.savetxt("wall.csv", np.arange(12.0))
    assert command(f"solve f.npy -o u.npy --rtol 1e-11 {flags}").code == 0
    assert_allclose(np.load("u.npy"), direct(f, **keywords), atol=1e-7)


def test_a_medium_comes_from_files_of_mixed_formats(command, f, rng):
    kx, ky, c, values = rng.uniform(0.5, 2, (4, *f.shape))
    active, fixed = np.ones(f.shape, bool), np.zeros(f.shape, bool)
    active[3:6, 4:9], fixed[9, 2:7] = False, True
    np.savez("k.npz", kx=kx, ky=ky)
    np.savetxt("c.txt", c)
    values.tofile("values.raw")
    fixed.tofile("fixed.raw")
    Image.fromarray(active).convert("RGB").save("mask.png")
    outcome = command(
        "solve f.npy -o u.npy --coefficient k.npz:kx k.npz:ky --shift c.txt --mask mask.png "
        "--fixed fixed.raw:uint8 --fixed-values values.raw --dtype float64"
    )
    assert outcome.code == 0
    keywords = {"active": active, "fixed": fixed, "fixed_values": values}
    assert_allclose(
        np.load("u.npy"), direct(f, coefficient=(kx, ky), shift=c, **keywords), atol=1e-6
    )


def test_a_mask_means_the_same_as_bool_ones_or_255s(command, f):
    for name, white in {"bool": True, "ones": 1.0, "bytes": np.uint8(255)}.items():
        np.save(f"{name}.npy", (f > -1) * white)
        assert command(f"solve f.npy --mask {name}.npy -o u_{name}.npy --shift 1").code == 0
        assert_array_equal(np.load(f"u_{name}.npy"), np.load("u_bool.npy"))
    assert_array_equal(np.load("u_bool.npy") != 0, f > -1)


def test_unbalanced_sources_need_the_flag(command, f):
    refused = command("solve f.npy --bc periodic")
    assert (refused.code, "--balance" in refused.err) == (2, True)
    assert command("solve f.npy --bc periodic --balance -o u.npy").code == 0
    u = np.load("u.npy")
    laplacian = sum(np.roll(u, step, axis) - u for step in (1, -1) for axis in (0, 1))
    assert_allclose(-laplacian, f - f.mean(), atol=1e-6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.npy", "absent.npy: No such file"),
        ("nan.npy", r"NaN at index \(3, 4\).*nan.npy"),
        ("f.npy --coefficient f.npy", r"coefficient .*at index.*f.npy"),
        ("f.npy --coefficient turned.npy", "turned.npy has the shape 17 x 12.*must be 12 x 17"),
        ("f.npy --mask labels.npy", r"labels.npy is not a mask: it has 2 at \(0, 2\)"),
        ("f.npy --shape 17 12", "--shape is 17 x 12, but f.npy has the shape 12 x 17"),
        ("f.npy --spacing 1 2 3", "--spacing has 3 entries, but the grid is 2D"),
        ("f.npy --spacing -1", "'-1' is not a positive number"),
        ("--spacing 1 f.npy", "name the input before the options"),
        ("f.npy --bc z=neumann", "axis z, but f.npy is 2D"),
        ("f.npy --bc x-low=periodic", "(?i)periodic"),
        ("f.npy --bc dirichlet --bc neumann", "two conditions for the same sides"),
        ("f.npy --bc sticky", "cannot understand 'sticky'"),
        ("f.npy --fixed-values 1", "needs --fixed"),
        ("f.npy -o f.npy", "it is the input f.npy"),
        ("f.npy --shift turned.npy -o turned.npy", "it is the input turned.npy"),
        ("nan.npy -o absent/u.npy", "no folder"),
        ("nan.npy -o u.xlsx", "suffix"),
        ("nan.npy --plot u.npy", "suffix"),
        ("huge.npy", "needs about 40 PB"),
    ],
)
def test_bad_input_exits_with_2_names_its_cause_and_changes_no_file(command, f, line, cause):
    np.save("turned.npy", f.T)
    np.save("labels.npy", np.arange(f.size).reshape(f.shape) % 3)
    f[3, 4] = np.nan
    np.save("nan.npy", f)
    with open("huge.npy", "wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (10**5,) * 3}
        npy.write_array_header_1_0(file, header)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = command(f"solve {line}")
    assert (outcome.code, outcome.out) == (2, "")
    assert re.search(cause, outcome.err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.usefixtures("as_if_large")
def test_failure_to_converge_exits_with_3_and_writes_nothing(command, rng):
    np.save("f.npy", rng.standard_normal((170, 170)))
    outcome = command("solve f.npy -o u.npy --maxiter 1")
    assert (outcome.code, outcome.out, os.listdir()) == (3, "", ["f.npy"])
    assert re.search("iteration limit.*--maxiter.*Nothing was written", outcome.err)


@pytest.mark.parametrize("shape", [(9,), (9, 1), (9, 8, 7)], ids=str)
def test_a_plot_is_drawn_in_any_dimension(command, shape):
    np.save("f.npy", np.ones(shape))
    assert command("solve f.npy --plot u.png --json").report["written"] == ["u.png"]
    with Image.open("u.png") as picture:
        assert len(picture.getcolors(2**24)) > 50


@pytest.mark.parametrize(
    ("line", "key", "text"),
    [
        ("solve f.npy --rtol 1e-3", "error", r"\nerror +{:.1e} "),
        ("conductivity f.npy", "error", r" error .*\n.* {:.1e} +[\d.]+ s"),
        ("demo --size 31", "solver_error", r"\nsolver +{:.1e} "),
    ],
)
def test_each_report_has_the_estimate_of_the_error(command, rng, line, key, text):
    np.save("f.npy", rng.uniform(1, 2, (70, 70)))
    report = command(f"{line} --json").report
    error = report.get("results", [report])[0][key]
    assert 0 <= error <= 0.1
    assert re.search(text.format(error).replace("e+", r"e\+"), command(line).out)


def test_the_demo_is_second_order(command):
    coarse, fine = (command(f"demo --size {size} --json").report["error"] for size in (31, 63))
    assert coarse / fine == pytest.approx(4, rel=0.05)
