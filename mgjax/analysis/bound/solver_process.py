"""Running HiGHS in a process of its own, so that Ctrl-C can stop it.

Python handles a signal only once the solver returns, and a thread cannot be stopped. That process
runs this file as a script, so it imports nothing of mgjax.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

Answer = tuple[int, Any, str]  # `linprog`'s status, the columns and the message

_FAILED = 4  # among `linprog`'s statuses


def here(problem: dict[str, Any]) -> Answer:
    """`linprog(**problem)`, which nothing can interrupt."""
    from scipy.optimize import linprog  # a fifth of a second, which most runs need not spend

    answer = linprog(**problem)
    return answer.status, answer.x, answer.message


def apart(problem: dict[str, Any]) -> Answer:
    """As `here`. Any exception in this process, such as Ctrl-C's, ends the solver's at once."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        solver = subprocess.Popen(
            [sys.executable or "", "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
        )
    except OSError:  # no process can be started, as where Python is embedded in another program
        return here(problem)
    assert solver.stdin is not None and solver.stdout is not None
    with suppress(BrokenPipeError, EOFError, pickle.UnpicklingError), solver:
        try:
            pickle.dump(problem, solver.stdin)
            solver.stdin.flush()
            return pickle.load(solver.stdout)
        finally:
            solver.kill()
    return _FAILED, None, "The solver's process ended with no answer. It may have lacked memory."


def _end_with_the_parent() -> None:
    """The input closes only when the parent has gone, even if that was killed outright."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # whatever HiGHS prints must not spoil the answer
        problem = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_the_parent, daemon=True).start()
        pickle.dump(here(problem), answers)


if __name__ == "__main__":
    _serve()
