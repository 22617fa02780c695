"""How many CPU cores this process can keep busy."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []


def _control_groups(process: Path) -> Iterator[Path]:
    """The folder of each cgroup that can limit the process's CPU time: its own and those above."""
    own = {}  # by the type of file system: "cgroup" is version 1, and "cgroup2" version 2
    for line in _lines(process / "cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(process / "mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) < 5 or not system or system[0] not in own:
            continue
        # A container's mount shows a part of the tree, from `root` down.
        group_path, root, folder = own[system[0]], mount[3], Path(mount[4])
        below = group_path.relative_to(root).parts if group_path.is_relative_to(root) else ()
        yield from (folder.joinpath(*below[:depth]) for depth in range(len(below) + 1))


def _quota(group: Path) -> float:
    """The cores' worth of time that a cgroup allows. With no limit it says "max", or -1."""
    files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    words = " ".join(line for name in files for line in _lines(group / name)).split()
    if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
        return int(words[0]) / int(words[1])
    return math.inf


def usable_cores(process: Path = Path("/proc/self")) -> int:
    """The cores that it may run on, or its container's CPU quota rounded up if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([cores or 1, *map(_quota, _control_groups(process))]))
