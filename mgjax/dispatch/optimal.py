"""Optimal dispatch: the least-cost operation of a year that repeats, with no solver.

It makes the two passes of `planning` over the whole year. All the hours share a few `thresholds`,
so the work grows only in proportion to the hours. Demand charges become `demand_caps`.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, share
from mgjax.dispatch import (
    buses,
    commitment,
    daily_incentive,
    demand_caps,
    designs_last,
    following,
    ledger,
    merit,
    parallel,
    peaks,
    pieces,
    planned_step,
    planning,
    repeating,
    rounds,
    stages,
    stores,
    thresholds,
    year_targets,
)
from mgjax.dispatch.metering import at_highest_load
from mgjax.dispatch.planning import Plan, Thresholds
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals

T = TypeVar("T")

THRESHOLDS = 64
_WARM_UP = 14  # times the hours that the battery takes to empty, and at least this many half days

_Amounts = tuple[Hourly, tuple[Hourly, ...], tuple[Hourly, ...]]  # as `planning.move_at` takes


def _days(series: T) -> T:
    """Each of `series` as [day, hour]. A day's work stays in a CPU's cache."""
    return parallel.stretches(series, 1 if len(jax.tree.leaves(series)[0]) % 24 else 24)


class _Planner(NamedTuple):
    """What every hour of one design's plan shares."""

    plant: Plant
    battery: Battery
    dearest: Hourly
    thresholds: Thresholds

    def _offers(self, hour: Inputs, _: None = None) -> merit.Offers:
        return pieces.convex(self.plant, merit.offers_of(self.plant, hour, self.dearest))

    def _pieces(self, hour: Inputs, offers: merit.Offers) -> pieces.Pieces:
        return pieces.pieces_from(self.plant, *pieces.spans_of(self.plant, offers, hour))[1]

    def _amounts(self, hour: Inputs, offers: merit.Offers) -> _Amounts:
        found = self._pieces(hour, offers)
        return found.lowest, found.slopes, found.lengths

    def _within_limits(self, levels: Thresholds, hour: Inputs) -> Thresholds:
        room = buses.usable_energy(self.battery, hour)
        return planning.within_limits(levels, self.thresholds, room, hour.reserved, self.dearest)

    def _in_rounds(
        self, step: Any, levels: Thresholds, hours: Inputs, reverse: bool = False
    ) -> tuple[Thresholds, Any]:
        """As `lax.scan` of `step(levels, hour, amounts)`, with the days run at once."""
        amounts = jax.vmap(lambda hour: self._amounts(hour, self._offers(hour)))(hours)
        sizes = jnp.full_like(levels, self.battery.size)
        return rounds.scan(lambda x, now: step(x, *now), levels, (hours, amounts), reverse, sizes)

    def backward(self, last: Hourly, hours: Inputs, at_once: bool) -> list[Hourly]:
        """Each hour's `Plan.targets`, if the `hours` must end with `last` kWh above the floor."""

        def in_view(now: tuple[Inputs, merit.Offers]) -> planning.InView:
            (lowest, slopes, lengths), hour = self._amounts(*now), now[0]
            slopes += pieces.running_slopes(self.plant, hour, self.dearest)
            room = jnp.asarray(buses.usable_energy(self.battery, hour))
            return planning.InView(lowest, lengths, slopes, room, hour.reserved)

        def day_before(targets: Thresholds, day: Inputs) -> tuple[Thresholds, list[Hourly]]:
            view, keep = lax.map(in_view, (day, lax.map(self._offers, day))), self.battery.retention
            return year_targets.targets(view, targets, self.thresholds, keep, self.dearest)

        def hour_before(
            targets: Thresholds, hour: Inputs, amounts: _Amounts
        ) -> tuple[Thresholds, Any]:
            targets = self._within_limits(targets, hour)
            slopes = amounts[1] + pieces.running_slopes(self.plant, hour, self.dearest)
            own = [targets[thresholds.nearest(self.thresholds, slope)] for slope in slopes]
            move = planning.move_at(self.thresholds, *amounts)
            return (targets - move) * (1 / self.battery.retention), own

        targets = jnp.full_like(self.thresholds, last)
        if at_once:
            return self._in_rounds(hour_before, targets, hours, reverse=True)[1]
        return parallel.joined(designs_last.scan(day_before, targets, _days(hours), True)[1])

    def plan(self, hour: Inputs, targets: list[Hourly]) -> Plan:
        """For an hour with these `targets`."""
        found = self._pieces(hour, self._offers(hour))
        return Plan(found.lowest, found.reaches, targets, buses.usable_energy(self.battery, hour))

    def warm_up(
        self, levels: Thresholds, hours: Inputs, sign: Array, at_once: bool = False
    ) -> Thresholds:
        """With a `sign` of 1, the levels that can be had after `hours` for each threshold's price.

        With -1, and with the hours reversed, it gives the targets before them.
        """
        kept, moved = (
            self.battery.retention**sign,
            jnp.where(sign > 0, 1, -1 / self.battery.retention),
        )

        def step(levels: Thresholds, hour: Inputs, amounts: _Amounts) -> tuple[Thresholds, None]:
            levels = levels * kept + planning.move_at(self.thresholds, *amounts) * moved
            return self._within_limits(levels, hour), None

        if at_once:
            return self._in_rounds(step, levels, hours)[0]
        return stages.scan([self._offers, self._amounts], step, levels, hours)[0]


def _opening_energy(planner: _Planner, inputs: Inputs, at_once: bool) -> Hourly:
    """The best energy above the floor for the turn of the year.

    It is the most that the old year can store for less than the new year would pay. A battery soon
    forgets how it began, so both are worked out from only as many days as its size calls for.
    """
    battery, day, load = planner.battery, 1 if len(inputs.load) % 24 else 24, inputs.load.mean()
    power = jnp.where(load > 0, jnp.minimum(battery.rated_power, load), battery.rated_power)
    hours = _WARM_UP * jnp.maximum(share(battery.size, power), 12)
    days = (jnp.minimum(hours, len(inputs.load)) / day).astype(jnp.int32)

    def towards_new_year(sign: Array) -> Thresholds:
        ordered = jax.tree.map(lambda x: jnp.where(sign > 0, x, x[::-1]).reshape(-1, day), inputs)

        def next_day(levels: Thresholds, now: tuple[Array, Inputs]) -> tuple[Thresholds, None]:
            # Under `vmap`, a `cond` would always do the work. This skips it if no design needs it.
            def once(state: tuple[Array, Thresholds]) -> tuple[Array, Thresholds]:
                return jnp.array(False), planner.warm_up(state[1], now[1], sign)

            return lax.while_loop(lambda state: state[0], once, (now[0] <= days, levels))[1], None

        left, empty = jnp.arange(len(ordered.load), 0, -1), jnp.zeros_like(planner.thresholds)
        if not at_once:
            return lax.scan(next_day, empty, (left, ordered))[0]
        # A battery that can hold nothing stays empty through the days that are not needed.
        year, needed = parallel.joined(ordered), (left <= days).repeat(day).astype(empty.dtype)
        capacity = needed * (1 if year.battery_capacity is None else year.battery_capacity)
        return planner.warm_up(empty, year._replace(battery_capacity=capacity), sign, at_once)

    both = jax.vmap(towards_new_year) if at_once else partial(lax.map, towards_new_year)
    return both(jnp.array([1, -1], inputs.load.dtype)).min(0).max()


def _operate(
    planner: _Planner | None,
    targets: Any,
    dearest: Hourly,
    inputs: Inputs,
    at_once: bool,
    plant: Plant,
) -> tuple[Totals, Flows, stores.Held]:
    """The forward pass, with the `targets` that the `planner` left."""
    plan_of = planner.plan if planner else lambda *_: None
    next_day = partial(following.follow, plant, dearest, plan_of)

    def year(hours: Inputs) -> tuple[following.SoFar, Flows]:
        start = planned_step.idle_step(plant, stores.opening(plant, ledger.hour_of(hours, 0)))
        if at_once:
            return following.follow_at_once(plant, dearest, plan_of, start, (hours, targets))
        so_far = start, ledger.open_ledger(plant, hours)
        so_far, flows = designs_last.scan(next_day, so_far, _days((hours, targets)))
        return so_far, parallel.joined(flows)

    inputs = daily_incentive.with_posted(plant, inputs, lambda hours: year(hours)[1].response)
    (last, book), flows = year(inputs)
    return ledger.close_ledger(plant, inputs, book, last.held), flows, last.held


def optimal(
    plant: Plant,
    inputs: Inputs,
    *,
    threshold_count: int = THRESHOLDS,
    time_parallel: bool | None = None,
) -> tuple[Totals, Flows]:
    """Operate one design at the least cost for the whole year, all of which is known in advance.

    The year repeats: the battery starts at the best level for that, whatever its `soc_initial`, and
    ends no lower. The cost includes `inputs.demand_charge` and `inputs.demand_windows`.

    The plan takes each generator at its cost at full load, and sees no market and no store but the
    battery. Each hour is then run for real, so with those the cost can be above the least.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours]. Demand charges are for up to 12 months of whole days.
        threshold_count: How finely prices are told apart, from 16. The time is in proportion.
        time_parallel: Whether to run all the days at once. That is the default on anything but a
            CPU.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    plant, in_own_order = commitment.in_rank_order(plant)
    plant, inputs = ledger.in_one_precision(plant, ledger.with_device_series(plant, inputs))
    dearest = lax.stop_gradient(merit.dearest_price(plant, inputs))
    at_once = parallel.enabled(time_parallel)
    samples = thresholds.sample_hours(plant, inputs, threshold_count // 2, at_once)
    if plant.grid and inputs.demand_rates and (plant.battery or plant.generators):
        # Generators can shave a peak with no battery, so one of no size stands in.
        planned, _ = ledger.in_one_precision(
            replace(plant, battery=plant.battery or Battery(size=0)), inputs
        )
        caps = demand_caps.best_caps(planned, at_highest_load(inputs), samples, dearest, at_once)
        inputs = peaks.with_caps(plant, inputs, caps)
        samples = samples._replace(import_cap=samples.load)

    planner = targets = None
    if battery := plant.battery:
        ladder = thresholds.for_schedule(plant, samples, dearest, threshold_count)
        planner = _Planner(plant, battery, dearest, ladder)
        inputs = planning.with_reserves(plant, inputs)
        # As a share of the size, so that it keeps up with the size in a derivative.
        filled = lax.stop_gradient(
            share(_opening_energy(*lax.stop_gradient((planner, inputs)), at_once), battery.size)
        )
        plant = repeating.starting_at(plant, {"battery": battery.soc_min + filled})
        opening = stores.opening(plant, ledger.hour_of(inputs, 0)).stored
        targets = planner.backward(opening, inputs, at_once)
    run = partial(_operate, planner, targets, dearest, inputs, at_once)
    return in_own_order(repeating.until_it_repeats(run, plant))
