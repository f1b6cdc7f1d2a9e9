import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import vankamg as vm
from tests.media.samples import porous, white_noise
from tests.transport import network
from tests.transport.network import BETWEEN, CONDUCTIVITY, RESISTANCE


def tensor(*arguments, **keywords):
    return vm.transport.tensor(*arguments, **keywords).tensor


@settings(max_examples=60)
@given(network.images(), st.booleans())
def test_drawn_images_match_a_network_of_resistors(image, resists):
    labels, spacing = image
    between = RESISTANCE if resists else None
    found = tensor(labels, spacing, conductivity=CONDUCTIVITY, interface_resistance=between)
    assert_allclose(found, network.tensor(labels, spacing, BETWEEN * resists), 1e-7, 1e-12)
    assert_array_equal(found, found.T)


@pytest.mark.parametrize("contrast", [10, 1e6, 1e12, 1e18])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_laminate_gives_the_harmonic_and_arithmetic_means(axis, contrast):
    layers = white_noise((30,), contrast)
    layers[[0, -1]] = layers.max()  # a stiff body across the seam
    found = tensor(np.moveaxis(np.broadcast_to(layers, (9, 12, 30)), 2, axis), (1, 2, 0.5))
    means = np.where(np.arange(3) == axis, 1 / np.mean(1 / layers), layers.mean())
    assert_allclose(found / np.sqrt(np.outer(means, means)), np.eye(3), atol=1e-7)


@pytest.mark.parametrize("contrast", [1e3, 1e9, 1e15])
def test_stiff_bodies_give_one_tensor_whether_or_not_the_seam_cuts_them(contrast):
    x, y = np.indices((80, 60)) - 30
    k = np.where(x**2 + x * y + y**2 < 300, contrast, 1.0)
    assert_allclose(tensor(np.roll(k, (47, 28), (0, 1))), tensor(k), rtol=0, atol=1e-7)


def test_slanted_channels_conduct_along_themselves_alone():
    i, j = np.indices((40, 40))
    (a, b), (_, c) = tensor((i + j) % 20 < 8)
    # Each of the 7 steps across a channel is a link; half of them follow each axis.
    assert (a, -b, c) == pytest.approx([7 / 20 / 2] * 3, rel=1e-7)


def test_a_path_from_wall_to_wall_that_never_closes_carries_nothing():
    pore = np.zeros((60, 70), bool)
    pore[:40, 5:25] = pore[30:40, 5:60] = pore[30:, 40:60] = True
    assert vm.transport.effective(pore).coefficient > 0
    assert not tensor(pore).any()


def test_the_tensor_does_not_depend_on_where_the_period_begins():
    k = white_noise((70, 40, 45), 1e4) * porous((70, 40, 45))
    found, moved = tensor(k), tensor(np.roll(k, (31, 7, 20), (0, 1, 2)))
    assert_allclose(found, moved, rtol=0, atol=1e-7 * found.diagonal().min())


@pytest.mark.parametrize("shape", [(5,), (40, 30), (6, 1, 7)])
def test_a_uniform_medium_is_its_own_tensor(shape):
    k = (np.full(shape, 2.0), 3.0, 4.0)[: len(shape)]
    assert_allclose(tensor(k), np.diag([2, 3, 4][: len(shape)]), atol=1e-7)


@pytest.mark.usefixtures("as_if_large")
def test_failure_to_converge_is_raised():
    with pytest.raises(vm.ConvergenceError, match="iteration limit"):
        tensor(porous((60, 60)), maxiter=2)
