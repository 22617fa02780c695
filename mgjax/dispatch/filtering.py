"""Splitting the mismatch among the stores by its speed (hydrogen paper, equation 15)."""

import jax.numpy as jnp
from jax import Array

from mgjax.arrays import (
    Scalar,
)
from mgjax.dispatch.dc_equipment import Filters

Memory = tuple[Array, Array]  # a filter's two integrators


def low_pass(
    memory: Memory, signal: Scalar, period: Scalar, quality: Scalar
) -> tuple[Memory, Array]:
    """One hour of a second-order filter with a gain of 1 and a cut-off at `period` hours.

    It is the bilinear transform, warped to keep that cut-off. As two trapezoidal integrators it
    stays accurate in float32 at periods of months, where the usual recursion does not.
    """
    gain = jnp.tan(jnp.pi / period)
    damping = 1 / quality + gain
    high = (signal - damping * memory[0] - memory[1]) * (1 / (1 + gain * damping))
    band = memory[0] + gain * high
    low = memory[1] + gain * band
    return (band + gain * high, low + gain * band), low


def split(
    filters: Filters, memory: tuple[Memory, Memory], mismatch: Array
) -> tuple[tuple[Memory, Memory], Array, Array]:
    """The slow part, for hydrogen, and the middling part, for the battery."""
    first, slow = low_pass(memory[0], mismatch, filters.hydrogen_period_hours, filters.quality)
    second, middle = low_pass(
        memory[1], mismatch - slow, filters.battery_period_hours, filters.quality
    )
    return (first, second), slow, middle
