"""Polishing the best design of a search, by local search.

The best design lies where constraints meet, and a search that moves each variable by itself stalls
on the slanting ridge between two. So a cloud of designs is drawn round the best, and reshaped each
round to the spread of its better members (the rank-mu update of CMA-ES), which turns it along the
ridge. Other clouds try a large unit more or fewer, and each technology that the design lacks, with
the rest adjusting. They race: they share each call, and one that cannot catch the leader drops out.
Float32 can put a design on the wrong side of a limit, so the answer is confirmed in float64.

Each step is a task, as in `tasks.py`, so that one call can serve the finishers of many runs.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgjax.analysis.optimising.tasks import Designs, Steps, side_by_side
from mgjax.search import Space

Exact = Callable[[Designs], tuple[float, float]]  # one design's NPC and violation, in float64

BATCH = 128  # the designs in a call, by default
_ROUNDS = 100
_PASSES = 8
_FEWEST = 25  # designs in a cloud
_MOST = 512  # drawing more would take longer than a GPU does to score them
# How wide the clouds of a race start, as shares of each size. With little room, the first runs.
_WIDE, _CLOSE, _LAST_DIGITS = (0.1, 0.03, 0.3), (0.003, 0.01, 0.03), (2e-4,)
_LARGE = 0.015  # a unit is large if it is over this share of the size
_CUT = 0.1  # the share of a minor size that its first stride takes away
_CLIFF = 5  # times `Effort.climb` is more than a doubled stride can add in a smooth hollow
_NEAR_THE_END = 0.1  # of the distance that a walk has come
_HOPE = 4  # a cloud seldom gains more than this many times the spread of its better members' costs
_BUDGET = 0.015  # a racing cloud looks for a feasible design within this share of the leader's cost
_RUNNERS_UP = 2  # other counts of the large units that join the last race, if they are close
_FLOOR = 0.002  # a size at or near zero steps as if it were this share of its likely width
_STAND_IN = 0.01  # once a unit is changed, a size steps by at least this share of its likely width
_TRIAL = 1e-3  # an absent technology is tried at the size that moves the NPC by this share
_MULTIPLES = np.geomspace(0.01, 300, 16)  # and then at these multiples of that size
_NARROW = 0.08  # a cloud has found its sizes once it is no wider than this share of each
_STRETCHES = (-0.2, -0.05, 0.05, 0.25)  # shares by which two sizes are changed together
_TRIM = 0.03  # a share by which one size is cut
_STRIDES = np.geomspace(2, 1024, 28).round()  # a change that gains is tried this many times over
_NEAR = 1e-5  # a violation below this may be only rounding


class Effort(NamedTuple):
    """How hard to polish."""

    room: int  # the fewest designs in a round, which its clouds share
    each: int  # and the fewest for each variable
    tolerance: float  # a gain below this share of the NPC counts as none
    patience: int  # the rounds with no gain after which a cloud is given up
    minor: float = 0.03  # a size that costs under this share of the NPC is also tried smaller
    climb: float = 0.0  # a ridge is followed while it costs no more than this share above the best


FINE = Effort(room=96, each=16, tolerance=1e-8, patience=8)  # for float64
THOROUGH = Effort(room=96, each=16, tolerance=1e-6, patience=8)
# For a quick dispatch, which can afford long walks, and whose last digits float64 will find.
EXPLORING = Effort(room=96, each=16, tolerance=2e-6, patience=8, climb=0.015)
# For a dispatch that takes a hundred times as long as greedy's, and is itself only this accurate.
FRUGAL = Effort(room=32, each=8, tolerance=1e-4, patience=6, minor=0)


class Margins(NamedTuple):
    """The shares by which one design must differ from another to count as better."""

    cheaper: float  # of the cost
    nearer: float  # of the violation
    no_further: float = 0.0  # by which a cheaper design's violation may be greater

    def clearly_beats(self, one: tuple[float, float], other: tuple[float, float]) -> bool:
        """Whether `one` is better than `other` by these margins. Each is a violation and a cost."""
        cheaper = one[1] < other[1] - self.cheaper * abs(other[1])
        nearer = one[0] < (1 - self.nearer) * other[0]
        return nearer or (cheaper and one[0] <= (1 + self.no_further) * other[0])


_WORTH_A_PASS = Margins(cheaper=1e-3, nearer=0.01)
_WORTH_A_HOP = Margins(cheaper=1e-4, nearer=0.01)


class _Limits(NamedTuple):
    """When a cloud is given up. The tolerance is never finer than the `Effort`'s."""

    rounds: int
    patience: int
    tolerance: float = 0.0
    races: bool = True  # whether it stops once it cannot catch the leader


_ROUGH = _Limits(_ROUNDS, patience=6, tolerance=1e-4)  # enough to choose among the large units


class _Ranking(NamedTuple):
    order: NDArray[np.intp]  # best first, with ties in place
    npc: float  # of the best
    violation: float
    scores: Designs  # in that order

    def beats(self, other: "_Ranking", margins: Margins) -> bool:
        return margins.clearly_beats((self.violation, self.npc), (other.violation, other.npc))


def _tidy(designs: Designs, space: Space) -> Designs:
    """Round to whole units or six digits, so that a printed design is the design itself."""
    whole = space.step > 0
    units = np.round(designs / np.where(whole, space.step, 1)) * space.step
    digits = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(designs), 1e-4))))
    tidy = np.where(whole, units, np.round(designs * digits) / digits).round(10)
    # Ten watts are none in a range of kilowatts, though they may tip a limit in the ninth digit.
    tidy[tidy < np.minimum(1e-5 * space.upper, 1e-2)] = 0
    return np.clip(tidy, space.lower, space.upper) + 0.0


@cache
def _weights(count: int) -> Designs:
    """The weights of the better members of a cloud of `count`, best first."""
    elite = max(min(count // 4, 24), count // 8)
    weights = np.log((elite + 0.5) / np.arange(1, elite + 1))
    return weights / weights.sum()


class Finisher:
    """Moves a design only to a better one. `scores` has the NPC and violation of each one tried.

    `widths` are the variables' `likely_widths`, and by default their whole ranges.
    """

    def __init__(
        self,
        space: Space,
        seed: int,
        batch: int = BATCH,
        effort: Effort = FINE,
        widths: Designs | None = None,
    ) -> None:
        self.space, self.batch, self.effort = space, batch, effort
        self.widths = np.asarray(space.upper - space.lower) if widths is None else widths
        self.scores: dict[tuple[float, ...], list[float]] = {}
        self.landings: dict[tuple[int, float], Designs] = {}  # by the size that was held
        self.record = np.inf  # the least NPC of a feasible design, which is the leader's
        self.random = np.random.default_rng(seed)
        self.tried = 0
        self.clouds = 0  # those that are now moving
        wanted = effort.each * int(np.sum(space.lower < space.upper))
        self.room = math.ceil(max(effort.room, wanted) / batch) * batch
        self.fewest = max(_FEWEST, wanted // 4)

    def confirm(
        self, best: Designs, earlier: Designs, exact: Exact
    ) -> Steps[tuple[Designs, Designs]]:
        """Score `best` in float64 and, if rounding misled, find a feasible design near it.

        The last to be tried are the `earlier`, dearer designs of the search.
        """
        own, refused = exact(best), {tuple(best.tolist())}
        if own[1] == 0 or min(own[1], (yield from self._rank(best[None])).violation) > _NEAR:
            return best, np.array(own)
        for reach in (0, 1e-5, 1e-4, 1e-3, 1e-2, None):
            if reach is None:
                yield from self._rank(_tidy(earlier, self.space))
            elif reach:
                spread = self._spread(best, reach)
                cloud = self.random.normal(best, spread, (min(self.room, _MOST), len(best)))
                yield from self._rank(_tidy(cloud, self.space))
            for design in self._cheapest(own[0] + 3 * (reach or 1e-5) * abs(own[0]), reach is None):
                if design not in refused and (scores := exact(np.array(design)))[1] == 0:
                    return np.array(design), np.array(scores)
                refused.add(design)
        return best, np.array(own)

    def _cheapest(self, most: float, or_any: bool) -> Iterator[tuple[float, ...]]:
        """The first, second, fourth and so on of the designs that seem feasible for `most`."""
        seem = ((npc, x) for x, (npc, violation) in self.scores.items() if violation == 0)
        ranked = [design for npc, design in sorted(seem) if or_any or npc <= most]
        places = {min(2**n, len(ranked)) - 1 for n in range(len(ranked).bit_length() + 1)}
        return (ranked[place] for place in sorted(places) if ranked)

    def tidy(self, designs: Designs) -> Designs:
        """Round designs as they will be reported."""
        return _tidy(designs, self.space)

    def polish(
        self, best: Designs, proposals: Designs, start: Designs | None = None
    ) -> Steps[Designs]:
        """Take any better proposal, descend, try each large unit and what is absent, and repeat.

        A `start` is thought to be near the answer. It is adjusted before it is compared, as it may
        now just miss a limit.
        """
        best = yield from self.best_of(best, *_tidy(proposals, self.space))
        if start is not None:
            start = yield from self._race(start, (0.02,), _ROUGH)
            best = yield from self.best_of(start, best)
        if best is not start:
            best = yield from self._race(best, _WIDE, _ROUGH)
        for _ in range(_PASSES):
            before = yield from self._rank(best[None])
            best = yield from self._hop(best)
            if not (yield from self._rank(best[None])).beats(before, _WORTH_A_HOP):
                settled = yield from self._close_in(best, _CLOSE)
                best = yield from self._add_absent(settled)
                if best is not settled:
                    best = yield from self._race(best, _WIDE, _ROUGH)
                elif not (yield from self._rank(best[None])).beats(before, _WORTH_A_PASS):
                    return best
            if (yield from self._rank(best[None])).beats(before, _WORTH_A_PASS):
                self.landings = {}  # which were found beside a design that is now far behind
                best = yield from self._race(best, (0.03,), _ROUGH)
        return (yield from self._close_in(best, _CLOSE))

    def differs(self, best: Designs, start: Designs, share: float) -> bool:
        """Whether `best` is infeasible, or its cost is not within that `share` of `start`'s."""
        (npc, violation), (before, _) = (self.scores[tuple(x.tolist())] for x in (best, start))
        return not (violation <= _NEAR and abs(npc - before) <= share * abs(npc))

    def learn_from(self, best: Designs, others: Designs) -> Steps[Designs]:
        """If one of the `others`, which were found for similar studies, is better, polish that."""
        own = yield from self._rank(best[None])
        designs = _tidy(others, self.space)
        rival = yield from self._rank(designs)
        if not rival.beats(own, _WORTH_A_PASS):
            return best
        return (yield from self.polish(designs[rival.order[0]], best[None]))

    def refine(self, best: Designs) -> Steps[Designs]:
        """Find the last digits of a design that was polished in float32."""
        return self._close_in(best, _LAST_DIGITS)

    def recheck(self, best: Designs, changed: bool) -> Steps[Designs]:
        """If the scoring has `changed`, forget old scores, and polish `best` if it now fails."""
        if not changed:
            return best
        before = self.scores.get(tuple(best.tolist()), (0, 0))[1]
        self.scores, self.landings, self.record = {}, {}, np.inf
        if (yield from self._rank(best[None])).violation <= before * (1 + 1e-6):
            return best
        return (yield from self.polish(best, best[None]))

    def _score(self, designs: Designs) -> Steps[Designs]:
        """The NPC and violation of each design, [design, 2]."""
        keys = list(map(tuple, designs.tolist()))
        # A cloud over whole units soon holds nothing new, and then costs nothing.
        new = list({key: None for key in keys if key not in self.scores})
        if new:
            scores = yield np.array(new)
            self.scores.update(zip(new, scores.tolist(), strict=True))
            self.record = scores[scores[:, 1] == 0, 0].min(initial=self.record)
        self.tried += len(new)
        return np.array([self.scores[key] for key in keys])

    def _rank(self, designs: Designs, budget: float = np.inf) -> Steps[_Ranking]:
        """Rank by violation and then by cost, but with all that are over the `budget` last."""
        found = yield from self._score(designs)
        order = np.lexsort((*found.T, np.maximum(found[:, 0] - budget, 0)))
        return _Ranking(order, found[order[0], 0], found[order[0], 1], found[order])

    def _spread(self, best: Designs, reach: float) -> Designs:
        """The standard deviations of a cloud that is `reach` times as wide as each size."""
        floor = np.minimum(_FLOOR * self.widths, np.where(best > 0, 10 * best, np.inf))
        return reach * np.maximum(best, np.maximum(floor, 10 * self.space.step))

    def best_of(self, *designs: Designs) -> Steps[Designs]:
        """The best of the `designs`, and the first of any that tie."""
        return designs[(yield from self._rank(np.array(designs))).order[0]]

    def _race(
        self, best: Designs, reaches: Sequence[float], limits: _Limits, *others: Designs
    ) -> Steps[Designs]:
        """Race a cloud of each reach round `best`, as room allows, and one round each other."""
        starts = [(best, reach) for reach in reaches[: max(self.room // self.fewest, 1)]]
        starts += [(other, 0.01) for other in others]
        limits = limits._replace(races=len(starts) > 1)
        clouds = [self._descend(x, self._spread(x, reach), limits) for x, reach in starts]
        return (yield from self.best_of(best, *(yield from side_by_side(clouds, self.batch))))

    def _close_in(self, best: Designs, reaches: Sequence[float]) -> Steps[Designs]:
        """Polish to the full tolerance, beside any landings that are too close to rule out."""
        large, landings = self.space.step > _LARGE * best, [best, *self.landings.values()]
        ranking = yield from self._rank(np.array(landings))
        near = ranking.npc + _WORTH_A_PASS.cheaper * abs(ranking.npc)
        by_units = {tuple(best[large]): best}
        for index, (npc, violation) in zip(ranking.order, ranking.scores, strict=True):
            if violation == 0 and npc < near:
                by_units.setdefault(tuple(landings[index][large]), landings[index])
        others = list(by_units.values())[1 : 1 + _RUNNERS_UP]
        best = yield from self._race(best, reaches, _Limits(_ROUNDS, self.effort.patience), *others)
        return (yield from self._settle(best))

    def _descend(
        self, best: Designs, spread: Designs, limits: _Limits, held: int | None = None
    ) -> Steps[Designs]:
        """Follow a cloud that starts with this `spread`, and keeps the size at the index `held`."""
        fixed = np.arange(len(best)) == held
        lower, upper = (np.where(fixed, best, bound) for bound in self.space[:2])
        space, free = Space(lower, upper, self.space.step), np.sum(lower < upper)
        tolerance = max(limits.tolerance, self.effort.tolerance)
        centre, covariance, mark = best, np.diag(spread**2), (np.inf, np.inf)
        idle, origin = 0, best
        self.clouds += 1
        for _ in range(limits.rounds):
            count = min(max(self.room // self.clouds, self.fewest), _MOST)
            root = np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-30))
            cloud = centre + self.random.standard_normal((count, len(best))) @ root.T
            cloud = np.clip(cloud, lower, upper)
            designs = _tidy(cloud, space)
            cloud[0] = designs[0] = best
            budget = self.record + _BUDGET * abs(self.record) if limits.races else np.inf
            order, npc, violation, scores = yield from self._rank(designs, budget)
            best, idle, weights = designs[order[0]], idle + 1, _weights(count)
            # A small part of a dear system hardly moves the cost, and so needs a finer tolerance.
            narrow = (covariance.diagonal() <= self._spread(best, _NARROW) ** 2).all()
            slack = tolerance * abs(npc) * (1 if narrow else 0.1)
            if violation < mark[1] * (1 - tolerance) or npc < mark[0] - slack:
                mark, idle = (npc, violation), 0
            elite = scores[: len(weights) + 1]
            level = elite[-1, 1] <= violation * (1 + tolerance) and abs(elite[-1, 0] - npc) <= slack
            least_npc, least_violation = elite.min(0) - _HOPE * np.ptp(elite, 0)
            hopeless = least_violation > 0 or least_npc > (budget if violation else self.record)
            # One that has had to move round a held size may have found its best so far by luck.
            patience = limits.patience * (2 if held is not None and (best != origin).any() else 1)
            if idle >= patience or level or (limits.races and hopeless):
                break
            steps = cloud[order[: len(weights)]] - centre
            centre = centre + weights @ steps
            # Few members in many variables say little about the shape, which then changes slowly.
            rate = min(1 / float(1 + free * (weights @ weights)), 0.8)
            # The factor above 1 keeps the cloud from shrinking faster than it can travel.
            covariance = (1 - rate) * covariance + rate * 1.3 * (steps.T * weights) @ steps
        self.clouds -= 1
        return best

    def _add_absent(self, best: Designs) -> Steps[Designs]:
        """Try adding each technology that `best` lacks, and return the better design.

        A battery's energy is of no use without power, nor a fuel cell without an electrolyser and
        a tank, so adding any one alone only costs more. Each is therefore held at a small size
        while a cloud finds what should go with it, and that mix is then tried at many sizes.
        """
        lower, upper, unit = map(np.asarray, self.space)
        each = np.eye(len(best), dtype=bool)
        own, *dropped = yield from self._score(np.vstack([best, np.where(each, lower, best)]))
        # Whatever can go at no loss is absent, such as the power of a battery that has no energy.
        slack = np.array([self.effort.tolerance * abs(own[0]), 0])
        absent = (np.array(dropped) <= own + slack).all(axis=1) & (lower < upper)
        if absent.sum() <= 1 and unit[absent].all():  # `_hop` has tried whole units by themselves
            return best
        bare, record = np.where(absent, lower, best), self.record
        trial, works_alone = yield from self._trial_sizes(bare, absent)
        self.record = record  # a size that was scored only for its price leads no race
        spread = np.where(absent, trial, self._spread(best, 0.003))
        start, limits = self.tidy(bare + trial), _Limits(_ROUNDS // 4, self.effort.patience)
        clouds = [self._descend(start, spread, limits, int(x)) for x in np.flatnonzero(works_alone)]
        found = [best]
        for end in (yield from side_by_side(clouds, self.batch)):
            mixes = end, *self.tidy(bare + np.outer(_MULTIPLES, end - bare))
            found += [mix for mix in mixes if (mix > bare)[absent].any()]
        order, npc, violation, _ = yield from self._rank(np.array(found))
        return found[order[0]] if (violation, npc) < (own[1], own[0] - slack[0] / 10) else best

    def _trial_sizes(
        self, bare: Designs, absent: NDArray[np.bool_]
    ) -> Steps[tuple[Designs, NDArray[np.bool_]]]:
        """How much of each `absent` variable costs `_TRIAL` of the NPC, and whether it has an
        effect without the others. A battery's power has none, and is priced beside a little energy.
        """
        little = np.maximum(1e-3 * self.widths, self.space.step) * absent
        added = np.vstack([0 * bare, np.diag(self.widths)[absent]])
        designs = self.tidy(np.vstack([bare + added, bare + little + added]))
        npc = (yield from self._score(designs))[:, 0].reshape(2, -1)
        alone, together = np.zeros((2, len(bare)))
        alone[absent], together[absent] = np.nan_to_num(np.abs(npc[:, 1:] - npc[:, :1]))
        shares = _TRIAL * abs(npc[0, 0]) / np.maximum(together, 1e-9)
        sizes = np.maximum(np.fmin(shares, 0.1) * self.widths, self.space.step)
        return sizes * absent, alone > 0

    def _hop(self, best: Designs) -> Steps[Designs]:
        """Try large units more or fewer, and minor sizes smaller, with the rest adjusting."""
        units, spare = np.asarray(self.space.step), best - self.space.lower
        large = units > _LARGE * best
        if not (large.any() or self.effort.minor):
            return best
        prices = yield from self._prices(best)
        minor = ~large & (spare * prices < self.effort.minor)
        changes = [(int(x), way * units[x]) for x in np.flatnonzero(large) for way in (-1, 1)]
        changes += [(int(x), -_CUT * spare[x]) for x in np.flatnonzero(minor)]
        self.landings |= {(index, best[index]): best for index, _ in changes}
        walks = [self._walk(best, index, unit, prices) for index, unit in changes]
        landings = yield from side_by_side(walks, self.batch)
        return (yield from self.best_of(best, *itertools.chain(*landings)))

    def _prices(self, best: Designs) -> Steps[Designs]:
        """Roughly the share of the NPC that one kW, or the like, of each variable costs."""
        self.tried += len(best) + 1
        # These may lie beyond the bounds, and so are kept out of `scores`.
        own, *others = (yield np.vstack([best, best + np.diag(self.widths)]))[:, 0]
        shares = np.abs(others - own) / np.maximum(self.widths * abs(own), 1e-30)
        return np.fmax(shares, 1e-30)

    def _walk(
        self, best: Designs, index: int, unit: float, prices: Designs
    ) -> Steps[list[Designs]]:
        """The designs along a ridge, with ever more of `unit` added to one size of `best`.

        Where one source trades evenly against another, the cost can rise a little for a long way
        and then fall. So the strides double while it stays near, and then halve to find the end.
        """
        held, own = np.arange(len(best)) == index, (yield from self._rank(best[None]))
        flat, climbed = self.effort.climb * abs(own.npc), 0.0
        landings, here, slope, stride, widening = list[Designs](), best, held * unit, 1, True
        while stride and (start := self.tidy(here + stride * slope))[index] != here[index]:
            # To make up for this change, no other size need move by more than the same money.
            most = max(abs(start - here)[index] * prices[index], _TRIAL) / prices
            landings.append(end := (yield from self._land(start, index, most, not landings)))
            found = yield from self._rank(end[None])
            rise = np.inf if own.violation or found.violation else found.npc - own.npc
            if rise < 0 or (rise <= flat and (end != here)[~held].any()):
                here, moved = end, (end - here) * (held | (self.space.step <= _LARGE * end))
                slope, climbed = moved * unit / moved[index], rise
            elif rise > _CLIFF * flat or not widening:
                widening = False
            else:  # it has climbed gently out of a hollow
                break
            stride = stride * 2 if widening else stride // 2
            if climbed > flat / 2 and stride * abs(unit) < _NEAR_THE_END * abs(here - best)[index]:
                break  # so short a stretch will not fall back to where the walk began
        return landings

    def _land(self, start: Designs, index: int, most: Designs, first: bool) -> Steps[Designs]:
        """The best design near `start` that keeps one of its sizes. `most` caps the spread."""
        if (index, start[index]) not in self.landings:
            reach, patience = (0.1, _ROUGH.patience) if first else (0.01, 5)
            limits = _Limits(_ROUNDS // (2 if self.effort.climb else 4), patience, tolerance=1e-5)
            # What the design has little of may be the cheapest way to stand in for a large unit.
            spread = np.maximum(self._spread(start, reach), first * _STAND_IN * self.widths)
            spread, large = np.minimum(spread, most), self.space.step > _LARGE * start
            end = yield from self._descend(start, spread, limits, index)
            if first and self.effort.climb and (end != start)[large].any():
                # Another large unit is the quickest way to meet a limit, but may not be the best.
                other = yield from self._descend(start, spread * ~large, limits, index)
                end = yield from self.best_of(end, other)
            self.landings[index, start[index]] = end
        return self.landings[index, start[index]]

    def _settle(self, best: Designs) -> Steps[Designs]:
        """Move until nothing is gained by a small change to one or two sizes.

        The changes are a unit more or fewer, trimming or dropping a size, and scaling two together,
        as along the ridge of a battery's kWh and kW.
        """
        space, each = self.space, np.eye(len(best), dtype=bool)
        single = np.vstack([each * space.step, each * -space.step, 0 * best])
        moves = np.unique((single[:, None] + single).reshape(-1, len(best)), axis=0)
        pairs = [one | other for one, other in itertools.combinations(each, 2)]
        factors = 1 + np.kron(np.c_[list(_STRETCHES)], np.reshape(pairs, (-1, len(best))))
        factors = np.vstack([factors, 1 - _TRIM * each])
        while True:
            nearby = np.vstack([best + moves, np.where(each, space.lower, best), best * factors])
            leader = yield from self.best_of(best, *_tidy(nearby, space))
            if leader is best:
                return best
            further = _tidy(best + np.outer(_STRIDES, leader - best), space)
            best = yield from self.best_of(leader, *further)
