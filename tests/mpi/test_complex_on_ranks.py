"""Complex problems and outflows on ranks, beside one process. It starts itself."""

import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import porous, smooth_noise
from tests.mpi.test_mpi import run_on_ranks
from tests.reference import relative_error

SHAPE = (120, 100)


@pytest.mark.thorough
def test_complex_problems_on_ranks_agree_with_one_process():
    assert run_on_ranks(3, "-m", "tests.mpi.test_complex_on_ranks") == "done\n"


def compare(rows, **options):
    f, region = smooth_noise(SHAPE, 1), smooth_noise(SHAPE, 9) > 0
    arrays = {name: value[rows] for name, value in options.items() if isinstance(value, np.ndarray)}
    whole = vm.solve(f, balance=True, accel="cg", **options)
    problem = vm.mpi.Poisson(SHAPE, rows=rows, **options | arrays)
    ours = vm.Multigrid(problem).solve(f[rows], balance=True)
    assert relative_error(np.concatenate(vm.mpi.world().allgather(ours.u)), whole.u) < 1e-6
    assert ours.iterations <= whole.iterations + 3, (ours, whole)
    assert ours.outflow(region[rows]) == pytest.approx(whole.outflow(region), rel=1e-5)


def main():
    world, k = vm.mpi.world(), np.exp(smooth_noise(SHAPE, 5)) + 1j
    disc = vm.LevelSet(lambda x, y: np.hypot(x - 50, y - 40) - 20)
    on_one_rank = vm.Dirichlet(lambda x, y: 1j * (x > 110) * (y > 50))
    for rows in vm.mpi.local_rows(SHAPE), slice(*[0, 7, 7, 120][world.rank : world.rank + 2]):
        compare(rows, shift=0.01j, bc="periodic")
        compare(rows, coefficient=k, active=porous(SHAPE), bc=["periodic", "neumann"])
        compare(rows, coefficient=k, fixed=disc, fixed_values=lambda x, y: 1j * x, centering="cell")
        compare(rows, bc=["neumann", on_one_rank])
        twisted = np.abs(k) * np.exp(1j * np.linspace(-0.7, 0.7, SHAPE[0]))[:, None]
        compare(rows, coefficient=twisted, bc=vm.Robin(1 - 0.5j))
        compare(rows, bc=vm.Robin(lambda x, y: np.exp(0.01j * x)))
        found = vm.transport.effective(k[rows], comm=world).coefficient
        assert found == pytest.approx(vm.transport.effective(k).coefficient, rel=1e-6)

    ours = k[vm.mpi.local_rows(SHAPE)]
    for options, message in [
        (
            {"coefficient": ours.conj() if world.rank == 2 else ours},
            r"at index \((8|9|1\d)\d, \d+\)\. Phases.*one sign",
        ),
        ({"coefficient": 2 + 1j if world.rank else 2 - 1j}, "differs between ranks"),
        ({"bc": vm.Robin(2 + 1j if world.rank else 2 - 1j)}, "differs between ranks"),
        (
            {"coefficient": ours.real if world.rank == 2 else ours},
            "is complex differs between ranks",
        ),
        ({"coefficient": vm.FullTensor(np.eye(2)), "centering": "cell"}, "in one process"),
    ]:
        with pytest.raises(ValueError, match=message):
            vm.mpi.Poisson(SHAPE, **options)
    with pytest.raises(ValueError, match="in one process"):
        vm.Multigrid(vm.mpi.Poisson(SHAPE)).eigenmodes(1)
    if world.rank == 0:
        print("done")


if __name__ == "__main__":
    main()
