"""Greif and He's stencils and factors, and an independent calculation's beyond them."""

from fractions import Fraction as F

import numpy as np
import pytest

import vankamg as vm
from vankamg import lfa
from vankamg.stencil import ConstantStencil

JACOBI, ELEMENT, VERTEX, MASS = vm.Jacobi(), vm.Vanka("element"), vm.Vanka("vertex"), vm.Mass()
RED_BLACK, OPTIMAL = vm.RedBlack(), vm.Optimal()

# smoother, ndim, omega, smoothing factor, then two-grid factors in thousandths for 1 to 4 sweeps:
# Galerkin and rediscretised.
TABLE = [
    (JACOBI, 1, 2 / 3, 1 / 3, (333, 111, 79, 62), (333, 111, 79, 62)),
    (ELEMENT, 1, 12 / 17, 1 / 17, (59, 59, 40, 31), (59, 59, 40, 31)),
    (VERTEX, 1, 81 / 104, 1 / 26, (91, 33, 22, 17), (91, 33, 22, 17)),
    (JACOBI, 2, 4 / 5, 3 / 5, (600, 360, 216, 130), (600, 360, 216, 137)),
    (ELEMENT, 2, 24 / 25, 7 / 25, (280, 92, 59, 45), (280, 116, 82, 64)),
    (VERTEX, 2, 20 / 23, 9 / 23, (391, 153, 76, 55), (391, 153, 99, 76)),
    (MASS, 2, 3 / 4, 1 / 3, (333, 111, 37, 29), (333, 111, 54, 42)),
    (RED_BLACK, 2, 1, 1 / 4, (), (250, 74, 53, 41)),
    (OPTIMAL, 2, 1, 0.160, (160, 70, 46, 34), (166, 92, 63, 49)),
    (JACOBI, 3, 6 / 7, 5 / 7, (714, 510, 364, 260), (714, 510, 364, 260)),
    (MASS, 3, 729 / 848, 131 / 212, (618, 382, 236, 146), (618, 382, 236, 147)),
    (ELEMENT, 3, 15 / 14, 3 / 7, (429, 184, 90, 62), (429, 184, 117, 91)),
    (VERTEX, 3, 63 / 68, 10 / 17, (588, 346, 204, 120), (588, 346, 204, 132)),
    (RED_BLACK, 3, 1, 4 / 9, (), (444, 198)),
    (OPTIMAL, 3, 1, 0.197, (197, 79, 49, 36), (197, 104, 73, 56)),
]
each_row = pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row[1]}D {row[0]}")


@each_row
def test_omega_and_smoothing_factor_match_the_closed_forms(row):
    smoother, ndim, omega, factor, *_ = row
    tolerance = 0.003 if smoother == OPTIMAL else 1e-6
    assert lfa.optimal_omega(smoother, ndim) == pytest.approx(omega, abs=1e-6)
    assert lfa.smoothing_factor(smoother, ndim) == pytest.approx(factor, abs=tolerance)


@each_row
def test_two_grid_factors_match_the_table(row):
    smoother, ndim, _, _, galerkin, rediscretized = row
    tolerance = 0.003 if smoother == OPTIMAL else 0.001
    for coarse, expected in {"galerkin": galerkin, "rediscretized": rediscretized}.items():
        for count, thousandths in enumerate(expected, 1):
            factor = lfa.two_grid_factor(smoother, ndim, (count - count // 2, count // 2), coarse)
            assert factor == pytest.approx(thousandths / 1000, abs=tolerance)


def by_sorted_distance(stencil):
    """The weights of a stencil with the cube's symmetry, one for each kind of offset."""
    kinds = {tuple(sorted(map(abs, offset))): weight for offset, weight in stencil.items()}
    for offset, weight in stencil.items():
        assert weight == pytest.approx(kinds[tuple(sorted(map(abs, offset)))], abs=1e-6)
    return kinds


@pytest.mark.parametrize(
    ("smoother", "ndim", "denominator", "numerators"),
    [
        (ELEMENT, 1, 6, {(0,): 4, (1,): 1}),
        (MASS, 1, 6, {(0,): 4, (1,): 1}),
        (VERTEX, 1, 12, {(0,): 10, (1,): 4, (2,): 1}),
        (ELEMENT, 2, 96, {(0, 0): 28, (0, 1): 4, (1, 1): 1}),
        (VERTEX, 2, 240, {(0, 0): 68, (0, 1): 8, (1, 1): 2, (0, 2): 1}),
        (MASS, 2, 36, {(0, 0): 16, (0, 1): 4, (1, 1): 1}),
        (JACOBI, 3, 6, {(0, 0, 0): 1}),
        (MASS, 3, 216, {(0, 0, 0): 64, (0, 0, 1): 16, (0, 1, 1): 4, (1, 1, 1): 1}),
        (ELEMENT, 3, 1260, {(0, 0, 0): 232, (0, 0, 1): 22, (0, 1, 1): 4, (1, 1, 1): 1}),
        (VERTEX, 3, 1260, {(0, 0, 0): 222, (0, 0, 1): 12, (0, 1, 1): 2, (0, 0, 2): 1}),
    ],
)
def test_stencils_match_in_fractions_and_in_floats(smoother, ndim, denominator, numerators):
    expected = {kind: F(weight, denominator) / 100 for kind, weight in numerators.items()}
    exact = lfa.stencil(smoother, ndim, spacing=0.1, exact=True)
    assert by_sorted_distance(exact) == expected
    rounded = lfa.stencil(smoother, ndim, spacing=0.1)
    assert dict(rounded) == pytest.approx({at: float(weight) for at, weight in exact.items()})


@pytest.mark.parametrize(
    "expected",
    [
        {(0, 0): 0.28891, (0, 1): 0.06566, (1, 1): 0.01970},
        {(0, 0, 0): 0.19667, (0, 0, 1): 0.03975, (0, 1, 1): 0.01151, (1, 1, 1): 0.00366},
    ],
)
def test_optimal_stencils_match_the_independent_linear_programme(expected):
    stencil = lfa.stencil(OPTIMAL, len(expected) - 1)
    assert by_sorted_distance(stencil) == pytest.approx(expected, abs=0.001)


def test_exact_stencils_print_as_in_the_paper():
    assert str(lfa.stencil(ELEMENT, 2, exact=True)) == "[1 4 1; 4 28 4; 1 4 1] / 96"
    assert str(lfa.stencil(VERTEX, 1, exact=True)) == "[1 4 10 4 1] / 12"


def test_element_stencil_is_three_eighths_mass_and_one_eighth_identity():
    mass = lfa.stencil(MASS, 2, exact=True)
    blend = {at: F(3, 8) * weight + F(at == (0, 0), 8) for at, weight in mass.items()}
    assert lfa.stencil(ELEMENT, 2, exact=True) == blend


def test_the_1d_vertex_patch_has_a_better_omega_for_two_grids():
    omega = lfa.two_grid_omega(VERTEX, 1)
    assert omega == pytest.approx(0.80, abs=0.001)
    assert lfa.two_grid_factor(vm.Vanka("vertex", omega), 1) == pytest.approx(0.067, abs=0.001)


def test_the_cube_of_the_1d_vertex_stencil_smooths_by_0_794():
    cube = ConstantStencil.product([np.array([1, 4, 10, 4, 1]) / 12] * 3)
    assert lfa.smoothing_factor(vm.Stencil(cube), 3) == pytest.approx(0.794, abs=0.001)


@pytest.mark.parametrize("smoother", [ELEMENT, VERTEX])
def test_two_grid_eigenvalues_are_real_and_reach_the_smoothing_factor(smoother):
    values = lfa.two_grid_eigenvalues(smoother, 2).values
    assert np.abs(values.imag).max() < 1e-8
    assert np.abs(values).max() == pytest.approx(lfa.smoothing_factor(smoother, 2), abs=0.003)


def test_symbols_match_the_closed_forms():
    angles, values = lfa.amplification(ELEMENT, 2)
    x, y = np.cos(angles)[:, None], np.cos(angles)
    element = (7 + 2 * (x + y) + x * y) / 24
    assert lfa.symbol(lfa.stencil(ELEMENT, 2), angles[:, None], angles) == pytest.approx(element)
    assert values == pytest.approx(1 - 24 / 25 * element * (4 - 2 * x - 2 * y), abs=1e-6)
