"""Study file formats. Format 1 is migrated as it is read, so the rest of mgjax knows only 2.

The two differ only in defaults. To change one, change it in the schema and add a function to
`OLD_DEFAULTS` that gives format 1's value for the studies that leave the key out.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mgjax.components.store import half_full
from mgjax.study.loading.study_file import Tables, dotted, override

FORMAT = 2

OldKeys = Iterator[tuple[str, Any]]  # dotted keys, and the values that format 1 implies


def _components(tables: Tables, *types: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The tables of those types. Nothing has been checked yet, so any value may be anything."""
    components = tables.get("components")
    for name, keys in components.items() if isinstance(components, dict) else ():
        if isinstance(name, str) and isinstance(keys, dict) and keys.get("type") in types:
            yield name, keys


def _stores_start_half_full(tables: Tables) -> OldKeys:
    for name, keys in _components(tables, "battery", "supercapacitor", "hydrogen_tank"):
        floor = keys.get("soc_min") if keys["type"] != "hydrogen_tank" else None
        floor = floor if isinstance(floor, float) and floor < 1 else 0.0
        if keys.get("soc_initial") is None:
            yield dotted("components", name, "soc_initial"), half_full(floor)


def _self_sufficiency_counts_all_imports(tables: Tables) -> OldKeys:
    project = tables.get("project", {})
    if (
        any(_components(tables, "grid"))
        and isinstance(project, dict)
        and "ssr_imports" not in project
    ):
        yield "project.ssr_imports", "all"


OLD_DEFAULTS: list[Callable[[Tables], OldKeys]] = [
    _stores_start_half_full,
    _self_sufficiency_counts_all_imports,
]


def migrate(tables: Tables) -> tuple[Tables, dict[str, Any]]:
    """`tables` in the present format, and the old defaults that were written in as keys."""
    if tables.get("format", 1) != 1:
        return tables, {}
    written = {key: value for old in OLD_DEFAULTS for key, value in old(tables)}
    return override(tables, written | {"format": FORMAT}), written
