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
        if body := options.get("fixed"):
            assert solution.outflow(body) == pytest.approx(serial.outflow(body), rel=1e-5)


def disc(x, y):
    return np.hypot(x - 1.2, y - 17) - 9.3


def thin(x, y):
    """A ring, and plates across the seam and across the first and the middle ranks' ends."""
    plates = [np.abs(x - at + 0.02 * y) for at in (1.3, 16.2, 48.2)]
    return np.min([np.abs(disc(x - 25, y)), *plates], 0) - 0.15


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
    for bc in ("periodic", vm.Robin(2 + 1j, 1.0), vm.Dirichlet(np.hypot)):
        body = {"fixed": vm.LevelSet(thin), "fixed_values": np.add, "coefficient": k}
        compare(shape, bc=bc, active=k > 1.05, **body, **cells)
    for solid in (thin, lambda x, y: -thin(x, y)):
        compare(shape, active=vm.LevelSet(solid), shift=1.0, bc=["periodic", "dirichlet"], **cells)
    speck = vm.LevelSet(lambda x, y: np.minimum(np.hypot(x - 40.5, y - 7.5) - 0.2, disc(x, y)))
    for options, message in [
        ({"fixed": speck}, "has a part at"),
        ({"active": vm.LevelSet(lambda x, y: x + 5)}, "meets no cell"),
        ({"bc": "open"}, "one process"),
        ({"origin": comm.rank}, "origin differs"),
        ({"spacing": (widths + comm.rank, 1), **cells}, "spacing differs"),
        ({"active": vm.LevelSet(disc) if comm.rank else None}, "level set.* differs"),
    ]:
        with pytest.raises(ValueError, match=message):
            vm.mpi.Poisson(shape, **options)
    if comm.rank == 0:
        print("done")
