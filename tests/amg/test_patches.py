"""The assembled M against dense loops over patches."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from vankamg.patches import add_product, assemble, assembly


def assembled(A, patches, scale=1.0, **options):
    starts = np.cumsum([0, *map(len, patches)])
    members = np.concatenate(patches).astype(np.int32)
    indptr, indices, data = assemble(A.indptr, A.indices, A.data, starts, members, scale, **options)
    return sp.csr_array((data, indices, indptr), shape=(A.shape[0],) * 2)


def dense_sum(A, patches):
    M = np.zeros_like(A)
    for patch in filter(len, patches):
        M[np.ix_(patch, patch)] += np.linalg.pinv(A[np.ix_(patch, patch)], 1e-13)
    return M


def chain(links, leak=0.0):
    diagonal = np.r_[links, leak] + np.r_[leak, links]
    return sp.diags_array([-links, diagonal, -links], offsets=[-1, 0, 1], format="csr")


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 12), st.booleans())
def test_any_matrix_and_patches_give_the_dense_sum(seed, n, is_complex):
    """Unsorted, repeated, zero and out-of-range entries; singular and empty patches."""
    rng = np.random.default_rng(seed)
    indptr = np.cumsum([0, *rng.integers(0, 2 * n, n)])
    data = rng.integers(-2, 3, indptr[-1]).astype(float)
    if is_complex:
        data = data + 1j * rng.integers(-1, 2, indptr[-1])
    A = sp.csr_array((data, rng.integers(0, n + 2, indptr[-1]), indptr), shape=(n, n + 2))
    patches = [rng.permutation(n)[: rng.integers(0, 7)] for _ in range(n)]
    scale, diagonal = rng.random(n), rng.integers(0, 2, n).astype(float)
    M = assembled(A, patches, scale, diagonal=diagonal)
    expected = scale[:, None] * dense_sum(A.toarray()[:, :n] + np.diag(diagonal), patches) * scale
    np.testing.assert_allclose(M.toarray(), expected, atol=1e-10)
    assert M.has_canonical_format


@pytest.mark.parametrize("factor", [1e-40, 1e40])
@pytest.mark.parametrize("leak", [0.0, 1.0])
def test_the_overall_scale_does_not_matter(rng, factor, leak):
    A = chain(rng.uniform(1, 9, 5), leak)
    patches = [np.arange(6), np.arange(3)]
    M = assembled(factor * A, patches).toarray()
    np.testing.assert_allclose(factor * M, dense_sum(A.toarray(), patches), atol=1e-12)


@pytest.mark.parametrize("links", [[1e12, 1, 1e12], [1, 1e12, 1], [1e12] * 7, [1e-12, 1, 1e-12]])
def test_high_contrast_is_not_taken_for_singular(links):
    """The inverse of a chain of resistors held at both ends has a closed form."""
    A = chain(np.array(links, float), leak=1.0)
    reach = np.cumsum([1 / Fraction(link) for link in [1, *links, 1]])
    near, far = np.minimum.outer(reach, reach)[:-1, :-1], np.maximum.outer(reach, reach)[:-1, :-1]
    exact = (near * (reach[-1] - far) / reach[-1]).astype(float)
    M = assembled(A, [np.arange(A.shape[0])]).toarray()
    np.testing.assert_allclose(M, exact, rtol=2e-3)
    np.testing.assert_allclose(M, M.T, rtol=1e-14)


def test_a_dense_row_may_belong_to_every_patch(rng):
    n = 700
    A = chain(np.ones(n - 1), leak=1.0).toarray()
    A[0, 1:] = A[1:, 0] = -rng.random(n - 1) / n
    backwards = sp.csr_array(A[:, ::-1])
    unsorted = sp.csr_array((backwards.data, n - 1 - backwards.indices, backwards.indptr))
    patches = [np.array([i + 1, 0, i]) for i in range(1, n - 1)]
    assert np.diff(unsorted.indptr).max() > assembly._LONG_ROW  # so that it is bisected
    M = assembled(unsorted, patches)
    np.testing.assert_allclose(M.toarray(), dense_sum(A, patches), atol=1e-11)


def test_bits_do_not_depend_on_the_thread_count(rng):
    A = pyamg.gallery.poisson((170, 170), format="csr")
    A.data[::97] *= 1.01
    patches = np.split(A.indices, A.indptr[1:-1])
    r = rng.random(A.shape[0])
    results = []
    try:
        for threads in (1, 3):
            vm.set_threads(threads)
            M, x = assembled(A, patches), np.ones_like(r)
            add_product(M.indptr, M.indices, M.data, 0.5, r, x)
            results.append(np.r_[M.data, x])
    finally:
        vm.set_threads(None)
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(x, 1 + 0.5 * (M @ r))


def test_importing_patches_leaves_scipy_sparse_and_pyamg_alone():
    code = "import sys, vankamg.patches; assert not {'scipy.sparse', 'pyamg'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
