"""Optimal dispatch: the least-cost operation of a year that repeats, with no solver.

It makes the planner's two passes over the whole year. All the hours share a few `thresholds`,
so the work grows only in proportion to the hours. Demand charges become `demand_caps`. Before all
that, any hour whose cost is not convex is given one of its `regimes`.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from mgjax.arrays import Hourly
from mgjax.dispatch.controllers.following import Following
from mgjax.dispatch.devices import Battery, LinearStore, Store
from mgjax.dispatch.planner import (
    backward_pass,
    bank,
    demand_caps,
    merit_order,
    peaks,
    regimes,
    several_stores,
    thresholds,
)
from mgjax.dispatch.planner.forward_pass import FollowPlan
from mgjax.dispatch.planner.several_stores import JointPlanner
from mgjax.dispatch.planner.year_plan import Planner
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule
from mgjax.dispatch.totals import at_highest_load
from mgjax.dispatch.types import Inputs, in_one_precision

THRESHOLDS = 64
_ROUNDS, _ROUNDS_IN_FLOAT32 = 22, 5  # of a joint plan. A search takes the quicker one.


def _with_regimes(
    plant: Plant, inputs: Inputs, max_price: Hourly, capped: bool, stores: bool, loop: Loop
) -> Inputs:
    """`inputs` with the generators that are `committed` and where it is `buying`, if need be."""
    task, hours = lax.stop_gradient((regimes.programme(plant, max_price, stores), inputs))
    if not (task.switches or len(task.ways) > 1):
        sizes = tuple(one.size + 0 * inputs.load for one in plant.generators)
        return inputs._replace(committed=sizes if plant.operating_reserve and sizes else None)
    hours = backward_pass.with_min_energy(replace(task.plant, operating_reserve=None), hours)

    def chosen() -> regimes.Regime:
        return regimes.best(
            *(regimes.with_caps(task, hours, loop) if capped else (task, hours)), loop
        )

    def always_buying() -> regimes.Regime:
        sizes = tuple(one.size + 0 * hours.load for one in task.plant.generators)
        return regimes.Regime(sizes, jnp.ones(len(hours.load), bool))

    if task.switches:
        running, buying = chosen()
    else:  # prices are usually the same for every design, so this is a real branch under `vmap`
        running, buying = lax.cond(
            merit_order.has_two_regimes(plant, hours).any(), chosen, always_buying
        )
    each = zip(plant.generators, running, strict=True)
    return inputs._replace(
        committed=tuple(jnp.where(kw < one.size, kw, one.size) for one, kw in each) or None,
        buying=buying.astype(max_price.dtype) if len(task.ways) > 1 else None,
    )


class Optimal(NamedTuple):
    """The controller. `threshold_count` is how finely it tells prices apart."""

    threshold_count: int = THRESHOLDS

    def _jointly(self, plant: Plant, inputs: Inputs, stores: list[Store], loop: Loop) -> Schedule:
        quick, hours = inputs.load.dtype == jnp.float32, len(inputs.load)
        count = min(max(round(self.threshold_count * (0.625 if quick else 2)), 24), 256)
        capped = bool(plant.grid and inputs.demand_rates)
        forms = several_stores.forms_of(plant, inputs)
        forms = several_stores.with_chargers_shared(plant, inputs, forms)
        length = loop.stretches(inputs).load.shape[1]
        planner = JointPlanner.of(plant, inputs, stores, count, length, capped)
        plan, banked = planner.first_guess(inputs, forms), bank.in_place_of(plant, stores)
        task = regimes.programme(banked, planner.max_price, True)
        if task.switches or len(task.ways) > 1:  # the regimes suit a rough plan of the rest
            plan = planner.improved(inputs, forms, plan, several_stores.rounds(3, hours, False))
        left = bank.demand_on(plant, inputs, plan.powers)
        chosen = _with_regimes(
            banked, left, planner.max_price, capped, bool(plant.every(LinearStore)), loop
        )
        inputs = inputs._replace(committed=chosen.committed, buying=chosen.buying)
        forms = bank.with_operating_reserve(plant, banked, inputs, forms)
        each = several_stores.rounds(_ROUNDS_IN_FLOAT32 if quick else _ROUNDS, hours)
        plan = planner.improved(inputs, forms, plan, each)
        closing = {name: own.level[-1] for name, own in plan.stores.items()}
        plant = plant.with_devices(replace(one, cyclic=True) for one in stores)
        inputs = inputs._replace(import_cap=plan.import_cap)
        return Following(plan.stores, closing).plan(plant, inputs, loop)

    def plan(self, plant: Plant, forecast: Inputs, loop: Loop) -> Schedule:
        """Plan the whole `forecast`, and the levels at which the stores start and end it."""
        if stores := several_stores.planned_jointly(plant, forecast):
            return self._jointly(plant, forecast, stores, loop)
        inputs, battery = forecast, plant.battery
        max_price = lax.stop_gradient(merit_order.max_price_of(plant, inputs))
        capped = bool(plant.grid and inputs.demand_rates and (battery or plant.generators))
        # Generators can shave a peak with no battery, so one of no size stands in.
        shaving = plant.with_devices([battery or Battery(size=0)])
        shaving, _ = in_one_precision((shaving, inputs.load))
        if battery or capped or any(one.min_up_hours > 1 for one in plant.generators):
            inputs = _with_regimes(shaving, inputs, max_price, capped, bool(battery), loop)
        samples = thresholds.sample_hours(plant, inputs, self.threshold_count // 2, loop)
        if capped:
            caps = demand_caps.best_caps(shaving, at_highest_load(inputs), samples, max_price, loop)
            inputs = peaks.with_caps(plant, inputs, caps)
            samples = samples._replace(import_cap=samples.load)

        step, targets = FollowPlan(max_price), None
        if battery:
            ladder = thresholds.for_schedule(plant, samples, max_price, self.threshold_count)
            planner = Planner(plant, battery, max_price, ladder)
            inputs = backward_pass.with_min_energy(plant, inputs)
            filled, targets = loop.plan_year(planner, inputs)
            step = FollowPlan(max_price, planner.plan)
            plant = plant.with_devices([battery.starting_at(battery.soc_min + filled)])
        limits = {
            x: getattr(inputs, x) for x in ("import_cap", "min_energy", "committed", "buying")
        }
        return Schedule(step, plant, limits, targets, warms_up=False)
