"""Filling short gaps, and refusing long ones unless the study says how to fill them."""

import numpy as np

from mgjax.errors import bad_input
from mgjax.series.calendar import Year
from mgjax.series.year import DAY, HOURS, Values, describe, runs

_SHORT = 3  # hours or, in daily data, days
_MOST_FILLED = 0.05  # of the year, in short gaps
_MEND = 'set fill = "nearest-week", "interpolate" or "zero"'


def _listed(spells: list[tuple[int, int]], year: Year, dated: bool) -> str:
    def spell(start: int, stop: int) -> str:
        last = f" to {describe(year.minutes[stop - 1] + 60, dated)}" if stop - start > 1 else ""
        return describe(year.minutes[start], dated) + last

    more = f" and {len(spells) - 3:,} more" if len(spells) > 3 else ""
    return "; ".join(spell(*one) for one in spells[:3]) + more


def _interpolate(values: Values) -> Values:
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(HOURS), known, values[known], period=HOURS)


def _nearest_week(values: Values) -> Values:
    """The same hour of the nearest week that has it or, failing that, of the nearest day."""
    filled = values
    for hours in (*range(168, HOURS, 168), *range(24, 168, 24)):
        for shift in (hours, -hours):
            source = np.arange(HOURS) - shift
            inside = (source >= 0) & (source < HOURS)
            filled = np.where(np.isnan(filled) & inside, values[source * inside], filled)
    return _interpolate(filled)


def fill_gaps(
    year: Year, step: int, way: str | None, dated: bool, place: str
) -> tuple[Values, list[str]]:
    """The year with no gaps, and what was filled. Its source has a row each `step` minutes."""
    _, values, known, fills = year.hours
    empty = np.isnan(values)
    if empty.all():
        raise bad_input(place, "has no values in that year", "Choose another year or column.")
    spells = runs(empty)
    longest = _SHORT * 24 if step >= DAY else max(_SHORT, step // 60)
    long = [(start, stop) for start, stop in spells if stop - start > longest]
    missing = HOURS - known.sum()

    def refuse(fault: str, where: list[tuple[int, int]]) -> None:
        if way is None:
            message = f"{fault} {_listed(where, year, dated)}"
            raise bad_input(place, message, f"Give real values for that time, or {_MEND}.")

    if fills.any():
        refuse(f"has the fill value {fills[fills != 0][0]:g} for", runs(fills != 0))
    if long:
        part = long[-1][1] == HOURS or long[0][0] == 0
        refuse("is only part of a year, and lacks" if part else "has no values for", long)
    if missing > _MOST_FILLED * HOURS:
        refuse(f"lacks {missing / HOURS:.0%} of the year, in short gaps:", runs(known < 1))
    if missing == 0:
        return values, []

    if way == "zero":
        filled = np.nan_to_num(values) * known
    else:
        filled = _interpolate(values)
        if way == "nearest-week" and long:
            weekly = _nearest_week(values)
            for start, stop in long:
                filled[start:stop] = weekly[start:stop]
    how = way if way == "zero" or (way and long) else "interpolate"
    return filled, [
        f'filled {round(missing, 2):,g} h by "{how}": {_listed(runs(known < 1), year, dated)}'
    ]
