"""One result from the results of a study's scenarios, with the spread of each figure."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import pandas as pd

from mgjax import economics
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.errors import with_code
from mgjax.results.result import Result
from mgjax.study.study import Study

_P95 = NormalDist().inv_cdf(0.95)
_AVERAGED = (
    *("npc", "lcoe", "energy", "reliability", "annual", "components", "operation", "finance"),
    *("resilience", "hydrogen", "demand_response", "measures", "bill"),
)


def quantile(values: Any, weights: Sequence[float], level: float) -> float:
    """Return a weighted quantile in NumPy, by the same rule as the search's in JAX."""
    forgiving = max(1 - (1 - level) * (1 + 1e-5), 0)
    return float(np.quantile(values, forgiving, weights=np.array(weights), method="inverted_cdf"))


def cvar(costs: Sequence[float], weights: Sequence[float], level: float) -> float:
    """Return the conditional value at risk of `costs`, in float64."""
    with jax.enable_x64(True):
        return float(economics.cvar(np.array(costs), np.array(weights), level))


def spread(values: Sequence[float | None], weights: Sequence[float]) -> dict[str, float] | None:
    """The mean, and the percentiles both of the scenarios themselves and of a fitted normal."""
    if None in values:
        return None
    figures = np.array(values, float)
    mean = float(np.average(figures, weights=weights))
    sd = float(np.sqrt(np.average((figures - mean) ** 2, weights=weights)))
    return {
        "mean": mean,
        "p5": quantile(figures, weights, 0.05),
        "p95": quantile(figures, weights, 0.95),
        "sd": sd,
        "normal_p5": mean - _P95 * sd,
        "normal_p95": mean + _P95 * sd,
    }


def mean_of(items: Sequence[Any], weights: Sequence[float]) -> Any:
    """The mean of like dictionaries and lists, figure by figure. It is `None` where any is."""
    first = items[0]
    if all(item == first for item in items):
        return first
    if any(item is None for item in items):
        return None
    if isinstance(first, dict):
        keys = dict.fromkeys(key for item in items for key in item)
        return {key: mean_of([item.get(key, 0.0) for item in items], weights) for key in keys}
    return np.average(items, axis=0, weights=weights).tolist()


def try_design(kind: str, years: Iterable[Study], design: Mapping[str, float]) -> dict[str, Any]:
    """Simulate a design in equally likely `years`, for its costs and its rate of failure.

    `kind` says what those years are, as "real years" does.
    """
    rows: list[dict[str, Any]] = []
    missed = []
    for year in years:
        found = simulate_exactly(model_of(year), design).assessment
        measures = {key: float(found.measures[key]) for key in year.limits}
        verdict = {"npc": float(found.npc), "feasible": bool(found.violation == 0)}
        rows.append({"name": year.name} | verdict | {"constraints": measures})
        missed.append({key: excess > 0 for key, excess in found.excesses.items()})
    failures = pd.DataFrame(missed)
    return {
        "on": kind,
        "count": len(rows),
        "npc": spread([row["npc"] for row in rows], [1.0] * len(rows)),
        "failure_rate": float(failures.any(axis=1).mean()),
        "failure_rates": failures.mean().to_dict(),
        "years": rows,
    }


def _yield_notes(study: Study, real_years: Iterable[Study]) -> Iterator[str]:
    """Warn where averaged or binned weather holds much more or less energy than the real years."""

    def yields(years: Iterable[Study]) -> Any:
        each = (model_of(year).inputs for year in years)
        return np.array(
            [[x.total(x.components[name]["resource"]) for name in sources] for x in each]
        )

    sources = [part.name for part in model_of(study).in_slot("renewables")]
    drawn, real = study.probabilities @ yields(study.scenarios), yields(real_years).mean(0)
    for name, ours, true in zip(sources, drawn, real, strict=True):
        if abs(ours - true) > 0.03 * true > 0:
            yield f"The scenarios offer {name} {ours / true:.0%} of the real years' energy."


def add_scenario_summary(study: Study, top: Result, results: Sequence[Result]) -> Result:
    """Add to `top` a row for each scenario, their spread, and its design's check in other years."""
    assert study.uncertain_years is not None
    keys, weights = study.uncertain_years.keys, study.probabilities
    rows: list[dict[str, Any]] = [
        {"name": one.name, "probability": weight}
        | {key: getattr(one, key) for key in ("npc", "feasible", "design", "lcoe", "reliability")}
        for one, weight in zip(results, weights, strict=True)
    ]
    summary: dict[str, Any] = {
        x: spread([row[x] for row in rows], weights) for x in ("npc", "lcoe")
    }
    for table in ("design", "reliability"):
        summary[table] = {
            x: spread([row[table][x] for row in rows], weights) for x in rows[0][table]
        }
    if keys.objective == "cvar":
        summary["npc"]["cvar"] = cvar([one.npc for one in results], weights, keys.cvar_level)
    facts: dict[str, Any] = {"method": keys.method, "objective": keys.objective}
    facts["series"] = list(study.uncertain_years.names)
    facts |= study.scenario_set.facts | (top.uncertainty or {})
    checked = keys.check or keys.withhold
    facts["check"] = try_design(*study.unseen_years(), top.design) if checked else None
    facts["history"], notes = None, top.notes
    if "reduction" in facts or keys.method != "history":  # the real years are not all among them
        real = list(study.real_years())
        facts["history"] = try_design("real years", real, top.design)
        notes = [*notes, *with_code("scenarios", _yield_notes(study, real))]
    return replace(top, scenarios=rows, summary=summary, uncertainty=facts, notes=notes)


def _within_confidence(
    study: Study, results: Sequence[Any], hardship: Callable[[Any], Any]
) -> list[Any]:
    """Select the scenarios' `results` that must be feasible: the confidence excuses the hardest."""
    assert study.uncertain_years is not None
    order = sorted(range(len(results)), key=lambda index: hardship(results[index]))
    weights = [study.probabilities[index] for index in order]
    last = int(quantile(range(len(order)), weights, study.uncertain_years.keys.confidence))
    return [results[index] for index in order[: last + 1]]


def _worst_constraints(results: Sequence[Result]) -> Iterator[tuple[str, dict[str, Any]]]:
    for key in results[0].constraints:
        each = [result.constraints[key] for result in results]
        yield key, (max if key.endswith("_max") else min)(each, key=lambda one: one["value"])


def _hardship(result: Result) -> tuple[Any, ...]:
    return not result.feasible, result.energy["unmet"], result.npc


def over_scenarios(study: Study, each: Iterable[Result]) -> Result:
    """Merge one design's results in `each` scenario: mean figures, and the hardest one's hours."""
    results, hardest = [], None
    for result in each:
        hardest = max(hardest or result, result, key=_hardship)
        results.append(replace(result, hourly=None))  # hundreds of years would fill the memory
    assert hardest is not None
    weights, kept = study.probabilities, _within_confidence(study, results, _hardship)
    means = {key: mean_of([getattr(one, key) for one in results], weights) for key in _AVERAGED}
    if outages := hardest.resilience["outages"]:
        least = min(one.resilience["outages"]["least_hours"] for one in results)
        outages = means["resilience"]["outages"] | {"least_hours": least}
        means["resilience"] = means["resilience"] | {"outages": outages}
    if hardest.reduced_year:
        reduced = [one.reduced_year for one in results]
        binding = _within_confidence(study, reduced, lambda one: not one["feasible"])
        holds = all(one["feasible"] for one in binding)
        means["reduced_year"] = mean_of(reduced, weights) | {"feasible": holds}
    if hardest.years is not None:
        tables: list[Any] = [one.years for one in results]
        means["years"] = sum(x.astype(float) * w for x, w in zip(tables, weights, strict=True))
    top = replace(
        hardest,
        **means,
        name=study.name,
        feasible=all(one.feasible for one in kept),
        constraints=dict(_worst_constraints(kept)),
        cash_flows=sum(one.cash_flows * w for one, w in zip(results, weights, strict=True)),
        uncertainty={"hourly": hardest.name},
    )
    return add_scenario_summary(study, top, results)
