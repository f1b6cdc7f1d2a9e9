"""Ctrl-C while kernels run or compile."""

import signal
import sys
import threading

import numpy as np
import pytest

from vankamg.runtime.interrupts import compiling
from vankamg.runtime.jit import kernel


@kernel
def arrays_after_a_wait(flags) -> tuple[np.ndarray, ...]:
    flags[0] = 1
    while not flags.copy()[1]:  # a copy, or the compiler would read it only once
        pass
    return np.zeros(1), np.zeros(2), np.zeros(3)


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_in_a_kernel_that_returns_arrays_raises_its_handlers_error(number, error):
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
            arrays_after_a_wait(flags)
    finally:
        left = signal.signal(number, usual)
    assert left is handle
    assert [len(each) for each in arrays_after_a_wait(flags)] == [1, 2, 3]


def test_ctrl_c_in_one_of_the_compilers_finalisers_is_raised_afterwards():
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), compiling():
        Interrupted()
    assert sys.unraisablehook is hook
