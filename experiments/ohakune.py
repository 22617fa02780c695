"""Ohakune: the published designs, the best, most likely and worst cases, and each finding."""

from typing import Any

import numpy as np
import ohakune_figures as figures
import pandas as pd
from harness import Experiment
from mean_years import averaged_study, compare_with_full_years, within

import mgjax
from mgjax.results.one_year import one_year
from mgjax.results.spread import spread

SIZES = ["pv", "wind", "hydro", "battery", "inverter", "grid"]
# NPC, LCOE, the `SIZES`, net MWh bought and its cost in a year, and section V's storage ratio.
TABLE_4 = {
    "deterministic": [3.95e6, 0.05, 318, 450, 500, 923, 1032, 389, -166.4, -9980, 0.73],
    "best": [3.29e6, 0.04, 273, 450, 400, 799, 886, 371, -191.3, -12750, 0.71],
    "most likely": [4.25e6, 0.06, 351, 450, 600, 1066, 1044, 417, -172.3, -11300, 0.76],
    "worst": [5.12e6, 0.07, 406, 675, 800, 1289, 1091, 433, -218.3, -15300, 0.68],
}
TABLE_3: dict[str, list[float]] = {
    "probability": [0.230, 0.197, 0.163, 0.155, 0.119, 0.092, 0.044],
    "ghi": [149, 171, 159, 151, 175, 189, 117],
    "temp_air": [1.9, 2.4, 2.0, 1.9, 2.4, 3.8, 0.8],
    "wind_speed": [4.4, 3.9, 4.0, 3.6, 2.9, 4.7, 6.8],
    "flow": [4.125, 3.962, 4.077, 4.574, 4.117, 3.716, 4.428],
    "load": [1027, 972, 1013, 904, 1098, 821, 1110],
    "spot": [0.13, 0.11, 0.09, 0.08, 0.11, 0.07, 0.16],
}
# The paper's percentiles are those of a fitted normal.
CASES = {"best": "normal_p5", "most likely": "mean", "worst": "normal_p95"}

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
    ours = {}
    for river, site in {"shared": study, "cascade": study.with_overrides(CASCADE)}.items():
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
    shared, cascade = ours["shared"], ours["cascade"]
    priced = shared["equipment NPC"] - 9980 * (1 - 1.037**-20) / 0.037
    run.finding(
        "The deterministic design costs 3.95 m",
        paper=3.95e6,
        ours=round(shared["NPC"]),
        holds=within(shared["NPC"], 3.95e6),
        cause="the paper is inconsistent",
        evidence=f"Table II's prices and table IV's own exchange cost give {priced:,.0f}. "
        f"With equation 6 as printed it costs {cascade['NPC']:,.0f} here.",
    )
    run.finding(
        "That design is a net exporter",
        paper="-166.4 MWh bought",
        ours=f"{shared['net MWh bought']:,.0f} MWh bought",
        holds=shared["net MWh bought"] < 0,
        cause="depends on something unstated",
        evidence="Its 4,129 L/s hold 316 kW, for 500 kW of turbines. If each has the whole river, "
        f"it buys {cascade['net MWh bought']:,.0f} MWh; the case's wind is set by that balance.",
    )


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
    return (
        {"NPC": result.npc}
        | {case: (npc[key] - result.npc) / abs(result.npc) for case, key in CASES.items()}
        | {"mean over median": (npc["mean"] - median) / abs(median)}
        | {"feasible": rows.feasible.mean()}
        | result.design
    )


def cost_findings(run: Experiment, readings: pd.DataFrame) -> None:
    """`readings` has an `outline` in each row, and the first is the case's own."""
    own = readings.iloc[0]

    def span(key: str, form: str = "+.1%") -> str:
        low, high = readings[key].min(), readings[key].max()
        return f"{low:{form}} to {high:{form}} over {len(readings)} readings."

    run.finding(
        "The deterministic optimum has about 900 kWh of battery",
        paper=923,
        ours=round(own["battery"]),
        holds=within(own["battery"], 923, 0.2),
        cause="depends on something unstated",
        evidence=f"It is {span('battery', ',.0f')} The NPC is {span('NPC', ',.0f')}",
    )
    for case, share in (("most likely", 0.08), ("best", -0.17), ("worst", 0.30)):
        reached = readings[case].min() <= share <= readings[case].max()
        run.finding(
            f"The {case} case is {share:+.0%} from the deterministic cost",
            paper=share,
            ours=round(own[case], 3),
            holds=within(own[case], share, 0.2),
            cause="depends on something unstated" if reached else "unexplained",
            evidence=span(case),
        )
    run.finding(
        "The cost is skewed upwards: its mean is above its median",
        paper="the worst case adds about twice what the best saves",
        ours=f"the mean is {own['mean over median']:+.1%} from the median",
        holds=own["mean over median"] > 0.01,
        cause="the paper is inconsistent",
        evidence="It measures from the deterministic cost. From its own mean of 4.25 m, the best "
        f"case is -0.96 m and the worst +0.87 m. Ours is {span('mean over median')}",
    )


def method_findings(
    run: Experiment, result: mgjax.Result, cases: dict[str, dict[str, Any]]
) -> None:
    assert result.uncertainty and result.search
    ratios = [cases[case]["storage ratio"] for case in CASES]
    run.finding(
        "The ratio of storage to generation peaks in the most likely case",
        paper="71%, 76% and 68%",
        ours=", ".join(f"{ratio:.1%}" for ratio in ratios),
        holds=ratios[1] > max(ratios[0], ratios[2]) + 0.01,
        cause="the paper is inconsistent",
        evidence="Fitted normals give a ratio of (b + z s) / (g + z t), which has no peak in z.",
    )
    error = result.uncertainty["marginal_error"]
    run.finding(
        "Seven scenarios keep every input's probabilities",
        paper=0,
        ours=round(error, 4),
        holds=error < 1e-6,
        cause="the paper is inconsistent",
        evidence="Each would need a bin of its own for every input. Table III's seven have five "
        "temperatures and six prices.",
    )
    gap = result.search["history"]["npc"][-1] / result.npc - 1
    run.finding(
        "100 moths and 200 iterations are enough",
        paper="the search is stable",
        ours=f"it ends {gap:.2%} above the polished design",
        holds=gap < 0.01,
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
    run.beside("table-4", cases := table_4(uncertain, result), TABLE_4)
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

    outlines = {"the case": outline(result)}
    for name, changes in ({} if run.quick else READINGS).items():
        outlines[name] = outline(run.size(f"readings/{name}", uncertain.with_overrides(changes)))
    run.table("readings", readings := pd.DataFrame(outlines).T)
    cost_findings(run, readings)
    method_findings(run, result, cases)

    compare_with_full_years(run, "full-years", result, study)
    if not run.quick:
        rough = study.with_overrides(ORDINARY_WEATHER)
        mean = run.size("ordinary-mean-year", rough)
        compare_with_full_years(run, "ordinary-full-years", mean, rough)


if __name__ == "__main__":
    main()
