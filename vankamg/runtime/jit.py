"""How kernels are compiled.

Kernels are serial and release the GIL; `loops` runs them side by side. Numba's own threading
layers are never started, so forks and Python threads are safe. This package uses several of Numba's
private hooks, which is why pyproject.toml bounds its version.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from .compilers import KernelCompiler, SubroutineCompiler
from .interrupts import compiling, uninterrupted
from .kernel_cache import cached_njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": a NaN must stay visible. Not "reassoc": differences across faces keep
# the small conductances only if they are taken first.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}
_OPTIONS |= {"no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}
# Return types, as annotated, that Numba hands over in one step, which Ctrl-C cannot spoil.
_SINGLE_VALUES = (None, int, float, np.ndarray, "None", "int", "float", "np.ndarray")


class JitDisabledError(RuntimeError, ValueError):
    """The environment forbids compiling. Like any bad setting, it is also a ValueError."""


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls. It may allocate, and is cached on disk."""
    dispatcher, returned = _cached(function, **options), function.__annotations__.get("return", ())
    if not numba.config.DISABLE_JIT and returned not in _SINGLE_VALUES:
        dispatcher.__class__ = _Uninterrupted
    return dispatcher


def lean_kernel(function: Function, **options: Any) -> Function:
    """Compile a `kernel` without reference counts. Calls are cheaper, but it cannot allocate."""
    return _cached(function, _nrt=False, **options)


def _cached(function: Function, **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return functools.wraps(function)(lambda *_, **__: _refuse_to_run())
    dispatcher = cached_njit(function, **_OPTIONS | options)
    dispatcher.compile = compiling()(_without_collections()(dispatcher.compile))
    return dispatcher


class _Uninterrupted(CPUDispatcher):
    """A kernel that returns a tuple. It is still a dispatcher, so other kernels can call it."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return uninterrupted(super().__call__, *arguments, **keywords)


def subroutine(function: Function, *, forceinline: bool = False) -> Function:
    """Compile a function that only kernels call, and that does not allocate."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": forceinline}
    dispatcher = numba.njit(**_OPTIONS | options | {"pipeline_class": SubroutineCompiler})(function)
    # Numba would compile it again for each constant that a caller passes.
    dispatcher.get_call_template = lambda arguments, keywords: CPUDispatcher.get_call_template(
        dispatcher, tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a `subroutine` into each of its calls, where constant arguments fold away."""
    return subroutine(function, forceinline=True)


def compiled_for(dispatcher: Any, arguments: tuple) -> Callable[..., Any]:
    """Return a kernel's code for arguments like these, whose arrays may be read-only or not."""
    if numba.config.DISABLE_JIT:
        _refuse_to_run()
    return dispatcher.compile(tuple(map(writable_type, arguments)))


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view, so that Numba does not compile for both kinds of array."""
    view = array.view()
    view.setflags(write=False)
    return view


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Pause the garbage collector, which would take a tenth of the compiler's time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def writable_type(value: Any) -> Any:
    """Return a value's Numba type, as if all arrays in it could be written."""
    if isinstance(value, tuple):
        named = None if type(value) is tuple else type(value)
        return numba.types.BaseTuple.from_types(list(map(writable_type, value)), named)
    kind = numba.typeof(value)
    return kind.copy(readonly=False) if isinstance(kind, numba.types.Array) else kind


def _refuse_to_run() -> NoReturn:
    raise JitDisabledError(
        "NUMBA_DISABLE_JIT is set, but vankamg's kernels use vector instructions that only "
        "compiled code has. Unset it, or set it to 0, before Python starts."
    )
