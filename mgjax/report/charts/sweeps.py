"""Charts of cost and sizes along a sweep or a front, and maps of a sweep over two keys."""

import itertools
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mgjax.report import points
from mgjax.report.charts import colours
from mgjax.report.charts.marks import (
    Area,
    Axis,
    Boxes,
    Chart,
    Line,
    Mark,
    Panel,
    Texts,
    nth_style,
    row_axis,
)
from mgjax.report.words import MEASURES, in_money, money, rounded, shorten

_MOST_LINES = 12
_MOST_MARKERS = 60  # on a line. More would blur
_MOST_WORDED = 8, 24  # columns and rows, beyond which a cell has no room for words
_SHADES = 24
_BANDS = colours.INDIGO, colours.SKY, colours.ORANGE, colours.WINE  # from least to most


def _lines(x: pd.Series, y: pd.Series, slices: pd.Series, joined: bool) -> list[Line]:
    """A line for each of the `slices`, or bare points if they are too many to tell apart."""
    if slices.nunique() > _MOST_LINES:
        return [Line(x, y, colours.BLUE, "every combination", "", "o")]
    lines = []
    for index, label in enumerate(slices.unique()):
        along = x[slices == label].sort_values(kind="stable")
        style: dict[str, Any] = nth_style(index) | ({} if joined else {"dash": ""})
        marker = "osD^v"[index % 5] if len(along) <= _MOST_MARKERS or not joined else ""
        lines.append(Line(along, y[along.index], label=label, marker=marker, **style))
    return lines


def _cost_panel(rows: pd.DataFrame, x: pd.Series, axis: Axis, slices: pd.Series) -> Panel:
    """Plot the net present cost along `x`, with a cross where no design is feasible."""
    marks = _lines(x, rows["npc"].where(rows["feasible"]), slices, axis.names is None)
    if len(missed := rows[~rows["feasible"]]):
        marks.append(Line(x[missed.index], missed["npc"], colours.RED, "not feasible", "", "x"))
    y = Axis(shorten(rows.attrs.get("currency", "")), ruled=True)
    return Panel(marks, axis, y, 2.6, "Net present cost")


def _size_panels(rows: pd.DataFrame, x: pd.Series, axis: Axis, slices: pd.Series) -> list[Panel]:
    """Plot each size that changes, in the line styles of the cost panel's legend."""
    panels, sizes = [], points.size_columns(rows)
    for column in sizes:
        values, words = rows[column].where(rows["feasible"]), points.words_for(rows, column)
        lines = [one._replace(label="") for one in _lines(x, values, slices, axis.names is None)]
        top = 1.08 * values.max() if values.max() > 0 else 1
        y = Axis(shorten(words.unit, 16), (-0.04 * top, top), ruled=True)
        y = y._replace(label="", numbers="percent") if words.unit == "%" else y
        panels.append(Panel(lines, axis, y, 1.9, shorten(words.label, 44), half=len(sizes) > 1))
    return panels


def _case_bars(table: pd.DataFrame) -> Chart:
    rows, npc, feasible = np.arange(len(table)), table["npc"], table["feasible"].to_numpy()
    marks: list[Mark] = [
        Boxes(0, npc[chosen], rows[chosen] - 0.33, rows[chosen] + 0.33, colour)
        for chosen, colour in ((feasible, colours.BLUE), (~feasible, colours.PALE))
    ]
    texts = [money(row.npc) if row.feasible else "not feasible" for row in table.itertuples()]
    marks.append(Texts(npc.clip(lower=0), rows, texts, 1))
    low, high = min(npc.min(), 0), max(npc.max(), 0)
    label = in_money("net present cost", table.attrs.get("currency", ""))
    x = Axis(label, (low, high + 0.25 * (high - low or 1)), ruled=True)
    names = [shorten(case, 44) for case in points.values_in_words(table, "without")]
    return [Panel(marks, x, row_axis(names), 0.6 + 0.3 * len(table))]


def _key_axis(rows: pd.DataFrame, key: str) -> tuple[pd.Series, Axis]:
    """Each row's place on the axis of `key`, and that axis."""
    x, words = rows[key].infer_objects(), points.words_for(rows, key)
    if x.dtype.kind in "iuf":
        whole = Axis(
            shorten(words.heading, 70), numbers="whole" if x.dtype.kind != "f" else "plain"
        )
        return x, whole._replace(numbers="percent") if words.unit == "%" else whole
    places, names = pd.factorize(points.values_in_words(rows, key))
    named = {place: shorten(name, 18) for place, name in enumerate(names)}
    axis = Axis(shorten(words.heading, 70), (-0.5, len(names) - 0.5), named)
    return pd.Series(places, rows.index), axis


def sweep(table: pd.DataFrame) -> Chart:
    table = table.reset_index(drop=True)
    if not (keys := points.varied_keys(table)):
        return _case_bars(table)
    panels = []
    for key in keys:
        rows = table[table["varied"] == key] if "varied" in table else table
        slices = points.line_names(rows, [] if "varied" in table else [x for x in keys if x != key])
        x, axis = _key_axis(rows, key)
        panels.append(_cost_panel(rows, x, axis, slices))
        if "varied" in table or key == keys[0]:  # a grid's first key already shows every point
            panels += _size_panels(rows, x, axis, slices)
    return panels


def _objective_front(table: pd.DataFrame) -> Chart:
    """Plot each pair of objectives, and then each size against the second.

    With over two, a design's colour shows its last objective, and is the same in every panel.
    """
    first, second, *others = names = list(table.attrs["objectives"])
    groups, coloured = [(table, colours.BLUE, "")], ""
    if not table["feasible"].any():
        groups = [(table, colours.RED, "not feasible")]
    elif others:
        last, words = table[others[-1]], points.words_for(table, others[-1])
        bands = table.groupby(np.ceil(4 * last.rank(pct=True, method="max")))
        groups = []
        for band, rows in bands:
            span = " to ".join(dict.fromkeys(map(words.text, last[rows.index].agg(["min", "max"]))))
            groups.append((rows, _BANDS[int(band) - 1], span))
        coloured = f"; colours show {shorten(words.label, 36)}"

    def scatter(x: str, y: str, height: float, half: bool, labelled: bool) -> Panel:
        marks = [
            Line(rows[x], rows[y], hue, text * labelled, "", "o") for rows, hue, text in groups
        ]
        across, up = (points.words_for(table, name) for name in (x, y))
        numbers: list[Any] = ["percent" if one.unit == "%" else "plain" for one in (across, up)]
        axis = Axis(shorten(up.unit, 16) * (up.unit != "%"), numbers=numbers[1], ruled=True)
        along = Axis(shorten(across.heading, 44), numbers=numbers[0])
        return Panel(marks, along, axis, height, shorten(up.label, 44) + coloured * labelled, half)

    pairs = list(itertools.combinations(names, 2))[1:]
    sizes = [column for column in points.size_columns(table) if column not in names]
    return [
        scatter(second, first, 3.2, False, True),
        *(scatter(x, y, 2.4, True, False) for y, x in pairs),
        *(scatter(second, column, 1.9, len(sizes) > 1, False) for column in sizes),
    ]


def front(table: pd.DataFrame) -> Chart:
    table = table.reset_index(drop=True)
    if "objectives" in table.attrs:
        return _objective_front(table)
    words, unit = MEASURES[points.changed_columns(table)[-1]]
    label = f"{words}: the limit" + f", {unit}" * (unit != "%")
    axis = Axis(label, numbers="percent" if unit == "%" else "plain")
    slices = pd.Series("cheapest design", table.index)
    costs = _cost_panel(table, table["limit"], axis, slices)
    if "npc_p5" in table:
        rows = table[table["feasible"]].sort_values("limit")
        pale, label = colours.lighten(colours.SKY, 0.2), "5th to 95th percentile"
        band = Area(rows["limit"], rows["npc_p5"], rows["npc_p95"], pale, label)
        costs = costs._replace(marks=[band, *costs.marks])
    return [costs, *_size_panels(table, table["limit"], axis, slices)]


def _map_axis(table: pd.DataFrame, key: str, most_names: int) -> tuple[pd.Series, Axis]:
    """Each row's place, with numbers in rising order, and the axis that names those places."""
    numeric = table[key].infer_objects().dtype.kind in "iuf"
    texts = points.values_in_words(table, key)
    names = texts[table[key].sort_values().index if numeric else table.index].unique()
    every = -(-len(names) // most_names)
    named = {place: shorten(names[place], 16) for place in range(0, len(names), every)}
    axis = Axis(shorten(points.words_for(table, key).heading, 44), (-0.5, len(names) - 0.5), named)
    return texts.map({name: place for place, name in enumerate(names)}), axis


def _cells(rows: pd.DataFrame, colour: str, label: str = "") -> Boxes:
    x, y = rows["across"], rows["up"]
    return Boxes(x - 0.49, x + 0.49, y - 0.47, y + 0.47, colour, label)


def _shaded_cells(rows: pd.DataFrame, column: str, form: Callable[[float], str]) -> list[Mark]:
    """Shade a map's cells by `column`, darker for more. The legend names the two extremes."""
    low, high = rows[column].min(), rows[column].max()
    shades = ((rows[column] - low) / (high - low or 1) * _SHADES).round()
    labels = {_SHADES: f"most: {form(high)}", 0: f"least: {form(low)}"}
    return [
        _cells(alike, colours.lighten(colours.BLUE, 0.06 + 0.6 * x / _SHADES), labels.get(x, ""))
        for x, alike in rows.groupby(shades)
    ]


def sweep_maps(table: pd.DataFrame) -> Chart:
    """Map a grid's cheapest technologies and their cost. A cell shows its best feasible case."""
    table = table.reset_index(drop=True)
    if not points.is_two_key_grid(table):
        return "A map needs a sweep over every combination of two keys."
    keys = points.varied_keys(table)
    (across, x), (up, y) = _map_axis(table, keys[0], 10), _map_axis(table, keys[1], 16)
    ranked = table.assign(across=across, up=up).sort_values("npc", kind="stable")
    ranked = ranked.sort_values("feasible", ascending=False, kind="stable")
    cells = ranked.drop_duplicates(["across", "up"])
    best, missed = cells[cells["feasible"]], cells[~cells["feasible"]]
    wide, tall = across.max() + 1, up.max() + 1

    def panel(heading: str, marks: list[Mark], texts: Iterable[str]) -> Panel:
        if len(missed):
            marks.append(_cells(missed, colours.PALE, "no feasible design"))
        if wide <= _MOST_WORDED[0] and tall <= _MOST_WORDED[1]:
            marks.append(Texts(best["across"], best["up"], list(texts)))
            marks.append(Texts(missed["across"], missed["up"], ["none"] * len(missed)))
        return Panel(marks, x, y, float(np.clip(0.7 + 0.3 * tall, 2.7, 6)), heading)

    systems = points.built_technologies(best)
    lines = {
        name: textwrap.wrap(shorten(name, 90), max(66 // wide, 1)) for name in systems.unique()
    }
    # Numbers stand for the names if any is too long for its cell.
    numbered = max(map(len, lines.values()), default=0) > (2 if tall <= 5 else 1)
    marks = list[Mark]()
    for index, name in enumerate(lines):
        colour = colours.lighten(colours.CYCLE[index % 8], (0.5, 0.25, 0.75)[index // 8 % 3])
        marks.append(_cells(best[systems == name], colour, f"{index + 1}: " * numbered + name))
        lines[name] = [str(index + 1)] if numbered else lines[name]
    texts = ("\n".join(lines[name]) for name in systems)
    heading = in_money("Net present cost", table.attrs.get("currency", ""))
    panels = [
        panel("The cheapest combination", marks, texts),
        panel(heading, _shaded_cells(best, "npc", rounded), map(rounded, best["npc"])),
    ]
    if points.line_names(table, keys[1:]).nunique() > _MOST_LINES:  # too many for lines to show
        for column in points.size_columns(table):
            heading = shorten(points.words_for(table, column).heading, 70)
            sizes = _shaded_cells(best, column, rounded)
            panels.append(panel(heading, sizes, map(rounded, best[column])))
    return panels
