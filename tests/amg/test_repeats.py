"""Solving only the patches that do not repeat must give the smoother that solving all gives."""

import pickle
from unittest import mock

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pyamg import gallery

import vankamg as vm
from vankamg.amg import building, operators
from vankamg.amg.operators import SharedRows, StoredRows
from vankamg.amg.repeats import differing_rows


def swept(relax, A):
    x = np.zeros(A.shape[0])
    relax(A, x, np.random.default_rng(0).random(A.shape[0]))
    return x


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(0, 4), st.integers(0, 3))
def test_a_sweep_is_the_dense_sum_despite_flaws_in_the_matrix_and_the_patches(seed, flaws, gaps):
    rng, n = np.random.default_rng(seed), 240
    A = sp.diags_array([-1, -0.5, 4, -1.5], offsets=[-7, -1, 0, 2], shape=(n, n)).toarray()
    A[rng.integers(0, n, flaws), rng.integers(0, n, flaws)] += 0.3
    A[(rows := rng.integers(0, n, flaws)), rows] += 1
    patches = [[i, i + 1, i + 3] for i in range(n - 3)]
    for index in rng.integers(3, n - 9, gaps):
        patches[index] = [[], patches[index - 1], [index, n - 1]][rng.integers(3)]
    patches += [[i] for i in set(range(n)) - set().union(*patches)]
    M, holders = np.zeros((n, n)), np.zeros(n)
    for patch in filter(len, patches):
        M[np.ix_(patch, patch)] += np.linalg.inv(A[np.ix_(patch, patch)])
        holders[patch] += 1
    matrix = sp.csr_array(A)
    with mock.patch.object(operators, "_SHORTEST_MEAN_RUN", 1):  # however many the flaws are
        relax = vm.amg.smoother(matrix, vm.Vanka(omega=1), patches=patches)
    assert isinstance(relax.stages[0], SharedRows)
    expected = M @ np.random.default_rng(0).random(n) / holders
    np.testing.assert_allclose(swept(relax, matrix), expected, atol=1e-13)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([float, complex]))
def test_a_row_repeats_another_if_it_is_that_row_moved_along_the_diagonal(seed, dtype):
    rng, n = np.random.default_rng(seed), 30
    units = np.array([0, 1, 1j if dtype is complex else 2])
    bands = [rng.choice(units, n, p=[0.15, 0.7, 0.15]) for _ in range(3)]
    A = sp.csr_array(sp.dia_array((bands, [-1, 0, 2]), shape=(n, n)).toarray())
    centred = np.array([np.roll(row, -i) for i, row in enumerate(A.toarray())])
    others = rng.integers(0, n, n)
    expected = (centred != centred[others]).any(axis=1)
    np.testing.assert_array_equal(differing_rows(A, others), expected)


@pytest.mark.parametrize(("flaw", "kind"), [(1e-15, SharedRows), (1e-9, StoredRows)])
def test_a_stencil_that_is_constant_to_rounding_is_not_assembled(rng, flaw, kind):
    A = gallery.poisson((20, 24), format="csr")
    A.data *= 1 + flaw * rng.random(A.nnz)
    assert type(vm.amg.smoother(A, grid_shape=(20, 24)).stages[0]) is kind


def test_constant_coefficients_leave_few_patches_to_solve(monkeypatch):
    counts, assemble = [], building.assemble

    def counting(indptr, indices, data, starts, *rest, **options):
        counts.append(len(starts) - 1)
        return assemble(indptr, indices, data, starts, *rest, **options)

    monkeypatch.setattr(building, "assemble", counting)
    ml = vm.amg.install(pyamg.ruge_stuben_solver(gallery.poisson((300, 300), format="csr")))
    assert len(counts) == len(ml.levels) - 1
    assert sum(counts) < 0.2 * sum(level.A.shape[0] for level in ml.levels)


@pytest.mark.parametrize("build", [pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver])
def test_small_patches_on_wide_coarse_levels_cost_few_steps(steps_to_solve, build):
    A = gallery.poisson((40, 40, 40), format="csr")
    ml = build(A)
    default = steps_to_solve(ml, accel="cg")
    assert steps_to_solve(vm.amg.install(ml), accel="cg") <= default + 4
    coarse = ml.levels[1]
    assert len(pickle.dumps(coarse.presmoother)) < 12 * coarse.A.nnz


def test_levels_built_side_by_side_have_the_same_bits():
    ml = pyamg.ruge_stuben_solver(gallery.poisson((200, 200), format="csr"))
    results = []
    try:
        for threads in (1, 3):
            vm.set_threads(threads)
            levels = vm.amg.install(ml).levels[:-1]
            results.append(np.concatenate([swept(each.presmoother, each.A) for each in levels]))
    finally:
        vm.set_threads(None)
    np.testing.assert_array_equal(*results)
