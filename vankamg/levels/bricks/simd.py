"""An octet's values as one vector, in either precision. Cell (i, j, k) is lane 4i + 2j + k."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...runtime.simd import Vector, llvm_type, operation, shuffler, spreader

LANES = 8


def _address(builder: Any, field: Any, start: Any, index: Any) -> Any:
    bricks = builder.bitcast(start, llvm_type(Vector(field.dtype, LANES)).as_pointer())
    return builder.gep(bricks, [index])


def _converted(builder: Any, value: Any, dtype: Any) -> Any:
    kind = llvm_type(Vector(dtype, LANES))
    if value.type == kind:
        return value
    is_narrow = value.type.element == ir.FloatType()
    return builder.fpext(value, kind) if is_narrow else builder.fptrunc(value, kind)


@intrinsic
def get(_typing: Any, field: Any, brick: Any) -> Any:
    def emit(builder: Any, start: Any, index: Any) -> Any:
        return builder.load(_address(builder, field, start, index), align=4)

    return operation(Vector(field.dtype, LANES), field, types.intp, emit=emit)


@intrinsic
def put(_typing: Any, field: Any, brick: Any, vector: Any) -> Any:
    """Store a vector, in the field's precision."""

    def emit(builder: Any, start: Any, index: Any, value: Any) -> Any:
        address = _address(builder, field, start, index)
        return builder.store(_converted(builder, value, field.dtype), address, align=4)

    return operation(types.void, field, types.intp, vector, emit=emit)


@intrinsic
def doubles(_typing: Any, vector: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        return _converted(builder, value, types.float64)

    return operation(Vector(types.float64, LANES), vector, emit=emit)


def _across(step: int) -> Any:
    """Of (low, high), the octets on either side: each cell's neighbour in one of them.

    Of (own, own), it gives each cell's other neighbour along that axis.
    """
    return shuffler(lambda lane, count: (lane ^ step) + count * bool(lane & step))


eight = spreader(LANES)
across_0, across_1, across_2 = map(_across, (4, 2, 1))
red_and_black = shuffler(lambda lane, count: lane + count * (lane.bit_count() % 2))
