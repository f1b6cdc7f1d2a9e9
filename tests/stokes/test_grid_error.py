import warnings

import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import porous

permeability = vm.transport.permeability
PERIODIC = {"sides": "periodic", "ends": "periodic"}


def split(pore, parts):
    return np.kron(pore, np.ones((parts,) * pore.ndim, bool))


def excess_over_split_voxels(pore, spacing=1.0, **options):
    """The limit is Aitken's, from voxels whole, halved and quartered."""
    a, b, c = (
        permeability(split(pore, n), spacing=np.divide(spacing, n), **options).permeability
        for n in (1, 2, 4)
    )
    return a / (c - (b - c) ** 2 / (a - 2 * b + c)) - 1


def around_a_ball(size, radius, ndim):
    return np.linalg.norm(np.indices((size,) * ndim) - size / 2 + 0.25, axis=0) > radius


def wall_with_a_hole():
    pore = np.ones((30, 30), bool)
    pore[14, 6:] = False
    return pore


@pytest.mark.parametrize(
    ("pore", "options"),
    [
        pytest.param(around_a_ball(24, 0.5, 2), PERIODIC, id="across a thin fibre"),
        pytest.param(around_a_ball(24, 0.5, 2)[None], PERIODIC, id="along a thin fibre"),
        pytest.param(around_a_ball(48, 16, 2), PERIODIC, id="a thick fibre"),
        pytest.param(around_a_ball(24, 6, 2), {"spacing": (1, 3)}, id="long voxels"),
        pytest.param(around_a_ball(10, 1.5, 3), {"axis": 2}, id="a small grain"),
        pytest.param(~around_a_ball(18, 8, 2)[None], {}, id="a tube"),
        pytest.param(np.ones((2, 8, 8), bool), {"sides": "wall"}, id="a duct"),
        pytest.param(wall_with_a_hole(), {}, id="a hole"),
    ],
)
def test_the_estimate_agrees_with_split_voxels(pore, options):
    ratio = permeability(pore, **options).grid_error / excess_over_split_voxels(pore, **options)
    assert 2 / 3 < ratio < 3 / 2


@pytest.mark.parametrize("ends", ["pressure", "periodic"])
@pytest.mark.parametrize("width", [5, 30])
def test_a_slit_has_its_known_excess(width, ends):
    flow = permeability(np.ones((3, width), bool), spacing=(4, 1), sides="wall", ends=ends)
    assert flow.grid_error == pytest.approx(2 / width**2, rel=0.05)


def test_the_estimate_does_not_depend_on_how_the_image_lies():
    pore = porous((14, 12, 10))
    upright = permeability(pore, 0, (1, 2, 3), rtol=1e-9)
    turned = permeability(np.flip(pore.T), 2, (3e-6, 2e-6, 1e-6), rtol=1e-9)
    assert turned.grid_error == pytest.approx(upright.grid_error, rel=1e-4)


def test_a_thin_fibre_gets_a_warning_whose_advice_works():
    pore = around_a_ball(24, 1.5, 2)
    with pytest.warns(UserWarning, match=r"solid's edges.* 1\d% too high.*split each voxel"):
        coarse = permeability(pore)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fine = permeability(split(pore, 2), spacing=0.5)
    limit = coarse.permeability / (1 + excess_over_split_voxels(pore))
    assert limit < fine.permeability < (coarse.permeability + limit) / 2


def test_no_path_has_no_grid_error():
    assert permeability(np.zeros((4, 4), bool)).grid_error == 0


@pytest.mark.thorough
@pytest.mark.parametrize(("file", "array"), [("berea_400", "pore"), ("electrode_256", "labels")])
def test_real_images_agree_with_split_voxels(real_data, file, array):
    pore = (real_data(file, array)[:48, :48, :48] > 0) == (array == "pore")
    assert 1 / 2 < permeability(pore).grid_error / excess_over_split_voxels(pore) < 2
