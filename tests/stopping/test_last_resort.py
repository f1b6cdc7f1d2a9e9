"""What the default method cannot finish, a sturdier one does; and what none can is refused."""

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import splu

import vankamg as vm
from tests.complex_and_tensors.hybrid import rotated, tilted
from tests.media.samples import smooth_noise
from tests.reference import relative_error

pytestmark = pytest.mark.filterwarnings("error")
ONE_SIDE = {"centering": "cell", "bc": [(vm.Dirichlet(1.0), "neumann"), "neumann"]}


def refined_directly(problem, f):
    """SuperLU's solution, with residuals in extended precision where there is that."""
    matrix, b = problem.matrix(), problem.rhs(f)
    factors, u = splu(matrix.tocsc()), np.zeros(b.size, np.longdouble)
    for _ in range(4):
        u += factors.solve((b - matrix.astype(np.longdouble) @ u).astype(float))
    return u.astype(float).reshape(problem.shape)


def assert_right(solution, exact):
    error = relative_error(solution.u, exact)
    assert error <= min(1e-5, max(10 * solution.error, 1e-8))


def drawn_tensor(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(8, 60, 2) if rng.random() < 0.7 else rng.integers(5, 12, 3))
    ratio, ndim = 10 ** rng.uniform(0, 6), len(shape)
    K = rotated(rng, shape, ratio) if rng.random() < 0.3 else tilted(ndim, ratio, rng.random())
    bc = [("dirichlet", str(rng.choice(["dirichlet", "neumann"])))]
    bc += rng.choice(["dirichlet", "neumann", "periodic"], ndim - 1).tolist()
    problem = vm.Poisson(shape, centering="cell", bc=bc, coefficient=vm.FullTensor(K))
    return problem, rng.standard_normal(shape) + rng.choice([0, 10])


@pytest.fixture
def no_room_for_factors(monkeypatch):
    monkeypatch.setattr("vankamg.backends.scalar.factor_bytes", lambda *_, **__: 1e18)


@pytest.mark.parametrize("seed", range(12))
def test_drawn_tensors_up_to_an_anisotropy_of_a_million(seed):
    problem, f = drawn_tensor(seed)
    solution = vm.Multigrid(problem).solve(f)
    assert_right(solution, refined_directly(problem, f))
    assert solution.iterations < 150


@pytest.mark.usefixtures("no_room_for_factors")
def test_without_factors_the_estimate_still_sees_what_the_diagonal_misses():
    K = vm.FullTensor(tilted(2, 1e6))
    solution = vm.solve(np.zeros((32, 32)), coefficient=K, **ONE_SIDE)
    assert solution.iterations > 150
    assert_right(solution, np.ones((32, 32)))


@pytest.mark.parametrize(
    ("size", "ratio", "jump"), [(32, 1e6, 1), (100, 1e5, 1), (64, 1e4, 0), (32, 1e3, 1e8)]
)
def test_a_tensor_held_at_one_side(size, ratio, jump):
    scale = np.where(smooth_noise((size, size), 2) > 0.8, jump, 1.0)
    K = vm.FullTensor(scale[..., None, None] * tilted(2, ratio))
    u = vm.solve(np.zeros((size, size)), coefficient=K, **ONE_SIDE).u
    assert abs(u[u != 0] - 1).max() < 1e-5
    assert u.mean() > 0.7


def test_field_lines_that_close_on_themselves():
    x, y = np.meshgrid(*[(np.arange(129) + 0.5) * np.pi / 129] * 2, indexing="ij")
    v = np.stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)], axis=-1)
    v /= np.linalg.norm(v, axis=-1, keepdims=True) + 1e-9
    K = vm.FullTensor(np.eye(2) + 1e6 * v[..., None] * v[..., None, :])
    problem = vm.Poisson(x.shape, extent=1.0, centering="cell", coefficient=K)
    solution = vm.Multigrid(problem).solve(1.0)
    assert_right(solution, refined_directly(problem, 1.0))
    assert solution.iterations < 30


def test_a_caller_s_own_limit_and_smoother_are_respected():
    problem = vm.Poisson((40, 40), coefficient=vm.FullTensor(tilted(2, 1e6)), **ONE_SIDE)
    with pytest.raises(vm.ConvergenceError, match="raise maxiter from 5"):
        vm.Multigrid(problem).solve(0.0, maxiter=5)
    assert vm.Multigrid(problem, vm.Jacobi()).solve(0.0, check=False).iterations > 150


@pytest.mark.parametrize("size", [30, 160])
@pytest.mark.parametrize("shift", [1e-20, 1e-28, 1e-60, 1e-200])
def test_a_tiny_shift_sets_the_level_of_each_region(rng, size, shift):
    f, k = rng.random((size, size)), np.exp(rng.standard_normal((size, size)) / 2)
    is_open = np.ones(f.shape, bool)
    is_open[10], f[:10] = False, 3 * f[:10]
    u = vm.solve(f, centering="cell", bc="neumann", coefficient=k, shift=shift, active=is_open).u
    for region in (slice(10), slice(11, None)):
        np.testing.assert_allclose(u[region], f[region].mean() / shift, rtol=1e-5)


@pytest.mark.parametrize(("dtype", "f"), [(np.float32, 1e-30), (np.float64, 1e-290)])
def test_an_underflow_is_named_and_its_advice_works(dtype, f):
    spacing, f = 1e-9 if dtype is np.float32 else 1e-20, np.full((20, 20), f, dtype)
    with pytest.raises(ValueError, match=f"underflows {dtype.__name__}.*Scale f up"):
        vm.solve(f, spacing=spacing)
    assert vm.solve(f * dtype(1e25), spacing=spacing).u.min() > np.finfo(dtype).tiny


@pytest.mark.parametrize(
    ("k", "start"), [(1.0, 1e-280), (1 + 1j, 1e-280), (1.0, np.float32(1e-20))]
)
def test_time_steps_decay_to_zero(k, start):
    solver = vm.Multigrid(vm.Poisson((12, 9), coefficient=50 * k, shift=1.0))
    u = np.full((12, 9), start)
    for _ in range(70):
        u = solver.solve(u, u0=u).u
    assert not u.any()


def test_the_modes_of_many_nearly_equal_wells(rng):
    is_well = (np.indices((36, 36)) % 6 // 2 == 1).all(axis=0)
    problem = vm.Poisson((36, 36), shift=np.where(is_well, 1e-3 * rng.random((36, 36)), 1e4))
    values, _ = vm.Multigrid(problem).eigenmodes(2)
    exact = linalg.eigvalsh(problem.matrix().toarray(), subset_by_index=(0, 1))
    np.testing.assert_allclose(values, exact, rtol=1e-9)


@pytest.mark.usefixtures("no_room_for_factors")
def test_without_factors_crowded_modes_meet_a_limit_whose_advice_works(rng, monkeypatch):
    monkeypatch.setattr("vankamg.solver.eigenmodes._MOST_IN_ALL", 40)
    is_well = (np.indices((24, 24)) % 6 // 2 == 1).all(axis=0)
    problem = vm.Poisson((24, 24), shift=np.where(is_well, 1e-3 * rng.random((24, 24)), 1e4))
    with pytest.raises(vm.ConvergenceError, match=r"iteration limit.*all the modes whose values"):
        vm.Multigrid(problem).eigenmodes(1)
    assert len(vm.Multigrid(problem).eigenmodes(16)[0]) == 16


def test_the_modes_of_a_strong_tensor():
    problem = vm.Poisson((30, 30), centering="cell", coefficient=vm.FullTensor(tilted(2, 1e5)))
    exact = linalg.eigvalsh(problem.matrix().toarray(), subset_by_index=(0, 2))
    np.testing.assert_allclose(vm.Multigrid(problem).eigenmodes(3)[0], exact, rtol=1e-8)
