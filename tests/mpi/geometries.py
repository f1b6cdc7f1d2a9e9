"""Geometries on ranks, beside one process; `test_geometries.py` starts it under mpiexec."""

import numpy as np
import pytest

import vankamg as vm
from tests.mpi.scenarios import comm, joined, rng, splits
from tests.reference import relative_error


def ours(value, rows):
    if isinstance(value, vm.LevelSet):
        return vm.LevelSet(ours(value.phi, rows))
    return value[rows] if isinstance(value, np.ndarray) and len(value) > 1 else value


def compare(shape, **options):
    f = rng.standard_normal(shape)
    whole = vm.Poisson(shape, **options)
    serial = vm.Multigrid(whole).solve(f, balance=True, rtol=1e-10)
    lone = [slice(0, 1), *[slice(1, 1)] * (comm.size - 2), slice(1, shape[0])][comm.rank]
    for rows in [*splits(shape), lone]:
        local = {name: ours(value, rows) for name, value in options.items()}
        problem = vm.mpi.Poisson(shape, rows=rows, **local)
        assert relative_error(joined(problem.apply(f[rows])), whole.apply(f)) < 1e-12
        assert relative_error(joined(problem.rhs(f[rows])), whole.rhs(f)) < 1e-12
        solution = vm.Multigrid(problem).solve(f[rows], balance=True, rtol=1e-10)
        assert relative_error(joined(solution.u), serial.u) < 1e-6
        assert relative_error(joined(solution.flux(1)), serial.flux(1)) < 1e-5
        assert relative_error(joined(solution.flux(0)[1:]), serial.flux(0)[1:]) < 1e-5


def disc(x, y):
    return np.hypot(x - 1.2, y - 17) - 9.3


if __name__ == "__main__":
    shape, widths = (48, 40), np.geomspace(0.1, 3, 48)
    k, cells = 1 + rng.random(shape), {"centering": "cell"}
    robin = vm.Robin(lambda x, y: x + y, 1.0)
    compare(shape, spacing=(widths, 1), coefficient=k, shift=k[:1], bc=robin, **cells)
    compare(shape, geometry="axisymmetric", coefficient=k[:, :1], bc=[("neumann", robin), robin])
    globe = {"origin": (-np.pi / 2, 0), "extent": (np.pi, 2 * np.pi), "bc": ["neumann", "periodic"]}
    compare(shape, geometry="latlon", **globe)
    compare(shape, fixed=vm.LevelSet(disc), fixed_values=np.add, coefficient=k, bc="periodic")
    compare(shape, spacing=(widths, 1), active=vm.LevelSet(disc(*np.indices(shape))), **cells)
    for options, message in [
        ({"bc": "open"}, "one process"),
        ({"origin": comm.rank}, "origin differs"),
        ({"spacing": (widths + comm.rank, 1), **cells}, "spacing differs"),
        ({"active": vm.LevelSet(disc) if comm.rank else None}, "level set.* differs"),
    ]:
        with pytest.raises(ValueError, match=message):
            vm.mpi.Poisson(shape, **options)
    if comm.rank == 0:
        print("done")
