"""Keeping a year's totals and the utility's meters, one hour at a time, for any strategy."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mgjax.arrays import Hourly, Scalar, larger, share
from mgjax.dispatch import dc_bus
from mgjax.dispatch.devices import Record, States
from mgjax.dispatch.flexible_demand import as_run, as_unmanaged
from mgjax.dispatch.plant import Generator, Plant
from mgjax.dispatch.types import Flows, Inputs, Response, Totals, zeros_of
from mgjax.tariffs import meters


class Ledger(NamedTuple):
    """The totals so far, and what must be remembered to go on adding to them."""

    totals: Totals
    peak: Hourly  # the most imported in an hour of this month
    window_charges: tuple[Hourly, ...]  # what each demand window would cost this month
    memories: dict[str, tuple[Hourly, ...]]  # of each dispatchable device's tally


def open_ledger(plant: Plant, inputs: Inputs) -> Ledger:
    """The ledger before the first hour."""
    first = inputs.hour(0)
    zero, metering = jnp.zeros_like(first.load), inputs.metering
    own = {one.name: {"output": zero, "running_hours": zero} for one in plant.generators}
    memories = {one.name: one.opening_memory(first) for one in plant.dispatchables}
    idle = dc_bus.flows_of(plant, dc_bus.initial_states(plant, first))
    for one in plant.dispatchables:
        added = one.tally(idle[one.name], first, memories[one.name])[0]
        own[one.name] = jax.tree.map(jnp.zeros_like, added)
    totals = zeros_of(Totals, zero)._replace(
        components=own,
        response=zeros_of(Response, zero) if plant.market else None,
        meters=meters.open_meters(metering, zero, not inputs.time.mean_days) if metering else None,
    )
    return Ledger(totals, zero, (zero,) * len(inputs.demand_windows), memories)


def _bill_peaks(ledger: Ledger, hour: Inputs, imported: Hourly) -> tuple[Ledger, Hourly]:
    """The ledger with the hour's import among its peaks, and the charges that now fall due."""
    ends, peak = hour.required("month_ends"), jnp.maximum(ledger.peak, imported)
    charges = [
        jnp.maximum(so_far, rate * imported)
        for so_far, rate in zip(ledger.window_charges, hour.demand_windows, strict=True)
    ]
    monthly = 0 * peak if hour.demand_charge is None else peak * hour.demand_charge
    kept = tuple(charge * (1 - ends) for charge in charges)
    return ledger._replace(peak=peak * (1 - ends), window_charges=kept), sum(
        charges, monthly
    ) * ends


def _generator_tally(generator: Generator, flows: Record) -> Record:
    running = flows["running"]
    hours = (
        (running > 0).astype(running.dtype)
        if generator.unit_size is None
        else share(running, generator.size)
    )
    return {"output": flows["output"], "running_hours": hours}


def record(plant: Plant, ledger: Ledger, hour: Inputs, flows: Flows) -> Ledger:
    """The ledger with one more hour in it."""
    own, memories = {x.name: _generator_tally(x, flows.of(x)) for x in plant.generators}, {}
    for one in plant.dispatchables:
        own[one.name], memories[one.name] = one.tally(
            flows.of(one), hour, ledger.memories[one.name]
        )
    renewables = (flows.of(one)["output"] for one in plant.renewables)
    added: dict[str, object] = {
        "unmet": flows.unmet,
        "unmet_shares": share(flows.unmet, hour.load),
        "renewable": sum(renewables, 0 if hour.embedded is None else hour.embedded),
        "dumped": flows.dumped_dc + flows.dumped_ac,
        "components": own,
    }
    if flows.reserve_shortfall is not None:
        added["reserve_shortfall"] = flows.reserve_shortfall
    if plant.charger:
        # A fleet that leaves short then counts as though it had lacked that share all its stay.
        usual = as_unmanaged(plant, hour).required("ev_load")
        added |= {"ev_unmet": flows.ev_unmet, "ev_unmet_shares": share(flows.ev_unmet, usual)}
    if plant.grid:
        added |= {"imported": flows.imported, "exported": flows.exported}
        served = as_run(plant, hour, flows).demand - flows.unmet - flows.ev_unmet
        served = served - flows.response.reduced if flows.response else served
        added["imported_beyond_demand"] = jnp.maximum(flows.imported - served, 0)
        bought = flows.imported * hour.required("import_price")
        added["grid_cost"] = bought - flows.exported * hour.required("export_price")
    if flows.response:
        added["response"] = flows.response
    weight = 1 if hour.weight is None else hour.weight
    if hour.weight is not None:
        added = jax.tree.map(lambda amount: amount * weight, added)
    if hour.demand_rates:
        demand = billed_demand(plant, hour, flows)
        ledger, added["demand_charges"] = _bill_peaks(ledger, hour, demand)
    totals = ledger.totals
    sums = {key: jax.tree.map(jnp.add, getattr(totals, key), more) for key, more in added.items()}
    sums["inverter_peak"] = jnp.maximum(totals.inverter_peak, jnp.abs(flows.inverter))
    if totals.meters and hour.metering:
        bought, sold, demand = at_the_meter(plant, hour, flows)
        sums["meters"] = meters.record(
            totals.meters, hour.metering, bought * weight, sold * weight, demand
        )
    return ledger._replace(totals=totals._replace(**sums), memories=memories)


def record_all(plant: Plant, ledger: Ledger, hours: Inputs, flows: Flows) -> Ledger:
    """The ledger with each of the `hours` in it."""
    return lax.scan(lambda old, now: (record(plant, old, *now), None), ledger, (hours, flows))[0]


def close_ledger(plant: Plant, inputs: Inputs, ledger: Ledger, states: States) -> Totals:
    """The year's totals, given the devices' `states` at its end."""
    totals = ledger.totals
    closed = {
        x.name: x.closing_totals(totals.of(x), states[x.name], inputs) for x in plant.dispatchables
    }
    return totals._replace(components=totals.components | closed)


def cycling_costs(plant: Plant, totals: Totals) -> Scalar:
    """The money that a plan counts for what the batteries gave, and that nobody pays."""
    each = plant.batteries
    return sum(x.cycling_cost * totals.of(x)["output"] for x in each if x.cycling_cost is not None)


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


def at_the_meter(plant: Plant, hour: Inputs, flows: Flows) -> tuple[Hourly, Hourly, Hourly]:
    """The kW that are billed as imports, as exports and as demand, in one hour or in each."""
    assert hour.metering is not None
    if not hour.metering.sells_all:
        return flows.imported, flows.exported, billed_demand(plant, hour, flows)
    assert plant.grid is not None
    hour = as_run(plant, hour, flows)
    served = hour.load - flows.unmet
    if plant.charger:
        served += (hour.required("ev_load") - flows.ev_unmet) / plant.charger.efficiency
    served -= flows.response.reduced if flows.response else 0
    bought = served * (1 if hour.grid_up is None else hour.grid_up) / plant.grid.efficiency
    # The system's meter runs backwards while a battery takes power.
    return bought, flows.exported - flows.imported + bought, bought + swing_at_meter(plant, hour)
