"""`size`: the cheapest feasible design."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from mgjax import search
from mgjax.analysis.alternatives import (
    Row,
    alternative_row,
    alternatives_notes,
    optional_technologies,
    rank_alternatives,
)
from mgjax.analysis.baseline_sizing import baseline_sizes
from mgjax.analysis.bound.solving import lower_bound
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.runs import (
    Found,
    Neighbour,
    Progress,
    Run,
    even_width,
    idle_keys,
    solve,
    with_idle_keys_cleared,
)
from mgjax.analysis.simulation import result_of, simulate, with_checks
from mgjax.analysis.starting import Start, starting_sizes
from mgjax.engine import packing
from mgjax.errors import Note, with_code
from mgjax.results.one_year import one_year, provenance
from mgjax.results.result import Result
from mgjax.results.scenarios import add_scenario_summary
from mgjax.runtime.devices import on_a_gpu
from mgjax.search.driver import nan_notes
from mgjax.study.study import Study, require_study

# Designs in one call, for each device. A CPU gains nothing from more, and less is saved sooner.
_CPU_CHUNK, _GPU_CHUNK = 400, 25_600


def sizes_at_bounds(study: Study, design: dict[str, float]) -> dict[str, str]:
    """The sizes that a wider range might change. A size of zero could not be lower."""
    stuck = {}
    for name, (lower, upper) in study.bounds.items():
        if lower < upper and design[name] >= upper * (1 - 1e-4):
            stuck[name] = "max"
        elif 0 < lower < upper and design[name] <= lower * (1 + 1e-4):
            stuck[name] = "min"
    for name, one in study.spec.searched.items():
        if one.component and one.key == "soc_reserve":  # it is idle below the floor, or above full
            floor = getattr(study.components[one.component], "soc_min", 0)
            lowest = isinstance(floor, int | float) and one.min <= floor
            if {"min": lowest, "max": one.max >= 1}.get(stuck.get(name, "")):
                del stuck[name]
    idle = set(idle_keys(study, design))
    return {name: end for name, end in stuck.items() if name not in idle}


def _bound_and_gap(study: Study, result: Result) -> dict[str, Any] | None:
    if not study.settings.search.bound:
        return None
    bound = lower_bound(study)
    gap = bound.gap(result.npc) if result.feasible else None
    return bound._asdict() | {"gap": gap, "notes": list(bound.notes)}


def name_of(optimiser: search.Optimiser | None) -> str:
    """Name an optimiser as a study does or, for a user's own, by its class."""
    names = {kind: name for name, kind in search.OPTIMISERS.items()} | {type(None): "exhaustive"}
    return names.get(type(optimiser), type(optimiser).__name__)


def _result(run: Run, found: Found, one_of_many: bool = False) -> Result:
    found = with_idle_keys_cleared(run.study, found)
    return _with_search(run, found, result_of(run.study, found.design, one_of_many))


def _with_search(run: Run, found: Found, result: Result) -> Result:
    outcome, name = found.outcome, name_of(run.optimiser)
    designs = run.settings.population * found.populations
    faults = [] if run.optimiser is None else nan_notes(name, [outcome], designs)
    if on_a_gpu():
        dtype = np.float64 if run.optimiser is None else np.float32  # as it was searched
        setup = packing.pack([run.study], dtype, year_step=run.year_step).gpu_setup
        faults += [setup.note] if setup and setup.note else []
    return replace(
        result,
        notes=[*with_code("search", faults), *result.notes],
        at_bound=sizes_at_bounds(run.study, result.design),
        search={
            "algorithm": name,
            "iterations": len(outcome.costs),
            "populations": found.populations,
            "evaluations": outcome.evaluations,
            "finishing_evaluations": found.finishing_evaluations,
            "history": {"npc": outcome.costs.tolist(), "violation": outcome.violations.tolist()},
            "start": None
            if run.start is None
            else dict(zip(run.study.variables, run.start.tolist(), strict=True)),
            "bound": _bound_and_gap(run.study, result),
        },
    )


def sizes_per_scenario(study: Study) -> bool:
    """Whether each scenario gets a design of its own."""
    return (
        study.uncertain_years is not None and study.uncertain_years.keys.objective == "per-scenario"
    )


def _with_alternatives(study: Study, result: Result, rows: list[Row]) -> Result:
    notes = [*result.notes, *with_code("search", alternatives_notes(study, rows))]
    return replace(result, alternatives=rows, notes=notes)


def _size_per_scenario(
    run: Run, progress: Progress | None, alternatives: bool, one_of_many: bool = False
) -> Result:
    """Size the study for its own year and for every scenario, side by side."""
    study, drawn = run.study, run.study.scenario_set
    years = drawn.studies
    if alternatives:  # like the result's own design, they are for the study's own year
        own, rows = rank_alternatives(run._replace(study=drawn.usual), progress)
        near = (Neighbour(run.settings, np.array([*own.design.values()])),)
        solved = solve([run._replace(study=one, neighbours=near) for one in years], progress)
    else:
        own, *solved = solve([run._replace(study=one) for one in (drawn.usual, *years)], progress)
        own = with_idle_keys_cleared(drawn.usual, own)
    founds = map(with_idle_keys_cleared, years, solved)
    results = [
        replace(one_year(year, found.design), hourly=None)
        for year, found in zip(years, founds, strict=True)
    ]
    top = one_year(drawn.usual, own.design, baseline_sizes(drawn.usual, own.design))
    top = with_checks(study, top, own.design, one_of_many)
    top = _with_search(run._replace(study=drawn.usual), own, top)
    top = replace(top, provenance=provenance(study))
    if alternatives:
        top = _with_alternatives(study, top, rows)
    if failed := sum(not result.feasible for result in results):
        text = (
            f"No feasible design was found for {failed} of the {len(years)} scenarios. "
            "The summary counts the nearest ones, so it understates the cost."
        )
        top.notes.append(Note("scenarios", text))
    return add_scenario_summary(study, top, results)


def size_each(studies: Iterable[Study], count: int) -> Iterator[tuple[int, Result]]:
    """Size the `count` studies, and give each one's index and result as its chunk ends.

    Those that differ only in numbers share one compiled search. Only a chunk is held at a time.
    Each is also offered the designs of its own chunk and of the one before.
    """
    waiting: dict[Any, list[tuple[int, Run]]] = {}
    widths: dict[Any, int] = {}
    latest: dict[Any, tuple[Neighbour, ...]] = {}  # from each kind's last chunk
    most = _GPU_CHUNK * jax.device_count() if on_a_gpu() else _CPU_CHUNK * jax.device_count("cpu")

    def flush(kind: Any) -> Iterator[tuple[int, Result]]:
        indices, runs = zip(*waiting.pop(kind), strict=True)
        runs = tuple(run._replace(neighbours=latest.get(kind, ())) for run in runs)
        founds = solve(runs, width=widths.setdefault(kind, len(runs)))
        latest[kind] = tuple(
            Neighbour(run.settings, np.array([*found.design.values()]))
            for run, found in zip(runs, founds, strict=True)
        )
        yield from zip(indices, map(partial(_result, one_of_many=True), runs, founds), strict=True)

    for index, study in enumerate(studies):
        run = Run.of(study)
        if not study.variables or sizes_per_scenario(study):
            yield (
                index,
                _size_per_scenario(run, None, False, one_of_many=True)
                if study.variables
                else result_of(study, None, one_of_many=True),
            )
            continue
        waiting.setdefault(kind := run.kind, []).append((index, run))
        designs = run.designs_asked_for * len(study.scenarios)
        if len(waiting[kind]) == even_width(count, most // designs):
            yield from flush(kind)
    for kind in list(waiting):
        yield from flush(kind)


def size(
    study: Study,
    *,
    seed: int | None = None,
    algorithm: str | search.Optimiser | None = None,
    progress: Progress | None = None,
    alternatives: bool = False,
    start: Start | None = None,
) -> Result:
    """Search for the cheapest design that meets every constraint.

    Args:
        study: What `load_study` or `build_study` returns.
        seed: Replaces `search.seed`.
        algorithm: A name or an optimiser, which replaces `search.algorithm`.
        progress: Called now and then, as `progress(iterations_done, npc, violation)`.
        alternatives: Whether to find the best design for each combination of the optional
            technologies too. They are ranked in the result's `alternatives`, and the result is
            that of the first. A study may have up to eight optional technologies.
        start: An earlier result, the path of a saved one, or sizes by name. The search begins
            there, which is quicker after a small change to the study. A size beyond its range is
            moved into it, a variable that is left out begins at its `min`, and other names are
            ignored.

    Returns:
        The result of the best design found. If none is feasible, it is the one that comes nearest.
    """
    require_study(study)
    own = None if isinstance(algorithm, str) else algorithm
    changes = {"search.seed": seed, "search.algorithm": algorithm if own is None else None}
    if changes := {key: value for key, value in changes.items() if value is not None}:
        study = study.with_overrides(changes)
    sizes = None if start is None else starting_sizes(study, start)
    if not study.variables:
        result = simulate(study)
        if not alternatives:
            return result
        return _with_alternatives(study, result, [alternative_row(study, {})])
    searches = 2 ** len(optional_technologies(study)) if alternatives else 1  # too many are refused
    run = Run.of(study) if own is None else Run(study, own, study.settings.search)
    run = run._replace(start=sizes)
    run.check()
    warn_if_long([run], searches)
    if sizes_per_scenario(study):
        return _size_per_scenario(run, progress, alternatives)
    if alternatives:
        best, rows = rank_alternatives(run, progress)
        return _with_alternatives(study, _result(run, best), rows)
    return _result(run, solve([run], progress)[0])
