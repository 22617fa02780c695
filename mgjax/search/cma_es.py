"""CMA-ES, with positive weights and the usual constants (after Hansen's tutorial)."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Float, PRNGKeyArray

from mgjax.optimiser_settings import CMAESSettings
from mgjax.search.interface import Count, Positions, Score

_Matrix: TypeAlias = Float[Array, "variables variables"]


class Distribution(NamedTuple):
    mean: Float[Array, " variables"]
    step: Float[Array, ""]
    covariance: _Matrix
    path: Float[Array, " variables"]  # of the mean
    step_path: Float[Array, " variables"]  # the same, with the covariance taken out


def _axes(covariance: _Matrix) -> tuple[_Matrix, Float[Array, " variables"]]:
    """Its eigenvectors, and the standard deviation along each, within what float32 can hold."""
    variances, vectors = jnp.linalg.eigh(covariance)
    return vectors, jnp.sqrt(jnp.maximum(variances, 1e-7 * variances.max() + 1e-20))


def _adapted(old: Distribution, ranked: Positions, generation: Count) -> Distribution:
    """The distribution that follows `old`, from its sample, best first."""
    count, n = ranked.shape
    raw = [math.log((count + 1) / 2 / rank) for rank in range(1, count // 2 + 1)]
    weights = jnp.array(raw, ranked.dtype) / sum(raw)
    mu = sum(raw) ** 2 / sum(w * w for w in raw)  # the effective number of parents
    c_step = (mu + 2) / (n + mu + 5)
    c_path = (4 + mu / n) / (n + 4 + 2 * mu / n)
    c_one = 2 / ((n + 1.3) ** 2 + mu)
    c_mu = min(1 - c_one, 2 * (mu - 2 + 1 / mu) / ((n + 2) ** 2 + mu))
    damping = 1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + c_step
    normal_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    moves = (ranked[: len(raw)] - old.mean) / old.step
    move = weights @ moves
    vectors, widths = _axes(old.covariance)
    whitened = vectors @ (move @ vectors / widths)
    step_path = (1 - c_step) * old.step_path + math.sqrt(c_step * (2 - c_step) * mu) * whitened
    length = jnp.linalg.norm(step_path) / normal_length
    step = old.step * jnp.exp(jnp.minimum(c_step / damping * (length - 1), 1))

    steady = length / jnp.sqrt(1 - (1 - c_step) ** (2.0 * generation)) < 1.4 + 2 / (n + 1)
    path = (1 - c_path) * old.path + steady * math.sqrt(c_path * (2 - c_path) * mu) * move
    rank_one = jnp.outer(path, path) + ~steady * c_path * (2 - c_path) * old.covariance
    rank_mu = (moves.T * weights) @ moves
    covariance = (1 - c_one - c_mu) * old.covariance + c_one * rank_one + c_mu * rank_mu
    return Distribution(
        weights @ ranked[: len(raw)], step.clip(1e-8, 1e3), covariance, path, step_path
    )


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CMAES(CMAESSettings):
    """The covariance matrix adaptation evolution strategy (after Hansen's tutorial).

    The first, uniform population only places the mean. A sample that is clipped to the bounds is
    learnt from as it was clipped. The step grows by at most a factor of e at a time, as in Hansen's
    purecma. There are no restarts.

    Attributes:
        step: The first standard deviation, as a share of the range.
    """

    def init(self, positions: Positions) -> Distribution:
        zero = jnp.zeros_like(positions[0])
        return Distribution(
            zero + 0.5, jnp.asarray(self.step, zero.dtype), jnp.diag(zero + 1), zero, zero
        )

    def update(
        self,
        state: Distribution,
        key: PRNGKeyArray,
        positions: Positions,
        score: Score,
        iteration: Count,
        total: int,
    ) -> tuple[Distribution, Positions]:
        # The first points were not drawn from the distribution, so say nothing about its shape.
        adapted = _adapted(state, positions[score.order()], jnp.maximum(iteration - 1, 1))
        placed = state._replace(mean=adapted.mean)
        state = jax.tree.map(partial(jnp.where, iteration == 1), placed, adapted)
        vectors, widths = _axes(state.covariance)
        normals = jax.random.normal(key, positions.shape, positions.dtype)
        return state, state.mean + state.step * (normals * widths) @ vectors.T
