"""Putting all of a study's series, and each year of its history, on one calendar and clock."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgjax.components.grid import Grid
from mgjax.series.alignment import WEEKLY, has_leap_day, hours_of_year, is_settled, onto
from mgjax.series.reading import Series
from mgjax.series.site_calendar import MONDAY_FIRST, STANDARD_TIME, Calendar, Clock
from mgjax.series.tariff import on_times
from mgjax.series.year import HOURS
from mgjax.study.loading.history import History, Year
from mgjax.study.schema.sources import Source
from mgjax.study.schema.spec import Spec

_LEAP_YEAR_FROM_MONDAY = 2024


class Matching(NamedTuple):
    """All that a study's keys, other than its series', say about how calendars are matched."""

    by_weekday: bool
    weekly_component: bool  # whether any component reads the weekdays from the calendar itself


def matching_of(spec: Spec) -> Matching:
    """That of a study."""
    weekly = any(part.follows_weekdays for part in spec.components.values())
    return Matching(spec.settings.project.match_weekdays, weekly)


def _typed(spec: Spec, series: Mapping[str, Series]) -> Iterator[tuple[str, Source]]:
    for name, source in spec.sources.items():
        if name in series and (source.periods or source.table or source.is_typed):
            yield name, source


def dated_weekly(series: Mapping[str, Series]) -> list[str]:
    """The series that have dates and may follow the working week: the load, prices, the rest."""
    names = (x for x, one in series.items() if one.quantity in WEEKLY and one.minutes is not None)
    return sorted(names, key=lambda name: (name != "load", series[name].quantity != "price", name))


def typed_by_weekday(spec: Spec, series: Mapping[str, Series]) -> list[str]:
    """The typed series that tell weekdays from weekends."""
    periods = {name: source.periods or () for name, source in _typed(spec, series)}
    return [name for name in periods if any(one.days != "all" for one in periods[name])]


def weekdays_matter(spec: Spec, series: Mapping[str, Series]) -> bool:
    """Whether the load has anything to keep its weekdays in step with."""
    others = {*dated_weekly(series), *typed_by_weekday(spec, series)} - {"load"}
    return bool(others) or matching_of(spec).weekly_component


def calendar_of(spec: Spec, series: Mapping[str, Series], zone: str | None) -> Calendar:
    """The load's dates or, if it has none, those of a price, or else a year from a Monday."""
    load, dated = series.get("load"), dated_weekly(series)
    calendar = replace(MONDAY_FIRST, zone=zone, daylight_saving=bool(load and load.exact))
    if dated and (dated[0] == "load" or matching_of(spec).by_weekday):
        minutes = series[dated[0]].minutes
        assert minutes is not None
        return replace(calendar, minutes=minutes, dated_by=dated[0])
    if load and has_leap_day(load):
        return replace(calendar, minutes=hours_of_year(_LEAP_YEAR_FROM_MONDAY, True))
    return calendar


def _on(spec: Spec, series: Mapping[str, Series], calendar: Calendar, by_weekday: bool) -> Year:
    found = {name: onto(one, calendar, by_weekday) for name, one in series.items()}
    for name, source in _typed(spec, series):
        if is_settled(series[name]):
            continue
        asked = source.daylight_saving
        follows = calendar.daylight_saving if asked is None else asked
        clock = calendar.zone if follows and calendar.zone else "the load's clock"
        found[name] = replace(
            series[name],
            values=on_times(series[name].values, calendar.times(follows)),
            clock="standard time" if name == "load" and not follows else clock,
        )
    return found


def on_one_calendar(
    spec: Spec, series: Mapping[str, Series], zone: str | None
) -> tuple[Year, Calendar]:
    """A year's `series`, as they were read, on one calendar; and that calendar."""
    calendar = calendar_of(spec, series, zone)
    by_weekday = matching_of(spec).by_weekday and weekdays_matter(spec, series)
    return _on(spec, series, calendar, by_weekday), calendar


def history_on_one_calendar(
    spec: Spec, history: History, series: Mapping[str, Series], calendar: Calendar
) -> History:
    """The years that scenarios are blended from. `series` and `calendar` are the study's own.

    A scenario that is one real year is made afresh, on that year's own calendar.
    """
    entries = dict(history.entries)
    if by_weekday := matching_of(spec).by_weekday and weekdays_matter(spec, series):
        for name, years in entries.items():
            entries[name] = {x: _on(spec, year, calendar, True) for x, year in years.items()}
    elif "load" in entries:  # each year keeps its own weekdays, and typed hours go with it
        typed = {name: series[name] for name, _ in _typed(spec, series)}
        entries["load"] = {
            label: on_one_calendar(spec, year | typed, calendar.zone)[0]
            for label, year in entries["load"].items()
        }
    return history._replace(entries=entries, kept={}, by_weekday=by_weekday)


def clock_of(spec: Spec, series: Mapping[str, Series], calendar: Calendar) -> Clock:
    """The clock of daily windows and outages, which is the one that the study's prices keep."""
    project, follows = spec.settings.project, calendar.daylight_saving
    if project.window_clock == "standard":
        return STANDARD_TIME
    tariffs = {
        follows if source.daylight_saving is None else source.daylight_saving
        for name, source in _typed(spec, series)
        if series[name].quantity == "price" and np.ptp(series[name].values)
    }
    for grid in spec.of_type(Grid).values():
        if grid.tariff:
            tariffs.add(follows if (asked := grid.tariff.daylight_saving) is None else asked)
    if len(tariffs) == 1:
        follows = tariffs.pop()
    elif not tariffs and calendar.dated_by != "load":
        follows |= any(one.exact for one in series.values() if one.quantity == "price")
    clock = Clock(calendar.times(follows))
    return clock.by_month() if project.mean_days else clock


def on_the_clock(name: str, series: Series, clock: Clock) -> Series:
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
