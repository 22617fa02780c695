"""Finishing a search in float64.

The best design lies on the edge of a constraint, and float32 can put it on the wrong side. So
the search's designs are scored again here, and the best is moved among its neighbours.
"""

import jax
import numpy as np
from numpy.typing import NDArray

from mgjax.analysis.evaluation import evaluate
from mgjax.search import Space
from mgjax.study import Study

Designs = NDArray[np.float64]

_BATCH = 128  # every round has this many designs, so that it compiles once
_ROUNDS = 40
_PATIENCE = 8


def _tidy(designs: Designs, space: Space) -> Designs:
    """Whole units or six significant digits, so that a printed design is the design itself."""
    whole = space.step > 0
    units = np.round(designs / np.where(whole, space.step, 1)) * space.step
    digits = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(designs), 1e-4))))
    tidy = np.where(whole, units, np.round(designs * digits) / digits).round(10)
    return np.clip(tidy, space.lower, space.upper) + 0.0


def _neighbours(best: Designs, space: Space, reach: float, random: np.random.Generator) -> Designs:
    """Designs near `best`, from its last digit up to the share `reach` of each size away."""
    shape = (_BATCH, len(best))
    radius = 10 ** random.uniform(-5.5, np.log10(reach), (_BATCH, 1))
    scale = np.maximum(best, 0.01 * (space.upper - space.lower))
    moves = radius * scale * random.standard_normal(shape)
    hops = space.step * random.integers(-1, 2, shape) * (random.random((_BATCH, 1)) < 0.5)
    moves = (moves + hops) * (random.random(shape) < 0.7)
    return best + moves


def _best(study: Study, designs: Designs) -> tuple[Designs, bool]:
    """The best of `designs`, the earliest if some tie, and whether it is feasible."""
    with jax.enable_x64(True):
        npc, violation = jax.device_get(evaluate(study, designs))
    return designs[np.lexsort((npc, violation))[0]], violation.min() == 0


def finish(study: Study, space: Space, found: Designs, polish: bool, seed: int) -> Designs:
    """The best design in float64, starting from those that a search `found`, best last.

    With `polish` it takes any better neighbour until it finds none. Without, it moves only as far
    as it must to be feasible.
    """
    random = np.random.default_rng(seed)
    found = _tidy(found[::-1], space)
    best, feasible = _best(study, np.resize(found[:1], (_BATCH, found.shape[1])))
    idle = 0
    for _ in range(_ROUNDS):
        if idle == _PATIENCE or (feasible and not polish):
            break
        designs = _neighbours(best, space, 0.1 if polish else 1e-4, random)
        if polish:  # a sliver of a component that is not worth having
            without = np.where(np.eye(len(best), dtype=bool), space.lower, best)
            designs = np.vstack([without, designs])
        designs = np.vstack([best, _tidy(designs, space)])[:_BATCH]
        leader, feasible = _best(study, designs)
        idle, best = idle + 1 if (leader == best).all() else 0, leader
    if not feasible:  # an earlier, dearer design may have had room to spare
        earlier = found[np.linspace(0, len(found) - 1, _BATCH - 1).astype(int)]
        best, _ = _best(study, np.vstack([best, earlier]))
    return best
