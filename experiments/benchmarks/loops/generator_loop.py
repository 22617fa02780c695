"""`sand-point` as a numba loop: wind and a generator on the AC bus, PV and a battery on the DC bus.

The generator is one set or, as in format 2, units that each run for at least two hours.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from experiments.benchmarks.loops.compiled_loops import ZERO, Constants, battery_step
from experiments.benchmarks.loops.loop_inputs import (
    ROUNDING,
    constants_of,
    hours_of,
    series_of,
    singles,
)
from mgjax.dispatch import Totals
from mgjax.engine.model import Model

_DECEMBER, _MOST_RUNS = 31 * 24, 4  # as in mgjax's search for the cyclic level


def needed(totals: Totals) -> dict[str, Any]:
    """Those of mgjax's totals that the cost and the constraints read, in the loop's order."""
    generator = {"generated": totals.generated[0], "running hours": totals.running_hours[0]}
    return {"unmet": totals.unmet, "throughput": totals.throughput} | generator


@numba.njit(fastmath=True, error_model="numpy")
def _year(design: Any, hours: Any, stored: Any, c: Constants, numbers: Any, unit: Any) -> Any:
    wind, pv, battery, inverter, diesel = design
    efficiency, per_efficiency, min_load = numbers
    unmet = throughput = generated = rated = running = started = ZERO
    for hour in hours:
        dc, ac = pv * hour.sun, wind * hour.breeze - hour.load
        most = min(battery * c.c_rate, stored * c.keep * c.discharge_efficiency)
        short = -ac - min((dc + most) * efficiency, inverter) if ac < ZERO else ZERO
        wanted = short - ROUNDING * hour.load
        if wanted > ZERO or started > ZERO:
            if unit is None:
                running = diesel
            else:
                before, running = running, max(min(np.ceil(wanted / unit) * unit, diesel), started)
                started = max(running - before, ZERO)
            # Output above the minimum only covers what the battery cannot, so it changes no level.
            ac += min_load * running
            generated += min(max(short, min_load * running), running)
            unmet += max(short - diesel, ZERO)
            rated += running
        else:
            running = ZERO
        crossing = min(max(ac, -inverter), inverter)
        net = dc + min(crossing * efficiency, crossing * per_efficiency)
        stored, refused = battery_step(stored, net, battery, c)
        throughput += abs(net - refused)
    return stored, (unmet, throughput, generated, rated / diesel)


@numba.njit(fastmath=True)
def _run(sizes: Any, hours: Any, c: Constants, numbers: Any, unit: Any, cyclic: bool) -> Any:
    found = np.empty((len(sizes), 4), np.float32)
    for d, design in enumerate(sizes):
        start = design[2] * c.initial
        if cyclic:
            start = _year(design, hours[-_DECEMBER:], start, c, numbers, unit)[0]
        for _ in range(_MOST_RUNS if cyclic else 1):
            end, totals = _year(design, hours, start, c, numbers, unit)
            if abs(end - start) <= 16 * ROUNDING * design[2]:
                break
            start = end
        for n in range(4):
            found[d, n] = totals[n]
    return found


def loop_for(model: Model) -> Callable[[Any], Any]:
    """From sizes [designs, variables] to the `needed` totals, [designs, totals]."""
    battery, inverter, diesel = (model.part(x).device for x in ("battery", "inverter", "diesel"))
    breeze, sun = series_of(model).resources
    hours, c = hours_of(load=model.inputs.load, breeze=breeze, sun=sun), constants_of(battery)
    numbers = singles(inverter.efficiency, 1 / inverter.efficiency, diesel.min_load)
    unit = None if diesel.unit_size is None else np.float32(diesel.unit_size)
    return lambda sizes: _run(sizes, hours, c, numbers, unit, battery.cyclic)
