"""The analysis of Stokes flow against cycles assembled on small periodic grids."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.lfa.periodic_stokes import Grid, circulant, cycle_matrix, without_singular_waves
from vankamg import lfa
from vankamg.lfa import multilevel
from vankamg.lfa.analysis import hierarchy
from vankamg.lfa.coupled import coupled_factor, coupled_sweep
from vankamg.lfa.harmonics import FourierLevel, harmonic_counts
from vankamg.lfa.model import LevelModel
from vankamg.lfa.multilevel import base_lines, cycle_radii
from vankamg.lfa.search import tensor_grid
from vankamg.lfa.stokes import StokesOperator
from vankamg.lfa.symbols import harmonic_angles

CELL = vm.Vanka("cell")
ELEMENT = vm.BraessSarazin(vm.Vanka("element"))
LOPSIDED = vm.Stencil({(0, 0): 6, (1, 0): 1.5, (-1, 0): 0.5, (0, 1): 1, (1, -1): 0.4})
LOPSIDED_3D = vm.Stencil({(0, 0, 0): 8, (1, 0, 0): 1.5, (0, -1, 0): 1, (0, 1, 1): 0.5})


def assembled(smoother, grid, _halved=None):
    """With only the inner stencil and the weights taken from the analysis."""
    options = {"spacing": grid.spacing, "shift": grid.shift}
    omega = smoother.omega or lfa.optimal_omega(smoother, grid.ndim, **options)
    if not isinstance(smoother, vm.BraessSarazin):
        return grid.cell_vanka(omega)
    if isinstance(smoother.inner, vm.Line):
        A, points = grid.A.toarray(), np.indices(grid.shape).reshape(grid.ndim, -1, 1)
        M = 0 * A
        for axis in smoother.inner.axes(grid.ndim):
            across = np.delete(points, axis, 0)
            lines = A * (across == across.swapaxes(1, 2)).all(axis=0)
            M += omega * np.linalg.solve(lines, np.eye(len(A)) - A @ M)
    else:
        M = omega * circulant(lfa.stencil(smoother.inner, grid.ndim, **options), grid.shape)
    if smoother.schur == "exact":
        return grid.braess_sarazin(sp.csr_array(M), None)
    weight = smoother.schur_omega or lfa.optimal_schur_omega(smoother, grid.ndim, **options)
    return grid.braess_sarazin(sp.csr_array(M), weight)


def solvers_levels(smoother, grid, plan, sweeps):
    system, levels = StokesOperator(grid.spacing, grid.shift), []
    for halved in plan:
        sweep = coupled_sweep(smoother, system.spacing, system.shift, halved)
        transfers = tuple("staggered" if each else None for each in halved)
        levels.append(LevelModel(system, (sweep,) * sweeps[0], (sweep,) * sweeps[1], transfers))
        system = system.coarser(halved)
    return [*levels, LevelModel(system)]


def solvers_cycle(smoother, grid, plan, sweeps, kind):
    def relax(grid, halved):
        return grid.coupled(coupled_sweep(smoother, grid.spacing, grid.shift, halved))

    return without_singular_waves(cycle_matrix(grid, plan, relax, sweeps, kind), grid, plan)


def assert_same_spectrum(matrix, levels, shape, kind, tolerance=1e-9):
    """The traces of powers fix a spectrum, and do not suffer from defective eigenvalues."""
    counts = harmonic_counts(levels)
    lines = [2 * np.pi * np.arange(n // count) / n for n, count in zip(shape, counts, strict=True)]
    blocks = FourierLevel(levels, harmonic_angles(tensor_grid(lines)[1:], counts))
    blocks = blocks.cycle_matrices(kind)
    for power in (1, 2, 3, 4):
        found = np.einsum("sii", np.linalg.matrix_power(blocks, power)).sum()
        expected = np.trace(np.linalg.matrix_power(matrix, power))
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize(
    ("smoother", "shape", "spacing", "shift", "depth", "kind"),
    [
        (ELEMENT, (8, 8), (1, 1), 0, 2, "V"),
        (vm.BraessSarazin(vm.Mass(), schur="exact"), (8, 12), (1, 1.3), 0.2, 3, "V"),
        (vm.BraessSarazin(vm.Vanka("vertex", 0.8), 0.7), (8, 8), (0.5, 0.4), 3, 3, "W"),
        (vm.BraessSarazin(LOPSIDED), (12, 8), (1, 1.3), 0.1, 3, "F"),
        (vm.BraessSarazin(LOPSIDED, schur="exact"), (6, 8), (1, 1), 0, 2, "V"),
        (vm.BraessSarazin(vm.Line(None, "jacobi"), schur="exact"), (8, 6), (1, 2), 0.3, 2, "V"),
        (CELL, (8, 12), (1, 1.3), 0.2, 3, "W"),
        (ELEMENT, (4, 4, 6), (1, 1.2, 0.9), 0.3, 2, "V"),
        (vm.BraessSarazin(LOPSIDED_3D), (4, 6, 4), (1, 1, 1), 0, 2, "V"),
        (vm.BraessSarazin(vm.Optimal(), schur="exact"), (4, 4, 8), (1, 1.2, 0.9), 0.1, 3, "V"),
        (CELL, (4, 4, 6), (1, 1.2, 0.9), 0.3, 2, "V"),
    ],
)
def test_harmonics_give_the_spectrum_of_the_assembled_cycle(
    smoother, shape, spacing, shift, depth, kind
):
    grid, plan = Grid(shape, spacing, shift), [(True,) * len(shape)] * (depth - 1)
    matrix = cycle_matrix(grid, plan, lambda grid, _: assembled(smoother, grid), (2, 1), kind)
    levels = hierarchy(smoother, StokesOperator(spacing, shift), (2, 1), depth=depth)
    assert_same_spectrum(without_singular_waves(matrix, grid, plan), levels, shape, kind)


@pytest.mark.parametrize("axis", [1, None])
def test_lines_relax_the_pressure_by_the_diagonal_of_their_schur_complement(axis):
    # The shift makes a line's inverse fade, so that this short period stands for an infinite one.
    smoother, grid = vm.BraessSarazin(vm.Line(axis, "jacobi")), Grid((12, 12), (1, 1.2), 4)
    plan = [(True, True)]
    matrix = cycle_matrix(grid, plan, lambda grid, _: assembled(smoother, grid), (1, 0), "V")
    levels = hierarchy(smoother, StokesOperator(grid.spacing, grid.shift), (1, 0))
    assert_same_spectrum(without_singular_waves(matrix, grid, plan), levels, grid.shape, "V", 1e-7)


@settings(max_examples=20, derandomize=True)
@given(
    smoother=st.sampled_from([CELL, ELEMENT, *map(vm.BraessSarazin, [LOPSIDED, vm.Optimal()])]),
    plan=st.lists(
        st.sampled_from([(True, True), (True, False), (False, True)]), min_size=1, max_size=2
    ),
    ratio=st.floats(0.25, 4),
    shift=st.sampled_from([0, 0.1, 30]),
    sweeps=st.sampled_from([(1, 0), (0, 1), (1, 2)]),
    kind=st.sampled_from("VWF"),
)
def test_the_solvers_sweeps_and_semi_coarsening_give_the_assembled_spectrum(
    smoother, plan, ratio, shift, sweeps, kind
):
    grid = Grid((8, 8), (0.7, 0.7 * ratio), shift)
    levels = solvers_levels(smoother, grid, plan, sweeps)
    assert_same_spectrum(solvers_cycle(smoother, grid, plan, sweeps, kind), levels, (8, 8), kind)


@pytest.mark.parametrize("smoother", [ELEMENT, CELL])
def test_semi_coarsening_in_3d_gives_the_assembled_spectrum(smoother):
    grid, plan = Grid((8, 4, 3), (1, 2, 5), 0.1), [(True, False, False), (True, True, False)]
    levels = solvers_levels(smoother, grid, plan, (1, 1))
    assert_same_spectrum(solvers_cycle(smoother, grid, plan, (1, 1), "W"), levels, grid.shape, "W")


@pytest.mark.parametrize(
    ("smoother", "shape", "spacing"),
    [
        (vm.Vanka("cell", 0.7), (4, 5), (0.1, 0.13)),
        (vm.Vanka("cell", 0.7), (3, 4, 3), (2, 3, 1.5)),
        (vm.BraessSarazin(vm.Vanka("vertex", 0.8), 0.9), (5, 6), (0.1, 0.13)),
        (vm.BraessSarazin(vm.Stencil(LOPSIDED.weights, 0.04), 0.9), (5, 4), (2, 3)),
    ],
)
def test_a_coupled_sweep_and_its_symbol_are_those_of_the_smoothers_definition(
    smoother, shape, spacing
):
    grid, ndim = Grid(shape, spacing, 0.4), len(shape)
    expected = assembled(smoother, grid)
    sweep = coupled_sweep(smoother, spacing, 0.4, (True,) * ndim)
    assert np.allclose(grid.coupled(sweep).toarray(), expected, rtol=1e-10, atol=1e-12)

    theta, cells = 2 * np.pi * np.arange(1, ndim + 1) / shape, np.indices(shape).reshape(ndim, -1).T
    places = [cells + 0.5 * (np.arange(ndim) != field) for field in range(ndim + 1)]
    waves = sp.block_diag([np.exp(1j * at @ theta)[:, None] for at in places]).toarray()
    symbol = lfa.symbol(smoother, *theta, spacing=spacing, shift=0.4)
    assert np.allclose(expected @ waves, waves @ symbol, rtol=1e-10, atol=1e-12)


def test_the_matrix_free_factor_agrees_with_dense_eigenvalues():
    grid, plan = Grid((8, 8), (1, 1), 0), [(True, True)] * 3
    levels = solvers_levels(CELL, grid, plan, (1, 1))
    dense = cycle_radii(levels, "V", tensor_grid(base_lines(levels, steps=6))).max()
    with mock.patch.object(multilevel, "spectral_radius", wraps=multilevel.spectral_radius) as spy:
        found = coupled_factor(CELL, [((h, h), (True, True)) for h in (1, 2, 4)], 0, (1, 1), "V")
    spy.assert_called_once()
    assert found == pytest.approx(dense, rel=0.01)


def test_the_analysis_foresees_that_deep_v_cycles_of_the_cell_diverge():
    grid, plan = Grid((32, 32), (1, 1), 0), [(True, True)] * 4

    def cycle(grid, depth, rhs):
        if depth == len(plan):
            return np.linalg.pinv(grid.L.toarray(), 1e-12) @ rhs
        coarse, relax, P, R = parts[depth]
        x = relax @ rhs
        x = x + P @ cycle(coarse, depth + 1, R @ (rhs - grid.L @ x))
        return x + relax @ (rhs - grid.L @ x)

    parts, level = [], grid
    for halved in plan:
        relax = level.coupled(coupled_sweep(CELL, level.spacing, 0, halved))
        transfers = level.prolongation(halved), level.restriction(halved)
        level = level.coarser(halved)
        parts.append((level, relax, *transfers))
    residual = grid.L @ np.random.default_rng(0).standard_normal(grid.L.shape[0])
    norms = []
    for _ in range(120):
        residual = residual - grid.L @ cycle(grid, 0, residual)
        norms.append(np.linalg.norm(residual))
    measured = (norms[-1] / norms[19]) ** 0.01
    assert measured > 1
    assert lfa.multigrid_factor(CELL, 2, (1, 1), levels=5) == pytest.approx(measured, abs=0.005)
