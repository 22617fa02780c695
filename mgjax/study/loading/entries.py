"""One entry of `[series]`: opening its files, and making its hourly series for each year."""

import glob
import os
from calendar import isleap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.util import find_spec
from math import isclose
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgjax.errors import InputError, Note, Problem, bad_input, suggest
from mgjax.readers.records import read_array, read_files
from mgjax.readers.table.columns import Column, make_track
from mgjax.series import checks
from mgjax.series.reading import HourlyRecord, Series, make_series, resample_record, whole_years
from mgjax.series.record import About, Options, Record, Want
from mgjax.series.site_calendar import (
    WEEKLY,
    Calendar,
    assign_year,
    suggest_load_dates,
    values_at_times,
    with_leap_day,
)
from mgjax.series.sun import Place
from mgjax.series.units import INSIDE, WEATHER, Unit
from mgjax.series.year import STAMPS, Values
from mgjax.study.schema.sources import Source
from mgjax.study.schema.synthesis import Recipe
from mgjax.tariffs.periods import time_of_use

Year = dict[str, Series]


class SiteTime(NamedTuple):
    """What an entry may need to know about the rest of the study."""

    zone: str | None
    place: Place | None
    calendar: Calendar  # by the series so far, for messages


class YearChoice(NamedTuple):
    """One of an entry's years."""

    number: int  # which of its records, or of its synthetic years
    keys: dict[str, Any] = {}  # the options that pick it out of a long record


def find_files(file: str, folder: Path, place: str) -> dict[str, Path]:
    """The files that a name or a pattern stands for. "pvlib:NAME" is one of pvlib's samples."""
    path = folder / os.path.expanduser(file)
    if file.startswith("pvlib:") and (spec := find_spec("pvlib")) and spec.origin:
        path = Path(spec.origin).parent / "data" / file.removeprefix("pvlib:")
    elif not os.path.exists(path):
        path = folder / os.path.expanduser(file.replace("\\", "/"))  # as written on Windows
    if os.path.isfile(path):
        return {file: path}
    names = sorted(glob.glob(os.path.expanduser(file.replace("\\", "/")), root_dir=folder))
    if found := {name: folder / name for name in names if (folder / name).is_file()}:
        return found
    beside = (
        os.listdir(path.parent) if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
    )
    near = suggest(path.name, set(beside) - {path.name})
    mend = near if near.startswith("Did") else "Paths are relative to the study file."
    raise bad_input(place, f"there is no file {path}", mend)


class Entry:
    """An entry with its files read. Its series are made once the site's clock is known."""

    def __init__(
        self,
        name: str,
        source: Source,
        quantity: str,
        folder: Path,
        many_years: bool = False,
        wind_height: float | None = None,
    ) -> None:
        self.name, self.source, self.place = name, source, f"series.{name}"
        converts = 0 < source.factor("ghi", quantity == "weather") < 0.01 or source.offset < -100
        self.want = Want(name, quantity, source.options, wind_height=wind_height, converts=converts)
        self.records: list[Record] = []  # several, if each file is a year with no dates
        self.wholes: dict[tuple[int, str], HourlyRecord] = {}
        self.made: dict[str, dict[str, Series]] = {}  # each of its several years, once made
        self.files: dict[str, str] = {}
        if problems := list(self._key_problems()):
            raise InputError(*problems)
        if source.file:
            self._read(source.file, folder)
        elif source.values is not None and (quantity == "weather" or not source.is_typed):
            self.records = [read_array(source.values, self.want, self.place)]
        if len(self.records) > 1 and not (many_years or source.is_mean):
            mend = 'Give one file or, if each is a year, add [uncertainty] or year = "mean".'
            raise bad_input(self.place, "has no dates to join its files by", mend)

    @property
    def record(self) -> Record | None:
        return self.records[-1] if self.records else None

    def _key_problems(self) -> Iterator[Problem]:
        source, quantity = self.source, self.want.quantity
        yield from source.scale_problems(self.place, quantity == "weather")
        if isinstance(source.synthetic, Recipe) and source.synthetic.quantity != quantity:
            message = f"makes {source.synthetic.quantity}, not {quantity}"
            yield Problem(f"{self.place}.synthetic.kind", message, "Change it.")
        if source.capacity and quantity != "profile":
            yield Problem(f"{self.place}.capacity", "applies only to a profile", "Remove it.")
        for key in (
            source.changed("column", "unit", "table", "periods") if quantity == "weather" else ()
        ):
            mend = "Give that part as its own series: ghi, dni, dhi, temp_air or wind_speed."
            yield Problem(f"{self.place}.{key}", "cannot apply to all of the weather", mend)

    def _read(self, names: list[str], folder: Path) -> None:
        paths: dict[str, Path] = {}
        for name in names:
            paths |= find_files(name, folder, f"{self.place}.file")
        try:
            self.records, digests = read_files(list(paths.values()), self.want)
        except InputError as error:
            inside = (one._replace(place=f"{self.place} ({one.place})") for one in error.problems)
            raise InputError(*inside) from None
        self.files = dict(zip(paths, digests, strict=True))
        self.place += f" ({', '.join(names[:2])}{', ...' * (len(names) > 2)})"

    def _typed(self, calendar: Calendar) -> Series:
        """Typed values in the stand-in year, from which they are put on the study's calendar."""
        source, times = self.source, STAMPS
        if source.periods:
            values = time_of_use(source.periods, times)
        else:
            table = np.broadcast_to(np.array(source.table or source.values, float), (12, 24))
            values = table[times.month - 1, times.hour]
        if not np.isfinite(values).all():
            times = calendar.times(source.daylight_saving)
            first = times[np.isfinite(values_at_times(values, times)).argmin()]
            message = f"has no value for {first:%A} {first.day} {first:%b %H:%M}"
            raise bad_input(
                self.place, message, "Cover every hour; a first period can give the usual value."
            )
        unit = make_track(self.name, [(Column(1, "it"), values)], self.want, self.place).unit
        kind = "time of use" if source.periods else "12 x 24 table" if source.table else "typed"
        return Series(
            values=values * unit.factor + unit.offset,
            quantity=unit.quantity,
            about=About(format=kind),
            source_unit=unit.name,
            clock="standard time",
        )

    def _check_values(self, series: Series) -> Series:
        how = series.quantity, self.place, self.source.options
        values, repairs = checks.require_possible(series.values, *how)
        warnings = checks.range_warnings(values, series.quantity, bool(series.source_unit))
        return replace(
            series,
            values=values,
            files=self.files,
            repairs=(*series.repairs, *repairs),
            warnings=tuple(warnings),
        )

    def _synthetic(self, name: str, values: Values) -> Series:
        quantity = WEATHER[name] if self.want.quantity == "weather" else self.want.quantity
        return Series(
            values=values,
            quantity=quantity,
            about=About(format="synthetic"),
            source_unit=INSIDE[quantity],
            clock="standard time",
        )

    def _whole(self, index: int, name: str, zone: str | None) -> HourlyRecord:
        if (index, name) not in self.wholes:
            how = zone, self.source.options, self.place
            self.wholes[index, name] = resample_record(self.records[index], name, *how)
        return self.wholes[index, name]

    def years(self, zone: str | None, name: str) -> dict[int, YearChoice]:
        """The entry's years, if its series `name` has several. Undated ones count from 1."""
        if isinstance(recipe := self.source.synthetic, Recipe):
            count = recipe.years
        elif len(self.records) == 1 and not (self.source.options.year or self.source.start):
            whole = self._whole(0, name, zone)
            dated = whole_years(whole.hours, whole.placed.shift)
            return {year: YearChoice(0, keys) for year, keys in dated.items() if len(dated) > 1}
        else:
            count = len(self.records)
        return {index + 1: YearChoice(index) for index in range(count) if count > 1}

    def series(
        self, setting: SiteTime, needed: set[str], notes: list[str], year: YearChoice | None = None
    ) -> dict[str, Series]:
        """The entry's unscaled series. A faulty part of the weather is left out unless `needed`."""
        if year is None:
            make = self._mean if self.source.is_mean else self._one_year
            return make(setting, needed, notes)
        if repr(year) not in self.made:
            self.made[repr(year)] = self._one_year(setting, needed, notes, year)
        return self.made[repr(year)]

    def _mean(self, setting: SiteTime, needed: set[str], notes: list[str]) -> dict[str, Series]:
        """The hour-by-hour mean of its years, on the calendar of the last."""
        tracks = list(self.record.selections[0].tracks) if self.record else [self.name]
        choices = self.years(setting.zone, min(tracks, key=lambda name: name not in needed))
        if not choices:
            message, mend = "needs several whole years to average", "Give more, or remove it."
            raise bad_input(f"series.{self.name}.year", message, mend)
        said: list[str] = []
        years = [self.series(setting, needed, said, choice) for choice in choices.values()]
        notes += dict.fromkeys(said)
        span = f", {min(choices)} to {max(choices)}" * (min(choices) > 1)
        return {
            name: replace(
                last,
                leap_day=None,
                years=tuple(year[name] for year in years),
                values=np.mean([year[name].values for year in years], 0),
                period=f"the mean of {len(years)} years{span}",
                repairs=tuple(dict.fromkeys(x for year in years for x in year[name].repairs)),
                warnings=tuple(dict.fromkeys(x for year in years for x in year[name].warnings)),
            )
            for name, last in years[-1].items()
            if all(name in year for year in years)
        }

    def _converted_twice(self, name: str, unit: Unit) -> Iterator[str]:
        """A warning for a `scale` that was written to convert a unit that is now understood."""
        scale = self.source.factor(name, self.want.quantity == "weather")
        if unit.factor != 1 and not self.source.unit and isclose(scale, unit.factor, rel_tol=0.02):
            yield (
                f"it is in {unit.name}, which is converted already; remove scale if that is what "
                "it is for, or set unit to confirm"
            )

    def _year_of(self, record: Record, name: str, whole: HourlyRecord, options: Options) -> Series:
        """One year of a record. If it has no dates, `year` says which year it is."""
        kind, start, label = record.selections[0].stamps.kind, options.start, None
        # A typical year's weather is of no one year, but a typical load has its weekdays.
        typical = kind == "typical" and self.want.quantity in WEEKLY
        if typical and start and (start.month, start.day) == (1, 1):
            label = start.year
        elif typical or (kind == "none" and len(self.records) == 1):
            label = options.year
        if label:
            options = options._replace(year=None, start=None)
        series = self._check_values(make_series(record, name, whole, options, self.place))
        twice = self._converted_twice(name, record.selections[0].tracks[name].unit)
        series = with_leap_day(replace(series, warnings=(*series.warnings, *twice)), whole.hours)
        if not label:
            return series
        if series.has_leap_day and not isleap(label):
            message = f"has 366 days, and {label} is not a leap year"
            raise bad_input(self.place, message, "Give the leap year that it is from.")
        return replace(assign_year(series, label), period=f"no dates, taken as {label}")

    def _one_year(
        self, setting: SiteTime, needed: set[str], notes: list[str], year: YearChoice | None = None
    ) -> dict[str, Series]:
        if isinstance(recipe := self.source.synthetic, Recipe):
            made = recipe.of_year(year.number if year else 0).make(self.name, setting.place)
            return {name: self._check_values(self._synthetic(name, made[name])) for name in made}
        if not self.records:
            return {self.name: self._check_values(self._typed(setting.calendar))}
        index, keys = year or YearChoice(len(self.records) - 1)
        record, options = self.records[index], self.source.options._replace(**keys)
        found, faults = {}, {}
        for name in record.selections[0].tracks:
            try:
                whole = self._whole(index, name, setting.zone)
                series = self._year_of(record, name, whole, options)
                found[name] = suggest_load_dates(series, whole.hours, setting.calendar)
            except InputError as error:
                faults[name] = error.problems[0]
        if faults and not found and len(set(faults.values())) == 1:
            raise InputError(next(iter(faults.values())))
        if fatal := [
            one._replace(message=f"{name} {one.message}")
            for name, one in faults.items()
            if name in needed
        ]:
            raise InputError(*fatal)
        notes += [
            Note("repair", f"{self.place}: {name} was left out, as it {one.message}.")
            for name, one in faults.items()
        ]
        return found


class History(NamedTuple):
    """What differs from year to year, unscaled."""

    entries: dict[str, dict[int, Year]]  # the years of each entry that has several
    owners: dict[str, str]  # the entry of each series that has several
    notes: list[str]
    kept: dict[Any, Any]  # scenarios that were drawn from it
    by_weekday: bool = False  # whether its loads and prices were moved to the study's weekdays


def _year_remarks(
    name: str, years: Mapping[int, Year], usual: Mapping[str, Series]
) -> Iterator[str]:
    """Each repair that is not also made to the study's own year, and the years that have it."""
    said: dict[str, dict[int, None]] = {}
    for label, year in years.items():
        for part, one in year.items():
            known = {*usual[part].repairs, *usual[part].warnings}
            for remark in {*one.repairs, *one.warnings} - known:
                said.setdefault(remark, {})[label] = None
    for remark, labels in sorted(said.items()):
        yield Note("repair", f"series.{name}, in {', '.join(map(str, labels))}: {remark}.")


def read_history(
    entries: Mapping[str, Entry],
    setting: SiteTime,
    series: Mapping[str, Series],
    of_weather: set[str],
    problems: list[Problem],
) -> History:
    """Every whole year of each entry that has several. `series` are the study's own year."""
    history = History({}, {}, [], {})
    for name, entry in entries.items():
        parts = [x for x in series if x == name or (name == "weather" and x not in entries)]
        try:
            choices = entry.years(setting.zone, parts[0]) if parts else {}
            years = {x: entry.series(setting, of_weather | {name}, [], choices[x]) for x in choices}
        except InputError as error:
            problems.extend(error.problems)
            continue
        if years:
            own = {label: {x: year[x] for x in parts if x in year} for label, year in years.items()}
            history.entries[name] = own
            history.owners.update(dict.fromkeys(parts, name))
            history.notes.extend(_year_remarks(name, own, series))
    return history
