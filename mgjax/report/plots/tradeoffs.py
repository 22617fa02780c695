"""Plots of sweeps and fronts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mgjax.report.findings import changed_columns
from mgjax.report.plots import canvas as paint
from mgjax.report.plots.canvas import canvas, heading, in_money, legend, line_style, measured
from mgjax.report.plots.lettering import literal, short
from mgjax.report.words import MEASURES, case_name, setting

_MOST_LINES = 8
_MOST_MARKS = 60  # on a line. More would blur, and swell the report


def _line(axes: Axes, x: pd.Series, y: pd.Series, index: int, joined: bool = True) -> Any:
    """`y` at those of the rows of `x` that it has."""
    x = x[y.index].sort_values(kind="stable")
    style: dict[str, Any] = line_style(index) | ({} if joined else {"linestyle": ""})
    marker = "osD^v"[index % 5] if len(x) <= _MOST_MARKS or not joined else ""
    return axes.plot(x, y[x.index], marker=marker, ms=4, rasterized=len(x) > 300, **style)[0]


def _costs(
    axes: Axes, x: pd.Series, rows: pd.DataFrame, labels: pd.Series, joined: bool
) -> list[tuple[Any, str]]:
    """A line for each label, and a cross where there is no feasible design."""
    entries, npc = [], rows["npc"].where(rows["feasible"])
    if labels.nunique() > _MOST_LINES:
        entries.append((_line(axes, x, npc, 0, joined=False), "every combination"))
    else:
        for index, label in enumerate(labels.unique()):
            entries.append((_line(axes, x, npc[labels == label], index, joined), label))
    if len(missed := rows[~rows["feasible"]]):
        many = len(missed) > 300
        (marks,) = axes.plot(x[missed.index], missed["npc"], "x", color=paint.RED, rasterized=many)
        entries.append((marks, "not feasible"))
    measured(axes, in_money("NPC", rows.attrs.get("currency", "")))
    return [entry for entry in entries if entry[1]]


def _sizes(axes: Axes, x: pd.Series, rows: pd.DataFrame, joined: bool) -> None:
    """The sizes that change or, if none does, all of them."""
    sizes = rows.filter(regex="^size_").where(rows["feasible"], axis=0)
    if (changing := sizes.nunique() > 1).any():
        sizes = sizes.loc[:, changing]
    entries, units = [], rows.attrs.get("units", {})
    for index, column in enumerate(sizes):
        name = column.removeprefix("size_")
        label = f"{name}, {units[name]}" if name in units else name
        entries.append((_line(axes, x, sizes[column], index, joined), label))
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    measured(axes, "size")
    legend(axes, entries)


def _cases(table: pd.DataFrame) -> Figure:
    figure, (axes,) = canvas(0.9 + 0.32 * len(table))
    colours = [paint.BLUE if feasible else paint.PALE for feasible in table["feasible"]]
    bars = axes.barh(range(len(table)), table["npc"], 0.66, color=colours)
    texts = [f"{row.npc:,.0f}" if row.feasible else "not feasible" for row in table.itertuples()]
    axes.bar_label(bars, texts, padding=4, fontsize=paint.SMALL)
    axes.set_yticks(range(len(table)), [short(case_name(case), 44) for case in table["without"]])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    measured(axes, in_money("NPC", table.attrs.get("currency", "")), "x")
    return literal(figure)


def _line_labels(rows: pd.DataFrame, others: list[str]) -> pd.Series:
    parts = [rows["without"].map(case_name)] if "without" in rows else []
    for key in others:
        word = key.split(".", 1 + key.startswith("components."))[-1] if len(others) == 1 else ""
        parts.append(f"{word} = " * bool(word) + rows[key].map(setting))
    labels = [", ".join(words) for words in zip(*parts, strict=True)]
    return pd.Series(labels or "", rows.index)


def sweep(table: pd.DataFrame) -> Figure:
    """Cost and sizes against each key of a table from `mgjax.sweep`.

    Sizes are those along the first line. With only `without`, each case gets a bar.
    """
    table = table.reset_index(drop=True)
    keys = [key for key in changed_columns(table) if key != "without"]
    if "varied" in table:
        keys = [key for key in keys if (table["varied"] == key).any()]
    if not keys:
        return _cases(table)
    figure, panels = canvas(3.9 * len(keys), rows=2 * len(keys))
    for key, above, below in zip(keys, panels[::2], panels[1::2], strict=True):
        rows = table[table["varied"] == key] if "varied" in table else table
        labels = _line_labels(rows, [x for x in keys if x != key and "varied" not in table])
        x, names = rows[key].infer_objects(), None
        if x.dtype.kind not in "iuf":
            places, names = pd.factorize(x.map(setting))
            x = pd.Series(places, rows.index)
        legend(above, _costs(above, x, rows, labels, names is None))
        _sizes(below, x, rows[labels == labels.iloc[0]], names is None)
        heading(above, f"Cost against {short(key, 60)}")
        heading(below, f"Sizes ({short(labels.iloc[0], 50)})" if labels.iloc[0] else "Sizes")
        if names is not None:
            for axes in (above, below):
                axes.set_xticks(np.arange(len(names)), [short(name, 18) for name in names])
                axes.set_xlim(-0.5, len(names) - 0.5)
        below.set_xlim(above.get_xlim())
        below.set_xlabel(short(key, 60))
    return literal(figure)


def front(table: pd.DataFrame) -> Figure:
    """Cost and sizes against the limit, for a table from `mgjax.pareto`."""
    table = table.reset_index(drop=True)
    words, unit = MEASURES[changed_columns(table)[-1]]
    figure, (above, below) = canvas(4.8, rows=2, sharex=True)
    labels = pd.Series("cheapest design", table.index)
    entries = _costs(above, table["limit"], table, labels, True)
    if "npc_p5" in table:
        rows = table[table["feasible"]].sort_values("limit")
        band = above.fill_between(rows["limit"], rows["npc_p5"], rows["npc_p95"], alpha=0.2)
        band.set(color=paint.SKY, linewidth=0)
        entries.append((band, "5th to 95th percentile"))
    legend(above, entries)
    _sizes(below, table["limit"], table, True)
    if unit == "%":
        below.xaxis.set_major_formatter(PercentFormatter(1))
    below.set_xlabel(f"{words}: the limit" + f", {unit}" * (unit != "%"))
    return literal(figure)
