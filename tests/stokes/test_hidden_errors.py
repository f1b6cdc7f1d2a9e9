"""Errors that the residual could hide: leaks from one chamber to the next."""

import numpy as np
import pytest
from scipy.linalg import eigh

import vankamg as vm
from tests.stokes.direct import solve_directly
from tests.stokes.obstacles import draw
from vankamg.backends.blocks import system


def assert_errors_hold(pore, **options):
    exact = solve_directly(pore, **options).permeability
    for rtol in (1e-3, 1e-4, 1e-6, 1e-8):
        flow = vm.transport.permeability(pore, rtol=rtol, **options)
        assert flow.permeability == pytest.approx(exact, rel=max(flow.error, 1e-10), abs=1e-15)
        assert flow.error <= rtol


def test_five_walls_with_a_hole_each():
    pore, walls = np.ones((75, 90), bool), [23, 30, 35, 75, 84]
    pore[:, walls] = False
    pore[[32, 36, 25, 46, 11], walls] = True
    assert_errors_hold(pore, axis=1, sides="periodic")


@pytest.mark.parametrize("seed", range(14))
def test_drawn_obstacles(seed):
    pore, options = draw(seed, longest=(64, 12))
    assert_errors_hold(pore, **options)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(630))
def test_many_larger_drawn_obstacles(seed):
    pore, options = draw(seed)
    assert_errors_hold(pore, **options)


@pytest.mark.parametrize("seed", [0, 4])
def test_single_precision_leaves_no_remainder_to_stall_on(seed):
    """These are large enough for grids."""
    pore, options = draw(seed, longest=(300, 60))
    flow, exact = (vm.transport.permeability(pore, rtol=r, **options) for r in (1e-4, 1e-10))
    assert flow.iterations < 25
    assert flow.permeability == pytest.approx(exact.permeability, rel=flow.error)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [seed for seed in range(21) if seed % 3 != 2])
def test_drawn_obstacles_on_grids(seed):
    pore, options = draw(seed, longest=(300, 0))
    assert_errors_hold(pore, **options)


def test_a_narrow_dead_end_between_long_voxels():
    pore, options = draw(415)
    assert_errors_hold(pore, **options)


@pytest.mark.parametrize("size", [30, 240])
def test_the_estimate_does_not_weaken_as_chambers_grow(size):
    pore = np.ones((size, size), bool)
    for wall, hole in ((0.2, 0.3), (0.5, 0.8), (0.7, 0.4)):
        pore[int(wall * size)] = np.arange(size) == int(hole * size)
    exact = vm.transport.permeability(pore, rtol=1e-12).permeability
    for rtol in np.logspace(-3, -7, 5):
        flow = vm.transport.permeability(pore, rtol=rtol)
        assert abs(flow.permeability / exact - 1) <= flow.error


@pytest.mark.parametrize("mode", range(4))
def test_the_estimate_holds_when_the_pressure_s_cycle_misses_a_mode(monkeypatch, mode):
    build = system.StokesSystem.__init__

    def build_with_a_blind_spot(self, *arguments):
        build(self, *arguments)
        block = self.cells
        size = block.level.local_size
        values, modes = eigh([block.level.apply(row, np.empty(size)) for row in np.eye(size)])
        values[mode] *= 100
        self.cells.cycle = lambda leak: modes @ (leak @ modes / values)

    monkeypatch.setattr(system.StokesSystem, "__init__", build_with_a_blind_spot)
    pore = np.ones((40, 12), bool)
    pore[8::8, 2:] = False
    assert_errors_hold(pore)
