"""Changes that are relative to a study's own values, as "+30%", or move several keys, as "A+B"."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mgjax import optimiser_settings
from mgjax.errors import InputError, Problem, bad_input
from mgjax.study.loading.study_file import Tables, dotted, entry_of, override, steps_of
from mgjax.study.schema.formats import migrate
from mgjax.study.schema.parsing import parse
from mgjax.study.schema.settings import Settings

if TYPE_CHECKING:
    from mgjax.study.study import Study

# It needs a sign, as a bare "8%" is more likely meant as the value 0.08.
_RELATIVE = re.compile(r"\s*([+-](?:\d{1,9}\.?\d*|\.\d+)|0(?:\.0*)?)\s*%\s*")
_QUOTED_OR_PLUS = re.compile(
    rf""""(?:\\.|[^"\\])*+"|'[^']*+'|(\+)(?=\s*(?:{"|".join(Settings.model_fields)})\.)"""
)


def keys_in(joined: str) -> list[str]:
    """The dotted keys in "A+B". A plus within a name stays, as no table's name follows it."""
    cuts = [found.start() for found in _QUOTED_OR_PLUS.finditer(joined) if found[1]]
    parts = (joined[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, None], strict=True))
    return list(parts) if cuts else [joined]


def value_of(study: "Study", key: str) -> Any:
    """Look up a dotted key in a study, defaults included. It is `None` if it has no value."""
    node: Any = study.spec.resolved()
    node["constraints"] = study.limits | node["constraints"]
    for name, table in optimiser_settings.TABLES.items():
        defaults = getattr(optimiser_settings, table.__name__.replace("Keys", "Settings"))()
        node["search"][name] = vars(defaults) | node["search"][name]
    for part in node["components"].values():
        part.setdefault("replacement", part["capital"])
    steps = steps_of(key)
    for depth, step in enumerate(steps):
        if steps[:depth] == ["series", "weather", "scale"] and not isinstance(node, dict):
            break  # one number scales both of the weather's parts
        node = entry_of(node, step)
    return node


def _problems(tables: Tables, changes: Mapping[str, Any]) -> list[Problem]:
    problems: list[Problem] = []
    parse(migrate(override(tables, changes))[0], problems)
    return problems


def split_changes(
    tables: Mapping[str, Any], changes: Mapping[str, Any] | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Give each key of `changes` an entry of its own, and part the plain from the relative ones.

    A value such as "+30%" is plain text if its key takes text and no fraction, as a name does.
    """
    each = {key: value for joined, value in (changes or {}).items() for key in keys_in(joined)}
    relative = {x: y for x, y in each.items() if isinstance(y, str) and _RELATIVE.fullmatch(y)}
    if relative:
        base = override(tables, {x: each[x] for x in each if x not in relative})
        known = set(_problems(base, {}))
        for key, text in list(relative.items()):
            new = [one for one in _problems(base, {key: text}) if one not in known]
            if unknown := [one for one in new if one.message == "unknown key"]:
                raise InputError(*unknown)
            if not new and not known.issuperset(_problems(base, {key: 0.5})):
                del relative[key]
    return {x: each[x] for x in each if x not in relative}, relative


def scaled_values(study: "Study", relative: Mapping[str, str]) -> dict[str, Any]:
    """The study's own value of each key, changed by its percentage. A count stays whole."""

    def scaled(key: str, value: Any, factor: float) -> Any:
        if isinstance(value, list):
            return [scaled(key, item, factor) for item in value]
        if type(value) in (int, float):
            return round(value * factor) if type(value) is int else float(f"{value * factor:.14g}")
        mend = "Give it a value of its own."
        if isinstance(value, dict) and value:
            mend = f"Name a number in it, as in {key}.{dotted([*value][-1])}."
        elif isinstance(value, str) and value in study.spec.sources:
            mend = f"Change {dotted('series', value, 'scale')}, as it names that series."
        raise bad_input(key, f"has no number to change by {relative[key].strip()}", mend)

    return {
        key: scaled(key, value_of(study, key), 1 + float(text.strip()[:-1]) / 100)
        for key, text in relative.items()
    }


def plain_changes(study: "Study", changes: Mapping[str, Any]) -> dict[str, Any]:
    """Turn `changes` into a value for each key. The relative ones are made after the others."""
    plain, relative = split_changes(study.tables, changes)
    base = study.with_overrides(plain) if plain and relative else study
    return plain | scaled_values(base, relative)
