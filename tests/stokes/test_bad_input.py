import re
import warnings

import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import porous
from vankamg.runtime import memory

PORE = porous((20, 20, 20))


@pytest.mark.parametrize(
    ("pore", "options", "message"),
    [
        (PORE * 255, {}, "pore must be a boolean array.*image > 0"),
        (PORE[0, 0], {}, "2 or 3 dimensions"),
        (PORE[:, :0], {}, "a voxel or more"),
        (PORE | True, {}, "nothing resists the flow.*sides='wall'"),
        (PORE | True, {"sides": "periodic", "ends": "periodic"}, "nothing resists"),
        (PORE, {"axis": 3}, "axis is 3"),
        (PORE, {"spacing": (1, 2)}, "spacing has 2 entries"),
        (PORE, {"sides": "insulated"}, "sides is 'insulated'; use one of 'slip'"),
        (PORE, {"ends": "open"}, "ends is 'open'"),
        (PORE, {"rtol": 0}, "rtol is 0"),
        (PORE, {"maxiter": 0}, "maxiter is 0"),
    ],
)
def test_bad_input_is_named(pore, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        vm.transport.permeability(pore, **options)


def follow(advice, pore, **names):
    """The flow through what the error's text says to pass, in the form that ends in `advice`."""
    with pytest.raises(TypeError, match="boolean array") as refusal:
        vm.transport.permeability(pore)
    assert ("LevelSet" in str(refusal.value)) == isinstance(pore, vm.LevelSet)
    (code,) = re.findall(rf"pore=(\S+(?: indexing\S+)? {advice})", str(refusal.value))
    return vm.transport.permeability(eval(code, {"np": np, **names})).permeability


@pytest.mark.parametrize(
    ("image", "advice"),
    [
        (PORE.astype(np.uint8), "> 0"),
        (PORE * 0.5, "> 0"),
        (np.where(PORE, 2, np.arange(20) % 2), "== label"),
        (np.where(PORE, 30.0, 200.0) + np.arange(20), "< threshold"),
    ],
)
def test_the_advice_for_numbers_works(image, advice):
    found = follow(advice, image, image=image, label=2, threshold=100)
    assert found == vm.transport.permeability(PORE).permeability


@pytest.mark.parametrize("is_function", [False, True])
def test_the_advice_for_a_level_set_works(is_function):
    def slit(x, y):
        return np.abs(y - 6) - 3

    centres = [np.arange(4) + 0.5, np.arange(12) + 0.5]
    body = vm.LevelSet(slit if is_function else slit(*np.meshgrid(*centres, indexing="ij")))
    found = follow("<= 0", body, level_set=body, centres=centres)
    assert found == pytest.approx((6**2 + 2) / 12 / 2, rel=1e-4)


def test_too_few_steps_raise_with_the_last_iterate():
    with pytest.raises(vm.ConvergenceError, match="Raise maxiter") as failure:
        vm.transport.permeability(PORE, maxiter=2)
    assert failure.value.solution.iterations == 2
    assert failure.value.solution.error > 1e-4
    assert np.isnan(failure.value.solution.grid_error)


def test_too_little_memory_is_refused_before_any_level_is_built(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    monkeypatch.delattr("vankamg.backends.blocks.scalar.MediumBackend")
    with pytest.raises(MemoryError, match=r"Flow through an image.*Crop it"):
        vm.transport.permeability(np.ones((60, 60, 60), bool), sides="wall")


def test_only_coarse_throats_get_a_warning():
    with pytest.warns(UserWarning, match=r"only about 3\.1 voxels wide"):
        vm.transport.permeability(np.ones((4, 3), bool), sides="wall")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        vm.transport.permeability(np.ones((4, 5), bool), sides="wall")


def test_the_image_may_be_any_view_and_is_left_alone():
    view = PORE.copy().T[::-1]
    view.setflags(write=False)
    found = vm.transport.permeability(view, axis=-1).permeability
    assert found == pytest.approx(vm.transport.permeability(PORE).permeability, rel=2e-4)
    assert np.array_equal(view, PORE.T[::-1])
