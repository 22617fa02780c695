"""A month's least cost of energy under caps on its imports, with no schedule.

It is the cost with the battery always at full discharge, plus the integral, over the threshold, of
the energy that a greedy pass at that threshold wants from an empty battery. So a trial of the caps
is one pass that stores nothing, and all that the caps leave alone is worked out beforehand.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import register_dataclass
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, Scalar, between, larger, share, smaller
from mgjax.dispatch import buses
from mgjax.dispatch.loops import cpu_scans
from mgjax.dispatch.loops import multiple_shooting as shooting
from mgjax.dispatch.loops.multiple_shooting import Clamp
from mgjax.dispatch.planner import backward_pass, merit_order, thresholds
from mgjax.dispatch.planner.cost_curve import (
    DcPowerRange,
    Span,
    convex,
    pieces_from,
    slopes_at,
    spans_of,
)
from mgjax.dispatch.planner.thresholds import Thresholds
from mgjax.dispatch.plant import ONE_BUS, Plant
from mgjax.dispatch.run import Loop
from mgjax.dispatch.types import Inputs

Caps = Float[Array, " charges"]  # kW at the meter, for each of `Inputs.demand_rates`


@register_dataclass
@dataclass(frozen=True)
class Pricing:
    """The plant, and the prices of a month that are not hourly."""

    plant: Plant
    max_price: Hourly
    over_cap: Hourly  # per kWh beyond a cap: so much that a higher cap is always cheaper
    edges: Float[Array, " bands+1"]  # of the bands of thresholds
    loop: Loop = field(metadata={"static": True})

    @property
    def middles(self) -> Thresholds:
        """One threshold in each band."""
        return lax.stop_gradient(self.edges[1:] + self.edges[:-1]) / 2


class Month(NamedTuple):
    """One month's series, padded to the longest month and two more hours, as a pass runs late."""

    hours: Inputs
    inside: Hourly  # 1 in those of them that are its own, else 0


class _Boundary(NamedTuple):
    """Where imports, or a generator, are used up and a dearer source takes over.

    A cap moves it by the imports that it forbids. Those kW then cost `dearer` in place of `price`.
    """

    # The imports, in kW on the bus, that leave the dearer source just not needed: with the battery
    # at full discharge, and then at the end of each piece of its move towards full charge.
    imports: list[Hourly]
    price: Scalar
    dearer: Scalar


class _Backup(NamedTuple):
    """The part of an hour that a cap changes."""

    boundaries: list[_Boundary]
    rates: tuple[Hourly, ...]
    own_cap: Hourly  # the one that the study gives


class Prepared(NamedTuple):
    """What `least_cost` reads of a month. The first axis of each series is the hour."""

    backup: _Backup
    moves: Float[Array, "hours bands"]  # the best change of level with no cap, in the hour before
    retention: Hourly  # in that hour
    room: Hourly  # at its start
    weight: Scalar


class _Pass(NamedTuple):
    """The greedy passes so far, or the derivative of each field with respect to one cap."""

    wanted: Thresholds  # the last hour's closing level, with no regard to full or empty
    lacking: Thresholds  # kWh that were wanted from an empty battery before that
    paid: Hourly  # with the battery at full discharge


def _boundaries(
    plant: Plant, spans: dict[str, Span], dc_range: DcPowerRange, over_cap: Scalar, most: Hourly
) -> list[_Boundary]:
    """The boundaries of an hour in which the `most` kW could be imported with no cap."""
    powers = dc_range.lowest, 0, dc_range.highest
    flows = [(plant.inverter or ONE_BUS).ac_flow(dc_range.dc - power) for power in powers]
    if plant.inverter:  # it changes direction as the battery charges, or as it supplies EVs
        flows.insert(2, between(0, flows[2], flows[1]))
        flows[1:1] = [between(0, flows[1], flows[0])] * buses.has_dc_load(plant)
    sources = [span for name, span in spans.items() if name.startswith(("import", "generator"))]
    found = []
    for i, span in enumerate(sources):
        dearer = over_cap
        for j, other in enumerate(sources):
            later = other.price >= span.price if j > i else other.price > span.price
            dearer = jnp.where(later, smaller(dearer, other.price), dearer)
        moves = span.price >= spans["import"].price
        imports: list[Hourly] = [most - larger(flow - span.last, 0) for flow in flows]
        found.append(_Boundary(imports, span.price, jnp.where(moves, dearer, span.price)))
    return found


def _uncapped_offers(pricing: Pricing, now: Month, _: None = None) -> merit_order.Offers:
    plant, hour = pricing.plant, now.hours._replace(import_cap=None)
    # No cap may count on units that only stand by.
    return convex(
        plant, merit_order.offers_of(plant, hour, pricing.max_price, running=hour.committed), hour
    )


def _amounts(pricing: Pricing, now: Month, offers: merit_order.Offers) -> tuple[Any, _Backup]:
    """The pieces of one hour's cost with no cap, and the part of it that a cap changes."""
    spans, dc_range = spans_of(pricing.plant, offers, now.hours)
    found, cap = pieces_from(pricing.plant, spans, dc_range)[1], now.hours.import_cap
    most = offers.amounts["import"] * now.inside
    backup = _Backup(
        boundaries=_boundaries(pricing.plant, spans, dc_range, pricing.over_cap, most),
        rates=now.hours.demand_rates,
        own_cap=jnp.full_like(now.inside, UNLIMITED) if cap is None else cap,
    )
    return (found.lowest, found.slopes, found.lengths), backup


def _all_amounts(pricing: Pricing, month: Month) -> tuple[Any, _Backup]:
    return jax.vmap(lambda now: _amounts(pricing, now, _uncapped_offers(pricing, now)))(month)


def _best_moves(pricing: Pricing, inside: Hourly, pieces: Any) -> Thresholds:
    return backward_pass.move_at(pricing.middles, *pieces) * inside


def moves_in_order(pricing: Pricing, month: Month) -> tuple[Array, _Backup]:
    """The `moves` and the `backup` of a `Prepared` month, one hour after another."""

    def turn(last: tuple[Hourly, Any], now: Month, offers: merit_order.Offers) -> Any:
        pieces, backup = _amounts(pricing, now, offers)
        return (now.inside, pieces), (_best_moves(pricing, *last), backup)

    shapes = month.inside, jax.eval_shape(_all_amounts, pricing, month)[0]
    blank = jax.tree.map(lambda x: jnp.zeros((), x.dtype), shapes)
    stages = [partial(_uncapped_offers, pricing)]
    found: tuple[Array, _Backup] = cpu_scans.pipelined_scan(stages, turn, blank, month)[1]
    return found


def moves_at_once(pricing: Pricing, month: Month) -> tuple[Array, _Backup]:
    """The `moves` and the `backup` of a `Prepared` month, for all its hours in one step."""
    pieces, backup = _all_amounts(pricing, month)
    moves = jax.vmap(partial(_best_moves, pricing))(month.inside, pieces)
    return shooting.handed_on(0 * pricing.middles, moves), backup


def precompute_month(pricing: Pricing, month: Month) -> Prepared:
    """All that the caps leave alone. Being paid to import is taken as importing for nothing."""
    battery, price = pricing.plant.battery, larger(month.hours.required("import_price"), 0)
    assert battery is not None
    priced = month._replace(hours=month.hours._replace(import_price=price))
    moves, backup = pricing.loop.month_moves(pricing, priced)
    room, weights = battery.usable_energy(month.hours), month.hours.weight
    return Prepared(
        backup=backup,
        moves=moves,
        retention=jnp.where(jnp.roll(month.inside, 1) > 0, battery.retention, 1),
        room=jnp.pad(room, (2, 0), "edge")[:-2] if jnp.ndim(room) else room,
        weight=1.0 if weights is None else (weights * month.inside).max(),
    )


def _repriced(plant: Plant, backup: _Backup, cap: Hourly) -> tuple[Any, Any]:
    """The lengths of the pieces that `cap` makes dearer, and what it adds to the hour's cost.

    Apart from those, it gives each piece's slopes, before and after.
    """
    battery, eta = plant.battery, (plant.inverter or ONE_BUS).efficiency
    assert plant.grid and battery
    allowed, stored = cap * plant.grid.efficiency, battery.charge_efficiency
    drawn = 1 / battery.discharge_efficiency
    level_per_kw = drawn / eta, stored / eta, stored * eta, drawn * eta  # as in `slopes_at`
    order = (0, 3, 1, 2) if buses.has_dc_load(plant) else (0, 1, 2)
    lengths, slopes, paid = [], list[tuple[Scalar, Scalar]](), 0 * allowed
    for imports, price, dearer in backup.boundaries:
        paid += (dearer - price) * larger(imports[0] - allowed, 0)
        before, after = slopes_at(plant, price), slopes_at(plant, dearer)
        for (start, end), piece in zip(pairwise(imports), order, strict=False):
            lengths.append(larger(end - larger(start, allowed), 0) * level_per_kw[piece])
            slopes.append((before[piece], after[piece]))
    return (lengths, paid), slopes


def _less_repriced(move: Thresholds, middles: Thresholds, slopes: Any, lengths: Any) -> Thresholds:
    """`move` without the pieces that a cap makes dearer than each threshold."""
    for (low, high), length in zip(slopes, lengths, strict=True):
        move = move - length * ((low < middles) & (middles <= high)).astype(move.dtype)
    return move


def _cap_changes(plant: Plant, caps: list[Array], backup: _Backup) -> Any:
    """The slopes of an hour's pieces, and what the `caps` change, with a derivative for each."""
    pairs = zip(backup.rates, caps, strict=True)
    covering = [jnp.where(rate > 0, own, UNLIMITED) for rate, own in pairs]
    cap, binding = reduce(smaller, covering, backup.own_cap), list[Array]()
    for own in covering:  # of two that tie, the first counts
        binding.append(jnp.where(own == cap, 1 - sum(binding, 0 * cap), 0))
    value, slope, slopes = jax.jvp(
        partial(_repriced, plant, backup), (cap,), (jnp.ones_like(cap),), True
    )
    return slopes, [value, *(jax.tree.map(binds.__mul__, slope) for binds in binding)]


def passes_in_order(
    month: Prepared,
    middles: Thresholds,
    levels: Thresholds,
    capped: Callable[[_Backup], Any],
    own_bands: Callable[[Thresholds], Thresholds],
) -> list[_Pass]:
    """The greedy passes of some bands from their `levels`, and then a derivative for each cap.

    `capped` gives an hour's `_cap_changes`, and `own_bands` picks these bands from them all.
    """

    # Each field of a pass is one loop over the thresholds, so none repeats another's work.
    def turn(state: tuple[list[_Pass], Any], hour: Prepared) -> tuple[Any, None]:
        passes, (slopes, changes) = state
        last, room = passes[0].wanted, month.room if hour.room is None else hour.room
        empty, inside = jnp.where(last < 0, 1.0, 0.0), (last >= 0) & (last <= room)
        found = []
        for index, (old, (lengths, paid)) in enumerate(zip(passes, changes, strict=True)):
            if index == 0:
                wanted = between(last, 0, room) * hour.retention + own_bands(hour.moves)
            else:
                wanted = jnp.where(inside, old.wanted * hour.retention, 0)
            wanted = _less_repriced(wanted, middles, slopes, lengths)
            # With `where`, this becomes a masked store, which is ten times as slow on some CPUs.
            lacking = old.lacking - old.wanted * empty
            found.append(_Pass(wanted, lacking, old.paid + paid))
        return (found, capped(hour.backup)), None

    hours = jax.tree.map(lambda part: part if jnp.ndim(part) else None, month)
    zero = _Pass(jnp.zeros_like(levels), jnp.zeros_like(levels), jnp.zeros_like(levels[0]))
    start = [zero._replace(wanted=levels), *[zero] * len(month.backup.rates)]
    blank = jax.eval_shape(capped, jax.tree.map(lambda series: series[0], month.backup))
    return lax.scan(turn, (start, jax.tree.map(jnp.zeros_like, blank)), hours)[0][0]


def passes_at_once(
    month: Prepared,
    middles: Thresholds,
    first: Thresholds,
    capped: Callable[[_Backup], Any],
    _: Any,
) -> list[_Pass]:
    """The results of `passes_in_order` for all bands, in 20 steps, as each hour is a `Clamp`."""
    hourly = jax.vmap(capped)(month.backup)
    slopes, changes = shooting.handed_on(
        jax.tree.map(lambda x: jnp.zeros_like(x[0]), hourly), hourly
    )
    less = jax.vmap(_less_repriced, (0, None, 0, 0))
    move = less(month.moves, middles, slopes, changes[0][0])
    room, kept = jnp.reshape(month.room, (-1, 1)), month.retention[:, None]
    wanted = shooting.levels_after(first, Clamp(kept, move, move, room * kept + move).like(move))
    last = shooting.handed_on(first, wanted)

    def finished(before: Array, after: Array, paid: Hourly) -> _Pass:
        return _Pass(after[-1], -jnp.where(last < 0, before, 0).sum(0), paid.sum())

    def derivative(lengths: Any, paid: Hourly) -> _Pass:
        gain = jnp.where((last >= 0) & (last <= room), kept, 0)
        maps = Clamp(gain, less(jnp.zeros_like(move), middles, slopes, lengths)).like(move)
        after = shooting.levels_after(zero := jnp.zeros_like(first), maps)
        return finished(shooting.handed_on(zero, after), after, paid)

    each = jax.vmap(derivative)(*jax.tree.map(lambda *x: jnp.stack(x), *changes[1:]))
    return [finished(last, wanted, changes[0][1]), *map(_Pass, *each)]


def least_cost(
    pricing: Pricing, month: Prepared, levels: Thresholds, caps: Caps, skip_empty: bool = False
) -> tuple[Array, Caps, Thresholds]:
    """A month's least cost under `caps` but for a constant, and its gradient.

    `levels` are the greedy passes' at its start, as shares of the battery's size. It gives those
    at its end too. With `skip_empty`, it leaves out blocks of bands that have no width, which is
    quicker but has no derivative. A tariff with up to three prices needs one block.
    """
    assert pricing.plant.battery is not None
    size, widths = pricing.plant.battery.size, jnp.diff(pricing.edges)
    count = (skip_empty and pricing.loop.band_block) or len(levels)

    def with_block(
        block: Array | int, so_far: tuple[Array, Thresholds]
    ) -> tuple[Array, Thresholds]:
        first = block * count
        own = partial(
            lax.dynamic_slice_in_dim,
            start_index=first,
            slice_size=count,
            allow_negative_indices=False,
        )
        capped, width = partial(_cap_changes, pricing.plant, list(caps)), own(widths)
        passes = pricing.loop.month_passes(
            month, own(pricing.middles), own(levels * size), capped, own
        )
        costs = jnp.stack([x.paid * (block == 0) + (width * x.lacking).sum() for x in passes])
        after = share(passes[0].wanted, size)
        return so_far[0] + costs, lax.dynamic_update_slice_in_dim(so_far[1], after, first, 0)

    start = jnp.zeros(1 + len(caps), levels.dtype), levels
    if count == len(levels):
        costs, after = with_block(0, start)
    else:
        bands = thresholds.count_distinct(pricing.edges) - 1
        costs, after = lax.fori_loop(0, -(-bands // count), with_block, start)
    return costs[0] * month.weight, costs[1:] * month.weight, after
