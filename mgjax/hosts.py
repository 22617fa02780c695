"""Several processes working as one. Each runs the same program, and the first writes the output."""

import os
import re

import jax
import numpy as np

from mgjax.errors import bad_input

_PATIENCE = 20  # seconds without word from a process before it counts as lost
_TO_GATHER = 120  # seconds for all of them to start


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Join the others, as told or else as Slurm has arranged. Alone, do nothing."""
    told = [value is not None for value in (coordinator, processes, process_id)]
    under_slurm = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1
    if jax.distributed.is_initialized() or processes == 1 or not (any(told) or under_slurm):
        return
    if not all(told) and not under_slurm:
        mend = "Give the coordinator, the count of processes and this one's id together."
        raise bad_input("processes", "cannot find each other", mend)
    if coordinator is not None and not re.fullmatch(r"\S+:\d{1,5}", coordinator):
        raise bad_input(
            "coordinator", f'is "{coordinator}"', "Write the first process's host:port."
        )
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise bad_input("process_id", f"is {process_id}", f"Number the {processes} from 0.")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=coordinator,  # by default it would listen on every interface
        initialization_timeout=_TO_GATHER,
        heartbeat_timeout_seconds=_PATIENCE,
        shutdown_timeout_seconds=_TO_GATHER,
    )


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
