"""Planning a year under a tariff whose prices depend on what is used.

A plan needs a price for each hour. Under tiers, ratchets and net metering, that is the slope of the
bill at the year's own meter readings, which the plan then moves. So the year is planned several
times, each at the mean of the slopes that the plans before it met. Each new schedule is blended
with the best so far, as far as that lowers the real bill.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mgjax.arrays import Hourly, Scalar, share
from mgjax.compat.views import run_view
from mgjax.components.grid import Grid
from mgjax.components.interface import Year
from mgjax.dispatch import trading_rules
from mgjax.dispatch.controllers.following import Following
from mgjax.dispatch.flexible_demand import as_unmanaged
from mgjax.dispatch.loops.choosing import choose_loop
from mgjax.dispatch.planner import forward_pass, merit_order, several_stores
from mgjax.dispatch.plant import Plant
from mgjax.dispatch.run import run
from mgjax.dispatch.totals import (
    Ledger,
    at_the_meter,
    close_ledger,
    cycling_costs,
    open_ledger,
    record,
)
from mgjax.dispatch.types import Flows, Inputs, Run, Totals, in_one_precision
from mgjax.engine.model import Model
from mgjax.study.schema.strategies import Optimal, run_strategy
from mgjax.tariffs.billing import bill_from_meters, with_tiers_per_kw
from mgjax.tariffs.meters import Readings, readings_of
from mgjax.tariffs.rates import Tariff

T = TypeVar("T")

_BLENDS = 33  # that are tried in each pass, evenly from the old schedule to the new
# The first prices lie this far from those of a site that only imports, towards those with the
# battery at rest. Either end alone makes a poor first plan under net metering.
_TOWARDS_REST = 0.3
# The least share of its usual rate that a peak is priced at. A free peak would have no cap at all.
_LEAST_RATE = 0.3


class _Schedule(NamedTuple):
    """A year's operation, in terms of which any blend of two is possible too."""

    readings: Readings
    other_costs: Scalar  # fuel, carbon and cycling
    changes: Hourly  # of the battery's level
    year: tuple[Totals, Flows]


def _blend(old: T, new: T, weight: Scalar) -> T:
    return jax.tree.map(lambda a, b: a * (1 - weight) + b * weight, old, new)


def _total(tariff: Tariff, readings: Readings) -> Array:
    return bill_from_meters(tariff, readings).total.sum()


def _slopes(tariff: Tariff, readings: Readings) -> Readings:
    """The money for one more of each reading. Under a minimum charge all would be free."""
    tariff = replace(tariff, minimum=None, yearly_minimum=None)
    return jax.grad(partial(_total, tariff))(
        readings._replace(import_steps=None, export_steps=None)
    )


def _first_slopes(tariff: Tariff, at_rest: Readings) -> Readings:
    importing = at_rest._replace(
        imported=tuple(kwh + 1 for kwh in at_rest.imported),
        exported=tuple(0 * kwh for kwh in at_rest.exported),
    )
    each = jax.vmap(lambda far: _slopes(tariff, _blend(importing, at_rest, far)))
    ends = each(jnp.array([0, 1], at_rest.bought.dtype))
    return jax.tree.map(lambda x: _blend(x[0], x[1], _TOWARDS_REST), ends)


def _usual_passes(tariff: Tariff) -> int:
    """Netting and ratchets tie the months together, and their prices take longer to settle."""
    return 6 if tariff.nets_months or tariff.ratchet else 3


def _priced(inputs: Inputs, slopes: Readings) -> Inputs:
    """`inputs` with these `slopes` as its prices and demand rates."""
    meters = inputs.metering
    assert meters is not None
    month = jnp.round(meters.month).astype(jnp.int32)

    def hourly(each: tuple[Array, ...]) -> Any:
        return sum(x[month] * counts for x, counts in zip(each, meters.registers, strict=True))

    def rate(usual: Hourly, slope: Array) -> Hourly:
        return jnp.where(usual > 0, jnp.maximum(slope[month], _LEAST_RATE * usual), 0)

    flat = inputs.demand_charge
    return inputs._replace(
        import_price=hourly(slopes.imported) + slopes.bought[month] * meters.import_price,
        export_price=-hourly(slopes.exported) - slopes.sold[month] * meters.export_price,
        demand_charge=None if flat is None else rate(flat, slopes.peaks[0]),
        demand_windows=tuple(map(rate, inputs.demand_windows, slopes.peaks[1:])),
    )


def _recorded(
    plant: Plant, inputs: Inputs, flows_of: Callable[..., Flows], *series: Hourly
) -> tuple[Ledger, Flows]:
    """The ledger and the flows of a year whose hours are `flows_of(max_price, hour, *values)`."""
    max_price = merit_order.max_price_of(plant, inputs)

    def hour(ledger: Ledger, now: Any) -> tuple[Ledger, Flows]:
        flows = flows_of(max_price, *now)
        return record(plant, ledger, now[0], flows), flows

    return lax.scan(hour, open_ledger(plant, inputs), (inputs, *series))


def _as_real_year(plant: Plant, inputs: Inputs, blend: _Schedule) -> tuple[Totals, Flows]:
    """The year with the levels of a `blend`, which never charges and discharges in one hour."""
    battery, (totals, flows) = plant.battery, blend.year
    assert battery is not None
    own = totals.of(battery)
    battery = battery.starting_at(share(own["first_level"], battery.size))
    plant = plant.with_devices([battery])

    def followed(max_price: Hourly, hour: Inputs, power: Hourly, level: Hourly) -> Flows:
        hour = trading_rules.with_grid_shut(plant, hour, {battery.name: power})
        site = merit_order.settle(
            plant, merit_order.offers_of(plant, hour, max_price), hour, power, ()
        )
        stored = {"power": power, "level": level, "stored": level - battery.size * battery.soc_min}
        return site._replace(components=site.components | {battery.name: stored})

    powers, levels = battery.power_for(blend.changes), flows.of(battery)["level"]
    ledger, flows = _recorded(plant, inputs, followed, powers, levels)
    closed = close_ledger(
        plant, inputs, ledger, {battery.name: {"stored": flows.of(battery)["stored"][-1]}}
    )
    kept = closed.of(battery) | {key: own[key] for key in ("first_level", "level_gain")}
    return closed._replace(components={battery.name: kept}), flows


def _replanned(model: Model, sizes: Any, inputs: Inputs, grid: Grid) -> tuple[Totals, Flows]:
    given = model.plant(sizes), grid.metered_tariff
    (plant, tariff), inputs = in_one_precision((given, inputs))
    battery, zero = plant.battery, jnp.zeros_like(inputs.load)
    # Which generator runs depends on the prices too, so such schedules are chosen and not blended.
    stores = several_stores.planned_jointly(plant, inputs)
    blends = forward_pass.is_as_planned(plant, stores or plant.batteries[:1])
    weights = jnp.linspace(0, 1, _BLENDS if blends else 2, dtype=zero.dtype)
    level = 1.0 if model.price_level is None else model.price_level  # `tariff` is the first year's

    @jax.jit  # so that it is traced once
    def planned(slopes: Readings) -> _Schedule:
        priced = _priced(inputs, jax.tree.map(lambda slope: slope * level, slopes))
        totals, flows = run_strategy(model.strategy.restore(), plant, priced, model.limits)
        year = Year(sizes, *run_view(Run(plant, inputs, totals, flows)))
        uses = [part.component.use(part, year) for part in model.parts]
        costs = sum(x.fuel_cost + x.running_cost + x.co2 * model.carbon_price for x in uses)
        costs += cycling_costs(plant, totals)
        changes = battery.change_for(flows.of(battery)["power"]) if battery else zero
        assert totals.meters is not None
        return _Schedule(readings_of(totals.meters), costs / level, changes, (totals, flows))

    def once_more(state: tuple[_Schedule, Readings], done: Array) -> tuple[Any, None]:
        old, new = state[0], planned(state[1])
        rates, before, after = lax.stop_gradient((tariff, old[:2], new[:2]))
        readings, costs = jax.vmap(partial(_blend, before, after))(weights)
        costs += jax.vmap(partial(_total, rates))(readings)
        best = _blend(old, new, jnp.where(done > 0, weights[costs.argmin()], 1))
        return (best, _blend(state[1], _slopes(rates, after[0]), 1 / (done + 2))), None

    resting, unmanaged = plant.without(*plant.dispatchables), as_unmanaged(plant, inputs)
    idle = _recorded(resting, unmanaged, partial(forward_pass.at_rest, plant))[0].totals.meters
    assert idle is not None
    slopes = _first_slopes(*lax.stop_gradient((tariff, readings_of(idle))))
    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(planned, slopes))
    # Each joint plan takes as long as all of one battery's, so a search makes only the first.
    count = grid.tariff_passes or (
        1 if stores and zero.dtype == jnp.float32 else _usual_passes(tariff)
    )
    passes = jnp.arange(count, dtype=zero.dtype)
    best = lax.scan(once_more, (empty, slopes), passes)[0][0]
    if not blends or (stores and count == 1):
        return best.year
    if not stores:
        return _as_real_year(plant, inputs, best)
    repeats = isinstance(strategy := model.strategy.restore(), Optimal)
    plant = plant.with_devices(replace(one, cyclic=one.cyclic or repeats) for one in stores)
    blend = Following.levels_of(plant, inputs, *best.year)
    return run(plant, blend, inputs, loop=choose_loop(strategy.time_parallel))


def run_year(model: Model, sizes: dict[str, Scalar], inputs: Inputs) -> tuple[Totals, Flows]:
    """A design's year under the model's strategy. It is replanned if the tariff needs that."""
    plant, strategy = model.plant(sizes), model.strategy.restore()
    if inputs.metering is None:
        return run_strategy(strategy, plant, inputs, model.limits)
    grid = model.in_slot("grid")[0].component
    tariff, can_shift = grid.metered_tariff, plant.stores or plant.generators
    if strategy.plans_ahead and can_shift and tariff.prices_move:
        totals, flows = _replanned(model, sizes, inputs, grid)
    else:
        totals, flows = run_strategy(strategy, plant, inputs, model.limits)
    if inputs.time.mean_days:  # mean days have no order in time
        return totals, flows
    assert totals.meters is not None
    imported, exported, _ = at_the_meter(plant, inputs, flows)
    meters = with_tiers_per_kw(tariff, totals.meters, inputs.metering, imported, exported)
    return totals._replace(meters=meters), flows
