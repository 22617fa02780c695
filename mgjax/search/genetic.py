"""A real-coded genetic algorithm (after Goldberg and Holland, Machine Learning 3, 1988)."""

from dataclasses import dataclass

import jax
from jax.tree_util import register_dataclass
from jaxtyping import PRNGKeyArray

from mgjax.optimiser_settings import GeneticSettings
from mgjax.search.interface import Count, KeepsPool, Pool, Positions, Score, roulette


class Breeding(GeneticSettings):
    """Blending and Gaussian mutation, in place of the crossover and flipping of bits."""

    def breed(self, key: PRNGKeyArray, mothers: Positions, fathers: Positions) -> Positions:
        """One child of each couple."""
        child_key, gene_key, noise_key = jax.random.split(key, 3)
        shape, dtype = mothers.shape, mothers.dtype
        crosses, mutates = jax.random.uniform(child_key, (2, len(mothers), 1), dtype)
        blend, draw = jax.random.uniform(gene_key, (2, *shape), dtype)
        children = mothers + (crosses < self.crossover_probability) * blend * (fathers - mothers)
        chosen = (draw < self.mutation_rate) | (draw == draw.min(1, keepdims=True))
        noise = self.mutation_size * jax.random.normal(noise_key, shape, dtype)
        return children + (mutates < self.mutation_probability) * chosen * noise


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Genetic(Breeding, KeepsPool):
    """A real-coded genetic algorithm (after Goldberg and Holland, 1988).

    Parents are picked by roulette on rank, and each couple has one child. The best of the parents
    and children survive, where the classic algorithm keeps only children.

    Attributes:
        crossover_probability: The chance that a child blends its parents, and does not copy one.
        mutation_probability: The chance that a child mutates.
        mutation_rate: The chance that each of its genes then does. If none is drawn, one does.
        mutation_size: A mutation's standard deviation, as a share of the range.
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
        parents, count = state.merged(Pool(positions, score)), len(positions)
        pick_key, breeding_key = jax.random.split(key)
        mothers, fathers = parents.positions[roulette(pick_key, count, 2 * count).reshape(2, count)]
        return parents, self.breed(breeding_key, mothers, fathers)
