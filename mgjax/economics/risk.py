"""One figure from many scenarios. They lie along the last axis, with `weights` that add up to 1."""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

_ByScenario: TypeAlias = Float[ArrayLike, "*batch scenarios"]


def _worst_first(
    values: _ByScenario, weights: _ByScenario
) -> tuple[Float[Array, "*batch scenarios"], ...]:
    """`values` from the highest down, their weights, and the weight of those before each."""
    figures, shares = jnp.broadcast_arrays(values, weights)
    order = jnp.argsort(figures, axis=-1, descending=True)
    figures, shares = (jnp.take_along_axis(part, order, -1) for part in (figures, shares))
    return figures, shares, shares.cumsum(-1) - shares


def cvar(costs: _ByScenario, weights: _ByScenario, level: ArrayLike) -> Float[Array, "*batch"]:
    """Conditional value at risk: the mean cost of the dearest scenarios.

    Args:
        costs: Money, [..., scenarios].
        weights: The scenarios' probabilities, [..., scenarios]. They add up to 1.
        level: The dearest 1 - `level` of the probability counts, so 0 gives the mean.

    Returns:
        Money, in the shape of `costs` without its last axis.
    """
    figures, shares, before = _worst_first(costs, weights)
    taken = jnp.clip(jnp.expand_dims(1 - jnp.asarray(level), -1) - before, 0, shares)
    return (figures * taken).sum(-1) / taken.sum(-1)


def quantile(values: _ByScenario, weights: _ByScenario, level: ArrayLike) -> Float[Array, "*batch"]:
    """The least of `values` that is not exceeded with the probability `level`.

    Args:
        values: In any unit, [..., scenarios].
        weights: The scenarios' probabilities, [..., scenarios]. They add up to 1.
        level: From 0 to 1.

    Returns:
        A value, in the shape of `values` without its last axis.
    """
    figures, shares, before = _worst_first(values, weights)
    # Ten shares of 0.1 must count as tenths, but at a level of 1 not even a rare one is excused.
    excused = jnp.expand_dims(1 - jnp.asarray(level), -1) * (1 + 1e-5)
    kept = (before + shares > excused) | (jnp.arange(shares.shape[-1]) == shares.shape[-1] - 1)
    return jnp.where(kept, figures, -jnp.inf).max(-1)
