"""The media solver against independently assembled systems."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.media.samples import porous, white_noise
from tests.reference import Case, boxes, relative_error
from tests.routes import forced
from vankamg.multigrid.operator import Workspace

SMOOTHERS = [None, vm.Jacobi(), vm.Vanka("element"), vm.Vanka("vertex"), vm.RedBlack()]


@st.composite
def media(draw, longest=(70, 24, 9)):
    case = draw(boxes(longest))
    shape, rng = case.shape, np.random.default_rng(draw(st.integers(0, 2**32)))

    def values(shape=shape):
        return 10 ** rng.uniform(-1.5, 1.5, shape)

    def faces(axis):
        k = values(tuple(size + (index == axis) for index, size in enumerate(shape)))
        np.moveaxis(k, axis, 0)[-1] = np.moveaxis(k, axis, 0)[0]
        return k

    kind = draw(st.sampled_from(["array", "per axis", "faces", "with zeros", "number"]))
    case.options["coefficient"] = {
        "array": values(),
        "per axis": (values(), 2.0, values())[: len(shape)],
        "faces": vm.Faces(*map(faces, range(len(shape)))),
        "with zeros": tuple(values() * (rng.random(shape) < 0.8) for _ in shape),
        "number": 3.0,
    }[kind]
    if draw(st.booleans()):
        case.options["shift"] = values() * (rng.random(shape) < 0.3)
    active = rng.random(shape) < draw(st.sampled_from([1.0, 0.8, 0.5]))
    if kind == "number" or not active.all():
        case.options["active"] = active
    if kind != "with zeros" and draw(st.booleans()):
        case.options["fixed"] = active & (rng.random(shape) < 0.1)
        case.options["fixed_values"] = rng.standard_normal(shape)
    return case


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=150)
@given(media())
def test_matrix_rhs_and_operator_match_the_reference(case):
    f, problem = case.source(), case.problem()
    matrix, rhs, _, _ = case.assemble(f)
    scale = abs(matrix).max() or 1.0
    assert abs(problem.matrix() - matrix).max() <= 1e-13 * scale
    assert relative_error(problem.rhs(f), rhs) < 1e-12
    assert abs(problem.aslinearoperator() @ f.ravel() - matrix @ f.ravel()).max() <= 1e-12 * scale


@settings(max_examples=300)
@given(
    media(),
    st.sampled_from(SMOOTHERS),
    st.sampled_from([None, "V", "W", "F"]),
    st.sampled_from([None, (2, 2), (0, 2), (2, 0)]),
    st.sampled_from([None, 2, 9]),
    st.booleans(),
)
def test_every_method_agrees_with_a_direct_solve(case, smoother, cycle, sweeps, levels, chunked):
    f = case.source()
    with forced(*["small chunks"] * chunked):
        solver = vm.Multigrid(case.problem(), smoother, cycle, sweeps, levels)
    solution = solver.solve(f, rtol=1e-9, balance=True, maxiter=300)
    assert relative_error(solution.u, case.solve(f)) < 1e-5


@pytest.mark.parametrize("bc", ["neumann", "dirichlet"])
@pytest.mark.parametrize(
    "method", [{"levels": 1}, {"levels": 2}, {"accel": None}, {"accel": None, "cycle": "V"}]
)
def test_large_exact_solves_and_stationary_cycles_agree_with_cg(rng, method, bc):
    f, options = (
        rng.standard_normal((90, 90)),
        {"active": porous((90, 90)), "bc": bc, "balance": True},
    )
    assert (
        relative_error(vm.solve(f, maxiter=400, **options, **method).u, vm.solve(f, **options).u)
        < 1e-6
    )


@given(media(), st.sampled_from(SMOOTHERS))
def test_the_preconditioner_is_symmetric_and_not_negative(case, smoother):
    solver = vm.Multigrid(case.problem(), smoother, levels=9)
    vectors = np.random.default_rng(2).standard_normal((np.prod(case.shape), 2))
    products = vectors.T @ (solver.aspreconditioner() @ vectors)
    assert abs(products[0, 1] - products[1, 0]) <= 1e-9 * products.trace()
    assert np.linalg.eigvalsh(products).min() >= -1e-9 * products.trace()


@pytest.mark.usefixtures("at_either_size")
@given(media())
def test_fluxes_balance_the_sources_in_every_free_cell(case):
    case.options["shift"] = 0.3
    f = case.source()
    solution = vm.Multigrid(case.problem()).solve(f, rtol=1e-11)
    outflow = 0.3 * solution.u + case.divergence(solution.flux)
    free = case.options.get("active", True) & ~case.options.get("fixed", np.zeros(case.shape, bool))
    assert np.abs(outflow - f)[free].max(initial=0) <= 1e-9 * solution.residuals[0]


@pytest.mark.parametrize("patch", ["element", "vertex"])
@pytest.mark.parametrize("shape", [(15,), (9, 8), (5, 6, 4)])
def test_one_vanka_sweep_solves_each_patch_with_its_own_inverse(shape, patch):
    active = np.random.default_rng(3).random(shape) < 0.8
    options = {"coefficient": white_noise(shape, 1e4), "active": active}
    case = Case(shape, (1.0,) * len(shape), "cell", [(vm.Dirichlet(),) * 2] * len(shape), options)
    smoother, f = vm.Vanka(patch, omega=0.7), case.source()
    matrix, offsets = case.assemble(f)[0].toarray(), np.array(smoother.offsets(len(shape)))
    expected = np.zeros(f.size)
    for corner in itertools.product(*(range(-1, size + 1) for size in shape)):
        points = offsets + corner
        rows = np.ravel_multi_index(points[((points >= 0) & (points < shape)).all(axis=1)].T, shape)
        rows = rows[active.ravel()[rows]]
        expected[rows] += (
            0.7 / len(offsets) * np.linalg.solve(matrix[np.ix_(rows, rows)], f.ravel()[rows])
        )
    swept = (
        vm.Multigrid(case.problem(), smoother)
        .levels[0]
        .descend(Workspace(), f[active], None)
        .smoothed
    )
    assert relative_error(swept, expected[active.ravel()]) < 1e-10


def test_coarse_graphs_are_galerkin():
    shape = (200, 150)
    problem = vm.Poisson(shape, bc=["periodic", "dirichlet"], coefficient=white_noise(shape, 100))
    for fine, coarse in itertools.pairwise(
        vm.Multigrid(problem, coarse_operator="galerkin").levels
    ):
        product = fine.restriction() @ fine.matrix() @ fine.prolongation()
        assert abs(product - coarse.matrix()).max() < 1e-10
