"""Matrices and arguments that are refused, each with its cause."""

import re

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import vankamg as vm
from tests.matrices import forms

SHAPE = (30, 40)
A, B = pyamg.gallery.poisson(SHAPE, format="csr"), np.ones(1200)


def changed(*entries):
    matrix = A.tolil()
    for row, column, value in entries:
        matrix[row, column] = value
    return matrix.tocsr()


def named_row(matrix, cause, **options):
    with pytest.raises(ValueError, match=f"{cause}.*pyamg.*vm.amg.install") as caught:
        vm.spsolve(matrix, B, **options)
    return int(re.search(r"row (\d+)", str(caught.value))[1])


@pytest.mark.parametrize("shape", [None, SHAPE])
def test_one_far_entry_is_off_the_grid(shape):
    far = changed((321, 777, -1e-9), (777, 321, -1e-9))
    assert named_row(far, "not on a grid", shape=shape) in (321, 777)


def test_far_entries_that_cancel_are_off_the_grid():
    assert named_row(changed((321, 777, -0.1), (321, 900, 0.1)), "not on a grid") == 321


def test_a_shuffled_matrix_is_off_the_grid(rng):
    named_row(forms.only(A, rng.permutation(1200)), "not on a grid")


@pytest.mark.parametrize("value", [-1.01, 0.0, 1.0])
def test_one_entry_spoils_the_symmetry(value):
    assert abs(named_row(changed((321, 322, value)), "symmetric") - 321) <= 41


def test_a_vortex_is_not_symmetric():
    y = sparse.diags_array(np.linspace(-0.5, 0.5, 30))
    shear = sparse.kron(y, sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(40, 40)))
    named_row(A + shear, "symmetric")


def test_a_slightly_lopsided_matrix_is_solved_as_it_is():
    lopsided = changed((321, 322, -1 + 5e-5))
    forms.check(lopsided, B, vm.Multigrid(vm.GridMatrix(lopsided)).solve(B))


@pytest.mark.parametrize("shift", [0.02, 0.5, 2.5, 0.5 - 0.01j])
@pytest.mark.parametrize(
    "matrix",
    [A, forms.only(forms.elements(np.ones((31, 41))), ~forms.rim((32, 42)))],
    ids=["5", "9"],
)
def test_helmholtz_is_indefinite(matrix, shift):
    named_row(matrix - shift * sparse.eye_array(1200), "indefinite")


def test_a_negative_shift_that_leaves_it_definite_is_solved():
    shifted = A - 0.015 * sparse.eye_array(1200)  # the least eigenvalue is 0.0161
    forms.check(shifted, B, vm.Multigrid(vm.GridMatrix(shifted)).solve(B))


@pytest.mark.parametrize("value", [-4.0, 0.0, 0.5])
def test_one_row_makes_it_indefinite(value):
    assert abs(named_row(changed((321, 321, value)), "indefinite") - 321) <= 41


def test_a_negative_conductance_is_indefinite():
    entries = [(321, 322, 1.9), (322, 321, 1.9), (321, 321, 1.1), (322, 322, 1.1)]
    assert abs(named_row(changed(*entries), "indefinite") - 321) <= 41


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vm.spsolve(changed((5, 6, np.nan)), B), "Row 5 .* not finite"),
        (lambda: vm.spsolve(changed((5, 5, np.inf)), B), "Row 5 .* not finite"),
        (lambda: vm.spsolve(A[:5], B), "square"),
        (lambda: vm.spsolve(aslinearoperator(A), B), "no entries"),
        (lambda: vm.spsolve(A, B[1:]), "1,200 rows"),
        (lambda: vm.spsolve(A, B * np.nan), "b is NaN"),
        (lambda: vm.spsolve(A, B, shape=(30, 41)), "1,230 cells"),
        (lambda: vm.spsolve(A, B, shape=SHAPE[::-1]), "slowest axis"),
        (lambda: vm.spsolve(A, B, active=np.ones((40, 40), bool)), "1,600 true cells"),
        (lambda: vm.spsolve(A, B, use_umfpack=True), "no keyword 'use_umfpack'"),
        (lambda: vm.spsolve(sparse.diags_array([1.0, 0.0]), [1, 1]), "Row 1 of A is zero"),
        (lambda: vm.solve(A), r"vm.spsolve\(A, b\)"),
        (lambda: vm.Multigrid(A), r"vm.GridMatrix\(A\)"),
        (lambda: vm.Multigrid(vm.GridMatrix(A)).solve(B.reshape(SHAPE)), "flat vector"),
        (lambda: vm.Multigrid(vm.GridMatrix(A)).solve(B, bc="neumann"), "takes no bc"),
        (lambda: vm.Multigrid(vm.GridMatrix(A)).solve(B).flux(0), "no lengths"),
        (lambda: vm.Multigrid(vm.GridMatrix(A)).eigenmodes(1), "for a vm.Poisson"),
        (lambda: vm.amg.export(vm.Multigrid(vm.GridMatrix(A))), "aspreconditioner"),
        (lambda: vm.solve(B, coefficient=np.arange(1200), coarsening="full"), "Leave it out"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
