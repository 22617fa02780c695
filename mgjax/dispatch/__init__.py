"""Hour-by-hour operation of one design, as pure JAX functions to `vmap` over many."""

from mgjax.dispatch.day_ahead import Horizon, day_ahead
from mgjax.dispatch.dc_equipment import (
    Biomass,
    Electrolyser,
    Filters,
    FuelCell,
    HydrogenStation,
    HydrogenTank,
    Market,
    Supercapacitor,
    VehicleToGrid,
)
from mgjax.dispatch.devices import Device, DeviceFlow, DeviceTotals
from mgjax.dispatch.filtering import low_pass
from mgjax.dispatch.greedy import greedy
from mgjax.dispatch.optimal import optimal
from mgjax.dispatch.plant import (
    Ageing,
    Battery,
    Charger,
    Generator,
    Grid,
    Inverter,
    OperatingReserve,
    Plant,
    Renewable,
)
from mgjax.dispatch.year import Flows, Hybrid, Inputs, Response, Shadow, Totals

__all__ = [
    "Ageing",
    "Battery",
    "Biomass",
    "Charger",
    "Device",
    "DeviceFlow",
    "DeviceTotals",
    "Electrolyser",
    "Filters",
    "Flows",
    "FuelCell",
    "Generator",
    "Grid",
    "Horizon",
    "Hybrid",
    "HydrogenStation",
    "HydrogenTank",
    "Inputs",
    "Inverter",
    "Market",
    "OperatingReserve",
    "Plant",
    "Renewable",
    "Response",
    "Shadow",
    "Supercapacitor",
    "Totals",
    "VehicleToGrid",
    "day_ahead",
    "greedy",
    "low_pass",
    "optimal",
]
