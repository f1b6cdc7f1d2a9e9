"""One sweep against a plain dense loop over patches."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pyamg import gallery

import vankamg as vm


def dense_sweep(A, patches, omega, x, b, symmetric=True):
    A = A.toarray()
    share = 1 / np.bincount(np.concatenate(patches))
    left, right = (np.sqrt(share),) * 2 if symmetric else (share, np.ones_like(share))
    residual, x = b - A @ x, x.copy()
    for p in patches:
        x[p] += omega * left[p] * (np.linalg.pinv(A[np.ix_(p, p)], 1e-13) @ (right * residual)[p])
    return x


def patches_on_grid(shape, offsets):
    patches = []
    for anchor in itertools.product(*(range(-2, n + 2) for n in shape)):
        points = np.add(anchor, offsets)
        points = points[((points >= 0) & (points < shape)).all(axis=1)]
        if len(points):
            patches.append(np.ravel_multi_index(points.T, shape))
    return patches


def neighbourhoods(A):
    return [np.union1d(np.flatnonzero(row), [i]) for i, row in enumerate(A.toarray())]


def assert_sweep_matches(A, patches, relax, symmetric=True, tolerance=1e-11):
    x, b = np.random.default_rng(1).standard_normal((2, A.shape[0])).astype(A.dtype)
    for guess in (x, 0 * x):
        expected = dense_sweep(A, patches, relax.omega, guess, b, symmetric)
        relax(A, guess, b)
        np.testing.assert_allclose(guess, expected, atol=tolerance * np.abs(expected).max())


def matrix_of(relax, A):
    columns = np.zeros(A.shape, A.dtype)
    for column, unit in zip(columns, np.eye(A.shape[0]), strict=True):
        relax(A, column, unit)
    return columns.T


def grid_matrix(kind, shape, rng):
    A = sp.csr_array(gallery.poisson(shape, format="csr"))
    if kind == "neumann":
        A = A - sp.diags_array(A.sum(axis=1) - 0.01)
    elif kind == "varying":
        A = A + sp.diags_array(rng.random(A.shape[0]))
    elif kind == "one odd cell":
        A = A + sp.diags_array(1e-6 * (np.arange(A.shape[0]) == rng.integers(A.shape[0])))
    elif kind == "periodic":
        wrap = sp.eye_array(A.shape[0], k=A.shape[0] - A.shape[0] // shape[0])
        A = A - (wrap + wrap.T) / 2
    elif kind == "full stencil":
        weights = -rng.random((3,) * len(shape))
        weights[(1,) * len(shape)] = 3 ** len(shape)
        A = gallery.stencil_grid(weights + np.flip(weights), np.add(shape, 2)).tocsr()
        inner = np.flatnonzero(np.pad(np.ones(shape), 1))
        A = A[inner][:, inner]
    return sp.csr_array(A)


@settings(max_examples=60)
@given(
    st.lists(st.integers(1, 13), min_size=1, max_size=3).filter(lambda s: np.prod(s) < 500),
    st.sampled_from(["poisson", "neumann", "varying", "one odd cell", "periodic", "full stencil"]),
    st.sampled_from(["element", "vertex", "custom", "jacobi"]),
    st.integers(0, 99),
)
def test_a_structured_sweep_is_the_dense_loop(shape, kind, patch, seed):
    rng = np.random.default_rng(seed)
    A = grid_matrix(kind, tuple(shape), rng)
    if patch == "jacobi":
        smoother, offsets = vm.Jacobi(), [(0,) * len(shape)]
    else:
        custom = np.unique(rng.integers(-2, 3, (3, len(shape))), axis=0)
        smoother = vm.Vanka(custom if patch == "custom" else patch)
        offsets = smoother.offsets(len(shape))
    assert_sweep_matches(A, patches_on_grid(shape, offsets), vm.amg.smoother(A, smoother, shape))


@pytest.mark.parametrize("patch", ["element", "vertex"])
@pytest.mark.parametrize("cell", range(12))
def test_an_odd_cell_near_the_boundary_changes_only_the_patches_that_hold_it(cell, patch):
    A = sp.csr_array(gallery.poisson((12,)) + sp.diags_array(1.0 * (np.arange(12) == cell)))
    patches = patches_on_grid((12,), vm.Vanka(patch).offsets(1))
    assert_sweep_matches(A, patches, vm.amg.smoother(A, vm.Vanka(patch), (12,)))


@pytest.mark.parametrize("name", ["airfoil", "knot", "bar", "unit_square", "recirc_flow"])
def test_an_algebraic_sweep_is_the_dense_loop(name):
    A = gallery.load_example(name)["A"].tocsr()
    relax = vm.amg.smoother(A, vm.Vanka("vertex"))
    assert_sweep_matches(A, neighbourhoods(A), relax, symmetric=name != "recirc_flow")


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_every_type_and_block_size_gives_the_dense_loop(dtype):
    A = gallery.poisson((2, 90), format="csr").astype(dtype)
    if A.dtype.kind == "c":
        A = (A + 0.25j * (sp.triu(A, 1) - sp.tril(A, -1)) + sp.eye_array(180)).astype(dtype)
    relax = vm.amg.smoother(A.tobsr((2, 2)))
    for layout in (A.tocsr(), A.tobsr((2, 3)), A.tocsc()):
        assert_sweep_matches(layout, neighbourhoods(A), relax, tolerance=200 * np.finfo(dtype).eps)


def test_a_meshs_elements_can_be_the_patches():
    example = gallery.load_example("unit_square")
    A, elements = example["A"].tocsr(), example["elements"]
    assert_sweep_matches(A, list(elements), vm.amg.smoother(A, vm.Vanka(), patches=elements))


def test_patches_may_be_ragged_repeat_an_unknown_or_miss_one():
    A = gallery.poisson((6,), format="csr")
    relax = vm.amg.smoother(A, patches=[[3, 1, 1], [], {1, 2, 0}, range(3, 5)])
    assert_sweep_matches(A, [[1, 3], [0, 1, 2], [3, 4], [5]], relax)


def test_zero_diagonals_and_empty_rows_get_pseudo_inverses(rng):
    B = sp.csr_array(rng.integers(-1, 2, (4, 9)).astype(float))
    A = sp.block_array([[gallery.poisson((9,)), B.T], [B, None]])
    A = sp.block_diag([A, sp.csr_array((2, 2))], format="csr")
    assert_sweep_matches(A, neighbourhoods(A), vm.amg.smoother(A))
    assert_sweep_matches(A, np.arange(15)[:, None], vm.amg.smoother(A, vm.Jacobi()))


def test_large_levels_keep_only_the_strongest_neighbours():
    reach, n = 20, 3000
    couplings = 0.9 ** np.abs(np.arange(-reach, reach + 1))
    for bands, half_width in ((couplings, None), (couplings**8, 3)):
        bands = np.where(bands == 1, 50, -bands)
        A = sp.diags_array(list(bands), offsets=range(-reach, reach + 1), shape=(n, n)).tocsr()
        x = np.zeros(n)
        vm.amg.smoother(A)(A, x, np.eye(1, n, n // 2).ravel())
        members = 16 if half_width is None else 2 * half_width + 1
        assert np.count_nonzero(x) == 2 * members - 1


@pytest.mark.parametrize(
    ("smoother", "omega", "quarter"),
    [
        (vm.Jacobi(), 4 / 5, np.array([[1]]) / 4),
        (vm.Vanka("element"), 24 / 25, np.array([[28, 4], [4, 1]]) / 96),
        (vm.Vanka("vertex"), 20 / 23, np.array([[68, 8, 1], [8, 2, 0], [1, 0, 0]]) / 240),
        (vm.Mass(), 3 / 4, np.array([[16, 4], [4, 1]]) / 36),
        (vm.Optimal(), 1, np.array([[0.28891, 0.06566], [0.06566, 0.01970]])),
    ],
)
def test_poisson_gets_the_published_stencil_without_storing_a_matrix(smoother, omega, quarter):
    n, h = 200, 0.01
    A = gallery.poisson((n, n), format="csr") / h**2
    relax = vm.amg.smoother(A, smoother, grid_shape=(n, n))
    x, b = np.zeros((2, n, n))
    b[50, 70] = 1
    relax(A, x.ravel(), b.ravel())
    expected = omega * np.pad(quarter, (0, 4 - len(quarter)))
    np.testing.assert_allclose(x[50:54, 70:74] / h**2, expected, rtol=5e-3)
    assert len(pickle.dumps(relax)) < x.nbytes / 4


def test_red_black_is_gauss_seidel_in_chequerboard_order(rng):
    A = grid_matrix("varying", (4, 6), rng)
    x, b = rng.random((2, 24))
    expected, dense = x.copy(), A.toarray()
    for i in sorted(range(24), key=lambda i: sum(divmod(i, 6)) % 2):
        expected[i] += (b[i] - dense[i] @ expected) / dense[i, i]
    vm.amg.smoother(A, vm.RedBlack(), (4, 6))(A, x, b)
    np.testing.assert_allclose(x, expected)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([vm.Jacobi(), None]))
def test_the_chosen_omega_contracts_on_any_positive_definite_matrix(seed, n, smoother):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((n, n)) * (rng.random((n, n)) < 2 / n) + 0.1 * np.eye(n)
    unit = root @ root.T
    scales = 10.0 ** rng.uniform(-9, 9, n)
    A = sp.csr_array(scales[:, None] * unit * scales)
    M = scales[:, None] * matrix_of(vm.amg.smoother(A, smoother), A) * scales
    np.testing.assert_allclose(M, M.T, atol=1e-9 * np.abs(M).max())
    eigenvalues = np.linalg.eigvals(M @ unit).real
    assert -1e-9 < eigenvalues.min() <= eigenvalues.max() < 2


def test_vectors_may_be_strided_columns_read_only_or_of_other_types(rng):
    A = gallery.poisson((5, 4), format="csr")
    relax = vm.amg.smoother(A, sweeps=2)
    start, b = rng.random(20), np.arange(20)
    b.setflags(write=False)
    expected = start
    for _ in range(2):
        expected = dense_sweep(A, neighbourhoods(A), relax.omega, expected, b)
    column = np.column_stack([start, start])[:, :1]
    for x in (column, start.astype(np.float32), start.astype(complex)):
        relax(A.astype(int), x, b)
        np.testing.assert_allclose(x.ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize("kind", ["poisson", "varying"])
def test_bits_do_not_depend_on_the_thread_count(rng, kind):
    A = grid_matrix(kind, (400, 400), rng)
    b, results = rng.random(A.shape[0]), np.ones((2, A.shape[0]))
    try:
        for threads, x in zip((1, 3), results, strict=True):
            vm.set_threads(threads)
            vm.amg.smoother(A)(A, x, b)
    finally:
        vm.set_threads(None)
    np.testing.assert_array_equal(*results)
