"""Sizing a study under each of many sets of changes, with a row of figures for each."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mgjax.analysis.checkpoint import Checkpoint, fingerprint
from mgjax.analysis.optimising.runs import Run
from mgjax.analysis.sizing import size_each
from mgjax.errors import InputError, Problem
from mgjax.results.caveats import study_caveats
from mgjax.results.display import display_of
from mgjax.results.files import save_points
from mgjax.results.full_years import means_note
from mgjax.results.one_year import provenance
from mgjax.results.result import Result
from mgjax.study.study import Study

Changes = Mapping[str, Any]
Row = dict[str, Any]
Progress = Callable[[int, int], None]  # told the points that are done, and how many there are


def _uncertain(result: Result) -> Row:
    if not (result.summary and result.uncertainty):
        return {}
    costs, check = result.summary["npc"], result.uncertainty["check"]
    row = {f"npc_{key}": costs[key] for key in ("mean", "p5", "p95", "cvar") if key in costs}
    # A limit binds in the worst year, so the mean would make it look slack.
    binding = {key.rpartition("_")[0]: facts["value"] for key, facts in result.constraints.items()}
    row |= {key: binding[key] for key in binding if key in (*result.reliability, "co2", "autonomy")}
    row |= {f"measure_{key}": binding[key] for key in result.measures or () if key in binding}
    return row | ({"failure_rate": check["failure_rate"]} if check else {})


def _row(result: Result, known: set[str]) -> Row:
    """A result's main figures, and those of its notes that are not `known` of the whole study."""
    bound, reduced = (result.search or {}).get("bound"), result.reduced_year
    trial = result.full_years
    full = {"npc": trial["npc"]["mean"], "failure_rate": trial["failure_rate"]} if trial else {}
    known = known | {trial["summary"]} if trial else known  # its figures have columns of their own
    missed = (key for key, facts in result.constraints.items() if not facts["met"])
    return {
        "feasible": result.feasible,
        "npc": result.npc,
        "lcoe": result.lcoe,
        **{f"size_{name}": size for name, size in result.design.items()},
        "capital": sum(cost["capital"] for cost in result.components.values()),
        **result.reliability,
        **{key: result.energy[key] for key in ("unmet", "dumped", "imported", "exported")},
        **{key: result.annual[key] for key in ("grid_cost", "fuel_cost", "co2")},
        "autonomy": result.resilience["autonomy_hours"],
        **{f"measure_{name}": value for name, value in (result.measures or {}).items()},
        **({"lower_bound": bound["npc"]} if bound else {}),
        **_uncertain(result),
        **{f"reduced_{key}": reduced[key] for key in ("feasible", "npc") if reduced},
        **{f"full_years_{key}": value for key, value in full.items()},
        "evaluations": result.search["evaluations"] if result.search else 0,
        "missed": ", ".join(missed),
        "at_bound": ", ".join(result.at_bound),
        "notes": " ".join(note for note in result.notes if note not in known),
    }


def _fingerprints(study: Study, points: Sequence[Changes]) -> list[str]:
    """Check every point before any is run, so that a bad last value wastes no time."""
    marks, problems = [], list[Problem]()
    for changes in points:
        try:
            point = study.with_overrides(changes)
            Run.of(point).check()
            marks.append(fingerprint(point))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return marks


def rows_of(
    study: Study, points: Sequence[Changes], out: str | Path | None, progress: Progress | None
) -> list[Row]:
    """A row for each of `points`. Those in the checkpoint in `out` are not run again."""
    marks, checkpoint = _fingerprints(study, points), Checkpoint(out)
    different, known = dict(zip(marks, points, strict=True)), set(study_caveats(study))
    waiting = [mark for mark in different if mark not in checkpoint.rows]
    finished, tell = len(different) - len(waiting), progress or (lambda done, total: None)
    tell(finished, len(different))
    studies = (study.with_overrides(different[mark]) for mark in waiting)
    for done, (index, result) in enumerate(size_each(studies, len(waiting)), finished + 1):
        checkpoint.add(waiting[index], _row(result, known), different[waiting[index]])
        tell(done, len(different))
    return [checkpoint.rows[mark] for mark in marks]


def table_of(study: Study, rows: Sequence[Row], out: str | Path | None, name: str) -> pd.DataFrame:
    """`rows` as a table with the study's notes in its `attrs`, saved in `out` as `name`."""
    table = pd.DataFrame(rows).astype({"lcoe": float, "autonomy": float})
    table.attrs["notes"] = list(study_caveats(study))
    if "full_years_failure_rate" in table:
        missing, count = (table["full_years_failure_rate"] > 0).sum(), len(table)
        fate = f"Of the {count:,} designs, {missing:,} miss a constraint in some full year."
        table.attrs["notes"].insert(0, means_note(study, fate))
    table.attrs["currency"] = study.settings.project.currency
    table.attrs["units"] = {key: part.unit for key, part in study.components.items()}
    table.attrs["measures"] = display_of(study)["measures"]
    if out is not None:
        save_points(table, Path(out), name, study.name, provenance(study))
    return table
