"""The artificial bee colony (Karaboga, Erciyes University report TR06, 2005)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Int, PRNGKeyArray

from mgjax.optimiser_settings import BeeColonySettings
from mgjax.search.interface import Count, Pool, Positions, Score, random_variable_mask, roulette


class Hive(NamedTuple):
    sources: Pool
    failures: Int[Array, " sources"]  # visits to each source since it improved
    visited: Int[Array, " population"]  # the source that each bee set out from


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BeeColony(BeeColonySettings):
    """The artificial bee colony (Karaboga, 2005).

    Half of the bees each work one source, and the rest are onlookers that favour the better ones.
    Karaboga's three phases follow one another. Here all bees fly at once, each source keeps its
    best find, and onlookers choose by rank.

    Attributes:
        limit: A source that fails more than `limit` x sources x variables times is abandoned, at
            most one an iteration, and its bee scouts at random.
    """

    def init(self, positions: Positions) -> Hive:
        count = len(positions) // 2
        return Hive(
            Pool.unscored(positions[:count]),
            jnp.zeros(count, int),
            jnp.arange(len(positions)) % count,
        )

    def update(
        self,
        state: Hive,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Hive, Positions]:
        (bees, variables), count = positions.shape, len(state.failures)
        order = score.order()
        best_rank = jnp.full(count, bees).at[state.visited[order]].min(jnp.arange(bees))
        found = Pool(positions, score).take(order[best_rank])
        improved = found.score.beats(state.sources.score)
        sources = state.sources.replaced(found, improved)
        failures = jnp.where(improved, 0, state.failures.at[state.visited].add(1))

        watch_key, partner_key, variable_key, phi_key, scout_key = jax.random.split(key, 5)
        spent = failures > self.limit * count * variables
        left = spent & (jnp.arange(count) == failures.argmax())
        scouted = jax.random.uniform(scout_key, (1, variables), positions.dtype)
        sources = sources.replaced(Pool.unscored(scouted), left)

        # The scout's source has no score yet, so it ranks last and draws no onlookers.
        watched = sources.score.order()[roulette(watch_key, count - left.sum(), bees - count)]
        visited = jnp.concatenate([jnp.arange(count), watched])
        partners = (visited + jax.random.randint(partner_key, (bees,), 1, count)) % count
        here, there = sources.positions[visited], sources.positions[partners]
        phi = jax.random.uniform(phi_key, (bees, 1), positions.dtype, -1, 1)
        changed = random_variable_mask(variable_key, here) & ~left[visited, None]
        hive = Hive(sources, jnp.where(left, 0, failures), visited)
        return hive, here + changed * phi * (here - there)
