"""A whole year's plan: the battery's level at the turn of the year, and every hour's targets.

The best level to turn the year at is the most that the old year can store for less than the new
year would pay. A battery soon forgets how it began, so both are worked out from only as many days
as its size calls for. The backward pass through the whole year then starts from that level.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, share, slope_only
from mgjax.dispatch.devices import Battery
from mgjax.dispatch.loops import cpu_scans
from mgjax.dispatch.loops import multiple_shooting as shooting
from mgjax.dispatch.planner import backward_pass, cost_curve, merit_order
from mgjax.dispatch.planner.backward_pass import HourPlan, PlanWindow, Recursion
from mgjax.dispatch.planner.thresholds import Thresholds
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs

_WARM_UP = 14  # times the hours that the battery takes to empty, and at least this many half days
_OLD_YEAR, _NEW_YEAR, _WHOLE_YEAR = range(3)  # the laps of `cpu_scans.after_both_ends`

# From the battery's size, the rule, the closing levels and the hours, as `Planner.through` gives.
YearPass = Callable[[Scalar, Recursion, Thresholds, PlanWindow], tuple[Thresholds, list[Hourly]]]


class Planner(NamedTuple):
    """What every hour of one design's plan shares."""

    plant: Plant
    battery: Battery
    max_price: Hourly
    thresholds: Thresholds

    def _offers(self, hour: Inputs) -> merit_order.Offers:
        return cost_curve.convex(
            self.plant, merit_order.offers_of(self.plant, hour, self.max_price), hour
        )

    def _pieces(self, hour: Inputs, offers: merit_order.Offers) -> cost_curve.Pieces:
        return cost_curve.pieces_from(self.plant, *cost_curve.spans_of(self.plant, offers, hour))[1]

    def _window(self, hour: Inputs, offers: merit_order.Offers) -> PlanWindow:
        found = self._pieces(hour, offers)
        slopes = found.slopes + cost_curve.running_slopes(self.plant, hour, self.max_price)
        room = jnp.asarray(self.battery.usable_energy(hour))
        return PlanWindow(found.lowest, found.lengths, slopes, room, hour.min_energy)

    def through(
        self,
        levels: Thresholds,
        hours: Inputs,
        forwards: Array | bool = False,
        *,
        year_pass: YearPass | None,
    ) -> tuple[Thresholds, list[Hourly]]:
        """The `levels` before the `hours`, from those after them, and each hour's targets.

        Run `forwards`, it gives the levels that each price can buy by their end. For a `year_pass`,
        all the hours are priced at once.
        """
        kept = self.battery.retention
        factors = jnp.where(forwards, kept, 1 / kept), jnp.where(forwards, 1, -1 / kept)
        rule = Recursion(self.thresholds, *factors, self.max_price)
        if forwards is not False:
            hours = jax.tree.map(lambda x: jnp.where(forwards, x[::-1], x), hours)
        if year_pass is None:
            view = lax.map(lambda now: self._window(*now), (hours, lax.map(self._offers, hours)))
            return backward_pass.year_targets(view, levels, rule)
        view = jax.vmap(lambda hour: self._window(hour, self._offers(hour)))(hours)
        return year_pass(self.battery.size, rule, levels, view)

    def plan(self, hour: Inputs, targets: list[Hourly]) -> HourPlan:
        """The plan for an hour with these `targets`."""
        found = self._pieces(hour, self._offers(hour))
        return HourPlan(found.lowest, found.reaches, targets, self.battery.usable_energy(hour))


def _days_remembered(battery: Battery, inputs: Inputs) -> Array:
    """How many of `days_of(inputs)`, on each side of the year's turn, can affect its level."""
    load = inputs.load.mean()
    power = jnp.where(load > 0, jnp.minimum(battery.rated_power, load), battery.rated_power)
    hours = _WARM_UP * jnp.maximum(share(battery.size, power), 12)
    return (jnp.minimum(hours, len(inputs.load)) / shooting.days_of(inputs.load).shape[1]).astype(
        jnp.int32
    )


def _filled_share(planner: Planner, last: Inputs, old: Thresholds, new: Thresholds) -> Scalar:
    """The best share of the battery to hold above its floor as the year turns.

    `old` are the levels that each threshold can buy by then, and `new` the next year's targets.
    """
    battery = planner.battery
    limits = battery.usable_energy(last), last.min_energy, planner.max_price
    energy = backward_pass.within_limits(jnp.minimum(old, new), planner.thresholds, *limits).max()
    return share(energy, battery.size)


def _closing_targets(planner: Planner, first: Inputs, filled: Scalar) -> Thresholds:
    """The targets that end the year as it began, with the share `filled` above the floor."""
    battery = planner.battery.starting_at(planner.battery.soc_min + filled)
    return jnp.full_like(planner.thresholds, battery.opening_energy(first))


def _backward(
    year_pass: YearPass | None, planner: Planner, inputs: Inputs, filled: Scalar
) -> list[Hourly]:
    earlier = partial(planner.through, year_pass=year_pass)
    last = _closing_targets(planner, inputs.hour(0), filled)
    if year_pass:
        return earlier(last, inputs)[1]
    return shooting.joined(cpu_scans.scan(earlier, last, shooting.days_of(inputs), True)[1])


def _filled_at_once(year_pass: YearPass, planner: Planner, inputs: Inputs) -> Scalar:
    days, count = shooting.days_of(inputs.load), _days_remembered(planner.battery, inputs)
    day = jnp.arange(len(days)).repeat(days.shape[1])

    def towards_new_year(forwards: Array) -> Thresholds:
        # A battery that can hold nothing stays empty through the days that are not needed.
        needed = (jnp.where(forwards, day[::-1], day) < count) * jnp.ones_like(inputs.load)
        capacity = needed * inputs.of(planner.battery).get("battery_capacity", 1)
        hours = inputs.with_series(planner.battery, battery_capacity=capacity)
        return planner.through(
            jnp.zeros_like(planner.thresholds), hours, forwards, year_pass=year_pass
        )[0]

    old, new = jax.vmap(towards_new_year)(jnp.array([True, False]))
    return _filled_share(planner, inputs.hour(-1), old, new)


class _Laps(NamedTuple):
    levels: Thresholds
    bought: Thresholds  # by the end of the old year
    filled: Scalar


def _in_one_loop(planner: Planner, inputs: Inputs) -> tuple[Scalar, list[Hourly]]:
    """The first level and the targets, with no derivative. The three laps compile as one."""
    days, count = shooting.days_of(inputs), _days_remembered(planner.battery, inputs)
    first, last = (inputs.hour(index) for index in (0, -1))
    final, empty = len(days.load) - 1, jnp.zeros_like(planner.thresholds)

    def handed_on(lap: Array, state: _Laps) -> _Laps:
        filled = _filled_share(planner, last, state.bought, state.levels)
        closing = _closing_targets(planner, first, filled)
        return _Laps(jnp.where(lap == _OLD_YEAR, empty, closing), state.levels, filled)

    def one_day(state: _Laps, now: tuple[Array, Array, Inputs]) -> tuple[_Laps, Any]:
        lap, day, hours = now
        levels, targets = planner.through(state.levels, hours, lap == _OLD_YEAR, year_pass=None)
        away = jnp.where(lap == _OLD_YEAR, final - day, day)
        state = state._replace(levels=jnp.where((lap == _WHOLE_YEAR) | (away < count), levels, 0))
        ends = (lap != _WHOLE_YEAR) & (away == 0)
        return lax.cond(ends, partial(handed_on, lap), lambda same: same, state), targets

    start = _Laps(empty, empty, empty[0])
    end, targets = cpu_scans.after_both_ends(one_day, start, days, count)
    return end.filled, shooting.joined(targets)


def plan_in_order(planner: Planner, inputs: Inputs) -> tuple[Scalar, list[Hourly]]:
    """How full the battery starts, above its floor, and each hour's `HourPlan.targets`.

    The first is a share of its size, so that it keeps up with the size in a derivative.
    """
    filled, targets = _in_one_loop(*lax.stop_gradient((planner, inputs)))
    slopes = slope_only(partial(_backward, None), targets, planner, inputs, filled)
    return filled, jax.tree.map(jnp.add, targets, slopes)


def plan_at_once(
    year_pass: YearPass, planner: Planner, inputs: Inputs
) -> tuple[Scalar, list[Hourly]]:
    """The results of `plan_in_order`, with each pass as one `year_pass`."""
    filled = _filled_at_once(year_pass, *lax.stop_gradient((planner, inputs)))
    return filled, _backward(year_pass, planner, inputs, filled)
