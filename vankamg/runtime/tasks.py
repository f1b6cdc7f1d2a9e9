"""How a kernel's call is put by for later, so that compiled code on any thread can make it.

A kernel that is compiled with `TaskCompiler` ends in the parameters `start` and `stop`. Given a
`stop` of -1, it does no work, but saves its arguments at the address `start`, behind the address
of its *task*:

    void task(saved, start, stop, offset)

The task calls the kernel on a range with those arguments. All tasks have that one signature. The
arrays of a parameter named `scratch` are moved by `offset` bytes, to the running thread's own.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

from .compilers import KernelCompiler

SAVED_WORDS = 400  # room for any kernel's arguments

_WORD = ir.IntType(64)
_TASK = ir.FunctionType(ir.VoidType(), [_WORD] * 4)


class _LowerWithTask(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        builder, (*arguments, start, stop) = self.builder, self.fnargs
        saved = ir.LiteralStructType([_WORD, *(each.type for each in arguments)])
        assert self.context.get_abi_sizeof(saved) <= 8 * SAVED_WORDS
        self.function.attributes.add("noinline")  # or the task would be a second copy of it
        with builder.if_then(builder.icmp_signed("<", stop, _WORD(0)), likely=False):
            task = builder.ptrtoint(self._define_task(saved), _WORD)
            place = builder.inttoptr(start, saved.as_pointer())
            builder.store(cgutils.make_anonymous_struct(builder, [task, *arguments]), place)
            self.call_conv.return_native_none(builder)

    def _define_task(self, saved: Any) -> Any:
        task = ir.Function(self.module, _TASK, f"task.{self.function.name}")
        builder, (place, start, stop, offset) = ir.IRBuilder(task.append_basic_block()), task.args
        values = builder.load(builder.inttoptr(place, saved.as_pointer()))
        _, *arguments = cgutils.unpack_tuple(builder, values)
        names, kinds = self.fndesc.args, self.fndesc.argtypes
        if "scratch" in names:
            at = names.index("scratch")
            for number, kind in enumerate(kinds[at]):
                member = [number, self.context.data_model_manager[kind].get_field_position("data")]
                data = builder.extract_value(arguments[at], member)
                moved = cgutils.pointer_add(builder, data, offset)
                arguments[at] = builder.insert_value(arguments[at], moved, member)
        call = (self.function, self.fndesc.restype, kinds, [*arguments, start, stop])
        self.call_conv.call_function(builder, *call)
        builder.ret_void()
        return task


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name, lowering_class = "vankamg_lowering", _LowerWithTask


class TaskCompiler(KernelCompiler):
    """The compiler that also gives a kernel its task."""

    lowering_pass = _LoweringPass
