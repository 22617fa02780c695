"""Independent populations of one optimiser, which the driver runs as if they were one."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from mgjax.search.interface import Count, Lattice, Optimiser, Positions, Score, first_state


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Populations:
    """It splits the positions into `count` equal parts, and moves each by itself.

    The first part has the driver's own keys. JAX draws the same first rows of a random array
    whatever its length, so that part is also the population that would have been drawn alone.
    """

    optimiser: Optimiser
    count: int = field(metadata={"static": True})

    def _split(self, rows: Array) -> Array:
        return rows.reshape(self.count, -1, *rows.shape[1:])

    def init(self, positions: Positions, lattice: Lattice | None = None) -> Any:
        known = lattice or Lattice.continuous(positions)
        return jax.vmap(lambda own: first_state(self.optimiser, own, known))(self._split(positions))

    def update(
        self,
        state: Any,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Any, Positions]:
        # Counting down from the top keeps these keys apart from those that the first part splits.
        labels = ~jnp.arange(self.count - 1, dtype=jnp.uint32)
        keys = jnp.concatenate([key[None], jax.vmap(jax.random.fold_in, (None, 0))(key, labels)])

        def step(state: Any, key: PRNGKeyArray, own: Positions, score: Score) -> Any:
            return self.optimiser.update(state, key, own, score, iteration, total)

        parts = jax.tree.map(self._split, (positions, score))
        state, moved = jax.vmap(step)(state, keys, *parts)
        return state, moved.reshape(positions.shape)
