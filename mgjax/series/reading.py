"""From a record to the model's year: resampling it, choosing one year, and listing the repairs."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import Note, bad_input
from mgjax.series import meters, units
from mgjax.series.gaps import fill_gaps
from mgjax.series.record import About, Options, Record, Track
from mgjax.series.resample import Hourly, Intervals, Swings, add_hourly, to_hourly
from mgjax.series.standard_time import StandardTimes, to_standard_time
from mgjax.series.year import DAY, HOURS, Minutes, Values, as_minutes, as_times, describe, minute_of

LEAP_DAY_DROPPED = "dropped 29 February"
LEAP_DAY_KEPT = "its 8,760 hours include 29 February, and were taken as they stand"
_SLACK = 180  # minutes that a year may lack at its ends and still count as there


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """A year of hourly values, and where they came from."""

    values: Values
    quantity: str
    about: About
    files: dict[str, str] = field(default_factory=dict)  # the SHA-256 of each, by name
    column: str = ""
    source_unit: str = ""  # empty if none was stated
    clock: str = ""
    period: str = ""
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    minutes: Minutes | None = None  # when each hour really was, if the source has dates
    exact: bool = False  # whether those are true instants, rather than stamps taken as written
    swings: Swings | None = None  # of a load that was metered more finely than by the hour
    # What the 8,760 hours leave out, which another calendar may need:
    leap_day: tuple[Minutes, Values] | None = None  # the hours of 29 February, if that was dropped
    years: tuple["Series", ...] = ()  # those that it is the mean of
    drawn: bool = False  # its values were drawn for a scenario, and are never moved

    @property
    def unit(self) -> str:
        return units.INSIDE[self.quantity]

    @property
    def has_leap_day(self) -> bool:
        """Whether its source has 366 days."""
        return self.leap_day is not None


class HourlyRecord(NamedTuple):
    """All of a record's hours for one series."""

    hours: Hourly
    placed: StandardTimes
    clock: str
    remarks: list[str]
    finer: tuple[Intervals, ...] = ()  # the rows of a load, if any are shorter than an hour


def _step_in_words(step: int) -> str:
    if step >= 28 * DAY:
        return "monthly"
    return {60: "hourly", DAY: "daily", 7 * DAY: "weekly"}.get(step, f"every {step} min")


def resample_record(
    record: Record, name: str, site: str | None, options: Options, place: str
) -> HourlyRecord:
    """The series `name` over the record's whole period, in the standard time of the zone `site`."""
    parts, rows, remarks = [], [], list(record.remarks)
    for part in meters.merge_rows(record.selections, name):
        # A market's numbered periods hold amounts, never a meter's readings.
        amounts = part.stamps.elapsed is not None and part.stamps.label == "start"
        how = options._replace(cumulative=bool(options.cumulative)) if amounts else options
        kept = meters.uneven_readings(part.stamps.local, part.tracks[name].values, how.cumulative)
        stamps, tracks = part if (even := kept is None) else part.take(kept)
        placed = to_standard_time(
            stamps, ~np.isnan(tracks[name].values), site, options, place, even
        )
        hours, own, done = to_hourly(placed, stamps, tracks[name], how, place)
        parts.append(hours)
        rows.append(own)
        remarks += placed.remarks + done
    clock = f"{placed.description}, {_step_in_words(placed.step) if even else 'at uneven times'}"
    total = add_hourly(parts, options.fill, remarks)
    finer = name == "load" and any(np.median(own.lengths) < 60 for own in rows)
    return HourlyRecord(
        total, placed, clock, list(dict.fromkeys(remarks)), tuple(rows) * bool(finer)
    )


def assumed_unit_remarks(track: Track, step: int, options: Options) -> list[str]:
    """The remark on a track whose unit nothing states."""
    if track.stated:
        return []
    name = meters.TOTALLED_IN[track.unit.quantity] if options.cumulative else track.unit.name
    mend = "set unit to confirm or change that"
    if track.unit.quantity in units.WEATHER.values():  # `unit` cannot apply to all of the weather
        mend = "put the unit in its heading, or set unit in an entry of its own"
    if name == "kW" and step < 60:
        mend = 'set unit = "kWh" if it is energy, or "kW" to confirm'
    return [f"it states no unit, so it was read as {name}; {mend}"]


class ChosenYear(NamedTuple):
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


def _covers_year(record: Hourly, start: int) -> bool:
    return _overhang(record, start) <= _SLACK and record.between(start, HOURS).known.mean() > 0.5


def _new_year(record: Hourly, shift: int, year: int) -> int:
    # A download of calendar years in another zone is those years, though they straddle ours.
    starts = minute_of(year), minute_of(year) + shift // 60 * 60
    return min(starts, key=lambda start: _overhang(record, start))


def _calendar_years(record: Hourly, shift: int) -> list[int]:
    first, last = as_times(record.minutes[[0, -1]]).year
    years = range(first, last + 1)
    return [year for year in years if _covers_year(record, _new_year(record, shift, year))]


def whole_years(record: Hourly, shift: int) -> dict[int, dict[str, Any]]:
    """Each whole year of `record`, by the year in which it starts, and the option that takes it.

    They are calendar years, unless more fit from the record's own first day.
    """
    calendar = {year: {"year": year} for year in _calendar_years(record, shift)}
    first = -(-(record.first - _SLACK) // DAY) * DAY
    starts = (_a_year_after(first, n) for n in range(len(record.values) // HOURS + 1))
    days = as_times(np.array([start for start in starts if _covers_year(record, start)], int))
    running = {day.year: {"start": day.date()} for day in days}
    return running if len(running) > len(calendar) else calendar


def _choose_start(
    record: Hourly, shift: int, options: Options, place: str
) -> tuple[int, list[str]]:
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
        used = f"used {whole[-1]}, the last whole year in it; set year to choose another"
        return new_year(whole[-1]), [Note("year_chosen", used)]
    start = _a_year_after(end // DAY * DAY, -1)
    start = start if start >= first and _covers_year(record, start) else first
    used = f"used the year from {describe(start)}; set start to choose another"
    return start, [Note("year_chosen", used)]


def _join_half_hours(record: Hourly) -> Hourly:
    """Join the half hours that a zone such as UTC+9:30 leaves at a year's ends into one hour."""
    ends = record.known[[0, -1]]
    if record.minutes[-1] != _a_year_after(record.first) or ends.sum() != 1 or not ends.all():
        return record
    values, known = record.values[:-1].copy(), record.known[:-1].copy()
    values[0], known[0] = record.values[[0, -1]] @ ends, 1
    return Hourly(record.first, values, known, record.fill_values[:-1])


def choose_year(record: Hourly, shift: int, options: Options, place: str) -> ChosenYear:
    """The year that `options` ask for, or else the last whole one.

    `shift` is the minutes from the record's own standard time to the site's.
    """
    record = _join_half_hours(record)
    start, remarks = _choose_start(record, shift, options, place)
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
            remarks.append(LEAP_DAY_KEPT)
    elif len(leap):
        # If a file lacks its own zone's 29 February, its nearby hours have moved into ours.
        hole = np.flatnonzero(span.known < 1)
        hole = hole[(hole >= leap[0] - 24) & (hole <= leap[-1] + 24)]
        if len(hole) in (24, 25) and np.ptp(hole) == len(hole) - 1:
            keep[hole[hole < leap[0]]] += 24
            keep[hole[hole > leap[-1]]] -= 24
        elif span.known[leap].any():
            remarks.append(LEAP_DAY_DROPPED)
        keep = np.delete(keep, leap)
    keep = keep[:HOURS]
    first = times[keep[0]]
    turn = (minute_of(2001, first.month, first.day) - minute_of(2001)) // 60 + first.hour
    hours = Hourly(start, span.values[keep], span.known[keep], span.fill_values[keep])
    return ChosenYear(hours, span.minutes[keep], turn, remarks)


def make_series(
    record: Record, name: str, whole: HourlyRecord, options: Options, place: str
) -> Series:
    """The series `name`, whose hours are `whole`, as the model's year."""
    stamps, tracks = record.selections[0]
    hours, placed, clock, remarks, finer = whole
    dated = stamps.kind == "calendar" or options.start is not None
    if not dated and options.year:
        raise bad_input(place, "has no years to choose among", "Remove year.")
    year = choose_year(hours, placed.shift, options, place)
    quantity = tracks[name].unit.quantity
    values, filled = fill_gaps(
        year.hours, year.minutes, placed.step, quantity, options.fill, dated, place
    )
    period = f"{describe(year.minutes[0])} to {describe(year.minutes[-1] + 60)}"
    return Series(
        values=np.roll(values, year.turn),
        quantity=quantity,
        about=record.about,
        column=tracks[name].heading,
        source_unit=tracks[name].unit.name if tracks[name].stated else "",
        clock=clock,
        period=period if dated else "a typical year" if stamps.kind == "typical" else "no dates",
        repairs=(
            *remarks,
            *year.remarks,
            *filled,
            *assumed_unit_remarks(tracks[name], placed.step, options),
        ),
        minutes=np.roll(year.minutes, year.turn) if dated else None,
        exact=placed.exact,
        swings=Swings(finer, np.roll(year.minutes, year.turn)) if finer else None,
    )
