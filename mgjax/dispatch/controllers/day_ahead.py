"""Day-ahead dispatch: each day's linear programme (Totarabank, equations 12-21), with no solver.

The backward pass keeps a target for the slope of every piece of every hour in view,
so each plan is the exact optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass

from mgjax.arrays import Scalar, static
from mgjax.dispatch.devices import Battery
from mgjax.dispatch.planner import backward_pass, merit_order, peaks
from mgjax.dispatch.planner.backward_pass import HourPlan, PlanWindow
from mgjax.dispatch.planner.cost_curve import convex, pieces_from, running_slopes, spans_of
from mgjax.dispatch.planner.forward_pass import FollowPlan
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule
from mgjax.dispatch.types import Inputs


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Horizon:
    """Day-ahead dispatch: how far each plan looks, and what it must leave. Load comes first.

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

    def plan(self, plant: Plant, forecast: Inputs, loop: Loop) -> Schedule:
        """Plan each day of the `forecast`, with no peak above that of the battery at rest."""
        if len(forecast.load) % 24:
            raise ValueError("day-ahead dispatch needs whole days of 24 hours")
        forecast = backward_pass.with_min_energy(plant, peaks.with_no_new_peak(plant, forecast))
        step, battery = FollowPlan(merit_order.max_price_of(plant, forecast)), plant.battery
        planner = _planner(plant, battery, forecast, self, loop) if battery else lambda _: None
        limits = {"import_cap": forecast.import_cap, "min_energy": forecast.min_energy}
        return Schedule(step, plant, limits, day_targets=planner)


def _planner(
    plant: Plant, battery: Battery, inputs: Inputs, horizon: Horizon, loop: Loop
) -> Callable[[Array], HourPlan | None]:
    """The backward pass, as a function of the hour at which a day starts."""
    max_price, repeats = merit_order.max_price_of(plant, inputs), battery.cyclic
    total, span = len(inputs.load), 24 + horizon.lookahead_hours
    padded = jax.tree.map(
        lambda series: jnp.pad(series, (0, span - 24), "wrap" if repeats else "constant"), inputs
    )
    # The energy to hold at each midnight, and at the last one.
    nightly = battery.size * jnp.maximum(horizon.end_of_day_soc - battery.soc_min, 0)
    final = jnp.maximum(nightly, battery.closing_target(inputs) * horizon.restore)

    def priced(now: tuple[Inputs, Array, merit_order.Offers]) -> tuple[PlanWindow, Any]:
        hour, clock, offers = now
        inside = (clock <= total) | repeats  # past the year's end, nothing can be done or is asked
        found = pieces_from(plant, *spans_of(plant, offers, hour))[1]
        room = jnp.where(inside, battery.usable_energy(hour), battery.size)
        least = nightly * (inside & (clock % 24 == 0))
        least = least if repeats else jnp.where(clock == total, final, least)
        if hour.min_energy is not None:
            least = jnp.maximum(least, inside * hour.min_energy)
        window = PlanWindow(
            lowest=found.lowest * inside,
            lengths=tuple(length * inside for length in found.lengths),
            slopes=found.slopes + running_slopes(plant, hour, max_price),
            room=room,
            min_energy=least.astype(room.dtype),
        )
        return window, found.reaches

    def day(start: Array) -> HourPlan:
        hours = jax.tree.map(lambda series: lax.dynamic_slice_in_dim(series, start, span), padded)
        offers = loop.map(
            lambda x: convex(plant, merit_order.offers_of(plant, x, max_price), x), hours
        )
        window, reaches = loop.map(priced, (hours, start + jnp.arange(1, span + 1), offers))
        # Spending energy early lets generators stop, and leaves room for them to run flat out.
        targets = backward_pass.day_targets(
            window, battery.retention, max_price, bool(plant.generators)
        )
        return jax.tree.map(
            lambda part: part[:24], HourPlan(window.lowest, reaches, targets, window.room)
        )

    return day
