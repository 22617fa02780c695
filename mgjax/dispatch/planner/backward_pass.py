"""The backward pass of the dynamic programme that day-ahead and optimal dispatch share.

An hour's cost is convex and piecewise linear in the change of the battery's level (`cost_curve`).
So the value function, which is the least cost of all later hours by the level, is convex too, and
is held as the inverse of its slope. Give stored energy a worth, called a threshold, and the hour's
best move is to take every piece that costs less. A pass of adds and clips then finds, for each
threshold, the level up to which stored energy is worth that much. The forward pass takes each piece
as far as the target for its own slope.

A day's plan keeps a threshold for every piece of every hour. A year's shares a few among all hours.
"""

from collections.abc import Iterable
from functools import partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from mgjax.arrays import Hourly, Scalar, rounding_error
from mgjax.dispatch import operating_reserve
from mgjax.dispatch.loops import cpu_scans
from mgjax.dispatch.planner import merit_order
from mgjax.dispatch.planner.thresholds import BLOCK, Thresholds, boundaries, count_distinct
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs


class HourPlan(NamedTuple):
    """What the backward pass leaves for one hour."""

    lowest: Hourly  # as in its `Pieces`, as are the reaches
    reaches: Any  # one for each piece
    targets: Any  # a closing level for each piece, and then for each of the `running_slopes`
    room: Hourly  # the kWh that the battery can hold above its floor


class PlanWindow(NamedTuple):
    """The hours that a plan looks at. The first axis of each field is the hour."""

    lowest: Hourly  # as in their `Pieces`, as are the lengths
    lengths: tuple[Hourly, ...]
    slopes: tuple[Hourly, ...]  # with the `running_slopes` after them
    room: Hourly  # the kWh that the battery can hold above its floor
    min_energy: Hourly | None  # the kWh that it should hold at the hour's end


def with_min_energy(plant: Plant, inputs: Inputs) -> Inputs:
    """`inputs` with the `min_energy`, if the battery keeps any."""
    battery, kept = plant.battery, list[Hourly]()
    if battery and battery.soc_reserve is not None:  # in an outage, it may be spent
        up = jnp.ones_like(inputs.load) if inputs.grid_up is None else inputs.grid_up
        kept.append(battery.reserved_energy * up)
    if battery and plant.operating_reserve and plant.generators:
        held = operating_reserve.energy_to_hold(plant, inputs)
        kept += [jnp.roll(held, -1)] + [held] * (inputs.committed is None)
    return inputs._replace(min_energy=reduce(jnp.maximum, kept) if kept else None)


def within_limits(
    levels: Array, thresholds: Array, room: Scalar, min_energy: Hourly | None, max_price: Hourly
) -> Array:
    """Each threshold's level, cut to the battery's. Only a priority may use the `min_energy`."""
    floor = (
        0
        if min_energy is None
        else jnp.where(thresholds < merit_order.MIN_ENERGY * max_price, min_energy, 0)
    )
    return jnp.minimum(jnp.maximum(levels, floor), room)


def move_at(
    thresholds: Thresholds, lowest: Hourly, slopes: Iterable[Hourly], lengths: Iterable[Hourly]
) -> Thresholds:
    """The hour's best change of level at each threshold, with no regard to full or empty."""
    move = lowest + jnp.zeros_like(thresholds)
    for slope, length in zip(slopes, lengths, strict=True):
        move = move + length * (slope < thresholds).astype(move.dtype)  # quicker than `where`
    return jnp.asarray(move)


class Moves(NamedTuple):
    """`move_at` for many hours, with the designs on the last axis (`cpu_scans`).

    If all the designs have the same prices, a threshold only picks a row of each hour's `table`.
    That is one load from memory, in place of a comparison and an addition for every piece.
    """

    lowest: Float[Array, "hours designs"]
    slopes: Float[Array, "hours pieces designs"]
    lengths: tuple[Float[Array, "hours designs"], ...]
    table: Float[Array, "hours pieces+1 designs"] | None  # the move that takes so many pieces
    rows: Int[Array, "hours thresholds"] | None = None

    @classmethod
    def of(cls, lowest: Any, slopes: Array, lengths: tuple[Any, ...]) -> "Moves":
        if slopes.shape[-1] > 1:
            return cls(lowest, slopes, lengths, None)
        cheaper = (slopes[:, None, :, 0] < slopes).sum(2)  # how many are cheaper than each piece
        counts = jnp.arange(len(lengths) + 1)[:, None]
        taken = (cheaper[..., None, None] < counts).astype(slopes.dtype)
        parts = (taken[:, index] * length[:, None] for index, length in enumerate(lengths))
        return cls(lowest, slopes, lengths, sum(parts, lowest[:, None]))

    def looked_up(self, thresholds: Float[Array, "thresholds designs"]) -> "Moves":
        """These moves, with the row of each of the `thresholds` in each hour, if there is one."""
        if self.table is None or thresholds.shape[-1] > 1:
            return self
        each = (slope < thresholds[:, 0] for slope in self.slopes.swapaxes(0, 1))
        return self._replace(rows=jnp.asarray(sum(below.astype(jnp.int32) for below in each)))

    def at(self, thresholds: Float[Array, "thresholds designs"]) -> Array:
        """The best move at each threshold, in a single hour."""
        if self.rows is None or self.table is None:
            return move_at(thresholds, self.lowest, list(self.slopes), self.lengths)
        return self.table.at[self.rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def move_from(kept: Hourly, plan: HourPlan) -> Hourly:
    """The change of level that the `plan` asks of a battery with `kept` kWh above its floor."""
    pairs = zip(plan.reaches, plan.targets, strict=False)
    moves = (jnp.minimum(target - kept, end) for end, target in pairs)
    return reduce(jnp.maximum, moves, jnp.maximum(plan.lowest, -kept))


# A day's plan.

# An hour's thresholds are not needed before it. Dropping them at these hours saves a third.
_DROPPED_AT = (16, 8)


def _day_backward(early: bool, view: PlanWindow, keep: Array, max_price: Array) -> list[Array]:
    """The `day_targets` of many designs, which lie along the last axis."""
    hours, count = len(view.lowest), len(view.slopes)
    # A kWh that is stored longer has more time to leak away.
    leak = keep ** jnp.arange(hours)[:, None]
    slopes = jnp.stack(jnp.broadcast_arrays(*(slope * leak for slope in view.slopes)), 1)
    every = slopes[:24].reshape(24 * count, -1)
    every = every + 16 * rounding_error(every) * jnp.abs(every) if early else every
    moves = Moves.of(view.lowest, slopes[:, : len(view.lengths)], view.lengths)

    def earlier(thresholds: Array, target: Array, hour: Any) -> tuple[Array, list[Array]]:
        index, room, min_energy, move = hour
        target = within_limits(target, thresholds, room, min_energy, max_price)
        own = [lax.dynamic_index_in_dim(target, index * count + n, 0, False) for n in range(count)]
        return (target - move.at(thresholds)) * (1 / keep), own

    # Energy left at the end is worth nothing.
    target = jnp.where(every < 0, view.room[-1], 0)
    designs = max(part.shape[-1] for part in jax.tree.leaves((view, keep, max_price)))
    target, found = jnp.broadcast_to(target, (len(every), designs)), list[list[Array]]()
    for end, start in zip((hours, *_DROPPED_AT), (*_DROPPED_AT, 0), strict=True):
        thresholds = every[: end * count]
        given = jnp.arange(hours), view.room, view.min_energy, moves
        *given, some = jax.tree.map(itemgetter(slice(start, end)), given)
        target, own = lax.scan(
            partial(earlier, thresholds),
            target[: end * count],
            (*given, some.looked_up(thresholds)),
            reverse=True,
        )
        found.insert(0, own)
    return [jnp.concatenate(parts)[:24] for parts in zip(*found, strict=True)]


def day_targets(view: PlanWindow, keep: Scalar, max_price: Hourly, early: bool) -> list[Hourly]:
    """For each piece, and each of the first 24 hours, the closing level up to which it pays.

    Among hours of one price, the battery discharges late or, if asked, `early`.
    """
    return cpu_scans.call(partial(_day_backward, early), view, keep, max_price)


# A year's plan.


class Recursion(NamedTuple):
    """An hour turns each threshold's level into `kept` times it, plus `moved` times its move."""

    thresholds: Thresholds
    kept: Scalar
    moved: Scalar
    max_price: Hourly

    def after(self, levels: Array, move: Array, room: Scalar, min_energy: Hourly | None) -> Array:
        """The levels are first cut to what the battery can hold."""
        held = within_limits(levels, self.thresholds, room, min_energy, self.max_price)
        return held * self.kept + move * self.moved


def in_one_hour(
    rule: Recursion, levels: Thresholds, hour: PlanWindow
) -> tuple[Thresholds, list[Hourly]]:
    """The thresholds' levels before one `hour`, from those after it, and its targets."""
    held = within_limits(levels, rule.thresholds, hour.room, hour.min_energy, rule.max_price)
    slopes = hour.slopes[: len(hour.lengths)]
    move = move_at(rule.thresholds, hour.lowest, slopes, hour.lengths)
    between = boundaries(rule.thresholds)
    own: list[Hourly] = [held[(between < slope).sum()] for slope in hour.slopes]
    return rule.after(levels, move, hour.room, hour.min_energy), own


def _entry(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, 0, False, allow_negative_indices=False)


def _block(array: Array, first: Array) -> Array:
    return lax.dynamic_slice_in_dim(array, first, BLOCK, allow_negative_indices=False)


def _own_rows(array: Array, index: Array) -> Array:
    """The entry of `array`, [threshold, design], at each design's `index`."""
    if len(index) == 1:
        return _entry(array, index[0])
    whole = jnp.broadcast_to(array, (len(array), len(index)))
    return jnp.take_along_axis(whole, index[None], 0, mode="promise_in_bounds")[0]


def _nearest(thresholds: Array, distinct: Array, slopes: Array) -> Array:
    """For each of the `slopes`, the index of the nearest of the first `distinct` `thresholds`."""
    between = boundaries(thresholds)
    none = jnp.zeros(jnp.broadcast_shapes(slopes.shape, between.shape[1:]), jnp.int32)
    found: Array = lax.fori_loop(
        0, distinct - 1, lambda n, x: x + (_entry(between, n) < slopes), none
    )
    return found


def _for_one(view: PlanWindow, last: Thresholds, rule: Recursion) -> Any:
    return lax.scan(partial(in_one_hour, rule), last, view, reverse=True)


def _for_many(view: PlanWindow, last: Array, rule: Recursion) -> Any:
    """The `year_targets` of designs on the last axis. Repeats of the last threshold go stale."""
    hours, count = len(view.lowest), len(rule.thresholds)
    designs = max(x.shape[-1] for x in jax.tree.leaves((view, last, rule)))
    distinct = count_distinct(rule.thresholds).max()
    slopes = jnp.stack(jnp.broadcast_arrays(*view.slopes), 1)
    # There are fewer pieces to scale than thresholds.
    lowest, lengths = jax.tree.map(lambda x: x * rule.moved, (view.lowest, view.lengths))
    rule = rule._replace(moved=1)
    moves = Moves.of(lowest, slopes[:, : len(lengths)], lengths)
    moves, blocks = moves.looked_up(rule.thresholds), -(-distinct // BLOCK)
    indices = list(_nearest(rule.thresholds, distinct, slopes).swapaxes(0, 1))

    def at(hour: Array, series: Any) -> Any:
        return jax.tree.map(lambda x: _entry(x, hour), series)

    def through(hour: Array, block: Array, levels: Array) -> Array:
        first = block * BLOCK
        some = rule._replace(thresholds=_block(rule.thresholds, first))
        if moves.rows is None or moves.table is None:
            move = at(hour, moves._replace(table=None)).at(some.thresholds)
        else:
            rows = _block(moves.rows.ravel(), hour * count + first)
            move = moves.table.at[hour, rows].get(
                mode="promise_in_bounds", wrap_negative_indices=False
            )
        after = some.after(_block(levels, first), move, *at(hour, (view.room, view.min_energy)))
        return lax.dynamic_update_slice_in_dim(
            levels, after, first, 0, allow_negative_indices=False
        )

    # A turn passes through one hour, and then reads the targets of the hour before. The other way
    # round, XLA copies the levels, which takes a third of the time.
    def earlier(levels: Array, hour: Array) -> tuple[Array, list[Array]]:
        levels = lax.fori_loop(0, blocks * (hour < hours), partial(through, hour), levels)
        own, room, min_energy = at(jnp.maximum(hour - 1, 0), (indices, view.room, view.min_energy))
        rows = ((_own_rows(levels, x), _own_rows(rule.thresholds, x)) for x in own)
        return levels, [within_limits(*row, room, min_energy, rule.max_price) for row in rows]

    start, turns = jnp.broadcast_to(last, (count, designs)), jnp.arange(hours + 1, dtype=jnp.int32)
    levels, found = lax.scan(earlier, start, turns, reverse=True)
    return levels, [own[1:] for own in found]


def year_targets(
    view: PlanWindow, last: Thresholds, rule: Recursion
) -> tuple[Thresholds, list[Hourly]]:
    """The targets before the hours in `view`, from the `last` ones, and their `HourPlan.targets`.

    Each piece takes the target of the threshold that is nearest to its slope.
    """
    return cpu_scans.call(_for_many, view, last, rule, for_one=_for_one)
