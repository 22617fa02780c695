"""Scoring designs over a study's scenarios: many in one call, or one exactly."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Float

from mgjax import economics
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.figures import HOURLY, SCORES, Figures, figures_of, needed_for, over_scenarios
from mgjax.engine.model import model_of, searched_model
from mgjax.engine.packing import Scenarios, risk_of, unpack
from mgjax.engine.sharding import share_out
from mgjax.engine.varied_keys import without_copies
from mgjax.kernel.fusing import fused
from mgjax.series.year import HOURS
from mgjax.study.study import Study

Names = tuple[str, ...]
Scores = tuple[Float[Array, "... designs"], Float[Array, "... designs"]]  # NPC and violation

_SMALLEST = 1e-3  # kW or kWh: the least size at which a slope is taken


def off_zero(sizes: Any) -> Any:
    """Move sizes just off zero, where a component's limits all tie and so have no one slope."""
    return sizes + (sizes < _SMALLEST) * _SMALLEST


def _as_scores(found: Figures) -> Scores:
    return found["objective"], found["violation"]


def _over_scenarios(names: Names, each: Figures, scenarios: Scenarios) -> Figures:
    """Combine figures, [scenario, design], into each study's, [study, design]."""
    shape = len(scenarios.numbers) // scenarios.each, scenarios.each
    by_study = {x: y.reshape(*shape, *y.shape[1:]) for x, y in each.items()}
    combine = partial(over_scenarios, names, scenarios.layout.blank)
    return jax.vmap(combine)(by_study, scenarios.risk)


def figures(
    names: Names, sizes: Float[Array, "*studies designs variables"], scenarios: Scenarios
) -> Figures:
    """Those figures, [study, design], of `sizes`, over each study's scenarios.

    `sizes` are [design, variable] or, if each study has its own, [study, design, variable].
    """
    sizes = jnp.repeat(sizes, scenarios.each, 0) if sizes.ndim == 3 else sizes
    needed = needed_for(names, scenarios.layout.blank, scenarios.each > 1)
    return _over_scenarios(names, _in_each_scenario(needed, sizes, scenarios), scenarios)


def score(sizes: Float[Array, "*studies designs variables"], scenarios: Scenarios) -> Scores:
    """The NPC and violation that a search goes by, in the shapes of `figures`."""
    return _as_scores(figures(SCORES, sizes, scenarios))


def _in_each_scenario(names: Names, sizes: Array, scenarios: Scenarios) -> Figures:
    """The figures of `sizes` in every scenario by itself, as [scenario, design]."""
    layout, setup = scenarios.layout, scenarios.gpu_setup
    worst = {
        x: np.full((HOURS,) * x.startswith(HOURLY), np.inf if x == "violation" else np.nan)
        for x in names
    }

    def is_size(design: Array) -> Any:  # or a searched key, and not a parameter
        return np.arange(len(design)) < len(layout.blank.variables)

    def plain(design: Array, numbers: Array, series: Array) -> Figures:
        found = figures_of(names, unpack(layout, numbers, series), design)
        # A NaN from a user's own equations must rank last, like a design that is no design.
        valid = jnp.all(jnp.isfinite(design) & ((design >= 0) | ~is_size(design)))
        valid &= ~jnp.isnan(sum(found.get(x, 0) for x in ("npc", *SCORES)))
        return {x: jnp.where(valid, found[x], worst[x].astype(design.dtype)) for x in names}

    quick = without_copies(plain, layout.blank, 0)
    one: Any = jax.custom_jvp(fused(quick, setup.kernels) if setup else quick)

    @one.defjvp
    def slope_from_above(point: tuple[Array, ...], change: tuple[Array, ...]) -> tuple[Any, Any]:
        design = jnp.where(is_size(point[0]), off_zero(point[0]), point[0])
        return one(*point), jax.jvp(plain, (design, *point[1:]), change)[1]

    # Designs go on the last axis, where they fill the vector registers.
    return share_out(jax.vmap(one, (0, None, None)), worst, sizes, scenarios)


def figures_of_runs(
    names: Names, sizes: Float[Array, "runs designs variables"], scenarios: Scenarios
) -> Figures:
    """Those figures of many runs' populations, with a study for each run or one for them all."""
    # Only the dispatch is worth sharing out. Left alone, XLA would split an optimiser's sort too.
    everywhere = NamedSharding(scenarios.mesh, PartitionSpec())
    sizes = lax.with_sharding_constraint(sizes, everywhere)
    shared = len(scenarios.numbers) == scenarios.each
    found = figures(names, sizes.reshape(-1, sizes.shape[-1]) if shared else sizes, scenarios)
    found = {name: each.reshape(sizes.shape[:-1]) for name, each in found.items()}
    return lax.with_sharding_constraint(found, everywhere)


def score_runs(sizes: Float[Array, "runs designs variables"], scenarios: Scenarios) -> Scores:
    """The NPC and violation that a search goes by, in the shapes of `figures_of_runs`."""
    return _as_scores(figures_of_runs(SCORES, sizes, scenarios))


def score_nothing(sizes: Array, scenarios: Scenarios) -> Scores:
    """Zeros in the form of `score_runs`, against which an optimiser can be compiled."""
    zeros = lax.with_sharding_constraint(
        0 * sizes[..., 0], NamedSharding(scenarios.mesh, PartitionSpec())
    )
    return zeros, zeros


def slope_runs(sizes: Array, directions: Array, scenarios: Scenarios) -> Scores:
    """The slopes of `score` along `directions`, [study, design, variable], storing no hour.

    It is for a few designs, and so does not share them among the devices.
    """

    def one(design: Array, direction: Array, numbers: Array, series: Array) -> Any:
        along = partial(figures_of, SCORES, unpack(scenarios.layout, numbers, series))
        return jax.jvp(along, (off_zero(design),), (direction,))

    designs, ways = (jnp.repeat(part, scenarios.each, 0) for part in (sizes, directions))
    every = jax.vmap(jax.vmap(one, (0, 0, None, None)))
    scores, slopes = every(designs, ways, scenarios.numbers, scenarios.series)
    combine = partial(_over_scenarios, SCORES, scenarios=scenarios)
    return _as_scores(jax.jvp(combine, (scores,), (slopes,))[1])


def score_exactly(study: Study, sizes: Iterable[float]) -> tuple[float, float]:
    """Score one design in float64, with the code that is compiled to report it anyway."""
    design = dict(zip(study.variables, map(float, sizes), strict=True))
    models = map(
        searched_model if study.settings.search.reduced_year else model_of, study.scenarios
    )
    each = (simulate_exactly(model, design, with_rivals=False).assessment for model in models)
    costs, misses = np.transpose([(one.objective, one.violation) for one in each])
    if np.isnan(costs + misses).any():
        return np.nan, np.inf
    if len(costs) == 1:
        return costs[0], misses[0]
    probabilities, level, confidence = risk_of(study)
    with jax.enable_x64(True):
        weights = np.array(probabilities)
        cost = economics.cvar(costs, weights, level)
        return float(cost), float(economics.quantile(misses, weights, confidence))
