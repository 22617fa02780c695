"""Polishing the best design of a search, by local search and by gradient descent.

The best design lies where constraints meet, and a search that moves each variable by itself stalls
on the slanting ridge between two. So a cloud of designs is drawn round the best, and reshaped each
round to the spread of its better members (the rank-mu update of CMA-ES), which turns it along the
ridge. Each technology that the design lacks is then tried at a small size, with the rest adjusting.
Float32 can put a design on the wrong side of a limit, so the answer is confirmed in float64.

Each step is a generator that yields the designs it needs scored, so that one call can serve the
finishers of many runs.
"""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from mgjax.engine import batch, packing
from mgjax.search import Space

T = TypeVar("T")
Designs = NDArray[np.float64]
# It yields a batch of designs, is sent the NPC and violation of each, and at last returns a T.
Steps = Generator[Designs, Designs, T]

Exact = Callable[[Designs], tuple[float, float]]  # one design's NPC and violation, in float64

BATCH = 128  # by default. Every round has as many designs, so that it compiles once.
_ROUNDS = 100
_PASSES = 8
_LARGE = 0.015  # a unit is large if it is over this share of the size
_CLIFF = 5  # times `Effort.climb` is more than a doubled stride can add in a smooth hollow
_HOPE = 10  # a cloud seldom gains more than this many times the spread of its better members' costs
_FLOOR = 0.002  # a size at or near zero steps as if it were this share of its likely width
_STAND_IN = 0.01  # once a unit is changed, a size steps by at least this share of its likely width
_TRIAL = 1e-3  # an absent technology is tried at the size that moves the NPC by this share
_MULTIPLES = np.geomspace(0.01, 300, 16)  # and then at these multiples of that size
_NARROW = 0.08  # a cloud has found its sizes once it is no wider than this share of each
_STRETCHES = (-0.2, -0.05, 0.05, 0.25)  # shares by which two sizes are changed together
_TRIM = 0.03  # a share by which one size is cut
_NEAR = 1e-5  # a violation below this may be only rounding
# Each design starts a gradient walk at each of these rates, which are shares of its own sizes.
_RATES = np.array([0.1, 0.03, 0.01, 0.002], np.float32)
_LAST_RATE = 1e-4


class Effort(NamedTuple):
    """How hard to polish."""

    cloud: int  # the fewest designs in a round
    tolerance: float  # a gain below this share of the NPC counts as none
    patience: int  # the rounds with no gain after which a cloud is given up
    climb: float = 0.0  # a ridge is followed while it costs no more than this share above the best


FINE = Effort(cloud=96, tolerance=1e-8, patience=15)  # for float64
THOROUGH = Effort(cloud=96, tolerance=1e-6, patience=15)
# For a quick dispatch, which can afford long walks, and whose last digits float64 will find.
EXPLORING = Effort(cloud=96, tolerance=3e-5, patience=8, climb=0.015)
# For a dispatch that takes a hundred times as long as greedy's, and is itself only this accurate.
FRUGAL = Effort(cloud=32, tolerance=1e-4, patience=6)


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


class _Limits(NamedTuple):
    """When a cloud is given up."""

    rounds: int
    patience: int
    to_beat: float  # a cost, once the cloud has shrunk too far to reach it


class _Ranking(NamedTuple):
    order: NDArray[np.intp]  # best first, with ties in place
    npc: float  # of the best
    violation: float
    scores: Designs  # in that order

    def clearly_beats(self, other: "_Ranking") -> bool:
        return _WORTH_A_PASS.clearly_beats((self.violation, self.npc), (other.violation, other.npc))


def _tidy(designs: Designs, space: Space) -> Designs:
    """Round to whole units or six digits, so that a printed design is the design itself."""
    whole = space.step > 0
    units = np.round(designs / np.where(whole, space.step, 1)) * space.step
    digits = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(designs), 1e-4))))
    tidy = np.where(whole, units, np.round(designs * digits) / digits).round(10)
    # Ten watts are none in a range of kilowatts, though they may tip a limit in the ninth digit.
    tidy[tidy < np.minimum(1e-5 * space.upper, 1e-2)] = 0
    return np.clip(tidy, space.lower, space.upper) + 0.0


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
        self.scores: dict[tuple[float, ...], Designs] = {}
        self.landings: dict[tuple[int, float], Designs] = {}  # by the size that was held
        self.random = np.random.default_rng(seed)
        self.tried = 0
        fewest = max(effort.cloud, 8 * int(np.sum(space.lower < space.upper)))
        self.cloud = min(math.ceil(fewest / batch) * batch, max(fewest, BATCH))
        elite = min(self.cloud // 4, 24)
        self.weights = np.log((elite + 0.5) / np.arange(1, elite + 1))
        self.weights /= self.weights.sum()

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
                cloud = self.random.normal(best, spread, (self.cloud, len(best)))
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

    def polish(self, best: Designs, proposals: Designs) -> Steps[Designs]:
        """Take any better proposal, descend, try each large unit and what is absent, and repeat."""
        best = yield from self._best_of(best, *_tidy(proposals, self.space))
        for _ in range(_PASSES):
            before = yield from self._rank(best[None])
            lowest = yield from self._descend(best, self._spread(best, 0.1))
            landing = yield from self._hop(lowest)
            best = yield from self._descend(landing, self._spread(landing, 0.003))
            after = yield from self._rank(best[None])
            walked = self.effort.climb and landing is not lowest and not after.violation
            if walked or after.clearly_beats(before):
                continue
            best = yield from self._settle(best)
            if (richer := (yield from self._add_absent(best))) is best:
                return best
            best = richer
        return (yield from self._settle(best))

    def learn_from(self, best: Designs, others: Designs) -> Steps[Designs]:
        """If one of the `others`, which were found for similar studies, is better, polish that."""
        own = yield from self._rank(best[None])
        designs = _tidy(others, self.space)
        rival = yield from self._rank(designs)
        if not rival.clearly_beats(own):
            return best
        return (yield from self.polish(designs[rival.order[0]], best[None]))

    def refine(self, best: Designs) -> Steps[Designs]:
        """Find the last digits of a design that was polished in float32."""
        return (yield from self._settle((yield from self._descend(best, self._spread(best, 3e-4)))))

    def recheck(self, best: Designs, changed: bool) -> Steps[Designs]:
        """If the scoring has `changed`, forget old scores, and polish `best` if it now fails."""
        if not changed:
            return best
        before = self.scores.get(tuple(best.tolist()), (0, 0))[1]
        self.scores, self.landings = {}, {}
        if (yield from self._rank(best[None])).violation <= before * (1 + 1e-6):
            return best
        return (yield from self.polish(best, best[None]))

    def _score(self, designs: Designs) -> Steps[Designs]:
        """The NPC and violation of each design, [design, 2]."""
        keys = list(map(tuple, designs.tolist()))
        # A cloud over whole units soon holds nothing new, and then costs nothing.
        new = list({key: None for key in keys if key not in self.scores})
        for first in range(0, len(new), self.batch):
            some = new[first : first + self.batch]
            scores = yield np.resize(some, (self.batch, designs.shape[1]))
            self.scores.update(zip(some, scores, strict=False))
        self.tried += len(new)
        return np.array([self.scores[key] for key in keys])

    def _rank(self, designs: Designs) -> Steps[_Ranking]:
        found = yield from self._score(designs)
        order = np.lexsort(found.T)
        return _Ranking(order, found[order[0], 0], found[order[0], 1], found[order])

    def _spread(self, best: Designs, reach: float) -> Designs:
        """The standard deviations of a cloud that is `reach` times as wide as each size."""
        floor = np.minimum(_FLOOR * self.widths, np.where(best > 0, 10 * best, np.inf))
        return reach * np.maximum(best, np.maximum(floor, 10 * self.space.step))

    def _best_of(self, *designs: Designs) -> Steps[Designs]:
        return designs[(yield from self._rank(np.array(designs))).order[0]]

    def _descend(
        self, best: Designs, spread: Designs, held: int | None = None, limits: _Limits | None = None
    ) -> Steps[Designs]:
        """Follow a cloud that starts with this `spread`, and keeps the size at the index `held`."""
        fixed = np.arange(len(best)) == held
        lower, upper = (np.where(fixed, best, bound) for bound in self.space[:2])
        space = Space(lower, upper, self.space.step)
        rounds, patience, to_beat = limits or _Limits(_ROUNDS, self.effort.patience, np.inf)
        centre, covariance, idle = best, np.diag(spread**2), 0
        weights, tolerance, mark = self.weights, self.effort.tolerance, (np.inf, np.inf)
        for _ in range(rounds):
            cloud = self.random.multivariate_normal(
                centre, covariance, self.cloud - 1, check_valid="ignore"
            )
            cloud = np.clip(cloud, space.lower, space.upper)
            designs = np.vstack([best, _tidy(cloud, space)])
            order, npc, violation, scores = yield from self._rank(designs)
            best, idle = designs[order[0]], idle + 1
            # A small part of a dear system hardly moves the cost, and so needs a finer tolerance.
            narrow = (covariance.diagonal() <= self._spread(best, _NARROW) ** 2).all()
            slack = tolerance * abs(npc) * (1 if narrow else 0.1)
            if violation < mark[1] * (1 - tolerance) or (
                violation <= mark[1] and npc < mark[0] - slack
            ):
                mark, idle = (npc, violation), 0
            last_npc, last_violation = scores[len(weights)]
            level = last_violation <= violation * (1 + tolerance) and abs(last_npc - npc) <= slack
            hopeless = last_violation == 0 and npc - _HOPE * (last_npc - npc) > to_beat
            if idle == patience or level or hopeless:
                break
            steps = cloud[order[order > 0][: len(weights)] - 1] - centre
            centre = centre + weights @ steps
            # The factor above 1 keeps the cloud from shrinking faster than it can travel.
            covariance = 0.4 * covariance + 0.6 * 1.3 * (steps.T * weights) @ steps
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
        bare = np.where(absent, lower, best)
        trial, works_alone = yield from self._trial_sizes(bare, absent)
        spread = np.where(absent, trial, self._spread(best, 0.003))
        limits = _Limits(_ROUNDS // 4, self.effort.patience, np.inf if own[1] else own[0])
        start, found = self.tidy(bare + trial), [best]
        for index in np.flatnonzero(works_alone).tolist():
            mix = (yield from self._descend(start, spread, index, limits)) - bare
            found += [bare + mix, *self.tidy(bare + np.outer(_MULTIPLES, mix))]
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
        """Try large units more or fewer, which pays only if the rest adjust."""
        landings, units = [best], np.asarray(self.space.step)
        for index in np.flatnonzero(units > _LARGE * best):
            for step in (-units[index], units[index]):
                landings += yield from self._walk(best, int(index), step)
        return (yield from self._best_of(*landings))

    def _walk(self, best: Designs, index: int, unit: float) -> Steps[list[Designs]]:
        """The designs along a ridge, with ever more of `unit` added to one size of `best`.

        Where one source trades evenly against another, the cost can rise a little for a long way
        and then fall. So the strides double while it stays near, and then halve to find the end.
        """
        held, own = np.arange(len(best)) == index, (yield from self._rank(best[None]))
        to_beat, flat = np.inf if own.violation else own.npc, self.effort.climb * abs(own.npc)
        landings, here, slope, stride, widening = list[Designs](), best, held * unit, 1, True
        while stride and (start := self.tidy(here + stride * slope))[index] != here[index]:
            landings.append(end := (yield from self._land(start, index, to_beat, not landings)))
            found = yield from self._rank(end[None])
            rise = np.inf if own.violation or found.violation else found.npc - own.npc
            if rise <= flat and (end != here)[~held].any():
                here, moved = end, (end - here) * (held | (self.space.step <= _LARGE * end))
                slope = moved * unit / moved[index]
            elif rise > _CLIFF * flat or not widening:
                widening = False
            else:  # it has climbed gently out of a hollow
                break
            stride = stride * 2 if widening else stride // 2
        return landings

    def _land(self, start: Designs, index: int, to_beat: float, first: bool) -> Steps[Designs]:
        """The best design near `start` that keeps one of its sizes."""
        if first or (index, start[index]) not in self.landings:
            reach, patience = (0.1, self.effort.patience) if first else (0.01, 5)
            limits = _Limits(_ROUNDS // (2 if self.effort.climb else 4), patience, to_beat)
            # What the design has little of may be the cheapest way to stand in for a large unit.
            spread = np.maximum(self._spread(start, reach), first * _STAND_IN * self.widths)
            end = yield from self._descend(start, spread, index, limits)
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
            leader = yield from self._best_of(best, *_tidy(nearby, space))
            if leader is best:
                return best
            best = leader


def _normalise(slopes: Array) -> Array:
    return slopes / jnp.maximum(jnp.linalg.norm(slopes, axis=-1, keepdims=True), 1e-30)


def descend_gradient(
    steps: int, start: Array, space: Space, widths: Array, scenarios: packing.Scenarios
) -> Array:
    """Walk down the gradient through the dispatch with Adam, to propose better continuous sizes.

    It returns the designs, [run, design, variable], on the walks from `start`, [run, variable].
    `widths` are each run's `likely_widths`. Whole units stay as they are. Nothing is judged here:
    a walk crosses a limit again and again.
    """
    import optax  # a study of whole units need not wait for it

    runs, variables = start.shape
    lower, upper, step = (jnp.asarray(part)[:, None] for part in space)
    scale = jnp.maximum(start[:, None], 0.02 * widths[:, None]) * (step == 0)
    lanes = (runs, len(_RATES), variables, variables)
    directions = jnp.broadcast_to(scale[..., None] * jnp.eye(variables), lanes)
    directions = directions.reshape(runs, -1, variables)
    adam = optax.scale_by_adam(b1=0.7, b2=0.95)

    def advance(carry: tuple[Array, optax.OptState], done: Array) -> tuple[tuple, Array]:
        sizes, state = carry
        # Each direction is a design of its own, so that they fill the vector registers.
        copies = jnp.broadcast_to(sizes[:, :, None], lanes).reshape(directions.shape)
        slopes = batch.slope_runs(copies, directions, scenarios)
        cost, violation = (jnp.nan_to_num(part).reshape(sizes.shape) for part in slopes)
        # A size that is held at a bound must not take a share of the step.
        pinned = ((sizes <= lower) & (cost > 0)) | ((sizes >= upper) & (cost < 0))
        # Beyond a limit, the pull back outweighs the cost's: an exact penalty with no units.
        pull = _normalise(jnp.where(pinned & (violation == 0), 0, cost)) + 2 * _normalise(violation)
        update, state = adam.update(pull, state)
        rate = (_RATES ** (1 - done) * _LAST_RATE**done)[:, None]
        sizes = jnp.clip(sizes - rate * scale * update, lower, upper)
        return (sizes, state), sizes

    sizes = jnp.broadcast_to(start[:, None], lanes[:3])
    _, path = lax.scan(advance, (sizes, adam.init(sizes)), jnp.linspace(0, 1, steps) ** 3)
    return jnp.moveaxis(path, 1, 0).reshape(runs, -1, variables)
