"""Cycle charging: a generator that has started runs on until the batteries reach its set point.

Several batteries count as one bank, whose level and size are their sums.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax.arrays import Hourly, Scalar, larger, rounding_error, smaller, zero_if_rounding
from mgjax.dispatch import backup, commitment
from mgjax.dispatch.commitment import Running
from mgjax.dispatch.devices import Now, States
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs

Flags = dict[int, Array]  # by a generator's index: whether it is on its way to its set point


class Aim(NamedTuple):
    """What one generator would do in an hour if it ran."""

    level: Hourly  # its set point, in kWh above the bank's floor
    request: Hourly  # the kW that would serve the demand and charge towards that; 0 if it is met


def chargers(plant: Plant) -> list[int]:
    """The indices of the generators that charge the battery."""
    each = enumerate(plant.generators if plant.battery else ())
    return [index for index, one in each if one.charge_to is not None]


def aims(now: Now, dc: Hourly, ac: Hourly, for_evs: Scalar) -> dict[int, Aim]:
    """Each charger's aim. `dc` and `ac` are each bus's supply less its demand."""
    plant, hour, found = now.plant, now.hour, {}
    bank, inverter = plant.batteries, plant.inverter
    for index in chargers(plant):
        set_point = plant.generators[index].charge_to
        assert set_point is not None
        levels = (
            jnp.minimum(one.size * jnp.maximum(set_point - one.soc_min, 0), one.usable_energy(hour))
            for one in bank
        )
        level = reduce(jnp.add, levels)
        kept = sum(now.states[one.name]["stored"] * one.retention for one in bank)
        lacking = zero_if_rounding(level - kept, sum(one.size for one in bank))
        efficiency = reduce(
            jnp.minimum, (jnp.where(x.size > 0, x.charge_efficiency, 1) for x in bank)
        )
        power = jnp.minimum(lacking / efficiency, sum(one.power_range(now).most for one in bank))
        flow = inverter.ac_flow(dc - power) if inverter else dc - power
        supply = zero_if_rounding(jnp.where(power > 0, -(ac + flow), 0), hour.demand)
        found[index] = Aim(level, jnp.where(supply > 0, supply + for_evs, 0))
    return found


def held_on(
    plant: Plant, hour: Inputs, aims: dict[int, Aim], charging: Flags, last: Running, demand: Hourly
) -> dict[int, Hourly]:
    """The kW of each charger that ran in the `last` hour, and that go on for the battery's sake.

    They stop if the grid could meet the whole `demand` for less than any generator's fuel.
    """
    undercut = jnp.zeros((), bool)
    if plant.grid and aims:
        fuel = reduce(jnp.minimum, (x.marginal for x in backup.generator_costs(plant, hour)))
        enough = jnp.greater_equal(backup.capacities(plant, hour)[0], demand)
        undercut = enough & (backup.import_cost(plant, hour) < fuel)
    found: dict[int, Hourly] = {}
    for index, aim in aims.items():
        request = aim.request * (1 - rounding_error(aim.request))
        useful = smaller(commitment.whole_units(plant.generators[index], request), last[index])
        found[index] = jnp.where(charging[index] & ~undercut, useful, 0)
    return found


def request(aims: dict[int, Aim], running: Running) -> Hourly | None:
    """The kW for the highest set point among the chargers that are `running`."""
    each = [jnp.where(running[index] > 0, aim.request, 0) for index, aim in aims.items()]
    return reduce(larger, each) if each else None


def still_charging(now: Now, aims: dict[int, Aim], running: Running, closing: States) -> Flags:
    """Whether each charger goes on. It stops at its set point, or when the level does not rise."""
    if not aims:
        return {}
    before, after = (
        reduce(jnp.add, (states[one.name]["stored"] for one in now.plant.batteries))
        for states in (now.states, closing)
    )
    rising = zero_if_rounding(after - before, after) > 0
    return {
        index: jnp.greater(running[index], 0)
        & rising
        & (zero_if_rounding(level - after, level) > 0)
        for index, (level, _) in aims.items()
    }
