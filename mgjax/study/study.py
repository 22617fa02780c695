"""A checked study, with its series in hand."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgjax.arrays import is_set, is_traced
from mgjax.catalogue import case_file, cases
from mgjax.components.base import Component, Context
from mgjax.components.purchase_keys import Range
from mgjax.errors import InputError, Problem, bad_input, suggest, with_code
from mgjax.series.reading import Series
from mgjax.series.site_calendar import Calendar, Clock, with_drawn_values
from mgjax.series.sun import Place
from mgjax.series.year import STAMPS, Values
from mgjax.study import notebook
from mgjax.study.loading.entries import Year
from mgjax.study.loading.gather import (
    Fetched,
    context_of,
    gather,
    scale_series,
    scale_values,
    scenario_series,
    used_series,
)
from mgjax.study.loading.site import weekday_notes
from mgjax.study.loading.study_file import Tables, override, read, steps_of
from mgjax.study.scenarios import (
    UncertainYears,
    check_years,
    draw_scenarios,
    history_notes,
    uncertain_years,
    year_name,
)
from mgjax.study.schema.formats import migrate
from mgjax.study.schema.notes import finance_notes, project_year_notes, series_notes, settings_notes
from mgjax.study.schema.parsing import parse
from mgjax.study.schema.settings import Settings, Uncertainty
from mgjax.study.schema.spec import Spec
from mgjax.study.what_ifs import plain_changes, split_changes


class ScenarioSet(NamedTuple):
    """What `[uncertainty]` draws."""

    studies: tuple["Study", ...]
    probabilities: Values
    facts: dict[str, Any]  # for the result
    usual: "Study"  # the study's own year


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A site, its series and its candidate equipment. Make one with `load_study` or `build_study`.

    Every release keeps the attributes below, and `with_overrides`. The others are what the engine
    and the results read.

    Attributes:
        name: Shown with its results.
        variables: The names of what is searched, in the order that `evaluate` takes them.
        bounds: The least and greatest value of each variable. A size is in kW, or else kWh.
        series: The hourly series, [8760, series], in kW, W/m², °C, m/s, m³/s and money per kWh.
        synthetic: The names of the series that were synthesised and not measured.
        notes: What was assumed or repaired as it was read.
        scenarios, probabilities: Each year that `[uncertainty]` draws, as a study, and its chance.
    """

    name: str
    notes: tuple[str, ...]
    spec: Spec  # its checked tables, in the present format
    tables: Tables  # as they were given
    old_defaults: dict[str, Any]  # the keys that the migration from an older format wrote in
    readings: dict[str, Series]  # each series, with where it came from
    uncertain_years: UncertainYears | None
    _folder: Path
    _fetched: Fetched
    # The dotted keys that its model takes as arguments, and the values that they have in it.
    parameters: dict[str, Any] = field(default_factory=dict)
    convex: tuple[bool, bool] = (False, False)  # the model's `Convex`, at all their values

    @property
    def settings(self) -> Settings:
        """Its tables other than the series, the components and the measures."""
        return self.spec.settings

    @property
    def components(self) -> dict[str, Component]:
        """Each component, in file order."""
        return self.spec.components

    @property
    def limits(self) -> dict[str, float]:
        """Each constraint in force, defaults included, and its limit."""
        return self.spec.limits()

    @property
    def timezone(self) -> str | None:
        """The site's time zone, if it is known."""
        return self._fetched.unscaled.zone

    @property
    def place(self) -> Place | None:
        """The site's latitude, longitude and offset from UTC, if they are known."""
        return self._fetched.unscaled.place

    @property
    def calendar(self) -> Calendar:
        """When each of its hours really is."""
        return self._fetched.unscaled.calendar

    @property
    def clock(self) -> Clock:
        """The clock on which its daily windows and outage times are read."""
        return self.context("").clock

    @property
    def negative_load(self) -> bool:
        """Whether the load is ever below zero. Scenarios of one study all give one answer."""
        load, source = self.readings["load"].values, self.spec.sources["load"]
        if is_traced(load):  # then it must allow for any scale or offset
            if is_traced(source.offset) or source.offset < 0:
                return True
            load = self._fetched.unscaled.series["load"].values
        return self._fetched.negative_load or bool(load.min() < 0)

    def context(self, name: str) -> Context:
        """What the component `name` can see."""
        return context_of(self.spec, self._fetched.unscaled, name)._replace(readings=self.readings)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """What is searched, in file order: "NAME" for a size, "NAME.addition_1" or "NAME.key"."""
        return tuple(self.bounds)

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The least and greatest value of each variable, in whole units where it has them."""
        found = {}
        for name, part in self.components.items():
            for variable, size in part.sizes(name).items():
                if isinstance(size, Range):
                    unit = part.unit_size
                    found[variable] = size.whole(unit) if unit else (size.min, size.max)
            searched = self.spec.searched.items()
            found |= {x: (one.min, one.max) for x, one in searched if one.component == name}
        own = self.spec.searched.items()
        return found | {x: (one.min, one.max) for x, one in own if one.component is None}

    @property
    def size_owners(self) -> dict[str, str]:
        """The component that each size in a design belongs to, additions included.

        A size that follows another is left out.
        """
        parts = self.components.items()
        return {x: name for name, part in parts if not part.follows for x in part.sizes(name)}

    def unit_size_of(self, variable: str) -> float | None:
        """The unit in which a variable is bought, if it has one."""
        owner = self.size_owners.get(variable)
        return None if owner is None else self.components[owner].unit_size

    @cached_property
    def growing_series(self) -> tuple[str, ...]:
        """The series that have a `growth`, of their own or as a part of the weather."""
        sources = self.spec.sources
        if not any(is_set(source.growth) for source in sources.values()):
            return ()
        entries = {x: sources.get(x) or sources.get("weather") for x in self.readings}
        return tuple(name for name, entry in entries.items() if entry and is_set(entry.growth))

    @property
    def years_differ(self) -> bool:
        """Whether each year of the project is simulated. If not, one year stands for them all."""
        changing = any(part.changes_by_year for part in self.components.values())
        return bool(changing or self.growing_series or self.settings.project.simulate_every_year)

    @property
    def speaks_of_years(self) -> bool:
        """Whether its years differ, or it sets a rate of growth or ageing, even of zero."""
        rates = [source.growth for source in self.spec.sources.values()]
        for key in ("degradation", "capacity_fade"):
            rates += (getattr(part, key, None) for part in self.components.values())
        return self.years_differ or any(rate is not None for rate in rates)

    def after_years(self, passed: int) -> "Study":
        """This study with its series as they are after `passed` years of growth."""
        sources = {name: one.after_years(passed) for name, one in self.spec.sources.items()}
        spec = self.spec._replace(sources=sources)
        return replace(self, spec=spec, readings=scale_series(spec, self._fetched.unscaled))

    def with_values(self, values: Mapping[str, Any]) -> "Study":
        """This study with other numbers, which may be traced, at some keys. Nothing is checked."""
        spec = self.spec.with_values(values)
        same = spec.sources is self.spec.sources
        readings = self.readings if same else scale_series(spec, self._fetched.unscaled)
        return replace(self, spec=spec, readings=readings) if values else self

    @property
    def series(self) -> pd.DataFrame:
        """A copy of the hourly series, in kW, W/m², °C, m/s, m³/s and money per kWh."""
        return pd.DataFrame({name: one.values for name, one in self.readings.items()}, STAMPS)

    @property
    def synthetic(self) -> tuple[str, ...]:
        """The names of the series that were synthesised rather than measured."""
        return tuple(name for name, one in self.readings.items() if one.about.format == "synthetic")

    @cached_property
    def scenario_set(self) -> ScenarioSet:
        """The scenarios of a study that has `[uncertainty]`."""
        assert self.uncertain_years is not None
        record, drawn = self.uncertain_years, draw_scenarios(self.uncertain_years)
        lowest = scale_values(self.spec, "load", drawn.series.get("load", np.zeros(0)), "power")
        negative = self.negative_load or bool(lowest.min(initial=0) < 0)
        real = self._unaligned_years(record)

        def series_of(index: int, name: str) -> Year:
            if name in real and not record.extended("load"):
                return {key: real[name][key] for key in drawn.series if key in real[name]}
            return self._blended({key: stack[index] for key, stack in drawn.series.items()})

        studies = tuple(
            self._in_year(name, series_of(index, name), negative)
            for index, name in enumerate(drawn.names)
        )
        # The study's own year may be withheld, and then the last of the rest takes its place.
        usual = self._in_year(
            self.name, [*real.values()][-1] if record.keys.withhold else {}, negative
        )
        return ScenarioSet(studies, drawn.probabilities, drawn.facts, usual)

    def real_years(self) -> Iterator["Study"]:
        """The years that its scenarios were drawn from."""
        assert self.uncertain_years is not None
        return self._hourly_studies(self.uncertain_years)

    def unseen_years(self) -> tuple[str, Iterator["Study"]]:
        """What kind of years a design is checked on, and those years."""
        assert self.uncertain_years is not None
        withheld = self._unaligned_years(self.uncertain_years, withheld=True).values()
        kind = "withheld years" if withheld else "bootstrapped years"
        years = withheld or map(self._blended, check_years(self.uncertain_years))
        return kind, (self._in_year(kind, year, in_full=True) for year in years)

    @property
    def has_several_years(self) -> bool:
        """Whether any series that was read for all its years has more than one."""
        return bool(self._fetched.history and self._fetched.history.entries)

    def mean_series(self) -> list[str]:
        """The series that stand for a mean of several years in its results."""
        history, record = self._fetched.history, self.uncertain_years
        drawn = record.names if record and record.keys.objective != "per-scenario" else ()
        owners = history.owners if history else {}
        used = (x for x in used_series(self.spec, self.readings) if x in owners and x not in drawn)
        return [name for name in used if self.spec.sources[owners[name]].is_mean]

    def full_years(self) -> Iterator["Study"]:
        """Each year of its series, with nothing averaged."""
        history, series = self._fetched.history, self._fetched.unscaled.series
        if history is None:  # it is a scenario, and has just its own year
            return iter([self._in_year(self.name, {}, in_full=True)])
        names = tuple(name for name in series if name in history.owners)
        return self._hourly_studies(UncertainYears(Uncertainty(), names, series, history))

    def _hourly_studies(self, record: UncertainYears) -> Iterator["Study"]:
        years = self._unaligned_years(record).items()
        return (self._in_year(name, year, in_full=True) for name, year in years)

    def _unaligned_years(self, record: UncertainYears, withheld: bool = False) -> dict[str, Year]:
        """The real years of `record` by name, with each series on its own dates."""
        series, history = self._fetched.as_read
        assert history is not None
        years = record._replace(usual=series, history=history).years(withheld)
        return {year_name(label): year for label, year in years.items()}

    def _blended(self, own: Mapping[str, Values]) -> Year:
        """Series that were drawn from several years, and are on the study's own calendar."""
        usual = self._fetched.unscaled.series
        return {name: with_drawn_values(usual[name], values) for name, values in own.items()}

    def _in_year(
        self, name: str, own: Year, negative: bool = False, in_full: bool = False
    ) -> "Study":
        """This study with no `[uncertainty]`, in a year that has its `own` unscaled series.

        `in_full` runs all of its hours, even if this study has mean days.
        """
        tables = {key: table for key, table in self.tables.items() if key != "uncertainty"}
        settings = self.settings.model_copy(update={"uncertainty": None})
        if in_full and settings.project.mean_days:
            tables = override(tables, {"project.mean_days": False})
            project = settings.project.model_copy(update={"mean_days": False})
            settings = settings.model_copy(update={"project": project})
        spec = self.spec._replace(settings=settings)
        fetched = scenario_series(spec, self._fetched, own)
        return replace(
            self,
            name=name,
            spec=spec,
            tables=tables | {"name": name},
            readings=scale_series(spec, fetched.unscaled),
            uncertain_years=None,
            _fetched=fetched._replace(negative_load=negative),
        )

    @property
    def scenarios(self) -> tuple["Study", ...]:
        """Each year that `[uncertainty]` draws, as a study. Without that table, just this one."""
        return self.scenario_set.studies if self.uncertain_years else (self,)

    @property
    def probabilities(self) -> tuple[float, ...]:
        """The probability of each of the `scenarios`."""
        return tuple(self.scenario_set.probabilities.tolist()) if self.uncertain_years else (1.0,)

    @property
    def digests(self) -> dict[str, dict[str, str]]:
        """The SHA-256 of each input file, and of each series that was given as an array."""
        series, history = self._fetched.unscaled.series, self._fetched.history
        years = [x for own in history.entries.values() for x in own.values()] if history else ()

        sources: list[Any] = [*series.values(), *self._fetched.tariffs.values()]

        def digest(name: str) -> str:
            arrays = (year[name].values.tobytes() for year in (series, *years) if name in year)
            return hashlib.sha256(b"".join(arrays)).hexdigest()

        return {
            "files": dict(file for one in sources for file in one.files.items()),
            "arrays": {
                name: digest(name)
                for name, one in series.items()
                if one.about.format == "values" or name in (self._fetched.drawn or ())
            },
        }

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Study":
        """A new study with some keys changed. This one is left as it is.

        Its files are read again only if a key, other than a `scale`, `offset` or `growth`, bears
        on them.

        Args:
            overrides: New values by dotted key, as in `{"project.years": 15}`. `None` removes one.
                "+30%" is a change from this study's value, and a key "A+B" changes both.
        """
        overrides = plain_changes(self, overrides)
        same = not any(map(bears_on_files, overrides))
        tables = override(self.tables, overrides)
        study = _assemble(tables, self._folder, self._fetched if same else None)
        if self._fetched.drawn and not study._fetched.drawn:
            message = "would take this scenario's own series away"
            raise bad_input(", ".join(overrides), message, "Change the study that it came from.")
        return study

    def __repr__(self) -> str:
        return f"Study({self.name!r}, variables={self.variables})"

    def _repr_html_(self) -> str:
        return notebook.study_html(self)


def bears_on_files(key: str) -> bool:
    steps = steps_of(key)
    if steps[0] == "series":
        return steps[2:3] not in (["scale"], ["offset"], ["growth"])
    return steps[0] == "site" and steps[1:] != ["elevation"]


def require_study(study: object) -> None:
    """Refuse a path or a name where a loaded study is needed."""
    if not isinstance(study, Study):
        raise bad_input("study", "is not a Study", "Pass what mgjax.load_study(...) returns.")


def require_variables(study: Study) -> None:
    """Refuse a study that has nothing to search."""
    require_study(study)
    if not study.variables:
        raise bad_input("components", "have no size to search for", "Give one a size with a max.")


def _assemble(tables: Tables, folder: Path, earlier: Fetched | None = None) -> Study:
    problems: list[Problem] = []
    migrated, old_defaults = migrate(tables)
    spec = parse(migrated, problems)
    if problems and old_defaults:
        # A key that the migration wrote counts as set, and so is not offered for a misspelling.
        own: list[Problem] = []
        parse(tables, own)
        problems = own or problems
    declared = tables["series"] if isinstance(tables.get("series"), dict) else {}
    got, fetched = gather(spec, declared, folder, problems, earlier)
    record = uncertain_years(spec, fetched, problems)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    contexts = (context_of(spec, got, name) for name in spec.components)
    own_notes = (note for one in contexts for note in spec.components[one.name].notes(one))
    study = Study(
        name=spec.settings.name or "study",
        notes=(
            *with_code("settings", settings_notes(spec)),
            *with_code("component", own_notes),
            *with_code("series", [*got.notes, *weekday_notes(spec, got.series, got.calendar)]),
            *series_notes(got.series, spec, record.names if record else ()),
            *with_code("scenarios", history_notes(record) if record else ()),
        ),
        spec=spec,
        tables=tables,
        old_defaults=old_defaults,
        readings=got.series,
        uncertain_years=record,
        _folder=folder,
        _fetched=fetched,
    )
    later = with_code("finance", finance_notes(spec))
    later += with_code("project_years", project_year_notes(spec, study.years_differ))
    return replace(study, notes=(*study.notes, *later))


def build_study(
    tables: Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    folder: str | Path = ".",
) -> Study:
    """A study from a dictionary laid out like a study file, whose keys are in docs/study-file.md.

    Args:
        tables: The study's tables. An entry of `tables["series"]` may also be an array, [8760], a
            pandas Series with a time index or, for `weather`, a DataFrame. Unless a `unit` is
            given, values are in kW, W/m², °C, m/s, m³/s or money per kWh.
        overrides: New values by dotted key, as for `load_study`.
        folder: Where the paths of its files start.

    Returns:
        The checked study, with its series read.

    Raises:
        InputError: With every problem that was found.
    """
    plain, relative = split_changes(tables, overrides)
    study = _assemble(override(tables, plain), Path(folder).absolute())
    return study.with_overrides(relative) if relative else study


def load_study(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Study:
    """A study from a file, whose keys are in docs/study-file.md.

    Args:
        source: A TOML file, a folder with a study.toml, or the name of a built-in case.
        overrides: New values by dotted key, as `--set` gives them:
            `{"components.pv.capital": 900}`. `None` removes a key.

    Returns:
        The checked study, with its series read.

    Raises:
        InputError: With every problem that was found.
    """
    path = Path(os.path.expanduser(source))
    # A folder named after a case, such as its results, must not hide the case.
    own = path.is_file() or (path / "study.toml").is_file()
    if not own and isinstance(source, str) and source in cases():
        path = case_file(source)
    if path.is_dir():
        path /= "study.toml"
    if not path.is_file():
        near = suggest(path.name, [*cases(), *(file.name for file in path.parent.glob("*.toml"))])
        raise bad_input(str(path), "is neither a file nor a built-in case", near)
    return build_study({"name": path.stem} | read(path), overrides, folder=path.parent)
