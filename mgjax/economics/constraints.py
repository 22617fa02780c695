"""Reliability and self-sufficiency measures, and how far they miss their limits."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from mgjax.arrays import Hourly, Scalar, share


def lpsp(unmet: Scalar, demanded: Scalar) -> Float[Array, ""]:
    """Loss of power supply probability (as limited in Totarabank, equation 8).

    Args:
        unmet, demanded: The year's kWh, each a scalar.

    Returns:
        The share of the demand that is unmet, or 0 if there is none.
    """
    return share(unmet, demanded)


def elf(unmet: Hourly, demanded: Hourly) -> Float[Array, ""]:
    """Equivalent loss factor (Hengam, equation 8; Aotea, equations 11-12).

    Args:
        unmet, demanded: kW, with the hours as the first axis.

    Returns:
        The mean over the hours of the unmet share. An hour of no demand counts as zero.
    """
    return share(jnp.asarray(unmet), jnp.asarray(demanded)).mean(0)


def ssr(imported: Scalar, unmet: Scalar, demanded: Scalar) -> Float[Array, ""]:
    """Self-sufficiency ratio (as limited in Totarabank, equation 9).

    Args:
        imported, unmet, demanded: The year's kWh, each a scalar.

    Returns:
        The share of the demand that is met on the site, or 1 if there is none.
    """
    return 1 - share(jnp.add(imported, unmet), demanded)


def renewable_fraction(generated: Scalar, imported: Scalar, served: Scalar) -> Float[Array, ""]:
    """The share of the energy served that came from neither generators nor the grid.

    Args:
        generated, imported, served: The year's kWh, each a scalar.

    Returns:
        A share of at most 1, which it is if nothing is served. Losses can take it below 0.
    """
    return 1 - share(jnp.add(generated, imported), served)


def dump_share(dumped: Scalar, renewable: Scalar) -> Float[Array, ""]:
    """Dumped energy over renewable energy (Hengam, equation 13).

    With no renewables, whatever a generator's minimum load dumps counts in full.

    Args:
        dumped, renewable: The year's kWh, each a scalar.

    Returns:
        A share from 0 to 1.
    """
    return share(dumped, jnp.maximum(renewable, dumped))


def excesses(measures: Mapping[str, Array], limits: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """How far each measure is beyond its limit, or zero. Only `..._max` limits are ceilings."""
    return {
        key: jnp.maximum(
            measures[key] - limit if key.endswith("_max") else limit - measures[key], 0
        )
        for key, limit in limits.items()
    }


def penalised(npc: ArrayLike, violation: ArrayLike, penalty: ArrayLike) -> Array:
    """One number for optimisers that cannot rank by feasibility first (after Aotea, equation 9).

    Args:
        npc: The net present cost, a scalar or [designs].
        violation: How far the limits are missed, with no unit, in the same shape. 0 is feasible.
        penalty: Money. An infeasible design pays it once, and again for each unit of violation.

    Returns:
        The cost plus the penalty, in the arguments' broadcast shape.
    """
    return jnp.where(jnp.greater(violation, 0), penalty * jnp.add(1, violation), 0) + npc
