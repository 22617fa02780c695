"""`sweep`: the cheapest design again under each of many changes to a study."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mgjax import search
from mgjax.analysis.sweep_points import Changes, Progress, rows_of, table_of, warn_if_many_hours
from mgjax.components.purchase_keys import Range
from mgjax.errors import MOST_POINTS, InputError, Problem, bad_input, short_list, suggest
from mgjax.study.loading.study_file import dotted, plain, steps_of
from mgjax.study.study import Study, require_study
from mgjax.study.what_ifs import keys_in, plain_changes, value_of

_OPTIMISERS_KEYS = {"algorithm", "population", "iterations", "patience", *search.OPTIMISERS}
_UNPOLISHED = (
    "The points that vary the optimiser or its settings are not polished, as the polish would hide "
    "their differences. Each is one run, so luck counts: mgjax compare ranks optimisers over many "
    "seeds. To polish them, set search.polish = true."
)
_POLISHED = (
    "The polish hides most of the difference between optimisers and their settings. To see it, "
    "set search.polish = false."
)


def _values(key: str, values: Any) -> list[Any]:
    listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    found = plain(short_list(values, key, MOST_POINTS)) if listed else []
    if not found:
        raise bad_input(key, "has no list of values to try", "Give one, as in [1, 2, 3].")
    return found


def _listed_steps(points: Any, most: int) -> list[dict[str, Any]]:
    """The changes in each row of a table. An empty cell changes nothing."""
    mend = 'Give a DataFrame with a column for each key, such as "components.pv.capital".'
    try:
        table = pd.DataFrame(points)
    except (TypeError, ValueError):
        raise bad_input("points", "is not a table", mend) from None
    if table.empty or not table.columns.is_unique or not all(isinstance(x, str) for x in table):
        raise bad_input("points", "has no rows, or a column that is not a new key", mend)
    if len(table) > most:
        raise bad_input("sweep", f"has more than {MOST_POINTS:,} points", "Use fewer rows.")
    return [
        plain({key: value for key, value in row.items() if pd.isna(value) is not True})
        for row in table.to_dict("records")
    ]


def _plain_steps(study: Study, steps: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give each step a value for each single key, and list every step's problems at once."""
    found, problems = [], list[Problem]()
    for step in steps:
        keys = [key for joined in step for key in keys_in(joined)]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise bad_input(twice[0], "is changed twice at one point", "Name it once.")
        try:
            found.append(plain_changes(study, step))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return found


def _components_named(study: Study, word: str) -> list[str]:
    """The component of that name or, if there is none, those of that type."""
    parts = study.components
    names = [word] if word in parts else [name for name in parts if parts[name].type == word]
    if not names:
        raise bad_input("without", f'there is no component "{word}"', suggest(word, parts))
    for name in names:
        if leader := parts[name].follows:
            mend = f'Leave out "{leader}", and it goes too.'
            raise bad_input("without", f'"{name}" has no size of its own', mend)
    return names


def _cases(study: Study, without: Any) -> Iterator[tuple[str, list[str]]]:
    """Each case's label, and the components that it leaves out."""
    yield "", []
    for case in (
        [without] if isinstance(without, str) else short_list(without, "without", MOST_POINTS)
    ):
        words = [case] if isinstance(case, str) else short_list(case, "without", MOST_POINTS)
        yield ", ".join(words), [name for word in words for name in _components_named(study, word)]


def _with_sizes_zeroed(study: Study, names: list[str], changes: Changes) -> Changes:
    """Leave components out by sizes of zero, as removing an inverter would make its work free.

    A variable stays one, so that the case shares the compiled search.
    """
    sizes = [["components", name, "size"] for name in names]
    kept = {key: value for key, value in changes.items() if steps_of(key)[:3] not in sizes}
    following = [x for x in names if getattr(study.components[x], "follow_peak", False)]
    kept |= {dotted("components", name, "follow_peak"): False for name in following}
    for name in names:
        if additions := study.components[name].additions:
            kept[dotted("components", name, "additions")] = [
                {
                    "after_years": one.after_years,
                    "size": {"max": 0} if isinstance(one.size, Range) else 0,
                }
                for one in additions
            ]
    return kept | {dotted(*key): {"max": 0} if key[1] in study.variables else 0 for key in sizes}


def _optimisers_key(key: str) -> str | None:
    """The step after "search." in a key that chooses the optimiser, its budget or its settings."""
    table, name, *_ = *steps_of(key), ""
    return name if table == "search" and name in _OPTIMISERS_KEYS else None


def _require_their_algorithm(study: Study, values: Mapping[str, list[Any]], grid: bool) -> None:
    """Refuse to vary a setting of an optimiser that no point runs."""
    run = (grid and values.get("search.algorithm")) or [study.settings.search.algorithm]
    for key in values:
        if (name := _optimisers_key(key)) in search.OPTIMISERS and name not in run:
            message = f'has no effect, as search.algorithm is not "{name}"'
            raise bad_input(key, message, f'Set search.algorithm = "{name}" too.')


def _without_polish(study: Study, changes: Changes) -> Changes:
    """Turn the polish off if `changes` vary the optimiser, and the study leaves that open."""
    keys = study.settings.search
    if "polish" in keys.model_fields_set or not any(map(_optimisers_key, changes)):
        return changes
    # Under optimal dispatch, the default budget would grow for want of the polish.
    budget = {"search.population": keys.population, "search.iterations": keys.iterations}
    return {"search.polish": False, **budget, **changes}


def _polish_notes(study: Study, values: Mapping[str, list[Any]]) -> list[str]:
    keys = study.settings.search
    if not (keys.polish and any(map(_optimisers_key, values))) or "search.polish" in values:
        return []
    return [_POLISHED if "polish" in keys.model_fields_set else _UNPOLISHED]


def sweep(
    study: Study,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    points: pd.DataFrame | None = None,
    grid: bool = False,
    without: Iterable[str | Iterable[str]] = (),
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Size the study at each value of each dotted key in `vary`, and return a row for each.

    A point that varies the optimiser, its budget or its settings is not polished, unless the study
    sets `search.polish`.

    Args:
        study: What `load_study` or `build_study` returns.
        vary: The values to try for each key, as in {"components.pv.capital": [800, 1000]}. A
            value such as "+20%" is a change from the study's own, and "A+B" moves both keys.
        points: In place of `vary`, a table with a column for each key and a row for each point.
            An empty cell keeps the study's own value.
        grid: Whether to try every combination, and not one key at a time.
        without: Each entry is a component's name or type, or a list of them. The sweep is repeated
            with those left out.
        out: A folder where points are saved as they finish. A second call runs only those that
            are missing.
        progress: Called as points finish, as `progress(points_done, points)`.

    Returns:
        Each point's keys, cost, sizes and main figures. docs/exploring.md lists the columns.
    """
    require_study(study)
    cases, values = dict(_cases(study, without)), {}
    for key, given in (vary or {}).items():
        values[key] = _values(key, given)
        if len(cases) * (math.prod if grid else sum)(map(len, values.values())) > MOST_POINTS:
            raise bad_input("sweep", f"has more than {MOST_POINTS:,} points", "Use fewer values.")
    if points is not None:
        if values or grid:
            raise bad_input("points", "cannot go with vary or grid", "Give those keys columns.")
        steps, grid = _listed_steps(points, MOST_POINTS // len(cases)), True
        values = {key: [x[key] for x in steps if key in x] for key in pd.DataFrame(points)}
    elif not values and len(cases) == 1:
        raise bad_input("sweep", "has nothing to change", "Give a key to vary, or a without.")
    elif grid or not values:
        steps = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    else:
        steps = [{key: value} for key in values for value in values[key]]
    together = {key: keys for key in values if len(keys := keys_in(key)) > 1}
    single = {key: values[joined] for joined in values for key in keys_in(joined)}
    _require_their_algorithm(study, single, grid)

    own = {key: value_of(study, key) for key in single}
    changed = list(zip(steps, _plain_steps(study, steps), strict=True))
    labels, ends, each = [], [], []
    for (case, names), (step, changes) in itertools.product(cases.items(), changed):
        label = {"without": case} if len(cases) > 1 else {}
        label |= {"varied": next(iter(step))} if len(values) > 1 and not grid else {}
        ends.append(own | changes)  # keys that move together have columns of their own, last
        labels.append(label | {key: ends[-1].get(key, step.get(key, "0%")) for key in values})
        each.append(_with_sizes_zeroed(study, names, _without_polish(study, changes)))
    warn_if_many_hours(study, each)
    found = zip(labels, rows_of(study, each, out, progress), ends, strict=True)
    rows = [label | row | end for label, row, end in found]
    return table_of(study, rows, out, "sweep.csv", _polish_notes(study, single), together=together)
