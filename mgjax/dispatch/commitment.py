"""Unit commitment: which generators, and how many of their units, run in one hour.

A choice is the rated kW of each generator that is running. The cheapest is found by trying every
combination of units. Beyond `MOST_COMBINATIONS`, units start in merit order instead.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, larger, rounding_error, smaller
from mgjax.dispatch import stages
from mgjax.dispatch.plant import Generator, Plant
from mgjax.dispatch.year import Flows, Totals

MOST_COMBINATIONS = 256
# More sources than this are compared as a matrix, which runs slower but compiles far sooner.
_MOST_WRITTEN_OUT = 10

Running = tuple[Hourly, ...]  # the rated kW of each generator's units that run
_Year = tuple[Totals, Flows]


class Costs(NamedTuple):
    """A generator's, in money."""

    idling: Scalar  # an hour, for each kW that is running
    marginal: Scalar  # for each kWh

    @property
    def at_full_load(self) -> Scalar:
        """For each kWh."""
        return self.idling + self.marginal


class Offer(NamedTuple):
    """Up to `amount` kW from the grid, at `price` a kWh."""

    amount: Scalar
    price: Scalar


class Way(NamedTuple):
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


class Task(NamedTuple):
    """What an hour asks of the generators."""

    costs: tuple[Costs, ...]
    ways: tuple[Way, ...]  # the first of them imports
    least: tuple[Scalar, ...]  # the kW of each that must run
    rounding: Scalar  # a demand of no more than this many kW starts nothing
    for_reserve: Scalar | None = None  # the kW that must run to hold the operating reserve


def in_rank_order(plant: Plant) -> tuple[Plant, Callable[[_Year], _Year]]:
    """The plant with its generators sorted, and a function that gives a year's their own order."""
    order = sorted(range(len(plant.generators)), key=lambda index: plant.generators[index].rank)

    def unsorted(each: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(each[order.index(index)] for index in range(len(order)))

    def restore(year: _Year) -> _Year:
        keys = ("generated", "running_hours"), ("generators", "running")
        totals, flows = (
            part._replace(**{key: unsorted(getattr(part, key)) for key in own})
            for part, own in zip(year, keys, strict=True)
        )
        return totals, flows

    return replace(plant, generators=tuple(plant.generators[index] for index in order)), restore


def is_exact(generators: Sequence[Generator]) -> bool:
    """Whether every combination of their units is tried."""
    count = math.prod(one.most_units + 1 for one in generators)
    return len(generators) < 2 or count <= MOST_COMBINATIONS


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
    generators: Sequence[Generator], costs: Sequence[Costs], running: Running, way: Way
) -> Hourly:
    """The hour's cost if the `running` units and the grid share the demand by marginal cost."""
    floors = list(map(min_output, generators, running))
    offers = [*way.offers]
    total = -way.income
    for own, rated, floor in zip(costs, running, floors, strict=True):
        offers.append(Offer(rated - floor, own.marginal))
        total = total + own.idling * rated + own.marginal * floor
    lefts = left_for_each(way.demand - sum(floors), *zip(*offers, strict=True))
    pairs = zip(offers, lefts, strict=True)
    return jnp.asarray(sum((x.price * between(left, 0, x.amount) for x, left in pairs), total))


def _needed(task: Task, way: Way) -> Hourly:
    """The kW that must be running."""
    needed = way.uncovered
    return (
        needed if task.for_reserve is None else larger(needed, task.for_reserve)
    ) - task.rounding


def _score(generators: Sequence[Generator], task: Task, running: Running) -> Hourly:
    """The cost of a choice, or `UNLIMITED` if it loses load or reserve that another would keep."""
    scores, rated = [], sum(running)
    for index, way in enumerate(task.ways):
        enough = rated >= _needed(task, way)
        if index == 0:
            each = (x >= one.size for x, one in zip(running, generators, strict=True))
            enough = enough | reduce(jnp.logical_and, each)
        scores.append(jnp.where(enough, cost_of(generators, task.costs, running, way), UNLIMITED))
    return reduce(smaller, scores)


def _is_cheaper(cost: Hourly, best: Hourly) -> Array:
    return cost < best - rounding_error(cost) * jnp.abs(best)


def _units_of_one(generator: Generator, task: Task) -> Hourly:
    """Its cost is convex in the kW that run, so the best count is next to a corner of that."""
    fewest = larger(whole_units(generator, _needed(task, task.ways[0])), task.least[0])
    corners = [
        Way(way.demand, way.offers[:count]).uncovered - task.rounding
        for way in task.ways
        for count in range(len(way.offers))
    ]
    if not corners:
        return fewest
    choices: list[Scalar] = [generator.size]
    if (unit := generator.unit_size) is not None:
        choices = [whole_units(generator, x - less) for x in corners for less in (unit, 0)]
    best, least_cost = fewest, _score([generator], task, (fewest,))
    for choice in choices:
        cost = _score([generator], task, (rated := larger(choice, fewest),))
        cheaper = _is_cheaper(cost, least_cost)
        best, least_cost = jnp.where(cheaper, rated, best), jnp.where(cheaper, cost, least_cost)
    return best


def _best_of(
    generators: Sequence[Generator], task: Task, codes: Array, choice: Callable[[Array], Running]
) -> Running:
    """The `choice` of the first of the `codes` that costs least."""

    def better(best: tuple[Hourly, Array], code: Array, cost: Hourly) -> tuple[object, None]:
        cheaper = _is_cheaper(cost, best[0])
        return (jnp.where(cheaper, cost, best[0]), jnp.where(cheaper, code, best[1])), None

    def cost(code: Array, _: None) -> Hourly:
        return lax.stop_gradient(_score(generators, task, choice(code)))

    start = jnp.full_like(task.ways[0].demand, UNLIMITED), codes[-1]
    return choice(stages.scan([cost], better, start, codes)[0][1])


def _best_combination(generators: Sequence[Generator], task: Task) -> Running:
    """A combination's code has each generator's count of units in bits of its own."""
    widths = [one.most_units.bit_length() for one in generators]
    shifts = [0, *itertools.accumulate(widths[:-1])]
    every = itertools.product(*(range(one.most_units + 1) for one in generators))
    # The fewest units come first, and then the earliest generators, so as to settle a tie.
    ordered = sorted(every, key=lambda counts: (sum(counts), counts[::-1]))

    def choice(code: Array) -> Running:
        running = []
        for one, least, width, shift in zip(generators, task.least, widths, shifts, strict=True):
            count = (code >> shift) & (2**width - 1)
            some = 0 if one.unit_size is None else smaller(count * one.unit_size, one.size)
            running.append(larger(jnp.where(count == one.most_units, one.size, some), least))
        return tuple(running)

    codes = np.left_shift(ordered, shifts).sum(1)
    return _best_of(generators, task, jnp.asarray(codes, jnp.int32), choice)


def _in_merit_order(generators: Sequence[Generator], task: Task) -> Running:
    """Units start in the order of their cost at full load, until the demand is covered."""
    idle = [one.size - least for one, least in zip(generators, task.least, strict=True)]
    prices, started = [own.at_full_load for own in task.costs], sum(task.least)

    def of_way(way: Way) -> Running:
        amounts, others = [x.amount for x in way.offers], [x.price for x in way.offers]
        wanted = way.demand - task.rounding - started
        lefts = left_for_each(wanted, amounts + idle, others + prices)[len(others) :]
        if task.for_reserve is not None:
            needed = left_for_each(_needed(task, way) - started, idle, prices)
            lefts = list(map(larger, lefts, needed))
        return tuple(
            larger(whole_units(one, least + left - task.rounding * (least > 0)), least)
            for one, least, left in zip(generators, task.least, lefts, strict=True)
        )

    first, last = of_way(task.ways[0]), of_way(task.ways[-1])
    if len(task.ways) == 1:
        return first

    def choice(code: Array) -> Running:
        return tuple(jnp.where(code == 0, *pair) for pair in zip(first, last, strict=True))

    return _best_of(generators, task, jnp.arange(2), choice)


def cheapest(generators: Sequence[Generator], task: Task) -> Running:
    """The choice that serves the demand and holds the reserve, as far as any can, at least cost."""
    if len(generators) < 2:
        return tuple(_units_of_one(one, task) for one in generators)
    return (_best_combination if is_exact(generators) else _in_merit_order)(generators, task)


class Engines(NamedTuple):
    """What the generators remember from one hour to the next."""

    running: Running
    started: tuple[tuple[Hourly, ...], ...]  # by generator, the kW started in each recent hour

    @classmethod
    def at_rest(cls, generators: Sequence[Generator], zero: Hourly) -> "Engines":
        """With none running."""
        recent = tuple((zero,) * (one.min_up_hours - 1) for one in generators)
        return cls((zero,) * len(generators), recent)

    @property
    def must_run(self) -> tuple[Scalar, ...]:
        """The kW of each that have not yet run for their minimum time."""
        pairs = zip(self.started, self.running, strict=True)
        return tuple(smaller(sum(recent), rated) if recent else 0.0 for recent, rated in pairs)

    def after(self, running: Running) -> "Engines":
        """An hour later, in which these units were `running`."""
        each = zip(running, self.running, self.started, strict=True)
        recent = ((larger(now - last, 0), *earlier)[:-1] for now, last, earlier in each)
        return Engines(running, tuple(recent))
