"""The classes of `mgjax.components`, at the import path that release 1 gave them."""

from mgjax.components import TYPES
from mgjax.components.base import Component, Link
from mgjax.components.battery import Battery
from mgjax.components.biomass import Biomass
from mgjax.components.converter import Converter
from mgjax.components.electrolyser import Electrolyser
from mgjax.components.ev_charger import EVCharger, Vehicles
from mgjax.components.fuel_cell import FuelCell
from mgjax.components.generator import Generator
from mgjax.components.grid import Grid
from mgjax.components.hydro import Hydro
from mgjax.components.hydrogen_station import HydrogenStation
from mgjax.components.hydrogen_tank import HydrogenTank
from mgjax.components.interface import Need
from mgjax.components.inverter import Inverter
from mgjax.components.machine import Machine
from mgjax.components.purchase_keys import Product, Range
from mgjax.components.pv import PV
from mgjax.components.source import Source
from mgjax.components.store import Store
from mgjax.components.supercapacitor import Supercapacitor
from mgjax.components.v2g import VehicleToGrid
from mgjax.components.wind import Wind

__all__ = [
    "PV",
    "TYPES",
    "Battery",
    "Biomass",
    "Component",
    "Converter",
    "EVCharger",
    "Electrolyser",
    "FuelCell",
    "Generator",
    "Grid",
    "Hydro",
    "HydrogenStation",
    "HydrogenTank",
    "Inverter",
    "Link",
    "Machine",
    "Need",
    "Product",
    "Range",
    "Source",
    "Store",
    "Supercapacitor",
    "VehicleToGrid",
    "Vehicles",
    "Wind",
]
