"""The year's ledger, from those of stretches that are kept at once.

Totals add up. All else that a ledger remembers passes through a stretch as a `Clamp`: the month's
peaks and readings, the battery's temperature, and the followers that count its cycles. So one pass
from a blank memory finds each stretch's clamps, those give what each one opens with, and a second
pass keeps the totals. That takes no rounds, however long the memory is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from mgjax.arrays import UNLIMITED, Hourly
from mgjax.dispatch import ledger, parallel, rounds
from mgjax.dispatch.ledger import Ledger
from mgjax.dispatch.parallel import Clamp
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.year import Flows, Inputs, Totals
from mgjax.physics import wear
from mgjax.tariffs.meters import Meters, readings_of

# From a stretch's opening ledger, its hours and what else it needs, to its closing ledger and more.
Keep = Callable[[Ledger, Inputs, Any], tuple[Ledger, Any]]


class _Memory(NamedTuple):
    """What a stretch must know of those before it. What the study has no use for is empty."""

    peaks: tuple[Any, ...]  # the month's own, and then each demand window's charge
    energy: tuple[Any, ...]  # the month's kWh in each register, in and out, which set the tier
    wear: tuple[Any, ...]  # the temperature, and both ends of the followers


def _memory_of(book: Ledger, hours: Inputs) -> _Memory:
    meters, followers = book.totals.meters, book.followers
    tiered = meters and not (meters.now.import_steps is None and meters.now.export_steps is None)
    return _Memory(
        (book.peak, *book.window_charges) if hours.demand_rates else (),
        (*meters.now.imported, *meters.now.exported) if meters and tiered else (),
        (book.temperature, followers.low, followers.high) if followers else (),
    )


def _opened(book: Ledger, memory: _Memory, month: Hourly | None) -> Ledger:
    """The empty `book` with this `memory`, as the hour before left it in that `month`."""
    if memory.peaks:
        book = book._replace(peak=memory.peaks[0], window_charges=memory.peaks[1:])
    if memory.wear and book.followers:
        temperature, low, high = memory.wear
        followers = book.followers._replace(low=low, high=high)
        book = book._replace(temperature=temperature, followers=followers)
    if meters := book.totals.meters:
        now, count = meters.now, len(meters.now.imported)
        if memory.energy:
            now = now._replace(imported=memory.energy[:count], exported=memory.energy[count:])
        meters = meters._replace(month=jnp.asarray(month), now=now)
        book = book._replace(totals=book.totals._replace(meters=meters))
    return book


def _blank(memory: _Memory) -> _Memory:
    """The memory from which a stretch ends with the terms of its own clamps."""
    blank = jax.tree.map(jnp.zeros_like, memory)
    if not memory.wear:
        return blank
    temperature, low, high = blank.wear
    return blank._replace(wear=(temperature, low - UNLIMITED, high + UNLIMITED))


def _clamps(plant: Plant, end: _Memory, hours: Inputs, month: Hourly | None) -> Clamp:
    """What a stretch does to any memory, laid out flat, given its `end` from a blank one."""
    each = []
    for peak in end.peaks:
        each.append(Clamp(gain=1 - hours.required("month_ends").max(), low=peak).like(peak))
    for energy in end.energy:
        assert hours.metering is not None
        each.append(Clamp(jnp.all(jnp.round(hours.metering.month) == month), energy).like(energy))
    if end.wear:
        assert plant.battery and plant.battery.ageing
        (temperature, low, high), seconds = end.wear, plant.battery.ageing.time_constant
        kept = wear.inner_temperature(1, 0, 0, seconds / len(hours.load))
        each += [
            Clamp(kept, temperature).like(temperature),
            *[Clamp(1, 0, low, high).like(low)] * 2,
        ]
    return jax.tree.map(lambda *fields: jnp.hstack(fields), *each)


def _merged_meters(opening: Meters, closing: Meters) -> Meters:
    """The year's meters, from each stretch's. What a stretch opened with is not its own."""
    before, after = jax.vmap(readings_of)(opening), jax.vmap(readings_of)(closing)
    months = jax.tree.map(lambda old, new: (new - old).sum(0), before, after)
    months = months._replace(peaks=tuple(peak.max(0) for peak in after.peaks))
    month = closing.month[-1]
    return Meters(month, jax.tree.map(lambda x: x[month.astype(jnp.int32)], months), months)


def _merged(opening: Ledger, closing: Ledger) -> Ledger:
    each, book = closing.totals, parallel.last_of(closing)
    totals: Totals = jax.tree.map(lambda part: part.sum(0), each)
    totals = totals._replace(
        inverter_peak=each.inverter_peak.max(), first_level=each.first_level[0]
    )
    if opening.totals.meters and each.meters:
        totals = totals._replace(meters=_merged_meters(opening.totals.meters, each.meters))
    if book.followers and closing.followers:
        moved = closing.followers.moved.sum(0)
        book = book._replace(followers=book.followers._replace(moved=moved))
    return book._replace(totals=totals)


def kept(plant: Plant, parts: Inputs, keep: Keep, needs: Any) -> tuple[Ledger, Any]:
    """The ledger of the `parts`, [stretch, hour], and what else `keep` gives for each of them."""
    empty = ledger.open_ledger(plant, parallel.joined(parts))
    memory, months = _memory_of(empty, parts), None
    if parts.metering and empty.totals.meters:
        months = parallel.handed_on(
            empty.totals.meters.month, jnp.round(parts.metering.month[:, -1])
        )
    first, unflatten = ravel_pytree(memory)

    def clamps(hours: Inputs, own: Any, month: Hourly | None) -> Clamp:
        end = keep(_opened(empty, _blank(memory), month), hours, own)[0]
        return _clamps(plant, _memory_of(end, hours), hours, month)

    def opened(flat: Array, month: Hourly | None) -> Ledger:
        return _opened(empty, unflatten(flat), month)

    starts = jnp.tile(first, (len(parts.load), 1))
    if len(first):
        ends = parallel.levels_after(first, jax.vmap(clamps)(parts, needs, months))
        starts = parallel.handed_on(first, ends)
    opening = jax.vmap(opened)(starts, months)
    closing, more = jax.vmap(keep)(opening, parts, needs)
    return _merged(opening, closing), more


def of_flows(plant: Plant, inputs: Inputs, flows: Flows) -> Ledger:
    """The ledger of a year whose `flows` are known."""

    def keep(book: Ledger, hours: Inputs, flows: Flows) -> tuple[Ledger, None]:
        return ledger.record_all(plant, book, hours, flows), None

    parts, own = parallel.stretches((inputs, flows), rounds.LENGTH)
    return kept(plant, parts, keep, own)[0]
