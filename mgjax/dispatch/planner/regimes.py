"""Choosing which generators run in each hour, and whether the site buys or sells.

A generator's no-load fuel, an export price above the import price, or a battery's trading rules can
give an hour several regimes. Its cost is convex in the battery's move within each, but not across
them. So a dynamic programme over a grid of battery levels chooses the regimes, and `backward_pass`
then finds the best schedule that keeps to them. The grid's error can only cost a slightly worse
choice of regimes.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, between, larger, share, smaller
from mgjax.dispatch import backup, operating_reserve
from mgjax.dispatch.commitment import Running
from mgjax.dispatch.devices import Battery
from mgjax.dispatch.loops import multiple_shooting as shooting
from mgjax.dispatch.planner import cost_curve, forward_pass, merit_order, peaks
from mgjax.dispatch.planner.peaks import Peaks
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.run import Loop
from mgjax.dispatch.totals import at_highest_load
from mgjax.dispatch.types import Inputs

_LEVELS, _LEVELS_IN_FLOAT32 = 16, 8  # a search takes the quicker grid
_OVERLAP = 7 * 24  # hours of the years before and after, which make this one repeat

# The least cost of all later hours, by the hours that generators have run and the battery's level.
_Values = Float[Array, "states levels"]


class Regime(NamedTuple):
    """One way to run an hour."""

    running: Running
    buying: Array  # it matters only in an hour that `merit_order.has_two_regimes`


class Programme(NamedTuple):
    """What every hour of one design's dynamic programme shares."""

    plant: Plant
    max_price: Hourly
    penalty: Hourly  # for each kWh beyond a cap. Lost load costs a multiple of it.
    levels: Float[Array, " levels"]  # evenly from empty to full, in kWh above the floor

    @property
    def battery(self) -> Battery:
        """The planned battery. With none, one of no size stands in."""
        assert self.plant.battery is not None
        return self.plant.battery

    @property
    def switches(self) -> bool:
        """Whether it matters which generators run."""
        return bool(self.plant.generators) and not self.plant.convex.generators

    @property
    def ways(self) -> tuple[bool, ...]:
        """The values of `Regime.buying` that are tried."""
        return (True, False) if self.plant.grid and not self.plant.convex.grid else (True,)

    @property
    def states(self) -> int:
        """A state is the hours for which generators have run, up to the longest minimum run."""
        longest = max((one.min_up_hours for one in self.plant.generators), default=1)
        return 1 if longest == 1 else longest + 1


def programme(plant: Plant, max_price: Hourly, stores: bool) -> Programme:
    """The programme of a `plant` whose battery `stores` energy, or only stands in."""
    assert plant.battery is not None
    count = (_LEVELS_IN_FLOAT32 if max_price.dtype == jnp.float32 else _LEVELS) if stores else 2
    full = plant.battery.size * (1 - plant.battery.soc_min)
    levels = jnp.linspace(0, 1, count, dtype=max_price.dtype) * full
    return Programme(plant, max_price, merit_order.MIN_ENERGY * max_price, levels)


def _commitments(task: Programme, hour: Inputs) -> Running:
    """The units worth trying, with an array for each generator. In the first entry, none run."""
    plant, generators = task.plant, task.plant.generators
    if not task.switches:
        return tuple(jnp.stack([one.size]) for one in generators)
    if len(generators) == 1 and generators[0].unit_size is None:
        return (jnp.stack([0 * generators[0].size, generators[0].size]),)

    def cheapest(power: Hourly, stored: Hourly) -> Running:
        spare = operating_reserve.left_for_generators(
            plant, hour, {task.battery.name: {"stored": stored}}
        )
        some = larger(0 if spare is None else spare, unit / 2)
        return forward_pass.commit(plant, hour, task.max_price, power, None, some)

    # They are the cheapest if the battery does its most, stands in for one unit, rests or charges.
    units = (x.size if x.unit_size is None else smaller(x.unit_size, x.size) for x in generators)
    unit = reduce(smaller, (jnp.where(size > 0, size, UNLIMITED) for size in units))
    full = task.levels[-1]
    rate = smaller(task.battery.power_limit(hour), full)
    powers = jnp.stack([-rate, -smaller(unit, rate), 0 * rate, rate])
    found = jax.vmap(cheapest)(powers, jnp.stack([full, full, 0 * full, 0 * full]))
    return tuple(jnp.pad(each, (1, 0)) for each in found)


def _regimes(task: Programme, hour: Inputs) -> Regime:
    """All the regimes that are tried in an hour, along the first axis."""
    running = tuple(jnp.repeat(each, len(task.ways)) for each in _commitments(task, hour))
    choices = len(running[0]) // len(task.ways) if running else 1
    return Regime(running, jnp.array(task.ways * choices))


def _starting(plant: Plant, hour: Inputs, regime: Regime, lacking: Hourly) -> Hourly:
    """The other units' cost of idling. A real hour would start them if any kW were `lacking`."""
    each = zip(plant.generators, backup.generator_costs(plant, hour), regime.running, strict=True)
    return jnp.where(lacking > 0, sum(own.idling * (one.size - kw) for one, own, kw in each), 0)


def _priced(
    task: Programme, hour: Inputs, regime: Regime
) -> tuple[Array, Callable[[Array], Array]]:
    """The changes of level at which the hour's cost has corners, and its cost for any changes."""
    plant, battery, inverter = task.plant, task.battery, task.plant.inverter or ONE_BUS
    offers = merit_order.offers_of(plant, hour, task.max_price, running=regime.running)
    # Steep penalties would spread from level to level as the values are interpolated.
    for rank, name in enumerate(("over cap", "ev", "load"), 1):
        if name in offers.prices:
            offers.prices[name] = rank * task.penalty
    buying = regime.buying if len(task.ways) > 1 else None
    offers = merit_order.under_trading_rules(plant, offers, buying)
    if buying is not None:
        offers = offers._replace(amounts=merit_order.one_way(offers, regime.buying))
    spans, dc_range = cost_curve.spans_of(plant, offers, hour)
    renewable = dc_range.dc if dc_range.dc_evs is None else dc_range.dc + dc_range.dc_evs
    highest = smaller(dc_range.highest, renewable - inverter.dc_draw(-inverter.size))
    each = [dc_range.dc - inverter.dc_draw(spans[name].last) for name in spans]
    corners = battery.change_for(between(jnp.stack(each), dc_range.lowest, highest))
    least, most = (battery.change_for(power) for power in (dc_range.lowest, highest))

    units = zip(backup.generator_costs(plant, hour), regime.running, offers.floors, strict=True)
    fixed = sum(own.idling * rated + own.marginal * floor for own, rated, floor in units)

    def cost(changes: Array) -> Array:
        power = battery.power_for(changes)
        total, taken = merit_order.clear(plant, offers, offers.amounts, power)
        total += fixed + _starting(plant, hour, regime, taken["load"] + taken.get("ev", 0))
        if battery.cycling_cost is not None:
            total += battery.cycling_cost * larger(-power, 0)
        return jnp.where((changes >= least) & (changes <= most), total, UNLIMITED)

    return corners, cost


def _reserve_penalty(task: Programme, hour: Inputs, regime: Regime, stored: Array) -> Array:
    """The penalty for operating reserve that more units or more stored energy would have held."""
    needed = operating_reserve.left_for_generators(
        task.plant, hour, {task.battery.name: {"stored": stored}}
    )
    if needed is None or not task.plant.generators:
        return 0 * stored
    lacking = larger(needed - sum(regime.running), 0)
    return lacking * task.penalty / 2 + _starting(task.plant, hour, regime, lacking)


def _transitions(task: Programme, regimes: int) -> tuple[Any, Any]:
    """By regime and state, the next state, and whether that regime may be chosen."""
    hours_run, stopped = np.arange(task.states), np.arange(regimes)[:, None] < len(task.ways)
    following = np.where(stopped, 0, np.minimum(hours_run + 1, hours_run[-1]))
    return following.astype(np.int32), ~stopped | np.isin(hours_run, hours_run[[0, -1]])


def _interpolated(task: Programme, values: Array, levels: Hourly) -> Array:
    """`values`, whose last axis is the grid, at these `levels`."""
    last = len(task.levels) - 1
    place = between(levels * share(last, task.levels[-1]), 0, last)
    below = jnp.minimum(place.astype(jnp.int32), last - 1)
    low, high = (values.at[..., below + x].get(mode="promise_in_bounds") for x in (0, 1))
    return low + (high - low) * (place - below)


def _at_hours_end(task: Programme, hour: Inputs, later: _Values) -> _Values:
    """The values of the levels at which an hour ends, from those at which the next one starts."""
    held = smaller(task.levels, task.battery.usable_energy(hour))
    values = _interpolated(task, later, held * task.battery.retention)
    if hour.min_energy is None:
        return values
    return values + task.penalty / 2 * larger(hour.min_energy - held, 0)


class _Moves(NamedTuple):
    """An hour's costs, with the regimes on the first axis."""

    whole: Array  # of each whole number of the grid's steps, from the greatest rise downwards
    steps: Array  # how many of those lead to each corner of the hour's cost
    corners: Array  # of the moves to those corners
    reserve: Array  # by the level at which the hour starts


def _moves(task: Programme, hour: Inputs) -> _Moves:
    """Loops of single numbers leave the designs last, where they fill a CPU's vector registers."""
    count, step = len(task.levels), task.levels[1]

    def of(regime: Regime) -> _Moves:
        corners, cost = _priced(task, hour, regime)
        return _Moves(
            whole=lax.map(lambda n: cost(n * step), jnp.arange(count - 1, -count, -1, step.dtype)),
            steps=between(share(corners, step), -count, count - 0.5),
            corners=lax.map(cost, corners),
            reserve=_reserve_penalty(task, hour, regime, task.levels),
        )

    return lax.map(of, _regimes(task, hour))


def _least_cost(moves: _Moves, after: _Values) -> _Values:
    """The least cost in one regime. It lies at a corner of the hour's cost or of the values."""
    count = after.shape[1]
    options = [moves.whole[count - 1 - end :][:count] + after[:, end, None] for end in range(count)]
    padded = jnp.pad(after, ((0, 0), (count, count + 1)), constant_values=UNLIMITED)
    for steps, cost in zip(moves.steps, moves.corners, strict=True):
        below = jnp.floor(steps)
        start, above = below.astype(jnp.int32) + count, steps - below
        near = lax.dynamic_slice_in_dim(padded, start, count + 1, 1, allow_negative_indices=False)
        options.append(cost + near[:, :-1] * (1 - above) + near[:, 1:] * above)
    return reduce(smaller, options) + moves.reserve


def _earlier(
    task: Programme, later: _Values, now: tuple[Inputs, _Moves]
) -> tuple[_Values, tuple[Hourly, _Values]]:
    """The values at an hour's start, from those at the next one's.

    To keep them small, the value of a full battery is first taken off. It gives that too, and the
    values at the hour's end.
    """
    (hour, moves), full = now, later[0, -1]
    closing, each = _at_hours_end(task, hour, later - full), []
    transitions = zip(*_transitions(task, len(moves.whole)), strict=True)
    for index, (following, allowed) in enumerate(transitions):
        own = _Moves(*(part[index] for part in moves))
        values = _least_cost(own, jnp.stack([closing[state] for state in following]))
        each.append(jnp.where(allowed[:, None], values, UNLIMITED))
    return reduce(smaller, each), (full, closing)


def _backward(task: Programme, inputs: Inputs, loop: Loop) -> tuple[Hourly, _Values]:
    """For each hour, what the next one adds to the least cost, and the values at its end."""

    def stretch(later: _Values, hours: Inputs) -> tuple[_Values, tuple[Hourly, _Values]]:
        moves = lax.map(partial(_moves, task), hours)
        return lax.scan(partial(_earlier, task), later, (hours, moves), reverse=True)

    last = jnp.zeros((task.states, len(task.levels)), task.levels.dtype)
    return shooting.joined(lax.scan(stretch, last, loop.stretches(inputs), reverse=True)[1])


def _later(
    task: Programme, now: tuple[Array, Array], given: tuple[Inputs, _Values]
) -> tuple[tuple[Array, Array], Regime]:
    """The best regime from a state and a level that need not be on the grid, and where it leads."""
    (state, stored), (hour, closing) = now, given
    regimes, kept = _regimes(task, hour), stored * task.battery.retention
    following, allowed = (jnp.asarray(x)[:, state] for x in _transitions(task, len(regimes.buying)))
    room = task.battery.usable_energy(hour)

    def best_move(option: tuple[Regime, Array]) -> tuple[Hourly, Hourly]:
        regime, after = option
        corners, cost = _priced(task, hour, regime)

        def better(best: tuple[Hourly, Hourly], change: Hourly) -> tuple[Any, None]:
            change = between(change, -kept, larger(room - kept, 0))
            total = cost(change) + _interpolated(task, after, kept + change)
            return (smaller(total, best[0]), jnp.where(total < best[0], change, best[1])), None

        changes = jnp.concatenate([jnp.pad(corners, (1, 0)), task.levels - kept])
        total, change = lax.scan(better, (jnp.full_like(kept, jnp.inf), 0 * kept), changes)[0]
        return total + _reserve_penalty(task, hour, regime, stored), change

    totals, changes = lax.map(best_move, (regimes, closing[following]))
    index = jnp.where(allowed, totals, jnp.inf).argmin()
    after = following[index], smaller(kept + changes[index], room)
    return after, jax.tree.map(lambda each: each[index], regimes)


def _wrapped(inputs: Inputs, hours: int) -> Inputs:
    return jax.tree.map(lambda series: jnp.pad(series, hours, "wrap"), inputs)


def hourly_costs(task: Programme, inputs: Inputs, loop: Loop) -> Hourly:
    """What each hour adds to the year's least cost. A month's add up to about its own."""
    # `_backward` gives each hour's with the hour before it.
    return _backward(task, _wrapped(inputs, 24), loop)[0][23:-25]


def best(task: Programme, inputs: Inputs, loop: Loop) -> Regime:
    """Each hour's regime."""
    overlap = min(_OVERLAP, 2 * len(inputs.load))
    hours = _wrapped(inputs, overlap)
    start = jnp.int32(0), task.levels[0]
    found = lax.scan(partial(_later, task), start, (hours, _backward(task, hours, loop)[1]))[1]
    return jax.tree.map(lambda series: series[overlap:-overlap], found)


# Under demand charges, the regimes are chosen under caps on imports. With generators that cost
# money to idle, a month's cost is not convex in its caps. So caps are tried across their whole
# range, and then by ever smaller steps round the best. All the months share each trial. The caps
# need only be near enough to choose the regimes: `demand_caps` then finds the best.

_POINTS, _HALVINGS = 6, 5
# A search in float32 tries the caps on the days whose peaks have these ranks in their month.
_RANKS, _WEIGHTS = np.array([0, 1, 2, 5, 11, 22]), np.array([1, 1, 1, 4, 8, 15])


def _trials(charges: int) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's caps, as shares of their range, are the best so far x one row + the other."""
    across, own = (np.arange(_POINTS) + 0.5) / _POINTS, list(np.eye(charges))
    groups = [np.ones(charges)] + own * (charges > 1)
    rows = [(1 - group, share * group) for group in groups for share in across]
    steps = 0.5 ** np.arange(1, _HALVINGS + 1) / _POINTS
    rows += [(1 + 0 * x, way * step * x) for step in steps for x in groups for way in (-1, 1)]
    kept, added = np.array(rows).swapaxes(0, 1)
    return kept, added


def _sample_days(inputs: Inputs, imported: Hourly) -> Inputs:
    """A few days of each month, weighted to stand for it. All its highest peaks are among them."""
    month = peaks.month_of(inputs)[::24]
    in_order = jnp.lexsort((-imported.reshape(-1, 24).max(1), month))
    starts = (month < np.arange(peaks.MONTHS + 1)[:, None]).sum(1)
    days = in_order[starts[:-1, None] + _RANKS].ravel()
    weights = jnp.tile(_WEIGHTS, (peaks.MONTHS, 1)).at[:, -1].add(jnp.diff(starts) - _WEIGHTS.sum())
    sample = jax.tree.map(lambda series: series.reshape(-1, 24)[days].ravel(), inputs)
    ends = np.arange(1, len(sample.load) + 1) % (24 * len(_RANKS)) == 0
    return sample._replace(weight=weights.repeat(24).astype(imported.dtype), month_ends=ends * 1.0)


def with_caps(task: Programme, inputs: Inputs, loop: Loop) -> tuple[Programme, Inputs]:
    """The `task` with a penalty that holds a cap, and `inputs` with the best `import_cap` found."""
    plant, rates = task.plant, peaks.monthly_rates(inputs)
    penalty = jnp.maximum(task.penalty, peaks.over_cap_price(plant, inputs, task.max_price))
    task = task._replace(penalty=penalty)
    idle = jax.vmap(partial(peaks.net_import, plant))(at_highest_load(inputs))
    lowest, highest = peaks.cap_range(plant, peaks.monthly_peaks(inputs, idle), rates)
    sampled = idle.dtype == jnp.float32 and len(idle) == 8760
    days = _sample_days(inputs, idle) if sampled else inputs
    months = peaks.month_of(days)[:, None] == jnp.arange(peaks.MONTHS)

    def tried(
        best: tuple[Peaks, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[Peaks, Array], None]:
        point = jnp.clip(best[0] * row[0] + row[1], 0, 1)
        caps = lowest + (highest - lowest) * point
        hourly = hourly_costs(task, peaks.with_caps(plant, days, caps), loop)
        hourly = hourly if days.weight is None else hourly * days.weight
        bills = jnp.where(months, hourly[:, None], 0).sum(0) + (rates * caps).sum(1)
        better = bills < best[1]
        return (jnp.where(better[:, None], point, best[0]), jnp.where(better, bills, best[1])), None

    start = jnp.ones_like(rates), jnp.full_like(rates[:, 0], jnp.inf)
    rows = tuple(jnp.asarray(part, rates.dtype) for part in _trials(rates.shape[1]))
    point = lax.scan(tried, start, rows)[0][0]
    return task, peaks.with_caps(plant, inputs, lowest + (highest - lowest) * point)
