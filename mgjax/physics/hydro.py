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
    """The power that turbines of unlimited size could take from a river (Ohakune, equation 6).

    Args:
        flow: The river's flow, m³/s, a scalar or [hours].
        head: The fall, m.
        efficiency: That of the turbine and its generator, as a share.
        reserved_flow: The m³/s that must stay in the river bed.

    Returns:
        kW, in the arguments' broadcast shape.
    """
    usable = jnp.maximum(jnp.subtract(flow, reserved_flow), 0)
    return usable * efficiency * WATER_DENSITY * GRAVITY * head / 1000


def hydro_output(installed: ArrayLike, available: ArrayLike) -> Array:
    """The output of turbines that share one river.

    Ohakune's equation 6 gives each turbine the whole river. Here they share it.

    Args:
        installed: The turbines' size, kW.
        available: The river's power from `river_power`, kW, a scalar or [hours].

    Returns:
        kW, in the arguments' broadcast shape.
    """
    return jnp.minimum(installed, available)
