"""The best design for each combination of a study's optional technologies.

Every combination is the same study searched within narrower bounds, so all share one compiled
search. A design then counts for the technologies that it really has, whichever search found it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from mgjax import economics, search
from mgjax.analysis.optimising.idle_keys import with_idle_keys_cleared
from mgjax.analysis.optimising.runs import Found, Progress, Run, finish, solve
from mgjax.analysis.technologies import (
    Bounds,
    bounds_of,
    every_combination,
    optional_technologies,
    technologies_in,
    without_the_rest,
)
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.exact_scores import score_exactly
from mgjax.engine.model import model_of
from mgjax.engine.packing import risk_of
from mgjax.results.one_year import design_of
from mgjax.results.scenarios import mean_of, quantile
from mgjax.study.study import Study

Row = dict[str, Any]
Score = tuple[float, float]  # the violation and the cost, so that less is better

_NOISE = 1e-4  # a gain below this share is within the polish's tolerance, and counts as none
_MOST_NAMED = 8  # combinations, in a note


def _clearly_beats(one: Score, other: Score) -> bool:
    if abs(one[0] - other[0]) > _NOISE * other[0]:
        return one[0] < other[0]
    return one[1] < other[1] - _NOISE * abs(other[1])


def _score_of(found: Found) -> Score:
    return found.violation, found.npc


def _rank_of(row: Row) -> Score:
    return row["violation"], row["npc_cvar" if "npc_cvar" in row else "npc"]


def _figures(study: Study, design: Mapping[str, float]) -> Row:
    """Those of the study's own year."""
    outcome = simulate_exactly(model_of(study), design)
    found, accounts = outcome.assessment, outcome.assessment.accounts.values()
    return {
        "design": design_of(study, outcome, design),
        "npc": float(found.npc),
        "violation": float(found.violation),
        "capital": sum(float(account.cost.capital) for account in accounts),
        "lcoe": float(found.lcoe) if np.isfinite(found.lcoe) else None,
        "renewable_fraction": float(found.measures["renewable_min"]),
        "lpsp": float(found.measures["lpsp_max"]),
        "fuel_litres": float(sum(account.use.fuel_litres for account in accounts)),
    }


def row_of(study: Study, design: Mapping[str, float]) -> Row:
    """The figures that `simulate` gives for `design`, without the cost of its other checks."""
    years, weights = [_figures(year, design) for year in study.scenarios], study.probabilities
    row = mean_of(years, weights)
    if study.uncertain_years:
        _, level, confidence = risk_of(study)
        # A size that follows its peak differs by year, and a result gives the hardest year's.
        hardest = max(years, key=lambda year: (year["violation"] > 0, year["lpsp"], year["npc"]))
        violation = quantile([year["violation"] for year in years], weights, confidence)
        row = row | {"design": hardest["design"], "violation": violation}
        if level:
            with jax.enable_x64(True):
                costs = np.array([year["npc"] for year in years])
                row["npc_cvar"] = float(economics.cvar(costs, np.array(weights), level))
    names = list(technologies_in(study, design))
    return {"technologies": names, "feasible": row["violation"] == 0} | row


def _within(bounds: Bounds, design: Mapping[str, float]) -> dict[str, float]:
    return {key: float(np.clip(design[key], *ends)) for key, ends in bounds.items()}


def _better_start(run: Run, own: Found, others: Sequence[Found]) -> Found | None:
    """The best of the `others` that `run` could have found too, if that beats its `own`.

    A design that lacks just one of the run's technologies is tried with one unit of it.
    """
    starts, (lower, upper, _) = [], run.space
    for other in others:
        sizes = np.array(list(other.design.values()))
        fits = np.all(sizes <= upper) and np.sum(sizes < lower) <= 1
        if fits and _clearly_beats(_score_of(other), _score_of(own)):
            sizes = np.maximum(sizes, lower)
            npc, violation = map(float, score_exactly(run.study, sizes))
            design = dict(zip(other.design, sizes.tolist(), strict=True))
            starts.append(own._replace(design=design, npc=npc, violation=violation))
    best = min(starts, key=_score_of, default=own)
    return best if _clearly_beats(_score_of(best), _score_of(own)) else None


def _polished(runs: Sequence[Run], starts: Sequence[Found], width: int) -> Iterator[Found]:
    """Each of the `starts`, finished again in a batch of the `width` that is already compiled."""
    outcomes = [
        search.Outcome(
            np.array([[*x.design.values()]]), np.array([x.npc]), np.array([x.violation]), 0
        )
        for x in starts
    ]
    # With so short a history a search looks unsettled, which would compile the gradient.
    settings = runs[0].settings.model_copy(update={"gradient_steps": 0})
    ends = finish([run._replace(settings=settings) for run in runs], outcomes, width)
    for start, end in zip(starts, ends, strict=True):
        tried = start.finishing_evaluations + end.finishing_evaluations
        best = min(end, start, key=_score_of)
        yield best._replace(outcome=start.outcome, finishing_evaluations=tried)


def _first_only(progress: Progress) -> Progress:
    """Exhaustive searches run one after another, and each would count from zero again."""
    furthest = 0

    def tell(done: int, npc: float, violation: float) -> None:
        nonlocal furthest
        if done > furthest:
            furthest = done
            progress(done, npc, violation)

    return tell


def _search(run: Run, progress: Progress | None) -> list[Found]:
    """The design that `size` finds, and then one for each combination."""
    study = run.study
    each = (study.bounds, *(bounds_of(study, chosen) for chosen in every_combination(study)))
    boxes = [np.array(box) for box in dict.fromkeys(tuple(x.values()) for x in each)]
    # A combination with nothing left to choose, such as the grid alone, needs no search.
    settled = [box[:, 0] for box in boxes[1:] if np.all(box[:, 0] == box[:, 1])]
    boxes[1:] = [box for box in boxes[1:] if np.any(box[:, 0] < box[:, 1])]
    runs = [run._replace(bounds=box, reseeded=len(boxes) > 1) for box in boxes]
    founds = solve(runs, progress and _first_only(progress))
    for sizes in settled:
        npc, violation = map(float, score_exactly(study, sizes))
        design = dict(zip(study.variables, sizes.tolist(), strict=True))
        founds.append(founds[0]._replace(design=design, npc=npc, violation=violation))
    # A search that did worse than one with fewer technologies goes on from that one's design.
    # Each round can carry a gain to the combinations with one technology more.
    for _ in optional_technologies(study):
        tried = enumerate(
            _better_start(x, own, founds) for x, own in zip(runs, founds, strict=False)
        )
        if not (starts := {index: start for index, start in tried if start}):
            break
        again = _polished([runs[index] for index in starts], list(starts.values()), len(runs))
        for index, found in zip(starts, again, strict=True):
            founds[index] = found
    return founds


def _says_nothing_new(study: Study, row: Row, rows: Sequence[Row]) -> bool:
    """Whether it serves no load, or has technologies that gain nothing over a row without them.

    A row with one unit of something that does not pay stays, as it shows what that would cost.
    """
    bounds, own = bounds_of(study, row["technologies"]), set(row["technologies"])
    return (row["lcoe"] is None and not row["feasible"]) or any(
        set(other["technologies"]) < own
        and all(other["design"][key] >= least for key, (least, _) in bounds.items())
        and not _clearly_beats(_rank_of(row), _rank_of(other))
        for other in rows
    )


def alternatives_notes(study: Study, rows: Sequence[Row]) -> Iterator[str]:
    """Why a combination that a reader may look for has no row."""
    if not optional_technologies(study):
        yield (
            "There are no alternatives to this design, as no technology is optional. "
            "To make one so, give it a size such as { max = 100 }."
        )
    listed = {(), *(tuple(row["technologies"]) for row in rows)}
    if missing := [" + ".join(x) for x in every_combination(study) if x not in listed]:
        more = f"; and {len(missing) - _MOST_NAMED} more" * (len(missing) > _MOST_NAMED)
        yield (
            "The alternatives leave out each combination that does as well without one of its "
            f"technologies, or that serves no load: {'; '.join(missing[:_MOST_NAMED])}{more}."
        )


def rank_alternatives(run: Run, progress: Progress | None = None) -> tuple[Found, list[Row]]:
    """The best design of all, and the ranked rows, of which it is the first.

    Every combination is searched beside `run` itself, which `progress` follows.
    """
    study, tidy = run.study, []
    for found in _search(run, progress):
        bounds = without_the_rest(study, technologies_in(study, found.design))
        within = found._replace(design=_within(bounds, found.design))
        tidy.append(with_idle_keys_cleared(study, within))
    ranked = sorted(((row_of(study, x.design), x) for x in tidy), key=lambda x: _rank_of(x[0]))
    best_of_each: dict[tuple[str, ...], Row] = {}
    for row, _ in ranked:
        best_of_each.setdefault(tuple(row["technologies"]), row)
    first, *rest = every = list(best_of_each.values())
    rows = [first, *(row for row in rest if not _says_nothing_new(study, row, every))]
    return ranked[0][1], rows
