"""The one calendar and clock that a study shares, and aligning a series to them.

A series is aligned by its own stamps where it can be, and otherwise by weekday.
"""

from calendar import isleap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.demand.vehicles import window_hours
from mgjax.errors import Note, code_of
from mgjax.series.reading import LEAP_DAY_DROPPED, LEAP_DAY_KEPT, Series
from mgjax.series.resample import Hourly
from mgjax.series.year import (
    DAY,
    HOURS,
    SIGNED,
    STAMPS,
    WEEK,
    Minutes,
    Values,
    as_minutes,
    as_times,
    minute_of,
)
from mgjax.series.zones import wall_clock

Hours = NDArray[np.intp]  # places in the model's year, from 0 to 8,759

_STAND_IN = as_minutes(STAMPS)
# The stand-in year changes its clocks by today's rules. 2029 has the same weekdays.
_TO_TODAYS_RULES = minute_of(2029) - minute_of(STAMPS.year[0])

WEEKLY = ("power", "price", "hydrogen")  # the quantities that follow the working week

_LEAP_DAY = 59 * 24 + np.arange(24)  # its hours, in a year of 366 days
_FIRST_OF_MONTH = np.flatnonzero(STAMPS.is_month_start & (STAMPS.hour == 0))

_LEAST_PATTERN = 0.01  # of the mean value
_NOISE = 3  # times the variance that chance alone would give the mean of each weekday


@dataclass(frozen=True, eq=False, kw_only=True)
class Calendar:
    """When each of the model's 8,760 hours really is. By default the year starts on a Monday."""

    minutes: Minutes  # in the site's standard time
    zone: str | None = None
    dated_by: str | None = None  # the series that gave the dates, unless they are a stand-in
    daylight_saving: bool = False  # whether a tariff's hours are those of the wall clock

    @cached_property
    def wall(self) -> Minutes:
        """What the site's clocks show at the start of each hour."""
        ahead = _TO_TODAYS_RULES if self.minutes is _STAND_IN else 0
        return wall_clock(self.minutes + ahead, self.zone) - ahead

    def times(self, daylight_saving: bool | None = None) -> pd.DatetimeIndex:
        """Each hour's date and time as a tariff sees it. `daylight_saving` overrules the clock."""
        follows = self.daylight_saving if daylight_saving is None else daylight_saving
        return self._wall_times if follows else self._standard_times

    @cached_property
    def _wall_times(self) -> pd.DatetimeIndex:
        return as_times(self.wall)

    @cached_property
    def _standard_times(self) -> pd.DatetimeIndex:
        return as_times(self.minutes)


@dataclass(frozen=True, eq=False)
class Clock:
    """The clock on which daily windows and outage times are read."""

    times: pd.DatetimeIndex  # what it shows at the start of each of the model's hours

    @property
    def hour_of_day(self) -> Hours:
        """The hour that the clock shows, from 0 to 23, in each of the model's hours."""
        return self.times.hour.to_numpy(np.intp)

    @property
    def ahead(self) -> Hours:
        """The hours by which the clock is ahead of standard time, in each of the model's hours."""
        return (self.hour_of_day - np.arange(HOURS) + 12) % 24 - 12

    def window_of(self, windows: Sequence[Sequence[int]]) -> Hours:
        """For each hour, which of the daily `windows` it is in, or -1.

        A window is its first hour and the hour at which it ends. Equal ends mean the whole day.
        """
        found = np.full(HOURS, -1)
        for index, (start, end) in enumerate(windows):
            found[(self.hour_of_day - start) % 24 < window_hours((start, end))] = index
        return found

    def hour_at(self, standard_hour: int) -> int:
        """The model's hour in which the clock shows the date and time of `STAMPS[standard_hour]`.

        A time that it skips gives the hour after, and one that it repeats gives the first.
        """
        for stamp in STAMPS[standard_hour : standard_hour + 2]:
            same_day = (self.times.month == stamp.month) & (self.times.day == stamp.day)
            for hour in np.flatnonzero(same_day & (self.times.hour == stamp.hour)):
                return int(hour)
        return standard_hour  # a year with 29 February ends before 31 December

    def by_month(self) -> "Clock":
        """A clock for mean days, which keeps each month's usual offset all through that month."""
        ahead = pd.Series(self.ahead).groupby(STAMPS.month).transform("median").round()
        return Clock(as_times(_STAND_IN + 60 * ahead.to_numpy(np.int64)))


STANDARD_TIME = Clock(STAMPS)
MONDAY_FIRST = Calendar(minutes=_STAND_IN)


def values_at_times(values: Values, times: pd.DatetimeIndex) -> Values:
    """Typed `values`, made for `STAMPS`, at the month, weekday and hour of each of `times`."""
    table = np.zeros((13, 7, 24))
    table[STAMPS.month, STAMPS.day_of_week, STAMPS.hour] = values
    return table[times.month, times.day_of_week, times.hour]


def with_drawn_values(series: Series, values: Values) -> Series:
    """`series` with other `values`, which were drawn on the calendar that it is on."""
    return replace(series, values=values, years=(), drawn=True)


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
    return replace(series, leap_day=(span.minutes[left], values))


def assign_year(series: Series, year: int) -> Series:
    """A series with no dates, taken to start on 1 January of `year`."""
    dropped = series.has_leap_day
    if isleap(year) and not dropped:
        dropped = _days_are_alike(series)  # values by the month stay in their months
        series = series if dropped else replace(series, repairs=(*series.repairs, LEAP_DAY_KEPT))
    dated = replace(series, minutes=hours_of_year(year, dropped))
    if dated.leap_day is None:
        return dated
    minutes, values = dated.leap_day
    own_year = as_times(minutes[:1])[0].year
    return replace(dated, leap_day=(minutes + minute_of(year) - minute_of(own_year), values))


def suggest_load_dates(series: Series, record: Hourly, calendar: Calendar) -> Series:
    """`series`, whose remark on the year taken also says if its `record` has the load's own."""
    if series.minutes is None or series.quantity not in WEEKLY or calendar.dated_by != "load":
        return series
    start = (int(calendar.minutes.min()) + DAY // 2) // DAY * DAY
    if abs(series.minutes.min() - start) <= DAY or record.between(start, HOURS).known.mean() < 0.95:
        return series
    day = as_times(np.array([start]))[0]
    though = f'though start = "{day:%Y-%m-%d}" would take the load\'s own dates, it '
    repairs = (
        Note("year_chosen", though + x) if code_of(x) == "year_chosen" else x
        for x in series.repairs
    )
    return replace(series, repairs=tuple(repairs))


def weekday_of(minutes: Minutes) -> Minutes:
    """The day of the week at each time, from 0 for Monday to 6 for Sunday."""
    return (minutes // DAY + 3) % 7


def _hour_in_year(minutes: Minutes) -> Values:
    """Each time's hour by its date, alike in any year. 29 February lies between its neighbours."""
    times = as_times(minutes)
    day = np.where((times.month == 2) & (times.day == 29), 28.5, times.day)
    return _FIRST_OF_MONTH[times.month - 1] + 24 * (day - 1) + times.hour.to_numpy()


def _nearest_same_weekday(have: Minutes, want: Minutes) -> Hours:
    """For each of `want`, the one of `have` at the same hour of the week with the nearest date.

    The year is a circle, so that its first and last days are used about once each, like the rest.
    """
    here, there = _hour_in_year(want), _hour_in_year(have)
    wanted, held = want // 60 % WEEK, have // 60 % WEEK
    chosen = np.zeros(len(want), np.intp)
    for hour in np.unique(wanted):
        rows, options = np.flatnonzero(wanted == hour), np.flatnonzero(held == hour)
        apart = np.abs((here[rows, None] - there[options] + HOURS / 2) % HOURS - HOURS / 2)
        chosen[rows] = options[apart.argmin(1)]
    return chosen


def _days_are_alike(series: Series) -> bool:
    """Whether a series repeats on every day of a month, as monthly prices do."""
    times = STAMPS if series.minutes is None else as_times(series.minutes)
    step = 24 * times.month.to_numpy() + np.arange(HOURS) % 24
    _, first, alike = np.unique(step, return_index=True, return_inverse=True)
    return np.array_equal(series.values, series.values[first][alike])


def _align_mean(series: Series, calendar: Calendar, by_weekday: bool) -> Series:
    years = [align(year, calendar, by_weekday) for year in series.years]
    said = dict.fromkeys((*series.repairs, *(x for year in years for x in year.repairs)))
    values = np.mean([year.values for year in years], 0)
    return replace(series, values=values, minutes=years[-1].minutes, repairs=tuple(said), years=())


def _alignment_remarks(
    series: Series, calendar: Calendar, joined: int, moved: int
) -> tuple[str, ...]:
    """The series' repairs, once so many hours were `joined` by their stamps or `moved`."""
    other, repairs = f"series.{calendar.dated_by}", list(series.repairs)
    if joined:
        repairs = [remark for remark in repairs if remark not in (LEAP_DAY_DROPPED, LEAP_DAY_KEPT)]
        how = "kept" if series.has_leap_day else "dropped"
        repairs.append(f"{how} 29 February, to stay in step with {other}")
    if moved > 2 * 24:
        repairs.append(
            f"its days were moved by a few, to match the weekdays of the year that {other} sets; "
            "set project.match_weekdays = false to match them by date"
        )
    elif moved and joined:
        repairs.append(f"it lacks {moved} h of {other}, which were taken from the same weekday")
    return tuple(repairs)


def align(series: Series, calendar: Calendar, by_weekday: bool) -> Series:
    """Put `series` on `calendar`, by its own stamps or else by date or weekday.

    An hour that the series has, by its own stamps, takes that value. Any other keeps its date or,
    if `by_weekday` and it is one of the `WEEKLY` quantities, takes the nearest date with the same
    weekday and time on the clock.
    """
    if series.years:
        return _align_mean(series, calendar, by_weekday)
    want = calendar.minutes
    if calendar.dated_by is None or series.drawn:
        return series
    if series.minutes is None and series.has_leap_day:
        times = as_times(want)
        if len(years := times.year[(times.month == 2) & (times.day == 29)]):
            series = assign_year(series, years[0])
    if series.minutes is None or np.array_equal(series.minutes, want):
        return series

    have, values = series.minutes, series.values
    if series.leap_day:
        have, values = np.r_[have, series.leap_day[0]], np.r_[values, series.leap_day[1]]
    source = np.arange(HOURS)
    _, shared, own = np.intersect1d(want, have, return_indices=True)
    joined = np.count_nonzero(source[shared] != own)
    source[shared] = own
    rest = have[source] != want
    if not by_weekday:  # all that moves is the day that a leap day has pushed off the end
        rest &= bool(joined) & (np.abs(have[source] - want) <= DAY)
    if rest.any() and series.quantity in WEEKLY and not _days_are_alike(series):
        # The clocks change on other dates each year, and people keep to the clocks.
        clocks = (wall_clock(have, calendar.zone), calendar.wall) if series.exact else (have, want)
        source[rest] = _nearest_same_weekday(clocks[0], clocks[1][rest])
    else:
        rest[:] = False
    if not (joined or rest.any()):
        return series
    moved = np.count_nonzero(rest & (weekday_of(series.minutes) != weekday_of(want)))
    swings = series.swings
    if swings:  # a leap day's rows are found by their own dates
        swings = replace(swings, hours=np.r_[swings.hours, have[HOURS:]][source])
    return replace(
        series,
        leap_day=None,
        swings=swings,
        values=values[source],
        minutes=np.where(rest, want, have[source]),
        repairs=_alignment_remarks(series, calendar, int(joined), int(moved)),
    )


def _weekly_anomalies(values: Values) -> Values:
    """How each hour differs from that hour's mean in the week around it, [week, day, hour]."""
    days = values.reshape(365, 24)
    around = np.mean([np.roll(days, shift, 0) for shift in range(-3, 4)], 0)
    return (days - around)[:364].reshape(52, 7, 24)


def has_weekly_pattern(values: Values) -> bool:
    """Whether some days of the week differ from the others, by more than chance would give."""
    weeks = _weekly_anomalies(values)
    pattern = np.mean(weeks.mean(0) ** 2) - _NOISE * weeks.var(0).mean() / len(weeks)
    return bool(pattern > (_LEAST_PATTERN * np.abs(values).mean()) ** 2)


def likely_first_weekday(values: Values) -> int:
    """The weekday of 1 January, from 0 for Monday, if its two lowest days are the weekend."""
    days = _weekly_anomalies(values)[:8].mean((0, 2))  # before any 29 February can upset the count
    return int(5 - (days + np.roll(days, -1)).argmin()) % 7
