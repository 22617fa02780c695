"""One hour of the day-ahead programme: what each battery power costs, and the flows with it.

The AC bus is asked for everything that it could use: the load, the EVs and a full export. That is
met from a stack of offers, cheapest first. Not exporting, not charging an EV and shedding load are
offers too. The prices are the same for every design; only the amounts differ.
"""

from collections import OrderedDict
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, zero_if_rounding
from mgjax.dispatch import backup, buses
from mgjax.dispatch.plant import Inverter, Plant
from mgjax.dispatch.year import Flows, Inputs, renewable_power

# Multiples of the dearest price, which make these priorities rather than costs.
RESERVE, LOST_EV, LOST_LOAD = 30.0, 1e3, 3e4
CYCLING = 1e-6  # per kWh through the terminals, so that the battery rests when nothing is gained


_ONE_BUS = Inverter(size=UNLIMITED)  # stands in where there is no inverter

_Cleared = tuple[Scalar, dict[str, Hourly]]  # a cost, and the flows that have it


class Offers(NamedTuple):
    """Amounts are in kW on the AC bus."""

    dc: Hourly  # renewables on the DC bus
    wanted: Hourly  # by the load and the EVs
    prices: OrderedDict[str, Scalar]  # in the order that settles a tie, which JAX must not sort
    amounts: dict[str, Scalar]
    most_discharge: Scalar
    ev_lacking: Scalar  # at the vehicles, whatever the stack does
    scale: Scalar  # of the hour's rounding error


class Pieces(NamedTuple):
    """An hour's cost as a convex, piecewise linear function of the change in the level."""

    lowest: Hourly  # the change at which the first piece starts
    slopes: Float[Array, "*hours pieces"]  # cost per kWh of level
    lengths: Float[Array, "*hours pieces"]  # kWh
    ends: Float[Array, "*hours pieces"]  # minus infinity for a piece of no length


def dearest_price(plant: Plant, inputs: Inputs) -> Hourly:
    """The most that a kWh is ever worth, or 1 if everything is free."""
    prices = [backup.full_load_cost(plant, generator) for generator in plant.generators]
    if plant.grid:
        prices += [
            jnp.abs(backup.import_cost(plant, inputs)).max(),
            jnp.abs(inputs.required("export_price")).max(),
        ]
    most = reduce(jnp.maximum, prices, jnp.zeros_like(inputs.load[0]))
    return jnp.where(most > 0, most, 1)


def offers_of(plant: Plant, hour: Inputs, dearest: Hourly) -> Offers:
    """The hour's offers."""
    zero, charger, battery = jnp.zeros_like(hour.load), plant.charger, plant.battery
    inverter = plant.inverter or _ONE_BUS
    dc, ac = (sum(supply, zero) for supply in buses.supplies(plant, hour))
    rate = buses.power_limit(battery, hour) if battery else zero
    prices: OrderedDict[str, Scalar] = OrderedDict(free=zero)
    amounts: dict[str, Scalar] = {"free": ac}
    wanted, most_discharge, ev_lacking = hour.load, rate, zero

    if charger:
        ev = jnp.minimum(hour.required("ev_load"), charger.size) / charger.efficiency
        left_dc, _, waiting = buses.charge_vehicles(plant, dc, ac - hour.load, hour, True)
        ev_lacking = jnp.maximum(hour.required("ev_load") - charger.size, 0)
        if buses.backup_reaches_evs(plant):
            # While EVs want more than spare renewables, the battery may cover only the load.
            short = jnp.maximum((hour.load - ac) / inverter.efficiency - dc, 0)
            most_discharge = jnp.where(waiting > 0, jnp.minimum(rate, short), rate)
            wanted, prices["ev"], amounts["ev"] = wanted + ev, LOST_EV * dearest, ev
        else:
            dc, ev_lacking = left_dc, ev_lacking + waiting * charger.efficiency

    limits = backup.capacities(plant, hour)
    if plant.grid:
        sell = hour.required("export_price") * plant.grid.efficiency
        # No more than could ever flow, so that a line with no limit does not swamp the sums.
        most_out = dc + ac + rate + sum(generator.size for generator in plant.generators)
        prices |= {"export": jnp.maximum(sell, 0), "import": backup.import_cost(plant, hour)}
        amounts["export"] = jnp.where(
            sell < 0, 0, jnp.minimum(backup.export_capacity(plant, hour), most_out)
        )
        amounts["import"] = jnp.minimum(limits.pop(0), wanted + rate / inverter.efficiency)
    for index, generator in enumerate(plant.generators):
        prices[f"generator {index}"] = backup.full_load_cost(plant, generator)
        amounts[f"generator {index}"] = limits[index]
    prices["load"], amounts["load"] = LOST_LOAD * dearest, zero + UNLIMITED
    scale = wanted + amounts.get("export", 0) + (4 * battery.size if battery else 0)
    return Offers(dc, wanted, prices, amounts, most_discharge, ev_lacking, scale)


def _needs(offers: Offers, amounts: dict[str, Scalar]) -> dict[str, Hourly]:
    """What the inverter would have to give the AC bus for each offer to be just not needed."""
    asked = offers.wanted + amounts.get("export", 0)
    left = backup.left_for_each(
        asked, [amounts[name] for name in offers.prices], list(offers.prices.values())
    )
    return dict(zip(offers.prices, left, strict=True))


def _convex(offers: Offers, inverter: Inverter) -> dict[str, Scalar]:
    """The amounts, with one price for the grid in hours when export pays more than import costs.

    Doing both at once is forbidden, which makes such an hour's cost concave at the turn. The price
    of the side that the site is on, with the battery at rest, is right there and errs towards rest.
    """
    amounts = offers.amounts
    if "export" not in amounts:
        return amounts
    crossed, both = (
        offers.prices["export"] > offers.prices["import"],
        amounts["export"] + amounts["import"],
    )
    spare = (
        jnp.minimum(offers.dc * inverter.efficiency, inverter.size)
        + amounts["free"]
        - offers.wanted
    )
    gain = offers.prices["export"] * jnp.minimum(spare, amounts["export"])
    exporting = crossed & (spare > 0) & (gain > -offers.prices["import"] * offers.wanted)
    return amounts | {
        "export": jnp.where(crossed, 0, amounts["export"]) + jnp.where(exporting, both, 0),
        "import": jnp.where(exporting, 0, amounts["import"]),
        "unsold": jnp.where(exporting, -amounts["import"], 0),
    }


def pieces_of(plant: Plant, offers: Offers, hour: Inputs) -> Pieces:
    """The cost of the battery's power, found by carrying each offer through the inverter."""
    battery, inverter = plant.battery, plant.inverter or _ONE_BUS
    assert battery is not None
    eta, drawn, rate = inverter.efficiency, inverter.dc_draw, buses.power_limit(battery, hour)
    amounts = _convex(offers, inverter)
    needs = {
        name: need + amounts.get("unsold", 0) for name, need in _needs(offers, amounts).items()
    }

    def charging(price: Scalar, start: Scalar, end: Scalar) -> tuple[Scalar, ...]:
        changes = (jnp.clip(power, 0, rate) * battery.charge_efficiency for power in (start, end))
        return (price + CYCLING) / battery.charge_efficiency, *changes

    # Discharging with nothing gained is never best, so the pieces start where the free offer ends.
    free_end = offers.dc - drawn(needs["free"] - amounts["free"])
    lowest = jnp.clip(free_end, -offers.most_discharge, 0)
    found = [charging(offers.prices["free"], -drawn(needs["free"]), free_end)]
    for name in list(offers.prices)[1:]:
        price, first, last = offers.prices[name], needs[name], needs[name] - amounts[name]
        dc = jnp.where(price < 0, 0, offers.dc)  # being paid to import beats even free renewables
        start, end = dc - drawn(first), dc - drawn(last)
        changes = (
            jnp.clip(power, lowest, 0) / battery.discharge_efficiency for power in (start, end)
        )
        found.append(((price * eta - CYCLING) * battery.discharge_efficiency, *changes))
        if name == "load":  # shedding load to charge the battery could only shed more
            continue
        if plant.inverter is None:
            found.append(charging(price, start, end))
            continue
        turn = jnp.clip(dc, start, end)  # where the inverter changes direction
        found += [charging(price * eta, start, turn), charging(price / eta, turn, end)]
    slopes, starts, ends = (
        jnp.stack(jnp.broadcast_arrays(*part)) for part in zip(*found, strict=True)
    )
    return Pieces(
        lowest / battery.discharge_efficiency,
        slopes,
        ends - starts,
        jnp.where(ends > starts, ends, -jnp.inf),
    )


def _clear(plant: Plant, offers: Offers, amounts: dict[str, Scalar], power: Hourly) -> _Cleared:
    """The cheapest flows for a battery `power`, and their cost."""
    inverter = plant.inverter or _ONE_BUS
    needs = _needs(offers, amounts)
    least, most = inverter.ac_flow(-power), inverter.ac_flow(offers.dc - power)
    flow = jnp.clip(needs["free"] - amounts["free"], least, most)
    taken = {
        name: jnp.minimum(zero_if_rounding(needs[name] - flow, offers.scale), amounts[name])
        for name in needs
    }
    sold: Scalar = 0
    if "export" in taken:
        sold = zero_if_rounding(amounts["export"] - taken["export"], offers.scale)
    cost = sum(offers.prices[name] * (-sold if name == "export" else taken[name]) for name in taken)
    for index, generator in enumerate(plant.generators):  # its price has only a full load's share
        output = taken[f"generator {index}"]
        cost += jnp.where(
            output > 0, backup.running_costs(plant, generator)[0] * (generator.size - output), 0
        )
    dumped_ac = (
        amounts["free"]
        - taken["free"]
        + jnp.maximum(flow - offers.wanted - amounts.get("export", 0), 0)
    )
    dumped_dc = jnp.maximum(offers.dc - power - inverter.dc_draw(flow), 0)
    more = {"sold": jnp.asarray(sold), "flow": flow, "dumped_ac": dumped_ac, "dumped_dc": dumped_dc}
    return cost, {**taken, **more}


def _better(one: _Cleared, other: _Cleared) -> _Cleared:
    """Whichever loses less load and then, whichever costs less. A tie goes to `other`."""
    first, second = (
        LOST_LOAD * way["load"] + LOST_EV * way.get("ev", 0) for _, way in (one, other)
    )
    alike = jnp.abs(first - second) <= 1e-4 * jnp.minimum(first, second)
    keep = jnp.where(alike, one[0] < other[0], first < second)
    return jax.tree.map(lambda old, new: jnp.where(keep, old, new), one, other)


def settle(plant: Plant, offers: Offers, hour: Inputs, power: Hourly, level: Hourly) -> Flows:
    """The hour's flows: the cheapest way to run it that never imports and exports at once."""
    zero, grid = jnp.zeros_like(power), plant.grid
    engines = [f"generator {index}" for index in range(len(plant.generators))]
    ways = [["export"], ["import"]] if grid else [[]]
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
        imported=taken["import"] / grid.efficiency if grid else zero,
        exported=taken["sold"] * grid.efficiency if grid else zero,
        generators=tuple(taken[name] for name in engines),
        dumped_dc=taken["dumped_dc"],
        dumped_ac=taken["dumped_ac"],
        unmet=taken["load"],
        ev_unmet=zero_if_rounding(ev_unmet, offers.wanted),
        level=level,
    )
