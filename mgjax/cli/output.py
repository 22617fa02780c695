"""The terminal: what the commands print and where, their exit statuses, and Ctrl-C."""

import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.segment import Segments

from mgjax.errors import bad_input, escape_controls

LOST_PROCESS, BAD_INPUT, NOT_FEASIBLE, INTERRUPTED = 1, 2, 3, 130
_GRACE_SECONDS = 1.0  # for the command to stop in good order after Ctrl-C
_HOSTS = "mgjax.runtime.hosts"


class _Escaping(io.TextIOBase):
    """A stream that spells out the control characters in all that is written to it."""

    def __init__(self, raw: Any) -> None:
        self.raw = raw

    def write(self, text: str) -> int:
        self.raw.write(escape_controls(text))
        return len(text)

    def flush(self) -> None:
        self.raw.flush()

    def fileno(self) -> int:
        return self.raw.fileno()


@contextmanager
def escaping_controls() -> Iterator[None]:
    """Keep a name, a path or a file's contents from steering the terminal, whatever prints it."""
    with redirect_stdout(_Escaping(sys.stdout)), redirect_stderr(_Escaping(sys.stderr)):
        yield


def _console(stream: Any, width: int | None = None) -> Console:
    """Return a console whose own colours and cursor moves reach the terminal."""
    return Console(file=stream.raw if isinstance(stream, _Escaping) else stream, width=width)


def among_others() -> bool:
    """Whether this is one of several processes. It does not import JAX to find out."""
    return _HOSTS in sys.modules and sys.modules[_HOSTS].several()


def share_output(mine: bool) -> None:
    """Keep standard output for the results, or leave those to another process.

    The library that links the processes greets on standard output, which would spoil --json.
    """
    sys.stdout = _Escaping(os.fdopen(os.dup(1), "w", errors="replace") if mine else io.StringIO())
    os.dup2(2, 1)


def fail(message: str, status: int) -> NoReturn:
    if not among_others():
        say(message)
        sys.exit(status)
    print(message, file=sys.stderr, flush=True)
    os._exit(status)  # an orderly exit would wait for the other processes


def show(content: RenderableType) -> None:
    # A file or a pipe has no width, and rich's guess of 80 would fold long figures.
    console = _console(sys.stdout, None if _console(sys.stdout).is_terminal else 160)
    pieces = (x._replace(text=escape_controls(x.text)) for x in console.render(content))
    console.print(Segments(pieces), crop=False)


def say(line: str) -> None:
    if not among_others() or sys.modules[_HOSTS].first():
        print(line, file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[..., None]]:
    """A function of the count done, the total and a remark. Only a terminal shows them."""
    console = _console(sys.stderr)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    remarks = TextColumn("{task.description}")
    with Progress(
        *columns, remarks, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("compiling", total=None)
        yield lambda done, total, remark="": bar.update(
            task, completed=done, total=total, description=remark
        )


@contextmanager
def writing(folder: Path | None) -> Iterator[None]:
    """Turn a failure to write in `folder` into bad input."""
    try:
        yield
    except OSError as error:
        if folder is None:
            raise
        message = f"{folder} could not be written ({error.strerror})"
        raise bad_input("--out", message, "Choose another folder.") from None


def _watch_for_ctrl_c(signals: socket.socket, _kept_open: socket.socket) -> None:
    while signal.SIGINT not in signals.recv(16):
        pass
    time.sleep(_GRACE_SECONDS)
    # A save sets a handler of its own while it moves its files into place, and must finish.
    while signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        time.sleep(_GRACE_SECONDS)
    try:
        Console(file=sys.__stderr__).show_cursor()  # which a progress bar hides
        print(file=sys.__stderr__, flush=True)
    finally:
        os._exit(INTERRUPTED)


def exit_on_ctrl_c() -> None:
    """Start a thread that ends the process if it is still alive a second after Ctrl-C.

    Python cannot act on the signal while XLA compiles or runs.
    """
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno())
    threading.Thread(target=_watch_for_ctrl_c, args=(heard, told), daemon=True).start()
