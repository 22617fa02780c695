"""`pareto`: what each step towards a goal costs, limit by limit, or among several objectives."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from mgjax.analysis.objective_fronts import front_table
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.front_search import MOST_UNMET, Goals, Objectives
from mgjax.analysis.optimising.runs import Run
from mgjax.analysis.sweep_points import Progress, Row, rows_of, table_of
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.errors import (
    MOST_FRONT_POINTS,
    MOST_POINTS,
    bad_input,
    checked_count,
    short_list,
    suggest,
)
from mgjax.schema import LARGEST
from mgjax.search import Optimiser
from mgjax.study.loading.study_file import plain
from mgjax.study.study import Study, require_variables

MEASURES = {
    "lpsp": "lpsp_max",
    "ssr": "ssr_min",
    "renewable": "renewable_min",
    "co2": "co2_max",
    "autonomy": "autonomy_min",
}
_POINTS, _KEPT = 11, 200


def _measure_of_largest_design(study: Study, against: str) -> float:
    """The measure with every size at its max, in the worst scenario."""
    largest = {name: upper for name, (_, upper) in study.bounds.items()}
    if against == "autonomy" and not study.spec.has("battery"):
        raise bad_input("against", "autonomy needs a battery", "Add one, or choose another.")
    each = (
        simulate_exactly(model_of(year), largest).assessment.measures for year in study.scenarios
    )
    return float((max if against == "co2" else min)(one[MEASURES[against]] for one in each))


def _limits(study: Study, against: str, points: int, out: str | Path | None) -> list[float]:
    """Limits from the cheapest design's own figure to about the best that the ranges allow."""
    steps, key = np.linspace(0, 1, points), f"constraints.{MEASURES[against]}"
    if against == "lpsp":  # the cost climbs fastest near zero
        limits = MOST_UNMET * (1 - steps) ** 3
    else:
        ideal = (
            _measure_of_largest_design(study, against)
            if against == "autonomy"
            else 1.0 * (against != "co2")
        )
        ends = [{key: LARGEST if against == "co2" else 0}, {key: ideal}]
        cheapest, best = rows_of(study, ends, out, None)
        first, last = (max(row[against] or 0, 0) for row in (cheapest, best))
        if best["missed"] not in ("", MEASURES[against]):  # it gave up another limit to get there
            last = (min if against == "co2" else max)(
                first, _measure_of_largest_design(study, against)
            )
        # An end that fell short lies on the edge of what is possible, where a search has no room.
        limits = first + (last - first) * steps * (1 if best["feasible"] else 0.98)
    # Four digits read well. They are rounded to the side that keeps each end within reach.
    unit = 10.0 ** (np.floor(np.log10(max(limits.max(), 1e-9))) - 3 - (against == "lpsp"))
    looser = np.ceil if key.endswith("_max") else np.floor
    rounded = np.maximum(looser(np.round(limits / unit, 9)) * unit, 0) + 0.0
    return list(dict.fromkeys(float(f"{limit:.6g}") for limit in rounded))


def _cheapest_within(limit: float, own: Row, found: dict[float, Row], sign: int) -> Row:
    """Pick the cheapest row that meets a `limit`, which may be one found for a tighter limit."""
    tighter = (row for other, row in found.items() if sign * other < sign * limit)
    meeting = (row for row in tighter if row["feasible"])
    return min(
        [own, *meeting], key=lambda row: (not row["feasible"], row.get("npc_cvar", row["npc"]))
    )


def pareto(
    study: Study,
    against: str = "lpsp",
    *,
    points: int = _POINTS,
    limits: Iterable[float] | None = None,
    objectives: Objectives | None = None,
    keep: int | None = None,
    reference: Mapping[str, float] | Iterable[float] | None = None,
    algorithm: str | Optimiser | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The cheapest design at each limit on one measure, or the front of several `objectives`.

    Args:
        study: A study with at least one size to search for. Its other constraints stay.
        against: "lpsp", "ssr" or "renewable", which are shares; "co2", in kg a year; or
            "autonomy", in hours.
        points: About how many limits to try, from the loosest to the tightest that can be met.
        limits: Your own, in place of those.
        objectives: In place of those three, two to four names that `measure` compiles, such as
            ["npc", "co2"]. "ssr", "renewable", "autonomy" and "outage_survival" are maximised, and
            the others minimised, unless written as "max:exported" or {"exported": "max"}.
        keep: The most designs on a front of objectives, which by default is 200.
        reference: The worst value of each objective that counts towards the hypervolume. By
            default it is a tenth of the front's range beyond the front's worst.
        algorithm: For objectives, "nsga-ii" (the default), "mo-mfo" or such an optimiser. For
            limits, a name that replaces `search.algorithm`.
        seed: Replaces `search.seed`.
        out, progress: As for `sweep`, but a front of objectives has no checkpoint.

    Returns:
        A table like that of `sweep`, with the `limit` or the objectives first. For objectives, its
        rows are non-dominated, and its `attrs` have the "hypervolume" and its "reference".
    """
    require_variables(study)
    study = study if seed is None else study.with_overrides({"search.seed": seed})
    if objectives is not None:
        if (against, points) != ("lpsp", _POINTS) or limits is not None:
            mend = "Leave those out. For the number of designs, set keep."
            raise bad_input("objectives", "cannot go with against, points or limits", mend)
        keep = checked_count(_KEPT if keep is None else keep, "keep", 2, MOST_FRONT_POINTS)
        goals, algorithm = Goals.of(objectives), "nsga-ii" if algorithm is None else algorithm
        return front_table(study, goals, algorithm, keep, reference, out, progress)
    if keep is not None or reference is not None or not isinstance(against, str):
        mend = 'Name them, as in objectives=["npc", "co2"].'
        raise bad_input("objectives", "are needed for keep, a reference or several measures", mend)
    study = study if algorithm is None else study.with_overrides({"search.algorithm": algorithm})
    if against not in MEASURES:
        raise bad_input("against", f'"{against}" is not a measure', suggest(against, MEASURES))
    points = checked_count(points, "points", 2, MOST_FRONT_POINTS)
    own = None if limits is None else short_list(limits, "limits", MOST_POINTS)
    warn_if_long([Run.of(study)], points if own is None else len(own))
    limits = plain(_limits(study, against, points, out) if own is None else own)
    if not limits or None in limits:
        raise bad_input("limits", "lacks a number", "Give numbers, as in [0, 0.01].")
    changes = [{f"constraints.{MEASURES[against]}": limit} for limit in limits]
    found = dict(zip(limits, rows_of(study, changes, out, progress), strict=True))
    sign = 1 if MEASURES[against].endswith("_max") else -1
    front = [
        {"limit": limit, against: None} | _cheapest_within(limit, row, found, sign)
        for limit, row in found.items()
    ]
    return table_of(study, front, out, "pareto.csv")
