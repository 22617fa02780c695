"""Greedy dispatch (load following), which has no view of the next hour.

Renewables serve the load first. A surplus goes to EVs, storage, export and the dump load. A deficit
is drawn from storage, then from the grid and generators (Hengam, section II.B; Ohakune, II.F).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mgjax.arrays import Hourly, larger, smaller, zero_if_rounding
from mgjax.dispatch import backup, buses, dc_bus, market, operating_reserve, trading_rules
from mgjax.dispatch.buses import Exchange
from mgjax.dispatch.commitment import Engines
from mgjax.dispatch.controllers import rules
from mgjax.dispatch.dc_bus import EnergyFilter, Memory
from mgjax.dispatch.devices import Now, States
from mgjax.dispatch.flexible_step import firm_part
from mgjax.dispatch.planner import peaks
from mgjax.dispatch.planner.forward_pass import has_others
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule
from mgjax.dispatch.types import Flows, Inputs, Response, zeros_of


class _Storage(NamedTuple):
    """What the dispatchable devices do when they are offered one balance of the AC bus."""

    states: States  # at the hour's end
    exchange: Exchange
    memory: tuple[Memory, Memory] | None  # of the energy filter


class Decision(NamedTuple):
    """The part of an hour that depends on the hour before."""

    storage: _Storage
    shortfall: Hourly  # what the load lacks before any backup; negative in a surplus
    ev_waiting: Hourly  # what the chargers would draw beyond the spare renewable power
    engines: Engines | None  # `None` where `settle` can choose which run
    request: Hourly | None  # the kW asked of the generators that charge the batteries
    charging: rules.Flags
    for_reserve: Hourly | None  # the kW of generators that the operating reserve needs
    response: Response | None


def _generators_remember(plant: Plant) -> bool:
    """Whether the generators' hour depends on the one before, or changes the storage's."""
    return backup.can_overproduce(plant) or any(one.min_up_hours > 1 for one in plant.generators)


class Greedy(NamedTuple):
    """The controller, which is also its own `run.Step`.

    Attributes:
        energy_filter: If given, the stores share the mismatch by its speed, and not by priority.
        rule: If given, it says how much the storage should take.
    """

    energy_filter: EnergyFilter | None = None
    rule: rules.Rule | None = None

    def plan(self, plant: Plant, forecast: Inputs, loop: Loop) -> Schedule:
        """The only plan is that charging from the grid makes no new peak under a demand charge."""
        limits = {}
        if forecast.import_cap is not None or rules.keeps_backup_energy(plant):
            key = "refill_cap" if forecast.import_cap is None else "import_cap"
            limits[key] = peaks.with_no_new_peak(plant, forecast).import_cap
        split = self.energy_filter if firm_part(plant).dispatchables[1:] else None
        split = jax.tree.map(lambda x: jnp.asarray(x, forecast.load.dtype), split)
        return Schedule(Greedy(split, self.rule), plant, limits)

    def idle(self, plant: Plant, states: States, zero: Hourly) -> Decision:
        chargers, memory = rules.cycle_chargers(plant), (jnp.asarray(zero),) * 2
        # Carrying a choice among several generators spares each total the work of making it again.
        carried = _generators_remember(plant) or len(plant.generators) > 1
        return Decision(
            storage=_Storage(
                states, zeros_of(Exchange, zero), (memory, memory) if self.energy_filter else None
            ),
            shortfall=zero,
            ev_waiting=zero,
            engines=Engines.opening(plant.generators, zero) if carried else None,
            request=zero if chargers else None,
            charging=dict.fromkeys(chargers, jnp.zeros((), bool)),
            for_reserve=zero if plant.operating_reserve else None,
            response=zeros_of(Response, zero) if plant.market else None,
        )

    def states(self, plant: Plant, decision: Decision) -> States:
        engines = decision.engines.states(plant.generators) if decision.engines else {}
        return decision.storage.states | engines

    def level_sizes(self, plant: Plant, zeros: Decision) -> Decision | None:
        if not plant.batteries or rules.cycle_chargers(plant):  # the level then often jumps
            return None
        states = zeros.storage.states
        sizes = {one.name: states[one.name] | {"stored": one.size} for one in plant.batteries}
        return zeros._replace(storage=zeros.storage._replace(states=states | sizes))

    def fixed_request(self, plant: Plant, inputs: Inputs) -> Callable[[Inputs], Hourly] | None:
        def surplus(hour: Inputs) -> Hourly:
            dc, ac, _, on_ac = buses.balances(plant, hour)
            return buses.route(plant.inverter, dc, ac, on_ac).storage

        ruled = self.rule or inputs.import_cap is not None or rules.keeps_backup_energy(plant)
        ruled = ruled or trading_rules.in_force(plant)
        return None if has_others(plant) or ruled or _generators_remember(plant) else surplus

    def decide(self, plant: Plant, last: Decision, hour: Inputs, targets: None = None) -> Decision:
        """Run the market and the storage for one hour, and choose the generators that run."""
        states, response = last.storage.states, None
        now = Now(plant, rules.with_backup_floors(plant, hour, states), states)
        if plant.market:
            response = market.respond(plant, hour, lambda: dc_bus.power_range(now).least)
            hour = hour._replace(load=hour.load - response.reduced)
            now = Now(plant, now.hour._replace(load=hour.load), states, response.fuel_reduced)
        dc, ac, ev_waiting, on_ac = buses.balances(plant, hour)
        for_evs = ev_waiting if buses.backup_reaches_evs(plant) else 0.0

        def run_storage(now: Now, routed: Exchange, on_ac: bool) -> _Storage:
            memory, set_points = last.storage.memory, dict[str, Hourly]()
            if self.energy_filter and memory:
                memory, set_points = self.energy_filter.split(memory, routed.storage)
            after, refused = dc_bus.share_out(now, routed.storage, set_points)
            return _Storage(after, buses.correct(plant, routed, refused, on_ac), memory)

        routed = buses.route(plant.inverter, dc, ac, on_ac)
        if self.rule or rules.shaves_peaks(plant, hour) or rules.keeps_backup_energy(plant):
            power = rules.storage_power(self.rule, now, routed.storage)
            limited, power = rules.under_trading_rules(now, power)
            supply, routed = rules.route_with_backup(plant, hour, dc, ac, for_evs, power)
            storage = run_storage(limited, routed, True)
            shortfall = supply - storage.exchange.residual
        else:
            limited = rules.under_trading_rules(now, routed.storage)[0]
            storage = run_storage(limited, routed, on_ac)
            shortfall = -storage.exchange.residual

        engines, request, charging = last.engines, None, last.charging
        for_reserve = operating_reserve.left_for_generators(plant, hour, states)
        if engines:
            aims = rules.charging_aims(now, dc, ac, for_evs)
            going = rules.kept_charging(plant, hour, aims, charging, engines.running, for_evs - ac)
            least = [
                larger(going[n], x) if n in going else x for n, x in enumerate(engines.must_run)
            ]
            hour = rules.with_grid_shut(plant, hour, storage.states)
            running = backup.commit(plant, hour, shortfall + for_evs, least, for_reserve)
            engines, request = engines.after(running), rules.charging_request(aims, running)
            if backup.can_overproduce(plant):
                # What a generator gives beyond the demand cuts a discharge, or is stored.
                forced = backup.draw(plant, hour, shortfall + for_evs, running, request)[1]
                routed = buses.route(plant.inverter, dc, ac + shortfall + forced, True)
                stored = run_storage(rules.free_to_charge(limited), routed, True)
                storage = jax.tree.map(partial(jnp.where, forced > 0), stored, storage)
            charging = rules.still_charging(now, aims, running, storage.states)
        return Decision(
            storage, shortfall, ev_waiting, engines, request, charging, for_reserve, response
        )

    def settle(self, plant: Plant, decision: Decision, hour: Inputs) -> Flows:
        """Cover what the storage left short, and export or dump what it left over."""
        (states, exchange, _), shortfall, ev_waiting = decision[:3]
        grid, inverter, charger = plant.grid, plant.inverter, plant.charger
        zero, hour = jnp.zeros_like(shortfall), rules.with_grid_shut(plant, hour, states)

        demand = shortfall + ev_waiting if buses.backup_reaches_evs(plant) else shortfall
        if decision.engines:
            running = decision.engines.running
        else:
            running = backup.commit(plant, hour, demand, None, decision.for_reserve)
        powers, forced = backup.draw(plant, hour, demand, running, decision.request)
        capacity = sum(backup.capacities(plant, hour))
        unmet = zero_if_rounding(shortfall - capacity, hour.demand)
        ev_unmet = zero
        if charger:
            if charger.from_storage:
                exchange, unmet, ev_waiting = _evs_go_short(plant, hour, exchange, unmet)
                unmet = zero_if_rounding(unmet, hour.demand)
            elif buses.backup_reaches_evs(plant):
                ev_waiting = jnp.clip(demand - capacity, 0, ev_waiting)
            queued = jnp.maximum(hour.required("ev_load") - charger.size, 0)
            ev_unmet = zero_if_rounding(queued + ev_waiting * charger.efficiency, hour.demand)

        surplus = -demand
        if backup.can_overproduce(plant):
            surplus = jnp.where(forced > 0, exchange.residual, surplus)
        surplus = larger(0, surplus)  # at zero it keeps its slope, as rules need
        imported = exported = zero
        if grid:
            imported = powers.pop(0) * (1 / grid.efficiency)
            room = backup.export_capacity(plant, hour)
            sold = jnp.minimum(surplus, room)
            surplus = surplus - sold
            if plant.generator_export:
                room = jnp.where(imported > 0, 0, room - sold)
                more = backup.for_export(plant, hour, running, powers, room)
                powers, sold = list(map(jnp.add, powers, more)), sum(more, sold)
            exported = sold * grid.efficiency

        flow, dumped_dc = exchange.inverter, exchange.stranded
        if inverter:
            # Power with nowhere to go is dumped where it is made, not after the inverter's losses.
            unsent = jnp.minimum(surplus, jnp.maximum(flow, 0))
            flow, surplus = flow - unsent, surplus - unsent
            dumped_dc = dumped_dc + unsent * (1 / inverter.efficiency)

        return Flows(
            inverter=flow,
            imported=imported,
            exported=exported,
            dumped_dc=dumped_dc,
            dumped_ac=surplus,
            unmet=unmet,
            ev_unmet=ev_unmet,
            components=buses.supply_flows(plant, hour, powers, running)
            | dc_bus.flows_of(plant, states),
            response=decision.response,
            reserve_shortfall=operating_reserve.shortfall(
                hour, decision.for_reserve, running, unmet
            ),
        )


def _evs_go_short(
    plant: Plant, hour: Inputs, exchange: Exchange, lacking: Hourly
) -> tuple[Exchange, Array, Array]:
    """Chargers that are supplied as the load is are the first to be cut, if any kW are `lacking`.

    It gives the exchange after that, and the kW that the load and the chargers then lack.
    """
    assert plant.charger is not None
    draw, inverter = buses.charger_draw(plant.charger, hour), plant.inverter
    if not (inverter and buses.has_dc_load(plant)):
        return exchange, larger(lacking - draw, 0), smaller(lacking, draw)
    before = inverter.dc_draw(exchange.inverter) + smaller(exchange.stranded, 0)
    flow = smaller(exchange.inverter + lacking, inverter.ac_flow(before + draw))
    flow = larger(flow, exchange.inverter)
    cut = jnp.subtract(inverter.dc_draw(flow), before)
    left = jnp.subtract(lacking, flow - exchange.inverter)
    return exchange._replace(inverter=flow, stranded=larger(exchange.stranded, 0)), left, cut
