"""What was read from a study, for its author to check."""

from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from mgjax.report.tables import figure, size_text, table
from mgjax.study import Study
from mgjax.study.components import Component, Converter, Range

_TOTALS = {"power": (1, "kWh"), "profile": (1, "kWh/kW"), "irradiance": (1e-3, "kWh/m2")}


def _size(part: Component) -> str:
    if isinstance(part, Converter):
        return f"follows {part.serves}"
    if part.size is None:
        return "no limit"
    if isinstance(part.size, Range):
        return f"{size_text(part.size.min)} to {size_text(part.size.max)} {part.unit}"
    return f"{size_text(part.size)} {part.unit}"


def facts(study: Study) -> dict[str, Any]:
    """The overview as plain data."""
    series = {}
    for name, one in study._series.items():
        scale, total_unit = _TOTALS.get(one.quantity, (0, None))
        series[name] = {
            "origin": one.origin,
            "column": one.column,
            "unit": one.unit,
            "mean": float(one.values.mean()),
            "peak": float(one.values.max()),
            "total": float(one.values.sum() * scale) if total_unit else None,
            "total_unit": total_unit,
        }
    return {
        "name": study.name,
        "variables": list(study.variables),
        "site": study._place._asdict() if study._place else None,
        "series": series,
        "constraints": study._spec.limits(),
        "notes": list(study.notes),
    }


def overview(study: Study) -> RenderableType:
    """The series, the components and the constraints in force."""
    found = facts(study)
    series = (
        [
            name,
            "synthetic series" if one["origin"] == "synthetic" else one["origin"],
            one["column"],
            one["unit"],
            figure(one["mean"]),
            figure(one["peak"]),
            f"{figure(one['total'])} {one['total_unit']}" if one["total_unit"] else "",
        ]
        for name, one in found["series"].items()
    )
    components = (
        [name, part.type, _size(part), f"{part.unit_size:g} {part.unit}" if part.unit_size else ""]
        for name, part in study._spec.components.items()
    )
    limits = (
        key if key == "terminal_soc" else f"{key} = {limit:g}"
        for key, limit in found["constraints"].items()
    )
    return Group(
        Text(f"{study.name}: the study is valid", "bold"),
        table(["series", "from", "column", "unit", "mean", "peak", "total"], series, left=4),
        table(["component", "type", "size", "in units of"], components, left=4),
        Text(f"Constraints: {', '.join(limits)}"),
        *map(Text, study.notes),
    )
