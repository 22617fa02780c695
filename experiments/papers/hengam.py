"""Hengam (2019): four optimisers, stochastic against deterministic sizing, and sensitivities."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

import mgjax
from experiments.papers.common import paper_figures
from experiments.papers.common.harness import Experiment
from experiments.papers.common.mean_years import averaged_study, compare_with_full_years
from experiments.papers.common.verdicts import near
from experiments.papers.printed import hengam as printed
from experiments.papers.printed.hengam import TABLE_2, TABLE_3
from mgjax.results.one_year import one_year

UNITS = {"wind": 10, "pv": 0.32448, "battery": 6.936, "inverter": 1, "chargers": 50}
# Section IV.D varies the "total load demand", which includes the EVs'.
SCALES = {
    "load": ["series.load.scale", "series.station.scale"],
    "wind": ["series.weather.scale.wind_speed"],
    "sunshine": ["series.weather.scale.irradiance"],
}
# The paper does not say how its wind and load vary by month, and its dump limit makes that matter
# most. So everything is done again with the same yearly means, and no seasons in either.
NO_SEASONS = {"series.weather.synthetic.wind_speed": 6.24, "series.load.synthetic.monthly": 1}
# Nor does it give their levels. The case infers them from the paper's own answer, so everything is
# done at other levels too. Each is a factor on some keys of the recipes.
WIND = ["weather.synthetic.wind_speed"]
DEMAND = ["load.synthetic.daily_energy", "station.synthetic.daily_energy"]
LEVELS = {"less-wind": (0.75, WIND), "more-wind": (1.25, WIND), "half-demand": (0.5, DEMAND)}
# The hour of the strongest wind, and the load's shape in a day. The case has the first of each.
WIND_PEAK_HOURS, LOAD_SHAPES = [15, 21, 3, 9], ["village", "residential", "commercial", "flat"]
CASE = "seasonal"
FITTED = "the levels of the wind and the demand"
UNSTATED = f"the seasons, {FITTED}"

Studies = Mapping[str, mgjax.Study]


def unstated_settings(study: mgjax.Study) -> Studies:
    """The case, with and without seasons, and each of those at the other `LEVELS`."""
    studies = {}
    for seasons, site in {CASE: study, "steady": study.with_overrides(NO_SEASONS)}.items():
        studies[seasons], series = site, site.spec.resolved()["series"]
        for level, (factor, keys) in LEVELS.items():
            values = {key: reduce(getitem, key.split("."), series) for key in keys}
            scaled = {f"series.{key}": np.multiply(factor, x).tolist() for key, x in values.items()}
            studies[f"{seasons}-{level}"] = site.with_overrides(scaled)
    return studies


def in_units(npc: float, sizes: Mapping[str, float], prefix: str = "") -> dict[str, float]:
    """A design as the paper's tables give it."""
    return {"NPC": npc} | {f"{x}, units": sizes[prefix + x] / unit for x, unit in UNITS.items()}


def design_of(row: Sequence[int]) -> dict[str, float]:
    """A row of the paper's tables, in kW and kWh."""
    return {name: count * unit for (name, unit), count in zip(UNITS.items(), row[1:], strict=True)}


def with_daily_shapes(run: Experiment, study: mgjax.Study) -> pd.DataFrame:
    """The published design's ELF and dumping with no seasons, and each shape of wind and load."""
    shapes, rows = list(product(WIND_PEAK_HOURS, LOAD_SHAPES)), {}
    for hour, load in shapes[:1] if run.quick else shapes:
        keys = {
            "series.weather.synthetic.wind_peak_hour": hour,
            "series.load.synthetic.daily": load,
        }
        result = one_year(study.with_overrides(NO_SEASONS | keys), design_of(TABLE_2["mfo"]))
        limited = {key: facts["value"] for key, facts in result.constraints.items()}
        rows[hour, load] = limited | {"feasible": result.feasible}
    run.table("daily-shapes", table := pd.DataFrame(rows, dtype=float).T)
    return table


def published_designs(run: Experiment, studies: Studies) -> None:
    """The designs in tables II and III, simulated. The paper gives their costs, but no flows."""
    rows = {}
    for setting, study in studies.items():
        for name, row in (TABLE_2 | {"stochastic": TABLE_3["stochastic"]}).items():
            result = mgjax.simulate(study, design_of(row))
            rows[setting, name] = {
                "paper's NPC": row[0],
                "NPC": result.npc,
                **{f"{x} output": result.operation[x]["output"] for x in ("wind", "pv")},
                **{key: result.energy[key] for key in ("load", "ev_load", "unmet", "dumped")},
                **{key: result.reliability[key] for key in ("elf", "ev_elf")},
                "share dumped": result.constraints["dump_max"]["value"],
                "feasible": result.feasible,
            }
    run.table("published-designs", table := pd.DataFrame(rows, dtype=float).T)
    own = table.xs("mfo", level=1)
    run.finding(
        "The published design costs 4,509,119",
        paper="4,509,119",
        ours=own.loc[CASE, "NPC"],
        holds=near(4_509_119),
        form=",.0f",
        checks=[printed.total_of("mfo")],
    )
    shaped = with_daily_shapes(run, studies[CASE])
    elf, dumped = [*own["elf"], *shaped["elf_max"]], [*own["share dumped"], *shaped["dump_max"]]
    run.finding(
        "It meets the limits on ELF and on dumping",
        paper="each is at most 1 times its limit",
        ours=pd.Series(np.maximum(np.divide(elf, 0.01), np.divide(dumped, 0.05))),
        holds=lambda times: times <= 1,
        form=".1f",
        depends_on=f"{UNSTATED}, and their daily shapes",
        fitted=FITTED,
    )


def optimisers(run: Experiment, studies: Studies) -> None:
    """Table II and figure 5."""
    places = {}
    # The paper gives no settings for its rivals, so the swarm is also run with no speed limit.
    trials = {setting: (study, run.some(list(TABLE_2))) for setting, study in studies.items()}
    if not run.quick:
        unlimited = studies[CASE].with_overrides({"search.pso.max_speed": 1})
        trials["fast-swarm"] = unlimited, list(TABLE_2)
    for setting, (study, algorithms) in trials.items():
        found = run.compare(f"optimisers-{setting}", study, algorithms)
        best = found.runs.sort_values(["violation", "npc"]).groupby("algorithm", sort=False).first()
        ours = {name: in_units(row["npc"], row, "size_") for name, row in best.iterrows()}
        run.beside(f"table-2-{setting}", ours, TABLE_2)
        ranks = found.summary[["rank", "feasible", "best", "mean", "median", "sd", "p_value"]]
        run.table(f"ranks-{setting}", ranks)
        places[setting] = ranks.loc["mfo", "rank"]
    run.finding(
        "Moth-flame beats GA, PSO and GA-PSO",
        paper="it ranks 1, in its best run and in the mean of 20",
        ours=places,
        holds=lambda rank: rank == 1,
        form=".0f",
        depends_on=f"the rivals' settings, {UNSTATED}",
    )


def uncertainty(run: Experiment, studies: Studies) -> mgjax.Result:
    """Table III. It returns the case's deterministic result."""
    keys: dict[str, Any] = {"method": "monte-carlo", "objective": "per-scenario", "check": 0}
    keys |= {"samples": 20 if run.quick else 500, "scenarios": 5}
    rises, results = {}, []
    for setting, study in studies.items():
        # The paper does not say whether a cluster stands for its centre or for one of its years.
        for reduction in ["k-means"] if run.quick else ["k-means", "medoids"]:
            drawn = study.with_overrides({"uncertainty": keys | {"reduction": reduction}})
            results.append(result := run.size(f"stochastic-{setting}-{reduction}", drawn))
            assert result.summary is not None
            means = {name: spread["mean"] for name, spread in result.summary["design"].items()}
            ours = {
                "deterministic": in_units(result.npc, result.design),
                "stochastic": in_units(result.summary["npc"]["mean"], means),
            }
            run.beside(f"table-3-{setting}-{reduction}", ours, TABLE_3)
            rises[f"{setting}, {reduction}"] = ours["stochastic"]["NPC"] / result.npc - 1
    run.finding(
        "Uncertainty adds about 7% to the cost",
        paper="+6.9%",
        ours=rises,
        holds=near(0.069, share=0.5),
        form="+.1%",
        depends_on=f"whether a cluster stands for its centre or one of its years, {UNSTATED}",
        fitted=FITTED,
    )
    return results[0]


def best_cost(study: mgjax.Study, keys: Sequence[str], scale: float) -> float:
    result = mgjax.size(study.with_overrides(dict.fromkeys(keys, scale)))
    return result.npc if result.feasible else np.nan


def sensitivities(run: Experiment, studies: Studies) -> None:
    """Figure 6: each input from 50% to 150%. Its influence is the range of the cost."""
    costs, scales = {}, run.some(np.arange(5, 16) / 10)
    for setting, study in studies.items():
        columns = {name: [best_cost(study, SCALES[name], x) for x in scales] for name in SCALES}
        costs[setting] = pd.DataFrame(columns, index=scales)
        run.table(f"sensitivities-{setting}", costs[setting])
    shown = {setting: costs[setting] for setting in (CASE, "steady") if setting in costs}
    run.figure("figure-6-sensitivities", paper_figures.sensitivities(shown, "USD"))
    run.table("spans", spans := pd.DataFrame({x: y.max() - y.min() for x, y in costs.items()}).T)
    ratios = {
        "The load moves the cost most": spans["load"] / spans[["wind", "sunshine"]].max(axis=1),
        "Wind moves it more than sunshine": spans["wind"] / spans["sunshine"],
    }
    for claim, times in ratios.items():
        run.finding(
            claim,
            paper="over 1 times as much",
            ours=times,
            holds=lambda ratio: ratio > 1,
            form=".2f",
            depends_on=UNSTATED,
            fitted=FITTED,
        )


def main() -> None:
    run = Experiment("hengam", __doc__, runs=20)
    study = averaged_study(run, "hengam", "weather", "load")
    studies = {CASE: study} if run.quick else unstated_settings(study)
    titles = {
        "ghi": "Sunshine, W/m²",
        "wind_speed": "Wind, m/s",
        "load": "Load, kW",
        "station": "EV load, kW",
    }
    inputs = {title: study.series[name] for name, title in titles.items()}
    run.figure("figures-3-4-inputs", paper_figures.mean_days(inputs))

    published_designs(run, studies)
    optimisers(run, studies)
    deterministic = uncertainty(run, studies)
    sensitivities(run, studies)

    seasonal_store = {"components.battery.size": {"max": 300_000}}
    compare_with_full_years(run, "full-years", deterministic, study, seasonal_store)
    if not run.quick:
        free = study.with_overrides({"constraints.dump_max": None})
        compare_with_full_years(
            run, "full-years-free-dumping", run.size("free-dumping", free), free
        )


if __name__ == "__main__":
    main()
