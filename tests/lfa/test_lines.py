"""The analysis of line smoothers, against an independent one and closed forms."""

import json

import numpy as np
import pytest

import vankamg as vm
from vankamg import lfa, rates
from vankamg.cli import main


@pytest.mark.parametrize(
    ("line", "eps", "omega", "smoothing", "two_grid"),
    [
        (vm.Line(1, "jacobi"), 1, 0.8, 0.6, (0.600, 0.360, 0.216)),
        (vm.Line(1, "jacobi"), 0.01, 0.6689, 0.3378, (0.338, 0.120, 0.082)),
        (vm.Line(1), 1, 1, 0.25, (0.250, 0.063, 0.017)),
        (vm.Line(1), 0.01, 1, 0.125, (0.123, 0.052, 0.033)),
        (vm.Line(1), 100, 1, 0.9803, (0.980, 0.961, 0.942)),
        (vm.Line(None, "jacobi"), 1, 0.6887, 0.2041, (0.204, 0.098, 0.065)),
        (vm.Line(), 1, 1, 0.0483, (0.084, 0.039, 0.027)),
        (vm.Line(), 0.01, 1, 0.1222, (0.116, 0.050, 0.032)),
    ],
    ids=str,
)
def test_factors_are_those_of_an_independent_analysis(line, eps, omega, smoothing, two_grid):
    spacing = (eps**-0.5, 1)
    assert lfa.optimal_omega(line, 2, spacing=spacing) == pytest.approx(omega, abs=1e-4)
    assert lfa.smoothing_factor(line, 2, spacing=spacing) == pytest.approx(smoothing, abs=1e-4)
    for sweeps, factor in zip([(1, 0), (1, 1), (2, 1)], two_grid, strict=True):
        found = lfa.two_grid_factor(line, 2, sweeps, "rediscretized", spacing=spacing)
        assert found == pytest.approx(factor, abs=6e-4)


@pytest.mark.parametrize(("spacing", "shift"), [((1, 5), 0), ((1, 1, 1), 0), ((1, 2, 0.3), 0.5)])
def test_lines_along_each_axis_get_the_omega_of_a_plain_search(spacing, shift):
    ndim, line = len(spacing), vm.Line(None, "jacobi")
    angles = np.pi / 12 * np.indices((13,) * ndim).reshape(ndim, -1)
    k, cosines = np.reshape(spacing, (-1, 1)) ** -2.0, np.cos(angles[:, angles.max(axis=0) > 1.5])
    diagonal = shift + 2 * k.sum()
    ratios = (diagonal - 2 * (k * cosines).sum(axis=0)) / (diagonal - 2 * k * cosines)
    best = min(np.abs(np.prod(1 - w * ratios, axis=0)).max() for w in np.linspace(0.5, 1.5, 1001))
    found = lfa.smoothing_factor(line, ndim, spacing=spacing, shift=shift)
    assert found == pytest.approx(best, abs=0.003)


@pytest.mark.parametrize("order", ["zebra", "jacobi"])
def test_a_line_in_1d_is_an_exact_solve(order):
    assert lfa.optimal_omega(vm.Line(0, order), 1) == pytest.approx(1)
    assert lfa.two_grid_omega(vm.Line(0, order), 1) == pytest.approx(1)
    assert lfa.multigrid_factor(vm.Line(0, order), 1) == pytest.approx(0, abs=1e-12)
    assert lfa.amplification(vm.Line(0, order, 0.75), 1).values == pytest.approx(0.25)


@pytest.mark.parametrize(("order", "levels"), [("jacobi", 2), ("zebra", 5)])
def test_factors_settle_as_the_anisotropy_grows(order, levels):
    def factor(ratio):
        line, spacing = vm.Line(1, order), (ratio, 1)
        return lfa.multigrid_factor(line, 2, (1, 1), levels=levels, spacing=spacing)

    assert [factor(100), factor(1000)] == pytest.approx([factor(15)] * 2, abs=0.006)
    with pytest.raises(ValueError, match="rounding"):
        factor(1e6)


def test_amplification_has_the_closed_form():
    angles, values = lfa.amplification(vm.Line(1, "jacobi", 0.7), 2, spacing=(2, 1), shift=0.1)
    x, y = np.cos(np.meshgrid(angles, angles, indexing="ij"))
    assert values == pytest.approx(0.3 + 0.7 * 0.5 * x / (2.6 - 2 * y))


def test_a_line_has_a_symbol_but_no_stencil():
    with pytest.raises(ValueError, match=r"no stencil.*vm\.lfa\.symbol"):
        lfa.stencil(vm.Line(1), 2)
    assert lfa.symbol(vm.Line(1), 0.3, np.pi, spacing=(2, 1)) == pytest.approx(1 / 4.5)
    assert lfa.symbol(vm.Mass(), np.pi, spacing=2) == pytest.approx(4 / 3)
    with pytest.raises(ValueError, match="for a smoother"):
        lfa.symbol([1, 4, 1], np.pi, spacing=2)


def test_the_eigenvalues_are_drawn_inside_the_two_grid_factor():
    pytest.importorskip("matplotlib")
    ax = vm.plot.eigenvalues(vm.Line(), 2, coarse_operator="rediscretized")
    assert np.hypot(*ax.lines[0].get_data()).max() == pytest.approx(0.084, abs=0.003)


def test_the_commands_know_lines(capsys, tmp_path):
    assert main(["lfa", "line-jacobi-1", "--spacing", "10", "1", "--sweeps", "1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["omega"], report["weights"]) == (pytest.approx(0.6689, abs=1e-4), [])

    lines = ["--smoother", "line", "line-2"]
    assert main(["rates", "--quick", "--only", "factors", "--ndim", "2", *lines]) == 2
    assert "axis is 2" in capsys.readouterr().err
    assert main(["rates", "--quick", "--only", "factors", "--ndim", "1", *lines[:2]]) == 0
    assert "4 of 4 factors agree" in capsys.readouterr().out

    np.save(f := tmp_path / "f.npy", np.ones(500))
    assert main(["solve", str(f), "--smoother", "line-0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["iterations"] == 1


def test_lines_are_among_the_cases_only_by_name():
    assert {case.smoother for case in rates.cases()} == set(rates.SMOOTHERS)
    assert {case.ndim for case in rates.cases(names=["line-1"])} == {2, 3}
    with pytest.raises(ValueError, match="line-jacobi"):
        rates.cases(names=["zebra"])
