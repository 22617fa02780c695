"""The backward pass of a whole year's plan, with a few thresholds that all the hours share."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar
from mgjax.dispatch import parallel, planning
from mgjax.dispatch.designs_last import designs_last
from mgjax.dispatch.planning import InView, Thresholds


def _own_target(targets: Array, index: Array) -> Array:
    """Of `targets`, [threshold, design], that at each design's `index`."""
    if len(index) == 1:
        return lax.dynamic_index_in_dim(targets, index[0], keepdims=False)
    return jnp.take_along_axis(targets, index[None], 0, mode="promise_in_bounds")[0]


def _backward(view: InView, last: Array, thresholds: Array, keep: Array, dearest: Array) -> Any:
    """As `targets`, with the designs last."""
    between = (thresholds[1:] + thresholds[:-1]) / 2

    def earlier(target: Array, hour: Any) -> tuple[Array, list[Array]]:
        room, reserve, move, indices = hour
        target = planning.within_limits(target, thresholds, room, reserve, dearest)
        own = [_own_target(target, index) for index in indices]
        return (target - move.at(thresholds)) * (1 / keep), own

    def day_before(target: Array, day: InView) -> tuple[Array, list[Array]]:
        slopes = jnp.stack(jnp.broadcast_arrays(*day.slopes[: len(day.lengths)]), 1)
        moves = planning.Moves.of(day.lowest, slopes, day.lengths).looked_up(thresholds)
        nearest = [(between < slope[:, None]).sum(1, dtype=jnp.int32) for slope in day.slopes]
        return lax.scan(earlier, target, (day.room, day.reserve, moves, nearest), reverse=True)

    designs = max(x.shape[-1] for x in jax.tree.leaves((view, last, thresholds, keep, dearest)))
    start = jnp.broadcast_to(last, (len(thresholds), designs))
    days = parallel.stretches(view, 24)
    return parallel.joined(lax.scan(day_before, start, days, reverse=True)[1])


def targets(
    view: InView, last: Hourly, thresholds: Thresholds, keep: Scalar, dearest: Hourly
) -> list[Hourly]:
    """Each hour's `Plan.targets`, if the year must end with `last` kWh above the floor.

    Each piece takes the target of the one of `thresholds`, which are in order, nearest its slope.
    """
    return designs_last(_backward)(view, last, thresholds, keep, dearest)
