"""Hour-by-hour operation of one design, as pure JAX functions to `vmap` over many."""

# The modules here are the core, in which a plant is lists of devices. The public names are views
# of it. They load on first use, so that the components can import the core without JAX.

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgjax.compat import *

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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mgjax.dispatch' has no attribute {name!r}")
    return getattr(import_module("mgjax.compat"), name)


def __dir__() -> list[str]:
    return __all__
