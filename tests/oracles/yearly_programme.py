"""A whole year that repeats, written out as one linear programme for scipy's HiGHS.

It uses nothing from mgjax, so the benchmark and the tests can both hold mgjax against it. It has
only the columns that the system needs, so that HiGHS is timed fairly.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from tests.oracles.daily_programme import LOST_EV, LOST_LOAD, Programme

HOURS = 8760
MONTH = pd.date_range("2001-01-01", periods=HOURS, freq="h").month.to_numpy() - 1
_ONE = sparse.eye(HOURS, format="csr")

Row = tuple[dict[str, Any], Any]  # the coefficients of each block of columns, and the right side


class Blocks:
    """Named blocks of columns, and rows that are equal to or at most their right sides."""

    def __init__(self) -> None:
        self.columns: dict[str, tuple[Any, Any]] = {}
        self.equal: list[Row] = []
        self.at_most: list[Row] = []

    def add(self, name: str, cost: Any, most: Any, count: int = HOURS) -> None:
        if np.max(most) > 0:
            self.columns[name] = np.broadcast_to(cost, count), np.broadcast_to(most, count)

    def demand_charges(self, rates: Sequence[Any]) -> None:
        """Each of `rates` is money per kW in the hours that it covers, and 0 in the others."""
        for index, rate in enumerate(rates):
            self.add(
                f"peaks {index}", [rate[month == MONTH].max() for month in range(12)], np.inf, 12
            )
            hours = np.flatnonzero(rate)
            months = sparse.eye(12, format="csr")[MONTH[hours]]
            self.at_most.append(({"import": _ONE[hours], f"peaks {index}": -months}, 0 * hours))

    def _matrix(self, rows: list[Row]) -> tuple[Any, Any]:
        def block(terms: dict[str, Any], name: str, height: int) -> Any:
            term, width = terms.get(name, 0), len(self.columns[name][0])
            if np.isscalar(term):
                return _ONE * term if term else sparse.csr_array((height, width))
            return sparse.csr_array(term)

        blocks = [[block(terms, x, len(side)) for x in self.columns] for terms, side in rows]
        sides = [side for _, side in rows]
        return (sparse.bmat(blocks, "csr"), np.concatenate(sides)) if rows else (None, None)

    def prepare(self) -> Callable[[], Any]:
        """The call to HiGHS."""
        costs, uppers = (np.concatenate(part) for part in zip(*self.columns.values(), strict=True))
        rows = *self._matrix(self.at_most), *self._matrix(self.equal)
        return lambda: linprog(costs, *rows, bounds=np.c_[np.zeros_like(uppers), uppers])

    def values(self, answer: Any) -> dict[str, Any]:
        ends = np.cumsum([len(cost) for cost, _ in self.columns.values()])
        return dict(zip(self.columns, np.split(answer.x, ends[:-1]), strict=True))


def _level(battery: Mapping[str, Any]) -> Row:
    """The battery's level, with the year's last hour before its first."""
    keep = 1 - battery.get("self_discharge_per_day", 0) / 24
    terms = {
        "charge": -battery["charge_efficiency"],
        "discharge": 1 / battery["discharge_efficiency"],
    }
    return terms | {"stored": _ONE - keep * _ONE[np.arange(HOURS) - 1]}, np.zeros(HOURS)


def operation(
    system: Programme, demand_rates: Sequence[Any] = (), two_buses: bool = True
) -> Blocks:
    """The least cost of running fixed equipment."""
    lp, battery, grid, eta = Blocks(), system.battery, system.grid, system.inverter["efficiency"]
    line, demand = grid["size"] * grid.get("power_factor", 1), system.load + system.ev
    lp.add("charge", 0, battery["size"] * battery["c_rate"])
    lp.add("discharge", battery.get("cycling_cost", 0), system.most_discharge)
    lp.add("stored", 0, battery["size"] * (1 - battery["soc_min"]))
    lp.add("import", system.buy, line)
    lp.add("export", -system.sell, min(line, grid.get("export_limit", line)))
    lp.add("ev", LOST_EV * system.dearest, system.ev)
    lp.add("shed", LOST_LOAD * system.dearest, system.load * (line * grid["efficiency"] < demand))
    for bus, supply in system.supply.items():
        lp.add(bus, 0, supply)
    for name, (size, price) in system.engines.items():
        lp.add(name, price, size)
    dc = {"dc": 1, "discharge": 1, "charge": -1}
    ac = {"import": grid["efficiency"], "export": -1 / grid["efficiency"]}
    ac |= dict.fromkeys(["ac", "ev", "shed", *system.engines], 1)
    lp.equal.append(_level(battery))
    if two_buses:
        lp.add("out", 0, system.inverter["size"])
        lp.add("back", 0, system.inverter["size"])
        lp.equal += [(dc | {"out": -1 / eta, "back": eta}, 0 * demand)]
        lp.equal += [(ac | {"out": 1, "back": -1}, demand)]
    else:
        lp.equal.append((ac | dc, demand))
    lp.demand_charges(demand_rates)
    return lp


def limit_sum(lp: Blocks, weights: Mapping[str, float], most: float) -> None:
    """Hold the year's weighted sum of some blocks to `most`."""
    terms = {name: np.full((1, HOURS), weight) for name, weight in weights.items()}
    lp.at_most.append((terms, np.array([most])))


def sizing(
    series: Mapping[str, Any],
    battery: Mapping[str, Any],
    yearly_costs: Mapping[str, float],
    largest: Mapping[str, float],
    demand_rates: Sequence[Any],
) -> Blocks:
    """The least yearly cost of "pv", "energy" and "power" on one bus, and of their operation."""
    lp, zero, each = Blocks(), np.zeros(HOURS), np.ones((HOURS, 1))
    for name, cost in yearly_costs.items():
        lp.add(name, cost, largest[name], 1)
    for name in ("charge", "discharge", "stored", "dumped"):
        lp.add(name, 0, np.inf)
    lp.add("import", series["buy"], np.inf)
    lp.add("export", -series["sell"], np.inf)
    bus = {"import": 1, "export": -1, "discharge": 1, "charge": -1, "dumped": -1}
    lp.equal += [_level(battery), (bus | {"pv": series["sun"][:, None]}, series["load"])]
    lp.at_most += [({flow: 1, "power": -each}, zero) for flow in ("charge", "discharge")]
    lp.at_most.append(({"stored": 1, "energy": -each * (1 - battery["soc_min"])}, zero))
    lp.demand_charges(demand_rates)
    return lp
