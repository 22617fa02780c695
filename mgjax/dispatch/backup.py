"""Sharing a deficit among the grid and the generators, cheapest first."""

import jax.numpy as jnp
from jax import Array

from mgjax.dispatch.plant import Generator, Number, Plant
from mgjax.dispatch.year import Inputs, share, significant


def capacities(plant: Plant) -> list[Number]:
    """kW that each backup source can give the AC bus: the grid, if any, then each generator."""
    grid = plant.grid
    line = [grid.size * grid.power_factor * grid.efficiency] if grid else []
    return line + [generator.size for generator in plant.generators]


def _marginal_costs(plant: Plant, hour: Inputs) -> list[Number]:
    """The cost of one more kWh on the bus from each source, if it is running."""
    line = [hour.import_price / plant.grid.efficiency] if plant.grid else []
    return line + [generator.fuel_slope * generator.fuel_price for generator in plant.generators]


def _mean_cost(generator: Generator, demand: Array) -> Array:
    """The cost of each useful kWh if the generator were started for `demand`."""
    useful = jnp.minimum(demand, generator.size)
    idling = generator.fuel_intercept * generator.fuel_price + generator.om_per_hour
    made = jnp.maximum(useful, _least(generator) * generator.size)
    slope = generator.fuel_slope * generator.fuel_price
    return slope + share(idling * generator.size + slope * (made - useful), useful)


def _least(generator: Generator) -> Number:
    return 0 if generator.min_load is None else generator.min_load


def _in_merit_order(
    hour: Inputs, demand: Array, limits: list[Number], costs: list[Number]
) -> list[Array]:
    """Give each source what the cheaper ones leave; a tie goes to the earlier source.

    The order changes with the hour, and a sort would stop XLA from compiling the year as one
    kernel, so the sources are compared in pairs.
    """
    shares = []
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

    Generators start in the order of their mean cost at this demand, idling included. Those that
    start give their minimum load, and share the rest with the grid by marginal cost.
    """
    limits, marginal = capacities(plant), _marginal_costs(plant, hour)
    lines = len(limits) - len(plant.generators)
    mean = marginal[:lines] + [_mean_cost(generator, demand) for generator in plant.generators]
    powers = _in_merit_order(hour, demand, limits, mean)
    if len(limits) < 2 and not has_min_load(plant):
        return powers, jnp.zeros_like(demand)

    floors: list[Number] = [0] * lines
    headroom = limits[:lines]
    for generator, power in zip(plant.generators, powers[lines:], strict=True):
        running = jnp.where(power > 0, generator.size, 0)
        floors.append(_least(generator) * running)
        headroom.append(running - floors[-1])
    rest = demand - sum(floors)
    above = _in_merit_order(hour, rest, headroom, marginal)
    forced = jnp.maximum(jnp.minimum(-rest, sum(floors)), 0)
    return [floor + more for floor, more in zip(floors, above, strict=True)], forced
