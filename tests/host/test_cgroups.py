"""Limits of control groups, on mock folders laid out as Linux does."""

import math
from types import SimpleNamespace

import pytest

import vankamg as vm
from vankamg.runtime import cgroups, threads
from vankamg.runtime.memory import require_memory

V1_UNLIMITED = 9223372036854771712
# Each has /proc/self/cgroup, the mounts as (root, folder, type, options), and the groups' files.
LAYOUTS = {
    "v2 under Slurm": (
        "0::/slurm/job/step/task",
        [("/", "all", "cgroup2", "rw")],
        {
            "all/slurm/memory.max": 9e9,
            "all/slurm/job/memory.max": 2e8,
            "all/slurm/job/cpu.max": "250000 100000",
            "all/slurm/job/step/cpu.max": "800000 100000",
            "all/slurm/job/step/task/memory.max": "max",
            "all/slurm/job/step/task/cpu.max": "max 100000",
            "all/slurm/other/memory.max": 1e8,
        },
    ),
    "v2 in a container": (
        "0::/",
        [("/", "all", "cgroup2", "rw")],
        {"all/memory.max": 2e8, "all/cpu.max": "125000 50000"},
    ),
    "v1 under Slurm": (
        "5:cpuset:/other\n4:memory:/job/step\n3:cpu,cpuacct:/user/job\n0::/",
        [
            ("/", "memory", "cgroup", "rw,memory"),
            ("/", "cpu", "cgroup", "rw,cpu,cpuacct"),
            ("/", "unified", "cgroup2", "rw"),
        ],
        {
            "memory/job/memory.limit_in_bytes": 2e8,
            "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED,
            "cpu/user/cpu.cfs_quota_us": 250000,
            "cpu/user/cpu.cfs_period_us": 100000,
            "cpu/user/job/cpu.cfs_quota_us": -1,
            "cpu/user/job/cpu.cfs_period_us": 100000,
        },
    ),
    "v1 in a container": (
        "4:cpu,memory:/docker/box/job",
        [("/docker/box", "both", "cgroup", "rw,cpu,memory")],
        {
            "both/job/memory.limit_in_bytes": 2e8,
            "both/cpu.cfs_quota_us": 250000,
            "both/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture(autouse=True)
def sixteen_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(threads, "usable_cores", lambda: set(range(16)))
    monkeypatch.setattr("numba.get_num_threads", lambda: 16)
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(variable, raising=False)
    cgroups.cpu_quota.cache_clear()
    yield
    cgroups.cpu_quota.cache_clear()
    threads.share_cores(1, 1)


def lay_out(folder, membership, mounts, files):
    lines = [
        f"36 27 0:32 {root} {folder / name} rw shared:9 - {kind} cgroup {options}"
        for root, name, kind, options in [("/", "disk", "ext4", "rw"), *mounts]
    ]
    for name, content in {"cgroup": membership, "mountinfo": "\n".join(lines), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{content if isinstance(content, str) else int(content)}\n")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limits_of_our_group_and_its_ancestors_hold(tmp_path, monkeypatch, layout):
    lay_out(tmp_path, *LAYOUTS[layout])
    held = SimpleNamespace(rss=9e7, shared=4e7)  # 50 MB of our own, and some mapped files
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: held)
    assert vm.get_threads() == 3
    require_memory(1.4e8, "A grid", "")
    with pytest.raises(MemoryError, match="only 150 MB"):
        require_memory(1.6e8, "A grid", "")


def test_ranks_on_cores_of_their_own_still_share_the_quota(tmp_path):
    lay_out(tmp_path, *LAYOUTS["v2 under Slurm"])
    threads.share_cores(on_our_cores=1, on_machine=3)
    assert vm.get_threads() == 1


def test_without_control_groups_nothing_is_limited():
    assert (vm.get_threads(), cgroups.memory_quota()) == (16, math.inf)
