"""Stokes flow on every rank under mpiexec; `test_flows.py` starts it."""

import itertools
import warnings

import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import porous
from tests.mpi.scenarios import comm, joined, splits


def compare(pore, rows, **options):
    whole = vm.transport.permeability(pore, rtol=1e-10, **options)
    flow = vm.transport.permeability(pore[rows], rtol=1e-10, comm=comm, **options)
    assert flow.permeability == pytest.approx(whole.permeability, rel=2e-10)
    assert (flow.porosity, flow.connected_porosity) == (whole.porosity, whole.connected_porosity)
    assert flow.throat_width == pytest.approx(whole.throat_width, rel=1e-4, nan_ok=True)
    assert flow.grid_error == pytest.approx(whole.grid_error, rel=1e-4)
    assert flow.iterations <= whole.iterations + 4
    np.testing.assert_allclose(joined(flow.pressure), whole.pressure, atol=1e-3)
    for axis in range(pore.ndim):
        u = whole.velocity(axis)
        ours = u[rows.start : rows.stop + (axis == 0)]
        np.testing.assert_allclose(flow.velocity(axis), ours, atol=1e-4 * np.abs(u).max())


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The flow's throats")
    pore = porous((16, 14, 12))
    choices = [("slip", "pressure"), ("wall", "periodic"), ("periodic", "periodic")]
    for axis, (sides, ends) in itertools.product((0, 2), choices):
        compare(pore, splits(pore.shape)[1], axis=axis, sides=sides, ends=ends)
    for holder in (0, comm.size - 1):
        rows = slice(16 * (comm.rank > holder), 16 * (comm.rank >= holder))
        compare(pore[:, 3], rows, sides="periodic")
        compare(pore, rows, spacing=(1, 2, 1))
    compare(pore[:1], vm.mpi.local_rows(1, comm), axis=1, sides="periodic")
    pore[9] = False
    compare(pore, splits(pore.shape)[0])
    with pytest.raises(TypeError, match="boolean"):
        vm.transport.permeability(pore * 1 if comm.rank else pore, comm=comm)
    with pytest.raises(ValueError, match="axis differs"):
        vm.transport.permeability(pore, axis=min(comm.rank, 1), comm=comm)
    if comm.rank == 0:
        print("done")
