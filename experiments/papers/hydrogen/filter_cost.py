"""What the hydrogen paper's energy filter costs, beside greedy and optimal dispatch.

python -m experiments.papers.hydrogen.filter_cost
"""

from typing import Any

import pandas as pd

import mgjax
from experiments.papers.common.harness import Experiment
from experiments.papers.common.mean_years import averaged_study
from mgjax.analysis.cross_checks import with_plan_check
from mgjax.results.one_year import one_year

# The paper gives no budget for searches beyond its own, so each is one shorter run.
SHORT = {"search.iterations": 150, "search.patience": 150}
BACKUP = ["battery", "supercapacitor", "fuel_cell", "biomass", "v2g"]
SMALL_TRANSFORMER = {"components.grid.size": {"max": 329}}  # table 10's
# Each reading's keys, and the sizes that stay as the filter has them, to keep its search short.
# Stores are worth buying only behind the small transformer. A plan can be checked only without a
# market.
READINGS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "game": ({}, []),
    "all-hydrogen-served": (
        {"demand_response.market": "none", "constraints.hydrogen_lpsp_max": 0},
        [],
    ),
    "small-transformer": (
        SMALL_TRANSFORMER | {"demand_response.market": "none"},
        ["pv", "wind", "hydro", "biomass", "grid", "v2g", "station"],
    ),
}
_PLANNED = {
    "dispatch.strategy": "optimal",
    "search.population": 32,
    "search.iterations": 25,
    "search.hand_over": 0.1,
}


def _figures(result: mgjax.Result) -> dict[str, Any]:
    machines = [x for x in ("electrolyser", "fuel_cell") if x in result.operation]
    flows = {key: result.energy[key] / 1000 for key in ("imported", "exported", "dumped")}
    flows["hydrogen_lpsp"] = result.reliability["hydrogen_lpsp"]
    return (
        {"NPC": result.npc}
        | {f"NPC, {name}": costs["npc"] for name, costs in result.components.items()}
        | {"feasible": result.feasible}
        | {f"size, {name}": size for name, size in result.design.items()}
        | {f"flow, {name}": amount for name, amount in flows.items()}
        | {f"hours, {name}": result.operation[name]["running_hours"] for name in machines}
        | {f"plan check, {name}": figure for name, figure in (result.plan_check or {}).items()}
    )


def under_strategy(study: mgjax.Study, strategy: str, sized: mgjax.Result) -> mgjax.Result:
    """The design that was `sized`, run by that `strategy`."""
    own = study.with_overrides({"dispatch.strategy": strategy})
    design = {name: sized.design[name] for name in study.variables}
    return with_plan_check(own, one_year(own, design), design, solves=True)


def _sized_for_a_plan(study: mgjax.Study, filtered: mgjax.Result, kept: list[str]) -> mgjax.Result:
    """A search from the `filtered` design, without the backup that it rejects."""
    changes: dict[str, Any] = {f"components.{x}.size": filtered.design[x] for x in kept}
    changes |= {f"components.{x}": None for x in BACKUP if not filtered.design[x]}
    return mgjax.size(study.with_overrides(_PLANNED | changes), start=filtered)


def tabulate(run: Experiment, name: str, results: dict[str, mgjax.Result]) -> None:
    table = pd.DataFrame({how: _figures(result) for how, result in results.items()}, dtype=float)
    run.table(f"filter-cost-{name}", table)


def compare_strategies(run: Experiment, study: mgjax.Study) -> None:
    """For each of the `READINGS`, the filter's design under each strategy, and a plan's design."""
    for name, (changes, kept) in READINGS.items():
        site = study.with_overrides(changes | ({} if run.quick else SHORT))
        filtered = run.size(f"filter-cost/{name}/filter", site)
        results = {x: under_strategy(site, x, filtered) for x in ("filter", "greedy", "optimal")}
        planned = results["sized for optimal"] = _sized_for_a_plan(site, filtered, kept)
        planned.save(run.out / "filter-cost" / name / "optimal")
        tabulate(run, name, results)


if __name__ == "__main__":
    alone = Experiment("filter-cost", __doc__)
    compare_strategies(alone, averaged_study(alone, "ohakune-hydrogen", "weather", "flow", "spot"))
