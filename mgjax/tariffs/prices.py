"""A tariff as the hourly prices and demand rates that a dispatch goes by.

For a plain tariff they are the whole bill. For any other they are only a guide: each month has the
rates of the tiers that its load alone would reach.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgjax.tariffs.periods import Hours, Registers, Windows
from mgjax.tariffs.rates import MONTH_DAYS, Tariff, Tier, Tiers

Values = NDArray[np.float64]


def _tier_reached(tiers: Tiers, amount: float, peak: float = 0, days: int = 1) -> Tier:
    """The tier in which the last of `amount` lies."""
    for tier in tiers[:-1]:
        limits = tier.limit, None if tier.limit_per_kw is None else tier.limit_per_kw * peak
        if all(amount < x * (days if tier.daily else 1) for x in limits if x is not None):
            return tier
    return tiers[-1]


def _energy_prices(tariff: Tariff, hours: Hours, load: Values) -> tuple[Values, Values]:
    registers = Registers.of(tariff.schedule)
    buy, sell = np.zeros((2, *registers.periods.shape))
    for (month, register), period in np.ndenumerate(registers.periods):
        own, tiers = load[hours.month == month], tariff.energy[period]
        buy[month, register] = _tier_reached(tiers, own.sum(), own.max(), MONTH_DAYS[month]).rate
        sell[month, register] = tiers[0].sell
    buy += np.reshape(np.array(tariff.adjustments or 0), (-1, 1))
    if tariff.nets_months:
        sell = buy
    elif tariff.metering == "buy-all-sell-all":  # the load is paid for whatever the system does
        buy = sell
    cells = hours.month, registers.of_hour[hours]
    return buy[cells], sell[cells]


def _demand_rates(tariff: Tariff, hours: Hours, load: Values) -> list[Values]:
    """For each of the `Windows`, its money per kW in the hours that it covers."""
    windows = Windows.of(tariff)
    rates = np.zeros(windows.covers.shape[:2])
    for charge, own in zip(tariff.demand, windows.of_charge, strict=True):
        for month in np.flatnonzero(charge.months):
            inside = (hours.month == month) & (charge.hours.table[hours] > 0)
            rate = _tier_reached(charge.tiers, load[inside].max(initial=0)).rate
            # A free tier must not tempt the battery to make a peak in the next one.
            rate = rate if rate > 0 else max(0, *(float(tier.rate) for tier in charge.tiers))
            rates[own[month], month] += rate * charge.times_paid[month]
    if tariff.ratchet and any(charge.ratcheted and charge.is_flat for charge in tariff.demand):
        # A month with no rate of its own can still set the ratchet, so its peak needs a cap too.
        unbilled = (rates[0] == 0) & (np.array(tariff.ratchet.shares) > 0)
        rates[0, unbilled] = 0.1 * rates[0].max()
    return [x[hours.month] * covers[hours] for x, covers in zip(rates, windows.covers, strict=True)]


def dispatch_series(tariff: Tariff, hours: Hours, load: Values) -> dict[str, Any]:
    """The fields of `dispatch.Inputs` that stand for `tariff`, at a site with this `load` in kW."""
    buy, sell = _energy_prices(tariff, hours, load)
    found: dict[str, Any] = {"import_price": buy, "export_price": sell}
    if tariff.metering != "buy-all-sell-all":
        flat, *timed = _demand_rates(tariff, hours, load)
        found["demand_windows"] = tuple(timed)
        if tariff.has_tiers_per_kw:  # a plan works out what the peak is worth, once it has a rate
            found["demand_charge"] = np.maximum(flat, np.abs(buy).mean())
        elif any(charge.hours.table.all(1).any() for charge in tariff.demand):  # a whole month
            found["demand_charge"] = flat
    return found
