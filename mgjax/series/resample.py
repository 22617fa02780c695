"""Resampling a record to hourly means, and keeping a finer load's peaks within each hour."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.errors import bad_input
from mgjax.series import meters
from mgjax.series.record import Options, Stamps, Track
from mgjax.series.standard_time import StandardTimes
from mgjax.series.year import DAY, SLOW, Minutes, Values, as_minutes, as_times, describe

_NEARBY = 25  # the rows round one from which its time step is judged
_IRREGULAR = "has no regular time step", "Export it at a fixed step, such as 15 minutes."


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


class Intervals(NamedTuple):
    """One column's rows, in the site's standard time."""

    starts: Minutes
    lengths: Minutes
    values: Values  # kW, or NaN in a gap

    def means(self, edges: Minutes) -> Values:
        """The mean between each two of `edges`, along their last axis. It is NaN over any gap."""
        known = ~np.isnan(self.values)
        starts, lengths = self.starts[known], self.lengths[known]
        knots = np.c_[starts, starts + lengths].ravel()

        def between_edges(amounts: Values) -> Values:
            sums = np.cumsum(np.c_[np.zeros(len(amounts)), amounts])
            return np.diff(np.interp(edges, knots, sums))

        span, covered = np.diff(edges), between_edges(lengths.astype(float))
        energy = between_edges(self.values[known] * lengths)
        return np.where(np.isclose(covered, span), energy / span, np.nan)


@dataclass(frozen=True, eq=False)
class Swings:
    """The rows behind a year of hourly means. Nothing is worked out unless a bill asks."""

    parts: tuple[Intervals, ...]  # which add up
    hours: Minutes  # when each of the model's hours is among them
    scale: float = 1.0
    _found: dict[tuple[int, bytes], Values] = field(default_factory=dict)

    @property
    def step(self) -> int:
        """The minutes that most of this year's rows last."""
        starts, lengths, _ = self.parts[0]
        own = (starts >= self.hours.min()) & (starts <= self.hours.max())
        return int(np.median(lengths[own])) if own.any() else 60

    def above_mean(self, minutes: int) -> Values:
        """For each hour, the kW by which its highest block of `minutes` passes its mean.

        Blocks start on the hour, as a utility's do. A block with a gap in it is passed over.
        """
        if (key := (minutes, self.hours.tobytes())) not in self._found:
            edges = self.hours[:, None] + np.arange(0, 61, minutes)
            blocks = np.ma.masked_invalid(sum(part.means(edges) for part in self.parts))
            self._found[key] = (blocks.max(1) - blocks.mean(1)).filled(0).round(6).clip(0)
        return self._found[key] * self.scale


def _clash_advice(minutes: Minutes, blocks: int, options: Options) -> str:
    """What may explain two values for one time, leaving out the keys that are set already."""
    mends, at_night = [], (minutes % DAY <= 240).all()
    if at_night and not options.timezone:
        mends.append("If the clocks went back then, set timezone.")
    if at_night and options.daylight_saving is False:
        mends.append("If its stamps follow the clocks, remove daylight_saving.")
    how = "narrow where" if options.where else "choose one with where"
    if blocks > 1:
        how = f"choose among its {blocks:,} blocks of rows, as in where = {{ block = 2 }}"
    return " ".join([*mends, f"If its rows hold several series, {how}. Otherwise remove one row."])


def _distinct_rows(
    placed: StandardTimes,
    local: Minutes,
    track: Track,
    options: Options,
    place: str,
    remarks: list[str],
) -> NDArray[np.intp]:
    """The rows to use, in the order of time, with one for each stamp. `local` are as written."""
    rows = np.flatnonzero(placed.real)
    rows = rows[np.lexsort((np.isnan(track.values[rows]), placed.at[rows]))]
    at, values = placed.at[rows], track.values[rows]
    again = np.r_[False, np.diff(at) == 0]
    clashes = np.flatnonzero(again & ~np.isnan(values) & (values != np.roll(values, 1)))
    if len(clashes) > 24 and (placed.step == 1 or meters.is_uneven(np.unique(local))):
        raise bad_input(place, *_IRREGULAR)
    for row in clashes:
        message = f"has both {values[row - 1]:g} and {values[row]:g} for {describe(at[row])}"
        raise bad_input(place, message, _clash_advice(at[clashes], track.blocks, options))
    if repeats := (again & ~np.isnan(values)).sum():
        remarks.append(f"dropped {repeats:,} repeated row(s)")
    return rows[~again]


def _rolling(series: pd.Series) -> Any:
    return series.rolling(_NEARBY, center=True, min_periods=_NEARBY // 2)


def _row_lengths(at: Minutes, placed: StandardTimes, place: str) -> Minutes:
    """Each interval's minutes: the step around it, which may change part way through a file."""
    gaps = pd.Series(np.diff(at))
    steady = gaps == placed.step
    if not steady.all():
        steady |= (gaps == _rolling(gaps).median()) & (gaps <= max(60, placed.step))
    if steady.mean() < 0.5:
        raise bad_input(place, *_IRREGULAR)
    # Rows missing from a finer part may leave a gap that is the file's usual step by chance.
    regular = gaps.where(steady)
    if regular.nunique() > 1:
        regular = regular.where(regular == _rolling(regular.ffill().bfill()).median())
    gaps = np.minimum(gaps, regular.ffill().bfill().fillna(placed.step)).to_numpy(np.int64)
    return np.r_[gaps[0], gaps] if placed.label == "end" else np.r_[gaps, gaps[-1]]


def _steady_step(gaps: Minutes) -> Minutes:
    """For each of `gaps`, the usual one among the last few, or 1 if they are irregular."""
    series, count = pd.Series(gaps), _NEARBY // 2
    usual = series.rolling(count).median()
    steady = sum(series.shift(back) == usual for back in range(count)) > 0.7 * count
    return usual.where(steady & (usual <= 60), 1).to_numpy(np.int64)


def _widen_over_blanks(
    starts: Minutes, lengths: Minutes, track: Track, shift: int, remarks: list[str]
) -> tuple[Minutes, Minutes]:
    """The intervals of a column that has a longer step than its rows, and is blank in between.

    An hour's energy may stand on any one of its four quarter-hour rows.
    """
    rows = np.flatnonzero(~np.isnan(track.values) | (track.fill_values != 0))
    if len(rows) == len(starts):
        return starts, lengths
    at = starts[rows]
    before, after = np.diff(at, prepend=at[0] - DAY), np.diff(at, append=at[-1] + DAY)
    step = np.maximum(_steady_step(before), _steady_step(after[::-1])[::-1])
    block = at - (at - shift) % step
    alone = (at - before < block) & (at + after >= block + step)
    wide = alone & (step > lengths[rows]) & (60 % step == 0)
    if not wide.any():
        return starts, lengths
    remarks.append(
        f"{wide.sum():,} of its values are {step[wide][0]} minutes apart with blank rows between, "
        "so each was taken to cover those minutes"
    )
    starts, lengths = starts.copy(), lengths.copy()
    starts[rows[wide]], lengths[rows[wide]] = block[wide], step[wide]
    return starts, lengths


def _hourly_means(starts: Minutes, lengths: Minutes, values: Values, fills: Values) -> Hourly:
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
    placed: StandardTimes, stamps: Stamps, track: Track, options: Options, place: str
) -> tuple[Hourly, Intervals, list[str]]:
    """Hourly means in the unit used inside, the rows behind them, and what was done to get them."""
    remarks, step = list(track.remarks), placed.step
    rows = _distinct_rows(placed, stamps.local, track, options, place, remarks)
    at = placed.at[rows]
    track = track._replace(values=track.values[rows], fill_values=track.fill_values[rows])
    if np.count_nonzero(~np.isnan(track.values) | (track.fill_values != 0)) < 2:
        raise bad_input(place, "has no values", "Choose another column, or fill this one.")
    if step > 31 * DAY or (step > 60 and track.unit.quantity not in SLOW):
        message = f"has a value every {step / 60:g} hours, which hides its swings within a day"
        mend = "Give hourly or finer data with its times, or make a synthetic series."
        raise bad_input(place, message, mend)

    if meters.is_cumulative(track, options, place, remarks):
        starts, lengths, track = meters.difference_readings(at, track, step, remarks)
    elif step >= 28 * DAY:
        months = as_times(at).to_period("M")
        starts = as_minutes(months.to_timestamp())
        lengths = months.days_in_month.to_numpy(np.int64) * DAY
    else:
        lengths = (
            _row_lengths(at, placed, place) if stamps.lengths is None else stamps.lengths[rows]
        )
        starts = at - lengths if placed.label == "end" else at
        if stamps.lengths is None:
            starts, lengths = _widen_over_blanks(starts, lengths, track, placed.shift, remarks)
    unit = track.unit
    values = track.values * unit.factor + unit.offset
    if unit.per_interval:
        values = values * (60 / lengths)
    rows_read = Intervals(starts, lengths, values)
    return _hourly_means(*rows_read, track.fill_values), rows_read, remarks


def add_hourly(parts: list[Hourly], fill: str | None, remarks: list[str]) -> Hourly:
    """The sum of several series, known only where all are, unless gaps are to be zero."""
    first = min(part.first for part in parts)
    count = max((part.first - first) // 60 + len(part.values) for part in parts)
    _, values, known, fills = zip(*(part.between(first, count) for part in parts), strict=True)
    mark = reduce(lambda one, other: np.where(one != 0, one, other), fills)
    least, most = np.min(known, 0), np.max(known, 0)
    if fill == "zero" and (least < most).any():
        remarks.append(meters.ZEROED)
        total = np.nansum(np.multiply(values, known), 0)
        return Hourly(first, total / np.where(most > 0, most, np.nan), most, mark)
    return Hourly(first, np.sum(values, 0), least, mark)
