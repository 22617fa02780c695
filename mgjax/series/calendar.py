"""Choosing one year of a record, and laying it out from 1 January."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.hourly import Hourly
from mgjax.series.options import Options
from mgjax.series.year import DAY, HOURS, Minutes, as_minutes, as_times, describe, minute_of

ANOTHER = "to choose another"  # ends the remark that says which of several years was taken
DROPPED = "dropped 29 February"
KEPT = "its 8,760 hours include 29 February, and were taken as they stand"
_SLACK = 180  # minutes that a year may lack at its ends and still count as there


class Year(NamedTuple):
    """8,760 hours in the order of time."""

    hours: Hourly
    minutes: Minutes  # when each really was
    turn: int  # the hour of the model's year at which they start
    remarks: list[str]


def _a_year_after(minute: int, years: int = 1) -> int:
    return int(as_minutes(as_times(np.array([minute])) + pd.DateOffset(years=years))[0])


def _overhang(record: Hourly, start: int) -> int:
    """The minutes by which the year from `start` runs beyond `record`."""
    end = record.first + 60 * len(record.values)
    return max(record.first - start, _a_year_after(start) - end, 0)


def _covers(record: Hourly, start: int) -> bool:
    return _overhang(record, start) <= _SLACK and record.between(start, HOURS).known.mean() > 0.5


def _new_year(record: Hourly, shift: int, year: int) -> int:
    # A download of calendar years in another zone is those years, though they straddle ours.
    starts = minute_of(year), minute_of(year) + shift // 60 * 60
    return min(starts, key=lambda start: _overhang(record, start))


def _calendar_years(record: Hourly, shift: int) -> list[int]:
    first, last = as_times(record.minutes[[0, -1]]).year
    years = range(first, last + 1)
    return [year for year in years if _covers(record, _new_year(record, shift, year))]


def whole_years(record: Hourly, shift: int) -> dict[int, dict[str, Any]]:
    """Each whole year of `record`, by the year in which it starts, and the option that takes it.

    They are calendar years, unless more fit from the record's own first day.
    """
    calendar = {year: {"year": year} for year in _calendar_years(record, shift)}
    first = -(-(record.first - _SLACK) // DAY) * DAY
    starts = (_a_year_after(first, n) for n in range(len(record.values) // HOURS + 1))
    days = as_times(np.array([start for start in starts if _covers(record, start)], int))
    running = {day.year: {"start": day.date()} for day in days}
    return running if len(running) > len(calendar) else calendar


def _start(record: Hourly, shift: int, options: Options, place: str) -> tuple[int, list[str]]:
    first, end = record.first, record.first + 60 * len(record.values)
    new_year = partial(_new_year, record, shift)
    if options.year or options.start:
        day = options.start
        start = minute_of(day.year, day.month, day.day) if day else new_year(options.year or 0)
        outside = start >= end - DAY or _a_year_after(start) <= first + DAY
        if outside and start != first // DAY * DAY:
            message = f"runs from {describe(first)} to {describe(end)}"
            raise bad_input(place, message, f"Set {'start' if day else 'year'} within that.")
        return start, []
    if end <= _a_year_after(first) + 60:
        return first, []
    if whole := _calendar_years(record, shift):
        used = f"used {whole[-1]}, the last whole year in it; set year {ANOTHER}"
        return new_year(whole[-1]), [used]
    start = _a_year_after(end // DAY * DAY, -1)
    start = start if start >= first and _covers(record, start) else first
    return start, [f"used the year from {describe(start)}; set start {ANOTHER}"]


def _close_the_circle(record: Hourly) -> Hourly:
    """A zone half an hour out leaves half an hour at each end of a year, which make one hour."""
    ends = record.known[[0, -1]]
    if record.minutes[-1] != _a_year_after(record.first) or ends.sum() != 1 or not ends.all():
        return record
    values, known = record.values[:-1].copy(), record.known[:-1].copy()
    values[0], known[0] = record.values[[0, -1]] @ ends, 1
    return Hourly(record.first, values, known, record.fill_values[:-1])


def one_year(record: Hourly, shift: int, options: Options, place: str) -> Year:
    """The year that `options` ask for, or else the last whole one.

    `shift` is the minutes from the record's own standard time to the site's.
    """
    record = _close_the_circle(record)
    start, remarks = _start(record, shift, options, place)
    span = record.between(start, HOURS + 24)
    times = as_times(span.minutes)
    leap = np.flatnonzero(
        (times.month == 2) & (times.day == 29) & (np.arange(len(times)) < HOURS + 23)
    )
    keep = np.arange(HOURS + 24)
    own_start = as_times(np.array([start - shift // 60 * 60]))[0]
    from_new_year = own_start.strftime("%j %H") == "001 00"
    holds_leap_day = len(leap) == 24 and 0 < leap[0] <= HOURS - 24
    just_365_days = len(record.values) == HOURS and start == record.first
    as_it_stands = just_365_days and (from_new_year or holds_leap_day)
    if as_it_stands:
        if len(leap):
            remarks.append(KEPT)
    elif len(leap):
        # If a file lacks its own zone's 29 February, its nearby hours have moved into ours.
        hole = np.flatnonzero(span.known < 1)
        hole = hole[(hole >= leap[0] - 24) & (hole <= leap[-1] + 24)]
        if len(hole) in (24, 25) and np.ptp(hole) == len(hole) - 1:
            keep[hole[hole < leap[0]]] += 24
            keep[hole[hole > leap[-1]]] -= 24
        elif span.known[leap].any():
            remarks.append(DROPPED)
        keep = np.delete(keep, leap)
    keep = keep[:HOURS]
    first = times[keep[0]]
    turn = (minute_of(2001, first.month, first.day) - minute_of(2001)) // 60 + first.hour
    hours = Hourly(start, span.values[keep], span.known[keep], span.fill_values[keep])
    return Year(hours, span.minutes[keep], turn, remarks)
