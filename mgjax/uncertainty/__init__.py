"""Years of history in, weighted years out. Plain NumPy; nothing here knows about micro-grids."""

from mgjax.uncertainty.distributions import Bins, Fit, fit, pooled
from mgjax.uncertainty.reduction import (
    Reduction,
    combinations,
    marginal_error,
    rank_correlations,
    reduce_by_milp,
    reduce_exactly,
    reduce_to,
)
from mgjax.uncertainty.whole_years import Clusters, block_bootstrap, cluster, markov_years

__all__ = [
    "Bins",
    "Clusters",
    "Fit",
    "Reduction",
    "block_bootstrap",
    "cluster",
    "combinations",
    "fit",
    "marginal_error",
    "markov_years",
    "pooled",
    "rank_correlations",
    "reduce_by_milp",
    "reduce_exactly",
    "reduce_to",
]
