"""`tune`: an optimiser's settings, as a grid or as points, times many seeds."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from mgjax import search
from mgjax.analysis.checkpoint import Checkpoint, identity_of
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.runs import Run
from mgjax.analysis.optimising.trials import (
    Row,
    built_in_optimiser,
    exact_scores,
    listed_seeds,
    run_in_batches,
    runs_of,
    trial_notes,
    without_polish,
)
from mgjax.analysis.sizing import name_of
from mgjax.errors import MOST_POINTS, InputError, Note, Problem, bad_input, short_list, suggest
from mgjax.results.display import labels_of_search
from mgjax.results.one_year import provenance
from mgjax.results.saving import to_csv, write_all
from mgjax.schema import LARGEST
from mgjax.search.driver import check_optimiser
from mgjax.search.interface import first_state
from mgjax.study.study import Study, require_variables
from mgjax.version import VERSION

Point = dict[str, Any]  # a value for each setting that is varied

_BUDGET = ("population", "iterations")
_COLUMNS = ("seed", "npc", "feasible", "violation", "evaluations")
_MOST_RUNS = 1_000_000  # each takes about 2 kB
_ROUNDING = 1e-9  # by which two processors' float64 years may differ
_MEND_SETTINGS = 'Give a list of values for each, as in {"scale": [0.01, 0.1]}, or a DataFrame.'


def _usual_optimiser(study: Study, algorithm: Any) -> Any:
    """The optimiser whose settings hold wherever a point does not change them."""
    if isinstance(algorithm, str):
        return built_in_optimiser(study, algorithm, "algorithm")
    named = dataclasses.is_dataclass(algorithm) or hasattr(algorithm, "_fields")
    if isinstance(algorithm, type) or not (named and hasattr(algorithm, "update")):
        mend = "Give a name, or an instance such as MothFlame(). compare takes plain functions."
        raise bad_input("algorithm", "is not an optimiser with named settings", mend)
    return algorithm


def _points(settings: Any, known: list[str]) -> list[Point]:
    """List the rows of a table of `settings`, or every combination of their lists of values."""
    if not isinstance(settings, Mapping | pd.DataFrame) or not len(names := list(settings.keys())):
        raise bad_input("settings", "names no setting", _MEND_SETTINGS)
    problems = []
    for name in names:
        if name not in known:
            problems.append(Problem(f"settings.{name}", "is not a setting", suggest(name, known)))
        elif name in _COLUMNS or str(name).startswith("size_") or names.count(name) > 1:
            problems.append(Problem(f"settings.{name}", "is another column's name", "Rename it."))
    if problems:
        raise InputError(*dict.fromkeys(problems))
    if isinstance(settings, pd.DataFrame):
        rows: Iterable[Any] = settings.itertuples(index=False)
    else:
        lists = (short_list(x, f"settings.{name}", MOST_POINTS) for name, x in settings.items())
        rows = itertools.product(*lists)
    if not (rows := short_list(rows, "settings", MOST_POINTS)):
        raise bad_input("settings", "has no values to try", _MEND_SETTINGS)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _like(usual: Any, value: Any, place: str) -> Any:
    """Give `value` the type of the `usual` one, as a table of samples holds 20.0 for 20."""
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(usual, int | float | np.number) or isinstance(usual, bool):
        return value
    if not isinstance(value, int | float) or isinstance(value, bool) or not abs(value) <= LARGEST:
        raise bad_input(place, "has a value that is missing, vast or no number", "Use numbers.")
    return int(value) if isinstance(usual, int) and value % 1 == 0 else float(value)


def _runs(
    study: Study, usual: Any, settings: Any, seeds: list[int]
) -> tuple[list[Point], list[Run]]:
    """Check every point before any is run, and list them, and a run of each for each seed."""
    keys = without_polish(study).settings.search
    names = getattr(usual, "_fields", None)
    names = [x.name for x in dataclasses.fields(usual) if x.init] if names is None else names
    own = {name: getattr(usual, name) for name in names}
    defaults = own | {name: getattr(keys, name) for name in _BUDGET}
    points = _points(settings, list(defaults))
    if len(points) * len(seeds) > _MOST_RUNS:
        raise bad_input("seeds", f"times the points is above {_MOST_RUNS:,}", "Use fewer of one.")

    @cache
    def keys_with(**budget: Any) -> Any:
        changes = {f"search.{name}": value for name, value in budget.items()}
        return study.with_overrides({"search.polish": False} | changes).settings.search

    runs, problems = [], list[Problem]()
    for point in points:
        try:
            point |= {
                name: _like(defaults[name], x, f"settings.{name}") for name, x in point.items()
            }
            budget = keys_with(**{name: point[name] for name in _BUDGET if name in point})
            optimiser = type(usual)(**own | {x: point[x] for x in point if x not in _BUDGET})
            check_optimiser(optimiser, budget.population, len(study.variables), budget.iterations)
            runs += runs_of(study, optimiser, budget, seeds)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*list(dict.fromkeys(problems))[:20])
    return points, runs


def _run_keys(runs: list[Run]) -> list[str]:
    """Hash all that decides each run, but for the study: its seed, budget, settings and code.

    The code is the traced program of an iteration, so an edit to any function that it calls shows.
    """
    programs: dict[Any, bytes] = {}

    def program(run: Run) -> bytes:
        def iterate(optimiser: Any, positions: jax.Array, now: jax.Array) -> Any:
            state = first_state(optimiser, positions, search.Lattice(*positions[:2]))
            score, total = search.Score(positions[:, 0], positions[:, -1]), run.settings.iterations
            return optimiser.update(state, jax.random.key(now), positions, score, now, total)

        positions = np.zeros((run.settings.population, len(run.study.variables)), np.float32)
        with jax.enable_x64(False):
            traced = jax.make_jaxpr(iterate)(run.optimiser, positions, 1)
        arrays = (
            x for x in traced.consts if not jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)
        )
        return hashlib.sha256(
            str([traced, *(np.asarray(x).tolist() for x in arrays)]).encode()
        ).digest()

    keys = []
    for run in runs:
        leaves, tree = jax.tree.flatten(run.optimiser)
        if (shape := (tree, run.settings.population, run.settings.iterations)) not in programs:
            programs[shape] = program(run)
        numbers = [*shape[1:], run.settings.seed, *(np.asarray(x).tolist() for x in leaves)]
        keys.append(hashlib.sha256(programs[shape] + repr(numbers).encode()).hexdigest()[:32])
    return keys


def _saved_rows(study: Study, checkpoint: Checkpoint, wanted: set[str]) -> dict[str, Row]:
    """Read the `wanted` runs that this version saved, and keep those whose figures still hold."""
    sizes = [f"size_{name}" for name in study.variables]
    forms = {"feasible": bool, "npc": float, "violation": float, "evaluations": int}
    forms |= dict.fromkeys(sizes, float)
    rows = {
        key: {column: row[column] for column in forms}
        for line in reversed(checkpoint.saved(identity_of(study)))
        for key, row in line.row.items()
        if line.version == VERSION and key in wanted and isinstance(row, dict)
        if all(type(row.get(column)) is form for column, form in forms.items())
    }
    table = pd.DataFrame(list(rows.values()), list(rows), list(forms)).astype(forms)
    lower, upper = np.transpose(list(study.bounds.values()))
    table = table[((table[sizes] >= lower) & (table[sizes] <= upper)).all(axis=1)]
    scores = exact_scores(study, table[sizes].to_numpy())
    holds = np.isclose(table[["npc", "violation"]], scores, _ROUNDING, _ROUNDING).all(1)
    holds &= table["feasible"].to_numpy() == (scores[:, 1] == 0)
    return {key: rows[key] for key in table.index[holds]}


def tune(
    study: Study,
    algorithm: str | search.Optimiser,
    settings: Mapping[str, Iterable[Any]] | pd.DataFrame,
    seeds: int | Iterable[int] = 30,
    *,
    out: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Run an optimiser at each of many settings, once for each seed, and return a row for each run.

    Every run spends its whole budget, and nothing is polished. Runs of one population and count of
    iterations share each compiled call.

    Args:
        study: A study with at least one size to search for.
        algorithm: A name, or an instance, which may be of your own class. It gives the settings
            that are not varied.
        settings: The values of each setting, for a grid of every combination, or a DataFrame with
            a row for each point. `population` and `iterations` count as settings.
        seeds: A list, or a count that starts at the study's own seed.
        out: A folder for tune.csv and a report. A second call runs only what is missing there.
        progress: Called as batches end, as `progress(runs_done, runs)`.

    Returns:
        Each run's settings, `seed`, `npc`, `feasible`, `violation`, `evaluations` and sizes. The
        points are in their order, and the runs of each lie together.
    """
    require_variables(study)
    usual, seeds = _usual_optimiser(study, algorithm), listed_seeds(study, seeds, 1)
    points, runs = _runs(study, usual, settings, seeds)
    checkpoint, keys, rows = Checkpoint(out), list(map(str, range(len(runs)))), dict[str, Row]()
    if out is not None:
        keys = _run_keys(runs)
        rows = _saved_rows(study, checkpoint, set(keys))
    waiting = {key: run for key, run in zip(keys, runs, strict=True) if key not in rows}
    names, left = list(waiting), list(waiting.values())
    warn_if_long(left[:: len(left) // 7 + 1], len(left))

    tell, total = progress or (lambda *counts: None), len(rows) + len(left)
    tell(len(rows), total)
    for batch in run_in_batches(left):
        ended = {names[place]: row for place, row in zip(batch.places, batch.rows, strict=True)}
        rows |= ended
        if checkpoint.path:
            finite = {
                key: x for key, x in ended.items() if math.isfinite(x["npc"] + x["violation"])
            }
            checkpoint.add(identity_of(study), finite, [], {"tune": name_of(usual)})
        tell(len(rows), total)

    labels = (point | {"seed": seed} for point in points for seed in seeds)
    table = pd.DataFrame(label | rows[key] for label, key in zip(labels, keys, strict=True))
    table.insert(len(points[0]) + 1, "npc", table.pop("npc"))
    budget = sum(run.settings.population * run.settings.iterations for run in runs)
    lost = budget - table["evaluations"].sum()
    wasted = f"The optimiser returned NaN for {lost:,} of its {budget:,} points, which were wasted."
    table.attrs["notes"] = [*[Note("search", wasted)] * bool(lost), *trial_notes(study)]
    table.attrs |= {"algorithm": name_of(usual), "currency": study.settings.project.currency}
    if out is not None:
        from mgjax.report.pages import tuning_page  # which few callers need

        origin = provenance(without_polish(study))
        page = tuning_page(table, study.name, origin, labels_of_search(origin))
        write_all(Path(out), {"report.html": page, "tune.csv": to_csv(table)})
    return table
