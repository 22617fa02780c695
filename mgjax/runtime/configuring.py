"""`configure`: choosing JAX's devices, cache and fellow processes, and counting usable cores."""

import math
import os
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import jax

from mgjax.errors import bad_input, checked_count
from mgjax.runtime import caches, hosts
from mgjax.runtime.compiling import EXTRA_OPTIONS, EXTRA_OPTIONS_NAME
from mgjax.version import VERSION

_MOST_CORES = 2048  # each takes threads of its own


def configure(
    device: str | None = None,
    *,
    cores: int | None = None,
    cache: bool | str | Path = True,
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    job: str | None = None,
) -> None:
    """Tune JAX for mgjax. Call it before anything else uses JAX.

    Results are the same without this call, only slower. To span hosts, run the same program on
    each with the last four arguments, as docs/devices.md describes.

    Args:
        device: "cpu" or "gpu". By default JAX takes a GPU if it has one.
        cores: How many CPU cores share a population. By default, all that a container's quota
            allows.
        cache: Whether compiled code is kept between runs in the user's cache folder, or another
            folder to keep it in.
        coordinator: The first process's address, as "host:port".
        processes: How many processes there are.
        process_id: This one's number, from 0.
        job: Any text that says what this process will do. Processes whose jobs differ are refused.
            Under Slurm's srun it is enough by itself: the tasks that give the same as task 0 are
            joined, and the others run alone.
    """
    if device not in (None, "cpu", "gpu"):
        raise bad_input("device", f"{device!r} is not a kind of device", 'Use "cpu" or "gpu".')
    if cores is not None:
        cores = checked_count(cores, "cores", 1, _MOST_CORES)

    # This is for a user's own `jit`. XLA merges repeats of the flag, and theirs come last and win.
    flags, ours = os.environ.get("XLA_FLAGS", ""), f"--{EXTRA_OPTIONS_NAME}={EXTRA_OPTIONS}"
    if ours not in flags and not os.path.isfile(flags):  # it may name a file of flags
        os.environ["XLA_FLAGS"] = f"{ours} {flags}".strip()
    # A one-kernel loop runs on one core, so each core becomes a device with a share of the work.
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "platform_device_count" in flags
    if cores or not chosen:
        try:
            jax.config.update("jax_num_cpu_devices", cores or usable_cores())
        except RuntimeError:
            warnings.warn(
                "JAX had already started, so mgjax will run slower than it can. "
                "Call mgjax.configure() before any other use of JAX.",
                stacklevel=2,
            )
    # A home that is missing or read-only costs only the time to compile.
    if cache and (folder := caches.open_cache(None if cache is True else cache)):
        caches.keep_compiled_code_in(folder)
        caches.trace_folder = folder
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if job is not None:  # processes can share work only if they are set up alike
        devices = jax.config.values["jax_num_cpu_devices"]
        job = repr((job, VERSION, jax.__version__, device, devices))
    hosts.join(coordinator, processes, process_id, job)
    if hosts.several():  # a trace does not record how its devices lie among processes
        caches.trace_folder = None
    if device == "gpu":
        _require_a_gpu()


def _require_a_gpu() -> None:
    try:
        jax.devices("gpu")
    except RuntimeError:
        raise bad_input(
            "device",
            "JAX finds no GPU",
            'Install the CUDA build with pip install "jax[cuda12]", or use the device "cpu".',
        ) from None


def _read_lines(file: Path) -> list[str]:
    try:
        return file.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []


def _control_groups(process: Path) -> Iterator[Path]:
    """The folder of each cgroup that can limit the process's CPU time: its own and those above."""
    own = {}  # by the type of file system: "cgroup" is version 1, and "cgroup2" version 2
    for line in _read_lines(process / "cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _read_lines(process / "mountinfo"):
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
    words = " ".join(line for name in files for line in _read_lines(group / name)).split()
    if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
        return int(words[0]) / int(words[1])
    return math.inf


def usable_cores(process: Path = Path("/proc/self")) -> int:
    """Count the cores that a process may run on, up to its container's CPU quota rounded up."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([cores or 1, *map(_quota, _control_groups(process))]))
