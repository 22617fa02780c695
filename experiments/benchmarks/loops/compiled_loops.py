"""The greedy step as numba loops: what a careful programmer would write in place of JAX.

Both loops run in float32 on one core, with fast maths, and share one branch-free step.
`sizes` has the rows PV, wind, battery, hydro and grid; `series` has load, PV, wind, river, import
price and export price. They return the rows unmet, imported and grid cost.
"""

from collections.abc import Callable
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
    """Hours outside and designs inside, so that the compiler fills its vector registers."""

    @numba.njit(fastmath=True)
    def run(sizes: Any, series: Any, c: Constants) -> Any:
        pv, wind, battery = sizes[0].copy(), sizes[1].copy(), sizes[2].copy()
        hydro, grid, stored = sizes[3].copy(), sizes[4].copy(), battery * c.initial
        unmet, imported, cost = np.zeros_like(pv), np.zeros_like(pv), np.zeros_like(pv)
        for t in range(series.shape[1]):
            load, sun, breeze = series[0, t], series[1, t], series[2, t]
            river, buy, sell = series[3, t], series[4, t], series[5, t]
            for d in range(len(pv)):
                net = pv[d] * sun + wind[d] * breeze - load
                if tied:
                    net += min(hydro[d], river)
                stored[d], residual = battery_step(stored[d], net, battery[d], c)
                if tied:
                    lost, bought, paid = grid_step(residual, grid[d], buy, sell, c)
                    unmet[d] += lost
                    imported[d] += bought
                    cost[d] += paid
                else:
                    unmet[d] += max(-residual, ZERO)
        return np.stack((unmet, imported, cost))

    return run
