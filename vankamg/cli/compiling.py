"""vankamg compile: fill the cache of kernels ahead of time."""

import argparse
import contextlib
import io
import multiprocessing
import signal
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any

import vankamg as vm

from . import options
from .progress import status_line
from .routes import ROUTES


def add_parser(subparsers: Any) -> None:
    options.add_command(
        subparsers,
        "compile",
        run,
        summary="compile the kernels ahead of time",
        description="""
            Compile the kernels of every default route, on all cores, so that no later run waits
            for them. They are kept beside the package, or in NUMBA_CACHE_DIR if that is set, and
            serve this kind of processor.
            """,
        examples="NUMBA_CACHE_DIR=/shared/kernels vankamg compile",
    )


def run(_: argparse.Namespace) -> int:
    # Numba compiles under one lock, so it takes processes to use the cores.
    workers, start = min(vm.get_threads(), len(ROUTES)), time.perf_counter()
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_DFL),
    )
    with contextlib.ExitStack() as stack:
        stack.callback(pool.shutdown, cancel_futures=True)
        show = stack.enter_context(status_line())
        show(f"compiling {len(ROUTES)} routes in {workers} processes")
        running = {
            pool.submit(_compile, route): route.__name__.replace("_", " ") for route in ROUTES
        }
        for count, done in enumerate(as_completed(running), start=1):
            done.result()
            show("")
            seconds = time.perf_counter() - start
            print(f"{count} of {len(ROUTES)}, after {seconds:.0f} s: {running[done]}", flush=True)
    return 0


def _compile(route: Callable[[], None]) -> None:
    from ..runtime.kernel_cache import losses

    vm.set_threads(1)
    with contextlib.redirect_stderr(io.StringIO()):  # the notices, which we replace
        route()
    if losses:
        raise OSError(
            f"the compiled kernels cannot be kept ({losses[0]}). Set NUMBA_CACHE_DIR to an empty "
            "folder with room to write, here and in later runs."
        )
