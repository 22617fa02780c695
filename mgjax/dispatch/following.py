"""The forward pass over one day of a plan, for day-ahead and optimal dispatch."""

from collections.abc import Callable
from typing import Any

from jax import lax

from mgjax.arrays import Hourly
from mgjax.dispatch import ledger, planned_step, stages
from mgjax.dispatch.planned_step import Step
from mgjax.dispatch.planning import Plan
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Flows, Inputs

SoFar = tuple[Step, ledger.Ledger]  # the last hour, and the totals


def follow(
    plant: Plant,
    dearest: Hourly,
    plan_of: Callable[[Inputs, Any], Plan | None],
    so_far: SoFar,
    day: tuple[Inputs, Any],
) -> tuple[SoFar, Flows]:
    """Run a `day` for real, and add it to the totals.

    It has the hours, and what the backward pass left for each, of which `plan_of` makes a plan.
    Each stage is a loop over the hours, as a CPU takes three times as long with `vmap`.
    """

    def decide(last: Step, now: tuple[Inputs, Any]) -> Step:
        return planned_step.decide(plant, dearest, last, now[0], plan_of(*now))

    def record(book: ledger.Ledger, now: tuple[Inputs, Flows]) -> tuple[ledger.Ledger, None]:
        return ledger.record(plant, book, *now), None

    last, steps = stages.states(decide, so_far[0], day)
    each = steps, day[0]
    lines = lax.map(lambda now: planned_step.one_way(plant, dearest, *now), each)
    flows = lax.map(lambda now: planned_step.settle(plant, dearest, *now), (*each, lines))
    return (last, lax.scan(record, so_far[1], (day[0], flows))[0]), flows
