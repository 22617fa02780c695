"""Several processes working as one. Each runs the same program, and the first writes the output.

Under Slurm they first hold a roll call, as the tasks of one step often run different studies, or
other programs. Task 0 listens at the coordinator's address, and each other task tells it a hash of
its job. Those that match task 0's are counted in. Whatever goes wrong in the roll call, a task runs
alone, which costs time and loses nothing.
"""

import hashlib
import logging
import os
import re
import socket
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

import jax
import numpy as np

from mgjax.errors import bad_input, checked_count

_TO_ANSWER = 30.0  # seconds for every task to start
_TO_SPEAK = 5.0  # seconds for a task that has connected to say its line
_LINE = 200  # bytes, at most
_PATIENCE = 20  # seconds without word from a process before it counts as lost
_TO_GATHER = 120  # seconds for all of them to start
_MOST_PROCESSES = 65_536


class Task(NamedTuple):
    """A process's place among those that could work as one."""

    coordinator: str  # host:port
    processes: int
    process_id: int


def _slurm_step() -> str:
    return ".".join(os.environ.get(name, "0") for name in ("SLURM_JOB_ID", "SLURM_STEP_ID"))


def slurm_task() -> Task | None:
    """This process's place in its Slurm step, or `None` if it is not one of several tasks."""
    try:
        count, index = (int(os.environ[x]) for x in ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"))
        job, step = map(int, _slurm_step().split("."))
        # The first of "node[07-09,12],other" is node07.
        host = re.sub(r"\[(\w+)[^]]*]", r"\1", os.environ["SLURM_STEP_NODELIST"]).split(",")[0]
    except (KeyError, ValueError):
        return None
    # JAX's own choice of port, but apart for the steps of a job, which may run at once.
    port = os.environ.get("JAX_COORDINATOR_PORT") or 61_440 + (job + 61 * step) % 4096
    address = os.environ.get("JAX_COORDINATOR_ADDRESS") or f"{host}:{port}"
    return Task(address, count, index) if count > 1 and 0 <= index < count else None


def _socket_address(task: Task) -> tuple[str, int]:
    host, _, port = task.coordinator.rpartition(":")
    return host.strip("[]"), int(port)


def _read_words(link: socket.socket, seconds: float) -> list[str]:
    link.settimeout(seconds)
    with link.makefile("rb") as file:
        return file.readline(_LINE).decode("ascii").split()


def _warn(what: str) -> None:
    logging.getLogger("mgjax").warning(
        f"mgjax: {what}. For tasks that are independent, write --processes 1 before the command."
    )


def _call_roll(task: Task, job: str) -> Task | None:
    """Listen as task 0, let each task with another job go at once, and number the rest."""
    deadline, unheard = time.monotonic() + _TO_ANSWER, set(range(1, task.processes))
    members: dict[int, socket.socket] = {}
    family, *_, address = socket.getaddrinfo(*_socket_address(task), type=socket.SOCK_STREAM)[0]
    with ExitStack() as links:
        with socket.create_server(address, family=family, backlog=task.processes) as server:
            while unheard and (left := deadline - time.monotonic()) > 0:
                server.settimeout(left)
                with suppress(OSError, ValueError), ExitStack() as this_one:
                    link = this_one.enter_context(server.accept()[0])
                    step, index, their_job = _read_words(link, _TO_SPEAK)
                    if step == _slurm_step() and int(index) in unheard:
                        unheard.remove(int(index))
                        if their_job == job:
                            members[int(index)] = link
                            links.push(this_one.pop_all())
                        else:
                            link.sendall(b"alone\n")
        for number, member in enumerate(sorted(members), 1):
            members[member].sendall(f"join {len(members) + 1} {number}\n".encode())
    if unheard:
        _warn(f"going on without {len(unheard)} of Slurm's tasks, which did not answer")
    return task._replace(processes=len(members) + 1) if members else None


def _answer_roll(task: Task, job: str) -> Task | None:
    deadline = time.monotonic() + _TO_ANSWER
    while True:
        try:
            link = socket.create_connection(_socket_address(task), _TO_SPEAK)
            break
        except (ConnectionRefusedError, TimeoutError):  # task 0 may not have started yet
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
    with link:
        link.sendall(f"{_slurm_step()} {task.process_id} {job}\n".encode())
        # Longer than task 0 can take, so that it never counts on one that has given up.
        match _read_words(link, _TO_ANSWER + 2 * _TO_SPEAK):
            case ["join", count, number]:
                return Task(task.coordinator, int(count), int(number))
            case ["alone"]:
                return None
    raise ValueError("something else answered")


def hold_roll_call(task: Task, job: str) -> Task | None:
    """Place `task` among the tasks whose `job`, a hash, is task 0's. `None` means it runs alone."""
    try:
        return _answer_roll(task, job) if task.process_id else _call_roll(task, job)
    except (OSError, ValueError, OverflowError) as error:
        _warn(f"running alone, as Slurm's tasks could not meet at {task.coordinator} ({error})")
        return None


def _task_from_arguments(
    coordinator: str | None, processes: int | None, process_id: int | None
) -> Task:
    """Check a process's place as the user gave it. Slurm supplies any part that is left out."""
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
        _start(_task_from_arguments(coordinator, processes, process_id))
        if job is not None:
            _require_one_job(digest)
        return
    task = None if job is None else slurm_task()
    if task and (among_others := hold_roll_call(task, digest.hex())):
        _start(among_others)


def several() -> bool:
    """Whether this process has joined others."""
    return jax.distributed.is_initialized()


def first() -> bool:
    """Whether this process is the one that writes."""
    return not several() or jax.process_index() == 0


def broadcast_bool(verdict: bool) -> bool:
    """Give every process the first one's `verdict`, so that they all go on to the same work."""
    return broadcast_bytes(bytes([verdict])) == b"\x01"


def broadcast_bytes(data: bytes) -> bytes:
    """Give every process the first one's `data`. They need not share a disk."""
    if not several():
        return data
    from jax.experimental.multihost_utils import broadcast_one_to_all

    length = int(broadcast_one_to_all(np.int32(len(data))))
    words = np.frombuffer(data[:length].ljust(length // 4 * 4 + 4), np.uint32)
    return np.asarray(broadcast_one_to_all(words)).tobytes()[:length]
