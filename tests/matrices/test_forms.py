"""Matrices of every form, against direct solves, and the routes that they take."""

import pickle

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse import linalg

import vankamg as vm
from tests.matrices import forms
from tests.routes import forced


def solved(A, b, **options):
    return vm.Multigrid(vm.GridMatrix(A, **options)).solve(b)


@pytest.mark.parametrize("seed", range(150))
def test_drawn_forms_keep_the_promise_and_stay_unchanged(seed):
    A, b, options, _ = forms.draw(seed)
    before = pickle.dumps((A, b))
    solution = solved(A, b, **options)
    assert pickle.dumps((A, b)) == before
    forms.check(A, b, solution)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(1000, 1012))
def test_larger_drawn_forms(seed):
    A, b, options, _ = forms.draw(seed, most=30, least=20)
    forms.check(A, b, solved(A, b, **options))


@pytest.mark.parametrize("shape", [(9,), (2, 7), (7, 2), (6, 6), (4, 9), (3, 4, 5), (5, 3, 3)])
@pytest.mark.parametrize("ends", ["DD", "periodic"])
def test_the_shape_is_found(shape, ends):
    A = forms.network(shape, [ends] * len(shape)) + sparse.eye_array(np.prod(shape))
    assert vm.GridMatrix(A).shape == shape


def test_the_shape_is_found_where_few_rows_show_it(rng):
    active = np.zeros((300, 200), bool)
    active[100, :], active[100:102, 77] = True, True
    problem = vm.Poisson(active.shape, active=active)
    A, b = problem.matrix(), rng.random(active.size)
    forms.check(A, b, solved(A, b))


def ghost_points(shape):
    """Neumann ends by ghost points, as in textbooks, with a shift."""
    lines = [forms.network((size,), ["NN"]).toarray() for size in shape]
    for line in lines:
        line[[0, -1]] *= 2
    return sparse.kronsum(*lines[::-1]) + 0.1 * sparse.eye_array(np.prod(shape))


def posed(**options):
    return vm.Poisson((12, 10, 9), **options).matrix()


WIDTHS = [np.geomspace(1, 20, size) for size in (12, 10, 9)]
LAYERS = np.resize([1.0, 1e3, 1e-2], (1, 10, 1))
BOXES = {
    "gallery": lambda: pyamg.gallery.poisson((12, 10, 9)),
    "negative": lambda: -pyamg.gallery.poisson((12, 10)) / 0.01,
    "identity rows": lambda: forms.with_identity_rows(posed(), forms.rim((12, 10, 9)), True),
    "penalties": lambda: posed() + sparse.diags_array(1e20 * forms.rim((12, 10, 9))),
    "ghost points": lambda: ghost_points((12, 10)),
    "cells": lambda: posed(
        centering="cell", bc=["dirichlet", "periodic", ("neumann", vm.Robin(2))]
    ),
    "a shift": lambda: posed(spacing=(0.1, 0.3, 0.7), shift=3.3, bc="neumann"),
    "mixed": lambda: forms.network((12, 10), ["DN", "ND"]),
}
SEPARABLE = {
    "widths": lambda: posed(
        centering="cell", spacing=WIDTHS, bc=["dirichlet", "neumann", "neumann"]
    ),
    "gaps": lambda: posed(spacing=[np.geomspace(1, 9, n) for n in (13, 11, 10)]),
    "layers": lambda: posed(coefficient=LAYERS),
    "stretched layers": lambda: posed(centering="cell", spacing=WIDTHS, coefficient=(LAYERS, 1, 2)),
    "per volume": lambda: (
        sparse.diags_array(1 / forms.kron([[each] for each in WIDTHS]).data)
        @ posed(centering="cell", spacing=WIDTHS)
    ),
}


@pytest.mark.parametrize("name", BOXES | SEPARABLE)
def test_boxes_and_separable_problems_are_recognised(name, rng):
    problem = vm.GridMatrix(A := (BOXES | SEPARABLE)[name]())
    assert ("a box" in repr(problem)) == (name in BOXES)
    solution = vm.Multigrid(problem, accel="direct").solve(b := rng.standard_normal(A.shape[0]))
    forms.check(A, b, solution)


@pytest.mark.parametrize("row", [0, 7, 500, 1079])
@pytest.mark.parametrize("on_diagonal", [True, False])
def test_a_box_with_one_other_entry_is_no_box(row, on_diagonal, rng):
    A, other = posed().tolil(), row if on_diagonal else row ^ 1
    A[row, other] = A[other, row] = A[row, other] * (1 + 1e-9)
    assert "a box" not in repr(vm.GridMatrix(A))


def test_a_mask_of_one_material_runs_on_bricks(rng):
    pore = rng.random((12, 10, 17)) < 0.8
    A = forms.only(vm.Poisson(pore.shape, active=pore, centering="cell").matrix(), pore.ravel())
    A, b = A + sparse.diags_array(1.0 * (A.diagonal() < 3)), rng.random(A.shape[0])
    with forced("as if large", "bricks"):
        forms.check(A, b, solved(A, b, active=pore))


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("is_scaled", [False, True])
def test_a_constant_null_space(kind, is_scaled, rng):
    symmetric = forms.network((14, 11), ["NN", "periodic"], lambda faces: 0.1 + rng.random(faces))
    A = sparse.diags_array(rng.uniform(1, 9, 154) ** is_scaled) @ symmetric
    exact = rng.standard_normal(154)
    exact -= exact.mean()
    with pytest.raises(ValueError, match=r"b sums to .* balance=True"):
        vm.spsolve(A.astype(kind), A @ exact + 1)
    x = vm.spsolve(A.astype(kind), A @ exact + 1, balance=True)
    assert abs(x - exact).max() < 1e-5


def test_a_pinned_row(rng):
    A = forms.with_identity_rows(forms.network((20, 15), ["NN"] * 2), np.arange(300) == 0, True)
    forms.check(A, b := rng.standard_normal(300), solved(A, b))


def test_rounding_in_single_precision_is_part_of_the_matrix(rng):
    A = forms.network((2000,), ["DD"], lambda faces: 1 + rng.random(faces)).astype(np.float32)
    forms.check(A, b := np.ones(2000), solved(A, b))


def test_the_residual_is_that_of_the_callers_rows(rng):
    A = sparse.diags_array(10 ** rng.uniform(-3, 3, 3600)) @ pyamg.gallery.poisson((60, 60))
    b = np.where(abs(A.diagonal()) < 1e-2, 1.0, 0.0)
    solution = vm.Multigrid(vm.GridMatrix(A), vm.Jacobi()).solve(b, rtol=1e-3)
    residual = np.linalg.norm(b - A @ solution.u)
    assert residual <= 1e-3 * np.linalg.norm(b)
    assert solution.residuals[-1] == pytest.approx(residual, rel=0.2)


@pytest.mark.parametrize(
    ("of_A", "of_b", "of_x"),
    [
        (int, int, float),
        ("f", "f", "f"),
        ("f", float, float),
        (float, "F", complex),
        ("F", "f", "F"),
    ],
)
def test_columns_and_types(of_A, of_b, of_x, rng):
    A, b = pyamg.gallery.poisson((7, 8)).astype(of_A), rng.integers(9, size=(56, 3)).astype(of_b)
    for each in (b, b[:, :1], b[:, 0], b[:, :0]):
        x = vm.spsolve(A, each, u0=each.real)
        assert (x.shape, x.dtype) == (each.shape, np.dtype(of_x))
        assert np.allclose(x, np.linalg.solve(A.toarray(), each), 1e-5)
    assert np.array_equal(vm.spsolve(A.toarray(), sparse.csc_array(b)), vm.spsolve(A, b))


def test_a_diagonal_matrix():
    assert vm.spsolve(sparse.diags_array([2.0, 0.0, -4.0]), [1, 0, 1]).tolist() == [0.5, 0, -0.25]


@pytest.mark.parametrize("seed", range(30))
def test_the_preconditioner_is_for_the_callers_matrix(seed):
    A, b, options, steps = forms.draw(seed)
    M = vm.Multigrid(vm.GridMatrix(A, **options)).aspreconditioner()
    exact = forms.direct(A, b)
    x, info = linalg.gmres(
        M @ linalg.aslinearoperator(A.tocsr()), M @ b, rtol=1e-11, restart=300, maxiter=1
    )
    assert abs(x - exact).max() < 1e-4 * abs(exact).max(), (info, steps)


def test_the_preconditioner_is_a_good_one(rng):
    A = forms.with_identity_rows(ghost_points((40, 50)) * -1e5, rng.random(2000) < 0.01, True)
    M, x = vm.Multigrid(vm.GridMatrix(A)).aspreconditioner(), np.zeros(2000)
    b, moves = rng.standard_normal(2000), []
    for _ in range(8):
        x += (move := M @ (b - A @ x))
        moves.append(abs(move).max())
    assert moves[-1] < 1e-3 * moves[0]


def test_callbacks_failures_and_pickles_speak_in_the_callers_rows(rng):
    A = forms.with_identity_rows(-ghost_points((30, 20)), forms.rim((30, 20)), True)
    solver, b, seen = vm.Multigrid(vm.GridMatrix(A), vm.Jacobi()), rng.random(600), []
    solution = pickle.loads(pickle.dumps(solver)).solve(b, callback=seen.append)
    assert np.array_equal(seen[-1], solution.u)
    assert solver.solve(b, solution).iterations < solution.iterations
    with pytest.raises(vm.ConvergenceError) as caught:
        solver.solve(b, maxiter=1)
    assert np.array_equal(caught.value.solution.u, seen[0])


def test_the_matrix_is_not_kept(rng):
    A = forms.with_identity_rows(posed(), forms.rim((12, 10, 9)), True)
    solver, b = vm.Multigrid(vm.GridMatrix(own := A.copy())), rng.random(A.shape[0])
    own.data[:] = np.nan
    forms.check(A, b, solver.solve(b))
