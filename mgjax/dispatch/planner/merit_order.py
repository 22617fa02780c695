"""One hour of a plan: the offers that can meet its demand, and its flows for a battery power.

The AC bus is asked for everything that it could use: the load, the EVs and a full export. That is
met from a stack of offers, cheapest first. Not exporting, not charging an EV and shedding load are
offers too. The prices are the same for every design; only the amounts differ.
"""

from collections import OrderedDict
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, larger, smaller, zero_if_rounding
from mgjax.dispatch import backup, buses, commitment, trading_rules
from mgjax.dispatch.commitment import Running
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Flows, Inputs

# Multiples of the dearest price, which make these priorities rather than costs.
STANDBY, MIN_ENERGY, OVER_CAP, LOST_EV, LOST_LOAD = 10.0, 30.0, 150.0, 1e3, 3e4
PRIORITIES = ("standby", "over cap", "ev", "load")  # the offers that have such prices

_Cleared = tuple[Scalar, dict[str, Hourly]]  # a cost, and the flows that have it


class Offers(NamedTuple):
    """Amounts are in kW on the AC bus."""

    dc: Hourly  # renewables on the DC bus, less the draw of any EVs there
    dc_evs: Hourly | None  # that draw, if the stores and the inverter may supply it
    wanted: Hourly  # by the load and the EVs
    prices: OrderedDict[str, Scalar]  # in the order that settles a tie, which JAX must not sort
    amounts: dict[str, Scalar]
    floors: tuple[Scalar, ...]  # each generator's minimum load, which is part of the free offer
    most_discharge: Scalar
    ev_lacking: Scalar  # at the vehicles, whatever the stack does
    scale: Scalar  # of the hour's rounding error
    most_charge: Scalar | None = None  # if the battery's `trading_rules` limit it


def energy_prices(plant: Plant, inputs: Inputs) -> list[Scalar]:
    """What a kWh costs from each generator and the grid, and what the grid pays for one."""
    prices = [own.at_full_load for own in backup.generator_costs(plant, inputs)]
    if plant.grid:
        prices += [backup.import_cost(plant, inputs), inputs.required("export_price")]
    return prices


def max_price_of(plant: Plant, inputs: Inputs) -> Array:
    """The most that a kWh is ever worth, or 1 if everything is free."""
    each = (jnp.abs(price).max() for price in energy_prices(plant, inputs))
    most = reduce(jnp.maximum, each, jnp.zeros_like(inputs.load[0]))
    return jnp.where(most > 0, most, 1)


def offers_of(
    plant: Plant,
    hour: Inputs,
    max_price: Hourly,
    over_cap: Scalar | None = None,
    running: Running | None = None,
    rate: Scalar | None = None,
) -> Offers:
    """The hour's offers. Imports beyond its cap cost `over_cap`, or by default come last.

    Units that are `running`, or that the hour has `committed`, offer output at their marginal cost.
    While a plan is made, the others stand by as a last resort. If neither is known, a generator
    offers any output at its cost at full load.

    The stores move up to `rate` kW either way, or by default as many as the battery can.
    """
    zero, charger, battery = jnp.zeros_like(hour.load), plant.charger, plant.battery
    inverter = plant.inverter or ONE_BUS
    dc, ac = (sum(supply, zero) for supply in buses.supplies(plant, hour))
    stored = battery.size if battery else 0
    if rate is None:
        rate = battery.power_limit(hour) if battery else zero
    else:
        stored = sum(one.size for one in plant.stores if one.bus == "dc")
    prices: OrderedDict[str, Scalar] = OrderedDict(free=zero)
    amounts: dict[str, Scalar] = {"free": ac}
    wanted, most_discharge, ev_lacking, dc_evs, intake = hour.load, rate, zero, None, rate

    if charger:
        ev = buses.charger_draw(charger, hour)
        left_dc, _, waiting = buses.charge_vehicles(plant, dc, ac - hour.load, hour, True)
        ev_lacking = larger(hour.required("ev_load") - charger.size, 0)
        if buses.backup_reaches_evs(plant):
            # While EVs wait for more than spare renewables, the battery may cover only the load.
            short = larger((hour.load - ac) / inverter.efficiency - dc, 0)
            most_discharge = jnp.where(waiting > 0, smaller(rate, short), rate)
            wanted, prices["ev"], amounts["ev"] = wanted + ev, LOST_EV * max_price, ev
        elif charger.from_storage:  # cutting them is an offer with no kW on the AC bus
            dc, dc_evs, intake = left_dc, ev, rate + ev
            prices["ev"], amounts["ev"] = LOST_EV * max_price, zero
        else:
            dc, ev_lacking = left_dc, ev_lacking + waiting * charger.efficiency

    limits = backup.capacities(plant, hour)
    if plant.grid:
        sell = backup.export_value(plant, hour)
        # No more than could ever flow, so that a line with no limit does not swamp the sums.
        most_out = dc + ac + intake + sum(generator.size for generator in plant.generators)
        prices |= {"export": larger(sell, 0), "import": backup.import_cost(plant, hour)}
        amounts["export"] = jnp.where(
            sell < 0, 0, smaller(backup.export_capacity(plant, hour), most_out)
        )
        amounts["import"] = smaller(limits.pop(0), wanted + intake * (1 / inverter.efficiency))
        if hour.import_cap is not None:
            under = smaller(amounts["import"], hour.import_cap * plant.grid.efficiency)
            amounts |= {"import": under, "over cap": amounts["import"] - under}
            prices["over cap"] = OVER_CAP * max_price if over_cap is None else over_cap
    if hour.committed is not None:
        idle = zero if running else sum(limits) - sum(hour.committed)
        prices["standby"], amounts["standby"] = STANDBY * max_price, idle
        running = running or hour.committed
    floors = tuple(map(commitment.min_output, plant.generators, running or ()))
    for index, own in enumerate(backup.generator_costs(plant, hour)):
        name = f"generator {index}"
        prices[name], amounts[name] = own.at_full_load, limits[index]
        if running:
            prices[name], amounts[name] = own.marginal, running[index] - floors[index]
    amounts["free"] = sum(floors, ac)
    prices["load"], amounts["load"] = LOST_LOAD * max_price, zero + UNLIMITED
    scale = wanted + amounts.get("export", 0) + 4 * stored
    # Prices only choose among schedules, so a small change in one moves no flow.
    prices, scale = lax.stop_gradient(prices), scale if dc_evs is None else scale + dc_evs
    return Offers(dc, dc_evs, wanted, prices, amounts, floors, most_discharge, ev_lacking, scale)


def needs_of(offers: Offers, amounts: dict[str, Scalar]) -> dict[str, Hourly]:
    """What the inverter would have to give the AC bus for each offer to be just not needed."""
    asked = offers.wanted + amounts.get("export", 0)
    left = commitment.left_for_each(
        asked, [amounts[name] for name in offers.prices], list(offers.prices.values())
    )
    return dict(zip(offers.prices, left, strict=True))


def clear(plant: Plant, offers: Offers, amounts: dict[str, Scalar], power: Hourly) -> _Cleared:
    """The cheapest flows for a battery `power`, and their cost."""
    inverter = plant.inverter or ONE_BUS
    needs = needs_of(offers, amounts)
    dc, drawn, cut = offers.dc, power, {}
    if offers.dc_evs is not None:  # they lack what the inverter must give the load, or cannot bring
        lacking = zero_if_rounding(inverter.dc_draw(needs["load"]) + power - dc, offers.scale)
        cut = {"ev": smaller(lacking, offers.dc_evs)}
        dc, drawn = dc + cut["ev"], power + offers.dc_evs - cut["ev"]
    least, most = inverter.ac_flow(-drawn), inverter.ac_flow(dc - power)
    flow = between(needs["free"] - amounts["free"], least, most)
    taken = {
        name: smaller(zero_if_rounding(needs[name] - flow, offers.scale), amounts[name])
        for name in needs
    } | cut
    sold: Scalar = 0
    if "export" in taken:
        sold = zero_if_rounding(amounts["export"] - taken["export"], offers.scale)
    cost = sum(offers.prices[name] * (-sold if name == "export" else taken[name]) for name in taken)
    dumped_ac = (
        amounts["free"] - taken["free"] + larger(flow - offers.wanted - amounts.get("export", 0), 0)
    )
    dumped_dc = larger(dc - power - inverter.dc_draw(flow), 0)
    more = {"sold": jnp.asarray(sold), "flow": flow, "dumped_ac": dumped_ac, "dumped_dc": dumped_dc}
    return cost, {**taken, **more}


def _is_better(one: _Cleared, other: _Cleared) -> Array:
    """Whether `one` loses less load or, if they lose alike, costs less."""
    first, second = (
        LOST_LOAD * way["load"] + LOST_EV * way.get("ev", 0) for _, way in (one, other)
    )
    alike = jnp.abs(first - second) <= 1e-4 * smaller(first, second)
    return jnp.where(alike, one[0] < other[0], first < second)


def _imports(offers: Offers) -> list[str]:
    return [name for name in ("import", "over cap") if name in offers.prices]


def _each_way(plant: Plant, offers: Offers, power: Hourly) -> tuple[_Cleared, _Cleared]:
    """The hour with no export, and with no import."""
    buying, selling = (
        clear(plant, offers, offers.amounts | dict.fromkeys(shut, 0.0), power)
        for shut in (["export"], _imports(offers))
    )
    return buying, selling


def is_crossed(plant: Plant, hour: Inputs) -> Array:
    """Whether it would pay to import and export at once."""
    return larger(backup.export_value(plant, hour), 0) > backup.import_cost(plant, hour)


def has_two_regimes(plant: Plant, hour: Inputs) -> Array:
    """Whether a plan may have to choose between buying and selling, and cannot tell by the hour.

    That is so if the hour `is_crossed`. Under `trading_rules` it is also so if generators could
    stand in for the grid, or if the site would give up being paid to import in order to charge.
    """
    crossed = is_crossed(plant, hour)
    if trading_rules.in_force(plant):
        return crossed | (backup.import_cost(plant, hour) <= 0) | bool(plant.generators)
    return crossed


def under_trading_rules(plant: Plant, offers: Offers, buying: Hourly | None) -> Offers:
    """The `offers`, with either the grid or the battery shut in each way that its rules cover.

    With no `grid_charging`, imports are shut if the site's cheaper sources meet its demand, and
    otherwise the battery cannot charge. With no `export`, exports are shut if those sources fall
    short, and otherwise it cannot discharge. Either leaves the hour's cost convex. Where the other
    choice could be the better, a plan's `buying` makes it.
    """
    battery, inverter = plant.battery, plant.inverter or ONE_BUS
    if not (battery and plant.grid) or (battery.grid_charging and battery.export):
        return offers
    prices, amounts = offers.prices, dict(offers.amounts)
    unaided = inverter.ac_flow(offers.dc) + amounts["free"] - offers.wanted

    def spare(price: Scalar) -> Hourly:
        """The kW beyond the demand, with the battery at rest and the generators below `price`."""
        names = (name for name in prices if name.startswith("generator"))
        return sum((jnp.where(prices[x] < price, amounts[x], 0) for x in names), unaided)

    if not battery.grid_charging:
        shut = spare(prices["import"]) >= 0
        if buying is not None:
            shut = jnp.where(buying, shut & (prices["import"] > 0), spare(jnp.inf) >= 0)
        shut |= sum(amounts[name] for name in _imports(offers)) <= 0
        amounts |= {name: jnp.where(shut, 0, amounts[name]) for name in _imports(offers)}
        offers = offers._replace(most_charge=jnp.where(shut, UNLIMITED, 0 * unaided))
    if not battery.export:
        shut = spare(prices["export"]) < 0
        if buying is not None:
            shut = jnp.where(buying, unaided < 0, shut)
        # EVs on the DC bus may lack power behind a full inverter.
        shut |= (offers.dc < inverter.dc_draw(-inverter.size)) | (amounts["export"] <= 0)
        amounts["export"] = jnp.where(shut, 0, amounts["export"])
        offers = offers._replace(most_discharge=jnp.where(shut, offers.most_discharge, 0))
    return offers._replace(amounts=amounts)


def buying_is_better(plant: Plant, offers: Offers, power: Hourly) -> Array:
    """Whether the hour costs less with no export than with no import."""
    return _is_better(*_each_way(plant, offers, power))


def one_way(offers: Offers, buying: Array) -> dict[str, Scalar]:
    """The amounts, with one way through the grid shut if it would pay to flow both ways at once."""
    crossed = offers.prices["export"] > offers.prices["import"]
    shut = dict.fromkeys(_imports(offers), crossed & ~buying) | {"export": crossed & buying}
    return offers.amounts | {x: jnp.where(shut[x], 0, offers.amounts[x]) for x in shut}


def settle(
    plant: Plant,
    offers: Offers,
    hour: Inputs,
    power: Hourly,
    running: Running,
    buying: Array | None = None,
) -> Flows:
    """The hour's flows: the cheapest way to run it that never imports and exports at once.

    The `offers` are those of the `running` units, and the storage takes `power` kW. Its own flows
    are left to the caller. `buying` is `buying_is_better`, if that is known.
    """
    zero, grid, imports = jnp.zeros_like(power), plant.grid, _imports(offers)
    if grid and buying is None:
        ways = _each_way(plant, offers, power)
        taken = jax.tree.map(partial(jnp.where, _is_better(*ways)), ways[0][1], ways[1][1])
    else:
        amounts = offers.amounts if buying is None else one_way(offers, buying)
        taken = clear(plant, offers, amounts, power)[1]
    ev_unmet = offers.ev_lacking + taken.get("ev", zero) * (
        plant.charger.efficiency if plant.charger else 0
    )
    outputs = [floor + taken[f"generator {index}"] for index, floor in enumerate(offers.floors)]
    return Flows(
        inverter=taken["flow"] if plant.inverter else zero,
        imported=reduce(jnp.add, (taken[name] for name in imports)) * (1 / grid.efficiency)
        if grid
        else zero,
        exported=taken["sold"] * grid.efficiency if grid else zero,
        dumped_dc=taken["dumped_dc"],
        dumped_ac=taken["dumped_ac"],
        unmet=taken["load"],
        ev_unmet=zero_if_rounding(ev_unmet, offers.wanted),
        components=buses.supply_flows(plant, hour, outputs, running),
    )
