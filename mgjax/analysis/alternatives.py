"""The best design for each combination of a study's optional technologies.

Every combination is the same study searched within narrower bounds, so all share one compiled
search. A design then counts for the technologies that it really has, whichever search found it.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from mgjax import search
from mgjax.analysis.optimising.polish import Margins
from mgjax.analysis.optimising.runs import (
    Found,
    Progress,
    Run,
    finish,
    furthest_only,
    solve,
    with_idle_keys_cleared,
)
from mgjax.components.purchase_keys import Range
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.engine.packing import risk_of
from mgjax.errors import bad_input
from mgjax.results.one_year import design_of
from mgjax.results.scenarios import cvar, mean_of, quantile
from mgjax.study.study import Study

Bounds = dict[str, tuple[float, float]]
Row = dict[str, Any]
Score = tuple[float, float]  # the violation and the cost, so that less is better

MOST_TECHNOLOGIES = 8  # each one doubles the work
_MOST_NAMED = 8  # combinations, in a note
# A smaller gain is within the polish's tolerance, and counts as none.
_NOISE = Margins(cheaper=1e-4, nearer=1e-4, no_further=1e-4)
# These convert or deliver energy for the rest, and are sized to suit each combination.
_SUPPORTING_SLOTS = (None, "inverter", "charger", "flexible", "station")


def _sizes_of(study: Study, name: str) -> Bounds:
    """The least and the most of a component's size and of each addition, searched or fixed."""
    bounds, sizes = study.bounds, study.components[name].sizes(name)
    return {
        key: bounds[key] if isinstance(size, Range) else (size, size)
        for key, size in sizes.items()
        if size is not None
    }


def optional_technologies(study: Study) -> tuple[str, ...]:
    """The sources, stores and grid that the search may either buy or leave out, in file order."""
    found = []
    for name, part in study.components.items():
        ranges = _sizes_of(study, name).values()
        optional = any(most for _, most in ranges) and not any(least for least, _ in ranges)
        if optional and part.slot not in _SUPPORTING_SLOTS:
            found.append(name)
    if len(found) > MOST_TECHNOLOGIES:
        raise bad_input(
            "alternatives",
            f"there are {len(found)} optional technologies ({', '.join(found)}), "
            f"and at most {MOST_TECHNOLOGIES} can be combined",
            "Settle some of them: give each a fixed size, which may be 0, or a min above zero.",
        )
    return tuple(found)


def technologies_in(study: Study, design: Mapping[str, float]) -> tuple[str, ...]:
    """The optional technologies that `design` buys, at the start or later."""
    bought = {owner for key, owner in study.size_owners.items() if design.get(key)}
    return tuple(name for name in optional_technologies(study) if name in bought)


def every_combination(study: Study) -> Iterator[tuple[str, ...]]:
    """List the sets of optional technologies that can work, which a lone fuel cell cannot."""
    optional, parts = optional_technologies(study), study.components
    for count in range(len(optional) + 1):
        for chosen in combinations(optional, count):
            types = {parts[x].type for x in parts if x in chosen or x not in optional}
            if all(parts[name].requires in (None, *types) for name in chosen):
                yield chosen


def _smallest_purchase(study: Study, name: str) -> dict[str, float]:
    """One unit of a technology, if it comes in units and there is just one time to buy it."""
    part = study.components[name]
    unit = part.unit_size or min((product.size for product in part.products or ()), default=0)
    sizes = {key: most for key, (_, most) in _sizes_of(study, name).items() if most}
    return {key: min(unit, most) for key, most in sizes.items() if len(sizes) == 1}


def bounds_with_only(study: Study, chosen: Collection[str]) -> Bounds:
    """The study's bounds, with all that belongs to a technology that is not `chosen` at its least.

    That is its size, its additions, its searched keys and a converter that serves it.
    """
    left_out, parts = set(optional_technologies(study)) - set(chosen), study.components
    left_out |= {name for name, part in parts.items() if part.clips in left_out}
    owners = study.size_owners | {key: one.component for key, one in study.spec.searched.items()}
    return {
        key: (least, least if owners[key] in left_out else most)
        for key, (least, most) in study.bounds.items()
    }


def bounds_of(study: Study, chosen: Collection[str]) -> Bounds:
    """The bounds of a search for the best design with the `chosen` technologies.

    One that comes in units must have at least one. Any other has no least size that means
    anything, so it may still come out at zero.
    """
    bounds = bounds_with_only(study, chosen)
    for name in chosen:
        bounds |= {x: (unit, bounds[x][1]) for x, unit in _smallest_purchase(study, name).items()}
    return bounds


def _score_of(found: Found) -> Score:
    return found.violation, found.npc


def _rank_of(row: Row) -> Score:
    return row["violation"], row["npc_cvar" if "npc_cvar" in row else "npc"]


def _figures_in_year(study: Study, design: Mapping[str, float]) -> Row:
    """Simulate a design in one year, and pick out the figures of its row."""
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


def alternative_row(study: Study, design: Mapping[str, float]) -> Row:
    """The figures that `simulate` gives for `design`, without the cost of its other checks."""
    years = [_figures_in_year(year, design) for year in study.scenarios]
    weights = study.probabilities
    row = mean_of(years, weights)
    if study.uncertain_years:
        _, level, confidence = risk_of(study)
        # A size that follows its peak differs by year, and a result gives the hardest year's.
        hardest = max(years, key=lambda year: (year["violation"] > 0, year["lpsp"], year["npc"]))
        violation = quantile([year["violation"] for year in years], weights, confidence)
        row = row | {"design": hardest["design"], "violation": violation}
        if level:
            row["npc_cvar"] = cvar([year["npc"] for year in years], weights, level)
    names = list(technologies_in(study, design))
    return {"technologies": names, "feasible": row["violation"] == 0} | row


def _better_start(run: Run, own: Found, others: Sequence[Found]) -> Found | None:
    """Pick the best of the `others` that `run` could have found too, if that beats its `own`.

    A design that lacks just one of the run's technologies is tried with one unit of it.
    """
    starts, (lower, upper, _) = [], run.space
    for other in others:
        sizes = np.array(list(other.design.values()))
        fits = np.all(sizes <= upper) and np.sum(sizes < lower) <= 1
        if fits and _NOISE.clearly_beats(_score_of(other), _score_of(own)):
            starts.append(own.moved_to(run.study, np.maximum(sizes, lower)))
    best = min(starts, key=_score_of, default=own)
    return best if _NOISE.clearly_beats(_score_of(best), _score_of(own)) else None


def _polish_again(runs: Sequence[Run], starts: Sequence[Found], width: int) -> Iterator[Found]:
    """Polish each of the `starts`, in a batch of the `width` that is already compiled."""
    outcomes = [
        search.Outcome(
            np.array([[*x.design.values()]]), np.array([x.npc]), np.array([x.violation]), 0
        )
        for x in starts
    ]
    # With so short a history a search looks unsettled, which would compile the gradient.
    settings = runs[0].settings.model_copy(update={"gradient_steps": 0})
    ends = finish([run._replace(settings=settings, start=None) for run in runs], outcomes, width)
    for start, end in zip(starts, ends, strict=True):
        tried = start.finishing_evaluations + end.finishing_evaluations
        best = min(end, start, key=_score_of)
        yield start._replace(
            design=best.design, npc=best.npc, violation=best.violation, finishing_evaluations=tried
        )


def _search_combinations(run: Run, progress: Progress | None) -> list[Found]:
    """The design that `size` finds, and then one for each combination."""
    study = run.study
    each = (study.bounds, *(bounds_of(study, chosen) for chosen in every_combination(study)))
    boxes = [np.array(box) for box in dict.fromkeys(tuple(x.values()) for x in each)]
    # A combination with nothing left to choose, such as the grid alone, needs no search.
    settled = [box[:, 0] for box in boxes[1:] if np.all(box[:, 0] == box[:, 1])]
    boxes[1:] = [box for box in boxes[1:] if np.any(box[:, 0] < box[:, 1])]
    runs = [run._replace(bounds=box, reseeded=len(boxes) > 1) for box in boxes]
    founds = solve(runs, furthest_only(progress))  # exhaustive searches run in turn
    founds += [founds[0].moved_to(study, sizes) for sizes in settled]
    # A search that did worse than one with fewer technologies goes on from that one's design.
    # Each round can carry a gain to the combinations with one technology more.
    for _ in optional_technologies(study):
        tried = enumerate(
            _better_start(x, own, founds) for x, own in zip(runs, founds, strict=False)
        )
        if not (starts := {index: start for index, start in tried if start}):
            break
        again = _polish_again([runs[index] for index in starts], list(starts.values()), len(runs))
        for index, found in zip(starts, again, strict=True):
            founds[index] = found
    return founds


def _is_redundant(study: Study, row: Row, rows: Sequence[Row]) -> bool:
    """Whether a row serves no load, or its technologies gain nothing over a row without them.

    A row with one unit of something that does not pay stays, as it shows what that would cost.
    """
    bounds, own = bounds_of(study, row["technologies"]), set(row["technologies"])
    return (row["lcoe"] is None and not row["feasible"]) or any(
        set(other["technologies"]) < own
        and all(other["design"][key] >= least for key, (least, _) in bounds.items())
        and not _NOISE.clearly_beats(_rank_of(row), _rank_of(other))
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
    for found in _search_combinations(run, progress):
        bounds = bounds_with_only(study, technologies_in(study, found.design))
        within = {key: float(np.clip(found.design[key], *ends)) for key, ends in bounds.items()}
        tidy.append(with_idle_keys_cleared(study, found._replace(design=within)))
    ranked = sorted(
        ((alternative_row(study, x.design), x) for x in tidy), key=lambda x: _rank_of(x[0])
    )
    best_of_each: dict[tuple[str, ...], tuple[Row, Found]] = {}
    for row, found in ranked:
        best_of_each.setdefault(tuple(row["technologies"]), (row, found))
    every = [row for row, _ in best_of_each.values()]
    # The cheapest may be redundant too, as when it has a sliver of a second battery.
    kept = [x for x in best_of_each.values() if not _is_redundant(study, x[0], every)] or ranked[:1]
    return kept[0][1], [row for row, _ in kept]
