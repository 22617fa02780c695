"""The backward pass of one day's plan, with a threshold for every piece of every hour."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, rounding_error
from mgjax.dispatch import designs_last, planning
from mgjax.dispatch.planning import InView

# An hour's thresholds are not needed before it. Dropping them at these hours saves a third.
_DROPPED_AT = (16, 8)


def _backward(early: bool, view: InView, keep: Array, dearest: Array) -> list[Array]:
    """As `targets`, with the designs last."""
    hours, count = len(view.lowest), len(view.slopes)
    # A kWh that is stored longer has more time to leak away.
    leak = keep ** jnp.arange(hours)[:, None]
    slopes = jnp.stack(jnp.broadcast_arrays(*(slope * leak for slope in view.slopes)), 1)
    every = slopes[:24].reshape(24 * count, -1)
    every = every + 16 * rounding_error(every) * jnp.abs(every) if early else every
    moves = planning.Moves.of(view.lowest, slopes[:, : len(view.lengths)], view.lengths)

    def earlier(thresholds: Array, target: Array, hour: Any) -> tuple[Array, list[Array]]:
        index, room, reserve, move = hour
        target = planning.within_limits(target, thresholds, room, reserve, dearest)
        own = [lax.dynamic_index_in_dim(target, index * count + n, 0, False) for n in range(count)]
        return (target - move.at(thresholds)) * (1 / keep), own

    # Energy left at the end is worth nothing.
    target = jnp.where(every < 0, view.room[-1], 0)
    designs = max(part.shape[-1] for part in jax.tree.leaves((view, keep, dearest)))
    target, found = jnp.broadcast_to(target, (len(every), designs)), list[list[Array]]()
    for end, start in zip((hours, *_DROPPED_AT), (*_DROPPED_AT, 0), strict=True):
        thresholds = every[: end * count]
        given = jnp.arange(hours), view.room, view.reserve, moves
        *given, some = jax.tree.map(itemgetter(slice(start, end)), given)
        target, own = lax.scan(
            partial(earlier, thresholds),
            target[: end * count],
            (*given, some.looked_up(thresholds)),
            reverse=True,
        )
        found.insert(0, own)
    return [jnp.concatenate(parts)[:24] for parts in zip(*found, strict=True)]


def targets(view: InView, keep: Scalar, dearest: Hourly, early: bool) -> list[Hourly]:
    """For each piece, and each of the first 24 hours, the closing level up to which it pays.

    Among hours of one price, the battery discharges late or, if asked, `early`.
    """
    return designs_last.call(partial(_backward, early), view, keep, dearest)
