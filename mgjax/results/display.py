"""A result's `display`: all that the report needs to know of each component type and measure."""

from collections.abc import Iterable, Mapping
from typing import Any

from mgjax.components import TYPES
from mgjax.components.base import Component
from mgjax.components.interface import Display
from mgjax.study.schema.settings import size_limit_key
from mgjax.study.study import Study


def _gathered(displays: Mapping[str, Display], own: Iterable[Any] = ()) -> dict[str, Any]:
    components = {name: display.to_dict() for name, display in displays.items()}
    measures = dict(item for one in components.values() for item in one.pop("measures").items())
    return {"components": components, "measures": measures | dict(own)}


def display_of(study: Study) -> dict[str, Any]:
    """For any result of `study`."""
    displays = {name: part.display(name, part.type) for name, part in study.components.items()}
    measures = study.spec.measures.items()
    own = {name: [one.label or name, one.unit] for name, one in measures}
    for name, limit in (study.settings.constraints.size_max or {}).items():
        units = {study.components[member].unit for member in limit.weights}
        plain = len(units) == 1 and isinstance(limit.components, list)
        own[size_limit_key(name)] = [f"Sizes in all: {name}", units.pop() if plain else ""]
    return _gathered(displays, own.items())


def display_of_types(types: Mapping[str, str]) -> dict[str, Any]:
    """For a result that has only the `type` of each component."""
    return _gathered({x: TYPES.get(kind, Component).display(x, kind) for x, kind in types.items()})
