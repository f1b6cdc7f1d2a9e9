"""What machine code depends on: the source, the compiler and the processor."""

import contextlib
import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
# Parsing the files instead would slow every start.
_IMPORT = re.compile(r"\n(?:from (\.*)([\w.]*) import (\([^)]*\)|.*)|import ([\w.]+))")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@functools.cache
def host_digest() -> str:
    """Of the compiler, its settings, and the processor unless those name one."""
    processor = [llvm.get_process_triple(), numba.config.CPU_NAME or llvm.get_host_cpu_name()]
    if numba.config.CPU_FEATURES is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell, so it uses none
            processor.append(llvm.get_host_cpu_features().flatten())
    versions = (sys.version, numba.__version__, llvm.llvm_version_info, np.__version__)
    return digest(processor, versions, [getattr(numba.config, name, None) for name in _SETTINGS])


@functools.cache
def source_digest(file: str) -> str:
    """Of a file and all that it imports from this package, directly or not.

    Imports bring the constants that a kernel compiles in, as well as the functions that it calls.
    Ask while importing: an upgrade may replace the files under a running program.
    """
    found, queue = {}, [Path(file)]
    while queue:
        if (path := queue.pop()) not in found:
            found[path], imported = _read(path)
            queue += imported
    return digest(sorted(found.values()))


@functools.cache
def _read(path: Path) -> tuple[str, list[Path]]:
    text = "\n" + path.read_text("utf-8")
    files = [file for module in _imports(text, path) if (file := _file_of(module))]
    return hashlib.sha256(text.encode()).hexdigest(), files


def _imports(text: str, path: Path) -> Iterator[Path]:
    """The modules that top-level imports may name, as paths without a suffix."""
    for dots, source, names, plain in _IMPORT.findall(text):
        parts = (source or plain).split(".")
        if dots or parts[0] == _PACKAGE.name:
            module = (path.parents[len(dots) - 1] if dots else _PACKAGE.parent).joinpath(*parts)
            yield module
            if module.is_dir():
                yield from (module / name for name in re.findall(r"\w+", names))


@functools.cache
def _file_of(module: Path) -> Path | None:
    return next(filter(Path.is_file, [module / "__init__.py", module.with_suffix(".py")]), None)
