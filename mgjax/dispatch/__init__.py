"""Hour-by-hour operation of one design, as pure JAX functions to `vmap` over many."""

from mgjax.dispatch.day_ahead import Horizon, day_ahead
from mgjax.dispatch.greedy import greedy
from mgjax.dispatch.plant import (
    Ageing,
    Battery,
    Charger,
    Generator,
    Grid,
    Inverter,
    Plant,
    Renewable,
)
from mgjax.dispatch.year import Flows, Inputs, Totals

__all__ = [
    "Ageing",
    "Battery",
    "Charger",
    "Flows",
    "Generator",
    "Grid",
    "Horizon",
    "Inputs",
    "Inverter",
    "Plant",
    "Renewable",
    "Totals",
    "day_ahead",
    "greedy",
]
