"""The equipment of one design, as pytrees.

Numbers are traced. What is `None`, and the fields marked static, decide what gets compiled.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax.tree_util import register_dataclass

from mgjax.arrays import (
    UNLIMITED,
    Scalar,
    static,
)
from mgjax.dispatch import dc_equipment
from mgjax.dispatch.devices import Device


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Renewable:
    """PV, wind or hydro of `size` kW.

    Its entry in `Inputs.resources` is kW per kW installed or, if `run_of_river`, the kW that
    the river offers.
    """

    size: Scalar
    efficiency: Scalar = 1.0  # of the converter between it and its bus
    bus: str = static("dc")
    run_of_river: bool = static(False)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Ageing:
    """The constants of `mgjax.physics.wear`."""

    calendar_rate: Scalar
    calendar_activation: Scalar
    cycle_coefficient: Scalar
    cycle_exponent: Scalar
    end_of_life_fade: Scalar
    warming: Scalar  # °C above the air, at 1C
    time_constant: Scalar


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Battery(dc_equipment.Store):
    """The main store, which may age."""

    ageing: Ageing | None = None  # it needs `Inputs.battery_air`


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Inverter:
    """The two-way link between the buses, of `size` kW on its AC side."""

    size: Scalar
    efficiency: Scalar = 1.0

    def ac_flow(self, dc: Scalar) -> Scalar:
        """What the AC bus gets for `dc` kW from the DC bus, of either sign and within its size."""
        flow = jnp.minimum(dc * self.efficiency, dc / self.efficiency)
        return jnp.clip(flow, -self.size, self.size)

    def dc_draw(self, ac: Scalar) -> Scalar:
        """What the DC bus gives for `ac` kW to the AC bus, of either sign and within its size."""
        flow = jnp.clip(ac, -self.size, self.size)
        return jnp.maximum(flow / self.efficiency, flow * self.efficiency)


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Grid:
    """A transformer of `size` kVA. Limits and prices apply at the meter, on its far side."""

    size: Scalar
    efficiency: Scalar = 1.0
    power_factor: Scalar = 1.0
    export_limit: Scalar = UNLIMITED
    co2_per_kwh: Scalar = 0.0  # kg, imported


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Generator:
    """An engine of `size` kW on the AC bus. `min_load` is a share of its size."""

    size: Scalar
    fuel_intercept: Scalar = 0.0  # L/h per kW rated
    fuel_slope: Scalar = 0.0  # L/kWh
    fuel_price: Scalar = 0.0
    om_per_hour: Scalar = 0.0  # per kW rated
    co2_per_litre: Scalar = 0.0  # kg
    min_load: Scalar | None = None
    charge_to: Scalar | None = None  # once started, it runs until the battery reaches this share


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Charger:
    """EV chargers that deliver up to `size` kW. On the DC bus they draw on renewables alone."""

    size: Scalar
    efficiency: Scalar = 1.0
    bus: str = static("ac")


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Plant:
    """Everything installed. With no inverter there is one lossless bus."""

    renewables: tuple[Renewable, ...] = ()
    battery: Battery | None = None
    inverter: Inverter | None = None
    grid: Grid | None = None
    generators: tuple[Generator, ...] = ()
    charger: Charger | None = None
    carbon_price: Scalar = 0.0  # per kg
    supercapacitor: dc_equipment.Supercapacitor | None = None
    electrolyser: dc_equipment.Electrolyser | None = None
    tank: dc_equipment.HydrogenTank | None = None
    fuel_cell: dc_equipment.FuelCell | None = None
    station: dc_equipment.HydrogenStation | None = None
    v2g: dc_equipment.VehicleToGrid | None = None
    biomass: dc_equipment.Biomass | None = None
    market: dc_equipment.Market | None = None
    devices: tuple[Device, ...] = ()

    @property
    def hybrid(self) -> bool:
        """Whether the battery has company."""
        return bool(self.supercapacitor or self.tank or self.biomass)
