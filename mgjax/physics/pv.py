"""Photovoltaic output from irradiance on the panel and cell temperature."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


@jax.jit
def cell_temperature(irradiance: ArrayLike, temp_air: ArrayLike, noct: ArrayLike) -> Array:
    """Cell temperature in °C (Ohakune, equation 3).

    `irradiance` is on the panel's plane, in W/m². `noct` is the data sheet's nominal operating
    cell temperature: the cell's temperature under 800 W/m² in air at 20 °C.
    """
    return (jnp.asarray(noct) - 20) * irradiance / 800 + temp_air


@jax.jit
def pv_output(
    irradiance: ArrayLike,
    temp_cell: ArrayLike = 25.0,
    temperature_coefficient: ArrayLike = 0.0,
    derating: ArrayLike = 1.0,
) -> Array:
    """kW per kW of rating (Ohakune, equations 1-2; Hengam, equation 1; Aotea, equation 3).

    The rating is the output under 1,000 W/m² at 25 °C, which is area times efficiency.
    `temperature_coefficient` is the data sheet's, per °C: -0.004 loses 0.4% for each degree.
    """
    warmth = 1 + temperature_coefficient * (jnp.asarray(temp_cell) - 25)
    return jnp.maximum(derating * warmth * irradiance / 1000, 0)
