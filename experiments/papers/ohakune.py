"""Ohakune: the published designs, the best, most likely and worst cases, and each finding."""

import time
from typing import Any

import numpy as np
import pandas as pd

import mgjax
from experiments.papers.common import ohakune_figures as figures
from experiments.papers.common.harness import Experiment
from experiments.papers.common.mean_years import FULL_YEARS, averaged_study, compare_with_full_years
from experiments.papers.common.verdicts import CASE, near
from experiments.papers.printed import ohakune as printed
from experiments.papers.printed.ohakune import TABLE_3, TABLE_4
from mgjax import uncertainty
from mgjax.results.one_year import one_year
from mgjax.results.scenarios import spread

SIZES = ["pv", "wind", "hydro", "battery", "inverter", "grid"]
# The paper's percentiles are those of a fitted normal.
CASES = {"best": "normal_p5", "most likely": "mean", "worst": "normal_p95"}

# Section III.D's distributions.
FAMILIES = {"ghi": "beta", "wind_speed": "weibull", "flow": "gamma"}
FAMILIES |= dict.fromkeys(["temp_air", "load", "spot"], "normal")

PROBABILISTIC = {"uncertainty": {"method": "discretised", "objective": "per-scenario", "check": 0}}
CASCADE = {"components.hydro.cascade": True}
WIDER_LIMITS = {f"components.{name}.size": {"max": 13_500} for name in ("pv", "wind")}
# Other readings of what the paper leaves unstated.
READINGS: dict[str, dict[str, Any]] = {
    "bins kept for a week": {"uncertainty.hold_hours": 168},
    "bins drawn each hour": {"uncertainty.hold_hours": 1},
    "the same weather in every scenario": {"uncertainty.series": ["flow", "load", "spot"]},
    "SSR of 95%": {"constraints.ssr_min": 0.95},
    "SSR of 99%": {"constraints.ssr_min": 0.99},
    "cascade of up to 500 kW": CASCADE | {"components.hydro.size": {"max": 500}},
}
# The case's wind is the least that table IV allows, which is a choice. These factors on it run from
# a mean of 4.1 m/s, the one speed that the paper prints, to the wind that balances table IV if the
# turbines share the river.
READINGS |= {
    f"wind times {factor}": {"series.weather.scale": {"wind_speed": factor}}
    | (WIDER_LIMITS if factor < 1 else {})
    for factor in (0.515, 0.75, 1.11, 1.3, 1.6)
}
# Table III's spreads are far narrower than real weather's. These are the recipes' defaults.
ORDINARY_WEATHER = {
    f"series.weather.synthetic.{key}": None
    for key in ("cloud_spread", "temperature_spread", "weibull_shape", "known_hours")
} | {f"series.flow.synthetic.{key}": None for key in ("base_share", "known_hours")}


def rows_of(result: mgjax.Result) -> dict[str, Any]:
    """Table IV's rows."""
    bought = (result.energy["imported"] - result.energy["exported"]) / 1000
    exchange = {"net MWh bought": bought, "net cost of it": result.annual["grid_cost"]}
    return {"NPC": result.npc, "LCOE": result.lcoe} | result.design | exchange


def with_storage_ratio(rows: dict[str, Any]) -> dict[str, Any]:
    generation = rows["pv"] + rows["wind"] + rows["hydro"]
    return rows | {"storage ratio": rows["battery"] / generation}


def published_designs(run: Experiment, study: mgjax.Study) -> None:
    """Table IV's designs in the mean year, with the river shared and with equation 6 as printed."""
    ours, rivers = {}, {"shared": study, "cascade": study.with_overrides(CASCADE)}
    for river, site in rivers.items():
        columns = {}
        for case, row in TABLE_4.items():
            result = one_year(site, dict(zip(SIZES, row[2:8], strict=True)))
            columns[case] = with_storage_ratio(rows_of(result)) | {
                "equipment NPC": result.finance["parts"]["equipment"],
                "LPSP": result.reliability["lpsp"],
                "SSR": result.reliability["ssr"],
            }
        run.beside(f"published-designs-{river}", columns, TABLE_4)
        ours[river] = columns["deterministic"]
    design = dict(zip(SIZES, TABLE_4["deterministic"][2:8], strict=True))
    costs = {river: columns["NPC"] for river, columns in ours.items()}
    for river, site in rivers.items():
        unsalvaged = site.with_overrides({"project.salvage": "none"})
        costs[f"{river}, no salvage"] = one_year(unsalvaged, design).npc
    run.table("published-cost", pd.Series(costs).to_frame("NPC"))
    run.finding(
        "The deterministic design costs 3.95 million",
        paper="3,950,000",
        ours=costs,
        holds=near(3.95e6),
        form=",.0f",
        depends_on="the salvage value, and whether the turbines share the river",
        checks=[printed.total_of(case) for case in TABLE_4],
    )
    run.finding(
        "That design is a net exporter",
        paper="-166 MWh bought",
        ours={river: columns["net MWh bought"] for river, columns in ours.items()},
        holds=lambda mwh: mwh < 0,
        form=",.0f",
        depends_on="whether the turbines share the river",
        fitted="the level of the wind, which closes this balance for a cascade",
    )


def reductions(run: Experiment, study: mgjax.Study) -> pd.DataFrame:
    """The paper's mixed-integer programme beside our two reductions, for table III's day."""
    years = study.with_overrides(FULL_YEARS).scenarios
    hours = slice("2001-07-21 10:00", "2001-07-21 10:00") if run.quick else "2001-07-21"
    inputs = dict(list(FAMILIES.items())[: 2 if run.quick else None])
    fits = [
        uncertainty.fit(np.array([year.series[name].loc[hours] for year in years]), family)
        for name, family in inputs.items()
    ]
    shares = np.stack([one.bins(7).probabilities for one in fits], axis=1)
    methods: dict[str, Any] = {
        "fixed": uncertainty.reduce_to,
        "exact": uncertainty.reduce_exactly,
        "milp": uncertainty.reduce_by_milp,
    }
    rows = {}
    for name, reduce in methods.items():
        began = time.perf_counter()
        reduced = reduce(shares)
        seconds, counts = time.perf_counter() - began, (reduced.probabilities > 1e-9).sum(1)
        rows[name] = {
            "fewest scenarios": counts.min(),
            "most": counts.max(),
            "marginal error": uncertainty.marginal_error(shares, reduced).mean(),
            "seconds for each hour": seconds / len(shares),
        }
    run.table("reductions", table := pd.DataFrame(rows).T)
    return table


def table_4(study: mgjax.Study, result: mgjax.Result) -> dict[str, dict[str, Any]]:
    """The deterministic result, and each row's mean and percentiles over the scenarios."""
    assert result.scenarios
    pairs = zip(study.scenarios, result.scenarios, strict=True)
    each = pd.DataFrame([rows_of(one_year(year, row["design"])) for year, row in pairs])
    spreads: dict[str, Any] = {row: spread(list(each[row]), study.probabilities) for row in each}
    cases = {case: {row: spreads[row][key] for row in spreads} for case, key in CASES.items()}
    cases = {"deterministic": rows_of(result)} | cases
    return {case: with_storage_ratio(rows) for case, rows in cases.items()}


def outline(result: mgjax.Result) -> dict[str, float]:
    """What the findings turn on. The three cases are shares above the deterministic cost."""
    assert result.summary and result.scenarios
    npc, rows = result.summary["npc"], pd.DataFrame(result.scenarios)
    median = np.quantile(rows.npc, 0.5, weights=rows.probability, method="inverted_cdf")
    sizes = [{x: result.summary["design"][x][key] for x in SIZES} for key in CASES.values()]
    best, likely, worst = (max(with_storage_ratio(x)["storage ratio"], 0) for x in sizes)
    return (
        {"NPC": result.npc}
        | {case: (npc[key] - result.npc) / abs(result.npc) for case, key in CASES.items()}
        | {"mean over median": (npc["mean"] - median) / abs(median)}
        | {"peak in the storage ratio": likely - max(best, worst)}
        | {"feasible": rows.feasible.mean()}
        | result.design
    )


def cost_findings(run: Experiment, readings: pd.DataFrame) -> None:
    """`readings` has an `outline` in each row, and the first is the case's own."""
    unstated = "the level of the wind, the limit on self-sufficiency, and how hours make years"
    judge = run.judge_of(readings.T, depends_on=unstated, fitted="the level of the wind")
    claim = "The deterministic optimum has about 900 kWh of battery"
    judge(claim, "923", "battery", near(923, 0.2), form=",.0f")
    for case, share in (("most likely", 0.08), ("best", -0.17), ("worst", 0.30)):
        claim = f"The {case} case is {share:+.0%} from the deterministic cost"
        judge(claim, f"{share:+.0%}", case, near(share, 0.2), form="+.1%")
    judge(
        "The cost is skewed upwards: its mean is above its median",
        *("no median is printed", "mean over median", lambda share: share > 0.01),
        form="+.1%",
    )
    judge(
        "The ratio of storage to generation peaks in the most likely case",
        *("by 5 points", "peak in the storage ratio", lambda lead: lead > 0.01),
        checks=[printed.storage_ratio(case) for case in CASES],
        note="A reading with no battery cannot test this, and counts as 0.",
    )


def method_findings(run: Experiment, result: mgjax.Result, reduced: pd.DataFrame) -> None:
    assert result.uncertainty and result.search
    run.finding(
        "Seven scenarios keep every input's probabilities",
        paper="an error of 0, though it allows the reduction 0.5% to 2%",
        ours=result.uncertainty["marginal_error"],
        holds=lambda error: error < 1e-6,
        checks=[printed.bins_covered()],
        note=f"The paper's programme takes up to {reduced.loc['milp', 'most']:.0f} scenarios here.",
    )
    run.finding(
        "100 moths and 200 iterations are enough",
        paper="the search is stable",
        ours=result.search["history"]["npc"][-1] / result.npc - 1,
        holds=lambda excess: excess < 0.01,
        form=".2%",
        note="That is how far it ends above the polished design.",
    )


def main() -> None:
    run = Experiment("ohakune", __doc__)
    study = averaged_study(run, "ohakune", "weather", "flow", "load", "spot")
    published_designs(run, study)

    uncertain = study.with_overrides(PROBABILISTIC)
    hour = {one.name: one.series.loc["2001-07-21 10:00"] for one in uncertain.scenarios}
    scenarios = pd.DataFrame(hour).T.assign(probability=uncertain.probabilities)
    run.beside("table-3", {key: scenarios[key].to_dict() for key in TABLE_3}, TABLE_3)

    result = run.size("probabilistic", uncertain)
    run.beside("table-4", table_4(uncertain, result), TABLE_4)
    rows = pd.DataFrame(result.scenarios).set_index("name")
    run.table("cost-distribution", rows[["probability", "feasible", "npc"]].sort_values("npc"))
    run.figure("figure-4", figures.fitted_normal(result, {x: row[0] for x, row in TABLE_4.items()}))
    # The result keeps only the deterministic search's history, so the others are run again.
    searches = {
        one.name: mgjax.size(one.with_overrides({"search.polish": False}))
        for one in (() if run.quick else uncertain.scenarios)
    }
    curves = {x: figures.best_so_far(y) for x, y in ({"deterministic": result} | searches).items()}
    run.figure("figure-3", figures.convergence(curves))

    outlines = {CASE: outline(result)}
    for name, changes in ({} if run.quick else READINGS).items():
        outlines[name] = outline(run.size(f"readings/{name}", uncertain.with_overrides(changes)))
    run.table("readings", readings := pd.DataFrame(outlines).T)
    cost_findings(run, readings)
    method_findings(run, result, reductions(run, study))

    compare_with_full_years(run, "full-years", result, study)
    if not run.quick:
        rough = study.with_overrides(ORDINARY_WEATHER)
        mean = run.size("ordinary-mean-year", rough)
        compare_with_full_years(run, "ordinary-full-years", mean, rough)


if __name__ == "__main__":
    main()
