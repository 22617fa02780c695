"""What the driver and an optimiser agree on."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array


class Space(NamedTuple):
    """A box, with one entry for each variable in each field.

    A variable whose `step` is above zero takes only the values lower, lower + step, ... upper.
    """

    lower: Any
    upper: Any
    step: Any = 0.0

    def decode(self, positions: Array) -> Array:
        """Points of the box from positions in the unit cube. Whole values get equal shares."""
        span, whole = self.upper - self.lower, self.step > 0
        last = jnp.floor(span / jnp.where(whole, self.step, 1) + 1e-3)
        units = jnp.minimum(jnp.floor(positions * (last + 1)), last)
        offset = jnp.where(whole, units * self.step, positions * span)
        return jnp.minimum(self.lower + offset, self.upper)


class Score(NamedTuple):
    """Lower is better: first by `violation`, which is zero if feasible, and then by `cost`."""

    cost: Array
    violation: Array

    def order(self) -> Array:
        """Indices from best to worst. Ties keep their order."""
        return jnp.lexsort((self.cost, self.violation))

    def beats(self, other: "Score") -> Array:
        """Where this is strictly better than `other`."""
        tied = self.violation == other.violation
        return (self.violation < other.violation) | (tied & (self.cost < other.cost))

    def take(self, index: Array) -> "Score":
        """The scores at `index`."""
        return Score(self.cost[index], self.violation[index])


class Optimiser(Protocol):
    """A pytree of settings with two pure methods. Positions lie in the unit cube."""

    def init(self, positions: Array) -> Any:
        """The state before the first `positions`, [population, variables], have been scored."""

    def update(
        self, state: Any, key: Array, positions: Array, score: Score, iteration: Array, total: int
    ) -> tuple[Any, Array]:
        """The next state and positions, after iteration 1, 2, ... `total` has been scored."""
