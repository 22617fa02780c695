"""Simulated annealing (van Laarhoven and Aarts, 1987), with one chain for each member."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Float, PRNGKeyArray

from mgjax.optimiser_settings import SimulatedAnnealingSettings
from mgjax.search.interface import Count, Pool, Positions, Score


class Chains(NamedTuple):
    current: Pool
    temperature: Score  # zero until an uphill move has been seen


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class SimulatedAnnealing(SimulatedAnnealingSettings):
    """Simulated annealing (van Laarhoven and Aarts, 1987), with one chain for each member.

    A move that rises by d is taken with the chance exp(-d / temperature). The rise is in violation
    or, if that is unchanged, in cost, and each has its own temperature. Each chain makes one
    Gaussian move at each temperature.

    Attributes:
        initial_acceptance: The chance of taking the mean of the first rises.
        cooling: The factor on the temperatures, and on the moves' variance, in each iteration.
        step: The moves' first standard deviation, as a share of the range.
    """

    def _next_temperature(
        self, last: Float[Array, ""], rise: Float[Array, " population"]
    ) -> Float[Array, ""]:
        uphill = jnp.isfinite(rise) & (rise > 0)
        mean = jnp.where(uphill, rise, 0).sum() / jnp.maximum(uphill.sum(), 1)
        return jnp.where(last > 0, self.cooling * last, -mean / jnp.log(self.initial_acceptance))

    def init(self, positions: Positions) -> Chains:
        unset = jnp.zeros((), positions.dtype)
        return Chains(Pool.unscored(positions), Score(unset, unset))

    def update(
        self,
        state: Chains,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Chains, Positions]:
        chance_key, step_key = jax.random.split(key)
        old = state.current.score
        level = score.violation == old.violation
        rise = Score(jnp.where(level, score.cost - old.cost, 0), score.violation - old.violation)
        temperature = jax.tree.map(self._next_temperature, state.temperature, rise)
        barrier = jnp.where(
            level, rise.cost / temperature.cost, rise.violation / temperature.violation
        )
        lucky = jax.random.uniform(chance_key, level.shape, positions.dtype) < jnp.exp(-barrier)
        current = state.current.replaced(Pool(positions, score), ~old.beats(score) | lucky)

        width = self.step * self.cooling ** ((iteration - 1) / 2)
        moves = width * jax.random.normal(step_key, positions.shape, positions.dtype)
        return Chains(current, temperature), current.positions + moves
