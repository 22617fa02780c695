"""Each month's peak imports, and the hourly caps that hold a battery to them."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from mgjax.arrays import UNLIMITED, Hourly, larger
from mgjax.dispatch import buses, totals
from mgjax.dispatch.flexible_demand import as_unmanaged
from mgjax.dispatch.planner import forward_pass, merit_order
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Inputs

MONTHS = 12

Peaks = Float[Array, "months charges"]  # kW at the meter, for each of `Inputs.demand_rates`


def month_of(inputs: Inputs) -> Int[Array, " hours"]:
    """Each hour's month, from 0."""
    ends = lax.stop_gradient(inputs.required("month_ends"))[::-1]
    # Months are whole days, and a running sum over days is far quicker than one over hours.
    if len(ends) % 24:
        later = ends.cumsum()
    else:
        later = jnp.repeat(ends.reshape(-1, 24).sum(1).cumsum(), 24)
    return jnp.minimum(ends.sum() - later[::-1], MONTHS - 1).astype(jnp.int32)


def _month_of_each_day(inputs: Inputs) -> tuple[Int[Array, " days"], int]:
    """Each day's month, and the hours in a day. Without whole days, each hour is a day."""
    day = 1 if len(inputs.load) % 24 else 24
    return month_of(inputs)[::day], day


def net_import(plant: Plant, hour: Inputs) -> Hourly:
    """The kW at the meter that the load and EVs need beyond the renewables."""
    assert plant.grid is not None
    dc, ac, waiting, _ = buses.balances(plant, hour)
    lacking = -ac - (plant.inverter.ac_flow(dc) if plant.inverter else dc)
    lacking = lacking + waiting if buses.backup_reaches_evs(plant) else lacking
    return jnp.maximum(lacking, 0) / plant.grid.efficiency


def monthly_peaks(inputs: Inputs, imported: Hourly) -> Peaks:
    """The most of `imported` in the hours of each month that each demand charge covers."""
    month, day = _month_of_each_day(inputs)
    months = month[:, None] == jnp.arange(MONTHS)
    daily = (
        jnp.where(rate > 0, imported, 0).reshape(-1, day).max(1) for rate in inputs.demand_rates
    )
    return jnp.stack([jnp.where(months, peak[:, None], 0).max(0) for peak in daily], 1)


def monthly_sums(inputs: Inputs, series: Hourly) -> Float[Array, " months"]:
    """The sum of `series` in each month."""
    month, day = _month_of_each_day(inputs)
    daily = series.reshape(-1, day).sum(1)
    return jnp.where(month == jnp.arange(MONTHS)[:, None], daily, 0).sum(1)


def each_hours(inputs: Inputs, monthly: Peaks) -> list[Hourly]:
    """For each demand charge, every hour's entry of `monthly`."""
    month, day = _month_of_each_day(inputs)  # looking one up takes far longer than repeating it
    return [own[month].repeat(day) for own in monthly.T]


def monthly_rates(inputs: Inputs) -> Peaks:
    """The money for each kW of those peaks."""
    each = enumerate(inputs.demand_rates)
    return jnp.stack([monthly_peaks(inputs, rate)[:, index] for index, rate in each], 1)


def over_cap_price(plant: Plant, inputs: Inputs, max_price: Hourly) -> Hourly:
    """A price for each kWh beyond a cap, so high that a higher cap is always cheaper."""
    assert plant.grid is not None
    most = monthly_rates(inputs).sum(1).max() / (
        1 if inputs.weight is None else inputs.weight.min()
    )
    return lax.stop_gradient(1.1 * most / plant.grid.efficiency + 1.5 * max_price)


def cap_range(plant: Plant, idle: Peaks, rates: Peaks) -> tuple[Peaks, Peaks]:
    """The lowest and highest caps worth trying, from the peaks with the battery `idle`."""
    assert plant.battery and plant.grid
    battery, line = plant.battery, plant.grid.efficiency
    # The battery can move a peak by no more than this, either way.
    power = jnp.minimum(battery.rated_power, battery.size / battery.charge_efficiency)
    reach = 1.01 * power / (line * (plant.inverter or ONE_BUS).efficiency)
    lowest = jnp.maximum(idle - reach - sum(x.size for x in plant.generators) / line, 0)
    return jnp.where(rates > 0, lowest, idle + reach), idle + reach


def with_caps(plant: Plant, inputs: Inputs, caps: Peaks) -> Inputs:
    """`inputs` with each hour's `import_cap` no higher than those of the `caps` that cover it."""
    if inputs.load_swing is not None:  # no cap on imports can remove this much of a peak
        highest = jax.vmap(partial(net_import, plant))(totals.at_highest_load(inputs))
        least = jnp.minimum(highest, totals.swing_at_meter(plant, inputs))
        caps = jnp.maximum(caps, monthly_peaks(inputs, least))
    pairs = zip(inputs.demand_rates, each_hours(inputs, caps), strict=True)
    covering = [jnp.where(rate > 0, cap, UNLIMITED) for rate, cap in pairs]
    if inputs.load_swing is not None:  # the hour's mean must leave room for its highest minutes
        covering = [larger(cap - totals.swing_at_meter(plant, inputs), 0) for cap in covering]
    given = [] if inputs.import_cap is None else [jnp.asarray(inputs.import_cap)]
    return inputs._replace(import_cap=reduce(jnp.minimum, covering + given))


def with_no_new_peak(plant: Plant, inputs: Inputs) -> Inputs:
    """`inputs` with a cap at each billed peak that there would be with the battery at rest.

    An operator would know those from the last year's bills, with no demand shifted.
    """
    if not (plant.grid and plant.stores and inputs.demand_rates):
        return inputs
    max_price = merit_order.max_price_of(plant, inputs)

    def at_rest(hour: Inputs) -> Hourly:
        return totals.billed_demand(plant, hour, forward_pass.at_rest(plant, max_price, hour))

    billed = jax.vmap(at_rest)(as_unmanaged(plant, inputs))
    return with_caps(plant, inputs, monthly_peaks(inputs, billed))
