import pytest

from tests.mpi.test_mpi import run_on_ranks


@pytest.mark.thorough
def test_stokes_flow_on_three_ranks_agrees_with_one_process():
    assert run_on_ranks(3, "-m", "tests.mpi.flows") == "done\n"


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.thorough)])
def test_any_flow_on_ranks_agrees_with_one_process_and_fails_together(ranks):
    assert run_on_ranks(ranks, "-m", "tests.mpi.stokes") == "done\n"
