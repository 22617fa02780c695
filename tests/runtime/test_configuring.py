"""Fitting in with the machine, and with the version of XLA."""

import os

import pytest

from mgjax.runtime import compiling
from mgjax.runtime.configuring import usable_cores

VERSION_1 = "cgroup cgroup rw,cpu,cpuacct"
VERSION_2 = "cgroup2 cgroup2 rw"


def version_1(quota, folder=""):
    return {f"{folder}cpu.cfs_quota_us": quota, f"{folder}cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "root", "system", "files", "cores"),
    [
        ("0::/", "/", VERSION_2, {"cpu.max": "200000 100000"}, 2),
        ("0::/", "/", VERSION_2, {"cpu.max": "max 100000"}, 64),
        ("0::/", "/", VERSION_2, {"cpu.max": "5000 100000"}, 1),
        ("0::/", "/", VERSION_2, {"cpu.max": "9900000 100000"}, 64),
        ("0::/pod/job", "/", VERSION_2, {"pod/cpu.max": "25 10", "pod/job/cpu.max": "8 1"}, 3),
        ("0::/pod/job", "/", VERSION_2, {"other/cpu.max": "1 1", "pod/job/cpu.max": "8 1"}, 8),
        ("3:cpu,cpuacct:/docker/ab\n2:cpuset:/", "/docker/ab", VERSION_1, version_1("400000"), 4),
        ("3:cpu:/job\n2:cpuset:/\n0::/", "/", VERSION_1, version_1("300000", "job/"), 3),
        ("3:cpu:/", "/", VERSION_1, version_1("-1"), 64),
        ("0::/", "/", VERSION_2, {"cpu.max": "1 0"}, 64),
        ("", "/", VERSION_2, {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(
    groups, root, system, files, cores, tmp_path, monkeypatch
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    mounts = (
        f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n33 22 0:30 {root} {tmp_path} rw shared:9 - {system}"
    )
    for name, text in (files | {"self/cgroup": groups, "self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path / "self") == cores
    assert usable_cores(tmp_path / "not-linux") == 64


def test_an_option_that_xla_has_dropped_takes_no_other_with_it():
    accepted = compiling._accepted(xla_backend_optimization_level=0, xla_cpu_gone_for_good=False)
    assert accepted == (("xla_backend_optimization_level", 0),)
