"""Sharing the DC bus's surplus or deficit among the dispatchable devices.

Each device can take any power within a range. It starts at the point of that range which is
nearest to its set point, and that is zero unless the energy filter gives it one. What is left is
then offered to each in turn, by priority. So together they take as much as their ranges allow, and
set points only decide how they share it (Hydrogen, sections 2.2 and 4.2.4).
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mgjax.arrays import (
    Hourly,
    Scalar,
    larger,
    smaller,
    zero_if_rounding,
    zero_if_rounding_signed,
)
from mgjax.dispatch.devices import Dispatchable, LinearStore, Now, PowerRange, Record, States
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs

Memory = tuple[Float[Array, ""], ...]  # a low-pass filter's two integrators


def initial_states(plant: Plant, first: Inputs) -> States:
    """Every dispatchable device's state before the `first` hour."""
    idle = {"power": jnp.zeros_like(first.load)}
    return {one.name: one.initial_state(first) | idle for one in plant.dispatchables}


def _taking_part(now: Now) -> list[Dispatchable]:
    return [one for one in now.plant.dispatchables if one.name in now.states]


def _ranges(now: Now) -> dict[str, PowerRange]:
    """The range of each device that exchanges power with the bus, by its name."""
    return {one.name: own for one in _taking_part(now) if (own := one.power_range(now))}


def _summed(ranges: Iterable[PowerRange]) -> PowerRange:
    least, most, committed, may_rest = zip(PowerRange(), *ranges, strict=True)
    held = [power for power in committed if power is not None]
    return PowerRange(sum(least), sum(most), sum(held) if held else None, all(may_rest))


def power_range(now: Now) -> PowerRange:
    """The least and the most kW that the devices could together take, if no minimum run held."""
    return _summed(_ranges(now).values())


def flows_of(plant: Plant, states: States) -> dict[str, Record]:
    """The flows of each device that an hour has left in one of these `states`."""
    return {
        one.name: one.flows(states[one.name]) for one in plant.dispatchables if one.name in states
    }


def _with_minimum_runs(ranges: list[PowerRange], wanted: Hourly, load: Hourly) -> list[PowerRange]:
    """The `ranges`, narrowed to the powers that they are `committed` to."""
    found = list(ranges)
    for index, (least, most, committed, _) in enumerate(ranges):
        if committed is not None:
            output = jnp.minimum(-committed, -least)
            found[index] = PowerRange(least, jnp.where(output > 0, -output, most), may_rest=False)
    for index, (least, _, committed, _) in enumerate(ranges):
        if committed is not None:  # an intake is never kept up by the grid or at the load's expense
            earlier = sum(one.least for one in ranges[:index])
            forced = sum(smaller(one.most, 0) for one in found[index + 1 :] if not one.may_rest)
            most, spare = found[index].most, zero_if_rounding(wanted - forced - earlier, load)
            intake = jnp.minimum(jnp.minimum(committed, most), spare)
            found[index] = PowerRange(jnp.where(intake > 0, intake, least), most, may_rest=False)
    return found


def _nearest_to_rest(limits: PowerRange) -> Scalar:
    return 0.0 if limits.may_rest else smaller(limits.most, larger(limits.least, 0))


def _within(power: Scalar, limits: PowerRange) -> Hourly:
    """`power` clipped. A device of no size gets the whole derivative of the limit that it meets."""
    return jnp.where(power < limits.least, limits.least, smaller(power, limits.most))


def _split(power: Hourly, ranges: list[PowerRange]) -> Iterator[Hourly]:
    """A port's `power`, as that of each of its devices in turn. None runs against another."""
    starts = list(map(_nearest_to_rest, ranges))
    left = reduce(jnp.subtract, starts, power)
    for start, limits in zip(starts, ranges, strict=True):
        yield (taken := _within(left + start, limits))
        left = left + start - taken


def _starting_powers(
    ports: list[list[Dispatchable]], ranges: list[PowerRange], set_points: Mapping[str, Hourly]
) -> list[Scalar]:
    """Each port's power before the rest is offered. What a band cannot take passes to the next."""
    starts = list(map(_nearest_to_rest, ranges))
    rest: Scalar = 0.0
    for band, signal in set_points.items():
        rest = rest + signal
        for index, port in enumerate(ports):
            if port[0].band == band:
                starts[index] = jnp.clip(rest, *ranges[index][:2])
                rest = rest - starts[index]
    return starts


def share_out(
    now: Now, wanted: Hourly, set_points: Mapping[str, Hourly] = {}
) -> tuple[States, Hourly]:
    """Have the devices take `wanted` kW from the bus, or give them if that is negative.

    `set_points` are the kW for each `band`, from the slowest. Returns the devices' states at the
    hour's end, and the kW that they refused.
    """
    devices = _taking_part(now)
    linear = [one for one in devices if isinstance(one, LinearStore)]
    floors = any("battery_least" in now.hour.of(one) for one in linear[1:])
    if len(linear) == len(devices) and not (set_points or floors):
        # The commonest plants need no ranges. That makes two batteries up to twice as quick.
        states = {}
        for store in linear:
            stored, power = store.cycle(now.states[store.name]["stored"], wanted, now.hour)
            states[store.name], wanted = {"stored": stored, "power": power}, wanted - power
        return states, wanted

    own, grouped = _ranges(now), dict[object, list[Dispatchable]]()
    for one in (one for one in devices if one.name in own):
        grouped.setdefault(one.port or (one.name,), []).append(one)
    ports = list(grouped.values())
    ranges = [_summed(own[one.name] for one in port) for port in ports]
    ranges = _with_minimum_runs(ranges, wanted, now.hour.load)
    starts = _starting_powers(ports, ranges, set_points)

    powers: dict[str, Hourly] = dict.fromkeys(now.states, jnp.zeros_like(wanted))
    left = reduce(jnp.subtract, starts, wanted)
    scale = sum(map(jnp.abs, starts), larger(now.hour.load, 1))  # an hour may have no load
    for port, limits, start in zip(ports, ranges, starts, strict=True):
        offered, is_machine = left + start, not isinstance(port[0], LinearStore)
        if is_machine:  # rounding error must not start it
            offered = zero_if_rounding_signed(offered, scale)
        taken = _within(offered, limits)
        left, scale = offered - taken, scale if is_machine else scale + jnp.abs(taken)
        names = [one.name for one in port]
        each = [*_split(taken, [own[name] for name in names])] if names[1:] else [taken]
        powers.update(zip(names, each, strict=True))
    now = now._replace(powers=powers)
    return {x.name: x.step(now, powers[x.name]) | {"power": powers[x.name]} for x in devices}, left


def low_pass(
    memory: Memory, signal: Float[Array, ""] | float, period: Scalar, quality: Scalar
) -> tuple[Memory, Float[Array, ""]]:
    """One hour of a second-order low-pass filter with a gain of 1 (Hydrogen, equation 15).

    It is the bilinear transform, warped to keep the cut-off. As two trapezoidal integrators it
    stays accurate in float32 at periods of months, where the usual recursion does not.

    Args:
        memory: Two scalars, in the unit of `signal`. Start with zeros.
        signal: This hour's value, a scalar in any unit.
        period: The cut-off, in hours. It must be above 2.
        quality: The quality factor Q, which has no unit.

    Returns:
        The memory for the next hour, and the filtered value, as `lax.scan` expects.
    """
    gain = jnp.tan(jnp.pi / period)
    damping = jnp.asarray(1 / quality + gain)
    high = (signal - damping * memory[0] - memory[1]) * (1 / (1 + gain * damping))
    band = memory[0] + gain * high
    low = memory[1] + gain * band
    return (band + gain * high, low + gain * band), low


class EnergyFilter(NamedTuple):
    """Two low-pass filters that split the mismatch by its speed (Hydrogen, equation 15)."""

    slow_period: Scalar  # hours. Swings with a longer period are the "slow" band.
    medium_period: Scalar  # of the rest, swings with a longer period are the "medium" band
    quality: Scalar

    def split(
        self, memory: tuple[Memory, Memory], mismatch: Hourly
    ) -> tuple[tuple[Memory, Memory], dict[str, Hourly]]:
        """The filters' memory after one more hour, and the kW in each band."""
        signal = jnp.asarray(mismatch)
        first, slow = low_pass(memory[0], signal, self.slow_period, self.quality)
        second, medium = low_pass(memory[1], signal - slow, self.medium_period, self.quality)
        return (first, second), {"slow": slow, "medium": medium}
