"""One design's year, under any controller and in any loop.

A `Controller` plans from a forecast, and gives a `Schedule`: limits on the hours, targets, and the
`Step` that acts on them in one hour. A `Loop` takes that step through the actual series, and keeps
the totals. No controller knows which loop it has.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from mgjax.arrays import Hourly
from mgjax.dispatch import cyclic_soc, dc_bus, market
from mgjax.dispatch.devices import States
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.dispatch.flexible_step import FlexibleStep, with_least_levels
from mgjax.dispatch.loops.multiple_shooting import joined
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.totals import Ledger, close_ledger, record
from mgjax.dispatch.types import Flows, Inputs, TimeBase, Totals, in_one_precision


class Step(Protocol):
    """One hour of operation, in arithmetic on scalars.

    It has two halves, so that a loop need carry only what the next hour depends on. `decide` gives
    that part, which is a pytree called the decision, and `settle` gives the flows from it.
    """

    def idle(self, plant: Plant, states: States, zero: Hourly) -> Any:
        """The decision of an hour in which nothing flows, and that leaves these `states`."""

    def decide(self, plant: Plant, last: Any, hour: Inputs, targets: Any) -> Any:
        """This hour's decision, from the `last` one. Only this half may call a user's code."""

    def settle(self, plant: Plant, decision: Any, hour: Inputs) -> Flows:
        """The hour's flows."""

    def states(self, plant: Plant, decision: Any) -> States:
        """The devices' states at the hour's end."""

    def level_sizes(self, plant: Plant, zeros: Any) -> Any:
        """A decision of `zeros`, with a store's size for each level that moves smoothly, or `None`.

        A loop may extrapolate such a level.
        """

    def fixed_request(self, plant: Plant, inputs: Inputs) -> Callable[[Inputs], Hourly] | None:
        """The kW asked of the battery in an hour, if its level is the only state and has no say."""


class Schedule(NamedTuple):
    """What a controller makes of a forecast."""

    step: Step
    plant: Plant  # with any first level that the plan has fixed
    limits: dict[str, Any] = {}  # the fields of `Inputs` that it sets, such as "import_cap"
    targets: Any = None  # for `Step.decide`, each [hours]
    # Or else those of the day that starts at a given hour, so that a loop need not hold them all.
    day_targets: Callable[[Array], Any] | None = None
    warms_up: bool = True  # whether running December first is a cheap way to the cyclic levels


class Loop(NamedTuple):
    """A way to go through the hours. Each gives the same results, and suits another processor."""

    # From the schedule, the plant, the hours, the opening decision and the index of the first
    # hour, to the ledger, the last decision and the flows.
    run: Callable[[Schedule, Plant, Inputs, Any, Any], tuple[Ledger, Any, Flows]]
    # Whether `run` takes `Schedule.day_targets`. It can then be given a whole year and a traced
    # first hour, and skip the days before it.
    can_skip: bool
    # The planner's passes.
    map: Callable[[Callable[[Any], Any], Any], Any]  # a function of each hour, as `lax.map`
    stretches: Callable[[Inputs], Inputs]  # the hours that are priced together, [stretch, hour]
    highest: Callable[[Hourly], Array]  # as `jnp.max`
    plan_year: Callable[..., Any]  # as `year_plan.plan_in_order`
    month_moves: Callable[..., Any]  # as `capped_cost.moves_in_order`
    month_passes: Callable[..., Any]  # as `capped_cost.passes_in_order`
    band_block: int | None  # how many bands those passes take together, or `None` for all


class Controller(Protocol):
    """A dispatch strategy."""

    def plan(self, plant: Plant, forecast: Inputs, loop: Loop) -> Schedule:
        """All that it decides before the year starts."""


def one_hour(
    step: Step, plant: Plant, carry: tuple[Any, Ledger], now: tuple[Inputs, Any]
) -> tuple[tuple[Any, Ledger], Flows]:
    """A scan's turn, from the last decision and the ledger, with an hour and its targets."""
    decision = step.decide(plant, carry[0], *now)
    flows = step.settle(plant, decision, now[0])
    return (decision, record(plant, carry[1], now[0], flows)), flows


def run(
    plant: Plant,
    controller: Controller,
    actual: Inputs,
    forecast: Inputs | None = None,
    time: TimeBase | None = None,
    *,
    loop: Loop,
) -> tuple[Totals, Flows]:
    """Operate one design through a year, with each cyclic store starting where the year ends.

    Under `jit`, whatever the caller leaves unused is never computed: a search that reads two totals
    carries only those, and stores no hourly flow.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        controller: The strategy.
        actual: The series, each [hours].
        forecast: The series that the controller plans on. By default it knows the actual ones.
        time: What the steps stand for. By default, what `actual` says.
        loop: How to go through the hours.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    time = time or actual.time
    given = plant, actual._replace(time=time), forecast
    plant, actual, forecast = in_one_precision(given)
    schedule = controller.plan(plant, forecast._replace(time=time) if forecast else actual, loop)
    step, actual = schedule.step, actual._replace(**schedule.limits)
    if plant.every(FlexibleDemand):
        step, actual = FlexibleStep(step), with_least_levels(plant, actual)
        schedule = schedule._replace(step=step)
    if schedule.day_targets and not loop.can_skip:
        days = jnp.arange(0, len(actual.load), time.steps_per_day)
        targets = joined(jax.vmap(schedule.day_targets)(days))
        schedule = schedule._replace(targets=targets, day_targets=None)

    def year(
        schedule: Schedule, inputs: Inputs, plant: Plant, first_hour: Any = 0
    ) -> tuple[Totals, Flows, States]:
        first = actual.hour(first_hour)
        start = step.idle(plant, dc_bus.initial_states(plant, first), jnp.zeros_like(first.load))

        def looped(hours: Inputs) -> tuple[Ledger, Any, Flows]:
            return loop.run(schedule, plant, hours, start, first_hour)

        inputs = market.with_daily_incentives(plant, inputs, lambda x: looped(x)[2].response)
        ledger, last, flows = looped(inputs)
        states = step.states(plant, last)
        return close_ledger(plant, inputs, ledger, states), flows, states

    whole, warm_up = partial(year, schedule, actual), cyclic_soc.WARM_UP_DAYS * time.steps_per_day
    december = len(actual.load) - warm_up
    if december <= warm_up or not schedule.warms_up:
        return cyclic_soc.until_it_repeats(whole, schedule.plant)
    if schedule.day_targets:
        return cyclic_soc.until_it_repeats(whole, schedule.plant, warm_up_from=december)
    late = schedule._replace(targets=jax.tree.map(lambda x: x[december:], schedule.targets))
    last_weeks = partial(year, late, actual.hour(slice(december, None)), first_hour=december)
    return cyclic_soc.until_it_repeats(whole, schedule.plant, last_weeks)
