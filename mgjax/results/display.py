"""A result's `display`: all that the report needs to know of each component, measure and key."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mgjax.components import TYPES
from mgjax.components.base import Component
from mgjax.components.battery import as_one_of_several
from mgjax.components.interface import Display
from mgjax.report.data import ResultData
from mgjax.report.labels import Labels
from mgjax.report.points import changed_columns
from mgjax.study.schema.labels import key_labels
from mgjax.study.schema.settings import size_limit_key
from mgjax.study.study import Study


def _plain_display(displays: Mapping[str, Display], own: Iterable[Any] = ()) -> dict[str, Any]:
    components = {name: display.to_dict() for name, display in displays.items()}
    measures = dict(item for one in components.values() for item in one.pop("measures").items())
    return {"components": components, "measures": measures | dict(own)}


def display_of(study: Study) -> dict[str, Any]:
    """Describe the components and measures of `study`, for any of its results."""
    displays = {name: part.display(name, part.type) for name, part in study.components.items()}
    batteries = [name for name, part in study.components.items() if part.slot == "battery"]
    if len(batteries) > 1:
        displays |= {name: as_one_of_several(displays[name], name) for name in batteries}
    measures = study.spec.measures.items()
    own = {name: [one.label or name, one.unit] for name, one in measures}
    for name, limit in (study.settings.constraints.size_max or {}).items():
        units = {study.components[member].unit for member in limit.weights}
        plain = len(units) == 1 and isinstance(limit.components, list)
        own[size_limit_key(name)] = [f"Sizes in all: {name}", units.pop() if plain else ""]
    return _plain_display(displays, own.items())


def complete_display(result: ResultData) -> dict[str, Any]:
    """Return a result's `display`, with labels for any keys of its study that have none yet.

    Release 1 saved no `display` and release 2 no labels, so today's declarations stand in.
    """
    types = {name: facts["type"] for name, facts in result.operation.items()}
    shown = result.display or _plain_display(
        {name: TYPES.get(kind, Component).display(name, kind) for name, kind in types.items()}
    )
    units = {name: facts["unit"] for name, facts in result.operation.items()}
    return shown | {"keys": key_labels(result.provenance["study"], units) | shown.get("keys", {})}


def labels_of_search(provenance: Mapping[str, Any]) -> Labels:
    """Collect the words for a trial of optimisers, whose report shows only the study's keys."""
    tables, units = provenance["study"], provenance.get("units", {})
    return Labels(tables, units, {}, key_labels(tables, units))


def labels_of_points(table: pd.DataFrame, tables: Mapping[str, Any]) -> Labels:
    """Collect the words for the `table` of a sweep or a front, of the study with those `tables`."""
    units, measures = table.attrs["units"], table.attrs["measures"]
    return Labels(tables, units, measures, key_labels(tables, units, changed_columns(table)))
