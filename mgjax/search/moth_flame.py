"""Moth-flame optimisation (Mirjalili, Knowledge-Based Systems 89, 2015)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from mgjax.search.interface import Count, Positions, Score
from mgjax.search.pool import Pool


def flame_count(population: int, iteration: ArrayLike, total: int) -> Count:
    """Flames in use: floor(N - l (N - 1) / T + 0.5), in integers so that ties round alike."""
    return population + (total - 2 * jnp.asarray(iteration) * (population - 1)) // (2 * total)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MothFlame:
    """Moth-flame optimisation (Mirjalili, 2015; Totarabank, equations 28-30).

    Each moth flies a logarithmic spiral round a flame, which is one of the best points so far.
    Moths beyond the flame count circle the last flame in use. As in the equations, their distance
    is measured to that flame too; the author's MATLAB measures it to the moth's own.

    Attributes:
        spiral: b, the spiral's shape.
    """

    spiral: float = 1.0

    def init(self, positions: Positions) -> Pool:
        return Pool.unscored(positions)

    def update(
        self,
        state: Pool,
        key: PRNGKeyArray,
        moths: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Pool, Positions]:
        population = len(moths)
        flames = state.merged(Pool(moths, score))

        last = flame_count(population, iteration, total) - 1
        guides = flames.positions[jnp.minimum(jnp.arange(population), last)]
        t = jax.random.uniform(key, moths.shape, moths.dtype, -1 - iteration / total, 1)
        turn = jnp.exp(self.spiral * t) * jnp.cos(2 * jnp.pi * t)
        return flames, jnp.abs(guides - moths) * turn + guides
