"""A month's least cost of energy under caps on its imports, with no schedule.

It is the cost with the battery always at full discharge, plus the integral, over the threshold, of
the energy that a greedy pass at that threshold wants from an empty battery. So a trial of the caps
is one pass that stores nothing, and all that the caps leave alone is worked out beforehand.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from mgjax.arrays import UNLIMITED, Hourly, between, larger, share, smaller
from mgjax.dispatch import buses, merit, planning, stages
from mgjax.dispatch.pieces import Leeway, Span, pieces_from, spans_of
from mgjax.dispatch.planning import Thresholds
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Inputs

Caps = Float[Array, " charges"]  # kW at the meter, for each of `Inputs.demand_rates`


class Pricing(NamedTuple):
    """What all the months share."""

    plant: Plant
    dearest: Hourly
    over_cap: Hourly  # per kWh beyond a cap: so much that a higher cap is always cheaper
    edges: Float[Array, " bands+1"]  # of the bands of thresholds


class Month(NamedTuple):
    """As many hours as the longest month has."""

    hours: Inputs
    inside: Hourly  # 1 in those of them that are its own, else 0


class _Backup(NamedTuple):
    """The part of an hour that a cap changes."""

    spans: dict[str, Span]  # of imports and the generators, with no cap
    leeway: Leeway
    rates: tuple[Hourly, ...]
    own_cap: Hourly  # the one that the study gives


class _Pass(NamedTuple):
    """The greedy passes so far, or the derivative of each field with respect to one cap."""

    levels: Thresholds
    lacking: Thresholds  # kWh that were wanted from an empty battery
    paid: Hourly  # with the battery at full discharge


def prepared(pricing: Pricing, month: Month) -> list[Any]:
    """What `least_cost` reads of the `month`."""
    plant = pricing.plant

    def of_hour(now: Month) -> tuple[Any, ...]:
        assert plant.battery is not None
        hour, own_cap = now.hours._replace(import_cap=None), now.hours.import_cap
        spans, leeway = spans_of(plant, merit.offers_of(plant, hour, pricing.dearest), hour)
        backup = {x: spans.pop(x) for x in list(spans) if x.startswith(("import", "generator"))}
        rest = pieces_from(plant, spans, leeway)[1]
        own_cap = jnp.full_like(hour.load, UNLIMITED) if own_cap is None else own_cap
        weight = now.inside if hour.weight is None else now.inside * hour.weight
        return (
            _Backup(backup, leeway, hour.demand_rates, own_cap),
            (rest.lowest, rest.slopes, rest.lengths),
            (weight, buses.usable_energy(plant.battery, hour)),
        )

    return stages.staggered(*lax.map(of_hour, month))


def _under(pricing: Pricing, backup: _Backup, cap: Hourly) -> tuple[Any, Any]:
    """The lengths of the backup's pieces under `cap` and its cost, and apart, their slopes."""
    plant, leeway, line = pricing.plant, backup.leeway, backup.spans["import"]
    assert plant.grid is not None
    over = larger(line.first - line.last - cap * plant.grid.efficiency, 0)
    spans = {"import": line._replace(last=line.last + over)}
    for name, span in backup.spans.items():
        if name != "import":  # a dearer generator is needed that much sooner
            sooner = jnp.where(span.price >= line.price, over, 0)
            spans[name] = Span(span.price, span.first + sooner, span.last + sooner)
    last = reduce(smaller, (span.last for span in backup.spans.values()))
    spans["over cap"] = Span(pricing.over_cap, last + over, last)
    flow = (plant.inverter or merit.ONE_BUS).ac_flow(leeway.dc - leeway.lowest)
    paid = sum(x.price * larger(x.first - larger(flow, x.last), 0) for x in spans.values())
    pieces = pieces_from(plant, spans, leeway)[1]
    return (pieces.lengths, paid), pieces.slopes


def least_cost(
    pricing: Pricing, month: list[Any], levels: Thresholds, caps: Caps
) -> tuple[Array, Caps, Thresholds]:
    """A `prepared` month's least cost under `caps` but for a constant, and its gradient.

    `levels` are the greedy passes' at its start, as shares of the battery's size. It gives those
    at its end too.
    """
    battery, edges = pricing.plant.battery, pricing.edges
    assert battery is not None
    middles, each_cap = lax.stop_gradient(edges[1:] + edges[:-1]) / 2, list(caps)

    def capped(backup: _Backup, _: None) -> Any:
        pairs = zip(backup.rates, each_cap, strict=True)
        covering = [jnp.where(rate > 0, own, UNLIMITED) for rate, own in pairs]
        cap, binding = reduce(smaller, covering, backup.own_cap), list[Array]()
        for own in covering:  # of two that tie, the first counts
            binding.append(jnp.where(own == cap, 1 - sum(binding, 0 * cap), 0))
        slope = jnp.ones_like(cap)
        return *jax.jvp(lambda x: _under(pricing, backup, x), (cap,), (slope,), True), binding

    def moves(rest: Any, backup: Any) -> Any:
        (lengths, paid), (longer, paid_more), slopes, binding = backup
        wanted = planning.move_at(middles, planning.move_at(middles, *rest), slopes, lengths)
        return wanted, planning.move_at(middles, 0 * paid, slopes, longer), paid, paid_more, binding

    def step(passes: list[_Pass], hour: tuple[Hourly, Hourly], moved: Any) -> list[_Pass]:
        (weight, room), (wanted, further, paid, paid_more, binding) = hour, moved
        after = passes[0].levels * battery.retention + wanted
        level = jnp.where(weight > 0, between(after, 0, room), passes[0].levels)
        lacking = passes[0].lacking + weight * larger(-after, 0)
        found = [_Pass(level, lacking, passes[0].paid + weight * paid)]
        # These derivatives are written out, so that the caps share the work that they can.
        for old, binds in zip(passes[1:], binding, strict=True):
            higher = old.levels * battery.retention + further * binds
            level = jnp.where((after < 0) | (after > room), 0, higher)
            lacking = old.lacking - weight * jnp.where(after < 0, higher, 0)
            found.append(_Pass(level, lacking, old.paid + weight * paid_more * binds))
        return found

    zero = _Pass(jnp.zeros_like(levels), jnp.zeros_like(levels), jnp.zeros_like(levels[0]))
    start = [zero._replace(levels=levels * battery.size), *[zero] * len(caps)]
    passes = stages.pipeline([capped, moves], step, start, month)
    cost, *gradient = (x.paid + (jnp.diff(edges) * x.lacking).sum() for x in passes)
    return jnp.asarray(cost), jnp.stack(gradient), share(passes[0].levels, battery.size)
