import json

import numpy as np
import pytest

import vankamg as vm
from benchmarks.test_stokes import FLOWS, stirred
from vankamg import rates
from vankamg.cli import main

THOROUGH = pytest.mark.thorough


@pytest.mark.parametrize(
    "shape",
    [
        *[(64, 64), (257, 201), (32, 32, 32), (45, 37, 51), (3000, 5), (200, 9, 6)],
        *(pytest.param(shape, marks=THOROUGH) for shape in [(2048, 2048), (129, 129, 129)]),
    ],
    ids=str,
)
def test_steps_do_not_grow_with_the_grid(shape):
    assert max(build(shape).solve().iterations for build in FLOWS.values()) <= 9


@pytest.mark.parametrize("shape", [(100, 90), (30, 26, 34)], ids=str)
def test_unequal_spacing_and_shifts_take_few_steps(shape):
    for ratio, shift in [(1.4, 0), (3, 0), (10, 1), (1, 1e2), (1, 1e8)]:
        spacing = (1.0, ratio, 1.0)[: len(shape)]
        assert stirred(shape, spacing=spacing, shift=shift).solve().iterations <= 12


@pytest.mark.parametrize("shape", [(128, 128), (32, 32, 32)], ids=str)
def test_the_element_takes_at_most_three_fifths_of_jacobis_steps(shape):
    element, jacobi = (
        stirred(shape).solve(smoother=vm.BraessSarazin(inner)).iterations
        for inner in (vm.Vanka("element"), vm.Jacobi())
    )
    assert element <= 0.6 * jacobi


@pytest.mark.parametrize("case", rates.cases(quick=True, names=rates.COUPLED), ids=str)
def test_two_grid_factors_are_as_predicted(case):
    rate = rates.compare(case)
    assert rate.agrees
    assert rate.tolerance <= 0.02 or case.bc == "noslip"
    smoother, sweeps = rates.COUPLED[case.smoother], rates.split_sweeps(case.sweeps)
    if case.ndim == 2:
        assert rate.predicted == pytest.approx(
            vm.lfa.two_grid_factor(smoother, 2, sweeps), abs=2e-3
        )


@pytest.mark.parametrize("options", [{}, {"spacing": (1, 4)}, {"shift": 10.0}], ids=str)
@pytest.mark.parametrize("cycle", "VWF")
def test_deep_cycles_are_as_predicted(options, cycle):
    solver = vm.Multigrid(vm.Stokes((64, 64), bc="periodic", **options), cycle=cycle)
    assert solver.measured_factor() == pytest.approx(solver.predicted_factor(), abs=0.02)


@pytest.mark.parametrize("wall", ["noslip", "slip", vm.Pressure(0.0)], ids=str)
@pytest.mark.parametrize("shape", [(32, 32), (12, 12, 12)], ids=str)
def test_no_kind_of_wall_slows_the_elements_cycle(wall, shape):
    solver = vm.Multigrid(vm.Stokes(shape, bc=wall), vm.BraessSarazin(vm.Vanka()), levels=2)
    assert solver.measured_factor() <= solver.predicted_factor() + 0.02


def test_plain_cycles_fall_at_the_measured_rate():
    case = stirred((48, 48))
    solver = vm.Multigrid(vm.Stokes(case.shape), vm.BraessSarazin(vm.Jacobi()), accel=None)
    falls = np.diff(np.log(solver.solve(case.force, rtol=1e-12).residuals))
    assert np.exp(falls[-3:].mean()) == pytest.approx(solver.measured_factor(), abs=0.03)


def test_the_command_has_rows_for_stokes_flow_and_the_lists_stay_scalar(capsys):
    assert main(["rates", "--quick", "-d", "2", "--smoother", "stokes-mass", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [row["bc"] for row in report["factors"]] == ["periodic", "noslip"]
    assert not report["ranking"]
    assert {case.smoother for case in rates.cases()} == set(rates.SMOOTHERS)
    assert main(["rates", "--only", "ranking", "--smoother", "stokes-mass"]) == 2
