"""For the papers that size on averages: their studies, and their designs in the full years."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import mgjax
from experiments.papers.common.harness import Experiment

FULL_YEARS = {"project.mean_days": False, "uncertainty": {"method": "history", "check": 0}}


def averaged_study(run: Experiment, case: str, *averaged: str) -> mgjax.Study:
    """The built-in `case`. With --quick, its `averaged` series have only two years each."""
    fewer = {f"series.{name}.synthetic.years": 2 for name in averaged}
    return run.study(case, fewer if run.quick else {})


def in_full_years(result: mgjax.Result) -> dict[str, Any]:
    """A design, and how it fares in each year, whether it was sized on their mean or on them."""
    if result.full_years:
        years = result.full_years["years"]
        measures = pd.DataFrame(year["constraints"] for year in years)
        worst = {key: x.max() if key.endswith("_max") else x.min() for key, x in measures.items()}
    else:
        assert result.scenarios is not None
        years = result.scenarios
        worst = {key: facts["value"] for key, facts in result.constraints.items()}
    costs = pd.Series([year["npc"] for year in years])
    return {
        "NPC as sized": result.npc,
        **result.design,
        "mean NPC in the years": costs.mean(),
        "least NPC": costs.min(),
        "greatest NPC": costs.max(),
        "years": len(years),
        "years that miss a limit": sum(not year["feasible"] for year in years),
        **{f"worst {key}": value for key, value in worst.items()},
    }


def compare_with_full_years(
    run: Experiment,
    name: str,
    averaged: mgjax.Result,
    study: mgjax.Study,
    changes: Mapping[str, Any] | None = None,
) -> mgjax.Result:
    """Tabulate the design for the means beside one for every full year of `study`, and return that.

    `changes` are further keys for the second search.
    """
    robust = run.size(name, study.with_overrides({**FULL_YEARS, **(changes or {})}))
    results = {"sized on the means": averaged, "sized on the full years": robust}
    run.table(name, pd.DataFrame({how: in_full_years(one) for how, one in results.items()}))
    if robust.feasible:
        extra = robust.npc - in_full_years(averaged)["mean NPC in the years"]
        direction = "less" if extra < 0 else "more"
        print(f"Sizing for the full years costs {abs(extra):,.0f} {direction} in them.")
    else:
        print("No design was found that holds in every year; the table has the nearest.")
    return robust
