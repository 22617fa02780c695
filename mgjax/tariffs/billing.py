"""A year's twelve bills under a tariff. The rules follow NREL's System Advisor Model (SAM)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, larger, share, smaller
from mgjax.tariffs.meters import (
    Metering,
    Meters,
    MonthlyTiers,
    Readings,
    metering_of,
    open_meters,
    readings_of,
    record,
    with_steps,
)
from mgjax.tariffs.periods import Hours, Registers, Windows
from mgjax.tariffs.rates import MONTH_DAYS, DemandCharge, Ratchet, Tariff, Tiers

# These become pytrees here, as a tariff must be read without JAX.
for _kind in (Tariff, DemandCharge, Ratchet):
    register_dataclass(_kind)

Monthly = Float[Array, " 12"]


class Bill(NamedTuple):
    """Money in each month from January, by charge. Each has the shape [12], and they add up.

    Attributes:
        energy: For imports, after any that net metering has cancelled.
        export_credit: For exports, as a negative sum.
        flat_demand, window_demand: For the month's peak, and for its peaks in certain hours.
        fixed: Whatever is used.
        minimum: What brings the bill up to the tariff's least.
        true_up: The credit that is paid out once a year, as a negative sum.
    """

    energy: Monthly
    export_credit: Monthly
    flat_demand: Monthly
    window_demand: Monthly
    fixed: Monthly
    minimum: Monthly
    true_up: Monthly

    @property
    def total(self) -> Monthly:
        """Each month's bill."""
        return sum(self[1:], self.energy)


def _tier_field(rates: Sequence[Tiers], key: str, like: Array) -> Float[Array, "rates tiers"]:
    """One field of every tier. A short list repeats its last tier, which has no limit."""
    count = max(map(len, rates))

    def value(tiers: Tiers, index: int) -> Any:
        given = getattr(tiers[min(index, len(tiers) - 1)], key)
        endless = key.startswith("limit") and (given is None or index >= len(tiers) - 1)
        return UNLIMITED if endless else given

    return jnp.array([[value(tiers, n) for n in range(count)] for tiers in rates], like.dtype)


def _tiered_cost(amount: Array, rates: Array, limits: Array) -> Array:
    """The money for `amount`, given tiers along the last axis."""
    money, below = jnp.zeros_like(amount), jnp.zeros_like(amount)
    for tier in range(rates.shape[-1] - 1):
        reached = larger(smaller(amount, limits[..., tier]), below)
        money, below = money + (reached - below) * rates[..., tier], reached
    return money + (amount - below) * rates[..., -1]


def _billed_demand(ratchet: Ratchet | None, peaks: Float[Array, "*charges 12"]) -> Array:
    """The demand that is billed. The year repeats, so January looks back to its own December."""
    if ratchet is None:
        return peaks
    floors = peaks * jnp.array(ratchet.shares, peaks.dtype)
    earlier = (np.arange(12)[:, None] - 1 - np.arange(ratchet.lookback)) % 12
    return larger(floors[..., earlier].max(-1), peaks)


def _demand_charges(tariff: Tariff, readings: Readings) -> tuple[Monthly, Monthly]:
    """Each month's flat demand charges, and its charges on peaks in time-of-use windows."""
    if not (charges := tariff.demand):
        return jnp.zeros_like(readings.bought), jnp.zeros_like(readings.bought)
    flat = np.array([[charge.is_flat] for charge in charges])
    ratcheted = np.array([[charge.ratcheted] for charge in charges])
    peaks = jnp.stack(readings.peaks)[Windows.of(tariff).of_charge, np.arange(12)]
    # A flat rate for the winter looks back to the summer's peak too.
    peaks = jnp.where(flat | np.array([charge.months for charge in charges]), peaks, 0)
    billed = jnp.where(ratcheted, _billed_demand(tariff.ratchet, peaks), peaks)
    rates, limits = (
        _tier_field([x.tiers for x in charges], key, peaks) for key in ("rate", "limit")
    )
    money = _tiered_cost(billed, rates[:, None], limits[:, None])
    money *= np.array([charge.times_paid for charge in charges])
    return jnp.where(flat, money, 0).sum(0), jnp.where(flat, 0, money).sum(0)


def _energy_tiers(tariff: Tariff, readings: Readings, price: str) -> MonthlyTiers:
    """Each tier's "rate" or its "sell", and the month's kWh at which it ends."""
    periods, like = Registers.of(tariff.schedule).periods, readings.bought
    rates, limits, per_kw, daily = (
        _tier_field(tariff.energy, key, like)[periods]
        for key in (price, "limit", "limit_per_kw", "daily")
    )
    if price == "rate" and tariff.adjustments:
        rates += jnp.array(tariff.adjustments, like.dtype)[:, None, None]
    demand = _billed_demand(tariff.ratchet, readings.peaks[0])[:, None, None]
    limits = smaller(limits, jnp.where(per_kw < UNLIMITED, per_kw * demand, UNLIMITED))
    return MonthlyTiers(rates, limits * (1 + daily * (MONTH_DAYS[:, None, None] - 1)))


def _price_energy(tariff: Tariff, readings: Readings, energy: Array, price: str) -> Monthly:
    """The money for `energy`, [month, register], at each tier's "rate" or its "sell".

    Tiers count the month's whole energy. Unless they were metered in the order of time, every
    period has its share of each.
    """
    rates, limits = _energy_tiers(tariff, readings, price)
    steps = readings.import_steps if price == "rate" else readings.export_steps
    if steps is not None or rates.shape[-1] == 1:
        return (energy * rates[..., 0]).sum(1) + (0 if steps is None else steps)
    whole = energy.sum(1, keepdims=True)
    # In a month with none, the first kWh would have the first tier's rate.
    mean = jnp.where(whole > 0, share(_tiered_cost(whole, rates, limits), whole), rates[..., 0])
    return (energy * mean).sum(1)


def with_tiers_per_kw(
    tariff: Tariff, meters: Meters, metering: Metering, imported: Hourly, exported: Hourly
) -> Meters:
    """The year's `meters`, with any tiers per kW billed in the order of time, as SAM does.

    Their limits are known only once the peaks are, so the hours are metered a second time. The
    order matters only where a month has several periods and is not netted. Else no hour is read.
    """
    if tariff.nets_months or not tariff.has_tiers_per_kw or len(metering.registers) == 1:
        return meters
    tiers = (_energy_tiers(tariff, readings_of(meters), price) for price in ("rate", "sell"))
    return with_steps(meters, metering, imported, exported, *tiers)


def _scan_months(tariff: Tariff, step: Any, opening: Any, *series: Array) -> tuple[Any, Array]:
    """`lax.scan` over the twelve months that follow the true-up."""
    months = tuple(jnp.roll(one, -tariff.true_up_month, 0) for one in series)
    closing, each = lax.scan(step, opening, months)
    return closing, jnp.roll(each, tariff.true_up_month, 0)


def _after_rollover(tariff: Tariff, net: Array) -> tuple[Array, Array]:
    """The kWh to pay for in each register, and the surplus over all of them at the true-up."""

    def month(banks: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[Any, Array]:
        (bank, overall), (used, moves) = banks, now
        spare = (larger(bank - used, 0)[:, None] * moves).sum(0)
        return (spare, larger(overall - used.sum(), 0)), larger(used - bank, 0)

    moves, empty = Registers.of(tariff.schedule).rollover(), jnp.zeros_like(net[0])
    (_, left), due = _scan_months(
        tariff, month, (empty, empty[0]), net, jnp.asarray(moves, net.dtype)
    )
    return due, left


def _credit_used(tariff: Tariff, charges: Monthly, earned: Monthly) -> tuple[Monthly, Array]:
    """The credit that is set against each month's energy `charges`, and what is left."""
    at_once = tariff.nets_months  # under net billing, it is first used in the month after

    def month(bank: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        used = smaller(bank + now[1] * at_once, now[0])
        return bank + now[1] - used, used

    left, used = _scan_months(tariff, month, jnp.zeros_like(earned[0]), charges, earned)
    return used, left


def _energy_charges(tariff: Tariff, readings: Readings) -> tuple[Monthly, Monthly, Array]:
    """The energy charges, the credits against them, and the money that is left at the true-up."""
    imported, exported = jnp.stack(readings.imported, 1), jnp.stack(readings.exported, 1)
    if tariff.metering == "net-metering":
        due, left = _after_rollover(tariff, imported - exported)
        charges = _price_energy(tariff, readings, due, "rate") + readings.bought
        return charges, readings.sold, left * tariff.true_up_price
    if tariff.nets_months:
        imported, exported = larger(imported - exported, 0), larger(exported - imported, 0)
    charges = _price_energy(tariff, readings, imported, "rate")
    earned = _price_energy(tariff, readings, exported, "sell") + readings.sold
    if tariff.metering in ("net-billing", "buy-all-sell-all"):
        return charges + readings.bought, earned, jnp.zeros_like(earned[0])
    # Net metering cannot cancel a price on each kWh that is imported.
    open_to_credit = charges if tariff.nets_months else charges + readings.bought
    return charges + readings.bought, *_credit_used(tariff, open_to_credit, earned)


def _minimum_charges(tariff: Tariff, bills: Monthly) -> Monthly:
    """What the minimum charges add to `bills`. A bill in credit keeps its credit."""
    counted, added = larger(bills, 0), jnp.zeros_like(bills)
    if tariff.minimum is not None:
        added = larger(jnp.array(tariff.minimum, bills.dtype) - counted, 0)
    if tariff.yearly_minimum is not None:
        added += larger(tariff.yearly_minimum - (counted + added).sum(), 0) * (np.arange(12) == 11)
    return added


def bill_from_meters(tariff: Tariff, readings: Readings) -> Bill:
    """The bills for a year's `readings`."""
    charges, credits, left = _energy_charges(tariff, readings)
    flat, timed = _demand_charges(tariff, readings)
    fixed = jnp.array(tariff.fixed, charges.dtype)
    counted = 0 if tariff.metering == "buy-all-sell-all" else credits  # those are another meter's
    paid_out = (np.arange(1, 13) == tariff.true_up_month) & (not tariff.credit_expires)
    return Bill(
        energy=charges,
        export_credit=-credits,
        flat_demand=flat,
        window_demand=timed,
        fixed=fixed,
        minimum=_minimum_charges(tariff, charges - counted + flat + timed + fixed),
        true_up=-left * paid_out,
    )


def bill(
    tariff: Tariff,
    imported: Hourly,
    exported: Hourly | None = None,
    *,
    demand: Hourly | None = None,
    times: pd.DatetimeIndex | None = None,
) -> Bill:
    """A year's bills, for a year that repeats. It works under `jit`, `vmap` and `grad`.

    Args:
        tariff: As `mgjax.tariffs.read_tariff` gives it. Close over it, as it is read in NumPy. A
            rate per kVA is taken at a power factor of 1.
        imported: kWh at the meter in each hour, [hours]. Under buy all, sell all it is the load.
        exported: Likewise, or by default none. Under buy all, sell all it is all that is generated.
        demand: The highest kW in each hour, if that is more than `imported`.
        times: When each hour starts, on the tariff's clock, with each month's hours together. By
            default they are 8,760 from a Monday, 1 January, as in SAM. Whatever they are, fixed and
            minimum charges fall in all twelve months, and February counts as 28 days.

    Returns:
        The money in each month, by charge.
    """
    times = pd.date_range("2001-01-01", periods=8760, freq="h") if times is None else times
    imported = jnp.asarray(imported, jnp.result_type(imported, float))
    flows = (
        imported,
        0 * imported if exported is None else exported,
        imported if demand is None else demand,
    )
    if any(jnp.shape(flow) != (len(times),) for flow in flows):
        raise ValueError(f"a bill needs one value for each of its {len(times):,} times")
    if len(times) > 1 and (times[1:] - times[:-1]).median() != pd.Timedelta(hours=1):
        raise ValueError("times must be an hour apart; give finer peaks as each hour's demand")
    hours = Hours.at(times)
    if np.count_nonzero(np.diff(hours.month)) >= len(np.unique(hours.month)):
        raise ValueError("times come back to a month that has been billed; give at most one year")
    series = jax.tree.map(
        lambda x: jnp.asarray(x, imported.dtype), (metering_of(tariff, hours), *flows)
    )
    opening = open_meters(series[0], jnp.zeros_like(imported[0]))
    meters = lax.scan(lambda old, hour: (record(old, *hour), None), opening, series)[0]
    return bill_from_meters(tariff, readings_of(with_tiers_per_kw(tariff, meters, *series[:3])))
