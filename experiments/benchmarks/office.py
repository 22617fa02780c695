"""A study of PV and a battery on a plain URDB tariff, sized by mgjax and by one linear programme.

    python -m experiments.benchmarks.office STUDY.toml

The study has components named pv, battery and grid. Its outage limit is removed. The programme
takes from mgjax only the hourly load and PV output, and reads the keys and the tariff by itself.
"""

import json
import math
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mgjax
from tests.oracles.yearly_programme import MONTH, sizing


def present_cost(keys: dict[str, Any], capital: float, om: float, project: dict[str, Any]) -> float:
    """Of a kW or a kWh: bought with any grant, kept, replaced, and sold for its unused life."""
    years, rate = project["years"], project["discount_rate"]
    life = keys.get("life_years", years)
    lives = math.ceil(years / life)
    replacements = sum((1 + rate) ** -(life * n) for n in range(1, lives))
    salvage = (lives - years / life) * (1 + rate) ** -years
    first = 1 - keys.get("grant_share", 0)
    return capital * (first + replacements - salvage) + om * (1 - (1 + rate) ** -years) / rate


def tariff_series(record: dict[str, Any], times: pd.DatetimeIndex) -> tuple[Any, list[Any]]:
    """The price in each hour, and each demand charge's rate in the hours that it covers."""

    def rates(structure: str) -> Any:
        return np.array([tier["rate"] + tier.get("adj", 0) for (tier,) in record[structure]])

    def periods(kind: str) -> Any:
        both = np.array([record[f"{kind}{days}schedule"] for days in ("weekday", "weekend")])
        return both[1 * (times.day_of_week >= 5), MONTH, times.hour]

    flat = rates("flatdemandstructure")[record["flatdemandmonths"]][MONTH]
    timed = enumerate(rates("demandratestructure"))
    demand = [flat, *(rate * (periods("demand") == period) for period, rate in timed if rate)]
    return rates("energyratestructure")[periods("energy")], demand


def optimum(path: Path, study: mgjax.Study) -> tuple[float, dict[str, float]]:
    """The least net present cost, and the sizes that have it."""
    tables = tomllib.loads(path.read_text("utf-8"))
    project = tables["project"]
    pv, battery, grid = (tables["components"][name] for name in ("pv", "battery", "grid"))
    (record,) = json.loads((path.parent / grid["tariff"]).read_text("utf-8"))["items"]
    times = pd.date_range(tables["series"]["load"]["start"], periods=8760, freq="h")
    buy, demand = tariff_series(record, times)
    alone = study.with_overrides({"dispatch.strategy": "greedy"})
    hourly = mgjax.simulate(alone, {x: one for x, (_, one) in study.bounds.items()}).hourly
    series = {
        "load": hourly["load"].to_numpy(),
        "sun": hourly["output_pv"].to_numpy() / pv["size"]["max"],
        "buy": buy,
        "sell": np.full(8760, grid["export_price"]),
    }
    annuity = present_cost({}, 0, 1, project)
    costs = {
        "pv": present_cost(pv, pv["capital"], pv["om"], project) / annuity,
        "energy": present_cost(battery, battery["capital"], 0, project) / annuity,
        "power": present_cost(battery, battery["power_capital"], 0, project) / annuity,
    }
    ranges = pv["size"], battery["size"], battery["power"]
    largest = {name: one["max"] for name, one in zip(costs, ranges, strict=True)}
    lp = sizing(series, battery, costs, largest, demand)
    answer = lp.prepare()()
    assert answer.success, answer.message
    npc = (answer.fun + 12 * record["fixedchargefirstmeter"]) * annuity
    return npc, {name: float(lp.values(answer)[name][0]) for name in costs}


if __name__ == "__main__":
    file = Path(sys.argv[1])
    office = mgjax.load_study(file, {"constraints.outage_survival_min": None})
    least, sizes = optimum(file, office)
    print(f"HiGHS: NPC {least:,.0f} at {sizes}", flush=True)
    result = mgjax.size(office)
    print(f"mgjax: NPC {result.npc:,.0f} ({result.npc / least - 1:+.3%}) at {result.design}")
