"""Whole pyamg solvers with our smoothers on them."""

import copy
import pickle
import re
import warnings
import weakref

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from pyamg import gallery
from pyamg import ruge_stuben_solver as classical
from pyamg import smoothed_aggregation_solver as aggregation
from pyamg.relaxation.smoothing import change_smoothers
from scipy.sparse.linalg import aslinearoperator, cg

import vankamg as vm

SMOOTHERS = [vm.Jacobi(), vm.Vanka(), vm.Vanka("vertex"), vm.Mass(), vm.Optimal(), vm.RedBlack()]


def poisson(*shape):
    return gallery.poisson(shape, format="csr")


def example_solver(name, **options):
    example = gallery.load_example(name)
    return aggregation(example["A"].tocsr(), B=example["B"], **options)


def hand_built(A, P=None):
    levels = [pyamg.MultilevelSolver.Level() for _ in range(2)]
    levels[0].A, levels[0].P = A, classical(A).levels[0].P if P is None else P
    levels[1].A = levels[0].P.T @ A @ levels[0].P
    return pyamg.MultilevelSolver(levels, "splu")


@pytest.mark.parametrize(
    ("build", "reference"),
    [
        (lambda: classical(poisson(64, 64)), 6),
        (lambda: aggregation(poisson(64, 64)), 8),
        (lambda: aggregation(poisson(16, 16, 16)), 9),
        (lambda: example_solver("bar"), 15),
        (lambda: example_solver("local_disc_galerkin_diffusion"), 34),
    ],
)
def test_cg_takes_at_most_two_steps_more_than_dense_vanka(steps_to_solve, build, reference):
    assert steps_to_solve(vm.amg.install(build(), vm.Vanka("vertex")), accel="cg") <= reference + 2


@pytest.mark.parametrize(
    "name", ["airfoil", "bar", "knot", "local_disc_galerkin_diffusion", "unit_cube", "unit_square"]
)
def test_cg_converges_without_warnings_on_the_symmetric_examples(steps_to_solve, name):
    for ml in (example_solver(name), classical(gallery.load_example(name)["A"].tocsr())):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert steps_to_solve(vm.amg.install(ml), accel="cg") < 70


@pytest.mark.parametrize(
    ("name", "symmetry"), [("recirc_flow", "nonsymmetric"), ("helmholtz_2D", "symmetric")]
)
def test_gmres_converges_on_the_other_examples(steps_to_solve, name, symmetry):
    ml = vm.amg.install(example_solver(name, symmetry=symmetry))
    assert steps_to_solve(ml, accel="fgmres") < 70


@pytest.mark.parametrize(
    "build",
    [
        classical,
        aggregation,
        pyamg.rootnode_solver,
        pyamg.pairwise_solver,
        pyamg.air_solver,
        hand_built,
    ],
)
def test_every_hierarchy_works_with_every_cycle(steps_to_solve, build):
    ml = build(poisson(20, 20))
    assert vm.amg.install(ml) is ml
    for cycle in "VWF":
        assert steps_to_solve(ml, cycle=cycle) < 60
    assert steps_to_solve(ml, cycle="AMLI", accel="fgmres") < 20


def test_air_solves_pure_advection(steps_to_solve):
    A = gallery.stencil_grid([[0, -1, 0], [-0.5, 1.5, 0], [0, 0, 0]], (40, 40), format="csr")
    assert steps_to_solve(vm.amg.install(pyamg.air_solver(A))) < 20


@pytest.mark.parametrize("smoother", SMOOTHERS, ids=repr)
@pytest.mark.parametrize("shape", [(40,), (9, 8), (5, 4, 6), (1, 30)])
@pytest.mark.parametrize("varying", [False, True])
def test_on_a_grid_the_cycle_is_symmetric_and_contracts(rng, smoother, shape, varying):
    A = poisson(*shape)
    A = sp.csr_array(A + varying * sp.diags_array(rng.random(A.shape[0])))
    ml = vm.amg.install(classical(A), smoother, grid_shape=shape)
    M = ml.aspreconditioner() @ np.eye(A.shape[0])
    np.testing.assert_allclose(M, M.T, atol=1e-12)
    assert np.abs(1 - np.linalg.eigvals(M @ A)).max() < 0.55


@pytest.mark.parametrize(
    ("A", "tol"),
    [
        (poisson(30, 30).astype(np.float32), 1e-5),
        (gallery.gauge_laplacian(20, spacing=1.0, beta=0.1).tocsr(), 1e-8),
        (poisson(30, 30).tobsr((2, 2)), 1e-8),
        (1e-30 * poisson(30, 30), 1e-8),
    ],
    ids=["float32", "complex", "blocks", "tiny entries"],
)
def test_cg_converges_for_any_kind_of_matrix(steps_to_solve, A, tol):
    assert steps_to_solve(vm.amg.install(aggregation(A)), tol=tol, accel="cg") < 15


@pytest.mark.parametrize("contrast", [1e3, 1e6, 1e9])
def test_stiff_inclusions_take_about_as_many_steps_as_gauss_seidel(rng, steps_to_solve, contrast):
    """Small clusters fit inside a patch, where uneven weights would force omega towards zero."""
    k = np.where(rng.random((50, 50)) < 0.3, contrast, 1.0)
    ml = classical(vm.Poisson(k.shape, coefficient=k).matrix())
    default = steps_to_solve(ml, accel="cg")
    assert steps_to_solve(vm.amg.install(ml), accel="cg") <= default + 2
    assert min(level.presmoother.omega for level in ml.levels[:-1]) > 0.5


def test_a_negative_matrix_gets_the_same_omega():
    A = poisson(20, 20)
    assert vm.amg.smoother(-A).omega == pytest.approx(vm.amg.smoother(A).omega)


def test_a_real_hierarchy_preconditions_a_complex_right_hand_side():
    A = poisson(20, 20)
    M = vm.amg.install(aggregation(A)).aspreconditioner()
    x, _ = cg(A, A @ np.full(400, 1 + 2j), M=M, rtol=1e-10, maxiter=12)
    np.testing.assert_allclose(x, 1 + 2j)


@pytest.mark.parametrize("build", [classical, aggregation])
def test_singular_coarse_levels_are_harmless(steps_to_solve, build):
    A = poisson(40, 40)
    A = sp.csr_array(A - sp.diags_array(A @ np.ones(1600)))
    ml = build(A, max_coarse=2, coarse_solver=("pinv", {"atol": 1e-10}))
    assert steps_to_solve(vm.amg.install(ml), accel="cg") < 14


def test_one_dense_row_does_not_make_a_dense_smoother(steps_to_solve):
    n = 150**2
    border = sp.csr_array(np.full((1, n), -1e-3))
    interior = poisson(150, 150) + 1e-3 * sp.eye_array(n)
    A = sp.block_array([[interior, border.T], [border, [[1 + 1e-3 * n]]]], format="csr")
    P = sp.block_diag([classical(poisson(150, 150)).levels[0].P, [[1]]], format="csr")
    ml = vm.amg.install(hand_built(A, P))
    assert steps_to_solve(ml, accel="cg") < 12
    assert len(pickle.dumps(ml.levels[0].presmoother)) < 300 * n


def test_unsorted_indices_are_handled_and_left_unsorted(steps_to_solve):
    ml = classical(poisson(20, 20))
    expected = steps_to_solve(vm.amg.install(ml))
    A = ml.levels[0].A
    order = np.concatenate([row[::-1] for row in np.split(np.arange(A.nnz), A.indptr[1:-1])])
    A = ml.levels[0].A = sp.csr_array((A.data[order], A.indices[order], A.indptr))
    before = A.indices.copy()
    assert steps_to_solve(vm.amg.install(ml)) == expected
    np.testing.assert_array_equal(A.indices, before)


def test_a_hierarchy_of_one_level_still_solves_directly(steps_to_solve):
    ml = vm.amg.install(classical(poisson(2, 3)), grid_shape=(2, 3))
    assert (len(ml.levels), steps_to_solve(ml)) == (1, 1)
    ml.change_solve_matrix(3 * poisson(6))
    assert steps_to_solve(ml) == 1


@pytest.mark.parametrize("grid_shape", [None, (20, 20)])
def test_change_solve_matrix_rebuilds_the_finest_smoother(rng, steps_to_solve, grid_shape):
    A = poisson(20, 20)
    ml = vm.amg.install(aggregation(A), grid_shape=grid_shape)
    B = sp.csr_array(1.5 * A + sp.diags_array(0.01 * rng.random(400)))
    ml.change_solve_matrix(B)
    ours, fresh = np.zeros((2, 400))
    ml.levels[0].postsmoother(B, ours, np.ones(400))
    vm.amg.smoother(B, grid_shape=grid_shape)(B, fresh, np.ones(400))
    np.testing.assert_array_equal(ours, fresh)
    assert ml.levels[0].A is B
    assert steps_to_solve(ml, accel="cg") < 15
    with pytest.raises(ValueError, match=r"shape \(9, 9\)"):
        ml.change_solve_matrix(poisson(9))
    assert ml.levels[0].A is B


def test_pyamgs_own_smoothers_can_be_put_back():
    ml = vm.amg.install(classical(poisson(20, 20)))
    change_smoothers(ml, "jacobi", "jacobi")
    ml.change_solve_matrix(2 * poisson(20, 20))
    assert ml.levels[0].presmoother.__name__ == "jacobi"


@pytest.mark.parametrize("coarse_solver", ["pinv", "splu", ("jacobi", {"iterations": 2})])
def test_copies_give_the_same_answer_and_are_independent(rng, coarse_solver):
    A, b = poisson(20, 20), rng.random(400)
    ml = vm.amg.install(aggregation(A, coarse_solver=coarse_solver), grid_shape=(20, 20))
    expected = ml.solve(b, maxiter=2)
    twin = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(copy.deepcopy(ml)))))
    np.testing.assert_allclose(twin.solve(b, maxiter=2), expected, rtol=1e-12)
    twin.change_solve_matrix(2 * A)
    assert twin.levels[0].A[0, 0] == 8
    assert ml.levels[0].A[0, 0] == 4


def test_a_dropped_solver_is_freed_at_once():
    reference = weakref.ref(vm.amg.install(classical(poisson(20, 20))))
    assert reference() is None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"grid_shape": (10, 11)}, ValueError, "110 points, but the matrix has 100"),
        ({"grid_shape": (5, 20)}, ValueError, "hardly any neighbours along axis 0"),
        ({"grid_shape": (-10, -10)}, ValueError, "positive lengths"),
        ({"grid_shape": (10, 10, 1, 1)}, ValueError, "one, two or three"),
        ({"grid_shape": (10.0, 10)}, TypeError, "whole numbers"),
        ({"smoother": vm.Vanka([(0,), (1,)]), "grid_shape": (10, 10)}, ValueError, "dimension"),
        *[({"smoother": s}, ValueError, "needs a grid") for s in [vm.Vanka(), *SMOOTHERS[3:]]],
        ({"smoother": "vanka"}, TypeError, "smoother is 'vanka'"),
        ({"patches": [[0, 100]]}, ValueError, "unknown 100"),
        ({"patches": [[0, -1]]}, ValueError, "unknown -1"),
        ({"patches": [[0.5]]}, TypeError, "whole row numbers"),
        ({"patches": [0, 1]}, TypeError, "list of lists"),
        ({"patches": []}, ValueError, "empty"),
        ({"patches": [[0]], "grid_shape": (100,)}, ValueError, "only one"),
        ({"patches": [[0]], "smoother": vm.Jacobi()}, ValueError, "no patches"),
        ({"sweeps": 0}, ValueError, "sweeps is 0"),
        ({"sweeps": 1.5}, TypeError, "whole number"),
        ({"sweeps": (1, 1, 1)}, TypeError, "pair"),
        ({"sweeps": (1, -1)}, ValueError, "sweeps is -1"),
        ({"sweeps": (0, 0)}, ValueError, "never converges"),
        ({"smoother": vm.Stencil([1, 4, 1])}, ValueError, "needs a grid"),
        ({"smoother": vm.Stencil([1, 4, 1]), "grid_shape": (10, 10)}, ValueError, "dimension 1"),
    ],
)
def test_bad_options_leave_the_hierarchy_as_it_was(options, error, message):
    ml = classical(poisson(10, 10))
    before = [dict(vars(part)) for part in (ml, *ml.levels)]
    with pytest.raises(error, match=message):
        vm.amg.install(ml, **options)
    assert [vars(part) for part in (ml, *ml.levels)] == before


@pytest.mark.parametrize("shape", [(30, 31), (90, 100), (4, 5, 6)])
def test_a_reversed_grid_shape_is_refused_with_the_right_one(shape):
    with pytest.raises(ValueError, match=re.escape(f"on a grid of shape {shape}")):
        vm.amg.smoother(poisson(*shape), grid_shape=shape[::-1])


def test_a_wide_stencil_is_not_taken_for_a_wrong_grid(steps_to_solve):
    stencil = np.zeros((5, 5))
    stencil[2] = [1, -16, 30, -16, 1]
    A = gallery.stencil_grid(stencil + stencil.T, (20, 30), format="csr")
    ml = aggregation(A)
    default = steps_to_solve(ml, accel="cg")
    assert steps_to_solve(vm.amg.install(ml, grid_shape=(20, 30)), accel="cg") <= 1.5 * default


def test_nan_on_a_coarse_level_leaves_the_finest_as_it_was():
    ml = classical(poisson(10, 10))
    before = ml.levels[0].presmoother
    ml.levels[1].A.data[0] = np.nan
    with pytest.raises(ValueError, match=r"levels\[1\].A has the entry nan in row 0"):
        vm.amg.install(ml)
    assert ml.levels[0].presmoother is before


def test_bad_matrices_and_vectors_are_named():
    A = poisson(4)
    with pytest.raises(TypeError, match="pass a pyamg solver"):
        vm.amg.install(A)
    with pytest.raises(ValueError, match="square"):
        vm.amg.smoother(A[:3])
    with pytest.raises(TypeError, match="reads its entries"):
        vm.amg.smoother(aslinearoperator(A))
    relax, ones = vm.amg.smoother(A), np.ones(4)
    for arguments, message in [
        ((poisson(5), np.ones(5), np.ones(5)), "built for 4 unknowns"),
        ((A, ones, np.ones(3)), r"b has shape \(3,\)"),
        ((A, np.ones(4, int), ones), "floating-point"),
        ((A, ones, 1j * ones), "complex x"),
    ]:
        with pytest.raises(ValueError, match=message):
            relax(*arguments)
