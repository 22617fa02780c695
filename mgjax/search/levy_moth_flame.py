"""Moth-flame optimisation with a Lévy flight after each move (Totarabank, equations 31-33)."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray

from mgjax.search.interface import Count, Positions, Score
from mgjax.search.moth_flame import MothFlame
from mgjax.search.pool import Pool


def mantegna_sigma(exponent: ArrayLike) -> Float[Array, ""]:
    """The scale in Mantegna's way of drawing Lévy steps: 0.696575 at an exponent of 1.5."""
    beta = jnp.asarray(exponent)
    gammas = jnp.exp(gammaln(1 + beta) - gammaln((1 + beta) / 2))
    return (gammas * jnp.sin(jnp.pi * beta / 2) / (beta * 2 ** ((beta - 1) / 2))) ** (1 / beta)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class LevyMothFlame(MothFlame):
    """Moth-flame optimisation with a Lévy flight after each move (Totarabank, equations 31-33).

    Attributes:
        spiral: As for `MothFlame`.
        exponent: That of the Lévy distribution. The smaller it is, the heavier the tail.
        scale: A step of 1, as a share of the range. The paper gives its step no unit.
    """

    exponent: float = 1.5
    scale: float = 0.003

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
        # The paper's random sign is left out, as `mu` is already as often negative as positive.
        mu, nu = jax.random.normal(levy_key, (2, *moths.shape), moths.dtype)
        levy = mu / jnp.maximum(jnp.abs(nu) ** (1 / self.exponent), 1e-12)
        u = jax.random.uniform(length_key, moths.shape, moths.dtype)
        return flames, moths + self.scale * u * mantegna_sigma(self.exponent) * levy
