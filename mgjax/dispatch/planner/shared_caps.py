"""The caps on imports under demand charges, where several stores share the work of holding them.

An hour that is held at a cap has a going price above that of its imports. The difference is what
one more kW of the cap would be worth in it. The best cap is the one at which those worths add up,
over its month, to the demand charge.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, between, larger, share, smaller
from mgjax.dispatch import totals
from mgjax.dispatch.planner import merit_order, peaks
from mgjax.dispatch.planner.merit_order import OVER_CAP, Offers
from mgjax.dispatch.planner.peaks import Peaks
from mgjax.dispatch.planner.store_turn import Stack
from mgjax.dispatch.planner.thresholds import rank_of
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs

_HALVINGS = 5


class Task(NamedTuple):
    """One round of `several_stores`."""

    plant: Plant
    hours: Inputs
    max_price: Hourly
    unit: Hourly
    give: Hourly
    going: Hourly


def _unpaid(hours: Inputs, rates: Peaks, worths: list[Hourly]) -> Peaks:
    """By how much each cap's hourly `worths` pass its rate.

    A narrower window has a cap of its own, which takes what it can of its hours' worth first.
    """
    inside = [1.0 * (rate > 0) for rate in hours.demand_rates]
    spans, found = [peaks.monthly_sums(hours, own) for own in inside], []
    for index, worth in enumerate(worths):
        left = peaks.monthly_sums(hours, worth * inside[index]) - rates[:, index]
        for other in (x for x in range(len(inside)) if x != index):
            narrower = spans[other] < spans[index] + 0.5 * (other < index)
            shared = peaks.monthly_sums(hours, worth * (inside[index] * inside[other]))
            left = left - jnp.where(narrower, smaller(shared, rates[:, other]), 0)
        found.append(left)
    return jnp.stack(found, 1)


def balancing(task: Task, stack: Stack, offers: Offers) -> Hourly:
    """Each hour's cap. The `stack` is that of the AC bus with no cap, and is of these `offers`."""
    plant, hours, give = task.plant, task.hours, task.give
    assert plant.grid is not None
    line, rates = plant.grid.efficiency, peaks.monthly_rates(hours)
    price, most = offers.prices["import"], offers.amounts["import"]
    dearer = [offers.prices[name] for name in offers.prices if name.startswith("generator")]
    dearer.append(OVER_CAP * task.max_price)
    swing = totals.swing_at_meter(plant, hours)

    def peak_at(own: Scalar) -> Hourly:
        """The cap at which the hour balances just as its price reaches `own`."""
        lacking = jnp.where(own > price, most, 0) - stack.at(own)
        return (lacking + give * (task.going - rank_of(own, task.unit))) / line + swing

    steps = [(rank_of(own, task.unit), peak_at(own), own > price) for own in dearer]

    def worth(cap: Hourly) -> Hourly:
        each = (
            jnp.where(counts, rank + smaller(peak - cap, 0) * (line / give), -jnp.inf)
            for rank, peak, counts in steps
        )
        above = larger(task.unit * jnp.sinh(larger(reduce(larger, each), -30)) - price, 0)
        weight = line if hours.weight is None else line * hours.weight
        return jnp.where(cap < most / line + swing, above * weight, 0)

    def unpaid(caps: Peaks) -> Peaks:
        return _unpaid(hours, rates, list(map(worth, peaks.each_hours(hours, caps))))

    def halved(_: Array, ends: tuple[Peaks, Peaks]) -> tuple[Peaks, Peaks]:
        middle = (ends[0] + ends[1]) / 2
        too_low = unpaid(middle) > 0
        return jnp.where(too_low, middle, ends[0]), jnp.where(too_low, ends[1], middle)

    highest = peaks.monthly_peaks(hours, between(peak_at(price), 0, most / line + swing))
    span = give / line * (rank_of(dearer[-1], task.unit) - rank_of(price, task.unit).min())
    lowest = larger(highest - span - sum(one.size for one in plant.generators) / line, 0)
    low, high = lax.fori_loop(0, _HALVINGS + 3 * bool(plant.generators), halved, (lowest, highest))
    over, under = larger(unpaid(low), 0), smaller(unpaid(high), 0)
    caps = low + (high - low) * share(over, over - under)
    return peaks.with_caps(plant, hours, caps).required("import_cap")


def at_peaks(plant: Plant, hours: Inputs, offers: Offers, power: Hourly) -> Hourly:
    """Each hour's cap, at the peaks that there are if the DC bus's stores take `power` kW."""
    assert plant.grid is not None

    def imported(offers: Offers, power: Hourly) -> Hourly:
        taken = merit_order.clear(plant, offers, offers.amounts | {"export": 0.0}, power)[1]
        return taken["import"] + taken["over cap"]

    hourly = jax.tree.map(lambda x: jnp.broadcast_to(x, power.shape), offers)
    billed = jax.vmap(imported)(hourly, power) / plant.grid.efficiency
    billed = billed + totals.swing_at_meter(plant, hours)
    return peaks.with_caps(plant, hours, peaks.monthly_peaks(hours, billed)).required("import_cap")
