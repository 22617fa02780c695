"""Filling short gaps, and refusing long ones unless the study says how to fill them."""

import numpy as np
from numpy.typing import NDArray

from mgjax.errors import bad_input
from mgjax.series.resample import Hourly
from mgjax.series.year import DAY, HOURS, SLOW, WEEK, Minutes, Values, describe, runs

_SHORT = 3  # hours or, in daily data, days
_MOST_FILLED = 0.05  # of the year, in short gaps
_AMOUNTS = ("power", "profile", "irradiance", "hydrogen")  # a blank may mean that there was none


def _list_spells(spells: list[tuple[int, int]], minutes: Minutes, dated: bool) -> str:
    def spell(start: int, stop: int) -> str:
        last = f" to {describe(minutes[stop - 1] + 60, dated)}" if stop - start > 1 else ""
        return describe(minutes[start], dated) + last

    more = f" and {len(spells) - 3:,} more" if len(spells) > 3 else ""
    return "; ".join(spell(*one) for one in spells[:3]) + more


def _interpolate(values: Values) -> Values:
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(HOURS), known, values[known], period=HOURS)


def _fill_from_shifts(values: Values, shifts: range) -> Values:
    """`values`, with each gap taken from the first of `shifts`, back or on, that has a value."""
    filled = values
    for shift in (sign * hours for hours in shifts for sign in (1, -1)):
        source = np.arange(HOURS) - shift
        inside = (source >= 0) & (source < HOURS)
        filled = np.where(np.isnan(filled) & inside, values[source * inside], filled)
    return filled


def _fill_from_weeks(values: Values, wanted: NDArray[np.bool_]) -> tuple[Values, list[str]]:
    """Fill each gap from its hour in the nearest week that has it, or else in the nearest day."""
    weekly = _fill_from_shifts(values, range(WEEK, HOURS, WEEK))
    daily = _fill_from_shifts(weekly, range(24, WEEK, 24))
    by_day, by_line = np.isnan(weekly) & ~np.isnan(daily) & wanted, np.isnan(daily) & wanted
    remarks = []
    if by_day.any():
        remarks.append(f"{by_day.sum():,} h are in no week of it, so they took the nearest day's")
    if by_line.any():
        remarks.append(
            f"WARNING: {by_line.sum():,} h are in no day of it, so they were interpolated"
        )
    return _interpolate(daily), remarks


def _recurs_weekly(empty: NDArray[np.bool_]) -> bool:
    """Whether the same hours are missing week after week, while others are there."""
    known = np.flatnonzero(~empty)
    inner = empty[known[0] : known[-1] + 1]
    if (weeks := len(inner) // WEEK) < 4:
        return False
    missing = inner[: weeks * WEEK].reshape(weeks, WEEK).mean(0)
    return bool(missing.max() > 0.9 and missing.min() < 0.5)


def _filling_advice(quantity: str, longest: int, recurring: bool) -> str:
    """Advice on gaps, offering only the ways of filling that keep the total near the truth."""
    if recurring and quantity in _AMOUNTS:
        return (
            "The same hours are missing each week. If other columns or rows have them, as a "
            "tariff's other registers do, list them all, and they are added up. If there is "
            'truly none then, set fill = "zero".'
        )
    ways = ['"nearest-week"'] * (longest > _SHORT and not recurring)
    ways += ['"interpolate"'] * (quantity in SLOW or not ways)
    none = ' If there was truly none, set fill = "zero".' * (quantity in _AMOUNTS)
    other = " (listing any other column or rows that have them)" * (quantity == "power")
    return (
        f"Give real values for that time{other}, or estimate them with "
        f"fill = {' or '.join(ways)}.{none}"
    )


def fill_gaps(
    year: Hourly,
    minutes: Minutes,
    step: int,
    quantity: str,
    way: str | None,
    dated: bool,
    place: str,
) -> tuple[Values, list[str]]:
    """A year's values with no gaps, and remarks on what was filled.

    `minutes` says when each hour was. The source has a row each `step` minutes.
    """
    _, values, known, fills = year
    empty = np.isnan(values)
    if empty.all():
        raise bad_input(place, "has no values in that year", "Choose another year or column.")
    spells = runs(empty)
    longest = _SHORT * 24 if step >= DAY else max(_SHORT, step // 60)
    long = [(start, stop) for start, stop in spells if stop - start > longest]
    missing = HOURS - known.sum()

    def refuse(fault: str, where: list[tuple[int, int]]) -> None:
        if way is None:
            message = f"{fault} {_list_spells(where, minutes, dated)}"
            widest = max((stop - start for start, stop in spells), default=0)
            raise bad_input(
                place, message, _filling_advice(quantity, widest, _recurs_weekly(empty))
            )

    if fills.any():
        refuse(f"has the fill value {fills[fills != 0][0]:g} for", runs(fills != 0))
    if long:
        part = long[-1][1] == HOURS or long[0][0] == 0
        refuse("is only part of a year, and lacks" if part else "has no values for", long)
    if missing > _MOST_FILLED * HOURS:
        refuse(f"lacks {missing / HOURS:.0%} of the year, in short gaps:", runs(known < 1))
    if missing == 0:
        return values, []

    remarks: list[str] = []
    if way == "zero":
        filled = np.nan_to_num(values) * known
    else:
        filled = _interpolate(values)
        if way == "nearest-week" and long:
            wanted = np.zeros(HOURS, bool)
            for start, stop in long:
                wanted[start:stop] = True
            weekly, remarks = _fill_from_weeks(values, wanted)
            filled = np.where(wanted, weekly, filled)
        if way and quantity in _AMOUNTS and _recurs_weekly(empty):
            remarks.append(
                "WARNING: it lacks the same hours each week; if they are zero, or are in another "
                "register, filling them overstates its total"
            )
    how = way if way == "zero" or (way and long) else "interpolate"
    spans = _list_spells(runs(known < 1), minutes, dated)
    return filled, [f'filled {round(missing, 2):,g} h by "{how}": {spans}', *remarks]
