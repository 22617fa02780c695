"""The grid and the generators: what they can give, its cost, and sharing a deficit among them."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mgjax.arrays import Hourly, Scalar, larger, rounding_error, smaller, zero_if_rounding
from mgjax.dispatch import commitment
from mgjax.dispatch.commitment import CommitmentProblem, Costs, GridMode, Offer, Running
from mgjax.dispatch.plant import Grid, Plant
from mgjax.dispatch.types import Inputs


def _zero_if_shut(power: Scalar, grid: Grid, hour: Inputs, way: str) -> Scalar:
    """`power`, unless the grid is down or `trading_rules` have shut it that `way`."""
    for is_open in (hour.grid_up, hour.of(grid).get(way)):
        power = power if is_open is None else power * is_open
    return power


def capacities(plant: Plant, hour: Inputs) -> list[Scalar]:
    """kW that each backup source can give the AC bus: the grid, if any, then each generator."""
    line = []
    if grid := plant.grid:
        most = grid.size * grid.power_factor * grid.efficiency
        line.append(_zero_if_shut(most, grid, hour, "imports_open"))
    return line + [generator.size for generator in plant.generators]


def export_capacity(plant: Plant, hour: Inputs) -> Scalar:
    """kW that the grid can take from the AC bus."""
    grid = plant.grid
    assert grid is not None
    limit = jnp.minimum(grid.size * grid.power_factor, grid.export_limit)
    is_open = jnp.where(hour.required("export_price") < 0, grid.export_at_negative_price, 1)
    return limit * (1 / grid.efficiency) * _zero_if_shut(is_open, grid, hour, "exports_open")


def _carbon_price(plant: Plant, hour: Inputs) -> Scalar:
    return plant.carbon_price + hour.shadow.carbon if hour.shadow else plant.carbon_price


def import_cost(plant: Plant, hour: Inputs) -> Hourly:
    """The cost of a kWh on the bus from the grid, with its carbon and any shadow price."""
    assert plant.grid is not None
    price = hour.required("import_price") + _carbon_price(plant, hour) * plant.grid.co2_per_kwh
    return (price + hour.shadow.imports if hour.shadow else price) / plant.grid.efficiency


def export_value(plant: Plant, hour: Inputs) -> Hourly:
    """What the grid pays for a kWh from the bus."""
    assert plant.grid is not None
    return hour.required("export_price") * plant.grid.efficiency


def generator_costs(plant: Plant, hour: Inputs) -> tuple[Costs, ...]:
    """Each generator's costs, with its carbon, its wear and any shadow price."""
    found, shadow = [], hour.shadow.generation if hour.shadow else 0.0
    for one in plant.generators:
        litre = one.fuel_price + _carbon_price(plant, hour) * one.co2_per_litre
        idling = one.fuel_intercept * litre + one.om_per_hour + one.wear_per_hour
        found.append(Costs(idling, one.fuel_slope * litre + shadow))
    return tuple(found)


def can_overproduce(plant: Plant) -> bool:
    """Whether a generator can give more than is asked of it."""
    return any(one.min_load is not None or one.charge_to is not None for one in plant.generators)


def exporting(plant: Plant, demand: Hourly, sale: Offer) -> GridMode:
    """The mode in which up to the `sale`'s amount is exported, after `demand` has been met."""
    most = sum(one.size for one in plant.generators) + larger(-demand, 0)  # keeps the sums small
    sale = Offer(jnp.where(sale.price > 0, smaller(sale.amount, most), 0), sale.price)
    return GridMode(demand + sale.amount, (sale,), sale.amount * sale.price)


def grid_modes(plant: Plant, hour: Inputs, demand: Hourly) -> tuple[GridMode, ...]:
    """The modes in which greedy dispatch may use the grid to meet `demand` kW."""
    if plant.grid is None:
        return (GridMode(demand),)
    importing = GridMode(demand, (Offer(capacities(plant, hour)[0], import_cost(plant, hour)),))
    if not (plant.generator_export and plant.generators):
        return (importing,)
    sale = Offer(export_capacity(plant, hour), export_value(plant, hour))
    return importing, exporting(plant, demand, sale)


def commit(
    plant: Plant,
    hour: Inputs,
    demand: Hourly,
    least: Sequence[Scalar] | None = None,
    for_reserve: Scalar | None = None,
) -> Running:
    """The cheapest units to run for `demand` kW. `CommitmentProblem` describes the rest."""
    problem = CommitmentProblem(
        costs=generator_costs(plant, hour),
        modes=grid_modes(plant, hour, demand),
        least=tuple(least or [0.0] * len(plant.generators)),
        rounding=rounding_error(demand) * hour.demand,
        for_reserve=for_reserve,
    )
    return commitment.cheapest(plant.generators, problem)


def _in_merit_order(
    hour: Inputs, demand: Hourly, limits: Sequence[Scalar], costs: Sequence[Scalar]
) -> list[Float[Array, ""]]:
    pairs = zip(commitment.left_for_each(demand, limits, costs), limits, strict=True)
    return [jnp.minimum(zero_if_rounding(left, hour.demand), limit) for left, limit in pairs]


def draw(
    plant: Plant, hour: Inputs, demand: Hourly, running: Running, request: Hourly | None = None
) -> tuple[list[Float[Array, ""]], Float[Array, ""]]:
    """kW from each source, in the order of `capacities`, and the kW that they give beyond `demand`.

    The `running` units give their minimum load. Those that charge the battery then make that up
    to `request` kW, if they can. The rest is shared with the grid by marginal cost.
    """
    generators, costs = plant.generators, generator_costs(plant, hour)
    marginal = [own.marginal for own in costs]
    floors = list(map(commitment.min_output, generators, running))
    if request is not None:
        chargers = [index for index, one in enumerate(generators) if one.charge_to is not None]
        spare, own = zip(*((running[x] - floors[x], marginal[x]) for x in chargers), strict=True)
        more = _in_merit_order(hour, request - sum(floors), spare, own)
        for index, power in zip(chargers, more, strict=True):
            floors[index] = floors[index] + power

    importing, *others = grid_modes(plant, hour, demand)
    line = [offer.amount for offer in importing.offers]
    for mode in others:  # the grid never flows both ways at once
        buying, selling = (
            commitment.cost_of(generators, costs, running, x) for x in (importing, mode)
        )
        line = [jnp.where((selling < buying) & (sum(running) >= demand), 0, line[0])]
    rest, headroom = demand - sum(floors), list(map(jnp.subtract, running, floors))
    prices = [*(offer.price for offer in importing.offers), *marginal]
    above = _in_merit_order(hour, rest, line + headroom, prices)
    if not can_overproduce(plant):
        return above, jnp.zeros_like(demand)
    forced = jnp.where(sum(floors) > 0, jnp.maximum(-rest, 0), 0)
    return list(map(jnp.add, [0] * len(line) + floors, above)), forced


def for_export(
    plant: Plant, hour: Inputs, running: Running, powers: Sequence[Hourly], room: Hourly
) -> list[Float[Array, ""]]:
    """The kW beyond their `powers` that it pays the `running` units to sell, up to `room`."""
    marginal, value = [x.marginal for x in generator_costs(plant, hour)], export_value(plant, hour)
    each = zip(running, powers, marginal, strict=True)
    spare = [jnp.where(cost < value, rated - power, 0) for rated, power, cost in each]
    return _in_merit_order(hour, room, spare, marginal)
