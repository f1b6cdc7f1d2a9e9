"""Numba's compiler, less the work that kernels do not need, which is a quarter of its time.

Numba optimises each function twice by itself, makes machine code of it, and then does all that
again inside each of its callers. Here a kernel is optimised once, with its subroutines linked in.
"""

from typing import Any, ClassVar

from numba.core import codegen, compiler, typed_passes
from numba.core.compiler_machinery import register_pass


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _SubroutineLibrary(_KernelLibrary):
    """Code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerSubroutine(typed_passes.NativeLowering):
    _name = "vankamg_subroutine_lowering"

    def run_pass(self, state: Any) -> bool:
        state.flags.no_compile = True
        super().run_pass(state)
        state.cr = state.cr._replace(cfunc=[].copy)  # any new built-in serves callers as a key
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


class KernelCompiler(compiler.CompilerBase):
    """The compiler of functions that get machine code of their own."""

    library_class: ClassVar[type] = _KernelLibrary
    lowering_pass: ClassVar[type] = typed_passes.NativeLowering

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes = [
            (self.lowering_pass if step is typed_passes.NativeLowering else step, title)
            for step, title in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


class SubroutineCompiler(KernelCompiler):
    """The compiler of functions that only kernels call."""

    library_class, lowering_pass = _SubroutineLibrary, _LowerSubroutine
