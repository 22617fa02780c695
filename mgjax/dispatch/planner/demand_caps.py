"""The best cap on imports for each demand charge in each month.

A demand charge is a price on a cap, and a month's least cost (`capped_cost`) is convex in its caps.
So `cutting_planes` finds them in a few trials, one month after another.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, share, slope_only
from mgjax.dispatch.planner import cutting_planes, peaks, thresholds
from mgjax.dispatch.planner.capped_cost import Caps, Month, Pricing, least_cost, precompute_month
from mgjax.dispatch.planner.thresholds import Thresholds
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop
from mgjax.dispatch.types import Inputs

_BANDS = 16  # of thresholds. Generators take as many again.
# As shares of the month's demand charges with the battery at rest. A search's batch, in float32,
# waits for its slowest design. The looser one saves it a trial, and adds 0.005% to a typical bill.
_TOLERANCE, _IN_FLOAT32 = 2e-4, 1e-3


def _months(inputs: Inputs) -> Month:
    """The year as [month, hour]."""
    total, month_of, months = len(inputs.load), peaks.month_of(inputs), jnp.arange(peaks.MONTHS)
    span = min(total, inputs.time.steps_per_day * (1 if inputs.time.mean_days else 31))
    starts = (month_of < months[:, None]).sum(1)

    def cut_up(series: Hourly) -> Array:
        padded = jnp.pad(series, (0, span + 2), mode="edge")
        return jax.vmap(lambda start: lax.dynamic_slice_in_dim(padded, start, span + 2))(starts)

    inside = jnp.arange(span + 2) < jnp.diff(starts, append=total)[:, None]
    return Month(jax.tree.map(cut_up, inputs), inside.astype(inputs.load.dtype))


class _Found(NamedTuple):
    caps: Caps
    corner: cutting_planes.Corner
    # What the search's variables and values are shares of, and the levels that it began from.
    lowest: Caps
    spans: Caps
    scale: Array
    levels: Thresholds


class _Task(NamedTuple):
    month: Month
    edges: Array  # of its own bands, as a seasonal tariff has few prices in any one month
    rates: Caps
    idle: Caps  # the peaks with the battery at rest


class _Handed(NamedTuple):
    """What a month starts from: the last one's bands, their closing levels, and its best point."""

    edges: Array
    levels: Thresholds
    point: Caps


def _in_own_bands(before: _Handed, middles: Thresholds) -> Thresholds:
    """The level of the earlier band that each of the `middles` lies in."""
    band = (before.edges[1:-1] < middles[:, None]).sum(1)
    return jnp.where(band[:, None] == jnp.arange(len(middles)), before.levels, 0).sum(1)


def _search(pricing: Pricing, before: _Handed, task: _Task) -> tuple[_Handed, _Found]:
    """One month's best caps."""
    (month, edges, rates, idle), plant, start = task, pricing.plant, before.point
    pricing = replace(pricing, edges=edges)
    levels = _in_own_bands(before, pricing.middles)
    hours, (lowest, highest) = precompute_month(pricing, month), peaks.cap_range(plant, idle, rates)
    spans = highest - lowest
    scale = (rates * jnp.maximum(idle, 0.1 * spans)).sum()

    def trial(point: Caps) -> tuple[Array, Caps, Thresholds]:
        caps = lowest + spans * point
        energy, gradient, after = least_cost(pricing, hours, levels, caps, skip_empty=True)
        total = energy + (rates * spans * point).sum()
        return share(total, scale), share((gradient + rates) * spans, scale), after

    steps = 6 + 10 * len(rates)
    # A small battery's whole saving would be lost in a tolerance that suits the site's peak.
    small = jnp.clip(3 * share((rates * spans).sum(), scale), 0.05, 1)
    tolerance = small * (_IN_FLOAT32 if rates.dtype == jnp.float32 else _TOLERANCE)
    point, after, corner = cutting_planes.minimise(trial, start, levels, steps, tolerance)
    found = _Found(lowest + spans * point, corner, lowest, spans, scale, levels)
    return _Handed(edges, after, jnp.where(rates > 0, point, start)), found


def _shift(pricing: Pricing, tasks: _Task, found: _Found) -> peaks.Peaks:
    """A function whose derivative is that of the best caps.

    Those lie at a corner of the cost. As the design changes, the corner follows its planes.
    """

    @jax.checkpoint
    def one(given: tuple[_Task, _Found]) -> Caps:
        task, found = given
        own = replace(pricing, edges=task.edges)
        trials = found.lowest + found.spans * found.corner.planes.points
        cost = partial(least_cost, own, precompute_month(own, task.month), found.levels)
        return found.spans * found.corner.shift(share(jax.vmap(cost)(trials)[0], found.scale))

    return lax.map(one, (tasks, found))


def best_caps(
    plant: Plant,
    inputs: Inputs,
    samples: Inputs,
    max_price: Hourly,
    loop: Loop,
) -> peaks.Peaks:
    """The caps, in kW at the meter, that give the least bill. `samples` span the year's prices."""
    if (battery := plant.battery) and battery.soc_reserve is not None:
        floor = jnp.maximum(battery.soc_min, battery.soc_reserve)  # backup energy shaves no peak
        plant = plant.with_devices([replace(battery, soc_min=floor)])
    months, rates = _months(inputs), peaks.monthly_rates(inputs)
    over_cap = peaks.over_cap_price(plant, inputs, max_price)
    samples = samples._replace(import_cap=samples.load)

    def edges_of(month: Month) -> Array:
        hours = jax.tree.map(lambda x: jnp.where(month.inside > 0, x, x[0]), month.hours)
        own = thresholds.at_prices_of(samples, hours)
        count = _BANDS * (2 if plant.generators else 1)
        return thresholds.band_edges(plant, own, max_price, over_cap, count)

    edges = jax.vmap(edges_of)(months)
    pricing = Pricing(plant, max_price, over_cap, edges[-1], loop)
    idle = peaks.monthly_peaks(inputs, jax.vmap(partial(peaks.net_import, plant))(inputs))

    tasks = _Task(months, edges, rates, idle)
    fixed, given = lax.stop_gradient((pricing, tasks))
    # The year repeats, so its last month is run first too, for January's opening levels.
    last = peaks.month_of(inputs)[-1]
    given = jax.tree.map(lambda part: jnp.concatenate([part[last][None], part]), given)
    start = _Handed(fixed.edges, jnp.ones_like(fixed.middles), jnp.full_like(rates[0], 0.4))
    found = lax.scan(partial(_search, fixed), start, given)[1]
    found = jax.tree.map(lambda part: part[1:], found)
    return found.caps + slope_only(_shift, found.caps, pricing, tasks, found)
