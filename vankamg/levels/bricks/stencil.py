"""A brick's values as one vector, and the operator and the smoother on it.

Cell (i, j, k) is lane 4i + 2j + k. All open faces along an axis have one conductance, so a brick's
row needs only bits to say which they are.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...runtime.jit import inlined
from ...runtime.simd import Vector, llvm_type, operation, shuffler, spreader, where_positive
from ...runtime.vectors import Field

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
    """Return a shuffle that picks each cell's neighbour from the bricks (low, high) on either side.

    Given (own, own), it picks each cell's other neighbour along that axis.
    """
    return shuffler(lambda lane, count: (lane ^ step) + count * bool(lane & step))


eight = spreader(LANES)
across_0, across_1, across_2 = map(_across, (4, 2, 1))
red_and_black = shuffler(lambda lane, count: lane + count * (lane.bit_count() % 2))

Weights = tuple[Any, Any, Any]  # a vector for each axis


class BrickStencil(NamedTuple):
    """The operator in one precision, without its cut edges."""

    rows: Any
    cuts: np.ndarray
    lags: np.ndarray
    weights: tuple[Any, Any, Any]
    shift: Any
    boundary_terms: Field  # a field of the borders
    ones: Field  # for each mask, its bits as a vector


@inlined
def outflow(
    row: Any, weights: Weights, ones: Field, diagonal_terms: Any, x: Field, brick: int
) -> Any:
    """Return A x without the cut edges. It takes differences, since x may be large and level."""
    own = get(x, brick)
    partners, beyond = _partners(own), _beyond(row, x)
    drops = (
        get(ones, row.inner[0]) * (own - partners[0]) + get(ones, row.outer[0]) * (own - beyond[0]),
        get(ones, row.inner[1]) * (own - partners[1]) + get(ones, row.outer[1]) * (own - beyond[1]),
        get(ones, row.inner[2]) * (own - partners[2]) + get(ones, row.outer[2]) * (own - beyond[2]),
    )
    return _plus(diagonal_terms * own, weights, drops)


@inlined
def relaxed(weights: Weights, inverse: Any, source: Any, own: Any, red_first: bool) -> Any:
    """Return a brick after red-black Gauss-Seidel, in which four cells go at once."""
    new = inverse * _plus(source, weights, _partners(own))
    own = red_and_black(new, own) if red_first else red_and_black(own, new)
    return inverse * _plus(source, weights, _partners(own))


@inlined
def defect(weights: Weights, inverse: Any, source: Any, own: Any) -> Any:
    """Return the residual after sweeps from zero, when x is too small to need differences."""
    return where_positive(inverse, _plus(source, weights, _partners(own)) - own / inverse)


@inlined
def with_neighbours(source: Any, row: Any, weights: Weights, x: Field) -> Any:
    """Return a source plus what the other bricks send. Solid cells hold zero, so send nothing."""
    return _plus(source, weights, _beyond(row, x))


@inlined
def as_vectors(weights: tuple[Any, Any, Any], like: Field) -> Weights:
    return eight(like, weights[0]), eight(like, weights[1]), eight(like, weights[2])


@inlined
def _beyond(row: Any, x: Field) -> Any:
    """Return each cell's neighbour in another brick, for each axis."""
    return (
        across_0(get(x, row.low[0]), get(x, row.high[0])),
        across_1(get(x, row.low[1]), get(x, row.high[1])),
        across_2(get(x, row.low[2]), get(x, row.high[2])),
    )


@inlined
def _partners(own: Any) -> Any:
    """Return each cell's neighbour in its own brick, for each axis."""
    return across_0(own, own), across_1(own, own), across_2(own, own)


@inlined
def _plus(total: Any, weights: Weights, terms: Any) -> Any:
    return total + weights[0] * terms[0] + weights[1] * terms[1] + weights[2] * terms[2]
