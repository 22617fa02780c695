"""Optimal dispatch: the least-cost operation of a year that repeats, with no solver.

It makes the two passes of `planning` over the whole year. All the hours share a few `thresholds`,
so the work grows only in proportion to the hours. Demand charges become `demand_caps`.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, share
from mgjax.dispatch import (
    buses,
    commitment,
    daily_incentive,
    demand_caps,
    ledger,
    merit,
    peaks,
    pieces,
    planned_step,
    planning,
    repeating,
    stages,
    stores,
    thresholds,
)
from mgjax.dispatch.metering import at_highest_load
from mgjax.dispatch.planned_step import Step
from mgjax.dispatch.planning import Plan, Thresholds
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals

THRESHOLDS = 64
_WARM_UP = 14  # times the hours that the battery takes to empty, and at least this many half days

_Amounts = tuple[Hourly, tuple[Hourly, ...], tuple[Hourly, ...]]  # as `planning.move_at` takes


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
        """Only what has priority over the battery's reserve may draw on it."""
        floor: Scalar = 0.0
        if hour.reserved is not None:
            yields = self.thresholds < merit.RESERVE * self.dearest
            floor = jnp.where(yields, hour.reserved, 0)
        return jnp.minimum(jnp.maximum(levels, floor), buses.usable_energy(self.battery, hour))

    def backward(self, targets: Thresholds, hours: Inputs) -> list[Hourly]:
        """Each hour's `Plan.targets`, given the `targets` for the end of the `hours`."""

        def step(targets: Thresholds, hour: Inputs, amounts: _Amounts) -> tuple[Thresholds, Any]:
            targets = self._within_limits(targets, hour)
            slopes = amounts[1] + pieces.running_slopes(self.plant, hour, self.dearest)
            indices = (thresholds.nearest(self.thresholds, slope) for slope in slopes)
            own = [lax.dynamic_index_in_dim(targets, index, keepdims=False) for index in indices]
            move = planning.move_at(self.thresholds, *amounts)
            return (targets - move) * (1 / self.battery.retention), own

        return stages.scan([self._offers, self._amounts], step, targets, hours, reverse=True)[1]

    def plan(self, hour: Inputs, targets: list[Hourly]) -> Plan:
        """For an hour with these `targets`."""
        found = self._pieces(hour, self._offers(hour))
        return Plan(found.lowest, found.reaches, targets, buses.usable_energy(self.battery, hour))

    def warm_up(self, levels: Thresholds, hours: Inputs, sign: Array) -> Thresholds:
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

        return stages.scan([self._offers, self._amounts], step, levels, hours)[0]


def _opening_energy(planner: _Planner, inputs: Inputs) -> Hourly:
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

        left = jnp.arange(len(ordered.load), 0, -1)
        return lax.scan(next_day, jnp.zeros_like(planner.thresholds), (left, ordered))[0]

    return lax.map(towards_new_year, jnp.array([1, -1], inputs.load.dtype)).min(0).max()


def _operate(
    planner: _Planner | None, targets: Any, dearest: Hourly, inputs: Inputs, plant: Plant
) -> tuple[Totals, Flows, stores.Held]:
    """The forward pass, with the `targets` that the `planner` left."""

    def decide(last: Step, now: tuple[Inputs, Any]) -> Step:
        plan = planner.plan(*now) if planner else None
        return planned_step.decide(plant, dearest, last, now[0], plan)

    def one_way(now: tuple[Step, Inputs], _: None) -> dict[str, Scalar]:
        return planned_step.one_way(plant, dearest, *now)

    def settle(now: tuple[Step, Inputs], line: dict[str, Scalar]) -> Flows:
        return planned_step.settle(plant, dearest, *now, line)

    def record(book: ledger.Ledger, now: Any, flows: Flows) -> tuple[ledger.Ledger, Flows]:
        return ledger.record(plant, book, now[1], flows), flows

    start = planned_step.idle_step(plant, stores.opening(plant, ledger.hour_of(inputs, 0)))
    inputs = daily_incentive.with_posted(
        plant, inputs, lambda hours: stages.states(decide, start, (hours, targets))[1].response
    )
    last, steps = stages.states(decide, start, (inputs, targets))
    book = ledger.open_ledger(plant, inputs)
    book, flows = stages.scan([one_way, settle], record, book, (steps, inputs))
    return ledger.close_ledger(plant, inputs, book, last.held), flows, last.held


def optimal(
    plant: Plant, inputs: Inputs, *, threshold_count: int = THRESHOLDS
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

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    plant, in_own_order = commitment.in_rank_order(plant)
    plant, inputs = ledger.in_one_precision(plant, ledger.with_device_series(plant, inputs))
    dearest = lax.stop_gradient(merit.dearest_price(plant, inputs))
    samples = thresholds.sample_hours(plant, inputs, threshold_count // 2)
    if plant.grid and inputs.demand_rates and (plant.battery or plant.generators):
        # Generators can shave a peak with no battery, so one of no size stands in.
        planned, _ = ledger.in_one_precision(
            replace(plant, battery=plant.battery or Battery(size=0)), inputs
        )
        caps = demand_caps.best_caps(planned, at_highest_load(inputs), samples, dearest)
        inputs = peaks.with_caps(plant, inputs, caps)
        samples = samples._replace(import_cap=samples.load)

    planner = targets = None
    if battery := plant.battery:
        ladder = thresholds.for_schedule(plant, samples, dearest, threshold_count)
        planner = _Planner(plant, battery, dearest, ladder)
        inputs = planning.with_reserves(plant, inputs)
        # As a share of the size, so that it keeps up with the size in a derivative.
        filled = lax.stop_gradient(
            share(_opening_energy(*lax.stop_gradient((planner, inputs))), battery.size)
        )
        plant = repeating.starting_at(plant, {"battery": battery.soc_min + filled})
        opening = stores.opening(plant, ledger.hour_of(inputs, 0)).stored
        targets = planner.backward(jnp.full_like(ladder, opening), inputs)
    run = partial(_operate, planner, targets, dearest, inputs)
    return in_own_order(repeating.until_it_repeats(run, plant))
