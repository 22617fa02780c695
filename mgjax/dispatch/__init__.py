"""Hour-by-hour operation of one design, as pure JAX functions to `vmap` over many."""

from mgjax.dispatch.greedy import greedy
from mgjax.dispatch.plant import Battery, Charger, Generator, Grid, Inverter, Plant, Renewable
from mgjax.dispatch.year import Flows, Inputs, Totals

__all__ = [
    "Battery",
    "Charger",
    "Flows",
    "Generator",
    "Grid",
    "Inputs",
    "Inverter",
    "Plant",
    "Renewable",
    "Totals",
    "greedy",
]
