"""What any dispatch strategy takes and gives: inputs, hourly flows and yearly totals."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax.dispatch.plant import Number, Plant, Renewable
from mgjax.physics import hydro_output


class Inputs(NamedTuple):
    """Series of shape [hours], or one hour's values. What the plant has no use for is `None`."""

    load: Number  # kW
    resources: tuple[Number, ...] = ()  # one for each of the plant's renewables
    ev_load: Number = None  # kW at the vehicles
    import_price: Number = None  # per kWh
    export_price: Number = None
    embedded: Number = None  # kW already generated on the AC bus, at no cost


class Flows(NamedTuple):
    """An hour's mean powers in kW, which are also its energies in kWh."""

    renewables: tuple[Array, ...]  # offered to the bus, before any is dumped
    battery: Array  # at the terminals, positive when charging
    inverter: Array  # on the AC side, positive from DC to AC
    imported: Array  # at the meter
    exported: Array
    generators: tuple[Array, ...]
    dumped_dc: Array
    dumped_ac: Array
    unmet: Array
    ev_unmet: Array  # at the vehicles
    level: Array  # kWh in the battery at the hour's end


class Totals(NamedTuple):
    """Sums over the year, in kWh unless marked."""

    unmet: Array
    unmet_shares: Array  # the sum of each hour's unmet share of its demand
    ev_unmet: Array
    ev_unmet_shares: Array
    renewable: Array
    dumped: Array
    imported: Array
    exported: Array
    grid_cost: Array  # purchases less sales, in money
    throughput: Array  # the battery's charge plus discharge
    generated: tuple[Array, ...]
    running_hours: tuple[Array, ...]
    level_gain: Array  # the battery's last level less its first


def renewable_power(source: Renewable, resource: Number) -> Array:
    """kW that `source` offers to its bus."""
    if source.run_of_river:
        return hydro_output(source.size * source.efficiency, resource * source.efficiency)
    return source.size * source.efficiency * resource


def share(part: Number, whole: Number) -> Array:
    """`part / whole`, or zero where `whole` is zero, with finite gradients."""
    some = whole > 0
    # The reciprocal is often the same for every design, which saves a division for each.
    return part * jnp.where(some, 1 / jnp.where(some, whole, 1), 0)


def significant(power: Array, hour: Inputs) -> Array:
    """`power` if it is positive by more than the hour's rounding error, and otherwise zero.

    A stray 1e-14 kW must not start a generator or break a limit of no unmet load.
    """
    demand = hour.load if hour.ev_load is None else hour.load + hour.ev_load
    rounding = max(8 * float(jnp.finfo(power.dtype).eps), 1e-12)
    return jnp.where(power > rounding * demand, power, 0)


def no_totals(plant: Plant, zero: Array) -> Totals:
    """The totals before the first hour."""
    each = (zero,) * len(plant.generators)
    return Totals._make([zero] * len(Totals._fields))._replace(generated=each, running_hours=each)


def tally(plant: Plant, hour: Inputs, flows: Flows) -> Totals:
    """What one hour adds to the totals. The strategy fills in `level_gain` at the year's end."""
    zero = jnp.zeros_like(flows.unmet)
    return Totals(
        unmet=flows.unmet,
        unmet_shares=share(flows.unmet, hour.load),
        ev_unmet=flows.ev_unmet,
        ev_unmet_shares=share(flows.ev_unmet, hour.ev_load) if plant.charger else zero,
        renewable=sum(flows.renewables, zero if hour.embedded is None else zero + hour.embedded),
        dumped=flows.dumped_dc + flows.dumped_ac,
        imported=flows.imported,
        exported=flows.exported,
        grid_cost=(
            flows.imported * hour.import_price - flows.exported * hour.export_price
            if plant.grid
            else zero
        ),
        throughput=jnp.abs(flows.battery),
        generated=flows.generators,
        running_hours=tuple((power > 0).astype(zero.dtype) for power in flows.generators),
        level_gain=zero,
    )
