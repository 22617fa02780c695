"""One hour of the battery with hydrogen, a super-capacitor or biomass (Hydrogen, 2.2 and 4.2.4).

Each store can take any power within a range. Together they take as much of what they are offered as
their ranges allow. A strategy only decides how they share it. What they leave short is drawn from
the biomass plant, and then from the vehicles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, zero_if_rounding, zero_if_rounding_signed
from mgjax.dispatch import buses, filtering
from mgjax.dispatch.dc_equipment import Filters, Machine, Store
from mgjax.dispatch.devices import DeviceFlow, Limits
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Hybrid, Inputs, zeros_of

Range = tuple[Scalar, Scalar]  # the least and the most kW taken from the bus

_NO_TEMPERATURE_LIMITS = Inputs(load=np.zeros(()))  # the hour that the super-capacitor sees


class UpTime(NamedTuple):
    """A machine's present run, by which its minimum up-time is kept."""

    power: Hourly  # that it started at
    hours: Hourly  # since then, or 0 while it is off

    def floor(self, machine: Machine | None) -> Scalar:
        """The power that it must give or take this hour."""
        if machine is None or machine.min_up_hours is None:
            return 0.0
        return jnp.where((self.hours > 0) & (self.hours < machine.min_up_hours), self.power, 0)

    def after(self, power: Hourly) -> "UpTime":
        on = power > 0
        return UpTime(
            jnp.where(self.hours > 0, self.power, power), jnp.where(on, self.hours + 1, 0)
        )


class Reserves(NamedTuple):
    """What is carried to the next hour, apart from the battery's level."""

    capacitor: Hourly  # kWh above the floor
    hydrogen: Hourly  # kg above the floor
    feedstock: Hourly  # kg left for the day
    electrolyser: UpTime
    fuel_cell: UpTime
    biomass: UpTime
    memory: tuple[filtering.Memory, filtering.Memory]


class Held(NamedTuple):
    """What all the stores hold between two hours."""

    stored: Hourly  # kWh above the battery's floor
    reserves: Reserves | None = None
    devices: tuple[DeviceFlow, ...] = ()  # each one's last hour, which has its level


class _Available(NamedTuple):
    """What each store and source can do in an hour, once the station has been served."""

    capacitor: Range
    battery: Range
    hydrogen: Range
    biomass: Scalar  # the most kW
    v2g: Scalar
    dispensed: Hourly  # kg
    tank: Hourly  # kg left above the floor
    feedstock: Hourly


def opening_reserves(plant: Plant, first: Inputs) -> Reserves:
    """The reserves before the `first` hour."""
    zero, capacitor, tank = jnp.zeros_like(first.load), plant.supercapacitor, plant.tank
    return Reserves(
        buses.opening_energy(capacitor, _NO_TEMPERATURE_LIMITS) if capacitor else zero,
        jnp.asarray(tank.size * (tank.soc_initial - tank.soc_min)) if tank else zero,
        zero if first.feedstock is None else first.feedstock,
        UpTime(zero, zero),
        UpTime(zero, zero),
        UpTime(zero, zero),
        ((zero, zero), (zero, zero)),
    )


def opening(plant: Plant, first: Inputs) -> Held:
    """What is held before the `first` hour."""
    zero = jnp.zeros_like(first.load)
    return Held(
        buses.opening_energy(plant.battery, first) if plant.battery else zero,
        opening_reserves(plant, first) if plant.hybrid else None,
        tuple(DeviceFlow(zero, zero + one.opening_level) for one in plant.devices),
    )


def with_gains(plant: Plant, totals: Hybrid, first: Reserves, last: Reserves) -> Hybrid:
    """`totals` with how much higher each store ends than it began."""
    capacitor, tank = (one.size if one else 0 for one in (plant.supercapacitor, plant.tank))
    return totals._replace(
        supercapacitor_level=zero_if_rounding_signed(last.capacitor - first.capacitor, capacitor),
        tank_level=zero_if_rounding_signed(last.hydrogen - first.hydrogen, tank),
    )


def _range(store: Store | None, stored: Hourly, hour: Inputs) -> Range:
    least, most = (buses.cycle(store, stored, way * UNLIMITED, hour)[1] for way in (-1, 1))
    return least, most


def _hydrogen_range(plant: Plant, kg: Hourly) -> Range:
    """From the fuel cell at its most to the electrolyser at its most."""
    tank, cell, electrolyser = plant.tank, plant.fuel_cell, plant.electrolyser
    least = most = jnp.zeros_like(kg)
    if tank and cell:
        held = zero_if_rounding(kg, tank.size) * (
            tank.efficiency * tank.kwh_per_kg * cell.efficiency
        )
        least = -jnp.minimum(held, cell.size)
    if tank and electrolyser:
        room = zero_if_rounding(tank.size * (tank.soc_max - tank.soc_min) - kg, tank.size)
        most = jnp.minimum(room * (tank.kwh_per_kg / electrolyser.efficiency), electrolyser.size)
    return least, most


def _from_vehicles(
    plant: Plant, hour: Inputs, in_tank: Hourly, at_pumps: Hourly
) -> Float[Array, ""]:
    """The most kW that vehicles can give, as the station must make up the hydrogen that they use.

    The arguments are the kg that it could still dispense. The fuel cell has first call on the tank.
    """
    tank, station, cell, cars = plant.tank, plant.station, plant.fuel_cell, plant.v2g
    if not (tank and station and cars):
        return jnp.zeros_like(in_tank)
    if cell:
        in_tank = in_tank - cell.size * (station.efficiency / (cell.efficiency * tank.kwh_per_kg))
    kg = jnp.minimum(in_tank, at_pumps)
    kg = jnp.minimum(kg, hour.required("hydrogen_load") * cars.available_share)
    return jnp.clip(kg * (tank.kwh_per_kg * cars.efficiency), 0, cars.size)


def _available(
    plant: Plant, stored: Hourly, reserves: Reserves, hour: Inputs, shed_kg: Scalar
) -> _Available:
    """What each can do this hour, after the market has shed `shed_kg` of the station's load."""
    tank, station, kg, feedstock = plant.tank, plant.station, reserves.hydrogen, reserves.feedstock
    dispensed = biomass = v2g = jnp.zeros_like(kg)
    if tank and station:
        kept, wanted = tank.efficiency * station.efficiency, hour.required("hydrogen_load")
        offered = jnp.minimum(wanted, jnp.minimum(station.size, kg * kept))
        dispensed = jnp.minimum(offered, wanted - shed_kg)
        v2g = _from_vehicles(plant, hour, kg * kept - offered, station.size - offered)
        kg = jnp.maximum(kg - dispensed * (1 / kept), 0)
    if burner := plant.biomass:
        biomass += burner.size
        if hour.feedstock is not None:
            feedstock = jnp.where(hour.required("midnight") > 0, hour.feedstock, feedstock)
            biomass = jnp.minimum(
                biomass, zero_if_rounding(feedstock, hour.feedstock) * burner.kwh_per_kg
            )
        if hour.biomass_open is not None:
            allowed = (hour.biomass_open > 0) | (reserves.biomass.floor(burner) > 0)
            biomass = jnp.where(allowed, biomass, 0)
    capacitor = _range(plant.supercapacitor, reserves.capacitor, _NO_TEMPERATURE_LIMITS)
    ranges = capacitor, _range(plant.battery, stored, hour), _hydrogen_range(plant, kg)
    return _Available(*ranges, biomass, v2g, dispensed, kg, feedstock)


def most_output(plant: Plant, held: Held, limits: Sequence[Limits], hour: Inputs) -> Scalar:
    """The kW that the stores, the fuelled sources and the devices could give the bus together."""
    least = power_range(plant, held.stored, held.reserves, hour, 0.0)[0]
    return sum((limit.output for limit in limits), -least)


def power_range(
    plant: Plant, stored: Hourly, reserves: Reserves | None, hour: Inputs, shed_kg: Scalar
) -> Range:
    """The least and the most kW that they could together take, if no minimum up-time held."""
    if reserves is None:
        return _range(plant.battery, stored, hour)
    available = _available(plant, stored, reserves, hour, shed_kg)
    least, most = (
        available.capacitor[end] + available.battery[end] + available.hydrogen[end]
        for end in (0, 1)
    )
    return least - available.biomass - available.v2g, most


def _allocate(amount: Hourly, powers: list[Scalar], ranges: list[Range]) -> list[Float[Array, ""]]:
    """Move each of `powers` in turn, within its range, until they have taken `amount` more."""
    shares = []
    for power, (least, most) in zip(powers, ranges, strict=True):
        shares.append(jnp.clip(power + amount, least, most))
        amount = power + amount - shares[-1]
    return shares


def operate(
    plant: Plant,
    filters: Filters | None,
    stored: Hourly,
    reserves: Reserves,
    wanted: Hourly,
    hour: Inputs,
    shed_kg: Scalar,
) -> tuple[Hourly, Reserves, Hourly, Hourly, Hybrid]:
    """Take `wanted` kW from the bus, or give it if that is negative.

    Returns the battery's new energy above its floor, the new reserves, the kW taken in all, the kW
    taken by the battery, and the other flows.
    """
    available, zero = _available(plant, stored, reserves, hour, shed_kg), jnp.zeros_like(wanted)
    forced = jnp.minimum(reserves.biomass.floor(plant.biomass), available.biomass)
    mismatch, (least, most) = wanted + forced, available.hydrogen
    if plant.fuel_cell and plant.fuel_cell.min_up_hours is not None:
        held = jnp.minimum(reserves.fuel_cell.floor(plant.fuel_cell), -least)
        most = jnp.where(held > 0, -held, most)
    others = [available.capacitor[end] + available.battery[end] for end in (0, 1)]
    taken = jnp.clip(mismatch, others[0] + least, others[1] + most)
    if plant.electrolyser and plant.electrolyser.min_up_hours is not None:
        # It is kept up by the other stores, but never by the grid or at the load's expense.
        held = jnp.minimum(reserves.electrolyser.floor(plant.electrolyser), most)
        held = jnp.minimum(held, zero_if_rounding(taken - others[0], hour.load))
        least = jnp.where(held > 0, held, least)

    memory, slow, middle = reserves.memory, zero, zero
    if filters:
        memory, slow, middle = filtering.split(filters, memory, jnp.asarray(wanted))
    hydrogen = jnp.clip(slow, least, most)
    power = zero
    if filters or hour.battery_least is not None:  # a refill puts zero outside its range
        power = jnp.clip(middle + slow - hydrogen if filters else zero, *available.battery)
    ranges = [available.capacitor, available.battery, (least, most)]
    fast, power, hydrogen = _allocate(taken - power - hydrogen, [zero, power, hydrogen], ranges)
    # Rounding error must not start a machine.
    scale = hour.load + jnp.abs(taken) + jnp.abs(power)
    made, used = (
        zero_if_rounding(way * hydrogen, scale + machine.size) if machine else zero
        for way, machine in ((1, plant.electrolyser), (-1, plant.fuel_cell))
    )

    left = mismatch - taken
    burnt = jnp.minimum(zero_if_rounding(-left, hour.load), available.biomass - forced)
    v2g = jnp.minimum(zero_if_rounding(-(left + burnt), hour.load), available.v2g)
    kg, tank, capacitor = available.tank, plant.tank, plant.supercapacitor
    if tank and plant.electrolyser:
        kg = kg + made * (plant.electrolyser.efficiency / tank.kwh_per_kg)
    if tank and plant.fuel_cell:
        kg = kg - used * (1 / (plant.fuel_cell.efficiency * tank.efficiency * tank.kwh_per_kg))
    if tank and plant.station and plant.v2g:
        kept = tank.efficiency * plant.station.efficiency * plant.v2g.efficiency
        kg = kg - v2g * (1 / (kept * tank.kwh_per_kg))
    after = Reserves(
        capacitor=buses.cycle(capacitor, reserves.capacitor, fast, _NO_TEMPERATURE_LIMITS)[0],
        hydrogen=jnp.maximum(kg, 0),
        feedstock=available.feedstock
        - (forced + burnt) / (plant.biomass.kwh_per_kg if plant.biomass else 1),
        electrolyser=reserves.electrolyser.after(made),
        fuel_cell=reserves.fuel_cell.after(used),
        biomass=reserves.biomass.after(forced + burnt),
        memory=memory,
    )
    flows = zeros_of(Hybrid, zero)._replace(
        supercapacitor=fast, electrolyser=made, fuel_cell=used, biomass=forced + burnt, v2g=v2g
    )
    if plant.station:
        asked = hour.required("hydrogen_load")
        lacking = zero_if_rounding(asked - shed_kg - available.dispensed, asked)
        flows = flows._replace(dispensed=available.dispensed, hydrogen_unmet=lacking)
    stored = buses.cycle(plant.battery, stored, power, hour)[0]
    return stored, after, wanted - (left + burnt + v2g), power, flows


def with_levels(plant: Plant, flows: Hybrid, reserves: Reserves) -> Hybrid:
    """`flows` with the stores' whole levels, floors included."""
    capacitor, tank = (x.size * x.soc_min if x else 0 for x in (plant.supercapacitor, plant.tank))
    return flows._replace(
        supercapacitor_level=reserves.capacitor + capacitor, tank_level=reserves.hydrogen + tank
    )
