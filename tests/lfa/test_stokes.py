"""Coupled smoothers in the analysis: factors, weights, errors, plots and the command."""

import json

import numpy as np
import pytest

import vankamg as vm
from vankamg import lfa
from vankamg.cli import main
from vankamg.lfa.coupled import coupled_factor, coupled_sweep
from vankamg.lfa.stokes import StokesOperator
from vankamg.lfa.symbols import complement, spectral_radii

CELL = vm.Vanka("cell")
MASS = vm.BraessSarazin(vm.Mass())
ELEMENT = vm.BraessSarazin(vm.Vanka("element"))
LOPSIDED = vm.Stencil({(0, 0): 6, (1, 0): 1.5, (-1, 0): 0.5, (0, 1): 1, (0, -1): 1})


@pytest.mark.parametrize(
    ("smoother", "omega", "smoothing", "two_grid"),
    [
        (vm.BraessSarazin(vm.Jacobi(), schur="exact"), 4 / 5, 3 / 5, [0.600, 0.360, 0.216]),
        (vm.BraessSarazin(vm.Mass(), schur="exact"), 3 / 4, 1 / 3, [0.333, 0.111, 0.054]),
        (vm.BraessSarazin(vm.Vanka(), schur="exact"), 24 / 25, 7 / 25, [0.280, 0.116, 0.082]),
        (vm.BraessSarazin(vm.Mass(), 1), 3 / 4, 1 / 3, [0.333, 0.111, 0.061]),
        (vm.BraessSarazin(vm.Vanka(), 1), 24 / 25, 0.3055, [0.306, 0.128, 0.092]),
        (CELL, 0.845, 0.690, [0.690, 0.476, 0.329]),
    ],
)
def test_factors_match_an_independent_analysis(smoother, omega, smoothing, two_grid):
    assert lfa.optimal_omega(smoother, 2) == pytest.approx(omega, abs=0.001)
    assert lfa.smoothing_factor(smoother, 2) == pytest.approx(smoothing, abs=0.001)
    found = [lfa.two_grid_factor(smoother, 2, sweeps) for sweeps in [(1, 0), (1, 1), (2, 1)]]
    assert found == pytest.approx(two_grid, abs=0.001)


@pytest.mark.parametrize(
    ("inner", "spacing", "shift"),
    [
        (vm.Vanka("vertex"), (1, 1, 1), 0),
        (vm.Mass(), (1, 1.2, 0.9), 0.5),
        (LOPSIDED, (1, 1.5), 0),
        (vm.Line(1, "jacobi"), (10, 1), 0),
    ],
)
def test_an_exact_schur_solve_smooths_as_the_inner_smoother_does(inner, spacing, shift):
    found, expected = (
        lfa.smoothing_factor(each, len(spacing), spacing=spacing, shift=shift)
        for each in (vm.BraessSarazin(inner, schur="exact"), inner)
    )
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("ndim", "omega", "factor"), [(2, 4 / 5, 3 / 5), (3, 6 / 7, 5 / 7)])
def test_under_a_large_shift_the_pressure_is_smoothed_as_by_jacobi(ndim, omega, factor):
    assert lfa.optimal_schur_omega(ELEMENT, ndim, shift=1e12) == pytest.approx(omega, abs=1e-5)
    for smoother in (ELEMENT, CELL):
        assert lfa.smoothing_factor(smoother, ndim, shift=1e12) == pytest.approx(factor, abs=1e-5)


@pytest.mark.parametrize(
    ("inner", "options"),
    [
        (vm.Vanka(), {}),
        (vm.Optimal(), {"shift": 2}),
        (vm.Jacobi(0.7), {"spacing": (1, 1.4)}),
        (LOPSIDED, {}),
        (vm.Line(None, "jacobi"), {}),
    ],
)
def test_no_other_schur_weight_smooths_better(inner, options):
    best = lfa.optimal_schur_omega(vm.BraessSarazin(inner, 0.1), 2, **options)
    least, same, *others = (
        lfa.smoothing_factor(vm.BraessSarazin(inner, weight), 2, **options)
        for weight in [None, *best * np.array([1, 0.7, 0.99, 1.01, 1.3])]
    )
    assert least == same <= min(others) + 1e-6


def test_the_best_omegas_beat_their_neighbours():
    options = {"spacing": (1, 1.3), "shift": 0.5}
    omegas = lfa.optimal_omega(CELL, 2, **options) * np.array([1, 0.99, 1.01])
    assert np.argmin([lfa.smoothing_factor(vm.Vanka("cell", w), 2, **options) for w in omegas]) == 0
    omegas = lfa.two_grid_omega(vm.BraessSarazin(vm.Vanka(), 1), 2, (1, 1)) * np.array(
        [1, 0.97, 1.03]
    )
    smoothers = [vm.BraessSarazin(vm.Vanka(omega=omega), 1) for omega in omegas]
    assert np.argmin([lfa.two_grid_factor(each, 2, (1, 1)) for each in smoothers]) == 0


@pytest.mark.parametrize("smoother", [MASS, ELEMENT, vm.BraessSarazin(vm.Optimal()), CELL])
@pytest.mark.parametrize("shift", [0, 30, 1e12])
@pytest.mark.parametrize(
    ("spacing", "coarsened"),
    [
        ((1, 1), (True, True)),
        ((1, 1000), (True, False)),
        ((1.4, 1, 1000), (True, True, False)),
        ((3, 1, 2), (False, True, False)),
    ],
)
def test_a_levels_sweep_damps_high_frequencies_and_amplifies_none(
    smoother, shift, spacing, coarsened
):
    line = np.linspace(0, np.pi, 15)
    sweep = coupled_sweep(smoother, spacing, shift, coarsened)
    symbol = StokesOperator(spacing, shift).preconditioned(sweep, [line[None]] * len(spacing))
    radii = spectral_radii(complement(symbol))[0]
    assert radii.max() <= 1 + 1e-9
    for axis in np.flatnonzero(coarsened):
        assert radii.compress(line > 1.57, axis).max() < 0.95


@pytest.mark.parametrize("smoother", [ELEMENT, CELL])
def test_the_solvers_factor_is_that_of_the_analysis_in_any_unit(smoother):
    levels = [((h, h), (True, True)) for h in (1e-6, 2e-6)]
    expected = lfa.multigrid_factor(smoother, 2, (1, 1), cycle="F", shift=0.1)
    assert coupled_factor(smoother, levels, 1e11, (1, 1), "F") == pytest.approx(expected, abs=0.002)


def test_w_cycles_of_any_depth_keep_the_two_grid_factor():
    levels = [((2.0**depth,) * 2, (True, True)) for depth in range(30)]
    expected = lfa.two_grid_factor(MASS, 2, (1, 1))
    assert coupled_factor(MASS, levels, 0, (1, 1), "W") == pytest.approx(expected, abs=0.005)
    assert coupled_factor(MASS, [], 0, (1, 1), "W") == 0


def test_each_equation_has_its_own_default_coarse_operator():
    assert lfa.two_grid_factor(MASS, 2, (2, 1)) == lfa.two_grid_factor(
        MASS, 2, (2, 1), "rediscretized"
    )
    explicit = lfa.two_grid_factor(vm.Mass(), 2, (2, 1), "galerkin", centering="vertex")
    assert lfa.two_grid_factor(vm.Mass(), 2, (2, 1)) == explicit


def test_braess_sarazins_stencil_is_the_inner_smoothers():
    assert str(lfa.stencil(ELEMENT, 2, exact=True)) == "[1 4 1; 4 28 4; 1 4 1] / 96"


@pytest.mark.parametrize("ndim", [2, 3])
def test_amplification_holds_the_eigenvalues_of_the_inner_smoother(ndim):
    values = lfa.amplification(MASS, ndim, samples=8).values
    scalar = lfa.amplification(vm.Mass(), ndim, samples=8).values
    assert values.shape == (*scalar.shape, ndim + 1)
    assert (np.diff(np.abs(values)) <= 0).all()
    assert (np.isclose(values, scalar[..., None]).sum(axis=-1) >= ndim - 1).all()


def test_the_symbol_broadcasts_and_is_finite_at_frequency_zero():
    symbol = lfa.symbol(vm.BraessSarazin(vm.Mass(), schur="exact"), [[0], [1]], [0, 1, 2])
    assert symbol.shape == (2, 3, 3, 3)
    assert np.isfinite(symbol).all()


@pytest.mark.parametrize("smoother", [vm.Vanka("cell", 1e200), vm.BraessSarazin(vm.Mass(1e200))])
def test_a_wild_omega_has_a_huge_factor(smoother):
    assert lfa.smoothing_factor(smoother, 2) > 1e100
    assert lfa.two_grid_factor(smoother, 2, (1, 1)) == np.inf


@pytest.mark.parametrize("smoother", [MASS, CELL])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ndim": 1}, "ndim is 1.*Give 2 or 3"),
        ({"ndim": 4}, "ndim is 4"),
        ({"operator": [[0, -1, 0], [-1, 4, -1], [0, -1, 0]]}, "operator=.*spacing="),
        ({"shift": 1j}, "shift is 1j.*real"),
        ({"shift": -1}, "shift is -1.*0 or more"),
        ({"shift": np.nan}, "shift is nan"),
        ({"spacing": (1, 2, 3)}, "spacing"),
        ({"coarse_operator": "galerkin"}, "'galerkin'.*Leave it out"),
        ({"centering": "vertex"}, "staggered.*Leave centering out"),
    ],
)
def test_what_stokes_flow_lacks_is_refused_with_a_way_out(smoother, options, words):
    with pytest.raises(ValueError, match=words):
        lfa.two_grid_factor(smoother, **{"ndim": 2} | options)


def test_questions_without_an_answer_are_refused():
    exact = vm.BraessSarazin(vm.Mass(), schur="exact")
    with pytest.raises(ValueError, match=r"no single stencil.*vm\.lfa\.symbol"):
        lfa.stencil(CELL, 2)
    with pytest.raises(TypeError, match="no Schur weight"):
        lfa.optimal_schur_omega(CELL, 2)
    with pytest.raises(ValueError, match="takes no weight"):
        lfa.optimal_schur_omega(exact, 2)
    with pytest.raises(ValueError, match="dimension"):
        lfa.smoothing_factor(vm.BraessSarazin(LOPSIDED), 3)
    with pytest.raises(ValueError, match="middle weight"):
        lfa.smoothing_factor(vm.BraessSarazin(vm.Stencil(np.ones((3, 3)))), 2)
    for smoother in (exact, vm.BraessSarazin(vm.Line(0, "jacobi"))):
        with pytest.raises(ValueError, match=r"only vm\.lfa"):
            coupled_sweep(smoother, (1, 1), 0, (True, True))


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_plotted_eigenvalues_reach_the_two_grid_factor(ax):
    dots = vm.plot.eigenvalues(CELL, 2, ax=ax).lines[0].get_xydata()
    assert len(dots) == 3 * 64**2
    assert np.hypot(*dots.T).max() == pytest.approx(0.690, abs=0.003)


@pytest.mark.parametrize(("ndim", "corner"), [(2, 3 / 5), (3, 1 / 7)])
def test_the_maps_show_the_largest_value_at_each_frequency(ndim, corner, ax):
    smoother, samples = vm.BraessSarazin(vm.Jacobi(), schur="exact"), {2: 64, 3: 16}[ndim]
    vm.plot.amplification(smoother, ndim, ax=ax, samples=samples)
    vm.plot.eigenvalue_map(smoother, ndim, ax=ax, samples=samples)
    for image in ax.images:
        assert image.get_array().shape == (samples, samples)
        assert image.get_array()[0, 0] == pytest.approx(corner, abs=0.02)


def test_the_plot_against_omega_varies_the_inner_weight(ax):
    vm.plot.factor_against_omega(MASS, 2, omegas=[0.6, 0.75, 0.9], ax=ax)
    assert ax.lines[1].get_ydata() == pytest.approx([7 / 15, 1 / 3, 3 / 5], abs=1e-5)


def test_the_command_prints_the_schur_weight(capsys):
    assert main(["lfa", "--braess-sarazin", "--schur-omega", "1", "--sweeps", "2", "3"]) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "element inside Braess-Sarazin, 2D stencil [1 4 1; 4 28 4; 1 4 1] / 96" in words
    assert "Schur omega 1.0000 (default: 0.9600)" in words
    assert words.endswith("sweeps 2 3 two-grid, rediscretized 0.128 0.092")


@pytest.mark.parametrize(
    ("arguments", "factor"),
    [
        (["cell"], 0.690),
        (
            ["--braess-sarazin", "--schur", "exact", "--stencil", "[[0,1,0],[1,6,1],[0,1,0]]"],
            9 / 41,
        ),
        (["--braess-sarazin", "--patch", "[(0,0), (0,1), (1,0), (1,1)]"], 7 / 25),
        (["line-jacobi-1", "--braess-sarazin", "--schur", "exact"], 3 / 5),
    ],
)
def test_the_command_takes_every_kind_of_coupled_smoother(arguments, factor, capsys):
    assert main(["lfa", *arguments, "--sweeps", "1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["smoothing_factor"] == pytest.approx(factor, abs=0.001)
    assert list(report["two_grid_factors"]) == ["rediscretized"]


def test_the_command_draws_a_coupled_smoother(tmp_path):
    pytest.importorskip("matplotlib")
    assert main(["lfa", "cell", "--sweeps", "1", "--plot", str(tmp_path / "cell.png")]) == 0
    assert (tmp_path / "cell.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cell", "--braess-sarazin"], "already couples"),
        (["red-black", "--braess-sarazin"], "additive"),
        (["--schur-omega", "1"], "add --braess-sarazin"),
        (["--braess-sarazin", "--schur", "exact", "--schur-omega", "1"], "no weight"),
        (["cell", "--ndim", "1"], "2 or 3"),
        (["cell", "--coarse-operator", "galerkin"], "rediscretised"),
    ],
)
def test_bad_coupled_arguments_exit_with_2(arguments, words, capsys):
    assert main(["lfa", *arguments]) == 2
    assert words in capsys.readouterr().err
