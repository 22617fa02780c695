"""The released records, which have a field for each of the built-in machines."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import Hourly, Scalar, static
from mgjax.components.battery import BatteryDevice as Battery
from mgjax.components.biomass import BiomassDevice as Biomass
from mgjax.components.device import UserDevice as Device
from mgjax.components.electrolyser import ElectrolyserDevice as Electrolyser
from mgjax.components.fuel_cell import FuelCellDevice as FuelCell
from mgjax.components.hydrogen_station import StationDevice as HydrogenStation
from mgjax.components.hydrogen_tank import TankDevice as HydrogenTank
from mgjax.components.supercapacitor import SupercapacitorDevice as Supercapacitor
from mgjax.components.v2g import VehicleToGridDevice as VehicleToGrid
from mgjax.dispatch.devices import Record
from mgjax.dispatch.plant import (
    Charger,
    Convex,
    Generator,
    Grid,
    Inverter,
    Market,
    OperatingReserve,
    Renewable,
)
from mgjax.dispatch.types import Shadow
from mgjax.tariffs.meters import Metering, Meters


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Plant:
    """Everything installed in one design. What it lacks is `None` or empty.

    Attributes:
        renewables: In the order of `Inputs.resources`.
        battery, grid, generators, charger: The main equipment.
        inverter: With none, there is one lossless bus.
        carbon_price: Money per kg of CO2, which counts in the merit order.
        supercapacitor, electrolyser, tank, fuel_cell, station, v2g, biomass: The other built-in
            equipment on the DC bus.
        market: Demand response.
        devices: Your own, in the order in which they are offered power.
        reserve: The operating reserve, for which generators are started if need be.
        generator_export: Whether greedy dispatch runs generators to export where that pays. A plan
            always does.
        convex: Where a plan need not choose among an hour's regimes. A study works this out.
        others: The devices that have no field here, such as a second battery.
    """

    renewables: tuple[Renewable, ...] = ()
    battery: Battery | None = None
    inverter: Inverter | None = None
    grid: Grid | None = None
    generators: tuple[Generator, ...] = ()
    charger: Charger | None = None
    carbon_price: Scalar = 0.0
    supercapacitor: Supercapacitor | None = None
    electrolyser: Electrolyser | None = None
    tank: HydrogenTank | None = None
    fuel_cell: FuelCell | None = None
    station: HydrogenStation | None = None
    v2g: VehicleToGrid | None = None
    biomass: Biomass | None = None
    market: Market | None = None
    devices: tuple[Device, ...] = ()
    reserve: OperatingReserve | None = None
    generator_export: bool = static(False)
    convex: Convex = static(Convex())
    others: tuple[Any, ...] = ()

    @property
    def hybrid(self) -> bool:
        """Whether there is a super-capacitor, a hydrogen tank or a biomass plant."""
        return bool(self.supercapacitor or self.tank or self.biomass)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Filters:
    """Two low-pass filters that split the mismatch among the stores (Hydrogen, equation 15).

    Attributes:
        hydrogen_period_hours: Swings with a longer period go to hydrogen.
        battery_period_hours: Of the rest, swings with a longer period go to the battery, and the
            others to the super-capacitor.
        quality: Both filters' quality factor Q, which has no unit.
    """

    hydrogen_period_hours: Scalar = 168.0
    battery_period_hours: Scalar = 4.0
    quality: Scalar = 0.5**0.5


class Inputs(NamedTuple):
    """Series of shape [hours], or one hour's values. What the plant has no use for is `None`.

    Attributes:
        load: kW on the AC bus.
        resources: For each `Renewable`, kW per kW of size or, for a river, kW.
        ev_load: kW at the vehicles.
        import_price, export_price: Money per kWh.
        embedded: kW already generated on the AC bus, at no cost.
        grid_up: 0 in an outage, else 1.
        demand_charge: Money per kW of the month's peak import.
        month_ends: 1 in a month's last hour, else 0. It goes with any demand charge.
        battery_air: The temperature round the battery, in kelvin.
        battery_capacity: The share of its size that the battery can hold.
        battery_c_rate: The most kW per kWh that its temperature allows.
        hydrogen_load: kg at the vehicles.
        biomass_open: 1 in the hours when the biomass plant may start, else 0.
        feedstock: kg for the whole of that hour's day.
        midnight: 1 in a day's first hour, else 0. It goes with `feedstock`.
        peak: 1 in the hours when the market is open, else 0.
        offers, hydrogen_offers: For each of the market's incentives, the kW and the kg shed.
        posted: For a fixed market with several incentives, the index of the one in force. If it is
            not given, each day has its best.
        weight: How many hours of the year each one stands for, if not one.
        device_series: For each `Device`, its own series by name. It may be empty if none has any.
        demand_windows: For each time-of-use demand charge, its money per kW in the hours that it
            covers, and 0 in the others. It is paid on each month's peak import in those hours.
        import_cap: The kW at the meter that the dispatch keeps under, where it can.
        shadow: What a plan adds to its prices, so as to keep to a limit.
        refill_cap, battery_least: Greedy dispatch sets these itself, for a `soc_reserve`. They are
            the most kW at the meter for a refill, and the least kW that the battery must take.
        reserved: A plan sets this itself. It is the kWh above the battery's floor that are kept
            at the hour's end, for an outage or as operating reserve.
        committed, buying: A plan sets these itself. They are the kW of each generator that it means
            to run, and 0 where it means to sell and 1 where it means to buy.
        load_swing: The kW by which the load's highest minutes pass its mean for the hour. A demand
            charge counts them.
        metering: For a tariff that the prices and rates above cannot express, what its meters need.
            They are then only what the dispatch goes by.
        components: By a device's name, its own series that have no field here.
    """

    load: Hourly
    resources: tuple[Hourly, ...] = ()
    ev_load: Hourly | None = None
    import_price: Hourly | None = None
    export_price: Hourly | None = None
    embedded: Hourly | None = None
    grid_up: Hourly | None = None
    demand_charge: Hourly | None = None
    month_ends: Hourly | None = None
    battery_air: Hourly | None = None
    battery_capacity: Hourly | None = None
    battery_c_rate: Hourly | None = None
    hydrogen_load: Hourly | None = None
    biomass_open: Hourly | None = None
    feedstock: Hourly | None = None
    midnight: Hourly | None = None
    peak: Hourly | None = None
    offers: tuple[Hourly, ...] | None = None
    hydrogen_offers: tuple[Hourly, ...] | None = None
    weight: Hourly | None = None
    device_series: tuple[dict[str, Hourly], ...] = ()
    posted: Hourly | None = None
    demand_windows: tuple[Hourly, ...] = ()
    import_cap: Hourly | None = None
    shadow: Shadow | None = None
    refill_cap: Hourly | None = None
    battery_least: Hourly | None = None
    reserved: Hourly | None = None
    load_swing: Hourly | None = None
    metering: Metering | None = None
    committed: tuple[Hourly, ...] | None = None
    buying: Hourly | None = None
    components: dict[str, Record] | None = None

    @property
    def demand_rates(self) -> tuple[Hourly, ...]:
        """Every demand charge, in the form of `demand_windows`."""
        return (() if self.demand_charge is None else (self.demand_charge,)) + self.demand_windows

    def required(self, name: str) -> Hourly:
        """The series in the field `name`, without which the plant cannot run."""
        if (series := getattr(self, name)) is None:
            raise ValueError(f"this plant needs the series Inputs.{name}")
        return series

    def total(self, series: Hourly) -> Scalar:
        """The year's sum of `series`."""
        return series.sum() if self.weight is None else (series * self.weight).sum()

    @property
    def hours(self) -> Scalar:
        """How many hours these stand for."""
        return len(self.load) if self.weight is None else self.weight.sum()


class DeviceFlow(NamedTuple):
    """The flow of one `Device`. Each field has the shape [hours].

    Attributes:
        power: kW, positive when taken from the bus.
        level: At the hour's end, in the unit of its size.
    """

    power: Hourly
    level: Hourly


class DeviceTotals(NamedTuple):
    """A year of one `Device`. Each field is a scalar.

    Attributes:
        output, intake: kWh given to the bus, and taken from it.
        running_hours: The hours in which it gave any.
        level_gain: Its last level less its first, in the unit of its size.
    """

    output: Float[Array, ""]
    intake: Float[Array, ""]
    running_hours: Float[Array, ""]
    level_gain: Float[Array, ""]


class Hybrid(NamedTuple):
    """The flows of hydrogen, the super-capacitor and biomass. Each has the shape [hours].

    Attributes:
        supercapacitor: kW on the DC bus, positive when charging.
        electrolyser: kW taken from the DC bus.
        fuel_cell, biomass, v2g: kW given to the DC bus.
        dispensed, hydrogen_unmet: kg that the vehicles got, and that they lacked.
        supercapacitor_level, tank_level: kWh and kg at the hour's end.
    """

    supercapacitor: Hourly
    electrolyser: Hourly
    fuel_cell: Hourly
    biomass: Hourly
    v2g: Hourly
    dispensed: Hourly
    hydrogen_unmet: Hourly
    supercapacitor_level: Hourly
    tank_level: Hourly


class Response(NamedTuple):
    """The demand-response market. Each field has the shape [hours], and is zero off the peaks.

    Attributes:
        deficit: kW that backup would have had to give, or that would have been lost.
        incentive: Money per kWh.
        reduced, hydrogen_reduced: kW of load, and kg of hydrogen load, that were shed.
        paid: Money, from the operator.
        cost_before, cost_after: Money to cover the deficit, and to cover what is left of it.
    """

    deficit: Hourly
    incentive: Hourly
    reduced: Hourly
    hydrogen_reduced: Hourly
    paid: Hourly
    cost_before: Hourly
    cost_after: Hourly


class Flows(NamedTuple):
    """Each hour's mean powers in kW, which are also its energies in kWh. The shape is [hours].

    Attributes:
        renewables: What each offered its bus, before any was dumped.
        battery: At the terminals, positive when charging.
        inverter: On the AC side, positive from DC to AC.
        imported, exported: At the meter.
        generators: What each gave.
        dumped_dc, dumped_ac: What had nowhere to go, on each bus.
        unmet, ev_unmet: What the load lacked, and what the vehicles lacked.
        level: kWh in the battery at the hour's end.
        hybrid, response, devices: The flows of that equipment, if the plant has it.
        running: The rated kW of each generator's units that ran.
        reserve_shortfall: What the operating reserve lacked, if the plant has one.
        components: By name, the flows of at least those devices that have no field here.
    """

    renewables: tuple[Hourly, ...]
    battery: Hourly
    inverter: Hourly
    imported: Hourly
    exported: Hourly
    generators: tuple[Hourly, ...]
    dumped_dc: Hourly
    dumped_ac: Hourly
    unmet: Hourly
    ev_unmet: Hourly
    level: Hourly
    hybrid: Hybrid | None = None
    response: Response | None = None
    devices: tuple[DeviceFlow, ...] = ()
    running: tuple[Hourly, ...] = ()
    reserve_shortfall: Hourly | None = None
    components: dict[str, Record] | None = None


class Totals(NamedTuple):
    """Sums over the year, weighted by `Inputs.weight`. Each is a scalar.

    Attributes:
        unmet, ev_unmet: kWh that the load lacked, and that the vehicles lacked.
        unmet_shares, ev_unmet_shares: The sum of each hour's unmet share of its demand.
        renewable, dumped: kWh offered by renewables, embedded ones included, and kWh dumped.
        imported, exported: kWh at the meter.
        grid_cost, demand_charges: Money. The first is purchases less sales.
        throughput: The battery's charge plus discharge, in kWh.
        generated, running_hours: Each generator's kWh, and the mean hours of its units.
        first_level, level_gain: The battery's first level, and its last less its first, in kWh.
        calendar_fade: The share of the battery's capacity lost to time.
        cycle_damage: The share of its life used by cycles.
        inverter_peak: The most kW, either way.
        hybrid: The sums of those flows' magnitudes. The two levels hold their gains.
        hybrid_hours: The hours in which each of those flows ran.
        response: The sums of the market's fields.
        devices: Each device's totals.
        imported_beyond_demand: The kWh of each hour's imports that exceed the demand served in it.
        reserve_shortfall: The kWh that the operating reserve lacked.
        meters: Each month's readings, under `Inputs.metering`. Those are not scalars.
        components: By name, the totals of at least those devices that have no field here.
    """

    unmet: Float[Array, ""]
    unmet_shares: Float[Array, ""]
    ev_unmet: Float[Array, ""]
    ev_unmet_shares: Float[Array, ""]
    renewable: Float[Array, ""]
    dumped: Float[Array, ""]
    imported: Float[Array, ""]
    exported: Float[Array, ""]
    grid_cost: Float[Array, ""]
    demand_charges: Float[Array, ""]
    throughput: Float[Array, ""]
    generated: tuple[Float[Array, ""], ...]
    running_hours: tuple[Float[Array, ""], ...]
    first_level: Float[Array, ""]
    level_gain: Float[Array, ""]
    calendar_fade: Float[Array, ""]
    cycle_damage: Float[Array, ""]
    inverter_peak: Float[Array, ""]
    hybrid: Hybrid | None = None
    hybrid_hours: Hybrid | None = None
    response: Response | None = None
    devices: tuple[DeviceTotals, ...] = ()
    imported_beyond_demand: Scalar = 0.0
    reserve_shortfall: Scalar = 0.0
    meters: Meters | None = None
    components: dict[str, Record] | None = None
