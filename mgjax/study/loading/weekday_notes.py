"""Notes on weekdays that were only assumed, or that differ between a study's series."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np

from mgjax.series.alignment import WEEKLY, has_leap_day, weekday_of
from mgjax.series.reading import Series
from mgjax.series.site_calendar import Calendar
from mgjax.series.weekly import has_weekly_pattern, likely_first_weekday
from mgjax.study.loading.one_calendar import dated_weekly, matching_of, typed_by_weekday
from mgjax.study.schema.spec import Spec

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def _year_from(weekday: int, leap: bool) -> int:
    """A recent year that starts on `weekday`."""
    years = (year for year in range(2024, 1995, -1) if (year % 4 == 0) == leap)
    return next(year for year in years if date(year, 1, 1).weekday() == weekday)


def _assumed(name: str, series: Series, first: int) -> str:
    likely = likely_first_weekday(series.values)
    said = f"series.{name} has no dates, so it was taken to start on a {_DAYS[first]}"
    if likely == first:
        return f"{said}, which puts its lowest days at the weekend. Set its year to confirm that."
    year = _year_from(likely, has_leap_day(series))
    return (
        f"WARNING: {said}. If its lowest days are the weekend, it starts on a {_DAYS[likely]}: "
        f'then set its start to such a day, as in start = "{year}-01-01".'
    )


def weekday_notes(spec: Spec, series: Mapping[str, Series], calendar: Calendar) -> Iterator[str]:
    """Those that can matter: both sides must differ from one day of the week to another."""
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
        yield _assumed(name, series[name], first)
    long = [name for name in undated if has_leap_day(series[name])]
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
