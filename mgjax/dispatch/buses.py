"""Moving an hour's power between the DC bus, its storage and the AC bus.

Power is first routed so as to balance the AC bus, and then corrected by what the storage refuses.
The first part does not depend on any level, so little of an hour's work waits for the last.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from mgjax.arrays import Hourly, Scalar
from mgjax.dispatch.devices import Record
from mgjax.dispatch.plant import Charger, Inverter, Plant
from mgjax.dispatch.types import Inputs


class Exchange(NamedTuple):
    """Where power goes, in kW."""

    storage: Hourly  # taken by the dispatchable devices
    inverter: Hourly  # on the AC side, positive from DC to AC
    residual: Hourly  # left on the AC bus; negative if it is short
    stranded: Hourly  # left on the DC bus, behind a full inverter; negative if EVs there lack it


def route(inverter: Inverter | None, dc: Hourly, ac: Hourly, ac_supply: bool) -> Exchange:
    """Balance the AC bus as far as the inverter can, as though the storage had no limits.

    `dc` and `ac` are each bus's supply less its demand. Without `ac_supply`, `ac` is never
    positive, which saves the work of the inverter's other direction.
    """
    zero = jnp.zeros_like(dc + ac)
    if inverter is None:
        return Exchange(dc + ac, zero, zero, zero)
    flow = jnp.minimum(-ac, inverter.size)
    per_kw = 1 / inverter.efficiency
    if ac_supply:
        flow = jnp.maximum(flow, -inverter.size)
        per_kw = jnp.where(flow > 0, per_kw, inverter.efficiency)
    return Exchange(dc - flow * per_kw, flow, ac + flow, zero)


def correct(plant: Plant, planned: Exchange, refused: Hourly, ac_supply: bool) -> Exchange:
    """Pass to the AC bus the kW of the `planned` exchange that the storage has `refused`."""
    inverter, storage = plant.inverter, planned.storage - refused
    if inverter is None:
        return planned._replace(storage=storage, residual=refused)
    flow, residual = planned.inverter, planned.residual
    if has_dc_load(plant):  # what the storage does not give may turn the inverter round
        left = inverter.dc_draw(flow) + refused
        new = jnp.where(refused == 0, flow, inverter.ac_flow(left))
        stranded = jnp.where(jnp.abs(new) < inverter.size, 0, left - inverter.dc_draw(new))
        return Exchange(storage, new, residual + new - flow, stranded)
    if ac_supply:
        # Power that the storage cannot take is better left on the AC bus than sent there and back.
        kept = jnp.minimum(jnp.maximum(refused, 0), jnp.maximum(-flow, 0) * inverter.efficiency)
        refused = refused - kept
        kept = kept * (1 / inverter.efficiency)
        flow, residual = flow + kept, residual + kept
    offered = refused * inverter.efficiency
    sent = jnp.minimum(offered, inverter.size - flow)
    return Exchange(storage, flow + sent, residual + sent, (offered - sent) / inverter.efficiency)


def supplies(plant: Plant, hour: Inputs) -> tuple[list[Hourly], list[Hourly]]:
    """The kW from each renewable on the DC bus, and on the AC bus."""
    found: dict[str, list[Hourly]] = {
        "dc": [],
        "ac": [] if hour.embedded is None else [hour.embedded],
    }
    for source in plant.renewables:
        found[source.bus].append(source.output(hour))
    return found["dc"], found["ac"]


def supply_flows(
    plant: Plant, hour: Inputs, outputs: Sequence[Scalar], running: Sequence[Hourly]
) -> dict[str, Record]:
    """The flows of the renewables, and of generators with these `outputs` and `running` kW."""
    generators = zip(plant.generators, outputs, running, strict=True)
    found = {one.name: {"output": output, "running": kw} for one, output, kw in generators}
    return found | {one.name: {"output": one.output(hour)} for one in plant.renewables}


def has_dc_load(plant: Plant) -> bool:
    """Whether there are chargers on the DC bus that the stores and the inverter may supply."""
    return bool(plant.charger and plant.charger.from_storage and not backup_reaches_evs(plant))


def charger_draw(charger: Charger, hour: Inputs) -> Hourly:
    """The kW that the chargers would take from their bus."""
    return jnp.minimum(hour.required("ev_load"), charger.size) * (1 / charger.efficiency)


def charge_vehicles(
    plant: Plant, dc: Hourly, ac: Hourly, hour: Inputs, ac_supply: bool
) -> tuple[Hourly, Hourly, Hourly]:
    """Give EVs what renewables have left after the load or, `from_storage`, all that they ask.

    Returns both buses' new balances, and what the chargers would still draw.
    """
    charger, inverter = plant.charger, plant.inverter
    if charger is None:
        return dc, ac, jnp.zeros_like(dc)
    wanted = charger_draw(charger, hour)
    if charger.from_storage:
        on_dc = has_dc_load(plant)
        return dc - wanted if on_dc else dc, ac if on_dc else ac - wanted, jnp.zeros_like(dc)
    if inverter is None or charger.bus == "dc":
        taken = jnp.clip(route(inverter, dc, ac, ac_supply).storage, 0, wanted)
        return dc - taken, ac, wanted - taken
    taken = jnp.clip(ac + jnp.minimum(dc * inverter.efficiency, inverter.size), 0, wanted)
    return dc, ac - taken, wanted - taken


def balances(plant: Plant, hour: Inputs) -> tuple[Hourly, Hourly, Hourly, bool]:
    """Each bus's supply less its demand, what EVs still want, and whether AC has a supply."""
    on_dc, on_ac = supplies(plant, hour)
    dc = reduce(jnp.add, on_dc or [jnp.zeros_like(hour.load)])
    ac = reduce(jnp.add, on_ac, -hour.load)
    return *charge_vehicles(plant, dc, ac, hour, bool(on_ac)), bool(on_ac)


def backup_reaches_evs(plant: Plant) -> bool:
    """Whether there are chargers on the bus of the grid and the generators."""
    return plant.charger is not None and (plant.charger.bus == "ac" or plant.inverter is None)
