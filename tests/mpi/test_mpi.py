import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_manual import python_blocks

ROOT = Path(__file__).parents[2]


def run_on_ranks(ranks, *arguments):
    pytest.importorskip("mpi4py")
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=search) or pytest.skip("mpiexec is not installed")
    # Under `-m mpi4py`, a failed assertion on one rank stops them all.
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", *arguments]
    environment = {**os.environ, "MPIEXEC_TIMEOUT": "400"}
    done = subprocess.run(
        command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=420
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


QUICK = ["bricks", "grids", "errors", "lifetimes"]
SLOW = ["boxes", "media", "graded", "guesses", "transport"]


@pytest.mark.parametrize(
    ("ranks", "scenarios"),
    [
        (2, QUICK),
        *(
            pytest.param(*run, marks=pytest.mark.thorough)
            for run in [(1, QUICK + SLOW), (2, SLOW), (3, QUICK + SLOW), (4, ["grids"])]
        ),
    ],
)
def test_ranks_agree_with_one_process_and_fail_together(ranks, scenarios):
    output = run_on_ranks(ranks, "-m", "tests.mpi.scenarios", *scenarios)
    assert output.count("done") == len(scenarios)


@pytest.mark.parametrize("failure", ["ImportError", "RuntimeError"])
def test_without_mpi_the_error_says_what_to_install(tmp_path, failure):
    (tmp_path / "mpi4py.py").write_text(f"raise {failure}('cannot load')")
    script = "import vankamg as vm; print(vm.solve([2.0]).u.round(6)); vm.mpi.Poisson((4, 4))"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "[1.]\n"
    assert "pip install mpi4py mpich" in done.stderr.splitlines()[-1]


@pytest.mark.thorough
def test_the_example_and_the_manual_run_on_three_ranks():
    assert run_on_ranks(3, "examples/mpi_slabs.py").startswith("3 ranks")
    assert "tortuosity" in run_on_ranks(3, "-c", "\n".join(python_blocks(ROOT / "docs" / "mpi.md")))


def test_the_message_count_needs_no_mpi():
    script = [sys.executable, ROOT / "scripts" / "count_messages.py", "255", "4", "16"]
    few, many = (
        row.split("|") for row in subprocess.check_output(script, text=True).splitlines()[2:]
    )
    assert int(few[-2].strip(" %")) > int(many[-2].strip(" %")) > 0
