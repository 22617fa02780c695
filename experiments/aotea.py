"""Aotea (2022): three sites, three ways to charge EVs, and each without PV and without wind."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import paper_figures
from harness import Experiment
from mean_years import averaged_study, compare_with_full_years, within

import mgjax

UNITS = {"pv": 0.33, "battery": 14, "wind": 50}
# The NPC, and the count of each of `UNITS`.
TABLE_3 = {
    "medlands": (435_539, 102, 11, 3),
    "tryphena": (423_689, 784, 7, 0),
    "mulberry-grove": (266_754, 523, 4, 0),
}
# The same for Medlands, by when EVs charge and by which of PV and wind it may have.
TABLES_4_TO_6 = {
    ("night", "both"): TABLE_3["medlands"],
    ("night", "no PV"): (445_215, 0, 10, 4),
    ("night", "no wind"): (472_087, 614, 14, 0),
    ("afternoon", "both"): (467_695, 397, 6, 3),
    ("afternoon", "no PV"): (473_920, 0, 10, 4),
    ("afternoon", "no wind"): (489_093, 667, 13, 0),
    ("no EVs", "both"): (426_284, 211, 11, 2),
    ("no EVs", "no PV"): (441_215, 0, 10, 4),
    ("no EVs", "no wind"): (468_087, 614, 14, 0),
}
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
            "generated": result.hourly.filter(like="output_").sum().sum(),
            **{key: result.energy.get(key) for key in ("load", "unmet", "ev_unmet", "dumped")},
            **{key: result.reliability.get(key) for key in ("elf", "ev_elf")},
        }
    run.table("published-designs", table := pd.DataFrame(rows, dtype=float).T)

    # Four totals with no chargers in them, less what they share, fix the three prices.
    totals = np.array([row for key, row in TABLES_4_TO_6.items() if key[0] == "no EVs"])
    totals = np.vstack([totals, np.subtract(TABLE_3["medlands"], [4000, 0, 0, 0])])
    _, *prices = np.linalg.solve(np.c_[np.ones(4), totals[:, 1:]], totals[:, 0])
    own = table.loc["medlands, night, both"]
    run.finding(
        "Medlands' published design costs 435,539",
        paper=435_539,
        ours=f"{own['NPC']:,.0f}, or {own['before converters']:,.0f} before converters",
        holds=within(own["NPC"], 435_539),
        cause="the paper is inconsistent",
        evidence="Tables 4 and 6 differ by 4,000 for one design. Less that, their totals need a "
        "panel to cost {:,.0f}, a battery pack {:,.0f} and a turbine {:,.0f}.".format(*prices),
    )
    study, row = cases["tryphena"]
    most = largest_load(study, published_design(study, row), halvings=2 if run.quick else 8)
    run.finding(
        "Tryphena's published design serves its whole load",
        paper="an ELF of 0",
        ours=f"an ELF of {table.loc['tryphena', 'elf']:.3f}",
        holds=table.loc["tryphena", "elf"] == 0,
        cause="depends on something unstated",
        evidence=f"It serves up to {most:.0f} kWh a day, and we assume "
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
    medlands, tryphena = best["medlands"], best["tryphena"]
    run.finding(
        "Medlands has a design that charges its EVs at night",
        paper="an EV ELF of at most 0.005",
        ours=f"an EV ELF of {medlands.reliability['ev_elf']:.4f}",
        holds=medlands.feasible,
    )
    more = medlands.energy["load"] / tryphena.energy["load"] - 1
    run.finding(
        "With wind, Medlands costs about as much as Tryphena, for a greater load and with less PV",
        paper="+2.8%, with 102 panels against 784",
        ours=f"{medlands.npc / tryphena.npc - 1:+.1%} for {more:.0%} more load, with "
        f"{medlands.design['pv'] / 0.33:.0f} panels against {tryphena.design['pv'] / 0.33:.0f}",
        holds=within(medlands.npc, tryphena.npc) and medlands.design["pv"] < tryphena.design["pv"],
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


def scenario_findings(run: Experiment, table: pd.DataFrame) -> None:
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
    for claim, (published, ratios, (least, most)) in claims.items():
        held = (least < ratios) & (ratios <= most)
        rises = ratios[ratios.between(0, np.inf, inclusive="neither")] - 1  # of feasible pairs
        run.finding(
            claim,
            paper=published,
            ours=f"{ratios.iloc[0] - 1:+.1%}",
            holds=held.iloc[0],
            cause="depends on something unstated" if held.any() else "unexplained",
            evidence=f"From {rises.min():+.1%} to {rises.max():+.1%} over the load, the "
            "rated wind speed, the anemometer's height and the daily shapes. "
            f"It holds in {held.sum()} of {len(held)}.",
        )
    dark = own.loc["night", "no wind"]
    run.finding(
        "Without wind, there is still a design that charges EVs at night",
        paper=472_087,
        ours=f"the least EV ELF is {dark['ev_elf']:.3f}",
        holds=dark["feasible"],
        cause="the paper is inconsistent",
        evidence="The battery may not charge EVs (section 2.5), and PV cannot from 21:00 to 5:00. "
        "So the EV ELF is 8/24, against a limit of 0.005.",
    )


def main() -> None:
    run = Experiment("aotea", __doc__)
    sites = {site: averaged_study(run, f"aotea-{site}", "weather") for site in TABLE_3}
    published_designs(run, sites)
    best = three_sites(run, sites)
    scenario_findings(run, scenarios(run, sites["medlands"]))

    for site in ["tryphena"] if run.quick else sites:
        compare_with_full_years(run, f"full-years-{site}", best[site], sites[site])
    if not run.quick:
        afternoon = sites["medlands"].with_overrides(CHARGING["afternoon"])
        averaged = run.size("medlands-afternoon", afternoon)
        compare_with_full_years(run, "full-years-medlands-afternoon", averaged, afternoon)


if __name__ == "__main__":
    main()
