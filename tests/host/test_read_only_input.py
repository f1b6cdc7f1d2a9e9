"""A kernel takes its types from its first call, so these need a new process."""

import pytest

from tests.host.programs import run

SCRIPT = """
import numpy as np, vankamg as vm
f = np.ones((330, 330))
f.setflags(write=False)
assert vm.solve(f, u0=f, {}).converged
"""


@pytest.mark.parametrize("options", ["", "coefficient=2 * f, precision='double'"])
def test_the_first_array_of_a_process_may_be_read_only(options):
    run(SCRIPT.format(options))
