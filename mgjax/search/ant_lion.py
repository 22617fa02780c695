"""The ant lion optimiser (Mirjalili, Advances in Engineering Software 83, 2015)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass

from mgjax.search.interface import Score
from mgjax.search.pool import Pool, roulette


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class AntLion:
    """Each ant takes the mean of two random walks: round a lion, and round the best lion.

    It has no settings. A walk has a step for each iteration, so its work grows with their square.
    """

    def init(self, positions: Array) -> Pool:
        return Pool.unscored(positions)

    def update(
        self, state: Pool, key: Array, positions: Array, score: Score, iteration: Array, total: int
    ) -> tuple[Pool, Array]:
        lions, done = state.merged(Pool(positions, score)), iteration / total
        pick_key, walk_key, side_key = jax.random.split(key, 3)
        picked = lions.positions[roulette(pick_key, len(positions), len(positions))]
        centres = jnp.stack([picked, jnp.broadcast_to(lions.positions[0], picked.shape)])

        walks = jax.random.rademacher(walk_key, (total, *centres.shape), jnp.int8).cumsum(
            0, jnp.int32
        )
        low, high = jnp.minimum(walks.min(0), 0), jnp.maximum(walks.max(0), 0)
        along = (walks[iteration - 1] - low) / (high - low)
        # The traps narrow in stages as the search goes on.
        stage = (done > jnp.array([0.1, 0.5, 0.75, 0.9, 0.95])).sum()
        narrowing = jnp.where(stage > 0, 1 + 10.0 ** (1 + stage) * done, 1)
        sides = jax.random.rademacher(side_key, (2, len(positions), 1), positions.dtype)
        return lions, (centres + sides * along / narrowing).mean(0)
