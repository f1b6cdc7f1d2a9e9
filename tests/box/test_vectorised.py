import platform
import re

import numba
import pytest

from vankamg.stream import constant


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(("number", "suffix"), [(numba.float64, "d"), (numba.float32, "s")])
def test_the_stencil_loop_has_only_vector_arithmetic(number, suffix):
    signature = (number[::1], numba.types.UniTuple(numba.int64, 7), numba.float64[::1])
    constant.cube_stencil.compile(signature)
    arithmetic = re.findall(
        r"\tv?(?:add|mul|fmadd\d+)([ps][sd])\t", constant.cube_stencil.inspect_asm(signature)
    )
    assert set(arithmetic) == {f"p{suffix}"}
