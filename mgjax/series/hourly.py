"""From values at any time step to hourly means."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series import meters
from mgjax.series.clock import Placed
from mgjax.series.record import Track
from mgjax.series.year import DAY, Minutes, Values, as_minutes, as_times, describe

_SLOW = ("flow", "price", "temperature")  # a day's or a month's mean says enough of these


class Hourly(NamedTuple):
    """Every hour from a record's first to its last, in the site's standard time."""

    first: int  # the minute at which the first hour starts
    values: Values  # the mean over the part of each hour that is known, or NaN
    known: Values  # that part, from 0 to 1
    fill_values: Values  # a fill value, such as -999, that fell in the hour, or 0

    @property
    def minutes(self) -> Minutes:
        return self.first + 60 * np.arange(len(self.values))

    def between(self, first: int, count: int) -> "Hourly":
        """`count` hours from the minute `first`, unknown where they lie outside these."""
        index = (first - self.first) // 60 + np.arange(count)
        inside = (index >= 0) & (index < len(self.values))
        index = index * inside
        values = np.where(inside, self.values[index], np.nan)
        return Hourly(first, values, self.known[index] * inside, self.fill_values[index] * inside)


def _without_repeats(
    at: Minutes, track: Track, place: str, remarks: list[str]
) -> tuple[Minutes, Track]:
    order = np.lexsort((np.isnan(track.values), at))
    at, values = at[order], track.values[order]
    again = np.r_[False, np.diff(at) == 0]
    for row in np.flatnonzero(again & ~np.isnan(values) & (values != np.roll(values, 1))):
        raise bad_input(
            place,
            f"has both {values[row - 1]:g} and {values[row]:g} for {describe(at[row])}",
            "If the clocks went back then, set timezone. If its rows hold several series, "
            "choose one with where. Otherwise remove one of the two.",
        )
    if repeats := (again & ~np.isnan(values)).sum():
        remarks.append(f"dropped {repeats:,} repeated row(s)")
    return at[~again], track._replace(
        values=values[~again], fill_values=track.fill_values[order][~again]
    )


def _lengths(at: Minutes, placed: Placed, place: str) -> Minutes:
    """Each interval's minutes: the step around it, which may change part way through a file."""
    gaps = pd.Series(np.diff(at))
    run = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    regular = gaps.where((gaps == placed.step) | (run >= 24) & (gaps <= max(60, placed.step)))
    if regular.notna().mean() < 0.5:
        raise bad_input(
            place, "has no regular time step", "Export it at a fixed step, such as 15 minutes."
        )
    gaps = np.minimum(gaps, regular.ffill().bfill()).to_numpy(np.int64)
    return np.r_[gaps[0], gaps] if placed.label == "end" else np.r_[gaps, gaps[-1]]


def _average(starts: Minutes, lengths: Minutes, values: Values, fills: Values) -> Hourly:
    """Share each interval among the hours that it overlaps."""
    ends = starts + lengths
    spans = (ends - 1) // 60 - starts // 60 + 1
    row = np.repeat(np.arange(len(starts)), spans)
    hour = starts[row] // 60 + np.arange(len(row)) - np.repeat(np.cumsum(spans) - spans, spans)
    weight = (np.minimum(ends[row], hour * 60 + 60) - np.maximum(starts[row], hour * 60)) / 60
    weight, first = weight * ~np.isnan(values[row]), int(hour.min())
    known = np.bincount(hour - first, weight)
    total = np.bincount(hour - first, weight * np.nan_to_num(values[row]))
    marks, marked = np.zeros(len(known)), fills[row] != 0
    marks[hour[marked] - first] = fills[row][marked]
    return Hourly(
        first * 60, total / np.where(known > 0, known, np.nan), np.minimum(known.round(9), 1), marks
    )


def to_hourly(
    placed: Placed, track: Track, cumulative: bool | None, place: str
) -> tuple[Hourly, list[str]]:
    """Hourly means in the unit used inside, and what was done to get them."""
    remarks: list[str] = []
    real, step = placed.real, placed.step
    track = track._replace(values=track.values[real], fill_values=track.fill_values[real])
    at, track = _without_repeats(placed.at[real], track, place, remarks)
    if np.count_nonzero(~np.isnan(track.values) | (track.fill_values != 0)) < 2:
        raise bad_input(place, "has no values", "Choose another column, or fill this one.")
    if step > 31 * DAY or (step > 60 and track.unit.quantity not in _SLOW):
        raise bad_input(
            place,
            f"has a value every {step / 60:g} hours, which hides its swings within a day",
            "Give hourly or finer data with its times, or make a synthetic series.",
        )

    if meters.is_cumulative(track, cumulative, place, remarks):
        starts, lengths, track = meters.differences(at, track, step, remarks)
    elif step >= 28 * DAY:
        months = as_times(at).to_period("M")
        starts = as_minutes(months.to_timestamp())
        lengths = months.days_in_month.to_numpy(np.int64) * DAY
    else:
        lengths = _lengths(at, placed, place)
        starts = at - lengths if placed.label == "end" else at
    unit = track.unit
    if unit.quantity == "power" and not track.stated and not unit.per_interval and step < 60:
        remarks.append('it states no unit, so it was read as kW; set unit = "kWh" if it is energy')
    values = track.values * unit.factor + unit.offset
    if unit.per_interval:
        values = values * (60 / lengths)
    return _average(starts, lengths, values, track.fill_values), remarks


def add(parts: list[Hourly]) -> Hourly:
    """The sum of several series, known only where all are."""
    first = min(part.first for part in parts)
    count = max((part.first - first) // 60 + len(part.values) for part in parts)
    _, values, known, fills = zip(*(part.between(first, count) for part in parts), strict=True)
    mark = reduce(lambda one, other: np.where(one != 0, one, other), fills)
    return Hourly(first, np.sum(values, 0), np.min(known, 0), mark)
