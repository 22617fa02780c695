"""How long a design lasts without its grid."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Int

from mgjax.arrays import Hourly, Scalar, rounding_error, share, static
from mgjax.dispatch import buses, commitment, ledger, repeating, stores
from mgjax.dispatch.greedy_step import Decision, decide, idle_decision, settle
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.rules import Rule
from mgjax.dispatch.year import Flows, Inputs, Totals


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Outage:
    """An outage of the grid that a design should ride through.

    Attributes:
        hours: How long it lasts.
        critical_load: The share of the load that must be served.
        fuel_litres: The fuel that the generators share, if it can run out.
        generators_first: Whether the stores are kept for what the generators cannot give. With
            limited fuel, spending the stores first is tried too, and the longer ride counts.
    """

    hours: int = static(72)
    critical_load: Scalar = 1.0
    fuel_litres: Scalar | None = None
    generators_first: bool = static(False)


class _Ride(NamedTuple):
    """One outage so far."""

    decision: Decision
    litres: Hourly
    hours: Int[Array, ""]  # survived


def _held_each_hour(plant: Plant, inputs: Inputs, totals: Totals, flows: Flows) -> stores.Held:
    """What is in store at the start of each hour of the normal year."""
    levels: dict[str | int, tuple[Scalar, Hourly, Scalar]] = {}  # the size, closing levels, first
    if plant.battery:
        levels["battery"] = plant.battery.size, flows.level, totals.first_level
    for key in ("supercapacitor", "tank"):
        if store := getattr(plant, key):
            closing, gain = (getattr(one.hybrid, f"{key}_level") for one in (flows, totals))
            levels[key] = store.size, closing, closing[-1] - gain
    for index, device in enumerate(plant.devices):
        closing = flows.devices[index].level
        levels[index] = device.size, closing, closing[-1] - totals.devices[index].level_gain
    shares = [share(jnp.append(first, ends[:-1]), size) for size, ends, first in levels.values()]
    if plant.biomass and flows.hybrid and inputs.feedstock is not None:
        burnt = jnp.reshape(flows.hybrid.biomass / plant.biomass.kwh_per_kg, (-1, 24))
        inputs = inputs._replace(feedstock=inputs.feedstock - (burnt.cumsum(1) - burnt).ravel())

    def of_hour(own: list[Array], hour: Inputs) -> stores.Held:
        return stores.opening(
            repeating.starting_at(plant, dict(zip(levels, own, strict=True))), hour
        )

    return jax.vmap(of_hour)(shares, inputs)


def _islanded(plant: Plant, outage: Outage) -> Plant:
    plant = commitment.in_rank_order(plant)[0]
    if outage.fuel_litres is not None:  # to spare it, generators run only when the load needs them
        engines = (replace(one, charge_to=None, min_up_hours=1) for one in plant.generators)
        plant = replace(plant, generators=tuple(engines))
    return replace(plant, grid=None, charger=None, market=None, reserve=None)


def _ride_on(
    plant: Plant, rule: Rule | None, fuel: Scalar | None, elapsed: Array, ride: _Ride, hour: Inputs
) -> _Ride:
    """One more hour. In one that the `fuel` would not last, the generators stay off."""

    def run(plant: Plant) -> _Ride:
        decision = decide(plant, None, rule, ride.decision, hour)
        now, litres = settle(plant, decision, hour), ride.litres
        for one, rated, power in zip(plant.generators, now.running, now.generators, strict=True):
            litres = litres + one.fuel_intercept * rated + one.fuel_slope * power
        # Under a rule, generators stop just short of their size, and the stores make that up.
        slack = 0 if rule is None else (elapsed + 1) * rounding_error(now.unmet) * hour.load
        return _Ride(
            decision, litres, ride.hours + ((ride.hours == elapsed) & (now.unmet <= slack))
        )

    fuelled = run(plant)
    if fuel is None or not plant.generators:
        return fuelled
    dry = run(
        replace(plant, generators=tuple(replace(x, size=0 * x.size) for x in plant.generators))
    )
    enough = fuelled.litres <= fuel * (1 + rounding_error(fuelled.litres))
    return jax.tree.map(partial(jnp.where, enough), fuelled, dry)


def hours_survived(
    plant: Plant, inputs: Inputs, totals: Totals, flows: Flows, outage: Outage
) -> Int[Array, " hours"]:
    """For an `outage` that starts in each hour, the whole hours before any load is lost.

    `totals` and `flows` are those of the normal year. The outage comes unannounced, so each store
    starts from its level in that. Dispatch then has no forecast, EVs are not charged, and no load
    is shed. On mean days, an outage runs on into the same day again.
    """
    plant, inputs = ledger.in_one_precision(plant, ledger.with_device_series(plant, inputs))
    plant, period = _islanded(plant, outage), len(inputs.load) if inputs.weight is None else 24
    inputs = inputs._replace(load=inputs.load * outage.critical_load, ev_load=None)
    longer = jax.tree.map(
        lambda series: jnp.pad(series.reshape(-1, period), ((0, 0), (0, outage.hours)), "wrap"),
        inputs,
    )

    held = _held_each_hour(plant, inputs, totals, flows)
    decisions = jax.vmap(partial(idle_decision, plant))(held)
    start = _Ride(decisions, 0 * inputs.load, jnp.zeros(len(inputs.load), jnp.int32))

    # All the outages advance together, which fills the vector registers even for one design.
    def survived(rule: Rule | None) -> Int[Array, " hours"]:
        def advance(rides: _Ride, elapsed: Array) -> tuple[_Ride, None]:
            hours = jax.tree.map(
                lambda series: lax.dynamic_slice_in_dim(series, elapsed, period, 1).ravel(), longer
            )
            one_hour = partial(_ride_on, plant, rule, outage.fuel_litres, elapsed)
            return jax.vmap(one_hour)(rides, hours), None

        return lax.scan(advance, start, jnp.arange(outage.hours, dtype=jnp.int32))[0].hours

    stores_power = plant.battery or plant.hybrid or plant.devices
    if not (outage.generators_first and plant.generators and stores_power):
        return survived(None)
    if outage.fuel_litres is None:  # spare kW recharge the stores for the next peak
        return survived(lambda *_: jnp.inf)
    return jnp.maximum(survived(None), survived(lambda _, surplus, __: jnp.maximum(surplus, 0)))


def autonomy(plant: Plant, inputs: Inputs) -> Scalar:
    """The hours for which a full battery can serve the mean load.

    It is zero if the battery or the inverter cannot give that many kW.
    """
    if (battery := plant.battery) is None:
        return 0.0

    def mean(series: Scalar) -> Scalar:
        return inputs.total(jnp.asarray(series)) / inputs.hours if jnp.ndim(series) else series

    load, power = mean(inputs.load), mean(buses.power_limit(battery, inputs))
    capacity = 1 if inputs.battery_capacity is None else mean(inputs.battery_capacity)
    energy = (
        battery.size * jnp.maximum(capacity - battery.soc_min, 0) * battery.discharge_efficiency
    )
    if inverter := plant.inverter:
        energy, power = energy * inverter.efficiency, inverter.ac_flow(power)
    return jnp.where(power >= load * (1 - rounding_error(inputs.load)), share(energy, load), 0)
