"""The backward pass of a whole year's plan, with a few thresholds that all the hours share."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar
from mgjax.dispatch import designs_last, planning
from mgjax.dispatch.planning import InView, Thresholds


def _own_target(targets: Array, index: Array) -> Array:
    """Of `targets`, [threshold, design], that at each design's `index`."""
    if len(index) == 1:
        return lax.dynamic_index_in_dim(targets, index[0], keepdims=False)
    return jnp.take_along_axis(targets, index[None], 0, mode="promise_in_bounds")[0]


def _backward(view: InView, last: Array, thresholds: Array, keep: Array, dearest: Array) -> Any:
    """As `targets`, with the designs last."""

    def earlier(target: Array, hour: Any) -> tuple[Array, list[Array]]:
        room, reserve, move, indices = hour
        target = planning.within_limits(target, thresholds, room, reserve, dearest)
        own = [_own_target(target, index) for index in indices]
        return (target - move.at(thresholds)) * (1 / keep), own

    slopes = jnp.stack(jnp.broadcast_arrays(*view.slopes[: len(view.lengths)]), 1)
    moves = planning.Moves.of(view.lowest, slopes, view.lengths).looked_up(thresholds)
    between = (thresholds[1:] + thresholds[:-1]) / 2
    nearest = [(between < slope[:, None]).sum(1, dtype=jnp.int32) for slope in view.slopes]
    designs = max(x.shape[-1] for x in jax.tree.leaves((view, last, thresholds, keep, dearest)))
    start = jnp.broadcast_to(last, (len(thresholds), designs))
    return lax.scan(earlier, start, (view.room, view.reserve, moves, nearest), reverse=True)


def targets(
    view: InView, last: Thresholds, thresholds: Thresholds, keep: Scalar, dearest: Hourly
) -> tuple[Thresholds, list[Hourly]]:
    """The targets before the hours in `view`, from the `last` ones, and their `Plan.targets`.

    Each piece takes the target of the one of `thresholds`, which are in order, nearest its slope.
    """
    return designs_last.call(_backward, view, last, thresholds, keep, dearest)
