"""Finishing a search in float64.

The best design lies where constraints meet. Float32 can put it on the wrong side of one, and a
search that moves each variable by itself stalls on the slanting ridge between two. So a cloud of
designs is drawn round the best, and reshaped each round to the spread of its better members
(the rank-mu update of CMA-ES), which turns it along the ridge.

Each step is a generator that yields the designs it needs scored, so that one call can serve the
finishers of many runs.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mgjax.search import Space

T = TypeVar("T")
Designs = NDArray[np.float64]
# It yields BATCH designs, is sent the NPC and violation of each, and at last returns a T.
Steps = Generator[Designs, Designs, T]

BATCH = 128  # every round has this many designs, so that it compiles once
_ROUNDS = 100
_PATIENCE = 20
_PASSES = 8
_WEIGHTS = np.log(24.5 / np.arange(1, 25))  # of the best 24 in a cloud
_WEIGHTS /= _WEIGHTS.sum()


class _Ranking(NamedTuple):
    order: NDArray[np.intp]  # best first, with ties in place
    npc: float  # of the best
    violation: float


def _tidy(designs: Designs, space: Space) -> Designs:
    """Whole units or six significant digits, so that a printed design is the design itself."""
    whole = space.step > 0
    units = np.round(designs / np.where(whole, space.step, 1)) * space.step
    digits = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(designs), 1e-4))))
    tidy = np.where(whole, units, np.round(designs * digits) / digits).round(10)
    # A milliwatt of equipment is none, though it may tip a limit in the tenth digit.
    tidy[tidy < np.minimum(1e-6 * space.upper, 1e-3)] = 0
    return np.clip(tidy, space.lower, space.upper) + 0.0


class Finisher:
    """Moves a design only to a better one. `scores` has the NPC and violation of each one tried."""

    def __init__(self, space: Space, seed: int) -> None:
        self.space = space
        self.scores: dict[tuple[float, ...], Designs] = {}
        self.random = np.random.default_rng(seed)

    def confirm(self, found: Designs, seemed_feasible: bool) -> Steps[Designs]:
        """The last of the designs that a search `found`, moved only if rounding misled it."""
        found = _tidy(found, self.space)
        violation = (yield from self._rank(found[-1:])).violation
        if violation == 0 or not (seemed_feasible or violation < 1e-5):
            return found[-1]
        nudged = yield from self._descend(found[-1], self.space, 1e-5, until_feasible=True)
        # An earlier, dearer design may have room to spare where no nudge helps.
        earlier = found[np.linspace(-1, -len(found), BATCH - 1).astype(int)]
        return (yield from self._best_of(nudged, *earlier))

    def polish(self, best: Designs, proposals: Designs) -> Steps[Designs]:
        """Take any better proposal, descend, try each large unit more and fewer, and go again."""
        best = yield from self._best_of(best, *_tidy(proposals, self.space))
        for _ in range(_PASSES):
            before = yield from self._rank(best[None])
            best = yield from self._descend(best, self.space, 0.1)
            best = yield from self._hop(best)
            best = yield from self._descend(best, self.space, 0.003)
            after = yield from self._rank(best[None])
            cheaper = after.npc <= before.npc - 1e-3 * abs(before.npc)
            if not cheaper and after.violation >= 0.99 * before.violation:
                break
        return (yield from self._settle(best))

    def recheck(self, best: Designs, changed: bool) -> Steps[Designs]:
        """If the scoring has `changed`, forget old scores, and polish `best` if it now fails."""
        if not changed:
            return best
        before, self.scores = self.scores[tuple(best.tolist())][1], {}
        if (yield from self._rank(best[None])).violation <= before * (1 + 1e-9):
            return best
        return (yield from self.polish(best, best[None]))

    def _rank(self, designs: Designs) -> Steps[_Ranking]:
        keys = list(map(tuple, designs.tolist()))
        # A cloud over whole units soon holds nothing new, and then costs nothing.
        new = list({key: None for key in keys if key not in self.scores})
        for first in range(0, len(new), BATCH):
            some = new[first : first + BATCH]
            scores = yield np.resize(some, (BATCH, designs.shape[1]))
            self.scores.update(zip(some, scores, strict=False))
        npc, violation = np.transpose([self.scores[key] for key in keys])
        order = np.lexsort((npc, violation))
        return _Ranking(order, npc[order[0]], violation[order[0]])

    def _best_of(self, *designs: Designs) -> Steps[Designs]:
        return designs[(yield from self._rank(np.array(designs))).order[0]]

    def _descend(
        self,
        best: Designs,
        space: Space,
        reach: float,
        until_feasible: bool = False,
        rounds: int = _ROUNDS,
    ) -> Steps[Designs]:
        """Follow a cloud that starts `reach` times as wide as each size."""
        width = reach * np.maximum(best, 0.02 * (space.upper - space.lower))
        centre, covariance, idle = best, np.diag(np.maximum(width, 10 * reach * space.step) ** 2), 0
        for _ in range(rounds):
            cloud = self.random.multivariate_normal(
                centre, covariance, BATCH - 1, check_valid="ignore"
            )
            cloud = np.clip(cloud, space.lower, space.upper)
            designs = np.vstack([best, _tidy(cloud, space)])
            order, _, violation = yield from self._rank(designs)
            best, idle = designs[order[0]], 0 if order[0] else idle + 1
            if idle == _PATIENCE or (until_feasible and violation == 0):
                break
            steps = cloud[order[order > 0][: len(_WEIGHTS)] - 1] - centre
            centre = centre + _WEIGHTS @ steps
            # The factor above 1 keeps the cloud from shrinking faster than it can travel.
            covariance = 0.4 * covariance + 0.6 * 1.3 * (steps.T * _WEIGHTS) @ steps
        return best

    def _hop(self, best: Designs) -> Steps[Designs]:
        """Try one large unit more or fewer, which pays only if the rest adjust."""
        space, landings, units = self.space, [best], np.asarray(self.space.step)
        for index in np.flatnonzero(units > 0.03 * best):
            for step in (-units[index], units[index]):
                held = np.arange(len(best)) == index
                start = _tidy(best + held * step, space)
                if start[index] != best[index]:
                    lower, upper = (np.where(held, start, bound) for bound in space[:2])
                    rest = Space(lower, upper, space.step)
                    landings.append((yield from self._descend(start, rest, 0.1, rounds=25)))
        return (yield from self._best_of(*landings))

    def _settle(self, best: Designs) -> Steps[Designs]:
        """Move until nothing is gained by a unit more or fewer of one or two components, or by
        dropping one."""
        space, each = self.space, np.eye(len(best), dtype=bool)
        single = np.vstack([each * space.step, each * -space.step, 0 * best])
        moves = np.unique((single[:, None] + single).reshape(-1, len(best)), axis=0)
        while True:
            nearby = np.vstack([best + moves, np.where(each, space.lower, best)])
            leader = yield from self._best_of(best, *_tidy(nearby, space))
            if leader is best:
                return best
            best = leader
