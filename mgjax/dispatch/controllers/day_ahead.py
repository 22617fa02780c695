"""Day-ahead dispatch: each day's linear programme (Totarabank, equations 12-21), with no solver.

The backward pass keeps a target for the slope of every piece of every hour in view,
so each plan is the exact optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from mgjax.arrays import Hourly, Scalar, larger, share, static
from mgjax.dispatch.controllers.following import Following
from mgjax.dispatch.devices import Battery, LinearForm, LinearStore, Store
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.dispatch.planner import (
    backward_pass,
    bank,
    merit_order,
    peaks,
    several_stores,
)
from mgjax.dispatch.planner.backward_pass import HourPlan, PlanWindow
from mgjax.dispatch.planner.cost_curve import convex, pieces_from, running_slopes, spans_of
from mgjax.dispatch.planner.forward_pass import FollowPlan, unplanned
from mgjax.dispatch.planner.several_stores import JointPlanner
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule, run
from mgjax.dispatch.types import Inputs

_WARM_UP_DAYS = 14
_SLACK = 1.005


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Horizon:
    """Day-ahead dispatch: how far each plan looks, and what it must leave. Load comes first.

    The defaults give the plan of Totarabank, equations 12-21.

    Attributes:
        lookahead_hours: The hours planned beyond midnight.
        end_of_day_soc: The level to hold at each midnight, as a share of the battery's size.
        restore: Whether to end the last day no lower than the first began. A cyclic battery
            needs none of that: the last plans look on into the start of its year.
    """

    lookahead_hours: int = static(0)
    end_of_day_soc: Scalar = 0.0
    restore: bool = static(False)

    def plan(self, plant: Plant, forecast: Inputs, loop: Loop) -> Schedule:
        """Plan each day of the `forecast`, with no peak above that of the battery at rest."""
        if len(forecast.load) % 24:
            raise ValueError("day-ahead dispatch needs whole days of 24 hours")
        forecast = peaks.with_no_new_peak(plant, forecast)
        if stores := several_stores.planned_jointly(plant, forecast):
            if plant.generators and not plant.convex.generators:
                forecast = _with_units_committed(plant, forecast, stores, self, loop)
            return _jointly(plant, forecast, stores, self).plan(plant, forecast, loop)
        forecast = backward_pass.with_min_energy(plant, forecast)
        step, battery = FollowPlan(merit_order.max_price_of(plant, forecast)), plant.battery
        planner = _planner(plant, battery, forecast, self, loop) if battery else lambda _: None
        limits = {"import_cap": forecast.import_cap, "min_energy": forecast.min_energy}
        return Schedule(step, plant, limits, day_targets=planner)


def _with_levels_to_hold(
    form: LinearForm, store: Store, inputs: Inputs, horizon: Horizon
) -> LinearForm:
    """A store's `form`, with what it must hold at each midnight and at the last one."""
    clock, least = jnp.arange(1, len(inputs.load) + 1), form.least_level
    if isinstance(store, Battery):
        nightly = store.size * jnp.maximum(horizon.end_of_day_soc - store.soc_min, 0)
        least = jnp.maximum(least, nightly * (clock % 24 == 0))
    if not store.cyclic and (horizon.restore or store.seasonal):
        least = jnp.maximum(least, store.closing_target(inputs) * (clock == len(clock)))
    return form._replace(least_level=least)


def _in_view(
    form: LinearForm, store: Store, span: int, horizon: Horizon, max_price: Hourly
) -> LinearForm:
    """A store's `form` in the `span` of hours that one day's joint plan covers.

    Such a plan cannot hit a limit exactly, so it overstates the demands after midnight. Beyond the
    lookahead, an electric store's energy is too dear for anything but demand that would be lost.
    """
    clock = jnp.arange(span)
    form = form._replace(drain=larger(form.drain, form.drain * jnp.where(clock < 24, 1, _SLACK)))
    if not isinstance(store, LinearStore) or span == 24 + horizon.lookahead_hours:
        return form
    dear = (clock >= 24 + horizon.lookahead_hours) * merit_order.MIN_ENERGY * max_price
    return form._replace(outlets=tuple(x._replace(cost=x.cost + dear) for x in form.outlets))


def _jointly(plant: Plant, inputs: Inputs, stores: list[Store], horizon: Horizon) -> Following:
    """Plan each day from the levels at which the last one's plan ended."""
    quick, days = inputs.load.dtype == jnp.float32, len(inputs.load) // 24
    # Tomorrow's demands on a store are known as a night begins, or they could not be met.
    has_demands = any(isinstance(one, FlexibleDemand) or one.seasonal for one in stores)
    span = 24 + max(horizon.lookahead_hours, 24 * has_demands)
    planner = JointPlanner.of(plant, inputs, stores, 32 if quick else 64, span, False)
    forms = several_stores.forms_of(plant, inputs)
    forms = several_stores.with_chargers_shared(plant, inputs, forms)
    forms = bank.with_operating_reserve(plant, bank.in_place_of(plant, stores), inputs, forms)
    forms = {x.name: _with_levels_to_hold(forms[x.name], x, inputs, horizon) for x in stores}
    padded = jax.tree.map(
        lambda x: jnp.pad(x, (0, span - 24), "wrap") if x.ndim else x, (inputs, forms)
    )
    each = several_stores.rounds(3 if quick else 6, 0)

    def day(levels: dict[str, Hourly], start: Array) -> tuple[dict[str, Hourly], Any]:
        hours, own = jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(x, start, span) if x.ndim else x, padded
        )
        own = {x.name: _in_view(own[x.name], x, span, horizon, planner.max_price) for x in stores}
        guess = planner.first_guess(hours, own)

        def ends(store: Store, *_: Any) -> tuple[Scalar, Scalar]:
            """What is left is worth nothing, except in a seasonal store, the more as it empties."""
            outlets = own[store.name].outlets if store.seasonal else ()
            usual = jnp.mean(planner.usual_price(hours) * outlets[0].efficiency) if outlets else 0
            worth = planner.thresholds[store.name]
            left = jnp.where(worth < 0, 1, jnp.clip(share(usual - worth, usual), 0, 1))
            return levels[store.name], left * jnp.max(own[store.name].capacity)

        found = jax.tree.map(
            lambda x: x[:24], planner.improved(hours, own, guess, each, ends).stores
        )
        return {name: one.level[-1] for name, one in found.items()}, (levels, found)

    def unless_fixed(levels: dict[str, Hourly], now: tuple[Array, Array]) -> Any:
        start, is_new_year = now
        fixed = {name: jnp.where(is_new_year, kept, levels[name]) for name, kept in given.items()}
        return day(levels | fixed, start)

    # A cyclic store starts where the days before the year leave it. As it begins those empty, it
    # ends the year no lower than that, and so has all that the plan counts on.
    given = {one.name: one.opening_energy(inputs.hour(0)) for one in stores if not one.cyclic}
    needs = (days if one.seasonal else _WARM_UP_DAYS for one in stores if one.cyclic)
    before, empty = min(max(needs, default=0), days), dict.fromkeys(forms, 0 * inputs.load[0])
    count = jnp.arange(-before, days)
    opening, found = lax.scan(unless_fixed, empty, (count % days * 24, count == 0))[1]
    first = {name: levels[before] for name, levels in opening.items()}
    found = jax.tree.map(lambda x: x[before:].ravel(), found)
    return Following(found, first)


def _with_units_committed(
    plant: Plant, inputs: Inputs, stores: list[Store], horizon: Horizon, loop: Loop
) -> Inputs:
    """`inputs`, with the units that would run if the electric stores were one battery."""
    fixed, hours = lax.stop_gradient((plant, inputs))
    if not all(isinstance(one, LinearStore) for one in stores):
        rough = _jointly(fixed, hours, several_stores.planned_jointly(fixed, hours), horizon).found
        hours = bank.demand_on(fixed, hours, {name: own.power for name, own in rough.items()})
    banked = bank.in_place_of(fixed, stores)
    banked = replace(banked.without(*unplanned(banked, banked.batteries)), market=None)
    flows = run(banked, horizon, hours, loop=loop)[1]
    running = ((flows.of(one)["running"], one.size) for one in plant.generators)
    return inputs._replace(committed=tuple(jnp.where(kw < size, kw, size) for kw, size in running))


def _planner(
    plant: Plant, battery: Battery, inputs: Inputs, horizon: Horizon, loop: Loop
) -> Callable[[Array], HourPlan | None]:
    """The backward pass, as a function of the hour at which a day starts."""
    max_price, repeats = merit_order.max_price_of(plant, inputs), battery.cyclic
    total, span = len(inputs.load), 24 + horizon.lookahead_hours
    padded = jax.tree.map(
        lambda series: jnp.pad(series, (0, span - 24), "wrap" if repeats else "constant"), inputs
    )
    # The energy to hold at each midnight, and at the last one.
    nightly = battery.size * jnp.maximum(horizon.end_of_day_soc - battery.soc_min, 0)
    final = jnp.maximum(nightly, battery.closing_target(inputs) * horizon.restore)

    def priced(now: tuple[Inputs, Array, merit_order.Offers]) -> tuple[PlanWindow, Any]:
        hour, clock, offers = now
        inside = (clock <= total) | repeats  # past the year's end, nothing can be done or is asked
        found = pieces_from(plant, *spans_of(plant, offers, hour))[1]
        room = jnp.where(inside, battery.usable_energy(hour), battery.size)
        least = nightly * (inside & (clock % 24 == 0))
        least = least if repeats else jnp.where(clock == total, final, least)
        if hour.min_energy is not None:
            least = jnp.maximum(least, inside * hour.min_energy)
        window = PlanWindow(
            lowest=found.lowest * inside,
            lengths=tuple(length * inside for length in found.lengths),
            slopes=found.slopes + running_slopes(plant, hour, max_price),
            room=room,
            min_energy=least.astype(room.dtype),
        )
        return window, found.reaches

    def day(start: Array) -> HourPlan:
        hours = jax.tree.map(lambda series: lax.dynamic_slice_in_dim(series, start, span), padded)
        offers = loop.map(
            lambda x: convex(plant, merit_order.offers_of(plant, x, max_price), x), hours
        )
        window, reaches = loop.map(priced, (hours, start + jnp.arange(1, span + 1), offers))
        # Spending energy early lets generators stop, and leaves room for them to run flat out.
        targets = backward_pass.day_targets(
            window, battery.retention, max_price, bool(plant.generators)
        )
        return jax.tree.map(
            lambda part: part[:24], HourPlan(window.lowest, reaches, targets, window.room)
        )

    return day
