"""Run on every rank: measurements of an image agree with those of one process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import vankamg as vm
from tests.transport.network import CONDUCTIVITY, RESISTANCE

comm, rng = vm.mpi.world(), np.random.default_rng(0)
FIGURES = ("coefficient", "tortuosity", "porosity", "connected_porosity", "formation_factor")

for shape, solid in (((23, 12, 10), 0.4), ((2, 9), 0.0), ((30, 40), 0.6)):
    labels = rng.integers(1, 4, shape) * (rng.random(shape) >= solid)
    rows = vm.mpi.local_rows(shape, comm)
    options = {
        "spacing": (rng.uniform(0.5, 2, shape[0]), *[1.0] * (len(shape) - 1)),
        "conductivity": CONDUCTIVITY,
        "interface_resistance": RESISTANCE,
    }
    for axis in (0, 1):
        whole = vm.transport.effective(labels, axis, sides="periodic", **options)
        ours = vm.transport.effective(labels[rows], axis, sides="periodic", **options, comm=comm)
        if comm.rank == 0:  # one rank may ask alone
            assert_allclose(*([getattr(each, n) for n in FIGURES] for each in (ours, whole)), 1e-7)
        assert ours.fractions == pytest.approx(whole.fractions)
        assert_array_equal(ours.connected, whole.connected[rows])
    tensor = vm.transport.tensor(labels[rows], **options, comm=comm).tensor
    assert_allclose(tensor, vm.transport.tensor(labels, **options).tensor, 0, 1e-7 * tensor.max())

labels[-1, 3] = 9
with pytest.raises(ValueError, match=r"k is 9 at index \(29, 3\)"):
    vm.transport.tensor(labels[rows], conductivity=CONDUCTIVITY, comm=comm)
with pytest.raises(ValueError, match="conductivity differs between ranks"):
    vm.transport.effective(labels[rows], conductivity={(0, 9): 1 + comm.rank}, comm=comm)
print("done")
