"""How a design that was sized on a mean year, or on mean days, fares in the full years."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.report.words import told_apart
from mgjax.results.result import Result
from mgjax.results.spread import spread
from mgjax.study.study import Study


def try_design(kind: str, years: Iterable[Study], design: Mapping[str, float]) -> dict[str, Any]:
    """How a design does in `years`, which are equally likely. `kind` says what they are."""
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


def _keys_for_full_years(study: Study) -> list[str]:
    """The changes that would size the study for its full years."""
    keys = ["project.mean_days = false"] * study.settings.project.mean_days
    uncertain = study.settings.uncertainty
    if study.has_several_years and not (uncertain and uncertain.method == "history"):
        keys.append('uncertainty.method = "history"')
    if uncertain and uncertain.objective == "per-scenario":
        keys.append('uncertainty.objective = "expected"')
    if uncertain and uncertain.series and study.mean_series():
        keys.append("no uncertainty.series")
    for name, part in study.components.items() if study.has_several_years else ():
        if getattr(part, "follow_peak", False):  # it would give each year its own size
            keys.append(f"a size = {{ max = ... }} in place of components.{name}.follow_peak")
    return keys


def means_note(study: Study, fate: str) -> str:
    """That a study rests on means, the `fate` of its designs in the full years, and the mend."""
    basis = "twelve mean days" if study.settings.project.mean_days else "a mean of several years"
    return (
        f"These figures are for {basis}, in which calms and dull spells are averaged away. {fate} "
        f"To size for the full years instead, set {' and '.join(_keys_for_full_years(study))}."
    )


def _in_words(study: Study, trial: Mapping[str, Any]) -> str:
    rows, count, misses = trial["years"], trial["count"], []
    for key, limit in study.limits.items():
        if rate := trial["failure_rates"][key]:
            worst = (max if key.endswith("_max") else min)(row["constraints"][key] for row in rows)
            often = f" in {round(rate * count)} (at worst " if count > 1 else " ("
            misses.append(f"{key}{often}{' against '.join(told_apart(worst, limit))})")
    costs = " to ".join(
        dict.fromkeys(f"{pick(x['npc'] for x in rows):,.0f}" for pick in (min, max))
    )
    where = f"each of the {count} full years" if count > 1 else "the full year"
    verdict = f"misses {', '.join(misses)}" if misses else "meets every constraint"
    return means_note(study, f"Run through {where}, the design costs {costs} and {verdict}.")


def full_years_of(study: Study, design: Mapping[str, float]) -> dict[str, Any] | None:
    """A result's `full_years`, or `None` if the study does not rest on means."""
    if not (study.settings.project.mean_days or study.mean_series()):
        return None
    trial = try_design("full years", study.full_years(), design)
    return trial | {"size_with": _keys_for_full_years(study), "summary": _in_words(study, trial)}


def with_full_years(study: Study, result: Result, design: Mapping[str, float]) -> Result:
    """`result` with its `full_years` and a note on them, if it rests on means."""
    if (trial := full_years_of(study, design)) is None:
        return result
    return replace(result, full_years=trial, notes=[trial["summary"], *result.notes])
