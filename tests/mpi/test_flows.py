import pytest

from tests.mpi.test_mpi import run_on_ranks


@pytest.mark.thorough
def test_stokes_flow_on_three_ranks_agrees_with_one_process():
    assert run_on_ranks(3, "-m", "tests.mpi.flows") == "done\n"
