"""Vectors of one cache line, 8 numbers in double precision or 16 in single, for kernels.

A loop over these is vectorised by construction, with no alias checks or remainder loops to
compile. LLVM maps them to whatever the processor has. Positions count elements from the start
of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import inlined

LINE_BYTES = 64

_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = 0) -> None:
        self.dtype, self.lanes = dtype, lanes or 8 * LINE_BYTES // dtype.bitwidth
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def operation(result: Any, *arguments: Any, emit: Callable[..., Any]) -> Any:
    """Return an intrinsic's signature and code, from an `emit` that gets arrays as pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> Any:
        plain = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        emitted = emit(builder, *plain)
        return context.get_dummy_value() if result is types.void else emitted

    return result(*arguments), generate


def llvm_type(vector: Vector) -> Any:
    element = ir.DoubleType() if vector.dtype == types.float64 else ir.FloatType()
    return ir.VectorType(element, vector.lanes)


def _address(builder: Any, array: Any, start: Any, position: Any) -> Any:
    return builder.bitcast(
        builder.gep(start, [position]), llvm_type(Vector(array.dtype)).as_pointer()
    )


def _shuffle(builder: Any, left: Any, right: Any, chosen: Iterable[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, left.type.count), list(chosen))
    return builder.shuffle_vector(left, right, mask)


@intrinsic
def lanes(_typing: Any, array: Any) -> Any:
    """Return how many of an array's numbers fill a vector, as a compile-time constant."""
    count = ir.IntType(64)(Vector(array.dtype).lanes)
    return operation(types.int64, array, emit=lambda *_: count)


@intrinsic
def load(_typing: Any, array: Any, position: Any) -> Any:
    def emit(builder: Any, start: Any, at: Any) -> Any:
        return builder.load(_address(builder, array, start, at), align=4)

    return operation(Vector(array.dtype), array, types.intp, emit=emit)


@intrinsic
def gather(_typing: Any, array: Any, position: Any, offsets: Any, first: Any) -> Any:
    """Return the vector whose lane k is `array[position + offsets[first + k]]`."""
    result = Vector(array.dtype)

    def emit(builder: Any, start: Any, at: Any, table: Any, index: Any) -> Any:
        vector, start = ir.Constant(llvm_type(result), ir.Undefined), builder.gep(start, [at])
        for lane in range(result.lanes):
            offset = builder.load(builder.gep(table, [builder.add(index, index.type(lane))]))
            number = builder.load(builder.gep(start, [offset]))
            vector = builder.insert_element(vector, number, _INDEX(lane))
        return vector

    return operation(result, array, types.intp, offsets, types.intp, emit=emit)


@intrinsic
def store(_typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def emit(builder: Any, start: Any, at: Any, value: Any) -> Any:
        return builder.store(value, _address(builder, array, start, at), align=4)

    return operation(types.void, array, types.intp, Vector(array.dtype), emit=emit)


@intrinsic
def load_doubles(_typing: Any, array: Any, position: Any) -> Any:
    """Return a vector in double precision, from an array of floats or a mask, as 0 and 1."""
    result = Vector(types.float64)

    def emit(builder: Any, start: Any, at: Any) -> Any:
        is_mask = array.dtype == types.boolean
        entry = ir.IntType(8) if is_mask else llvm_type(Vector(array.dtype)).element
        kind = ir.VectorType(entry, result.lanes)
        value = builder.load(builder.bitcast(builder.gep(start, [at]), kind.as_pointer()), align=1)
        if not is_mask:
            return (
                value if array.dtype == types.float64 else builder.fpext(value, llvm_type(result))
            )
        is_set = builder.icmp_unsigned("!=", value, ir.Constant(kind, None))
        return builder.uitofp(is_set, llvm_type(result))

    return operation(result, array, types.intp, emit=emit)


@intrinsic
def store_rounded(_typing: Any, array: Any, position: Any, doubles: Any) -> Any:
    """Store a vector in double precision into an array in single."""

    def emit(builder: Any, start: Any, at: Any, value: Any) -> Any:
        kind = llvm_type(Vector(array.dtype, doubles.lanes))
        place = builder.bitcast(builder.gep(start, [at]), kind.as_pointer())
        return builder.store(builder.fptrunc(value, kind), place, align=4)

    return operation(types.void, array, types.intp, doubles, emit=emit)


@intrinsic
def store_past_cache(_typing: Any, array: Any, position: Any, vector: Any) -> Any:
    """Write a whole, aligned cache line straight to memory. `publish` must follow."""

    def emit(builder: Any, start: Any, at: Any, value: Any) -> Any:
        instruction = builder.store(value, _address(builder, array, start, at), align=LINE_BYTES)
        instruction.set_metadata("nontemporal", builder.module.add_metadata([_INDEX(1)]))

    return operation(types.void, array, types.intp, Vector(array.dtype), emit=emit)


@intrinsic
def multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a b + c for numbers, fused this way round even if c is a product too."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], kind), values
        )

    return operation(*[types.float64] * 4, emit=emit)


@intrinsic
def select(_typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen if condition else otherwise` for numbers, without a branch."""
    kind = types.unliteral(chosen)
    return operation(kind, types.boolean, kind, kind, emit=ir.IRBuilder.select)


@intrinsic
def publish(_typing: Any) -> Any:
    """Make all stores so far visible to other threads."""
    return operation(types.void, emit=lambda builder: builder.fence("seq_cst"))


def spreader(count: int = 0) -> Any:
    """Return an operation that broadcasts a number to so many lanes, in an array's precision."""

    def spread(_typing: Any, array: Any, number: Any) -> Any:
        result = Vector(array.dtype, count)

        def emit(builder: Any, _start: Any, value: Any) -> Any:
            empty = ir.Constant(llvm_type(result), ir.Undefined)
            single = builder.insert_element(empty, value, _INDEX(0))
            return _shuffle(builder, single, single, [0] * result.lanes)

        return operation(result, array, array.dtype, emit=emit)

    return intrinsic(spread)


spread = spreader()


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@intrinsic
def larger_magnitude(_typing: Any, peaks: Any, vector: Any) -> Any:
    """Return max(peaks, |vector|), lane by lane."""

    def emit(builder: Any, old: Any, value: Any) -> Any:
        return _larger(builder, _larger(builder, value, builder.fneg(value)), old)

    return operation(peaks, peaks, peaks, emit=emit)


@intrinsic
def larger(_typing: Any, left: Any, right: Any) -> Any:
    return operation(left, left, left, emit=_larger)


@intrinsic
def smaller(_typing: Any, left: Any, right: Any) -> Any:
    return operation(left, left, left, emit=_smaller)


def _if_positive(builder: Any, test: Any, value: Any, otherwise: Any = None) -> Any:
    zero = ir.Constant(value.type, None)
    return builder.select(builder.fcmp_ordered(">", test, zero), value, otherwise or zero)


@intrinsic
def if_positive(_typing: Any, test: Any, vector: Any, otherwise: Any) -> Any:
    """Return `vector` in the lanes where `test` is above zero, and `otherwise` in the others."""
    return operation(test, test, test, test, emit=_if_positive)


@intrinsic
def where_positive(_typing: Any, test: Any, vector: Any) -> Any:
    """Return `vector` in the lanes where `test` is above zero, and zero in the others."""
    return operation(test, test, test, emit=_if_positive)


def _splice(builder: Any, value: Any, count: Any, rest: Any = None) -> Any:
    width = value.type.count
    numbers = ir.Constant(ir.VectorType(_INDEX, width), list(range(width)))
    counts = builder.insert_element(numbers, builder.trunc(count, _INDEX), _INDEX(0))
    kept = builder.icmp_signed("<", numbers, _shuffle(builder, counts, counts, [0] * width))
    return builder.select(kept, value, rest or ir.Constant(value.type, None))


@intrinsic
def spliced(_typing: Any, vector: Any, count: Any, rest: Any) -> Any:
    """Return the first `count` lanes of a vector, and the others from `rest`."""
    return operation(vector, vector, types.intp, vector, emit=_splice)


@intrinsic
def first_lanes(_typing: Any, vector: Any, count: Any) -> Any:
    """Return the first `count` lanes of a vector, and zero in the others."""
    return operation(vector, vector, types.intp, emit=_splice)


@intrinsic
def _with_lane(_typing: Any, vector: Any, lane: Any, number: Any) -> Any:
    def emit(builder: Any, value: Any, index: Any, element: Any) -> Any:
        return builder.insert_element(value, element, index)

    return operation(vector, vector, types.intp, vector.dtype, emit=emit)


@intrinsic
def _lane(_typing: Any, vector: Any, lane: Any) -> Any:
    return operation(vector.dtype, vector, types.intp, emit=ir.IRBuilder.extract_element)


@inlined
def load_first(array: Any, position: int, count: int) -> Any:
    """Load the first `count` lanes and zero the others, reading nothing past the array's end."""
    if count >= lanes(array):
        return load(array, position)
    vector = spread(array, 0.0)
    if count > 0 and position + lanes(array) <= len(array):
        return first_lanes(load(array, position), count)
    while (count := count - 1) >= 0:
        vector = _with_lane(vector, count, array[position + count])
    return vector


@inlined
def store_first(array: Any, position: int, vector: Any, count: int) -> None:
    if count >= lanes(array):
        store(array, position, vector)
    else:
        for lane in range(count):
            array[position + lane] = _lane(vector, lane)


def _reduction(join: Callable[..., Any]) -> Any:
    def reduce(_typing: Any, vector: Any) -> Any:
        def emit(builder: Any, value: Any) -> Any:
            step = vector.lanes
            while step := step // 2:
                partners = (lane ^ step for lane in range(vector.lanes))
                value = join(builder, value, _shuffle(builder, value, value, partners))
            return builder.extract_element(value, _INDEX(0))

        return operation(vector.dtype, vector, emit=emit)

    return intrinsic(reduce)


lane_sum = _reduction(lambda builder, left, right: builder.fadd(left, right))
lane_max = _reduction(_larger)
lane_min = _reduction(_smaller)


def shuffler(source: Callable[[int, int], int]) -> Any:
    """Return an operation whose lanes are `source(lane, count)` of two vectors laid end to end."""

    def shuffle(_typing: Any, left: Any, right: Any) -> Any:
        def emit(builder: Any, first: Any, second: Any) -> Any:
            return _shuffle(
                builder, first, second, (source(lane, left.lanes) for lane in range(left.lanes))
            )

        return operation(left, left, left, emit=emit)

    return intrinsic(shuffle)


left_neighbours = shuffler(lambda lane, count: count + lane - 1)  # of (previous, this)
right_neighbours = shuffler(lambda lane, _: lane + 1)  # of (this, next)
even_lanes = shuffler(lambda lane, _: 2 * lane)
odd_lanes = shuffler(lambda lane, _: 2 * lane + 1)
each_lane_twice = shuffler(lambda lane, _: lane // 2)  # of the first half


def _define_arithmetic(symbol: Callable[..., Any], instruction: str) -> None:
    @type_callable(symbol)
    def _type(_context: Any) -> Any:
        return lambda left, right: left if isinstance(left, Vector) and left == right else None

    @lower_builtin(symbol, Vector, Vector)
    def _lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.iadd, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.isub, "fsub")
_define_arithmetic(operator.truediv, "fdiv")
_define_arithmetic(operator.mul, "fmul")
