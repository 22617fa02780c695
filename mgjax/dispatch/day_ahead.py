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

from mgjax.arrays import Hourly, Scalar, static
from mgjax.dispatch import buses, ledger, merit, parallel, peaks, planning
from mgjax.dispatch.pieces import pieces_of
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals

_Hour: TypeAlias = Int[Array, ""]  # counted from the start of the inputs
_Targets: TypeAlias = Float[Array, "hours pieces"]
_Levels: TypeAlias = Float[Array, " pieces"]  # a target for each piece
_Carry: TypeAlias = tuple[Hourly, ledger.Ledger]  # the energy above the floor, and the totals


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Horizon:
    """How far each day's plan looks, and what it must leave. Load comes before either level.

    The defaults give the plan of Totarabank, equations 12-21.

    Attributes:
        lookahead_hours: The hours planned beyond midnight.
        end_of_day_soc: The level to hold at each midnight, as a share of the battery's size.
        restore: Whether to end the last day no lower than the first began.
    """

    lookahead_hours: int = static(0)
    end_of_day_soc: Scalar = 0.0
    restore: bool = static(False)


class _Stacked(NamedTuple):
    """`Pieces` as arrays."""

    lowest: Hourly
    slopes: _Targets
    lengths: _Targets
    reaches: _Targets


def _stacked(plant: Plant, offers: merit.Offers, hour: Inputs) -> _Stacked:
    """One hour's. Stacking the starts and ends first lets XLA keep them in its quickest layout."""
    lowest, *parts = pieces_of(plant, offers, hour)
    slopes, starts, ends = map(jnp.stack, parts)
    return _Stacked(lowest, slopes, ends - starts, jnp.where(ends > starts, ends, -jnp.inf))


class _Plan(NamedTuple):
    """Some hours of a plan, in the order that `planning.follow` takes."""

    lowest: Hourly
    reaches: _Targets
    targets: _Targets
    room: Hourly


def _targets(
    pieces: _Stacked, keep: Scalar, room: Hourly, reserve: Hourly, dearest: Hourly
) -> _Targets:
    """For each hour and piece, the closing level up to which the piece is worth taking."""
    hours, count = pieces.slopes.shape
    # A kWh that is stored longer has more time to leak away.
    slopes = pieces.slopes * keep ** jnp.arange(hours)[:, None]
    every = slopes.ravel()
    yields = every < merit.RESERVE * dearest

    def earlier(target: _Levels, hour: tuple[Hourly, ...]) -> tuple[_Levels, _Levels]:
        index, own, lengths, lowest, room, reserve = hour
        target = jnp.minimum(jnp.maximum(target, jnp.where(yields, reserve, 0)), room)
        move = planning.move_at(every, lowest, own, lengths)
        return (target - move) / keep, lax.dynamic_slice_in_dim(target, index * count, count)

    # Energy left at the end is worth nothing.
    last = jnp.where(every < 0, room[-1], 0)
    steps = jnp.arange(hours), slopes, pieces.lengths, pieces.lowest, room, reserve
    return lax.scan(earlier, last, steps, reverse=True)[1]


def _follow(battery: Battery, stored: Hourly, plan: _Plan) -> tuple[Hourly, Hourly]:
    """The energy above the floor after each hour, and the power at the terminals in it."""

    def hour(stored: Hourly, plan: _Plan) -> tuple[Hourly, tuple[Hourly, Hourly]]:
        after, change = planning.follow(battery.retention * stored, *plan)
        return after, (after, change)

    hourly: tuple[Hourly, Hourly] = lax.scan(hour, stored, plan)[1]
    levels, changes = hourly
    return levels, planning.power_for(battery, changes)


def _reserves(battery: Battery, inputs: Inputs, horizon: Horizon) -> tuple[Hourly, Hourly]:
    """The energy to hold at each midnight, and at the last one."""
    nightly = battery.size * jnp.maximum(horizon.end_of_day_soc - battery.soc_min, 0)
    final = buses.closing_target(battery, ledger.hour_of(inputs, 0), ledger.hour_of(inputs, -1))
    return nightly, jnp.maximum(nightly, final * horizon.restore)


class _Day(NamedTuple):
    """A day's 24 hours, with the plan for them. It does not depend on the battery's level."""

    hours: Inputs
    offers: merit.Offers
    plan: _Plan | None


def _planner(plant: Plant, inputs: Inputs, horizon: Horizon) -> Callable[[_Hour], _Day]:
    """The backward pass, as a function of the hour at which a day starts."""
    battery, dearest = plant.battery, merit.dearest_price(plant, inputs)
    total, span = len(inputs.load), 24 + horizon.lookahead_hours
    padded = jax.tree.map(lambda series: jnp.pad(series, (0, span - 24)), inputs)

    def day(start: _Hour) -> _Day:
        hours = jax.tree.map(lambda series: lax.dynamic_slice_in_dim(series, start, span), padded)
        offers, plan = jax.vmap(lambda hour: merit.offers_of(plant, hour, dearest))(hours), None
        if battery:
            pieces = jax.vmap(partial(_stacked, plant))(offers, hours)
            # The last plans look past the year's end, where nothing can be done or is asked.
            clock = start + jnp.arange(1, span + 1)
            inside = clock <= total
            pieces = pieces._replace(
                lowest=pieces.lowest * inside, lengths=pieces.lengths * inside[:, None]
            )
            room = jnp.where(inside, buses.usable_energy(battery, hours), battery.size)
            nightly, final = _reserves(battery, inputs, horizon)
            reserve = jnp.where(clock == total, final, nightly * (inside & (clock % 24 == 0)))
            targets = _targets(pieces, battery.retention, room, reserve.astype(room.dtype), dearest)
            plan = _Plan(pieces.lowest, pieces.reaches, targets, room)
        return jax.tree.map(lambda part: part[:24], _Day(hours, offers, plan))

    return day


def _operate(plant: Plant, stored: Hourly, day: _Day) -> tuple[Hourly, Flows]:
    """The forward pass over any run of planned hours, and the energy stored at its end."""
    levels: Hourly = jnp.zeros_like(day.hours.load)
    powers: Hourly = levels
    floor: Scalar = levels
    if (battery := plant.battery) and day.plan:
        levels, powers = _follow(battery, stored, day.plan)
        floor = battery.size * battery.soc_min
    settle = jax.vmap(partial(merit.settle, plant))
    return levels[-1], settle(day.offers, day.hours, powers, levels + floor)


def _record(plant: Plant, book: ledger.Ledger, hours: Inputs, flows: Flows) -> ledger.Ledger:
    steps = hours, flows
    return lax.scan(lambda old, now: (ledger.record(plant, old, *now), None), book, steps)[0]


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

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours], in whole days of 24 hours.
        horizon: How far each plan looks, and what it must leave. By default, to midnight.
        time_parallel: Whether to plan all the days at once, which holds the year's plans in memory.
            That is the default on anything but a CPU.

    Returns:
        The totals, each a scalar, and the flows, each [hours].

    Raises:
        ValueError: If the plant has any storage but the battery, biomass, a market, a `Device`, or
            a generator with `min_load` or `charge_to`.
    """
    if len(inputs.load) % 24:
        raise ValueError("day-ahead dispatch needs whole days of 24 hours")
    planning.require_plannable(plant, "day-ahead")
    plant, inputs = ledger.in_one_precision(plant, inputs)
    inputs = peaks.with_no_new_peak(plant, inputs)
    first, plan = ledger.hour_of(inputs, 0), _planner(plant, inputs, horizon or Horizon())
    stored = (
        buses.opening_energy(plant.battery, first) if plant.battery else jnp.zeros_like(first.load)
    )
    book, starts = ledger.open_ledger(plant, inputs), jnp.arange(0, len(inputs.load), 24)

    def next_day(carry: _Carry, start: _Hour) -> tuple[_Carry, Flows]:
        stored, flows = _operate(plant, carry[0], day := plan(start))
        return (stored, _record(plant, carry[1], day.hours, flows)), flows

    if not parallel.enabled(time_parallel):
        (stored, book), daily = lax.scan(next_day, (stored, book), starts)
        return ledger.close_ledger(plant, inputs, book, stored), parallel.joined(daily)
    stored, flows = _operate(plant, stored, parallel.joined(jax.vmap(plan)(starts)))
    if parallel.totals_add_up(plant, inputs):
        books = jax.vmap(partial(_record, plant, book))(*parallel.stretches((inputs, flows), 24))
        book = book._replace(totals=parallel.summed(books.totals))
    else:
        book = _record(plant, book, inputs, flows)
    return ledger.close_ledger(plant, inputs, book, stored), flows
