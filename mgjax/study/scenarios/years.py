"""What a study's scenarios are drawn from: its uncertain series, and the years not withheld."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from mgjax.errors import Problem, suggest
from mgjax.series.alignment import WEEKLY
from mgjax.series.reading import Series
from mgjax.series.units import WEATHER
from mgjax.study.loading.gather import Fetched, used_series
from mgjax.study.loading.history import History, Year
from mgjax.study.schema.spec import Spec
from mgjax.study.schema.uncertainty import Uncertainty

_ENOUGH = 10  # samples of an hour to fit it by


class UncertainYears(NamedTuple):
    """The record that scenarios are drawn from."""

    keys: Uncertainty
    names: tuple[str, ...]  # of the uncertain series
    usual: dict[str, Series]  # the study's own year, unscaled
    history: History
    mean_days: bool = False  # whether distributions are fitted to the 288-hour year

    @property
    def entries(self) -> dict[str, list[int]]:
        """The years of each uncertain entry that has several, withheld ones too."""
        owners = (self.history.owners[name] for name in self.names if name in self.history.owners)
        return {owner: list(self.history.entries[owner]) for owner in owners}

    def lined_up(self, withheld: bool = False) -> tuple[list[int], dict[str, list[int]]]:
        """The names of the years used, or else of those withheld, and each entry's year in each.

        An entry gives the same year if it has it, and otherwise its own usable ones in turn.
        """
        out, matches = self.keys.withhold, {}
        usable = {name: [x for x in own if x not in out] for name, own in self.entries.items()}
        labels = sorted(set(out)) if withheld else max(usable.values(), key=len, default=[1])
        for name, own in self.entries.items():
            spare = itertools.cycle(sorted(usable[name], key=lambda year: year in labels))
            matches[name] = [label if label in own else next(spare) for label in labels]
        return labels, matches

    def years(self, withheld: bool = False) -> dict[int, Year]:
        """Those of `lined_up`, with all that moves in them."""
        parts = [part for part in ("dni", "dhi") if "ghi" in self.names and part in self.usual]
        own = {name: self.usual[name] for name in (*self.names, *parts)}
        labels, matches = self.lined_up(withheld)
        years = {label: dict(own) for label in labels}
        for entry, chosen in matches.items():
            for label, match in zip(labels, chosen, strict=True):
                found = self.history.entries[entry][match].items()
                # Typed series have no years of their own, and go with the load.
                years[label] |= {name: one for name, one in found if name in own or entry == "load"}
        return years

    def count(self, name: str) -> int:
        """How many different years the series `name` has to draw on."""
        return len(set(self.lined_up()[1].get(self.history.owners.get(name, ""), [1])))

    def keeps_weekdays(self, name: str) -> bool:
        """Whether a day of the series `name` can stand in only for the same day of the week."""
        return self.history.by_weekday and self.usual[name].quantity in WEEKLY

    def extended(self, name: str) -> bool:
        """Whether a Markov chain gives it more years."""
        return name == "load" and bool(self.keys.markov_years) and "load" not in self.history.owners

    @property
    def fits_mean_days(self) -> bool:
        """Whether each step's samples are the years' mean days, and not their hours."""
        return self.mean_days and self.keys.method != "history"

    def pool_days(self, years: int) -> int:
        """How many days either side stand in for a date that has only so many `years`."""
        wanted = math.ceil((_ENOUGH / years - 1) / 2)
        return max(wanted, 0) if self.keys.pool_days is None else self.keys.pool_days


def _names(spec: Spec, fetched: Fetched, history: History, problems: list[Problem]) -> list[str]:
    keys, series = spec.settings.uncertainty, fetched.unscaled.series
    assert keys is not None
    used = [name for name in used_series(spec, series) if name in series]
    if keys.series is None:
        several = [x for x in used if x in history.owners or (x == "load" and keys.markov_years)]
        typed = ("typed", "time of use", "12 x 24 table")
        return several or [x for x in used if series[x].about.format not in typed] or ["load"]
    for name in set(keys.series) - {*used, "weather"}:
        message = f'"{name}" is not a series that the components use'
        problems.append(Problem("uncertainty.series", message, suggest(name, [*used, "weather"])))
    whole = WEATHER if "weather" in keys.series else ()
    return [name for name in used if name in keys.series or name in whole]


def _faults(record: UncertainYears) -> Iterator[Problem]:
    keys, labels = record.keys, sorted(set().union(*record.entries.values()))
    if not record.names:
        yield Problem("uncertainty.series", "names nothing that is used", "Name another series.")
    for year in set(keys.withhold) - set(labels):
        mend = f"Use any of {', '.join(map(str, labels))}." if labels else "Give several years."
        yield Problem("uncertainty.withhold", f"{year} is not a year of the history", mend)
    for name, own in record.entries.items():
        if set(own) <= set(keys.withhold):
            yield Problem(
                "uncertainty.withhold", f"leaves series.{name} no year", "Withhold fewer."
            )
            return
    for name in record.names if record.fits_mean_days else ():
        if record.count(name) < 2 and not record.extended(name):
            message = f"has one year of {name}, whose mean days have no spread to fit"
            yield Problem("uncertainty", message, "Give more years, or leave it out of its series.")
    count = len(record.lined_up()[0])
    if keys.markov_years and not ("load" in record.names and record.extended("load")):
        message = "is for an uncertain load that has one year"
        yield Problem("uncertainty.markov_years", message, "Remove it.")
    if keys.method == "history":
        count = max(count, keys.markov_years or 0)
        if (keys.samples or count) < count:
            mend = "Ask for at least that many; to reduce them, set scenarios."
            yield Problem("uncertainty.samples", f"is fewer than the {count} years", mend)


def uncertain_years(spec: Spec, fetched: Fetched, problems: list[Problem]) -> UncertainYears | None:
    """With `[uncertainty]`, what its scenarios rest on. Faults are added to `problems`."""
    if problems or spec.settings.uncertainty is None or fetched.history is None:
        return None
    names = _names(spec, fetched, fetched.history, problems)
    keys, mean_days = spec.settings.uncertainty, spec.settings.project.mean_days
    record = UncertainYears(keys, tuple(names), fetched.unscaled.series, fetched.history, mean_days)
    problems.extend(() if problems else _faults(record))
    return record


def _matching_notes(record: UncertainYears) -> Iterator[str]:
    labels, matches = record.lined_up()
    for name, own in record.entries.items():
        span = f"{len(own)} years" + f", {min(own)} to {max(own)}" * (min(own) > 1)
        if matches[name] != labels:
            order = ", ".join(map(str, matches[name]))
            span += f"; beside the longest series' years go its {order}"
        yield f"series.{name} has {span}."
    lacking = [
        x
        for x in record.names
        if not set(record.keys.withhold)
        <= set(record.entries.get(record.history.owners.get(x, ""), ()))
    ]
    if lacking:
        yield f"Not every withheld year has its own {', '.join(lacking)}, so the check reuses some."


def history_notes(record: UncertainYears) -> Iterator[str]:
    """How thin the history is, and what was done about it."""
    yield from _matching_notes(record)
    yield from record.history.notes
    keys = record.keys
    if record.extended("load"):
        yield f"series.load has one year, so a Markov chain extends it to {keys.markov_years}."
        if record.keeps_weekdays("load"):
            yield "WARNING: the Markov chain's years have no weekends, though the prices do."
    if keys.method == "history":
        if len(record.years()) == 1 and not keys.markov_years:
            yield (
                "The history is one year, so any other scenario is that year with blocks of days "
                f"moved by up to {record.pool_days(1)}. That cannot show a bad year; give more."
            )
        return
    for name in () if record.fits_mean_days else record.names:
        count = keys.markov_years or 1 if record.extended(name) else record.count(name)
        if days := record.pool_days(count):
            years = "one year" if count == 1 else f"{count} years"
            pool = (
                f"its weekday in {days} week(s)"
                if record.keeps_weekdays(name)
                else f"{days} day(s)"
            )
            yield f"series.{name} has {years}, so each hour's fit pools {pool} either side."
    if keys.method == "monte-carlo" or keys.hold_hours == 1:
        flaw = "Hours are drawn one by one, so no scenario has a calm or dull week."
    else:
        span = f"for {keys.hold_hours:,} hours at a time" if keys.hold_hours else "all year"
        flaw = f"A scenario keeps each input at much the same rank {span}."
    yield f'{flaw} That misjudges storage; method = "history" does not.'
