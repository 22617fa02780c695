"""The years that `[uncertainty]` draws on, and drawing scenarios from them. Series are unscaled."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mgjax import uncertainty
from mgjax.errors import Problem, bad_input, suggest
from mgjax.series.reading import Series
from mgjax.series.site_calendar import WEEKLY, Hours
from mgjax.series.units import WEATHER
from mgjax.series.year import HOURS, STEP_OF_HOUR, Values, mean_days_of
from mgjax.study.loading.entries import History, Year
from mgjax.study.loading.gather import Fetched, used_series
from mgjax.study.schema.settings import Uncertainty
from mgjax.study.schema.spec import Spec
from mgjax.uncertainty.reduction import MOST_COMBINATIONS

_ENOUGH_SAMPLES = 10  # samples of an hour to fit it by

_FAMILIES = {"irradiance": "beta", "profile": "beta", "speed": "weibull", "flow": "gamma"}
_FAMILIES |= {"ratio": "gamma"}
_DESIGN, _CHECK, _CHAIN = range(3)  # separate streams of random numbers

Stacks = dict[str, Values]  # each series, [year, hour]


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

    def match_years(self, withheld: bool = False) -> tuple[list[int], dict[str, list[int]]]:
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
        """The uncertain series in each year that is used, or else in each that is withheld."""
        parts = [part for part in ("dni", "dhi") if "ghi" in self.names and part in self.usual]
        own = {name: self.usual[name] for name in (*self.names, *parts)}
        labels, matches = self.match_years(withheld)
        years = {label: dict(own) for label in labels}
        for entry, chosen in matches.items():
            for label, match in zip(labels, chosen, strict=True):
                found = self.history.entries[entry][match].items()
                # Typed series have no years of their own, and go with the load.
                years[label] |= {name: one for name, one in found if name in own or entry == "load"}
        return years

    def count(self, name: str) -> int:
        """How many different years the series `name` has to draw on."""
        return len(set(self.match_years()[1].get(self.history.owners.get(name, ""), [1])))

    def keeps_weekdays(self, name: str) -> bool:
        """Whether a day of the series `name` can stand in only for the same day of the week."""
        return self.history.by_weekday and self.usual[name].quantity in WEEKLY

    def extended(self, name: str) -> bool:
        """Whether a Markov chain gives the series `name` more years."""
        return name == "load" and bool(self.keys.markov_years) and "load" not in self.history.owners

    @property
    def fits_mean_days(self) -> bool:
        """Whether each step's samples are the years' mean days, and not their hours."""
        return self.mean_days and self.keys.method != "history"

    def pool_days(self, years: int) -> int:
        """How many days either side stand in for a date that has only so many `years`."""
        wanted = math.ceil((_ENOUGH_SAMPLES / years - 1) / 2)
        return max(wanted, 0) if self.keys.pool_days is None else self.keys.pool_days


def _uncertain_names(
    spec: Spec, fetched: Fetched, history: History, problems: list[Problem]
) -> list[str]:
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
    count = len(record.match_years()[0])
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
    names = _uncertain_names(spec, fetched, fetched.history, problems)
    keys, mean_days = spec.settings.uncertainty, spec.settings.project.mean_days
    record = UncertainYears(keys, tuple(names), fetched.unscaled.series, fetched.history, mean_days)
    problems.extend(() if problems else _faults(record))
    return record


def _matching_notes(record: UncertainYears) -> Iterator[str]:
    labels, matches = record.match_years()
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


class DrawnScenarios(NamedTuple):
    """Each scenario's name, probability and unscaled series."""

    names: list[str]
    probabilities: Values
    series: Stacks
    facts: dict[str, Any]  # for the result


def _random(record: UncertainYears, stream: int) -> np.random.Generator:
    return np.random.default_rng([record.keys.seed, stream])


def year_name(label: int) -> str:
    """A calendar year's number or, for one with no dates, its place from 1."""
    return str(label) if label > 1000 else f"year {label}"


def _stack_years(record: UncertainYears) -> tuple[list[str], Stacks]:
    """The years' names and series. A Markov chain's loads go with the other series in turn."""
    years = record.years()
    everywhere = [x for x in next(iter(years.values())) if all(x in one for one in years.values())]
    stacks = {name: np.array([year[name].values for year in years.values()]) for name in everywhere}
    labels = list(map(year_name, years))
    if not record.extended("load"):
        return labels, stacks
    own, count = stacks["load"][0], record.keys.markov_years or 1
    loads = np.vstack([own, uncertainty.markov_years(own, count - 1, _random(record, _CHAIN))])
    turns = np.arange(max(count, len(labels)))
    stacks = {name: x[turns % len(x)] for name, x in (stacks | {"load": loads}).items()}
    if count > len(labels):
        labels = [f"{labels[turn % len(labels)]}, load {turn + 1}" for turn in turns]
    return labels, stacks


def _by_whole_weeks(source: Hours) -> Hours:
    """The hours nearest to `source` that leave each hour of the year on its own weekday."""
    own = np.arange(HOURS)
    moved = own + 168 * np.round((source - own) / 168).astype(np.intp)
    return np.where((moved >= 0) & (moved < HOURS), moved, own)


def _bootstrap(
    record: UncertainYears, stacks: Stacks, random: np.random.Generator, count: int
) -> Iterator[dict[str, Values]]:
    """`count` new years, each joined from blocks of days of the real ones."""
    years = len(next(iter(stacks.values())))
    shift = record.pool_days(max(map(record.count, record.names)))
    for _ in range(count):
        year, hour = uncertainty.block_bootstrap(years, random, record.keys.block_days, shift)
        weekly = _by_whole_weeks(hour)
        yield {
            name: stack[year, weekly if record.keeps_weekdays(name) else hour]
            for name, stack in stacks.items()
        }


def _pool_samples(record: UncertainYears, years: Values, days: int, weekly: bool = False) -> Values:
    """The samples of each step, [sample, step]. A step is an hour, or one of the 288."""
    if record.mean_days:
        return np.array([mean_days_of(year) for year in years])
    if weekly:  # a Saturday is no sample of a Friday
        weeks = (np.arange(HOURS) + 168 * count for count in range(-days, days + 1))
        return np.concatenate([years[:, _by_whole_weeks(hours)] for hours in weeks])
    return uncertainty.pooled(years, days)


def _to_hours(record: UncertainYears, steps: Stacks) -> Stacks:
    """Drawn years of steps as years of hours."""
    return {name: x[:, STEP_OF_HOUR] for name, x in steps.items()} if record.mean_days else steps


def _fit_series(record: UncertainYears, stacks: Stacks) -> dict[str, uncertainty.Fit]:
    fits = {}
    for name in record.names:
        # A year that was repeated to line up with a longer series must not count twice.
        years = np.array(list({year.tobytes(): year for year in stacks[name]}.values()))
        family = _FAMILIES.get(record.usual[name].quantity, "normal")
        family = family if years.min() >= 0 else "normal"
        samples = _pool_samples(
            record, years, record.pool_days(len(years)), record.keeps_weekdays(name)
        )
        clear = None
        if family == "beta" and not record.mean_days:
            # The brightest of a month of days stands for the clear sky.
            clear = 1.05 * uncertainty.pooled(samples.max(0, keepdims=True), 15).max(0)
        fits[name] = uncertainty.fit(samples, family, clear)
    return fits


def _clip_negatives(drawn: Stacks, history: Stacks) -> Stacks:
    """Clip at zero each series that never was negative, which a normal's tail could make it."""
    return {name: x.clip(0) if history[name].min() >= 0 else x for name, x in drawn.items()}


def _cluster(
    record: UncertainYears, names: list[str], stacks: Stacks, count: int
) -> DrawnScenarios:
    if count >= len(names):
        return DrawnScenarios(names, np.full(len(names), 1 / len(names)), stacks, {})
    facts = {"samples": len(names), "reduction": record.keys.reduction_used}
    features = [stacks[name] for name in record.names]
    if record.keys.reduction_used == "medoids":  # real years differ by their weeks, not their hours
        features = [x[:, : HOURS // 168 * 168].reshape(len(x), -1, 168).mean(2) for x in features]
    labels, medoids, shares = uncertainty.cluster(features, count, _random(record, _DESIGN))
    if record.keys.reduction_used == "medoids":
        chosen = {name: stack[medoids] for name, stack in stacks.items()}
        return DrawnScenarios([names[index] for index in medoids], shares, chosen, facts)
    members = labels == np.arange(len(shares))[:, None]
    means = {name: members / members.sum(1, keepdims=True) @ x for name, x in stacks.items()}
    return DrawnScenarios([f"cluster {n + 1}" for n in range(len(shares))], shares, means, facts)


def _redraw_blocks(
    reduced: uncertainty.Reduction, hours: int, random: np.random.Generator
) -> uncertainty.Reduction:
    """Equally likely years, each of which draws a scenario afresh for every block of `hours`.

    A block's draws are evenly spaced, and then shuffled, so that together they follow the
    scenarios' probabilities as closely as so few can.
    """
    steps, count = reduced.probabilities.shape
    blocks = -(-steps // hours)
    places = random.permuted(np.tile(np.arange(count), (blocks, 1)), axis=1)
    ranks = np.repeat((places + random.random((blocks, 1))) / count, hours, 0)[:steps]
    edges = reduced.probabilities.cumsum(1)[:, None, :-1]
    chosen = (ranks[..., None] >= edges).sum(2)
    bins = np.take_along_axis(reduced.bins, chosen[:, None], 2)
    return reduced._replace(bins=bins, probabilities=np.full((steps, count), 1 / count))


def _discretise(record: UncertainYears, history: Stacks) -> DrawnScenarios:
    """Draw scenarios from each hour's reduced bins. The nth of every hour make the nth year."""
    keys, fits = record.keys, _fit_series(record, history)
    bins = np.array([one.bins(keys.bins) for one in fits.values()])
    values, shares = bins.transpose(1, 2, 0, 3)  # each [hour, input, bin]
    days = record.pool_days(len(history[record.names[0]]))
    links = uncertainty.rank_correlations([_pool_samples(record, history[x], days) for x in fits])
    if keys.reduction_used == "exact":
        reduced = uncertainty.reduce_exactly(shares, links)
    elif keys.reduction_used == "milp":
        if keys.bins ** len(fits) > MOST_COMBINATIONS:
            message = f"gives {len(fits)} inputs over {MOST_COMBINATIONS:,} combinations of bins"
            raise bad_input("uncertainty.bins", message, 'Use fewer, or reduction = "exact".')
        reduced = uncertainty.reduce_by_milp(shares)
    else:
        reduced = uncertainty.reduce_to(shares, keys.scenarios or 7, links)
    as_years = reduced
    if keys.hold_hours:
        as_years = _redraw_blocks(reduced, keys.hold_hours, _random(record, _DESIGN))
    weights = as_years.probabilities.mean(0)
    as_years = as_years._replace(
        probabilities=np.broadcast_to(weights, reduced.probabilities.shape)
    )
    varies = np.transpose([one.varies for one in fits.values()])
    facts: dict[str, Any] = {
        "reduction": keys.reduction_used,
        "combinations": keys.bins ** len(fits),
    }
    for key, way in (("marginal_error", reduced), ("year_marginal_error", as_years)):
        errors = uncertainty.marginal_error(shares, way) * varies
        facts[key] = float(errors.sum() / max(varies.sum(), 1))
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-12)]
    years = np.take_along_axis(values, as_years.bins[..., order], 2).transpose(1, 2, 0)
    series = _clip_negatives(dict(zip(fits, np.ascontiguousarray(years), strict=True)), history)
    names = [f"scenario {n + 1}" for n in range(len(order))]
    return DrawnScenarios(
        names, weights[order] / weights[order].sum(), _to_hours(record, series), facts
    )


def _draw(record: UncertainYears) -> DrawnScenarios:
    """Draw the scenarios to design for, by the study's method."""
    keys, random, (names, stacks) = record.keys, _random(record, _DESIGN), _stack_years(record)
    if keys.method == "discretised":
        return _discretise(record, stacks)
    if keys.method == "monte-carlo":
        names = [f"sample {n + 1}" for n in range(keys.drawn or 0)]
        fits = _fit_series(record, stacks)
        drawn = {name: one.sample(random, len(names)) for name, one in fits.items()}
        stacks = _to_hours(record, _clip_negatives(drawn, stacks))
        return _cluster(record, names, stacks, keys.scenarios or 5)
    wanted = keys.samples or keys.scenarios or 0
    more = list(_bootstrap(record, stacks, random, wanted - len(names)))
    names += [f"bootstrap {n + 1}" for n in range(len(more))]
    stacks = {name: np.vstack([x, *(year[name] for year in more)]) for name, x in stacks.items()}
    return _cluster(record, names, stacks, keys.scenarios or len(names))


def check_years(record: UncertainYears) -> Iterator[dict[str, Values]]:
    """Bootstrap the years that a design is checked on, one by one. None was designed for."""
    random, (_, stacks) = _random(record, _CHECK), _stack_years(record)
    return _bootstrap(record, stacks, random, record.keys.check)


def draw_scenarios(record: UncertainYears) -> DrawnScenarios:
    """The scenarios to design for. Studies that share a history share its last draw too."""
    unread = {"objective", "confidence", "cvar_level", "check"}
    key, kept = (record.names, record.keys.model_dump_json(exclude=unread)), record.history.kept
    if key not in kept:
        kept.clear()
        kept[key] = _draw(record)
    return kept[key]
