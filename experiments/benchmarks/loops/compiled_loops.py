"""The greedy step as compiled loops: what a careful programmer would write in place of JAX.

Both loops run in float32 on one core, with fast maths, and take the same branch-free step.
`sizes` has the rows PV, wind, battery, hydro and grid; `series` has load, PV, wind, river, import
price and export price. They return the rows unmet, imported and grid cost.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

ZERO = np.float32(0)
inline = numba.njit(fastmath=True, inline="always")


class Constants(NamedTuple):
    """Float32 numbers, with every reciprocal taken beforehand."""

    charge_efficiency: Any
    per_charge_efficiency: Any
    discharge_efficiency: Any
    per_discharge_efficiency: Any
    c_rate: Any
    usable: Any  # shares of the battery's size
    initial: Any
    keep: Any  # of its energy, each hour
    line_in: Any  # bus kW per kVA of the transformer
    line_out: Any
    grid_efficiency: Any
    per_grid_efficiency: Any


@inline
def battery_step(stored: Any, net: Any, size: Any, c: Constants) -> tuple[Any, Any]:
    limit, usable, kept = size * c.c_rate, size * c.usable, stored * c.keep
    power = min(max(net, -limit), limit)
    change = min(power * c.charge_efficiency, power * c.per_discharge_efficiency)
    power = min(
        max(power, -kept * c.discharge_efficiency), (usable - kept) * c.per_charge_efficiency
    )
    return min(max(kept + change, ZERO), usable), net - power


@inline
def grid_step(residual: Any, size: Any, buy: Any, sell: Any, c: Constants) -> tuple[Any, Any, Any]:
    short = max(-residual, ZERO)
    drawn = min(short, size * c.line_in)
    imported = drawn * c.per_grid_efficiency
    exported = min(max(residual, ZERO), size * c.line_out) * c.grid_efficiency
    return short - drawn, imported, imported * buy - exported * sell


def scalar_loop(tied: bool) -> Callable[..., Any]:
    """One design at a time."""

    @numba.njit(fastmath=True)
    def run(sizes: Any, series: Any, c: Constants) -> Any:
        totals = np.zeros((3, sizes.shape[1]), np.float32)
        for d in range(sizes.shape[1]):
            pv, wind, battery, hydro, grid = sizes[:, d]
            stored, unmet, imported, cost = battery * c.initial, ZERO, ZERO, ZERO
            for t in range(series.shape[1]):
                net = pv * series[1, t] + wind * series[2, t] - series[0, t]
                if tied:
                    net += min(hydro, series[3, t])
                stored, residual = battery_step(stored, net, battery, c)
                if tied:
                    lost, bought, paid = grid_step(residual, grid, series[4, t], series[5, t], c)
                    unmet, imported, cost = unmet + lost, imported + bought, cost + paid
                else:
                    unmet += max(-residual, ZERO)
            totals[0, d], totals[1, d], totals[2, d] = unmet, imported, cost
        return totals

    return run


def vector_loop(tied: bool) -> Callable[..., Any]:
    """Many designs at a time: vector_loop.c, compiled for this processor."""
    source = Path(__file__).with_name("vector_loop.c")
    flags = f"-O3 -march=native -ffast-math -fPIC -DTIED={tied:d}".split()
    with tempfile.TemporaryDirectory() as folder:
        # Linking with -ffast-math would change how the whole process treats tiny numbers.
        subprocess.run(["cc", *flags, "-c", source, "-o", "loop.o"], cwd=folder, check=True)
        subprocess.run(["cc", "-shared", "loop.o", "-o", "loop.so"], cwd=folder, check=True)
        library = ctypes.CDLL(f"{folder}/loop.so")

    def run(sizes: Any, series: Any, c: Constants) -> Any:
        totals = np.empty((3, sizes.shape[1]), np.float32)
        arrays = sizes, series, np.array(c, np.float32), totals
        library.run(sizes.shape[1], series.shape[1], *(x.ctypes for x in arrays))
        return totals

    return run
