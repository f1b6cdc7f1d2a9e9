import os
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import vankamg as vm
from vankamg import cli

COMMANDS = ["solve", "conductivity", "demo", "lfa", "rates"]
MANUAL = Path(__file__).parents[2] / "docs" / "cli.md"


def parses(line):
    return cli._parser().parse_args(shlex.split(line, comments=True)).run is not None


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_examples_that_parse_and_the_common_flags(command, name):
    outcome = command(f"{name} --help")
    examples = re.findall(rf"(?m)^ +vankamg ({name}\b.*)", outcome.out)
    assert (outcome.code, "--json" in outcome.out, "--plot" in outcome.out) == (0, True, True)
    assert examples
    assert all(map(parses, examples))


def test_the_commands_in_the_manual_parse():
    text = MANUAL.read_text().replace("\\\n", "")
    examples = re.findall(r"(?m)^(?:mpiexec -n \d+ )?vankamg (.*)", text)
    assert len(examples) > 5
    assert all(map(parses, examples))


def test_no_command_is_bad_input(command):
    outcome = command("")
    assert (outcome.code, "usage: vankamg" in outcome.err) == (2, True)


def test_python_dash_m_passes_on_the_exit_code_without_a_traceback(tmp_path):
    line = [sys.executable, "-m", "vankamg", "solve", "absent.npy"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "vankamg: error: Cannot read absent.npy: No such file or directory.\n"


def test_a_name_that_a_pipe_cannot_encode_does_not_lose_the_result(tmp_path):
    np.save(tmp_path / "f.npy", np.ones(5))
    line = [sys.executable, "-m", "vankamg", "solve", "f.npy", "-o", "\u7d50\u679c.npy"]
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u7d50\u679c.npy" in done.stdout


def test_ctrl_c_exits_with_130_and_writes_nothing(command, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(vm.Multigrid, "solve", interrupt)
    np.save("f.npy", np.ones(5))
    outcome = command("solve f.npy -o u.npy")
    assert (outcome.code, outcome.err, os.listdir()) == (130, "vankamg: interrupted\n", ["f.npy"])


INTERRUPTING_IMPORT = """
import runpy, signal, sys

class Interrupting:
    def find_spec(self, name, *_):
        if name == "numpy":
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupting())
"""


@pytest.mark.parametrize(
    "start",
    ["from vankamg.cli import main; main()", "runpy.run_module('vankamg', run_name='__main__')"],
)
def test_ctrl_c_during_the_imports_is_quiet(start):
    line = [sys.executable, "-c", INTERRUPTING_IMPORT + start, "demo"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "vankamg: interrupted\n")


def test_a_warning_of_the_library_is_one_plain_line(command, monkeypatch):
    effective, kinds = vm.transport.effective, []

    def warning(k, *arguments, **keywords):
        kinds.append(k.dtype.kind)
        warnings.warn("k is\n  odd", stacklevel=2)
        return effective(k, *arguments, **keywords)

    monkeypatch.setattr(vm.transport, "effective", warning)
    np.save("k.npy", [[1, 2], [2, 1]])
    outcome = command("conductivity k.npy --as-coefficient --axis all")
    assert (outcome.code, outcome.err, kinds) == (0, "vankamg: warning: k is odd\n", ["f", "f"])


@pytest.mark.usefixtures("as_if_large")
def test_progress_shows_on_a_terminal_and_is_wiped(command, monkeypatch):
    np.save("f.npy", np.ones((170, 170)))
    assert command("solve f.npy").err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = command("solve f.npy").err
    assert re.search(r"\rsolving: iteration 2, residual .*\r +\r$", shown)


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [
        ("tifffile", "-o u.tif", "vankamg[images]"),
        ("matplotlib", "--plot u.png", "vankamg[plot]"),
        ("PIL.PngImagePlugin", "--mask mask.png", "vankamg[images]"),
    ],
)
def test_a_missing_extra_is_named_before_the_solve(command, monkeypatch, module, flags, extra):
    np.save("f.npy", np.full(5, np.nan))
    Path("mask.png").write_text("never read")
    monkeypatch.setitem(sys.modules, module, None)
    outcome = command(f"solve f.npy {flags}")
    assert (outcome.code, extra in outcome.err) == (2, True)
