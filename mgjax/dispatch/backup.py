"""Sharing a deficit among the grid and the generators, cheapest first."""

import jax.numpy as jnp
from jax import Array

from mgjax.dispatch.plant import Number, Plant
from mgjax.dispatch.year import Inputs, significant


def capacities(plant: Plant) -> list[Number]:
    """kW that each backup source can give the AC bus: the grid, if any, then each generator."""
    grid = plant.grid
    line = [grid.size * grid.power_factor * grid.efficiency] if grid else []
    return line + [generator.size for generator in plant.generators]


def _costs(plant: Plant, hour: Inputs) -> list[Number]:
    """The cost of a kWh on the bus from each source, taking a generator at full load."""
    line = [hour.import_price / plant.grid.efficiency] if plant.grid else []
    return line + [
        (generator.fuel_intercept + generator.fuel_slope) * generator.fuel_price
        + generator.om_per_hour
        for generator in plant.generators
    ]


def _in_merit_order(plant: Plant, hour: Inputs, demand: Array, limits: list[Number]) -> list[Array]:
    """Give each source what the cheaper ones leave; a tie goes to the earlier source.

    The order changes with the hour's price, and a sort would stop XLA from compiling the year
    as one kernel, so the sources are compared in pairs.
    """
    costs, shares = _costs(plant, hour), []
    for i, limit in enumerate(limits):
        left = demand
        for j, other in enumerate(limits):
            if j != i:
                ahead = costs[j] <= costs[i] if j < i else costs[j] < costs[i]
                left = left - jnp.where(ahead, other, 0)
        shares.append(jnp.minimum(significant(left, hour), limit))
    return shares


def has_min_load(plant: Plant) -> bool:
    """Whether a generator can be forced to give more than is asked of it."""
    return any(generator.min_load is not None for generator in plant.generators)


def draw(plant: Plant, hour: Inputs, demand: Array) -> tuple[list[Array], Array]:
    """kW from each source, in the order of `capacities`, and kW forced out beyond `demand`.

    A generator that is needed at all runs at its minimum load or more, and the cheaper sources
    back off to make room for it.
    """
    limits = capacities(plant)
    powers = _in_merit_order(plant, hour, demand, limits)
    if not has_min_load(plant):
        return powers, jnp.zeros_like(demand)

    least = [None] * bool(plant.grid) + [generator.min_load for generator in plant.generators]
    running = [jnp.where(power > 0, limit, 0) for power, limit in zip(powers, limits, strict=True)]
    floors = [0 if low is None else low * size for low, size in zip(least, running, strict=True)]
    headroom = [size - floor for size, floor in zip(running, floors, strict=True)]
    rest = demand - sum(floors)
    above = _in_merit_order(plant, hour, rest, headroom)
    return [floor + more for floor, more in zip(floors, above, strict=True)], jnp.maximum(-rest, 0)
