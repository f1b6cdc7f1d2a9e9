"""Problems on which a residual alone gives the wrong verdict."""

import numpy as np
import pytest

import vankamg as vm
from tests.reference import Case, relative_error

N = 128
HELD = (vm.Dirichlet(), vm.Dirichlet())
INSULATED = (vm.Neumann(), vm.Neumann())


def unit_square(bc, centering="vertex", **options):
    return Case((N, N), (1 / N, 1 / N), centering, bc, options)


def assert_right(case, f, **method):
    solution = vm.Multigrid(case.problem(), **method).solve(f)
    assert relative_error(solution.u, case.solve(f)) < 1e-6


@pytest.mark.parametrize("accel", ["auto", None, "cg"])
@pytest.mark.parametrize("varies", [False, True])
def test_a_stiff_robin_wall_does_not_hide_the_rest(rng, varies, accel):
    k = 1 + rng.random((N, N)) if varies else 1.0
    case = unit_square([(vm.Robin(1e10, 1e10), vm.Dirichlet()), HELD], coefficient=k)
    assert_right(case, np.full((N, N), 10.0), accel=accel)


def test_a_stiff_shift_does_not_hide_the_rest():
    shift = np.zeros((N, N))
    shift[50:60, 50:60] = 1e12
    assert_right(unit_square([HELD, HELD], shift=shift), shift + 1)


def test_a_warm_start_beside_a_stiff_wall_still_moves():
    held = vm.Dirichlet(300.0)
    problem = vm.Poisson((N, N), extent=1.0, bc=[(vm.Robin(1e8, 300e8), held), held])
    solver = vm.Multigrid(problem)
    assert solver.solve(1000.0, u0=solver.solve(0.0).u).u.max() == pytest.approx(373.66, abs=0.005)


def test_fluxes_through_stiff_cells_agree(rng):
    k, drop = np.where(rng.random((48,) * 3) < 0.2, 1e10, 1.0), (vm.Dirichlet(1), vm.Dirichlet(0))
    solution = vm.solve(
        0 * k, extent=1, centering="cell", bc=[drop, *[INSULATED] * 2], coefficient=k
    )
    through = solution.flux(0).sum(axis=(1, 2))
    assert np.ptp(through) < 1e-4 * through.mean()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("options", [{}, {"bc": vm.Dirichlet(1.0)}, {"shift": 1e9}, {"rtol": 1e-3}])
def test_ordinary_fluxes_do_not_warn(rng, options, dtype):
    f = rng.standard_normal((150, 150)).astype(dtype) * ("bc" not in options)
    assert vm.solve(f, coefficient=1 + rng.random(f.shape), **options).flux(1).shape == (150, 151)


def test_a_heated_copper_block_in_air_converges():
    block = np.zeros((512, 512), bool)
    block[200:300, 200:300] = True
    k = np.where(block, 400, 0.026)
    solution = vm.solve(
        1e3 * block, extent=1.0, centering="cell", coefficient=k, bc=vm.Dirichlet(300)
    )
    outflow = sum(np.diff(solution.flux(axis), axis=axis).sum() for axis in (0, 1)) * 512
    assert outflow == pytest.approx(1e3 * block.sum(), rel=1e-5)


def test_a_floating_electrode_finds_its_potential():
    k = np.ones((N, N))
    k[40:60, 25:100] = 1e12
    bc = [(vm.Dirichlet(1e4), vm.Dirichlet(0)), INSULATED]
    u = vm.solve(0 * k, extent=1.0, centering="cell", bc=bc, coefficient=k).u
    assert u[40:60, 25:100] == pytest.approx(6241.569, abs=1e-3)


@pytest.mark.parametrize("accel", [None, "cg"])
def test_long_lines_converge_at_the_rounding_floor(accel):
    problem = vm.Poisson(10**4, extent=1.0)
    x, h = problem.coordinates[0], problem.spacing[0]
    u = vm.Multigrid(problem, accel=accel).solve(np.sin(np.pi * x)).u
    assert relative_error(u, np.sin(np.pi * x) / (2 / h * np.sin(np.pi * h / 2)) ** 2) < 1e-6

    problem = vm.Poisson(10**6, extent=1.0)
    x = problem.coordinates[0]
    assert relative_error(vm.Multigrid(problem, accel=accel).solve(1.0).u, x * (1 - x) / 2) < 1e-6


@pytest.mark.parametrize("size", [64, 512])
@pytest.mark.parametrize("shift", [1e-3, 1e-9])
def test_a_tiny_shift_sets_the_level(rng, shift, size):
    f = rng.random((size, size))
    u = vm.solve(f, extent=1.0, centering="cell", bc="neumann", shift=shift).u
    assert u.mean() == pytest.approx(f.mean() / shift, rel=1e-6)


@pytest.mark.parametrize("size", [64, 300])
@pytest.mark.parametrize("centering", ["vertex", "cell"])
def test_a_tiny_robin_coefficient_sets_the_level(size, centering):
    u = vm.solve(np.ones((size, size)), extent=1.0, centering=centering, bc=vm.Robin(1e-11)).u
    assert u == pytest.approx(1 / 4e-11, rel=1e-6)


@pytest.mark.parametrize("medium", [{}, {"coefficient": np.ones((N, N))}])
def test_projecting_a_velocity_twice_is_no_error(rng, medium):
    velocity = [np.pad(rng.standard_normal((N - 1, N)), [(1, 1), (0, 0)]) for _ in range(2)]
    velocity[1] = velocity[1].T
    solver = vm.Multigrid(vm.Poisson((N, N), centering="cell", bc="neumann", **medium))
    for _ in range(3):
        divergence = sum(np.diff(part, axis=axis) for axis, part in enumerate(velocity))
        solution = solver.solve(-divergence, atol=1e-6)
        velocity = [part + solution.flux(axis) for axis, part in enumerate(velocity)]
    assert np.abs(divergence).max() < 1e-6
    with pytest.raises(ValueError, match="no solution exists"):
        solver.solve(divergence + 1e-6, atol=1e-6)


@pytest.mark.usefixtures("as_if_large")
def test_full_multigrid_says_how_far_it_got(rng):
    f, solver = rng.standard_normal((255, 255)), vm.Multigrid(vm.Poisson((255, 255)))
    quick = solver.fmg(f)
    assert 1 / 3 < quick.error / relative_error(quick.u, solver.solve(f).u) < 3


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("medium", [{}, {"shift": 1e-3 * np.eye(150)}])
def test_an_unchecked_solve_returns_what_it_has(rng, medium):
    f, solver = rng.standard_normal((150, 150)), vm.Multigrid(vm.Poisson((150, 150), **medium))
    early = solver.solve(f, maxiter=2, check=False)
    assert (early.converged, early.iterations) == (False, 2)
    assert 1 / 3 < early.error / relative_error(early.u, solver.solve(f).u) < 3
    assert solver.solve(f, maxiter=0, check=False).error == np.inf


@pytest.mark.usefixtures("at_either_size")
@pytest.mark.parametrize("shape", [(20, 20), (150, 150)])
@pytest.mark.parametrize("medium", [False, True])
def test_the_advice_after_an_impossible_tolerance_works(rng, shape, medium):
    f, k = rng.standard_normal(shape), 1 + rng.random(shape) if medium else 1.0
    with pytest.raises(vm.ConvergenceError, match=r"stagnation.*rtol=\S+ can be met") as failure:
        vm.solve(f, coefficient=k, rtol=1e-30)
    advised = float(str(failure.value).split("rtol=")[1].split()[0])
    assert vm.solve(f, coefficient=k, rtol=advised).converged


@pytest.mark.usefixtures("as_if_large")
def test_advice_names_only_what_is_not_done_already(rng):
    with pytest.raises(vm.ConvergenceError, match=r"further, raise maxiter from 2\. "):
        vm.solve(rng.standard_normal((200, 200)), maxiter=2)
    active = np.ones((9, 9), bool)
    active[3:6, 3:6], active[4, 4] = False, True
    with pytest.raises(ValueError, match=r"index \(4, 4\).*set f to zero in it") as failure:
        vm.solve(np.ones((9, 9)), active=active)
    assert "Dirichlet" not in str(failure.value)


def test_the_residual_is_in_the_units_of_f(rng):
    fixed = rng.random((9, 8)) < 0.1
    options = {"coefficient": 1 + rng.random((9, 8)), "fixed": fixed, "fixed_values": 2.0}
    case = Case(
        (9, 8), (0.3, 0.5), "vertex", [(vm.Robin(2.0, 1.0), vm.Neumann(3.0)), HELD], options
    )
    f, u = rng.standard_normal((2, 9, 8))
    matrix, rhs, volumes, _ = case.assemble(f)
    expected = ((rhs - matrix @ u.ravel()) / volumes).reshape(9, 8)
    assert relative_error(case.problem().residual(u, f), expected) < 1e-13


@pytest.mark.parametrize("labels", [(0, 255), (1, 2)])
def test_an_integer_image_is_refused_and_each_way_out_works(labels):
    low, high = labels
    image = np.tile([low, high, high, high], (6, 1))
    with pytest.raises(ValueError, match=r"k > 0 or k == label.*conductivity=.*astype"):
        vm.transport.effective(image)
    assert vm.transport.effective(image == high).coefficient == pytest.approx(0.75)
    by_label = vm.transport.effective(image, conductivity={low: 4.0, high: 0.0})
    assert by_label.coefficient == pytest.approx(1.0)
    assert vm.transport.effective(image.astype(float)).coefficient == pytest.approx(image.mean())


def test_a_list_of_two_images_is_refused_and_each_way_out_works():
    kx, ky = np.full((9, 9), 1.0), np.full((9, 9), 3.0)
    with pytest.raises(ValueError, match=r"Pass a tuple.*np\.array"):
        vm.transport.effective([kx, ky])
    assert vm.transport.effective((kx, ky)).coefficient == pytest.approx(1.0)
    assert vm.transport.effective(np.array([kx, ky])).coefficient == pytest.approx(1.5)


@pytest.mark.parametrize("rtol", [1e-10, 1e-12])
def test_cg_does_not_chase_the_constant_of_a_floating_foam(rtol):
    index = np.indices((42, 47, 63))
    k, f = np.where(((index - 1) % 8 < 2).any(axis=0), 1.0, 6e5), 1.0 * (index[0] < 14)
    problem = vm.Poisson(k.shape, spacing=(3, 3, 1), bc="neumann", coefficient=k)
    on_graphs = vm.Multigrid(problem, coarse_operator="galerkin").solve(f, rtol=rtol, balance=True)
    on_grids = vm.Multigrid(problem, coarse_operator="rediscretized").solve(f, balance=True)
    assert on_graphs.iterations <= 45
    assert relative_error(on_graphs.u, on_grids.u) < 1e-8


@pytest.mark.parametrize("shape", [(10, 10), (150, 150)])
@pytest.mark.parametrize("varies", [False, True])
def test_an_overflow_is_named_and_its_advice_works(rng, shape, varies):
    k, f = 1 + rng.random(shape) if varies else 1.0, np.ones(shape)
    with pytest.raises(ValueError, match=r"overflows float64.*Scale f"):
        vm.solve(1e10 * f, coefficient=1e-300 * k)
    scaled = vm.solve(1e-10 * f, coefficient=1e-300 * k).u
    assert relative_error(1e-290 * scaled, vm.solve(f, coefficient=k).u) < 1e-6


def test_lines_that_stall_get_advice_that_works(rng):
    f, flat = rng.standard_normal((100, 100)), {"spacing": (1e-3, 1)}
    with pytest.raises(vm.ConvergenceError, match="leave smoother at None"):
        vm.solve(f, smoother=vm.Line(1), maxiter=20, **flat)
    assert vm.solve(f, maxiter=20, **flat).converged


@pytest.mark.usefixtures("at_either_size")
@pytest.mark.parametrize("contrast", [1e8, 1e10])
def test_a_floor_that_one_stiff_link_sets_is_found_wherever_that_lies(contrast):
    def solution(column, contrast):
        k = np.ones((64, 64))
        k[30, column : column + 2] = contrast
        return vm.solve(np.ones(k.shape), coefficient=k, centering="cell").u

    for column in range(5, 45):
        assert relative_error(solution(column, contrast), solution(column, 1e6)) < 1e-6


@pytest.mark.parametrize("method", [{}, {"accel": "direct"}])
@pytest.mark.parametrize("grading", [1e6, 1e9, 1e12])
def test_a_floating_problem_on_a_wildly_graded_grid(grading, method):
    widths = np.geomspace(1 / grading, 1, 180)
    f = np.cumsum(widths) - widths @ np.cumsum(widths) / widths.sum()
    exact = np.r_[0, np.cumsum(-np.cumsum(widths * f)[:-1] * (widths[1:] + widths[:-1]) / 2)]
    problem = vm.Poisson((180, 180), (widths, widths), "cell", "neumann")
    solution = vm.Multigrid(problem, **method).solve(np.outer(f, np.ones(180)), balance=True)
    error = relative_error(solution.u, np.outer(exact - exact.mean(), np.ones(180)))
    assert error <= min(1e-6, 10 * max(solution.error, 1e-10))


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize("weak", [1e-6, 1e-12, 1e-14, 1e-20])
def test_a_limit_on_the_levels_gives_way_if_factors_would_lose_a_weak_link(levels, weak):
    k, bc = np.r_[weak, np.ones(148), weak], [(vm.Dirichlet(0), vm.Dirichlet(1)), "neumann"]
    problem = vm.Poisson((150, 60), centering="cell", bc=bc, coefficient=k[:, None])
    solver, exact = vm.Multigrid(problem, levels=levels), (np.cumsum(1 / k) - 0.5 / k) / sum(1 / k)
    assert np.abs(solver.solve(0.0).u - exact[:, None]).max() < 1e-5
    assert (solver.options["levels"] == levels) == (weak == 1e-6)
