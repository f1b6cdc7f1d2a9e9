"""Ctrl-C during library calls and kernels."""

import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pyamg
import pytest
from scipy.sparse.linalg import splu

from tests.host.programs import run
from vankamg.runtime.interrupts import compiling, interruptible
from vankamg.runtime.jit import Undispatched, kernel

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
    for _ in range(60):
        factors = interruptible(splu, matrix)
        assert np.allclose(factors.solve(matrix @ ones), ones)
        pages.append(int(Path("/proc/self/statm").read_text().split()[1]))
    # The allocator may hold a few; a leak would hold all twenty.
    assert 4096 * (pages[-1] - pages[39]) < 6 * 8 * factors.nnz


@kernel
def arrays_after_a_wait(flags) -> tuple[np.ndarray, ...]:
    flags[0] = 1
    while not flags.copy()[1]:  # a copy, or the compiler would read it only once
        pass
    return np.zeros(1), np.zeros(2), np.zeros(3)


@pytest.mark.parametrize("call", [arrays_after_a_wait, Undispatched(arrays_after_a_wait).call])
@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_in_a_kernel_that_returns_arrays_raises_its_handlers_error(call, number, error):
    flags = np.zeros(2)

    def handle(*_):
        raise error

    def interrupt():
        while not flags[0]:
            pass
        signal.raise_signal(number)
        flags[1] = 1

    usual = signal.signal(number, handle)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(error):
            call(flags)
    finally:
        left = signal.signal(number, usual)
    assert left is handle
    assert [len(each) for each in call(flags)] == [1, 2, 3]


def test_ctrl_c_in_one_of_the_compilers_finalisers_is_raised_afterwards():
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), compiling():
        Interrupted()
    assert sys.unraisablehook is hook
