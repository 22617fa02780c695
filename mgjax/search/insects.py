"""The optimisers that are modelled on ants, ant lions and bees.

Their sources are Socha and Dorigo, EJOR 185, 2008; Mirjalili, Advances in Engineering Software 83,
2015; and Karaboga, Erciyes University report TR06, 2005.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float, Int, PRNGKeyArray

from mgjax.optimiser_settings import AntColonySettings, AntLionSettings, BeeColonySettings
from mgjax.search.interface import (
    Count,
    KeepsPool,
    Pool,
    Positions,
    Score,
    random_variable_mask,
    roulette,
)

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


def walk(
    key: PRNGKeyArray, shape: tuple[int, ...], steps: Count, total: int
) -> Float[Array, "*shape"]:
    """Where walks of `total` steps of 1 or -1 are after `steps`: 0 at their lowest, 1 at their top.

    Each bit of a random word is a step, and only the running extremes are kept.
    """

    def take_32_steps(
        word: Count, walks: tuple[Int[Array, "*shape"], ...]
    ) -> tuple[Int[Array, "*shape"], ...]:
        place, low, high, then = walks
        bits = jax.random.bits(jax.random.fold_in(key, word), shape, jnp.uint32).view(jnp.int32)
        for bit in range(32):
            taken = 32 * word + bit
            step = 2 * (bits >> bit & 1) - 1
            place += jnp.where(taken < total, step, 0)
            then += jnp.where(taken < steps, step, 0)
            low, high = jnp.minimum(low, place), jnp.maximum(high, place)
        return place, low, high, then

    start = (jnp.zeros(shape, jnp.int32),) * 4
    _, low, high, then = lax.fori_loop(0, (total + 31) // 32, take_32_steps, start)
    return (then - low) / (high - low)


def narrowing(iteration: Count, total: int) -> Float[Array, ""]:
    """The ratio I by which the traps have shrunk. It leaps at 10, 50, 75, 90 and 95% of the run."""
    stage = (20 * iteration > total * jnp.array([2, 10, 15, 18, 19])).sum()
    return jnp.where(stage > 0, 1 + 10.0 ** (1 + stage) * iteration / total, 1)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class AntLion(AntLionSettings, KeepsPool):
    """The ant lion optimiser (Mirjalili, 2015). It has no settings.

    Each ant takes the mean of two random walks: round a lion picked by rank, and round the best
    lion. The author scales a trap from the bounds themselves. Here those are 0 and 1, so a trap
    reaches from its lion to one side, the same in every variable. A walk has a step for each
    iteration, so the work grows with their square.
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
        lions = state.merged(Pool(positions, score))
        pick_key, walk_key, side_key = jax.random.split(key, 3)
        picked = lions.positions[roulette(pick_key, len(positions), len(positions))]
        centres = jnp.stack([picked, jnp.broadcast_to(lions.positions[0], picked.shape)])

        sides = jax.random.rademacher(side_key, (2, len(positions), 1), positions.dtype)
        along = walk(walk_key, centres.shape, iteration, total)
        # These ants belong to the next iteration, which is the one that the author counts.
        return lions, (centres + sides * along / narrowing(iteration + 1, total)).mean(0)


class Hive(NamedTuple):
    sources: Pool
    failures: Int[Array, " sources"]  # visits to each source since it improved
    visited: Int[Array, " population"]  # the source that each bee set out from


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class BeeColony(BeeColonySettings):
    """The artificial bee colony (Karaboga, 2005).

    Half of the bees each work one source, and the rest are onlookers that favour the better ones.
    Karaboga's three phases follow one another. Here all bees fly at once, each source keeps its
    best find, and onlookers choose by rank.

    Attributes:
        limit: A source that fails more than `limit` x sources x variables times is abandoned, at
            most one an iteration, and its bee scouts at random.
    """

    def init(self, positions: Positions) -> Hive:
        count = len(positions) // 2
        return Hive(
            Pool.unscored(positions[:count]),
            jnp.zeros(count, int),
            jnp.arange(len(positions)) % count,
        )

    def update(
        self,
        state: Hive,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Hive, Positions]:
        (bees, variables), count = positions.shape, len(state.failures)
        order = score.order()
        best_rank = jnp.full(count, bees).at[state.visited[order]].min(jnp.arange(bees))
        found = Pool(positions, score).take(order[best_rank])
        improved = found.score.beats(state.sources.score)
        sources = state.sources.replaced(found, improved)
        failures = jnp.where(improved, 0, state.failures.at[state.visited].add(1))

        watch_key, partner_key, variable_key, phi_key, scout_key = jax.random.split(key, 5)
        spent = failures > self.limit * count * variables
        left = spent & (jnp.arange(count) == failures.argmax())
        scouted = jax.random.uniform(scout_key, (1, variables), positions.dtype)
        sources = sources.replaced(Pool.unscored(scouted), left)

        # The scout's source has no score yet, so it ranks last and draws no onlookers.
        watched = sources.score.order()[roulette(watch_key, count - left.sum(), bees - count)]
        visited = jnp.concatenate([jnp.arange(count), watched])
        partners = (visited + jax.random.randint(partner_key, (bees,), 1, count)) % count
        here, there = sources.positions[visited], sources.positions[partners]
        phi = jax.random.uniform(phi_key, (bees, 1), positions.dtype, -1, 1)
        changed = random_variable_mask(variable_key, here) & ~left[visited, None]
        hive = Hive(sources, jnp.where(left, 0, failures), visited)
        return hive, here + changed * phi * (here - there)
