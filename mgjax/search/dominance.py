"""Ranking points on several objectives in JAX: non-dominated sorting, and crowding distance.

Both are from Deb, Pratap, Agarwal and Meyarivan, IEEE Trans. Evolutionary Computation 6, 2002.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int


def pareto_ranks(costs: Float[Array, "points objectives"]) -> Int[Array, " points"]:
    """Sort points into fronts: 0 if no other dominates a point, 1 if only those do, and so on.

    Every cost is minimised. A point that repeats an earlier one's costs counts as dominated by it,
    so that a search in whole units does not fill its first front with copies.
    """
    no_worse = (costs[:, None] <= costs[None]).all(axis=-1)
    dominates = no_worse & (~no_worse.T | ~jnp.tri(len(costs), dtype=bool))

    def peel(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks, left = state
        left = (dominates & left[:, None]).any(axis=0)
        return ranks + left, left

    start = jnp.zeros(len(costs), jnp.int32), jnp.ones(len(costs), bool)
    return lax.while_loop(lambda state: state[1].any(), peel, start)[0]


def crowding_distances(
    costs: Float[Array, "points objectives"], ranks: Int[Array, " points"]
) -> Float[Array, " points"]:
    """The mean gap between each point's two neighbours in its front, as a share of that front.

    It is infinite at a front's ends. An objective in which a front does not vary adds nothing.
    """

    def along(cost: Array) -> Array:
        order = jnp.lexsort((cost, ranks))
        value, rank = cost[order], ranks[order]
        first, last = jnp.searchsorted(rank, rank), jnp.searchsorted(rank, rank, "right") - 1
        place, span = jnp.arange(len(cost)), value[last] - value[first]
        gap = (jnp.roll(value, -1) - jnp.roll(value, 1)) / span
        gap = jnp.where((place == first) | (place == last), jnp.inf, gap)
        return jnp.empty_like(cost).at[order].set(jnp.where(span > 0, gap, 0))

    return jax.vmap(along, 1)(costs).mean(axis=0)


def crowded_order(
    costs: Float[Array, "points objectives"], violations: Float[Array, " points"]
) -> Int[Array, " points"]:
    """Indices from best to worst: by violation, then by front, then from the least crowded."""
    # NaN dominates nothing and is never dominated, so infeasible points add no turns to the sort.
    feasible = violations == 0
    ranks = jnp.where(feasible, pareto_ranks(jnp.where(feasible[:, None], costs, jnp.nan)), -1)
    return jnp.lexsort((-crowding_distances(costs, ranks), ranks, violations))
