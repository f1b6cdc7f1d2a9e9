"""The guard counts what the process holds, on any system."""

import os
import sys

import psutil
import pytest

import vankamg as vm
from tests.host.programs import run
from vankamg.runtime import memory

PROGRAM = """
import resource, numpy as np, psutil, pytest, vankamg as vm
k = 10 ** np.random.default_rng(0).uniform(-6, 6, (100, 100, 100))
problem, solver = vm.Poisson(k.shape, coefficient=k), vm.Multigrid
ballast = np.empty(2**30, np.uint8)  # so that the limit is far above what the solver needs
for limit, kind in [(resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")]:
    usual, held = resource.getrlimit(limit), getattr(psutil.Process().memory_info(), kind)
    resource.setrlimit(limit, (held + 70 * 10**6, usual[1]))
    with pytest.raises(MemoryError, match="needs about .* but only .* is available"):
        solver(problem, cycle="W")
    resource.setrlimit(limit, usual)
    print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
def test_what_fits_the_limit_but_not_what_is_left_of_it_is_refused_first():
    assert run(PROGRAM, OMP_NUM_THREADS="1").stdout == "refused\n" * 2


def test_the_guard_needs_nothing_that_windows_lacks(monkeypatch):
    total = psutil.virtual_memory().total
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert 0 < memory.memory_limit() <= total
    with pytest.raises(MemoryError, match="needs about 8 PB"):
        vm.Poisson((10**5,) * 3)
