"""Photovoltaic output from irradiance on the panel and cell temperature."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


@jax.jit
def cell_temperature(irradiance: ArrayLike, temp_air: ArrayLike, noct: ArrayLike) -> Array:
    """The temperature of a PV cell (Ohakune, equation 3).

    Args:
        irradiance: On the panel's plane, W/m², a scalar or [hours].
        temp_air: °C, a scalar or [hours].
        noct: The nominal operating cell temperature, °C: the cell's under 800 W/m² in air at 20 °C.

    Returns:
        °C, in the arguments' broadcast shape.
    """
    return (jnp.asarray(noct) - 20) * irradiance / 800 + temp_air


@jax.jit
def pv_output(
    irradiance: ArrayLike,
    temp_cell: ArrayLike = 25.0,
    temperature_coefficient: ArrayLike = 0.0,
    derating: ArrayLike = 1.0,
) -> Array:
    """PV output (Ohakune, equations 1-2; Hengam, equation 1; Aotea, equation 3).

    Args:
        irradiance: On the panel's plane, W/m², a scalar or [hours].
        temp_cell: °C, a scalar or [hours].
        temperature_coefficient: The data sheet's, per °C: -0.004 loses 0.4% for each degree.
        derating: The share that is left after all other losses.

    Returns:
        kW per kW of rating, in the arguments' broadcast shape. The rating is the output under 1,000
            W/m² at 25 °C, which is area times efficiency.
    """
    warmth = 1 + temperature_coefficient * (jnp.asarray(temp_cell) - 25)
    return jnp.maximum(derating * warmth * irradiance / 1000, 0)
