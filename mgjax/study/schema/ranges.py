"""A component's keys, other than its size, that are given as `{ min, max }` to be searched."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mgjax.components.base import Component
from mgjax.components.sizes import Range
from mgjax.errors import Problem
from mgjax.schema import validate


class SearchedKey(NamedTuple):
    """One such key. In a study's variables and in a design, it is "COMPONENT.key"."""

    component: str
    key: str
    min: float
    max: float


def _ranges_in(kind: type[Component], keys: Mapping[str, Any]) -> list[str]:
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


def with_ranges(
    kind: type[Component], name: str, keys: Mapping[str, Any], problems: list[Problem]
) -> tuple[Component | None, list[SearchedKey]]:
    """The component with each searched key at its max, and those keys. Both ends are checked."""
    place, searched, numbers = f"components.{name}", [], dict(keys)
    for key in _ranges_in(kind, keys):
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
