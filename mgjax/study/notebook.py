"""How a study shows in a notebook."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mgjax.report.notebook import paragraph, section, table
from mgjax.report.words import figure

if TYPE_CHECKING:
    from mgjax.study.study import Study


def _sizes(study: "Study") -> Iterator[list[str]]:
    ranges = {x: f"searched from {a:,.6g} to {b:,.6g}" for x, (a, b) in study.bounds.items()}
    for name, part in study.components.items():
        if name in ranges or isinstance(part.size, int | float):
            size = f"{ranges.pop(name, '') or format(part.size, ',.6g')} {part.unit}"
        elif part.follows or getattr(part, "follow_peak", False):
            size = f"follows {part.follows or 'its peak'}"
        else:
            size = "no limit" * bool(part.unit)
        yield [name, part.type, size]
    yield from ([name, "", searched] for name, searched in ranges.items())


def study_html(study: "Study") -> str:
    """Show a study's components, series and limits."""
    project, strategy = study.settings.project, study.settings.dispatch.strategy
    series = (
        [str(name), *map(figure, (one.min(), one.mean(), one.max()))]
        for name, one in study.series.items()
    )
    limits = ", ".join(f"{key} = {limit:g}" for key, limit in study.limits.items())
    parts = [
        paragraph(
            f"{project.years} years at a real discount rate of {100 * project.discount_rate:.4g}%, "
            f"with {strategy} dispatch. Limits: {limits or 'none'}."
        ),
        table(["component", "type", "size"], _sizes(study), left=3),
        table(["hourly series", "lowest", "mean", "highest"], series),
    ]
    return section(study.name, parts, study.notes)
