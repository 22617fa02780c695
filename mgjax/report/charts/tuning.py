"""The table of `tune`: its points ranked, and heat maps of them."""

import itertools

import numpy as np
import pandas as pd

from mgjax.report.charts import colours
from mgjax.report.charts.marks import Axis, Boxes, Chart, Mark, Panel, Texts
from mgjax.report.charts.searches import box_panel, measure_axis
from mgjax.report.words import amount, shorten

_MOST_LEVELS = 8  # of a setting, on an axis. More are put into bins.
_SAMPLED_BINS = 5
_MOST_MAPPED = 5  # settings, which make ten maps


def settings_of(table: pd.DataFrame) -> list[str]:
    """The columns that say which point a run belongs to."""
    return list(table.columns[: table.columns.get_loc("seed")])


def _costs(table: pd.DataFrame) -> pd.Series:
    """Each run's NPC, with an infeasible run dearer than any, so that failing cannot help."""
    return table["npc"].where(table["feasible"], np.inf)


def _as_text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def ranked_points(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Tabulate the points as headings and rows of text, from the least median NPC."""
    names = settings_of(table)
    costs = _costs(table).groupby([table[name].map(_as_text) for name in names], sort=False)
    figures = costs.agg(["median", "min", "max", "size"])
    figures["feasible"] = costs.agg(lambda own: np.isfinite(own).sum())
    figures = figures.sort_values(["median", "max", "min"], kind="stable")
    labels = figures.index.to_frame().to_numpy().tolist()
    rows = [
        [
            *label,
            f"{row[4]:.0f} of {row[3]:.0f}",
            *("infeasible" if np.isinf(x) else amount(x) for x in row[:3]),
        ]
        for label, row in zip(labels, figures.to_numpy().tolist(), strict=True)
    ]
    return [*names, "feasible runs", "median", "best", "worst"], rows


def _levels(values: pd.Series) -> pd.Series:
    """Name each run's place on a setting's axis: its value or, if there are many, its bin."""
    if values.dtype.kind not in "iuf":
        texts = values.map(_as_text)
        return texts.astype(pd.CategoricalDtype(texts.unique()))
    if values.nunique() <= _MOST_LEVELS:
        levels = values.astype("category")
        short = [f"{x:.4g}" for x in levels.cat.categories]
        return levels.cat.rename_categories(short if len(set(short)) == len(short) else str)
    # Bins of equal counts suit samples on any scale, logarithmic or even.
    edges = np.quantile(values.unique(), np.linspace(0, 1, _SAMPLED_BINS + 1))
    digits = next(n for n in range(2, 18) if len({f"{x:.{n}g}" for x in edges}) == len(edges))
    names = [f"\N{LESS-THAN OR EQUAL TO}{float(f'{x:.{digits}g}'):.12g}" for x in edges[1:]]
    return pd.cut(values, edges, labels=names, include_lowest=True)


def _axis(levels: pd.Series) -> Axis:
    names = {place: shorten(name, 12) for place, name in enumerate(levels.cat.categories)}
    return Axis(shorten(levels.name), (-0.5, len(names) - 0.5), names)


def _percent(share: float) -> str:
    text = f"{100 * share:.2g}" if share < 0.1 else f"{100 * share:,.0f}"
    return "<0.001" if 0 < share < 1e-5 else text


def _heat_map(excess: pd.Series, across: pd.Series, up: pd.Series, half: bool) -> Panel:
    """Shade each cell by the rank of its median, as the medians may differ a thousandfold."""
    cells = excess.groupby([across.cat.codes, up.cat.codes]).median()
    ranks = cells.where(np.isfinite(cells)).rank(method="dense")
    shades = (ranks - 1) / max(ranks.max() - 1, 1)
    marks = list[Mark]()
    for (x, y), shade in shades.items():
        colour = (
            colours.PALE if np.isnan(shade) else colours.lighten(colours.BLUE, 0.7 - 0.62 * shade)
        )
        marks.append(Boxes(x - 0.49, x + 0.49, y - 0.47, y + 0.47, colour))
    texts = [_percent(share) if np.isfinite(share) else "none" for share in cells]
    marks.append(Texts(cells.index.get_level_values(0), cells.index.get_level_values(1), texts))
    return Panel(marks, _axis(across), _axis(up), 2.7, "Median NPC, % above the best run", half)


def tuning(table: pd.DataFrame) -> Chart:
    """Draw a heat map for each pair of the settings that vary, and box plots for each by itself."""
    table = table.reset_index(drop=True)
    levels = [_levels(table[name]) for name in settings_of(table)]
    levels = ([one for one in levels if one.nunique() > 1] or levels[:1])[:_MOST_MAPPED]
    panels, costs = [], _costs(table)
    if table["feasible"].any():
        excess = (costs - costs.min()) / (abs(costs.min()) or 1)
        half = len(levels) > 2 and max(one.nunique() for one in levels) <= 6
        panels += [_heat_map(excess, *pair, half) for pair in itertools.combinations(levels, 2)]
    measure, axis = measure_axis(table, table.attrs.get("currency", ""))
    for one in levels:
        groups = list(table.groupby(one, observed=True))[: 3 * _MOST_LEVELS]
        heading = f"Where each run ended, by {shorten(one.name)}"
        panels.append(box_panel(groups, measure, axis)._replace(heading=heading))
    return panels
