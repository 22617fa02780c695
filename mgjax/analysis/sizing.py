"""`size`: the cheapest feasible design."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec

from mgjax import runtime, search
from mgjax.analysis import batch
from mgjax.analysis.polish import Finisher
from mgjax.analysis.result import Result
from mgjax.analysis.simulation import simulate
from mgjax.study.search_keys import Search
from mgjax.study.study import Study, require_study

_LEAST_PER_DEVICE = 16  # one vector register of designs


def _objective(sizes: Array, scenarios: batch.Scenarios) -> tuple[Array, Array]:
    # Only the dispatch is worth sharing out. Left alone, XLA would split the optimiser's sort too.
    everywhere = NamedSharding(scenarios.mesh, PartitionSpec())
    npc, violation = batch.score(lax.with_sharding_constraint(sizes, everywhere), scenarios)
    return lax.with_sharding_constraint((npc[0], violation[0]), everywhere)


def _optimiser(settings: Search) -> search.Optimiser:
    own = settings.model_dump(by_alias=True, exclude_none=True)[settings.algorithm]
    return search.OPTIMISERS[settings.algorithm](**own)


def _space(study: Study) -> search.Space:
    steps = [study._spec.components[name].unit_size or 0.0 for name in study.variables]
    lower, upper = np.transpose(list(study.bounds.values()))
    return search.Space(lower, upper, np.array(steps))


def _at_bound(study: Study, design: dict[str, float]) -> dict[str, str]:
    """The sizes that a wider range might change. A size of zero could not be lower."""
    stuck = {}
    for name, (lower, upper) in study.bounds.items():
        if lower < upper and design[name] >= upper * (1 - 1e-4):
            stuck[name] = "max"
        elif 0 < lower < upper and design[name] <= lower * (1 + 1e-4):
            stuck[name] = "min"
    return stuck


def size(
    study: Study,
    *,
    seed: int | None = None,
    algorithm: str | None = None,
    progress: Callable[[int, float, float], None] | None = None,
) -> Result:
    """Search for the cheapest design that meets every constraint.

    `seed` and `algorithm` replace the study's own. `progress(iterations_done, npc, violation)` is
    called now and then. If no design is feasible, the result is the one that comes nearest.
    """
    require_study(study)
    changes = {"search.seed": seed, "search.algorithm": algorithm}
    if changes := {key: value for key, value in changes.items() if value is not None}:
        study = study.with_overrides(changes)
    if not study.variables:
        return simulate(study)

    settings, space = study._spec.settings.search, _space(study)
    mesh = batch.mesh_for(settings.population, _LEAST_PER_DEVICE)
    with jax.enable_x64(False):  # so that the result does not hang on the caller's setting
        outcome = search.minimise(
            _objective,
            space,
            _optimiser(settings),
            args=(batch.place(study, np.dtype("float32"), mesh),),
            population=settings.population,
            iterations=settings.iterations,
            patience=settings.patience,
            seed=settings.seed,
            progress=progress,
            compiler_options=runtime.compiler_options(),
        )
    finisher = Finisher(study, space, settings.seed)
    best = finisher.confirm(outcome.points.astype(float))
    if settings.polish:
        best = finisher.polish(best)
    result = simulate(study, dict(zip(study.variables, best, strict=True)))
    return replace(
        result,
        at_bound=_at_bound(study, result.design),
        search={
            "algorithm": settings.algorithm,
            "iterations": len(outcome.costs),
            "evaluations": outcome.evaluations,
            "finishing_evaluations": len(finisher.scores),
            "history": {"npc": outcome.costs.tolist(), "violation": outcome.violations.tolist()},
        },
    )
