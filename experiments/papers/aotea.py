"""Aotea (2022): three sites, three ways to charge EVs, and each without PV and without wind."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import mgjax
from experiments.papers.common import paper_figures
from experiments.papers.common.harness import Experiment
from experiments.papers.common.mean_years import averaged_study, compare_with_full_years
from experiments.papers.common.verdicts import CASE, near
from experiments.papers.printed import aotea as printed
from experiments.papers.printed.aotea import TABLE_3, TABLES_4_TO_6

UNITS = {"pv": 0.33, "battery": 14, "wind": 50}
CHARGING: dict[str, dict[str, Any]] = {
    "night": {},
    "afternoon": {"components.chargers.window": [12, 16]},
    "no EVs": {f"components.chargers.fleet.{kind}.vehicles": 0 for kind in ("private", "utility")},
}
# What the paper does not state, with the case's own value first. The smaller load is about the
# most that Tryphena's published design can serve. The second height is the hub's, which makes the
# wind there 22% slower.
LOAD, RATED_SPEED = "series.load.scale", "components.wind.rated_speed"
HEIGHT = "components.wind.measurement_height"
UNSTATED: dict[str, list[float]] = {LOAD: [1, 0.3], RATED_SPEED: [11, 9, 13], HEIGHT: [10, 34]}
DAILY_SHAPES: dict[str, dict[str, Any]] = {
    "the case's": {},
    "wind by night": {"series.weather.synthetic.wind_peak_hour": 3},
    "load by day": {"series.load.synthetic.daily": "commercial"},
}


def published_design(study: mgjax.Study, row: tuple[int, ...]) -> dict[str, float]:
    """A row of the paper's tables, with an inverter and chargers for the peaks (section 2)."""
    sizes = {name: count * unit for (name, unit), count in zip(UNITS.items(), row[1:], strict=True)}
    sizes["inverter"] = 21 * math.ceil(study.series["load"].max() / 21)
    if "chargers" in study.variables:
        keys = study.components["chargers"].model_dump()
        energy = sum(group["vehicles"] * group["daily_energy"] for group in keys["fleet"].values())
        hours = (keys["window"][1] - keys["window"][0]) % 24
        sizes["chargers"] = 7.6 * math.ceil(energy / hours / 7.6)
    return {name: sizes[name] for name in study.variables}


def largest_load(study: mgjax.Study, design: Mapping[str, float], halvings: int) -> float:
    """The most kWh a day that `design` serves in full, if the load keeps its shape."""
    served, missed = 0.0, 1.0
    for _ in range(halvings):
        scale = (served + missed) / 2
        elf = mgjax.simulate(study.with_overrides({LOAD: scale}), design).reliability["elf"]
        served, missed = (served, scale) if elf else (scale, missed)
    return served * 24 * study.series["load"].mean()


def published_designs(run: Experiment, sites: Mapping[str, mgjax.Study]) -> None:
    """Every design in tables 3 to 6, simulated. The paper gives their costs, but no flows."""
    cases = {site: (sites[site], row) for site, row in TABLE_3.items() if site != "medlands"}
    for (charging, sources), row in TABLES_4_TO_6.items():
        study = sites["medlands"].with_overrides(CHARGING[charging])
        cases[f"medlands, {charging}, {sources}"] = study, row
    rows = {}
    for name, (study, row) in cases.items():
        result = mgjax.simulate(study, published_design(study, row))
        main = (cost["npc"] for part, cost in result.components.items() if part in UNITS)
        rows[name] = {
            "paper's NPC": row[0],
            "NPC": result.npc,
            "before converters": sum(main),
            "the same, by the paper's equations": printed.by_its_equations(row),
            "generated": result.hourly.filter(like="output_").sum().sum(),
            **{key: result.energy.get(key) for key in ("load", "unmet", "ev_unmet", "dumped")},
            **{key: result.reliability.get(key) for key in ("elf", "ev_elf")},
        }
    run.table("published-designs", table := pd.DataFrame(rows, dtype=float).T)

    own = table.loc["medlands, night, both"]
    run.finding(
        "Medlands' published design costs 435,539",
        paper="435,539",
        ours=own[["NPC", "before converters", "the same, by the paper's equations"]],
        holds=near(435_539),
        form=",.0f",
        depends_on="the converters, and the rule for salvage",
        checks=[printed.implied_price_of_a_pack()],
    )
    study, row = cases["tryphena"]
    design = published_design(study, row)
    most = largest_load(study, design, halvings=2 if run.quick else 8)
    run.finding(
        "Tryphena's published design serves its whole load",
        paper="an ELF of 0",
        ours={
            scale: mgjax.simulate(study.with_overrides({LOAD: scale}), design).reliability["elf"]
            for scale in (1, 0.5, 0.25)
        },
        holds=lambda elf: elf == 0,
        form=".3f",
        depends_on="the load",
        note=f"It serves up to {most:.0f} kWh a day, and we assume "
        f"{table.loc['tryphena', 'load'] / 365:.0f}. It generates "
        f"{table.loc['tryphena', 'generated'] / 365:,.0f}.",
    )


def in_units(npc: float, sizes: Mapping[str, float], prefix: str = "") -> dict[str, float]:
    """A design as the paper's tables give it."""
    counts = {f"{name}, units": sizes.get(prefix + name, 0) / unit for name, unit in UNITS.items()}
    return {"NPC": npc} | counts


def three_sites(run: Experiment, sites: Mapping[str, mgjax.Study]) -> dict[str, mgjax.Result]:
    """Table 3."""
    best = {site: run.size(site, sites[site]) for site in (list(sites)[:2] if run.quick else sites)}
    run.beside("table-3", {site: in_units(x.npc, x.design) for site, x in best.items()}, TABLE_3)
    # The case gives Medlands 25% more load for each building, which is an assumption.
    tryphena, medlands = best["tryphena"], {CASE: best["medlands"]}
    for scale in [] if run.quick else [0.8, 1.2, 1.6]:
        scaled = sites["medlands"].with_overrides({LOAD: scale})
        medlands[f"{scale} times its load"] = run.size(f"medlands-load-{scale}", scaled)
    rows = {
        name: {
            "more load": one.energy["load"] / tryphena.energy["load"] - 1,
            "more cost": one.npc / tryphena.npc - 1,
            "panels": one.design["pv"] / UNITS["pv"],
        }
        for name, one in medlands.items()
    }
    run.table("medlands-against-tryphena", table := pd.DataFrame(rows).T)
    run.finding(
        "With wind, Medlands costs about as much as Tryphena, for a greater load",
        paper="+2.8%",
        ours=table["more cost"],
        holds=lambda rise: abs(rise) <= 0.1,
        form="+.1%",
        depends_on="the ratio of the two loads",
    )
    return best


def scenarios(run: Experiment, medlands: mgjax.Study) -> pd.DataFrame:
    """Tables 4 to 6, for each combination of what is unstated. The case's own comes first."""
    vary = {key: values[:1] if run.quick else values for key, values in UNSTATED.items()}
    tables = []
    for index, shapes in enumerate(list(DAILY_SHAPES)[:1] if run.quick else DAILY_SHAPES):
        shaped = medlands.with_overrides(DAILY_SHAPES[shapes])
        for charging, changes in CHARGING.items():
            name, study = f"{charging}-{index}".replace(" ", "-"), shaped.with_overrides(changes)
            table = run.sweep(name, study, vary, grid=True, without=["pv", "wind"])
            tables.append(table.assign(charging=charging, shapes=shapes))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(
        sources=table["without"].map({"": "both", "pv": "no PV", "wind": "no wind"})
    )


def scenario_findings(run: Experiment, table: pd.DataFrame, in_full_years: mgjax.Result) -> None:
    """Section 4.5. A scenario with no feasible design counts as infinitely dear."""
    table = table.assign(cost=table["npc"].where(table["feasible"], np.inf))
    settings = ["shapes", *UNSTATED]
    costs = table.pivot_table("cost", settings, ["charging", "sources"], "first", sort=False)
    run.table("unstated", costs)
    own = table.drop_duplicates(["charging", "sources"]).set_index(["charging", "sources"])
    designs = {key: in_units(row["cost"], row, "size_") for key, row in own.iterrows()}
    ours = pd.DataFrame(designs).T
    paper = pd.DataFrame(TABLES_4_TO_6, ours.columns).T
    run.table("tables-4-to-6", pd.concat({"ours": ours, "paper": paper}, axis=1))
    bars = pd.DataFrame({"ours": ours["NPC"].replace(np.inf, np.nan), "paper": paper["NPC"]})
    bars.index = bars.index.map(", ".join)
    run.figure("tables-4-to-6", paper_figures.cost_bars(bars, "NZD"))

    whole, no_pv, no_wind = (
        costs.xs(x, axis=1, level="sources") for x in ("both", "no PV", "no wind")
    )
    by_day = ["afternoon", "no EVs"]
    # Each claim's figure in the paper and under each setting, and the range in which it holds.
    claims = {
        "Charging in the afternoon costs more than at night": (
            *("+7.4%", whole["afternoon"] / whole["night"]),
            (1, np.inf),
        ),
        "Any charging costs more than no EVs": (
            *("+2.2% at night", whole[["night", "afternoon"]].min(axis=1) / whole["no EVs"]),
            (1, np.inf),
        ),
        "Leaving out PV costs at most 5% more, in any scenario": (
            *("up to +3.5%", (no_pv / whole).max(axis=1)),
            (0, 1.05),
        ),
        "Leaving out wind costs more than leaving out PV, in every scenario": (
            *("+3.2% or more", (no_wind / no_pv).min(axis=1)),
            (1, np.inf),
        ),
        "Leaving out wind costs at most 10% more, with afternoon charging or no EVs": (
            *("up to +9.8%", (no_wind / whole)[by_day].max(axis=1)),
            (0, 1.1),
        ),
    }
    unstated = "the load, the rated wind speed, the anemometer's height and the daily shapes"
    for claim, (published, ratios, (least, most)) in claims.items():
        run.finding(
            claim,
            paper=published,
            ours=(ratios - 1).mask(ratios == 0, -np.inf),  # which keeps it out of the range
            holds=lambda rise, least=least, most=most: least < 1 + rise <= most,
            form="+.1%",
            depends_on=unstated,
        )
    night = table[table["charging"] == "night"].set_index("sources")["ev_elf"]
    single = in_full_years.constraints["ev_elf_max"]["value"]
    run.finding(
        "Medlands has a design that charges its EVs at night",
        paper="an EV ELF of at most 0.005",
        ours=dict(enumerate([*night.loc[["both"]], single])),
        holds=lambda elf: elf <= 0.005,
        form=".4f",
        depends_on=f"whether the 15 years are averaged, {unstated}",
        fitted="the averaging of the years, and the distance driven",
    )
    run.finding(
        "Without wind, there is still a design that charges EVs at night",
        paper="an EV ELF of at most 0.005",
        ours=night.loc[["no wind"]].iloc[0],
        holds=lambda elf: elf <= 0.005,
        form=".3f",
        checks=[printed.night_charging_without_wind()],
    )


def main() -> None:
    run = Experiment("aotea", __doc__)
    sites = {site: averaged_study(run, f"aotea-{site}", "weather") for site in TABLE_3}
    published_designs(run, sites)
    best = three_sites(run, sites)
    robust = {
        site: compare_with_full_years(run, f"full-years-{site}", best[site], sites[site])
        for site in (["medlands"] if run.quick else sites)
    }
    scenario_findings(run, scenarios(run, sites["medlands"]), robust["medlands"])
    if not run.quick:
        afternoon = sites["medlands"].with_overrides(CHARGING["afternoon"])
        averaged = run.size("medlands-afternoon", afternoon)
        compare_with_full_years(run, "full-years-medlands-afternoon", averaged, afternoon)


if __name__ == "__main__":
    main()
