"""A study's numbers and series, in the float32 forms that the cases' numba loops take."""

from typing import Any

import numpy as np

from experiments.benchmarks.loops.compiled_loops import Constants
from mgjax.compat import views
from mgjax.dispatch import Grid, Inputs
from mgjax.engine.model import Model

# As in mgjax, a flow of less than this share of its scale is rounding error, and starts nothing.
ROUNDING = 8 * np.finfo(np.float32).eps


def singles(*numbers: Any) -> tuple[Any, ...]:
    """In float32, as one float64 among them would widen the whole step."""
    return tuple(map(np.float32, numbers))


def constants_of(store: Any, grid: Grid | None = None) -> Constants:
    """For a battery or a super-capacitor, and the grid if there is one."""
    into, out = store.charge_efficiency, store.discharge_efficiency
    factor, line = (grid.power_factor, grid.efficiency) if grid else (0, 1)
    levels = 1 - store.soc_min, store.soc_initial - store.soc_min, store.retention
    numbers = singles(into, 1 / into, out, 1 / out, store.c_rate, *levels)
    return Constants(*numbers, *singles(factor * line, factor / line, line, 1 / line))


def hours_of(**series: Any) -> Any:
    """One record for each hour, so that its values lie side by side in memory."""
    return np.rec.fromarrays(list(series.values()), [(name, np.float32) for name in series])


def series_of(model: Model) -> Inputs:
    """A model's series, with a field for each."""
    plant = model.plant({part.name: 0.0 for part in model.parts})
    return views.inputs_view(views.plant_view(plant), model.inputs)
