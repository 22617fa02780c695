"""A tariff as the hourly prices and demand rates that a dispatch goes by.

For a plain tariff they are the whole bill. For any other they are only a guide: each month has the
rates of the tiers that its load alone would reach.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgjax.arrays import numpy_for
from mgjax.tariffs.periods import Hours, Registers, Windows
from mgjax.tariffs.rates import MONTH_DAYS, Tariff, Tiers

Values = NDArray[np.float64]


def _rate_reached(tiers: Tiers, amount: Any, peak: Any = 0, days: int = 1) -> Any:
    """The rate of the tier in which the last of `amount` lies."""
    rate, xp = tiers[-1].rate, numpy_for(amount)
    for tier in reversed(tiers[:-1]):
        limits = tier.limit, None if tier.limit_per_kw is None else tier.limit_per_kw * peak
        below = [amount < x * (days if tier.daily else 1) for x in limits if x is not None]
        rate = xp.where(xp.array(below).all(), tier.rate, rate)
    return rate


def _energy_prices(tariff: Tariff, hours: Hours, load: Values) -> tuple[Values, Values]:
    registers, rates = Registers.of(tariff.schedule), []
    for (month, _), period in np.ndenumerate(registers.periods):
        own, tiers = load[hours.month == month], tariff.energy[period]
        rates.append([_rate_reached(tiers, own.sum(), own.max(), MONTH_DAYS[month]), tiers[0].sell])
    buy, sell = numpy_for(rates).array(rates, float).T.reshape(2, *registers.periods.shape)
    buy = buy + np.reshape(np.array(tariff.adjustments or 0), (-1, 1))
    if tariff.nets_months:
        sell = buy
    elif tariff.metering == "buy-all-sell-all":  # the load is paid for whatever the system does
        buy = sell
    cells = hours.month, registers.of_hour[hours]
    return buy[cells], sell[cells]


def _demand_rates(tariff: Tariff, hours: Hours, load: Values) -> list[Values]:
    """For each of the `Windows`, its money per kW in the hours that it covers."""
    windows = Windows.of(tariff)
    rates: Any = [[0.0] * 12 for _ in windows.covers]
    for charge, own in zip(tariff.demand, windows.of_charge, strict=True):
        for month in np.flatnonzero(charge.months):
            inside = (hours.month == month) & (charge.hours.table[hours] > 0)
            rate = _rate_reached(charge.tiers, load[inside].max(initial=0))
            # A free tier must not tempt the battery to make a peak in the next one.
            highest = numpy_for(charge.tiers).array([0, *(x.rate for x in charge.tiers)]).max()
            rate = numpy_for(rate, highest).where(rate > 0, rate, highest)
            rates[own[month]][month] += rate * charge.times_paid[month]
    rates = list(numpy_for(rates).array(rates))
    if tariff.ratchet and any(charge.ratcheted and charge.is_flat for charge in tariff.demand):
        # A month with no rate of its own can still set the ratchet, so its peak needs a cap too.
        unbilled = (rates[0] == 0) & (np.array(tariff.ratchet.shares) > 0)
        rates[0] = rates[0] + unbilled * 0.1 * rates[0].max()
    return [x[hours.month] * covers[hours] for x, covers in zip(rates, windows.covers, strict=True)]


def dispatch_series(tariff: Tariff, hours: Hours, load: Values) -> dict[str, Any]:
    """The fields of `dispatch.Inputs` that stand for `tariff`, at a site with this `load` in kW."""
    buy, sell = _energy_prices(tariff, hours, load)
    found: dict[str, Any] = {"import_price": buy, "export_price": sell}
    if tariff.metering != "buy-all-sell-all":
        flat, *timed = _demand_rates(tariff, hours, load)
        found["demand_windows"] = tuple(timed)
        if tariff.has_tiers_per_kw:  # a plan works out what the peak is worth, once it has a rate
            found["demand_charge"] = numpy_for(flat, buy).maximum(flat, abs(buy).mean())
        elif any(charge.hours.table.all(1).any() for charge in tariff.demand):  # a whole month
            found["demand_charge"] = flat
    return found
