"""Unit commitment: which generators, and how many of their units, run in one hour.

A choice is the rated kW of each generator that is running. The cheapest is found by trying every
combination of units. Beyond `MOST_COMBINATIONS`, units start in merit order instead.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, larger, rounding_error, smaller
from mgjax.dispatch.plant import Generator

MOST_COMBINATIONS = 256
# More sources than this are compared as a matrix, which runs slower but compiles far sooner.
_MOST_WRITTEN_OUT = 10

Running = tuple[Hourly, ...]  # the rated kW of each generator's units that run


class Costs(NamedTuple):
    """What it costs to run a generator, in money."""

    idling: Scalar  # an hour, for each kW that is running
    marginal: Scalar  # for each kWh

    @property
    def at_full_load(self) -> Scalar:
        """The cost of a kWh at full load."""
        return self.idling + self.marginal


class Offer(NamedTuple):
    """Up to `amount` kW from the grid, at `price` a kWh."""

    amount: Scalar
    price: Scalar


class GridMode(NamedTuple):
    """One way to use the grid in an hour: to import, or to export.

    To export, the most that can be sold is added to the demand, and not selling it is an offer.
    """

    demand: Hourly  # kW
    offers: tuple[Offer, ...] = ()
    income: Scalar = 0.0  # from selling the most

    @property
    def uncovered(self) -> Hourly:
        """The kW that only generators can give."""
        return reduce(jnp.subtract, (offer.amount for offer in self.offers), self.demand)


class CommitmentProblem(NamedTuple):
    """What an hour asks of the generators."""

    costs: tuple[Costs, ...]
    modes: tuple[GridMode, ...]  # the first of them imports
    least: tuple[Scalar, ...]  # the kW of each that must run
    rounding: Scalar  # a demand of no more than this many kW starts nothing
    for_reserve: Scalar | None = None  # the kW that must run to hold the operating reserve


def _unit_count(generator: Generator) -> Scalar:
    return (
        1 if generator.unit_size is None else jnp.ceil(generator.size / generator.unit_size - 1e-4)
    )


def combinations(generators: Sequence[Generator]) -> Scalar:
    """The count of ways in which their units can be on or off, with like units not told apart."""
    return reduce(operator.mul, (_unit_count(one) + 1 for one in generators))


def whole_units(generator: Generator, power: Scalar) -> Hourly:
    """The rated kW of the fewest of its units that can give `power`, or else of them all."""
    if generator.unit_size is None:
        return jnp.where(power > 0, generator.size, 0)
    units = jnp.ceil(power * (1 / generator.unit_size))
    return between(units * generator.unit_size, 0, generator.size)


def min_output(generator: Generator, running: Hourly) -> Scalar:
    """The kW below which its `running` units cannot go."""
    return 0.0 if generator.min_load is None else generator.min_load * running


def left_for_each(
    demand: Hourly, limits: Sequence[Scalar], costs: Sequence[Scalar]
) -> list[Hourly]:
    """What the cheaper sources leave of `demand` for each one; a tie goes to the earlier source.

    The order changes with the hour, and a sort would stop XLA from compiling the year as one
    kernel, so the sources are compared in pairs.
    """
    if len(limits) > _MOST_WRITTEN_OUT:
        amounts, prices = (jnp.stack(jnp.broadcast_arrays(*each)) for each in (limits, costs))
        earlier, own = np.tri(len(limits), k=-1, dtype=bool), prices[:, None]
        return list(
            demand - jnp.where((prices < own) | (earlier & (prices == own)), amounts, 0).sum(1)
        )
    remainders = []
    for i in range(len(limits)):
        left = demand
        for j, other in enumerate(limits):
            if j != i:
                ahead = costs[j] <= costs[i] if j < i else costs[j] < costs[i]
                left = left - jnp.where(ahead, other, 0)
        remainders.append(left)
    return remainders


def cost_of(
    generators: Sequence[Generator], costs: Sequence[Costs], running: Running, mode: GridMode
) -> Hourly:
    """The hour's cost if the `running` units and the grid share the demand by marginal cost."""
    floors = list(map(min_output, generators, running))
    offers = [*mode.offers]
    total = -mode.income
    for own, rated, floor in zip(costs, running, floors, strict=True):
        offers.append(Offer(rated - floor, own.marginal))
        total = total + own.idling * rated + own.marginal * floor
    lefts = left_for_each(mode.demand - sum(floors), *zip(*offers, strict=True))
    pairs = zip(offers, lefts, strict=True)
    return jnp.asarray(sum((x.price * between(left, 0, x.amount) for x, left in pairs), total))


def _needed(problem: CommitmentProblem, mode: GridMode) -> Hourly:
    """The kW that must be running."""
    needed = mode.uncovered
    return (
        needed if problem.for_reserve is None else larger(needed, problem.for_reserve)
    ) - problem.rounding


def _score(generators: Sequence[Generator], problem: CommitmentProblem, running: Running) -> Hourly:
    """The cost of a choice, or `UNLIMITED` if it loses load or reserve that another would keep."""
    scores, rated = [], sum(running)
    for index, mode in enumerate(problem.modes):
        enough = rated >= _needed(problem, mode)
        if index == 0:
            each = (x >= one.size for x, one in zip(running, generators, strict=True))
            enough = enough | reduce(jnp.logical_and, each)
        scores.append(
            jnp.where(enough, cost_of(generators, problem.costs, running, mode), UNLIMITED)
        )
    return reduce(smaller, scores)


def _is_cheaper(cost: Hourly, best: Hourly) -> Array:
    return jnp.less(cost, best - rounding_error(cost) * jnp.abs(best))


def _units_of_one(generator: Generator, problem: CommitmentProblem) -> Hourly:
    """Its cost is convex in the kW that run, so the best count is next to a corner of that."""
    fewest = larger(whole_units(generator, _needed(problem, problem.modes[0])), problem.least[0])
    corners = [
        GridMode(mode.demand, mode.offers[:count]).uncovered - problem.rounding
        for mode in problem.modes
        for count in range(len(mode.offers))
    ]
    if not corners:
        return fewest
    choices: list[Scalar] = [generator.size]
    if (unit := generator.unit_size) is not None:
        choices = [whole_units(generator, x - less) for x in corners for less in (unit, 0)]
    best, least_cost = fewest, _score([generator], problem, (fewest,))
    for choice in choices:
        cost = _score([generator], problem, (rated := larger(choice, fewest),))
        cheaper = _is_cheaper(cost, least_cost)
        best, least_cost = jnp.where(cheaper, rated, best), jnp.where(cheaper, cost, least_cost)
    return best


def _best_of(
    generators: Sequence[Generator],
    problem: CommitmentProblem,
    count: Scalar,
    choice: Callable[[Hourly], Running],
) -> Running:
    """The first of `choice(0)`, ... `choice(count - 1)` that costs least."""
    fixed, (zero, worst) = (
        lax.stop_gradient(problem),
        (jnp.full_like(problem.modes[0].demand, value) for value in (0, UNLIMITED)),
    )

    # A choice is judged a turn after it is costed, or XLA would cost it once for each field.
    def turn(index: Array, state: tuple[Hourly, ...]) -> tuple[Hourly, ...]:
        code, (cost, least_cost, best) = index.astype(zero.dtype), state
        cheaper = _is_cheaper(cost, least_cost)
        following = lax.stop_gradient(_score(generators, fixed, choice(code)))
        return following, jnp.where(cheaper, cost, least_cost), jnp.where(cheaper, code - 1, best)

    turns = count + 1 if isinstance(count, int) else jnp.asarray(count + 1, jnp.int32)
    start: tuple[Hourly, ...] = worst, worst, lax.stop_gradient(zero + count - 1)
    if isinstance(turns, int) and count <= 4:  # a loop in each hour would slow a GPU severalfold
        return choice(reduce(lambda state, n: turn(jnp.int32(n), state), range(turns), start)[2])
    return choice(lax.fori_loop(0, turns, turn, start)[2])


def _best_combination(
    generators: Sequence[Generator], problem: CommitmentProblem, count: Scalar
) -> Running:
    """A combination's code has a digit for each generator, which is its count of units."""
    bases = [lax.stop_gradient(_unit_count(one) + 1.0) for one in generators]

    def choice(code: Hourly) -> Running:
        running = []
        for one, least, base in zip(generators, problem.least, bases, strict=True):
            rest = jnp.floor((code + 0.5) * (1 / base))
            units, code = code - rest * base, rest
            some = 0 if one.unit_size is None else units * one.unit_size
            running.append(larger(jnp.where(units == base - 1, one.size, some), least))
        return tuple(running)

    return _best_of(generators, problem, count, choice)


def _in_merit_order(generators: Sequence[Generator], problem: CommitmentProblem) -> Running:
    """Units start in the order of their cost at full load, until the demand is covered."""
    idle = [one.size - least for one, least in zip(generators, problem.least, strict=True)]
    prices, started = [own.at_full_load for own in problem.costs], sum(problem.least)

    def in_mode(mode: GridMode) -> Running:
        amounts, others = [x.amount for x in mode.offers], [x.price for x in mode.offers]
        wanted = mode.demand - problem.rounding - started
        lefts = left_for_each(wanted, amounts + idle, others + prices)[len(others) :]
        if problem.for_reserve is not None:
            needed = left_for_each(_needed(problem, mode) - started, idle, prices)
            lefts = list(map(larger, lefts, needed))
        return tuple(
            larger(whole_units(one, least + left - problem.rounding * (least > 0)), least)
            for one, least, left in zip(generators, problem.least, lefts, strict=True)
        )

    first, last = in_mode(problem.modes[0]), in_mode(problem.modes[-1])
    if len(problem.modes) == 1:
        return first

    def choice(code: Hourly) -> Running:
        return tuple(jnp.where(code == 0, *pair) for pair in zip(first, last, strict=True))

    return _best_of(generators, problem, 2, choice)


def cheapest(generators: Sequence[Generator], problem: CommitmentProblem) -> Running:
    """The choice that serves the demand and holds the reserve, as far as any can, at least cost."""
    if len(generators) < 2:
        return tuple(_units_of_one(one, problem) for one in generators)
    count = combinations(generators)
    if isinstance(count, int):  # single sets, so it is the same for every design
        exact = count <= MOST_COMBINATIONS
        return (
            _best_combination(generators, problem, count)
            if exact
            else _in_merit_order(generators, problem)
        )
    if 2 ** sum(one.unit_size is None for one in generators) > MOST_COMBINATIONS:
        return _in_merit_order(generators, problem)
    few = jnp.less_equal(count, MOST_COMBINATIONS)
    best = _best_combination(generators, problem, jnp.where(few, count, 0))
    return jax.tree.map(partial(jnp.where, few), best, _in_merit_order(generators, problem))


class Engines(NamedTuple):
    """What the generators remember from one hour to the next."""

    running: Running
    # For each generator with a minimum run, the kW that ran in that many hours, latest first.
    recent: tuple[tuple[Hourly, ...], ...]

    @classmethod
    def opening(cls, generators: Sequence[Generator], zero: Hourly) -> "Engines":
        """What the generators remember before the first hour."""
        before = (x.ran_before or (0,) * x.min_up_hours * (x.min_up_hours > 1) for x in generators)
        return cls((zero,) * len(generators), tuple(tuple(zero + x for x in kw) for kw in before))

    @property
    def must_run(self) -> tuple[Scalar, ...]:
        """The kW of each generator that have not yet run for their minimum time."""

        def started(recent: tuple[Hourly, ...]) -> Scalar:
            return sum(larger(now - last, 0) for now, last in pairwise(recent))

        return tuple(smaller(started(own), own[0]) if own else 0.0 for own in self.recent)

    def states(self, generators: Sequence[Generator]) -> dict[str, dict[str, Running]]:
        """What each of the `generators` remembers, by its name."""
        return {one.name: {"recent": kw} for one, kw in zip(generators, self.recent, strict=True)}

    def after(self, running: Running) -> "Engines":
        """What they remember after an hour in which these units were `running`."""
        pairs = zip(running, self.recent, strict=True)
        return Engines(running, tuple((now, *earlier)[:-1] for now, earlier in pairs))
