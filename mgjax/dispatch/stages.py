"""Loops over the hours whose work is done in stages, which is several times faster on a CPU.

XLA repeats all the work that leads to a value for each total, and each threshold, that reads it.
It cannot do so across the turns of a loop. So each hour is prepared a turn early, and carried.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")
Hours = TypeVar("Hours")
Prepared = TypeVar("Prepared")


def scan(
    prepare: Callable[[Hours], Prepared],
    step: Callable[[Carry, Hours, Prepared], tuple[Carry, Any]],
    carry: Carry,
    hours: Hours,
    reverse: bool = False,
) -> tuple[Carry, Any]:
    """As `lax.scan` of `step(carry, hour, prepare(hour))`."""

    def turn(state: tuple[Carry, Prepared], now: tuple[Hours, Hours]) -> tuple[Any, Any]:
        carry, output = step(state[0], now[0], state[1])
        return (carry, prepare(now[1])), output

    first = prepare(jax.tree.map(lambda series: series[-1 if reverse else 0], hours))
    following = jax.tree.map(lambda series: jnp.roll(series, 1 if reverse else -1, 0), hours)
    (carry, _), outputs = lax.scan(turn, (carry, first), (hours, following), reverse=reverse)
    return carry, outputs


def staggered(*series: Any) -> list[Any]:
    """What each stage of a `pipeline` reads, with each a turn later than the one before it.

    The turns that this adds hold zeros.
    """

    def delayed(late: int, part: Array) -> Array:
        return jnp.pad(part, (late, len(series) - 1 - late))

    return [jax.tree.map(partial(delayed, late), own) for late, own in enumerate(series)]


def pipeline(
    stages: Sequence[Callable[[Any, Any], Any]],
    step: Callable[[Carry, Any, Any], Carry],
    carry: Carry,
    series: list[Any],
) -> Carry:
    """The last carry of `step(carry, hour, prepared)`, which must pass over an hour of zeros.

    Each of the `stages` takes its own hour of the `staggered` series, and what the stage before
    gave, which for the first is `None`. The last gives `prepared`.
    """
    shapes: list[Any] = [None]
    for stage, own in zip(stages, series, strict=False):
        shapes.append(jax.eval_shape(stage, jax.tree.map(lambda x: x[0], own), shapes[-1]))

    def turn(state: tuple[Carry, list[Any]], hours: list[Any]) -> tuple[Any, None]:
        carry, held = state
        prepared = (stage(hours[n], held[n]) for n, stage in enumerate(stages))
        return (step(carry, hours[-1], held[-1]), [None, *prepared]), None

    return lax.scan(turn, (carry, jax.tree.map(jnp.zeros_like, shapes)), series)[0][0]
