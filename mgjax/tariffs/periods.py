"""Time-of-use periods: the hours that each covers, and the few meters that they can share.

Only periods that meet in one month need meters of their own, and every meter costs time in each
hour of each design. So a summer period and a winter period use the same one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.schema import Period
from mgjax.tariffs.rates import WEEK_SHAPE, Schedule, Tariff

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
DAY_SETS = {"all": DAYS, "weekdays": DAYS[:5], "weekends": DAYS[5:]}

Indices = NDArray[np.intp]

# The hours of a weekday by which SAM matches one month's periods to the next month's.
_MATCHING_HOURS = [0, 5, 11, 17]


def covered(hours: list[int] | None, days: Any, months: list[int] | None) -> NDArray[np.bool_]:
    """Whether a period with these keys holds each hour, [month, day of the week, hour]."""
    start, stop = hours or (0, 24)
    month, day, hour = np.indices(WEEK_SHAPE)
    named = [DAYS.index(name) for name in (DAY_SETS[days] if isinstance(days, str) else days)]
    within = (hour - start) % 24 <= (stop - start - 1) % 24
    return within & np.isin(day, named) & np.isin(month + 1, months or range(1, 13))


def time_of_use(periods: Sequence[Period], times: pd.DatetimeIndex) -> NDArray[np.float64]:
    """The value of the last period that holds each of `times`, or NaN if none does."""
    table = np.full(WEEK_SHAPE, np.nan)
    for period in periods:
        table[covered(period.hours, period.days, period.months)] = period.value
    return table[times.month - 1, times.day_of_week, times.hour]


class Hours(NamedTuple):
    """Where each hour of a year lies in a `Schedule`'s table."""

    month: Indices  # of its bill, from 0
    of_week: Indices

    @classmethod
    def at(cls, times: pd.DatetimeIndex, month: Indices | None = None) -> "Hours":
        """`month` counts from 1, and is by default that of the `times`."""
        month = times.month.to_numpy(np.intp) if month is None else month
        return cls(month - 1, (24 * times.day_of_week + times.hour).to_numpy(np.intp))


class Registers(NamedTuple):
    """The meters of energy."""

    periods: Indices  # [month, register]. A month's spare registers repeat its last period.
    of_hour: Indices  # [month, hour of the week]

    @classmethod
    def of(cls, schedule: Schedule) -> "Registers":
        """The registers that an energy rate's schedule needs."""
        own, of_hour = zip(
            *(np.unique(week, return_inverse=True) for week in schedule.table), strict=True
        )
        count = max(map(len, own))
        return cls(
            np.array([np.pad(x, (0, count - len(x)), "edge") for x in own]), np.array(of_hour)
        )

    def rollover(self) -> NDArray[np.float64]:
        """Where each surplus rolls over: 1 or 0, [month, register, next month's register].

        A surplus stays with its time of day, as a new season has other periods.
        """
        count = self.periods.shape[1]
        moves, hours = np.zeros((12, count, count)), np.r_[_MATCHING_HOURS, : 7 * 24]
        for month, (now, then) in enumerate(
            zip(self.of_hour, np.roll(self.of_hour, -1, 0), strict=True)
        ):
            sources, first = np.unique(now[hours], return_index=True)
            moves[month, sources, then[hours[first]]] = 1
        return moves


class Windows(NamedTuple):
    """The meters of peak demand. The first covers every hour."""

    covers: NDArray[np.bool_]  # [window, month, hour of the week]
    of_charge: Indices  # [charge, month]

    @classmethod
    def of(cls, tariff: Tariff) -> "Windows":
        """The windows that a tariff's demand charges need. Charges on the same hours share one."""
        covers = np.zeros((len(tariff.demand) + 1, 12, 7 * 24), bool)
        covers[0], used = True, np.ones(12, np.intp)
        of_charge = np.zeros((len(tariff.demand), 12), np.intp)
        for index, charge in enumerate(tariff.demand):
            for month in np.flatnonzero(charge.months):
                covers[used[month], month] = week = charge.hours.table[month] > 0
                of_charge[index, month] = window = (covers[:, month] == week).all(1).argmax()
                covers[used[month], month] &= window == used[month]
                used[month] = max(used[month], window + 1)
        return cls(covers[: used.max()], of_charge)
