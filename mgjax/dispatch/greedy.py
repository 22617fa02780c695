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

from mgjax.dispatch import backup, buses, ledger
from mgjax.dispatch.buses import Exchange
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Flows, Inputs, Totals, demand_in, renewable_power, significant


class _Decision(NamedTuple):
    """The part of an hour that depends on the battery's level. `_settle` gives the rest."""

    exchange: Exchange
    shortfall: Array  # what the load lacks before any backup; negative in a surplus
    ev_waiting: Array  # what the chargers would draw beyond the spare renewable power
    push: backup.Push
    charging: Array  # whether a generator is on its way to its set point


_State = tuple[Array, _Decision]  # the energy above the battery's floor, and how it got there


def _set_point(plant: Plant) -> Array | None:
    """The energy above the floor to which a generator charges the battery, if one does."""
    for generator in plant.generators:
        if plant.battery and generator.charge_to is not None:
            return plant.battery.size * jnp.maximum(generator.charge_to - plant.battery.soc_min, 0)
    return None


def _supply_to_reach(
    plant: Plant, goal: Array, stored: Array, dc: Array, ac: Array, hour: Inputs
) -> Array:
    """The kW of backup that would serve the load and charge the battery towards `goal`."""
    battery, inverter = plant.battery, plant.inverter
    assert battery is not None
    kept = stored * battery.retention
    power = jnp.clip((goal - kept) / battery.charge_efficiency, 0, buses.power_limit(battery, hour))
    flow = inverter.ac_flow(dc - power) if inverter else dc - power
    return jnp.where(power > 0, -(ac + flow), 0)


def _decide(plant: Plant, state: _State, hour: Inputs) -> _State:
    """Run the battery for one hour."""
    stored, last = state
    on_dc, on_ac = buses.supplies(plant, hour)
    dc = reduce(jnp.add, on_dc or [jnp.zeros_like(stored)])
    ac = reduce(jnp.add, on_ac, -hour.load)

    dc, ac, ev_waiting = buses.charge_vehicles(plant, dc, ac, hour, bool(on_ac))
    planned = buses.plan(plant.inverter, dc, ac, bool(on_ac))
    after, power = buses.cycle(plant.battery, stored, planned.battery, hour)
    exchange = buses.correct(plant.inverter, planned, power, bool(on_ac))
    shortfall, push, charging = -exchange.residual, last.push, last.charging
    if not backup.can_force(plant):
        return after, _Decision(exchange, shortfall, ev_waiting, push, charging)

    for_evs = ev_waiting if buses.backed_up(plant) else 0
    if (goal := _set_point(plant)) is not None:
        assert plant.battery is not None
        goal = jnp.minimum(goal, buses.usable(plant.battery, hour))
        supply = significant(_supply_to_reach(plant, goal, stored, dc, ac, hour), demand_in(hour))
        held = charging & (supply > 0) & ~backup.grid_undercuts(plant, hour, for_evs - ac)
        push = backup.Push(jnp.where(supply > 0, supply + for_evs, 0), held)
    # What a generator gives beyond the demand spares the battery, or charges it.
    powers, forced = backup.draw(plant, hour, shortfall + for_evs, push)
    planned = buses.plan(plant.inverter, dc, ac + shortfall + forced, True)
    after_forced, power = buses.cycle(plant.battery, stored, planned.battery, hour)
    again = after_forced, buses.correct(plant.inverter, planned, power, True)
    after, exchange = jax.tree.map(
        lambda new, old: jnp.where(forced > 0, new, old), again, (after, exchange)
    )
    for generator, output in zip(plant.generators[::-1], powers[::-1], strict=False):
        if goal is not None and generator.charge_to is not None:
            # It is let go if it cannot gain on the set point.
            charging = (output > 0) & (after > stored) & (significant(goal - after, goal) > 0)
    return after, _Decision(exchange, shortfall, ev_waiting, push, charging)


def _settle(plant: Plant, state: _State, hour: Inputs) -> Flows:
    """Cover what the battery left short, and place what it left over."""
    stored, (exchange, shortfall, ev_waiting, push, _) = state
    grid, inverter, charger, battery = plant.grid, plant.inverter, plant.charger, plant.battery
    zero = jnp.zeros_like(shortfall)

    demand = shortfall + ev_waiting if buses.backed_up(plant) else shortfall
    powers, forced = backup.draw(plant, hour, demand, push)
    capacity = sum(backup.capacities(plant, hour))
    unmet = significant(shortfall - capacity, demand_in(hour))
    ev_unmet = zero
    if charger:
        if buses.backed_up(plant):
            ev_waiting = jnp.clip(demand - capacity, 0, ev_waiting)
        queued = jnp.maximum(hour.ev_load - charger.size, 0)
        ev_unmet = significant(queued + ev_waiting * charger.efficiency, demand_in(hour))

    surplus = -demand
    if backup.can_force(plant):
        surplus = jnp.where(forced > 0, exchange.residual, surplus)
    surplus = jnp.maximum(surplus, 0)
    imported = exported = zero
    if grid:
        imported = powers.pop(0) * (1 / grid.efficiency)
        sold = jnp.minimum(surplus, backup.export_capacity(plant, hour))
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
    plant, inputs = ledger.in_one_precision(plant, inputs)
    zero = jnp.zeros_like(inputs.load[0])
    start = buses.opening(plant.battery, ledger.hour_of(inputs, 0)) if plant.battery else zero

    def add(book: ledger.Ledger, state: _State, hour: Inputs) -> ledger.Ledger:
        return ledger.record(plant, book, hour, _settle(plant, state, hour))

    # XLA's CPU backend recomputes the whole step for each output. So the loop carries an hour's
    # decision and settles it one turn later, where each total costs only a few operations.
    def turn(
        carry: tuple[_State, ledger.Ledger], hours: tuple[Inputs, Inputs]
    ) -> tuple[tuple[_State, ledger.Ledger], _State]:
        (state, book), (previous, hour) = carry, hours
        decided = _decide(plant, state, hour)
        return (decided, add(book, state, previous)), decided

    # The first turn settles an empty hour, which adds nothing.
    off = jnp.zeros((), bool)
    idle = _Decision(Exchange(zero, zero, zero, zero), zero, zero, backup.Push(zero, off), off)
    before = jax.tree.map(lambda series: jnp.pad(series[:-1], (1, 0)), inputs)
    opening = (start, idle), ledger.open_ledger(plant, inputs)
    (state, book), states = lax.scan(turn, opening, (before, inputs))
    book = add(book, state, ledger.hour_of(inputs, -1))
    flows = jax.vmap(lambda state, hour: _settle(plant, state, hour))(states, inputs)
    return ledger.close_ledger(plant, inputs, book, state[0]), flows
