"""Sizing a study under each of many sets of changes, with a row of figures for each."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from mgjax import hosts
from mgjax.analysis.checkpoint import Checkpoint, Identity, identity_of
from mgjax.analysis.cross_checks import means_note
from mgjax.analysis.duration import warn_if_long
from mgjax.analysis.optimising.runs import Run
from mgjax.analysis.point_rows import Row, row_of
from mgjax.analysis.reuse import reusable_row, trial_scores
from mgjax.analysis.sizing import size_each
from mgjax.errors import InputError, Note, Problem, with_code
from mgjax.report.points import attrs_for_words
from mgjax.results.display import display_of, labels_of_points
from mgjax.results.notes import study_notes
from mgjax.results.one_year import provenance
from mgjax.results.saving import save_points
from mgjax.study.study import Study

Changes = Mapping[str, Any]
Progress = Callable[[int, int], None]  # told the points that are done, and how many there are

_SAMPLE = 7  # the points by which the time for all of them is judged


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


def _finished(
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
    """A row for each of `points`. Those that the checkpoint in `out` still answers are not run."""
    marks, checkpoint = _identities(study, points), Checkpoint(out)
    different, known = dict(zip(marks, points, strict=True)), set(study_notes(study))
    rows, tell = _finished(study, different, checkpoint, known), progress or (lambda *counts: None)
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
    study: Study, rows: Sequence[Row], out: str | Path | None, name: str, notes: Sequence[str] = ()
) -> pd.DataFrame:
    """`rows` as a table with `notes` and the study's in its `attrs`, saved in `out` as `name`."""
    table = pd.DataFrame(rows).astype({"lcoe": float, "autonomy": float})
    table.attrs["notes"] = [*with_code("search", notes), *study_notes(study)]
    if "full_years_failure_rate" in table:
        missing, count = (table["full_years_failure_rate"] > 0).sum(), len(table)
        fate = f"Of the {count:,} designs, {missing:,} miss a constraint in some full year."
        table.attrs["notes"].insert(0, Note("full_years", means_note(study, fate)))
    table.attrs["currency"] = study.settings.project.currency
    table.attrs["units"] = {key: part.unit for key, part in study.components.items()}
    table.attrs["measures"] = display_of(study)["measures"]
    table.attrs |= attrs_for_words(table, labels_of_points(table, study.spec.resolved()))
    if out is not None:
        save_points(table, Path(out), name, study.name, provenance(study))
    return table
