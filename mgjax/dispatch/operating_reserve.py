"""Operating reserve: the spare power that running generators, the stores and the grid hold."""

from dataclasses import replace

import jax.numpy as jnp

from mgjax.arrays import Hourly, Scalar, rounding_error, zero_if_rounding
from mgjax.dispatch import backup, dc_bus
from mgjax.dispatch.commitment import Running
from mgjax.dispatch.devices import Now, States
from mgjax.dispatch.plant import ONE_BUS, OperatingReserve, Plant
from mgjax.dispatch.types import Inputs


def left_for_generators(plant: Plant, hour: Inputs, states: States) -> Hourly | None:
    """The kW that must be running, if the plant has a reserve.

    That is what the load would lack if it rose, and each renewable fell, by its share, with the
    grid and every device in `states` at its most. EVs and flexible loads can wait, so none is
    held for them.
    """
    if (reserve := plant.operating_reserve) is None:
        return None
    most = -dc_bus.power_range(Now(plant, hour, states)).least
    supply = {"dc": most, "ac": 0 * hour.load}
    falls = reserve.renewables or (0.0,) * len(plant.renewables)
    for source, fall in zip(plant.renewables, falls, strict=True):
        supply[source.bus] = supply[source.bus] + source.output(hour) * (1 - fall)
    firm = supply["ac"] + (plant.inverter.ac_flow(supply["dc"]) if plant.inverter else supply["dc"])
    firm = firm if hour.embedded is None else firm + hour.embedded
    firm = firm + backup.capacities(plant, hour)[0] if plant.grid else firm
    load = hour.load if hour.flexible is None else hour.load - hour.flexible
    return jnp.maximum(load * (1 + reserve.load) - firm, 0)


def energy_to_hold(plant: Plant, hour: Inputs) -> Hourly:
    """The kWh above the floor that the planned battery must hold as the hour starts.

    That is the reserve which the `committed` generators leave to it. If none are committed, it is
    all beyond the hour's own needs, and zero where the battery could not hold it by itself.
    """
    battery = plant.battery
    needed, net = (
        left_for_generators(replace(plant, operating_reserve=one), hour, {})
        for one in (plant.operating_reserve, OperatingReserve())
    )
    assert battery and needed is not None and net is not None
    inverter = plant.inverter or ONE_BUS
    per_kw = 1 / (inverter.efficiency * battery.discharge_efficiency * battery.retention)
    most = inverter.ac_flow(battery.power_limit(hour))
    if hour.committed is None:
        enough = (needed <= most) & (needed * per_kw <= battery.usable_energy(hour))
        power = jnp.where(enough, needed - net, 0)
    else:
        power = jnp.clip(needed - sum(hour.committed), 0, most)
    return power * per_kw * (1 + 16 * rounding_error(needed))


def shortfall(
    hour: Inputs, needed: Hourly | None, running: Running, unmet: Scalar
) -> Hourly | None:
    """The kW of reserve that were lacking, apart from the `unmet` load itself."""
    if needed is None:
        return None
    unmet = unmet if hour.flexible is None else jnp.maximum(unmet - hour.flexible, 0)
    return zero_if_rounding(needed - sum(running) - unmet, 4 * hour.demand)
