import numpy as np
import pytest
from numpy import cos, pi, sin

import vankamg as vm


def faces_of(problem, axis):
    lines = list(problem.coordinates)
    lines[axis] = problem.spacing[axis] * np.arange(problem.shape[axis] + 1)
    return np.meshgrid(*lines, indexing="ij")


@pytest.mark.parametrize(("sizes", "ndim"), [((24, 48, 96), 2), ((10, 20, 40), 3)])
def test_a_manufactured_flow_is_met_to_second_order(sizes, ndim):
    """Each component is a product of waves, so its Laplacian is a multiple of it."""
    viscosity, shift, weights = 0.7, 3.0, (1.0, -1.0) if ndim == 2 else (1.0, 1.0, -2.0)

    def wave(axis, *x):
        return np.prod([(sin if a == axis else cos)(2 * t + 0.3) for a, t in enumerate(x)], axis=0)

    exact = [lambda *x, a=a: weights[a] * wave(a, *x) for a in range(ndim)]
    stiffness = 4 * ndim * viscosity + shift
    force = [lambda *x, a=a: stiffness * exact[a](*x) - 2 * wave(a, *x) for a in range(ndim)]
    errors = []
    for size in sizes:
        shape = (size, 3 * size // 2, size)[:ndim]
        problem = vm.Stokes(shape, np.divide(1, shape), vm.Velocity(exact), viscosity, shift)
        flow = vm.Multigrid(problem).solve(force, balance=True)
        pressure = wave(None, *np.meshgrid(*problem.coordinates, indexing="ij"))
        off = [flow.velocity(a) - exact[a](*faces_of(problem, a)) for a in range(ndim)]
        errors.append([*map(np.std, off), np.std(flow.pressure - pressure)])
    orders = np.log2(np.divide(errors[-2], errors[-1]))
    assert orders[:-1] == pytest.approx(2, abs=0.1)
    assert orders[-1] > 1.75


@pytest.mark.parametrize("drive", ["force", "drop"])
def test_poiseuilles_channel_is_a_parabola_raised_by_an_eighth_of_a_cell_squared(drive):
    ends = "periodic" if drive == "force" else (vm.Pressure(107.0), vm.Pressure(101.0))
    problem = vm.Stokes((30, 21), (0.1, 0.05), [ends, "noslip"], viscosity=0.3)
    flow = vm.Multigrid(problem).solve([2.0 * (drive == "force"), 0.0])
    x, y = problem.coordinates
    profile = (y * (1.05 - y) + 0.05**2 / 4) / 0.3
    np.testing.assert_allclose(flow.velocity(0), np.tile(profile, (31, 1)), rtol=1e-6)
    np.testing.assert_allclose(flow.mean_velocity, [profile.mean(), 0], atol=1e-7)
    np.testing.assert_allclose(flow.pressure[:, 3], (107 - 2 * x) * (drive == "drop"), atol=1e-6)


def test_brinkmans_channel_has_layers_of_the_drags_width():
    problem = vm.Stokes((8, 400), 1 / 400, ["periodic", "noslip"], viscosity=2.0, shift=800.0)
    y = problem.coordinates[1]
    exact = (1 - np.cosh(20 * (y - 0.5)) / np.cosh(10)) / 800
    u = vm.Multigrid(problem).solve([1.0, 0.0]).velocity(0)
    np.testing.assert_allclose(u[3], exact, atol=4e-4 / 800)


def test_couette_flow_is_linear_and_has_no_pressure():
    problem = vm.Stokes((12, 9, 14), bc=["periodic", "slip", ("noslip", vm.Velocity((7, 0, 0)))])
    flow = vm.Multigrid(problem).solve()
    np.testing.assert_allclose(flow.velocity(0)[5, 4], problem.coordinates[2] / 2, rtol=1e-6)
    assert np.abs(flow.pressure).max() < 1e-6


def test_the_driven_cavitys_stream_function_peaks_at_its_published_value():
    problem = vm.Stokes((400, 400), 1 / 400, ["noslip", ("noslip", vm.Velocity((1.0, 0.0)))])
    stream = np.cumsum(vm.Multigrid(problem).solve().velocity(0), axis=1) / 400
    assert np.abs(stream).max() == pytest.approx(0.10008, abs=1e-5)


def test_gravity_in_a_closed_box_is_all_pressure():
    pore = np.ones((9, 8), bool)
    pore[4] = False
    flow = vm.Multigrid(vm.Stokes((9, 8), 0.5, active=pore)).solve([-2.0, 0.0])
    assert not flow.velocity(0).any()
    assert flow.pressure[:, 0].tolist() == [1.5, 0.5, -0.5, -1.5, 0, 1.5, 0.5, -0.5, -1.5]


@pytest.mark.parametrize("side", [0, 1])
def test_gravity_under_an_open_surface_starts_from_its_pressure(side):
    ends = [vm.Pressure(5.0) if each == side else "noslip" for each in (0, 1)]
    problem = vm.Stokes((4, 6), 0.5, ["slip", ends])
    pressure = vm.Multigrid(problem).solve([0.0, -2.0]).pressure
    np.testing.assert_allclose(pressure[0], 5 - 2 * (problem.coordinates[1] - 3 * side))


@pytest.mark.parametrize("solid", [False, True])
def test_a_slow_flow_is_right_beside_a_large_force_that_the_pressure_balances(solid, rng):
    active = rng.random((40, 40)) > 0.1 * solid
    solver = vm.Multigrid(vm.Stokes((40, 40), active=active))
    slow = solver.solve([lambda x, y: sin(pi * y / 20), 0.0]).velocity(0)
    both = solver.solve([lambda x, y: sin(pi * y / 20) + 1e4 * np.exp(x / 20), 0.0]).velocity(0)
    np.testing.assert_allclose(both, slow, atol=1e-5 * np.abs(slow).max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("solid", [False, True])
def test_a_creeping_lid_over_stratified_water_is_right(solid, rng):
    active, gravity = rng.random((48, 40)) > 0.05 * solid, [0, lambda x, y: -9810 * (1 - y / 10)]

    def solve(speed, force):
        bc = ["noslip", ("noslip", vm.Velocity((speed, 0)))]
        return vm.Multigrid(vm.Stokes((48, 40), 1e-2, bc, 1e-3, active=active)).solve(force)

    exact = solve(1.0, 0.0).velocity(0)
    for speed in (1e-4, 1e-8):
        np.testing.assert_allclose(solve(speed, gravity).velocity(0) / speed, exact, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["box", "mask", "drag", "tight"])
@pytest.mark.parametrize("roughness", [0, 1])
def test_a_gradient_as_the_force_moves_nothing(kind, roughness, rng):
    shape, active = (48, 40), np.ones((48, 40), bool)
    active[20:30, 5:9] = kind != "mask"
    shift = {"drag": np.pad(np.full((10, 10), 1e4), ((10, 28), (10, 20))), "tight": 1e9}.get(
        kind, 0
    )
    p = np.exp(np.indices(shape).sum(axis=0) / 50) + roughness * rng.standard_normal(shape)
    force = [np.diff(p, 1, axis, 0, 0) for axis in (0, 1)]
    flow = vm.Multigrid(vm.Stokes(shape, shift=shift, active=active)).solve(force)
    np.testing.assert_allclose(flow.pressure, (p - p[active].mean()) * active, atol=1e-10)
    assert np.abs(flow.velocity(0)).max() < 1e-12


def test_a_seepage_below_the_pressure_s_last_bit_is_not_called_rest():
    plug = np.pad(np.full((8, 40), 1e16), ((20, 20), (0, 0)))
    problem = vm.Stokes(plug.shape, bc=[(vm.Pressure(1), vm.Pressure(0)), "slip"], shift=plug)
    np.testing.assert_allclose(vm.Multigrid(problem).solve().velocity(0), 1 / 8e16, rtol=1e-5)


def test_a_weak_shift_lets_the_mean_flow_grow_without_spoiling_the_pressure():
    problem = vm.Stokes((32, 32), 2 * pi / 32, "periodic", shift=1e-7)
    flow = vm.Multigrid(problem).solve([lambda x, y: 1 + cos(x), 0.0])
    assert flow.mean_velocity[0] == pytest.approx(1e7)
    exact = sin(problem.coordinates[0]) * (pi / 32) / sin(pi / 32)
    np.testing.assert_allclose(flow.pressure[:, 0], exact, atol=1e-5)


def test_warm_time_steps_follow_a_small_wave_on_a_fast_stream():
    rate, problem = 1e4, vm.Stokes((16, 32), 2 * pi / 32, "periodic", shift=1e4)
    solver, wave = vm.Multigrid(problem), sin(problem.coordinates[1])
    flow = solver.solve([lambda x, y: rate * (300 + 1e-3 * sin(y)), 0.0], rtol=1e-13)
    for _ in range(50):
        flow = solver.solve([rate * flow.velocity(axis) for axis in (0, 1)], u0=flow)
    decay = (1 + (sin(pi / 32) * 32 / pi) ** 2 / rate) ** -51
    lost = 1 - (flow.velocity(0)[0] - 300) @ wave / (1e-3 * wave @ wave)
    assert lost == pytest.approx(1 - decay, rel=5e-3)
