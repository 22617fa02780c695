"""The hydrogen paper's published results, and the same rows from one of ours."""

from typing import Any

import pandas as pd
from ohakune_figures import mean_days

import mgjax

# In millions: equipment, incentives, imports, V2G, emissions, feedstock, exports, and their sum.
TABLE_9 = {
    "game": [18.25, 3.99, 0.46, 0.42, 0.52, 0.49, -2.41, 21.72],
    "fixed": [21.88, 3.48, 2.76, 0.49, 0.57, 0.54, -2.42, 27.3],
    "none": [25.62, 0, 7.46, 0.50, 0.62, 0.58, -2.97, 31.81],
}
# The case's components in order, in kW, kWh or kg. The last is the inverter, which is not searched.
TABLE_10 = {
    "game": [1006, 3000, 600, 100, 310, 6079, 610, 785, 3400, 107, 504, 6.14, 4763],
    "fixed": [1033, 3750, 600, 100, 320, 7904, 720, 1247, 3600, 113, 573, 7.94, 5844],
    "none": [1328, 4500, 600, 175, 329, 9168, 785, 1452, 4300, 115, 608, 9.15, 6908],
}
# The operator's cost in a day's peaks: in the game, and then at each fixed incentive.
TABLE_6 = {
    "02-14": [
        *(617, 881, 886, 869, 848, 782, 818, 849, 887),
        *(918, 960, 1003, 1050, 1118, 1241, 1402, 1495),
    ],
    "07-21": [
        *(1405, 2041, 2018, 2045, 1818, 1871, 1977, 2058, 2171),
        *(2283, 2385, 2525, 2714, 2951, 3179, 3503, 3737),
    ],
}
# Each season's events, and its means of the figures in `MEANS`.
TABLE_8 = {
    "game": {
        "spring": [388, 0.170, 64.6, 27.9, 369.1, 10.3, 74.9],
        "summer": [284, 0.148, 36.4, 16.7, 239.9, 5.0, 41.4],
        "autumn": [734, 0.109, 55.6, 25.2, 629.2, 6.9, 62.5],
        "winter": [832, 0.155, 111.1, 48.4, 803.4, 13.1, 124.2],
    },
    "fixed": {
        "spring": [388, 0.147, 16.8, 6.4, 104.3, 76.5, 93.3],
        "summer": [284, 0.112, 9.7, 3.1, 80.9, 41.7, 51.5],
        "autumn": [734, 0.051, 13.3, 6.5, 240.6, 61.0, 74.4],
        "winter": [832, 0.073, 35.5, 18.8, 465.3, 113.1, 148.7],
    },
}
MEANS = ["incentive", "to_aggregators", "to_customers", "reduction", "backup_cost", "operator_cost"]
# Section 5.3: the share of the peak that is shaved, and the load factor.
FIGURE_15 = {"game": [0.38, 0.35], "fixed": [0.24, 0.31], "none": [0, 0.25]}

_ANNUITY = (1 - 1.037**-20) / 0.037


def published_flows(market: str) -> list[float]:
    """The first rows of `flows`, from table 9's costs at the paper's own prices, and table 8."""
    _, _, imports, v2g, _, feedstock, exports, _ = (1e3 * x / _ANNUITY for x in TABLE_9[market])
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
