"""Running any loop over the hours with all its stretches at once, by multiple shooting.

A GPU launches its kernels anew at each step of a loop, so the count of steps sets its time. All the
stretches can take their steps together once the state at the start of each is known. Where an hour
is a `Clamp`, as a plain battery's is, those states follow from composing the hours.

For any other step they are found by trial. Once a store has been full or empty it has forgotten how
it began. So every stretch is run from a guess, hands its end to the next, and is run again, until
nothing changes. The first stretch is right from the first round, and each round puts at least one
more right. So the result is the plain loop's, after at worst as many rounds as there are stretches.

A large battery behind a small inverter can take months to fill or empty, and a correction to its
level would creep through those a stretch at a time. So the last two rounds also show how much of
such a correction each stretch passes on, and it is sent through them all in one go.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, rounding_error

State = TypeVar("State")
_Starts = Float[Array, "stretches numbers"]  # each stretch's opening state, laid out flat

LENGTH = 24  # hours in a stretch
_MOST_GAIN = 1.1  # a backward pass undoes self-discharge, and so passes on more than it is given

T = TypeVar("T")


class Clamp(NamedTuple):
    """x -> clip(`gain` x + `shift`, `low`, `high`), with a gain from 0 to 1.

    One of these after another is one of these again.
    """

    gain: Scalar = 1.0
    shift: Scalar = 0.0
    low: Scalar = -UNLIMITED
    high: Scalar = UNLIMITED

    def of(self, x: Scalar) -> Array:
        return between(self.gain * x + self.shift, self.low, self.high)

    def then(self, later: "Clamp") -> "Clamp":
        shift = later.gain * self.shift + later.shift
        return Clamp(later.gain * self.gain, shift, later.of(self.low), later.of(self.high))

    def like(self, x: Hourly) -> "Clamp":
        """This map, with each field in the shape and the precision of `x`."""
        return Clamp(*(jnp.full_like(x, field) for field in self))


def stretches(series: T, longest: int) -> T:
    """Each of `series`, [hour], as [stretch, hour], in even stretches of up to `longest` hours."""
    hours = len(jax.tree.leaves(series)[0])
    length = max(n for n in range(1, longest + 1) if hours % n == 0)
    return jax.tree.map(lambda x: x.reshape(-1, length, *x.shape[1:]), series)


def days_of(series: T) -> T:
    """Each of `series` as [day, hour]. A day's work stays in a CPU's cache."""
    return stretches(series, 1 if len(jax.tree.leaves(series)[0]) % 24 else 24)


def joined(series: T) -> T:
    """The inverse of `stretches`."""
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), series)


def last_of(series: T) -> T:
    """The last entry of each of `series`."""
    return jax.tree.map(lambda x: x[-1], series)


def handed_on(start: T, ends: T) -> T:
    """What each stretch begins with, if the first has `start` and they have these `ends`."""
    return jax.tree.map(lambda x, rest: jnp.concatenate([x[None], rest[:-1]]), start, ends)


def levels_after(start: Hourly, maps: Clamp) -> Array:
    """What `start` has become after each of the `maps`, whose fields are [map, ...].

    Each map is composed with the one before it, then with the two before those, then with four,
    and so on. So 365 maps take 9 steps.
    """
    count = len(jnp.asarray(maps.gain))
    index = jnp.arange(count).reshape(-1, *[1] * jnp.ndim(start))

    def doubled(maps: Clamp, reach: Array) -> tuple[Clamp, None]:
        earlier = jax.tree.map(lambda x: jnp.roll(x, reach, 0), maps)
        return jax.tree.map(partial(jnp.where, index >= reach), earlier.then(maps), maps), None

    return lax.scan(doubled, maps, 2 ** jnp.arange(math.ceil(math.log2(count))))[0].of(start)


class _Round(NamedTuple):
    done: Array
    starts: _Starts  # for the next round
    before: _Starts  # those of the last one
    handed: _Starts  # what each stretch was handed in that
    gains: _Starts  # the share of a change in the start before it that each is handed


def _differ(one: Array, other: Array) -> Array:
    """A NaN differs from itself, and one such design would hold up its whole batch."""
    return (one != other) & ~(jnp.isnan(one) & jnp.isnan(other))


def _sent_ahead(last: _Round, handed: _Starts, sizes: Array) -> tuple[_Starts, _Starts]:
    """The next starts and gains, by the secant method for the levels, which have `sizes`."""
    starts, rounding = last.starts, rounding_error(sizes) * sizes
    moved = jnp.roll(starts - last.before, 1, 0)
    telling = jnp.abs(moved) > 16 * rounding
    measured = (handed - last.handed) / jnp.where(telling, moved, 1)
    smooth = (measured > 0) & (measured <= _MOST_GAIN)  # a generator that starts makes a jump
    gains = jnp.where(telling, jnp.where(smooth, measured, 0), last.gains)
    wrong = jnp.where(jnp.abs(handed - starts) <= rounding, 0, handed - starts)
    limits = jnp.minimum(handed, 0) - starts, jnp.maximum(handed, sizes) - starts
    change = levels_after(0 * sizes, Clamp(gains, wrong, *limits))
    corrected = (sizes > 0) & (jnp.abs(change - (handed - starts)) > 0)
    return jnp.where(corrected, starts + change, handed), gains


def _until_unchanged(
    one_round: Callable[[_Starts], _Starts], guess: _Starts, sizes: Array | None = None
) -> _Starts:
    """The starts that `one_round` leaves as they are."""

    def again(last: _Round) -> _Round:
        starts = handed = one_round(last.starts)
        gains = last.gains
        if sizes is not None:
            starts, gains = _sent_ahead(last, handed, sizes)
        return _Round(last.done + 1, starts, last.starts, handed, gains)

    def changing(last: _Round) -> Array:
        changed = (last.done == 0) | _differ(last.starts, last.before).any()
        return changed & (last.done < len(guess))

    first = _Round(jnp.int32(0), guess, guess, guess, jnp.zeros_like(guess))
    return lax.while_loop(changing, again, first).handed


def _slopes(hand_on: Callable[[Array], Array], own: Array) -> Array:
    """The slopes x of the starts, where x + `own` = `hand_on`(x), which is linear.

    A change in a start is handed on and forgotten as the start itself is, so rounds find it too.
    """

    def forward(_: Any, added: Array) -> Array:
        return _until_unchanged(lambda x: added + hand_on(x), added)

    def backward(_: Any, added: Array) -> Array:
        hand_back = jax.linear_transpose(hand_on, added)
        return _until_unchanged(lambda x: added + hand_back(x)[0], added)

    return lax.custom_linear_solve(lambda x: x - hand_on(x), -own, forward, backward)


def starts_of(
    step: Callable[[State, Any], State], first: State, parts: Any, sizes: State | None = None
) -> State:
    """The state before each of the `parts`, [stretch, hour], under `step(state, hour)`.

    `sizes` is a state that has a store's size in the place of its level, and 0 elsewhere. Such a
    level settles in fewer rounds, and to within rounding error. All else settles to the last bit.
    """
    flat, unflatten = ravel_pytree(first)
    most = None if sizes is None else lax.stop_gradient(ravel_pytree(sizes)[0])

    def end_of(start: Array, hours: Any) -> Array:
        end = lax.scan(lambda state, hour: (step(state, hour), None), unflatten(start), hours)[0]
        return ravel_pytree(end)[0]

    def one_round(starts: _Starts) -> _Starts:
        return handed_on(flat, jax.vmap(end_of)(starts, parts))

    guess = jnp.tile(flat, (len(jax.tree.leaves(parts)[0]), 1))
    # The root is that of `one_round(x) - x`, and `_slopes` supplies the second term.
    found = lax.custom_root(one_round, guess, partial(_until_unchanged, sizes=most), _slopes)
    return jax.vmap(unflatten)(found)


def scan(
    step: Callable[[State, Any], tuple[State, Any]],
    first: State,
    hours: Any,
    reverse: bool = False,
    sizes: State | None = None,
) -> tuple[State, Any]:
    """Scan all the stretches at once, derivatives included. The state holds no running total."""

    def in_order(series: Any) -> Any:
        return jax.tree.map(lambda x: x[::-1], series) if reverse else series

    parts = stretches(in_order(hours), LENGTH)
    starts = starts_of(lambda state, hour: step(state, hour)[0], first, parts, sizes)
    ends, outputs = jax.vmap(lambda start, hours: lax.scan(step, start, hours))(starts, parts)
    return last_of(ends), in_order(joined(outputs))
