"""`ohakune` as a numba loop through every project year, with a load that grows.

No year depends on the one before. So the years are the inner loop, where they share each hour's
generation and fill the vector registers.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from experiments.benchmarks.loops.compiled_loops import Constants, battery_step, grid_step
from experiments.benchmarks.loops.loop_inputs import constants_of, hours_of, series_of, singles
from mgjax.dispatch import Totals
from mgjax.engine.model import Model

_LANES = 24  # the 20 years, made up to whole vector registers


def needed(totals: Totals) -> dict[str, Any]:
    """Those of a year's totals that the cost and the constraints read, in the loop's order."""
    return {x: getattr(totals, x) for x in ("unmet", "imported", "grid_cost", "level_gain")}


@numba.njit(fastmath=True)
def _run(sizes: Any, hours: Any, factors: Any, c: Constants, numbers: Any) -> Any:
    efficiency, per_efficiency = numbers
    found, growth = np.empty((len(sizes), _LANES, 4), np.float32), factors.copy()
    for d in range(len(sizes)):
        pv, wind, hydro, battery, inverter, grid = sizes[d]
        stored = np.full(_LANES, battery * c.initial)
        unmet, imported, cost = np.zeros_like(stored), np.zeros_like(stored), np.zeros_like(stored)
        for hour in hours:
            dc = pv * hour.sun + wind * hour.breeze + min(hydro, hour.river)
            first_load, buy, sell = hour.load, hour.buy, hour.sell
            for y in range(_LANES):
                load = first_load * growth[y]
                flow = min(load, inverter)
                stored[y], refused = battery_step(stored[y], dc - flow * per_efficiency, battery, c)
                residual = min(flow + refused * efficiency, inverter) - load
                lost, bought, paid = grid_step(residual, grid, buy, sell, c)
                unmet[y] += lost
                imported[y] += bought
                cost[y] += paid
        for y in range(_LANES):
            found[d, y, 0], found[d, y, 1], found[d, y, 2] = unmet[y], imported[y], cost[y]
            found[d, y, 3] = stored[y] - battery * c.initial
    return found


def loop_for(model: Model) -> Callable[[Any], Any]:
    """From sizes [designs, variables] to the `needed` totals, [designs, years, totals]."""
    assert model.growth is not None
    battery, inverter, grid = (model.part(x).device for x in ("battery", "inverter", "grid"))
    inputs, growth = series_of(model), model.growth.factors[".load"]
    sun, breeze, river = inputs.resources
    prices = {"buy": inputs.import_price, "sell": inputs.export_price}
    hours = hours_of(load=inputs.load, sun=sun, breeze=breeze, river=river, **prices)
    factors = np.pad(growth, (0, _LANES - len(growth)), "edge").astype(np.float32)
    c, numbers = constants_of(battery, grid), singles(inverter.efficiency, 1 / inverter.efficiency)
    return lambda sizes: _run(sizes, hours, factors, c, numbers)[:, : len(growth)]
