"""Ctrl-C during one long library call."""

import signal
import sys
from pathlib import Path

import numpy as np
import pyamg
import pytest
from scipy.sparse.linalg import splu

from tests.host.programs import run
from vankamg.runtime.interrupts import interruptible

# Each would take minutes, so the program ends while it runs.
CALLS = {
    "splu": "splu, pyamg.gallery.poisson((70, 70, 70), format='csc')",
    "eigh": "np.linalg.eigh, np.random.default_rng(0).random((6000, 6000))",
    "kernel": "numba.njit('void(f8)', nogil=True)(spin), 1.0",
}
PROGRAM = """
import atexit, signal, threading, time
atexit.register(print, "handlers ran")
import numba, numpy as np, pyamg
from scipy.sparse.linalg import splu
from vankamg.runtime.interrupts import interruptible

def spin(x):
    while x:
        x = np.cos(x)

def call(function, argument):
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    function(argument)
    print("finished")

signal.signal(signal.SIGINT, signal.default_int_handler)
unclosed = open("notes", "w")
try:
    interruptible(call, {})
except KeyboardInterrupt:
    unclosed.write("interrupted")
"""


@pytest.mark.parametrize("call", CALLS)
def test_ctrl_c_leaves_the_call_behind_and_the_program_ends_in_good_order(tmp_path, call):
    done = run(PROGRAM.format(CALLS[call]), tmp_path, status=128 + signal.SIGINT)
    assert (done.stdout, done.stderr) == ("handlers ran\n", "")
    assert (tmp_path / "notes").read_text() == "interrupted"


def test_results_and_errors_come_back():
    assert interruptible(divmod, 7, 2) == (3, 1)
    with pytest.raises(np.linalg.LinAlgError):
        interruptible(np.linalg.inv, np.zeros((2, 2)))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
def test_factors_made_on_the_other_thread_are_right_and_get_freed():
    matrix, pages = pyamg.gallery.poisson((150, 150), format="csc"), []
    ones = np.ones(matrix.shape[0])
    for _ in range(30):
        factors = interruptible(splu, matrix)
        assert np.allclose(factors.solve(matrix @ ones), ones)
        pages.append(int(Path("/proc/self/statm").read_text().split()[1]))
    # The allocator may hold a few; a leak would hold all twenty.
    assert 4096 * (pages[-1] - pages[9]) < 6 * 8 * factors.nnz
