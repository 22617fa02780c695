"""Scoring each point only once.

Searches that settle on whole units, or on the bounds, propose little that is new. Saving that is
worth a return to Python in each iteration only if the objective is slow, and skips NaN points.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgjax.search.interface import Objective

_MOST_KEPT = 2_000_000  # points, at about 200 bytes each


@dataclass
class CachedObjective:
    """An `objective` that is the same for all runs, with what it has given so far."""

    objective: Objective  # it gives costs and violations
    devices: int  # each of which takes an equal part of the points, in order
    known: dict[bytes, tuple[float, float]] = field(default_factory=dict)

    def answer(self, compiled: Callable[[NDArray[Any]], Any], points: NDArray[Any]) -> Any:
        """The costs and violations of `points`. The `compiled` objective is given the new ones."""
        if len(self.known) > _MOST_KEPT:
            self.known.clear()
        rows = points.reshape(-1, points.shape[-1])
        keys = [row.tobytes() for row in rows]
        if new := {key: index for index, key in enumerate(keys) if key not in self.known}:
            # They are dealt to the devices in turn, so that all have as much to skip.
            part = -(-len(rows) // self.devices)
            places = np.argsort(np.arange(len(rows)) % part, kind="stable")[: len(new)]
            asked = np.full_like(rows, np.nan)
            asked[places] = rows[list(new.values())]
            costs, violations = (np.ravel(x)[places] for x in compiled(asked.reshape(points.shape)))
            self.known.update(
                zip(new, zip(costs.tolist(), violations.tolist(), strict=True), strict=True)
            )
        found = np.array([self.known[key] for key in keys], points.dtype)
        return tuple(found.T.reshape(2, *points.shape[:-1]))
