"""The years that a study's series have."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mgjax.errors import InputError, Problem
from mgjax.series.reading import Series
from mgjax.study.loading.entries import Entry, Setting

Year = dict[str, Series]


class History(NamedTuple):
    """What differs from year to year, unscaled."""

    entries: dict[str, dict[int, Year]]  # the years of each entry that has several
    owners: dict[str, str]  # the entry of each series that has several
    notes: list[str]
    kept: dict[Any, Any]  # scenarios that were drawn from it
    by_weekday: bool = False  # whether its loads and prices were moved to the study's weekdays


def _remarks(name: str, years: Mapping[int, Year], usual: Mapping[str, Series]) -> Iterator[str]:
    """Each repair that is not also made to the study's own year, and the years that have it."""
    said: dict[str, dict[int, None]] = {}
    for label, year in years.items():
        for part, one in year.items():
            for remark in {*one.repairs, *one.warnings} - {
                *usual[part].repairs,
                *usual[part].warnings,
            }:
                said.setdefault(remark, {})[label] = None
    for remark, labels in sorted(said.items()):
        yield f"series.{name}, in {', '.join(map(str, labels))}: {remark}."


def read_history(
    entries: Mapping[str, Entry],
    setting: Setting,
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
            history.notes.extend(_remarks(name, own, series))
    return history
