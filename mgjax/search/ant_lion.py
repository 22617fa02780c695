"""The ant lion optimiser (Mirjalili, Advances in Engineering Software 83, 2015)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float, Int, PRNGKeyArray

from mgjax.optimiser_settings import AntLionSettings
from mgjax.search.interface import Count, KeepsPool, Pool, Positions, Score, roulette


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
