"""Running the DC bus's stores by a joint plan, in a real hour.

A real hour can differ from the plan, as when a minimum run holds a machine on. A store then makes
its way back to its planned level, but never charges in an hour in which it was not meant to.
"""

import jax.numpy as jnp

from mgjax.arrays import Hourly, Scalar, between, larger, smaller
from mgjax.dispatch import backup, buses, dc_bus, trading_rules
from mgjax.dispatch.devices import LinearStore, Now, States, Store


def _own_view(now: Now, store: Store) -> Now:
    """The hour in which only that `store` takes part, with the machines that fill and drain it."""
    return now._replace(states={x.name: now.states[x.name] for x in now.plant.machines_of(store)})


def views_of(now: Now, names: tuple[str, ...]) -> tuple[list[tuple[Store, Now]], Now]:
    """Each of the stores with these `names` and its own view of the hour, and that of the rest."""
    by_name = {one.name: one for one in now.plant.stores}
    views = [(by_name[name], _own_view(now, by_name[name])) for name in names]
    planned = {name for _, view in views for name in view.states}
    return views, now._replace(states={x: y for x, y in now.states.items() if x not in planned})


def _wanted(store: Store, now: Now, surplus: Hourly) -> Hourly:
    """The kW that take it towards its planned level. A machine never starts for that."""
    own = now.hour.of(store)
    power, ahead = own["planned_power"], now.states[store.name]["stored"] - own["planned_opening"]
    ahead = ahead - between(ahead, 0, own["planned_lack"])  # a windfall is kept for a later lack
    least = smaller(power, smaller(surplus, 0) if isinstance(store, LinearStore) else 0)
    return between(power - ahead * own["kwh_per_unit"], least, larger(power, 0))


def powers_of(views: list[tuple[Store, Now]], rest: Now, forced: Scalar) -> dict[str, Hourly]:
    """The kW for each planned store. They give more or take less if load would be lost.

    Electric stores also take up to `forced` kW that generators would otherwise dump.
    """
    plant, hour = rest.plant, rest.hour
    dc, ac, _, on_ac = buses.balances(plant, hour)
    surplus = buses.route(plant.inverter, dc, ac, on_ac).storage
    ranges = {store.name: dc_bus.power_range(view) for store, view in views}
    powers = {x.name: between(_wanted(x, y, surplus), *ranges[x.name][:2]) for x, y in views}

    dc, ac, _, _ = buses.balances(plant.without(plant.charger), hour)
    most = buses.route(plant.inverter, dc, ac + sum(backup.capacities(plant, hour)), True).storage
    most = most - larger(dc_bus.power_range(rest).least, smaller(surplus, 0))
    excess, done = larger(sum(powers.values()) - most, 0), dict[str, Hourly]()
    forced = between(most - sum(powers.values()), 0, forced)  # the inverter may be full
    for store, _ in views:
        power, (least, highest) = powers[store.name], ranges[store.name][:2]
        more = forced if isinstance(store, LinearStore) else 0
        moved = between(power - excess + more, least, highest)
        if trading_rules.in_force(plant):
            moved = between(moved, *trading_rules.power_limits(plant, store, hour, done))
        excess, forced = larger(excess + moved - power, 0), forced - between(moved - power, 0, more)
        done[store.name] = moved
    return done


def run(views: list[tuple[Store, Now]], powers: dict[str, Hourly]) -> tuple[States, Hourly]:
    """The states in which those `powers` leave the stores and their machines, and the kW taken."""
    states, taken = States(), jnp.zeros(())
    for store, view in views:
        own, refused = dc_bus.share_out(view, powers[store.name])
        states |= own
        taken = taken + (powers[store.name] - refused)
    return states, taken
