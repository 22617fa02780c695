"""The loop that takes one hour after another, which is the quickest on a CPU."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly
from mgjax.dispatch import totals
from mgjax.dispatch.flexible_step import FlexibleStep
from mgjax.dispatch.loops import cpu_scans
from mgjax.dispatch.loops.multiple_shooting import days_of, joined
from mgjax.dispatch.planner import capped_cost, merit_order, year_plan
from mgjax.dispatch.planner.forward_pass import FollowPlan
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule, Step
from mgjax.dispatch.totals import Ledger
from mgjax.dispatch.types import Flows, Inputs

_Carry = tuple[Any, Ledger]  # the last hour's decision, and the totals


def _inner(step: Step) -> Step:
    """The controller's own step."""
    return step.inner if isinstance(step, FlexibleStep) else step


def _by_hour(step: Step, plant: Plant, inputs: Inputs, start: Any) -> tuple[Ledger, Any, Flows]:
    """The whole year as one scan, for a step that needs no targets."""

    def add(ledger: Ledger, decision: Any, hour: Inputs) -> Ledger:
        return totals.record(plant, ledger, hour, step.settle(plant, decision, hour))

    # XLA's CPU backend recomputes the whole step for each output. So the loop carries an hour's
    # decision and settles it one turn later, where each total costs only a few operations.
    def turn(carry: _Carry, hours: tuple[Inputs, Inputs]) -> tuple[_Carry, Any]:
        (last, ledger), (previous, hour) = carry, hours
        decision = step.decide(plant, last, hour, None)
        return (decision, add(ledger, last, previous)), decision

    # The first turn settles an empty hour, which adds nothing.
    before = jax.tree.map(lambda series: jnp.pad(series[:-1], (1, 0)), inputs)
    opening = start, totals.open_ledger(plant, inputs)
    (last, ledger), decisions = lax.scan(turn, opening, (before, inputs))
    flows = jax.vmap(partial(step.settle, plant))(decisions, inputs)
    return add(ledger, last, inputs.hour(-1)), last, flows


def _one_day(
    step: Step, plant: Plant, carry: _Carry, day: tuple[Inputs, Any]
) -> tuple[_Carry, Flows]:
    """Follow a plan through a `day` of hours and their targets, and add it to the totals.

    Each stage is a loop over the hours, as a CPU takes three times as long with `vmap`.
    """
    hours = day[0]
    last, decisions = cpu_scans.scan_states(
        lambda x, now: step.decide(plant, x, *now), carry[0], day
    )
    buying = []
    if plant.grid and isinstance(inner := _inner(step), FollowPlan):

        def buys(now: tuple[Any, Inputs]) -> Array:
            view = step.inner_view(plant, *now) if isinstance(step, FlexibleStep) else (plant, *now)
            return inner.buying_is_better(*view)

        # Prices are usually the same for every design, so this is a real branch even under `vmap`.
        buying = lax.cond(
            merit_order.is_crossed(plant, hours).any(),
            lambda: [lax.map(buys, (decisions, hours))],
            lambda: [jnp.zeros(len(hours.load), bool)],
        )
    flows = lax.map(lambda now: step.settle(plant, *now), (decisions, hours, *buying))
    return (last, totals.record_all(plant, carry[1], hours, flows)), flows


def _run(
    schedule: Schedule, plant: Plant, inputs: Inputs, start: Any, first_hour: Any
) -> tuple[Ledger, Any, Flows]:
    step, day_targets = schedule.step, schedule.day_targets
    if not (isinstance(_inner(step), FollowPlan) or day_targets) and schedule.targets is None:
        return _by_hour(step, plant, inputs, start)
    one_day, opening = partial(_one_day, step, plant), (start, totals.open_ledger(plant, inputs))
    if day_targets is None:
        (last, ledger), flows = cpu_scans.scan(
            one_day, opening, days_of((inputs, schedule.targets))
        )
        return ledger, last, joined(flows)

    @jax.jit  # so that it is traced once
    def next_day(carry: _Carry, hour: Array) -> tuple[_Carry, Flows]:
        hours = jax.tree.map(lambda series: lax.dynamic_slice_in_dim(series, hour, 24), inputs)
        return one_day(carry, (hours, day_targets(hour)))

    def unless_skipped(carry: _Carry, hour: Array) -> tuple[_Carry, Flows]:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(next_day, carry, hour)[1])
        return lax.cond(hour < first_hour, lambda *_: (carry, blank), next_day, carry, hour)

    turn = next_day if isinstance(first_hour, int) else unless_skipped
    (last, ledger), flows = lax.scan(turn, opening, jnp.arange(0, len(inputs.load), 24))
    return ledger, last, joined(flows)


def _highest(series: Hourly) -> Array:
    """The highest of the `series`, a row at a time. XLA's own `max` takes one number at a time."""
    width = math.gcd(len(series), 120)
    rows = series.reshape(-1, width)
    return lax.scan(lambda most, row: (jnp.maximum(most, row), None), rows[0], rows)[0].max()


SEQUENTIAL = Loop(
    run=_run,
    can_skip=True,
    map=lax.map,
    stretches=days_of,
    highest=_highest,
    plan_year=year_plan.plan_in_order,
    month_moves=capped_cost.moves_in_order,
    month_passes=capped_cost.passes_in_order,
    band_block=8,  # they fill a vector register
)
