"""Rules that overrule plain load following, and how far greedy dispatch can follow them.

A rule is a user's own, an import cap, the energy that a battery keeps for outages, one of its
`trading_rules`, or cycle charging. Under that, a generator that has started runs on until the
batteries, as one bank, reach its set point.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mgjax.arrays import (
    UNLIMITED,
    Hourly,
    Scalar,
    as_scalar,
    larger,
    rounding_error,
    share,
    smaller,
    with_slope_of,
    zero_if_rounding,
    zero_if_rounding_signed,
)
from mgjax.dispatch import backup, buses, commitment, dc_bus, trading_rules
from mgjax.dispatch.commitment import Running
from mgjax.dispatch.devices import Now, States
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs

# From the hour, the surplus in kW and the state of charge, to the kW wanted into storage.
Rule: TypeAlias = Callable[[Inputs, Float[Array, ""], Float[Array, ""]], Scalar]


def shaves_peaks(plant: Plant, hour: Inputs) -> bool:
    """Whether the batteries hold imports under a cap, and charge from the grid below it."""
    return bool(hour.import_cap is not None and plant.grid and plant.batteries)


def keeps_backup_energy(plant: Plant) -> bool:
    """Whether any battery holds energy back for an outage of the grid."""
    return bool(plant.grid) and any(one.soc_reserve is not None for one in plant.batteries)


def _power_with(plant: Plant, dc: Hourly, ac: Hourly, supply: Scalar) -> Hourly:
    """The kW that are left for storage if backup gives the AC bus `supply` kW."""
    return buses.route(plant.inverter, dc, ac + jnp.maximum(supply, 0), True).storage


def _power_at_cap(plant: Plant, hour: Inputs, cap: Hourly | None) -> Hourly:
    """The kW into storage that take imports to the `cap`, or to the grid's size."""
    assert plant.grid is not None
    dc, ac, ev_waiting, _ = buses.balances(plant, hour)
    allowed = backup.capacities(plant, hour)[0]
    if cap is not None:
        allowed = jnp.minimum(cap * plant.grid.efficiency, allowed)
    return _power_with(
        plant, dc, ac, allowed - ev_waiting if buses.backup_reaches_evs(plant) else allowed
    )


def with_backup_floors(plant: Plant, hour: Inputs, states: States) -> Inputs:
    """The `hour`, with the least kW into each battery that keep its `soc_reserve`, or refill it.

    The grid refills it, within any cap. It is spent only on load that the grid, the generators
    and the other batteries' unreserved energy cannot serve. Reserves take their turns in order.
    """
    if not keeps_backup_energy(plant):
        return hour
    refill = _power_at_cap(
        plant, hour, hour.import_cap if hour.refill_cap is None else hour.refill_cap
    )
    dc, ac = buses.balances(plant.without(plant.charger), hour)[:2]  # it is never spent on EVs
    hold = jnp.minimum(_power_with(plant, dc, ac, sum(backup.capacities(plant, hour))), 0)
    wanted, spare = {}, {}
    for one in plant.batteries:
        spare[one.name] = one.power_range(Now(plant, hour, states)).least
        if one.soc_reserve is not None:
            level = jnp.minimum(one.reserved_energy, one.usable_energy(hour))
            kept = states[one.name]["stored"] * one.retention
            lacking = zero_if_rounding_signed(level - kept, one.size)
            wanted[one.name] = jnp.minimum(one.power_for(lacking), one.power_limit(hour))
            spare[one.name] = larger(spare[one.name], smaller(wanted[one.name], 0))
    for one in (one for one in plant.batteries if one.name in wanted):
        others = sum(kw for name, kw in spare.items() if name != one.name)
        allowance = jnp.maximum(refill, smaller(hold - others, 0))
        if not one.grid_charging:
            allowance = smaller(allowance, trading_rules.surplus(plant, hour))
        hour = hour.with_series(one, battery_least=jnp.minimum(wanted[one.name], allowance))
        least = one.power_range(Now(plant, hour, states)).least
        refill, spare[one.name] = refill - larger(least, 0), smaller(least, 0)
    return hour


def _wanted_by(rule: Rule, now: Now, surplus: Hourly) -> Hourly:
    """The kW that a user's `rule` wants into storage, made finite by the storage's range."""
    batteries, zero = now.plant.batteries, jnp.zeros_like(surplus)
    level = sum((one.flows(now.states[one.name])["level"] for one in batteries), zero)
    soc = share(level, sum((one.size for one in batteries), zero))
    wanted = as_scalar(
        rule(now.hour, jnp.asarray(surplus), soc), surplus, "the result of a dispatch rule"
    )
    # The range is widened to `surplus`, so that a rule which returns it changes nothing, not even
    # the signal that the filters see.
    least, most = dc_bus.power_range(now)[:2]
    least, most = jnp.minimum(least, surplus), jnp.maximum(most, surplus)
    # `clip` would multiply an infinite derivative by zero.
    return jnp.where(wanted > most, most, jnp.where(wanted < least, least, wanted))


def storage_power(rule: Rule | None, now: Now, surplus: Hourly) -> Hourly:
    """The kW into storage under all the rules in force. Plain greedy would ask for `surplus`."""
    plant, hour = now.plant, now.hour
    power = surplus if rule is None else _wanted_by(rule, now, surplus)
    if shaves_peaks(plant, hour):
        if rule is None:  # to be ready for a peak, they charge whenever the cap allows
            buyers = (one for one in plant.batteries if one.grid_charging)
            power = jnp.maximum(power, sum(one.power_range(now).most for one in buyers))
        power = jnp.minimum(power, _power_at_cap(plant, hour, hour.import_cap))
    if keeps_backup_energy(plant):
        floors = (hour.of(one).get("battery_least", 0) for one in plant.batteries)
        refill = reduce(jnp.add, (larger(floor, 0) for floor in floors))
        # The other stores may still serve the load, but do not pay for the refill.
        from_others = jnp.maximum(jnp.minimum(power, 0), dc_bus.power_range(now).least - refill)
        power = jnp.where(refill > 0, from_others + jnp.maximum(power, refill), power)
    return power


def under_trading_rules(now: Now, power: Hourly) -> tuple[Now, Hourly]:
    """`now` with each battery's limits, and the nearest kW to `power` that storage may then take.

    If the other devices would by themselves import, a battery with no `grid_charging` rests.
    Otherwise they all share the site's surplus, and take no more. Exports are treated alike.
    """
    if not trading_rules.in_force(plant := now.plant):
        return now, power
    ruled = [one for one in plant.batteries if not (one.grid_charging and one.export)]

    def with_limits(least: Scalar, most: Scalar) -> Now:
        hour = now.hour
        for one in ruled:
            hour = hour.with_series(
                one,
                allowed_least=jnp.where(one.export, -UNLIMITED, least),
                allowed_most=jnp.where(one.grid_charging, UNLIMITED, most),
            )
        return now._replace(hour=hour)

    least, most = -trading_rules.deficit(plant, now.hour), trading_rules.surplus(plant, now.hour)
    others = dc_bus.power_range(with_limits(0 * least, 0 * most))
    sells, buys = larger(power, others.least) < least, smaller(power, others.most) > most
    if trading_rules.without_export(plant):
        power = jnp.where(sells, power, larger(power, least))
    if trading_rules.without_grid_charging(plant):
        power = jnp.where(buys, power, smaller(power, most))
    return with_limits(jnp.where(sells, 0, least), jnp.where(buys, 0, most)), power


def free_to_charge(now: Now) -> Now:
    """`now` for an hour in which generators give more than the demand, so nothing is imported."""
    hour = now.hour
    for one in trading_rules.without_grid_charging(now.plant):
        hour = hour.with_series(one, allowed_most=jnp.full_like(hour.load, UNLIMITED))
    return now._replace(hour=hour)


def with_grid_shut(plant: Plant, hour: Inputs, states: States) -> Inputs:
    """The `hour`, with the grid shut as the batteries that it leaves in these `states` require."""
    return trading_rules.with_grid_shut(plant, hour, {x: y["power"] for x, y in states.items()})


def route_with_backup(
    plant: Plant, hour: Inputs, dc: Hourly, ac: Hourly, for_evs: Scalar, power: Hourly
) -> tuple[Hourly, buses.Exchange]:
    """The kW of backup (negative for export) that leave `power` kW for storage, and that exchange.

    `dc` and `ac` are each bus's supply less its demand. Backup serves the load and the EVs' draw of
    `for_evs` kW first, and no more is exported than the grid can take. Where that stands in the
    way, the storage's power is the nearest that can be had.
    """
    inverter, rounding = plant.inverter, rounding_error(power)
    scale = jnp.abs(dc) + jnp.abs(ac) + jnp.abs(power)
    supply = -(ac + (inverter.ac_flow(dc - power) if inverter else dc - power))
    # Neither rounding here nor the room that it leaves in a full battery may start a generator.
    size = sum(one.size for one in plant.batteries)
    supply = with_slope_of(supply, zero_if_rounding_signed(supply, scale + size))

    # Stopping just short of each capacity keeps rounding from showing as unmet or dumped energy.
    most = jnp.maximum(sum(backup.capacities(plant, hour)) * (1 - rounding) - for_evs, 0)
    export = backup.export_capacity(plant, hour) * (1 - rounding) if plant.grid else 0.0
    # While EVs wait, whatever was meant for export would go to them.
    # A rule that equals greedy is at a corner of the cost. It gets the slope of the export's side.
    supply = larger(jnp.where(supply > most, most, supply), jnp.where(for_evs > 0, 0, -export))

    routed = buses.route(inverter, dc, ac + supply, True)
    # A rule that asks for 0 kW must get exactly that, or a machine could start.
    met = jnp.abs(routed.storage - power) <= rounding * scale
    exact = with_slope_of(routed.storage, jnp.where(met, power, routed.storage))
    return supply, routed._replace(storage=exact)


Flags = dict[int, Array]  # by a generator's index: whether it is on its way to its set point


class Aim(NamedTuple):
    """What one generator would do in an hour if it ran."""

    level: Hourly  # its set point, in kWh above the bank's floor
    request: Hourly  # the kW that would serve the demand and charge towards that; 0 if it is met


def cycle_chargers(plant: Plant) -> list[int]:
    """The indices of the generators that charge the battery."""
    each = enumerate(plant.generators if plant.battery else ())
    return [index for index, one in each if one.charge_to is not None]


def charging_aims(now: Now, dc: Hourly, ac: Hourly, for_evs: Scalar) -> dict[int, Aim]:
    """Each charger's aim. `dc` and `ac` are each bus's supply less its demand."""
    plant, hour, found = now.plant, now.hour, {}
    bank, inverter = plant.batteries, plant.inverter
    for index in cycle_chargers(plant):
        set_point = plant.generators[index].charge_to
        assert set_point is not None
        levels = (
            jnp.minimum(one.size * jnp.maximum(set_point - one.soc_min, 0), one.usable_energy(hour))
            for one in bank
        )
        level = reduce(jnp.add, levels)
        kept = sum(now.states[one.name]["stored"] * one.retention for one in bank)
        lacking = zero_if_rounding(level - kept, sum(one.size for one in bank))
        efficiency = reduce(
            jnp.minimum, (jnp.where(x.size > 0, x.charge_efficiency, 1) for x in bank)
        )
        power = jnp.minimum(lacking / efficiency, sum(one.power_range(now).most for one in bank))
        flow = inverter.ac_flow(dc - power) if inverter else dc - power
        supply = zero_if_rounding(jnp.where(power > 0, -(ac + flow), 0), hour.demand)
        found[index] = Aim(level, jnp.where(supply > 0, supply + for_evs, 0))
    return found


def kept_charging(
    plant: Plant, hour: Inputs, aims: dict[int, Aim], charging: Flags, last: Running, demand: Hourly
) -> dict[int, Hourly]:
    """The kW of each charger that ran in the `last` hour, and that go on for the battery's sake.

    They stop if the grid could meet the whole `demand` for less than any generator's fuel.
    """
    undercut = jnp.zeros((), bool)
    if plant.grid and aims:
        fuel = reduce(jnp.minimum, (x.marginal for x in backup.generator_costs(plant, hour)))
        enough = jnp.greater_equal(backup.capacities(plant, hour)[0], demand)
        undercut = enough & (backup.import_cost(plant, hour) < fuel)
    found: dict[int, Hourly] = {}
    for index, aim in aims.items():
        request = aim.request * (1 - rounding_error(aim.request))
        useful = smaller(commitment.whole_units(plant.generators[index], request), last[index])
        found[index] = jnp.where(charging[index] & ~undercut, useful, 0)
    return found


def charging_request(aims: dict[int, Aim], running: Running) -> Hourly | None:
    """The kW for the highest set point among the chargers that are `running`."""
    each = [jnp.where(running[index] > 0, aim.request, 0) for index, aim in aims.items()]
    return reduce(larger, each) if each else None


def still_charging(now: Now, aims: dict[int, Aim], running: Running, closing: States) -> Flags:
    """Whether each charger goes on. It stops at its set point, or when the level does not rise."""
    if not aims:
        return {}
    before, after = (
        reduce(jnp.add, (states[one.name]["stored"] for one in now.plant.batteries))
        for states in (now.states, closing)
    )
    rising = zero_if_rounding(after - before, after) > 0
    return {
        index: jnp.greater(running[index], 0)
        & rising
        & (zero_if_rounding(level - after, level) > 0)
        for index, (level, _) in aims.items()
    }
