"""Putting a series on another's calendar: by its own stamps where it can, or else by weekday."""

from calendar import isleap
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mgjax.series.calendar import ANOTHER, DROPPED, KEPT
from mgjax.series.hourly import Hourly
from mgjax.series.reading import Series
from mgjax.series.site_calendar import Calendar, Hours, on_the_wall
from mgjax.series.year import DAY, HOURS, SIGNED, STAMPS, Minutes, Values, as_times, minute_of

WEEKLY = ("power", "price", "hydrogen")  # the quantities that follow the working week

_WEEK = 168  # hours
_LEAP_DAY = 59 * 24 + np.arange(24)  # its hours, in a year of 366 days
_FIRST_OF_MONTH = np.flatnonzero(STAMPS.is_month_start & (STAMPS.hour == 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class FullSeries(Series):
    """A series together with what its 8,760 hours leave out, which another calendar may need."""

    leap_minutes: Minutes | None = None  # the hours of its 29 February, if that was dropped
    leap_values: Values | None = None
    years: tuple[Series, ...] = ()  # those that it is the mean of
    drawn: bool = False  # its values were drawn for a scenario, and are never moved


def extended(series: Series, **more: Any) -> FullSeries:
    """`series` with `more` of the fields of a `FullSeries`."""
    return FullSeries(**{one.name: getattr(series, one.name) for one in fields(Series)} | more)


def settled(series: Series, values: Values) -> Series:
    """`series` with other `values`, which were drawn on the calendar that it is on."""
    leap = {key: getattr(series, key, None) for key in ("leap_minutes", "leap_values")}
    return extended(series, values=values, drawn=True, **leap)


def is_settled(series: Series) -> bool:
    """Whether it came from `settled`."""
    return isinstance(series, FullSeries) and series.drawn


def hours_of_year(year: int, leap_day_dropped: bool) -> Minutes:
    """8,760 hours from 1 January. They run straight through unless 29 February was dropped."""
    hours = np.delete(np.arange(HOURS + 24), _LEAP_DAY) if leap_day_dropped else np.arange(HOURS)
    return minute_of(year) + 60 * hours


def with_leap_day(series: Series, record: Hourly) -> Series:
    """`series` with the 29 February of its `record`, if one was dropped from it."""
    if series.minutes is None:
        first = as_times(record.minutes[len(record.values) // 2 :][:1])[0].year
        if len(record.values) < HOURS + 23 or first % 4:
            return series
        own = hours_of_year(first, leap_day_dropped=True)
    else:
        own = series.minutes
    span = record.between(int(own.min()), int(np.ptp(own)) // 60 + 1)
    left = ~np.isin(span.minutes, own) & np.isfinite(span.values) & (span.fill_values == 0)
    if not left.any():
        return series
    values = span.values[left]
    values = values if series.quantity in SIGNED else values.clip(0)
    return extended(series, leap_minutes=span.minutes[left], leap_values=values)


def has_leap_day(series: Series) -> bool:
    """Whether its source has 366 days."""
    return isinstance(series, FullSeries) and series.leap_values is not None


def dated_as(series: Series, year: int) -> Series:
    """A series with no dates, taken to start on 1 January of `year`."""
    dropped = has_leap_day(series)
    if isleap(year) and not dropped:
        dropped = _days_are_alike(series)  # values by the month stay in their months
        series = series if dropped else replace(series, repairs=(*series.repairs, KEPT))
    dated = replace(series, minutes=hours_of_year(year, dropped))
    if not isinstance(dated, FullSeries) or dated.leap_minutes is None:
        return dated
    own_year = as_times(dated.leap_minutes[:1])[0].year
    return replace(dated, leap_minutes=dated.leap_minutes + minute_of(year) - minute_of(own_year))


def naming_the_loads_dates(series: Series, record: Hourly, calendar: Calendar) -> Series:
    """`series`, whose remark on the year taken also says if its `record` has the load's own."""
    if series.minutes is None or series.quantity not in WEEKLY or calendar.dated_by != "load":
        return series
    start = (int(calendar.minutes.min()) + DAY // 2) // DAY * DAY
    if abs(series.minutes.min() - start) <= DAY or record.between(start, HOURS).known.mean() < 0.95:
        return series
    day = as_times(np.array([start]))[0]
    though = f'though start = "{day:%Y-%m-%d}" would take the load\'s own dates, it '
    repairs = (though * remark.endswith(ANOTHER) + remark for remark in series.repairs)
    return replace(series, repairs=tuple(repairs))


def weekday_of(minutes: Minutes) -> Minutes:
    """0 for Monday to 6 for Sunday."""
    return (minutes // DAY + 3) % 7


def _hour_in_year(minutes: Minutes) -> Values:
    """By date, so that it is the same in any year. 29 February lies between its neighbours."""
    times = as_times(minutes)
    day = np.where((times.month == 2) & (times.day == 29), 28.5, times.day)
    return _FIRST_OF_MONTH[times.month - 1] + 24 * (day - 1) + times.hour.to_numpy()


def _same_weekday(have: Minutes, want: Minutes) -> Hours:
    """For each of `want`, the one of `have` at the same hour of the week with the nearest date.

    The year is a circle, so that its first and last days are used about once each, like the rest.
    """
    here, there = _hour_in_year(want), _hour_in_year(have)
    wanted, held = want // 60 % _WEEK, have // 60 % _WEEK
    chosen = np.zeros(len(want), np.intp)
    for hour in np.unique(wanted):
        rows, options = np.flatnonzero(wanted == hour), np.flatnonzero(held == hour)
        apart = np.abs((here[rows, None] - there[options] + HOURS / 2) % HOURS - HOURS / 2)
        chosen[rows] = options[apart.argmin(1)]
    return chosen


def _days_are_alike(series: Series) -> bool:
    """Whether it is the same on every day of a month, as monthly prices are."""
    times = STAMPS if series.minutes is None else as_times(series.minutes)
    step = 24 * times.month.to_numpy() + np.arange(HOURS) % 24
    _, first, alike = np.unique(step, return_index=True, return_inverse=True)
    return np.array_equal(series.values, series.values[first][alike])


def _mean_onto(series: FullSeries, calendar: Calendar, by_weekday: bool) -> Series:
    years = [onto(year, calendar, by_weekday) for year in series.years]
    said = dict.fromkeys((*series.repairs, *(x for year in years for x in year.repairs)))
    values = np.mean([year.values for year in years], 0)
    return extended(series, values=values, minutes=years[-1].minutes, repairs=tuple(said))


def _remarks(series: Series, calendar: Calendar, joined: int, moved: int) -> tuple[str, ...]:
    """The series' repairs, once so many hours were `joined` by their stamps or `moved`."""
    other, repairs = f"series.{calendar.dated_by}", list(series.repairs)
    if joined:
        repairs = [remark for remark in repairs if remark not in (DROPPED, KEPT)]
        how = "kept" if has_leap_day(series) else "dropped"
        repairs.append(f"{how} 29 February, to stay in step with {other}")
    if moved > 2 * 24:
        repairs.append(
            f"its days were moved by a few, to match the weekdays of the year that {other} sets; "
            "set project.match_weekdays = false to match them by date"
        )
    elif moved and joined:
        repairs.append(f"it lacks {moved} h of {other}, which were taken from the same weekday")
    return tuple(repairs)


def onto(series: Series, calendar: Calendar, by_weekday: bool) -> Series:
    """`series` on `calendar`.

    An hour that the series has, by its own stamps, takes that value. Any other keeps its date or,
    if `by_weekday` and it is one of the `WEEKLY` quantities, takes the nearest date with the same
    weekday and time on the clock.
    """
    if isinstance(series, FullSeries) and series.years:
        return _mean_onto(series, calendar, by_weekday)
    want = calendar.minutes
    if calendar.dated_by is None or is_settled(series):
        return series
    if series.minutes is None and has_leap_day(series):
        times = as_times(want)
        if len(years := times.year[(times.month == 2) & (times.day == 29)]):
            series = dated_as(series, years[0])
    if series.minutes is None or np.array_equal(series.minutes, want):
        return series

    have, values = series.minutes, series.values
    if isinstance(series, FullSeries) and series.leap_values is not None:
        have, values = np.r_[have, series.leap_minutes], np.r_[values, series.leap_values]
    source = np.arange(HOURS)
    _, shared, own = np.intersect1d(want, have, return_indices=True)
    joined = np.count_nonzero(source[shared] != own)
    source[shared] = own
    rest = have[source] != want
    if not by_weekday:  # all that moves is the day that a leap day has pushed off the end
        rest &= bool(joined) & (np.abs(have[source] - want) <= DAY)
    if rest.any() and series.quantity in WEEKLY and not _days_are_alike(series):
        # The clocks change on other dates each year, and people keep to the clocks.
        clocks = (on_the_wall(have, calendar.zone), calendar.wall) if series.exact else (have, want)
        source[rest] = _same_weekday(clocks[0], clocks[1][rest])
    else:
        rest[:] = False
    if not (joined or rest.any()):
        return series
    moved = np.count_nonzero(rest & (weekday_of(series.minutes) != weekday_of(want)))
    swings = series.swings
    if swings:  # a leap day's rows are found by their own dates
        swings = replace(swings, hours=np.r_[swings.hours, have[HOURS:]][source])
    return extended(
        series,
        swings=swings,
        values=values[source],
        minutes=np.where(rest, want, have[source]),
        repairs=_remarks(series, calendar, int(joined), int(moved)),
    )
