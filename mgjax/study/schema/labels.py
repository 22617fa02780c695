"""The labels and units that a study's keys were declared with, as plain data for a report."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, reduce
from typing import Any, NamedTuple, get_args, get_origin

from mgjax.components import TYPES
from mgjax.components.device import Device
from mgjax.components.source import Source as Renewable
from mgjax.schema import Table
from mgjax.study.loading.study_file import steps_of
from mgjax.study.schema.measures import MEASURES, Measure
from mgjax.study.schema.settings import Dispatch, Settings
from mgjax.study.schema.sources import Source
from mgjax.study.schema.strategies import STRATEGIES
from mgjax.study.schema.synthesis import KINDS

Place = tuple[str, ...]  # the names in a dotted key
Schemas = tuple[Any, ...]  # the `Table` classes, or `dict[str, ...]` types, that a value may have


class Declaration(NamedTuple):
    """What `Key` was told about one key, and the schemas of any table that the key holds."""

    label: str = ""
    unit: str = ""
    omit: Any = None
    own: bool = False  # whether it is a user's, so that its name says nothing of its meaning
    inner: Schemas = ()


def schemas_in(annotation: Any) -> Schemas:
    """Find the tables and dictionaries in a type, looking through its unions and lists."""
    is_table = isinstance(annotation, type) and issubclass(annotation, Table)
    if is_table or get_origin(annotation) is dict:
        return (annotation,)
    return tuple(schema for part in get_args(annotation) for schema in schemas_in(part))


@cache
def declarations(schema: type[Table]) -> dict[str, Declaration]:
    """Describe each key of a table. One that a subclass sets again keeps its base's label."""
    found, bases = {}, [base for base in schema.__mro__ if issubclass(base, Table)]
    for name, field in schema.model_fields.items():
        fields = {base: base.model_fields[name] for base in bases if name in base.model_fields}
        labelled = (one for one in fields.values() if one.title or one.json_schema_extra)
        first: Any = next(labelled, field)
        extra = first.json_schema_extra if isinstance(first.json_schema_extra, dict) else {}
        found[field.alias or name] = Declaration(
            first.title or "",
            extra.get("unit", ""),
            extra.get("omit"),
            own=not any(base.__module__.startswith("mgjax.") for base in fields),
            inner=schemas_in(field.annotation),
        )
    return found


def _named_schemas(tables: Mapping[str, Any], place: Place) -> Schemas:
    """Find the schemas of a table that a `type`, a `kind` or a registered name decides."""
    match place:
        case ("components", name):
            kind = TYPES.get(tables["components"].get(name, {}).get("type"))
            return (kind,) if kind else (Renewable, Device)  # a saved result may outlive its type
        case ("series", _):
            return (Source,)
        case ("series", name, "synthetic"):
            recipe = KINDS.get(tables["series"].get(name, {}).get("synthetic", {}).get("kind"))
            return (recipe,) if recipe else ()
        case ("measures", name):
            return (MEASURES.get(name, Measure),)
        case ("dispatch",):
            chosen = STRATEGIES.get(tables["dispatch"]["strategy"], Dispatch)
            return (Dispatch, chosen, *STRATEGIES.values())
    return ()


def _declaration(schemas: Schemas, key: str) -> Declaration | None:
    for schema in schemas:
        if get_origin(schema) is dict:
            return Declaration(inner=schemas_in(get_args(schema)[1]))
        if key in declarations(schema):
            return declarations(schema)[key]
    return None


def _walk(
    tables: Mapping[str, Any], value: Any, schemas: Schemas, place: Place
) -> Iterator[tuple[Place, Declaration]]:
    """Yield each key within `value`, at any depth. The tables of a list share one place."""
    for table in value if isinstance(value, list) else [value]:
        for key, item in table.items() if isinstance(table, dict) else ():
            here = (*place, key)
            found = _declaration(schemas, key) or Declaration(own=True)
            yield here, found
            if inner := _named_schemas(tables, here) or found.inner:
                yield from _walk(tables, item, inner, here)


def _unit_in_words(unit: str, currency: str, size_unit: str, by_the_unit: bool) -> str:
    """Fill in the placeholders that `Key` allows in a unit."""
    each = f" per {size_unit}" if "/" in size_unit else f"/{size_unit}" * bool(size_unit)
    unit = unit.replace("{size}", size_unit).replace("{each}", " a unit" if by_the_unit else each)
    unit = unit.replace("$", currency) if currency else unit.replace("$/", "per ").lstrip("$")
    return unit.strip()


def key_labels(
    tables: Mapping[str, Any], size_units: Mapping[str, str], more_keys: Iterable[str] = ()
) -> dict[str, dict[str, Any]]:
    """Collect the `label`, `unit`, `omit` and `own` of each key of a study that has any.

    Args:
        tables: The study, with its defaults filled in.
        size_units: The unit of each component's size.
        more_keys: Dotted keys to describe even if the study lacks them, as a sweep's.

    Returns:
        Those of the four that are set, by the key's names joined with dots.
    """
    nested: Any = (
        reduce(lambda x, name: {name: x}, steps_of(key)[::-1], dict[str, Any]())
        for key in more_keys
    )
    labels, currency = {}, tables["project"]["currency"]
    for place, found in _walk(tables, [tables, *nested], (Settings,), ()):
        name = place[1] if place[0] == "components" and place[1:] else ""
        by_the_unit = bool(tables["components"].get(name, {}).get("unit_size"))
        unit = _unit_in_words(found.unit, currency, size_units.get(name, ""), by_the_unit)
        facts = {"label": found.label, "unit": unit, "omit": found.omit, "own": found.own or None}
        if given := {fact: value for fact, value in facts.items() if value not in ("", None)}:
            labels[".".join(place)] = given
    return labels
