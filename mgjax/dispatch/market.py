"""The operator's moves in the demand-response market (Hydrogen, algorithm 1 and section 5.2)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import Hourly, Scalar, share, zero_if_rounding
from mgjax.dispatch import backup, buses
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Inputs, Response, zeros_of


def _cover_cost(plant: Plant, hour: Inputs, deficit: Hourly, for_evs: Scalar) -> Hourly:
    """The cost of the grid and generators for `deficit` kW and the EVs, and of any lost load."""
    plant, hour = replace(plant, generator_export=False), hour._replace(shadow=None)
    assert plant.market is not None
    deficit = jnp.maximum(deficit, 0)
    running = backup.commit(plant, hour, deficit + for_evs)
    powers, _ = backup.draw(plant, hour, deficit + for_evs, running)
    lost = jnp.maximum(deficit - sum(backup.capacities(plant, hour)), 0)
    cost = plant.market.value_of_lost_load * lost
    if plant.grid:
        cost += backup.import_cost(plant, hour) * powers.pop(0)
    for own, rated, power in zip(backup.generator_costs(plant, hour), running, powers, strict=True):
        cost += own.marginal * power + own.idling * rated
    return cost


def _up_to(deficit: Hourly, row: Hourly) -> list[Hourly]:
    """A row of `_bids`, of which no more is bought than covers `deficit` kW."""
    bought = jnp.minimum(share(deficit, row[1]), 1)
    return [jnp.where(bought > 0, row[0], 0), *(bought * part for part in row[1:])]


def _bids(plant: Plant, hour: Inputs) -> Float[Array, "incentives 4"]:
    """For each incentive: itself, the kW and the fuel that it calls forth, and their bill."""
    assert plant.market is not None
    if hour.offers is None:
        raise ValueError("a market needs the series Inputs.offers")
    incentives, offers = jnp.stack(plant.market.incentives), jnp.stack(hour.offers)
    spared = 0 * offers if hour.fuel_offers is None else jnp.stack(hour.fuel_offers)
    fuel = next((one for one in plant.stores if one.bus not in ("dc", "ac")), None)
    bills = incentives * (offers + spared * (fuel.kwh_per_unit if fuel else 0))
    return jnp.stack([incentives, offers, spared, bills], 1)


def _fixed_cost(
    plant: Plant, hour: Inputs, deficit: Hourly, for_evs: Scalar, index: Array
) -> Hourly:
    """What the hour costs the operator of a fixed market who posts the incentive at `index`."""
    _, reduced, _, paid = _up_to(deficit, _bids(plant, hour)[index])
    return paid + _cover_cost(plant, hour, deficit - reduced, for_evs)


def clear(plant: Plant, hour: Inputs, deficit: Hourly, for_evs: Scalar) -> Response:
    """What the operator posts and buys, faced with `deficit` kW.

    In the game it takes all that its incentive calls forth, and posts one only if that is cheaper
    than the deficit. In the fixed market it buys up to the deficit, whatever the grid costs.
    """
    market, cover = plant.market, partial(_cover_cost, plant, hour, for_evs=for_evs)
    assert market is not None
    table = _bids(plant, hour)

    # With `where` or `minimum`, these become masked stores, which some CPUs are very slow at.
    def better(best: tuple[Hourly, Array], bid: tuple[Array, Array]) -> tuple[Any, None]:
        (least, choice), (index, row) = best, bid
        cost = cover(deficit - row[1]) + row[3]
        cheaper = (cost < least).astype(cost.dtype)
        return (cost * cheaper + least * (1 - cheaper), choice + (index - choice) * cheaper), None

    if market.fixed:
        chosen = _up_to(deficit, table[0 if hour.posted is None else hour.posted.astype(int)])
    else:
        bids, none = (jnp.arange(len(table), dtype=table.dtype), table), jnp.full_like(deficit, -1)
        choice = lax.scan(better, (cover(deficit), none), bids)[0][1].astype(jnp.int32)
        chosen = [jnp.where(choice < 0, 0, column[jnp.maximum(choice, 0)]) for column in table.T]
    return Response._make([deficit, *chosen, cover(deficit), cover(deficit - chosen[1])])


def respond(plant: Plant, hour: Inputs, least_power: Callable[[], Scalar]) -> Response:
    """Clear the market on what the load would lack with the storage at its `least_power` in kW."""

    def in_a_peak() -> Response:
        dc, ac, ev_waiting, on_ac = buses.balances(plant, hour)
        planned = buses.route(plant.inverter, dc, ac, on_ac)
        refused = jnp.minimum(planned.storage - least_power(), 0)
        lacking = -buses.correct(plant, planned, refused, on_ac).residual
        deficit = zero_if_rounding(lacking, hour.demand)
        return clear(plant, hour, deficit, ev_waiting if buses.backup_reaches_evs(plant) else 0)

    # The hour is the same for every design, so this is a real branch even under `vmap`.
    closed = zeros_of(Response, jnp.zeros_like(hour.load))
    return lax.cond(hour.required("peak") > 0, in_a_peak, lambda: closed)


def with_daily_incentives(
    plant: Plant, inputs: Inputs, run: Callable[[Inputs], Response | None]
) -> Inputs:
    """`inputs` with `posted`, if the plant has a fixed market with a choice of incentives.

    The operator forecasts the deficits by `run`ning the year with nothing shed, and posts for each
    day the incentive that would cost least in it. Of equally cheap ones it takes the lowest.
    """
    keys = plant.market
    if keys is None or not keys.fixed or len(keys.incentives) == 1 or inputs.posted is not None:
        return inputs
    nothing = (jnp.zeros_like(inputs.load),) * len(keys.incentives)
    forecast = run(inputs._replace(offers=nothing, fuel_offers=None))
    assert forecast is not None
    hours = len(inputs.load)

    def cost_of_each_day(index: Array) -> Hourly:
        def of_hour(hour: Inputs, deficit: Hourly) -> Hourly:
            for_evs = buses.balances(plant, hour)[2] if buses.backup_reaches_evs(plant) else 0.0
            return _fixed_cost(plant, hour, deficit, for_evs, index)

        costs = jax.vmap(of_hour)(inputs, forecast.deficit)
        return jnp.pad(costs, (0, -hours % 24)).reshape(-1, 24).sum(1)

    # One incentive at a time, or a search would hold every hour's cost at all of them.
    best = lax.map(cost_of_each_day, jnp.arange(len(keys.incentives))).argmin(0)
    return inputs._replace(posted=jnp.repeat(best, 24)[:hours].astype(inputs.load.dtype))
