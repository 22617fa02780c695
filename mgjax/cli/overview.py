"""What was read from a study, for its author to check."""

from collections.abc import Iterator
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from mgjax.components.base import Component
from mgjax.components.grid import Grid
from mgjax.components.purchase_keys import Range, addition_name
from mgjax.report.terminal import size_text, table
from mgjax.report.words import figure
from mgjax.study import Study
from mgjax.tariffs.description import rows_of

_TOTALS = {
    "power": (1, "kWh"),
    "profile": (1, "kWh/kW"),
    "irradiance": (1e-3, "kWh/m2"),
    "hydrogen": (1, "kg"),
}


def _size(part: Component) -> str:
    if part.follows:
        return f"follows {part.follows}"
    if not part.unit:
        return ""
    if part.size is None:
        return "follows its peak" if getattr(part, "follow_peak", False) else "no limit"
    if isinstance(part.size, Range):
        return f"{size_text(part.size.min)} to {size_text(part.size.max)} {part.unit}"
    return f"{size_text(part.size)} {part.unit}"


def _tariff(study: Study) -> dict[str, Any] | None:
    """The grid's, with its own demand charges and fixed charge."""
    for grid in study.spec.of_type(Grid).values():
        if grid.reading:
            rows = rows_of(grid.whole_tariff())
            return {
                "name": grid.reading.title,
                "files": list(grid.reading.files),
                "charges": [dict(zip(("charge", "when", "terms"), x, strict=True)) for x in rows],
            }
    return None


def _tariff_table(tariff: dict[str, Any] | None) -> Iterator[RenderableType]:
    if tariff:
        source = " ".join([tariff["name"], *(f"({file})" for file in tariff["files"])]).strip()
        yield Text.assemble(("Tariff", "bold"), f": {source}" * bool(source))
        rows = (list(row.values()) for row in tariff["charges"])
        yield table(["charge", "when", "terms"], rows, left=3)


def facts(study: Study) -> dict[str, Any]:
    """The overview as plain data."""
    if study.spec.searched:  # only building the model shows whether a key can be searched
        from mgjax.engine.model import model_of

        model_of(study)
    series, record = {}, study.uncertain_years
    for name, one in study.readings.items():
        scale, total_unit = _TOTALS.get(one.quantity, (0, None))
        series[name] = {
            "format": one.about.format,
            "files": list(one.files),
            "column": one.column,
            "source_unit": one.source_unit,
            "unit": one.unit,
            "clock": one.clock,
            "period": one.period,
            "unread": list(one.about.unread),
            "height": one.about.wind_height if one.quantity == "speed" else None,
            "repairs": list(one.repairs),
            "warnings": list(one.warnings),
            "mean": float(one.values.mean()),
            "peak": float(one.values.max()),
            "total": float(one.values.sum() * scale) if total_unit else None,
            "total_unit": total_unit,
        }
    elevations = (
        study.settings.site.elevation,
        *(x.about.elevation for x in study.readings.values()),
    )
    elevation = next((metres for metres in elevations if metres is not None), None)
    site = {"timezone": study.timezone, "elevation": elevation}
    return {
        "name": study.name,
        "variables": list(study.variables),
        "site": site | (study.place._asdict() if study.place else {}),
        "series": series,
        "tariff": _tariff(study),
        "constraints": study.limits,
        "uncertain": {name: record.count(name) for name in record.names} if record else {},
        "notes": list(study.notes),
    }


def _sources(series: dict[str, dict[str, Any]]) -> Iterator[Text]:
    """How each series was read, said once for those that were read together."""
    alike: dict[str, list[str]] = {}
    for name, one in series.items():
        kind = "synthetic series" if one["format"] == "synthetic" else one["format"]
        files = ", ".join(one["files"][:3]) + (", ..." if len(one["files"]) > 3 else "")
        more = len(one["unread"]) - 12
        lines = {
            "from": f"{files} ({kind})" if files else kind,
            "clock": one["clock"],
            "period": one["period"],
            "unread": ", ".join(one["unread"][:12]) + f" and {more} more" * (more > 0),
        }
        text = "".join(f"\n  {key:7}{value}" for key, value in lines.items() if value)
        alike.setdefault(text, []).append(name)
    for text, names in alike.items():
        yield Text.assemble((", ".join(names), "bold"), text)


def _figures(name: str, one: dict[str, Any]) -> list[str]:
    read_as = one["source_unit"] or f"{one['unit']} (assumed)"
    total = f"{figure(one['total'])} {one['total_unit']}" if one["total_unit"] else ""
    mean, peak = figure(one["mean"]), figure(one["peak"])
    if one["unit"] == "m/s":
        read_as += f" at {one['height']:g} m" if one["height"] else ", height not stated"
    return [name, one["column"], read_as, mean, f"{peak} {one['unit']}", total]


def overview(study: Study) -> RenderableType:
    """The series, the components and the constraints in force."""
    found = facts(study)
    components = [
        [name, part.type, _size(part), f"{part.unit_size:g} {part.unit}" if part.unit_size else ""]
        for name, part in study.components.items()
    ]
    for name, part in study.components.items():
        for index, added in enumerate(part.additions or ()):
            size = _size(part.model_copy(update={"size": added.size}))
            components.append(
                [addition_name(name, index), f"after year {added.after_years}", size, ""]
            )
    for name, one in study.spec.searched.items():
        components.append([name, "", f"{size_text(one.min)} to {size_text(one.max)}", ""])
    limits = (
        key if key.startswith("terminal_") else f"{key} = {limit:g}"
        for key, limit in found["constraints"].items()
    )
    where = f"{study.place.latitude:g}, {study.place.longitude:g}, " if study.place else ""
    if (elevation := found["site"]["elevation"]) is not None:
        where += f"{elevation:,.0f} m above sea level, "
    return Group(
        Text(f"{study.name}: the study is valid", "bold"),
        Text(f"Site: {where}time zone {study.timezone or 'not given'}\n"),
        *_sources(found["series"]),
        table(
            ["series", "column", "read as", "mean", "peak", "total"],
            (_figures(*item) for item in found["series"].items()),
            left=3,
        ),
        table(["component", "type", "size", "in units of"], components, left=4),
        *_tariff_table(found["tariff"]),
        Text(f"Constraints: {', '.join(limits)}"),
        *(Text(f"Uncertain: {name}, from {n} year(s)") for name, n in found["uncertain"].items()),
        *map(Text, study.notes),
    )
