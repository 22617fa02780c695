"""The table of a sweep or a front, in words."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from mgjax.report import labels, words
from mgjax.report.labels import Labels, Words

_CRUMB = 1e-3  # a size below this share of its design's largest is a search's rounding
# The label and unit of the figures that are no constraint's measure. "$" stands for the currency.
_FIGURES = {
    "npc": ("Net present cost", "$"),
    "npc_cvar": ("CVaR of the net present cost", "$"),
    "lcoe": ("Cost of energy", "$/kWh"),
    "capital": ("First capital cost", "$"),
    "fuel_litres": ("Fuel a year", "L"),
    **{
        x: (f"{words.ENERGY[x]} a year", "kWh") for x in ("unmet", "dumped", "imported", "exported")
    },
    **{x: (f"{x.capitalize().replace('_', ' ')} a year", "$") for x in ("grid_cost", "fuel_cost")},
}


def changed_columns(table: pd.DataFrame) -> list[str]:
    """The columns that say which point a row is."""
    return [key for key in table.columns[: table.columns.get_loc("feasible")] if key != "varied"]


def _words_of_objective(name: str, names: Labels) -> Words:
    if name not in _FIGURES:
        name = name.removeprefix("measure_")
        return Words(*names.measures.known.get(name, (name, "")))
    label, unit = _FIGURES[name]
    return Words(
        label, unit.replace("$", names.study["project"]["currency"]).replace("/", " per ").strip()
    )


def front_in_words(table: pd.DataFrame) -> str:
    """Say what a front of objectives seeks, and give its hypervolume."""
    ways, point = table.attrs["objectives"], table.attrs["reference"]
    sought = (f"the {'least' if way == 'min' else 'most'} {x}" for x, way in ways.items())
    corner = words.join_names(f"{x} = {words.amount(value)}" for x, value in point.items())
    volume = f" Their hypervolume is {table.attrs['hypervolume']:.6g}, up to {corner}."
    text = f"These designs are the best trade-offs found between {words.join_names(sought)}."
    return text + volume * bool(table["feasible"].any())


def varied_keys(table: pd.DataFrame) -> list[str]:
    """The study's keys that a sweep changes."""
    keys = [key for key in changed_columns(table) if key != "without"]
    return [key for key in keys if "varied" not in table or (table["varied"] == key).any()]


def is_two_key_grid(table: pd.DataFrame) -> bool:
    """Whether it is a sweep over every combination of two keys."""
    front = "limit" in table or "objectives" in table.attrs
    if front or "varied" in table or len(keys := varied_keys(table)) != 2:
        return False
    values = table[keys].map(repr)  # a value may be a list
    return len(values.drop_duplicates()) == values.nunique().prod()


def attrs_for_words(table: pd.DataFrame, names: Labels) -> dict[str, Any]:
    """Return what a table's `attrs` must gain for its charts to need no study."""
    found = {key: names.of_key(key) for key in changed_columns(table)}
    found |= {x: _words_of_objective(x, names) for x in table.attrs.get("objectives", ())}
    for joined, keys in table.attrs.get("together", {}).items():
        each, plain = list(map(names.of_key, keys)), table[joined].dtype.kind in "iuf"
        found[joined] = Words(words.join_names(x.label for x in each), each[0].unit * plain)
    found |= {x: names.of_size(x.removeprefix("size_")) for x in table.filter(regex="^size_")}
    parts = names.study["components"].items()
    return {
        "labels": {column: list(one) for column, one in found.items()},
        "technologies": [name for name, part in parts if part["type"] not in words.ANCILLARY],
        "followers": [name for name, part in parts if "serves" in part and "size" not in part],
    }


def words_for(table: pd.DataFrame, column: str) -> Words:
    """The label and unit of a key's or a size's column."""
    return Words(*table.attrs.get("labels", {}).get(column, (column.removeprefix("size_"), "")))


def size_columns(table: pd.DataFrame) -> list[str]:
    """The sizes that change from point to point or, if none does, all of them."""
    followers = [f"size_{name}" for name in table.attrs.get("followers", ())]
    sizes = [column for column in table.filter(regex="^size_") if column not in followers]
    return [column for column in sizes if table[column].nunique() > 1] or sizes


def values_in_words(table: pd.DataFrame, key: str) -> pd.Series:
    """The value of `key` in each row. A file goes by its name, without its folder."""
    if key == "without":
        return table[key].map(words.case_name)
    if key in table.attrs.get("objectives", ()):
        return table[key].map(words.percent if words_for(table, key).unit == "%" else words.amount)
    in_percent = words_for(table, key).unit == "%"
    tails = words.file_names(x for x in table[key] if isinstance(x, str) and labels.is_file(key))

    def text(value: Any) -> str:
        if isinstance(value, str):
            return tails.get(value, value)
        return words.format_value(value, in_percent)

    return table[key].map(text)


def line_names(table: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """For each row, the name of the line that holds its case and its values of `keys`."""
    parts: list[Iterable[str]] = [values_in_words(table, "without")] if "without" in table else []
    for key in keys:
        label, unit = words_for(table, key)
        after = f" {unit}" if unit not in ("", "%") else ""
        parts.append(f"{label} {value}{after}" for value in values_in_words(table, key))
    return pd.Series(["; ".join(one) for one in zip(*parts, strict=True)] or "", table.index)


def built_technologies(table: pd.DataFrame) -> pd.Series:
    """The technologies that each row builds. One with no size, such as a grid, is always there."""
    sized = (column.removeprefix("size_") for column in table.filter(regex="^size_"))
    names = list(table.attrs.get("technologies", sized))
    sizes = table.reindex(columns=[f"size_{name}" for name in names])
    built = ~sizes.le(_CRUMB * sizes.max(axis=1), axis=0).to_numpy()
    kept = ([name for name, has in zip(names, row, strict=True) if has] for row in built)
    return pd.Series([" + ".join(one) or "nothing" for one in kept], table.index, object)
