"""Totarabank (2021): its designs, two dispatch strategies, ten optimisers and self-sufficiency."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import mgjax
from experiments.papers.common import paper_figures
from experiments.papers.common.harness import Experiment
from experiments.papers.common.mean_years import FULL_YEARS, averaged_study, compare_with_full_years
from experiments.papers.common.verdicts import CASE, near
from experiments.papers.printed import totarabank as printed
from experiments.papers.printed.totarabank import TABLE_4, TABLE_6, TABLE_7, TABLE_8
from mgjax.results.one_year import one_year

SIZES = ("pv", "wind", "battery", "inverter")
PUBLISHED = dict(zip(SIZES, TABLE_7["levy-mfo"], strict=False))
HOMER = dict(zip(SIZES, (7.5, 40, 0, 15), strict=True))
EXISTING = dict(zip(SIZES, (11.4, 0, 0, 12), strict=True))
GREEDY = {"dispatch.strategy": "greedy"}
# The paper's plan does not see the limit on self-sufficiency, which it checks afterwards
# (section 2.6). That also spares each design of a search up to 14 plans.
PAPERS_PLAN = {"dispatch.follow_limits": False}
LOSSLESS = {"components.inverter.efficiency": 1, "components.grid.efficiency": 1}
# The mean price that each part of the paper implies.
PRICES = {"table 4": 0.158, "table 4, if not discounted": 0.123, "the turbines' payback": 0.08}
PRICE_SHAPE = "the daily shape of the prices"
SUFFICIENT = {**GREEDY, "constraints.ssr_min": 1}


def figures(result: mgjax.Result) -> dict[str, float]:
    """The rows of table 4, and then section 4.3's energy balance. Energy is in kWh a year."""
    energy, hourly, parts = result.energy, result.hourly, result.finance["parts"]
    generated = {f"{name} output": hourly[f"output_{name}"].sum() for name in ("pv", "wind")}
    net_export = energy["exported"] - energy["imported"]
    passed = result.provenance["study"]["components"]["grid"]["efficiency"]
    transformer = (1 - passed) * (energy["imported"] + energy["exported"] / passed)
    battery = hourly["charge"].sum() - hourly["discharge"].sum()
    lost = sum(generated.values()) - energy["served"] - energy["dumped"] - net_export
    return {
        "NPC": result.npc,
        **{name: result.design[name] for name in SIZES},
        "equipment": parts["equipment"],
        "trade": parts["imports"] + parts["exports"],
        "net export": net_export,
        "dumped": round(energy["dumped"], 6),
        "autonomy, h": result.resilience["autonomy_hours"],
        **generated,
        "load": energy["load"],
        "self-sufficiency": result.reliability["ssr"],
        "discharge over load": hourly["discharge"].sum() / energy["load"],
        "transformer's loss": transformer,
        "inverter's loss": lost - transformer - battery,
        "battery's loss": battery,
    }


def published_designs(run: Experiment, study: mgjax.Study) -> mgjax.Result:
    """Table 4's two designs, and figures 12 to 14 and 16 to 19. It returns the paper's own."""
    own, greedy = mgjax.simulate(study, PUBLISHED), study.with_overrides(GREEDY)
    homer, own_greedy = mgjax.simulate(greedy, HOMER), mgjax.simulate(greedy, PUBLISHED)
    ours = {"day-ahead": figures(own), "greedy": figures(homer)}
    run.beside("published-designs", ours, TABLE_4)

    swings = {"Day-ahead": own, "Greedy": own_greedy}
    run.figure("figure-12-battery", paper_figures.battery_swings(swings))
    for number, flow in {13: "imported", 14: "exported"}.items():
        trade = {"Published design, kW": own.hourly[flow], "HOMER's, kW": homer.hourly[flow]}
        run.figure(f"figure-{number}-{flow}", paper_figures.mean_days(trade, one_scale=True))
    run.figure("figure-16-months", mgjax.plots.monthly_energy(own))
    run.figure("figure-17-days", paper_figures.extreme_days(own))
    run.figure("figure-18-costs", mgjax.plots.costs(own))
    run.figure("figure-19-cash-flow", mgjax.plots.cash_flow(own))

    flows, hours = ours["day-ahead"], own.hourly
    run.finding(
        "The published design curtails nothing, and exports 70,218 kWh a year net",
        paper="70,218",
        ours=flows["net export"],
        holds=lambda kwh: near(70_218)(kwh) and flows["dumped"] < 100,
        form=",.0f",
        fitted="the yields, the load and the turbines' bus",
    )
    run.finding(
        "Its battery manages 76% of the year's load",
        paper='76%, as "the yearly average ratio of battery discharging power to power load"',
        ours={
            "the ratio of the sums": flows["discharge over load"],
            "the mean of the hours' ratios": (hours.discharge / hours.load).mean(),
        },
        holds=near(0.76),
        depends_on="how the ratio is averaged",
        checks=[printed.battery_loss()],
    )
    run.finding(
        "On that design, day-ahead dispatch gains on greedy",
        paper="4% (section 4.1) or 11.5% (section 5)",
        ours=(own_greedy.npc - own.npc) / abs(own.npc),
        holds=lambda gain: gain >= 0.04,
    )
    run.finding(
        "It is worth 18% more than HOMER's design",
        paper="18%",
        ours=own.npc / homer.npc - 1,
        holds=near(0.18),
        checks=[printed.homers_generation()],
    )
    return own


def outages(run: Experiment, study: mgjax.Study) -> None:
    """Table 4's survivability, by section 4.1's index, and by an outage from each hour in turn.

    The index is the battery's size over the mean net load. It is 100% where that is not above zero.
    """
    designs = {"published": (study, PUBLISHED), "HOMER's": (study.with_overrides(GREEDY), HOMER)}
    rows = {}
    for name, (site, design) in designs.items():
        years = {"the mean year": site}
        if not run.quick:
            years |= {year.name: year for year in site.with_overrides(FULL_YEARS).scenarios}
        for year, one in years.items():
            result = one_year(one, design)
            hours, survived = result.hourly, result.resilience["outages"]
            rows[name, year] = {
                "mean net load, kW": (hours.load - hours.output_pv - hours.output_wind).mean(),
                "autonomy, h": result.resilience["autonomy_hours"],
                "outages of 72 h survived": survived["survival"][-1],
            }
    run.table("outages", table := pd.DataFrame(rows, dtype=float).T)
    run.finding(
        "By its index, both designs have an outage survivability of 100%",
        paper="100%, which needs a mean net load of 0 kW or less",
        ours=table["mean net load, kW"].xs("the mean year", level=1).max(),
        holds=lambda kw: kw <= 0,
        form=".1f",
        fitted="the yields and the load",
    )
    run.finding(
        "So both can carry the load through a grid outage of any length",
        paper="100%",
        ours=table["outages of 72 h survived"],
        holds=lambda share: share == 1,
        depends_on="the calm, dark hours of the series, which a mean net load does not see",
    )


def grid_search(run: Experiment, study: mgjax.Study) -> None:
    """Section 4.1's check: every design within five units of the paper's, in each of its sizes."""
    reach = 1 if run.quick else 5
    keys: dict[str, Any] = {"search.algorithm": "exhaustive", "search.polish": False}
    keys["search.exhaustive.levels"] = 2 * reach + 1  # for PV, which the case has by the kW
    for name, unit in zip(SIZES, (0.375, 5, 1, 3), strict=True):
        least, most = (PUBLISHED[name] + way * reach * unit for way in (-1, 1))
        keys[f"components.{name}.size"] = {"min": max(least, 0), "max": most}
    # The paper runs this search in HOMER, whose dispatch is greedy.
    strategies = {"greedy": GREEDY} | ({} if run.quick else {"the paper's plan": PAPERS_PLAN})
    rows = {}
    for name, changes in strategies.items():
        site = study.with_overrides(keys | changes)
        best, own = run.size(f"grid-search/{name}", site), mgjax.simulate(site, PUBLISHED)
        rows[name] = {size: best.design[size] for size in SIZES} | {
            "designs": (best.search or {})["evaluations"],
            "NPC": best.npc,
            "the paper's design's": own.npc,
            "gain": (own.npc - best.npc) / abs(own.npc),
        }
    run.table("grid-search", table := pd.DataFrame(rows).T)
    run.finding(
        "A grid search round the published design finds none better",
        paper="a gain of 0",
        ours=table["gain"],
        holds=lambda gain: gain < 1e-9,
        depends_on=PRICE_SHAPE,
    )


def share_imported(run: Experiment, study: mgjax.Study) -> pd.DataFrame:
    """Section 4.3's 20%, under each reading of the plan, and each way to count imports."""
    unlimited = PUBLISHED | {"inverter": study.bounds["inverter"][1]}
    lossless = study.with_overrides(LOSSLESS)
    plans = {
        "the case": (study, PUBLISHED),
        "no limit from the inverter": (study, unlimited),
        "no losses": (lossless, PUBLISHED),
        "neither, as in equation 13": (lossless, unlimited),
    }
    rows = {}
    for name, (site, design) in plans.items():
        hours = one_year(site, design).hourly
        counted = {"up to the load": hours.imported.clip(upper=hours.load), "all": hours.imported}
        rows[name] = {how: kwh.sum() / hours.load.sum() for how, kwh in counted.items()}
    run.table("share-imported", shares := pd.DataFrame(rows).T)
    run.finding(
        "Imports meet 20% of the published design's load",
        paper="20%",
        ours=shares.stack(),
        holds=near(0.2),
        depends_on="whether imports that charge the battery count, and what the plan sees",
    )
    return shares


def published_rivals(run: Experiment, study: mgjax.Study) -> None:
    """Table 7's designs: simulated, and priced from the paper's own tables."""
    rows = {}
    for name in run.some(list(TABLE_7)):
        *sizes, trade = TABLE_7[name]
        ours = figures(mgjax.simulate(study, dict(zip(SIZES, sizes, strict=True))))
        rows[name] = {key: ours[key] for key in (*SIZES, "equipment", "trade", "NPC")} | {
            "paper's trade": trade,
            "equipment + paper's trade": ours["equipment"] + trade,
            "paper's NPC": TABLE_6[name][0],
        }
    run.table("table-7-published", table := pd.DataFrame(rows).T)
    own = table.loc["levy-mfo", "NPC"]
    run.finding(
        "Of table 7's designs, that with 17.5 kW of PV and 30 of wind is the best",
        paper="no other gains on it",
        ours=(own - table["NPC"].min()) / abs(own),
        holds=lambda gain: gain <= 0,
        checks=[printed.total_of("levy-mfo"), printed.total_of("aco")],
    )


def returns(result: mgjax.Result) -> dict[str, float]:
    """Table 8's rows. Equation 41's DPI leaves out what the residents pay."""
    usual, capital = result.finance["returns"], result.cash_flows["capital"].sum()
    return {
        "LCOE of energy generated": result.finance["lcoe_generated"],
        "MIRR": usual["mirr"],
        "DPI": usual["dpi"],
        "DPI by equation 41": abs(result.npc - capital) / capital,
        "discounted payback, years": usual["discounted_payback"],
    }


def investment(run: Experiment, study: mgjax.Study, published: mgjax.Result) -> None:
    """Table 8: the published design against the site's existing PV."""
    retail = {"components.grid.import_price": 0.23, "components.grid.export_price": 0.08}
    new, old = returns(published), returns(mgjax.simulate(study.with_overrides(retail), EXISTING))
    del old["DPI by equation 41"]  # it would count the cost of imports as a gain
    run.beside("table-8", {"published": new, "existing PV": old}, TABLE_8)

    rows = {}
    for source, price in run.some(list(PRICES.items())):
        scale = {"series.spot.scale": price / PRICES["table 4"]}
        result = mgjax.simulate(study.with_overrides(scale), PUBLISHED)
        rows[source] = {"mean price": price, "NPC": result.npc} | returns(result)
    run.table("prices", prices := pd.DataFrame(rows, dtype=float).T)
    run.finding(
        "It is a better investment than the existing PV",
        paper="its MIRR is 3.2 points higher, and its DPI is higher too",
        ours=(prices["MIRR"] - old["MIRR"]).where(prices["DPI"] > old["DPI"], 0),
        holds=lambda lead: lead > 0,
        depends_on="the mean price",
        fitted="the mean price",
    )
    run.finding(
        "Its MIRR is 5.4%",
        paper="5.4%",
        ours=prices["MIRR"],
        holds=near(0.054),
        depends_on="the mean price",
        fitted="the mean price",
        note="The paper's equation 40 is not the usual definition, which ours is.",
    )
    run.finding(
        "It pays back in about ten years",
        paper="10",
        ours=prices["discounted payback, years"],
        holds=near(10),
        form=".1f",
        depends_on="the mean price",
    )


def battery_return(study: mgjax.Study, spread: float) -> float:
    """The published battery's gain in trade over its cost, with `spread` times the daily swing."""
    daily = np.array(study.spec.resolved()["series"]["spot"]["synthetic"]["daily"])
    wider = daily.mean() + spread * (daily - daily.mean())
    site = study.with_overrides({"series.spot.synthetic.daily": wider.tolist()})
    own, bare = (mgjax.simulate(site, PUBLISHED | x) for x in ({}, {"battery": 0}))
    return float(
        (figures(bare)["trade"] - figures(own)["trade"]) / own.components["battery"]["npc"]
    )


def best_designs(run: Experiment, study: mgjax.Study) -> mgjax.Result:
    """Table 4 from our own searches. It returns the best design under day-ahead dispatch."""
    best = run.size("day-ahead", study)
    ours = {"day-ahead": figures(best)}
    if not run.quick:
        ours["greedy"] = figures(run.size("greedy", study.with_overrides(GREEDY)))
    run.beside("table-4", ours, TABLE_4)
    run.finding(
        "The best design fills the transformer with generation",
        paper="47.5 kW",
        ours=best.design["pv"] + best.design["wind"],
        holds=near(47.5),
        form=".1f",
    )
    run.finding(
        "Day-ahead dispatch makes a battery pay",
        paper="it gains at least 100% of its cost",
        ours={x: battery_return(study, x) for x in [1, 0.5, 2, 3][: 1 if run.quick else None]},
        holds=lambda share: share >= 1,
        depends_on=PRICE_SHAPE,
        note=f"Our best design has {best.design['battery']:.0f} kWh.",
    )
    return best


def optimisers(run: Experiment, study: mgjax.Study) -> None:
    """Tables 6 and 7, and figure 15."""
    study = study.with_overrides(PAPERS_PLAN)
    found = run.compare("optimisers", study, list(TABLE_6)[: 2 if run.quick else None])
    paper = pd.DataFrame(TABLE_6, ["paper best", "paper mean"]).T
    ours = found.summary[["rank", "feasible", "best", "mean", "sd", "p_value"]]
    run.table("table-6", ours.join(paper.assign(**{"paper rank": range(1, 11)})))
    designs = {}
    for name, runs in found.runs.groupby("algorithm", sort=False):
        best = runs.sort_values(["violation", "npc"]).iloc[0]
        design = {size: best[f"size_{size}"] for size in SIZES}
        designs[name] = design | {"trade": figures(mgjax.simulate(study, design))["trade"]}
    run.beside("table-7", designs, TABLE_7)
    run.finding(
        "Lévy moth-flame beats its nine rivals",
        paper="9, over 30 runs",
        ours=(ours["p_value"] < 0.05).sum() * (ours.loc["levy-mfo", "rank"] == 1),
        holds=lambda beaten: beaten == 9,
        form=".0f",
        checks=[printed.total_of("aco"), printed.one_design_twice()],
        note="Our case's optimum is easy to find, so our ties are no evidence against the paper.",
    )
    runs = {CASE: found.runs}
    if not run.quick:
        # This optimum needs a battery, as the paper's does, and so is not in a corner.
        harder = run.compare("moths", study.with_overrides(SUFFICIENT), ["levy-mfo", "mfo"])
        runs["with no imports"] = harder.runs
    levy_flights(run, runs)


def levy_flights(run: Experiment, runs: Mapping[str, pd.DataFrame]) -> None:
    """Section 4.2's gain over plain moth-flame, and its claim that one run is enough."""
    rows = {}
    for reading, table in runs.items():
        levy, plain = (table.npc[table.algorithm == name] for name in ("levy-mfo", "mfo"))
        rows[reading] = {
            "gain in the best run": (plain.min() - levy.min()) / abs(plain.min()),
            "gain in the mean": (plain.mean() - levy.mean()) / abs(plain.mean()),
            "RMS error": np.sqrt(((levy / levy.min() - 1) ** 2).mean()),
        }
    run.beside("levy-flights", rows, {CASE: [0.065, 0.073, 0.004]})
    table, depends_on = pd.DataFrame(rows).T, "how hard the optimum is to find, and the step's unit"
    run.finding(
        "Lévy flights improve on plain moth-flame by 7.3% on average",
        paper="7.3%",
        ours=table["gain in the mean"],
        holds=lambda gain: gain >= 0.9 * 0.073,
        form=".2%",
        depends_on=depends_on,
    )
    run.finding(
        "One run of Lévy moth-flame is enough",
        paper="the runs' RMS error from the best is 0.4%",
        ours=table["RMS error"],
        holds=lambda error: error <= 1.1 * 0.004,
        form=".2%",
        depends_on=depends_on,
    )


def self_sufficiency(run: Experiment, study: mgjax.Study, imported: pd.DataFrame) -> None:
    """Figure 20: the best design under each least self-sufficiency, with the paper's plan."""
    limits = {"constraints.ssr_min": run.some(np.arange(11) / 10)}
    table = run.sweep("sweep", study.with_overrides(PAPERS_PLAN), limits)
    run.figure("figure-20-self-sufficiency", mgjax.plots.sweep(table))
    table = table.set_index("constraints.ssr_min")
    run.table("self-sufficiency", table[["feasible", "npc", "ssr", *(f"size_{x}" for x in SIZES)]])
    free, whole = table.iloc[0], table.iloc[-1]
    free_ssr, costs = {CASE: free["ssr"]}, {CASE: whole["npc"] if whole["feasible"] else np.inf}
    if not run.quick:
        # The paper's plan imports when that is cheap, so it may never reach 100%. These two can.
        others: dict[str, Any] = {
            "greedy": SUFFICIENT,
            "a plan that follows the limit": {"constraints.ssr_min": 1},
        }
        for name, changes in others.items():
            sized = run.size(f"sufficient/{name}", study.with_overrides(changes))
            costs[name] = sized.npc if sized.feasible else np.inf
        free_ssr |= {f"published, {key}": 1 - share for key, share in imported.stack().items()}
    counting = "how imports are counted, and what the plan sees"
    run.finding(
        "A limit on self-sufficiency is idle up to 60%",
        paper="62% with no limit",
        ours=free["ssr"],
        holds=lambda ssr: ssr >= 0.6,
    )
    run.finding(
        "A limit of 70% or more binds",
        paper="62% with no limit",
        ours=free_ssr,
        holds=lambda ssr: ssr < 0.7,
        depends_on=counting,
        note="The other readings are of the published design, which is near the paper's for this.",
    )
    run.finding(
        "Full self-sufficiency costs no more than 14%",
        paper="14%",
        ours={name: (npc - free["npc"]) / abs(free["npc"]) for name, npc in costs.items()},
        holds=lambda rise: rise <= 1.1 * 0.14,
        depends_on=counting,
        checks=[printed.price_of_self_sufficiency()],
    )


def main() -> None:
    run = Experiment("totarabank", __doc__, runs=30)
    study = averaged_study(run, "totarabank", "weather", "spot")
    titles = {
        "load": "Load, kW",
        "ghi": "Sunshine, W/m²",
        "temp_air": "Air, °C",
        "wind_speed": "Wind, m/s",
        "spot": "Price, NZD/kWh",
    }
    inputs = {title: study.series[name] for name, title in titles.items()}
    run.figure("figure-10-inputs", paper_figures.mean_days(inputs))

    published = published_designs(run, study)
    outages(run, study)
    grid_search(run, study)
    imported = share_imported(run, study)
    published_rivals(run, study)
    investment(run, study, published)
    best = best_designs(run, study)
    compare_with_full_years(run, "full-years", best, study, PAPERS_PLAN)
    optimisers(run, study)
    self_sufficiency(run, study, imported)


if __name__ == "__main__":
    main()
