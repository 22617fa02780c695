"""Comparisons, sweeps and fronts as tables for a terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType
from rich.text import Text

from mgjax.report.terminal import figure, size_text, table

if TYPE_CHECKING:
    import pandas as pd

    from mgjax.report.data import ComparisonData


def _cell(value: Any, form: Any = figure) -> str:
    if value is None or value != value:
        return ""
    return form(value) if isinstance(value, float) else str(value)


def comparison(found: "ComparisonData") -> RenderableType:
    """The algorithms, best first."""
    columns = ["rank", "feasible", "best", "worst", "mean", "median", "sd", "score", "p_value"]
    rows = found.summary[columns].astype(object).itertuples()
    seeds, budget = found.runs["seed"].nunique(), found.runs["evaluations"].max()
    lines = [
        "Figures are the NPC of the feasible runs; score is the mean place on those five.",
        "p_value is Mann-Whitney's against the first, with Holm's correction.",
    ]
    if found.p_value is not None:
        lines.append(f"That all are alike: p = {found.p_value:.2g} (Kruskal-Wallis).")
    return Group(
        Text(f"{found.name}: {seeds} runs of each, of {budget:,} designs, unpolished", "bold"),
        table(["algorithm", *columns], (list(map(_cell, row)) for row in rows)),
        *map(Text, lines),
    )


def _remark(row: dict[str, Any]) -> str:
    if row["missed"]:
        return f"MISSES {row['missed']}"
    return f"at a bound: {row['at_bound']}" if row["at_bound"] else ""


def points(found: "pd.DataFrame", variables: Sequence[str]) -> RenderableType:
    """What each point changed, and its cost and sizes."""
    keys = [key for key in found.columns[: found.columns.get_loc("feasible")] if key != "varied"]
    forms = {key: size_text if "." in key or key == "limit" else figure for key in keys}
    forms |= {"npc": figure, "lcoe": figure} | {f"size_{name}": figure for name in variables}
    rows = (
        [*(_cell(row.get(key), form) for key, form in forms.items()), _remark(row)]
        for row in found.to_dict("records")
    )
    # A key is broken at its dots, so that the table fits a terminal.
    return table(
        [*(key.replace(".", ".\n") for key in keys), "NPC", "LCOE", *variables, ""], rows, 0
    )
