import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import vankamg as vm
from tests.media.samples import porous, white_noise
from tests.transport import network
from tests.transport.network import BETWEEN, CONDUCTIVITY, RESISTANCE

effective, upscale = vm.transport.effective, vm.transport.upscale


def box_of(index, block):
    return tuple(slice(i * side, (i + 1) * side) for i, side in zip(index, block, strict=True))


@settings(max_examples=40)
@given(network.images(7), st.lists(st.integers(1, 5), min_size=3, max_size=3), st.booleans())
def test_drawn_blocks_match_a_network_of_resistors(image, block, resists):
    labels, spacing = image
    block, between = block[: labels.ndim], RESISTANCE if resists else None
    found = upscale(labels, block, spacing, conductivity=CONDUCTIVITY, interface_resistance=between)
    assert np.shape(found) == (labels.ndim, *-(-np.array(labels.shape) // block))
    widths = network.widths_of(labels.shape, spacing)
    for axis, *index in np.ndindex(np.shape(found)):
        box = box_of(index, block)
        steps = [each[run] for each, run in zip(widths, box, strict=True)]
        expected = network.coefficient(labels[box], axis, steps, BETWEEN * resists)
        assert found[axis][tuple(index)] == pytest.approx(expected, rel=1e-9, abs=1e-20)


SHAPE = (17, 15, 14)
FACES = [white_noise(tuple(SHAPE + step), 1e3) for step in np.eye(3, dtype=int)]
LABELS = np.random.default_rng(0).integers(0, 4, SHAPE)


def faces_of(box):
    longer = [(*box[:a], slice(box[a].start, box[a].stop + 1), *box[a + 1 :]) for a in range(3)]
    return {"k": vm.Faces(*(each[index] for each, index in zip(FACES, longer, strict=True)))}


@pytest.mark.parametrize("block", [(6, 8, 9), (13, 13, 13)], ids=["eliminated", "solved"])
@pytest.mark.parametrize(
    "piece",
    [
        lambda box: {"k": porous(SHAPE)[box]},
        lambda box: {"k": (white_noise(SHAPE, 1e12)[box], 2.0, white_noise(SHAPE, 9)[box])},
        lambda box: {
            "k": LABELS[box],
            "conductivity": CONDUCTIVITY,
            "interface_resistance": RESISTANCE,
        },
        faces_of,
    ],
)
def test_each_block_equals_effective_on_it(piece, block):
    layers = np.linspace(0.2, 3, SHAPE[2])
    found = upscale(block=block, spacing=(2, 1, layers), **piece(box_of((0, 0, 0), SHAPE)))
    for axis, *index in np.ndindex(np.shape(found)):
        box = box_of(index, block)
        alone = effective(axis=axis, spacing=(2, 1, layers[box[2]]), **piece(box))
        assert found[axis][tuple(index)] == pytest.approx(alone.coefficient, rel=1e-7, abs=0)


def test_layers_keep_every_digit_at_any_contrast():
    layers = white_noise((300,), 1e40)
    across, along, _ = upscale(np.broadcast_to(layers[:, None, None], (300, 25, 20)), 5)
    assert_allclose(across[:, 2, 1], 1 / np.mean(1 / layers.reshape(-1, 5), axis=1), rtol=1e-13)
    assert_allclose(along[:, 4, 3], layers.reshape(-1, 5).mean(axis=1), rtol=1e-13)


def test_blocks_of_spe10_equal_effective_on_them(real_data, rng):
    kx, kz = (real_data("spe10_model2", name) for name in ("kx", "kz"))
    found = np.array(upscale((kx, kx, kz), 5, (20, 10, 2)))
    for axis, *index in rng.integers(0, found.shape, (20, 4)):
        box = box_of(index, (5, 5, 5))
        alone = effective((kx[box], kx[box], kz[box]), axis, (20, 10, 2))
        assert found[(axis, *index)] == pytest.approx(alone.coefficient, rel=1e-7)


@pytest.mark.parametrize(
    ("block", "message"), [((2, 2, 2), "block has 3 entries"), (0, "at least 1"), (2.5, "whole")]
)
def test_a_bad_block_is_named(block, message):
    with pytest.raises((ValueError, TypeError), match=message):
        upscale(np.ones((4, 4)), block)
