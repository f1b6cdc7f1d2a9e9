"""The analysis against cycles assembled as dense matrices on small periodic grids."""

import functools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import vankamg as vm
from vankamg import lfa
from vankamg.lfa import multilevel
from vankamg.lfa.analysis import hierarchy, sweep_of
from vankamg.lfa.harmonics import FourierLevel, harmonic_counts
from vankamg.lfa.model import LevelModel
from vankamg.lfa.multilevel import base_lines, cycle_factor, cycle_radii
from vankamg.lfa.operators import elliptic_operator
from vankamg.lfa.radius import spectral_radius
from vankamg.lfa.scalar import ScalarOperator, galerkin
from vankamg.lfa.search import tensor_grid
from vankamg.lfa.symbols import harmonic_angles

L_SHAPE = vm.Vanka([(0, 0), (0, 1), (1, 0)])
UPWIND = {(0, 0): 5.1, (-1, 0): -2, (1, 0): -1, (0, -1): -1, (0, 1): -1}


def circulant(stencil, shape):
    def shift(offset):
        steps = zip(offset, shape, strict=True)
        return functools.reduce(np.kron, [np.roll(np.eye(n), step, 1) for step, n in steps])

    return sum(float(weight) * shift(offset) for offset, weight in stencil.items())


def interpolation(transfers, shape):
    lines = {"vertex": {(-1,): 0.5, (0,): 1, (1,): 0.5}}
    lines["cell"] = {(1,): 0.25, (0,): 0.75, (-1,): 0.75, (-2,): 0.25}
    factors = [
        circulant(lines[kind], [n])[:, ::2] if kind else np.eye(n)
        for kind, n in zip(transfers, shape, strict=True)
    ]
    return functools.reduce(np.kron, factors)


def halved(transfers, shape):
    return [n // 2 if kind else n for kind, n in zip(transfers, shape, strict=True)]


def error_matrix(levels, shape, kind):
    level, identity = levels[0], np.eye(math.prod(shape))
    if len(levels) == 1:
        return 0 * identity
    A, P = circulant(level.operator.stencil, shape), interpolation(level.transfers, shape)
    coarse_shape = halved(level.transfers, shape)
    indices = np.indices(shape).reshape(len(shape), -1, 1)

    def smoothed(error, sweeps):
        for stencil, colour, axis in sweeps:
            M, across = circulant(stencil, shape), indices
            if axis is not None:
                across = np.delete(indices, axis, 0)
                M = M @ np.linalg.inv(A * (across == across.swapaxes(1, 2)).all(axis=0))
            updated = 1 if colour is None else across.sum(axis=0) % 2 == colour
            error = error - updated * (M @ A @ error)
        return error

    below = functools.partial(error_matrix, levels[1:], coarse_shape)
    missed = below("V") if kind == "V" else below("W" if kind == "W" else "V") @ below(kind)
    R = P.T * P.shape[1] / P.shape[0]
    exact = np.linalg.solve(circulant(levels[1].operator.stencil, coarse_shape), R @ A)
    return smoothed(
        (identity - P @ (exact - missed @ exact)) @ smoothed(identity, level.pre), level.post
    )


def fourier_eigenvalues(levels, shape, kind):
    counts = harmonic_counts(levels)
    lines = [2 * np.pi * np.arange(n // count) / n for n, count in zip(shape, counts, strict=True)]
    level = FourierLevel(levels, harmonic_angles(tensor_grid(lines), counts))
    return np.linalg.eigvals(level.cycle_matrices(kind)).ravel()


@settings(max_examples=25)
@given(
    smoother=st.sampled_from([vm.Jacobi(), vm.Vanka("vertex"), vm.RedBlack(1.1), L_SHAPE]),
    kind=st.sampled_from("VWF"),
    axes=st.tuples(*[st.sampled_from(["vertex", "cell"])] * 2),
    plan=st.lists(st.sampled_from([(1, 1), (1, 0), (0, 1)]), min_size=1, max_size=3),
    sweeps=st.sampled_from([(1, 0), (0, 1), (2, 1)]),
    weights=st.sampled_from([None, UPWIND]),
)
def test_harmonics_give_the_spectrum_of_the_assembled_cycle(
    smoother, kind, axes, plan, sweeps, weights
):
    operator = elliptic_operator(2, *((1, 0) if weights else ((1, 1.3), 0.05)), weights)
    levels = []
    for coarsened in plan:
        transfers = tuple(
            axis if used else None for axis, used in zip(axes, coarsened, strict=True)
        )
        sweep = sweep_of(smoother, operator)
        levels.append(LevelModel(operator, sweep * sweeps[0], sweep * sweeps[1], transfers))
        operator = ScalarOperator(galerkin(operator.stencil, transfers))
    levels.append(LevelModel(operator))
    expected = np.linalg.eigvals(error_matrix(levels, (16, 8), kind))
    found = fourier_eigenvalues(levels, (16, 8), kind)
    assert np.sort(np.abs(found))[-40:] == pytest.approx(np.sort(np.abs(expected))[-40:], abs=1e-5)
    assert found.sum() == pytest.approx(expected.sum(), abs=1e-8)


@pytest.mark.parametrize("order", ["zebra", "jacobi"])
@pytest.mark.parametrize(
    ("shape", "axis", "weights", "kind", "centering"),
    [
        ((16,), None, None, "V", "vertex"),
        ((8, 8), 0, None, "W", "cell"),
        ((8, 8), 1, UPWIND, "V", "vertex"),
        ((8, 8), None, UPWIND, "F", "cell"),
        ((4, 8, 4), 1, None, "V", "vertex"),
        ((4, 4, 8), None, None, "W", "vertex"),
    ],
)
def test_lines_give_the_spectrum_of_the_assembled_cycle(
    shape, axis, weights, kind, centering, order
):
    ndim = len(shape)
    operator = elliptic_operator(
        ndim, *((1, 0) if weights else ((1, 3, 0.8)[:ndim], 0.05)), weights
    )
    levels = hierarchy(vm.Line(axis, order, 0.9), operator, (1, 1), "galerkin", centering, 3)
    expected = np.linalg.eigvals(error_matrix(levels, shape, kind))
    found = fourier_eigenvalues(levels, shape, kind)
    assert np.sort(np.abs(found))[-12:] == pytest.approx(np.sort(np.abs(expected))[-12:], abs=1e-6)
    assert found.sum() == pytest.approx(expected.sum(), abs=1e-8)


@pytest.mark.parametrize("axis", [0, 1, None])
def test_the_symbol_of_lines_is_that_of_their_assembled_inverse(axis):
    A, M, points = circulant(UPWIND, (6, 6)), np.zeros((36, 36)), np.indices((6, 6)).reshape(2, -1)
    for along in vm.Line(axis).axes(2):
        lines = A * np.equal.outer(points[1 - along], points[1 - along])
        M += np.linalg.solve(lines, np.eye(36) - A @ M)
    angles = 2 * np.pi * points / 6
    waves = np.exp(1j * points.T @ angles)
    assert M @ waves == pytest.approx(waves * lfa.symbol(vm.Line(axis), *angles, operator=UPWIND))


@pytest.mark.parametrize("transfers", [("vertex", "vertex"), ("cell", "vertex"), (None, "cell")])
def test_galerkin_stencil_is_the_triple_product(transfers):
    operator, shape = elliptic_operator(2, 1, 0, UPWIND).stencil, (12, 12)
    P = interpolation(transfers, shape)
    expected = P.T @ circulant(operator, shape) @ P * P.shape[1] / P.shape[0]
    found = circulant(galerkin(operator, transfers), halved(transfers, shape))
    assert found == pytest.approx(expected, abs=1e-13)


@settings(max_examples=15)
@given(st.sets(st.tuples(st.integers(-1, 1), st.integers(0, 2)), min_size=1), st.booleans())
def test_any_patch_gives_the_sum_of_its_local_solves(offsets, exact):
    A, expected = circulant(UPWIND, (7, 7)), np.zeros((49, 49))
    for corner in np.ndindex(7, 7):
        rows = np.ravel_multi_index((np.array(list(offsets)) + corner).T, (7, 7), mode="wrap")
        expected[np.ix_(rows, rows)] += np.linalg.inv(A[np.ix_(rows, rows)]) / len(rows)
    stencil = lfa.stencil(vm.Vanka(offsets), 2, operator=UPWIND, exact=exact)
    assert circulant(stencil, (7, 7)) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("smoother", "ndim", "depth", "kind", "centering"),
    [
        (vm.Vanka(), 1, 7, "V", "vertex"),
        (vm.Optimal(), 2, 4, "F", "cell"),
        (vm.RedBlack(), 2, 4, "V", "cell"),
        (vm.Jacobi(1.3), 1, 6, "W", "vertex"),
    ],
)
def test_matrix_free_factor_agrees_with_dense_eigenvalues(smoother, ndim, depth, kind, centering):
    operator = elliptic_operator(ndim, 1, 0, None)
    levels = hierarchy(smoother, operator, (1, 1), "rediscretized", centering, depth + 1)[:depth]
    dense = cycle_radii(levels, kind, tensor_grid(base_lines(levels, steps=12))).max()
    with mock.patch.object(multilevel, "spectral_radius", wraps=spectral_radius) as arnoldi:
        assert cycle_factor(levels, kind) == pytest.approx(dense, rel=0.01)
    arnoldi.assert_called_once()


@pytest.mark.parametrize("ndim", [2, 3])
def test_levels_beyond_the_limit_would_add_little(ndim):
    deepest = {2: 9, 3: 6}[ndim]
    factor = functools.partial(lfa.multigrid_factor, vm.Vanka(), ndim, (1, 1), "rediscretized")
    assert factor(levels=30) == pytest.approx(factor(levels=deepest - 1), abs=0.005)


def test_spectral_radius_finds_the_edge_of_a_dense_spectrum_and_complex_pairs(rng):
    crowded = 0.7 * (1 - rng.random(20_000) ** (2 / 3))
    start = rng.standard_normal(crowded.size)
    assert spectral_radius(lambda x: crowded * x, start) == pytest.approx(crowded.max(), abs=0.001)
    matrix = rng.standard_normal((60, 60)) / 20
    expected = np.abs(np.linalg.eigvals(matrix)).max()
    assert spectral_radius(lambda x: matrix @ x, start[:60]) == pytest.approx(expected, abs=0.001)
    assert spectral_radius(lambda x: np.triu(matrix[:4, :4], 1) @ x, start[:4]) == 0


@pytest.mark.parametrize("spacing", [(1, 1), (1, 1.4), (0.01, 0.02)])
def test_optimal_stencil_is_as_good_as_scipys_linear_programme(spacing):
    x, y = np.cos(tensor_grid([np.linspace(0, np.pi, 41)] * 2)).T
    x, y = (line[np.minimum(x, y) < 1e-9] for line in (x, y))
    operator = (1 - x) + (1 - y) * (spacing[0] / spacing[1]) ** 2
    products, ones = (operator * [x**0, x, y, x * y]).T, np.ones((len(x), 1))
    rows, limits = np.block([[products, -ones], [-products, -ones]]), np.append(ones, -ones)
    best = linprog([0, 0, 0, 0, 1], rows, limits, bounds=(None, None)).fun
    assert lfa.smoothing_factor(vm.Optimal(), 2, spacing=spacing) == pytest.approx(best, abs=0.001)
