"""One design's plant: its lists of devices, and those that are fixed parts of the electric buses.

Every number is a traced scalar. The lists are static, so a small plant compiles to little.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, get_args

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, jnp, larger, pytree, smaller, static
from mgjax.dispatch.devices import Battery, Device, Dispatchable, Role, Store

if TYPE_CHECKING:
    from mgjax.dispatch.types import Inputs

T = TypeVar("T")


@pytree
@dataclass(frozen=True, kw_only=True)
class Renewable(Device):
    """PV, wind or hydro. `mgjax.physics` gives its resource, which is a series.

    Attributes:
        size: kW.
        efficiency: That of the converter between it and its bus, as a share.
        bus: "dc" or "ac".
        run_of_river: Whether its resource is the kW that a river offers, and not kW per kW of size.
        output_limit: The kW at which its converter clips it, if any.
    """

    role = "supplies"

    efficiency: Scalar = 1.0
    bus: str = static("dc")
    run_of_river: bool = static(False)
    output_limit: Scalar | None = None

    def output(self, hour: Inputs) -> Hourly:
        """The kW that it offers to its bus."""
        rated, resource = self.size * self.efficiency, hour.required("resource", self)
        power = (
            jnp.minimum(rated, resource * self.efficiency)
            if self.run_of_river
            else rated * resource
        )
        return power if self.output_limit is None else jnp.minimum(power, self.output_limit)


@pytree
@dataclass(frozen=True, kw_only=True)
class Inverter(Device):
    """The two-way link between the DC bus and the AC bus.

    Attributes:
        size: kW on its AC side.
        efficiency: The share that passes, either way.
    """

    role = "converters"

    efficiency: Scalar = 1.0

    def ac_flow(self, dc: Scalar) -> Scalar:
        """What the AC bus gets for `dc` kW from the DC bus, of either sign and within its size."""
        flow = smaller(dc * self.efficiency, dc * (1 / self.efficiency))
        return between(flow, -self.size, self.size)

    def dc_draw(self, ac: Scalar) -> Scalar:
        """What the DC bus gives for `ac` kW to the AC bus, of either sign and within its size."""
        flow = between(ac, -self.size, self.size)
        return larger(flow * (1 / self.efficiency), flow * self.efficiency)


ONE_BUS = Inverter(size=UNLIMITED)  # stands in where there is no inverter


@pytree
@dataclass(frozen=True, kw_only=True)
class Grid(Device):
    """The transformer to the grid. Limits and prices apply at the meter, on its far side.

    Attributes:
        size: kVA.
        efficiency: The share that passes, either way.
        power_factor: kW per kVA.
        export_limit: kW.
        co2_per_kwh: kg of CO2 per kWh imported.
        export_at_negative_price: 1 if greedy dispatch pays to export a surplus, and 0 if it
            curtails it. A plan always curtails.
    """

    role = "supplies"

    efficiency: Scalar = 1.0
    power_factor: Scalar = 1.0
    export_limit: Scalar = UNLIMITED
    co2_per_kwh: Scalar = 0.0
    export_at_negative_price: Scalar = 1.0


@pytree
@dataclass(frozen=True, kw_only=True)
class Generator(Device):
    """One or more like engines on the AC bus, with a linear fuel curve.

    Attributes:
        size: kW of them all.
        fuel_intercept: Litres an hour for each kW that is running.
        fuel_slope: Litres per kWh.
        fuel_price: Money per litre.
        om_per_hour: Money an hour for each kW that is running.
        co2_per_litre: kg of CO2.
        min_load: The share of the running kW below which its output never falls, if any.
        charge_to: If given, it runs on once started until the battery holds this share of its size.
        wear_per_hour: As `om_per_hour`, for the life that running uses up. It counts in which
            sources run, and is not billed.
        unit_size: If given, it is made of units of this many kW, which start one by one.
        min_up_hours: The hours for which a unit runs once it has started.
        rank: Of generators that cost the same, the one of lowest rank runs first.
        cyclic: Whether a minimum run that the year's end cuts short goes on at its start.
        ran_before: The kW that were running in each of the `min_up_hours` before the first hour,
            from the latest back. By default there were none.
    """

    role = "supplies"

    fuel_intercept: Scalar = 0.0
    fuel_slope: Scalar = 0.0
    fuel_price: Scalar = 0.0
    om_per_hour: Scalar = 0.0
    co2_per_litre: Scalar = 0.0
    min_load: Scalar | None = None
    charge_to: Scalar | None = None
    wear_per_hour: Scalar = 0.0
    unit_size: Scalar | None = None
    min_up_hours: int = static(1)
    rank: int = static(0)
    cyclic: bool = static(False)
    ran_before: tuple[Scalar, ...] | None = None


@pytree
@dataclass(frozen=True, kw_only=True)
class OperatingReserve:
    """Spare power to hold in each hour, against a rise in the load and a fall in the renewables.

    Attributes:
        load: A share of the load.
        renewables: A share of the output of each of `Plant.renewables`. It may be empty.
    """

    load: Scalar = 0.0
    renewables: tuple[Scalar, ...] = ()


@pytree
@dataclass(frozen=True, kw_only=True)
class Charger(Device):
    """EV chargers, which serve `Inputs.ev_load` (Hengam, section II.B).

    Attributes:
        size: The most kW that vehicles get.
        efficiency: The share of what they draw that reaches the vehicles.
        bus: "ac" or "dc".
        from_storage: Whether they are supplied as the load is, though they are the first to go
            short. If not, the stores never supply them, and on the DC bus only renewables do.
    """

    role = "demands"

    efficiency: Scalar = 1.0
    bus: str = static("ac")
    from_storage: bool = static(False)


class Convex(NamedTuple):
    """What is known, before compiling, to leave each hour's cost convex. It spares a plan work.

    Attributes:
        generators: They have no cost of idling, no minimum load and no minimum run.
        grid: Export never pays more than import costs, and no trading rule leaves a choice.
    """

    generators: bool = False
    grid: bool = False


@pytree
@dataclass(frozen=True, kw_only=True)
class Market:
    """The operator's side of demand response (Hydrogen, algorithm 1).

    Attributes:
        incentives: Those that it may post, in money per kWh. `Inputs.offers` has the supply at
            each. A fixed market that has several posts the best for each day.
        value_of_lost_load: Money per kWh unmet.
        fixed: Whether it buys up to the deficit whatever the grid costs, and plays no game.
    """

    incentives: tuple[Scalar, ...]
    value_of_lost_load: Scalar = 10.0
    fixed: bool = static(False)


@pytree
@dataclass(frozen=True, kw_only=True)
class Plant:
    """Everything installed in one design, and the rules that it is run under.

    Attributes:
        supplies, demands, stores, converters: The devices, each with a name of its own.
        carbon_price: Money per kg of CO2, which counts in the merit order.
        market: Demand response.
        operating_reserve: The spare power for which generators are started if need be.
        generator_export: Whether greedy dispatch runs generators to export where that pays. A plan
            always does.
        convex: Where a plan need not choose among an hour's regimes. A study works this out.
    """

    supplies: tuple[Device, ...] = ()
    demands: tuple[Device, ...] = ()
    stores: tuple[Store, ...] = ()
    converters: tuple[Device, ...] = ()
    carbon_price: Scalar = 0.0
    market: Market | None = None
    operating_reserve: OperatingReserve | None = None
    generator_export: bool = static(False)
    convex: Convex = static(Convex())

    @property
    def devices(self) -> tuple[Device, ...]:
        """The four lists as one."""
        return self.supplies + self.demands + self.stores + self.converters

    def with_devices(self, devices: Iterable[Device]) -> Plant:
        """This plant with those `devices` added, each in the place of any that has its name."""
        every = ({one.name: one for one in (*self.devices, *devices)}).values()
        lists: dict[str, Any] = {x: tuple(y for y in every if y.role == x) for x in get_args(Role)}
        return replace(self, **lists)

    def without(self, *devices: Device | None) -> Plant:
        """This plant with those `devices` taken out."""
        names = {one.name for one in devices if one}
        empty = replace(self, supplies=(), demands=(), stores=(), converters=())
        return empty.with_devices(one for one in self.devices if one.name not in names)

    def every(self, kind: type[T]) -> tuple[T, ...]:
        """Its devices of one class, in the order of the lists."""
        return tuple(one for one in self.devices if isinstance(one, kind))

    def first(self, kind: type[T]) -> T | None:
        """Its first device of one class, if it has any."""
        return next(iter(self.every(kind)), None)

    def machines_of(self, *stores: Store) -> list[Dispatchable]:
        """Those `stores`, and the devices that fill and drain any of them that holds a fuel."""
        names, fuels = {x.name for x in stores}, {x.bus for x in stores} - {"dc", "ac"}
        return [one for one in self.dispatchables if one.name in names or one.bus in fuels]

    @property
    def dispatchables(self) -> list[Dispatchable]:
        """The devices with equations of their own, in the order in which they are offered power."""
        return sorted(self.every(Dispatchable), key=lambda one: one.priority)

    @property
    def renewables(self) -> tuple[Renewable, ...]:
        """The renewables, in the order of `OperatingReserve.renewables`."""
        return self.every(Renewable)

    @property
    def generators(self) -> tuple[Generator, ...]:
        """The generators by rank, which is the order of every tuple that has an entry for each."""
        return tuple(sorted(self.every(Generator), key=lambda one: one.rank))

    @property
    def batteries(self) -> tuple[Battery, ...]:
        """The batteries, in the order in which they charge and discharge."""
        return self.every(Battery)

    @property
    def battery(self) -> Battery | None:
        """The first battery. With no other store to plan, it has a plan of its own."""
        return self.first(Battery)

    @property
    def inverter(self) -> Inverter | None:
        """The inverter. With none, there is one lossless bus."""
        return self.first(Inverter)

    @property
    def grid(self) -> Grid | None:
        """The grid. With none, the site is an island."""
        return self.first(Grid)

    @property
    def charger(self) -> Charger | None:
        """The chargers that serve `Inputs.ev_load`."""
        return self.first(Charger)
