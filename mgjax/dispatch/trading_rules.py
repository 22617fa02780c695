"""What a battery may trade with the grid, as the site's meter sees it.

A battery with no `grid_charging` never charges in an hour in which the site imports. One with no
`export` never discharges in an hour in which the site exports.

Every strategy keeps these rules in two steps. It first holds such a battery to the site's own
surplus or deficit. Then, in an hour in which the battery does move, it shuts the grid that way, so
that neither a negative price nor a cheap generator can turn the meter.
"""

from collections.abc import Mapping
from functools import reduce

import jax.numpy as jnp
from jax import Array

from mgjax.arrays import UNLIMITED, Hourly, Scalar, larger
from mgjax.dispatch import backup, buses
from mgjax.dispatch.devices import Battery, Device
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs

Powers = Mapping[str, Hourly]  # the kW that each device takes, by its name. Output is negative.


def without_grid_charging(plant: Plant) -> list[Battery]:
    """The batteries that may not charge while the site imports. An island has none."""
    return [one for one in plant.batteries if plant.grid and not one.grid_charging]


def without_export(plant: Plant) -> list[Battery]:
    """The batteries that may not discharge while the site exports. An island has none."""
    return [one for one in plant.batteries if plant.grid and not one.export]


def in_force(plant: Plant) -> bool:
    """Whether any battery is under either rule."""
    return bool(without_grid_charging(plant) or without_export(plant))


def surplus(plant: Plant, hour: Inputs) -> Hourly:
    """The most kW that the stores can take with no imports, or no limit while the grid is down.

    It comes from the renewables, and from generators that cost less than imports.
    """
    dc, ac, ev_waiting, _ = buses.balances(plant, hour)
    for one, costs in zip(plant.generators, backup.generator_costs(plant, hour), strict=True):
        ac = ac + jnp.where(costs.at_full_load < backup.import_cost(plant, hour), one.size, 0)
    ac = ac - ev_waiting if buses.backup_reaches_evs(plant) else ac
    routed = buses.route(plant.inverter, dc, ac, True)
    # Behind a full inverter the DC bus may have power to spare while the site imports.
    spare = jnp.where(routed.residual < 0, 0, larger(routed.storage, 0))
    return jnp.where(backup.capacities(plant, hour)[0] > 0, spare, UNLIMITED)


def deficit(plant: Plant, hour: Inputs) -> Hourly:
    """The most kW that the stores can give to the site's own demand."""
    dc, ac, _, on_ac = buses.balances(plant, hour)
    return larger(-buses.route(plant.inverter, dc, ac, on_ac).storage, 0)


def _any_moves(batteries: list[Battery], powers: Powers, sign: int) -> Array:
    """Whether any of the `batteries` charges, or with a `sign` of -1 discharges."""
    each = (sign * powers[one.name] > 0 for one in batteries if one.name in powers)
    return reduce(jnp.logical_or, each, jnp.zeros((), bool))


def power_limits(
    plant: Plant, store: Device, hour: Inputs, others: Mapping[str, Hourly] = {}
) -> tuple[Scalar, Scalar]:
    """The least and the most kW that the rules let a `store` take, in one hour or in each.

    `others` are the powers of the other stores. A store with no rule of its own is held as well
    while a battery that has one moves the same way. Power from another store is no surplus, and
    power into one is no deficit, so nothing is traded by way of a second store.
    """
    limits: list[Scalar] = []
    for sign, ruled, room in (
        (-1, without_export(plant), deficit),
        (1, without_grid_charging(plant), surplus),
    ):
        most: Scalar = UNLIMITED
        if ruled:
            used = sum(larger(sign * power, 0) for power in others.values())
            held = _any_moves(ruled, others, sign) | any(one.name == store.name for one in ruled)
            most = jnp.where(held, larger(room(plant, hour) - used, 0), UNLIMITED)
        limits.append(sign * most)
    return limits[0], limits[1]


def with_grid_shut(plant: Plant, hour: Inputs, powers: Powers) -> Inputs:
    """The `hour`, with no imports or no exports if batteries at these `powers` forbid them."""
    for key, ruled, sign in (
        ("imports_open", without_grid_charging(plant), 1),
        ("exports_open", without_export(plant), -1),
    ):
        if ruled and plant.grid:
            is_open = jnp.where(_any_moves(ruled, powers, sign), 0, jnp.ones_like(hour.load))
            hour = hour.with_series(plant.grid, **{key: is_open})
    return hour
