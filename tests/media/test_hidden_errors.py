"""Media whose pockets a careless coarse level would hide, and guesses that could freeze a loop."""

import numpy as np
import pytest

import vankamg as vm
from tests.media import hidden
from tests.media.plans import layouts
from tests.reference import relative_error

KINDS = len(hidden.KINDS)


def reported(name):
    if name == "cut corner":
        height = np.indices((160, 160)).sum(axis=0)
        return hidden.Medium(1.0 * (height != 11), height < 11, alpha=1e-9)
    if name == "cube of films":
        inside = np.zeros((40, 36, 38), bool)
        inside[9:17, 9:17, 9:17] = True
        jumps = [np.diff(inside, axis=axis, prepend=False, append=False) for axis in range(3)]
        return hidden.Medium([np.where(each, 1e-7, 1.0) for each in jumps], inside)
    if name == "ring":
        away = np.hypot(*np.ogrid[-20:124, -103:41])
        return hidden.Medium(np.where((away >= 7) & (away < 9.5), 1 / 4000, 1.0), away < 7)
    shape, plug = {"shell": ((30,) * 3, 1e-6), "mild shell": ((30,) * 3, 1e-3)}.get(
        name, ((160, 160), 1e-6)
    )
    away = np.linalg.norm(np.indices(shape) - 10, axis=0)
    k = np.where((away >= 5) & (away < 6), 0.0, 1.0)
    k[(15, 10, 10)[: len(shape)]] = plug
    return hidden.Medium(k, away < 5)


@pytest.mark.parametrize(
    "name", ["cut corner", "shell", "mild shell", "flat shell", "cube of films", "ring"]
)
def test_media_that_once_hid_an_error(name):
    medium = reported(name)
    for options in ({}, {"precision": "single"}, {"chebyshev": True}):
        assert not list(hidden.faults(medium, options))


@pytest.mark.parametrize("seed", range(3 * KINDS))
def test_drawn_media_under_a_share_of_the_options(seed):
    medium = hidden.draw(seed, (145, 28))
    for options in [{}, *hidden.OPTIONS[1 + seed % KINDS :: KINDS]]:
        assert not list(hidden.faults(medium, options))


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(3 * KINDS, 6 * KINDS))
def test_drawn_media_under_every_option(seed):
    medium = hidden.draw(seed)
    assert not [fault for options in hidden.OPTIONS for fault in hidden.faults(medium, options)]


def test_a_cut_corner_in_bricks():
    height = np.indices((44, 40, 42)).sum(axis=0)
    is_open = (height != 11) & (np.indices(height.shape)[1] < 36)
    medium = hidden.Medium(1.0 * is_open, height < 11, alpha=1e-3)
    assert layouts(vm.Multigrid(medium.problem()))[0] == "bricks"
    assert not list(hidden.faults(medium, {}))


@pytest.mark.parametrize("seed", range(3 * KINDS))
def test_the_least_eigenvalue_does_not_follow_the_contrast(seed):
    options = hidden.GRIDS if seed % 3 else {"coarse_operator": "galerkin"}
    for contrast in (1e3, 1e12):
        least, *_, greatest = hidden.spectrum(hidden.draw(seed, (100, 24), contrast), options)
        assert 0.1 < least < greatest < 2


@pytest.mark.parametrize("method", [{}, hidden.GRIDS, {"coarse_operator": "galerkin"}])
def test_a_drawdown_on_a_large_head_is_not_dropped(method):
    sink, u = np.zeros((200, 200)), np.full((200, 200), 350.0)
    sink[100, 100] = -4e-7
    solver = vm.Multigrid(vm.Poisson(u.shape, 50.0, "cell", "neumann", 1e-3, 0.0025), **method)
    for _ in range(100):
        u = solver.solve(0.0025 * u + sink, u0=u).u
    assert 350 - u.min() == pytest.approx(0.0154966, rel=5e-3)


@pytest.mark.parametrize("method", [{}, {"accel": None}, {"coarse_operator": "galerkin"}])
def test_a_small_wave_on_a_large_offset_decays(method):
    x, step, steps = (np.arange(64) + 0.5) / 64, 1e-5, 300
    u = 300 + 0.03 * np.cos(np.pi * x)[:, None] * np.ones(64)
    problem = vm.Poisson(u.shape, extent=1.0, centering="cell", bc="neumann", shift=1 / step)
    solver, start = vm.Multigrid(problem, **method), np.ptp(u)
    for _ in range(steps):
        u = solver.solve(u / step, u0=u).u
    fallen = 1 - (1 + step * (128 * np.sin(np.pi / 128)) ** 2) ** -steps
    assert 1 - np.ptp(u) / start == pytest.approx(fallen, rel=5e-3)


@pytest.mark.parametrize("has_medium", [False, True])
def test_a_guess_at_the_floor_costs_nothing_and_a_wild_one_is_dropped(rng, has_medium):
    f = rng.standard_normal((150, 150))
    k = 1 + rng.random(f.shape) if has_medium else 1.0
    solver = vm.Multigrid(vm.Poisson(f.shape, coefficient=k))
    exact, cold = solver.solve(f, rtol=1e-15, check=False).u, solver.solve(f)
    assert solver.solve(f, exact).iterations == 0
    wild = solver.solve(f, 1e200 * f)
    assert wild.iterations == cold.iterations
    assert relative_error(wild.u, exact) < 1e-6
