"""The artificial bee colony (Karaboga, Erciyes University report TR06, 2005)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass

from mgjax.search.interface import Score
from mgjax.search.pool import Pool, roulette


class Hive(NamedTuple):
    sources: Pool
    failures: Array  # visits to each source since it improved
    visited: Array  # the source that each bee set out from


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BeeColony:
    """Half of the bees each work one source, and the rest look on and favour the better ones.

    Both fly in the same iteration. A source that fails `limit` times the sources times the
    variables is left, and its bee scouts at random.
    """

    limit: float = 1.0

    def init(self, positions: Array) -> Hive:
        count = len(positions) // 2
        return Hive(
            Pool.unscored(positions[:count]),
            jnp.zeros(count, int),
            jnp.arange(len(positions)) % count,
        )

    def update(
        self, state: Hive, key: Array, positions: Array, score: Score, iteration: Array, total: int
    ) -> tuple[Hive, Array]:
        (bees, dimensions), count = positions.shape, len(state.failures)
        order = score.order()
        finder = order[jnp.full(count, bees - 1).at[state.visited[order]].min(jnp.arange(bees))]
        found = Pool(positions, score).take(finder)
        improved = found.score.beats(state.sources.score)
        sources = state.sources.replaced(found, improved)
        failures = jnp.where(improved, 0, state.failures.at[state.visited].add(1))

        watch_key, flight_key, scout_key = jax.random.split(key, 3)
        watched = sources.score.order()[roulette(watch_key, count, bees - count)]
        visited = jnp.concatenate([jnp.arange(count), watched])
        other, which, phi = jax.random.uniform(flight_key, (3, bees), positions.dtype)
        partner = (visited + 1 + (other * (count - 1)).astype(int)) % count
        one_variable = jax.nn.one_hot(
            (which * dimensions).astype(int), dimensions, dtype=positions.dtype
        )
        here = sources.positions[visited]
        flights = here + one_variable * (2 * phi - 1)[:, None] * (here - sources.positions[partner])

        left = (jnp.arange(count) == failures.argmax()) & (
            failures > self.limit * count * dimensions
        )
        scouted = jax.random.uniform(scout_key, (dimensions,), positions.dtype)
        sources = sources.replaced(Pool.unscored(sources.positions), left)
        return Hive(sources, failures, visited), jnp.where(left[visited, None], scouted, flights)
