"""Ohakune hydrogen (2021): the published designs, the three markets, and each finding."""

from typing import Any

import backup_sales  # noqa: F401  (it registers the strategy "filter-with-sales")
import ohakune_figures as figures
import ohakune_hydrogen_tables as tables
import pandas as pd
from harness import Experiment
from mean_years import averaged_study, compare_with_full_years, within
from ohakune_hydrogen_market import INCONSISTENT, TABLE_6_MISPRICED, compare_markets
from ohakune_hydrogen_tables import TABLE_9, TABLE_10

import mgjax
from mgjax.results.one_year import one_year

Results = dict[str, mgjax.Result]  # by market

# The paper gives no budget for these further searches, so each is one shorter run.
SHORT = {"search.iterations": 150, "search.patience": 150}
READINGS: dict[str, dict[str, Any]] = {
    "table 10's transformer": {"components.grid.size": {"max": 329}},
    "wind of 4.6 at 10 m": {"series.weather.scale": {"wind_speed": 0.58}},
}
SALES = {"dispatch.strategy": "filter-with-sales"}
INPUTS = {
    "ghi": "sun, W/m²",
    "temp_air": "air, °C",
    "wind_speed": "wind, m/s",
    "flow": "river, m³/s",
    "load": "load, kW",
    "hydrogen": "hydrogen, kg/h",
    "spot": "price per kWh",
}
BACKUP = ["battery", "supercapacitor", "fuel_cell", "biomass", "v2g"]
TRANSFORMER = (
    "Table 9's exports are 3,450 MWh a year, and table 10's 310 kVA can carry 2,580. "
    "Table 6 imports 1,460 kW through it."
)


def in_market(study: mgjax.Study, market: str) -> mgjax.Study:
    return study.with_overrides({"demand_response.market": market})


def published(study: mgjax.Study, market: str) -> mgjax.Result:
    design = dict(zip(study.variables, TABLE_10[market], strict=False))
    return one_year(in_market(study, market), design)


def published_designs(run: Experiment, study: mgjax.Study) -> Results:
    """Table 10's designs, with the river shared and with equation 4 as printed."""
    rivers = {"shared": study, "cascade": study.with_overrides({"components.hydro.cascade": True})}
    results = {}
    for river in list(rivers)[: 1 if run.quick else None]:
        each = results[river] = {market: published(rivers[river], market) for market in TABLE_9}
        costs = {market: tables.costs(result) for market, result in each.items()}
        run.beside(f"published-costs-{river}", costs, TABLE_9)
        flows = {market: tables.flows(result) for market, result in each.items()}
        run.beside(f"published-flows-{river}", flows, {x: tables.published_flows(x) for x in flows})
    game = results["shared"]["game"]
    equipment = tables.costs(game)["equipment"]
    run.finding(
        "The game's equipment costs 18.25 m",
        paper=18.25,
        ours=round(equipment, 2),
        holds=within(equipment, 18.25),
        cause=INCONSISTENT,
        evidence="Table 10 gives wind 24.11% of it, or 4.40 m. Table 3's four turbines cost 4.38 m "
        f"to buy, and {game.components['wind']['npc'] / 1e6:.2f} m with their upkeep.",
    )
    run.finding(
        "The published designs meet every constraint",
        paper="an LPSP of 0",
        ours=", ".join(f"{x.reliability['lpsp']:.1%}" for x in results["shared"].values()),
        holds=all(result.feasible for result in results["shared"].values()),
        cause=INCONSISTENT,
        evidence=TRANSFORMER,
    )
    return results["shared"]


def outline(results: Results) -> dict[str, float]:
    """What the findings turn on."""
    game = results["game"]
    return (
        {f"NPC, {market}": result.npc for market, result in results.items()}
        | {f"equipment, {x}": tables.costs(result)["equipment"] for x, result in results.items()}
        | {f"saving on {x}": 1 - game.npc / results[x].npc for x in ("fixed", "none")}
        | {"feasible": all(result.feasible for result in results.values())}
        | {"LCOE": game.finance["lcoe_with_hydrogen"], "SSR": game.reliability["ssr"]}
        | {f"{name}, game": size for name, size in game.design.items()}
        | {f"{name}, none": results["none"].design[name] for name in BACKUP}
    )


def sizing_findings(run: Experiment, readings: pd.DataFrame, game: mgjax.Result) -> None:
    """`readings` has an `outline` in each column, and the first is the case's own."""
    own = readings.iloc[:, 0]

    def span(key: str, form: str) -> str:
        low, high = readings.loc[key].min(), readings.loc[key].max()
        return f"Over {readings.shape[1]} readings it is {low:{form}} to {high:{form}}."

    for market, saving, why in (("fixed", 0.21, TABLE_6_MISPRICED), ("none", 0.32, TRANSFORMER)):
        key = f"saving on {market}"
        reached = readings.loc[key].max() >= 0.8 * saving
        run.finding(
            f'The game costs {saving:.0%} less than the market "{market}"',
            paper=saving,
            ours=round(own[key], 4),
            holds=own[key] >= 0.8 * saving,
            cause="depends on something unstated" if reached else INCONSISTENT,
            evidence=f"{span(key, '.1%')} {why}",
        )
    run.finding(
        "The best design has all three stores, biomass and vehicle-to-grid",
        paper="all five",
        ours=", ".join(name for name in BACKUP if game.design[name]) or "none of them",
        holds=all(game.design[name] > 0 for name in BACKUP),
        cause=INCONSISTENT,
        evidence="Table 4 allows 8,000 kVA at 65 each, and no limit on imports. The 5.8 m of table "
        "10's battery and super-capacitor would buy 1,990 MWh a year at 0.21.",
    )
    equipment = [own[f"equipment, {market}"] for market in TABLE_9]
    run.finding(
        "The game needs the least equipment, and no market the most",
        paper="18.25, 21.88, 25.62",
        ours=", ".join(f"{cost:.2f}" for cost in equipment),
        holds=equipment == sorted(equipment),
    )
    fall = {name: own[f"{name}, none"] - own[f"{name}, game"] for name in BACKUP}
    run.finding(
        "Demand response shrinks the fuel cell most",
        paper="by 667 kW, or 46%",
        ours=f"by {fall['fuel_cell']:,.0f} kW",
        holds=fall["fuel_cell"] > 0.25 * max(fall["battery"], 0),  # the battery's kW per kWh
        cause=INCONSISTENT,
        evidence="A fuel cell pays only behind a transformer that table 4 does not impose.",
    )
    exported = game.energy["exported"] / game.energy["load"]
    run.finding(
        "Nothing is built for export",
        paper="exports are 22% of the load",
        ours=f"{exported:.0%}",
        holds=exported < 2 * 0.22,
        cause=INCONSISTENT,
        evidence="At its prices a turbine's exports pay for it from 3,000 kWh per kW, and its own "
        f"energy balance needs over 4,000. Our design has {game.design['wind']:,.0f} kW.",
    )
    run.finding(
        "The LCOE is as low as 0.08, against a retail price of 0.22",
        paper=0.08,
        ours=round(own["LCOE"], 3),
        holds=own["LCOE"] <= 1.2 * 0.08,
        cause="depends on something unstated",
        evidence=span("LCOE", ".3f"),
    )
    run.finding(
        "The town is at least 85% self-sufficient",
        paper=0.85,
        ours=round(own["SSR"], 3),
        holds=own["SSR"] >= 0.85,
        cause="depends on something unstated",
        evidence=span("SSR", ".1%"),
    )


def selling_backup(run: Experiment, study: mgjax.Study, best: Results, given: Results) -> None:
    """Section 5.3's variant, sized afresh and at the `given` published designs."""
    selling, rows = study.with_overrides(SALES), {}
    for market in ("game", "fixed"):
        sized = run.size(f"sales/{market}", in_market(selling, market).with_overrides(SHORT))
        # The shorter search must not lose to a design that is already known.
        design = {name: best[market].design[name] for name in study.variables}
        known = one_year(in_market(selling, market), design)
        sized = min(sized, known, key=lambda result: (not result.feasible, result.npc))
        rows[market] = {
            "saving": 1 - sized.npc / best[market].npc,
            "battery": sized.design["battery"],
            "saving at the published design": 1
            - published(selling, market).npc / given[market].npc,
        }
    run.beside("backup-sales", rows, {"game": [0.03], "fixed": [0.05]})
    run.finding(
        "Selling backup power saves 3% in the game and 5% in the fixed market",
        paper="3%, 5%",
        ours=", ".join(f"{row['saving']:.1%}" for row in rows.values()),
        holds=all(row["saving"] > 0.02 for row in rows.values()),
        cause=INCONSISTENT,
        evidence="It credits arbitrage, but table 2 sells at a flat 0.05 and table 6 buys at 0.21. "
        f"The cheapest hour here costs {study.series.spot.min():.2f}.",
    )


def in_full_years(run: Experiment, study: mgjax.Study, game: mgjax.Result) -> None:
    """The game's design for the mean year, beside one for all ten years."""
    # One inverter must serve every year, so both searches size it. Each design takes ten years, so
    # the backup that the mean year rejects is left out.
    inverter = {"components.inverter.follow_peak": None, "components.inverter.size": {"max": 12000}}
    unused = {f"components.{name}": None for name in BACKUP if not game.design[name]}
    study = study.with_overrides(SHORT | inverter | unused)
    compare_with_full_years(run, "full-years", run.size("mean-year", study), study)


def main() -> None:
    run = Experiment("ohakune-hydrogen", __doc__, runs=30)
    study = averaged_study(run, "ohakune-hydrogen", "weather", "flow", "spot")
    inputs = {label: {name: study.series[name]} for name, label in INPUTS.items()}
    run.figure("figures-10-to-13", figures.monthly_days(inputs))
    given = published_designs(run, study)
    compare_markets(run, study)

    # Each market's search compiles anew, so a quick run keeps the other two's published designs.
    runs = {x: run.runs_of(x, in_market(study, x)) for x in list(TABLE_9)[: 1 if run.quick else 3]}
    best = given | {market: results[0] for market, results in runs.items()}
    run.beside("table-9", {market: tables.costs(x) for market, x in best.items()}, TABLE_9)
    run.beside("table-10", {market: result.design for market, result in best.items()}, TABLE_10)
    ends = {
        f"{market}, {end}": results[index]
        for market, results in runs.items()
        for end, index in list({"best": 0, "worst": -1}.items())[: len(results)]
    }
    run.figure("figure-14", figures.convergence(ends))
    gap = max(x.search["history"]["npc"][-1] / x.npc - 1 for x in ends.values() if x.search)
    run.finding(
        "100 moths and 500 iterations are enough",
        paper="the best and worst runs converge",
        ours=f"they end up to {gap:.2%} above their polished designs",
        holds=gap < 0.01,
    )

    outlines = {"the case": outline(best)}
    for name, changes in ({} if run.quick else READINGS).items():
        site = study.with_overrides(changes | SHORT)
        sized = {x: run.size(f"readings/{name}/{x}", in_market(site, x)) for x in TABLE_9}
        outlines[name] = outline(sized)
    run.table("readings", readings := pd.DataFrame(outlines, dtype=float))
    sizing_findings(run, readings, best["game"])
    if not run.quick:
        selling_backup(run, study, best, given)
        in_full_years(run, study, best["game"])


if __name__ == "__main__":
    main()
