"""Kernels that another kernel calls by address, so that each is compiled only if it is wanted.

A direct call would link the routine into its caller, and compile the two as one.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from .jit import Function, lean_kernel, writable_type


def routine(function: Function) -> Function:
    """Compile a function that kernels `call` by its address."""
    return lean_kernel(function, no_cpython_wrapper=True, no_cfunc_wrapper=False)


class _Reference(types.Type):
    """A named tuple in its caller's memory. Passing a large one by value would copy it."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _load_member(_context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, value, 0, place))


@intrinsic
def by_reference(_typing: Any, value: Any) -> Any:
    """Return a reference to a named tuple, to pass to routines."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Sequence[Any]) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(value)(value), generate


@intrinsic
def call(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arguments. Nothing checks their types."""

    def generate(context: Any, builder: Any, _signature: Any, values: Sequence[Any]) -> Any:
        unpacked = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(context.get_value_type(types.void), [a.type for a in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.void(address, arguments), generate


class Routines:
    """Routines that take the same types: a named tuple by reference, and then plain values."""

    def __init__(self, example: Sequence[Any]) -> None:
        shared, *others = map(writable_type, example)
        self._signature = types.void(_Reference(shared), *others)
        self.addresses: dict[Any, int] = {}

    def address_of(self, routine: Any) -> int:
        """Return the address of a routine's machine code, compiling it on first use."""
        if routine not in self.addresses:
            compiled = routine.get_compile_result(self._signature)
            self.addresses[routine] = types.CompileResultWAP(compiled).__wrapper_address__()
        return self.addresses[routine]
