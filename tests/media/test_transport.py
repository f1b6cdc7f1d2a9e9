import math

import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import porous, white_noise
from tests.reference import Case

effective = vm.transport.effective


@pytest.mark.parametrize("contrast", [10, 1e6, 1e12, 1e18])
@pytest.mark.parametrize("shape", [(60,), (60, 50), (30, 20, 20)])
def test_layers_give_the_harmonic_and_arithmetic_means(shape, contrast):
    layers = white_noise(shape[:1], contrast)
    k = np.broadcast_to(layers.reshape(-1, *[1] * (len(shape) - 1)), shape)
    assert effective(k, 0, spacing=0.3).coefficient == pytest.approx(
        1 / np.mean(1 / layers), rel=1e-7, abs=0
    )
    if len(shape) > 1:
        assert effective(k, -1).coefficient == pytest.approx(layers.mean(), rel=1e-7, abs=0)


@pytest.mark.parametrize("weak", [1e-6, 1e-12, 1e-16])
@pytest.mark.parametrize("walls", ["faces", "voxels"])
def test_six_digits_survive_a_nearly_tight_seal(weak, walls):
    k = np.ones((40, 30, 30))
    k[[11, 26]] = weak
    length = 40 - (walls == "voxels")
    expected = length / (length - 2 + 2 / weak)
    assert effective(k, walls=walls).coefficient == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("size", [20, 90])
def test_a_tight_inlet_is_no_obstacle(size):
    k = np.ones((size, size))
    k[[0, 10]] = 1e-10
    assert effective(k).coefficient == pytest.approx(size / (size - 2 + 2e10), rel=1e-7, abs=0)


@pytest.mark.parametrize("walls", ["faces", "voxels"])
@pytest.mark.parametrize("shape", [(40, 40, 40), (2, 7), (3,)])
def test_open_space_has_a_tortuosity_of_one(shape, walls):
    result = effective(np.ones(shape, bool), walls=walls)
    assert (result.coefficient, result.tortuosity, result.porosity) == pytest.approx((1, 1, 1))


@pytest.mark.parametrize("walls", ["faces", "voxels"])
@pytest.mark.parametrize("plane", [0, 9, slice(None)])
def test_a_blocked_image_is_an_answer(plane, walls):
    image = np.ones((20,) * 3, bool)
    image[plane] = False
    result = effective(image, walls=walls)
    assert (result.coefficient, result.tortuosity) == (0, math.inf)
    assert np.abs(result.solution.flux(0)).max() < 1e-6


def test_an_anisotropic_rock_matches_the_flux_of_a_direct_solve():
    shape, spacing = (9, 14, 12), (2.0, 1.0, 0.5)
    k = tuple(white_noise(shape, contrast) * porous(shape) for contrast in (10, 1e3, 50))
    bc = [(vm.Neumann(),) * 2, (vm.Dirichlet(1.0), vm.Dirichlet(0.0)), (vm.Neumann(),) * 2]
    u = Case(shape, spacing, "cell", bc, {"coefficient": k}).solve(np.zeros(shape))
    result = effective(k, axis=1, spacing=spacing)
    assert result.coefficient == pytest.approx(np.mean(2 * k[1][:, -1] * u[:, -1]) * 14, rel=1e-7)
    assert result.porosity == porous(shape).mean()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"axis": 2}, "axis is 2"),
        ({"walls": "edges"}, "walls is 'edges'"),
        ({"k": np.ones((1, 4)), "walls": "voxels"}, "two layers"),
        ({"k": 1.0}, "k has shape"),
        ({"k": -np.ones((4, 4))}, r"k is -1.0 at index \(0, 0\)"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        effective(**{"k": np.ones((4, 4)), **arguments})


@pytest.mark.usefixtures("as_if_large")
def test_failure_to_converge_is_raised():
    with pytest.raises(vm.ConvergenceError, match="iteration limit"):
        effective(porous((60, 60)), maxiter=2)


def spe10(load, layers=slice(None)):
    kx, kz = (load("spe10_model2", name)[..., layers] for name in ("kx", "kz"))
    return ((kx, kx, kz), (20, 10, 2)) if kx.ndim == 3 else (kx, (20, 10))


def berea(load, size):
    return load("berea_400", "pore")[:size, :size, :size] > 0, 1


@pytest.mark.parametrize(
    ("image", "axis", "walls", "quantity", "published"),
    [
        (
            lambda load: (load("fiberform_100", "grey") <= 89, 1),
            2,
            "voxels",
            "tortuosity",
            "1.31335",
        ),
        (
            lambda load: (load("electrode_256", "labels") == 0, 1),
            0,
            "faces",
            "tortuosity",
            "2.0772",
        ),
        (lambda load: berea(load, 100), 0, "faces", "coefficient", "0.04938881"),
        (lambda load: berea(load, 200), 0, "faces", "coefficient", "0.03365707"),
        (lambda load: spe10(load, 84), 0, "faces", "coefficient", "79.999166"),
        (spe10, 0, "faces", "coefficient", "68.252949"),
    ],
)
def test_real_data_gives_the_reference_values(real_data, image, axis, walls, quantity, published):
    k, spacing = image(real_data)
    found = getattr(effective(k, axis, spacing, walls), quantity)
    last_digit = 10.0 ** -len(published.partition(".")[2])
    assert found == pytest.approx(float(published), abs=last_digit / 2, rel=1e-7)


@pytest.mark.thorough
@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(
    "image",
    [
        lambda load: (load("fiberform_100", "grey") <= 89, 1),
        lambda load: (load("electrode_256", "labels") == 0, 1),
        lambda load: (load("ketton_256", "pore") > 0, 1),
        lambda load: berea(load, 400),
        spe10,
    ],
)
def test_real_data_takes_at_most_twenty_iterations(real_data, image, axis):
    k, spacing = image(real_data)
    assert effective(k, axis, spacing).solution.iterations <= 20
