"""What any dispatch strategy takes and gives: inputs, hourly flows and yearly totals."""

from typing import Any, NamedTuple

from jax import Array

from mgjax.arrays import (
    Hourly,
    Scalar,
)
from mgjax.dispatch.devices import DeviceFlow, DeviceTotals
from mgjax.dispatch.plant import Renewable
from mgjax.physics import hydro_output


class Inputs(NamedTuple):
    """Series of shape [hours], or one hour's values. What the plant has no use for is `None`."""

    load: Scalar  # kW
    resources: tuple[Scalar, ...] = ()  # one for each of the plant's renewables
    ev_load: Scalar = None  # kW at the vehicles
    import_price: Scalar = None  # per kWh
    export_price: Scalar = None
    embedded: Scalar = None  # kW already generated on the AC bus, at no cost
    grid_up: Scalar = None  # 0 in an outage, else 1
    demand_charge: Scalar = None  # per kW of the month's peak import
    month_ends: Scalar = None  # 1 in a month's last hour, else 0
    battery_air: Scalar = None  # kelvin
    battery_capacity: Scalar = None  # the share of its size that it can hold
    battery_c_rate: Scalar = None  # the most that its temperature allows
    hydrogen_load: Scalar = None  # kg at the vehicles
    biomass_open: Scalar = None  # 1 in the hours when it may start, else 0
    feedstock: Scalar = None  # kg for the whole of that hour's day
    midnight: Scalar = None  # 1 in a day's first hour, else 0; it goes with `feedstock`
    peak: Scalar = None  # 1 in the hours when the market is open, else 0
    offers: Scalar = None  # a tuple: the kW shed at each of the market's incentives
    hydrogen_offers: Scalar = None  # and the kg
    weight: Scalar = None  # how many hours of the year each one stands for, if not one
    device_series: tuple[dict[str, Hourly], ...] = ()  # a dict for each device, or none at all

    def total(self, series: Scalar) -> Scalar:
        """The year's sum of `series`."""
        return series.sum() if self.weight is None else (series * self.weight).sum()

    @property
    def hours(self) -> Scalar:
        """How many hours these stand for."""
        return len(self.load) if self.weight is None else self.weight.sum()


class Hybrid(NamedTuple):
    """An hour of the battery's company, in kW on the DC bus unless marked."""

    supercapacitor: Array  # positive when charging
    electrolyser: Array
    fuel_cell: Array
    biomass: Array
    v2g: Array
    dispensed: Array  # kg, at the vehicles
    hydrogen_unmet: Array  # kg
    supercapacitor_level: Array  # kWh at the hour's end
    tank_level: Array  # kg


class Response(NamedTuple):
    """An hour of the market. All are zero outside the peaks."""

    deficit: Array  # kW that backup would have had to give, or that would have been lost
    incentive: Array  # per kWh
    reduced: Array  # kW of load shed
    hydrogen_reduced: Array  # kg
    paid: Array  # by the operator
    cost_before: Array  # of covering the deficit
    cost_after: Array  # of covering what is left of it


class Flows(NamedTuple):
    """An hour's mean powers in kW, which are also its energies in kWh."""

    renewables: tuple[Array, ...]  # offered to the bus, before any is dumped
    battery: Array  # at the terminals, positive when charging
    inverter: Array  # on the AC side, positive from DC to AC
    imported: Array  # at the meter
    exported: Array
    generators: tuple[Array, ...]
    dumped_dc: Array
    dumped_ac: Array
    unmet: Array
    ev_unmet: Array  # at the vehicles
    level: Array  # kWh in the battery at the hour's end
    hybrid: Hybrid | None = None
    response: Response | None = None
    devices: tuple[DeviceFlow, ...] = ()


class Totals(NamedTuple):
    """Sums over the year, in kWh unless marked."""

    unmet: Array
    unmet_shares: Array  # the sum of each hour's unmet share of its demand
    ev_unmet: Array
    ev_unmet_shares: Array
    renewable: Array
    dumped: Array
    imported: Array
    exported: Array
    grid_cost: Array  # purchases less sales, in money
    demand_charges: Array  # in money
    throughput: Array  # the battery's charge plus discharge
    generated: tuple[Array, ...]
    running_hours: tuple[Array, ...]
    first_level: Array  # the battery's
    level_gain: Array  # its last level less its first
    calendar_fade: Array  # the share of its capacity lost to time
    cycle_damage: Array  # the share of its life used by cycles
    inverter_peak: Array  # kW, either way
    # The sums of the flows' magnitudes, but for the two levels, which hold their gains.
    hybrid: Hybrid | None = None
    hybrid_hours: Hybrid | None = None  # in which each flow ran
    response: Response | None = None
    devices: tuple[DeviceTotals, ...] = ()


def renewable_power(source: Renewable, resource: Scalar) -> Array:
    """kW that `source` offers to its bus."""
    if source.run_of_river:
        return hydro_output(source.size * source.efficiency, resource * source.efficiency)
    return source.size * source.efficiency * resource


def total_demand(hour: Inputs) -> Array:
    return hour.load if hour.ev_load is None else hour.load + hour.ev_load


def zeros_of(kind: Any, zero: Array) -> Any:
    """A named tuple of `kind` that is `zero` throughout."""
    return kind._make([zero] * len(kind._fields))
