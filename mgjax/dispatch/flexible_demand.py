"""Demands that can be served ahead of time: flexible loads, and the fleets of managed chargers.

Each is a store that gives no power back. Its draw raises its level, and its service drains that.
They are not offered power on the DC bus: `flexible_step` adds their draws to the hour's demand.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mgjax.arrays import (
    Hourly,
    Scalar,
    between,
    jnp,
    larger,
    numpy_for,
    pytree,
    smaller,
    zero_if_rounding,
)
from mgjax.dispatch.devices import LinearForm, Record, Store

if TYPE_CHECKING:
    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Flows, Inputs


def _over(part: Scalar, whole: Scalar) -> Hourly:
    """`part / whole`, where `part` is zero if `whole` is. A report's NumPy stays in float64."""
    return part / numpy_for(whole).where(whole > 0, whole, 1)


@pytree
@dataclass(frozen=True, kw_only=True)
class FlexibleDemand(Store):
    """A machine on the AC bus with a store of what it makes, such as a heat pump and its cylinder.

    Its series are "service", the kW that are needed, and "efficiency" if that varies. Its flows are
    the "power" that it drew, its "level", and the service that was "unmet".

    Attributes:
        size: The kWh of service that it can hold.
        power: The most kW that it draws.
        efficiency: The kWh of service for each kWh drawn.
        self_discharge_per_day: The share of its level that is lost in a day.
    """

    bus = "ac"

    power: Scalar = 0.0
    efficiency: Scalar = 1.0
    self_discharge_per_day: Scalar = 0.0

    def efficiency_in(self, inputs: Inputs) -> Scalar:
        """Its efficiency in those hours."""
        return inputs.of(self).get("efficiency", self.efficiency)

    def linear_form(self, plant: Plant, inputs: Inputs) -> LinearForm:
        return LinearForm(
            capacity=self.size,
            most_intake=self.power,
            charge_efficiency=self.efficiency_in(inputs),
            retention=1 - self.self_discharge_per_day / 24,
            drain=inputs.required("service", self),
        )

    def most_ahead(self, hour: Inputs) -> Scalar:
        """The most service that it could have made before this `hour`."""
        return self.size

    def unmanaged(self, inputs: Inputs) -> Hourly:
        """The kW that it would draw if it shifted nothing, whatever its power."""
        return _over(inputs.required("service", self), self.efficiency_in(inputs))

    def demand(self, flows: Record, inputs: Inputs) -> tuple[Hourly, Hourly]:
        """The kW of electricity that it counts as having got, and as having lacked."""
        return flows["power"], _over(flows["unmet"], self.efficiency_in(inputs))

    def initial_state(self, first: Inputs) -> Record:
        return super().initial_state(first) | {"unmet": jnp.zeros_like(first.load)}

    def after_drawing(self, form: LinearForm, stored: Hourly, power: Hourly) -> Record:
        """Its state after an hour of that `form`, which began with `stored`, at `power` kW."""
        level = stored * form.retention + power * form.charge_efficiency - form.drain
        return {
            "stored": between(level, 0, form.capacity),
            "power": power,
            # A level gathers the rounding errors of all the hours that filled it.
            "unmet": zero_if_rounding(-level, 8 * (self.size + form.drain)),
        }

    def tally(self, flows: Record, hour: Inputs, memory: Any) -> tuple[Record, Any]:
        served, lacking = self.demand(flows, hour)
        own = {"intake": flows["power"], "unmet": flows["unmet"]}
        return own | {"served": served, "lacking": lacking}, memory


@pytree
@dataclass(frozen=True, kw_only=True)
class Fleet(FlexibleDemand):
    """Vehicles whose charging is managed. Its level is the kWh that they have had in this stay.

    They draw on the bus of `Plant.charger`, not on `bus`, and obey its `from_storage`. All the
    fleets share its size with `Inputs.ev_load`: see `charger_room`.

    Its series are "plugged" and "leaving", which are 1 in each hour of a stay and in its last hour,
    and the hours that the stay lasts in all ("stay") and has lasted so far ("waited").

    Attributes:
        size: The kWh that they need in each stay.
        power: The most kW that they accept.
        efficiency: The charger's.
    """

    def _energy(self, inputs: Inputs) -> Hourly:
        """A stay's kWh. A night that the clocks shorten may not hold them all."""
        own = inputs.of(self)
        most = self.power * _over(own["stay"], own["plugged"])
        return numpy_for(self, most).where(most < self.size, most, self.size)

    def linear_form(self, plant: Plant, inputs: Inputs) -> LinearForm:
        own, energy = inputs.of(self), self._energy(inputs)
        most = smaller(self.power * own["plugged"], charger_room(plant, inputs) * self.efficiency)
        return LinearForm(
            capacity=energy * (own["plugged"] - own["leaving"]),
            most_intake=most / self.efficiency,
            charge_efficiency=self.efficiency,
            drain=energy * own["leaving"],
        )

    def most_ahead(self, hour: Inputs) -> Scalar:
        return self.power * hour.of(self)["waited"]

    def evenly_ahead(self, hour: Inputs) -> Hourly:
        """The kWh that they would have had before this `hour`, if they charged evenly."""
        own = hour.of(self)
        return self._energy(hour) * _over(own["waited"] * own["plugged"], own["stay"])

    def unmanaged(self, inputs: Inputs) -> Hourly:
        own = inputs.of(self)
        return self._energy(inputs) * _over(own["plugged"] ** 2, own["stay"]) / self.efficiency

    def demand(self, flows: Record, inputs: Inputs) -> tuple[Hourly, Hourly]:
        return flows["power"] * self.efficiency, flows["unmet"]  # as for any EV, at the vehicles


def charger_room(plant: Plant, inputs: Inputs) -> Hourly:
    """The kW that all the fleets may draw from their bus, once `Inputs.ev_load` is served."""
    assert plant.charger is not None
    return larger(plant.charger.size - inputs.required("ev_load"), 0) / plant.charger.efficiency


def with_draws(plant: Plant, inputs: Inputs, draws: dict[str, Hourly]) -> Inputs:
    """`inputs`, with the kW that some flexible demands draw as part of `load` and `ev_load`."""
    for one in (one for one in plant.every(FlexibleDemand) if one.name in draws):
        power = draws[one.name]
        if isinstance(one, Fleet):
            inputs = inputs._replace(ev_load=inputs.required("ev_load") + power * one.efficiency)
        else:
            flexible = power if inputs.flexible is None else inputs.flexible + power
            inputs = inputs._replace(load=inputs.load + power, flexible=flexible)
    return inputs


def as_unmanaged(plant: Plant, inputs: Inputs) -> Inputs:
    """`inputs`, with flexible loads served as they are needed and fleets charged evenly."""
    draws = {one.name: one.unmanaged(inputs) for one in plant.every(FlexibleDemand)}
    return with_draws(plant, inputs, draws)


def as_run(plant: Plant, inputs: Inputs, flows: Flows) -> Inputs:
    """`inputs`, with the demand from which `flows.unmet` and `ev_unmet` leave what was served.

    What a fleet lacks counts in the hour in which it leaves.
    """
    draws = {one.name: flows.of(one)["power"] for one in plant.every(FlexibleDemand)}
    for one in plant.every(Fleet):
        draws[one.name] = draws[one.name] + flows.of(one)["unmet"] / one.efficiency
    return with_draws(plant, inputs, draws)
