"""Hybrid GA-PSO (after Kao and Zahara, Applied Soft Computing 8, 2008)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import PRNGKeyArray

from mgjax.search.genetic import Breeding
from mgjax.search.interface import Count, Positions, Score
from mgjax.search.particle_swarm import ParticleSwarm, Swarm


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
