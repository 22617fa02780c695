"""report.html: one file with no scripts, which asks for nothing outside itself."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from mgjax.errors import code_of
from mgjax.report import assumptions, decision, diagram, finance, points, svg, words
from mgjax.report.charts import energy, money, searches, sweeps, tuning
from mgjax.report.charts.marks import Chart
from mgjax.report.data import ComparisonData, ResultData, flexible_demands, stores
from mgjax.report.labels import Labels
from mgjax.report.sizes import sizes_table, year_table

_MOST_ROWS = 200
_MOST_ALTERNATIVES = 32
_BINDS_WITHIN = 0.02  # of a limit
_CHARTS: dict[str, Callable[[Any], Chart]] = {
    chart.__name__: chart
    for chart in (
        *(energy.monthly_energy, energy.storage, energy.weeks),
        *(energy.shifted_demand, energy.outage_survival, energy.project_years),
        *(money.cash_flow, money.cost_spread, money.costs, money.monthly_bill),
        *(searches.comparison, searches.convergence, tuning.tuning),
        *(sweeps.front, sweeps.sweep, sweeps.sweep_maps),
    )
} | {"tornado": money.cost_swings}


def draw_chart(chart: str, subject: Any, description: str) -> Markup:
    """Draw the chart of that name as SVG, for a page."""
    return svg.draw_chart(_CHARTS[chart](subject), description)


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mgjax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    forms = words.amount, words.money, words.percent, words.price, words.share
    templates.filters |= {form.__name__: form for form in forms}
    templates.globals |= {"words": words, "draw_chart": draw_chart}
    return templates


def _page(
    template: str,
    notes: list[str],
    provenance: dict[str, Any],
    labels: Labels,
    result: ResultData | None = None,
    **context: Any,
) -> str:
    shown = result.display["components"] if result else {}
    types = {name: one["label"] for name, one in shown.items()}
    files = words.file_names(provenance["files"])
    in_banners = ("synthetic", "full_years") if result else ("synthetic",)
    lists: dict[str, list[str]] = {"repairs": [], "notes": []}
    for note in notes:
        if (code := code_of(note)) not in in_banners:
            heading = "repairs" if code in ("repair", "year_chosen") else "notes"
            lists[heading].append(assumptions.without_folders(note, provenance))
    design = result.design if result else {}
    on_panels = provenance.get("sunshine_on_panels", False)
    page = _templates().get_template(template)
    return page.render(
        **lists,
        provenance=provenance,
        study=provenance["study"],
        currency=provenance["study"]["project"]["currency"],
        result=result,
        labels=labels,
        measures=labels.measures,
        assumptions=assumptions.groups(labels, design, types, on_panels),
        series=assumptions.series(labels),
        files={files[path]: digest for path, digest in provenance["files"].items()},
        **context,
    )


def standing(result: ResultData, key: str) -> str:
    """Whether a constraint is "missed", "binds", is "held at zero" or is "met" with room to spare.

    A measure that cannot pass its limit of zero shows no slack, whether or not the limit costs
    anything, so it is not said to bind.
    """
    facts = result.constraints[key]
    if not facts["met"]:
        return "missed"
    scale = facts["limit"]
    ending = {one["terminal"]: name for name, one in result.display["components"].items()}
    if key in ending:
        scale = result.design[ending[key]]
    elif key in ("ssr_min", "renewable_min"):
        scale = min(scale, 1 - scale) or 1e-9 * scale
    if not scale:
        return "held at zero" if key.endswith("_max") else "met"
    return "binds" if abs(facts["value"] - facts["limit"]) <= _BINDS_WITHIN * abs(scale) else "met"


def result_page(result: ResultData) -> str:
    """Render the report of one design."""
    return _page(
        "result.html",
        result.notes,
        result.provenance,
        Labels.of(result),
        result,
        name=result.name,
        decision=decision,
        diagram=diagram,
        most_alternatives=_MOST_ALTERNATIVES,
        sizes=sizes_table(result),
        finance=finance,
        year_table=year_table,
        standings={key: standing(result, key) for key in result.constraints},
        stores=stores(result),
        flexible=flexible_demands(result),
    )


def comparison_page(comparison: ComparisonData, labels: Labels) -> str:
    """Render the report of a comparison of optimisers."""
    return _page(
        "comparison.html",
        comparison.notes,
        comparison.provenance,
        labels,
        name=comparison.name,
        comparison=comparison,
        rows=comparison.summary.reset_index().to_dict("records"),
    )


def tuning_page(table: pd.DataFrame, name: str, provenance: dict[str, Any], labels: Labels) -> str:
    """Render the report of an optimiser's runs at many settings."""
    headings, rows = tuning.ranked_points(table)
    return _page(
        "tuning.html",
        table.attrs["notes"],
        provenance,
        labels,
        name=name,
        table=table,
        settings=tuning.settings_of(table),
        headings=headings,
        rows=rows,
        most=_MOST_ROWS,
    )


def points_page(
    table: pd.DataFrame, file: str, name: str, provenance: dict[str, Any], labels: Labels
) -> str:
    """Render the report of a sweep or a front, which is saved whole as `file`."""
    front, keys = "limit" in table, points.changed_columns(table)
    own_notes = [note for note in table["notes"].unique() if note]
    listed = table.head(_MOST_ROWS)
    if objectives := table.attrs.get("objectives"):  # the two costs always have columns
        keys = [key for key in keys if key not in ("npc", "lcoe", *table.filter(regex="^size_"))]
    if front:
        headings = [f"{labels.measures.name(keys[-1])}: {side}" for side in ("limit", "reached")]
        cells = [[labels.measures.text(keys[-1], value) for value in listed[key]] for key in keys]
    else:
        headings = ["case" if x == "without" else points.words_for(table, x).heading for x in keys]
        cells = [list(points.values_in_words(table, key).head(_MOST_ROWS)) for key in keys]
    return _page(
        "points.html",
        [*table.attrs["notes"], *own_notes[:20]],
        provenance,
        labels,
        name=name,
        file=file,
        table=table,
        front=front or bool(objectives),
        sought=points.front_in_words(table) if objectives else "",
        mapped=points.is_two_key_grid(table),
        headings=headings,
        sizes={column: points.words_for(table, column) for column in points.size_columns(table)},
        rows=[(x, row) for row, *x in zip(listed.to_dict("records"), *cells, strict=True)],
        costs=table["npc"][table["feasible"]].tolist(),
        varied=[points.words_for(table, key).label for key in points.varied_keys(table)],
    )
