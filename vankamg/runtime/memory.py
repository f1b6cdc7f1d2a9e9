"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import os

from .cgroups import memory_quota

# Anything smaller is not worth the cost of asking.
_ALWAYS_FITS = 2**26


class TooLargeError(ValueError, MemoryError):
    """The input needs more memory than the machine has."""


def require_memory(needed: float, subject: str, advice: str) -> None:
    """Raise if `subject` needs more bytes than this process could ever get."""
    if needed > _ALWAYS_FITS and needed > (limit := memory_limit()):
        raise TooLargeError(
            f"{subject} needs about {format_bytes(needed)} of memory, but only "
            f"{format_bytes(limit)} is available. {advice}"
        )


def memory_limit() -> float:
    """The machine's memory, or the control group's or process's limit if that is lower."""
    limits = [memory_quota()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
