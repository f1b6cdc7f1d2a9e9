"""A disk cache of kernels that can be slow but never wrong or fatal.

Numba's own watches only a kernel's own file. It also writes an index before the data, under no
lock, so a full disk or a second writer can leave the index pointing at other code. Three mends:

1. Numba names its files after the function, so the name gets a digest of source and host.
2. `_SealedFiles` replaces the index by files that prove what they hold.
3. `_ForgivingCache` turns failures into compilation, and loads faster.

The first needs only public Numba. Each of the others is left out if Numba lacks its hooks.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from .provenance import digest, host_digest, source_digest

_log = logging.getLogger(__name__)

losses: list[str] = []  # why kernels of this process could not be kept


def cached_njit(function: Callable[..., Any], **options: Any) -> Any:
    code = function.__code__
    name = re.sub("[<>]", "", f"{Path(code.co_filename).stem}.{function.__qualname__}")
    try:
        # It names the machine code too, and closures from two processes must not share a name.
        place = (code.co_firstlineno, [cell.cell_contents for cell in function.__closure__ or ()])
        origin = digest(source_digest(code.co_filename), place, host_digest())
        function.__qualname__ = f"from_{origin}.{function.__qualname__}"
        dispatcher = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError) as error:  # no source to read, or nowhere to write
        _log.info("each process will compile %s: %s", name, error)
        losses.append("no folder can be written")
        return numba.njit(**options)(function)
    try:
        cache = dispatcher._cache
        dispatcher._cache = _ForgivingCache(cache)
        if hasattr(cache._cache_file, "load") and hasattr(cache._cache_file, "save"):
            cache._cache_file = _SealedFiles(Path(cache.cache_path), name, origin)
    except AttributeError as error:
        _log.info("using Numba's own cache files for %s: %s", name, error)
    return dispatcher


class _SealedFiles:
    """A file for each key and host, which starts with a checksum of its origin and its code.

    Numba's key holds the signature and the values that the function closes over.
    """

    def __init__(self, folder: Path, name: str, origin: str) -> None:
        self._folder, self._name, self._origin = folder, name, origin
        self._dumps = numba.core.serialize.dumps

    def load(self, key: Any) -> Any:
        try:
            seal, _, code = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(code) if seal == self._seal(key, code) else None

    def save(self, key: Any, compiled: Any) -> None:
        path, code = self._path(key), self._dumps(compiled)
        draft = path.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(self._seal(key, code) + b"\n" + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        # Not named by the source, so that an upgrade overwrites what it outdates.
        return self._folder / f"{self._name}-{digest(key, host_digest())}.nbc"

    def _seal(self, key: Any, code: bytes) -> bytes:
        return hashlib.sha256(digest(key, self._origin).encode() + code).hexdigest().encode()


class _ForgivingCache:
    def __init__(self, cache: Any) -> None:
        self._cache, self._load, self._save = cache, cache.load_overload, cache.save_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        with _forgiven():
            compiled = self._load_quickly(signature, context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with _forgiven():
            self._save(signature, compiled)

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, and SciPy's BLAS, which takes a third of
        a short run. Finished code needs only the runtime."""
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return self._cache._load_overload(signature, context)
        except (ImportError, AttributeError, TypeError):
            return self._load(signature, context)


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
