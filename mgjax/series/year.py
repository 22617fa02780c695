"""The model's year: 8,760 hours of the site's standard time, from midnight on 1 January."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.arrays import numpy_for

HOURS = 8760
WEEK = 168  # hours
DAY = 1440  # minutes
SIGNED = ("power", "price", "temperature")  # the quantities that can be negative
# A daily mean, or a straight line, may stand for these.
SLOW = ("flow", "price", "temperature", "ratio")
Values = NDArray[np.float64]
Minutes = NDArray[np.int64]  # since the start of 1970

# A stand-in for any year without 29 February. It starts on a Monday.
STAMPS = pd.date_range("2001-01-01", periods=HOURS, freq="h", name="time")

# The 288-hour year has a step for each hour of each month's mean day.
STEP_OF_HOUR = (24 * (STAMPS.month - 1) + STAMPS.hour).to_numpy()
DAYS_IN_STEP = np.bincount(STEP_OF_HOUR).astype(float)


def by_month(monthly: float | list[float], month: NDArray[np.integer]) -> Values:
    """A value for every month, or one for each, in hours that have these months from 1."""
    if not isinstance(monthly, list):
        return monthly * np.ones(len(month))
    return numpy_for(monthly).asarray(monthly)[month - 1]


def months_of(values: Values) -> list[Values]:
    """A year of hourly `values`, [..., hours], as [..., days, 24] for each month."""
    ends = DAYS_IN_STEP[::24].cumsum().astype(int)[:-1]
    return list(numpy_for(values).split(values.reshape(*values.shape[:-1], 365, 24), ends, -2))


def mean_days_of(values: Values) -> Values:
    """The 288 steps of a year of hourly `values`, which are on the last axis."""
    return numpy_for(values).concatenate([days.mean(-2) for days in months_of(values)], -1)


def as_times(minutes: Minutes) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((np.asarray(minutes, np.int64) * 60).astype("datetime64[s]"))


def as_minutes(times: pd.DatetimeIndex) -> Minutes:
    """Times to the nearest minute, as their own clock shows them."""
    return (times.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64) + 30) // 60


def minute_of(year: int, month: int = 1, day: int = 1) -> int:
    return int(np.datetime64(f"{year:04}-{month:02}-{day:02}", "m").astype(np.int64))


def describe(minute: int, with_year: bool = True) -> str:
    """A time as "3 Jan 2023 14:00"."""
    time = pd.Timestamp(int(minute), unit="m")
    return f"{time.day} {time:%b}{f' {time.year}' * with_year} {time:%H:%M}"


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
