"""Checking a study's tables one by one, and then against each other."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from mgjax.components import TYPES
from mgjax.components.base import Component, Context
from mgjax.components.purchase_keys import Range, addition_name
from mgjax.errors import Problem, suggest
from mgjax.schema import Table, quote_value, validate
from mgjax.study.loading.study_file import Tables
from mgjax.study.schema.market import MARKET
from mgjax.study.schema.measures import MEASURES, Measure
from mgjax.study.schema.settings import Settings
from mgjax.study.schema.sources import Source
from mgjax.study.schema.spec import SearchedKey, Spec
from mgjax.study.schema.strategies import STRATEGIES, Filter, Strategy
from mgjax.study.schema.synthesis import KINDS

T = TypeVar("T", bound=Table)
Declared = Mapping[str, Component | None]  # `None` stands for a table that could not be read

_MOST_GROWTH = 1e4


def _keys_given_as_ranges(kind: type[Table], keys: Mapping[str, Any]) -> list[str]:
    found = [
        key
        for key, value in keys.items()
        if key != "size" and key in kind.model_fields and isinstance(value, Mapping)
        if value and value.keys() <= Range.model_fields.keys()
    ]
    faults: list[Problem] = []
    if found:  # a user's own type may have a key that is such a table
        validate(kind, keys, "", faults)
    return [key for key in found if any(x.place.split(".")[0] == key for x in faults)]


def _parse_with_ranges(
    kind: type[T], name: str | None, keys: Mapping[str, Any], problems: list[Problem]
) -> tuple[T | None, list[SearchedKey]]:
    """Check a table at both ends of each searched key, and return it at their maxima.

    It is the component of that `name` or, with none, the strategy.
    """
    place, searched, numbers = "dispatch" if name is None else f"components.{name}", [], dict(keys)
    for key in _keys_given_as_ranges(kind, keys):
        del numbers[key]
        if ends := validate(Range, keys[key], f"{place}.{key}", problems):
            numbers[key] = ends.max
            searched += [SearchedKey(name, key, ends.min, ends.max)] * (ends.min < ends.max)
    known = len(problems)
    table = validate(kind, numbers, place, problems)
    if len(problems) > known:
        return table, []
    for one in searched:
        faults: list[Problem] = []
        if isinstance(getattr(table, one.key), float) and one.key != "unit_size":
            validate(kind, numbers | {one.key: one.min}, place, faults)
        else:
            mend = "Give one value, or try several with mgjax sweep."
            problems.append(Problem(f"{place}.{one.key}", "cannot be searched", mend))
        problems += [x._replace(message=f"with {one.key} at its min, {x.message}") for x in faults]
    return table, searched


def _named_schema(
    schemas: Mapping[str, type[T]], tag: str, value: Any, place: str, problems: list[Problem]
) -> type[T] | None:
    """The schema that a table's key `tag` names."""
    if not isinstance(value, Mapping):
        problems.append(Problem(place, f"{quote_value(value)} is not a table", f"Write [{place}]."))
    elif tag not in value:
        mend = f"Add one of: {', '.join(schemas)}. If you meant another table, check its name."
        problems.append(Problem(f"{place}.{tag}", "is missing", mend))
    elif not isinstance(value[tag], str) or value[tag] not in schemas:
        message = f"{quote_value(value[tag])} is not one of its choices"
        problems.append(Problem(f"{place}.{tag}", message, suggest(value[tag], schemas)))
    else:
        return schemas[value[tag]]
    return None


def _parse_source(value: Any, place: str, problems: list[Problem]) -> Source | None:
    known = len(problems)
    source = validate(Source, value, place, problems)
    if source and source.synthetic is not None:
        kind = _named_schema(
            KINDS, "kind", source.synthetic, place := f"{place}.synthetic", problems
        )
        recipe = validate(kind, source.synthetic, place, problems) if kind else None
        return source.model_copy(update={"synthetic": recipe}) if len(problems) == known else None
    return source


def _parse_strategies(
    given: Any, problems: list[Problem]
) -> tuple[dict[str, Strategy], list[SearchedKey]]:
    """Give each strategy its own keys from `[dispatch]`, so that a sweep can switch among them."""
    given, found = given if isinstance(given, Mapping) else {}, {}
    searched: list[SearchedKey] = []
    chosen = next(
        (kind for name, kind in STRATEGIES.items() if name == given.get("strategy")), None
    )
    for name, kind in STRATEGIES.items():
        taken = chosen.model_fields if chosen and chosen is not kind else {}
        keys = {key: given[key] for key in kind.model_fields if key in given and key not in taken}
        # One that is not in use has no say in the study, unless it is built in or has keys there.
        required = {key for key, field in kind.model_fields.items() if field.is_required()}
        mentioned = keys.keys() - Strategy.model_fields.keys() and required <= keys.keys()
        if kind is chosen or kind.code_digest is None or mentioned:
            found[name], ranges = _parse_with_ranges(kind, None, keys, problems)
            searched += ranges * (kind is chosen)
    return {name: strategy for name, strategy in found.items() if strategy}, searched


def _parse_measures(settings: Settings, problems: list[Problem]) -> dict[str, Measure]:
    """Check each measure that has a table or a limit."""
    limited = [key.rpartition("_")[0] for key in settings.constraints.model_extra or ()]
    tables: Tables = {name: {} for name in limited if name in MEASURES} | settings.measures
    found = {}
    for name, keys in tables.items():
        if name not in MEASURES:
            mend = (
                suggest(name, MEASURES) if MEASURES else "Register it first, with mgjax.register."
            )
            problems.append(Problem(f"measures.{name}", "is not a registered measure", mend))
        elif measure := validate(MEASURES[name], keys, f"measures.{name}", problems):
            found[name] = measure
    return found


def _component_problems(spec: Spec, declared: Declared) -> Iterator[Problem]:
    if not declared:
        yield Problem("components", "there are none", "Add a table such as [components.pv].")
    whole = None not in declared.values()  # a faulty table may be the one that seems to be missing
    single = {kind.slot for kind in TYPES.values() if kind.only_one} - {None}
    taken: dict[str | None, str] = {}
    for name, part in spec.components.items():
        place, first = f"components.{name}", taken.setdefault(part.slot, name)
        if first != name and part.slot in single:
            message = f'is a second {spec.components[first].type}, after "{first}"'
            yield Problem(place, message, "A study can have one: merge them.")
        if whole and part.requires and not spec.has(part.requires):
            mend = f'Add a component with type = "{part.requires}".'
            yield Problem(place, f"needs a {part.requires}", mend)
        if name in spec.measures:  # their costs would stand under one name
            yield Problem(place, "has the name of a measure", "Rename it.")
        if name in spec.searched:
            yield Problem(place, "has the name of a searched key", "Rename it.")
        yield from part.clashes(Context(name, spec.components), declared)


def _strategy_problems(spec: Spec) -> Iterator[Problem]:
    places = [f"components.{key}" for key in spec.strategy.refusals(spec.components)]
    if spec.settings.demand_response.market != "none" and not spec.strategy.runs_the_market:
        places.append("demand_response.market")
    for place in places:
        message = f'cannot be treated by strategy = "{spec.settings.dispatch.strategy}"'
        if place.endswith(".bus"):
            yield Problem(place, f"beside AC renewables, {message}", 'Use "ac", or use "greedy".')
        else:
            yield Problem(place, message, 'Remove it, or use "greedy".')


def _scenario_and_mean_day_problems(spec: Spec) -> Iterator[Problem]:
    """Yield the keys that cannot go with several scenarios, or with a year of mean days."""
    years = spec.settings.uncertainty
    for name, part in spec.components.items():
        if getattr(part, "follow_peak", False) and years and years.objective != "per-scenario":
            place = f"components.{name}.follow_peak"
            mend = "Remove it, and give a size = { max = ... } to search."
            yield Problem(place, "would give each scenario its own size", mend)
    slow = spec.has("hydrogen_tank") or isinstance(spec.strategy, Filter)
    reducing = {
        "project.mean_days": spec.settings.project.mean_days,
        "search.reduced_year": spec.settings.search.reduced_year,
    }
    for key in filter(reducing.get, reducing) if slow else ():
        message = "has twelve days, which is too few for a hydrogen tank or the filter"
        yield Problem(key, message, "Remove it.")
    if all(reducing.values()):
        yield Problem("search.reduced_year", "has no effect beside project.mean_days", "Remove it.")


def _size_limit_problems(spec: Spec, declared: Declared) -> Iterator[Problem]:
    for name, limit in (spec.settings.constraints.size_max or {}).items():
        place = f"constraints.size_max.{name}.components"
        for member in limit.weights:
            if member not in declared:
                yield Problem(place, f'there is no component "{member}"', suggest(member, declared))
            elif (part := declared[member]) and part.size is None and not part.follows:
                yield Problem(place, f'"{member}" has no size', "Give it one, or leave it out.")


def _market_problems(spec: Spec, declared: Declared) -> Iterator[Problem]:
    market = spec.settings.demand_response
    if market.market == "none":
        return
    for table, names in (("components", declared), ("measures", spec.measures)):
        if MARKET in names:
            yield Problem(f"{table}.{MARKET}", "has the market's name", "Rename it.")
    no_station = None not in declared.values() and not spec.has("hydrogen_station")
    for name, group in (market.aggregators or {}).items():
        if group.load == "hydrogen" and no_station:
            place = f"demand_response.aggregators.{name}.load"
            yield Problem(place, "needs a hydrogen_station", "Add one, or remove this aggregator.")


def _baseline_problems(spec: Spec, declared: Declared) -> Iterator[Problem]:
    baseline = spec.settings.finance.baseline
    if spec.settings.finance.baseline_tariff and (baseline is None or not spec.has("grid")):
        mend = "Add them, or remove it."
        yield Problem("finance.baseline_tariff", "needs a baseline and a grid", mend)
    if isinstance(baseline, dict):
        for name in baseline:
            place = f"finance.baseline.{name}"
            if one := spec.searched.get(name):
                if not one.min <= baseline[name] <= one.max:
                    mend = f"Give a value from {one.min:g} to {one.max:g}, or widen its range."
                    yield Problem(place, "is outside the range that is searched", mend)
            elif name not in declared and not any(
                name in y.sizes(x) for x, y in spec.components.items()
            ):
                yield Problem(
                    place, "is not a component", suggest(name, [*declared, *spec.searched])
                )
            elif name in spec.components and spec.components[name].follows:
                yield Problem(place, "follows another's size", "Remove it.")
    elif baseline and None not in declared.values():
        kind = {"grid": "grid", "diesel": "generator"}[baseline]
        if not spec.has(kind):
            message, mend = f'"{baseline}" needs a {kind} to price', "Add one; its size may be 0."
            yield Problem("finance.baseline", message, mend)


def _funding_problems(spec: Spec) -> Iterator[Problem]:
    loan, years = spec.settings.finance.loan, spec.settings.project.years
    if loan and loan.years > years:
        message = f"{loan.years} is beyond project.years, {years}"
        yield Problem("finance.loan.years", message, "Repay it within the project.")
    for name, part in spec.components.items():
        if part.production_incentive and part.slot not in ("renewables", "biomass"):
            message = "is paid only to renewable sources and biomass"
            yield Problem(f"components.{name}.production_incentive", message, "Remove it.")


def _later_year_problems(spec: Spec, declared: Declared) -> Iterator[Problem]:
    years = spec.settings.project.years
    for name, part in spec.components.items():
        for index, one in enumerate(part.additions or ()):
            if one.after_years >= years:
                place = f"components.{name}.additions[{index}].after_years"
                message = f"{one.after_years} leaves none of project.years, {years}"
                yield Problem(place, message, "Buy it sooner, or remove it.")
            if (taken := addition_name(name, index)) in declared:
                yield Problem(f"components.{taken}", "has the name of an addition", "Rename it.")
    for name, source in spec.sources.items():
        if (grown := (1 + (source.growth or 0)) ** (years - 1)) > _MOST_GROWTH:
            message = f"multiplies the series by {grown:.3g} in project.years"
            yield Problem(f"series.{name}.growth", message, "For 5% a year, write 0.05.")


def _clashes(spec: Spec, declared: Declared) -> Iterator[Problem]:
    """Yield every fault that involves two tables. `declared` has each component's table."""
    yield from _strategy_problems(spec)
    yield from _component_problems(spec, declared)
    yield from _scenario_and_mean_day_problems(spec)
    yield from _size_limit_problems(spec, declared)
    yield from _market_problems(spec, declared)
    yield from _baseline_problems(spec, declared)
    yield from _funding_problems(spec)
    yield from _later_year_problems(spec, declared)


def parse(tables: Tables, problems: list[Problem]) -> Spec:
    """Check every table, adding all faults to `problems`."""
    settings = validate(Settings, tables, "", problems) or Settings()
    sources = {
        name: _parse_source(value, f"series.{name}", problems)
        for name, value in settings.series.items()
    }
    parts, searched = dict[str, Component | None].fromkeys(settings.components), []
    for name, value in settings.components.items():
        if kind := _named_schema(TYPES, "type", value, f"components.{name}", problems):
            parts[name], ranges = _parse_with_ranges(kind, name, value, problems)
            searched += ranges
    strategies, ranges = _parse_strategies(tables.get("dispatch"), problems)
    spec = Spec(
        settings.model_copy(update={"series": {}, "components": {}, "measures": {}}),
        {name: source for name, source in sources.items() if source},
        {name: part for name, part in parts.items() if part},
        strategies,
        _parse_measures(settings, problems),
        {f"{one.component or 'dispatch'}.{one.key}": one for one in searched + ranges},
    )
    problems.extend(_clashes(spec, parts))
    return spec
