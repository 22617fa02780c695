"""Simulated annealing (van Laarhoven and Aarts, 1987), with one chain for each member."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass

from mgjax.search.interface import Score
from mgjax.search.pool import Pool


class Chains(NamedTuple):
    current: Pool
    heat: Score  # the starting temperatures, or zero until an uphill move has been seen


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class SimulatedAnnealing:
    """A move is judged on its violation or, if that is unchanged, on its cost.

    Each has its own temperature, set so that its first uphill moves are taken with the chance
    `initial_acceptance`. Steps shrink with the square root of the temperature.
    """

    initial_acceptance: float = 0.4
    cooling: float = 0.95  # for each iteration
    step: float = 0.3  # the first standard deviation, as a share of the range

    def _first_heat(self, heat: Array, rise: Array) -> Array:
        uphill = jnp.isfinite(rise) & (rise > 0)
        mean = jnp.where(uphill, rise, 0).sum() / jnp.maximum(uphill.sum(), 1)
        return jnp.where(heat > 0, heat, -mean / jnp.log(self.initial_acceptance))

    def init(self, positions: Array) -> Chains:
        unset = jnp.zeros((), positions.dtype)
        return Chains(Pool.unscored(positions), Score(unset, unset))

    def update(
        self,
        state: Chains,
        key: Array,
        positions: Array,
        score: Score,
        iteration: Array,
        total: int,
    ) -> tuple[Chains, Array]:
        chance_key, step_key = jax.random.split(key)
        old, cooled = state.current.score, self.cooling ** (iteration - 1)
        level = score.violation == old.violation
        rises = Score(jnp.where(level, score.cost - old.cost, 0), score.violation - old.violation)
        heat = jax.tree.map(self._first_heat, state.heat, rises)
        allowance = -cooled * jnp.log(jax.random.uniform(chance_key, level.shape, positions.dtype))
        lucky = jnp.where(
            level, rises.cost < heat.cost * allowance, rises.violation < heat.violation * allowance
        )
        current = state.current.replaced(Pool(positions, score), score.beats(old) | lucky)
        steps = (
            self.step
            * jnp.sqrt(cooled)
            * jax.random.normal(step_key, positions.shape, positions.dtype)
        )
        return Chains(current, heat), current.positions + steps
