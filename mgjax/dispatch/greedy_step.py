"""One hour of greedy dispatch (load following).

`decide` runs the market and the storage, which depend on the hour before. `settle` then gives the
grid, the generators and the dump load what is left, which needs no memory.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from mgjax.arrays import Hourly, zero_if_rounding
from mgjax.dispatch import backup, buses, devices, ledger, market, rules, stores
from mgjax.dispatch.buses import Exchange
from mgjax.dispatch.dc_equipment import Filters
from mgjax.dispatch.devices import DeviceFlow
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.rules import Rule
from mgjax.dispatch.year import (
    Flows,
    Hybrid,
    Inputs,
    Response,
    renewable_power,
    total_demand,
    zeros_of,
)


class Decision(NamedTuple):
    """The part of an hour that depends on the stores' levels. `settle` gives the rest."""

    exchange: Exchange
    shortfall: Hourly  # what the load lacks before any backup; negative in a surplus
    ev_waiting: Hourly  # what the chargers would draw beyond the spare renewable power
    request: backup.ChargeRequest
    charging: Bool[Array, ""]  # whether a generator is on its way to its set point
    reserves: stores.Reserves | None
    hybrid: Hybrid | None
    response: Response | None
    devices: tuple[DeviceFlow, ...]


State = tuple[Hourly, Decision]  # the kWh above the battery's floor, and the hour's decision


class _Storage(NamedTuple):
    """What the storage does when it is offered one balance of the AC bus."""

    stored: Hourly  # kWh above the battery's floor at the hour's end
    exchange: Exchange
    reserves: stores.Reserves | None
    hybrid: Hybrid | None
    device_powers: tuple[Hourly, ...]


def idle_decision(plant: Plant, inputs: Inputs, zero: Hourly) -> Decision:
    """An hour in which nothing flows, with every store but the battery at its opening level."""
    off = jnp.zeros((), bool)
    reserves = stores.opening_reserves(plant, ledger.hour_of(inputs, 0)) if plant.hybrid else None
    return Decision(
        exchange=zeros_of(Exchange, zero),
        shortfall=zero,
        ev_waiting=zero,
        request=backup.ChargeRequest(zero, off),
        charging=off,
        reserves=reserves,
        hybrid=zeros_of(Hybrid, zero) if plant.hybrid else None,
        response=zeros_of(Response, zero) if plant.market else None,
        devices=tuple(DeviceFlow(zero, zero + one.opening_level) for one in plant.devices),
    )


def _set_point(plant: Plant) -> Hourly | None:
    """The energy above the floor to which a generator charges the battery, if one does."""
    for generator in plant.generators:
        if plant.battery and generator.charge_to is not None:
            return plant.battery.size * jnp.maximum(generator.charge_to - plant.battery.soc_min, 0)
    return None


def _supply_to_reach(
    plant: Plant, goal: Hourly, stored: Hourly, dc: Hourly, ac: Hourly, hour: Inputs
) -> Hourly:
    """The kW of backup that would serve the load and charge the battery towards `goal`."""
    battery, inverter = plant.battery, plant.inverter
    assert battery is not None
    kept = stored * battery.retention
    power = jnp.clip((goal - kept) / battery.charge_efficiency, 0, buses.power_limit(battery, hour))
    flow = inverter.ac_flow(dc - power) if inverter else dc - power
    return jnp.where(power > 0, -(ac + flow), 0)


def balances(plant: Plant, hour: Inputs) -> tuple[Hourly, Hourly, Hourly, bool]:
    """Each bus's supply less its demand, what EVs still want, and whether AC has a supply."""
    on_dc, on_ac = buses.supplies(plant, hour)
    dc = reduce(jnp.add, on_dc or [jnp.zeros_like(hour.load)])
    ac = reduce(jnp.add, on_ac, -hour.load)
    return *buses.charge_vehicles(plant, dc, ac, hour, bool(on_ac)), bool(on_ac)


def _clear_market(
    plant: Plant, state: State, hour: Inputs, limits: list[devices.Limits]
) -> Response:
    """Clear the market on what the load would lack with every store giving its most."""

    def in_a_peak() -> Response:
        dc, ac, ev_waiting, on_ac = balances(plant, hour)
        planned = buses.plan(plant.inverter, dc, ac, on_ac)
        most = stores.most_output(plant, state[0], state[1].reserves, hour)
        most = sum((limit.output for limit in limits), most)
        exchange = buses.correct(
            plant.inverter, planned, jnp.maximum(planned.battery, -most), on_ac
        )
        deficit = zero_if_rounding(-exchange.residual, total_demand(hour))
        return market.clear(
            plant, hour, deficit, ev_waiting if buses.backup_reaches_evs(plant) else 0
        )

    # The hour is the same for every design, so this is a real branch even under `vmap`.
    return lax.cond(
        hour.required("peak") > 0, in_a_peak, lambda: zeros_of(Response, jnp.zeros_like(state[0]))
    )


def decide(
    plant: Plant, filters: Filters | None, rule: Rule | None, state: State, hour: Inputs
) -> State:
    """Run the market and the storage for one hour."""
    (stored, last), response = state, None
    # Only this function calls a user's code. `settle` also sees the empty hour that pads the loop.
    limits = devices.limits(plant.devices, last.devices, hour.device_series, hour.load)
    if plant.market:
        response = _clear_market(plant, state, hour, limits)
        hour = hour._replace(load=hour.load - response.reduced)
    dc, ac, ev_waiting, on_ac = balances(plant, hour)
    for_evs = ev_waiting if buses.backup_reaches_evs(plant) else 0.0
    shed_kg = response.hydrogen_reduced if response else 0.0

    def run_storage(planned: Exchange, on_ac: bool) -> _Storage:
        wanted, reserves, hybrid = planned.battery, None, None
        if last.reserves is None:
            after, power = buses.cycle(plant.battery, stored, wanted, hour)
            taken = power
        else:
            after, reserves, taken, power, hybrid = stores.operate(
                plant, filters, stored, last.reserves, wanted, hour, shed_kg
            )
        device_powers, taken = devices.operate(limits, wanted, taken, hour.load)
        exchange = buses.correct(plant.inverter, planned, taken, on_ac)
        return _Storage(after, exchange._replace(battery=power), reserves, hybrid, device_powers)

    planned = buses.plan(plant.inverter, dc, ac, on_ac)
    capped = hour.import_cap is not None and plant.grid and plant.battery
    if rule is None and not capped:
        storage = run_storage(planned, on_ac)
        shortfall = -storage.exchange.residual
    else:
        power = planned.battery
        if rule is not None:
            least, most = stores.power_range(plant, stored, last.reserves, hour, shed_kg)
            for limit in limits:
                least, most = least - limit.output, most + limit.intake
            power = rules.wanted_power(rule, plant, hour, stored, power, (least, most))
        elif plant.battery:  # to be ready for a peak, it charges whenever the cap allows
            filling = buses.cycle(plant.battery, stored, plant.battery.rated_power, hour)[1]
            power = jnp.maximum(power, filling)
        if capped:
            power = jnp.minimum(power, rules.power_at_the_cap(plant, hour, dc, ac, for_evs))
        supply, planned = rules.plan(plant, hour, dc, ac, for_evs, power)
        storage = run_storage(planned, True)
        shortfall = supply - storage.exchange.residual

    request, charging = last.request, last.charging
    if backup.can_overproduce(plant):
        if (goal := _set_point(plant)) is not None:
            assert plant.battery is not None
            goal = jnp.minimum(goal, buses.usable_energy(plant.battery, hour))
            supply = _supply_to_reach(plant, goal, stored, dc, ac, hour)
            supply = zero_if_rounding(supply, total_demand(hour))
            held = charging & (supply > 0) & ~backup.grid_undercuts(plant, hour, for_evs - ac)
            request = backup.ChargeRequest(jnp.where(supply > 0, supply + for_evs, 0), held)
        # What a generator gives beyond the demand cuts the storage's discharge, or charges it.
        powers, forced = backup.draw(plant, hour, shortfall + for_evs, request)
        again = run_storage(buses.plan(plant.inverter, dc, ac + shortfall + forced, True), True)
        storage = jax.tree.map(partial(jnp.where, forced > 0), again, storage)
        for generator, output in zip(plant.generators[::-1], powers[::-1], strict=False):
            if goal is not None and generator.charge_to is not None:
                # It stops at the set point, or when the battery's level does not rise.
                rising = (output > 0) & (storage.stored > stored)
                charging = rising & (zero_if_rounding(goal - storage.stored, goal) > 0)
    return storage.stored, Decision(
        exchange=storage.exchange,
        shortfall=shortfall,
        ev_waiting=ev_waiting,
        request=request,
        charging=charging,
        reserves=storage.reserves,
        hybrid=storage.hybrid,
        response=response,
        devices=devices.advance(
            plant.devices, last.devices, storage.device_powers, hour.device_series
        ),
    )


def settle(plant: Plant, state: State, hour: Inputs) -> Flows:
    """Cover what the storage left short, and export or dump what it left over."""
    stored, decision = state
    exchange, shortfall, ev_waiting = decision.exchange, decision.shortfall, decision.ev_waiting
    hybrid, reserves = decision.hybrid, decision.reserves
    grid, inverter, charger, battery = plant.grid, plant.inverter, plant.charger, plant.battery
    zero = jnp.zeros_like(shortfall)

    demand = shortfall + ev_waiting if buses.backup_reaches_evs(plant) else shortfall
    powers, forced = backup.draw(plant, hour, demand, decision.request)
    capacity = sum(backup.capacities(plant, hour))
    unmet = zero_if_rounding(shortfall - capacity, total_demand(hour))
    ev_unmet = zero
    if charger:
        if buses.backup_reaches_evs(plant):
            ev_waiting = jnp.clip(demand - capacity, 0, ev_waiting)
        queued = jnp.maximum(hour.required("ev_load") - charger.size, 0)
        ev_unmet = zero_if_rounding(queued + ev_waiting * charger.efficiency, total_demand(hour))

    surplus = -demand
    if backup.can_overproduce(plant):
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
        hybrid=stores.with_levels(plant, hybrid, reserves) if hybrid and reserves else None,
        response=decision.response,
        devices=decision.devices,
    )
