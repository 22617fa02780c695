"""A study as labelled assumptions. Keys that have no bearing on it are left out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from mgjax.report.labels import Labels, Place
from mgjax.report.words import file_names, format_value

Keys = Mapping[str, Any]

_TITLES = {
    "project": "Project",
    "site": "Site",
    "finance": "Finance",
    "dispatch": "Dispatch",
    "resilience": "Outages",
    "demand_response": "Demand response",
    "uncertainty": "Uncertainty",
}
_SAID_ELSEWHERE = {"type", "currency", "time_parallel", "label"}
_SAID_ELSEWHERE |= {"baseline", "baseline_sizing", "baseline_keeps_existing"}
_PLAIN_WORDS = {
    ("strategy", "greedy"): "load following (greedy)",
    ("strategy", "optimal"): "optimal, with perfect foresight",
    ("strategy", "day-ahead"): "planned a day ahead",
    ("soc_initial", "cyclic"): "as at its end",
    ("commitment", "by-unit"): "one by one",
    ("bus", "ac"): "AC",
    ("bus", "dc"): "DC",
}
_NAME_A_SERIES = {"profile", "irradiance", "flow", "load", "efficiency"}
_NAME_A_SERIES |= {"import_price", "export_price"}
_FILES_OWN_PLANE = "sunshine on the panels", "from the weather file, at its own tilt and azimuth"
_TURBINE = ("curve", "cut_in", "rated_speed", "cut_out")
_OF_WEATHER = (*_TURBINE, "tilt", "albedo", "noct", "shear_exponent", "air_density", "flow")
# Keys, and what must be true of their table for them to matter.
_CONDITIONS: dict[tuple[str, ...], Callable[[Keys], Any]] = {
    _OF_WEATHER: lambda keys: "profile" not in keys,
    _TURBINE: lambda keys: "power_curve" not in keys,
    ("tilt", "albedo"): lambda keys: "irradiance" not in keys,
    ("albedo",): lambda keys: keys.get("tilt"),
    ("noct",): lambda keys: keys.get("temperature_coefficient"),
    ("shear_exponent", "measurement_height"): lambda keys: "hub_height" in keys,
    ("c_rate",): lambda keys: "power" not in keys,
    ("commitment",): lambda keys: "unit_size" in keys,
    ("count_wear",): lambda keys: "life_hours" in keys,
    ("charging",): lambda keys: keys.get("fleet"),
    ("depreciation",): lambda keys: "type" in keys or "tax_rate" in keys,
    ("lookahead_hours", "end_of_day_soc"): lambda keys: keys.get("strategy") == "day-ahead",
    ("follow_limits",): lambda keys: keys.get("strategy") in ("day-ahead", "optimal"),
    ("hydrogen_period_hours", "battery_period_hours", "quality"): (
        lambda keys: keys.get("strategy", "filter") == "filter"
    ),
    ("incentive", "retail_share"): lambda keys: keys.get("market") != "game",
    ("cvar_level",): lambda keys: keys.get("objective") == "cvar",
    ("bins",): lambda keys: keys.get("method") == "discretised",
}
# The rest of a synthetic series' keys only shape its noise.
_OF_A_RECIPE = (
    *("irradiation", "temperature", "wind_speed", "mean"),
    *("daily_energy", "daily_mass", "years"),
)


class Group(NamedTuple):
    title: str
    remark: str
    rows: list[tuple[str, str]]  # a label, and a value with its unit


def _has_effect(labels: Labels, table: Place, keys: Keys, key: str) -> bool:
    facts = labels.declared((*table, key))
    if keys[key] in ({}, [], "", None, facts.get("omit")):
        return False
    if facts.get("own"):
        return True
    conditions = (holds(keys) for some, holds in _CONDITIONS.items() if key in some)
    return key not in _SAID_ELSEWHERE and all(conditions)


def _value_in_words(labels: Labels, place: Place, value: Any) -> str:
    def nested(keys: Keys) -> str:
        return ", ".join(map(" ".join, _rows(labels, place, keys)))

    key = place[-1]
    cycles = any("charge_to" in keys for keys in labels.study["components"].values())
    if (key, value) == ("strategy", "greedy") and cycles:
        return "cycle charging (greedy)"
    if isinstance(value, str):
        named = key in _NAME_A_SERIES and value in labels.study["series"]
        return f'the series "{value}"' if named else _PLAIN_WORDS.get((key, value), value)
    if key in ("hours", "peak_hours", "window") and isinstance(value, list):
        spells = value if isinstance(value[0], list) else [value]
        return ", ".join(" to ".join(map(format_value, spell)) for spell in spells)
    if key == "urdb":
        return str(value.get("name", "typed into the study"))
    if isinstance(value, dict) and value.keys() == {"min", "max"}:
        return f"from {labels.value_in_words(place, value)}"
    if isinstance(value, dict) and not labels.at(place).unit:
        return nested(value) or "as usual"
    if isinstance(value, list) and isinstance(value[0], dict):
        more = [f"and {len(value) - 12:,} more"] * (len(value) > 12)
        return "\n".join([*map(nested, value[:12]), *more])
    return labels.value_in_words(place, value)


def _rows(labels: Labels, table: Place, keys: Keys) -> Iterator[tuple[str, str]]:
    """Yield the label and value of each of a table's `keys` that bears on the result."""
    for key, value in keys.items():
        place = (*table, key)
        if labels.declared(place).get("own"):  # it may share a built-in key's name but not its use
            if _has_effect(labels, table, keys, key):
                yield labels.at(place).label, labels.value_in_words(place, value)
        elif key == "file":
            paths = [value] if isinstance(value, str) else value
            yield "from", format_value(list(file_names(paths).values()))
        elif key == "year":
            yield "using", "the mean of its years" if value == "mean" else f"the year {value}"
        elif key == "scale" and isinstance(value, dict):
            for part, factor in value.items():
                name = "sunshine" if part == "irradiance" else part.replace("_", " ")
                yield from [(f"{name} multiplied by", format_value(factor))] * (factor != 1)
        elif _has_effect(labels, table, keys, key):
            yield labels.at(place).label, _value_in_words(labels, place, value)


def _rows_with_inner_tables(labels: Labels, table: Place, keys: Keys) -> list[tuple[str, str]]:
    """List a table's rows, with one for each key of an inner table such as a tariff or a loan."""
    inner = {
        labels.at((*table, key)).label: list(_rows(labels, (*table, key), value))
        for key, value in keys.items()
        if isinstance(value, dict) and "max" not in value
        if not labels.declared((*table, key)).keys() & {"unit", "own"}
    }
    rows = []
    for label, value in _rows(labels, table, keys):
        parts = inner.get(label, [])
        rows += [(f"{label}: {a}", b) for a, b in parts] if len(parts) > 1 else [(label, value)]
    return rows


def _component_groups(
    labels: Labels, design: Keys, types: Mapping[str, str], on_panels: bool
) -> Iterator[Group]:
    parts = labels.study["components"]
    two_buses = any(keys["type"] == "inverter" for keys in parts.values())
    for name, keys in parts.items():
        if keys.get("size") == 0 and not keys.get("additions"):
            continue
        added = (size for key, size in design.items() if key.startswith(f"{name}.addition_"))
        chosen = design.get(name, 1) or any(added)
        shown = {key: value for key, value in keys.items() if key != "bus" or two_buses}
        kind = types.get(name, keys["type"].replace("_", " "))
        remarks = [kind] * (kind != name) + ["considered, but not chosen"] * (not chosen)
        tilted = on_panels and keys["type"] == "pv" and not keys.keys() & {"irradiance", "profile"}
        rows = _rows_with_inner_tables(
            labels, ("components", name), shown | ({"tilt": None} if tilted else {})
        )
        rows += [_FILES_OWN_PLANE] * tilted
        yield Group(name, "; ".join(remarks), rows or [("size", "no limit")])


def _series_in_words(labels: Labels, name: str, keys: Keys) -> str:
    sources = []
    if recipe := keys.get("synthetic"):
        table = ("series", name, "synthetic")
        sources += [("synthetic", "")]
        sources += _rows(labels, table, {x: recipe[x] for x in _OF_A_RECIPE if x in recipe})
    elif "table" in keys:
        sources += [("a typed day", "for each month")]
    elif not keys.keys() & {"file", "values", "periods"}:
        sources += [("given as", "hourly values")]
    rest = {key: value for key, value in keys.items() if key not in ("synthetic", "table")}
    sources += _rows(labels, ("series", name), rest)
    return "; ".join(" ".join(row).strip() for row in sources)


def groups(
    labels: Labels, design: Keys, types: Mapping[str, str], on_panels: bool = False
) -> list[Group]:
    """List the assumptions: settings, then components. `types` has the labels of their types.

    `on_panels` says that the weather has sunshine only on a tilted plane.
    """
    study, found = labels.study, []
    for table, title in _TITLES.items():
        if (keys := study.get(table) or {}).get("market") != "none":
            found.append(Group(title, "", _rows_with_inner_tables(labels, (table,), keys)))
    if not design:  # a result has a table of them
        limits = study["constraints"].items()
        rows = [
            (labels.of_key(f"constraints.{key}").label, labels.measures.text(key, limit))
            for key, limit in limits
            if isinstance(limit, float | int) and not isinstance(limit, bool)
        ]
        found.append(Group("Limits", "", rows))
    found += _component_groups(labels, design, types, on_panels)
    for name, keys in study.get("measures", {}).items():
        rows = list(_rows(labels, ("measures", name), keys))
        found.append(Group(labels.measures.name(name), "a measure", rows))
    return [group for group in found if group.rows]


def series(labels: Labels) -> dict[str, str]:
    """Say where each series comes from, and what is done to it."""
    return {x: _series_in_words(labels, x, keys) for x, keys in labels.study["series"].items()}


def without_folders(note: str, provenance: Keys) -> str:
    """Take the folders out of the paths of the study's files, wherever `note` names them."""
    for path, name in sorted(file_names(provenance["files"]).items(), key=lambda x: -len(x[0])):
        note = note.replace(path, name)
    return note
