"""Optimal dispatch: the least-cost operation of a year that repeats, with no solver.

It makes the two passes of `planning` over the whole year. All the hours share a few `thresholds`,
so the work grows only in proportion to the hours. Demand charges become `demand_caps`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from jax import lax

from mgjax.arrays import Hourly
from mgjax.dispatch import (
    commitment,
    daily_incentive,
    demand_caps,
    designs_last,
    following,
    ledger,
    merit,
    parallel,
    peaks,
    planned_step,
    planning,
    repeating,
    stores,
    thresholds,
)
from mgjax.dispatch.metering import at_highest_load
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals
from mgjax.dispatch.year_plan import Planner, days_of, planned

THRESHOLDS = 64


def _operate(
    planner: Planner | None,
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
        so_far, flows = designs_last.scan(next_day, so_far, days_of((hours, targets)))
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
        shaving, _ = ledger.in_one_precision(
            replace(plant, battery=plant.battery or Battery(size=0)), inputs
        )
        caps = demand_caps.best_caps(shaving, at_highest_load(inputs), samples, dearest, at_once)
        inputs = peaks.with_caps(plant, inputs, caps)
        samples = samples._replace(import_cap=samples.load)

    planner = targets = None
    if battery := plant.battery:
        ladder = thresholds.for_schedule(plant, samples, dearest, threshold_count)
        planner = Planner(plant, battery, dearest, ladder)
        inputs = planning.with_reserves(plant, inputs)
        filled, targets = planned(planner, inputs, at_once)
        plant = repeating.starting_at(plant, {"battery": battery.soc_min + filled})
    run = partial(_operate, planner, targets, dearest, inputs, at_once)
    return in_own_order(repeating.until_it_repeats(run, plant))
