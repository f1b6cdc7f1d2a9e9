"""Media that are known to break multigrid solvers."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import vankamg as vm
from tests.media import samples
from tests.reference import relative_error
from tests.work import work_of

DROP = (vm.Dirichlet(1), vm.Dirichlet(0))
GRID_SWEEP = 0.5  # of the time of a graph's, at most


def unit_box(shape, **options):
    return vm.Poisson(shape, extent=1.0, centering="cell", **options)


def radius(shape):
    """Each cell's distance from the middle, in cells."""
    return np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2, axis=-1)


@pytest.mark.parametrize("levels", [None, 4])
def test_each_room_has_its_own_constant(rng, levels):
    active = np.ones((32, 16), bool)
    active[15] = False
    problem, u = (
        unit_box(active.shape, bc="neumann", active=active),
        rng.standard_normal(active.shape),
    )
    solver = vm.Multigrid(problem, levels=levels)
    found = solver.solve(problem.apply(u)).u
    for room in (slice(15), slice(16, None)):
        assert relative_error(found[room], u[room] - u[room].mean()) < 1e-6
    assert not found[15].any()
    f = np.zeros(active.shape)
    f[3, 3], f[20, 3] = 1, -1
    with pytest.raises(ValueError, match=r"sums to -?1, .* region of 2\d\d cells from index"):
        solver.solve(f)


def test_the_mean_is_taken_over_the_fluid(rng):
    fluid = radius((400, 200)) > 40
    problem, u = (
        unit_box(fluid.shape, bc=["periodic", "neumann"], active=fluid),
        rng.standard_normal(fluid.shape),
    )
    found = vm.Multigrid(problem).solve(problem.apply(u)).u
    assert relative_error(found, fluid * (u - u[fluid].mean())) < 1e-5


@pytest.mark.parametrize("contrast", [800, 1 / 800])
def test_a_bubble_or_drop_takes_at_most_twenty_iterations(rng, contrast):
    problem = unit_box(
        (128, 128), bc="neumann", coefficient=np.where(radius((128, 128)) < 30, contrast, 1)
    )
    assert (
        vm.Multigrid(problem).solve(rng.standard_normal((128, 128)), balance=True).iterations <= 20
    )


def test_the_flux_is_the_same_through_every_face_of_two_layers():
    problem = unit_box((10,), bc=[DROP], coefficient=np.repeat([1, 1e6], 5))
    assert vm.Multigrid(problem).solve(0).flux(0) == pytest.approx(np.full(11, 1.999998), abs=1e-8)


def test_planes_without_coupling_are_solved_apart(rng):
    f = rng.standard_normal((16,) * 3)
    u = vm.Multigrid(unit_box(f.shape, coefficient=(1, 1, 0))).solve(f).u
    planes = [vm.Multigrid(unit_box((16, 16))).solve(f[..., index]).u for index in range(16)]
    assert relative_error(u, np.stack(planes, axis=-1)) < 1e-6


def test_fixed_planes_hold_the_level():
    index = np.indices((64, 16, 16))[0]
    problem = unit_box(
        index.shape, bc="neumann", fixed=np.isin(index, [8, 55]), fixed_values=index == 55
    )
    assert relative_error(vm.Multigrid(problem).solve(0).u, np.clip((index - 8) / 47, 0, 1)) < 1e-6


@pytest.mark.parametrize("size", [0.6, 1.5, 4, 10])
def test_a_small_electrode_gives_the_direct_solution(size):
    problem = unit_box((96, 96), fixed=radius((96, 96)) < size, fixed_values=1)
    u = vm.Multigrid(problem).solve(0).u
    assert relative_error(u.ravel(), spsolve(problem.matrix(), problem.rhs(0))) < 1e-6
    assert 0 <= u.min() <= u.max() <= 1


def test_fixed_values_come_back_bit_for_bit_and_can_change(rng):
    fixed, values = rng.random((60, 50)) < 0.1, rng.standard_normal((2, 60, 50))
    solver = vm.Multigrid(unit_box(fixed.shape, fixed=fixed, fixed_values=values[0]))
    assert np.array_equal(solver.solve(1).u[fixed], values[0][fixed])
    fresh = vm.Multigrid(unit_box(fixed.shape, fixed=fixed, fixed_values=values[1]))
    assert np.array_equal(solver.solve(1, fixed_values=values[1]).u, fresh.solve(1).u)


@pytest.mark.parametrize("size", [500, 5000])
def test_a_tiny_coefficient_is_only_a_scale(size):
    problem = unit_box((size,), bc=[DROP[::-1]], coefficient=np.full(size, 1e-20))
    assert relative_error(vm.Multigrid(problem).solve(0).u, problem.coordinates[0]) < 1e-5


@pytest.mark.parametrize("size", [64, 200])
@pytest.mark.parametrize("weak", [1e-10, 1e-14])
def test_an_island_behind_a_weak_ring_is_not_forgotten(size, weak):
    distance = radius((size, size)) / size
    k = np.where((distance > 0.2) & (distance < 0.3), weak, 1.0)
    u = vm.Multigrid(unit_box(k.shape, bc=vm.Dirichlet(1), coefficient=k)).solve(0).u
    assert np.abs(u - 1).max() < 1e-3


def test_values_in_solid_cells_are_ignored(rng):
    active, f = samples.porous((50, 50)), rng.standard_normal((50, 50))
    k, spoil = samples.white_noise(f.shape, 10), lambda array: np.where(active, array, np.nan)
    clean = vm.solve(f, active=active, coefficient=k, shift=k)
    spoiled = vm.solve(
        spoil(f), active=active, coefficient=spoil(k), shift=spoil(k), u0=spoil(0 * f)
    )
    assert np.array_equal(spoiled.u, clean.u)
    assert np.array_equal(spoiled.flux(0), clean.flux(0))


def test_the_solver_keeps_its_own_copy():
    k, active = samples.white_noise((50, 50), 10), np.ones((50, 50), bool)
    solver = vm.Multigrid(vm.Poisson(k.shape, coefficient=k, active=active))
    before = solver.solve(1)
    flux = before.flux(0)
    k *= 2
    active[:] = False
    assert np.array_equal(solver.solve(1).u, before.u)
    assert np.array_equal(solver.solve(1).flux(0), flux)


def test_a_medium_with_nothing_to_solve_is_an_answer():
    nothing = np.zeros((40, 40), bool)
    assert not vm.solve(np.ones((40, 40)), active=nothing).u.any()
    assert (vm.solve(np.ones((40, 40)), fixed=~nothing, fixed_values=2).u == 2).all()
    isolated = vm.solve(np.ones((60, 60)), coefficient=0, shift=4)
    assert isolated.u == pytest.approx(0.25)


@pytest.mark.parametrize(
    "make", [samples.white_noise, samples.inclusions, samples.speckle, samples.log_normal]
)
@pytest.mark.parametrize("shapes", [[(100, 100), (500, 500)], [(32,) * 3, (72,) * 3]])
def test_the_work_is_bounded_at_a_contrast_of_1e8(make, shapes):
    for shape in shapes:
        bc = [DROP] + ["neumann"] * (len(shape) - 1)
        solver = vm.Multigrid(unit_box(shape, bc=bc, coefficient=make(shape, 1e8)))
        assert (
            work_of(solver, solver.solve(0), 1 if make is samples.log_normal else GRID_SWEEP) <= 125
        )


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_thousands_of_singular_specks_do_not_upset_the_cycle(seed):
    rng, shape = np.random.default_rng(seed), (40, 1500)
    medium = {
        "coefficient": 1e4 ** -rng.random(1500) * np.ones(shape),
        "active": rng.random(shape) < 0.4,
    }
    solution = vm.solve(
        rng.standard_normal(shape), centering="cell", bc="neumann", balance=True, **medium
    )
    assert solution.iterations <= 25


@pytest.mark.parametrize("size", [128, 512])
@pytest.mark.parametrize("halves", [False, True])
def test_anisotropy_takes_at_most_twenty_five_iterations(rng, size, halves):
    turned = halves & (np.indices((size, size))[0] < size // 2)
    k = (np.where(turned, 0.01, 1), np.where(turned, 1, 0.01))
    problem = unit_box(turned.shape, bc=["neumann", "dirichlet"], coefficient=k)
    assert vm.Multigrid(problem).solve(rng.standard_normal(turned.shape)).iterations <= 25


@pytest.mark.parametrize(("shape", "share"), [((60,) * 3, 0.32), ((400, 400), 0.6)])
def test_the_work_is_bounded_at_the_percolation_limit(rng, shape, share):
    f, chosen = rng.standard_normal(shape), rng.random(shape) < share
    for medium in ({"active": chosen}, {"coefficient": np.where(chosen, 1, 1e-4)}):
        solver = vm.Multigrid(vm.Poisson(shape, **medium))
        assert work_of(solver, solver.solve(f, balance=True), GRID_SWEEP) <= 125


def test_an_extreme_coefficient_is_only_a_scale(rng):
    f, k = rng.standard_normal((90, 90)), np.ones((90, 90))
    assert relative_error(1e-170 * vm.solve(f, coefficient=1e-170 * k).u, vm.solve(f).u) < 1e-6


def spoiled(value):
    array = np.ones((4, 5))
    array[2, 3] = array[3, 0] = value
    return array


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"coefficient": spoiled(-1)}, ValueError, r"coefficient is -1.0 at index \(2, 3\)"),
        (
            {"coefficient": (1, spoiled(np.inf))},
            ValueError,
            r"coefficient\[1\] is inf at index \(2, 3\)",
        ),
        ({"coefficient": np.ones((5, 4))}, ValueError, r"coefficient has shape \(5, 4\)"),
        (
            {"coefficient": vm.Faces(spoiled(1), 1)},
            ValueError,
            r"axis 0 has shape \(4, 5\).*\(5, 5\)",
        ),
        ({"coefficient": vm.Faces(np.eye(5), 1), "bc": "periodic"}, ValueError, "one face"),
        ({"shift": spoiled(np.nan)}, ValueError, r"shift is NaN at index \(2, 3\)"),
        ({"active": spoiled(0)}, TypeError, "active must be a boolean"),
        ({"fixed": np.ones(5, bool)}, ValueError, r"fixed has shape \(5,\)"),
        (
            {"active": spoiled(0) > 0, "fixed": spoiled(0) == 0},
            ValueError,
            r"\(2, 3\) is both fixed and solid",
        ),
        (
            {"fixed": spoiled(0) == 0, "fixed_values": spoiled(np.nan)},
            ValueError,
            r"fixed_values is NaN",
        ),
        ({"shift": spoiled(1), "smoother": vm.Mass()}, ValueError, "constant stencil"),
        ({"shift": spoiled(1), "sharpen": True, "levels": 1}, ValueError, "sharpen"),
    ],
)
def test_bad_media_are_named_and_located(options, error, message):
    with pytest.raises(error, match=message):
        vm.solve(np.ones((4, 5)), **options)


def test_a_nan_source_in_a_pore_is_located():
    with pytest.raises(ValueError, match=r"f is NaN at index \(3, 0\)"):
        vm.solve(spoiled(np.nan), active=np.indices((4, 5))[0] != 2)


def test_a_mask_whose_true_bytes_are_255_is_like_any_other(rng):
    """Pillow's bilevel images come as such."""
    active = rng.random((40, 50)) < 0.8
    raw = (255 * active.astype(np.uint8)).view(bool)
    plain, odd = (vm.Poisson(active.shape, active=mask).matrix() for mask in (active, raw))
    assert abs(plain - odd).max() == 0


def test_wide_pores_get_two_sweeps_and_fewer_iterations(rng):
    active = samples.smooth_noise((72,) * 3) > 0.2
    problem, f = vm.Poisson(active.shape, active=active), rng.standard_normal(active.shape)
    solver = vm.Multigrid(problem)
    twice, again, once = (
        each.solve(f, balance=True)
        for each in (
            solver,
            vm.Multigrid(problem, **solver.options),
            vm.Multigrid(problem, sweeps=(1, 1)),
        )
    )
    assert solver.options["sweeps"] == (2, 2)
    assert np.array_equal(again.u, twice.u)
    assert twice.iterations <= 0.85 * once.iterations
