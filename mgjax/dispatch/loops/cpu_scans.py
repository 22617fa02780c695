"""Scans that are laid out for a CPU, where each is several times quicker than a plain one.

The designs go last. `vmap` puts them straight after a loop's own axis, which suits a loop over
single numbers. If each turn has a vector of thresholds, or a day of hours, all that the designs
share is then worked out again for each, and arrays are turned round one number at a time. On the
last axis, they fill the vector registers.

An hour's work is pipelined. XLA repeats all the work that leads to a value for each total, and each
threshold, that reads it. It cannot do so across the turns of a loop. So each stage of the work is
done a turn before the next, and carried.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

State = TypeVar("State")


def _batched_by(alone: Callable[..., Any], together: Callable[..., Any]) -> Callable[..., Any]:
    """`alone`, which `vmap` replaces by `together(designs, differ, *arguments)`.

    In `differ`, each array of the arguments has True if it has a last axis of designs. The second
    thing that `together` returns says the same of the first.
    """

    def turned(source: int, target: int, arrays: Any, differ: Any) -> Any:
        return jax.tree.map(
            lambda x, d: jnp.moveaxis(x, source, target) if d else x, arrays, differ
        )

    def rule(designs: int, differ: list[Any], *arguments: Any) -> tuple[Any, Any]:
        found, differ = together(designs, differ, *turned(0, -1, list(arguments), differ))
        return turned(-1, 0, found, differ), differ

    batching = custom_vmap(alone)
    batching.def_vmap(rule)
    # `jax.grad` cannot pass back through a `custom_vmap`.
    either = jax.custom_jvp(lambda *arguments: batching(*arguments))
    either.defjvp(lambda point, change: jax.jvp(alone, point, change))
    return either


def call(
    function: Callable[..., Any], *arguments: Any, for_one: Callable[..., Any] | None = None
) -> Any:
    """`function` of one design's `arguments`, which `vmap` then runs for many in one call.

    `function` is given every array with an extra last axis: the designs, or 1 if they all share
    that array. Its results must have that axis too. It must get all that is traced as arguments.
    A single design, and any derivative, goes to `for_one` if that is given.
    """

    def alone(*arguments: Any) -> Any:
        found = function(*jax.tree.map(lambda x: jnp.asarray(x)[..., None], arguments))
        return jax.tree.map(lambda x: x[..., 0], found)

    def together(designs: int, differ: list[Any], *arguments: Any) -> tuple[Any, Any]:
        given = jax.tree.map(lambda x, d: x if d else jnp.expand_dims(x, -1), [*arguments], differ)
        found = function(*given)
        widened = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], designs)), found)
        return widened, jax.tree.map(lambda _: True, found)

    return _batched_by(for_one or alone, together)(*arguments)


def _axes(differ: Any) -> Any:
    return jax.tree.map(lambda differs: -1 if differs else None, differ)


def _results_differ(function: Callable[..., Any], differ: list[Any], *arguments: Any) -> Any:
    """Which of its results depend on the design, if the arguments that `differ` do."""
    seen = []

    def watch(_: int, differ: list[Any], *results: Any) -> tuple[Any, Any]:
        seen.append(differ[0])
        return results[0], differ[0]

    watched = custom_vmap(lambda results, _: results)
    watched.def_vmap(watch)
    # The arguments go along so that it is called even if no result differs.
    jax.eval_shape(jax.vmap(lambda *x: watched(function(*x), x), _axes(differ)), *arguments)
    return seen[-1]


def _looped(loop: Callable[..., Any], step: Any, first: Any, series: Any, *more: Any) -> Any:
    """`loop(step, first, series, *more)`, which gives the last state and the stacked outputs.

    Where the designs differ in one of `more`, the loop is given the highest.
    """
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), series)
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(first, one)
    program = traced.jaxpr

    def replay(fixed: list[Any], state: Any, now: Any) -> Any:
        leaves = jax.core.eval_jaxpr(program, fixed, *jax.tree.leaves((state, now)))
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    def alone(fixed: list[Any], state: Any, series: Any, *more: Any) -> Any:
        return loop(partial(replay, fixed), state, series, *more)

    def together(
        designs: int, differ: list[Any], fixed: list[Any], state: Any, series: Any, *more: Any
    ) -> Any:
        def widened(x: Any, did: bool, does: bool) -> Any:
            return jnp.repeat(jnp.expand_dims(x, -1), designs, -1) if does and not did else x

        now, own = jax.tree.map(lambda x: x[0], series), differ[1]
        while True:  # a part of the state can start alike for all the designs, and come to differ
            later, outputs = _results_differ(replay, [differ[0], own, differ[2]], fixed, state, now)
            if (later := jax.tree.map(max, own, later)) == own:
                break
            state, own = jax.tree.map(widened, state, own, later), later
        every = jax.vmap(replay, _axes([differ[0], own, differ[2]]), _axes((own, outputs)))
        return loop(partial(every, fixed), state, series, *map(jnp.max, more)), (own, outputs)

    return _batched_by(alone, together)(list(traced.consts), first, series, *more)


def scan(
    step: Callable[[State, Any], tuple[State, Any]],
    first: State,
    series: Any,
    reverse: bool = False,
) -> tuple[State, Any]:
    """Scan `series` whose entries are arrays, such as days of hours, with the designs last."""
    found: tuple[State, Any] = _looped(partial(lax.scan, reverse=reverse), step, first, series)
    return found


def after_both_ends(
    step: Callable[[State, Any], tuple[State, Any]], first: State, series: Any, count: Array
) -> tuple[State, Any]:
    """Scan in reverse, after two short laps whose outputs are dropped. It has no derivative.

    Lap 0 goes forwards through the last `count` entries, lap 1 backwards through the first `count`,
    and lap 2 backwards through them all. `step` takes the state, and the lap, index and entry.
    All the designs take the highest `count` among them, so the extra entries must change nothing.
    """
    total = len(jax.tree.leaves(series)[0])

    def loop(step: Any, state: State, series: Any, count: Array) -> Any:
        def at(number: Array) -> Any:
            lap = (number >= count).astype(number.dtype) + (number >= 2 * count)
            index = jnp.where(lap == 0, total - count + number, (2 * count - 1 - number) % total)
            entry = partial(lax.dynamic_index_in_dim, index=index, keepdims=False)
            return lap, index, jax.tree.map(entry, series[2])

        def turn(number: Array, so_far: tuple[State, Any]) -> tuple[State, Any]:
            state, outputs = step(so_far[0], now := at(number))
            stored = partial(lax.dynamic_update_index_in_dim, index=now[1], axis=0)
            return state, jax.tree.map(stored, so_far[1], outputs)

        step = jax.jit(step)  # so that it is traced once
        shapes = jax.eval_shape(step, state, at(count))[1]
        blank = jax.tree.map(lambda x: jnp.zeros((total, *x.shape), x.dtype), shapes)
        return lax.fori_loop(0 * count, 2 * count + total, turn, (state, blank))

    numbers = jnp.zeros(total, count.dtype)  # they give the form of a lap and an index
    found: tuple[State, Any] = _looped(loop, step, first, (numbers, numbers, series), count)
    return found


def pipelined_scan(
    stages: Sequence[Callable[[Any, Any], Any]],
    step: Callable[[State, Any, Any], tuple[Any, Any]],
    carry: State,
    hours: Any,
    reverse: bool = False,
) -> tuple[State, Any]:
    """Scan `step(carry, hour, prepared)`, where the last stage gives `prepared`.

    A stage takes the hour, and what the stage before it gave or else `None`.
    """
    leads, way = range(len(stages), 0, -1), -1 if reverse else 1

    def ahead(lead: int) -> Any:
        return jax.tree.map(lambda series: jnp.roll(series, -lead * way, 0), hours)

    def opening(count: int) -> Any:
        """What the first `count` stages give for the hour that they are at when the loop starts."""
        index, value = (len(stages) - count) * way - reverse, None
        for stage in stages[:count]:
            value = stage(jax.tree.map(lambda series: series[index % len(series)], hours), value)
        return value

    def turn(state: tuple[State, list[Any]], now: tuple[Any, list[Any]]) -> tuple[Any, Any]:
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


def scan_states(
    step: Callable[[State, Any], State], state: State, hours: Any
) -> tuple[State, State]:
    """The last state of `step(state, hour)`, and the state after each of the `hours`.

    Each is stored a turn late, from the carry, so that the step is not repeated to store it.
    """
    last, before = lax.scan(lambda state, hour: (step(state, hour), state), state, hours)
    return last, call(partial(jax.tree.map, _moved_up), before, last)
