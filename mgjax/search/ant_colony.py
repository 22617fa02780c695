"""Ant colony optimisation for continuous domains (after Socha and Dorigo, EJOR 185, 2008)."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass

from mgjax.search.interface import Score
from mgjax.search.pool import Pool


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class AntColony:
    """Each ant samples a Gaussian round one member of an archive of the best."""

    archive: int = field(default=50, metadata={"static": True})
    locality: float = 0.1  # q: the smaller, the more the very best are favoured
    spread: float = 0.85  # xi: the smaller, the faster it converges

    def init(self, positions: Array) -> Pool:
        return Pool.unscored(jnp.resize(positions, (self.archive, positions.shape[1])))

    def update(
        self, state: Pool, key: Array, positions: Array, score: Score, iteration: Array, total: int
    ) -> tuple[Pool, Array]:
        kept = state.merged(Pool(positions, score))
        pick_key, step_key = jax.random.split(key)
        log_weights = -((jnp.arange(self.archive) / (self.locality * self.archive)) ** 2) / 2
        guides = kept.positions[
            jax.random.categorical(pick_key, log_weights, shape=(len(positions),))
        ]
        widths = jnp.abs(kept.positions - guides[:, None]).sum(1) / (self.archive - 1)
        return kept, guides + self.spread * widths * jax.random.normal(
            step_key, positions.shape, positions.dtype
        )
