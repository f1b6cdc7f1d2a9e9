"""Stokes flow with an array of viscosities."""

import pickle

import numpy as np
import pytest

import vankamg as vm
from tests.flow import drawn, full_stress, sinkers
from tests.routes import forced

pytestmark = pytest.mark.filterwarnings("error")


def assert_keeps_the_promise(seed, most):
    shape, force, options = full_stress.draw(seed, most)
    flow = drawn.solved(shape, force, options)
    error = max(full_stress.errors_of(flow, shape, force, options))
    assert error <= min(1e-5, max(10 * flow.error, 1e-8))
    assert flow.error <= max(10 * error, 1e-8)


@pytest.mark.parametrize("seed", range(45))
def test_drawn_flows_keep_the_promise_with_no_fallback(seed):
    with forced("viscous flows alone"):
        assert_keeps_the_promise(seed, 16)


@pytest.mark.thorough
def test_larger_drawn_flows_on_grids():
    with forced("grids"):
        for seed in (seed for seed in range(100, 130) if seed % 3):
            assert_keeps_the_promise(seed, 40)


def test_the_factors_take_over_from_a_stalled_solve():
    with forced("viscous flows stall"):
        for seed in [*range(15), 104]:
            assert_keeps_the_promise(seed, 10 if seed < 15 else 24)


@pytest.mark.parametrize("seed", range(20))
def test_a_nearly_uniform_array_gives_the_numbers_answer_with_no_open_end(seed):
    rng = np.random.default_rng(seed)
    shape = (9, 8) if seed % 2 else (5, 6, 4)
    while True:
        force, options = drawn.draw(rng, shape, masked=seed % 3 == 0)
        if not any(isinstance(each, vm.Pressure) for pair in options["bc"] for each in pair):
            break
    for spread in (0.0, 1e-12):
        array = options["viscosity"] * (1 + spread * rng.random(shape))
        flow = drawn.solved(shape, force, options | {"viscosity": array})
        drawn.assert_agrees(flow, shape, force, options)


def two_layers(count, contrast, wall):
    viscosity = np.where(np.arange(count) < count // 2, 1e21, 1e21 * contrast)[None]
    return vm.Multigrid(
        vm.Stokes((4, count), None, ["periodic", ("noslip", wall)], viscosity, extent=1e5)
    )


@pytest.mark.parametrize("contrast", [1e-6, 30, 1e6])
def test_two_layers_in_shear(contrast):
    flow, z = two_layers(16, contrast, vm.Velocity((1e-9, 0.0))).solve(), (np.arange(16) + 0.5) / 16
    compliance = np.minimum(z, 0.5) + np.maximum(z - 0.5, 0) / contrast
    assert np.allclose(flow.velocity(0), 1e-9 * compliance / (0.5 + 0.5 / contrast), 0, 1e-15)


@pytest.mark.parametrize("contrast", [1e-6, 30, 1e6])
def test_two_layers_in_a_channel(contrast):
    def error(count):
        z, level = (np.arange(count) + 0.5) / count, (contrast + 3) / (contrast + 1) / 4
        exact = np.where(z < 0.5, z * (level - z / 2), (z - 1) * (level - (z + 1) / 2) / contrast)
        u = two_layers(count, contrast, "noslip").solve([1e11, 0.0]).velocity(0)
        return abs(u - exact).max() / exact.max()

    assert error(64) < 2e-3
    assert np.log2(error(32) / error(64)) == pytest.approx(2, abs=0.1)


def manufactured_error(count, ndim):
    """The stream function is `sin(pi x) sin(pi z)`, and the viscosity `exp(4 x + 3 z)`."""

    def stress(x, z):  # its normal part along x; it has no shear
        return 2 * np.exp(4 * x + 3 * z) * np.pi**2 * np.cos(np.pi * x) * np.cos(np.pi * z)

    def force(axis, sign):
        def along(x, *others):
            z, step = others[-1], 1e-20j
            ahead = (x + step, z) if axis == 0 else (x, z + step)
            return (-sign * stress(*ahead) + ahead[0] * ahead[1]).imag / step.imag

        return along

    shape = (count, *[3] * (ndim - 2), count)
    x, *_, z = np.ix_(*vm.Stokes(shape, extent=1.0).coordinates)
    problem = vm.Stokes(shape, bc="slip", viscosity=np.exp(4 * x + 3 * z), extent=1.0)
    flow = vm.Multigrid(problem).solve([force(0, 1), *[0.0] * (ndim - 2), force(1, -1)])
    faces = np.linspace(0, 1, count + 1).reshape(-1, *[1] * (ndim - 1))
    off = flow.velocity(0) - np.pi * np.sin(np.pi * faces) * np.cos(np.pi * z)
    return np.array([abs(off).max(), np.std(flow.pressure - x * z)])


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_manufactured_flow_is_of_second_order(ndim):
    assert np.log2(manufactured_error(32, ndim) / manufactured_error(64, ndim)) == pytest.approx(
        2, abs=0.15
    )


def test_an_open_end_is_a_free_surface():
    """A slab that is squeezed between slippery plates has a pressure of twice its stress."""
    plates = [vm.Velocity((lambda x, z: x - 1, speed)) for speed in (0.5, -0.5)]
    problem = vm.Stokes((16, 8), 1 / 8, [vm.Pressure(0.0), plates], np.full((16, 8), 3.0))
    assert np.allclose(vm.Multigrid(problem).solve().pressure, 6.0)


@pytest.mark.parametrize("name", sinkers.PROBLEMS)
def test_iterations_are_fewer_than_those_of_minres(name):
    build, most = sinkers.PROBLEMS[name]
    assert sinkers.sink(*build((96, 96))).iterations <= most


def test_only_a_stiff_body_gets_the_correction_for_rotations():
    for name, has_it in (("a ball, 1e6", True), ("smooth, 1e6", False)):
        viscosity, _ = sinkers.PROBLEMS[name][0]((48, 48))
        assert (
            "rotations" in repr(vm.Multigrid(vm.Stokes((48, 48), viscosity=viscosity)))
        ) == has_it


def test_bits_depend_on_neither_threads_nor_pickling():
    viscosity, density = sinkers.balls(8, 1e4)((160, 150))
    solver = vm.Multigrid(vm.Stokes(density.shape, bc=["periodic", "noslip"], viscosity=viscosity))
    try:
        vm.set_threads(1)
        alone = solver.solve([0.0, density])
        vm.set_threads(16)
        with forced("threads on small loops"):
            together = pickle.loads(pickle.dumps(solver)).solve([0.0, density])
    finally:
        vm.set_threads(None)
    assert np.array_equal(alone.pressure, together.pressure)
    assert solver.solve([0.0, 1.001 * density], u0=alone).iterations < alone.iterations


@pytest.mark.parametrize("bc", ["slip", "periodic", ["noslip", vm.Pressure(0.0)]], ids=str)
def test_a_force_in_the_cells_is_its_mean_on_the_faces(bc, rng):
    solver = vm.Multigrid(vm.Stokes((7, 6), bc=bc, shift=1.0, viscosity=1 + rng.random((7, 6))))
    in_cells = rng.random((7, 6))
    padded = np.pad(in_cells, ((0, 0), (1, 1)), "wrap" if bc == "periodic" else "edge")
    ours, theirs = (
        solver.solve([0.0, f]) for f in (in_cells, (padded[:, 1:] + padded[:, :-1]) / 2)
    )
    assert np.allclose(ours.velocity(1), theirs.velocity(1), 0, 1e-12)


def test_the_problem_gives_back_what_it_was_given(rng):
    viscosity, active = 1e21 * (1 + rng.random((6, 5))), rng.random((6, 5)) < 0.8
    given = np.where(active, viscosity, np.nan)
    problem = vm.Stokes((6, 5), viscosity=given, active=active, extent=(3.0, 1.0))
    assert np.array_equal(problem.viscosity, viscosity * active)
    assert np.array_equal(given, np.where(active, viscosity, np.nan), equal_nan=True)
    assert problem.spacing == (0.5, 0.2)


def with_one(value):
    viscosity = np.ones((6, 5))
    viscosity[4, 2] = value
    return viscosity


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"viscosity": with_one(v)}, r"cell at index \(4, 2\)") for v in (0, -1, np.nan, np.inf)),
        ({"viscosity": with_one(1e16)}, "Clip it"),
        ({"viscosity": lambda x, z: x}, "problem.coordinates"),
        ({"viscosity": with_one(2), "bc": vm.Pressure(0.0)}, "turning"),
        ({"spacing": 1.0, "extent": 1.0}, "only one"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        vm.Stokes((6, 5), **options)


def test_the_coupled_cycles_options_are_refused():
    with pytest.raises(ValueError, match="its viscosity is an array"):
        vm.Multigrid(vm.Stokes((6, 5), viscosity=with_one(2)), cycle="V")
