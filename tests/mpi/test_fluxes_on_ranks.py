"""Fluxes on ranks, beside a solve in extended precision. It starts itself."""

import numpy as np

import vankamg as vm
from tests.media.samples import smooth_noise
from tests.mpi.test_mpi import run_on_ranks
from tests.stopping.test_fluxes import dropping, exact_flows


def test_fluxes_on_ranks_are_right_on_any_offset():
    assert run_on_ranks(2, "-m", "tests.mpi.test_fluxes_on_ranks") == "done\n"


def main(count=6):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        blobs = smooth_noise(tuple(rng.integers(20, 60, 2)), 3, seed=seed) > 0.3
        k = np.where(blobs, 10 ** rng.uniform(0, 9), 1j if seed % 3 == 2 else 1.0)
        offset, rows = float(rng.choice([0, 101325, 1e7])), vm.mpi.local_rows(k.shape)
        problem = vm.mpi.Poisson(k.shape, coefficient=k[rows], **dropping(offset + 1, offset))
        f = np.zeros(k[rows].shape, np.float32 if seed % 2 else np.float64)
        solution, exact = vm.Multigrid(problem).solve(f), exact_flows(k)[0]
        flow = abs(exact).sum(axis=1).max()
        errors = abs(solution.flux(0) - exact[rows.start : rows.stop + 1])
        assert errors.sum(axis=1).max() <= 1e-4 * flow
        inlet = np.indices(k.shape)[0] < 5
        assert abs(solution.outflow(inlet[rows])) <= 1e-4 * flow
    if vm.mpi.world().rank == 0:
        print("done")


if __name__ == "__main__":
    main()
