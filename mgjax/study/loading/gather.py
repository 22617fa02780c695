"""Fetching the series and tariffs that a study's components need, and checking them together."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mgjax.arrays import is_traced
from mgjax.components.base import Context
from mgjax.components.grid import Grid
from mgjax.components.interface import Need
from mgjax.components.pv import PV
from mgjax.components.wind import Wind
from mgjax.errors import InputError, Problem, bad_input, suggest
from mgjax.series import checks
from mgjax.series.reading import Series
from mgjax.series.site_calendar import MONDAY_FIRST, Calendar, with_drawn_values
from mgjax.series.sun import Place
from mgjax.series.units import WEATHER
from mgjax.series.year import Values
from mgjax.study.loading.entries import Entry, History, SiteTime, Year, find_files, read_history
from mgjax.study.loading.site import (
    Matching,
    align_history,
    align_year,
    calendar_of,
    clock_of,
    find_site,
    matching_of,
    shift_to_clock,
)
from mgjax.study.schema.spec import Spec
from mgjax.tariffs.rates import Reading

TariffFiles = Mapping[Any, Reading]  # by the file's name and the tariff's label

_SWINGS = (
    "where its years are averaged or blended, the peaks within each hour are those of one year "
    "alone, and a year of hourly rows has none, so demand charges may be too low"
)


def _tariff_path(file: str, folder: Path, place: str) -> Path:
    if len(paths := find_files(file, folder, place)) > 1:
        raise bad_input(
            place, f"names {len(paths)} files", "Name one, or try each with mgjax sweep."
        )
    return next(iter(paths.values()))


def _with_note_on_plans(spec: Spec, grid: Grid) -> Grid:
    reading, plans_battery = grid.reading, spec.strategy.plans_ahead and spec.has("battery")
    if not (reading and reading.tariff.prices_move and plans_battery):
        return grid
    note = (
        "its prices depend on what is used, so a plan only nears the least bill, and may miss a "
        "few percent of the battery's saving. More tariff_passes on the grid come nearer."
    )
    return grid.with_reading(reading._replace(notes=(*reading.notes, note)))


def read_tariffs(
    spec: Spec, folder: Path, problems: list[Problem], earlier: TariffFiles
) -> TariffFiles:
    """Give each grid in `spec` its tariff, and return the files' contents.

    A file that was read `earlier` is not read again.
    """
    files = {}
    for name, grid in spec.of_type(Grid).items():
        if (keys := grid.tariff) is None:
            continue
        place, known = f"components.{name}.tariff", (keys.file, keys.label)
        try:
            if keys.file is None:
                source = keys.source(None, place)
            else:
                source = earlier.get(known) or keys.source(
                    _tariff_path(keys.file, folder, place), place
                )
                files[known] = source
        except InputError as error:
            problems.extend(error.problems)
        else:
            grid = grid.with_reading(keys.applied_to(source))
            spec.components[name] = _with_note_on_plans(spec, grid)
    return files


class SiteSeries(NamedTuple):
    """A study's series, with the site's zone, place and calendar, and notes on finding them."""

    series: dict[str, Series]
    zone: str | None
    place: Place | None
    notes: list[str]
    calendar: Calendar = MONDAY_FIRST


class Unaligned(NamedTuple):
    """The series before they were put on one calendar."""

    series: dict[str, Series]
    history: History | None = None


class _SeriesNeeds(NamedTuple):
    """What the components ask of the series."""

    quantities: dict[str, str]
    of_weather: set[str]
    many_years: bool  # whether the study has [uncertainty]
    history: bool  # whether every year of each series is wanted


class Fetched(NamedTuple):
    """The unscaled series, which a study keeps for those derived from it."""

    unscaled: SiteSeries
    as_read: Unaligned
    uses: _SeriesNeeds
    failed: set[str]
    history: History | None = None
    drawn: frozenset[str] | None = None  # in a scenario, the series that are its own
    # In a scenario, whether the load is ever negative in any scenario of its study.
    negative_load: bool = False
    matching: Matching | None = None  # by which `unscaled` and `history` were made from `as_read`
    wind_heights: Mapping[str, float] = {}  # that each entry was asked for
    tariffs: TariffFiles = {}


def _needs(spec: Spec, present: Collection[str]) -> Iterator[tuple[str, Need]]:
    for name, part in spec.components.items():
        yield from ((name, need) for need in part.needs_given(present))


def _quantities(spec: Spec, problems: list[Problem]) -> dict[str, str]:
    """What each series holds, which follows from its name or its use."""
    quantities = {"weather": "weather", "load": "power"} | WEATHER
    for name, need in _needs(spec, ()):
        held = quantities.setdefault(need.series, need.quantity)
        if held != need.quantity:
            message = f'needs a {need.quantity} series, but "{need.series}" is used as {held}'
            problems.append(
                Problem(f"components.{name}.{need.key}", message, "Name another series.")
            )
    return quantities


def _wind_heights(spec: Spec) -> dict[str, float]:
    """The height at which each entry's wind is wanted. Of several turbines, the highest decides."""
    heights: dict[str, float] = {}
    for turbine in spec.of_type(Wind).values():
        entry = turbine.wind_speed if turbine.wind_speed in spec.sources else "weather"
        hub = turbine.hub_height if spec.settings.project.wind_nearest_hub else None
        height = turbine.measurement_height or hub
        if height and turbine.profile is None:
            heights[entry] = max(height, heights.get(entry, 0))
    return heights


def _winds_unchanged(spec: Spec, fetched: Fetched) -> bool:
    """Whether reading again would give the same columns of wind. A scenario keeps its own."""
    choice = any(one.about.has_other_winds for one in fetched.as_read.series.values())
    return not choice or fetched.drawn is not None or fetched.wind_heights == _wind_heights(spec)


def _missing_series(
    spec: Spec, got: SiteSeries, declared: Collection[str], failed: set[str]
) -> Iterator[Problem]:
    """What components need and lack, unless its entry has been faulted already."""
    if "load" not in declared:
        yield Problem("series.load", "is missing", 'Add load = { file = "load.csv" } to [series].')
    for name, (key, series, _) in _needs(spec, got.series):
        weather = series in WEATHER
        if series in got.series or series in failed or (weather and "weather" in failed):
            continue
        mend = f'Add {series} = {{ file = "..." }} to [series]'
        mend += ", or a weather file that has it." if weather else "."
        if not weather and (near := suggest(series, declared)).startswith("Did"):
            mend = f"{near} {mend}"
        if series.lstrip("-").replace(".", "", 1).isdigit():
            mend = "If you mean the number, remove its quotation marks."
        place = f"components.{name}" + f".{key}" * (key in spec.components[name].model_fields_set)
        yield Problem(place, f'needs the series "{series}", which the study lacks', mend)


def _with_warnings(spec: Spec, got: SiteSeries) -> Iterator[tuple[str, Series]]:
    """Each series, with the warnings that depend on what it is used for."""
    sunny = {
        need.series
        for name, need in _needs(spec, got.series)
        if name in spec.of_type(PV) and need.quantity != "temperature"
    }
    for name, one in got.series.items():
        more: list[str] = []
        if one.files and (name in sunny or name == "ghi"):
            more += checks.sunshine_warnings(one.values, got.place, name == "ghi")
        if one.files and name == "load":
            more += checks.idle_warnings(one.values)
        if one.swings and (spec.settings.uncertainty or spec.sources[name].is_mean):
            grids = spec.of_type(Grid).values()
            more += [_SWINGS] * any(x.bills_peaks and x.minutes_of_demand < 60 for x in grids)
        yield name, replace(one, warnings=(*one.warnings, *more))


def _fetch(
    spec: Spec, declared: Collection[str], uses: _SeriesNeeds, folder: Path, problems: list[Problem]
) -> Fetched:
    notes, failed = list[str](), set(declared) - set(spec.sources)
    if any(problem.place.startswith("site") for problem in problems):
        failed.add("site")
    entries, heights = {}, _wind_heights(spec)
    # The weather goes before what replaces it.
    for name, source in sorted(
        spec.sources.items(), key=lambda item: item[0] not in ("load", "weather")
    ):
        try:
            if name in uses.quantities:
                quantity, height = uses.quantities[name], heights.get(name)
                entries[name] = Entry(name, source, quantity, folder, uses.many_years, height)
            else:
                for file in source.file or ():
                    find_files(file, folder, f"series.{name}.file")
                notes.append(f"series.{name} is not used by any component.")
        except InputError as error:
            problems.extend(error.problems)
            failed.add(name)

    zone, place = find_site(spec.settings.site, entries, notes, [] if failed else problems)
    series: dict[str, Series] = {}
    setting = SiteTime(zone, place, MONDAY_FIRST)
    for name, entry in entries.items():
        try:
            setting = SiteTime(zone, place, calendar_of(spec, series, zone))
            series |= entry.series(setting, uses.of_weather | {name}, notes)
        except InputError as error:
            problems.extend(error.problems)
            failed.add(name)
    if "ghi" in declared and "weather" in declared:
        # Tilted panels live on the direct and diffuse parts, which belong to the old total.
        for part in {"dni", "dhi"}.difference(declared):
            series.pop(part, None)
    history = None
    if uses.history and not failed:
        history = read_history(entries, setting, series, uses.of_weather, problems)
    as_read = Unaligned(series, history)
    return Fetched(
        SiteSeries(series, zone, place, notes), as_read, uses, failed, wind_heights=heights
    )


def _align_fetched(spec: Spec, fetched: Fetched) -> Fetched:
    """`fetched`, with its series and its history on the calendar that `spec` asks for."""
    if fetched.matching == matching_of(spec):
        return fetched
    own, history = fetched.as_read
    series, calendar = align_year(spec, own, fetched.unscaled.zone)
    return fetched._replace(
        unscaled=fetched.unscaled._replace(series=series, calendar=calendar),
        history=history and align_history(spec, history, own, calendar),
        matching=matching_of(spec),
    )


def scenario_series(spec: Spec, fetched: Fetched, own: Year) -> Fetched:
    """What a scenario has fetched: its `own` series, and the rest of its study's."""
    series = dict(fetched.as_read.series)
    if own and all(one.drawn for one in own.values()):
        # A blend is on the study's calendar, so thousands of them need not move the rest again.
        series = {
            name: with_drawn_values(one, one.values)
            for name, one in fetched.unscaled.series.items()
        }
    for part in {"dni", "dhi"}.difference(own) if "ghi" in own else ():
        series.pop(part, None)  # they belong to another total, and are split from this afresh
    scenario = fetched._replace(
        uses=fetched.uses._replace(many_years=False, history=False),
        drawn=frozenset(own),
        as_read=Unaligned(series | own),
        matching=None,
    )
    return _align_fetched(spec, scenario)


def scale_values(spec: Spec, name: str, values: Values, quantity: str) -> Values:
    """Values of the series `name`, with the `scale` and `offset` of its entry."""
    if name in spec.sources:
        return spec.sources[name].adjusted(values, name, quantity)
    # The weather's entry is missing only from a study that is being refused.
    weather = spec.sources.get("weather")
    return weather.adjusted(values, name, "weather") if weather else values


def scale_series(spec: Spec, unscaled: SiteSeries) -> dict[str, Series]:
    """The series as the model takes them: on the clock, times `scale`, and plus `offset`."""
    found, clock = {}, clock_of(spec, unscaled.series, unscaled.calendar)
    for name, one in unscaled.series.items():
        one = shift_to_clock(name, one, clock)
        values, swings = scale_values(spec, name, one.values, one.quantity), one.swings
        if not is_traced(values):
            values.flags.writeable = False
        if swings and name in spec.sources:
            swings = replace(swings, scale=spec.sources[name].factor(name, False))
        found[name] = replace(one, values=values, swings=swings)
    return found


def context_of(spec: Spec, got: SiteSeries, name: str) -> Context:
    """What the component `name` can see."""
    clock, elevation = clock_of(spec, got.series, got.calendar), spec.settings.site.elevation
    return Context(name, spec.components, got.series, got.place, got.calendar, clock, elevation)


def used_series(spec: Spec, present: Collection[str]) -> list[str]:
    """The names of the load and of what the components ask for."""
    return list(dict.fromkeys(["load", *(need.series for _, need in _needs(spec, present))]))


def gather(
    spec: Spec,
    declared: Collection[str],
    folder: Path,
    problems: list[Problem],
    earlier: Fetched | None = None,
) -> tuple[SiteSeries, Fetched]:
    """Fetch every series that is used, adding all faults to `problems`.

    What was fetched `earlier`, for a site and series that differ only in scale and offset, is not
    read again.
    """
    tariffs = read_tariffs(spec, folder, problems, earlier.tariffs if earlier else {})
    of_weather = {need.series for _, need in _needs(spec, ())} - set(declared)
    uncertain, scenario = bool(spec.settings.uncertainty), earlier and earlier.drawn is not None
    means = spec.settings.project.mean_days or any(x.is_mean for x in spec.sources.values())
    history = uncertain or (means and not scenario)
    uses = _SeriesNeeds(_quantities(spec, problems), of_weather, uncertain, history)
    if earlier and earlier.uses == uses and _winds_unchanged(spec, earlier) and not problems:
        fetched = earlier
        for name, source in spec.sources.items():
            problems.extend(source.scale_problems(f"series.{name}", name == "weather"))
    else:
        fetched = _fetch(spec, declared, uses, folder, problems)
    fetched = _align_fetched(spec, fetched._replace(tariffs=tariffs))
    series = scale_series(spec, fetched.unscaled)
    got, failed = fetched.unscaled._replace(series=series), fetched.failed
    problems.extend(_missing_series(spec, got, declared, failed))
    for name, part in spec.components.items():
        problems.extend(part.series_problems(context_of(spec, got, name), failed))
    return got._replace(series=dict(_with_warnings(spec, got))), fetched
