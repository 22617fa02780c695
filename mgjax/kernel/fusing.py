"""Running a function with few kernel launches.

Each outermost loop that fits in a thread becomes one kernel. XLA keeps the work between those,
which is on whole arrays and suits it, and any loop that does not fit. A loop that carries nothing,
such as a `lax.map`, is run all at once, so a kernel inside it has a thread for each of its turns.

With no kernels, XLA's loops are unrolled, so that several turns share their launches.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from mgjax.kernel import program, thread
from mgjax.kernel.launch import launch
from mgjax.kernel.program import Loop
from mgjax.kernel.running import Run

T = TypeVar("T")

_MOST_TURNS = 730  # that may be left to XLA beside kernels: two years' days, but no month's hours
# Triton takes minutes over a few thousand instructions, as its time grows with their square.
_LONG_CODE = 800
_UNROLLED_OPERATIONS = 1200  # the most in one turn, as the time to compile grows with them
_UNROLLED_TURNS = 24

# Whether what is being traced is meant for kernels. `jit` keeps such traces apart.
for_kernels = jax.make_user_context(False)


class NoKernelError(Exception):
    """A long loop does not fit in a thread."""


def _is_long(loop: Loop) -> bool:
    return (loop.length or 0) > _MOST_TURNS


def _is_better_split(loop: Loop) -> bool:
    """Whether a short loop should stay with XLA, round kernels for the loops inside it.

    It should if it adds much code to theirs, or holds a long one whose turns could run at once.
    """
    inner = [x for step in loop.body for x in program.within(step) if isinstance(x, Loop)]
    if _is_long(loop) or not inner:
        return False
    added = thread.code_length(loop) - max(map(thread.code_length, inner))
    return added > _LONG_CODE or any(_is_long(x) and not x.carried for x in inner)


def _unrolled(loop: Loop) -> tuple[int, float]:
    """How many turns of an XLA loop to write out as one, and the operations in the whole."""
    own = (_unrolled(x)[1] if isinstance(x, Loop) else len([*program.within(x)]) for x in loop.body)
    each, length = sum(own), loop.length or 0
    fitting = (n for n in range(2, _UNROLLED_TURNS + 1) if n * each <= _UNROLLED_OPERATIONS)
    turns = max((n for n in fitting if length % n == 0), default=1)
    return turns, each * length if loop.length else math.inf


class _Fusing(Run):
    def __init__(self, kernels: bool) -> None:
        super().__init__()
        self.kernels = kernels

    def loop(self, loop: Loop, unroll: int = 1) -> list[Any]:
        if not loop.carried:  # its turns need not follow one another
            turn, series = self.turns(loop)
            return jax.vmap(turn, axis_size=loop.length)([], series)[1]
        if self.kernels and not _is_better_split(loop):
            if not (obstacle := next(thread.obstacles(loop), None)):
                return launch(loop, self.get(program.inputs_of(loop)))
            if _is_long(loop):
                raise NoKernelError(f"a loop of {loop.length:,} steps {obstacle}")
        return super().loop(loop, unroll if self.kernels else _unrolled(loop)[0])


def fused(function: Callable[..., T], kernels: bool = True) -> Callable[..., T]:
    """`function`, with its loops as kernels or, without `kernels`, only unrolled.

    Under `vmap`, a kernel has a thread for each entry. The result has no derivative, and drops any
    side effect, such as `jax.debug.print`.
    """

    def traced(*arguments: Any) -> T:
        with for_kernels(kernels):
            return function(*arguments)

    def run(*arguments: Any) -> T:
        return _Fusing(kernels).call(traced, *arguments)

    return run
