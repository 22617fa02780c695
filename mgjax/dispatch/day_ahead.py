"""Day-ahead dispatch: each day's linear programme (Totarabank, equations 12-21), with no solver.

An hour's cost is convex and piecewise linear in the change of the battery's level. For each piece,
a backward pass of adds and clips finds the level up to which stored energy is worth that piece's
slope. A forward pass then takes every piece as far as its target, which is the exact optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from mgjax.arrays import (
    Scalar,
    static,
)
from mgjax.dispatch import backup, buses, ledger, merit, parallel
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Horizon:
    """How far each day's plan looks, and what it must leave. Load comes before either level."""

    lookahead_hours: int = static(0)  # beyond midnight
    end_of_day_soc: Scalar = 0.0
    restore: bool = static(False)  # end the last day no lower than the first began


def _targets(
    pieces: merit.Pieces, keep: Array, room: Array, reserve: Array, dearest: Array
) -> Array:
    """For each hour and piece, the closing level up to which the piece is worth taking."""
    hours, count = pieces.slopes.shape
    # A kWh that is stored longer has more time to leak away.
    slopes = pieces.slopes * keep ** jnp.arange(hours)[:, None]
    every = slopes.ravel()
    yields = every < merit.RESERVE * dearest

    def earlier(target: Array, hour: tuple[Array, ...]) -> tuple[Array, Array]:
        index, own, lengths, lowest, room, reserve = hour
        target = jnp.minimum(jnp.maximum(target, jnp.where(yields, reserve, 0)), room)
        move = sum((jnp.where(own[i] < every, lengths[i], 0) for i in range(count)), lowest)
        return (target - move) / keep, lax.dynamic_slice_in_dim(target, index * count, count)

    # Energy left at the end is worth nothing.
    last = jnp.where(every < 0, room[-1], 0)
    steps = jnp.arange(hours), slopes, pieces.lengths, pieces.lowest, room, reserve
    return lax.scan(earlier, last, steps, reverse=True)[1]


def _follow(
    battery: Battery, stored: Array, keep: Array, pieces: merit.Pieces, targets: Array, room: Array
) -> tuple[Array, Array]:
    """The energy above the floor after each hour, and the power at the terminals in it."""

    def hour(stored: Array, plan: Any) -> tuple[Array, Any]:
        lowest, ends, targets, room = plan
        kept = keep * stored
        wished = reduce(jnp.maximum, jnp.minimum(targets - kept, ends), jnp.maximum(lowest, -kept))
        after = jnp.minimum(kept + wished, room)
        return after, (after, wished)

    scanned: Any = lax.scan(hour, stored, (pieces.lowest, pieces.ends, targets, room))
    levels, changes = scanned[1]
    return levels, jnp.maximum(
        changes / battery.charge_efficiency, changes * battery.discharge_efficiency
    )


def _reserves(battery: Battery, inputs: Inputs, horizon: Horizon) -> tuple[Array, Array]:
    """The energy to hold at each midnight, and at the last one."""
    nightly = battery.size * jnp.maximum(horizon.end_of_day_soc - battery.soc_min, 0)
    final = buses.closing(battery, ledger.hour_of(inputs, 0), ledger.hour_of(inputs, -1))
    return nightly, jnp.maximum(nightly, final * horizon.restore)


class _Day(NamedTuple):
    """A day's 24 hours, with the plan for them. It does not depend on the battery's level."""

    hours: Inputs
    markets: merit.Market
    plan: tuple[merit.Pieces, Array, Array] | None  # with the targets and the room


def _planner(plant: Plant, inputs: Inputs, horizon: Horizon) -> Callable[[Array], _Day]:
    """The backward pass, as a function of the hour at which a day starts."""
    battery, dearest = plant.battery, merit.dearest_price(plant, inputs)
    total, span = len(inputs.load), 24 + horizon.lookahead_hours
    padded = jax.tree.map(lambda series: jnp.pad(series, (0, span - 24)), inputs)

    def day(start: Array) -> _Day:
        hours = jax.tree.map(lambda series: lax.dynamic_slice_in_dim(series, start, span), padded)
        markets, plan = jax.vmap(lambda hour: merit.market_of(plant, hour, dearest))(hours), None
        if battery:
            pieces = jax.vmap(partial(merit.pieces_of, plant))(markets, hours)
            # The last plans look past the year's end, where nothing can be done or is asked.
            clock = start + jnp.arange(1, span + 1)
            inside = clock <= total
            pieces = pieces._replace(
                lowest=pieces.lowest * inside, lengths=pieces.lengths * inside[:, None]
            )
            room = jnp.where(inside, buses.usable(battery, hours), battery.size)
            nightly, final = _reserves(battery, inputs, horizon)
            reserve = jnp.where(clock == total, final, nightly * (inside & (clock % 24 == 0)))
            targets = _targets(pieces, battery.retention, room, reserve.astype(room.dtype), dearest)
            plan = pieces, targets, room
        return jax.tree.map(lambda part: part[:24], _Day(hours, markets, plan))

    return day


def _operate(plant: Plant, stored: Array, day: _Day) -> tuple[Array, Flows]:
    """The forward pass over any run of planned hours, and the energy stored at its end."""
    levels = powers = floor = jnp.zeros_like(day.hours.load)
    if (battery := plant.battery) and day.plan:
        levels, powers = _follow(battery, stored, battery.retention, *day.plan)
        floor = battery.size * battery.soc_min
    settle = jax.vmap(partial(merit.settle, plant))
    return levels[-1], settle(day.markets, day.hours, powers, levels + floor)


def _record(plant: Plant, book: ledger.Ledger, hours: Inputs, flows: Flows) -> ledger.Ledger:
    return lax.scan(lambda old, now: (ledger.record(plant, old, *now), None), book, (hours, flows))[
        0
    ]


def day_ahead(
    plant: Plant,
    inputs: Inputs,
    horizon: Horizon | None = None,
    *,
    time_parallel: bool | None = None,
) -> tuple[Totals, Flows]:
    """As `greedy`, through whole days of `inputs`, each at its least cost.

    `time_parallel` plans all the days at once, which holds the year's plans in memory.
    """
    if len(inputs.load) % 24:
        raise ValueError("day-ahead dispatch needs whole days of 24 hours")
    if backup.can_overproduce(plant):
        raise ValueError("day-ahead dispatch cannot treat a generator's min_load or charge_to")
    if plant.hybrid or plant.market:
        raise ValueError("day-ahead dispatch can treat no store but the battery, and no market")
    if plant.devices:
        raise ValueError("day-ahead dispatch cannot treat a device of your own; use greedy")
    plant, inputs = ledger.in_one_precision(plant, inputs)
    first, plan = ledger.hour_of(inputs, 0), _planner(plant, inputs, horizon or Horizon())
    stored = buses.opening(plant.battery, first) if plant.battery else jnp.zeros_like(first.load)
    book, starts = ledger.open_ledger(plant, inputs), jnp.arange(0, len(inputs.load), 24)

    def next_day(carry: tuple[Array, ledger.Ledger], start: Array) -> tuple[Any, Flows]:
        stored, flows = _operate(plant, carry[0], day := plan(start))
        return (stored, _record(plant, carry[1], day.hours, flows)), flows

    if not parallel.wanted(time_parallel):
        (stored, book), daily = lax.scan(next_day, (stored, book), starts)
        return ledger.close_ledger(plant, inputs, book, stored), parallel.joined(daily)
    stored, flows = _operate(plant, stored, parallel.joined(jax.vmap(plan)(starts)))
    if parallel.totals_add_up(plant, inputs):
        books = jax.vmap(partial(_record, plant, book))(*parallel.stretches((inputs, flows), 24))
        book = book._replace(totals=parallel.summed(books.totals))
    else:
        book = _record(plant, book, inputs, flows)
    return ledger.close_ledger(plant, inputs, book, stored), flows
