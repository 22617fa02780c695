"""Walking down the gradient through the dispatch, to propose designs for the polish."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mgjax.engine import batch, packing
from mgjax.search import Space

# Each design starts a walk at each of these rates, which are shares of its own sizes.
_RATES = np.array([0.1, 0.03, 0.01, 0.002], np.float32)
_LAST_RATE = 1e-4


def _normalise(slopes: Array) -> Array:
    return slopes / jnp.maximum(jnp.linalg.norm(slopes, axis=-1, keepdims=True), 1e-30)


def descend_gradient(
    steps: int, start: Array, space: Space, widths: Array, scenarios: packing.Scenarios
) -> Array:
    """Walk down the gradient through the dispatch with Adam, to propose better continuous sizes.

    It returns the designs, [run, design, variable], on the walks from `start`, [run, variable].
    `widths` are each run's `likely_widths`. Whole units stay as they are. Nothing is judged here:
    a walk crosses a limit again and again.
    """
    import optax  # a study of whole units need not wait for it

    runs, variables = start.shape
    lower, upper, step = (jnp.asarray(part)[:, None] for part in space)
    scale = jnp.maximum(start[:, None], 0.02 * widths[:, None]) * (step == 0)
    lanes = (runs, len(_RATES), variables, variables)
    directions = jnp.broadcast_to(scale[..., None] * jnp.eye(variables), lanes)
    directions = directions.reshape(runs, -1, variables)
    adam = optax.scale_by_adam(b1=0.7, b2=0.95)

    def advance(carry: tuple[Array, optax.OptState], done: Array) -> tuple[tuple, Array]:
        sizes, state = carry
        # Each direction is a design of its own, so that they fill the vector registers.
        copies = jnp.broadcast_to(sizes[:, :, None], lanes).reshape(directions.shape)
        slopes = batch.slope_runs(copies, directions, scenarios)
        cost, violation = (jnp.nan_to_num(part).reshape(sizes.shape) for part in slopes)
        # A size that is held at a bound must not take a share of the step.
        pinned = ((sizes <= lower) & (cost > 0)) | ((sizes >= upper) & (cost < 0))
        # Beyond a limit, the pull back outweighs the cost's: an exact penalty with no units.
        pull = _normalise(jnp.where(pinned & (violation == 0), 0, cost)) + 2 * _normalise(violation)
        update, state = adam.update(pull, state)
        rate = (_RATES ** (1 - done) * _LAST_RATE**done)[:, None]
        sizes = jnp.clip(sizes - rate * scale * update, lower, upper)
        return (sizes, state), sizes

    sizes = jnp.broadcast_to(start[:, None], lanes[:3])
    _, path = lax.scan(advance, (sizes, adam.init(sizes)), jnp.linspace(0, 1, steps) ** 3)
    return jnp.moveaxis(path, 1, 0).reshape(runs, -1, variables)
