"""Steering a plan to meet the study's limits on self-sufficiency, renewables and CO2.

Each such limit is a shadow price on imports, generation or carbon. The plan is made again at a few
prices, until the least that meets the limit is pinned between two. Many hours can tip at the same
price, so the year is then split: the higher price holds until some hour, and the lower one after.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import rounding_error, share, slope_only
from mgjax.dispatch.planner import merit_order
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.types import Flows, Shadow, Totals
from mgjax.engine.model import Model

# What the shadow price of each limit is put on.
_PRICED = {
    "ssr_min": ("imports",),
    "renewable_min": ("imports", "generation"),
    "co2_max": ("carbon",),
}
_HIGHEST = 100.0  # times the dearest real price. At that, the limit comes before any cost.
_TOLERANCE = 3e-4  # of the year's running cost
_PRICE_TRIALS, _TRIALS = 9, 14  # the most before the year is split, and the most in all

_ByLimit = Float[Array, " limits"]


class Trial(NamedTuple):
    """What came of one year's run."""

    year: tuple[Totals, Flows]
    cost: Array  # of running it, for each kWh of demand
    excesses: _ByLimit  # in kWh or kg for each kWh of demand, and negative if there is room


# From a model, its sizes and the shadow prices. It must get all that is traced as arguments.
Run = Callable[[Model, Any, Shadow], Trial]


class _Policy(NamedTuple):
    early: _ByLimit
    late: _ByLimit
    split: _ByLimit  # the share of the year that has the early price


class _End(NamedTuple):
    """One end of the bracket round a limit."""

    price: Array
    split: Array
    cost: Array
    excess: Array


class _Best(NamedTuple):
    missed: Array
    trial: Trial
    policy: _Policy


class _Search(NamedTuple):
    trials: Array
    splitting: Array
    done: Array
    missing: _End
    meeting: _End
    policy: _Policy  # that of the meeting end
    best: _Best


def steering_limits(model: Model, plant: Plant) -> list[str]:
    """The model's limits that the choice of a plan can bear on."""
    if not model.strategy.restore().heeds_shadow_prices:
        return []
    if plant.grid and (plant.stores or plant.generators):
        return [key for key in _PRICED if key in model.limits]
    return ["co2_max"] * ("co2_max" in model.limits and len(plant.generators) > 1)


def _shadow(keys: list[str], policy: _Policy, hours: int) -> Shadow:
    clock = jnp.arange(hours, dtype=policy.split.dtype) / hours
    prices = dict.fromkeys(Shadow._fields, jnp.zeros_like(clock))
    for key, early, late, split in zip(keys, *policy, strict=True):
        for field in _PRICED[key]:
            prices[field] = prices[field] + jnp.where(clock < split, early, late)
    return Shadow(**prices)


def _pick(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), one, other)


def _meet_one(
    attempt: Callable[[_Policy], Trial], max_price: Array, state: tuple[_Policy, _Best], own: Array
) -> tuple[tuple[_Policy, _Best], tuple[Array, Array]]:
    """The policy for the limit that `own` marks, with the others' held, and its two prices."""
    margin = rounding_error(max_price)

    def step(search: _Search) -> _Search:
        low, high = search.missing, search.meeting
        tolerance = _TOLERANCE * jnp.maximum(jnp.abs(low.cost), jnp.abs(high.cost))
        # At this price, the two ends are equally good.
        chord = share(high.cost - low.cost, low.excess - high.excess)
        halfway = jnp.sqrt((low.price + 1e-3 * max_price) * high.price)
        price = jnp.where((low.price < chord) & (chord < high.price), chord, halfway)
        price = jnp.where(search.trials < 2, search.trials * _HIGHEST * max_price, price)
        room = jnp.minimum(share(tolerance / 2, chord), -high.excess / 2)
        split = low.split + (high.split - low.split) * share(
            low.excess + room, low.excess - high.excess
        )
        tried = _pick(search.splitting, (high.price, low.price, split), (price, price, 0 * split))
        policy = _pick(own, _Policy(*tried), search.policy)

        trial = attempt(policy)
        excess = jnp.where(own, trial.excesses, 0).sum() + margin
        met, missed = excess <= 0, jnp.maximum(trial.excesses + margin, 0).sum()
        best = search.best
        better = (missed < best.missed) | ((missed == best.missed) & (trial.cost < best.trial.cost))
        end = _End(
            price=jnp.where(search.splitting, jnp.where(met, high.price, low.price), price),
            split=jnp.where(search.splitting, split, met.astype(split.dtype)),
            cost=trial.cost,
            excess=excess,
        )
        gain = low.cost - trial.cost + price * (low.excess - excess)
        pinned = (search.trials >= 2) & (price == chord) & (gain <= tolerance)
        close = (search.splitting | pinned) & met & (-excess * chord <= tolerance)
        settled = jnp.where(search.trials == 0, met, jnp.where(search.trials == 1, ~met, close))
        return _Search(
            trials=search.trials + 1,
            splitting=search.splitting | pinned | (search.trials + 1 >= _PRICE_TRIALS),
            done=settled | (search.trials + 1 >= _TRIALS),
            missing=_pick(met, low, end),
            meeting=_pick(met, end, high),
            policy=_pick(met | (search.trials == 1), policy, search.policy),
            best=_pick(better, _Best(missed, trial, policy), best),
        )

    zero, no = 0 * max_price, jnp.array(False)
    blank = _End(zero, zero, zero, zero)
    found = lax.while_loop(lambda x: ~x.done, step, _Search(zero, no, no, blank, blank, *state))
    binds = found.trials > 2
    return (found.policy, found.best), (found.missing.price * binds, found.meeting.price * binds)


def steered(
    run: Run, keys: list[str], model: Model, sizes: Any
) -> tuple[Totals, Flows, dict[str, Array]]:
    """The cheapest year that meets the limits `keys`, or else the nearest, and their prices."""
    hours, count = len(model.inputs.load), len(keys)

    def attempt(model: Model, sizes: Any, policy: _Policy) -> Trial:
        return run(model, sizes, _shadow(keys, policy, hours))

    fixed = lax.stop_gradient((model, sizes))
    max_price = merit_order.max_price_of(fixed[0].plant(fixed[1]), fixed[0].inputs)
    free = _Policy(*[jnp.zeros(count, max_price.dtype)] * 3)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, *fixed, free))
    # One limit's price can upset another, so with several, each is gone over twice.
    turns = jnp.tile(jnp.eye(count, dtype=bool), (1 if count == 1 else 2, 1))
    start = free, _Best(max_price * jnp.inf, blank, free)
    (_, best), brackets = lax.scan(
        partial(_meet_one, partial(attempt, *fixed), max_price), start, turns
    )

    def holding_the_limits(model: Model, sizes: Any, policy: _Policy, ends: Array) -> Any:
        """The year, moved along each bracket by as much as keeps its limit just met."""
        trial = attempt(model, sizes, policy)
        totals, flows = trial.year

        def at_a_price(given: tuple[Array, Array]) -> tuple[Totals, Array]:
            own, price = given
            found = attempt(
                *lax.stop_gradient(
                    (model, sizes, _pick(own, _Policy(price, price, 0 * price), policy))
                )
            )
            return found.year[0], jnp.where(own, found.excesses, 0).sum()

        both = jnp.tile(turns[:count], (2, 1)), ends.ravel()
        each, excesses = lax.map(at_a_price, both)
        moves = share(trial.excesses, excesses[:count] - excesses[count:])
        return jax.tree.map(
            lambda x, at: x + moves @ (at[count:] - at[:count]), totals, each
        ), flows

    year, ends = best.trial.year, jnp.stack(brackets)[:, -count:]
    slopes = slope_only(holding_the_limits, year, model, sizes, best.policy, ends)
    totals, flows = jax.tree.map(jnp.add, year, slopes)
    return totals, flows, dict(zip(keys, best.policy.early, strict=True))
