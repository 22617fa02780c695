"""A user's own store or fuelled source on the DC bus, and its part in an hour of dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import (
    UNLIMITED,
    Hourly,
    Scalar,
    as_scalar,
    static,
    zero_if_rounding,
    zero_if_rounding_signed,
)

_Series = tuple[dict[str, Hourly], ...]


class Behaviour(Protocol):
    """How a device works. Both methods are traced by JAX, and all their numbers are scalars.

    `level` is the one at the hour's start, in the unit of `size`. `hour` holds this hour's value
    of each of the device's own series.
    """

    def power_limits(
        self, size: Scalar, level: Scalar, hour: Mapping[str, Hourly]
    ) -> tuple[Scalar, Scalar]:
        """The most kW that it can give the bus, and the most that it can take. Both are >= 0."""

    def next_level(
        self, size: Scalar, level: Scalar, power: Scalar, hour: Mapping[str, Hourly]
    ) -> Scalar:
        """The level after an hour at `power` kW, which is positive when taken from the bus."""


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Device:
    """A store or a fuelled source of your own, on the DC bus.

    Greedy dispatch offers each device in turn what the built-in equipment left over or left short,
    and clips that to the device's limits.

    Attributes:
        size: A scalar in any unit, which is also that of its level.
        soc_initial: Its first level, as a share of its size.
        behaviour: A pytree of numbers, whose `restore()` returns a `Behaviour`. Dispatch casts its
            leaves to floats.
        cyclic: As for `Battery`.
    """

    size: Scalar
    soc_initial: Scalar = 0.5
    behaviour: Any
    cyclic: bool = static(False)

    @property
    def opening_level(self) -> Scalar:
        """Its level before the first hour."""
        return self.size * self.soc_initial


class DeviceFlow(NamedTuple):
    """The flow of one `Device`. Each field has the shape [hours].

    Attributes:
        power: kW, positive when taken from the bus.
        level: At the hour's end, in the unit of its size.
    """

    power: Hourly
    level: Hourly


class DeviceTotals(NamedTuple):
    """A year of one `Device`. Each field is a scalar.

    Attributes:
        output, intake: kWh given to the bus, and taken from it.
        running_hours: The hours in which it gave any.
        level_gain: Its last level less its first, in the unit of its size.
    """

    output: Float[Array, ""]
    intake: Float[Array, ""]
    running_hours: Float[Array, ""]
    level_gain: Float[Array, ""]


class Limits(NamedTuple):
    """The most kW that a device can give, and take, in one hour."""

    output: Hourly
    intake: Hourly


def limits(
    devices: tuple[Device, ...], before: tuple[DeviceFlow, ...], series: _Series, load: Hourly
) -> list[Limits]:
    """Each device's limits, given its flow in the hour `before`. A negative one counts as zero."""
    found = []
    for device, last, hour in zip(devices, before, series, strict=True):
        output, intake = (
            as_scalar(most, load, "each of a device's power_limits")
            for most in device.behaviour.restore().power_limits(device.size, last.level, hour)
        )
        # What rounding leaves in an empty store must not count as an hour of running.
        output = zero_if_rounding(output, device.size + load)
        found.append(Limits(jnp.minimum(output, UNLIMITED), jnp.clip(intake, 0, UNLIMITED)))
    return found


def operate(
    limits: list[Limits], wanted: Hourly, taken: Hourly, load: Hourly
) -> tuple[tuple[Hourly, ...], Hourly]:
    """Each device's kW, when the built-in equipment has `taken` only part of the `wanted` kW.

    Also returns the kW taken in all.
    """
    if not limits:
        return (), taken
    left, powers = wanted - taken, []
    for most in limits:
        powers.append(jnp.clip(zero_if_rounding_signed(left, load), -most.output, most.intake))
        left = left - powers[-1]
    return tuple(powers), wanted - left


def advance(
    devices: tuple[Device, ...],
    before: tuple[DeviceFlow, ...],
    powers: tuple[Hourly, ...],
    series: _Series,
) -> tuple[DeviceFlow, ...]:
    """Each device's flow in an hour at its one of `powers`."""
    flows = []
    for device, last, power, hour in zip(devices, before, powers, series, strict=True):
        level = device.behaviour.restore().next_level(device.size, last.level, power, hour)
        flows.append(DeviceFlow(power, as_scalar(level, power, "a device's next_level")))
    return tuple(flows)


def hour_totals(flow: DeviceFlow) -> DeviceTotals:
    """What one hour adds to a device's totals."""
    power = flow.power
    running = jnp.less(power, 0).astype(power.dtype)
    output, intake = jnp.where(power < 0, -power, 0), jnp.where(power > 0, power, 0)
    return DeviceTotals(output, intake, running, jnp.zeros_like(power))


def with_gain(device: Device, totals: DeviceTotals, last: DeviceFlow) -> DeviceTotals:
    """`totals` with how much higher the device's level ends than it began."""
    gain = zero_if_rounding_signed(last.level - device.opening_level, device.size)
    return totals._replace(level_gain=gain)
