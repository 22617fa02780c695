"""Finding out which of a Slurm step's tasks run the same job, before any of them is joined.

Tasks of one step often run different studies, or other programs. So task 0 listens at the
coordinator's address, and each other task tells it a hash of its job. Those that match task 0's
are counted in. Whatever goes wrong here, a task runs alone, which costs time and loses nothing.
"""

import logging
import os
import re
import socket
import time
from contextlib import ExitStack, suppress
from typing import NamedTuple

_TO_ANSWER = 30.0  # seconds for every task to start
_TO_SPEAK = 5.0  # seconds for a task that has connected to say its line
_LINE = 200  # bytes, at most


class Task(NamedTuple):
    """A process's place among those that could work as one."""

    coordinator: str  # host:port
    processes: int
    process_id: int


def _step() -> str:
    return ".".join(os.environ.get(name, "0") for name in ("SLURM_JOB_ID", "SLURM_STEP_ID"))


def slurm_task() -> Task | None:
    """This process's place in its Slurm step, or `None` if it is not one of several tasks."""
    try:
        count, index = (int(os.environ[x]) for x in ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"))
        job, step = map(int, _step().split("."))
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


def _hear(link: socket.socket, seconds: float) -> list[str]:
    link.settimeout(seconds)
    with link.makefile("rb") as file:
        return file.readline(_LINE).decode("ascii").split()


def _warn(what: str) -> None:
    logging.getLogger("mgjax").warning(
        f"mgjax: {what}. For tasks that are independent, write --processes 1 before the command."
    )


def _call(task: Task, job: str) -> Task | None:
    """Task 0's part. Those with another job are let go at once, and the rest are numbered."""
    deadline, unheard = time.monotonic() + _TO_ANSWER, set(range(1, task.processes))
    members: dict[int, socket.socket] = {}
    family, *_, address = socket.getaddrinfo(*_socket_address(task), type=socket.SOCK_STREAM)[0]
    with ExitStack() as links:
        with socket.create_server(address, family=family, backlog=task.processes) as server:
            while unheard and (left := deadline - time.monotonic()) > 0:
                server.settimeout(left)
                with suppress(OSError, ValueError), ExitStack() as this_one:
                    link = this_one.enter_context(server.accept()[0])
                    step, index, their_job = _hear(link, _TO_SPEAK)
                    if step == _step() and int(index) in unheard:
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


def _answer(task: Task, job: str) -> Task | None:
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
        link.sendall(f"{_step()} {task.process_id} {job}\n".encode())
        # Longer than task 0 can take, so that it never counts on one that has given up.
        match _hear(link, _TO_ANSWER + 2 * _TO_SPEAK):
            case ["join", count, number]:
                return Task(task.coordinator, int(count), int(number))
            case ["alone"]:
                return None
    raise ValueError("something else answered")


def among_like_tasks(task: Task, job: str) -> Task | None:
    """Its place among the tasks whose `job`, a hash, is task 0's, or `None` if it runs alone."""
    try:
        return _answer(task, job) if task.process_id else _call(task, job)
    except (OSError, ValueError, OverflowError) as error:
        _warn(f"running alone, as Slurm's tasks could not meet at {task.coordinator} ({error})")
        return None
