import json
import re
from dataclasses import dataclass

import pytest

import vankamg as vm
from vankamg import cli


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def report(self):
        assert (self.code, self.err) == (0, "")
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def advice(self):
        """The --ignore that a refusal ends with."""
        assert (self.code, self.out) == (2, "")
        return re.search(r"pass (--ignore .*)\n$", self.err)[1]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line of `vankamg` arguments in an empty folder."""

    def run(line):
        code = cli.main(line.split())
        return Outcome(code, *capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    yield run
    vm.set_threads(None)
