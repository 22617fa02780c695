"""The figures of the Totarabank, Aotea and Hengam papers that the report does not draw."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mgjax
from mgjax.report.charts import colours
from mgjax.report.figures import SMALL, add_legend, blank_figure, set_heading, style_axes

_MONTHS = list(calendar.month_abbr)[1:]


def figure_with_axes(
    height: float, rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a page, and its axes row by row."""
    figure = blank_figure(height)
    return figure, list(
        map(style_axes, figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    )


def label_value_axis(axes: Axes, label: str, along: Any = "y") -> None:
    """Name the axis that carries the quantity, and rule it."""
    (axes.set_ylabel if along == "y" else axes.set_xlabel)(label)
    axes.grid(axis=along, color=colours.PALE, linewidth=0.5)


def mean_days(series: Mapping[str, pd.Series], one_scale: bool = False) -> Figure:
    """Each hourly series by month and hour of the day, under its title."""
    rows = (len(series) + 1) // 2
    figure, panels = figure_with_axes(2.3 * rows, rows, columns=2)
    grids = {x: one.groupby([one.index.month, one.index.hour]).mean() for x, one in series.items()}
    scale = (0, max(grid.max() for grid in grids.values())) if one_scale else None
    for axes, (title, grid) in zip(panels, grids.items(), strict=False):
        image = axes.imshow(grid.unstack(), aspect="auto", extent=(0, 24, 11.5, -0.5), clim=scale)
        figure.colorbar(image, ax=axes).ax.tick_params(labelsize=SMALL)
        axes.set_yticks(range(0, 12, 2), _MONTHS[::2])
        axes.set_xticks(range(0, 25, 6), [f"{hour}:00" for hour in range(0, 25, 6)])
        set_heading(axes, title)
    for spare in panels[len(series) :]:
        spare.remove()
    return figure


def battery_swings(results: Mapping[str, mgjax.Result]) -> Figure:
    """The change in the battery's energy in each hour of the day (Totarabank, figure 12)."""
    figure, panels = figure_with_axes(2.3 * len(results), len(results), sharey=True)
    for axes, (title, result) in zip(panels, results.items(), strict=True):
        change = result.hourly["level"].diff().dropna()
        by_hour = [hour.to_numpy() for _, hour in change.groupby(change.index.hour)]
        axes.boxplot(by_hour, positions=range(24), whis=(0, 100), manage_ticks=False)
        axes.set_xticks(range(0, 24, 3), [f"{hour}:00" for hour in range(0, 24, 3)])
        label_value_axis(axes, "kWh gained")
        set_heading(axes, title)
    return figure


def extreme_days(result: mgjax.Result) -> Figure:
    """The days of the least and the greatest net demand (Totarabank, figure 17)."""
    hourly = result.hourly
    net = (hourly["load"] - hourly["output_pv"] - hourly["output_wind"]).resample("D").sum()
    layers = {
        "wind": (hourly["output_wind"], colours.SKY),
        "PV": (hourly["output_pv"], colours.ORANGE),
        "battery": (hourly["discharge"] - hourly["charge"], colours.GREEN),
        "grid": (hourly["imported"] - hourly["exported"], colours.INDIGO),
        "load": (-hourly["load"], colours.GREY),
    }
    figure, panels = figure_with_axes(5, 2)
    days = {"Least": net.idxmin(), "Greatest": net.idxmax()}
    for axes, (word, day) in zip(panels, days.items(), strict=True):
        today = hourly.index.normalize() == day
        above, below, entries = np.zeros(24), np.zeros(24), []
        for label, (flow, colour) in layers.items():
            power = flow[today].to_numpy()
            base = np.where(power > 0, above, below)
            bars = axes.bar(range(24), power, bottom=base, color=colour, align="edge")
            above, below = above + power.clip(min=0), below + power.clip(max=0)
            entries.append((bars, label))
        axes.set_xticks(range(0, 25, 3), [f"{hour}:00" for hour in range(0, 25, 3)])
        label_value_axis(axes, "kW into the buses")
        set_heading(axes, f"{word} net demand: {day.day} {day:%B}")
        prices = axes.twinx()
        line = prices.stairs(hourly["import_price"][today], baseline=None, color=colours.RED)
        prices.set_ylabel("price per kWh", fontsize=SMALL)
        prices.tick_params(labelsize=SMALL)
    add_legend(figure, [*entries, (line, "price")])
    return figure


def cost_bars(costs: pd.DataFrame, currency: str) -> Figure:
    """A group of bars for each row, and a bar for each column. A gap is marked as infeasible."""
    figure, (axes,) = figure_with_axes(0.8 + 0.2 * costs.size)
    height, entries = 0.8 / len(costs.columns), []
    for index, (label, column) in enumerate(costs.items()):
        places = np.arange(len(costs)) + height * (index + 0.5) - 0.4
        bars = axes.barh(places, column.fillna(0), height, color=colours.CYCLE[index])
        texts = ["not feasible" if np.isnan(cost) else f"{cost:,.0f}" for cost in column]
        axes.bar_label(bars, texts, padding=3, fontsize=SMALL)
        entries.append((bars, str(label)))
    axes.set_yticks(range(len(costs)), costs.index)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    label_value_axis(axes, f"NPC, {currency}", "x")
    add_legend(figure, entries)
    return figure


def sensitivities(costs: Mapping[str, pd.DataFrame], currency: str) -> Figure:
    """A panel for each table of NPCs, by scale and by the input scaled (Hengam, figure 6)."""
    figure, panels = figure_with_axes(3.2, columns=len(costs), sharey=True)
    for axes, (title, table) in zip(panels, costs.items(), strict=True):
        entries = [
            (
                axes.plot(100 * table.index, column, marker=".", color=colours.CYCLE[n % 8])[0],
                str(name),
            )
            for n, (name, column) in enumerate(table.items())
        ]
        axes.set_xlabel("the input, % of its own level")
        label_value_axis(axes, f"NPC, {currency}")
        set_heading(axes, title)
    add_legend(figure, entries)
    return figure
