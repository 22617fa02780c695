"""Values that are typed in by time of use."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgjax.demand.fleet import window_hours
from mgjax.series.year import STAMPS, Values


class Period(NamedTuple):
    value: float
    hours: Sequence[int] | None = None  # from and until, which may cross midnight
    days: str = "all"  # or "weekdays" or "weekends"
    months: Sequence[int] | None = None


def time_of_use(periods: Sequence[Period], times: pd.DatetimeIndex) -> Values:
    """The value of the last period that holds each of `times`, or NaN if none does."""
    values = np.full(len(times), np.nan)
    weekend = times.day_of_week >= 5
    for value, hours, days, months in periods:
        start, stop = hours or (0, 24)
        within = (times.hour - start) % 24 < window_hours((start, stop))
        within &= times.month.isin(months or range(1, 13))
        values[within & {"all": True, "weekdays": ~weekend, "weekends": weekend}[days]] = value
    return values


def on_times(values: Values, times: pd.DatetimeIndex) -> Values:
    """Typed `values`, made for `STAMPS`, at the month, weekday and hour of each of `times`."""
    table = np.zeros((13, 7, 24))
    table[STAMPS.month, STAMPS.day_of_week, STAMPS.hour] = values
    return table[times.month, times.day_of_week, times.hour]
