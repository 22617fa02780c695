"""Run-of-river hydro."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

WATER_DENSITY = 1000.0  # kg/m³
GRAVITY = 9.81  # m/s²


@jax.jit
def river_power(
    flow: ArrayLike, head: ArrayLike, efficiency: ArrayLike = 1.0, reserved_flow: ArrayLike = 0.0
) -> Array:
    """kW that turbines of unlimited size could take from the river (Ohakune, equation 6).

    `flow` is in m³/s and `head` in m. `reserved_flow` must stay in the river bed.
    """
    usable = jnp.maximum(jnp.subtract(flow, reserved_flow), 0)
    return usable * efficiency * WATER_DENSITY * GRAVITY * head / 1000


def hydro_output(installed: ArrayLike, available: ArrayLike) -> Array:
    """kW from `installed` kW of turbines that share a river worth `available` kW."""
    return jnp.minimum(installed, available)
