"""The report's plots. Each returns a matplotlib figure, and none uses pyplot or a global setting.

Where a result has nothing to show, as with `storage` and no store, the figure says so.
"""

from mgjax.report.plots.energy import monthly_energy, storage, weeks
from mgjax.report.plots.money import cash_flow, cost_spread, costs
from mgjax.report.plots.searches import comparison, convergence
from mgjax.report.plots.tradeoffs import front, sweep

__all__ = [
    "cash_flow",
    "comparison",
    "convergence",
    "cost_spread",
    "costs",
    "front",
    "monthly_energy",
    "storage",
    "sweep",
    "weeks",
]
