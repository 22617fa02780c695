"""The optimisers for several objectives: NSGA-II, and a multi-objective moth-flame."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Int, PRNGKeyArray

from mgjax.optimiser_settings import MultiObjectiveMothFlameSettings, NSGA2Settings
from mgjax.search.interface import Count, Pool, Positions, Score
from mgjax.search.moth_flame import levy_flight, spiral_round

_NEIGHBOURS = 5  # random flames, from the nearest of which a moth sets out


class _KeepsFront:
    def init(self, positions: Positions, objectives: int | None = None) -> Pool:
        return Pool.unscored(positions, objectives)


def _tournament(key: PRNGKeyArray, size: int, shape: tuple[int, ...]) -> Int[Array, "..."]:
    """Draw places in a ranked pool of `size`, each the better of two."""
    return jax.random.randint(key, (2, *shape), 0, size).min(axis=0)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class NSGA2(NSGA2Settings, _KeepsFront):
    """The non-dominated sorting genetic algorithm II (Deb, Pratap, Agarwal and Meyarivan, 2002).

    Parents win binary tournaments, and each couple has one child, by simulated binary crossover
    and polynomial mutation. The best of parents and children survive, by front and by crowding.

    Attributes:
        crossover_probability: The chance that a child crosses its parents, in half of its genes.
        crossover_index: The larger it is, the nearer a crossed gene lies to a parent's.
        mutations: How many of a child's genes mutate, on average.
        mutation_index: The larger it is, the smaller a mutation.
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
        parents, (count, genes) = state.merged(Pool(positions, score)), positions.shape
        pick_key, draw_key = jax.random.split(key)
        mothers, fathers = parents.positions[_tournament(pick_key, count, (2, count))]
        child, gene, spread, side, mutates, shift = jax.random.uniform(
            draw_key, (6, count, genes), positions.dtype
        )
        beta = jnp.where(spread < 0.5, 2 * spread, 0.5 / (1 - spread))
        beta = beta ** (1 / (self.crossover_index + 1)) * jnp.where(side < 0.5, 1, -1)
        crossed = (child[:, :1] < self.crossover_probability) & (gene < 0.5)
        children = jnp.where(crossed, (mothers + fathers + beta * (mothers - fathers)) / 2, mothers)
        size = 1 - (2 * jnp.minimum(shift, 1 - shift)) ** (1 / (self.mutation_index + 1))
        return parents, children + (mutates * genes < self.mutations) * jnp.sign(shift - 0.5) * size


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MultiObjectiveMothFlame(MultiObjectiveMothFlameSettings, _KeepsFront):
    """Moth-flame optimisation with Lévy flights, whose flames are ranked as NSGA-II ranks points.

    A front needs every flame, so their number does not fall. A moth sets out from a flame near the
    one that it circles, as a spiral as wide as the front would seldom land on it. It moves in a
    random share of the variables, and takes the rest from its flame.

    Attributes:
        spiral, exponent, scale: As for `LevyMothFlame`.
    """

    def update(
        self,
        state: Pool,
        key: PRNGKeyArray,
        moths: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Pool, Positions]:
        flames, count = state.merged(Pool(moths, score)), len(moths)
        pick_key, near_key, spiral_key, length_key, levy_key, mask_key = jax.random.split(key, 6)
        picks = _tournament(pick_key, count, (count,))
        others = (picks + jax.random.randint(near_key, (_NEIGHBOURS, count), 1, count)) % count
        guides, near = flames.positions[picks], flames.positions[others]
        moths = near[jnp.square(near - guides).sum(axis=2).argmin(axis=0), jnp.arange(count)]
        moths = spiral_round(spiral_key, guides, moths, self.spiral, iteration / total)
        moths = levy_flight(length_key, levy_key, moths, self.exponent, self.scale)
        # Against one of a row's own draws, any count of variables from one to all is as likely.
        draw = jax.random.uniform(mask_key, moths.shape, moths.dtype)
        bar = draw[jnp.arange(count), jnp.arange(count) % moths.shape[1], None]
        return flames, jnp.where(draw <= bar, moths, guides)
