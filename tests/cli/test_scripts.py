"""The scripts' own logic, with a stand-in for Python that records what it is asked to do."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RECORDER = """#!/bin/sh
case "$1 ${2:-}" in
    "-c "*) ;;
    "-m venv")
        echo venv >>"$LOG"
        rm -rf "$4" && mkdir -p "$4/bin" && cp "$0" "$4/bin/python" && cp "$0" "$4/bin/vankamg" ;;
    "-m pip") for last; do :; done; echo "pip $last" >>"$LOG"; exit "$PIP_EXIT" ;;
    *) echo "$(basename "$PWD"): $(basename "$0") $*" >>"$LOG" ;;
esac
"""

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the scripts need a POSIX shell")
SIDE_BY_SIDE = "-n auto --maxprocesses 4 --dist worksteal"


@pytest.fixture
def clone(tmp_path):
    clone = tmp_path / "my clone"
    shutil.copytree(ROOT / "scripts", clone / "scripts")
    shutil.copy(ROOT / "pyproject.toml", clone)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "python").write_text(RECORDER)
    (tmp_path / "python").chmod(0o755)
    return clone


def calls(clone, script, *arguments, pip_exit=0):
    folder, log = clone.parent, clone.parent / "log"
    log.write_text("")
    settings = {"PYTHON": str(folder / "python"), "LOG": str(log), "PIP_EXIT": str(pip_exit)}
    line = [clone / "scripts" / script, *arguments]
    done = subprocess.run(line, cwd=folder / "elsewhere", env=os.environ | settings)
    assert done.returncode == pip_exit
    return log.read_text().splitlines()


def test_each_script_installs_once_and_passes_on_its_arguments(clone):
    assert calls(clone, "run") == ["venv", "pip .[plot,images]", "elsewhere: vankamg demo"]
    assert calls(clone, "test") == ["pip .[dev]", f"my clone: python -m pytest {SIDE_BY_SIDE}"]
    assert calls(clone, "run", "solve", "f.npy") == ["elsewhere: vankamg solve f.npy"]
    assert calls(clone, "test", "-k", "walls") == [
        f"my clone: python -m pytest {SIDE_BY_SIDE} -k walls"
    ]
    assert calls(clone, "test", "benchmarks") == ["my clone: python -m pytest benchmarks"]


def test_the_install_is_repeated_after_a_failure_a_change_or_a_move(clone):
    assert calls(clone, "test", pip_exit=1) == ["venv", "pip .[dev]"]
    assert calls(clone, "test")[:-1] == ["pip .[dev]"]
    (clone / "pyproject.toml").write_text("changed")
    assert calls(clone, "test")[:-1] == ["pip .[dev]"]
    assert calls(clone.rename(clone.with_name("moved")), "test")[:-1] == ["venv", "pip .[dev]"]
