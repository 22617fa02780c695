"""Particle swarm optimisation (Kennedy and Eberhart, 1995), and its hybrid with breeding.

The hybrid is after Kao and Zahara, Applied Soft Computing 8, 2008.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import PRNGKeyArray

from mgjax.optimiser_settings import ParticleSwarmSettings
from mgjax.search.evolutionary import Breeding
from mgjax.search.interface import Count, Pool, Positions, Score


class Swarm(NamedTuple):
    bests: Pool  # each particle's own
    velocities: Positions


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class ParticleSwarm(ParticleSwarmSettings):
    """Particle swarm optimisation (Kennedy and Eberhart, 1995), with Shi and Eberhart's inertia.

    Particles start at rest, all move at once, and keep their velocity when a bound stops them.

    Attributes:
        inertia: The share of its velocity that a particle keeps.
        cognitive, social: The pull towards its own best point, and towards the swarm's.
        max_speed: The longest move in an iteration, as a share of the range.
    """

    def init(self, positions: Positions) -> Swarm:
        return Swarm(Pool.unscored(positions), jnp.zeros_like(positions))

    def update(
        self,
        state: Swarm,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Swarm, Positions]:
        bests = state.bests.replaced(Pool(positions, score), score.beats(state.bests.score))
        leader = bests.positions[bests.score.order()[0]]
        r1, r2 = jax.random.uniform(key, (2, *positions.shape), positions.dtype)
        velocities = (
            self.inertia * state.velocities
            + self.cognitive * r1 * (bests.positions - positions)
            + self.social * r2 * (leader - positions)
        ).clip(-self.max_speed, self.max_speed)
        return Swarm(bests, velocities), positions + velocities


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class GeneticSwarm(ParticleSwarm, Breeding):
    """Hybrid GA-PSO (after Kao and Zahara, 2008): the better half breeds, and the rest fly.

    Each of the better half mates with the next in rank, and the last with the first. Its child
    takes its place, at rest, and keeps its own best. The flyers follow the best point scored so
    far, as this iteration's children have no scores yet. The rates are those of Totarabank, table
    5.

    Attributes:
        crossover_probability, mutation_probability, mutation_rate, mutation_size: As for `Genetic`.
        inertia, cognitive, social, max_speed: As for `ParticleSwarm`.
    """

    def update(
        self,
        state: Swarm,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Swarm, Positions]:
        flight_key, breeding_key = jax.random.split(key)
        swarm, flown = ParticleSwarm.update(
            self, state, flight_key, positions, score, iteration, total
        )
        elite = score.order()[: len(positions) // 2]
        children = self.breed(breeding_key, positions[elite], positions[jnp.roll(elite, -1)])
        velocities = swarm.velocities.at[elite].set(0)
        return Swarm(swarm.bests, velocities), flown.at[elite].set(children)
