"""The limits that Linux control groups, v1 or v2, put on this process.

Containers and Slurm nest their groups, and the tightest limit may be on any ancestor of ours.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_quota() -> float:
    """Return the limit on memory in bytes, which is infinite if there is none."""
    limits = [math.inf]
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max") + _numbers(group, "memory.limit_in_bytes")
    return min(limits)


@functools.cache
def cpu_quota() -> float:
    """Return the limit on CPU time in cores, or infinity. Every threaded loop asks for it."""
    limits = [math.inf]
    for group in _groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                limits.append(quota / period)
    return min(limits)


def _numbers(group: Path, *files: str) -> list[int]:
    """Return the positive numbers in these files. A group with no limit has "max" or -1."""
    words = [word for file in files for word in _text(group / file).split()]
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of our group and its ancestors, as far up as they are mounted."""
    ours = {}
    for line in _text(_PROCESS / "cgroup").splitlines():  # "4:cpu,cpuacct:/job", or "0::/job"
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            ours["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        mount, _, filesystem = (part.split(" ") for part in line.partition(" - "))
        kind, options = filesystem[0], filesystem[-1].split(",")
        if kind in ours and (kind == "cgroup2" or controller in options):
            root, folder = mount[3], Path(mount[4].replace(r"\040", " "))
            yield folder
            if ours[kind].is_relative_to(root) and ".." not in ours[kind].parts:
                for name in ours[kind].relative_to(root).parts:
                    yield (folder := folder / name)


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text("utf-8", "surrogateescape")
    return ""
