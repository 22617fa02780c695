"""The loop that runs all the stretches of the year at once, for a GPU that has no kernel.

Multiple shooting finds the decision that each stretch starts from. The totals then add up. All else
that a ledger remembers passes through a stretch as a `Clamp`: the month's peaks and readings, and
the devices' own memories, such as a battery's temperature. So one pass from a blank memory finds
each stretch's clamps, those give what each one opens with, and a second pass keeps the totals. That
takes no rounds, however long the memory is.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree

from mgjax.arrays import Hourly, Scalar
from mgjax.dispatch import totals
from mgjax.dispatch.loops import multiple_shooting as shooting
from mgjax.dispatch.loops.multiple_shooting import Clamp
from mgjax.dispatch.loops.sequential import SEQUENTIAL
from mgjax.dispatch.planner import backward_pass, capped_cost, year_plan
from mgjax.dispatch.planner.backward_pass import PlanWindow, Recursion
from mgjax.dispatch.planner.thresholds import Thresholds
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import Loop, Schedule, Step, one_hour
from mgjax.dispatch.totals import Ledger
from mgjax.dispatch.types import Flows, Inputs
from mgjax.tariffs.meters import Meters, readings_of

# From a stretch's opening ledger, its hours and what else it needs, to its closing ledger and more.
_Stretch = Callable[[Ledger, Inputs, Any], tuple[Ledger, Any]]


class _Memory(NamedTuple):
    """What a stretch's ledger must know of those before it. What is not needed is empty."""

    peaks: tuple[Any, ...]  # the month's own, and then each demand window's charge
    energy: tuple[Any, ...]  # the month's kWh in each register, in and out, which set the tier
    devices: dict[str, tuple[Hourly, ...]]


def _memory_of(ledger: Ledger, hours: Inputs) -> _Memory:
    meters = ledger.totals.meters
    tiered = meters and not (meters.now.import_steps is None and meters.now.export_steps is None)
    return _Memory(
        (ledger.peak, *ledger.window_charges) if hours.demand_rates else (),
        (*meters.now.imported, *meters.now.exported) if meters and tiered else (),
        ledger.memories,
    )


def _opened(ledger: Ledger, memory: _Memory, month: Hourly | None) -> Ledger:
    """The empty `ledger` with this `memory`, as the hour before left it in that `month`."""
    if memory.peaks:
        ledger = ledger._replace(peak=memory.peaks[0], window_charges=memory.peaks[1:])
    if meters := ledger.totals.meters:
        now, count = meters.now, len(meters.now.imported)
        if memory.energy:
            now = now._replace(imported=memory.energy[:count], exported=memory.energy[count:])
        meters = meters._replace(month=jnp.asarray(month), now=now)
        ledger = ledger._replace(totals=ledger.totals._replace(meters=meters))
    return ledger._replace(memories=memory.devices)


def _blank(plant: Plant, memory: _Memory) -> _Memory:
    """The memory from which a stretch ends with the terms of its own clamps."""
    own = {one.name: one.blank_memory(memory.devices[one.name]) for one in plant.dispatchables}
    return jax.tree.map(jnp.zeros_like, memory)._replace(devices=own)


def _clamps(plant: Plant, end: _Memory, hours: Inputs, month: Hourly | None) -> Clamp:
    """What a stretch does to any memory, laid out flat, given its `end` from a blank one."""
    maps = [Clamp(gain=1 - hours.required("month_ends").max(), low=peak) for peak in end.peaks]
    for energy in end.energy:
        assert hours.metering is not None
        maps.append(Clamp(jnp.all(jnp.round(hours.metering.month) == month), energy))
    for one in sorted(plant.dispatchables, key=lambda one: one.name):  # as JAX orders a dictionary
        maps += [Clamp(*terms) for terms in one.memory_maps(end.devices[one.name], len(hours.load))]
    return jax.tree.map(
        lambda *fields: jnp.hstack(fields), *map(Clamp.like, maps, jax.tree.leaves(end))
    )


def _merged_meters(opening: Meters, closing: Meters) -> Meters:
    """The year's meters, from each stretch's. What a stretch opened with is not its own."""
    before, after = jax.vmap(readings_of)(opening), jax.vmap(readings_of)(closing)
    months = jax.tree.map(lambda old, new: (new - old).sum(0), before, after)
    months = months._replace(peaks=tuple(peak.max(0) for peak in after.peaks))
    month = closing.month[-1]
    return Meters(month, jax.tree.map(lambda x: x[month.astype(jnp.int32)], months), months)


def _merged(opening: Ledger, closing: Ledger) -> Ledger:
    """The year's ledger, from each stretch's."""
    each = closing.totals
    summed = jax.tree.map(lambda part: part.sum(0), each)._replace(
        inverter_peak=each.inverter_peak.max()
    )
    if opening.totals.meters and each.meters:
        summed = summed._replace(meters=_merged_meters(opening.totals.meters, each.meters))
    return shooting.last_of(closing)._replace(totals=summed)


def _accumulate(plant: Plant, parts: Inputs, stretch: _Stretch, needs: Any) -> tuple[Ledger, Any]:
    """The ledger of the `parts`, [stretch, hour], and what else `stretch` gives for each."""
    empty = totals.open_ledger(plant, shooting.joined(parts))
    memory, months = _memory_of(empty, parts), None
    if parts.metering and empty.totals.meters:
        months = shooting.handed_on(
            empty.totals.meters.month, jnp.round(parts.metering.month[:, -1])
        )
    first, unflatten = ravel_pytree(memory)

    def clamps(hours: Inputs, own: Any, month: Hourly | None) -> Clamp:
        end = stretch(_opened(empty, _blank(plant, memory), month), hours, own)[0]
        return _clamps(plant, _memory_of(end, hours), hours, month)

    starts = jnp.tile(first, (len(parts.load), 1))
    if len(first):
        ends = shooting.levels_after(first, jax.vmap(clamps)(parts, needs, months))
        starts = shooting.handed_on(first, ends)
    opening = jax.vmap(lambda flat, month: _opened(empty, unflatten(flat), month))(starts, months)
    closing, more = jax.vmap(stretch)(opening, parts, needs)
    return _merged(opening, closing), more


def _starts(step: Step, plant: Plant, parts: Inputs, targets: Any, first: Any) -> Any:
    """The decision that each of the `parts` starts from."""
    battery, request = plant.battery, step.fixed_request(plant, parts)
    if request is None:
        sizes = step.level_sizes(plant, jax.tree.map(jnp.zeros_like, first))
        return shooting.starts_of(
            lambda x, now: step.decide(plant, x, *now), first, (parts, targets), sizes
        )
    zeros, states = jnp.zeros_like(parts.load[:, 0]), {}
    if battery:  # each hour is then a clamp on its level, and so is each stretch
        zero, level = zeros[0], step.states(plant, first)[battery.name]["stored"]

        def extend(before: Clamp, hour: Inputs) -> tuple[Clamp, None]:
            change = battery.unbounded_step(request(hour), hour)[1]
            return before.then(
                Clamp(battery.retention, change, zero, battery.usable_energy(hour))
            ), None

        maps = jax.vmap(lambda hours: lax.scan(extend, Clamp().like(zero), hours)[0])(parts)
        levels = shooting.handed_on(level, shooting.levels_after(level, maps))
        states[battery.name] = {"stored": levels, "power": zeros}
    return jax.vmap(partial(step.idle, plant))(states, zeros)


def _run(
    schedule: Schedule, plant: Plant, inputs: Inputs, start: Any, first_hour: int
) -> tuple[Ledger, Any, Flows]:
    if any(store.seasonal for store in plant.stores):  # its stretches would settle one at a time
        return SEQUENTIAL.run(schedule, plant, inputs, start, first_hour)
    step, turn = schedule.step, partial(one_hour, schedule.step, plant)
    parts, targets = shooting.stretches((inputs, schedule.targets), shooting.LENGTH)

    def stretch(ledger: Ledger, hours: Inputs, own: tuple[Any, Any]) -> tuple[Ledger, Any]:
        (last, ledger), flows = lax.scan(turn, (own[0], ledger), (hours, own[1]))
        return ledger, (last, flows)

    starts = _starts(step, plant, parts, targets, start)
    ledger, (ends, flows) = _accumulate(plant, parts, stretch, (starts, targets))
    return ledger, shooting.last_of(ends), shooting.joined(flows)


def _year_pass(size: Scalar, rule: Recursion, levels: Thresholds, hours: PlanWindow) -> Any:
    earlier = partial(backward_pass.in_one_hour, rule)
    return shooting.scan(earlier, levels, hours, True, jnp.full_like(levels, size))


TIME_PARALLEL = Loop(
    run=_run,
    can_skip=False,
    map=lambda function, hours: jax.vmap(function)(hours),
    stretches=lambda hours: shooting.stretches(hours, len(hours.load)),
    highest=jnp.max,
    plan_year=partial(year_plan.plan_at_once, _year_pass),
    month_moves=capped_cost.moves_at_once,
    month_passes=capped_cost.passes_at_once,
    band_block=None,
)
