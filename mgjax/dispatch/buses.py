"""Moving an hour's power between the DC bus, the battery and the AC bus.

Power is moved as a plan that balances the AC bus, then corrected by what the battery refuses.
The plan does not depend on the battery's level, so little of an hour's work waits for the last.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mgjax.dispatch.plant import Battery, Inverter, Number


class Exchange(NamedTuple):
    """Where power goes, in kW."""

    battery: Array  # positive when charging
    inverter: Array  # on the AC side, positive from DC to AC
    residual: Array  # left on the AC bus; negative if it is short
    stranded: Array  # left on the DC bus, behind a full inverter


def plan(inverter: Inverter | None, dc: Array, ac: Array, ac_supply: bool) -> Exchange:
    """Balance the AC bus as far as the inverter can, as though the battery had no limits.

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


def correct(
    inverter: Inverter | None, planned: Exchange, battery: Array, ac_supply: bool
) -> Exchange:
    """Pass the difference between the planned and the real `battery` power to the AC bus."""
    refused = planned.battery - battery
    if inverter is None:
        return planned._replace(battery=battery, residual=refused)
    flow, residual = planned.inverter, planned.residual
    if ac_supply:
        # Power that the battery cannot take is better left on the AC bus than sent there and back.
        kept = jnp.minimum(jnp.maximum(refused, 0), jnp.maximum(-flow, 0) * inverter.efficiency)
        refused = refused - kept
        kept = kept * (1 / inverter.efficiency)
        flow, residual = flow + kept, residual + kept
    offered = refused * inverter.efficiency
    sent = jnp.minimum(offered, inverter.size - flow)
    return Exchange(battery, flow + sent, residual + sent, (offered - sent) / inverter.efficiency)


def cycle(battery: Battery | None, stored: Array, wanted: Number) -> tuple[Array, Array]:
    """Charge by `wanted` kW for an hour, or discharge if it is negative (Ohakune, equation 7).

    `stored` is the energy above the floor. Returns its new value and the power that flowed.
    """
    if battery is None:
        return stored, jnp.zeros_like(wanted)
    usable = battery.size * (1 - battery.soc_min)
    limit = battery.size * battery.c_rate
    kept = stored * (1 - battery.self_discharge_per_day / 24)
    power = jnp.minimum(jnp.maximum(wanted, -limit), limit)
    # The lesser of the two is the right one for either sign, as no efficiency is above 1.
    change = jnp.minimum(
        power * battery.charge_efficiency, power * (1 / battery.discharge_efficiency)
    )
    after = jnp.minimum(jnp.maximum(kept + change, 0), usable)
    power = jnp.maximum(power, -kept * battery.discharge_efficiency)
    return after, jnp.minimum(power, (usable - kept) * (1 / battery.charge_efficiency))
