"""CMA-ES, with positive weights and the usual constants (after Hansen's tutorial)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_dataclass

from mgjax.search.interface import Score


class Distribution(NamedTuple):
    mean: Array
    step: Array
    covariance: Array
    path: Array  # of the mean
    step_path: Array  # the same, with the covariance taken out


def _axes(covariance: Array) -> tuple[Array, Array]:
    """Its eigenvectors, and the standard deviation along each, within what float32 can hold."""
    variances, vectors = jnp.linalg.eigh(covariance)
    return vectors, jnp.sqrt(jnp.maximum(variances, 1e-7 * variances.max() + 1e-20))


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class CMAES:
    """The driver's first, uniform population stands for its first sample.

    A sample that is clipped to the bounds is learnt from as it was clipped.
    """

    step: float = 0.3  # the first, as a share of the range

    def init(self, positions: Array) -> Distribution:
        zero = jnp.zeros_like(positions[0])
        return Distribution(
            zero + 0.5, jnp.asarray(self.step, zero.dtype), jnp.diag(zero + 1), zero, zero
        )

    def update(
        self,
        state: Distribution,
        key: Array,
        positions: Array,
        score: Score,
        iteration: Array,
        total: int,
    ) -> tuple[Distribution, Array]:
        count, n = positions.shape
        raw = [math.log((count + 1) / 2 / rank) for rank in range(1, count // 2 + 1)]
        weights, mu = (
            jnp.array(raw, positions.dtype) / sum(raw),
            sum(raw) ** 2 / sum(w * w for w in raw),
        )
        c_step, c_path = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
        c_one = 2 / ((n + 1.3) ** 2 + mu)
        c_mu = min(1 - c_one, 2 * (mu - 2 + 1 / mu) / ((n + 2) ** 2 + mu))
        damping = 1 + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1) + c_step
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

        moves = (positions[score.order()[: len(raw)]] - state.mean) / state.step
        move, (vectors, widths) = weights @ moves, _axes(state.covariance)
        step_path = (1 - c_step) * state.step_path + math.sqrt(
            c_step * (2 - c_step) * mu
        ) * vectors @ (move @ vectors / widths)
        length = jnp.linalg.norm(step_path)
        steady = (
            length / jnp.sqrt(1 - (1 - c_step) ** (2.0 * iteration))
            < (1.4 + 2 / (n + 1)) * expected
        )
        path = (1 - c_path) * state.path + steady * math.sqrt(c_path * (2 - c_path) * mu) * move
        kept = 1 - c_one - c_mu + ~steady * c_one * c_path * (2 - c_path)
        covariance = (
            kept * state.covariance
            + c_one * jnp.outer(path, path)
            + c_mu * (moves.T * weights) @ moves
        )
        growth = jnp.exp(jnp.minimum(c_step / damping * (length / expected - 1), 1))
        after = Distribution(
            state.mean + state.step * move,
            jnp.clip(state.step * growth, 1e-8, 1e3),
            covariance,
            path,
            step_path,
        )

        vectors, widths = _axes(covariance)
        return after, after.mean + after.step * (
            jax.random.normal(key, positions.shape, positions.dtype) * widths
        ) @ vectors.T
