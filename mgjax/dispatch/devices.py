"""The interface of the devices that a plant is made of, and the equation of a linear store.

Every number is a traced scalar. A field that is `None` or static decides what gets compiled.

The inverter, the grid, the generators, the renewables and the EV chargers are fixed parts of the
two electric buses (`plant`). Any other device is `Dispatchable`, and brings its own hourly
equation. The dispatch knows it only through the methods here.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from mgjax.arrays import (
    UNLIMITED,
    Hourly,
    Scalar,
    between,
    jax,
    jnp,
    larger,
    pytree,
    share,
    static,
    zero_if_rounding_signed,
)

if TYPE_CHECKING:
    from jax import Array

    from mgjax.dispatch.plant import Plant
    from mgjax.dispatch.types import Inputs, Run

Role = Literal["supplies", "demands", "stores", "converters"]
Record = dict[str, Any]  # one device's state, series, flows or totals
States = dict[str, Record]  # by the device's name


@dataclass(frozen=True, kw_only=True)
class Device:
    """One piece of equipment. Its state, series, flows and totals are all kept under its `name`."""

    role: ClassVar[Role]  # the list of the `Plant` that holds it

    size: Scalar
    name: str = static("")


class PowerRange(NamedTuple):
    """The kW that a device can take from the DC bus in one hour. Output is negative."""

    least: Scalar = 0.0
    most: Scalar = 0.0
    # The kW that a minimum run holds it to. It gives such an output whatever the demand. It takes
    # such an intake only as far as the surplus and the devices before it can supply that.
    committed: Scalar | None = None
    may_rest: bool = True  # whether the range always includes zero, which spares the hour work


class Outlet(NamedTuple):
    """One way in which a store gives power."""

    most: Scalar  # kW
    efficiency: Scalar = 1.0  # kWh given for each unit by which the level falls
    cost: Scalar = 0.0  # money that a plan counts for each kWh given


class LinearForm(NamedTuple):
    """A store as a plan sees it. Each number is one for the year, or one for each hour.

    Its level is counted from its floor, in a unit of its own. In an hour it becomes

        retention x level + charge_efficiency x intake - each outlet's kW / its efficiency - drain

    Attributes:
        capacity: The highest level at the hour's end.
        most_intake: The most kW that it takes from its bus.
        charge_efficiency: The rise of the level for each kWh taken.
        outlets: How it gives power to its bus, if it can.
        retention: The share of the level that outlasts an hour.
        drain: What a demand takes from it, or below zero what flows in. What it cannot give is
            unmet, and what it cannot hold spills.
        least_level: What it should hold at the hour's end, unless load would be lost.
        intake_cost: The money that a plan counts for each kWh taken.
    """

    capacity: Scalar
    most_intake: Scalar
    charge_efficiency: Scalar = 1.0
    outlets: tuple[Outlet, ...] = ()
    retention: Scalar = 1.0
    drain: Scalar = 0.0
    least_level: Scalar = 0.0
    intake_cost: Scalar = 0.0


class Now(NamedTuple):
    """What a device can see of the hour that is being dispatched."""

    plant: Plant
    hour: Inputs
    states: States  # at the hour's start. A device that has none here takes no part.
    fuel_shed: Scalar = 0.0  # the demand for fuel that the market has bought off, in its own unit
    powers: Mapping[str, Hourly] = {}  # for `step`, the kW that each device takes


@dataclass(frozen=True, kw_only=True)
class Dispatchable(Device):
    """A device that the dispatch gives a power on the DC bus in each hour.

    Its state is a dictionary of scalars. The dispatch adds "power" to it: the kW that it took in
    the last hour, which are negative if it gave them.
    """

    bus: ClassVar[str] = "dc"  # or the fuel that it stores, makes or uses
    priority: ClassVar[int] = 60  # a surplus or a deficit is offered to the lowest first
    # Devices that name the same port are offered power as one, as a store's two converters must
    # be, so that they never run against each other.
    port: ClassVar[str | None] = None
    band: ClassVar[Literal["slow", "medium"] | None] = None  # its swings, under the energy filter

    def initial_state(self, first: Inputs) -> Record:
        """Its state before the `first` hour."""
        return {}

    def power_range(self, now: Now) -> PowerRange | None:
        """The kW that it can take or give in this hour, or `None` if it is not on the DC bus."""
        return None

    def step(self, now: Now, power: Hourly) -> Record:
        """Its state after taking `power` kW for the hour. That is within its `power_range`."""
        return {}

    def flows(self, state: Record) -> Record:
        """What is reported of the hour that left it in this `state`."""
        return state

    def states_in_outages(self, year: Run) -> Record:
        """Its state at the start of each hour of the normal `year`, if an outage came then."""
        return jax.vmap(self.initial_state)(year.inputs)

    def tally(self, flows: Record, hour: Inputs, memory: Any) -> tuple[Record, Any]:
        """What one hour adds to each of its totals, and its `memory` after that hour."""
        power = flows["power"]
        added = {
            "output": jnp.maximum(-power, 0),
            "intake": jnp.maximum(power, 0),
            "throughput": jnp.abs(power),
            "running_hours": (power != 0).astype(power.dtype),
        }
        return added, memory

    def closing_totals(self, sums: Record, state: Record, inputs: Inputs) -> Record:
        """Its totals, from the `sums` of its tallies and its `state` at the end of the `inputs`."""
        return sums

    # Only a device whose totals depend on earlier hours needs these three.

    def opening_memory(self, first: Inputs) -> tuple[Hourly, ...]:
        """What its `tally` remembers before the `first` hour. That must not change its power."""
        return ()

    def blank_memory(self, memory: tuple[Hourly, ...]) -> tuple[Hourly, ...]:
        """The memory from which a stretch of hours ends with all that `memory_maps` needs."""
        return ()

    def memory_maps(self, end: tuple[Hourly, ...], hours: int) -> list[tuple[Scalar, ...]]:
        """What so many `hours` do to each part of any memory, given their `end` from a blank one.

        Each is the gain, shift, low and high of x -> clip(gain x + shift, low, high). With them,
        the time-parallel loop tallies every stretch of the year at once.
        """
        return []


@dataclass(frozen=True, kw_only=True)
class Store(Dispatchable):
    """A device with a level. "stored" in its state is what it holds above its floor.

    Attributes:
        soc_initial: Its first level, as a share of its size.
        cyclic: Whether it starts at the level at which its year ends. `soc_initial` is then only a
            first guess.
    """

    role: ClassVar[Role] = "stores"
    seasonal: ClassVar[bool] = False  # whether its level can depend on that of months before

    soc_initial: Scalar = 0.5
    cyclic: bool = static(False)

    @property
    def soc_range(self) -> tuple[Scalar, Scalar]:
        """Its floor and its ceiling, as shares of its size."""
        return 0.0, 1.0

    @property
    def kwh_per_unit(self) -> Scalar:
        """The energy in each unit of its level."""
        return 1.0

    def linear_form(self, plant: Plant, inputs: Inputs) -> LinearForm | None:
        """How a plan sees it through the year of `inputs`. With `None`, it follows the load."""
        return None

    def starting_at(self, soc: Scalar) -> Self:
        """This store with that share of its size as its first level, and no longer cyclic."""
        return replace(self, soc_initial=soc, cyclic=False)

    def opening_energy(self, first: Inputs) -> Hourly:
        """What it holds above its floor before the `first` hour."""
        return jnp.asarray(self.size * (self.soc_initial - self.soc_range[0]))

    def closing_target(self, inputs: Inputs) -> Hourly:
        """What it must hold above its floor to count as ending the `inputs` no lower."""
        return self.opening_energy(inputs.hour(0))

    def initial_state(self, first: Inputs) -> Record:
        return {"stored": self.opening_energy(first)}

    def flows(self, state: Record) -> Record:
        return state | {"level": state["stored"] + self.size * self.soc_range[0]}

    def states_in_outages(self, year: Run) -> Record:
        levels = jnp.append(year.totals.of(self)["first_level"], year.flows.of(self)["level"][:-1])
        each = jax.vmap(lambda soc, hour: self.starting_at(soc).initial_state(hour))
        return each(share(levels, self.size), year.inputs)

    def tally(self, flows: Record, hour: Inputs, memory: Any) -> tuple[Record, Any]:
        giving = (flows["power"] < 0).astype(flows["power"].dtype)
        return super().tally(flows, hour, memory)[0] | {"running_hours": giving}, memory

    def closing_totals(self, sums: Record, state: Record, inputs: Inputs) -> Record:
        gain = state["stored"] - self.closing_target(inputs)
        return sums | {
            "first_level": self.flows(self.initial_state(inputs.hour(0)))["level"],
            "level_gain": zero_if_rounding_signed(gain, self.size),
        }


@dataclass(frozen=True, kw_only=True)
class LinearStore(Store):
    """A store of electricity with fixed efficiencies and a leak (Ohakune, equation 7).

    Attributes:
        size: kWh.
        charge_efficiency, discharge_efficiency: The share that is kept each way.
        c_rate: The most power at its terminals, in kW per kWh of size.
        soc_min: Its floor, as a share of its size.
        self_discharge_per_day: The share of the energy above the floor that is lost in a day.
    """

    charge_efficiency: Scalar = 1.0
    discharge_efficiency: Scalar = 1.0
    c_rate: Scalar = 1.0
    soc_min: Scalar = 0.0
    self_discharge_per_day: Scalar = 0.0

    @property
    def soc_range(self) -> tuple[Scalar, Scalar]:
        return self.soc_min, 1.0

    @property
    def retention(self) -> Scalar:
        """The share of the energy above the floor that outlasts an hour."""
        return 1 - self.self_discharge_per_day / 24

    @property
    def rated_power(self) -> Scalar:
        """The most kW at its terminals."""
        return self.size * self.c_rate

    def usable_energy(self, hour: Inputs) -> Hourly:
        """The kWh that it can hold above its floor, at that hour's temperature."""
        capacity = hour.of(self).get("battery_capacity", 1)
        return self.size * jnp.maximum(capacity - self.soc_min, 0)

    def power_limit(self, hour: Inputs) -> Scalar:
        """The most kW at its terminals, at that hour's temperature."""
        # No hour can use 100C. With no limit, a vast rating would round the load away in float32.
        return jnp.minimum(self.rated_power, self.size * hour.of(self).get("battery_c_rate", 100))

    def linear_form(self, plant: Plant, inputs: Inputs) -> LinearForm:
        limit = self.power_limit(inputs)
        return LinearForm(
            capacity=self.usable_energy(inputs),
            most_intake=limit,
            charge_efficiency=self.charge_efficiency,
            outlets=(Outlet(limit, self.discharge_efficiency),),
            retention=self.retention,
        )

    def opening_energy(self, first: Inputs) -> Hourly:
        return jnp.minimum(super().opening_energy(first), self.usable_energy(first))

    def closing_target(self, inputs: Inputs) -> Hourly:
        return jnp.minimum(super().closing_target(inputs), self.usable_energy(inputs.hour(-1)))

    def power_for(self, change: Hourly) -> Hourly:
        """The kW at the terminals that make a `change` of level."""
        charging = change * (1 / self.charge_efficiency)
        return jnp.maximum(charging, change * self.discharge_efficiency)

    def change_for(self, power: Scalar) -> Array:
        """The change of level that `power` kW at the terminals make."""
        # The lesser of the two is the right one for either sign, as no efficiency is above 1.
        stored, drawn = power * self.charge_efficiency, power * (1 / self.discharge_efficiency)
        return jnp.minimum(stored, drawn)

    def unbounded_step(self, wanted: Scalar, hour: Inputs) -> tuple[Hourly, Hourly]:
        """Its power and its change of level, if it were neither full nor empty."""
        limit = self.power_limit(hour)
        power = jnp.minimum(jnp.maximum(wanted, -limit), limit)
        return power, self.change_for(power)

    def cycle(self, stored: Hourly, wanted: Scalar, hour: Inputs) -> tuple[Hourly, Hourly]:
        """Charge by `wanted` kW for an hour, or discharge if that is negative, as far as it can.

        `stored` is the energy above the floor. Returns its new value and the power that flowed.
        What a cooling battery can no longer hold is lost.
        """
        own = hour.of(self)
        if "battery_least" in own:
            wanted = jnp.maximum(wanted, own["battery_least"])
        if "allowed_most" in own:  # by its `trading_rules`, which always let it rest
            wanted = between(wanted, own["allowed_least"], own["allowed_most"])
        room, kept = self.usable_energy(hour), stored * self.retention
        power, change = self.unbounded_step(wanted, hour)
        after = jnp.minimum(jnp.maximum(kept + change, 0), room)
        free = jnp.maximum(room - kept, 0) if "battery_capacity" in own else room - kept
        power = jnp.maximum(power, -kept * self.discharge_efficiency)
        return after, jnp.minimum(power, free * (1 / self.charge_efficiency))

    def power_range(self, now: Now) -> PowerRange:
        stored = now.states[self.name]["stored"]
        least, most = (self.cycle(stored, way * UNLIMITED, now.hour)[1] for way in (-1, 1))
        return PowerRange(least, most, may_rest="battery_least" not in now.hour.of(self))

    def step(self, now: Now, power: Hourly) -> Record:
        return {"stored": self.cycle(now.states[self.name]["stored"], power, now.hour)[0]}


@pytree
@dataclass(frozen=True, kw_only=True)
class Battery(LinearStore):
    """A linear store that rules, import caps, cycle charging and plans act on.

    Attributes:
        power: If given, the most kW at its terminals, in place of `c_rate`.
        cycling_cost: The money that a plan counts for each kWh discharged. It is not billed.
        soc_reserve: The share of its size that it keeps for outages and refills from the grid.
        grid_charging: Whether it may charge in an hour in which the site imports.
        export: Whether it may discharge in an hour in which the site exports.
    """

    priority, port, band = 20, "batteries", "medium"

    power: Scalar | None = None
    cycling_cost: Scalar | None = None
    soc_reserve: Scalar | None = None
    grid_charging: bool = static(True)
    export: bool = static(True)

    @property
    def rated_power(self) -> Scalar:
        """The most kW at its terminals."""
        return super().rated_power if self.power is None else self.power

    def linear_form(self, plant: Plant, inputs: Inputs) -> LinearForm:
        form = super().linear_form(plant, inputs)
        cost, kept = 0.0 if self.cycling_cost is None else self.cycling_cost, self.reserved_energy
        if self.soc_reserve is not None and inputs.grid_up is not None:
            kept = kept * inputs.grid_up  # in an outage, it may be spent
        return form._replace(outlets=(form.outlets[0]._replace(cost=cost),), least_level=kept)

    @property
    def reserved_energy(self) -> Scalar:
        """The kWh above the floor that are kept for outages."""
        if self.soc_reserve is None:
            return 0.0
        return self.size * larger(self.soc_reserve - self.soc_min, 0)
