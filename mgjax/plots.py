"""The report's charts as matplotlib figures. None uses pyplot or a global setting.

A `result` is what `size`, `simulate` or `load_result` returns, and a `comparison` is what `compare`
returns. Where a result has nothing to show, as with `storage` and no store, the figure says so.
"""

import pandas as pd
from matplotlib.figure import Figure

from mgjax.report.charts import energy, money, searches, sweeps
from mgjax.report.charts.tuning import tuning as _tuning
from mgjax.report.data import ComparisonData, ResultData
from mgjax.report.figures import figure_of

__all__ = [
    "bill",
    "box_plot",
    "cash_flow",
    "comparison",
    "convergence",
    "cost_spread",
    "costs",
    "front",
    "monthly_energy",
    "outage_survival",
    "project_years",
    "shifted_demand",
    "storage",
    "sweep",
    "sweep_maps",
    "tornado",
    "tuning",
    "weeks",
]


def costs(result: ResultData) -> Figure:
    """Each component's present cost by kind, dearest first. Credits lie left of zero."""
    return figure_of(money.costs(result))


def cash_flow(result: ResultData) -> Figure:
    """Each year's money in and out, and below it the running sum or the saving on the baseline."""
    return figure_of(money.cash_flow(result))


def bill(result: ResultData) -> Figure:
    """The first year's utility bill by month and charge, with the baseline's."""
    return figure_of(money.monthly_bill(result))


def tornado(result: ResultData) -> Figure:
    """The change in the net present cost if each price is 20% lower or higher.

    The sizes and their operation are held. `mgjax.sweep` sizes the system again.
    """
    return figure_of(money.cost_swings(result))


def cost_spread(result: ResultData) -> Figure:
    """The probability, over the scenarios, that the net present cost is no more than each sum."""
    return figure_of(money.cost_spread(result))


def monthly_energy(result: ResultData) -> Figure:
    """Each month's sources of electricity above the line, and its uses below."""
    return figure_of(energy.monthly_energy(result))


def weeks(result: ResultData) -> Figure:
    """The dispatch in the hardest and the easiest seven days.

    Weeks rank by unmet energy, and then by demand less renewable output. A week with a gap in its
    metered load is not taken as the easiest.
    """
    return figure_of(energy.weeks(result))


def storage(result: ResultData) -> Figure:
    """How full each store is, by day of the year and hour of the day."""
    return figure_of(energy.storage(result))


def shifted_demand(result: ResultData) -> Figure:
    """The mean day of each flexible load and managed fleet, as it ran and as it would unmanaged."""
    return figure_of(energy.shifted_demand(result))


def outage_survival(result: ResultData) -> Figure:
    """The share of the year's start hours from which an outage of each length is survived."""
    return figure_of(energy.outage_survival(result))


def project_years(result: ResultData) -> Figure:
    """The load and its sources in each year of the project."""
    return figure_of(energy.project_years(result))


def convergence(result: ResultData) -> Figure:
    """The best feasible cost after each iteration or, if none was feasible, the violation."""
    return figure_of(searches.convergence(result))


def comparison(comparison: ComparisonData) -> Figure:
    """Each optimiser's final costs and its median convergence, best first.

    If no run is feasible, it shows their violations.
    """
    return figure_of(searches.comparison(comparison))


def box_plot(comparison: ComparisonData) -> Figure:
    """The quartiles of each optimiser's final costs, best first, over a dot for each run."""
    return figure_of(searches.comparison(comparison)[:1])


def tuning(table: pd.DataFrame) -> Figure:
    """Heat maps of each pair of settings, and box plots of each, for a table from `mgjax.tune`."""
    return figure_of(_tuning(table))


def sweep(table: pd.DataFrame) -> Figure:
    """Cost and each size against the keys of a table from `mgjax.sweep`.

    Each case, and each value of a grid's other keys, has a line. With only `without`, each case
    has a bar.
    """
    return figure_of(sweeps.sweep(table))


def sweep_maps(table: pd.DataFrame) -> Figure:
    """The cheapest combination of technologies, and its cost, for a sweep's grid of two keys."""
    return figure_of(sweeps.sweep_maps(table))


def front(table: pd.DataFrame) -> Figure:
    """Cost and sizes against the limit, or each pair of objectives, from `mgjax.pareto`."""
    return figure_of(sweeps.front(table))
