"""Large buffers serve again, but never while in use, and they go back to the system."""

import gc
import sys
import types
import weakref

import numpy as np
import pytest

import vankamg as vm
from tests.media.samples import log_normal, smooth_noise
from vankamg.runtime import buffers

SIZE = 300_001


@pytest.fixture(autouse=True)
def no_spares(monkeypatch):
    monkeypatch.setattr(buffers, "_pool", buffers._BufferPool())
    monkeypatch.setattr(buffers, "KEPT_FOR", 30)
    gc.disable()
    yield
    gc.enable()
    gc.collect()


def block_of(array):
    return weakref.ref(array.base.base.obj)


def test_a_buffer_serves_again_only_after_its_last_view_has_gone():
    first = buffers.empty(SIZE)
    first[:], block, view = 7.0, block_of(first), first[5:9]
    del first
    second = buffers.zeros(SIZE)
    assert block_of(second)() is not block()
    assert view.tolist() == [7.0] * 4
    del view
    third = buffers.zeros(SIZE)
    assert block_of(third)() is block()
    assert not third.any()
    assert third.ctypes.data % 64 == 0


def test_spare_buffers_are_bounded_and_expire(monkeypatch):
    monkeypatch.setattr(buffers, "_room", lambda: 2.5 * 8 * SIZE)
    arrays = [buffers.empty(SIZE) for _ in range(5)]
    blocks = list(map(block_of, arrays))
    del arrays
    for now, kept in ((0, 2), (29, 2), (31, 0)):
        monkeypatch.setattr(buffers, "time", types.SimpleNamespace(monotonic=lambda t=now: t))
        buffers.empty(SIZE // 3)
        assert sum(block() is not None for block in blocks) == kept


def test_a_full_collection_frees_them_at_once():
    block = block_of(buffers.empty(SIZE))
    gc.collect()
    assert block() is None


def test_lesser_collections_soon_leave_them_alone():
    for generation in (0, 1, 0, 1):
        block = block_of(buffers.empty(SIZE))
        gc.collect(generation)
    assert block() is not None
    gc.collect()
    assert block() is None


def test_no_python_code_that_could_swallow_ctrl_c_runs_when_a_buffer_is_freed():
    array, files = buffers.empty(SIZE), []
    sys.setprofile(lambda frame, *_: files.append(frame.f_code.co_filename))
    del array
    on_release = set(files)
    gc.collect()
    sys.setprofile(None)
    assert on_release <= {__file__}
    assert buffers.__file__ not in files


@pytest.mark.parametrize("medium", ["box", "smooth", "pores"])
def test_what_an_old_buffer_holds_changes_no_bits(monkeypatch, rng, medium):
    shape = (81, 78, 75)
    options = {
        "box": {},
        "smooth": {"coefficient": log_normal(shape, 30)},
        "pores": {"active": smooth_noise(shape, 3) > 0.3},
    }[medium]
    f, take = rng.standard_normal(shape), buffers._pool.take

    def take_spoiled(count):
        if (block := take(count)) is not None:
            block.fill(255)  # NaN in either precision
        return block

    monkeypatch.setattr(buffers._pool, "take", take_spoiled)
    first, *others = (vm.solve(f, balance=True, **options).u.copy() for _ in range(3))
    assert all(np.array_equal(first, other) for other in others)
