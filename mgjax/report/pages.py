"""report.html: one file with no scripts, which asks for nothing outside itself."""

import re
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from mgjax.report import bill, finance, findings, words, years
from mgjax.report.data import ComparisonData, ResultData
from mgjax.report.svg import drawn

_MOST_ROWS = 200


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mgjax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    forms = words.amount, words.money, words.percent, words.setting
    templates.filters |= {form.__name__: form for form in forms}
    templates.globals |= {"words": words, "bill": bill, "drawn": drawn}
    return templates


def _page(template: str, notes: list[str], provenance: dict[str, Any], **context: Any) -> str:
    # The banner says that series are synthetic, and a repair follows its series' key and a colon.
    notes = [note for note in notes if not note.startswith("This result rests on synthetic")]
    repairs = [note for note in notes if re.match(r"series\..*?: ", note)]
    return (
        _templates()
        .get_template(template)
        .render(
            repairs=repairs,
            notes=[note for note in notes if note not in repairs],
            provenance=provenance,
            study=provenance["study"],
            currency=provenance["study"]["project"]["currency"],
            **context,
        )
    )


def result_page(result: ResultData) -> str:
    return _page(
        "result.html",
        [note for note in result.notes if note != (result.full_years or {}).get("summary")],
        result.provenance,
        name=result.name,
        result=result,
        finance=finance,
        years=years,
        standings={key: findings.standing(result, key) for key in result.constraints},
        stores=findings.stores(result),
        measures=words.Measures(result.display["measures"]),
    )


def comparison_page(comparison: ComparisonData) -> str:
    return _page(
        "comparison.html",
        comparison.notes,
        comparison.provenance,
        name=comparison.name,
        comparison=comparison,
        rows=comparison.summary.reset_index().to_dict("records"),
    )


def points_page(table: pd.DataFrame, file: str, name: str, provenance: dict[str, Any]) -> str:
    """Of a sweep or a front, which is saved whole as `file`."""
    parts = provenance["study"]["components"]
    followers = [
        f"size_{key}" for key, part in parts.items() if "serves" in part and "size" not in part
    ]
    sizes = table.filter(regex="^size_").drop(columns=followers, errors="ignore")
    changing = [column for column in sizes if sizes[column].nunique() > 1]
    feasible = table[table["feasible"]]
    own_notes = [note for note in table["notes"].unique() if note]
    return _page(
        "points.html",
        [*table.attrs["notes"], *own_notes[:20]],
        provenance,
        name=name,
        file=file,
        table=table,
        measures=words.Measures(table.attrs["measures"]),
        front="limit" in table,
        keys=findings.changed_columns(table),
        sizes=[column.removeprefix("size_") for column in changing or sizes],
        rows=table.head(_MOST_ROWS).to_dict("records"),
        costs=feasible["npc"].tolist(),
    )
