"""Tight drags, long channels and flows that die away: each is right, and none warns."""

import numpy as np
import pytest

import vankamg as vm
from tests.flow.assembly import solve_directly
from tests.flow.drawn import assert_agrees, draw, solved
from tests.media.samples import smooth_noise
from tests.routes import forced

pytestmark = pytest.mark.filterwarnings("error")


def plugged(drag, inlet, spacing=1.0):
    shift = np.zeros((48, 48))
    shift[20:28] = drag
    return vm.Stokes(shift.shape, spacing, [(inlet, vm.Pressure(0.0)), "slip"], shift=shift)


def drawn_error(seed):
    """The error of the velocity, and its estimate, among tight blobs or behind a tight plug."""
    rng = np.random.default_rng(seed)
    shape = tuple((rng.integers(7, 14, 2) if seed % 4 else rng.integers(3, 6, 3)).tolist())
    is_tight = smooth_noise(shape, 1.5, seed=seed) > rng.uniform(-1, 1)
    is_tight[shape[0] // 2] |= rng.random() < 0.7
    ends = [
        (vm.Pressure(1.0), vm.Pressure(0.0)),
        (vm.Velocity(np.eye(len(shape))[0]), vm.Pressure(0.0)),
        ("periodic", "periodic"),
    ][seed % 3]
    options = {
        "spacing": (1.0,) * len(shape),
        "bc": [ends, *([str(rng.choice(["slip", "noslip", "periodic"]))] * 2 for _ in shape[1:])],
        "shift": is_tight * 10 ** rng.uniform(3, 15) * 10 ** -rng.uniform(0, 2 * (seed % 2), shape),
    }
    force = [1.0 * ("periodic" in ends), *[0.0] * (len(shape) - 1)]
    flow, exact = solved(shape, force, options), solve_directly(shape, force, **options, digits=60)
    off = max(abs(flow.velocity(axis) - u).max() for axis, u in enumerate(exact.velocities))
    return off / max(abs(u).max() for u in exact.velocities), flow.error


@pytest.mark.parametrize("seed", [*range(12), 1148])  # the last stalls, below its target
def test_drawn_drags_up_to_1e15(seed):
    error, estimate = drawn_error(seed)
    assert error <= min(1e-5, max(10 * estimate, 1e-8))


@pytest.mark.parametrize("spacing", [1.0, (0.3, 0.11)])
@pytest.mark.parametrize("drag", [1e10, 1e13, 1e15])
def test_a_plug_of_tight_rock(drag, spacing):
    flow = vm.Multigrid(plugged(drag, vm.Pressure(1.0), spacing)).solve()
    speed = 1 / (8 * np.ravel(spacing)[0] * drag)
    np.testing.assert_allclose(flow.velocity(0), speed, rtol=1e-5)
    assert abs(flow.velocity(1)).max() < 1e-5 * speed
    flow = vm.Multigrid(plugged(drag, vm.Velocity((2.0, 0.0)), spacing)).solve()
    np.testing.assert_allclose(flow.velocity(0), 2.0, rtol=1e-5)


@pytest.mark.parametrize("ends", ["pressure", "periodic"])
@pytest.mark.parametrize("drag", [1e8, 1e12, 1e15])
def test_the_permeability_of_a_plug(drag, ends):
    drags = np.zeros((48, 40))
    drags[20:28] = drag
    flow = vm.transport.permeability(np.ones(drags.shape, bool), drag=drags, ends=ends)
    assert flow.permeability == pytest.approx(6 / drag, rel=1e-4, abs=0)
    np.testing.assert_allclose(flow.velocity(0), 1 / (8 * drag), rtol=1e-2)


def test_a_slight_flow_under_a_large_weight(rng):
    problem = vm.Stokes((32, 32), bc=["periodic", "noslip"])
    potential = rng.integers(-99, 99, (32, 32)) * 1.0
    rises = np.diff(potential, axis=0, prepend=potential[-1:], append=potential[:1])
    weight, slight = np.diff(potential, axis=1, prepend=0, append=0), 2.0**-44
    flow = vm.Multigrid(problem).solve([rises + slight, weight])
    alone = vm.Multigrid(problem).solve([slight, 0.0])
    np.testing.assert_allclose(flow.velocity(0), alone.velocity(0), rtol=1e-4)


@pytest.mark.parametrize(
    ("shape", "spacing", "peak"), [((4000, 16), 1.0, 993_584), ((64, 48), (30, 1), 223_004)]
)
def test_a_long_channel_that_is_open_along_one_side(shape, spacing, peak):
    problem = vm.Stokes(shape, spacing, ["noslip", ("slip", vm.Pressure(0.0))])
    flow = vm.Multigrid(problem).solve([1.0, 0.0])
    assert abs(flow.velocity(0)).max() == pytest.approx(peak, rel=1e-5)
    assert flow.iterations <= 16


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_each_fallback_finishes_a_flow(seed, masked):
    rng = np.random.default_rng(seed)
    force, options = draw(rng, shape := (13, 11) if seed % 3 else (6, 5, 7), masked)
    with forced("flows stall"):
        assert_agrees(solved(shape, force, options), shape, force, options)


def test_time_steps_decay_to_zero():
    solver = vm.Multigrid(vm.Stokes((8, 8), shift=0.02))
    flow = solver.solve([1e-285 * np.arange(8.0)[None], 0.0])
    for _ in range(40):
        flow = solver.solve([0.02 * flow.velocity(axis) for axis in (0, 1)], u0=flow)
    assert not flow.velocity(0).any()
