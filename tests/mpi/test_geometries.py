import pytest

from tests.mpi.test_mpi import run_on_ranks


@pytest.mark.thorough
def test_geometries_on_ranks_agree_with_one_process():
    assert run_on_ranks(3, "-m", "tests.mpi.geometries") == "done\n"
