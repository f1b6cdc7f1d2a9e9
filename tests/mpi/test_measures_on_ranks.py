"""Volumes, apertures and the divergence on ranks, beside one process. It starts itself."""

import numpy as np
import pytest

import vankamg as vm
from tests.mpi.test_mpi import run_on_ranks

SHAPE = (12, 10)


def test_measures_on_ranks_agree_with_one_process():
    assert run_on_ranks(3, "-m", "tests.mpi.test_measures_on_ranks") == "done\n"


def compare(rows, **options):
    rng = np.random.default_rng(0)
    masks = {name: value[rows] for name, value in options.items() if isinstance(value, np.ndarray)}
    whole, ours = vm.Poisson(SHAPE, **options), vm.mpi.Poisson(SHAPE, rows=rows, **options | masks)
    assert np.allclose(ours.volumes, whole.volumes[rows], 1e-13, 0)
    assert np.array_equal(ours.free, whole.free[rows])
    parts, faces = [slice(rows.start, rows.stop + 1), rows], []
    for axis, part in enumerate(parts):
        expected, found = whole.apertures(axis), ours.apertures(axis)
        assert found.shape == expected[part].shape
        assert rows.start == rows.stop or np.allclose(found, expected[part], 1e-13, 0)
        faces.append(rng.standard_normal(expected.shape))
    found = ours.divergence(faces[0][parts[0]], faces[1][parts[1]])
    assert np.allclose(found, whole.divergence(*faces)[rows], 1e-12, 0)


def main():
    rank = vm.mpi.world().rank
    disc = vm.LevelSet(lambda x, y: np.hypot(x - 1.2, y - 4) - 3.3)
    band = vm.LevelSet(lambda x, y: abs(y - 5) - 1.2)
    mask = np.random.default_rng(0).random(SHAPE) < 0.7
    globe = {"origin": (-np.pi / 2, 0), "extent": (np.pi, 2 * np.pi), "bc": ["neumann", "periodic"]}
    for rows in vm.mpi.local_rows(SHAPE), slice(*[0, 1, 1, 12][rank : rank + 2]):
        compare(rows, active=disc, fixed=band, bc="periodic")
        compare(rows, active=disc, spacing=(np.geomspace(0.2, 2, 12), 1), centering="cell")
        compare(rows, active=mask, geometry="latlon", **globe)
        compare(rows, fixed=mask, geometry="axisymmetric", bc="neumann")
    problem = vm.mpi.Poisson(SHAPE)
    with pytest.raises(ValueError, match="axis differs"):
        problem.apertures(rank % 2)
    with pytest.raises(ValueError, match=r"faces\[0\] has shape"):
        problem.divergence(np.zeros(3) if rank == 1 else 0.0, 0.0)
    if rank == 0:
        print("done")


if __name__ == "__main__":
    main()
