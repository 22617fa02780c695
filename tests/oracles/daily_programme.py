"""The day-ahead programme written out for scipy's HiGHS, from a study's own tables.

It uses nothing from mgjax, so the benchmark and the tests can both hold mgjax against it.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

CYCLING = 1e-6
RESERVE, LOST_EV, LOST_LOAD = 30.0, 1e3, 3e4  # times the dearest price


class Programme:
    """Fixed `components`, whose renewables are profiles or a river, and their hourly `series`."""

    def __init__(self, components: Mapping[str, Any], series: Mapping[str, Any]) -> None:
        def of(*types: str) -> dict[str, Any]:
            return {name: part for name, part in components.items() if part["type"] in types}

        def only(kind: str, size: float) -> dict[str, Any]:
            return {"efficiency": 1, "size": size} | next(iter(of(kind).values()), {})

        self.load, zero = series["load"], np.zeros(len(series["load"]))
        self.battery, self.grid = components["battery"], only("grid", 0)
        self.inverter, self.charger = only("inverter", 1e6), only("ev_charger", 0)
        self.buy, self.sell = (
            series.get(self.grid.get(f"{way}_price", ""), zero) for way in ("import", "export")
        )
        self.engines = {
            name: (
                part["size"],
                (part["fuel_intercept"] + part["fuel_slope"]) * part["fuel_price"]
                + part["om_per_hour"],
            )
            for name, part in of("generator").items()
        }
        prices = [abs(self.buy).max() / self.grid["efficiency"], abs(self.sell).max()]
        self.dearest = max(prices + [cost for _, cost in self.engines.values()]) or 1

        self.supply = {"dc": zero, "ac": zero}
        for part in of("pv", "wind", "hydro").values():
            if "profile" in part:
                made = part["size"] * series[part["profile"]]
            else:
                made = np.minimum(
                    part["size"], part["efficiency"] * 9.81 * part["head"] * series["flow"]
                )
            self.supply[part.get("bus", "dc")] = self.supply[part.get("bus", "dc")] + made
        self._serve_vehicles(series.get(self.charger.get("load", ""), zero), bool(of("inverter")))

    def _serve_vehicles(self, demand: Any, two_buses: bool) -> None:
        eta, size = self.inverter["efficiency"], self.inverter["size"]
        dc, short = self.supply["dc"], self.load - self.supply["ac"]
        self.ev = np.minimum(demand, self.charger["size"]) / self.charger["efficiency"]
        self.most_discharge = np.full(len(dc), self.battery["size"] * self.battery["c_rate"])
        self.ev_lacking = demand - self.ev * self.charger["efficiency"]
        if two_buses and self.charger.get("bus") == "dc":
            taken = np.clip(dc - np.minimum(short, size) / eta, 0, self.ev)
            self.ev_lacking = demand - taken * self.charger["efficiency"]
            self.supply["dc"], self.ev = dc - taken, 0 * taken
        waiting = (self.ev > 0) & (self.ev > np.minimum(dc * eta, size) - short)
        self.most_discharge[waiting] = np.clip(short / eta - dc, 0, self.most_discharge)[waiting]

    def cost_of(self, hourly: Any) -> Any:
        """The programme's objective in each hour of a result."""
        cost = self.buy * hourly.imported - self.sell * hourly.exported
        cost += (
            CYCLING * (hourly.charge + hourly.discharge) + LOST_LOAD * self.dearest * hourly.unmet
        )
        if "ev_unmet" in hourly:
            cost += (
                LOST_EV
                * self.dearest
                * (hourly.ev_unmet - self.ev_lacking)
                / self.charger["efficiency"]
            )
        return cost.to_numpy() + sum(
            price * hourly[f"output_{name}"].to_numpy() for name, (_, price) in self.engines.items()
        )

    def solve(self, first: int, count: int, level: float, **keys: Any) -> tuple[float, float]:
        """The least cost of `count` hours from the hour `first`, and the level at their end."""
        answer = self.prepare(first, count, level, **keys)()
        assert answer.success, answer.message
        return answer.fun, self.battery["size"] * self.battery["soc_min"] + answer.x[3 * count - 1]

    def prepare(
        self, first: int, count: int, level: float, reserves: Any = 0, exclusive: bool = False
    ) -> Callable[[], Any]:
        """The call to HiGHS. `reserves` are levels to hold; `exclusive` forbids two-way flows."""
        hours, battery, grid = slice(first, first + count), self.battery, self.grid
        floor, rate = battery["size"] * battery["soc_min"], battery["size"] * battery["c_rate"]
        eta, line, through = (
            self.inverter["efficiency"],
            grid["size"] * grid.get("power_factor", 1),
            grid["efficiency"],
        )
        keep, one = 1 - battery["self_discharge_per_day"] / 24, sparse.eye(count)
        variables = {  # its cost, and its upper bound
            "charge": (CYCLING, rate),
            "discharge": (CYCLING, self.most_discharge[hours]),
            "stored": (0, battery["size"] - floor),
            "short": (RESERVE * self.dearest, np.inf),
            "out": (0, self.inverter["size"]),
            "back": (0, self.inverter["size"]),
            "dc": (0, self.supply["dc"][hours]),
            "ac": (0, self.supply["ac"][hours]),
            "import": (self.buy[hours], line),
            "export": (-self.sell[hours], min(line, grid.get("export_limit", line))),
            "ev": (LOST_EV * self.dearest, self.ev[hours]),
            "shed": (LOST_LOAD * self.dearest, self.load[hours]),
        } | {name: (price, size) for name, (size, price) in self.engines.items()}
        opening, demand = (
            np.r_[keep * (level - floor), np.zeros(count - 1)],
            (self.load + self.ev)[hours],
        )
        into = {
            "out": 1,
            "back": -1,
            "ac": 1,
            "import": through,
            "export": -1 / through,
            "ev": 1,
            "shed": 1,
        }
        stored = {
            "charge": -battery["charge_efficiency"],
            "discharge": 1 / battery["discharge_efficiency"],
        }
        rows = [
            (stored | {"stored": one - keep * sparse.eye(count, k=-1)}, opening, opening),
            ({"dc": 1, "discharge": 1, "charge": -1, "out": -1 / eta, "back": eta}, 0, 0),
            (into | dict.fromkeys(self.engines, 1), demand, demand),
            ({"stored": 1, "short": 1}, reserves - floor, np.inf),
        ]
        for this, that in (
            ("charge", "discharge"),
            ("import", "export"),
            ("out", "back"),
        ) * exclusive:
            big = max(np.max(variables[name][1]) for name in (this, that))
            variables[f"{this}?"] = (0, 1)
            rows += [
                ({this: 1, f"{this}?": -big}, -np.inf, 0),
                ({that: 1, f"{this}?": big}, -np.inf, big),
            ]

        def spread(values: Any) -> Any:
            return np.concatenate([np.broadcast_to(value, count) for value in values])

        blocks = [
            [one * terms[name] if name in terms else None for name in variables]
            for terms, _, _ in rows
        ]
        costs, uppers = (spread(part) for part in zip(*variables.values(), strict=True))
        limits = LinearConstraint(
            sparse.bmat(blocks), spread(r[1] for r in rows), spread(r[2] for r in rows)
        )
        whole = spread(name.endswith("?") for name in variables)
        options = {"mip_rel_gap": 1e-7} if exclusive else {}
        bounds = Bounds(0, uppers)
        return lambda: milp(
            costs, constraints=limits, bounds=bounds, integrality=whole, options=options
        )
