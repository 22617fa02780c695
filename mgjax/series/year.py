"""The model's year: 8,760 hours of the site's standard time, from midnight on 1 January."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.errors import Problem, suggest

HOURS = 8760
Values = NDArray[np.float64]

# A stand-in for any year without 29 February. It starts on a Monday.
STAMPS = pd.date_range("2001-01-01", periods=HOURS, freq="h", name="time")


@cache
def _zones() -> list[str]:
    return sorted(available_timezones())


def zone_problem(name: str | None) -> Iterator[Problem]:
    """The fault in a `timezone` key, if it has one."""
    if name is not None and name not in _zones():
        mend = suggest(name, _zones())
        if not mend.startswith("Did"):
            mend = 'Use an IANA name, such as "Europe/Paris" or "UTC".'
        yield Problem("timezone", f'"{name}" is not a time zone', mend)


def standard_offset(zone: str, year: int = 2023) -> float:
    """Hours ahead of UTC when the clocks of `zone` are not put forward."""
    offsets = (ZoneInfo(zone).utcoffset(datetime(year, month, 15)) for month in (1, 7))
    return min(offset or timedelta() for offset in offsets) / timedelta(hours=1)


def describe_hour(hour: int) -> str:
    """An hour of the year as a date, such as "3 Jan 14:00"."""
    return f"{STAMPS[hour].day} {STAMPS[hour]:%b %H:%M}"
