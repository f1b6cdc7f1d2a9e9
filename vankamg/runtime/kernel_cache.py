"""A disk cache of kernels that can be slow but never wrong or fatal.

Numba's own watches only a kernel's own file. It also writes an index before the data, under no
lock, so a full disk or a second writer can leave the index pointing at other code. Here each
compiled kernel has one file, which starts with a checksum of its machine code and of all that
went into it: the source, the source that it imports, the compiler and the processor.
"""

import ast
import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_PACKAGE = __name__.partition(".")[0]
_log = logging.getLogger(__name__)

losses: list[str] = []  # why kernels of this process could not be kept


def cached_njit(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(function)` with this cache or, if nothing can be written, with none."""
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except (OSError, RuntimeError) as error:  # no source to read, or nowhere to write
        _log.info("each process will compile %s: %s", function.__qualname__, error)
        losses.append("no folder can be written")
    return dispatcher


class _Cache(caching.FunctionCache):
    """Numba chooses the folder and serialises the code. Any failure only causes compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        code, cells = function.__code__, function.__closure__ or ()
        self._stem = f"{Path(code.co_filename).stem}.{function.__name__.strip('<>')}"
        place = code.co_firstlineno, [cell.cell_contents for cell in cells]
        self._origin = _digest(_source_digest(function.__module__), place, host_digest())
        # This names the machine code, and closures from two processes must not share a name.
        function.__qualname__ = f"from_{self._origin}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with _forgiven(), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            path = self._path(signature, context.codegen())
            seal, _, code = path.read_bytes().partition(b"\n")
            if seal == self._seal(path, code):
                # Numba's own method imports its whole compiler, which takes a third of a short run.
                rtsys.initialize(context)
                return self._impl.rebuild(context, pickle.loads(code))
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{os.urandom(8).hex()}")
        with _forgiven(), contextlib.ExitStack() as stack:
            stack.callback(draft.unlink, missing_ok=True)
            code = serialize.dumps(self._impl.reduce(compiled))
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(self._seal(path, code) + b"\n" + code)
            draft.replace(path)

    def _path(self, signature: Any, generator: Any) -> Path:
        # Not named by the source, so that an upgrade overwrites what it outdates.
        key = _digest(self._index_key(signature, generator), host_digest())
        return Path(self.cache_path, f"{self._stem}-{key}.nbc")

    def _seal(self, path: Path, code: bytes) -> bytes:
        return hashlib.sha256(f"{path.name} {self._origin}".encode() + code).hexdigest().encode()


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


@functools.cache
def host_digest() -> str:
    """Return a digest of the compiler, its settings, and the processor unless those name one."""
    processor = [llvm.get_process_triple(), numba.config.CPU_NAME or llvm.get_host_cpu_name()]
    if numba.config.CPU_FEATURES is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell, so it uses none
            processor.append(llvm.get_host_cpu_features().flatten())
    versions = (sys.version, numba.__version__, llvm.llvm_version_info, np.__version__)
    return _digest(processor, versions, [getattr(numba.config, name) for name in _SETTINGS])


@functools.cache
def _source_digest(name: str) -> str:
    """Return a digest of a module's source, and of all that it imports from this package.

    Imports bring the constants that a kernel compiles in, as well as the functions that it calls.
    It is called while the module loads, since an upgrade may replace files under a running program.
    """
    module = sys.modules[name]
    text, imported = Path(str(module.__file__)).read_text("utf-8"), set()
    # The linter keeps imports above the first definition. Parsing the rest would slow every start.
    for node in ast.parse(text.partition("\n\n\n")[0]).body:
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.__package__)
            for each in node.names if source.startswith(_PACKAGE) else ():
                inner = f"{source}.{each.name}"
                imported.add(inner if inner in sys.modules else source)
    return _digest(hashlib.sha256(text.encode()).digest(), *map(_source_digest, sorted(imported)))


@contextlib.contextmanager
def _forgiven() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # unpickling can raise anything
        _report_loss(f"{type(error).__name__}: {getattr(error, 'strerror', error)}")


@functools.cache
def _report_loss(cause: str) -> None:
    losses.append(cause)
    _log.warning(
        "vankamg cannot use its cache of compiled kernels (%s), so each run compiles them. "
        "Set NUMBA_CACHE_DIR to an empty folder with room to write.",
        cause,
    )


@functools.cache
def _announce_compilation() -> None:
    notice = "compiling kernels for this kind of problem; later runs reuse them"
    _log.info(notice)
    with contextlib.suppress(AttributeError, ValueError):  # no stderr, or a closed one
        if sys.stderr.isatty() or "ipykernel" in sys.modules:  # someone is waiting
            print(f"vankamg: {notice}", file=sys.stderr, flush=True)
