"""One hour of a plan: the offers that can meet its demand, and its flows for a battery power.

The AC bus is asked for everything that it could use: the load, the EVs and a full export. That is
met from a stack of offers, cheapest first. Not exporting, not charging an EV and shedding load are
offers too. The prices are the same for every design; only the amounts differ.
"""

from collections import OrderedDict
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, larger, smaller, zero_if_rounding
from mgjax.dispatch import backup, buses
from mgjax.dispatch.plant import Inverter, Plant
from mgjax.dispatch.year import Flows, Inputs, renewable_power

# Multiples of the dearest price, which make these priorities rather than costs.
RESERVE, OVER_CAP, LOST_EV, LOST_LOAD = 30.0, 150.0, 1e3, 3e4
PRIORITIES = ("over cap", "ev", "load")  # the offers that have such prices


ONE_BUS = Inverter(size=UNLIMITED)  # stands in where there is no inverter

_Cleared = tuple[Scalar, dict[str, Hourly]]  # a cost, and the flows that have it


class Offers(NamedTuple):
    """Amounts are in kW on the AC bus."""

    dc: Hourly  # renewables on the DC bus
    wanted: Hourly  # by the load and the EVs
    prices: OrderedDict[str, Scalar]  # in the order that settles a tie, which JAX must not sort
    amounts: dict[str, Scalar]
    idling: tuple[Scalar, ...]  # each generator's cost for an hour, per kW of its size
    most_discharge: Scalar
    ev_lacking: Scalar  # at the vehicles, whatever the stack does
    scale: Scalar  # of the hour's rounding error


def _backup_prices(plant: Plant, hour: Inputs) -> tuple[dict[str, Scalar], tuple[Scalar, ...]]:
    """The price of a kWh from the grid and from each generator, and their `Offers.idling`."""
    if shadow := hour.shadow:
        plant = replace(plant, carbon_price=plant.carbon_price + shadow.carbon)
        if plant.grid:
            hour = hour._replace(import_price=hour.required("import_price") + shadow.imports)
    prices: dict[str, Scalar] = {"import": backup.import_cost(plant, hour)} if plant.grid else {}
    for index, generator in enumerate(plant.generators):
        price = backup.full_load_cost(plant, generator)
        prices[f"generator {index}"] = price + shadow.generation if shadow else price
    return prices, tuple(backup.running_costs(plant, one)[0] for one in plant.generators)


def dearest_price(plant: Plant, inputs: Inputs) -> Array:
    """The most that a kWh is ever worth, or 1 if everything is free."""
    prices = list(_backup_prices(plant, inputs)[0].values())
    prices += [inputs.required("export_price")] if plant.grid else []
    most = reduce(
        jnp.maximum, (jnp.abs(price).max() for price in prices), jnp.zeros_like(inputs.load[0])
    )
    return jnp.where(most > 0, most, 1)


def offers_of(
    plant: Plant, hour: Inputs, dearest: Hourly, over_cap: Scalar | None = None
) -> Offers:
    """The hour's offers. Imports beyond its cap cost `over_cap`, or by default come last."""
    zero, charger, battery = jnp.zeros_like(hour.load), plant.charger, plant.battery
    inverter = plant.inverter or ONE_BUS
    dc, ac = (sum(supply, zero) for supply in buses.supplies(plant, hour))
    rate = buses.power_limit(battery, hour) if battery else zero
    prices: OrderedDict[str, Scalar] = OrderedDict(free=zero)
    amounts: dict[str, Scalar] = {"free": ac}
    wanted, most_discharge, ev_lacking = hour.load, rate, zero

    if charger:
        ev = smaller(hour.required("ev_load"), charger.size) / charger.efficiency
        left_dc, _, waiting = buses.charge_vehicles(plant, dc, ac - hour.load, hour, True)
        ev_lacking = larger(hour.required("ev_load") - charger.size, 0)
        if buses.backup_reaches_evs(plant):
            # While EVs want more than spare renewables, the battery may cover only the load.
            short = larger((hour.load - ac) / inverter.efficiency - dc, 0)
            most_discharge = jnp.where(waiting > 0, smaller(rate, short), rate)
            wanted, prices["ev"], amounts["ev"] = wanted + ev, LOST_EV * dearest, ev
        else:
            dc, ev_lacking = left_dc, ev_lacking + waiting * charger.efficiency

    limits, (costs, idling) = backup.capacities(plant, hour), _backup_prices(plant, hour)
    if plant.grid:
        sell = hour.required("export_price") * plant.grid.efficiency
        # No more than could ever flow, so that a line with no limit does not swamp the sums.
        most_out = dc + ac + rate + sum(generator.size for generator in plant.generators)
        prices |= {"export": larger(sell, 0), "import": costs["import"]}
        amounts["export"] = jnp.where(
            sell < 0, 0, smaller(backup.export_capacity(plant, hour), most_out)
        )
        amounts["import"] = smaller(limits.pop(0), wanted + rate * (1 / inverter.efficiency))
        if hour.import_cap is not None:
            under = smaller(amounts["import"], hour.import_cap * plant.grid.efficiency)
            amounts |= {"import": under, "over cap": amounts["import"] - under}
            prices["over cap"] = OVER_CAP * dearest if over_cap is None else over_cap
    for index, limit in enumerate(limits):
        name = f"generator {index}"
        prices[name], amounts[name] = costs[name], limit
    prices["load"], amounts["load"] = LOST_LOAD * dearest, zero + UNLIMITED
    scale = wanted + amounts.get("export", 0) + (4 * battery.size if battery else 0)
    # Prices only choose among schedules, so a small change in one moves no flow.
    return Offers(
        dc, wanted, lax.stop_gradient(prices), amounts, idling, most_discharge, ev_lacking, scale
    )


def needs_of(offers: Offers, amounts: dict[str, Scalar]) -> dict[str, Hourly]:
    """What the inverter would have to give the AC bus for each offer to be just not needed."""
    asked = offers.wanted + amounts.get("export", 0)
    left = backup.left_for_each(
        asked, [amounts[name] for name in offers.prices], list(offers.prices.values())
    )
    return dict(zip(offers.prices, left, strict=True))


def _clear(plant: Plant, offers: Offers, amounts: dict[str, Scalar], power: Hourly) -> _Cleared:
    """The cheapest flows for a battery `power`, and their cost."""
    inverter = plant.inverter or ONE_BUS
    needs = needs_of(offers, amounts)
    least, most = inverter.ac_flow(-power), inverter.ac_flow(offers.dc - power)
    flow = between(needs["free"] - amounts["free"], least, most)
    taken = {
        name: smaller(zero_if_rounding(needs[name] - flow, offers.scale), amounts[name])
        for name in needs
    }
    sold: Scalar = 0
    if "export" in taken:
        sold = zero_if_rounding(amounts["export"] - taken["export"], offers.scale)
    cost = sum(offers.prices[name] * (-sold if name == "export" else taken[name]) for name in taken)
    for index, generator in enumerate(plant.generators):  # its price has only a full load's share
        output = taken[f"generator {index}"]
        cost += jnp.where(output > 0, offers.idling[index] * (generator.size - output), 0)
    dumped_ac = (
        amounts["free"] - taken["free"] + larger(flow - offers.wanted - amounts.get("export", 0), 0)
    )
    dumped_dc = larger(offers.dc - power - inverter.dc_draw(flow), 0)
    more = {"sold": jnp.asarray(sold), "flow": flow, "dumped_ac": dumped_ac, "dumped_dc": dumped_dc}
    return cost, {**taken, **more}


def _better(one: _Cleared, other: _Cleared) -> _Cleared:
    """Whichever loses less load and then, whichever costs less. A tie goes to `other`."""
    first, second = (
        LOST_LOAD * way["load"] + LOST_EV * way.get("ev", 0) for _, way in (one, other)
    )
    alike = jnp.abs(first - second) <= 1e-4 * smaller(first, second)
    keep = jnp.where(alike, one[0] < other[0], first < second)
    return jax.tree.map(lambda old, new: jnp.where(keep, old, new), one, other)


def settle(plant: Plant, offers: Offers, hour: Inputs, power: Hourly, level: Hourly) -> Flows:
    """The hour's flows: the cheapest way to run it that never imports and exports at once."""
    zero, grid = jnp.zeros_like(power), plant.grid
    engines = [f"generator {index}" for index in range(len(plant.generators))]
    imports = [name for name in ("import", "over cap") if name in offers.prices]
    ways = [["export"], imports] if grid else [[]]
    if grid and engines:  # for a small demand, idling can cost more than a dearer grid
        ways += [[*shut, *engines] for shut in ways]
    cleared = (
        _clear(plant, offers, offers.amounts | dict.fromkeys(shut, zero), power) for shut in ways
    )
    _, taken = reduce(_better, cleared)
    ev_unmet = offers.ev_lacking + taken.get("ev", zero) * (
        plant.charger.efficiency if plant.charger else 0
    )
    return Flows(
        renewables=tuple(map(renewable_power, plant.renewables, hour.resources)),
        battery=power,
        inverter=taken["flow"] if plant.inverter else zero,
        imported=reduce(jnp.add, (taken[name] for name in imports)) * (1 / grid.efficiency)
        if grid
        else zero,
        exported=taken["sold"] * grid.efficiency if grid else zero,
        generators=tuple(taken[name] for name in engines),
        dumped_dc=taken["dumped_dc"],
        dumped_ac=taken["dumped_ac"],
        unmet=taken["load"],
        ev_unmet=zero_if_rounding(ev_unmet, offers.wanted),
        level=level,
    )
