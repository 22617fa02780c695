"""Cutting the year into stretches that run at once.

A GPU launches its kernels anew at each step of a loop, so the count of steps sets its time. All
the stretches can take their steps together once the state at the start of each is known. Where an
hour is a `Clamp`, as a plain battery's is, those states follow from composing the hours. For any
other step, `rounds` finds them by trial.
"""

import math
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between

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
        """With each field in the shape and the precision of `x`."""
        return Clamp(*(jnp.full_like(x, field) for field in self))


def enabled(choice: bool | None) -> bool:
    """Whether to run stretches at once: as chosen, or else on anything but a CPU."""
    return jax.default_backend() != "cpu" if choice is None else choice


def stretches(series: T, longest: int) -> T:
    """Each of `series`, [hour], as [stretch, hour], in even stretches of up to `longest` hours."""
    hours = len(jax.tree.leaves(series)[0])
    length = max(n for n in range(1, longest + 1) if hours % n == 0)
    return jax.tree.map(lambda x: x.reshape(-1, length, *x.shape[1:]), series)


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
