"""Moth-flame optimisation (Mirjalili, Knowledge-Based Systems 89, 2015)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike

from mgjax.search.interface import Score
from mgjax.search.pool import Pool


def flame_count(population: int, iteration: ArrayLike, total: int) -> Array:
    """Flames in use: floor(N - l (N - 1) / T + 0.5), in integers so that ties round alike."""
    return population + (total - 2 * jnp.asarray(iteration) * (population - 1)) // (2 * total)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MothFlame:
    """Each moth flies a logarithmic spiral round a flame (Totarabank, equations 28-30).

    Moths beyond the flame count circle the last flame in use. As in the equations, their distance
    is measured to that flame too; the author's MATLAB measures it to the moth's own.
    """

    spiral: float = 1.0  # b, the spiral's shape

    def init(self, positions: Array) -> Pool:
        return Pool.unscored(positions)

    def update(
        self, state: Pool, key: Array, moths: Array, score: Score, iteration: Array, total: int
    ) -> tuple[Pool, Array]:
        population = len(moths)
        flames = state.merged(Pool(moths, score))

        last = flame_count(population, iteration, total) - 1
        guides = flames.positions[jnp.minimum(jnp.arange(population), last)]
        t = jax.random.uniform(key, moths.shape, moths.dtype, -1 - iteration / total, 1)
        turn = jnp.exp(self.spiral * t) * jnp.cos(2 * jnp.pi * t)
        return flames, jnp.abs(guides - moths) * turn + guides
