"""Limits on memory and cores, read from stand-ins for Linux's control groups."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from labor_cli import machine

MB = 10**6
V2 = "30 20 0:26 {root} {top} rw - cgroup2 cgroup2 rw,nsdelegate"
V1 = "31 20 0:27 {root} {top} rw - cgroup cgroup rw,memory,cpu,cpuacct"


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(mount, own, files, root="/"):
        top = tmp_path / "sys fs"
        for name, content in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(str(content))
        (tmp_path / "mountinfo").write_text(mount.format(root=root, top=str(top).replace(" ", r"\040")))
        (tmp_path / "cgroup").write_text(own)
        monkeypatch.setattr(machine, "PROC", tmp_path)
        monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)

    return lay_out


def test_slurm_limits_a_group_above_the_process(groups):
    files = {
        "slurm/job/memory.max": 900 * MB,
        "slurm/job/memory.stat": f"anon {200 * MB}\nfile {690 * MB}\nshmem {50 * MB}\n",
        "slurm/job/cpu.max": "250000 100000",
        "slurm/job/step/memory.max": "max",
        "slurm/job/step/cpu.max": "max 100000",
    }
    groups(V2, "0::/slurm/job/step\n", files)
    assert (machine.total_memory(), machine.available_memory(), machine.cores()) == (900 * MB, 650 * MB, 3)


def test_version_1(groups):
    files = {
        "memory.limit_in_bytes": 2**63 - 4096,
        "cpu.cfs_quota_us": -1,
        "cpu.cfs_period_us": 100_000,
        "job/memory.limit_in_bytes": 800 * MB,
        "job/memory.stat": f"shmem 7\ntotal_cache {700 * MB}\ntotal_rss {100 * MB}\ntotal_shmem 0\n",
        "job/cpu.cfs_quota_us": 400_000,
        "job/cpu.cfs_period_us": 100_000,
    }
    groups(V1, "4:memory:/job\n2:cpu,cpuacct:/job\n0::/\n", files)
    assert (machine.total_memory(), machine.available_memory(), machine.cores()) == (800 * MB, 700 * MB, 4)


@pytest.mark.parametrize(("own", "root"), [("/docker/abc", "/docker/abc"), ("/", "/"), ("/../x", "/")])
def test_a_container_sees_its_own_group_at_the_top(own, root, groups):
    groups(V2, f"0::{own}\n", {"memory.max": 500 * MB, "memory.stat": f"anon {100 * MB}\n"}, root)
    assert machine.available_memory() == 400 * MB


def test_ranks_share_the_node(groups, monkeypatch):
    groups(V2, "0::/\n", {"memory.max": 800 * MB})
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert (machine.available_memory(), machine.cores()) == (200 * MB, 16)


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_a_memory_limit_holds_and_can_be_lifted():
    with machine.memory_limit(300 * MB):
        assert machine.available_memory() <= 300 * MB
        with machine.no_memory_limit():
            assert len(np.empty(4000 * MB, np.uint8)) == 4000 * MB
        with pytest.raises(MemoryError):
            np.empty(4000 * MB, np.uint8)


def test_what_other_processes_hold_is_no_room_for_a_files_pages(monkeypatch):
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")  # The ranks share those pages.
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=10**12, available=MB))
    assert machine.room_for_cache() == MB
