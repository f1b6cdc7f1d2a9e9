import itertools

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.media.samples import porous
from tests.stokes.direct import solve_directly

CHOICES = list(itertools.product(["slip", "wall", "periodic"], ["pressure", "periodic"]))


def compare(pore, rtol, **options):
    flow, exact = (
        vm.transport.permeability(pore, rtol=rtol, **options),
        solve_directly(pore, **options),
    )
    if abs(exact.permeability) < 1e-11:
        assert (flow.permeability, flow.connected_porosity) == (0, 0)
        assert not any(flow.velocity(axis).any() for axis in range(pore.ndim))
        return flow, exact
    assert abs(flow.permeability / exact.permeability - 1) <= max(flow.error, 1e-11)
    assert flow.error <= rtol
    axis, peak = options["axis"], max(np.abs(u).max() for u in exact.velocities)
    for component, u in enumerate(exact.velocities):
        assert np.abs(flow.velocity(component) - u).max() <= 5 * rtol**0.5 * peak
    length = pore.shape[axis] * np.broadcast_to(options["spacing"], pore.ndim)[axis]
    planes = np.moveaxis(flow.velocity(axis), axis, 0).reshape(pore.shape[axis] + 1, -1)
    np.testing.assert_allclose(planes.mean(axis=1) * length, flow.permeability, rtol=rtol / 10)
    steps = np.broadcast_to(options["spacing"], pore.ndim)
    leak = sum(np.diff(flow.velocity(each), axis=each) / step for each, step in enumerate(steps))
    assert np.abs(leak).max() <= rtol * peak / steps.min() / 10
    return flow, exact


@pytest.mark.parametrize(("sides", "ends"), CHOICES)
@settings(max_examples=25)
@given(data=st.data())
def test_drawn_images_agree_with_a_direct_solve(sides, ends, data):
    ndim = data.draw(st.integers(2, 3))
    shape = data.draw(st.tuples(*[st.integers(1, 14 if ndim == 2 else 6)] * ndim))
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    pore = rng.random(shape) < data.draw(st.sampled_from([0.8, 0.6, 0.95]))
    assume(sides == "wall" or not pore.all())
    compare(
        pore,
        data.draw(st.sampled_from([1e-4, 1e-2, 1e-9])),
        axis=data.draw(st.integers(0, ndim - 1)),
        spacing=data.draw(st.tuples(*[st.sampled_from([1.0, 0.4, 2.0])] * ndim)),
        sides=sides,
        ends=ends,
    )


@pytest.mark.parametrize(("sides", "ends"), CHOICES)
@pytest.mark.parametrize(("shape", "axis"), [((56, 45), 0), ((11, 12, 13), 2)])
def test_images_with_coarse_levels_agree_with_a_direct_solve(shape, axis, sides, ends):
    pore = porous(shape) | np.flip(porous(shape))
    spacing = (1.0, 1.5, 0.8)[: len(shape)]
    flow, _ = compare(pore, 1e-4, axis=axis, spacing=spacing, sides=sides, ends=ends)
    assert flow.permeability > 0
    assert flow.iterations <= 16


@pytest.mark.parametrize("ends", ["pressure", "periodic"])
def test_the_pressure_agrees_with_a_direct_solve(ends):
    pore = np.ones((12, 9), bool)
    pore[3:6, 2:8] = pore[8, :5] = False
    flow, exact = compare(pore, 1e-12, axis=0, spacing=(2.0, 3.0), ends=ends)
    fall = np.broadcast_to(1 - (np.arange(12)[:, None] + 0.5) / 12, pore.shape)
    level = (exact.pressure - fall)[pore].mean() * (ends == "periodic")
    np.testing.assert_allclose(flow.pressure, exact.pressure - level * pore, atol=1e-5)


@pytest.mark.parametrize("place", range(10))
def test_the_error_holds_for_long_voxels(place):
    pore = np.ones((2, 20, 2), bool)
    pore[0, place, 0] = False
    assert compare(pore, 1e-4, axis=0, spacing=(5, 5, 1))[0].permeability > 0


def pinhole():
    pore = np.ones((100, 100), bool)
    pore[50] = np.arange(100) == 30
    return pore


def speck():
    return np.arange(100 * 100).reshape(100, 100) != 5050


def serpentine():
    pore = np.ones((100, 100), bool)
    pore[5::10, :-4] = pore[10::10, 4:] = False
    return pore


def reservoir():
    pore = np.ones((160, 160), bool)
    pore[80:] = np.random.default_rng(0).random((80, 160)) < 0.7
    return pore


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("build", [pinhole, speck, serpentine, reservoir])
def test_the_error_holds_where_wide_spaces_meet_narrow_ones(build, axis):
    exact = vm.transport.permeability(build(), axis, rtol=1e-10).permeability
    for rtol in (1e-1, 1e-2, 1e-4):
        flow = vm.transport.permeability(build(), axis, rtol=rtol)
        assert abs(flow.permeability / exact - 1) <= rtol
        assert flow.iterations <= 45
