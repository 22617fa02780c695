"""The points of a sweep or a front: sizing each one, its row of figures, and resuming.

A checkpoint's fingerprint shows only that the question is the same. The model or a reader may have
been corrected since. So before a row is reused its design is simulated again, and so are some trial
designs, which show a correction to equipment that the row's own design leaves out.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgjax.analysis.baseline_sizing import baseline_sizes
from mgjax.analysis.checkpoint import Checkpoint, Identity, Saved, identity_of
from mgjax.analysis.cross_checks import means_note
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.runs import Run
from mgjax.analysis.simulation import result_of, with_checks
from mgjax.analysis.sizing import size_each, sizes_per_scenario
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.errors import InputError, Note, Problem, code_of, with_code
from mgjax.report.points import attrs_for_words
from mgjax.results.display import display_of, labels_of_points
from mgjax.results.notes import study_notes
from mgjax.results.one_year import one_year, provenance
from mgjax.results.result import Result
from mgjax.results.saving import to_csv, write_all
from mgjax.results.scenarios import add_scenario_summary
from mgjax.runtime import hosts
from mgjax.study.study import Study
from mgjax.version import VERSION

Row = dict[str, Any]
Changes = Mapping[str, Any]
Progress = Callable[[int, int], None]  # told the points that are done, and how many there are

_ANNUAL = ("grid_cost", "demand_charges", "fixed_charges", "fuel_cost", "co2")
_MAY_BE_NONE = ("lcoe", "autonomy", "saving", "payback", "irr")
# Where the trial designs lie in each size's range. Ranges are often far wider than they need be,
# and a large system hides whatever runs last, so two are small.
_TRIAL_SHARES = (0.03, 0.2, 1.0)
_ROUNDING = 1e-9  # by which two processors' float64 years may differ
_SAMPLE = 7  # the points by which the time for all of them is judged


def _uncertainty_columns(result: Result) -> Row:
    if not (result.summary and result.uncertainty):
        return {}
    costs, check = result.summary["npc"], result.uncertainty["check"]
    row = {f"npc_{key}": costs[key] for key in ("mean", "p5", "p95", "cvar") if key in costs}
    return row | ({"failure_rate": check["failure_rate"]} if check else {})


def _worst_year_columns(result: Result) -> Row:
    """Give each constrained measure in its worst year, as any other would make it look slack."""
    if not result.summary and result.years is None:
        return {}
    binding = {key.rpartition("_")[0]: facts["value"] for key, facts in result.constraints.items()}
    row = {key: binding[key] for key in binding if key in (*result.reliability, "co2", "autonomy")}
    return row | {f"measure_{key}": binding[key] for key in result.measures or () if key in binding}


def _return_columns(result: Result) -> Row:
    """Give the returns against the baseline or, if there is none, those from selling the energy."""
    baseline = result.finance["baseline"]
    returns = (baseline or result.finance)["returns"]
    saving = returns["npv"] if baseline else None
    return {"saving": saving, "payback": returns["simple_payback"], "irr": returns["irr"]}


def row_of(result: Result, known: set[str]) -> Row:
    """Pick out a result's main figures, and any notes that are not `known` of the whole study."""
    bound, reduced = (result.search or {}).get("bound"), result.reduced_year
    trial = result.full_years
    full = {"npc": trial["npc"]["mean"], "failure_rate": trial["failure_rate"]} if trial else {}
    notes = (note for note in result.notes if code_of(note) != "full_years")  # which has columns
    missed = (key for key, facts in result.constraints.items() if not facts["met"])
    return {
        "feasible": result.feasible,
        "npc": result.npc,
        "lcoe": result.lcoe,
        **{f"size_{name}": size for name, size in result.design.items()},
        "capital": sum(cost["capital"] for cost in result.components.values()),
        **_return_columns(result),
        **result.reliability,
        **{key: result.energy[key] for key in ("unmet", "dumped", "imported", "exported")},
        **{key: result.annual[key] for key in _ANNUAL},
        "autonomy": result.resilience["autonomy_hours"],
        **{f"measure_{name}": value for name, value in (result.measures or {}).items()},
        **({"lower_bound": bound["npc"]} if bound else {}),
        **_uncertainty_columns(result),
        **_worst_year_columns(result),
        **{f"reduced_{key}": reduced[key] for key in ("feasible", "npc") if reduced},
        **{f"full_years_{key}": value for key, value in full.items()},
        "evaluations": result.search["evaluations"] if result.search else 0,
        "missed": ", ".join(missed),
        "at_bound": ", ".join(result.at_bound),
        "notes": " ".join(note for note in notes if note not in known),
    }


def trial_scores(study: Study) -> list[float | None]:
    """Each trial design's cost and constrained measures, as means over the scenarios."""
    designs = [
        {name: least + share * (most - least) for name, (least, most) in study.bounds.items()}
        for share in (_TRIAL_SHARES if study.variables else ())
    ]

    def scores(year: Study) -> Iterator[Any]:
        model = model_of(year)
        for design in designs:
            found = simulate_exactly(model, design, with_rivals=False).assessment
            yield from (found.objective, *(found.measures[key] for key in sorted(study.limits)))

    means = np.dot(study.probabilities, [list(scores(year)) for year in study.scenarios])
    return [float(mean) if np.isfinite(mean) else None for mean in means]


def _same_figures(old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same_figures, old, new))
    if type(old) in (int, float) and isinstance(new, float) and abs(old) < 1e300:
        return math.isclose(old, new, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    return type(old) is type(new) and old == new


def _simulated_row(study: Study, design: dict[str, float], known: set[str]) -> Row:
    """Make a design's row by simulating it, with stand-ins in the columns that a search fills."""
    if study.variables and sizes_per_scenario(study):  # the scenarios' own designs were not saved
        usual = study.scenario_set.usual
        top = one_year(usual, design, baseline_sizes(usual, design))
        top = with_checks(study, top, design, one_of_many=True)
        result = add_scenario_summary(study, top, [top] * len(study.scenarios))
    else:
        result = result_of(study, design, one_of_many=True)
    bound = {"npc": None} if study.variables and study.settings.search.bound else None
    return row_of(replace(result, search={"evaluations": 0, "bound": bound}), known)


def _recheck_row(study: Study, saved: Saved, known: set[str]) -> tuple[Row, bool]:
    """The row that `saved` would give now, and whether its figures are unchanged."""
    old = saved.row
    design = {name: old.get(f"size_{name}", math.nan) for name in study.variables}
    if not all(type(size) in (int, float) and 0 <= size < 1e300 for size in design.values()):
        return old, False
    # These columns come from searching or solving, so only their type can be checked.
    searched: dict[str, type] = {"evaluations": int, "at_bound": str}
    solved: dict[str, Any] = {}
    if study.variables and sizes_per_scenario(study):
        solved |= {"npc_mean": float, "npc_p5": float, "npc_p95": float, "notes": str}
    if "lower_bound" in old:
        solved["lower_bound"] = float | None
    if solved and saved.version != VERSION:
        return old, False
    # With no trials, nothing shows what the model then made of equipment that was not bought.
    if saved.trials is None and any(design[x] == 0 < study.bounds[x][1] for x in design):
        return old, False
    try:
        new = _simulated_row(study, design, known)
    except InputError:
        return old, False

    kinds = searched | solved
    figures = old.keys() - kinds.keys() - {"notes"}
    holds = (
        {"feasible", "npc"} <= figures <= new.keys()
        and all(_same_figures(old[key], new[key]) for key in figures)
        and all(isinstance(old.get(key), kind) for key, kind in kinds.items())
        and (saved.trials is None or _same_figures(saved.trials, trial_scores(study)))
    )
    # A column that the line lacks is filled in, and the notes are those that would be given now.
    row = {key: old.get(key, value) for key, value in new.items()}
    return row if "notes" in solved else row | {"notes": new["notes"]}, holds


def reusable_row(study: Study, lines: Sequence[Saved], known: set[str]) -> Row | None:
    """Find the first of a checkpoint's `lines` that still holds, less the `known` notes."""
    for saved in lines:
        row, holds = _recheck_row(study, saved, known)
        if hosts.broadcast_bool(holds):
            return row
    return None


def warn_if_many_hours(study: Study, points: Sequence[Changes]) -> None:
    """Say how long `points` will take, if that is hours. It does not wait for their checks."""
    places = sorted({(len(points) - 1) * n // (_SAMPLE - 1) for n in range(_SAMPLE)})
    with suppress(InputError):  # `rows_of` lists every point's problems
        warn_if_long((Run.of(study.with_overrides(points[n])) for n in places), len(points))


def _identities(study: Study, points: Sequence[Changes]) -> list[Identity]:
    """Check every point before any is run, so that a bad last value wastes no time."""
    marks, problems = [], list[Problem]()
    for changes in points:
        try:
            point = study.with_overrides(changes)
            Run.of(point).check()
            marks.append(identity_of(point))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return marks


def _reusable_rows(
    study: Study, points: Mapping[Identity, Changes], checkpoint: Checkpoint, known: set[str]
) -> dict[Identity, Row]:
    """The rows in `checkpoint` that still hold."""
    rows, outdated = {}, 0
    for mark, changes in points.items():
        if saved := checkpoint.saved(mark):
            if row := reusable_row(study.with_overrides(changes), saved, known):
                rows[mark] = row
            else:
                outdated += 1
    if outdated and hosts.first():
        logging.getLogger("mgjax").warning(
            f"{outdated:,} of the points in {checkpoint.path} will be run again, as this mgjax "
            "does not confirm their figures. Their old lines stay."
        )
    return rows


def rows_of(
    study: Study, points: Sequence[Changes], out: str | Path | None, progress: Progress | None
) -> list[Row]:
    """Size each of the `points`, unless the checkpoint in `out` still has its row."""
    marks, checkpoint = _identities(study, points), Checkpoint(out)
    different, known = dict(zip(marks, points, strict=True)), set(study_notes(study))
    rows = _reusable_rows(study, different, checkpoint, known)
    tell = progress or (lambda *counts: None)
    waiting = [mark for mark in different if mark not in rows]
    running: dict[Identity, Study] = {}

    def studies() -> Iterator[Study]:
        for mark in waiting:
            running[mark] = study.with_overrides(different[mark])
            yield running[mark]

    tell(len(rows), len(different))
    for index, result in size_each(studies(), len(waiting)):
        mark = waiting[index]
        point, rows[mark] = running.pop(mark), row_of(result, known)
        if checkpoint.path:
            checkpoint.add(mark, rows[mark], trial_scores(point), different[mark])
        tell(len(rows), len(different))
    return [rows[mark] for mark in marks]


def table_of(
    study: Study,
    rows: Sequence[Row],
    out: str | Path | None,
    name: str,
    notes: Sequence[str] = (),
    **attrs: Any,
) -> pd.DataFrame:
    """Make `rows` a table with `notes` and the study's in its `attrs`, and save it in `out`."""
    table = pd.DataFrame(rows).astype(dict.fromkeys(_MAY_BE_NONE, float))
    table.attrs |= attrs
    table.attrs["notes"] = [*with_code("search", notes), *study_notes(study)]
    if "full_years_failure_rate" in table:
        missing, count = (table["full_years_failure_rate"] > 0).sum(), len(table)
        fate = f"Of the {count:,} designs, {missing:,} miss a constraint in some full year."
        table.attrs["notes"].insert(0, Note("full_years", means_note(study, fate)))
    table.attrs["currency"] = study.settings.project.currency
    table.attrs["units"] = {key: part.unit for key, part in study.components.items()}
    table.attrs["measures"] = display_of(study)["measures"]
    labels = labels_of_points(table, study.spec.resolved())
    table.attrs |= attrs_for_words(table, labels)
    if out is not None:
        from mgjax.report.pages import points_page  # which few callers need

        page = points_page(table, name, study.name, provenance(study), labels)
        write_all(Path(out), {"report.html": page, name: to_csv(table)})
    return table
