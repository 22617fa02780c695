"""Finishing a search in float64.

The best design lies where constraints meet. Float32 can put it on the wrong side of one, and a
search that moves each variable by itself stalls on the slanting ridge between two. So a cloud of
designs is drawn round the best, and reshaped each round to the spread of its better members
(the rank-mu update of CMA-ES), which turns it along the ridge.
"""

import jax
import numpy as np
from numpy.typing import NDArray

from mgjax.analysis.evaluation import evaluate
from mgjax.search import Space
from mgjax.study import Study

Designs = NDArray[np.float64]

_BATCH = 128  # every round has this many designs, so that it compiles once
_ELITE = 24
_ROUNDS = 100
_PATIENCE = 20


def _tidy(designs: Designs, space: Space) -> Designs:
    """Whole units or six significant digits, so that a printed design is the design itself."""
    whole = space.step > 0
    units = np.round(designs / np.where(whole, space.step, 1)) * space.step
    digits = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(designs), 1e-4))))
    tidy = np.where(whole, units, np.round(designs * digits) / digits).round(10)
    return np.clip(tidy, space.lower, space.upper) + 0.0


def _rank(study: Study, designs: Designs) -> tuple[NDArray[np.intp], bool]:
    """The order of `designs`, best first with ties in place, and whether the best is feasible."""
    with jax.enable_x64(True):
        scores = evaluate(study, np.resize(designs, (max(_BATCH, len(designs)), designs.shape[1])))
    npc, violation = (np.asarray(part)[: len(designs)] for part in scores)
    return np.lexsort((npc, violation)), bool(violation.min() == 0)


def _descend(
    study: Study, space: Space, best: Designs, reach: float, until_feasible: bool, seed: int
) -> Designs:
    """Follow a cloud that starts `reach` times as wide as each size. It never loses its best."""
    random, centre = np.random.default_rng(seed), best
    width = reach * np.maximum(best, 0.02 * (space.upper - space.lower))
    covariance, idle = np.diag(np.maximum(width, 10 * reach * space.step) ** 2), 0
    weights = np.log(_ELITE + 0.5) - np.log(np.arange(1, _ELITE + 1))
    weights /= weights.sum()
    for _ in range(_ROUNDS):
        cloud = random.multivariate_normal(centre, covariance, _BATCH - 1, check_valid="ignore")
        cloud = np.clip(cloud, space.lower, space.upper)
        designs = np.vstack([best, _tidy(cloud, space)])
        order, feasible = _rank(study, designs)
        best, idle = designs[order[0]], 0 if order[0] else idle + 1
        if idle == _PATIENCE or (feasible and until_feasible):
            break
        steps = cloud[order[order > 0][:_ELITE] - 1] - centre
        centre = centre + weights @ steps
        # The factor above 1 keeps the cloud from shrinking faster than it can travel.
        covariance = 0.4 * covariance + 0.6 * 1.3 * (steps.T * weights) @ steps
    return best


def _trim(study: Study, space: Space, best: Designs) -> Designs:
    """Drop any whole unit, or any whole component, that is not worth having."""
    each = np.eye(len(best), dtype=bool)
    while True:
        smaller = np.where(each, best - space.step, best), np.where(each, space.lower, best)
        designs = np.vstack([best, _tidy(np.vstack(smaller), space)])
        leader = _rank(study, designs)[0][0]
        if not leader:
            return best
        best = designs[leader]


def finish(study: Study, space: Space, found: Designs, polish: bool, seed: int) -> Designs:
    """The best design in float64, starting from those that a search `found`, best last.

    Without `polish`, the search's answer is moved only if it has to be, to be feasible.
    """
    found = _tidy(found, space)
    best = found[-1]
    if not _rank(study, best[None])[1]:
        nudged = _descend(study, space, best, 1e-5, True, seed)
        # An earlier, dearer design may have room to spare where no nudge helps.
        designs = np.vstack([nudged, found[np.linspace(-1, -len(found), _BATCH - 1).astype(int)]])
        best = designs[_rank(study, designs)[0][0]]
    if polish:
        for reach in (0.1, 0.003):
            best = _descend(study, space, best, reach, False, seed)
        best = _trim(study, space, best)
    return best
