"""How kernels are compiled, and a disk cache that can be slow but never wrong or fatal.

Kernels are serial and release the GIL; `threads` runs them side by side. Numba's own threading
layers are never started, so forks and Python threads are safe.
"""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)

# Not "nnan" or "ninf": a NaN must stay visible. Not "reassoc": differences across faces keep
# the weak links only if they are taken first.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "nsz"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and is cached on disk."""
    return _cached(numba.njit(**_OPTIONS)(function))


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, without reference counts: cheaper calls, but it cannot allocate."""
    return _cached(numba.njit(**_OPTIONS, _nrt=False)(function))


def subroutine(function: Function, *, forceinline: bool = False) -> Function:
    """Compile a function that only kernels call, and that does not allocate."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**_OPTIONS, **wrappers, _nrt=False, forceinline=forceinline)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile it again for each constant that a caller passes.
    dispatcher.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A `subroutine` that is compiled into each call, where constant arguments fold away."""
    return subroutine(function, forceinline=True)


class Undispatched:
    """Calls a kernel without working out its arguments' types, which takes microseconds.

    The first call settles them. Later ones must match, except that any array may be read-only.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self.call: Callable[..., Any] = self._settle

    def _settle(self, *arguments: Any) -> Any:
        self.call = self._dispatcher.compile(tuple(map(_writable_type, arguments)))
        return self.call(*arguments)


def _writable_type(value: Any) -> Any:
    if type(value) is tuple:
        return numba.types.BaseTuple.from_types(list(map(_writable_type, value)))
    kind = numba.typeof(value)
    return kind.copy(readonly=False) if isinstance(kind, numba.types.Array) else kind


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written. Numba would compile again for each kind it meets."""
    view = array.view()
    view.setflags(write=False)
    return view


def _cached(dispatcher: Any) -> Any:
    # With nowhere to write, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)
    return dispatcher


class _ForgivingCache(FunctionCache):
    """Treats damage as a miss, and notices changes in the files that a kernel calls into."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _fingerprint(self._py_func.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method would first import its whole compiler, and SciPy's BLAS, which
            # takes a third of a short run. Finished code needs only the runtime.
            rtsys.initialize(context)
            compiled = self._load_overload(signature, context)
        except Exception as error:  # unpickling a damaged file can raise anything
            _log.info("discarding the damaged cache of %s: %r", self._py_func.__name__, error)
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            _log.info("could not cache %s: %r", self._py_func.__name__, error)


@functools.cache
def _fingerprint(module_name: str) -> str:
    """A digest of a module's source and of every module of ours that it draws on."""
    found, queue = set(), [module_name]
    while queue:
        name = queue.pop()
        if name not in found and name.startswith("vankamg."):
            found.add(name)
            for value in vars(sys.modules[name]).values():
                is_module = isinstance(value, ModuleType)
                queue.append(value.__name__ if is_module else str(getattr(value, "__module__", "")))
    digest = hashlib.sha256()
    for name in sorted(found):
        with contextlib.suppress(OSError):
            digest.update(Path(sys.modules[name].__file__ or "").read_bytes())
    return digest.hexdigest()


@functools.cache
def _announce_compilation() -> None:
    notice = "compiling kernels for this kind of problem; later runs reuse them"
    _log.info(notice)
    with contextlib.suppress(AttributeError, ValueError):  # no stderr, or a closed one
        if sys.stderr.isatty():
            print(f"vankamg: {notice}", file=sys.stderr, flush=True)
