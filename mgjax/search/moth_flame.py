"""Moth-flame optimisation (Mirjalili, Knowledge-Based Systems 89, 2015), and two variants."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray

from mgjax.optimiser_settings import (
    LevyMothFlameSettings,
    MixedDiscreteMothFlameSettings,
    MothFlameSettings,
)
from mgjax.search.interface import Count, KeepsPool, Lattice, Pool, Positions, Score


def flame_count(population: int, iteration: ArrayLike, total: int) -> Count:
    """Flames in use: floor(N - l (N - 1) / T + 0.5), in integers so that ties round alike."""
    return population + (total - 2 * jnp.asarray(iteration) * (population - 1)) // (2 * total)


def spiral_round(
    key: PRNGKeyArray, flames: Positions, moths: Positions, shape: float, progress: Array
) -> Positions:
    """Move each moth to a point on a spiral round its flame, closer as `progress` nears 1."""
    t = jax.random.uniform(key, moths.shape, moths.dtype, -1 - progress, 1)
    return jnp.abs(flames - moths) * (jnp.exp(shape * t) * jnp.cos(2 * jnp.pi * t)) + flames


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MothFlame(MothFlameSettings, KeepsPool):
    """Moth-flame optimisation (Mirjalili, 2015; Totarabank, equations 28-30).

    Each moth flies a logarithmic spiral round a flame, which is one of the best points so far.
    Moths beyond the flame count circle the last flame in use. As in the equations, their distance
    is measured to that flame too; the author's MATLAB measures it to the moth's own.

    Attributes:
        spiral: b, the spiral's shape.
    """

    def update(
        self,
        state: Pool,
        key: PRNGKeyArray,
        moths: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Pool, Positions]:
        population = len(moths)
        flames = state.merged(Pool(moths, score))

        last = flame_count(population, iteration, total) - 1
        guides = flames.positions[jnp.minimum(jnp.arange(population), last)]
        return flames, spiral_round(key, guides, moths, self.spiral, iteration / total)


def mantegna_sigma(exponent: ArrayLike) -> Float[Array, ""]:
    """The scale in Mantegna's way of drawing Lévy steps: 0.696575 at an exponent of 1.5."""
    beta = jnp.asarray(exponent)
    gammas = jnp.exp(gammaln(1 + beta) - gammaln((1 + beta) / 2))
    return (gammas * jnp.sin(jnp.pi * beta / 2) / (beta * 2 ** ((beta - 1) / 2))) ** (1 / beta)


def levy_flight(
    length_key: PRNGKeyArray, key: PRNGKeyArray, moths: Positions, exponent: float, scale: float
) -> Positions:
    """Move each moth by a heavy-tailed step (Totarabank, equations 31-33)."""
    # The paper's random sign is left out, as `mu` is already as often negative as positive.
    mu, nu = jax.random.normal(key, (2, *moths.shape), moths.dtype)
    levy = mu / jnp.maximum(jnp.abs(nu) ** (1 / exponent), 1e-12)
    u = jax.random.uniform(length_key, moths.shape, moths.dtype)
    return moths + scale * u * mantegna_sigma(exponent) * levy


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class LevyMothFlame(MothFlame, LevyMothFlameSettings):
    """Moth-flame optimisation with a Lévy flight after each move (Totarabank, equations 31-33).

    Attributes:
        spiral: As for `MothFlame`.
        exponent: That of the Lévy distribution. The smaller it is, the heavier the tail.
        scale: A step of 1, as a share of the range. The paper gives its step no unit.
    """

    def update(
        self,
        state: Pool,
        key: PRNGKeyArray,
        moths: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Pool, Positions]:
        spiral_key, length_key, levy_key = jax.random.split(key, 3)
        flames, moths = super().update(state, spiral_key, moths, score, iteration, total)
        return flames, levy_flight(length_key, levy_key, moths, self.exponent, self.scale)


_LEAST_REPULSION = 1e-5  # as a share of the most, for moths that are spread over the whole range


class _Flames(NamedTuple):
    flames: Pool
    lattice: Lattice


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class MixedDiscreteMothFlame(MixedDiscreteMothFlameSettings):
    """Moth-flame with the changes that Chowdhury, Zhang and Messac (2012) made to the swarm.

    After its spiral, a moth lands on the nearest allowed value of each whole variable. As the moths
    draw together in a variable, they more often take either of the two values beside them at
    random. In a continuous variable, they are instead pushed away from the best flame.

    Attributes:
        spiral: As for `MothFlame`.
        repulsion: The most that a push adds to a moth's distance from the best flame, as a share.
        random_rounding: The chance of rounding at random, once the moths agree on a variable.
    """

    def init(self, positions: Positions, lattice: Lattice | None = None) -> _Flames:
        return _Flames(Pool.unscored(positions), lattice or Lattice.continuous(positions))

    def update(
        self,
        state: _Flames,
        key: PRNGKeyArray,
        moths: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[_Flames, Positions]:
        spiral_key, other_key = jax.random.split(key)
        push, chance, side, nudge = jax.random.uniform(other_key, (4, *moths.shape), moths.dtype)
        # The range of the middle four fifths, so that a few strays do not count as diversity.
        low, high = jnp.quantile(moths, jnp.array([0.1, 0.9], moths.dtype), axis=0)
        diversity = (high - low) / 0.8
        plain, lattice = MothFlame(spiral=self.spiral), state.lattice
        flames, moths = plain.update(state.flames, spiral_key, moths, score, iteration, total)

        repulsion = self.repulsion * _LEAST_REPULSION ** (diversity**2)
        pushed = moths + repulsion * push * (moths - flames.positions[0])

        # The nudge lets a moth that is right on a value leave it in either direction.
        units = lattice.units_at(jnp.clip(moths, 0, 1))
        either = jnp.floor(units + 0.02 * (nudge - 0.5)) + (side < 0.5)
        at_random = chance < self.random_rounding / jnp.maximum(lattice.counts, 1) ** (diversity**2)
        landed = lattice.position_of(jnp.where(at_random, either, jnp.round(units)))
        return _Flames(flames, lattice), jnp.where(lattice.counts > 0, landed, pushed)
