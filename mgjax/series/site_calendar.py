"""The one calendar and clock that a study's series, tariffs and windows share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.series import zones
from mgjax.series.year import HOURS, STAMPS, Minutes, as_minutes, as_times, minute_of, window_of

Hours = NDArray[np.intp]  # places in the model's year, from 0 to 8,759

_STAND_IN = as_minutes(STAMPS)
# The stand-in year changes its clocks by today's rules. 2029 has the same weekdays.
_TO_TODAYS_RULES = minute_of(2029) - minute_of(STAMPS.year[0])


def on_the_wall(minutes: Minutes, zone: str | None) -> Minutes:
    """What the clocks of `zone` show at `minutes` of its standard time."""
    if zone is None:
        return minutes
    utc = minutes - zones.standard_offset(zone)
    return utc + zones.offsets_at(zone, utc)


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
        return on_the_wall(self.minutes + ahead, self.zone) - ahead

    def times(self, daylight_saving: bool | None = None) -> pd.DatetimeIndex:
        """Each hour's date and time as a tariff sees it. `daylight_saving` overrules the clock."""
        follows = self.daylight_saving if daylight_saving is None else daylight_saving
        return as_times(self.wall if follows else self.minutes)


@dataclass(frozen=True, eq=False)
class Clock:
    """The clock on which daily windows and outage times are read."""

    times: pd.DatetimeIndex  # what it shows at the start of each of the model's hours

    @property
    def hour_of_day(self) -> Hours:
        """From 0 to 23, for each of the model's hours."""
        return self.times.hour.to_numpy(np.intp)

    @property
    def ahead(self) -> Hours:
        """The hours by which it is ahead of standard time."""
        return (self.hour_of_day - np.arange(HOURS) + 12) % 24 - 12

    def window_of(self, windows: Sequence[Sequence[int]]) -> Hours:
        """For each hour, which of the daily `windows` it is in, or -1."""
        return window_of([list(window) for window in windows])[self.hour_of_day]

    def hour_at(self, standard_hour: int) -> int:
        """The model's hour in which it shows the date and time of `STAMPS[standard_hour]`.

        A time that it skips gives the hour after, and one that it repeats gives the first.
        """
        for stamp in STAMPS[standard_hour : standard_hour + 2]:
            same_day = (self.times.month == stamp.month) & (self.times.day == stamp.day)
            for hour in np.flatnonzero(same_day & (self.times.hour == stamp.hour)):
                return int(hour)
        return standard_hour  # a year with 29 February ends before 31 December

    def by_month(self) -> "Clock":
        """For mean days: a clock that is all month as this one is for most of the month."""
        ahead = pd.Series(self.ahead).groupby(STAMPS.month).transform("median").round()
        return Clock(as_times(_STAND_IN + 60 * ahead.to_numpy(np.int64)))


STANDARD_TIME = Clock(STAMPS)
MONDAY_FIRST = Calendar(minutes=_STAND_IN)
