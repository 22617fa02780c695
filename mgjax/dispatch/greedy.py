"""Greedy (load-following) dispatch: the loop over the hours, in order or time-parallel."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from mgjax.arrays import Hourly
from mgjax.dispatch import buses, daily_incentive, devices, ledger, parallel, peaks, stores
from mgjax.dispatch.dc_equipment import Filters
from mgjax.dispatch.greedy_step import State, balances, decide, idle_decision, settle
from mgjax.dispatch.parallel import Clamp
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.rules import Rule
from mgjax.dispatch.year import Flows, Inputs, Totals


def _run_sequential(
    plant: Plant, filters: Filters | None, rule: Rule | None, inputs: Inputs, start: Hourly
) -> tuple[ledger.Ledger, Hourly, Flows]:
    """One hour after another from the level `start`. It gives the level at the end, too."""
    zero = jnp.zeros_like(start)

    def add(book: ledger.Ledger, state: State, hour: Inputs) -> ledger.Ledger:
        return ledger.record(plant, book, hour, settle(plant, state, hour))

    # XLA's CPU backend recomputes the whole step for each output. So the loop carries an hour's
    # decision and settles it one turn later, where each total costs only a few operations.
    def turn(
        carry: tuple[State, ledger.Ledger], hours: tuple[Inputs, Inputs]
    ) -> tuple[tuple[State, ledger.Ledger], State]:
        (state, book), (previous, hour) = carry, hours
        decided = decide(plant, filters, rule, state, hour)
        return (decided, add(book, state, previous)), decided

    # The first turn settles an empty hour, which adds nothing.
    idle = idle_decision(plant, inputs, zero)
    before = jax.tree.map(lambda series: jnp.pad(series[:-1], (1, 0)), inputs)
    opening = (start, idle), ledger.open_ledger(plant, inputs)
    (state, book), states = lax.scan(turn, opening, (before, inputs))
    book = add(book, state, ledger.hour_of(inputs, -1))
    flows = jax.vmap(lambda state, hour: settle(plant, state, hour))(states, inputs)
    if book.totals.hybrid and idle.reserves and (final := state[1].reserves):
        hybrid = stores.with_gains(plant, book.totals.hybrid, idle.reserves, final)
        book = book._replace(totals=book.totals._replace(hybrid=hybrid))
    gains = tuple(map(devices.with_gain, plant.devices, book.totals.devices, state[1].devices))
    return book._replace(totals=book.totals._replace(devices=gains)), state[0], flows


def _run_time_parallel(
    plant: Plant, inputs: Inputs, start: Hourly
) -> tuple[ledger.Ledger, Hourly, Flows]:
    """As `_run_sequential`, in about 270 steps for a year."""
    battery, zero, parts = plant.battery, jnp.zeros_like(start), parallel.stretches(inputs)

    def extend(before: Clamp, hour: Inputs) -> tuple[Clamp, None]:
        if battery is None:
            return before, None
        dc, ac, _, on_ac = balances(plant, hour)
        _, change = buses.unbounded_step(
            battery, buses.plan(plant.inverter, dc, ac, on_ac).battery, hour
        )
        step = Clamp(battery.retention, change, zero, buses.usable_energy(battery, hour))
        return before.then(step), None

    maps = jax.vmap(lambda hours: lax.scan(extend, Clamp.identity(zero), hours)[0])(parts)
    end, starts = parallel.opening_levels(start, maps)
    books, _, flows = jax.vmap(partial(_run_sequential, plant, None, None))(parts, starts)
    return ledger.Ledger(parallel.summed(books.totals), zero), end, parallel.joined(flows)


def greedy(
    plant: Plant,
    inputs: Inputs,
    filters: Filters | None = None,
    *,
    time_parallel: bool | None = None,
    rule: Rule | None = None,
) -> tuple[Totals, Flows]:
    """Operate one design by greedy (load-following) dispatch, with no view of the next hour.

    Renewables serve the load first. A surplus goes to EVs, storage, export and the dump load. A
    deficit is drawn from storage, then from the grid and generators. EVs get what those two have to
    spare, and nothing from storage (Hengam, section II.B; Ohakune, section II.F).

    With `inputs.import_cap`, the battery shaves peaks instead: it covers only what is beyond the
    cap, and charges from the grid under it.

    `vmap` it over plants, inputs or both. Under `jit`, whatever the caller leaves unused is never
    computed: a search that reads two totals carries only those, and stores no hourly flow.

    Args:
        plant: The equipment. Each of its numbers is a scalar.
        inputs: The series, each [hours].
        filters: If given, hydrogen, the battery and the super-capacitor share the mismatch by its
            speed, and not in a fixed order.
        time_parallel: Whether to run stretches of the year at once, where the plant allows it and
            there is no `rule`. That is the default on anything but a CPU.
        rule: `rule(hour, surplus, soc)` returns the kW wanted into storage: negative to discharge,
            and infinite for as much as possible. `hour` is that hour's `Inputs`, less any load that
            the market shed. `surplus` is the kW on the DC bus that plain greedy would ask of the
            storage. `soc` is the battery's level at the hour's start as a share of its size, or 0
            with no battery. Storage is everything dispatched on the DC bus, fuelled sources
            included. The grid and generators make up the difference from `surplus`, and the rule is
            followed only as far as they can after the load and the EVs.

    Returns:
        The totals, each a scalar, and the flows, each [hours].
    """
    series = inputs.device_series or ({},) * len(plant.devices)
    if len(series) != len(plant.devices):
        raise ValueError(
            f"the plant has {len(plant.devices)} devices, but device_series has {len(series)} "
            "entries; give one dict for each device"
        )
    inputs = inputs._replace(device_series=series)
    (plant, filters), inputs = ledger.in_one_precision((plant, filters), inputs)
    if inputs.import_cap is not None:
        inputs = peaks.with_no_new_peak(plant, inputs)
    first = ledger.hour_of(inputs, 0)
    start = (
        buses.opening_energy(plant.battery, first) if plant.battery else jnp.zeros_like(first.load)
    )
    inputs = daily_incentive.with_posted(
        plant, inputs, lambda hours: _run_sequential(plant, filters, rule, hours, start)[2]
    )
    separable = parallel.level_is_only_state(plant) and parallel.totals_add_up(plant, inputs)
    if separable and rule is None and inputs.import_cap is None and parallel.enabled(time_parallel):
        book, end, flows = _run_time_parallel(plant, inputs, start)
    else:
        book, end, flows = _run_sequential(plant, filters, rule, inputs, start)
    return ledger.close_ledger(plant, inputs, book, end), flows
