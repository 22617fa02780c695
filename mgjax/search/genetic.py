"""A real-coded genetic algorithm (after Goldberg and Holland, Machine Learning 3, 1988)."""

from dataclasses import dataclass

import jax
from jax import Array
from jax.tree_util import register_dataclass

from mgjax.search.interface import Score
from mgjax.search.pool import Pool, roulette


@dataclass(frozen=True, kw_only=True)
class Breeding:
    """Roulette selection, blending and Gaussian mutation."""

    crossover_probability: float = 0.1  # that a child blends two parents
    mutation_probability: float = 0.9  # that a child mutates
    mutation_rate: float = 0.05  # the share of its genes that then do, though always at least one
    mutation_size: float = 0.1  # a standard deviation, as a share of the range

    def breed(self, key: Array, parents: Array, count: int) -> Array:
        """`count` children of `parents`, which are best first."""
        pick, choice, genes, size = jax.random.split(key, 4)
        dimensions, dtype = parents.shape[1], parents.dtype
        mother, father = parents[roulette(pick, len(parents), 2 * count).reshape(2, count)]
        crosses, mutates = jax.random.uniform(choice, (2, count, 1), dtype)
        blend, draw = jax.random.uniform(genes, (2, count, dimensions), dtype)
        child = mother + (crosses < self.crossover_probability) * blend * (father - mother)
        chosen = (draw < self.mutation_rate) | (draw == draw.min(1, keepdims=True))
        noise = self.mutation_size * jax.random.normal(size, child.shape, dtype)
        return child + (mutates < self.mutation_probability) * chosen * noise


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Genetic(Breeding):
    """The best of the parents and their children survive."""

    def init(self, positions: Array) -> Pool:
        return Pool.unscored(positions)

    def update(
        self, state: Pool, key: Array, positions: Array, score: Score, iteration: Array, total: int
    ) -> tuple[Pool, Array]:
        parents = state.merged(Pool(positions, score))
        return parents, self.breed(key, parents.positions, len(positions))
