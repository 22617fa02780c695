"""Running the flexible demands, round the step of any controller.

In each hour their draws are chosen first and added to the demand, and the controller's own step
then runs the rest of the plant. If power is short, those draws are cut before any firm demand.

A demand that has the series "planned_level" draws what reaches that level. Any other runs on spare
renewable power, ahead of the stores, and otherwise as late as it can. For that, a pass back through
the year gives it the series "least_level", which it must reach to be in time.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax, vmap

from mgjax.arrays import Hourly, Scalar, between, larger, share, smaller, zero_if_rounding
from mgjax.dispatch import backup, buses, dc_bus
from mgjax.dispatch.cyclic_soc import WARM_UP_DAYS
from mgjax.dispatch.devices import LinearForm, Now, States
from mgjax.dispatch.flexible_demand import Fleet, FlexibleDemand, charger_room, with_draws
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Flows, Inputs

if TYPE_CHECKING:
    from mgjax.dispatch.run import Step

Draws = dict[str, Hourly]  # kW, by the name of each flexible demand
# From an hour, to the kW that there are for all the flexible demands, and for the fleets.
_Supply = Callable[[Inputs], tuple[Hourly, Hourly]]


def firm_part(plant: Plant) -> Plant:
    """The plant without its flexible demands."""
    return plant.without(*plant.every(FlexibleDemand))


def _draw_for(form: LinearForm, stored: Hourly, level: Scalar) -> Hourly:
    """The kW that serve the hour and take `stored` to `level`, as far as its power allows."""
    needed = level + form.drain
    lacking = zero_if_rounding(needed - stored * form.retention, 2 * needed)
    return smaller(share(lacking, form.charge_efficiency), form.most_intake)


def _cut_to(draws: Draws, total: Scalar) -> Draws:
    """The `draws`, cut in proportion if they come to more than `total`."""
    asked = sum(draws.values())
    kept = jnp.where(asked > total, share(total, asked), 1)
    return {name: power * kept for name, power in draws.items()}


def _of_fleets(plant: Plant, draws: Draws) -> Draws:
    return {one.name: draws[one.name] for one in plant.every(Fleet) if one.name in draws}


# The pass back through the year.


def _least_slack_first(wanted: Draws, rates: Draws, slack: Draws, total: Scalar) -> Draws:
    """Share `total` kW so as to even out the hours of `slack` that the demands are left with.

    An hour at its full rate adds an hour to a demand's slack. So each gets rate x (level - slack),
    within what it `wanted`, and the level is the one at which those come to the total.
    """
    if len(wanted) < 2:
        return {name: smaller(power, total) for name, power in wanted.items()}

    def at(level: Scalar) -> Draws:
        return {x: between(rates[x] * (level - slack[x]), 0, wanted[x]) for x in wanted}

    # The sum is linear between the levels at which a demand starts, or has all that it wanted.
    corners = [slack[x] + end * share(wanted[x], rates[x]) for x in wanted for end in (0, 1)]
    low, high = reduce(smaller, corners), reduce(larger, corners)
    for corner in corners:
        fits = sum(at(corner).values()) <= total
        low = jnp.where(fits, larger(low, corner), low)
        high = jnp.where(fits, high, smaller(high, corner))
    below, above = at(low), at(high)
    further = smaller(
        share(total - sum(below.values()), sum(above[x] - below[x] for x in wanted)), 1
    )
    enough = sum(wanted.values()) <= total
    return {
        x: jnp.where(enough, wanted[x], below[x] + further * (above[x] - below[x])) for x in wanted
    }


def _spare_backup(plant: Plant, inputs: Inputs) -> Hourly:
    """The kW that firm demand leaves of the generators, and of the grid within any import cap."""
    limits, charger = backup.capacities(plant, inputs._replace(grid_up=None)), plant.charger
    if plant.grid and inputs.import_cap is not None:
        limits[0] = smaller(limits[0], inputs.import_cap * plant.grid.efficiency)
    return sum(limits) - inputs.load - (buses.charger_draw(charger, inputs) if charger else 0)


def _relies_on_stores(plant: Plant, inputs: Inputs) -> Array:
    """Whether it is an island whose generators could not give the flexible demands their energy."""
    demands = plant.every(FlexibleDemand)
    most = sum(one.linear_form(plant, inputs).most_intake for one in demands)
    needed = sum(one.unmanaged(inputs) for one in demands)
    short = (between(_spare_backup(plant, inputs), 0, most) - needed).sum() < 0
    return short & (plant.grid.size <= 0) if plant.grid else short


def _power_to_count_on(plant: Plant, hour: Inputs, with_stores: Array) -> tuple[Hourly, Hourly]:
    """The kW that a late start can count on: for all the flexible demands, and for the fleets.

    Neither the weather nor an outage is foreseen. A store may be empty by then, so its power is
    counted only `with_stores`.
    """
    firm, charger, inverter = firm_part(plant), plant.charger, plant.inverter or ONE_BUS
    full = firm.with_devices(one.starting_at(1.0) for one in firm.stores)
    least = dc_bus.power_range(Now(full, hour, dc_bus.initial_states(full, hour))).least
    spare, stores = _spare_backup(plant, hour), jnp.where(with_stores, -least, 0)
    for_all = larger(spare + inverter.ac_flow(stores), 0)
    if charger is None:
        return for_all, for_all
    if buses.has_dc_load(plant):
        for_fleets = larger(stores - inverter.dc_draw(-spare), 0)
    else:
        on_backup = larger(spare, 0) * buses.backup_reaches_evs(plant)
        for_fleets = for_all if charger.from_storage else on_backup
    return for_all, smaller(for_fleets, charger_room(plant, hour))


def _even_charging_fits(plant: Plant, inputs: Inputs, supply: _Supply) -> Array:
    """Whether there is the power to charge every fleet evenly through its stay."""
    even = sum(one.unmanaged(inputs) for one in plant.every(Fleet))
    return ~zero_if_rounding(even - vmap(supply)(inputs)[1], even).any()


def least_levels(
    plant: Plant, inputs: Inputs, demands: Sequence[FlexibleDemand], supply: _Supply
) -> dict[str, Hourly]:
    """The level that each of the `demands` must reach in each hour, to be in time on that `supply`.

    From the year's end back, each draws as much as it can, so that it need hold the least. Those
    that compete for the chargers or the supply share them by their slack. That rule can miss a
    schedule that exists. So if even charging fits, no fleet is left to need more than that gives.
    """
    fleets = [one for one in demands if isinstance(one, Fleet)]
    keeps_pace = _even_charging_fits(plant, inputs, supply) if fleets[1:] else False

    def earlier(later: Draws, hour: Inputs) -> tuple[Draws, Draws]:
        forms = {one.name: one.linear_form(plant, hour) for one in demands}
        levels, owed, wanted, rates, slack = (dict[str, Hourly]() for _ in range(5))
        for one, (name, form) in zip(demands, forms.items(), strict=True):
            levels[name] = smaller(later[name], form.capacity)
            owed[name], rates[name] = levels[name] + form.drain, jnp.asarray(form.most_intake)
            wanted[name] = smaller(share(owed[name], form.charge_efficiency), rates[name])
            ahead = one.most_ahead(hour) * form.retention - owed[name]
            slack[name] = share(ahead, rates[name] * form.charge_efficiency)
        for_all, for_fleets = supply(hour)
        behind = {x.name: (owed[x.name] - x.evenly_ahead(hour)) / x.efficiency for x in fleets}
        first = _cut_to(
            {x: between(behind[x], 0, wanted[x]) * keeps_pace for x in behind}, for_fleets
        )
        rest = _least_slack_first(
            {x: wanted[x] - first[x] for x in first},
            rates,
            {x: slack[x] + share(first[x], rates[x]) for x in first},
            larger(for_fleets - sum(first.values()), 0),
        )
        wanted |= {x: first[x] + rest[x] for x in first}
        drawn = _least_slack_first(wanted, rates, slack, for_all)
        left = {x: owed[x] - drawn[x] * form.charge_efficiency for x, form in forms.items()}
        return {x: zero_if_rounding(left[x], owed[x]) / forms[x].retention for x in left}, levels

    # The year repeats, so a pass through January finds what the year's end must hold for its start.
    # That pass begins high, so that any error is on the safe side.
    hours = min(WARM_UP_DAYS * inputs.time.steps_per_day, len(inputs.load))
    after = inputs.hour(hours % len(inputs.load))
    high = {one.name: one.size + 0 * after.load for one in demands}
    high |= {x.name: jnp.where(keeps_pace, x.evenly_ahead(after), x.size) for x in fleets}
    new_year = lax.scan(earlier, high, inputs.hour(slice(hours)), reverse=True)[0]
    return lax.scan(earlier, new_year, inputs, reverse=True)[1]


def with_least_levels(plant: Plant, inputs: Inputs) -> Inputs:
    """`inputs`, with the "least_level" of each flexible demand that no plan steers."""
    demands = [x for x in plant.every(FlexibleDemand) if "planned_level" not in inputs.of(x)]
    if not demands:
        return inputs
    supply = partial(_power_to_count_on, plant, with_stores=_relies_on_stores(plant, inputs))
    levels = least_levels(plant, inputs, demands, supply)
    for one in demands:
        inputs = inputs.with_series(one, least_level=levels[one.name])
    return inputs


# The hour.


def _spare_renewables(plant: Plant, hour: Inputs, demand: FlexibleDemand) -> Hourly:
    """The renewable kW that the `hour`'s demand leaves, on the bus of a flexible `demand`."""
    dc, ac, _, on_ac = buses.balances(plant, hour)
    if isinstance(demand, Fleet) and not buses.backup_reaches_evs(plant):
        return larger(buses.route(plant.inverter, dc, ac, on_ac).storage, 0)
    return larger(ac + (plant.inverter.ac_flow(dc) if plant.inverter else dc), 0)


def _draws(plant: Plant, hour: Inputs, forms: dict[str, LinearForm], states: States) -> Draws:
    """What each flexible demand asks for in this hour."""
    draws, demands = dict[str, Hourly](), plant.every(FlexibleDemand)
    for one in demands:
        own, form = hour.of(one), forms[one.name]
        level = own["planned_level" if "planned_level" in own else "least_level"]
        draws[one.name] = _draw_for(
            form, states[one.name]["stored"], between(level, 0, form.capacity)
        )
    if fleets := _of_fleets(plant, draws):
        draws |= _cut_to(fleets, charger_room(plant, hour))
    for one in (one for one in demands if "planned_level" not in hour.of(one)):
        form, asked = forms[one.name], with_draws(plant, hour, draws)
        more = _spare_renewables(plant, asked, one)
        more = smaller(more, charger_room(plant, asked)) if isinstance(one, Fleet) else more
        to_fill = _draw_for(form, states[one.name]["stored"], form.capacity)
        draws[one.name] = smaller(draws[one.name] + more, to_fill)
    return draws


def _supplied(plant: Plant, asked: Draws, flows: Flows, hour: Inputs) -> tuple[Draws, Flows]:
    """What each demand got of the kW that it `asked`, and `flows` with only firm demand unmet."""
    fleets = _of_fleets(plant, asked)
    loads = {name: power for name, power in asked.items() if name not in fleets}
    got, firm = dict[str, Hourly](), dict[str, Any]()
    for field, draws in (("unmet", loads), ("ev_unmet", fleets)):
        if draws:
            per_kw = plant.every(Fleet)[0].efficiency if draws is fleets else 1
            total, lacking = sum(draws.values()), getattr(flows, field)
            left = total * per_kw - lacking
            supplied = zero_if_rounding(left, hour.demand) / per_kw
            got |= _cut_to(draws, jnp.where(lacking > 0, supplied, total))
            firm[field] = zero_if_rounding(-left, hour.demand)
    return got, flows._replace(**firm)


class Decision(NamedTuple):
    """The part of an hour that depends on the hour before."""

    inner: Any  # the decision of the controller's own step
    asked: Draws
    states: States  # of the flexible demands at the hour's end


class FlexibleStep(NamedTuple):
    """The `run.Step` of a plant with flexible demands. Its `inner` step never sees them."""

    inner: Step

    def idle(self, plant: Plant, states: States, zero: Hourly) -> Decision:
        own = {one.name: states[one.name] for one in plant.every(FlexibleDemand)}
        rest = {name: state for name, state in states.items() if name not in own}
        return Decision(
            self.inner.idle(firm_part(plant), rest, zero), dict.fromkeys(own, zero), own
        )

    def states(self, plant: Plant, decision: Decision) -> States:
        return self.inner.states(firm_part(plant), decision.inner) | decision.states

    def level_sizes(self, plant: Plant, zeros: Decision) -> Decision | None:
        inner = self.inner.level_sizes(firm_part(plant), zeros.inner)
        return inner and zeros._replace(inner=inner)

    def fixed_request(self, plant: Plant, inputs: Inputs) -> None:
        return None

    def decide(self, plant: Plant, last: Decision, hour: Inputs, targets: Any) -> Decision:
        """Choose the draws, run the rest of the plant for them, and see how much they got."""
        firm, demands = firm_part(plant), plant.every(FlexibleDemand)
        forms = {one.name: one.linear_form(plant, hour) for one in demands}
        asked = _draws(plant, hour, forms, last.states)
        hour = with_draws(plant, hour, asked)
        inner = self.inner.decide(firm, last.inner, hour, targets)
        got = _supplied(plant, asked, self.inner.settle(firm, inner, hour), hour)[0]
        states = {
            x.name: x.after_drawing(forms[x.name], last.states[x.name]["stored"], got[x.name])
            for x in demands
        }
        return Decision(inner, asked, states)

    def inner_view(
        self, plant: Plant, decision: Decision, hour: Inputs
    ) -> tuple[Plant, Any, Inputs]:
        """The plant, the decision and the hour, as the `inner` step has them."""
        return firm_part(plant), decision.inner, with_draws(plant, hour, decision.asked)

    def settle(self, plant: Plant, decision: Decision, hour: Inputs, *more: Any) -> Flows:
        """The hour's flows. Any `more` arguments are the `inner` step's."""
        view = self.inner_view(plant, decision, hour)
        flows = _supplied(plant, decision.asked, self.inner.settle(*view, *more), view[2])[1]
        left_short = (decision.states[one.name]["unmet"] for one in plant.every(Fleet))
        return flows._replace(
            ev_unmet=sum(left_short, flows.ev_unmet),
            components=flows.components | dc_bus.flows_of(plant, decision.states),
        )
