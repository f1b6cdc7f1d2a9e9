"""The force of a flow on solids."""

import numpy as np
import pytest

import vankamg as vm


def viscosity_of(kind, shape, rng):
    return 3.0 if kind == "number" else 3.0 * 1e3 ** rng.random(shape)


both_kinds = pytest.mark.parametrize("kind", ["number", "array"])


@both_kinds
@pytest.mark.parametrize("shape", [(12, 9), (6, 7, 5)])
def test_in_a_periodic_array_it_balances_the_driving_force(kind, shape, rng):
    active, spacing = rng.random(shape) < 0.8, rng.uniform(0.1, 0.3, len(shape))
    solver = vm.Multigrid(
        vm.Stokes(shape, tuple(spacing), "periodic", viscosity_of(kind, shape, rng), active=active)
    )
    for force in (rng.standard_normal(len(shape)), rng.standard_normal((len(shape), *shape))):
        flow, part = solver.solve(list(force), rtol=1e-11), rng.random(shape) < 0.5
        driving = [np.sum(each * active) * spacing.prod() for each in force]
        assert np.allclose(flow.force(), driving, 1e-7, 1e-8)
        assert np.allclose(flow.force(part) + flow.force(~part), flow.force(~active))


@both_kinds
def test_a_body_in_still_fluid_has_the_weight_of_what_it_displaces(kind, rng):
    active = np.ones((10, 12), bool)
    active[3:7, 4:7] = active[4, 7] = False
    problem = vm.Stokes(
        active.shape, 0.1, viscosity=viscosity_of(kind, (10, 12), rng), active=active
    )
    for weight in (-9810.0, np.full((10, 12), -9810.0), np.full((10, 13), -9810.0)):
        assert np.allclose(
            vm.Multigrid(problem).solve([0.0, weight]).force(~active), [0, 9810 * 0.13]
        )


@both_kinds
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_pipes_wall_bears_the_drop_in_pressure(kind, is_turned, rng):
    active = np.ones((14, 9), bool)
    active[:, [0, -1]] = active[5:8, 1:3] = False
    bc, step = [(vm.Pressure(5.0), vm.Pressure(2.0)), "noslip"], -1 if is_turned else 1
    active = active.T if is_turned else active
    problem = vm.Stokes(
        active.shape, 0.5, bc[::step], viscosity_of(kind, active.shape, rng), active=active
    )
    assert vm.Multigrid(problem).solve(rtol=1e-11).force()[int(is_turned)] == pytest.approx(
        3.0 * 3.5, rel=1e-7
    )


def test_a_sliding_lid_drags_the_floor():
    active = np.arange(9) > np.zeros((4, 1))
    problem = vm.Stokes(
        (4, 9), 0.5, ["periodic", ("noslip", vm.Velocity((2.0, 0.0)))], 3.0, active=active
    )
    assert np.allclose(vm.Multigrid(problem).solve().force(), [3.0 * 2.0 / 4.0 * 2.0, 0], atol=1e-6)


def test_the_drag_of_a_square_array_of_cylinders():
    """Sangani and Acrivos (1982) give 24.83 at a solid fraction of 0.1, with the mean gradient."""
    x, y = np.ix_(*[(np.arange(128) + 0.5) / 128 - 0.5] * 2)
    active = x**2 + y**2 > 0.1 / np.pi
    flow = vm.Multigrid(vm.Stokes(active.shape, None, "periodic", active=active, extent=1.0)).solve(
        [1.0, 0.0]
    )
    assert flow.force()[0] / active.mean() / flow.mean_velocity[0] == pytest.approx(24.83, rel=0.03)


@pytest.mark.parametrize(
    ("region", "words"),
    [
        (np.eye(5, dtype=bool)[::-1] & ~np.eye(5, dtype=bool), "no solid"),
        (np.eye(5), "boolean"),
        (np.ones(5, bool), "shape"),
    ],
)
def test_a_bad_region_is_refused(region, words):
    flow = vm.Multigrid(vm.Stokes((5, 5), active=~np.eye(5, dtype=bool))).solve(1.0)
    with pytest.raises((ValueError, TypeError), match=words):
        flow.force(region)
