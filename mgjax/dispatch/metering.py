"""What the utility's meters see of an hour's flows."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp

from mgjax.arrays import Hourly, larger
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Flows, Inputs
from mgjax.tariffs import meters


def swing_at_meter(plant: Plant, hour: Inputs) -> Hourly | float:
    """The kW by which the load's highest minutes lift the import above its mean for the hour."""
    if hour.load_swing is None or plant.grid is None:
        return 0.0
    connected = (plant.grid.size > 0) * (1 if hour.grid_up is None else hour.grid_up)
    return hour.load_swing * (connected / plant.grid.efficiency)


def billed_demand(plant: Plant, hour: Inputs, flows: Flows) -> Hourly:
    """The kW that a demand charge counts. All but the load is steady within the hour."""
    if hour.load_swing is None or plant.grid is None:
        return flows.imported
    spare = flows.exported + flows.dumped_ac + flows.dumped_dc
    return flows.imported + larger(swing_at_meter(plant, hour) - spare, 0)


def at_highest_load(inputs: Inputs) -> Inputs:
    """The year in which the load stays at its highest all through each hour."""
    if inputs.load_swing is None:
        return inputs
    swing = inputs.load_swing * (1 if inputs.grid_up is None else inputs.grid_up)
    return inputs._replace(load=inputs.load + swing, load_swing=None)


def at_flat_prices(inputs: Inputs, import_price: float, export_price: float) -> Inputs:
    """`inputs` with these prices per kWh. Meters then need `Tariff.without_energy_rates` too."""
    zero = 0 * inputs.load
    prices: dict[str, Any] = {
        "import_price": zero + import_price,
        "export_price": zero + export_price,
    }
    if (old := inputs.metering) is None:
        return inputs._replace(**prices)
    new = replace(old, import_steps=(), export_steps=(), sells_all=False, **prices)
    return inputs._replace(metering=new, **prices)


def opened(inputs: Inputs) -> meters.Meters | None:
    """The meters before the first hour, if the tariff needs any."""
    if inputs.metering is None:
        return None
    zero = jnp.zeros_like(inputs.load[0])
    return meters.open_meters(inputs.metering, zero, inputs.weight is None)


def at_the_meter(plant: Plant, hour: Inputs, flows: Flows) -> tuple[Hourly, Hourly, Hourly]:
    """The kW that are billed as imports, as exports and as demand, in one hour or in each."""
    assert hour.metering is not None
    if not hour.metering.sells_all:
        return flows.imported, flows.exported, billed_demand(plant, hour, flows)
    assert plant.grid is not None
    served = hour.load - flows.unmet
    if plant.charger:
        served += (hour.required("ev_load") - flows.ev_unmet) / plant.charger.efficiency
    served -= flows.response.reduced if flows.response else 0
    bought = served * (1 if hour.grid_up is None else hour.grid_up) / plant.grid.efficiency
    # The system's meter runs backwards while a battery takes power.
    return bought, flows.exported - flows.imported + bought, bought + swing_at_meter(plant, hour)


def recorded(plant: Plant, so_far: meters.Meters, hour: Inputs, flows: Flows) -> meters.Meters:
    """The meters with one more hour in them."""
    assert hour.metering is not None
    imported, exported, demand = at_the_meter(plant, hour, flows)
    weight = 1 if hour.weight is None else hour.weight
    return meters.record(so_far, hour.metering, imported * weight, exported * weight, demand)
