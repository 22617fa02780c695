"""Running a result's design again: without foresight, by HiGHS, in full years, with new defaults.

The full years always run, as a design that was sized on means may fail in them. A user can turn
off the others, which often compile again: see `runs_extra_simulations`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from mgjax.analysis.bound.plan_gap import PlanGap, UncheckedError, plan_gap
from mgjax.engine.exact import rivals_of, simulate_exactly
from mgjax.engine.model import model_of
from mgjax.errors import Note, with_code
from mgjax.report.words import format_distinctly
from mgjax.results.notes import runs_extra_simulations
from mgjax.results.result import Result
from mgjax.results.scenarios import try_design
from mgjax.schema import quote_value
from mgjax.study.schema.formats import FORMAT, format_of
from mgjax.study.schema.strategies import Optimal
from mgjax.study.study import Study

_WORDS = {"greedy": "by greedy dispatch, with no forecast", "day-ahead": "a day ahead"}
MATTERS = 0.01  # the share by which an answer must change to earn a note


def _cost_under(name: str, study: Study, design: Mapping[str, float]) -> dict[str, Any]:
    models = (rivals_of(model_of(year))[name] for year in study.scenarios)
    each = [simulate_exactly(model, design).assessment for model in models]
    missed = {key for one in each for key, excess in one.excesses.items() if excess > 0}
    return {
        "npc": float(np.dot(study.probabilities, [one.npc for one in each])),
        "missed": [key for key in study.limits if key in missed and key != "terminal_soc"],
    }


def causal_costs(study: Study, design: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """Cost a design under greedy and day-ahead dispatch, if the study's own is optimal."""
    rivals = rivals_of(model_of(study.scenarios[0])) if runs_extra_simulations() else ()
    return {name: _cost_under(name, study, design) for name in rivals}


def _only_foresight_shaves_peaks(study: Study, result: Result) -> bool:
    inputs = model_of(study.scenarios[0]).inputs
    battery_works = "discharge" in result.hourly and result.hourly["discharge"].any()
    return bool(inputs.demand_rates and battery_works and inputs.import_cap is None)


def with_foresight_check(study: Study, result: Result, design: Mapping[str, float]) -> Result:
    """Add to `result` its `without_foresight` and a note on that, if its dispatch is optimal."""
    if not (found := causal_costs(study, design)):
        return result
    costs = (
        f"{one['npc']:,.0f} if run {_WORDS[name]}"
        + (f", when it misses {' and '.join(one['missed'])}" if one["missed"] else "")
        for name, one in found.items()
    )
    note = (
        "Optimal dispatch assumes perfect foresight of the whole year, which no controller has. "
        f"The same design costs {'; and '.join(costs)}."
    )
    if _only_foresight_shaves_peaks(study, result):
        note += (
            " Neither aims the battery at the demand charges, as a real controller could. To see "
            "what that saves, give the grid an import_cap."
        )
    return replace(result, without_foresight=found, notes=[Note("foresight", note), *result.notes])


def _plan_notes(study: Study, gap: PlanGap, npc: float) -> Iterator[str]:
    """Warn of what the plan costs, or leaves unserved, beyond the linear programme."""
    when = " in the first year" * study.years_differ
    when += " in the first scenario" * (study.uncertain_years is not None)
    start = f"The plan of several stores is approximate. A linear programme finds{when} that"
    if gap.avoidable_unserved > MATTERS * gap.unserved:
        yield (
            f"WARNING: {start} up to {gap.avoidable_unserved:,.4g} of the {gap.unserved:,.4g} kWh "
            "that it leaves unserved could be served. A smaller design may then do."
        )
    elif gap.excess_cost > MATTERS * abs(gap.least_cost):
        wholes = {"that cost": gap.running_cost, "the NPC": npc / gap.annuity}
        shares = [f"{gap.excess_cost / abs(y):.1%} of {x}" for x, y in wholes.items() if y]
        # Sales can cancel a running cost, so a large share of it may be a small sum.
        moves_the_design = gap.excess_cost * gap.annuity > MATTERS * abs(npc)
        yield (
            "WARNING: " * moves_the_design
            + f"{start} its running cost could be up to {gap.excess_cost:,.2f} a year lower"
            + f", which is {' and '.join(shares)}" * bool(shares)
            + "."
            + " Another design may then be cheaper." * moves_the_design
        )


def with_plan_check(
    study: Study, result: Result, design: Mapping[str, float], solves: bool
) -> Result:
    """Add a `plan_check` to `result`, or a note that it has none, if its plan is a joint one."""
    model = model_of(study.scenarios[0])
    if not (isinstance(study.spec.strategy, Optimal) and model.plans_jointly):
        return result
    notes = ["The plan of several stores is approximate, and is unchecked."]
    if solves and runs_extra_simulations():
        outcome = simulate_exactly(model, design)
        try:
            gap = plan_gap(outcome)
        except UncheckedError as reason:
            notes = [f"The plan of several stores is approximate, and is unchecked, as {reason}."]
        else:
            notes = list(_plan_notes(study, gap, float(outcome.assessment.npc)))
            figures = {key: value for key, value in gap._asdict().items() if key != "annuity"}
            result = replace(result, plan_check=figures)
    return replace(result, notes=[*result.notes, *with_code("dispatch", notes)])


def _keys_for_full_years(study: Study) -> list[str]:
    """List the changes of keys that would size the study for its full years."""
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
    """Say that a study rests on means, its designs' `fate` in the full years, and the mend."""
    basis = "twelve mean days" if study.settings.project.mean_days else "a mean of several years"
    return (
        f"These figures are for {basis}, in which calms and dull spells are averaged away. {fate} "
        f"To size for the full years instead, set {' and '.join(_keys_for_full_years(study))}."
    )


def _describe_trial(study: Study, trial: Mapping[str, Any], subject: str) -> str:
    rows, count, misses = trial["years"], trial["count"], []
    for key, limit in study.limits.items():
        if rate := trial["failure_rates"][key]:
            worst = (max if key.endswith("_max") else min)(row["constraints"][key] for row in rows)
            often = f" in {round(rate * count)} (at worst " if count > 1 else " ("
            misses.append(f"{key}{often}{' against '.join(format_distinctly(worst, limit))})")
    npcs = [row["npc"] for row in rows]
    costs = " to ".join(dict.fromkeys(f"{npc:,.0f}" for npc in (min(npcs), max(npcs))))
    where = f"each of the {count} full years" if count > 1 else "the full year"
    verdict = f"misses {', '.join(misses)}" if misses else "meets every constraint"
    return means_note(study, f"Run through {where}, {subject} costs {costs} and {verdict}.")


def full_years_of(
    study: Study, design: Mapping[str, float], subject: str = "the design"
) -> dict[str, Any] | None:
    """Simulate a design in the full years, if the study rests on means, and word the outcome."""
    if not (study.settings.project.mean_days or study.mean_series()):
        return None
    trial = try_design("full years", study.full_years(), design)
    summary = _describe_trial(study, trial, subject)
    return trial | {"size_with": _keys_for_full_years(study), "summary": summary}


def with_full_years(study: Study, result: Result, design: Mapping[str, float]) -> Result:
    """Add to `result` its `full_years` and a note on them, if it rests on means."""
    if (trial := full_years_of(study, design)) is None:
        return result
    note = Note("full_years", trial["summary"])
    return replace(result, full_years=trial, notes=[note, *result.notes])


def _have_equal_models(one: Study, other: Study) -> bool:
    models = model_of(one), model_of(other)
    same_structure = len({*map(jax.tree.structure, models)}) == 1
    return same_structure and all(map(np.array_equal, *map(jax.tree.leaves, models)))


def _years_alike(one: Study, other: Study) -> bool:
    """Whether two studies line up their history alike, which their own year does not show."""
    records = one.uncertain_years, other.uncertain_years
    return len({record.history.by_weekday for record in records if record}) < 2


class _Means(NamedTuple):
    npc: float  # the mean over the scenarios, as are the measures
    feasible: bool  # in them all
    measures: dict[str, float]  # of the constraints in force


def _mean_figures(study: Study, design: Mapping[str, float]) -> _Means:
    each = [simulate_exactly(model_of(year), design).assessment for year in study.scenarios]

    def mean(values: list[Any]) -> float:
        return float(np.dot(study.probabilities, values))

    measures = {key: mean([one.measures[key] for one in each]) for key in study.limits}
    feasible = all(one.violation == 0 for one in each)
    return _Means(mean([one.npc for one in each]), feasible, measures)


def _describe_change(old: _Means, new: _Means, limits: Mapping[str, float]) -> str | None:
    """Say what the design would do under the new default, if that matters."""
    if new.feasible != old.feasible:
        return "meet its constraints" if new.feasible else "miss a constraint"
    if abs(new.npc - old.npc) > MATTERS * abs(old.npc):
        return f"cost {new.npc:,.0f} in place of {old.npc:,.0f}"
    for key, limit in limits.items():  # room gained at a limit would allow a cheaper design
        binds = abs(old.measures[key] - limit) <= MATTERS * abs(limit)
        if limit and binds and abs(new.measures[key] - old.measures[key]) > MATTERS * abs(limit):
            return f"measure {new.measures[key]:.4g} for {key} in place of {old.measures[key]:.4g}"
    return None


def old_default_note(study: Study, key: str, change: str) -> str:
    """Say that `key` has its old default, and the `change` that the new one would make."""
    return (
        f"{key} is {quote_value(study.old_defaults[key])}, which is format "
        f"{format_of(study.tables)}'s default. With format {FORMAT}'s, {change}. Set the key, or "
        f"write format = {FORMAT} in the study."
    )


def old_default_notes(study: Study, design: Mapping[str, float]) -> Iterator[str]:
    """Name each old default that matters to this design's cost, a limit or its feasibility."""
    ours, groups = None, dict[str, list[str]]()
    batteries = {f"components.{x}" for x, one in study.components.items() if one.slot == "battery"}
    for key in study.old_defaults:  # each trial compiles, so the batteries' keys move together
        table, _, name = key.rpartition(".")
        groups.setdefault(f"batteries.{name}" if table in batteries else key, []).append(key)
    for key, *alike in groups.values():
        others = {x: kept for x, kept in study.old_defaults.items() if x not in (key, *alike)}
        newer = study.with_overrides(others | {"format": FORMAT})
        if _have_equal_models(study, newer) and _years_alike(study, newer):
            continue
        ours = ours or _mean_figures(study, design)
        if change := _describe_change(ours, _mean_figures(newer, design), study.limits):
            yield old_default_note(
                study, key, f"{'for every battery, ' * bool(alike)}this design would {change}"
            )
