"""Sizing the generators or the grid of a baseline, where the study gives them ranges.

A baseline is the study's own model with most sizes at zero and most limits out of reach. It is
scored in the batches that finish a search, and so after a search there is nothing to compile.
"""

import hashlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from mgjax import runtime
from mgjax.analysis.optimising.polish import BATCH, Designs, Finisher
from mgjax.analysis.optimising.runs import Run
from mgjax.engine import batch, packing
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import Model, model_of, searched_model
from mgjax.engine.searched_keys import study_at
from mgjax.results.baseline import (
    baseline_limits,
    baseline_model,
    baseline_variables,
    kept_sizes,
    simulate_baseline,
)
from mgjax.results.old_defaults import MATTERS, old_default_note
from mgjax.results.result import Result
from mgjax.schema import LARGEST
from mgjax.search import Space
from mgjax.study.study import Study

Score = Callable[[Designs], Designs]  # [BATCH, variables] to [BATCH, (NPC, violation)]

_RULE = "finance.baseline_sizing"
_MOST_KEPT = 256
_found: dict[bytes, dict[str, float]] = {}  # as most points of a sweep have the same baseline


def _model(study: Study, year: Study, sizes: Mapping[str, float]) -> Model:
    model, binding = (
        baseline_model(study, searched_model(year, in_full=True)),
        baseline_limits(study),
    )
    lifted = {x: np.float64(LARGEST if x.endswith("_max") else -LARGEST) for x in model.limits}
    return replace(
        model,
        fixed={name: np.float64(sizes[name]) for name in model.fixed},
        limits=lifted | {key: model.limits[key] for key in binding},
    )


def _identity(study: Study, models: list[Model], space: Space) -> bytes:
    """A hash of the question, which leaves out the equipment that the baseline lacks."""
    keys = study.settings.uncertainty, study.settings.search.seed, study.spec.extensions()
    digest = hashlib.sha256(repr(keys).encode())
    most = models[0].fixed | dict(zip(study.variables, space.upper, strict=True))
    built = {owner for name, owner in study.size_owners.items() if most[name]}
    for model in models:
        parts = tuple(x for x in model.parts if (x.component.follows or x.name) in built)
        rest = replace(model, parts=parts, inputs=model.inputs._replace(resources=()))
        leaves, tree = jax.tree.flatten((rest, tuple(space), study.probabilities))
        digest.update(repr(tree).encode())
        for leaf in leaves:
            digest.update(np.asarray(leaf).tobytes())
    return digest.digest()


def _best_of(score: Score, designs: Designs) -> Designs:
    starts = range(0, len(designs), BATCH)
    batches = (
        np.resize(designs[first : first + BATCH], (BATCH, designs.shape[1])) for first in starts
    )
    npc, violation = np.vstack(list(map(score, batches)))[: len(designs)].T
    return designs[np.lexsort((npc, violation))[0]]


def _levels(low: float, high: float, unit: float, most: int) -> list[float]:
    """Up to `most` sizes from `low` to `high`, in whole units or to six significant digits."""
    even = np.linspace(low, high, most)
    tidy = (np.round(even / unit) * unit).round(10) if unit else [float(f"{x:.6g}") for x in even]
    return np.unique(np.clip(tidy, low, high)).tolist()


def _cheapest(score: Score, space: Space, seed: int) -> Designs:
    """Try a grid, and then finer grids round its best. Few whole units are all tried at once."""
    lower, upper, units = (np.asarray(part, float) for part in space)
    free = int((lower < upper).sum())
    counts = (
        np.where(units > 0, (upper - lower) / np.where(units > 0, units, 1), np.inf).round() + 1
    )
    if np.prod(counts[lower < upper]) <= 8 * BATCH:
        every = map(_levels, lower, upper, units, np.where(lower < upper, counts, 1).astype(int))
        return _best_of(score, np.array(list(itertools.product(*every))))
    if free == 1:
        best = upper
        for _ in range(4):
            axes = list(map(_levels, lower, upper, units, itertools.repeat(BATCH - 1)))
            best = _best_of(score, np.array([*itertools.product(*axes), best]))
            places = [np.searchsorted(axis, size) for axis, size in zip(axes, best, strict=True)]
            lower = np.array([x[max(n - 1, 0)] for x, n in zip(axes, places, strict=True)])
            upper = np.array([x[min(n + 1, len(x) - 1)] for x, n in zip(axes, places, strict=True)])
        return best
    # Several sizes trade against each other along a ridge, which a grid cannot follow.
    scattered = np.random.default_rng(seed).uniform(lower, upper, (4 * BATCH, len(lower)))
    steps, scores = Finisher(space, seed).polish(upper, scattered), None
    try:
        while True:
            scores = score(steps.send(scores))  # type: ignore[arg-type]
    except StopIteration as end:
        return end.value


def baseline_sizes(study: Study, design: Mapping[str, float]) -> dict[str, float]:
    """The cheapest reliable sizes of the baseline's variables, over all the study's scenarios.

    Searched keys other than sizes stay as they are in `design`.
    """
    if not (free := baseline_variables(study)):
        return {}
    sizes = kept_sizes(study, model_of(study.scenarios[0]), design)
    held = dict(design) | sizes
    for (
        name,
        one,
    ) in study.spec.searched.items():  # so that an idle key does not make a new question
        held[name] = held[name] if sizes.get(one.component, 1) else one.min
    ends = [study.bounds[name] if name in free else (held[name],) * 2 for name in study.variables]
    units = np.asarray(Run.of(study).space.step) * np.isin(study.variables, free)
    lower, upper = np.transpose(ends)
    space = Space(lower, upper, units)
    models = [_model(study, year, sizes) for year in study.scenarios]
    if (key := _identity(study, models, space)) not in _found:
        with jax.enable_x64(True):
            mesh = packing.mesh_for(BATCH, len(models))
            scenarios = packing.pack_models(models, [study], np.dtype("float64"), mesh)

            def score(designs: Designs) -> Any:
                return np.stack(runtime.jit_tuned(batch.score_runs)(designs[None], scenarios), -1)[
                    0
                ]

            best = _cheapest(score, space, study.settings.search.seed)
        if len(_found) == _MOST_KEPT:
            del _found[next(iter(_found))]
        _found[key] = {
            x: float(size) for x, size in zip(study.variables, best, strict=True) if x in free
        }
    return _found[key]


def baseline_notes(study: Study, result: Result, design: Mapping[str, float]) -> Iterator[str]:
    """Where a range holds the baseline back, or where format 1's rule gives another baseline."""
    if not (baseline := result.finance["baseline"]):
        return
    for name in baseline_variables(study):
        least, most = study.bounds[name]
        if least < most <= baseline["design"].get(name, 0):
            yield f"The baseline has {name} at its max, {most:g}: a wider range may improve it."
    if _RULE in study.old_defaults:
        # Where each scenario has its own design, the result is that of the study's own year.
        if study.uncertain_years and "hourly" not in (result.uncertainty or {}):
            study = study.scenario_set.usual
        newer = study.with_overrides({_RULE: "own"})
        sizes, each = baseline_sizes(newer, design), []
        for year in study.scenarios:  # which have their models already
            other = simulate_baseline(
                study_at(newer, design), simulate_exactly(model_of(year), design), sizes
            )
            assert other is not None
            each.append(other.assessment.npc)
        npc = float(np.dot(study.probabilities, each))
        if abs(npc - baseline["npc"]) > MATTERS * abs(baseline["npc"]):
            change = f"the baseline would cost {npc:,.0f} in place of {baseline['npc']:,.0f}"
            yield old_default_note(_RULE, study.old_defaults[_RULE], change)
