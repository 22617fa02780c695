"""The rows of the hydrogen paper's tables, from one of our results."""

from typing import Any

import pandas as pd

import mgjax
from experiments.papers.common.ohakune_figures import mean_days
from experiments.papers.printed.hydrogen import ANNUITY, TABLE_6, TABLE_8, TABLE_9

MEANS = ["incentive", "to_aggregators", "to_customers", "reduction", "backup_cost", "operator_cost"]


def published_flows(market: str) -> list[float]:
    """The first rows of `flows`, from table 9's costs at the paper's own prices, and table 8."""
    _, _, imports, v2g, _, feedstock, exports, _ = (1e3 * x / ANNUITY for x in TABLE_9[market])
    shed = sum(row[0] * row[4] for row in TABLE_8.get(market, {}).values()) / 1000
    biomass = feedstock / 0.072 * 5.07 * 0.23 * 0.95
    return [imports / 0.21, -exports / 0.05, shed, v2g / 0.05, biomass, 0]


def flows(result: mgjax.Result) -> dict[str, float]:
    """MWh a year, and the two measures of reliability."""
    energy, hours = result.energy, result.hourly
    kwh = {key: energy.get(key, 0) for key in ("imported", "exported", "reduced")}
    kwh |= {name: hours[f"output_{name}"].sum() for name in ("v2g", "biomass")}
    kwh |= {"unmet": energy["unmet"], "dumped": energy["dumped"]}
    kwh |= {name: hours[f"output_{name}"].sum() for name in ("pv", "wind", "hydro", "fuel_cell")}
    shares = {key: result.reliability[key] for key in ("hydrogen_lpsp", "ssr")}
    return {key: amount / 1000 for key, amount in kwh.items()} | shares


def costs(result: mgjax.Result) -> dict[str, float]:
    """Table 9's rows."""
    return {key: x / 1e6 for key, x in (result.finance["parts"] | {"NPC": result.npc}).items()}


def peak_costs(result: mgjax.Result) -> dict[str, float]:
    """Table 6's last column."""
    hours = result.hourly[result.hourly.deficit > 0]
    cost = hours.imported * hours.import_price + hours.incentive * hours.reduced
    return {day: cost[cost.index.strftime("%m-%d") == day].sum() for day in TABLE_6}


def means(figures: dict[str, Any]) -> dict[str, Any]:
    """The rows of tables 7 and 8, for one season's peak."""
    return {"events": figures["events"]} | {key: figures[key]["mean"] for key in MEANS}


def seasons(result: mgjax.Result) -> dict[str, dict[str, Any]]:
    """Table 8's columns."""
    assert result.demand_response is not None
    return {name: means(x["all"]) for name, x in result.demand_response["seasons"].items()}


def remaining_load(result: mgjax.Result) -> pd.Series:
    """The kW of load that the market leaves."""
    return result.hourly.load - result.hourly.get("reduced", 0)


def load_factors(result: mgjax.Result) -> dict[str, float]:
    """Figure 15's figures: of the hours themselves, and then of the mean days that it draws."""
    load = remaining_load(result)
    return {
        "peak shaved": 1 - load.max() / result.hourly.load.max(),
        "load factor": load.mean() / load.max(),
        "load factor of the mean days": load.mean() / mean_days(load).max(),
    }
