"""The evolutionary optimisers, which make each generation from the best of those before it.

The genetic algorithm is after Goldberg and Holland, Machine Learning 3, 1988. Differential
evolution is Storn and Price's, J. Global Optimization 11, 1997. Harmony search is Geem, Kim and
Loganathan's, Simulation 76, 2001. CMA-ES has positive weights and Hansen's usual constants.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Float, PRNGKeyArray

from mgjax.optimiser_settings import (
    CMAESSettings,
    DifferentialEvolutionSettings,
    GeneticSettings,
    HarmonySearchSettings,
)
from mgjax.search.interface import (
    Count,
    KeepsPool,
    Pool,
    Positions,
    Score,
    random_variable_mask,
    roulette,
)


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


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class HarmonySearch(HarmonySearchSettings, KeepsPool):
    """Harmony search (Geem, Kim and Loganathan, 2001).

    Each variable is copied from a point in memory, and perhaps adjusted, or else is random. The
    source makes one point at a time. This makes a population at once, and remembers as many.

    Attributes:
        memory_rate: The chance that a variable comes from memory.
        pitch_rate: The chance that it is then adjusted.
        bandwidth: The largest adjustment, as a share of the range.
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
        memory = state.merged(Pool(positions, score))
        recall, which, adjust, shift, fresh = jax.random.uniform(
            key, (5, *positions.shape), positions.dtype
        )
        notes = jnp.take_along_axis(
            memory.positions, (which * len(positions)).astype(int), 0, mode="clip"
        )
        notes += (adjust < self.pitch_rate) * self.bandwidth * (2 * shift - 1)
        return memory, jnp.where(recall < self.memory_rate, notes, fresh)


_Matrix: TypeAlias = Float[Array, "variables variables"]


class Distribution(NamedTuple):
    mean: Float[Array, " variables"]
    step: Float[Array, ""]
    covariance: _Matrix
    path: Float[Array, " variables"]  # of the mean
    step_path: Float[Array, " variables"]  # the same, with the covariance taken out


def _axes(covariance: _Matrix) -> tuple[_Matrix, Float[Array, " variables"]]:
    """Its eigenvectors, and the standard deviation along each, within what float32 can hold."""
    variances, vectors = jnp.linalg.eigh(covariance)
    return vectors, jnp.sqrt(jnp.maximum(variances, 1e-7 * variances.max() + 1e-20))


def _adapted(old: Distribution, ranked: Positions, generation: Count) -> Distribution:
    """The distribution that follows `old`, from its sample, best first."""
    count, n = ranked.shape
    raw = [math.log((count + 1) / 2 / rank) for rank in range(1, count // 2 + 1)]
    weights = jnp.array(raw, ranked.dtype) / sum(raw)
    mu = sum(raw) ** 2 / sum(w * w for w in raw)  # the effective number of parents
    c_step = (mu + 2) / (n + mu + 5)
    c_path = (4 + mu / n) / (n + 4 + 2 * mu / n)
    c_one = 2 / ((n + 1.3) ** 2 + mu)
    c_mu = min(1 - c_one, 2 * (mu - 2 + 1 / mu) / ((n + 2) ** 2 + mu))
    damping = 1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + c_step
    normal_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    moves = (ranked[: len(raw)] - old.mean) / old.step
    move = weights @ moves
    vectors, widths = _axes(old.covariance)
    whitened = vectors @ (move @ vectors / widths)
    step_path = (1 - c_step) * old.step_path + math.sqrt(c_step * (2 - c_step) * mu) * whitened
    length = jnp.linalg.norm(step_path) / normal_length
    step = old.step * jnp.exp(jnp.minimum(c_step / damping * (length - 1), 1))

    steady = length / jnp.sqrt(1 - (1 - c_step) ** (2.0 * generation)) < 1.4 + 2 / (n + 1)
    path = (1 - c_path) * old.path + steady * math.sqrt(c_path * (2 - c_path) * mu) * move
    rank_one = jnp.outer(path, path) + ~steady * c_path * (2 - c_path) * old.covariance
    rank_mu = (moves.T * weights) @ moves
    covariance = (1 - c_one - c_mu) * old.covariance + c_one * rank_one + c_mu * rank_mu
    return Distribution(
        weights @ ranked[: len(raw)], step.clip(1e-8, 1e3), covariance, path, step_path
    )


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CMAES(CMAESSettings):
    """The covariance matrix adaptation evolution strategy (after Hansen's tutorial).

    The first, uniform population only places the mean. A sample that is clipped to the bounds is
    learnt from as it was clipped. The step grows by at most a factor of e at a time, as in Hansen's
    purecma. There are no restarts.

    Attributes:
        step: The first standard deviation, as a share of the range.
    """

    def init(self, positions: Positions) -> Distribution:
        zero = jnp.zeros_like(positions[0])
        return Distribution(
            zero + 0.5, jnp.asarray(self.step, zero.dtype), jnp.diag(zero + 1), zero, zero
        )

    def update(
        self,
        state: Distribution,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Distribution, Positions]:
        # The first points were not drawn from the distribution, so say nothing about its shape.
        adapted = _adapted(state, positions[score.order()], jnp.maximum(iteration - 1, 1))
        placed = state._replace(mean=adapted.mean)
        state = jax.tree.map(partial(jnp.where, iteration == 1), placed, adapted)
        vectors, widths = _axes(state.covariance)
        normals = jax.random.normal(key, positions.shape, positions.dtype)
        return state, state.mean + state.step * (normals * widths) @ vectors.T
