"""How near optimal dispatch comes to HiGHS's optimum under tariffs whose prices move with use.

    python -m experiments.benchmarks.tariff_plans

Each programme is written out here, and uses nothing from mgjax.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import mgjax
from experiments.benchmarks.optimal_dispatch import BATTERY, town
from tests.oracles.yearly_programme import HOURS, MONTH, Blocks, sizing

HOUR = np.arange(HOURS)
EVENING = (HOUR // 24 % 7 < 5) & (HOUR % 24 >= 16) & (HOUR % 24 < 21)
PERIOD, RATES = np.where(EVENING, 2, HOUR % 24 >= 7), (0.11, 0.17, 0.34)
WHEN: list[dict[str, Any]] = [{}, {"hours": [7, 24]}, {"hours": [16, 21], "days": "weekdays"}]
ENERGY = [when | {"rate": rate} for when, rate in zip(WHEN, RATES, strict=True)]
SELL, DEMAND, NONE = 0.04, 18.0, np.zeros(12)
EACH, IN_MONTH = np.eye(12), sparse.eye(12, format="csr")[MONTH].T

# Each adds its rows to a programme that has the time-of-use rates and a flat demand charge, and
# returns the grid's keys. It is given the load's mean.
Case = Callable[[Blocks, float], dict[str, Any]]


def _grid(**tariff: Any) -> dict[str, Any]:
    return {
        "tariff": {"energy": ENERGY, "demand": [{"rate": DEMAND}]} | tariff,
        "export_price": SELL,
    }


def net_metering(lp: Blocks, mean: float) -> dict[str, Any]:
    """Each period's surplus kWh roll over, and are lost at the year's end."""
    lp.add("import", 0, np.inf)
    lp.add("export", 0, np.inf)
    for period, rate in enumerate(RATES):
        lp.add(f"due {period}", rate, np.inf, 12)
        lp.add(f"bank {period}", 0, np.inf, 12)
        hours = IN_MONTH.multiply(period == PERIOD)
        months = {f"due {period}": -EACH, f"bank {period}": EACH - np.eye(12, k=-1)}
        lp.at_most.append(({"import": hours, "export": -hours} | months, NONE))
    return _grid(metering="net-metering") | {"export_price": 0.0}


def rising_energy_tiers(lp: Blocks, mean: float) -> dict[str, Any]:
    """Every rate is 0.10 higher beyond half of the mean month's load."""
    limit = 365 * mean
    lp.add("beyond", 0.1, np.inf, 12)
    lp.at_most.append(({"import": IN_MONTH, "beyond": -EACH}, NONE + limit))
    tiers = ([{"rate": rate, "up_to": limit}, {"rate": rate + 0.1}] for rate in RATES)
    return _grid(energy=[when | {"tiers": x} for when, x in zip(WHEN, tiers, strict=True)])


def rising_demand_tiers(lp: Blocks, mean: float) -> dict[str, Any]:
    """Demand is free up to the mean load."""
    lp.add("peaks 0", 0, np.inf, 12)
    lp.add("beyond", DEMAND, np.inf, 12)
    lp.at_most.append(({"peaks 0": EACH, "beyond": -EACH}, NONE + mean))
    return _grid(demand=[{"tiers": [{"rate": 0, "up_to": mean}, {"rate": DEMAND}]}])


def falling_demand_tiers(lp: Blocks, mean: float) -> dict[str, Any]:
    """Demand beyond the mean load has a quarter of the rate, which is not convex."""
    lp.add("beyond", -0.75 * DEMAND, np.inf, 12)
    lp.add("whole: is beyond", 0, 1, 12)
    lp.at_most.append(({"beyond": EACH, "whole: is beyond": -3 * mean * EACH}, NONE))
    lp.at_most.append(({"beyond": EACH, "peaks 0": -EACH, "whole: is beyond": mean * EACH}, NONE))
    return _grid(demand=[{"tiers": [{"rate": DEMAND, "up_to": mean}, {"rate": DEMAND / 4}]}])


def ratchet(lp: Blocks, mean: float) -> dict[str, Any]:
    """Each month pays for at least 80% of the year's highest peak."""
    lp.add("peaks 0", 0, np.inf, 12)
    lp.add("billed", DEMAND, np.inf, 12)
    for back in range(12):
        earlier = np.roll(EACH, back, 0) * (0.8 if back else 1)
        lp.at_most.append(({"peaks 0": earlier, "billed": -EACH}, NONE))
    return _grid(ratchet={"share": 0.8})


CASES = net_metering, rising_energy_tiers, rising_demand_tiers, falling_demand_tiers, ratchet


class _Mixed(Blocks):
    """A programme in which the blocks that are named "whole..." take whole numbers."""

    def least(self) -> float:
        costs, uppers = (np.concatenate(x) for x in zip(*self.columns.values(), strict=True))
        whole = np.concatenate(
            [[x.startswith("whole")] * len(c) for x, (c, _) in self.columns.items()]
        )
        rows = *self._matrix(self.at_most), *self._matrix(self.equal)
        bounds, options = np.c_[np.zeros_like(uppers), uppers], {"mip_rel_gap": 1e-5}
        answer = linprog(costs, *rows, bounds=bounds, integrality=whole, options=options)
        assert answer.success, answer.message
        return float(answer.fun)


def least_bill(case: Case, sizes: dict[str, float]) -> tuple[float, mgjax.Study]:
    """HiGHS's least bill with these "pv", "energy" and "power", and the same as a study."""
    series = town() | {"buy": np.take(RATES, PERIOD), "sell": np.full(HOURS, SELL)}
    lp = _Mixed()
    vars(lp).update(
        vars(sizing(series, BATTERY, dict.fromkeys(sizes, 0), sizes, [0 * HOUR + DEMAND]))
    )
    grid = case(lp, float(series["load"].mean()))
    battery = {"type": "battery", "size": sizes["energy"], "power": sizes["power"]} | BATTERY
    study = {
        "format": 2,
        "series": {name: series[name] for name in ("load", "sun")},
        "components": {
            "pv": {"type": "pv", "profile": "sun", "size": sizes["pv"]},
            "battery": battery,
            "grid": {"type": "grid"} | grid,
        },
        "dispatch": {"strategy": "optimal"},
    }
    return lp.least(), mgjax.build_study(study)


def bill_of(study: mgjax.Study, design: dict[str, float] | None = None) -> float:
    """The year's bill under mgjax's dispatch."""
    bill = mgjax.simulate(study, design).bill
    assert bill and bill["design"]
    return sum(bill["design"]["total"])


DESIGNS: list[dict[str, float]] = [
    {"pv": 600, "energy": 600, "power": 150},
    {"pv": 1500, "energy": 2000, "power": 500},
    {"pv": 2500, "energy": 3000, "power": 800},
    {"pv": 4000, "energy": 4000, "power": 1200},
]

if __name__ == "__main__":
    for case in CASES:
        for sizes in DESIGNS[: 2 if case is falling_demand_tiers else None]:  # minutes each
            least, study = least_bill(case, sizes)
            ours, without = bill_of(study), bill_of(study, {"battery": 0})
            saved = (without - ours) / (without - least)
            print(
                f"{case.__name__:22}{sizes['energy']:6} kWh: HiGHS {least:9,.0f}, "
                f"mgjax {ours / least - 1:+.2%}, with {saved:.1%} of the battery's best saving",
                flush=True,
            )
