"""Optimal dispatch: the least-cost operation of a year that repeats, with no solver.

It makes the two passes of `planning` over the whole year. All the hours share a few `thresholds`,
so the work grows only in proportion to the hours. Demand charges become `demand_caps`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, share
from mgjax.dispatch import buses, demand_caps, ledger, merit, peaks, planning, stages, thresholds
from mgjax.dispatch.pieces import Pieces, pieces_of
from mgjax.dispatch.planning import Thresholds
from mgjax.dispatch.plant import Battery, Plant
from mgjax.dispatch.year import Flows, Inputs, Totals

THRESHOLDS = 64
_WARM_UP = 14  # times the hours that the battery takes to empty, and at least this many half days

_Amounts = tuple[Hourly, tuple[Hourly, ...], tuple[Hourly, ...]]  # as `planning.move_at` takes


class _Planner(NamedTuple):
    """What every hour of one design's plan shares."""

    plant: Plant
    battery: Battery
    dearest: Hourly
    thresholds: Thresholds

    def pieces(self, hour: Inputs) -> Pieces:
        return pieces_of(self.plant, merit.offers_of(self.plant, hour, self.dearest), hour)

    def _amounts(self, hour: Inputs) -> _Amounts:
        pieces = self.pieces(hour)
        return pieces.lowest, pieces.slopes, pieces.lengths

    def backward(self, targets: Thresholds, hours: Inputs) -> tuple[Thresholds, list[Hourly]]:
        """The targets for the start of `hours` from those for their end, and each piece's own."""

        def step(targets: Thresholds, hour: Inputs, amounts: _Amounts) -> tuple[Thresholds, Any]:
            targets = jnp.clip(targets, 0, buses.usable_energy(self.battery, hour))
            indices = (thresholds.nearest(self.thresholds, slope) for slope in amounts[1])
            own = [lax.dynamic_index_in_dim(targets, index, keepdims=False) for index in indices]
            move = planning.move_at(self.thresholds, *amounts)
            return (targets - move) * (1 / self.battery.retention), own

        return stages.scan(self._amounts, step, targets, hours, reverse=True)

    def warm_up(self, levels: Thresholds, hours: Inputs, sign: Array) -> Thresholds:
        """With a `sign` of 1, the levels that can be had after `hours` for each threshold's price.

        With -1, and with the hours reversed, it gives the targets before them.
        """
        kept, moved = (
            self.battery.retention**sign,
            jnp.where(sign > 0, 1, -1 / self.battery.retention),
        )

        def step(levels: Thresholds, hour: Inputs, amounts: _Amounts) -> tuple[Thresholds, None]:
            levels = levels * kept + planning.move_at(self.thresholds, *amounts) * moved
            return jnp.clip(levels, 0, buses.usable_energy(self.battery, hour)), None

        return stages.scan(self._amounts, step, levels, hours)[0]


def _opening_energy(planner: _Planner, inputs: Inputs) -> Hourly:
    """The best energy above the floor for the turn of the year.

    It is the most that the old year can store for less than the new year would pay. A battery soon
    forgets how it began, so both are worked out from only as many days as its size calls for.
    """
    battery, day, load = planner.battery, 1 if len(inputs.load) % 24 else 24, inputs.load.mean()
    power = jnp.where(load > 0, jnp.minimum(battery.rated_power, load), battery.rated_power)
    hours = _WARM_UP * jnp.maximum(share(battery.size, power), 12)
    days = (jnp.minimum(hours, len(inputs.load)) / day).astype(jnp.int32)

    def towards_new_year(sign: Array) -> Thresholds:
        ordered = jax.tree.map(lambda x: jnp.where(sign > 0, x, x[::-1]).reshape(-1, day), inputs)

        def next_day(levels: Thresholds, now: tuple[Array, Inputs]) -> tuple[Thresholds, None]:
            # Under `vmap`, a `cond` would always do the work. This skips it if no design needs it.
            def once(state: tuple[Array, Thresholds]) -> tuple[Array, Thresholds]:
                return jnp.array(False), planner.warm_up(state[1], now[1], sign)

            return lax.while_loop(lambda state: state[0], once, (now[0] <= days, levels))[1], None

        left = jnp.arange(len(ordered.load), 0, -1)
        return lax.scan(next_day, jnp.zeros_like(planner.thresholds), (left, ordered))[0]

    return lax.map(towards_new_year, jnp.array([1, -1], inputs.load.dtype)).min(0).max()


def _schedule(planner: _Planner, inputs: Inputs, opening: Hourly) -> tuple[Hourly, Hourly]:
    """The energy above the floor after each hour, and the power at the terminals in it."""
    battery = planner.battery

    def hour(stored: Hourly, now: tuple[Inputs, Any]) -> tuple[Hourly, tuple[Hourly, Hourly]]:
        room, pieces = buses.usable_energy(battery, now[0]), planner.pieces(now[0])
        kept = stored * battery.retention
        after, change = planning.follow(kept, pieces.lowest, pieces.reaches, now[1], room)
        return after, (after, change)

    closing = jnp.full_like(planner.thresholds, opening)
    targets = planner.backward(closing, inputs)[1]
    levels, changes = lax.scan(hour, opening, (inputs, targets))[1]
    return levels, planning.power_for(battery, changes)


def optimal(
    plant: Plant, inputs: Inputs, *, threshold_count: int = THRESHOLDS
) -> tuple[Totals, Flows]:
    """Operate one design at the least cost for the whole year, all of which is known in advance.

    The year repeats: the battery starts at the best level for that, whatever its `soc_initial`, and
    ends no lower. The cost includes `inputs.demand_charge` and `inputs.demand_windows`.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours]. Demand charges are for up to 12 months of whole days.
        threshold_count: How finely prices are told apart, from 16. The time is in proportion.

    Returns:
        The totals, each a scalar, and the flows, each [hours].

    Raises:
        ValueError: If the plant has any storage but the battery, biomass, a market, a `Device`, or
            a generator with `min_load` or `charge_to`.
    """
    planning.require_plannable(plant, "optimal")
    plant, inputs = ledger.in_one_precision(plant, inputs)
    dearest, zero = (
        lax.stop_gradient(merit.dearest_price(plant, inputs)),
        jnp.zeros_like(inputs.load),
    )
    samples = thresholds.sample_hours(plant, inputs, threshold_count // 2)
    if plant.grid and inputs.demand_rates and (plant.battery or plant.generators):
        # Generators can shave a peak with no battery, so one of no size stands in.
        planned, _ = ledger.in_one_precision(
            replace(plant, battery=plant.battery or Battery(size=0)), inputs
        )
        inputs = peaks.with_caps(inputs, demand_caps.best_caps(planned, inputs, samples, dearest))
        samples = samples._replace(import_cap=samples.load)

    levels: Hourly = zero
    powers: Hourly = zero
    floor: Scalar = 0.0
    if battery := plant.battery:
        ladder = thresholds.for_schedule(plant, samples, dearest, threshold_count)
        planner = _Planner(plant, battery, dearest, ladder)
        # As a share of the size, so that it keeps up with the size in a derivative.
        filled = lax.stop_gradient(
            share(_opening_energy(*lax.stop_gradient((planner, inputs))), battery.size)
        )
        battery = replace(battery, soc_initial=battery.soc_min + filled)
        plant, opening = (
            replace(plant, battery=battery),
            buses.opening_energy(battery, ledger.hour_of(inputs, 0)),
        )
        levels, powers = _schedule(planner, inputs, opening)
        floor = battery.size * battery.soc_min

    def settle(now: tuple[Inputs, Hourly, Hourly]) -> Flows:
        hour, power, level = now
        return merit.settle(
            plant, merit.offers_of(plant, hour, dearest), hour, power, level + floor
        )

    def record(book: ledger.Ledger, now: Any, flows: Flows) -> tuple[ledger.Ledger, Flows]:
        return ledger.record(plant, book, now[0], flows), flows

    book, hours = ledger.open_ledger(plant, inputs), (inputs, powers, levels)
    book, flows = stages.scan(settle, record, book, hours)
    return ledger.close_ledger(plant, inputs, book, levels[-1]), flows
