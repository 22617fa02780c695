"""Ant colony optimisation for continuous domains (after Socha and Dorigo, EJOR 185, 2008)."""

from dataclasses import dataclass
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float, PRNGKeyArray

from mgjax.optimiser_settings import AntColonySettings
from mgjax.search.interface import Count, Pool, Positions, Score

_Offsets: TypeAlias = Float[Array, "archive variables"]
_Vector: TypeAlias = Float[Array, " variables"]


def _rotated_step(key: PRNGKeyArray, offsets: _Offsets, normals: _Vector) -> _Vector:
    """One ant's step from its guide, given the `offsets` from there to the archive's members.

    Each axis points to a member, at right angles to the axes before it. The member is picked by
    the fourth power of the distance that those axes leave unexplained.
    """

    def along_an_axis(offsets: _Offsets, key: PRNGKeyArray) -> tuple[_Offsets, _Vector]:
        distances = jnp.linalg.norm(offsets, axis=1) + 1e-18
        member = jax.random.choice(key, len(offsets), p=(distances / distances.max()) ** 4)
        axis = offsets[member] / distances[member]
        lengths = offsets @ axis
        return offsets - jnp.outer(lengths, axis), jnp.abs(lengths).sum() * axis

    _, axes = lax.scan(along_an_axis, offsets, jax.random.split(key, len(normals)))
    return normals @ axes


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class AntColony(AntColonySettings):
    """Ant colony optimisation for continuous domains (after Socha and Dorigo, 2008).

    Each ant samples a Gaussian round one member of an archive of the best points, along axes of its
    own. An archive too small to span the space uses the variables' axes instead. Random points
    stand in until scored ones fill the archive.

    Attributes:
        archive: How many points are kept.
        locality: q. The smaller it is, the more the very best are favoured.
        spread: xi, the standard deviation over the mean distance to the other members. The smaller
            it is, the faster the search converges.
    """

    def init(self, positions: Positions) -> Pool:
        return Pool.unscored(jnp.resize(positions, (self.archive, positions.shape[1])))

    def update(
        self,
        state: Pool,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Pool, Positions]:
        kept = state.merged(Pool(positions, score))
        fill_key, pick_key, axes_key, step_key = jax.random.split(key, 4)
        (ants, variables), dtype = positions.shape, positions.dtype
        fillers = jax.random.uniform(fill_key, kept.positions.shape, dtype)
        members = jnp.where(jnp.isinf(kept.score.violation)[:, None], fillers, kept.positions)

        weights = jnp.exp(-((jnp.arange(self.archive) / (self.locality * self.archive)) ** 2) / 2)
        guides = jax.random.choice(pick_key, members, (ants,), p=weights)
        offsets = members - guides[:, None]
        normals = jax.random.normal(step_key, positions.shape, dtype)
        if self.archive > variables:  # both are shapes, and never traced
            steps = jax.vmap(_rotated_step)(jax.random.split(axes_key, ants), offsets, normals)
        else:
            steps = jnp.abs(offsets).sum(1) * normals
        return kept, guides + self.spread * steps / (self.archive - 1)
