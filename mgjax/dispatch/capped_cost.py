"""A month's least cost of energy under caps on its imports, with no schedule.

It is the cost with the battery always at full discharge, plus the integral, over the threshold, of
the energy that a greedy pass at that threshold wants from an empty battery. So a trial of the caps
is one pass that stores nothing, and all that the caps leave alone is worked out beforehand.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, larger, share, smaller, static
from mgjax.dispatch import buses, merit, parallel, planning, stages
from mgjax.dispatch.parallel import Clamp
from mgjax.dispatch.pieces import Leeway, Span, convex, pieces_from, spans_of
from mgjax.dispatch.planning import Thresholds
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Inputs

Caps = Float[Array, " charges"]  # kW at the meter, for each of `Inputs.demand_rates`


@register_dataclass
@dataclass(frozen=True)
class Pricing:
    """What all the months share."""

    plant: Plant
    dearest: Hourly
    over_cap: Hourly  # per kWh beyond a cap: so much that a higher cap is always cheaper
    edges: Float[Array, " bands+1"]  # of the bands of thresholds
    at_once: bool = static(False)  # whether to take all of a month's hours together, for a GPU

    @property
    def middles(self) -> Thresholds:
        """One threshold in each band."""
        return lax.stop_gradient(self.edges[1:] + self.edges[:-1]) / 2


class Month(NamedTuple):
    """As many hours as the longest month has, with one more at each end."""

    hours: Inputs
    inside: Hourly  # 1 in those of them that are its own, else 0


class _Boundary(NamedTuple):
    """Where imports, or a generator, are used up and a dearer source takes over.

    A cap moves it by the imports that it forbids. Those kW then cost `dearer` in place of `price`.
    """

    last: Scalar  # as in a `Span`
    price: Scalar
    dearer: Scalar


class _Backup(NamedTuple):
    """The part of an hour that a cap changes."""

    imports: Hourly  # the kW on the bus that could be had with no cap
    boundaries: list[_Boundary]
    leeway: Leeway
    rates: tuple[Hourly, ...]
    own_cap: Hourly  # the one that the study gives


class Prepared(NamedTuple):
    """What `least_cost` reads of a month. The first axis of each series is the hour."""

    moves: Float[Array, "hours bands"]  # the best change of level with no cap
    retention: Hourly
    room: Hourly  # at the end of the hour before
    backup: _Backup  # of the hour after
    weight: Scalar


class _Pass(NamedTuple):
    """The greedy passes so far, or the derivative of each field with respect to one cap."""

    wanted: Thresholds  # the last hour's closing level, with no regard to full or empty
    lacking: Thresholds  # kWh that were wanted from an empty battery before that
    paid: Hourly  # with the battery at full discharge


def _boundaries(spans: dict[str, Span], over_cap: Scalar) -> list[_Boundary]:
    sources = [span for name, span in spans.items() if name.startswith(("import", "generator"))]
    found = []
    for i, span in enumerate(sources):
        dearer = over_cap
        for j, other in enumerate(sources):
            later = other.price >= span.price if j > i else other.price > span.price
            dearer = jnp.where(later, smaller(dearer, other.price), dearer)
        moves = span.price >= spans["import"].price
        found.append(_Boundary(span.last, span.price, jnp.where(moves, dearer, span.price)))
    return found


def prepared(pricing: Pricing, month: Month) -> Prepared:
    """All that the caps leave alone. Being paid to import is taken as importing for nothing."""
    plant, battery = pricing.plant, pricing.plant.battery
    assert battery is not None
    price = larger(month.hours.required("import_price"), 0)

    def offers(now: Month, _: None) -> merit.Offers:
        hour = now.hours._replace(import_cap=None)
        return convex(plant, merit.offers_of(plant, hour, pricing.dearest))

    def amounts(now: Month, offers: merit.Offers) -> tuple[Any, _Backup]:
        spans, leeway = spans_of(plant, offers, now.hours)
        found, cap = pieces_from(plant, spans, leeway)[1], now.hours.import_cap
        backup = _Backup(
            imports=offers.amounts["import"] * now.inside,
            boundaries=_boundaries(spans, pricing.over_cap),
            leeway=leeway,
            rates=now.hours.demand_rates,
            own_cap=jnp.full_like(now.inside, UNLIMITED) if cap is None else cap,
        )
        return (found.lowest, found.slopes, found.lengths), backup

    def store(_: None, now: Month, given: tuple[Any, _Backup]) -> tuple[None, Any]:
        return None, (planning.move_at(pricing.middles, *given[0]) * now.inside, given[1])

    hours = month._replace(hours=month.hours._replace(import_price=price))
    if pricing.at_once:
        moves, backup = jax.vmap(lambda x: store(None, x, amounts(x, offers(x, None)))[1])(hours)
    else:
        moves, backup = stages.scan([offers, amounts], store, None, hours)[1]
    room, weights = buses.usable_energy(battery, month.hours), month.hours.weight
    return Prepared(
        moves=moves,
        retention=jnp.where(month.inside > 0, battery.retention, 1),
        room=jnp.roll(room, 1) if jnp.ndim(room) else room,
        backup=jax.tree.map(lambda series: jnp.roll(series, -1), backup),
        weight=1.0 if weights is None else (weights * month.inside).max(),
    )


def _repriced(plant: Plant, backup: _Backup, cap: Hourly) -> tuple[Any, Any]:
    """The lengths of the pieces that `cap` makes dearer, and what it adds to the hour's cost.

    Apart from those, it gives each piece's slopes, before and after.
    """
    assert plant.grid is not None
    over, leeway = larger(backup.imports - cap * plant.grid.efficiency, 0), backup.leeway
    flow = (plant.inverter or merit.ONE_BUS).ac_flow(leeway.dc - leeway.lowest)
    each = {f"source {index}": one for index, one in enumerate(backup.boundaries)}
    before, after = (
        pieces_from(
            plant, {x: Span(one[n], one.last + over, one.last) for x, one in each.items()}, leeway
        )[1]
        for n in (1, 2)
    )
    paid = sum((x.dearer - x.price) * between(x.last + over - flow, 0, over) for x in each.values())
    return (before.lengths, paid), list(zip(before.slopes, after.slopes, strict=True))


def _less_repriced(move: Thresholds, middles: Thresholds, slopes: Any, lengths: Any) -> Thresholds:
    """`move` without the pieces that a cap makes dearer than each threshold."""
    for (low, high), length in zip(slopes, lengths, strict=True):
        move = jnp.where((low < middles) & (middles <= high), move - length, move)
    return move


def _passes_at_once(
    month: Prepared, middles: Thresholds, first: Thresholds, capped: Any
) -> list[_Pass]:
    """The passes of `least_cost` from the levels `first`, in 20 steps, as each hour is a `Clamp`.

    `capped` is what the caps change in each hour of `month.backup`.
    """
    slopes, changes = parallel.handed_on(
        jax.tree.map(lambda x: jnp.zeros_like(x[0]), capped), capped
    )
    less = jax.vmap(_less_repriced, (0, None, 0, 0))
    move = less(month.moves[:, : len(first)], middles, slopes, changes[0][0])
    room, kept = jnp.reshape(month.room, (-1, 1)), month.retention[:, None]
    wanted = parallel.levels_after(first, Clamp(kept, move, move, room * kept + move).like(move))
    last = parallel.handed_on(first, wanted)

    def finished(before: Array, after: Array, paid: Hourly) -> _Pass:
        return _Pass(after[-1], -jnp.where(last < 0, before, 0).sum(0), paid.sum())

    def derivative(lengths: Any, paid: Hourly) -> _Pass:
        gain = jnp.where((last >= 0) & (last <= room), kept, 0)
        maps = Clamp(gain, less(jnp.zeros_like(move), middles, slopes, lengths)).like(move)
        after = parallel.levels_after(zero := jnp.zeros_like(first), maps)
        return finished(parallel.handed_on(zero, after), after, paid)

    each = jax.vmap(derivative)(*jax.tree.map(lambda *x: jnp.stack(x), *changes[1:]))
    return [finished(last, wanted, changes[0][1]), *map(_Pass, *each)]


def least_cost(
    pricing: Pricing, month: Prepared, levels: Thresholds, caps: Caps
) -> tuple[Array, Caps, Thresholds]:
    """A month's least cost under `caps` but for a constant, and its gradient.

    `levels` are the greedy passes' at its start, as shares of the battery's size. It gives those
    at its end too.
    """
    battery, middles, each_cap = pricing.plant.battery, pricing.middles, list(caps)
    assert battery is not None

    def capped(backup: _Backup) -> Any:
        """What the caps change in an hour, with the derivative for each of them."""
        pairs = zip(backup.rates, each_cap, strict=True)
        covering = [jnp.where(rate > 0, own, UNLIMITED) for rate, own in pairs]
        cap, binding = reduce(smaller, covering, backup.own_cap), list[Array]()
        for own in covering:  # of two that tie, the first counts
            binding.append(jnp.where(own == cap, 1 - sum(binding, 0 * cap), 0))
        value, slope, slopes = jax.jvp(
            lambda x: _repriced(pricing.plant, backup, x), (cap,), (jnp.ones_like(cap),), True
        )
        return slopes, [value, *(jax.tree.map(binds.__mul__, slope) for binds in binding)]

    # Each field of a pass is one loop over the thresholds, so none repeats another's work.
    def turn(state: tuple[list[_Pass], Any], hour: Prepared) -> tuple[Any, None]:
        passes, (slopes, changes) = state
        last, room = passes[0].wanted, month.room if hour.room is None else hour.room
        empty, inside = last < 0, (last >= 0) & (last <= room)
        found = []
        for index, (old, (lengths, paid)) in enumerate(zip(passes, changes, strict=True)):
            if index == 0:
                wanted = between(last, 0, room) * hour.retention + hour.moves[: len(levels)]
            else:
                wanted = jnp.where(inside, old.wanted * hour.retention, 0)
            wanted = _less_repriced(wanted, middles, slopes, lengths)
            lacking = jnp.where(empty, old.lacking - old.wanted, old.lacking)
            found.append(_Pass(wanted, lacking, old.paid + paid))
        return (found, capped(hour.backup)), None

    hours = jax.tree.map(lambda part: part if jnp.ndim(part) else None, month)
    zero = _Pass(jnp.zeros_like(levels), jnp.zeros_like(levels), jnp.zeros_like(levels[0]))
    start = [zero._replace(wanted=levels * battery.size), *[zero] * len(caps)]
    if pricing.at_once:
        passes = _passes_at_once(month, middles, start[0].wanted, jax.vmap(capped)(month.backup))
    else:
        blank = jax.eval_shape(capped, jax.tree.map(lambda series: series[0], month.backup))
        passes = lax.scan(turn, (start, jax.tree.map(jnp.zeros_like, blank)), hours)[0][0]
    widths = jnp.diff(pricing.edges)
    cost, *gradient = ((x.paid + (widths * x.lacking).sum()) * month.weight for x in passes)
    return jnp.asarray(cost), jnp.stack(gradient), share(passes[0].wanted, battery.size)


def least_cost_in_few_bands(
    pricing: Pricing, month: Prepared, levels: Thresholds, caps: Caps
) -> tuple[Array, Caps, Thresholds]:
    """As `least_cost`, and quicker if the upper half of the bands have no width.

    That is so for a tariff with up to three prices.
    """
    half = len(levels) // 2

    def lower_half() -> tuple[Array, Caps, Thresholds]:
        fewer = replace(pricing, edges=pricing.edges[: half + 1])
        cost, gradient, after = least_cost(fewer, month, levels[:half], caps)
        return cost, gradient, jnp.concatenate([after, levels[half:]])

    few = pricing.edges[half] == pricing.edges[-1]
    return lax.cond(few, lower_half, lambda: least_cost(pricing, month, levels, caps))
