"""Splitting the mismatch among the stores by its speed (Hydrogen, equation 15)."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mgjax.arrays import Scalar
from mgjax.dispatch.dc_equipment import Filters

Memory = tuple[Float[Array, ""], Float[Array, ""]]  # a filter's two integrators


def low_pass(
    memory: Memory, signal: Float[Array, ""] | float, period: Scalar, quality: Scalar
) -> tuple[Memory, Float[Array, ""]]:
    """One hour of a second-order low-pass filter with a gain of 1 (Hydrogen, equation 15).

    It is the bilinear transform, warped to keep the cut-off. As two trapezoidal integrators it
    stays accurate in float32 at periods of months, where the usual recursion does not.

    Args:
        memory: Two scalars, in the unit of `signal`. Start with zeros.
        signal: This hour's value, a scalar in any unit.
        period: The cut-off, in hours. It must be above 2.
        quality: The quality factor Q, which has no unit.

    Returns:
        The memory for the next hour, and the filtered value, as `lax.scan` expects.
    """
    gain = jnp.tan(jnp.pi / period)
    damping = jnp.asarray(1 / quality + gain)
    high = (signal - damping * memory[0] - memory[1]) * (1 / (1 + gain * damping))
    band = memory[0] + gain * high
    low = memory[1] + gain * band
    return (band + gain * high, low + gain * band), low


def split(
    filters: Filters, memory: tuple[Memory, Memory], mismatch: Float[Array, ""]
) -> tuple[tuple[Memory, Memory], Float[Array, ""], Float[Array, ""]]:
    """The new memory, the slow part for hydrogen, and the medium part for the battery."""
    first, slow = low_pass(memory[0], mismatch, filters.hydrogen_period_hours, filters.quality)
    second, middle = low_pass(
        memory[1], mismatch - slow, filters.battery_period_hours, filters.quality
    )
    return (first, second), slow, middle
