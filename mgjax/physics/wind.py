"""Wind turbine output, in kW per kW of rating, from wind speed in m/s."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float


@jax.jit
def hub_speed(
    speed: ArrayLike, hub_height: ArrayLike, measurement_height: ArrayLike, shear: ArrayLike
) -> Array:
    """Wind speed at the hub by the power law (Aotea, equation 1).

    Args:
        speed: As measured, m/s, a scalar or [hours].
        hub_height, measurement_height: Above the ground, m.
        shear: The law's exponent.

    Returns:
        m/s, in the arguments' broadcast shape.
    """
    return jnp.divide(hub_height, measurement_height) ** shear * speed


@jax.jit
def equivalent_speed(speed: ArrayLike, density_ratio: ArrayLike, cut_out: ArrayLike) -> Array:
    """The speed at which air of a power curve's own density would carry the same power.

    It is speed * density_ratio^(1/3). A turbine still stops by the true speed of the wind, so
    the result is above `cut_out` just where `speed` is.

    Args:
        speed: At the hub, m/s, a scalar or [hours].
        density_ratio: The air's density over that for which the curve is given.
        cut_out: The m/s above which the turbine stops.

    Returns:
        m/s, in the arguments' broadcast shape.
    """
    running = jnp.minimum(jnp.cbrt(density_ratio) * speed, cut_out)
    return jnp.where(jnp.greater(speed, cut_out), speed, running)


@jax.jit
def ratio_of_cubes(
    speed: ArrayLike, cut_in: ArrayLike, rated_speed: ArrayLike, cut_out: ArrayLike
) -> Array:
    """Output that rises with the power in the wind (Aotea, equation 2; Ohakune, equations 4-5).

    Args:
        speed: At the hub, m/s, a scalar or [hours].
        cut_in, rated_speed, cut_out: The m/s at which output starts, reaches the rating, and stops.

    Returns:
        kW per kW of rating, in the arguments' broadcast shape.
    """
    rise = (jnp.asarray(speed) ** 3 - cut_in**3) / (rated_speed**3 - cut_in**3)
    return jnp.where(jnp.greater(speed, cut_out), 0, jnp.clip(rise, 0, 1))


@jax.jit
def cube_of_ratio(
    speed: ArrayLike, cut_in: ArrayLike, rated_speed: ArrayLike, cut_out: ArrayLike
) -> Array:
    """Output that rises with the cube of the speed above cut-in (Hengam, equation 2).

    Args:
        speed: At the hub, m/s, a scalar or [hours].
        cut_in, rated_speed, cut_out: The m/s at which output starts, reaches the rating, and stops.

    Returns:
        kW per kW of rating, in the arguments' broadcast shape.
    """
    rise = jnp.subtract(speed, cut_in) / jnp.subtract(rated_speed, cut_in)
    return jnp.where(jnp.greater(speed, cut_out), 0, jnp.clip(rise, 0, 1) ** 3)


@jax.jit
def tabulated_curve(
    speed: ArrayLike, speeds: Float[ArrayLike, " points"], outputs: Float[ArrayLike, " points"]
) -> Array:
    """A maker's power curve, linear between its points and zero outside them.

    Args:
        speed: At the hub, m/s, a scalar or [hours].
        speeds: The curve's speeds, m/s, [points]. They must rise.
        outputs: The output at each, in any unit, [points].

    Returns:
        The output, in the unit of `outputs` and the shape of `speed`.
    """
    return jnp.interp(speed, speeds, outputs, left=0.0, right=0.0)
