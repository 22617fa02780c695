"""Day-ahead dispatch: each day's linear programme (Totarabank, equations 12-21), with no solver.

The backward pass of `planning` keeps a target for the slope of every piece of every hour in view,
so each plan is the exact optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float, Int

from mgjax.arrays import Hourly, Scalar, rounding_error, static
from mgjax.dispatch import (
    buses,
    commitment,
    daily_incentive,
    ledger,
    merit,
    parallel,
    peaks,
    planned_step,
    planning,
    repeating,
    stages,
    stores,
)
from mgjax.dispatch.pieces import pieces_of, running_slopes
from mgjax.dispatch.planned_step import Step
from mgjax.dispatch.planning import Plan
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals

_Hour: TypeAlias = Int[Array, ""]  # counted from the start of the inputs
_Targets: TypeAlias = Float[Array, "hours pieces"]
_Levels: TypeAlias = Float[Array, " pieces"]  # a target for each piece
_Carry: TypeAlias = tuple[Step, ledger.Ledger]  # the last hour, and the totals


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Horizon:
    """How far each day's plan looks, and what it must leave. Load comes before either level.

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


class _Stacked(NamedTuple):
    """`Pieces` as arrays."""

    lowest: Hourly
    slopes: _Targets  # with the `running_slopes` after them
    lengths: _Targets
    reaches: _Targets


def _stacked(plant: Plant, dearest: Hourly, offers: merit.Offers, hour: Inputs) -> _Stacked:
    """One hour's. Stacking the starts and ends first lets XLA keep them in its quickest layout."""
    lowest, own, *parts = pieces_of(plant, offers, hour)
    slopes, starts, ends = map(jnp.stack, (own + running_slopes(plant, hour, dearest), *parts))
    return _Stacked(lowest, slopes, ends - starts, jnp.where(ends > starts, ends, -jnp.inf))


def _targets(
    pieces: _Stacked, keep: Scalar, room: Hourly, reserve: Hourly, dearest: Hourly, early: bool
) -> _Targets:
    """For each hour and piece, the closing level up to which the piece is worth taking.

    Among hours of one price, the battery discharges late or, if asked, `early`.
    """
    hours, count = pieces.slopes.shape
    # A kWh that is stored longer has more time to leak away.
    slopes = pieces.slopes * keep ** jnp.arange(hours)[:, None]
    every = slopes.ravel()
    every = every + 16 * rounding_error(every) * jnp.abs(every) if early else every
    yields = every < merit.RESERVE * dearest

    def earlier(target: _Levels, hour: tuple[Hourly, ...]) -> tuple[_Levels, _Levels]:
        index, own, lengths, lowest, room, reserve = hour
        target = jnp.minimum(jnp.maximum(target, jnp.where(yields, reserve, 0)), room)
        move = planning.move_at(every, lowest, own[: len(lengths)], lengths)
        return (target - move) / keep, lax.dynamic_slice_in_dim(target, index * count, count)

    # Energy left at the end is worth nothing.
    last = jnp.where(every < 0, room[-1], 0)
    steps = jnp.arange(hours), slopes, pieces.lengths, pieces.lowest, room, reserve
    return lax.scan(earlier, last, steps, reverse=True)[1]


def _follow(battery: Battery, stored: Hourly, plan: Plan) -> tuple[Hourly, Hourly]:
    """The energy above the floor after each hour, and the power at the terminals in it."""

    def hour(stored: Hourly, plan: Plan) -> tuple[Hourly, tuple[Hourly, Hourly]]:
        change = planning.move_from(kept := battery.retention * stored, plan)
        after = jnp.minimum(kept + change, plan.room)
        return after, (after, change)

    hourly: tuple[Hourly, Hourly] = lax.scan(hour, stored, plan)[1]
    levels, changes = hourly
    return levels, buses.power_for(battery, changes)


def _reserves(battery: Battery, inputs: Inputs, horizon: Horizon) -> tuple[Hourly, Hourly]:
    """The energy to hold at each midnight, and at the last one."""
    nightly = battery.size * jnp.maximum(horizon.end_of_day_soc - battery.soc_min, 0)
    final = buses.closing_target(battery, ledger.hour_of(inputs, 0), ledger.hour_of(inputs, -1))
    return nightly, jnp.maximum(nightly, final * horizon.restore)


class _Day(NamedTuple):
    """A day's 24 hours, with the plan for them. It does not depend on the battery's level."""

    hours: Inputs
    offers: merit.Offers
    plan: Plan | None


def _planner(
    plant: Plant, inputs: Inputs, horizon: Horizon, repeats: bool
) -> Callable[[_Hour], _Day]:
    """The backward pass, as a function of the hour at which a day starts."""
    battery, dearest = plant.battery, merit.dearest_price(plant, inputs)
    total, span = len(inputs.load), 24 + horizon.lookahead_hours
    padded = jax.tree.map(
        lambda series: jnp.pad(series, (0, span - 24), "wrap" if repeats else "constant"), inputs
    )

    def day(start: _Hour) -> _Day:
        hours = jax.tree.map(lambda series: lax.dynamic_slice_in_dim(series, start, span), padded)
        offers, plan = jax.vmap(lambda hour: merit.offers_of(plant, hour, dearest))(hours), None
        if battery:
            pieces = jax.vmap(partial(_stacked, plant, dearest))(offers, hours)
            # Past the end of a year that does not repeat, nothing can be done or is asked.
            clock = start + jnp.arange(1, span + 1)
            inside = (clock <= total) | repeats
            pieces = pieces._replace(
                lowest=pieces.lowest * inside, lengths=pieces.lengths * inside[:, None]
            )
            room = jnp.where(inside, buses.usable_energy(battery, hours), battery.size)
            nightly, final = _reserves(battery, inputs, horizon)
            reserve = nightly * (inside & (clock % 24 == 0))
            reserve = reserve if repeats else jnp.where(clock == total, final, reserve)
            if hours.reserved is not None:
                reserve = jnp.maximum(reserve, inside * hours.reserved)
            # Spending energy early lets generators stop, and leaves room for them to run flat out.
            reserve, early = reserve.astype(room.dtype), bool(plant.generators)
            targets = _targets(pieces, battery.retention, room, reserve, dearest, early)
            plan = Plan(pieces.lowest, pieces.reaches, targets, room)
        return jax.tree.map(lambda part: part[:24], _Day(hours, offers, plan))

    return day


def _operate(plant: Plant, dearest: Hourly, last: Step, day: _Day) -> tuple[Step, Flows]:
    """The forward pass over any run of planned hours, and the last of them."""
    battery = plant.battery
    if battery and day.plan and planned_step.is_as_planned(plant):
        # The plan is then the real hour, and this is the quicker way to follow it.
        levels, powers = _follow(battery, last.held.stored, day.plan)
        settle = jax.vmap(partial(merit.settle, plant))
        flows = settle(day.offers, day.hours, powers, levels + battery.size * battery.soc_min)
        return planned_step.idle_step(plant, stores.Held(levels[-1])), flows

    def decide(last: Step, now: tuple[Inputs, Plan | None]) -> Step:
        return planned_step.decide(plant, dearest, last, *now)

    last, steps = stages.states(decide, last, (day.hours, day.plan))
    return last, jax.vmap(partial(planned_step.settle, plant, dearest))(steps, day.hours)


def _record(plant: Plant, book: ledger.Ledger, hours: Inputs, flows: Flows) -> ledger.Ledger:
    steps = hours, flows
    return lax.scan(lambda old, now: (ledger.record(plant, old, *now), None), book, steps)[0]


def _run(
    inputs: Inputs, horizon: Horizon, repeats: bool, at_once: bool, first_hour: int, plant: Plant
) -> tuple[Totals, Flows, stores.Held]:
    """The days from `first_hour` to the end, with the stores at their opening levels."""
    plan = _planner(plant, inputs, horizon, repeats)
    operate = partial(_operate, plant, merit.dearest_price(plant, inputs))
    last = planned_step.idle_step(plant, stores.opening(plant, ledger.hour_of(inputs, first_hour)))
    book, starts = ledger.open_ledger(plant, inputs), jnp.arange(first_hour, len(inputs.load), 24)

    def next_day(carry: _Carry, start: _Hour) -> tuple[_Carry, Flows]:
        last, flows = operate(carry[0], day := plan(start))
        return (last, _record(plant, carry[1], day.hours, flows)), flows

    if not at_once:
        (last, book), daily = lax.scan(next_day, (last, book), starts)
        return (
            ledger.close_ledger(plant, inputs, book, last.held),
            parallel.joined(daily),
            last.held,
        )
    last, flows = operate(last, parallel.joined(jax.vmap(plan)(starts)))
    if parallel.totals_add_up(plant, inputs):
        books = jax.vmap(partial(_record, plant, book))(*parallel.stretches((inputs, flows), 24))
        book = book._replace(totals=parallel.summed(books.totals))
    else:
        book = _record(plant, book, inputs, flows)
    return ledger.close_ledger(plant, inputs, book, last.held), flows, last.held


def day_ahead(
    plant: Plant,
    inputs: Inputs,
    horizon: Horizon | None = None,
    *,
    time_parallel: bool | None = None,
) -> tuple[Totals, Flows]:
    """Operate one design with each day at its least cost (Totarabank, equations 12-21).

    It keeps imports under `inputs.import_cap` where it can. Under a demand charge, it makes no peak
    above the one that the month would have with the battery at rest.

    The plans take each generator at its cost at full load, and see no store but the battery, and no
    market. Each hour is then run for real.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours], in whole days of 24 hours.
        horizon: How far each plan looks, and what it must leave. By default, to midnight.
        time_parallel: Whether to plan all the days at once, which holds the year's plans in memory.
            That is the default on anything but a CPU.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    if len(inputs.load) % 24:
        raise ValueError("day-ahead dispatch needs whole days of 24 hours")
    plant, in_own_order = commitment.in_rank_order(plant)
    plant, inputs = ledger.in_one_precision(plant, ledger.with_device_series(plant, inputs))
    inputs = planning.with_reserves(plant, peaks.with_no_new_peak(plant, inputs))
    at_once = parallel.enabled(time_parallel)
    keys = horizon or Horizon(), bool(plant.battery and plant.battery.cyclic)
    december = len(inputs.load) - repeating.WARM_UP_HOURS

    def run(plant: Plant) -> tuple[Totals, Flows, stores.Held]:
        hours = daily_incentive.with_posted(
            plant, inputs, lambda hours: _run(hours, *keys, at_once, 0, plant)[1].response
        )
        return _run(hours, *keys, at_once, 0, plant)

    def warm_up(plant: Plant) -> stores.Held:
        return _run(inputs, *keys, False, december, plant)[2]

    long = december > repeating.WARM_UP_HOURS
    return in_own_order(repeating.until_it_repeats(run, plant, warm_up if long else None))
