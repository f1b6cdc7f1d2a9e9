import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="no mpiexec beside this Python")


def on_ranks(count, line):
    return subprocess.run(
        [MPIEXEC, "-n", str(count), sys.executable, "-m", "vankamg", *line.split(), "--mpi"],
        env={**os.environ, "MPIEXEC_TIMEOUT": "240"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )


def report_of(done):
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)  # which a second rank's report would spoil


@pytest.mark.parametrize(("count", "shape"), [(3, (20, 17, 16)), (4, (3, 50))], ids=str)
def test_ranks_write_one_file_with_the_serial_answer(command, rng, count, shape):
    np.save("f.npy", np.asfortranarray(rng.standard_normal(shape)))
    np.save("wall.npy", rng.standard_normal(shape[:1] + shape[2:]))
    line = "solve f.npy --bc y-low=dirichlet:wall.npy --bc x-high=neumann:2 --rtol 1e-10 --json"
    serial = command(f"{line} -o serial.npy --plot serial.png").report
    report = report_of(on_ranks(count, f"{line} -o u.npy --plot u.png"))
    assert_allclose(np.load("u.npy"), np.load("serial.npy"), atol=1e-7)
    assert (report["shape"], report["maximum"]) == (list(shape), pytest.approx(serial["maximum"]))
    fields = [np.asarray(Image.open(name), float)[:, :300] for name in ("u.png", "serial.png")]
    assert np.abs(fields[0] - fields[1]).mean() < 1
    assert not list(Path().glob(".*"))


def test_ranks_agree_on_labels_that_only_some_of_them_hold(command, rng):
    labels = (rng.random((18, 16, 14)) < 0.7).astype(np.uint8)
    labels[15:] *= 2
    labels.tofile("scan.raw")
    line = "conductivity scan.raw --shape 18 16 14 --dtype uint8 --phase 1 2 --axis all --json"
    pairs = zip(
        report_of(on_ranks(2, line))["results"], command(line).report["results"], strict=True
    )
    for shared, serial in pairs:
        for name in ("coefficient", "tortuosity", "porosity"):
            assert shared[name] == pytest.approx(serial[name], rel=1e-6)


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        ("--mask mask.npy", 2, r"mask.npy is not a mask: it has 7 at \(169, 3\)"),
        ("--maxiter 1", 3, "iteration limit"),
        ("--cycle X", 2, "invalid choice"),
    ],
)
def test_a_failure_is_reported_once_and_leaves_no_file(command, flags, code, cause):
    mask = np.ones((170, 670), np.uint8)
    np.save("f.npy", mask)
    mask[169, 3] = 7
    np.save("mask.npy", mask)
    done = on_ranks(2, f"solve f.npy -o u.npy {flags}")
    assert (done.returncode, len(re.findall(cause, done.stderr))) == (code, 1)
    assert "Traceback" not in done.stderr
    assert sorted(os.listdir()) == ["f.npy", "mask.npy"]


WARNING_ON_RANK_1 = """
import sys, warnings, vankamg as vm
from vankamg.cli import conductivity, main

def run(args, usual=conductivity.run):
    warnings.warn("on every rank")
    if vm.mpi.world().rank == 1:
        warnings.warn("on rank 1")
    return usual(args)

conductivity.run = run
sys.exit(main("conductivity a.DATA --axis all --json --mpi".split()))
"""


def test_ranks_apply_a_decks_factors_and_show_each_warning_once(command):
    Path("a.DATA").write_text(
        "DIMENS\n 4 3 5 /\nPERMX\n 24*2.5 36*5 /\nNTG\n 60*0.5 /\nMULTZ\n 24*1 12*0.1 24*1 /"
    )
    line = [MPIEXEC, "-n", "2", sys.executable, "-c", WARNING_ON_RANK_1]
    done = subprocess.run(
        line, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=240
    )
    assert done.stderr == "vankamg: warning: on every rank\nvankamg: warning: on rank 1\n"
    found = [result["coefficient"] for result in json.loads(done.stdout)["results"]]
    assert found == pytest.approx([5 / (2 / 2.5 + 3 / 5 + 9 / 5), 2, 2])
