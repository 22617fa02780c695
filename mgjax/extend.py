"""All that is needed to add a component type, a dispatch strategy or a measure of your own.

Derive a class from one of the bases here, and put `@register("name")` on it. docs/extending.md has
an example of each.
"""

from mgjax.arrays import Scalar
from mgjax.components.base import Component, Context, Part
from mgjax.components.battery import Battery
from mgjax.components.device import Device
from mgjax.components.generator import Generator
from mgjax.components.interface import Display, Layer, Measured, Need, Outlay, Use, Year
from mgjax.components.pv import PV
from mgjax.components.source import Source
from mgjax.components.wind import Wind
from mgjax.dispatch.devices import LinearForm, Outlet
from mgjax.registry import register
from mgjax.schema import Key
from mgjax.study.schema.measures import Measure
from mgjax.study.schema.strategies import BatteryRule, Strategy

__all__ = [
    "PV",
    "Battery",
    "BatteryRule",
    "Component",
    "Context",
    "Device",
    "Display",
    "Generator",
    "Key",
    "Layer",
    "LinearForm",
    "Measure",
    "Measured",
    "Need",
    "Outlay",
    "Outlet",
    "Part",
    "Scalar",
    "Source",
    "Strategy",
    "Use",
    "Wind",
    "Year",
    "register",
]
