"""Reliability and self-sufficiency measures, and how far they miss their limits."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mgjax.arrays import share


def lpsp(unmet: ArrayLike, demanded: ArrayLike) -> Array:
    """Loss of power supply probability: the share of the year's demand left unmet."""
    return share(unmet, demanded)


def elf(unmet: ArrayLike, demanded: ArrayLike) -> Array:
    """Equivalent loss factor: the mean unmet share over the hours, which are the first axis.

    An hour of no demand counts as zero (Hengam, equation 8).
    """
    return share(jnp.asarray(unmet), jnp.asarray(demanded)).mean(0)


def ssr(imported: ArrayLike, unmet: ArrayLike, demanded: ArrayLike) -> Array:
    """Self-sufficiency ratio: the share of the year's demand met on the site."""
    return 1 - share(jnp.add(imported, unmet), demanded)


def dump_share(dumped: ArrayLike, renewable: ArrayLike) -> Array:
    """Dumped energy over renewable energy (Hengam, equation 13).

    With no renewables, whatever a generator's minimum load dumps counts in full.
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
    """One number for optimisers that cannot rank by feasibility first.

    An infeasible design pays `penalty` once, and again for each unit of violation.
    """
    return jnp.where(jnp.greater(violation, 0), penalty * jnp.add(1, violation), 0) + npc
