"""`compare`: many seeds of several optimisers on one budget, and ranking them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from mgjax import search
from mgjax.analysis.cross_checks import full_years_of
from mgjax.analysis.objective_fronts import run_fronts
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.front_search import Goals, Objectives, front_optimiser, study_for
from mgjax.analysis.optimising.runs import Run
from mgjax.analysis.optimising.trials import (
    Batch,
    built_in_optimiser,
    confirm_answers,
    listed_seeds,
    run_in_batches,
    runs_of,
    trial_notes,
    without_polish,
)
from mgjax.analysis.outside_optimisers import Objective, Rival, run_rival
from mgjax.analysis.sizing import name_of
from mgjax.errors import Note, bad_input, short_list, with_code
from mgjax.results.notes import study_notes
from mgjax.results.one_year import provenance
from mgjax.results.result import Comparison
from mgjax.search.driver import check_optimiser, nan_notes
from mgjax.study.study import Study, require_variables

Algorithm = str | search.Optimiser | Rival

CRITERIA = {"best": "min", "worst": "max", "mean": "mean", "median": "median", "sd": "std"}
_MOST_ALGORITHMS = 1000
_MOST_STEPS = 20_000_000  # rows in the table of convergence, at about 50 bytes each
_MEND_RIVAL = "Write it as rival(objective, budget, seed), and have it call the objective."


def _is_function(algorithm: Any) -> bool:
    """Whether it is a plain function, and not an optimiser for mgjax to compile."""
    return callable(algorithm) and not hasattr(algorithm, "update")


def _labelled_optimisers(study: Study, algorithms: Any, fronts: bool) -> Iterator[tuple[str, Any]]:
    given = isinstance(algorithms, Mapping)
    listed = short_list(algorithms.items() if given else algorithms, "algorithms", _MOST_ALGORITHMS)
    for label, one in listed if given else enumerate(listed):
        if fronts:
            optimiser = front_optimiser(one, "algorithms")
            names = {kind: name for name, kind in search.FRONT_OPTIMISERS.items()}
            yield str(label) if given else names.get(type(optimiser), name_of(one)), optimiser
            continue
        one = built_in_optimiser(study, one, "algorithms") if isinstance(one, str) else one
        yield str(label) if given else getattr(one, "__name__", name_of(one)), one


def _check_function(name: str, rival: Rival) -> None:
    try:
        signature(rival).bind("objective", "budget", "seed")
    except (TypeError, ValueError):
        raise bad_input(name, "does not take three arguments", _MEND_RIVAL) from None


def _batches(runs: list[Run], names: list[str]) -> Iterator[Batch]:
    """Run the plain functions one at a time, and then all the others side by side.

    The functions go first, as only running one can show that it is faulty.
    """
    cost, compiled = Objective(runs[0].study), []
    for place, run in enumerate(runs):
        rival: Any = run.optimiser
        if not _is_function(rival):
            compiled.append(place)
            continue
        keys = run.settings
        outcome = run_rival(rival, cost, keys.seed, keys.population, keys.iterations)
        if np.isinf(outcome.violations[-1]):
            raise bad_input(names[place], f"scored no design with seed {keys.seed}", _MEND_RIVAL)
        yield Batch([place], confirm_answers([run._replace(optimiser=None)], [outcome]), [outcome])
    for batch in run_in_batches([runs[place] for place in compiled]):
        yield batch._replace(places=[compiled[place] for place in batch.places])


def _convergence_table(labels: pd.DataFrame, outcomes: list[Any], population: int) -> pd.DataFrame:
    steps = np.arange(1, len(outcomes[0].costs) + 1)
    return (
        labels.loc[labels.index.repeat(len(steps))]
        .reset_index(drop=True)
        .assign(
            iteration=np.tile(steps, len(labels)),
            evaluations=np.tile(steps * population, len(labels)),
            npc=np.concatenate([one.costs for one in outcomes]),
            violation=np.concatenate([one.violations for one in outcomes]),
        )
    )


def _budget_notes(name: str, rival: Any, outcomes: list[Any], population: int) -> list[str]:
    """A note, if a rival scored fewer designs than it might have."""
    if not _is_function(rival):
        return nan_notes(name, outcomes, population)
    budget = population * len(outcomes[0].costs)
    short = [one.evaluations for one in outcomes if one.evaluations < budget]
    note = f"{name} stopped before its budget of {budget:,} designs in {len(short):,} of its runs"
    return [f"{note}, once after only {min(short):,}."] if short else []


def _full_years_notes(study: Study, runs: pd.DataFrame) -> list[str]:
    """How the best design of any run fares in the full years, if the study rests on means."""
    best = runs.sort_values(["violation", "npc"]).iloc[0]
    design = {name: best[f"size_{name}"] for name in study.variables}
    trial = full_years_of(study, design, "the best design")
    return [Note("full_years", trial["summary"])] if trial else []


def _compare_fronts(
    study: Study,
    goals: Goals,
    rivals: Mapping[str, Any],
    seeds: list[int],
    reference: Any,
    progress: Callable[[int, int], None] | None,
) -> Comparison:
    """Rank optimisers of several objectives, with the hypervolume's negative as their cost."""
    study, notes = study_for(study, goals)
    found = run_fronts(study, goals, rivals, seeds, reference, progress)
    summary, p_value = summarise(as_costs := found.runs.assign(npc=-found.runs["hypervolume"]))
    summary[["best", "worst", "mean", "median"]] *= -1
    return Comparison(
        name=study.name,
        summary=summary,
        p_value=p_value,
        friedman_p_value=friedman_test(as_costs),
        objectives=goals.directions,
        notes=[*notes, *study_notes(study)],
        provenance=provenance(study),
        **found._asdict(),
    )


def compare(
    study: Study,
    algorithms: Iterable[Algorithm] | Mapping[str, Algorithm] | None = None,
    *,
    seeds: int | Iterable[int] = 30,
    objectives: Objectives | None = None,
    reference: Mapping[str, float] | Iterable[float] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run each of `algorithms`, by default all thirteen, once for each seed, and rank them.

    Every run spends the study's whole budget, with no early stop and no polish. The ranking is
    the Totarabank paper's (section 4.2).

    Args:
        study: A study with at least one size to search for.
        algorithms: Names, optimisers or plain functions. A dictionary gives them labels. A function
            is called for each seed as `rival(objective, budget, seed)`, with the study's
            `mgjax.objective`, and is stopped once it has scored `budget` designs.
        seeds: A list, or a count that starts at the study's own seed.
        objectives, reference: As for `pareto`. The algorithms, by default "nsga-ii" and "mo-mfo",
            are then ranked by the hypervolume of their fronts, up to one reference point.
        progress: Called now and then, as `progress(runs_done, runs)`.

    Returns:
        A summary with the best first, each run's result, and each run's convergence.
    """
    require_variables(study)
    algorithms = [algorithms] if isinstance(algorithms, str) or callable(algorithms) else algorithms
    goals = None if objectives is None else Goals.of(objectives)
    if reference is not None and goals is None:
        raise bad_input("reference", "is for a hypervolume", "Give objectives too.")
    every = list(search.FRONT_OPTIMISERS if goals else search.OPTIMISERS)
    algorithms = every if algorithms is None else algorithms
    rivals = list(_labelled_optimisers(study, algorithms, goals is not None))
    if not 0 < len(dict(rivals)) == len(rivals):
        mend = "List each once. From Python, a dictionary can label two of a kind."
        raise bad_input("algorithms", "is empty, or has one twice", mend)
    unpolished = without_polish(study)
    keys, seeds = unpolished.settings.search, listed_seeds(study, seeds, 2)
    if (steps := len(rivals) * len(seeds) * keys.iterations) > _MOST_STEPS:
        message = f"times algorithms times search.iterations is {steps:,}, above {_MOST_STEPS:,}"
        raise bad_input("seeds", message, "Lower one of the three.")
    if goals:
        return _compare_fronts(study, goals, dict(rivals), seeds, reference, progress)
    for name, one in rivals:  # a faulty last one must not waste the runs of the others
        if _is_function(one):
            _check_function(name, one)
        else:
            check_optimiser(one, keys.population, len(study.variables), keys.iterations)
    runs = [run for _, one in rivals for run in runs_of(study, one, keys, seeds)]
    warn_if_long(runs[:1], len(runs))

    labels = pd.MultiIndex.from_product([dict(rivals), seeds], names=["algorithm", "seed"])
    labels, ended = labels.to_frame(index=False), dict[int, Any]()
    for batch in _batches(runs, labels["algorithm"].tolist()):
        ended |= zip(batch.places, zip(batch.rows, batch.outcomes, strict=True), strict=True)
        if progress:
            progress(len(ended), len(runs))
    rows, outcomes = map(list, zip(*map(ended.__getitem__, range(len(runs))), strict=True))
    faults = []
    for index, (name, one) in enumerate(rivals):
        own = outcomes[index * len(seeds) : (index + 1) * len(seeds)]
        faults += _budget_notes(name, one, own, keys.population)
    summary, p_value = summarise(table := labels.join(pd.DataFrame(rows)))
    return Comparison(
        name=study.name,
        summary=summary,
        runs=table,
        convergence=_convergence_table(labels, outcomes, keys.population),
        p_value=p_value,
        friedman_p_value=friedman_test(table),
        notes=[*with_code("search", faults), *_full_years_notes(study, table), *trial_notes(study)],
        provenance=provenance(unpolished),
    )


def _rank_by(*columns: pd.Series) -> pd.Series:
    """Ranks from 1 by the first column, then by the next. Ties share the mean of their places."""
    table = np.nan_to_num(np.column_stack(columns).astype(float), nan=np.inf)
    levels = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    return pd.Series(levels, columns[0].index).rank()


def two_stage_rank(figures: pd.DataFrame, failures: pd.Series) -> pd.DataFrame:
    """Score each algorithm by its place on each criterion, and rank the mean scores.

    It is the Totarabank paper's method (section 4.2). On all criteria but the best, fewer
    `failures` to find a feasible design come first, so that failing cannot improve a figure.
    """
    scores = pd.DataFrame(
        {f"{key}_score": _rank_by(failures * (key != "best"), figures[key]) for key in CRITERIA}
    )
    overall = scores.mean(axis=1)
    return scores.assign(score=overall, rank=overall.rank(method="min").astype(int))


def _holm_correction(p_values: pd.Series) -> pd.Series:
    """Correct `p_values` for being tested together, by Holm's method."""
    rising = p_values.sort_values()
    return (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1)


def _costs_by_seed(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run's NPC, [seed, algorithm], in which an infeasible run trails all the feasible ones.

    It trails them by more than any two of them differ, and by more as its violation is greater.
    """
    costs = runs["npc"].where(runs["feasible"])
    worst, spread = np.nan_to_num([costs.max(), costs.max() - costs.min()])
    behind = worst + (spread + 1) * _rank_by(runs["violation"], runs["npc"]).rank(method="dense")
    names = runs["algorithm"]  # each of which has the same seeds, in the same order
    return costs.fillna(behind).set_axis([names.groupby(names).cumcount(), names]).unstack()


def friedman_test(runs: pd.DataFrame) -> float | None:
    """The p-value that three or more algorithms are alike, from their places on each seed."""
    from scipy import stats

    costs = _costs_by_seed(runs)
    if len(costs.columns) < 3:
        return None
    alike = (costs.nunique(axis=1) == 1).all()
    return 1.0 if alike else float(stats.friedmanchisquare(*costs.to_numpy().T).pvalue)


def summarise(runs: pd.DataFrame) -> tuple[pd.DataFrame, float | None]:
    """A row for each algorithm, best first, and the Kruskal-Wallis p-value that all are alike."""
    from scipy import stats  # slow to import

    names = runs["algorithm"]
    costs = runs["npc"].where(runs["feasible"]).groupby(names, sort=False)
    table = pd.DataFrame({key: costs.agg(how) for key, how in CRITERIA.items()})
    table.insert(0, "feasible", costs.count())
    table = table.join(two_stage_rank(table, costs.size() - costs.count()))
    table = table.sort_values("score", kind="stable")

    samples = dict(list(_rank_by(runs["violation"], runs["npc"]).groupby(names)))
    leader, *others = table.index
    against = {name: stats.mannwhitneyu(samples[leader], samples[name]).pvalue for name in others}
    table["p_value"] = _holm_correction(pd.Series(against, dtype=float).fillna(1))
    paired = _costs_by_seed(runs)
    gaps = {name: paired[name] - paired[leader] for name in others}
    against = {name: stats.wilcoxon(gap).pvalue if gap.any() else 1 for name, gap in gaps.items()}
    table["wilcoxon_p_value"] = _holm_correction(pd.Series(against, dtype=float))
    table["mean_rank"] = paired.rank(axis=1).mean()
    if not others:
        return table, None
    alike = pd.concat(samples).nunique() == 1
    return table, 1.0 if alike else float(stats.kruskal(*samples.values()).pvalue)
