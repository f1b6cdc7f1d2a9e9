import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.mpi.test_mpi import run_on_ranks
from vankamg import cli


@pytest.mark.thorough
def test_measurements_agree_with_one_process_and_fail_together():
    assert run_on_ranks(3, "-m", "tests.mpi.transport").count("done") == 3


def test_ranks_write_the_fields_that_one_process_does(tmp_path, rng):
    np.save(tmp_path / "pore.npy", rng.random((14, 9, 8)) < 0.5)
    line = ["conductivity", str(tmp_path / "pore.npy"), "--axis", "all", "--walls", "voxels", "-o"]
    assert cli.main([*line, str(tmp_path / "one.npz")]) == 0
    run_on_ranks(2, "-m", "vankamg", *line, str(tmp_path / "two.npz"), "--mpi")
    one, two = (np.load(tmp_path / name) for name in ("one.npz", "two.npz"))
    assert one.files == two.files
    for name in one.files:
        if one[name].dtype.kind == "U":
            assert two[name] == one[name]
        else:
            assert_allclose(two[name], one[name], atol=1e-6)
