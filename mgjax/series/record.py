"""What is asked of a reader, and the record that it hands on: values as written, and their stamps.

This is the interface between `mgjax.readers` and the rest of `mgjax.series`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgjax.errors import InputError, bad_input
from mgjax.series.units import Unit
from mgjax.series.year import DAY, Minutes, Values, as_minutes, minute_of

_UNDATED_STEPS = (60, 30, 20, 15, 10, 5, 1, DAY)


class Options(NamedTuple):
    """The keys of an entry in `[series]` that bear on reading. `None` leaves one to the file."""

    column: Sequence[str] | None = None
    where: Mapping[str, Sequence[str]] | None = None
    sheet: str | None = None
    unit: str | None = None
    capacity: float | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    daylight_saving: bool | None = None
    stamps: str | None = None
    step_minutes: int | None = None
    cumulative: bool | None = None
    year: int | None = None
    start: date | None = None
    fill: str | None = None


class Conventions:
    """The values that the files have proved for `date_order` and `decimal`."""

    def __init__(self) -> None:
        self._proven: dict[str, set[str]] = defaultdict(set)
        self.doubts = 0  # how often a file has had to ask

    def prove(self, key: str, value: str) -> None:
        self._proven[key].add(value)

    def settle(self, key: str) -> str | None:
        """The value of `key` on which all the evidence so far agrees, if there is one."""
        self.doubts += 1
        return next(iter(self._proven[key])) if len(self._proven[key]) == 1 else None


@dataclass(frozen=True)
class Want:
    """What is asked of a series' files."""

    name: str
    quantity: str  # or "weather"
    options: Options
    conventions: Conventions = field(default_factory=Conventions)
    wind_height: float | None = None  # m; of winds at several heights, the nearest is read
    converts: bool = False  # whether the study's scale or offset is a change of unit


class Stamps(NamedTuple):
    """One time for each row."""

    local: Minutes  # as written
    offsets: Minutes | None = None  # ahead of UTC, if each stamp says
    zone: str | None = None  # if the file says
    label: str | None = None  # "start" or "end" of the interval, if the file says
    # "calendar"; "typical", with a stand-in year; or "none", if they were counted from 1 January
    kind: str = "calendar"
    # Minutes since each row's midnight, if times are counted through any change of the clocks.
    elapsed: Minutes | None = None
    lengths: Minutes | None = None  # of each row's interval, if the file says

    def take(self, rows: NDArray[np.intp] | slice) -> "Stamps":
        return self._replace(**{name: values[rows] for name, values in self.arrays().items()})

    def arrays(self) -> dict[str, Any]:
        """The fields that have a value for each row."""
        return {
            name: value for name, value in self._asdict().items() if isinstance(value, np.ndarray)
        }


class Track(NamedTuple):
    """One column, or the sum of several."""

    heading: str
    unit: Unit
    values: Values  # in `unit`, with NaN for a gap
    fill_values: Values  # the fill value, such as -999, that stood in each row, or 0
    stated: bool = True  # whether the unit was given rather than assumed
    remarks: tuple[str, ...] = ()
    blocks: int = 1  # how many blocks of a table its rows are from, if `where` chose none


class Rows(NamedTuple):
    """Stamps, and the values at them."""

    stamps: Stamps
    tracks: dict[str, Track]  # by the name of the series that each will be

    def take(self, rows: NDArray[np.intp] | slice) -> "Rows":
        tracks = {
            name: track._replace(values=track.values[rows], fill_values=track.fill_values[rows])
            for name, track in self.tracks.items()
        }
        return Rows(self.stamps.take(rows), tracks)


@dataclass(frozen=True, kw_only=True)
class About:
    """What a file says about itself."""

    format: str
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None  # m above sea level
    utc_offset: float | None = None  # of the site's standard time, in hours
    wind_height: float | None = None  # m above the ground, of the column of wind that was read
    has_other_winds: bool = False  # whether a turbine of another height might read another column
    capacity: float | None = None  # kW of the plant whose output it holds
    plane: tuple[float, float] | None = None  # the tilt and azimuth of `poa_global`
    sample_hour: float = 0.5  # how far into an hour its irradiance was taken, on average
    unread: tuple[str, ...] = ()  # the headings of the columns of numbers that were not read


@dataclass(frozen=True)
class Record:
    """A series' rows. With several selections of rows, the series is their sum."""

    about: About
    selections: list[Rows]
    remarks: list[str] = field(default_factory=list)


def join_rows(parts: Sequence[Rows]) -> Rows:
    """Rows of one layout, end to end."""
    first = parts[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([part.stamps.arrays()[name] for part in parts])
        for name in first.stamps.arrays()
    }
    tracks = {
        name: track._replace(
            values=np.concatenate([part.tracks[name].values for part in parts]),
            fill_values=np.concatenate([part.tracks[name].fill_values for part in parts]),
        )
        for name, track in first.tracks.items()
    }
    return Rows(first.stamps._replace(**arrays), tracks)


def oldest_first(rows: Rows) -> Rows:
    """`rows`, reversed if they run backwards, so that a repeated hour's two turns are in order."""
    steps = np.diff(rows.stamps.local)
    return rows.take(slice(None, None, -1)) if (steps < 0).sum() > (steps > 0).sum() else rows


def counted_stamps(count: int, options: Options, place: str) -> tuple[Stamps, list[str]]:
    """Stamps for `count` values that fill one year, as in HOMER, unless `options` say otherwise."""
    first = options.start or date(2001, 1, 1)
    if count == 12 and not options.step_minutes and first.day == 1:
        months = as_minutes(pd.date_range(first, periods=12, freq="MS"))
        return Stamps(months, label="start", kind="none"), []
    steps = [options.step_minutes] if options.step_minutes else _UNDATED_STEPS
    years = {365 * DAY: 2001, 366 * DAY: 2004}  # a stand-in for each length of year
    step = next((step for step in steps if count * step in years), steps[0])
    if not options.start and count * step not in years:
        keys = "start" if options.step_minutes else "start and step_minutes"
        mend = "Give a year from 1 January, such as 8,760 hourly values, or add dates"
        message = f"has {count:,} values and no dates, and that is not a year"
        raise bad_input(place, message, f"{mend}, or set {keys}.")
    start = minute_of(first.year if options.start else years[count * step], first.month, first.day)
    guess = f"its {count:,} undated values were taken as a year of {step}-minute steps"
    remarks = [guess] if step < 60 and not options.step_minutes else []
    return Stamps(start + step * np.arange(count), label="start", kind="none"), remarks


def rows_of_a_year(blank: NDArray[np.bool_]) -> int:
    """How many undated rows to keep: all, unless a year of them has only blank ones after it."""
    years = [days * DAY // step for days in (365, 366) for step in _UNDATED_STEPS]
    count = max((count for count in years if count <= len(blank)), default=len(blank))
    return count if blank[count:].all() and not blank[count - 1 : count].any() else len(blank)


def too_large(place: str, limit: str) -> InputError:
    """The refusal of an input that is beyond `limit`."""
    return bad_input(place, f"is beyond the limit of {limit}", "Keep only the part that you need.")
