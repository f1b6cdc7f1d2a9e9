"""Running small programs in processes of their own."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import vankamg as vm


def run(script, folder=None, *, status=0, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == status, done.stderr
    return done


class Installation:
    """A copy of `runtime/` alone, whose light kernels stand for all: all are cached alike."""

    def __init__(self, folder):
        self.folder, self.runtime = folder, folder / "vankamg" / "runtime"
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(vm.__file__).parent / "runtime", self.runtime, ignore=ignore)
        (self.runtime.parent / "__init__.py").touch()
        self.write(constants="FACTOR = 2", callee=CALLEE, caller=CALLER)

    def write(self, **modules):
        for name, source in modules.items():
            (self.runtime / f"{name}.py").write_text(source)

    def cached(self):
        return set(self.folder.rglob("*.nbc"))

    def run(self, before="", **environment):
        """What the kernel returns, whether it was "compiled" or "loaded", and any complaint."""
        environment = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1", **environment}
        done = run(textwrap.dedent(before) + PROGRAM, self.folder, **environment)
        return (done.stdout + done.stderr).strip()


CALLEE = """
from .constants import (
    FACTOR,
)
from .jit import subroutine

@subroutine
def scaled(x, times):
    return FACTOR * x * times
"""
CALLER = """
from . import callee
from .jit import lean_kernel

@lean_kernel
def first_scaled(array):
    return callee.scaled(array[0], 1)
"""
PROGRAM = """
import numpy as np
from vankamg.runtime.caller import first_scaled
from vankamg.runtime.jit import compiled_for
answer = compiled_for(first_scaled, (np.ones(1),))(np.ones(1))
print(answer, "loaded" if first_scaled.stats.cache_hits else "compiled")
"""
