"""The grid and the generators: what they can give, its cost, and sharing a deficit among them."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from mgjax.arrays import Hourly, Scalar, share, zero_if_rounding
from mgjax.dispatch.plant import Generator, Plant
from mgjax.dispatch.year import Inputs, total_demand


class ChargeRequest(NamedTuple):
    """What is asked of a generator that charges the battery."""

    power: Hourly  # kW that it should give if it runs
    held: Bool[Array, ""]  # whether it runs even though the load does not need it


def _zero_in_outage(power: Scalar, hour: Inputs) -> Scalar:
    return power if hour.grid_up is None else power * hour.grid_up


def capacities(plant: Plant, hour: Inputs) -> list[Scalar]:
    """kW that each backup source can give the AC bus: the grid, if any, then each generator."""
    grid = plant.grid
    line = [_zero_in_outage(grid.size * grid.power_factor * grid.efficiency, hour)] if grid else []
    return line + [generator.size for generator in plant.generators]


def export_capacity(plant: Plant, hour: Inputs) -> Scalar:
    """kW that the grid can take from the AC bus."""
    grid = plant.grid
    assert grid is not None
    limit = jnp.minimum(grid.size * grid.power_factor, grid.export_limit)
    is_open = jnp.where(hour.required("export_price") < 0, grid.export_at_negative_price, 1)
    return limit * (1 / grid.efficiency) * _zero_in_outage(is_open, hour)


def import_cost(plant: Plant, hour: Inputs) -> Hourly:
    """The cost of a kWh on the bus from the grid, its carbon included."""
    assert plant.grid is not None
    price = hour.required("import_price") + plant.carbon_price * plant.grid.co2_per_kwh
    return price / plant.grid.efficiency


def running_costs(plant: Plant, generator: Generator) -> tuple[Scalar, Scalar]:
    """Its cost for each hour per kW rated, and for each kWh."""
    litre = generator.fuel_price + plant.carbon_price * generator.co2_per_litre
    return generator.fuel_intercept * litre + generator.om_per_hour, generator.fuel_slope * litre


def full_load_cost(plant: Plant, generator: Generator) -> Scalar:
    """The cost of each kWh when the generator runs flat out."""
    return sum(running_costs(plant, generator))


def grid_undercuts(plant: Plant, hour: Inputs, demand: Hourly) -> Bool[Array, ""]:
    """Whether the grid could meet `demand` for less than any generator's fuel."""
    if plant.grid is None:
        return jnp.zeros((), bool)
    fuel = reduce(jnp.minimum, (running_costs(plant, one)[1] for one in plant.generators))
    return jnp.greater_equal(capacities(plant, hour)[0], demand) & (import_cost(plant, hour) < fuel)


def _min_load(generator: Generator) -> Scalar:
    return 0 if generator.min_load is None else generator.min_load


def _mean_cost(plant: Plant, generator: Generator, demand: Hourly) -> Hourly:
    """The cost of each useful kWh if the generator were started for `demand`."""
    idling, slope = running_costs(plant, generator)
    useful = jnp.minimum(demand, generator.size)
    made = jnp.maximum(useful, _min_load(generator) * generator.size)
    return slope + share(idling * generator.size + slope * (made - useful), useful)


def left_for_each(
    demand: Hourly, limits: Sequence[Scalar], costs: Sequence[Scalar]
) -> list[Hourly]:
    """What the cheaper sources leave of `demand` for each one; a tie goes to the earlier source.

    The order changes with the hour, and a sort would stop XLA from compiling the year as one
    kernel, so the sources are compared in pairs.
    """
    remainders = []
    for i in range(len(limits)):
        left = demand
        for j, other in enumerate(limits):
            if j != i:
                ahead = costs[j] <= costs[i] if j < i else costs[j] < costs[i]
                left = left - jnp.where(ahead, other, 0)
        remainders.append(left)
    return remainders


def _in_merit_order(
    hour: Inputs, demand: Hourly, limits: Sequence[Scalar], costs: Sequence[Scalar]
) -> list[Float[Array, ""]]:
    pairs = zip(left_for_each(demand, limits, costs), limits, strict=True)
    return [jnp.minimum(zero_if_rounding(left, total_demand(hour)), limit) for left, limit in pairs]


def can_overproduce(plant: Plant) -> bool:
    """Whether a generator can give more than is asked of it."""
    return any(one.min_load is not None or one.charge_to is not None for one in plant.generators)


def draw(
    plant: Plant, hour: Inputs, demand: Hourly, request: ChargeRequest
) -> tuple[list[Float[Array, ""]], Float[Array, ""]]:
    """kW from each source, in the order of `capacities`, and the kW that they give beyond `demand`.

    Generators start in the order of their mean cost at this demand, idling included. Those that
    start give their minimum load, and share the rest with the grid by marginal cost.
    """
    limits, line = capacities(plant, hour), [import_cost(plant, hour)] if plant.grid else []
    mean = line + [_mean_cost(plant, generator, demand) for generator in plant.generators]
    powers = _in_merit_order(hour, demand, limits, mean)
    if len(limits) < 2 and not can_overproduce(plant):
        return powers, jnp.zeros_like(demand)

    floors: list[Scalar] = [0] * len(line)
    headroom = limits[: len(line)]
    for generator, power in zip(plant.generators, powers[len(line) :], strict=True):
        on, floor = power > 0, _min_load(generator) * generator.size
        if generator.charge_to is not None:
            on, floor = on | request.held, jnp.clip(request.power, floor, generator.size)
        floors.append(jnp.where(on, floor, 0))
        headroom.append(jnp.where(on, generator.size - floor, 0))
    rest = demand - sum(floors)
    marginal = line + [running_costs(plant, generator)[1] for generator in plant.generators]
    above = _in_merit_order(hour, rest, headroom, marginal)
    forced = jnp.where(sum(floors) > 0, jnp.maximum(-rest, 0), 0)
    return [jnp.asarray(floor + more) for floor, more in zip(floors, above, strict=True)], forced
