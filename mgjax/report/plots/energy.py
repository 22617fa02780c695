"""Plots of a design's year."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

from mgjax.report.data import ResultData
from mgjax.report.findings import stores
from mgjax.report.plots import flows
from mgjax.report.plots.canvas import INK, SMALL, canvas, heading, legend, measured, notice
from mgjax.report.plots.lettering import literal, short

_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_FIRST_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_WEEK = 168
_STILL = "No energy flows in this design."


def _date(day: int) -> str:
    month = np.searchsorted(_FIRST_DAYS, day, side="right") - 1
    return f"{day - _FIRST_DAYS[month] + 1} {_MONTHS[month]}"


def monthly_energy(result: ResultData) -> Figure:
    """Each month's sources of electricity above the line, and its uses below."""
    above = flows.sources(result)
    below = flows.demands(result) + flows.surpluses(result) + flows.losses(result)
    if not above:
        return notice(_STILL)
    scale, unit = (1e-3, "MWh") if sum(x.power.sum() for x in above) > 1e5 else (1, "kWh")
    figure, (axes,) = canvas(3.4)
    edges = np.arange(12)[:, None] + [-0.36, 0.36, 0.36, -0.36]
    entries: list[tuple[Any, str]] = []
    for sign, layers in ((1, above), (-1, below)):
        base = np.zeros(12)
        for label, colour, power in layers:
            top = base + sign * scale * np.add.reduceat(power, _FIRST_DAYS * 24)
            # One artist a layer is several times quicker to draw than twelve bars.
            corners = np.stack([edges, np.stack([base, base, top, top], 1)], -1)
            bars = PolyCollection(list(corners), facecolor=colour, linewidth=0)
            axes.add_collection(bars)
            entries.insert(0 if sign > 0 else len(entries), (bars, label))
            base = top
    axes.autoscale_view()
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.set_xticks(range(12), _MONTHS)
    measured(axes, f"{unit}: sources above, uses below")
    legend(figure, entries)
    return literal(figure)


def _extreme_weeks(result: ResultData) -> tuple[int, int]:
    """The first days of the hardest and the easiest."""

    def weekly(power: np.ndarray) -> np.ndarray:
        return sliding_window_view(power, _WEEK)[::24].sum(1).round(6)

    lacking = flows.total(result, "load", "ev_load") - flows.renewable(result)
    order = np.lexsort((weekly(lacking), weekly(flows.total(result, "unmet", "ev_unmet"))))
    return int(order[-1]), int(order[0])


def weeks(result: ResultData) -> Figure:
    """The dispatch in the hardest and the easiest seven days.

    Weeks rank by unmet energy, and then by demand less renewable output.
    """
    above, below = flows.sources(result), flows.surpluses(result)
    if not above:
        return notice(_STILL)
    figure, panels = canvas(4.8, rows=2)
    time, demand = np.arange(_WEEK) + 0.5, flows.total(result, "load", "ev_load")
    for axes, word, day in zip(panels, ("Hardest", "Easiest"), _extreme_weeks(result), strict=True):
        hours = slice(24 * day, 24 * day + _WEEK)
        (line,) = axes.plot(time, demand[hours], color=INK, linewidth=1.1)
        entries: list[tuple[Any, str]] = [(line, "demand")]
        for sign, layers in ((1, above), (-1, below)):
            base = np.zeros(_WEEK)
            for label, colour, power in layers:
                top = base + sign * power[hours]
                shown = np.full(_WEEK, power[hours].any())
                area = axes.fill_between(time, base, top, shown, facecolor=colour, linewidth=0)
                entries.insert(1 if sign > 0 else len(entries), (area, label))
                base = top
        axes.axhline(0, color=INK, linewidth=0.5)
        axes.set_xticks(range(0, _WEEK, 24), [_date(day + n) for n in range(7)], ha="left")
        axes.set_xlim(0, _WEEK)
        unmet = flows.total(result, "unmet", "ev_unmet")[hours].sum()
        remark = f", with {unmet:,.1f} kWh unmet" if unmet >= 0.05 else ""
        heading(axes, f"{word} week: {_date(day)} to {_date(day + 6)}{remark}")
        measured(axes, "kW")
    legend(figure, entries)
    return literal(figure)


def storage(result: ResultData) -> Figure:
    """How full each store is, by day of the year and hour of the day."""
    if not (columns := stores(result)):
        return notice("This design has no storage.")
    figure, panels = canvas(0.5 + 1.6 * len(columns), rows=len(columns))
    for axes, (name, column) in zip(panels, columns.items(), strict=True):
        size = result.design[name]
        image = axes.imshow(
            100 * result.hourly[column].to_numpy().reshape(-1, 24).T / size,
            cmap="cividis",
            vmin=0,
            vmax=100,
            origin="lower",
            aspect="auto",
            extent=(0, 365, 0, 24),
            interpolation="none",
        )
        axes.set_xticks(_FIRST_DAYS, _MONTHS, ha="left")
        axes.set_yticks([0, 6, 12, 18, 24])
        axes.set_ylabel("hour of the day")
        heading(axes, f"{short(name)}, {size:,.1f} {result.operation[name]['unit']}")
    bar = figure.colorbar(image, ax=panels, pad=0.02, aspect=14 * len(columns), ticks=[0, 50, 100])
    bar.set_label("% full", fontsize=SMALL)
    bar.ax.tick_params(labelsize=SMALL)
    return literal(figure)
