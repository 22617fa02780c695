"""The main figures of the two Ohakune papers, drawn from our results."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mgjax


def best_so_far(result: mgjax.Result) -> pd.Series:
    """A search's best feasible cost after each iteration."""
    assert result.search is not None
    history = pd.DataFrame(result.search["history"])
    return history.npc.where(history.violation == 0).set_axis(history.index + 1)


def convergence(curves: Mapping[str, pd.Series]) -> Figure:
    """Each search's best feasible cost so far: Ohakune's figure 3 and the hydrogen paper's 14."""
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel="iteration", ylabel="best feasible NPC, millions")
    for name, curve in curves.items():
        axes.plot(curve / 1e6, label=name)
    axes.legend()
    return figure


def fitted_normal(result: mgjax.Result, published: Mapping[str, float]) -> Figure:
    """The scenarios' costs and the normal that is fitted to them: Ohakune's figure 4."""
    assert result.scenarios and result.summary
    rows, spread = pd.DataFrame(result.scenarios).sort_values("npc"), result.summary["npc"]
    normal = NormalDist(spread["mean"], max(spread["sd"], 1))
    levels = np.linspace(0.005, 0.995, 100)
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel="NPC, millions", ylabel="chance of costing no more")
    axes.plot([normal.inv_cdf(level) / 1e6 for level in levels], levels, label="fitted normal")
    axes.plot(rows.npc / 1e6, rows.probability.cumsum() - rows.probability / 2, "o", label="ours")
    axes.axvline(result.npc / 1e6, ls="--", label="ours, deterministic")
    cases = [published[case] / 1e6 for case in ("best", "most likely", "worst")]
    axes.plot(cases, [0.05, 0.5, 0.95], "ks", label="paper")
    axes.axvline(published["deterministic"] / 1e6, c="k", ls=":", label="paper, deterministic")
    axes.legend()
    return figure


def mean_days(series: pd.Series) -> pd.Series:
    """Each month's mean day, as 288 hours."""
    return series.groupby([series.index.month, series.index.hour]).mean()


def monthly_days(panels: Mapping[str, Mapping[str, pd.Series]]) -> Figure:
    """Each month's mean day of some series, by panel: the hydrogen paper's figures 10 to 15."""
    figure = Figure(figsize=(9, 1.5 + 1.4 * len(panels)), layout="constrained")
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, lines) in zip(rows, panels.items(), strict=True):
        for name, series in lines.items():
            axes.plot(mean_days(series).to_numpy(), label=name)
        axes.set_ylabel(label)
        if len(lines) > 1:
            axes.legend()
    rows[-1].set_xticks(24 * np.arange(12) + 12, list("JFMAMJJASOND"))
    rows[-1].set_xlabel("each month's mean day")
    return figure


def extreme_days(incentives: Sequence[float], days: pd.DataFrame) -> Figure:
    """The hydrogen paper's table 6. `days` has the game's cost, and then each incentive's."""
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel="fixed incentive per kWh", ylabel="the day's cost in peaks")
    for day in days:
        (line,) = axes.plot(incentives, days[day].iloc[1:], label=f"{day}, fixed")
        axes.axhline(days[day].iloc[0], color=line.get_color(), ls=":", label=f"{day}, game")
    axes.legend()
    return figure
