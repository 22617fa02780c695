"""Harmony search (Geem, Kim and Loganathan, Simulation 76, 2001)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import PRNGKeyArray

from mgjax.optimiser_settings import HarmonySearchSettings
from mgjax.search.interface import Count, KeepsPool, Pool, Positions, Score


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
