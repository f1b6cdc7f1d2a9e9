import platform
import re

import numba
import pytest

from vankamg.stream import constant


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(("number", "suffix"), [(numba.float64, "d"), (numba.float32, "s")])
@pytest.mark.parametrize(
    ("loop", "flags"), [(constant._cube_loop, 2), (constant._star_loop, 1)], ids=["cube", "star"]
)
def test_the_stencil_loops_have_only_vector_arithmetic(loop, flags, number, suffix):
    places = numba.types.UniTuple(numba.int64, 7)
    signature = (number[::1], places, numba.float64[::1], *[numba.boolean] * flags)
    loop.compile(signature)
    arithmetic = re.findall(
        r"\tv?(?:add|sub|mul|fmadd\d+)([ps][sd])\t", loop.inspect_asm(signature)
    )
    assert set(arithmetic) == {f"p{suffix}"}
