"""Points with several costs, in NumPy: their front, a few that cover it, and its hypervolume."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

Costs = Float[np.ndarray, "points objectives"]

_BLOCK = 256  # points compared at a time, which bounds the memory


def non_dominated(costs: ArrayLike) -> Int[np.ndarray, " front"]:
    """The rows of `costs`, [points, objectives], that no other dominates, by rising first cost.

    Every cost is minimised. Of equal rows, the first is kept.
    """
    costs = np.asarray(costs)
    order, kept = np.lexsort(costs.T[::-1]), np.zeros(0, int)
    for first in range(0, len(order), _BLOCK):
        block = order[first : first + _BLOCK]
        rivals = np.r_[kept, block]
        # In this order, only an earlier row can dominate, and its first cost is never higher.
        beaten = np.tri(len(block), len(rivals), len(kept) - 1, bool)
        for cost in costs.T[1:]:
            beaten &= cost[rivals] <= cost[block, None]
        kept = np.r_[kept, block[~beaten.any(axis=1)]]
    return kept


def covering(costs: Costs, count: int) -> Int[np.ndarray, " chosen"]:
    """Choose up to `count` rows of a front that stand for it best, and keep them in order.

    The best in each objective come first. Each next row is the furthest from those chosen, in
    shares of the front's range. With over two objectives, only how far it is better counts (the
    additive epsilon indicator), or the choice would favour strays that are far worse in one.
    """
    if len(costs) <= count:
        return np.arange(len(costs))
    span = np.ptp(costs, axis=0)
    shares = np.ascontiguousarray((costs / np.where(span > 0, span, 1)).T)
    chosen, gain = list(dict.fromkeys(costs.argmin(axis=0)))[:count], np.full(len(costs), np.inf)
    for turn in range(count):
        if turn == len(chosen):
            chosen.append(gain.argmax())
        gaps = shares[:, chosen[turn], None] - shares
        gain = np.minimum(gain, (abs(gaps) if len(gaps) == 2 else gaps).max(axis=0))
    return np.unique(chosen)


def _volume(gains: Costs) -> Any:
    """The volume of the union of boxes from the origin to each row, slice by slice."""
    gains = gains[np.argsort(-gains[:, -1])]
    depths = -np.diff(gains[:, -1], append=0)
    if gains.shape[1] == 2:
        return depths @ np.maximum.accumulate(gains[:, 0])
    if gains.shape[1] == 3 and len(gains) <= 4 * _BLOCK:  # all the slices at once
        order = np.argsort(-gains[:, 1])
        widths = np.where(order <= np.arange(len(gains))[:, None], gains[order, 0], 0)
        return depths @ np.maximum.accumulate(widths, axis=1) @ -np.diff(gains[order, 1], append=0)
    return sum(depths[n] * _volume(gains[: n + 1, :-1]) for n in np.flatnonzero(depths))


def hypervolume(costs: ArrayLike, reference: ArrayLike) -> float:
    """The exact volume that the points dominate, up to a reference point. Larger is better.

    Args:
        costs: Of two to four objectives, which are minimised, [points, objectives].
        reference: The worst costs that count, [objectives]. A point beyond it adds nothing.
    """
    costs, reference = np.asarray(costs, float), np.asarray(reference, float)
    if costs.ndim != 2 or reference.shape != costs.shape[1:] or not 2 <= len(reference) <= 4:
        raise ValueError("costs must be [points, 2 to 4 objectives], and reference [objectives]")
    inside = costs[(costs < reference).all(axis=1)]
    return float(_volume(reference - inside[non_dominated(inside)]))
