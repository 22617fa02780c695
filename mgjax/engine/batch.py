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
from mgjax.engine.model import model_of, searched_model
from mgjax.engine.packing import Layout, Risk, Scenarios, risk_of, unpack
from mgjax.engine.project_years import scores_of
from mgjax.engine.sharding import Scores, share_out
from mgjax.kernel.fusing import fused
from mgjax.study.study import Study

_SMALLEST = 1e-3  # kW or kWh: the least size at which a slope is taken


def off_zero(sizes: Any) -> Any:
    """Move sizes just off zero, where a component's limits all tie and so have no one slope."""
    return sizes + (sizes < _SMALLEST) * _SMALLEST


def _score_one(layout: Layout, design: Array, numbers: Array, series: Array) -> Scores:
    return scores_of(unpack(layout, numbers, series), design)


def _over_scenarios(npc: Array, violation: Array, risk: Risk | None) -> Scores:
    """Combine scores, [scenario, design], into each study's CVaR and quantile, [study, design]."""
    if risk is None:
        return npc, violation
    weights, level, confidence = (part[:, None] for part in risk)
    shape = *risk.probabilities.shape, npc.shape[1]
    costs, misses = (part.reshape(shape).swapaxes(1, 2) for part in (npc, violation))
    return economics.cvar(costs, weights, level), economics.quantile(misses, weights, confidence)


def score(sizes: Float[Array, "*studies designs variables"], scenarios: Scenarios) -> Scores:
    """The NPC and violation, [study, design], of `sizes`, over each study's scenarios.

    `sizes` are [design, variable] or, if each study has its own, [study, design, variable].
    """
    sizes = jnp.repeat(sizes, scenarios.each, 0) if sizes.ndim == 3 else sizes
    return _over_scenarios(*_score_each(sizes, scenarios), scenarios.risk)


def _score_each(sizes: Array, scenarios: Scenarios) -> Scores:
    """Score `sizes` in every scenario by itself, as [scenario, design]."""

    def plain(design: Array, numbers: Array, series: Array) -> Scores:
        npc, violation = _score_one(scenarios.layout, design, numbers, series)
        # A NaN from a user's own equations must rank last, like a design that is no design.
        valid = jnp.all(jnp.isfinite(design) & (design >= 0)) & ~jnp.isnan(npc + violation)
        return jnp.where(valid, npc, jnp.nan), jnp.where(valid, violation, jnp.inf)

    setup = scenarios.gpu_setup
    one: Any = jax.custom_jvp(fused(plain, setup.kernels) if setup else plain)

    @one.defjvp
    def slope_from_above(point: tuple[Array, ...], change: tuple[Array, ...]) -> tuple[Any, Any]:
        return one(*point), jax.jvp(plain, (off_zero(point[0]), *point[1:]), change)[1]

    # Designs go on the last axis, where they fill the vector registers.
    return share_out(jax.vmap(one, (0, None, None)), sizes, scenarios)


def score_runs(sizes: Float[Array, "runs designs variables"], scenarios: Scenarios) -> Scores:
    """Score the populations of many runs, with a study for each run or one for them all."""
    # Only the dispatch is worth sharing out. Left alone, XLA would split an optimiser's sort too.
    everywhere = NamedSharding(scenarios.mesh, PartitionSpec())
    sizes = lax.with_sharding_constraint(sizes, everywhere)
    shared = len(scenarios.numbers) == scenarios.each
    flat = sizes.reshape(-1, sizes.shape[-1]) if shared else sizes
    npc, violation = (part.reshape(sizes.shape[:-1]) for part in score(flat, scenarios))
    return lax.with_sharding_constraint((npc, violation), everywhere)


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
        along = partial(_score_one, scenarios.layout, numbers=numbers, series=series)
        return jax.jvp(along, (off_zero(design),), (direction,))

    designs, ways = (jnp.repeat(part, scenarios.each, 0) for part in (sizes, directions))
    every = jax.vmap(jax.vmap(one, (0, 0, None, None)))
    scores, slopes = every(designs, ways, scenarios.numbers, scenarios.series)
    return jax.jvp(partial(_over_scenarios, risk=scenarios.risk), scores, slopes)[1]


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
