"""A tariff in words, and notes on how it is billed, so that a user can check how it was read."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgjax.tariffs.periods import DAY_SETS, DAYS, MONTHS, Registers
from mgjax.tariffs.rates import WEEK_SHAPE, Reading, Tariff, Tier, Tiers

_METERING = {
    "net-billing": "net billing: each hour's export is paid at its price",
    "net-billing-rollover": "net billing, with credit carried to later months' energy charges",
    "net-metering": "net metering, with surplus kWh carried to later months",
    "net-metering-money": "net metering, with each month's surplus credited in money",
    "buy-all-sell-all": "all of the load is bought, and all that is generated is sold",
}


def _runs(mask: Any) -> list[tuple[int, int]]:
    """The first and last of each run of true values. A run may go round the end."""
    mask = np.asarray(mask, bool)
    firsts, lasts = (np.flatnonzero(mask & ~np.roll(mask, turn)) for turn in (1, -1))
    return list(zip(firsts, np.roll(lasts, -int(mask[0] and mask[-1])), strict=True))


def _name_runs(mask: Any, names: Sequence[str]) -> str:
    return ", ".join(names[a] + f"-{names[b]}" * int(a != b) for a, b in _runs(mask))


def _distinct_rows(
    rows: NDArray[np.bool_],
) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """Each distinct row that is not all false, and which of the `rows` are that one."""
    for row in {row.tobytes(): row for row in rows if row.any()}.values():
        yield row, np.array([np.array_equal(row, other) for other in rows])


def describe_hours(covers: NDArray[Any]) -> str:
    """The hours in which a `Schedule`'s table is true, as in "Jun-Sep weekdays 16-21 h"."""
    seasons, sets = [], {days: name for name, days in DAY_SETS.items()}
    for week, months in _distinct_rows(covers.astype(bool).reshape(WEEK_SHAPE)):
        spells = []
        for hours, days in _distinct_rows(week):
            named = sets.get(tuple(np.compress(days, DAYS)), _name_runs(days, DAYS).title())
            times = ", ".join(f"{first}-{last + 1}" for first, last in _runs(hours))
            spells.append(f"{named * (named != 'all')} {times and times + ' h'}".strip())
        seasons.append(f"{_name_runs(months, MONTHS)} {' and '.join(spells)}".strip())
    return "; ".join(seasons) or "always"


def _limit(tier: Tier, unit: str) -> str:
    ends = (tier.limit, unit), (tier.limit_per_kw, "kWh/kW")
    words = " or ".join(f"{limit:,.6g} {name}" for limit, name in ends if limit is not None)
    return words and f" up to {words}{' a day' * bool(tier.daily)}"


def _prices(tiers: Tiers, unit: str, key: str = "rate") -> str:
    first, *rest = (f"{getattr(tier, key):,.6g}" for tier in tiers)
    prices, limits = [f"{first}/{unit}", *rest], [*(_limit(x, unit) for x in tiers[:-1]), ""]
    return ", then ".join(price + limit for price, limit in zip(prices, limits, strict=True))


def _monthly(amounts: Sequence[Any]) -> str:
    least, most = min(amounts), max(amounts)
    return f"{least:,.6g}" + f" to {most:,.6g}" * bool(most > least)


def rows_of(tariff: Tariff) -> Iterator[tuple[str, str, str]]:
    """Each charge or rule: what it is, when it applies, and its terms."""
    for period, tiers in enumerate(tariff.energy):
        hours = describe_hours(tariff.schedule.table == period)
        yield "energy", hours, _prices(tiers, "kWh")
        if any(tier.sell for tier in tiers) and tariff.metering != "net-metering":
            yield "export", hours, _prices(tiers, "kWh", "sell")
    if tariff.adjustments:
        yield "fuel adjustment", "by month", f"{_monthly(tariff.adjustments)}/kWh more"
    for charge in tariff.demand:
        terms = _prices(charge.tiers, charge.unit) + ", each day" * charge.daily
        terms += ", under the ratchet" * bool(tariff.ratchet and charge.ratcheted)
        yield "demand", describe_hours(charge.hours.table), terms
    if ratchet := tariff.ratchet:
        percents = [100 * share for share in ratchet.shares if share]
        months = _name_runs(ratchet.shares, MONTHS) or "any month"
        yield (
            "ratchet",
            f"peaks of {months}",
            f"{_monthly(percents)}% for {ratchet.lookback} months",
        )
    if any(tariff.fixed):
        yield "fixed", "each month", _monthly(tariff.fixed)
    if tariff.minimum:
        yield "minimum", "each month", _monthly(tariff.minimum)
    if tariff.yearly_minimum:
        yield "minimum", "each year", _monthly([tariff.yearly_minimum])
    yield "metering", "", _METERING[tariff.metering]
    if tariff.metering not in ("net-billing", "buy-all-sell-all"):
        paid = (
            f"at {tariff.true_up_price:g}/kWh" if tariff.metering == "net-metering" else "in full"
        )
        fate = "is lost" if tariff.credit_expires else f"is paid {paid}"
        yield "true-up", f"end of {MONTHS[tariff.true_up_month - 1]}", f"what is left {fate}"


def _tiers_differ(tariff: Tariff) -> bool:
    """Whether any month has two tiered periods whose limits differ."""
    limits = [tuple(tier[2:] for tier in tiers[:-1]) for tiers in tariff.energy]
    months = Registers.of(tariff.schedule).periods
    return any(len({limits[period] for period in month} - {()}) > 1 for month in months)


def tariff_notes(reading: Reading, peak: float, can_export: bool) -> Iterator[str]:
    """Notes on how a tariff is billed, at a site whose load has this `peak` in kW."""
    tariff, (least, most) = reading.tariff, reading.peak_range
    yield from reading.notes
    if can_export and not reading.states_metering:
        yield (
            "WARNING: it has no dgrules, so net metering is assumed, as SAM does, and exports "
            "cancel imports. Set its metering to confirm that, or give the grid an export_price."
        )
    sells = any(tier.sell for tiers in tariff.energy for tier in tiers)
    if can_export and sells and tariff.metering == "net-metering":
        yield 'its sell rates are not used under net metering. Try metering = "net-metering-money".'
    if _tiers_differ(tariff):
        yield (
            "its periods have different limits for their tiers. Each is measured against the "
            "month's energy in all periods, not in its own. Check that against the utility's sheet."
        )
    if not least <= peak <= most:
        limit = f"at least {least:g}" if peak < least else f"at most {most:g}"
        yield f"it is for sites whose peak is {limit} kW, and this load's is {peak:,.4g} kW."
