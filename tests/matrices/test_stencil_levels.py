"""Levels that store 9 or 27 points, against SciPy's products, direct solves and the analysis."""

import numpy as np
import pyamg
import pytest
from scipy import ndimage, sparse

import vankamg as vm
from tests.complex_and_tensors.hybrid import tilted
from tests.matrices import forms
from tests.reference import relative_error
from tests.routes import forced
from vankamg import lfa, rates
from vankamg.cli import main
from vankamg.lfa.model_problems import MODEL_PROBLEMS


def smooth(rng, shape):
    noise = ndimage.gaussian_filter(rng.standard_normal(shape), 3.0)
    return np.exp(noise / noise.std())


def on_stencils(problem, *arguments, **options):
    with forced(GRID_CELLS=0, EXACT_CELLS=30):
        solver = vm.Multigrid(problem, *arguments, **options)
    assert "a stencil of" in repr(solver.levels[0])
    return solver


def tensor(rng, shape, bc):
    K = smooth(rng, shape)[..., None, None] * tilted(len(shape), 10)
    return vm.Poisson(shape, centering="cell", bc=bc, coefficient=vm.FullTensor(K), shift=0.01)


@pytest.mark.parametrize(
    ("shape", "bc"),
    [
        ((17, 22), "dirichlet"),
        ((18, 21), "periodic"),
        ((9, 10, 11), ["periodic", "neumann", "dirichlet"]),
    ],
)
@pytest.mark.parametrize("smoother", [None, vm.Vanka("element")], ids=str)
def test_coarse_operators_are_galerkin_and_the_cycle_is_symmetric(shape, bc, smoother, rng):
    solver = on_stencils(problem := tensor(rng, shape, bc), smoother)
    A = problem.matrix()
    for level in solver.levels[:-1]:
        assert abs(level.matrix() - A).max() < 1e-12 * abs(A).max()
        P = level.prolongation()
        assert np.allclose(P.sum(axis=1), 1)
        A = P.T @ A @ P
    M, (x, y) = solver.aspreconditioner(), rng.standard_normal((2, np.prod(shape)))
    assert x @ (M @ y) == pytest.approx(y @ (M @ x), rel=1e-9)
    solution = solver.solve(f := x.reshape(shape))
    assert solution.iterations <= 14
    assert np.allclose(solution.u.ravel(), forms.direct(problem.matrix(), problem.rhs(f)), 0, 1e-5)


@pytest.mark.parametrize("shape", [(150, 140), (30, 28, 26)])
def test_elements_take_few_iterations_and_the_same_bits_on_any_threads(shape, rng):
    A = forms.only(forms.elements(smooth(rng, np.add(shape, 1))), ~forms.rim(np.add(shape, 2)))
    b, answers = rng.standard_normal(A.shape[0]), []
    try:
        for threads in (1, 16):
            vm.set_threads(threads)
            with forced("threads on small loops") if threads > 1 else forced():
                answers.append(vm.Multigrid(vm.GridMatrix(A)).solve(b))
    finally:
        vm.set_threads(None)
    assert answers[0].iterations <= 8
    assert np.array_equal(answers[0].u, answers[1].u)
    assert np.linalg.norm(b - A @ answers[0].u) <= 1e-8 * np.linalg.norm(b)


def behind_jumps(seed):
    """Walls, shells or grains of another k, and sources that leave a weakly held body's level."""
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(*[(20, 60), (9, 15)][seed % 2], 2 + seed % 2))
    noise = ndimage.gaussian_filter(random.standard_normal(shape), random.uniform(1, 4))
    noise /= noise.std()
    phase = [abs(noise) < 0.25, noise > 0.7, random.random(shape) < 0.3][seed % 3]
    A = forms.elements(np.where(phase, 10 ** random.uniform(-7, 7), 1.0))
    A = forms.only(A, np.arange(A.shape[0]) >= np.prod(np.add(shape[1:], 1)))
    return A, A @ ndimage.gaussian_filter1d(random.standard_normal(A.shape[0]), 50)


@pytest.mark.parametrize("seed", range(40))
def test_no_error_hides_behind_a_jump(seed):
    A, b = behind_jumps(seed)
    with forced(GRID_CELLS=0, EXACT_CELLS=30):
        forms.check(A, b, vm.Multigrid(vm.GridMatrix(A)).solve(b))


def fibres(rng, shape, anisotropy, bc):
    """A smooth tensor that turns, so that its weights change their signs."""
    along = np.stack([np.log(smooth(rng, shape)) + 1 for _ in shape], -1)
    along /= np.linalg.norm(along, axis=-1, keepdims=True)
    K = np.eye(len(shape)) + anisotropy * along[..., None] * along[..., None, :]
    K *= smooth(rng, shape)[..., None, None]
    return vm.Poisson(shape, centering="cell", bc=["dirichlet", *bc], coefficient=vm.FullTensor(K))


@pytest.mark.parametrize("anisotropy", [10, 30, 100])
@pytest.mark.parametrize(
    ("shape", "bc"),
    [((70, 60), ["neumann"]), ((60, 70), ["dirichlet"]), ((16, 18, 14), ["neumann", "dirichlet"])],
)
def test_weights_that_change_sign_are_no_jump(shape, bc, anisotropy, rng):
    problem, f = fibres(rng, shape, anisotropy, bc), rng.standard_normal(shape)
    solution = on_stencils(problem).solve(f)
    error = relative_error(solution.u.ravel(), forms.direct(problem.matrix(), problem.rhs(f)))
    assert error < min(1e-5, 10 * solution.error)


@pytest.mark.parametrize(("stretch", "suits"), [(1, True), (3, True), (100, False), (1000, False)])
def test_elements_leave_these_levels_if_their_grid_is_much_stretched(stretch, suits, rng):
    h = np.geomspace(1, stretch, 161)
    stiffness = sparse.diags([-1 / h[1:-1], 1 / h[1:] + 1 / h[:-1], -1 / h[1:-1]], [-1, 0, 1])
    mass = sparse.diags([h[1:-1], 2 * (h[1:] + h[:-1]), h[1:-1]], [-1, 0, 1]) / 6
    A, b = sparse.kron(stiffness, mass) + sparse.kron(mass, stiffness), rng.standard_normal(160**2)
    solver = vm.Multigrid(vm.GridMatrix(A))
    forms.check(A, b, solver.solve(b))
    assert ("a stencil of" in repr(solver.levels[0])) == suits


def test_couplings_that_span_only_a_plane():
    """Their second moments are singular, and rounding decides the least eigenvalue's sign."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        stencil = np.zeros((3, 3, 3))
        for offset in (np.ones(3, int), rng.integers(-1, 2, 3)):
            stencil[tuple(1 + offset)] = stencil[tuple(1 - offset)] = -rng.uniform(0.1, 3)
        stencil[1, 1, 1] += 0.1 - stencil.sum()
        A, b = pyamg.gallery.stencil_grid(stencil, (9,) * 3, format="csr"), rng.standard_normal(729)
        forms.check(A, b, vm.Multigrid(vm.GridMatrix(A, shape=(9,) * 3)).solve(b))


def test_a_singular_stencil(rng):
    A, exact = forms.elements(smooth(rng, (30, 25))), rng.standard_normal(31 * 26)
    assert np.allclose(
        on_stencils(vm.GridMatrix(A)).solve(A @ exact).u, exact - exact.mean(), 0, 1e-5
    )


FOURTH_ORDER = np.array([1, -16, 30, -16, 1]) / 12
CROSS = np.outer(FOURTH_ORDER, np.eye(5)[2]) + np.outer(np.eye(5)[2], FOURTH_ORDER)


@pytest.mark.parametrize(
    "smoother",
    [vm.Jacobi(), vm.Vanka("element"), vm.Vanka("vertex"), vm.Mass(), vm.Optimal()],
    ids=str,
)
@pytest.mark.parametrize(
    "stencil",
    [FOURTH_ORDER, CROSS, pyamg.gallery.diffusion_stencil_2d(0.1, np.pi / 4, "FE")],
    ids=["1D", "cross", "rotated"],
)
def test_a_constant_stencil_converges_as_the_analysis_says(stencil, smoother):
    A = pyamg.gallery.stencil_grid(stencil, (511,) if stencil.ndim == 1 else (63, 63), format="csr")
    solver = vm.Multigrid(vm.GridMatrix(A), smoother, sweeps=(1, 1), levels=2, coarsening="full")
    analysed = lfa.two_grid_factor(smoother, stencil.ndim, sweeps=(1, 1), operator=stencil)
    assert solver.predicted_factor() == pytest.approx(analysed, abs=2e-3)
    assert solver.measured_factor() == pytest.approx(analysed, abs=0.02)


@pytest.mark.parametrize("name", ["bilinear", "rotated"])
def test_the_default_cycle_has_a_prediction(name):
    A = pyamg.gallery.stencil_grid(MODEL_PROBLEMS[name](2).weights, (127, 127), format="csr")
    solver = vm.Multigrid(vm.GridMatrix(A))
    assert solver.predicted_factor() == pytest.approx(solver.measured_factor(), abs=0.02)


def test_full_coarsening_measures_what_the_analysis_predicts_for_unequal_spacing():
    problem, method = vm.Poisson((63, 63), spacing=(1.0, 4.0)), {"sweeps": (1, 1), "levels": 2}
    full, auto = (
        vm.Multigrid(problem, vm.Vanka(), **method, coarsening=c) for c in ("full", "auto")
    )
    analysed = lfa.two_grid_factor(vm.Vanka(), 2, sweeps=(1, 1), spacing=(1.0, 4.0))
    assert full.measured_factor() == pytest.approx(analysed, abs=0.02)
    assert auto.measured_factor() < analysed / 2
    assert vm.Multigrid(problem, **full.options).levels[1].shape == (31, 31)


def test_the_model_problems_are_the_published_stencils():
    assert np.allclose(MODEL_PROBLEMS["bilinear"](2).weights * 3, 9 * np.pad([[1]], 1) - 1)
    assert np.allclose(
        MODEL_PROBLEMS["mehrstellen"](2).weights * 6,
        -np.outer(*[[1, 4, 1]] * 2) + 36 * np.pad([[1]], 1),
    )
    theirs = pyamg.gallery.diffusion_stencil_2d(0.1, np.pi / 6, "FD")
    assert np.allclose(
        np.sort(MODEL_PROBLEMS["rotated"](2).weights, None), np.sort(10 * theirs, None)
    )


def test_rates_on_other_stencils_run_on_request(capsys):
    assert not {case.smoother for case in rates.cases()} & set(rates.ON_STENCILS)
    assert main(["rates", "--quick", "-d", "2", "--smoother", *rates.ON_STENCILS]) == 0
    assert "12 of 12 factors agree" in capsys.readouterr().out


@pytest.mark.parametrize("side", [30, 120, 150])
def test_a_tensors_options_give_the_same_bits(side, rng):
    solver = vm.Multigrid(problem := tensor(rng, (side, side), "dirichlet"))
    again = vm.Multigrid(problem, **solver.options)
    assert np.array_equal(solver.solve(1.0).u, again.solve(1.0).u)
