"""Plots of what a design costs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mgjax.report.data import ResultData
from mgjax.report.finance import KINDS, cost_table
from mgjax.report.plots import canvas as paint
from mgjax.report.plots.canvas import INK, canvas, in_money, legend, measured, notice
from mgjax.report.plots.lettering import literal, short

_COLOURS = {
    "capital": paint.BLUE,
    "replacement": paint.SKY,
    "om": paint.ORANGE,
    "fuel": paint.WINE,
    "grid": paint.PINK,
    "carbon": paint.GREY,
    "incentives": paint.INDIGO,
    "salvage": paint.GREEN,
    "grants": "#999933",
    "production_incentives": "#44AA99",
    "tax": INK,
}


def costs(result: ResultData) -> Figure:
    """Each component's present cost by kind, dearest first. Credits lie left of zero."""
    parts = {name: cost for name, cost in result.components.items() if any(cost.values())}
    if not parts:
        return notice("This design costs nothing.")
    names = sorted(parts, key=lambda name: -parts[name]["npc"])
    figure, (axes,) = canvas(max(0.8 + 0.27 * len(names), 1.9))
    rows, left, right = np.arange(len(names)), np.zeros(len(names)), np.zeros(len(names))
    entries: list[tuple[Any, str]] = []
    for key, by_name in cost_table(result).items():
        values, label = np.array([by_name[name] for name in names]), KINDS[key]
        if (some := values != 0).any():
            start = np.where(values < 0, left, right)
            bars = axes.barh(rows[some], values[some], 0.66, start[some], color=_COLOURS[key])
            entries.append((bars, label))
            left, right = left + np.minimum(values, 0), right + np.maximum(values, 0)
    net = [parts[name]["npc"] for name in names]
    (marks,) = axes.plot(net, rows, "D", color="white", markeredgecolor=INK, markersize=4)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.set_yticks(rows, [short(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    measured(axes, in_money("present cost", result.currency), "x")
    legend(figure, [*entries, (marks, "net")])
    return literal(figure)


def cash_flow(result: ResultData) -> Figure:
    """Each year's revenue less cost, and its running sum, plain and discounted."""
    flows = result.cash_flows
    figure, (axes,) = canvas(2.7)
    steps = np.arange(len(flows) + 1) - 0.5
    yearly = axes.stairs(flows["net"], steps, fill=True, color=paint.PALE)
    entries: list[tuple[Any, str]] = [(yearly, "in the year")]
    sums = [
        ("cumulative", flows["net"], paint.SKY, "-"),
        ("cumulative, discounted", flows["discounted_net"], paint.INDIGO, "-"),
    ]
    if "baseline_cost" in flows:
        theirs = flows["net"] + flows["cost"] - flows["baseline_cost"]
        sums.append(("baseline, cumulative", theirs, paint.ORANGE, "--"))
    for label, values, colour, dash in sums:
        (line,) = axes.plot(flows.index, values.cumsum(), color=colour, linestyle=dash)
        entries.append((line, label))
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlim(steps[0], steps[-1])
    axes.set_xlabel("year")
    measured(axes, in_money("cash flow", result.currency))
    legend(figure, entries)
    return literal(figure)


def cost_spread(result: ResultData) -> Figure:
    """The probability that the net present cost is no more than each figure."""
    if not (result.scenarios and result.summary):
        return notice("This study has no [uncertainty].")
    rows = sorted(result.scenarios, key=lambda row: row["npc"])
    npc, feasible = (np.array([row[key] for row in rows]) for key in ("npc", "feasible"))
    reached, spread = np.cumsum([row["probability"] for row in rows]), result.summary["npc"]
    figure, (axes,) = canvas(2.7)
    band = axes.axvspan(spread["p5"], spread["p95"], color=paint.SKY, alpha=0.18, linewidth=0)
    axes.step([npc[0], *npc], [0, *reached], where="post", color=paint.BLUE)
    entries: list[tuple[Any, str]] = []
    for chosen, mark, colour, label in (
        (feasible, "o", paint.BLUE, "feasible scenario"),
        (~feasible, "X", paint.RED, "infeasible scenario"),
    ):
        if chosen.any():
            style: dict[str, Any] = {"color": colour, "ms": 5, "rasterized": len(rows) > 300}
            entries.append((axes.plot(npc[chosen], reached[chosen], mark, **style)[0], label))
    for key, label, colour, dash in (("mean", "mean", INK, "--"), ("cvar", "CVaR", paint.RED, ":")):
        if key in spread:
            entries.append((axes.axvline(spread[key], color=colour, linestyle=dash), label))
    if np.ptp(npc) < 1e-4 * abs(npc[0]):  # or the axis would magnify rounding error
        axes.set_xlim(npc[0] - 0.01 * abs(npc[0]), npc[0] + 0.01 * abs(npc[0]))
    axes.set_ylim(0, 1.05)
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.set_xlabel(in_money("net present cost", result.currency))
    measured(axes, "chance of costing no more")
    legend(figure, [*entries, (band, "5th to 95th percentile")])
    return literal(figure)
