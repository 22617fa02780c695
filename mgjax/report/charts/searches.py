"""Charts of how searches went."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mgjax.report.charts import colours
from mgjax.report.charts.colours import INK
from mgjax.report.charts.marks import (
    Axis,
    Boxes,
    Chart,
    Line,
    Mark,
    Panel,
    Rule,
    limits_of,
    nth_style,
    row_axis,
)
from mgjax.report.data import ComparisonData, ResultData
from mgjax.report.words import in_money, shorten

_MOST_DOTS = 100  # over a box. Of more runs, only those beyond the whiskers have one.


def convergence(result: ResultData) -> Chart:
    history = result.convergence
    if history.empty or not result.search:
        return "No search was run."
    feasible = history["violation"] == 0
    curve = history["npc"].where(feasible) if feasible.any() else history["violation"]
    marks: list[Mark] = [
        Line(curve.index, curve, colours.BLUE, "best so far", steps=True),
        Line(curve.index[-1:], curve.iloc[-1:], colours.BLUE, dash="", marker="o"),
    ]
    x = Axis("iteration", (0, 1.02 * len(history) + 0.2), numbers="whole")
    if not feasible.any():
        return [Panel(marks, x, Axis("constraint violation", ruled=True), 2)]
    cvar = (result.uncertainty or {}).get("objective") == "cvar"
    final = result.summary["npc"]["cvar"] if cvar and result.summary else result.npc
    marks.append(Rule("y", final, INK, "reported design", "--"))
    if (bound := (result.search["bound"] or {}).get("npc")) is not None:
        marks.append(Rule("y", bound, colours.GREEN, "lower bound", ":"))
    y = Axis(in_money("CVaR of the NPC" if cvar else "NPC", result.currency), ruled=True)
    low, high = limits_of(Panel(marks, x, y, 2), "y")
    if waited := int((~feasible).sum()):
        marks.insert(0, Boxes(0, waited + 1, low, high, colours.PALE, "none feasible yet"))
    return [Panel(marks, x, y._replace(limits=(low, high)), 2)]


def box_panel(groups: Iterable[tuple[str, pd.DataFrame]], measure: str, axis: Axis) -> Panel:
    """Draw a box plot of each named group of runs, over a dot for each run.

    The whiskers reach the furthest runs within one and a half times the box's length of it.
    """
    names, marks = [], list[Mark]()
    for row, (name, runs) in enumerate(groups):
        values = runs.loc[runs["feasible"] | (measure == "violation"), measure]
        values, colour = values[np.isfinite(values)], nth_style(row)["colour"]
        lost = len(runs) - len(values)
        names.append(shorten(name) + f" ({lost} infeasible)" * bool(lost))
        if len(values):
            low, median, high = values.quantile([0.25, 0.5, 0.75])
            near = values[values.between(low - 1.5 * (high - low), high + 1.5 * (high - low))]
            dots = values if len(values) <= _MOST_DOTS else values.drop(near.index)
            heights = row + np.linspace(-0.2, 0.2, len(dots))
            marks += [
                Line([near.min(), near.max()], [row, row], colours.GREY),
                Boxes(low, high, row - 0.36, row + 0.36, colours.lighten(colour, 0.3)),
                Line(dots, heights, colour, dash="", marker="o"),
                Line([median] * 2, [row - 0.36, row + 0.36], INK),
            ]
    return Panel(marks, axis, row_axis(names), 0.9 + 0.3 * len(names), "Where each run ended")


def measure_axis(runs: pd.DataFrame, currency: str) -> tuple[str, Axis]:
    """Choose the column to show and its axis: the NPC or, if no run is feasible, the violation."""
    if "hypervolume" in runs:
        return "hypervolume", Axis("hypervolume", ruled=True)
    if runs["feasible"].any():
        return "npc", Axis(in_money("net present cost", currency), ruled=True)
    return "violation", Axis("constraint violation", ruled=True)


def _median_curves_panel(found: ComparisonData, measure: str, axis: Axis) -> Panel:
    curves = found.convergence
    values = curves[measure]
    values = values.where(curves["violation"] == 0, np.inf) if measure == "npc" else values
    medians = values.groupby([curves["algorithm"], curves["evaluations"]]).median()
    medians = medians.where(np.isfinite(medians))
    lines = [
        Line(medians[name].index, medians[name], label=name, **nth_style(row))
        for row, name in enumerate(found.summary.index)
    ]
    # The first guesses can be so dear that they would flatten all the rest.
    budget = medians.index.get_level_values("evaluations")
    low, high = medians.min(), medians[budget >= 0.1 * budget.max()].max()
    if high > low:
        axis = axis._replace(limits=(low - 0.05 * (high - low), high + 0.1 * (high - low)))
    return Panel(lines, Axis("designs scored"), axis, 3, "The median run's best so far")


def comparison(found: ComparisonData) -> list[Panel]:
    runs = found.runs
    measure, axis = measure_axis(runs, found.provenance["study"]["project"]["currency"])
    groups = ((name, runs[runs["algorithm"] == name]) for name in found.summary.index)
    return [box_panel(groups, measure, axis), _median_curves_panel(found, measure, axis)]
