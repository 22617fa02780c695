"""Greedy dispatch: each hour is settled by a fixed order, with no view of the next.

Renewables serve the load first. A surplus goes to EVs, the battery, export and the dump load.
A deficit is drawn from the battery, then from the grid and generators; EVs get what those two
have to spare, and nothing from the battery (Hengam, section II.B; Ohakune, section II.F).
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.dispatch import backup, buses
from mgjax.dispatch.buses import Exchange
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import (
    Flows,
    Inputs,
    Totals,
    no_totals,
    renewable_power,
    significant,
    tally,
)


class _Decision(NamedTuple):
    """The part of an hour that depends on the battery's level. `_settle` gives the rest."""

    exchange: Exchange
    shortfall: Array  # what the load lacks before any backup; negative in a surplus
    ev_waiting: Array  # what the chargers would draw beyond the spare renewable power


_State = tuple[Array, _Decision]  # the energy above the battery's floor, and how it got there


def _charge_vehicles(
    plant: Plant, dc: Array, ac: Array, hour: Inputs, ac_supply: bool
) -> tuple[Array, Array, Array]:
    """Give EVs what renewables have left after the load.

    Returns both buses' new balances, and what the chargers would still draw.
    """
    charger, inverter = plant.charger, plant.inverter
    if charger is None:
        return dc, ac, jnp.zeros_like(dc)
    wanted = jnp.minimum(hour.ev_load, charger.size) * (1 / charger.efficiency)
    if inverter is None or charger.bus == "dc":
        taken = jnp.clip(buses.plan(inverter, dc, ac, ac_supply).battery, 0, wanted)
        return dc - taken, ac, wanted - taken
    taken = jnp.clip(ac + jnp.minimum(dc * inverter.efficiency, inverter.size), 0, wanted)
    return dc, ac - taken, wanted - taken


def _backed_up(plant: Plant) -> bool:
    """Whether there are chargers that the grid and the generators can reach."""
    return plant.charger is not None and (plant.charger.bus == "ac" or plant.inverter is None)


def _decide(plant: Plant, stored: Array, hour: Inputs) -> tuple[Array, _Decision]:
    """Run the battery for one hour; `stored` is its energy above the floor."""
    supply: dict[str, list[Array]] = {
        "dc": [],
        "ac": [] if hour.embedded is None else [hour.embedded],
    }
    for source, resource in zip(plant.renewables, hour.resources, strict=True):
        supply[source.bus].append(renewable_power(source, resource))
    dc = reduce(jnp.add, supply["dc"] or [jnp.zeros_like(stored)])
    ac = reduce(jnp.add, supply["ac"], -hour.load)
    ac_supply = bool(supply["ac"])

    dc, ac, ev_waiting = _charge_vehicles(plant, dc, ac, hour, ac_supply)
    planned = buses.plan(plant.inverter, dc, ac, ac_supply)
    after, power = buses.cycle(plant.battery, stored, planned.battery)
    exchange = buses.correct(plant.inverter, planned, power, ac_supply)
    shortfall = -exchange.residual

    if backup.has_min_load(plant):
        # What a generator's minimum load forces out spares the battery, or charges it.
        demand = shortfall + ev_waiting if _backed_up(plant) else shortfall
        _, forced = backup.draw(plant, hour, demand)
        planned = buses.plan(plant.inverter, dc, ac + shortfall + forced, True)
        after_forced, power = buses.cycle(plant.battery, stored, planned.battery)
        again = after_forced, buses.correct(plant.inverter, planned, power, True)
        after, exchange = jax.tree.map(
            lambda new, old: jnp.where(forced > 0, new, old), again, (after, exchange)
        )
    return after, _Decision(exchange, shortfall, ev_waiting)


def _settle(plant: Plant, state: _State, hour: Inputs) -> Flows:
    """Cover what the battery left short, and place what it left over."""
    stored, (exchange, shortfall, ev_waiting) = state
    grid, inverter, charger, battery = plant.grid, plant.inverter, plant.charger, plant.battery
    zero = jnp.zeros_like(shortfall)

    demand = shortfall + ev_waiting if _backed_up(plant) else shortfall
    powers, forced = backup.draw(plant, hour, demand)
    capacity = sum(backup.capacities(plant))
    unmet = significant(shortfall - capacity, hour)
    ev_unmet = zero
    if charger:
        if _backed_up(plant):
            ev_waiting = jnp.clip(demand - capacity, 0, ev_waiting)
        queued = jnp.maximum(hour.ev_load - charger.size, 0)
        ev_unmet = significant(queued + ev_waiting * charger.efficiency, hour)

    surplus = -demand
    if backup.has_min_load(plant):
        surplus = jnp.where(forced > 0, exchange.residual, surplus)
    surplus = jnp.maximum(surplus, 0)
    imported = exported = zero
    if grid:
        imported = powers.pop(0) * (1 / grid.efficiency)
        limit = jnp.minimum(grid.size * grid.power_factor, grid.export_limit)
        sold = jnp.minimum(surplus, limit * (1 / grid.efficiency))
        exported, surplus = sold * grid.efficiency, surplus - sold

    flow, dumped_dc = exchange.inverter, exchange.stranded
    if inverter:
        # Power with nowhere to go is dumped where it is made, not after the inverter's losses.
        unsent = jnp.minimum(surplus, jnp.maximum(flow, 0))
        flow, surplus = flow - unsent, surplus - unsent
        dumped_dc = dumped_dc + unsent * (1 / inverter.efficiency)

    return Flows(
        renewables=tuple(map(renewable_power, plant.renewables, hour.resources)),
        battery=exchange.battery,
        inverter=flow,
        imported=imported,
        exported=exported,
        generators=tuple(powers),
        dumped_dc=dumped_dc,
        dumped_ac=surplus,
        unmet=unmet,
        ev_unmet=ev_unmet,
        level=stored + battery.size * battery.soc_min if battery else zero,
    )


def greedy(plant: Plant, inputs: Inputs) -> tuple[Totals, Flows]:
    """Operate one design through `inputs`, and return its totals and its flows by the hour.

    `vmap` it over plants, inputs or both. Under `jit`, whatever the caller leaves unused is never
    computed: a search that reads two totals carries only those, and stores no hourly flow.
    """
    dtype = jnp.result_type(float, *jax.tree.leaves((plant, inputs)))
    plant, inputs = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), (plant, inputs))
    battery = plant.battery
    start = jnp.zeros((), dtype)
    if battery:
        start = battery.size * (battery.soc_initial - battery.soc_min)

    def add(totals: Totals, state: _State, hour: Inputs) -> Totals:
        return jax.tree.map(jnp.add, totals, tally(plant, hour, _settle(plant, state, hour)))

    # XLA's CPU backend recomputes the whole step for each output. So the loop carries an hour's
    # decision and settles it one turn later, where each total costs only a few operations.
    def turn(
        carry: tuple[_State, Totals], hours: tuple[Inputs, Inputs]
    ) -> tuple[tuple[_State, Totals], _State]:
        (state, totals), (previous, hour) = carry, hours
        decided = _decide(plant, state[0], hour)
        return (decided, add(totals, state, previous)), decided

    # The first turn settles an empty hour, which adds nothing.
    zero = jnp.zeros((), dtype)
    idle = _Decision(Exchange(zero, zero, zero, zero), zero, zero)
    before = jax.tree.map(lambda series: jnp.pad(series[:-1], (1, 0)), inputs)
    (state, totals), states = lax.scan(
        turn, ((start, idle), no_totals(plant, zero)), (before, inputs)
    )
    totals = add(totals, state, jax.tree.map(lambda series: series[-1], inputs))
    flows = jax.vmap(lambda state, hour: _settle(plant, state, hour))(states, inputs)
    return totals._replace(level_gain=state[0] - start), flows
