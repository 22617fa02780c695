"""A year that repeats: each cyclic store starts at the level at which its own year ends.

Once a store has been full or empty it has forgotten how it began, so a warm-up on December gives
that level in most designs. The year is run from there, and again from its end until the two agree.
A generator's minimum run is carried over the year's turn in the same way.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import rounding_error, share
from mgjax.dispatch.devices import Battery, States, Store
from mgjax.dispatch.flexible_demand import FlexibleDemand
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Flows, Totals

WARM_UP_DAYS = 31
_MOST_RUNS = 10
# Enough for one store, or for a bank of batteries, in float32. There a search's batch waits for its
# slowest design, and a generator's minimum load leaves one in a thousand that never settles.
_FEW_RUNS = 4

# Each cyclic store's level and then each such generator's `ran_before`, as shares of their sizes.
_Shares = Float[Array, " shares"]
# It takes the plant and, if it can skip days, the hour to start from.
_Year = Callable[..., tuple[Totals, Flows, States]]


def _cyclic(plant: Plant) -> list[Store]:
    return [store for store in plant.stores if store.cyclic]


def _hours_carried(plant: Plant) -> list[int]:
    """For each generator, how many of the year's last hours the next year must know of."""
    return [x.min_up_hours if x.cyclic and x.min_up_hours > 1 else 0 for x in plant.generators]


def _starting_at(plant: Plant, start: _Shares) -> Plant:
    shares = iter(start)
    stores = [store.starting_at(next(shares)) for store in _cyclic(plant)]
    generators = [
        replace(one, ran_before=tuple(one.size * x for x in islice(shares, hours)))
        for one, hours in zip(plant.generators, _hours_carried(plant), strict=True)
        if hours
    ]
    return plant.with_devices([*stores, *generators])


def _closing_shares(plant: Plant, states: States, otherwise: _Shares) -> _Shares:
    """The shares at a run's end. A store of no size has any level, so it keeps its `otherwise`."""
    levels = (
        jnp.where(one.size > 0, one.soc_range[0] + share(states[one.name]["stored"], one.size), own)
        for one, own in zip(_cyclic(plant), otherwise, strict=False)
    )
    carried = (one for one, n in zip(plant.generators, _hours_carried(plant), strict=True) if n)
    ran = (share(kw, one.size) for one in carried for kw in states[one.name]["recent"])
    return jnp.stack([*levels, *ran])


def _tolerance(like: Array) -> float:
    return max(16 * rounding_error(like), 1e-9)


def _with_no_gain(plant: Plant, totals: Totals, settled: Array) -> Totals:
    """`totals` without the rounding error that is left in the gain of each `settled` store."""
    cleared = {
        one.name: totals.of(one) | {"level_gain": jnp.where(same, 0, totals.of(one)["level_gain"])}
        for one, same in zip(_cyclic(plant), settled, strict=False)
    }
    return totals._replace(components=totals.components | cleared)


class _Best(NamedTuple):
    miss: Array
    start: _Shares
    year: Any


class _Search(NamedTuple):
    runs: Array
    start: _Shares  # for the next run
    before: _Shares  # that of the last one
    drift: _Shares  # how much higher the last one ended than it began
    best: _Best


def _fixed_point(
    year_from: Callable[[_Shares], tuple[Any, _Shares]],
    guess: _Shares,
    bounds: tuple[Array, Array],
    blank: Any,
    stores: int,
    once: Array | bool = False,
) -> _Search:
    """Find the year that ends where it began or, if none does, the nearest that ends no lower.

    `blank` has the form of a year. With `once`, it stops after the first run.
    """
    tolerance = _tolerance(guess)
    most = _FEW_RUNS if stores <= 1 and guess.dtype == jnp.float32 else _MOST_RUNS
    most_runs = jnp.where(once, 1, most)

    def again(search: _Search) -> _Search:
        start = search.start
        year, end = year_from(start)
        drift = jnp.where(jnp.abs(end - start) > tolerance, end - start, 0)
        miss = (jnp.abs(drift) + (drift < 0)).sum()
        best = _Best(miss, start, year)
        best = jax.tree.map(partial(jnp.where, ~(miss > search.best.miss)), best, search.best)
        # A store that is never full or empty drifts on from year to year. So every second run
        # jumps to where the last two say that the drift ends.
        moved = start - search.before
        easing = share((search.drift - drift) * jnp.sign(moved), jnp.abs(moved))
        ahead = start + drift / jnp.clip(easing, tolerance, 1)
        ahead = jnp.clip(ahead, jnp.minimum(bounds[0], end), jnp.maximum(bounds[1], end))
        following = jnp.where((search.runs % 2 == 1) & (drift != 0), ahead, end)
        return _Search(search.runs + 1, following, start, drift, best)

    def unsettled(search: _Search) -> Array:
        return (search.best.miss > 0) & (search.runs < most_runs)

    nothing = _Best(jnp.array(jnp.inf, guess.dtype), guess, blank)
    return lax.while_loop(unsettled, again, _Search(jnp.int32(0), guess, guess, guess, nothing))


def until_it_repeats(
    run: _Year,
    plant: Plant,
    warm_up: _Year | None = None,
    warm_up_from: int | None = None,
) -> tuple[Totals, Flows]:
    """The year that `run` gives from the cyclic levels.

    To warm up, either `warm_up` runs only the last weeks, or `run` itself is given the hour
    `warm_up_from`. The second way compiles the year once and not twice.
    """
    cyclic, hours = _cyclic(plant), sum(_hours_carried(plant))
    if not (cyclic or hours):
        return run(plant)[:2]
    ends = [one.soc_range for one in cyclic]
    firsts = [jnp.clip(one.soc_initial, *one.soc_range) for one in cyclic]
    dtype = jnp.result_type(*jax.tree.leaves(plant))
    guess = jnp.array(firsts + [0] * hours, dtype)
    # Bounds that are the wrong way round leave a generator just as the last run ended.
    low, high = jnp.array(ends + [(1, 0)] * hours, dtype).T
    begun = partial(_starting_at, plant)
    stores = 1 if all(isinstance(one, Battery) for one in cyclic) else len(cyclic)

    # Any other store may remember for a whole year.
    if not all(isinstance(one, Battery | FlexibleDemand) for one in cyclic):
        warm_up = warm_up_from = None

    def year_from(first_hour: Array, start: _Shares) -> tuple[tuple[Totals, Flows], _Shares]:
        totals, flows, states = run(begun(start), *[first_hour] * (warm_up_from is not None))
        end = _closing_shares(plant, states, start)
        return (_with_no_gain(plant, totals, jnp.abs(end - start) <= _tolerance(end)), flows), end

    if warm_up:
        guess = _closing_shares(plant, warm_up(begun(guess))[2], guess)

    # A derivative cannot pass back through the search, so the year is traced once, and all that it
    # reads becomes an argument of a function with a derivative of its own.
    traced, shapes = jax.make_jaxpr(year_from, return_shape=True)(new_year := np.int32(0), guess)

    def replay(numbers: list[Any], first_hour: Any, start: _Shares) -> Any:
        leaves = jax.core.eval_jaxpr(traced.jaxpr, numbers, first_hour, start)
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    def settled(numbers: list[Any], guess: _Shares, bounds: tuple[Array, Array]) -> _Best:
        blank = jax.tree.map(jnp.zeros_like, shapes[0])
        if warm_up_from is None:
            year = partial(replay, numbers, new_year)
            return _fixed_point(year, guess, bounds, blank, stores).best

        def stage(last: tuple[_Shares, _Best], first_hour: Array) -> tuple[Any, None]:
            part = partial(replay, numbers, first_hour)
            search = _fixed_point(part, last[0], bounds, blank, stores, once=first_hour > 0)
            return (search.start, search.best), None

        nothing = _Best(jnp.zeros_like(guess[0]), guess, blank)
        return lax.scan(stage, (guess, nothing), jnp.array([warm_up_from, 0], jnp.int32))[0][1]

    @jax.custom_jvp
    def repeating(numbers: list[Any], guess: _Shares, bounds: tuple[Array, Array]) -> Any:
        return settled(numbers, guess, bounds).year

    @repeating.defjvp
    def through_two_years(point: tuple[Any, ...], change: tuple[Any, ...]) -> Any:
        start = lax.stop_gradient(settled(*point).start)

        def second_year(numbers: list[Any]) -> Any:
            def one(moved: _Shares, _: None) -> tuple[_Shares, Any]:
                year, end = replay(numbers, new_year, start + moved)
                return end - lax.stop_gradient(end), year

            return jax.tree.map(lambda both: both[1], lax.scan(one, 0 * start, length=2)[1])

        return jax.jvp(second_year, point[:1], change[:1])

    return repeating(list(traced.consts), *lax.stop_gradient((guess, (low, high))))
