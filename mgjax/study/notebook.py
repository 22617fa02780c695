"""How a study shows in a notebook."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from mgjax.components.base import Component
from mgjax.report.notebook import paragraph, section, table
from mgjax.study.schema.settings import Settings

_Bounds = Mapping[str, tuple[float, float]]


def _sizes(components: Mapping[str, Component], bounds: _Bounds) -> Iterator[list[str]]:
    ranges = {x: f"searched from {low:,.6g} to {high:,.6g}" for x, (low, high) in bounds.items()}
    for name, part in components.items():
        if name in ranges or isinstance(part.size, int | float):
            size = f"{ranges.pop(name, '') or format(part.size, ',.6g')} {part.unit}"
        elif part.follows or getattr(part, "follow_peak", False):
            size = f"follows {part.follows or 'its peak'}"
        else:
            size = "no limit" * bool(part.unit)
        yield [name, part.type, size]
    yield from ([name, "", searched] for name, searched in ranges.items())


def of_study(
    title: str,
    settings: Settings,
    components: Mapping[str, Component],
    bounds: _Bounds,
    hourly: pd.DataFrame,
    own_limits: Mapping[str, float],
    notes: Sequence[str],
) -> str:
    """Its components, series and limits."""
    project = settings.project
    series = (
        [
            str(name),
            *(
                f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.4g}"
                for x in (one.min(), one.mean(), one.max())
            ),
        ]
        for name, one in hourly.items()
    )
    limits = ", ".join(f"{key} = {limit:g}" for key, limit in own_limits.items())
    parts = [
        paragraph(
            f"{project.years} years at a real discount rate of {100 * project.discount_rate:.4g}%, "
            f"with {settings.dispatch.strategy} dispatch. Limits: {limits or 'none'}."
        ),
        table(["component", "type", "size"], _sizes(components, bounds), left=3),
        table(["hourly series", "lowest", "mean", "highest"], series),
    ]
    return section(title, parts, notes)
