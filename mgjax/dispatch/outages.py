"""How long a design lasts without its grid."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Int

from mgjax.arrays import UNLIMITED, Hourly, Scalar, rounding_error, share, static
from mgjax.dispatch.controllers.greedy import Decision, Greedy
from mgjax.dispatch.controllers.rules import Rule
from mgjax.dispatch.flexible_step import firm_part
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.types import Inputs, Run, in_one_precision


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


def _islanded(plant: Plant, outage: Outage) -> Plant:
    if outage.fuel_litres is not None:  # to spare it, generators run only when the load needs them
        plant = plant.with_devices(
            replace(x, charge_to=None, min_up_hours=1) for x in plant.generators
        )
    return replace(plant.without(plant.grid, plant.charger), market=None, operating_reserve=None)


def _ride_on(
    plant: Plant, rule: Rule | None, fuel: Scalar | None, elapsed: Array, ride: _Ride, hour: Inputs
) -> _Ride:
    """The `ride` after one more hour. If the `fuel` would not last it, generators stay off."""

    def run(plant: Plant) -> _Ride:
        decision = Greedy(rule=rule).decide(plant, ride.decision, hour)
        now, litres = Greedy().settle(plant, decision, hour), ride.litres
        for one in plant.generators:
            own = now.of(one)
            litres = litres + one.fuel_intercept * own["running"] + one.fuel_slope * own["output"]
        # Under a rule, generators stop just short of their size, and the stores make that up.
        slack = 0 if rule is None else (elapsed + 1) * rounding_error(now.unmet) * hour.load
        return _Ride(
            decision, litres, ride.hours + ((ride.hours == elapsed) & (now.unmet <= slack))
        )

    fuelled = run(plant)
    if fuel is None or not plant.generators:
        return fuelled
    dry = run(plant.with_devices(replace(x, size=0 * x.size) for x in plant.generators))
    enough = fuelled.litres <= fuel * (1 + rounding_error(fuelled.litres))
    return jax.tree.map(partial(jnp.where, enough), fuelled, dry)


def hours_survived(year: Run, outage: Outage) -> Int[Array, " hours"]:
    """For an `outage` that starts in each hour, the whole hours before any load is lost.

    The outage comes unannounced, so each store starts from its level in the normal `year`. Dispatch
    then has no forecast, EVs and flexible loads get nothing, and no load is shed. On mean days, an
    outage runs on into the same day again.
    """
    plant, inputs = in_one_precision((firm_part(year.plant), year.inputs))
    year, idle = year._replace(plant=plant, inputs=inputs), {"power": 0 * inputs.load}
    states = {one.name: one.states_in_outages(year) | idle for one in plant.dispatchables}
    plant = _islanded(plant, outage)
    period = inputs.time.steps_per_day if inputs.time.mean_days else len(inputs.load)
    inputs = inputs._replace(load=inputs.load * outage.critical_load, ev_load=None)
    longer = jax.tree.map(
        lambda series: jnp.pad(series.reshape(-1, period), ((0, 0), (0, outage.hours)), "wrap"),
        inputs,
    )

    decisions = jax.vmap(partial(Greedy().idle, plant))(states, 0 * inputs.load)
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

    if not (outage.generators_first and plant.generators and plant.dispatchables):
        return survived(None)
    if outage.fuel_litres is None:  # spare kW recharge the stores for the next peak
        return survived(lambda *_: jnp.inf)
    return jnp.maximum(survived(None), survived(lambda _, surplus, __: jnp.maximum(surplus, 0)))


def autonomy(plant: Plant, inputs: Inputs) -> Scalar:
    """The hours for which the full batteries can serve the mean load.

    It is zero if they or the inverter cannot give that many kW.
    """
    if not plant.batteries:
        return 0.0

    def mean(series: Scalar) -> Scalar:
        return inputs.total(jnp.asarray(series)) / inputs.hours if jnp.ndim(series) else series

    load, inverter = mean(inputs.load), plant.inverter or ONE_BUS
    powers = jnp.stack([mean(one.power_limit(inputs)) for one in plant.batteries])
    capacities = (mean(inputs.of(one).get("battery_capacity", 1)) for one in plant.batteries)
    energies = jnp.stack(
        [
            one.size * jnp.maximum(capacity - one.soc_min, 0) * one.discharge_efficiency
            for one, capacity in zip(plant.batteries, capacities, strict=True)
        ]
    )
    # Those that could outlast the outage at full power give that, and the others share the rest.
    # Each row takes one battery as the longest-lasting of the others. The least row is right.
    flat_out = share(energies, powers) > share(energies, powers)[:, None]
    rest = load - inverter.efficiency * jnp.where(flat_out, powers, 0).sum(1)
    hours = share(inverter.efficiency * jnp.where(flat_out, 0, energies).sum(1), rest)
    hours = jnp.where((rest > 0) | ~flat_out.any(1), hours, UNLIMITED).min()
    enough = inverter.ac_flow(powers.sum()) >= load * (1 - rounding_error(inputs.load))
    return jnp.where(enough, hours, 0)
