"""Weather to power, as pure JAX functions that broadcast over their arguments."""

from mgjax.physics.hydro import hydro_output, river_power
from mgjax.physics.pv import cell_temperature, pv_output
from mgjax.physics.wind import cube_of_ratio, hub_speed, ratio_of_cubes, tabulated_curve

__all__ = [
    "cell_temperature",
    "cube_of_ratio",
    "hub_speed",
    "hydro_output",
    "pv_output",
    "ratio_of_cubes",
    "river_power",
    "tabulated_curve",
]
