"""Fronts of two to four objectives: one search for `pareto`, and many for `compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from mgjax import search
from mgjax.analysis.measuring import measure
from mgjax.analysis.optimising.duration import warn_if_long
from mgjax.analysis.optimising.front_search import Goals, front_optimiser, search_fronts, study_for
from mgjax.analysis.optimising.polish import Finisher
from mgjax.analysis.optimising.runs import Run, even_width, pad
from mgjax.analysis.simulation import result_of
from mgjax.analysis.sizing import sizes_at_bounds
from mgjax.analysis.sweep_points import Progress, Row, row_of, table_of
from mgjax.errors import Note
from mgjax.results.notes import study_notes
from mgjax.search.front_driver import ITERATIONS_PER_FRONT
from mgjax.search.front_sets import covering
from mgjax.study.study import Study

_MOST_DESIGNS, _MOST_PAIRS = 16_384, 20_000_000  # side by side, which bound the memory
_CANDIDATES = 2000  # that a search keeps, from which a table's designs are chosen


def _spread_designs(study: Study, goals: Goals, front: search.Front, keep: int) -> np.ndarray:
    """Choose `keep` designs along a front, and round them as they will be printed.

    A cost is spaced by ratios, or a very dear end would leave wide gaps among the cheap designs.
    """
    costs = front.costs.astype(float)
    by_ratio = np.array([x.startswith(("npc", "lcoe")) for x in goals.names]) & (costs > 0).all(0)
    costs[:, by_ratio] = np.log(costs[:, by_ratio])
    return Finisher(Run.of(study).space, 0).tidy(front.points[covering(costs, keep)].astype(float))


def _simulated_rows(
    study: Study, goals: Goals, designs: np.ndarray, progress: Progress
) -> list[Row]:
    """A sweep's row for each design, with the objectives first."""
    known, rows = set(study_notes(study)), list[Row]()
    for sizes in designs.tolist():
        design = dict(zip(study.variables, sizes, strict=True))
        result = result_of(study, design, one_of_many=True)
        result = replace(result, at_bound=sizes_at_bounds(study, design))
        own = row_of(result, known)
        rows.append(dict.fromkeys(goals.names) | own)
        progress(len(rows), len(designs))
    if lacking := [name for name in goals.names if name not in own]:
        with jax.enable_x64(True):
            for name, values in measure(study, designs, lacking).items():
                for row, value in zip(rows, values.tolist(), strict=True):
                    row[name] = value
    return rows


def front_table(
    study: Study,
    goals: Goals,
    algorithm: str | search.Optimiser,
    keep: int,
    reference: Any,
    out: str | Path | None,
    progress: Progress | None,
) -> pd.DataFrame:
    """Search for a front, simulate its designs, and tabulate those that are still on it."""
    optimiser, tell = front_optimiser(algorithm, "algorithm"), progress or (lambda *counts: None)
    goals.reference_for(np.zeros(0), reference)  # a bad one must not waste the search
    study, notes = study_for(study, goals)
    keys = study.settings.search
    warn_if_long([Run(study, optimiser, keys)])
    steps = keys.iterations + keep
    (front,) = search_fronts(
        study, goals, optimiser, [keys.seed], _CANDIDATES, lambda n: tell(n, steps)
    )
    designs = _spread_designs(study, goals, front, keep)
    rows = _simulated_rows(study, goals, designs, lambda n, count: tell(steps - count + n, steps))
    feasible = [row for row in rows if row["feasible"]]
    if feasible and len(feasible) < 0.9 * len(rows):
        lost = f"{len(rows) - len(feasible)} of the {len(rows)} designs that the search found"
        notes.append(Note("search", f"{lost} miss a constraint once simulated, and are left out."))
    rows = feasible or rows
    costs = np.array([[row[name] for name in goals.names] for row in rows], float) * goals.signs
    best = search.non_dominated(np.nan_to_num(costs, nan=np.inf))
    counted = costs[best if feasible else []]
    point = goals.reference_for(counted[np.isfinite(counted).all(axis=1)], reference)
    facts = {"objectives": goals.directions, "reference": goals.by_name(point)}
    volume = search.hypervolume(counted, point)
    rows = [rows[index] | {"evaluations": front.evaluations} for index in best]
    return table_of(study, rows, out, "pareto.csv", notes, hypervolume=volume, **facts)


class FrontRuns(NamedTuple):
    """The runs of a comparison by hypervolume, and the reference point that they share."""

    runs: pd.DataFrame
    convergence: pd.DataFrame
    fronts: pd.DataFrame
    reference: dict[str, float | None]


def _to_be_counted(fronts: Sequence[np.ndarray]) -> np.ndarray:
    """The costs that set a reference point: the front of all the runs, and the middle of each.

    A poor run's strays then do not stretch it, and yet that run has some volume to be ranked by.
    """
    every = np.vstack(fronts).astype(float)
    spread = np.ptp(every, axis=0) + 1e-300 if len(every) else 1
    middles = [own[(own / spread).sum(1).argmin()] for own in fronts if len(own)]
    return np.vstack([every[search.non_dominated(every)], *middles])


def run_fronts(
    study: Study,
    goals: Goals,
    rivals: Mapping[str, search.Optimiser],
    seeds: Sequence[int],
    reference: Any,
    progress: Progress | None,
) -> FrontRuns:
    """Find a front for each optimiser and seed, of as many designs as the population."""
    goals.reference_for(np.zeros(0), reference)
    keys, found = study.settings.search, dict[tuple[str, int], search.Front]()
    size, total = keys.population, len(rivals) * len(seeds)
    warn_if_long([Run(study, next(iter(rivals.values())), keys)], total)
    width = even_width(len(seeds), min(_MOST_DESIGNS // size, _MOST_PAIRS // size**2))
    for name, optimiser in rivals.items():
        for first in range(0, len(seeds), width):
            chunk = seeds[first : first + width]
            fronts = search_fronts(study, goals, optimiser, pad(chunk, width), size)
            found |= {(name, seed): one for seed, one in zip(chunk, fronts, strict=False)}
            if progress:
                progress(len(found), total)
    point = goals.reference_for(_to_be_counted([x.history[-1] for x in found.values()]), reference)
    steps = np.r_[ITERATIONS_PER_FRONT : keys.iterations : ITERATIONS_PER_FRONT, keys.iterations]
    runs, curves, designs = [], [], []
    for (name, seed), front in found.items():
        label, missed = {"algorithm": name, "seed": seed}, float(front.violations[0])
        volumes = [search.hypervolume(costs, point) for costs in front.history]
        row = {"feasible": missed == 0, "hypervolume": volumes[-1], "violation": missed}
        runs.append(label | row | {"evaluations": front.evaluations, "designs": len(front.costs)})
        curve = {"iteration": steps, "evaluations": steps * size, "hypervolume": volumes}
        curves.append(pd.DataFrame(label | curve))
        figures = dict(zip(goals.names, (front.costs * goals.signs).T, strict=True))
        sizes = {f"size_{x}": y for x, y in zip(study.variables, front.points.T, strict=True)}
        designs.append(pd.DataFrame(label | figures | {"feasible": missed == 0} | sizes))
    tables = (pd.concat(each, ignore_index=True) for each in (curves, designs))
    return FrontRuns(pd.DataFrame(runs), next(tables), next(tables), goals.by_name(point))
