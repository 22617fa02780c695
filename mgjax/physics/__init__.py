"""Weather to power, and battery wear, as pure JAX functions.

Unless a shape is given, arguments may have any shapes that broadcast, and the result has theirs.
"""

from mgjax.physics.hydro import hydro_output, river_power
from mgjax.physics.pv import cell_temperature, pv_output
from mgjax.physics.wear import (
    calendar_fade,
    cycle_damage,
    inner_temperature,
    rainflow,
    relative_capacity,
    steady_warming,
)
from mgjax.physics.wind import cube_of_ratio, hub_speed, ratio_of_cubes, tabulated_curve

__all__ = [
    "calendar_fade",
    "cell_temperature",
    "cube_of_ratio",
    "cycle_damage",
    "hub_speed",
    "hydro_output",
    "inner_temperature",
    "pv_output",
    "rainflow",
    "ratio_of_cubes",
    "relative_capacity",
    "river_power",
    "steady_warming",
    "tabulated_curve",
]
