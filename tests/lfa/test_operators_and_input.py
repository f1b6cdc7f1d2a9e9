"""Operators other than the plain Laplacian, weights that diverge, and bad input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from vankamg import lfa

BILINEAR = {(i, j): 8 / 3 if i == j == 0 else -1 / 3 for i in (-1, 0, 1) for j in (-1, 0, 1)}
BIHARMONIC = {-2: 1, -1: -4, 0: 6, 1: -4, 2: 1}


@settings(max_examples=20)
@given(st.floats(0.05, 20), st.floats(0, 50), st.floats(-8, 8))
def test_jacobi_follows_its_closed_form_for_any_spacing_and_shift(ratio, shift, exponent):
    h = 10**exponent
    weak, strong = sorted([1, ratio**-2])
    diagonal = 2 * weak + 2 * strong + shift
    least, most = (2 * weak + shift) / diagonal, (4 * weak + 4 * strong + shift) / diagonal
    options = {"spacing": (h, ratio * h), "shift": shift / h**2}
    assert lfa.optimal_omega(vm.Jacobi(), 2, **options) == pytest.approx(2 / (least + most))
    factor = lfa.smoothing_factor(vm.Jacobi(), 2, **options)
    assert factor == pytest.approx((most - least) / (most + least))


def test_jacobi_on_bilinear_elements_has_the_textbook_factor():
    assert lfa.optimal_omega(vm.Jacobi(), 2, operator=BILINEAR) == pytest.approx(8 / 9)
    assert lfa.smoothing_factor(vm.Jacobi(), 2, operator=BILINEAR) == pytest.approx(1 / 3)


def test_bilinear_elements_are_their_own_galerkin_operator():
    factors = [
        lfa.two_grid_factor(vm.Vanka(), 2, (2, 1), coarse, operator=BILINEAR)
        for coarse in ("galerkin", "rediscretized")
    ]
    assert factors[0] == pytest.approx(factors[1], abs=1e-6)


def test_rediscretising_keeps_the_shift():
    # At frequency zero, a coarse shift a quarter the size would triple the error.
    operator = {-1: -1, 0: 3, 1: -1}
    assert lfa.two_grid_factor(vm.Jacobi(), 1, (0, 0), "rediscretized", operator=operator) == (
        pytest.approx(1)
    )


def test_fourth_order_operator_is_analysed_but_not_rediscretised():
    assert lfa.smoothing_factor(vm.Jacobi(), 1, operator=BIHARMONIC) == pytest.approx(3 / 5)
    assert lfa.two_grid_factor(vm.Jacobi(), 1, operator=BIHARMONIC) <= 1 + 1e-4
    with pytest.raises(ValueError, match="second order"):
        lfa.two_grid_factor(vm.Jacobi(), 1, (1, 0), "rediscretized", operator=BIHARMONIC)


def test_upwind_advection_has_the_textbook_factor():
    upwind = {-1: -1, 0: 1}
    assert lfa.optimal_omega(vm.Jacobi(), 1, operator=upwind) == pytest.approx(0.5, abs=1e-4)
    assert lfa.smoothing_factor(vm.Jacobi(), 1, operator=upwind) == pytest.approx(0.5**0.5)


def test_a_line_patch_helps_only_along_the_strong_axis():
    along, across = (vm.Vanka([np.roll((i, 0), axis) for i in range(8)]) for axis in (0, 1))
    factors = [lfa.smoothing_factor(patch, 2, spacing=(1, 5)) for patch in (along, across)]
    assert factors[0] < 0.7 < 0.95 < factors[1]


@pytest.mark.parametrize("smoother", [vm.Vanka(), vm.RedBlack(), vm.Mass()])
def test_no_weight_beats_the_two_grid_omega(smoother):
    def factor(omega):
        return lfa.two_grid_factor(type(smoother)(omega=omega), 2, (1, 1), "rediscretized")

    best = factor(lfa.two_grid_omega(smoother, 2, (1, 1), "rediscretized"))
    assert best <= min(map(factor, np.linspace(0.5, 1.5, 21))) + 1e-3


ADVECTION = [[0, -11, 0], [-11, 24, -1], [0, -1, 0]]


@pytest.mark.parametrize("form", [list, np.array, lambda rows: np.float32(rows)])
def test_an_operator_may_be_a_centred_array(form):
    mapping = {(0, 0): 24, (-1, 0): -11, (0, -1): -11, (1, 0): -1, (0, 1): -1}
    stencils = [
        lfa.stencil(vm.Vanka(), 2, operator=A, exact=True) for A in (mapping, form(ADVECTION))
    ]
    assert stencils[0] == stencils[1]
    assert lfa.smoothing_factor(vm.Vanka(), 1, operator=form([-1, 2, -1])) == pytest.approx(1 / 17)
    assert lfa.symbol(form([0, 0, 1]), np.pi / 2) == pytest.approx(1j)


def test_a_nonsymmetric_operator_is_rediscretised_only_if_its_differences_are_named():
    smoother = vm.Vanka("element", omega=0.96)
    for question in (lfa.multigrid_factor, lfa.two_grid_omega, lfa.two_grid_eigenvalues):
        with pytest.raises(ValueError, match=r"upwinding.*'central'.*'galerkin'"):
            question(smoother, 1, (1, 1), "rediscretized", operator=[-3, 4, -1])
    factor = lfa.two_grid_factor(smoother, 2, (1, 1), "central", operator=ADVECTION)
    assert factor == pytest.approx(0.218, abs=1e-3)
    assert lfa.two_grid_factor(smoother, 2, (1, 1), "galerkin", operator=ADVECTION) < 1
    assert lfa.two_grid_factor(smoother, 1, (1, 1), "rediscretized", operator=[-1, 2, -1]) < 1


def test_a_diverging_omega_gives_a_factor_above_one():
    assert lfa.smoothing_factor(vm.Jacobi(1.5), 2) == pytest.approx(2)
    assert lfa.two_grid_factor(vm.Jacobi(1.5), 2, (1, 1)) == pytest.approx(4)
    assert lfa.smoothing_factor(vm.RedBlack(1e200), 2) == np.inf
    assert lfa.multigrid_factor(vm.RedBlack(2.5), 2, levels=4) > 1
    assert lfa.multigrid_factor(vm.Jacobi(1e6), 2, (4, 4), cycle="W", levels=6) == np.inf


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"smoother": "element"}, TypeError, "smoother"),
        ({"smoother": vm.Vanka([(0, 0), (0, 1)])}, ValueError, "dimension"),
        ({"ndim": 4}, ValueError, "ndim"),
        ({"ndim": 2.0}, TypeError, "ndim"),
        ({"spacing": 0}, ValueError, "spacing"),
        ({"spacing": (1, 1)}, ValueError, "spacing"),
        ({"spacing": np.nan}, ValueError, "finite"),
        ({"spacing": 1e-200}, ValueError, "rescale"),
        ({"shift": -1}, ValueError, "not elliptic"),
        ({"shift": "1j"}, TypeError, "shift"),
        ({"sweeps": 2}, TypeError, "pair"),
        ({"sweeps": (1, -1)}, ValueError, "sweeps"),
        ({"coarse_operator": "auto"}, ValueError, "galerkin"),
        ({"centering": "face"}, ValueError, "centering"),
        ({"operator": {}}, ValueError, "empty"),
        ({"operator": "laplacian"}, TypeError, "mapping"),
        ({"operator": 2.0}, TypeError, "mapping"),
        ({"operator": [-1, 1]}, ValueError, "operator has shape.*odd length"),
        ({"operator": [[-1, 2, -1]]}, ValueError, "an array with 1 axes"),
        ({"operator": [[-1], [2, 0], [-1]]}, TypeError, "real number"),
        ({"operator": [-1, np.nan, -1]}, ValueError, "finite"),
        ({"operator": {(0, 0): 1}}, ValueError, "dimension"),
        ({"operator": {0: 1, 10**9: 0.1}}, ValueError, "within"),
        ({"operator": {0: 1}, "shift": 1}, ValueError, "alone"),
        ({"operator": {0: 0}}, ValueError, "not elliptic"),
        ({"operator": {-1: 1, 0: -2, 1: 1}}, ValueError, "not elliptic"),
        ({"operator": {-1: -1, 0: 1.99, 1: -1}}, ValueError, "not elliptic"),
        ({"operator": {-2: -1, 0: 2, 2: -1}}, ValueError, "not elliptic"),
        ({"operator": {-3: -1, 0: 2, 3: -1}}, ValueError, "not elliptic"),
        ({"operator": {-1: 1, 0: 1, 1: 1}}, ValueError, "singular"),
        ({"ndim": 2, "operator": {(-1, 0): -1, (0, 0): 2, (1, 0): -1}}, ValueError, "elliptic"),
        ({"smoother": vm.Optimal(), "operator": {-1: -1, 0: 1}}, ValueError, "symmetric"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, words):
    with pytest.raises(error, match=words):
        lfa.two_grid_factor(**{"smoother": vm.Vanka(), "ndim": 1, **arguments})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: vm.Vanka([]), "empty"),
        (lambda: vm.Vanka([(0, 0), (0, 0)]), "repeated"),
        (lambda: lfa.stencil(vm.Vanka([(0, 0), (10**5, 10**5)]), 2), "spans"),
        (lambda: lfa.stencil(vm.Optimal(), 2, exact=True), "no exact stencil"),
        (lambda: lfa.multigrid_factor(vm.Vanka(), 2, cycle="K"), "cycle"),
        (lambda: lfa.multigrid_factor(vm.Vanka(), 2, levels=1), "levels"),
        (lambda: lfa.amplification(vm.Vanka(), 2, samples=10), "multiple of 4"),
        (lambda: lfa.two_grid_eigenvalues(vm.Vanka(), 3, samples=10**5), "memory"),
        (lambda: lfa.symbol({(0, 0): 1}, 0.0), "dimension"),
    ],
)
def test_other_bad_requests_name_their_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()
