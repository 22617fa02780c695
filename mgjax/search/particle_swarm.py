"""Particle swarm optimisation (Kennedy and Eberhart, 1995), with an inertia weight."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import PRNGKeyArray

from mgjax.search.interface import Count, Positions, Score
from mgjax.search.pool import Pool


class Swarm(NamedTuple):
    bests: Pool  # each particle's own
    velocities: Positions


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class ParticleSwarm:
    """Particle swarm optimisation (Kennedy and Eberhart, 1995), with Shi and Eberhart's inertia.

    Particles start at rest, all move at once, and keep their velocity when a bound stops them.

    Attributes:
        inertia: The share of its velocity that a particle keeps.
        cognitive, social: The pull towards its own best point, and towards the swarm's.
        max_speed: The longest move in an iteration, as a share of the range.
    """

    inertia: float = 0.7
    cognitive: float = 2.0
    social: float = 2.0
    max_speed: float = 0.2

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
