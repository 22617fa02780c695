"""`compare`: many seeds of several optimisers on one budget, and ranking them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from mgjax import search
from mgjax.analysis.cross_checks import full_years_of
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.runs import (
    Found,
    Run,
    even_width,
    optimiser_of,
    solve,
    with_idle_keys_cleared,
)
from mgjax.analysis.sizing import name_of
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.errors import MOST_SEEDS, Note, bad_input, checked_count, short_list, suggest, with_code
from mgjax.results.notes import study_notes
from mgjax.results.one_year import provenance
from mgjax.results.result import Comparison
from mgjax.search.driver import check_optimiser, nan_notes
from mgjax.study.study import Study, require_variables

Algorithm = str | search.Optimiser

CRITERIA = {"best": "min", "worst": "max", "mean": "mean", "median": "median", "sd": "std"}
_MOST_DESIGNS = 16_384  # in one call, which bounds the optimisers' memory
_MOST_ALGORITHMS = 1000
_MOST_STEPS = 20_000_000  # rows in the table of convergence, at about 50 bytes each
_REDUCED = (
    "These figures are for the 288-hour year. In the full one, the designs may not be feasible."
)


def _labelled_optimisers(study: Study, algorithms: Any) -> Iterator[tuple[str, search.Optimiser]]:
    given = isinstance(algorithms, Mapping)
    listed = short_list(algorithms.items() if given else algorithms, "algorithms", _MOST_ALGORITHMS)
    for label, one in listed if given else enumerate(listed):
        if isinstance(one, str):
            if one not in search.OPTIMISERS:
                message = f'"{one}" is not an optimiser'
                raise bad_input("algorithms", message, suggest(one, search.OPTIMISERS))
            one = optimiser_of(study.settings.search, one)
        yield str(label) if given else name_of(one), one


def _seeds(study: Study, seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        first, count = study.settings.search.seed, checked_count(seeds, "seeds", 2, MOST_SEEDS)
        seeds = [(first + n) % 2**32 for n in range(count)]
    listed = short_list(seeds, "seeds", MOST_SEEDS)
    valid = all(isinstance(seed, Integral) and 0 <= int(seed) < 2**32 for seed in listed)
    if not valid or not 2 <= len(set(listed)) == len(listed):
        mend = "Give a count of 2 or more, or a list of different whole numbers from 0."
        raise bad_input("seeds", "must give at least two different runs", mend)
    return list(map(int, listed))


def _run_row(study: Study, found: Found) -> dict[str, Any]:
    found = with_idle_keys_cleared(study, found)
    outcome: Any = found
    if not (study.uncertain_years or study.settings.search.reduced_year):
        outcome = simulate_exactly(model_of(study), found.design).assessment  # with exact cycles
    return {
        "feasible": bool(outcome.violation == 0),
        "npc": float(outcome.npc),
        "violation": float(outcome.violation),
        "evaluations": found.outcome.evaluations,
    } | {f"size_{name}": size for name, size in found.design.items()}


def _convergence_curve(found: Found, population: int) -> dict[str, Any]:
    steps = np.arange(1, len(found.outcome.costs) + 1)
    best = {"npc": found.outcome.costs, "violation": found.outcome.violations}
    return {"iteration": steps, "evaluations": steps * population} | best


def _full_years_notes(study: Study, runs: pd.DataFrame) -> list[str]:
    """How the best design of any run fares in the full years, if the study rests on means."""
    best = runs.sort_values(["violation", "npc"]).iloc[0]
    design = {name: best[f"size_{name}"] for name in study.variables}
    trial = full_years_of(study, design, "the best design")
    return [Note("full_years", trial["summary"])] if trial else []


def compare(
    study: Study,
    algorithms: Iterable[Algorithm] | Mapping[str, Algorithm] | None = None,
    *,
    seeds: int | Iterable[int] = 30,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run each of `algorithms`, by default all thirteen, once for each seed, and rank them.

    Every run spends the study's whole budget, with no early stop and no polish. The ranking is
    the Totarabank paper's (section 4.2).

    Args:
        study: A study with at least one size to search for.
        algorithms: Names or optimisers. A dictionary gives them labels.
        seeds: A list, or a count that starts at the study's own seed.
        progress: Called now and then, as `progress(runs_done, runs)`.

    Returns:
        A summary with the best first, each run's result, and each run's convergence.
    """
    require_variables(study)
    algorithms = [algorithms] if isinstance(algorithms, str) else algorithms
    rivals = list(
        _labelled_optimisers(study, list(search.OPTIMISERS) if algorithms is None else algorithms)
    )
    if not 0 < len(dict(rivals)) == len(rivals):
        mend = "List each once. From Python, a dictionary can label two of a kind."
        raise bad_input("algorithms", "is empty, or has one twice", mend)
    keys = study.settings.search
    study = study.with_overrides({"search.polish": False, "search.patience": keys.iterations})
    keys, seeds = study.settings.search, _seeds(study, seeds)
    if (steps := len(rivals) * len(seeds) * keys.iterations) > _MOST_STEPS:
        message = f"times algorithms times search.iterations is {steps:,}, above {_MOST_STEPS:,}"
        raise bad_input("seeds", message, "Lower one of the three.")
    width = even_width(len(seeds), _MOST_DESIGNS // keys.population)
    for _, optimiser in rivals:  # a faulty last one must not waste the runs of the others
        check_optimiser(optimiser, keys.population, len(study.variables), keys.iterations)
    warn_if_long([Run(study, rivals[0][1], keys)], len(rivals) * len(seeds))

    rows, curves, faults = [], [], []
    for name, optimiser in rivals:
        outcomes = []
        for first in range(0, len(seeds), width):
            chunk = seeds[first : first + width]
            runs = [Run(study, optimiser, keys.model_copy(update={"seed": n}), True) for n in chunk]
            for seed, found in zip(chunk, solve(runs, width=width), strict=True):
                label = {"algorithm": name, "seed": seed}
                rows.append(label | _run_row(study, found))
                outcomes.append(found.outcome)
                curves.append(pd.DataFrame(label | _convergence_curve(found, keys.population)))
            if progress:
                progress(len(rows), len(rivals) * len(seeds))
        faults += nan_notes(name, outcomes, keys.population)
    summary, p_value = summarise(table := pd.DataFrame(rows))
    return Comparison(
        name=study.name,
        summary=summary,
        runs=table,
        convergence=pd.concat(curves, ignore_index=True),
        p_value=p_value,
        notes=[
            *with_code("search", faults),
            *_full_years_notes(study, table),
            *study_notes(study),
            *[Note("search", _REDUCED)] * keys.reduced_year,
        ],
        provenance=provenance(study),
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
    if not others:
        return table, None
    alike = pd.concat(samples).nunique() == 1
    return table, 1.0 if alike else float(stats.kruskal(*samples.values()).pvalue)
