"""Cutting the year into stretches that run at once.

A GPU launches its kernels anew at each step of a loop, so the count of steps sets its time. The
battery's hour, x -> clip(a x + b, low, high), composes into a map of the same form. So each stretch
is composed by itself, the stretches' maps give each one's opening level, and then all are replayed.
"""

import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from mgjax.arrays import UNLIMITED, Hourly, Scalar
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Inputs, Totals

T = TypeVar("T")


class Clamp(NamedTuple):
    """x -> clip(`gain` x + `shift`, `low`, `high`), with a gain above zero."""

    gain: Scalar
    shift: Hourly
    low: Hourly
    high: Hourly

    def of(self, x: Hourly) -> Hourly:
        return jnp.clip(self.gain * x + self.shift, self.low, self.high)

    def then(self, later: "Clamp") -> "Clamp":
        shift = later.gain * self.shift + later.shift
        return Clamp(later.gain * self.gain, shift, later.of(self.low), later.of(self.high))

    @classmethod
    def identity(cls, zero: Hourly) -> "Clamp":
        return cls(zero + 1, zero, zero, zero + UNLIMITED)


def enabled(choice: bool | None) -> bool:
    """Whether to run stretches at once: as chosen, or else on anything but a CPU."""
    return jax.default_backend() != "cpu" if choice is None else choice


def totals_add_up(plant: Plant, inputs: Inputs) -> bool:
    """Whether a ledger can start afresh anywhere. A month's peak and a battery's cycles cannot."""
    return not (inputs.demand_rates or inputs.metering or (plant.battery and plant.battery.ageing))


def stretches(series: T, length: int | None = None) -> T:
    """Each of `series`, [hour], as [stretch, hour]. The default length makes the fewest steps."""
    hours = len(jax.tree.leaves(series)[0])
    divisors = (n for n in range(1, math.isqrt(2 * hours) + 1) if hours % n == 0)
    length = length or min(divisors, key=lambda n: 2 * n + hours // n)
    return jax.tree.map(lambda x: x.reshape(-1, length, *x.shape[1:]), series)


def joined(series: T) -> T:
    """The inverse of `stretches`."""
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), series)


def opening_levels(start: Hourly, maps: Clamp) -> tuple[Hourly, Hourly]:
    """The level after all of `maps`, and the level before each."""
    return lax.scan(lambda level, one: (one.of(level), level), start, maps)


def summed(each: Totals) -> Totals:
    """The year's totals from those of its stretches."""
    totals = jax.tree.map(lambda part: part.sum(0), each)
    return totals._replace(inverter_peak=each.inverter_peak.max(), first_level=each.first_level[0])
