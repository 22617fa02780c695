"""Several processes working as one. Each runs the same program, and the first writes the output."""

import hashlib
import os
import re

import jax
import numpy as np

from mgjax.counts import checked_count
from mgjax.errors import bad_input
from mgjax.roll_call import Task, among_like_tasks, slurm_task

_PATIENCE = 20  # seconds without word from a process before it counts as lost
_TO_GATHER = 120  # seconds for all of them to start
_MOST_PROCESSES = 65_536


def _as_told(coordinator: str | None, processes: int | None, process_id: int | None) -> Task:
    """Under Slurm, any of the three may be left out."""
    told, slurms = (coordinator, processes, process_id), slurm_task() or (None, None, None)
    address, count, index = (x if x is not None else y for x, y in zip(told, slurms, strict=True))
    if address is None or count is None or index is None:
        mend = "Give the coordinator, the count of processes and this one's id together."
        raise bad_input("processes", "cannot find each other", mend)
    parts = re.fullmatch(r"\S+:(\d{1,5})", str(address))
    if not (parts and 0 < int(parts[1]) < 2**16):
        raise bad_input("coordinator", f'is "{address}"', "Write the first process's host:port.")
    count = checked_count(count, "processes", 1, _MOST_PROCESSES)
    return Task(str(address), count, checked_count(index, "process_id", 0, count - 1))


def _start(task: Task) -> None:
    jax.distributed.initialize(
        *task,
        coordinator_bind_address=task.coordinator,  # by default it would listen on every interface
        initialization_timeout=_TO_GATHER,
        heartbeat_timeout_seconds=_PATIENCE,
        shutdown_timeout_seconds=_TO_GATHER,
    )


def _require_one_job(digest: bytes) -> None:
    from jax.experimental.multihost_utils import process_allgather

    # At their first exchange, the library that links the processes greets on standard output.
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        jobs = np.asarray(process_allgather(np.frombuffer(digest, np.uint32)))
    finally:
        os.dup2(output, 1)
        os.close(output)
    if others := np.flatnonzero((jobs != jobs[0]).any(axis=1)).tolist():
        message = f"run different jobs: that of process {others[0]} is not that of process 0"
        mend = "Give each the same command, study, files and version of mgjax."
        raise bad_input("processes", message, mend)


def join(
    coordinator: str | None, processes: int | None, process_id: int | None, job: str | None = None
) -> None:
    """Join the others as told or, given only a `job`, those of Slurm's tasks that have the same."""
    if jax.distributed.is_initialized() or processes == 1:
        return
    digest = hashlib.sha256(repr(job).encode()).digest()
    if (coordinator, processes, process_id) != (None, None, None):
        _start(_as_told(coordinator, processes, process_id))
        if job is not None:
            _require_one_job(digest)
        return
    task = None if job is None else slurm_task()
    if task and (among_others := among_like_tasks(task, digest.hex())):
        _start(among_others)


def several() -> bool:
    return jax.distributed.is_initialized()


def first() -> bool:
    """Whether this process is the one that writes."""
    return not several() or jax.process_index() == 0


def as_the_first_says(verdict: bool) -> bool:
    """The first process's `verdict`, on every one, so that they all go on to the same work."""
    return from_first(bytes([verdict])) == b"\x01"


def from_first(data: bytes) -> bytes:
    """The first process's `data`, on every one. They need not share a disk."""
    if not several():
        return data
    from jax.experimental.multihost_utils import broadcast_one_to_all

    length = int(broadcast_one_to_all(np.int32(len(data))))
    words = np.frombuffer(data[:length].ljust(length // 4 * 4 + 4), np.uint32)
    return np.asarray(broadcast_one_to_all(words)).tobytes()[:length]
