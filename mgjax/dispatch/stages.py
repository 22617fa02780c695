"""Loops over the hours whose work is done in stages, which is several times faster on a CPU.

XLA repeats all the work that leads to a value for each total, and each threshold, that reads it.
It cannot do so across the turns of a loop. So each stage of an hour's work is done a turn before
the next, and carried. A stage takes the hour, and what the stage before gave or else `None`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.dispatch import designs_last

Carry = TypeVar("Carry")
Stage = Callable[[Any, Any], Any]


def scan(
    stages: Sequence[Stage],
    step: Callable[[Carry, Any, Any], tuple[Any, Any]],
    carry: Carry,
    hours: Any,
    reverse: bool = False,
) -> tuple[Carry, Any]:
    """As `lax.scan` of `step(carry, hour, prepared)`, where the last stage gives `prepared`."""
    leads, way = range(len(stages), 0, -1), -1 if reverse else 1

    def ahead(lead: int) -> Any:
        return jax.tree.map(lambda series: jnp.roll(series, -lead * way, 0), hours)

    def opening(count: int) -> Any:
        """What the first `count` stages give for the hour that they are at when the loop starts."""
        index, value = (len(stages) - count) * way - reverse, None
        for stage in stages[:count]:
            value = stage(jax.tree.map(lambda series: series[index % len(series)], hours), value)
        return value

    def turn(state: tuple[Carry, list[Any]], now: tuple[Any, list[Any]]) -> tuple[Any, Any]:
        carry, output = step(state[0], now[0], state[1][-1])
        each = zip(stages, now[1], [None, *state[1]], strict=False)
        return (carry, [stage(hour, before) for stage, hour, before in each]), output

    start = carry, [opening(count + 1) for count in range(len(stages))]
    (carry, _), outputs = lax.scan(turn, start, (hours, list(map(ahead, leads))), reverse=reverse)
    return carry, outputs


def _moved_up(series: Array, last: Array) -> Array:
    designs = max(series.shape[-1], last.shape[-1])
    parts = (jnp.broadcast_to(x, (*x.shape[:-1], designs)) for x in (series[1:], last[None]))
    return jnp.concatenate(list(parts))


def states(step: Callable[[Carry, Any], Carry], state: Carry, hours: Any) -> tuple[Carry, Carry]:
    """The last state of `step(state, hour)`, and the state after each of the `hours`.

    Each is stored a turn late, from the carry, so that the step is not repeated to store it.
    """
    last, before = lax.scan(lambda state, hour: (step(state, hour), state), state, hours)
    return last, designs_last.call(partial(jax.tree.map, _moved_up), before, last)
