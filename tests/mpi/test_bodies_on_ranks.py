"""Bodies, parts of sides and points on ranks, beside one process. It starts itself."""

import numpy as np
import pytest

import vankamg as vm
from tests.bodies.shapes import drawn
from tests.mpi.test_mpi import run_on_ranks


def test_bodies_on_ranks_agree_with_one_process():
    assert run_on_ranks(3, "-m", "tests.mpi.test_bodies_on_ranks") == "done\n"


def in_rows(value, rows):
    if isinstance(value, vm.Body):
        return vm.Body(in_rows(value.where, rows), value.condition)
    if isinstance(value, vm.LevelSet):
        return vm.LevelSet(in_rows(value.phi, rows))
    if isinstance(value, vm.Faces):
        return vm.Faces(value.arrays[0][rows.start : rows.stop + 1], value.arrays[1][rows])
    if isinstance(value, tuple | list):
        return type(value)(in_rows(each, rows) for each in value)
    return value[rows] if np.ndim(value) == 2 else value


def compare(shape, options, rows):
    whole, rng = vm.Poisson(shape, **options), np.random.default_rng(0)
    local = {name: in_rows(value, rows) for name, value in options.items()}
    ours = vm.mpi.Poisson(shape, rows=rows, **local)
    points = np.column_stack([rng.uniform(0.3, 1.3, 40), rng.choice([0.301, 0.8, 1.299], 40)])
    f = whole.source(points, np.arange(40))
    np.testing.assert_allclose(ours.source(points, np.arange(40)), f[rows], atol=1e-8)
    solvers = vm.Multigrid(ours), vm.Multigrid(whole)
    found, expected = solvers[0].solve(f[rows]), solvers[1].solve(f)
    close = {"atol": 1e-5 * np.abs(expected.u).max()}
    np.testing.assert_allclose(found.u, expected.u[rows], **close)
    np.testing.assert_allclose(found.at(points), expected.at(points), **close)
    np.testing.assert_allclose(found.flux(1), expected.flux(1)[rows], atol=100 * close["atol"])
    for one, other in zip(ours.bodies, whole.bodies, strict=True):
        np.testing.assert_allclose(found.outflow(one), expected.outflow(other), **close)
    if any(isinstance(body.condition, vm.Dirichlet | vm.Floating) for body in whole.bodies):
        np.testing.assert_allclose(*(solver.capacitance() for solver in solvers), atol=1e-6)


def main(count=8):
    rank = vm.mpi.world().rank
    for seed in range(count):
        shape, options = drawn(seed, is_complex=seed % 4 == 3)
        rows = (
            slice(*[0, 5, 5, shape[0]][rank : rank + 2]) if seed % 2 else vm.mpi.local_rows(shape)
        )
        compare(shape, options, rows)

    x = np.indices((12, 5))[0][vm.mpi.local_rows(12)]
    ends = [vm.Body(x == 0, vm.Floating(5.0)), vm.Body(x == 11, vm.Floating(-5.0))]
    problem = vm.mpi.Poisson((12, 5), None, "cell", "neumann", bodies=ends)
    np.testing.assert_allclose(vm.Multigrid(problem).solve(0.0).u, 5.5 - x, atol=1e-6)
    with pytest.raises(ValueError, match="points differs"):
        problem.source([[3 + rank, 1]])
    with pytest.raises(ValueError, match="touch"):
        problem.replace(bodies=[vm.Body(x == 3, "dirichlet"), vm.Body(x == 4, vm.Floating())])
    heater = vm.Body(x == 1, vm.Neumann(np.ones(x.shape) if rank == 0 else 0.0))
    solution = vm.Multigrid(problem.replace(bodies=[heater], shift=1.0)).solve(0.0)
    assert solution.outflow(heater) == pytest.approx(10)
    with pytest.raises(ValueError, match=r"bodies\[0\]'s flux differs"):
        problem.replace(bodies=[vm.Body(x == 1, vm.Neumann(1.0 * rank))])
    if rank == 0:
        print("done")


if __name__ == "__main__":
    main()
