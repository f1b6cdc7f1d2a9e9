"""`vm.mpi.Stokes` on every rank under mpiexec; `test_flows.py` starts it."""

import numpy as np
import pytest

import vankamg as vm
from tests.flow.drawn import draw
from tests.flow.full_stress import viscosities
from tests.mpi.scenarios import comm, joined, splits


def compare(seed, shape, rows, varies=False):
    force, options = draw(rng := np.random.default_rng(seed), shape, seed % 3 == 1, seed % 4 == 2)
    if varies:
        options["viscosity"] *= viscosities(rng, shape)
        if options["active"] is not None or np.any(options["shift"]):
            force[0] = force[0][:-1]  # in the cells
    whole, faces = vm.Multigrid(vm.Stokes(shape, **options)).solve(force), slice(rows.stop + 1)
    ours = options | {
        key: options[key][rows] for key in ("viscosity", "shift", "active") if np.ndim(options[key])
    }
    solver = vm.Multigrid(vm.mpi.Stokes(shape, rows=rows, **ours))
    local = [
        force[0][rows] if len(force[0]) == shape[0] else force[0][faces][rows.start :],
        *(each[rows] for each in force[1:]),
    ]
    speed = max(np.abs(whole.velocity(axis)).max() for axis in range(len(shape)))
    for flow in (cold := solver.solve(local), solver.solve(local, u0=cold)):
        scale = np.abs(whole.pressure).max()
        np.testing.assert_allclose(joined(flow.pressure), whole.pressure, atol=1e-5 * scale)
        np.testing.assert_allclose(flow.mean_velocity, whole.mean_velocity, atol=1e-5 * speed)
        if options["active"] is not None and not options["active"].all():
            np.testing.assert_allclose(
                flow.force(), whole.force(), atol=1e-4 * abs(whole.force()).max()
            )
        for axis in range(len(shape)):
            part = whole.velocity(axis)[rows.start : rows.stop + (axis == 0)]
            np.testing.assert_allclose(flow.velocity(axis), part, atol=1e-5 * speed)


def shapes_that_could_mislead():
    """All rows but one have as many faces as the grid has cells; an empty rank has no force."""
    rows, lid = (
        slice(min(comm.rank, 1) + 7 * (comm.rank > 1), 8 if comm.rank else 1),
        np.arange(9.0),
    )

    def bc(values):
        return ["noslip", ("noslip", vm.Velocity((1e-9 * values**2, 0.0)))]

    whole = vm.Multigrid(vm.Stokes((8, 6), bc=bc(lid))).solve().velocity(1)
    problem = vm.mpi.Stokes((8, 6), bc=bc(lid[rows.start : rows.stop + 1]), rows=rows)
    flow = vm.Multigrid(problem).solve([0.0, np.full(whole[rows].shape, -9810.0)])
    np.testing.assert_allclose(flow.velocity(1), whole[rows], atol=1e-5 * np.abs(whole).max())


def refusals():
    inflow = [(vm.Velocity((1.0, 0.0)), "noslip"), "slip"]
    with pytest.raises(ValueError, match="net inflow of 5"):
        vm.Multigrid(vm.mpi.Stokes((6, 5), bc=inflow)).solve()
    with pytest.raises(ValueError, match="net force"):
        vm.Multigrid(vm.mpi.Stokes((6, 5), bc="periodic")).solve(1.0)
    with pytest.raises(ValueError, match="spread over ranks"):
        vm.Multigrid(vm.mpi.Stokes((6, 5)), vm.Vanka("cell"))
    with pytest.raises(ValueError, match="viscosity differs"):
        vm.mpi.Stokes((6, 5), viscosity=1 + comm.rank)
    with pytest.raises(ValueError, match=r"force\[0\] has shape"):
        vm.Multigrid(vm.mpi.Stokes((6, 5))).solve([np.ones((9, 9)) if comm.rank else 0.0, 0.0])


if __name__ == "__main__":
    for seed in range(24):
        shape = (13, 11) if seed % 2 else (9, 6, 5)
        size, holder = shape[0], seed % comm.size
        alone = slice(size * (comm.rank > holder), size * (comm.rank >= holder))
        compare(seed, shape, alone if seed % 5 < 2 else splits(shape)[seed % 2])
        compare(seed, shape, alone if seed % 7 < 2 else splits(shape)[seed % 2], varies=True)
    shapes_that_could_mislead()
    refusals()
    if comm.rank == 0:
        print("done")
