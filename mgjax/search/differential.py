"""Differential evolution, DE/rand/1/bin (Storn and Price, J. Global Optimization 11, 1997)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import PRNGKeyArray

from mgjax.optimiser_settings import DifferentialEvolutionSettings
from mgjax.search.interface import Count, KeepsPool, Pool, Positions, Score, random_variable_mask


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(DifferentialEvolutionSettings, KeepsPool):
    """Differential evolution, DE/rand/1/bin (Storn and Price, 1997).

    A trial made from three other members replaces each member, unless it is worse. One shuffle
    picks the three for every member, so that no two trials share a base.

    Attributes:
        weight: F, the factor on the difference between two members.
        crossover_probability: CR, the chance that each variable comes from the mutant.
    """

    def update(
        self,
        state: Pool,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Pool, Positions]:
        members = state.replaced(Pool(positions, score), ~state.score.beats(score))
        ring_key, cross_key, forced_key = jax.random.split(key, 3)
        # The next three round a shuffled ring are different from the member and from each other.
        ring = jax.random.permutation(ring_key, len(positions))
        base, plus, minus = (
            members.positions[jnp.roll(ring, -n)[ring.argsort()]] for n in (1, 2, 3)
        )
        draw = jax.random.uniform(cross_key, positions.shape, positions.dtype)
        crossed = (draw < self.crossover_probability) | random_variable_mask(forced_key, positions)
        return members, jnp.where(crossed, base + self.weight * (plus - minus), members.positions)
