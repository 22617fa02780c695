"""The site's place, time zone, calendar and clock, from the study or else from its series."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from mgjax.components.grid import Grid
from mgjax.errors import Problem
from mgjax.series import zones
from mgjax.series.reading import Series
from mgjax.series.record import About
from mgjax.series.site_calendar import (
    MONDAY_FIRST,
    STANDARD_TIME,
    WEEKLY,
    Calendar,
    Clock,
    align,
    has_weekly_pattern,
    hours_of_year,
    likely_first_weekday,
    values_at_times,
    weekday_of,
)
from mgjax.series.standard_time import stated_zone
from mgjax.series.sun import Place
from mgjax.series.year import HOURS
from mgjax.study.loading.entries import Entry, History, Year
from mgjax.study.schema.settings import Site
from mgjax.study.schema.sources import Source
from mgjax.study.schema.spec import Spec

_PLAIN_TABLES = ("table", "workbook", "bare column")  # whose titles may be about some other place

_LEAP_YEAR_FROM_MONDAY = 2024

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _zone_of_file(about: About) -> str | None:
    """The map's zone, for its clock changes, unless the file states another standard time."""
    if about.latitude is None or about.longitude is None:
        return None
    zone = zones.zone_at(about.latitude, about.longitude)
    stated = None if about.utc_offset is None else round(60 * about.utc_offset)
    return zone if stated in (None, zones.standard_offset(zone)) else zones.fixed(stated or 0)


def _zone_of_stamps(
    entries: Mapping[str, Entry], notes: list[str], problems: list[Problem]
) -> str | None:
    """The zone that the files' stamps state, for a site with no place. UTC alone is not enough."""
    stated = {}
    for name, entry in sorted(entries.items(), key=lambda item: item[0] != "load"):
        if entry.record:
            stamps = entry.record.selections[0].stamps
            named = stamps.zone if stamps.offsets is not None else None
            stated[name] = named or stated_zone(stamps, entry.source.options)
    known = {name: zone for name, zone in stated.items() if zone}
    if not known:
        return None
    name = next((name for name, zone in known.items() if zone != "UTC"), next(iter(known)))
    if known[name] == "UTC" and len(known) < len(entries):
        message = f"is missing, so series.{name}, in UTC, cannot be put in local time"
        mend = 'Add timezone to [site], as in "Europe/Paris".'
        problems.append(Problem("site.timezone", message, mend))
    notes.append(f"site.timezone is not given, so it is {known[name]}, from series.{name}.")
    return known[name]


def find_site(
    site: Site, entries: Mapping[str, Entry], notes: list[str], problems: list[Problem]
) -> tuple[str | None, Place | None]:
    """The site's time zone, and its place, where they can be known."""
    latitude, longitude, zone = site.latitude, site.longitude, site.timezone
    mapped = {
        name: entry.record.about
        for name, entry in entries.items()
        if entry.record and entry.record.about.latitude is not None
    }
    for name, about in sorted(mapped.items(), key=lambda item: item[0] != "weather"):
        assert about.latitude is not None and about.longitude is not None
        if latitude is None and about.format in _PLAIN_TABLES:
            notes.append(
                f"site.latitude is not given, so the site is at {about.latitude:g}, "
                f"{about.longitude:g}, from the text above series.{name}."
            )
        latitude = about.latitude if latitude is None else latitude
        longitude = about.longitude if longitude is None else longitude
        north, east = latitude - about.latitude, (longitude - about.longitude + 180) % 360 - 180
        if max(abs(north), abs(east)) > 2:
            notes.append(
                f"The site is at {latitude:g}, {longitude:g}, but series.{name} is from "
                f"{about.latitude:g}, {about.longitude:g}; check their signs."
            )
        zone = zone or _zone_of_file(about)
    if latitude is None or longitude is None:
        return zone or _zone_of_stamps(entries, notes, problems), None
    zone = zone or zones.zone_at(latitude, longitude)
    return zone, Place(latitude, longitude, zones.standard_offset(zone) / 60)


class Matching(NamedTuple):
    """All that a study's keys, other than its series', say about how calendars are matched."""

    by_weekday: bool
    weekly_component: bool  # whether any component reads the weekdays from the calendar itself


def matching_of(spec: Spec) -> Matching:
    """How a study's keys ask for its calendars to be matched."""
    weekly = any(part.follows_weekdays for part in spec.components.values())
    return Matching(spec.settings.project.match_weekdays, weekly)


def _typed_sources(spec: Spec, series: Mapping[str, Series]) -> Iterator[tuple[str, Source]]:
    for name, source in spec.sources.items():
        if name in series and (source.periods or source.table or source.is_typed):
            yield name, source


def dated_weekly(series: Mapping[str, Series]) -> list[str]:
    """The series that have dates and may follow the working week: the load, prices, the rest."""
    names = (x for x, one in series.items() if one.quantity in WEEKLY and one.minutes is not None)
    return sorted(names, key=lambda name: (name != "load", series[name].quantity != "price", name))


def typed_by_weekday(spec: Spec, series: Mapping[str, Series]) -> list[str]:
    """The typed series that tell weekdays from weekends."""
    periods = {name: source.periods or () for name, source in _typed_sources(spec, series)}
    return [name for name in periods if any(one.days != "all" for one in periods[name])]


def _matches_weekdays(spec: Spec, series: Mapping[str, Series]) -> bool:
    """Whether the study asks to match weekdays, and the load has anything to keep in step with."""
    others = {*dated_weekly(series), *typed_by_weekday(spec, series)} - {"load"}
    by_weekday, weekly_component = matching_of(spec)
    return by_weekday and (bool(others) or weekly_component)


def calendar_of(spec: Spec, series: Mapping[str, Series], zone: str | None) -> Calendar:
    """The load's dates or, if it has none, those of a price, or else a year from a Monday."""
    load, dated = series.get("load"), dated_weekly(series)
    calendar = replace(MONDAY_FIRST, zone=zone, daylight_saving=bool(load and load.exact))
    if dated and (dated[0] == "load" or matching_of(spec).by_weekday):
        minutes = series[dated[0]].minutes
        assert minutes is not None
        return replace(calendar, minutes=minutes, dated_by=dated[0])
    if load and load.has_leap_day:
        return replace(calendar, minutes=hours_of_year(_LEAP_YEAR_FROM_MONDAY, True))
    return calendar


def _align_all(
    spec: Spec, series: Mapping[str, Series], calendar: Calendar, by_weekday: bool
) -> Year:
    found = {name: align(one, calendar, by_weekday) for name, one in series.items()}
    for name, source in _typed_sources(spec, series):
        if series[name].drawn:
            continue
        asked = source.daylight_saving
        follows = calendar.daylight_saving if asked is None else asked
        clock = calendar.zone if follows and calendar.zone else "the load's clock"
        found[name] = replace(
            series[name],
            values=values_at_times(series[name].values, calendar.times(follows)),
            clock="standard time" if name == "load" and not follows else clock,
        )
    return found


def align_year(spec: Spec, series: Mapping[str, Series], zone: str | None) -> tuple[Year, Calendar]:
    """A year's `series`, as they were read, on one calendar; and that calendar."""
    calendar = calendar_of(spec, series, zone)
    return _align_all(spec, series, calendar, _matches_weekdays(spec, series)), calendar


def align_history(
    spec: Spec, history: History, series: Mapping[str, Series], calendar: Calendar
) -> History:
    """The years that scenarios are blended from. `series` and `calendar` are the study's own.

    A scenario that is one real year is made afresh, on that year's own calendar.
    """
    entries = dict(history.entries)
    if by_weekday := _matches_weekdays(spec, series):
        for name, years in entries.items():
            entries[name] = {x: _align_all(spec, year, calendar, True) for x, year in years.items()}
    elif "load" in entries:  # each year keeps its own weekdays, and typed hours go with it
        typed = {name: series[name] for name, _ in _typed_sources(spec, series)}
        entries["load"] = {
            label: align_year(spec, year | typed, calendar.zone)[0]
            for label, year in entries["load"].items()
        }
    return history._replace(entries=entries, kept={}, by_weekday=by_weekday)


def clock_of(spec: Spec, series: Mapping[str, Series], calendar: Calendar) -> Clock:
    """The clock of daily windows and outages, which is the one that the study's prices keep."""
    project, follows = spec.settings.project, calendar.daylight_saving
    if project.window_clock == "standard":
        return STANDARD_TIME
    asked = [
        source.daylight_saving
        for name, source in _typed_sources(spec, series)
        if series[name].quantity == "price" and np.ptp(series[name].values)
    ]
    asked += [grid.tariff.daylight_saving for grid in spec.of_type(Grid).values() if grid.tariff]
    tariffs = {follows if one is None else one for one in asked}
    if len(tariffs) == 1:
        follows = tariffs.pop()
    elif not tariffs and calendar.dated_by != "load":
        follows |= any(one.exact for one in series.values() if one.quantity == "price")
    clock = Clock(calendar.times(follows))
    return clock.by_month() if project.mean_days else clock


def shift_to_clock(name: str, series: Series, clock: Clock) -> Series:
    """A daily shape that is given by the hour of the day, moved from standard time to `clock`.

    The load is left alone, as the clock is taken from it. Typed series have their own key.
    """
    by_the_hour = series.about.format == "synthetic" or (
        series.about.format == "12 x 24 table" and series.files and not series.exact
    )
    if name == "load" or series.quantity not in WEEKLY or not (by_the_hour and clock.ahead.any()):
        return series
    values = series.values[(np.arange(HOURS) + clock.ahead) % HOURS]
    return replace(series, values=values, clock="the wall clock")


def _year_starting_on(weekday: int, leap: bool) -> int:
    """A recent year that starts on `weekday`."""
    years = (year for year in range(2024, 1995, -1) if (year % 4 == 0) == leap)
    return next(year for year in years if date(year, 1, 1).weekday() == weekday)


def _assumed_weekday_note(name: str, series: Series, first: int) -> str:
    likely = likely_first_weekday(series.values)
    said = f"series.{name} has no dates, so it was taken to start on a {_DAYS[first]}"
    if likely == first:
        return f"{said}, which puts its lowest days at the weekend. Set its year to confirm that."
    year = _year_starting_on(likely, series.has_leap_day)
    return (
        f"WARNING: {said}. If its lowest days are the weekend, it starts on a {_DAYS[likely]}: "
        f'then set its start to such a day, as in start = "{year}-01-01".'
    )


def weekday_notes(spec: Spec, series: Mapping[str, Series], calendar: Calendar) -> Iterator[str]:
    """Notes on weekdays that were assumed or that differ, where both sides vary by weekday."""
    weekly = {
        name: one
        for name, one in series.items()
        if one.quantity in WEEKLY and has_weekly_pattern(one.values)
    }
    dated, typed = dated_weekly(weekly), typed_by_weekday(spec, series)
    undated = [name for name in weekly if name not in (*dated, *typed)]
    by_calendar = bool(typed) or matching_of(spec).weekly_component
    ours = weekday_of(calendar.minutes)

    # With no typed weekdays, series that have no dates simply line up with one that has.
    minutes = series[dated[0]].minutes if dated and not by_calendar else calendar.minutes
    assert minutes is not None
    first = int(weekday_of(minutes)[24] - 1) % 7  # a zone can wrap the first hours round the year
    for name in undated if dated or by_calendar else ():
        yield _assumed_weekday_note(name, series[name], first)
    long = [name for name in undated if series[name].has_leap_day]
    for name in long if len(long) < len(undated) else ():
        short = next(other for other in undated if other not in long)
        yield (
            f"WARNING: series.{name} has 366 days and series.{short} has 365, and neither has "
            "dates, so their weekdays may differ after February. Set the year of each."
        )

    for name in dated if by_calendar or calendar.dated_by in weekly else ():
        own = series[name].minutes
        assert own is not None
        if np.mean(weekday_of(own) != ours) > 0.1:
            other = f"series.{calendar.dated_by}" if calendar.dated_by else "the typed hours"
            yield (
                f"series.{name} is matched by date, so its weekdays differ from those of {other}. "
                "Set project.match_weekdays = true to move it by up to three days."
            )
