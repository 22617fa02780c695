"""How long a design lasts without its grid."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int

from mgjax.arrays import Hourly, Scalar, share
from mgjax.dispatch.greedy import greedy
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Flows, Inputs, Totals


class _Levels(NamedTuple):
    """What is in store at the start of each hour of the normal year."""

    stores: dict[str, Hourly]  # by the store's field of the plant
    devices: tuple[Hourly, ...]
    feedstock: Hourly | None  # kg left for the day


def _opening_levels(plant: Plant, inputs: Inputs, totals: Totals, flows: Flows) -> _Levels:
    stores = {"battery": np.r_[totals.first_level, flows.level[:-1]]} if plant.battery else {}
    for key in ("supercapacitor", "tank"):
        if store := getattr(plant, key):
            closing = getattr(flows.hybrid, f"{key}_level")
            stores[key] = np.r_[store.size * store.soc_initial, closing[:-1]]
    devices = tuple(
        np.r_[device.opening_level, flow.level[:-1]]
        for device, flow in zip(plant.devices, flows.devices, strict=True)
    )
    feedstock = None
    if plant.biomass and flows.hybrid and inputs.feedstock is not None:
        burnt = np.reshape(flows.hybrid.biomass / plant.biomass.kwh_per_kg, (-1, 24))
        feedstock = inputs.feedstock - (burnt.cumsum(1) - burnt).ravel()
    return _Levels(stores, devices, feedstock)


@partial(jax.jit, static_argnames="longest")
def _survival(plant: Plant, inputs: Inputs, levels: _Levels, longest: int) -> Int[Array, " hours"]:
    def outage(start: tuple[Int[Array, ""], _Levels]) -> Int[Array, ""]:
        hour, held = start
        window = (hour + jnp.arange(longest)) % len(inputs.load)
        hours = jax.tree.map(lambda series: series[window], inputs)
        if held.feedstock is not None:  # dispatch opens with the first hour's value
            hours = hours._replace(feedstock=hours.feedstock.at[0].set(held.feedstock))
        stores = {key: getattr(plant, key) for key in held.stores}
        stores = {
            key: replace(store, soc_initial=share(held.stores[key], store.size))
            for key, store in stores.items()
        }
        devices = tuple(
            replace(device, soc_initial=share(level, device.size))
            for device, level in zip(plant.devices, held.devices, strict=True)
        )
        _, flows = greedy(replace(plant, devices=devices, **stores), hours, time_parallel=False)
        return jnp.where(flows.unmet > 0, jnp.arange(longest), longest).min()

    # Batches of a twelfth of the year bound the memory.
    return lax.map(outage, (jnp.arange(len(inputs.load)), levels), batch_size=730)


def hours_survived(
    plant: Plant, inputs: Inputs, totals: Totals, flows: Flows, longest: int, critical_load: Scalar
) -> Int[Array, " hours"]:
    """For an outage that starts in each hour, the whole hours before any load is lost.

    `totals` and `flows` are those of the normal year, as NumPy arrays. The outage lasts `longest`
    hours, in which only the share `critical_load` of the load is served.

    It comes unannounced, so each store starts from its level in normal operation. Dispatch is then
    plain greedy, EVs are not charged, no load is shed, and diesel does not run out.
    """
    plant = replace(plant, grid=None, charger=None, market=None)
    inputs = inputs._replace(load=inputs.load * critical_load, ev_load=None)
    return _survival(plant, inputs, _opening_levels(plant, inputs, totals, flows), longest)


def deliverable_energy(plant: Plant, inputs: Inputs) -> Scalar:
    """The kWh that a full battery can give the load, whatever its power."""
    if (battery := plant.battery) is None:
        return 0.0
    losses = battery.discharge_efficiency * (plant.inverter.efficiency if plant.inverter else 1)
    held = inputs.battery_capacity
    capacity = 1 if held is None else inputs.total(held) / inputs.hours
    return battery.size * jnp.maximum(capacity - battery.soc_min, 0) * losses
