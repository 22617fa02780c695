"""Trying every point of a grid, which proves the optimum of a small space of whole units."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mgjax.search.interface import Objective, Outcome, Space, as_score, checked_space, count_values

_BATCH = 2048


def grid_shape(space: Space, levels: int) -> tuple[int, ...]:
    """How many values each variable takes: every whole one, or else `levels` of them."""
    space = Space(*np.atleast_1d(*np.broadcast_arrays(*space)))
    continuous = np.where(space.upper > space.lower, levels, 1)
    return tuple(map(int, np.where(space.step > 0, count_values(space, np), continuous)))


def exhaust(
    objective: Objective,
    space: Space,
    *,
    args: tuple[Any, ...] = (),
    levels: int = 21,
    progress: Callable[[int, float, float], None] | None = None,
) -> Outcome:
    """Score every point of a grid, in batches of up to 2,048.

    Args:
        objective: As for `minimise`, but it is called as it is, so `jit` it.
        space: The box. A variable with a step takes every one of its values.
        args: Pytrees of arrays for `objective`.
        levels: How many evenly spaced values a variable with no step takes.
        progress: Called after each batch with the points done, and the best cost and violation.

    Returns:
        The best point, and its score, after each batch.
    """
    if levels < 2:
        raise ValueError("levels must be 2 or more")
    space = checked_space(space)
    shape = grid_shape(space, levels)
    total = math.prod(shape)
    gaps = np.where(space.step > 0, space.step, (space.upper - space.lower) / (levels - 1))
    best = space.lower, math.inf, math.inf
    history = []
    for first in range(0, total, _BATCH):
        # The last batch is filled up with the last point, so that all have one shape.
        numbers = np.minimum(first + np.arange(min(_BATCH, total)), total - 1)
        places = np.transpose(np.unravel_index(numbers, shape)).astype(gaps.dtype)
        points = np.minimum(space.lower + places * gaps, space.upper)
        cost, violation = map(np.asarray, as_score(objective(points, *args), points))
        leader = np.lexsort((cost, violation))[0]
        if (violation[leader], cost[leader]) < (best[2], best[1]):
            best = points[leader], float(cost[leader]), float(violation[leader])
        history.append(best)
        if progress:
            progress(int(numbers[-1]) + 1, *best[1:])
    found, costs, violations = map(np.array, zip(*history, strict=True))
    return Outcome(found, costs, violations, total)
