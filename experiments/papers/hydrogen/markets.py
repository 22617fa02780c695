"""The hydrogen paper's section 5.2: the game against the fixed market, at its published design."""

from typing import Any

import numpy as np
import pandas as pd

import mgjax
from experiments.papers.common import ohakune_figures as figures
from experiments.papers.common.harness import Experiment
from experiments.papers.common.verdicts import CASE, near
from experiments.papers.hydrogen import tables
from experiments.papers.printed import hydrogen as printed
from mgjax.results.one_year import one_year

# Equation 33's limit, which no table gives. These let a customer shed about 1 to 7 kWh an hour.
DISCOMFORTS = [0.005, 0.01, 0.02, 0.05, 0.1]


def with_table_6s_customers(study: mgjax.Study) -> mgjax.Study:
    """`study` with ten times table 5's quadratic discomfort, which gives table 6's supply.

    In the game on 21 July, customers get 0.060 and shed 1,019 kWh an hour, or 2.7 kWh each. By
    equation 34, those of table 5 would each wish to shed about 25.
    """
    groups = study.settings.demand_response.groups(hydrogen=True)
    stiffer = {
        name: group.model_dump(exclude_none=True) | {"quadratic": [10 * x for x in group.quadratic]}
        for name, group in groups.items()
    }
    return study.with_overrides({"demand_response.aggregators": stiffer})


def each_market(study: mgjax.Study, design: dict[str, float]) -> dict[str, mgjax.Result]:
    return {
        market: one_year(study.with_overrides({"demand_response.market": market}), design)
        for market in printed.TABLE_9
    }


def measures(results: dict[str, mgjax.Result]) -> dict[str, float]:
    """What the findings turn on, from one design under each market."""
    game, fixed = (results[market].demand_response or {} for market in ("game", "fixed"))
    seasons = pd.DataFrame(tables.seasons(results["game"]), dtype=float).T
    days = [tables.peak_costs(results[market]) for market in ("game", "fixed")]
    passed_on = seasons.to_customers / seasons.to_aggregators
    hours = results["game"].hourly
    winter = hours[hours.index.month.isin([6, 7, 8]) & (hours.reduced > 0)]
    skews = [
        [(peak[key]["mean"] or 0) - (peak[key]["median"] or 0) for key in tables.MEANS[1::3]]
        for season in game["seasons"].values()
        for name, peak in season.items()
        if name != "all"
    ]
    found = {
        "least saving on an extreme day": min(
            1 - days[0][day] / days[1][day] if days[1][day] else np.nan for day in printed.TABLE_6
        ),
        "saving in a year": 1 - game["totals"]["operator_cost"] / fixed["totals"]["operator_cost"],
        "least mean incentive": seasons.incentive.min(),
        "most mean incentive": seasons.incentive.max(),
        "least share passed on": passed_on.min(),
        "most share passed on": passed_on.max(),
        "share shed in winter": winter.reduced.sum() / winter.load.sum(),
        "peaks with opposite skews": sum(paid * imports < 0 for paid, imports in skews),
    }
    for market in ("game", "fixed"):
        found |= {f"{key}, {market}": x for key, x in tables.load_factors(results[market]).items()}
    found["game's lead in load factor"] = found["load factor, game"] - found["load factor, fixed"]
    events = seasons.events
    steps = (
        events["winter"] - events["autumn"],
        events["autumn"] - events[["spring", "summer"]].max(),
    )
    found["least step in events"] = min(steps)
    return found


def fixed_market_costs(
    study: mgjax.Study, design: dict[str, float], incentives: list[float]
) -> pd.DataFrame:
    """The operator's cost on the extreme days, with a row for each fixed incentive."""
    costs = {}
    for incentive in incentives:
        fixed = {"demand_response.market": "fixed", "demand_response.incentive": incentive}
        result = one_year(study.with_overrides(fixed), design)
        costs[f"fixed at {incentive}"] = tables.peak_costs(result)
    return pd.DataFrame(costs, index=list(printed.TABLE_6), dtype=float).T


def count_turns(costs: Any) -> int:
    """How often a curve changes from falling to rising, or back."""
    return int(np.count_nonzero(np.diff(np.sign(np.diff(costs)))))


def turns_by_threshold(
    study: mgjax.Study, design: dict[str, float], incentives: list[float]
) -> pd.Series:
    """The turns in 21 July's cost if the households' aggregator joins only from each incentive.

    Section 5.2 has aggregators join at thresholds of profit, and does not give them.
    """
    study = with_table_6s_customers(study)
    absent = study.with_overrides({"demand_response.aggregators.residential.flexible_load": [0, 0]})
    before, after = (fixed_market_costs(x, design, incentives)["07-21"] for x in (absent, study))
    curves = {x: before.where(np.array(incentives) < x, after) for x in incentives}
    return pd.Series({x: count_turns(curve) for x, curve in curves.items()}, name="turns")


def extreme_days(
    run: Experiment, study: mgjax.Study, design: dict[str, float], game: mgjax.Result
) -> None:
    """Table 6. A quick run has only the game's row."""
    incentives = [] if run.quick else (np.arange(1, 17) * 0.02).round(2).tolist()
    fixed = fixed_market_costs(study, design, incentives)
    days = pd.concat([pd.DataFrame(tables.peak_costs(game), index=["game"]), fixed])
    run.beside(
        "table-6", days.to_dict(), {x: row[: len(days)] for x, row in printed.TABLE_6.items()}
    )
    run.figure("extreme-days", figures.extreme_days(incentives, days))
    turns, by_threshold = count_turns(fixed["07-21"]), turns_by_threshold(study, design, incentives)
    run.table("thresholds", by_threshold.to_frame())
    run.finding(
        "On 21 July the fixed market's cost rises and falls erratically with the incentive",
        paper="it turns 3 times",
        ours={CASE: turns} | by_threshold.to_dict(),
        holds=lambda count: count > 1,
        form=".0f",
        depends_on="the thresholds of profit at which aggregators join",
    )


def findings(run: Experiment, readings: pd.DataFrame) -> None:
    """`readings` has a column of `measures` for each kind of customer, and the case's is first."""
    judge = run.judge_of(readings, depends_on="equation 33's limit, and the customers' discomfort")
    judge(
        "The game beats the best fixed incentive on both extreme days",
        *("by 21% and 23%", "least saving on an extreme day", lambda x: x >= 0.8 * 0.21),
        checks=[printed.price_of_the_games_imports()],
    )
    judge(
        "The game cuts a year's operating cost against the fixed market",
        *("17%", "saving in a year", lambda x: x >= 0.8 * 0.17),
        fitted="the share that the fixed market passes on",
    )
    judge(
        "The seasons' mean incentives are 0.11 to 0.17",
        *("0.109 at the least", "least mean incentive", near(0.109, 0.2)),
        form=".3f",
        checks=[printed.supply_at_the_games_rate()],
    )
    judge(
        "Aggregators pass on 43% to 46% of the incentive",
        *("46% at the most", "most share passed on", near(0.46, 0.2)),
        checks=[printed.share_passed_on()],
    )
    judge(
        "The game sheds 23% of winter's peak load", "23%", "share shed in winter", near(0.23, 0.2)
    )
    judge(
        "The game shaves 38% off the year's peak",
        *("38%", "peak shaved, game", near(0.38, 0.2)),
        checks=[printed.peak_shaved()],
    )
    judge(
        "The game raises the load factor more than the fixed market does",
        *("by 0.04, as 0.35 against 0.31", "game's lead in load factor", lambda x: x > 0.005),
        form=".3f",
    )
    judge(
        "Payments and import costs are oppositely skewed in all eight peaks",
        *("8, as table 7 has them", "peaks with opposite skews", lambda count: count == 8),
        form=".0f",
        checks=[printed.winter_mornings_payment()],
    )
    run.finding(
        "Events are commonest in winter, and then in autumn",
        paper="by steps of 98 and 346 events",
        ours=readings.loc["least step in events"].iloc[0],
        holds=lambda step: step > 0,
        form=".0f",
        fitted="the load in each season's peaks",
    )


def compare_markets(run: Experiment, study: mgjax.Study) -> None:
    """Tables 6 to 8, figure 15 and their findings."""
    # Table 6's game imports 440 kW on average, which table 10's transformer could not carry.
    design = dict(zip(study.variables, printed.TABLE_10["game"], strict=False)) | {"grid": 8000}
    results = each_market(study, design)
    extreme_days(run, study, design, game := results["game"])
    assert game.demand_response is not None
    by_peak = {
        (name, key): tables.means(peak)
        for name, peaks in game.demand_response["seasons"].items()
        for key, peak in peaks.items()
    }
    run.table("table-7", pd.DataFrame(by_peak, dtype=float).T)
    for market, paper in printed.TABLE_8.items():
        run.beside(f"table-8-{market}", tables.seasons(results[market]), paper)
    factors = {market: tables.load_factors(result) for market, result in results.items()}
    run.beside("figure-15", factors, printed.FIGURE_15)
    loads = {market: tables.remaining_load(result) for market, result in results.items()}
    run.figure("figure-15", figures.monthly_days({"load, kW": loads}))

    readings = {CASE: measures(results)}
    if not run.quick:
        readings["table 6's customers"] = measures(
            each_market(with_table_6s_customers(study), design)
        )
        for limit in DISCOMFORTS:
            limited = study.with_overrides({"demand_response.max_discomfort": limit})
            readings[f"a limit of {limit}"] = measures(each_market(limited, design))
    run.table("customers", table := pd.DataFrame(readings))
    findings(run, table)
