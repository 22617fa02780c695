"""Checking a study's tables one by one, and then against each other."""

from collections.abc import Mapping
from typing import Any, TypeVar

from mgjax.components import TYPES
from mgjax.components.base import Component
from mgjax.components.purchase_keys import Range
from mgjax.errors import Problem, suggest
from mgjax.schema import Table, quote_value, validate
from mgjax.study.loading.study_file import Tables
from mgjax.study.schema.clashes import clashes
from mgjax.study.schema.measures import MEASURES, Measure
from mgjax.study.schema.settings import Settings
from mgjax.study.schema.sources import Source
from mgjax.study.schema.spec import SearchedKey, Spec
from mgjax.study.schema.strategies import STRATEGIES, Strategy
from mgjax.study.schema.synthesis import KINDS


def _keys_given_as_ranges(kind: type[Component], keys: Mapping[str, Any]) -> list[str]:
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


def _parse_component(
    kind: type[Component], name: str, keys: Mapping[str, Any], problems: list[Problem]
) -> tuple[Component | None, list[SearchedKey]]:
    """Check a component at both ends of each searched key. Return it at their maxima."""
    place, searched, numbers = f"components.{name}", [], dict(keys)
    for key in _keys_given_as_ranges(kind, keys):
        del numbers[key]
        if ends := validate(Range, keys[key], f"{place}.{key}", problems):
            numbers[key] = ends.max
            searched += [SearchedKey(name, key, ends.min, ends.max)] * (ends.min < ends.max)
    known = len(problems)
    component = validate(kind, numbers, place, problems)
    if len(problems) > known:
        return component, []
    for one in searched:
        faults: list[Problem] = []
        if isinstance(getattr(component, one.key), float):
            validate(kind, numbers | {one.key: one.min}, place, faults)
        else:
            mend = "Give one value, or try several with mgjax sweep."
            problems.append(Problem(f"{place}.{one.key}", "cannot be searched", mend))
        problems += [x._replace(message=f"with {one.key} at its min, {x.message}") for x in faults]
    return component, searched


T = TypeVar("T", bound=Table)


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


def _parse_strategies(given: Any, problems: list[Problem]) -> dict[str, Strategy]:
    """Give each strategy its own keys from `[dispatch]`, so that a sweep can switch among them."""
    given, found = given if isinstance(given, Mapping) else {}, {}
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
            found[name] = validate(kind, keys, "dispatch", problems)
    return {name: strategy for name, strategy in found.items() if strategy}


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
            parts[name], ranges = _parse_component(kind, name, value, problems)
            searched += ranges
    spec = Spec(
        settings.model_copy(update={"series": {}, "components": {}, "measures": {}}),
        {name: source for name, source in sources.items() if source},
        {name: part for name, part in parts.items() if part},
        _parse_strategies(tables.get("dispatch"), problems),
        _parse_measures(settings, problems),
        {f"{one.component}.{one.key}": one for one in searched},
    )
    problems.extend(clashes(spec, parts))
    return spec
