"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import gc
import math

from .cgroups import memory_quota

# Anything smaller is not worth the cost of asking.
_ALWAYS_FITS = 2**26


class TooLargeError(ValueError, MemoryError):
    """The input needs more memory than the machine has."""


def require_memory(needed: float, subject: str, advice: str) -> None:
    """Raise if `subject` needs more bytes than this process can get, beyond what it holds."""
    if needed <= _ALWAYS_FITS or needed <= _available():
        return
    gc.collect()  # which frees dropped solvers and spare buffers
    if needed > (available := _available()):
        raise TooLargeError(
            f"{subject} needs about {format_bytes(needed)} of memory, but only "
            f"{format_bytes(available)} is available. {advice}"
        )


def memory_limit() -> float:
    """Return the machine's memory, or the control group's or process's limit if that is lower."""
    import psutil  # late, so that small problems do not wait for it

    return min(psutil.virtual_memory().total, memory_quota(), *_process_limits().values())


def _available() -> float:
    import psutil

    used = psutil.Process().memory_info()
    resident = used.rss - getattr(used, "shared", 0)  # the system can drop mapped files' pages
    left = [limit - getattr(used, kind, 0) for kind, limit in _process_limits().items()]
    return max(0.0, min(memory_limit() - resident, *left, math.inf))


def _process_limits() -> dict[str, int]:
    """Return the limits of `ulimit -v` and `-d`, under psutil's names for what they count."""
    limits = {}
    with contextlib.suppress(ImportError):  # Windows has none
        import resource

        limits["vms"] = resource.getrlimit(resource.RLIMIT_AS)[0]
        limits["data"] = resource.getrlimit(resource.RLIMIT_DATA)[0]
    return {kind: limit for kind, limit in limits.items() if limit > 0}


def format_bytes(count: float) -> str:
    """Return a number of bytes to three digits, with a decimal unit."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
