"""Plots of how searches went."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mgjax.report.data import ComparisonData, ResultData
from mgjax.report.plots import canvas as paint
from mgjax.report.plots.canvas import (
    INK,
    canvas,
    heading,
    in_money,
    legend,
    line_style,
    measured,
    notice,
)
from mgjax.report.plots.lettering import literal, short


def convergence(result: ResultData) -> Figure:
    """The best feasible cost after each iteration or, if none was feasible, the violation."""
    history = result.convergence
    if history.empty or not result.search:
        return notice("No search was run.")
    figure, (axes,) = canvas(2.3)
    feasible = history["violation"] == 0
    curve = history["npc"].where(feasible) if feasible.any() else history["violation"]
    (line,) = axes.step(curve.index, curve, "o-", where="post", markevery=[-1], color=paint.BLUE)
    entries: list[tuple[Any, str]] = [(line, "best so far")]
    if feasible.any():
        cvar = (result.uncertainty or {}).get("objective") == "cvar"
        final = result.summary["npc"]["cvar"] if cvar and result.summary else result.npc
        entries.append((axes.axhline(final, color=INK, linestyle="--", lw=1), "reported design"))
        if (bound := (result.search["bound"] or {}).get("npc")) is not None:
            entries.append((axes.axhline(bound, color=paint.GREEN, linestyle=":"), "lower bound"))
        if waited := int((~feasible).sum()):
            span = axes.axvspan(0, waited + 1, color=paint.PALE, alpha=0.6, linewidth=0)
            entries.append((span, "none feasible yet"))
        low, high = axes.get_ylim()
        if high - low < 1e-4 * abs(final):  # or the axis would magnify rounding error
            axes.set_ylim(final - 0.01 * abs(final), final + 0.01 * abs(final))
        measured(axes, in_money("CVaR of the NPC" if cvar else "NPC", result.currency))
    else:
        measured(axes, "constraint violation")
    axes.set_xlim(0, 1.02 * len(history) + 0.2)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel("iteration")
    legend(figure, entries)
    return literal(figure)


def _ends(axes: Axes, found: ComparisonData, measure: str) -> None:
    labels = []
    for row, name in enumerate(found.summary.index):
        runs = found.runs[found.runs["algorithm"] == name]
        values = runs.loc[runs["feasible"] | (measure == "violation"), measure]
        lost = len(runs) - len(values)
        labels.append(short(name) + f" ({lost} infeasible)" * bool(lost))
        if len(values):
            heights, colour = row + np.linspace(-0.2, 0.2, len(values)), line_style(row)["color"]
            many = len(found.runs) > 1000
            axes.plot(values, heights, "o", color=colour, ms=3.5, alpha=0.75, rasterized=many)
            axes.plot([values.median()] * 2, [row - 0.36, row + 0.36], color=INK, linewidth=1.2)
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    heading(axes, "Where each run ended, and the median")


def _medians(axes: Axes, found: ComparisonData, measure: str) -> None:
    curves = found.convergence
    values = curves[measure].where((curves["violation"] == 0) | (measure == "violation"), np.inf)
    medians = values.groupby([curves["algorithm"], curves["evaluations"]]).median()
    medians = medians.where(np.isfinite(medians))
    entries = [
        (axes.plot(medians[name].index, medians[name].to_numpy(), **line_style(row))[0], name)
        for row, name in enumerate(found.summary.index)
    ]
    # The first guesses can be so dear that they would flatten all the rest.
    budget = medians.index.get_level_values("evaluations")
    low, high = medians.min(), medians[budget >= 0.1 * budget.max()].max()
    if high > low:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.1 * (high - low))
    axes.set_xlabel("designs scored")
    heading(axes, "The median run's best so far")
    legend(axes, entries)


def comparison(comparison: ComparisonData) -> Figure:
    """Each optimiser's final costs and its median convergence, best first.

    If no run is feasible, it shows their violations.
    """
    top = 0.9 + 0.26 * len(comparison.summary)
    figure, (ends, medians) = canvas(top + 3.2, rows=2, height_ratios=[top, 3.2])
    measure = "npc" if comparison.runs["feasible"].any() else "violation"
    currency = comparison.provenance["study"]["project"]["currency"]
    label = in_money("NPC", currency) if measure == "npc" else "constraint violation"
    _ends(ends, comparison, measure)
    _medians(medians, comparison, measure)
    measured(ends, label, "x")
    measured(medians, label)
    return literal(figure)
