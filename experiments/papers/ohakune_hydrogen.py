"""Ohakune hydrogen (2021): the published designs, the three markets, and each finding."""

from typing import Any

import pandas as pd

import mgjax
from experiments.papers.common import ohakune_figures as figures
from experiments.papers.common.harness import Experiment
from experiments.papers.common.mean_years import averaged_study, compare_with_full_years
from experiments.papers.common.verdicts import CASE, near
from experiments.papers.hydrogen import (
    backup_sales,  # noqa: F401  (it registers the strategy "filter-with-sales")
    grid_on_dc,
    tables,
)
from experiments.papers.hydrogen.filter_cost import (
    BACKUP,
    SHORT,
    SMALL_TRANSFORMER,
    compare_strategies,
    tabulate,
    under_strategy,
)
from experiments.papers.hydrogen.markets import compare_markets
from experiments.papers.printed import hydrogen as printed
from experiments.papers.printed.hydrogen import TABLE_9, TABLE_10
from mgjax.results.one_year import one_year

Results = dict[str, mgjax.Result]  # by market

READINGS: dict[str, dict[str, Any]] = {
    "table 10's transformer": SMALL_TRANSFORMER,
    # The case's wind is the least that tables 8 to 10 allow, which is a choice. These run from
    # the one speed that the Ohakune paper prints to the wind that balances those tables with
    # their exports, if the turbines share the river.
    "a mean wind of 4.1": {"series.weather.scale": {"wind_speed": 0.515}},
    "a mean wind of 4.6": {"series.weather.scale": {"wind_speed": 0.58}},
    "a mean wind of 8.8": {"series.weather.scale": {"wind_speed": 1.1}},
    "a limit on discomfort of 0.02": {"demand_response.max_discomfort": 0.02},
}
WIND = "the level of the wind"
UNSTATED = f"{WIND}, the buses, equation 33's limit and what limits the transformer"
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


def in_market(study: mgjax.Study, market: str) -> mgjax.Study:
    return study.with_overrides({"demand_response.market": market})


def published(study: mgjax.Study, market: str, **sizes: float) -> mgjax.Result:
    """Table 10's design for `market`, but for any `sizes` that are given."""
    *searched, inverter = TABLE_10[market]
    design = dict(zip(study.variables, searched, strict=True)) | sizes
    fixed = {"components.inverter.follow_peak": None, "components.inverter.size": inverter}
    return one_year(in_market(study.with_overrides(fixed), market), design)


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
    equipment = {
        rule: tables.costs(published(study.with_overrides({"project.salvage": rule}), "game"))
        for rule in ["discounted", "undiscounted", "none"][: 1 if run.quick else None]
    }
    run.finding(
        "The game's equipment costs 18.25 million",
        paper="18.25",
        ours={rule: costs["equipment"] for rule, costs in equipment.items()},
        holds=near(18.25),
        form=".2f",
        depends_on="the rule for salvage, which is in Additional File 2",
    )
    wider = [published(study, market, grid=8000) for market in TABLE_9]
    designs = {river: list(each.values()) for river, each in results.items()}
    run.finding(
        "The published designs lose no load",
        paper="an LPSP of 0",
        ours={
            name: max(result.reliability["lpsp"] for result in each)
            for name, each in (designs | {"table 4's 8,000 kVA": wider}).items()
        },
        holds=lambda lpsp: lpsp == 0,
        depends_on="the river and the transformer",
        checks=[
            printed.imports_through_the_transformer(),
            printed.exports_through_the_transformer(),
        ],
    )
    return results["shared"]


def convergence(curves: pd.DataFrame, polished: mgjax.Result) -> dict[str, float]:
    """How near the runs of `Experiment.runs_of` come to the `polished` design."""
    gaps = curves.iloc[-1] / polished.npc - 1
    late = 1 - curves.iloc[-1] / curves.iloc[len(curves) * 4 // 5 - 1]
    return {
        "runs": len(gaps),
        "polished NPC": polished.npc,
        "best run's excess": gaps.min(),
        "median's": gaps.median(),
        "worst run's": gaps.max(),
        "runs within 1%": (gaps < 0.01).sum(),
        "most gained in the last fifth": late.max(),
    }


def best_of_the_runs(run: Experiment, study: mgjax.Study, given: Results) -> Results:
    """Figure 14, and each market's best run, polished.

    Each search compiles anew, so a quick run searches once and returns the `given` designs.
    """
    best, rows = dict(given), {}
    ends: dict[str, pd.Series] = {}
    for market in list(TABLE_9)[: 1 if run.quick else None]:
        site = in_market(study, market)
        curves = run.runs_of(f"runs/{market}", site)
        if not run.quick:
            seed = {"search.seed": int(curves.columns[0])}
            best[market] = run.size(market, site.with_overrides(seed))
        ends |= {f"{market}, best": curves.iloc[:, 0], f"{market}, worst": curves.iloc[:, -1]}
        rows[market] = convergence(curves, best[market])
    if not run.quick:
        plain = run.runs_of("runs/plain", study.with_overrides({"search.algorithm": "mfo"}))
        rows["game, by plain moth-flame"] = convergence(plain, best["game"])
    run.figure("figure-14", figures.convergence(ends))
    run.table("runs", table := pd.DataFrame(rows).T)
    run.finding(
        "The best of 30 runs of 100 moths and 500 iterations is enough",
        paper="the best run is taken as the optimum",
        ours=table["best run's excess"].drop("game, by plain moth-flame", errors="ignore").max(),
        holds=lambda excess: excess < 0.01,
        form=".3%",
        note="That is the most by which a market's best run is above its polished design.",
    )
    return best


def saving(result: mgjax.Result, dearer: mgjax.Result) -> float:
    """As a share of the size of `dearer`'s NPC, which is negative at a windy site."""
    return (dearer.npc - result.npc) / abs(dearer.npc)


def outline(results: Results) -> dict[str, float]:
    """What the findings turn on."""
    game, bare = results["game"], results["none"]
    equipment = {market: tables.costs(result)["equipment"] for market, result in results.items()}
    least, middle, most = equipment.values()
    fuel_cell_fall, *other_falls = (
        1 - game.design[name] / bare.design[name] if bare.design[name] else 0
        for name in ("fuel_cell", "battery", "supercapacitor")
    )
    return (
        {f"NPC, {market}": result.npc for market, result in results.items()}
        | {f"equipment, {market}": cost for market, cost in equipment.items()}
        | {"least step in equipment": min(middle / least, most / middle) - 1}
        | {f"saving on {x}": saving(game, results[x]) for x in ("fixed", "none")}
        | {"feasible": all(result.feasible for result in results.values())}
        | {"LCOE": game.finance["lcoe_with_hydrogen"], "SSR": game.reliability["ssr"]}
        | {"exports": game.energy["exported"] / game.energy["load"]}
        | {"kinds of backup": sum(game.design[name] > 0 for name in BACKUP)}
        | {"fuel cell's lead": fuel_cell_fall - max(0, *other_falls)}
        | {f"{name}, game": size for name, size in game.design.items()}
        | {f"{name}, none": bare.design[name] for name in BACKUP}
    )


def sizing_findings(run: Experiment, readings: pd.DataFrame) -> None:
    """`readings` has an `outline` in each column, and the first is the case's own."""
    judge = run.judge_of(readings, depends_on=UNSTATED, fitted=WIND)
    for market, share in (("fixed", 0.21), ("none", 0.32)):
        judge(
            f'The game costs {share:.0%} less than the market "{market}"',
            *(f"{share:.0%}", f"saving on {market}", lambda x, least=0.8 * share: x >= least),
            checks=[printed.saving_on(market, share)],
        )
    judge(
        "The best design has both other stores, a fuel cell, biomass and vehicle-to-grid",
        *("all 5", "kinds of backup", lambda count: count == 5),
        form=".0f",
    )
    judge(
        "The game needs the least equipment, and no market the most",
        *("steps of 20% and 17%", "least step in equipment", lambda step: step > 0.01),
    )
    judge(
        "Demand response shrinks the fuel cell most",
        *("by 46%, or 25 points more than the battery", "fuel cell's lead", lambda x: x > 0),
        note="A design with no fuel cell cannot test this, and counts as 0.",
    )
    judge(
        "Nothing is built for export",
        *("exports are 22% of the load", "exports", lambda share: share < 2 * 0.22),
    )
    judge("The LCOE is as low as 0.08", "0.08", "LCOE", lambda x: x <= 1.2 * 0.08, form=".3f")


def selling_backup(run: Experiment, study: mgjax.Study, best: Results, given: Results) -> None:
    """Section 5.3's variant, sized afresh and at the `given` published designs."""
    selling, rows = study.with_overrides(SALES), {}
    for market in ("game", "fixed"):
        sized = run.size(f"sales/{market}", in_market(selling, market).with_overrides(SHORT))
        # The shorter search must not lose to a design that is already known.
        design = {name: best[market].design[name] for name in study.variables}
        known = one_year(in_market(selling, market), design)
        sized = min(sized, known, key=lambda result: (not result.feasible, result.npc))
        rows[market] = {CASE: saving(sized, best[market])}
        for level in (0.8, 0.5, 0.2):
            sold = published(selling.with_overrides({"dispatch.sell_above": level}), market)
            rows[market][f"published, selling above {level:.0%}"] = saving(sold, given[market])
    run.table("backup-sales", savings := pd.DataFrame(rows))
    run.finding(
        "Selling backup power saves 3% in the game and 5% in the fixed market",
        paper="4% on average",
        ours=savings.mean(axis=1),
        holds=lambda share: share >= 0.8 * 0.04,
        depends_on="the rule for selling, and the hourly prices",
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

    best = best_of_the_runs(run, study, given)
    run.beside("table-9", {market: tables.costs(x) for market, x in best.items()}, TABLE_9)
    run.beside("table-10", {market: result.design for market, result in best.items()}, TABLE_10)

    outlines = {CASE: outline(best)}
    others = READINGS | {"grid on the DC bus": grid_on_dc.keys_for(study)}
    for name, changes in ({} if run.quick else others).items():
        site = study.with_overrides(changes | SHORT)
        sized = {x: run.size(f"readings/{name}/{x}", in_market(site, x)) for x in TABLE_9}
        outlines[name] = outline(sized)
    run.table("readings", readings := pd.DataFrame(outlines, dtype=float))
    sizing_findings(run, readings)
    if run.quick:  # a joint plan is slow to compile
        tabulate(run, "game", {"filter": under_strategy(study, "filter", best["game"])})
    else:
        selling_backup(run, study, best, given)
        in_full_years(run, study, best["game"])
        compare_strategies(run, study)


if __name__ == "__main__":
    main()
