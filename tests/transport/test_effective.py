import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

import vankamg as vm
from tests.media.samples import porous, white_noise
from tests.transport import network
from tests.transport.network import BETWEEN, CONDUCTIVITY, RESISTANCE

effective = vm.transport.effective


def close(value):
    return pytest.approx(value, rel=1e-7, abs=0)


@settings(max_examples=60)
@given(
    network.images(), st.integers(0, 2), st.sampled_from(["insulated", "periodic"]), st.booleans()
)
def test_drawn_images_match_a_network_of_resistors(image, axis, sides, resists):
    labels, spacing = image
    axis %= labels.ndim
    tables = {"conductivity": CONDUCTIVITY, "interface_resistance": RESISTANCE if resists else None}
    found = effective(labels, axis, spacing, sides=sides, **tables).coefficient
    expected = network.coefficient(labels, axis, spacing, BETWEEN * resists, sides)
    assert found == pytest.approx(expected, rel=1e-7, abs=1e-20)


@pytest.mark.parametrize("resistance", [0.0, 0.7, 1e12])
@pytest.mark.parametrize("axis", "xyz")
def test_a_laminate_is_exact_across_and_along_its_layers(axis, resistance):
    layers, index = np.repeat([5, 200, 5, 120], [4, 6, 3, 7]).astype(np.uint8), "xyz".index(axis)
    labels = np.moveaxis(np.broadcast_to(layers, (11, 12, 20)), 2, index)
    tables = {
        "conductivity": {5: 0.026, (90, 255): 12.0, 7: 99.0},
        "interface_resistance": {((90, 255), 5): resistance},
    }
    across = effective(labels, axis, 0.5, **tables)
    assert across.coefficient == close(10 / (3.5 / 0.026 + 6.5 / 12 + 3 * resistance))
    assert across.fractions == pytest.approx({5: 0.35, (90, 255): 0.65, 7: 0})
    assert across.formation_factor == close(12 / across.coefficient)
    voxels = effective(labels, axis, 0.5, "voxels", **tables)
    assert voxels.coefficient == close(9.5 / (3.25 / 0.026 + 6.25 / 12 + 3 * resistance))
    along = effective(labels, index - 1, 0.5, sides="periodic", **tables)
    assert (along.coefficient, along.tortuosity) == close((0.35 * 0.026 + 0.65 * 12, 1))


@pytest.mark.parametrize(("walls", "ends"), [("faces", 1), ("voxels", 0.5)])
def test_layers_count_by_their_thickness(walls, ends):
    k, widths = np.array([3.0, 0.0, 1.0, 8.0]), np.array([1.0, 0.5, 6.0, 2.5])
    along = effective(np.broadcast_to(k, (5, 4)), 0, (2.0, widths), walls)
    assert (along.coefficient, along.tortuosity) == close((k @ widths / 10, 1))
    assert (along.porosity, along.connected_porosity) == close((0.95, 0.95))
    lengths = widths * [ends, 1, 1, ends]
    across = effective(np.broadcast_to(k + 1, (5, 4)), 1, (2.0, widths), walls)
    assert across.coefficient == close(lengths.sum() / (lengths / (k + 1)).sum())


def test_periodic_sides_let_slanted_stripes_through():
    i, j = np.indices((40, 20))
    stripes = (i + j) % 20 < 8
    assert effective(stripes, sides="periodic").tortuosity == pytest.approx(2.168619, abs=5e-7)
    assert effective(stripes).coefficient == 0


def test_berea_with_periodic_sides(real_data):
    pore = real_data("berea_400", "pore")[:100, :100, :100] > 0
    assert effective(pore, sides="periodic").tortuosity == pytest.approx(3.6246, abs=5e-5)


def test_faces_in_series_give_their_harmonic_mean(rng):
    series = rng.uniform(0.1, 9, 13)
    faces = vm.Faces(rng.random((6, 12)), np.broadcast_to(series, (5, 13)))
    lengths = np.array([0.5, *[1] * 11, 0.5])
    result = effective(faces, "y")
    assert result.coefficient == close(12 / (lengths / series).sum())
    assert result.tortuosity == close(lengths @ series / 12 / result.coefficient)


@pytest.mark.parametrize("walls", ["faces", "voxels"])
@pytest.mark.parametrize("shape", [(50, 60), (70, 40, 45)])
def test_connected_cells_are_the_clusters_that_touch_both_ends(rng, shape, walls):
    pore = rng.random(shape) < (0.66 if len(shape) == 2 else 0.36)
    clusters, porosity = ndimage.label(pore)[0], pore.mean()
    expected = np.isin(clusters, np.intersect1d(clusters[:, 0], clusters[:, -1])) & pore
    result = effective(pore, 1, walls=walls)
    pore[:] = False  # what is worked out later must not depend on the caller's array
    result = pickle.loads(pickle.dumps(result))
    assert_array_equal(result.connected, expected)
    assert 0 < result.connected_porosity == expected.mean() < result.porosity == porosity
    assert result.formation_factor == close(1 / result.coefficient)


def test_a_blocked_image_has_no_connected_pores():
    result = effective(np.array([True, True, False, True]))
    assert (result.connected_porosity, result.formation_factor) == (0, math.inf)


@pytest.mark.parametrize("kind", [bool, np.uint8, ">u2", np.int16, np.int64, np.float32])
def test_labels_of_any_type_name_the_same_phases(kind):
    pore = porous((12, 14))
    result = effective(pore.astype(kind), conductivity={0: 0, (0.5, math.inf): 3})
    assert result.coefficient == close(3 * effective(pore).coefficient)
    assert result.porosity == pytest.approx(pore.mean())


def test_a_range_includes_its_end_in_single_precision():
    image = np.float32([0.1, 0.3])
    assert effective(image, conductivity={(0, 0.1): 1, 0.3: 3}).coefficient == close(1.5)


def test_an_xarray_is_measured_along_its_own_names():
    xarray = pytest.importorskip("xarray")
    k = white_noise((4, 5, 6), 100)
    named = xarray.DataArray(k, dims=("z", "y", "x"))
    assert effective(named, "z").coefficient == effective(k, 0).coefficient


TWO = {"conductivity": {0: 1, 1: 2}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"axis": "z"}, "axis is 'z'; use one of 'x', 'y'"),
        ({"sides": "open"}, "sides is 'open'"),
        ({"conductivity": {0: 1}}, r"k is 1 at index \(0, 1\).*Add 1"),
        ({"conductivity": {(0, 1): 1, (1, 2): 3}}, r"\(0, 1\) and \(1, 2\) overlap"),
        ({"conductivity": {(1, 0): 1}}, "low <= high"),
        ({"conductivity": {"pore": 1}}, "the key 'pore'"),
        ({"conductivity": {0: 1, 1: -2}}, r"conductivity\[1\] is -2"),
        ({"conductivity": [1, 2]}, "give a dict"),
        ({"k": [0.0, math.nan], **TWO}, "k is nan.*Replace it"),
        ({"k": (np.eye(2), np.eye(2)), **TWO}, "one image of labels"),
        ({"interface_resistance": {(0, 1): 1}}, "name them with conductivity"),
        ({"interface_resistance": {(0, 2): 1}, **TWO}, r"the key \(0, 2\).*has 0, 1"),
        ({"interface_resistance": {(1, 1): 1}, **TWO}, "two different keys"),
        ({"interface_resistance": {(0, 1): 1, (1, 0): 2}, **TWO}, "two values"),
        ({"interface_resistance": {(0, 1): -1}, **TWO}, "not negative"),
        ({"interface_resistance": 1e-7, **TWO}, "must be a dict"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        effective(**{"k": np.array([[0, 1], [1, 1]]), **arguments})
