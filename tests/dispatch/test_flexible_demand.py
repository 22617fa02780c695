"""Flexible loads and managed fleets in the core, against a plain loop and a linear programme."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

from mgjax.demand.vehicles import stays
from mgjax.dispatch.controllers.greedy import Greedy
from mgjax.dispatch.devices import Battery
from mgjax.dispatch.flexible_demand import Fleet, FlexibleDemand
from mgjax.dispatch.loops.choosing import choose_loop
from mgjax.dispatch.plant import Charger, Grid, Inverter, Plant, Renewable
from mgjax.dispatch.run import run
from mgjax.dispatch.types import Inputs

HOURS = 96
CLOCK = np.arange(HOURS) % 24
EVERY_DAY = np.ones(HOURS, bool)
INVERTER, CHARGER = 0.95, 0.9


def site(seed, windows=((20, 6), (9, 15)), grid=1e4, chargers=1e4, pv=40.0, battery=30.0, **pump):
    """PV, a battery, a grid, a pump and two fleets. Every such plant shares one compiled call."""
    random = np.random.default_rng(seed)
    start = {"soc_initial": 0.0, "cyclic": True}
    pump = {"size": random.uniform(5, 40), "power": 6.0, "self_discharge_per_day": 0.2} | pump
    devices = [
        Renewable(name="pv", size=pv),
        Inverter(name="inverter", size=1e3, efficiency=INVERTER),
        Battery(name="battery", size=battery, charge_efficiency=0.9, c_rate=0.5, **start),
        Grid(name="grid", size=grid),
        Charger(name="chargers", size=chargers, efficiency=CHARGER, from_storage=True),
        FlexibleDemand(name="pump", **pump, **start),
    ]
    sun = np.maximum(np.sin((CLOCK - 6) * np.pi / 12), 0) * random.uniform(0.2, 1, HOURS)
    service = random.uniform(0, 22, HOURS) * (random.random(HOURS) < 0.4)
    series = {
        "pv": {"resource": sun},
        "pump": {"service": service, "efficiency": random.uniform(2, 4, HOURS)},
    }
    for name, window in zip(("buses", "vans"), windows, strict=True):
        series[name] = stays(CLOCK, EVERY_DAY, window)
        power = random.uniform(4, 12)
        energy = power * series[name]["stay"].max() * random.uniform(0.2, 0.9)
        devices.append(Fleet(name=name, size=energy, power=power, efficiency=CHARGER, **start))
    flat = np.ones(HOURS)
    inputs = Inputs(
        load=random.uniform(2, 8, HOURS),
        ev_load=0 * flat,
        components=series,
        import_price=0.3 * flat,
        export_price=0.1 * flat,
    )
    return Plant().with_devices(devices), inputs


@cache
def compiled(controller, time_parallel):
    return jax.jit(partial(run, controller=controller, loop=choose_loop(time_parallel)))


def operate(plant, inputs, controller=Greedy(), time_parallel=False, x64=True):  # noqa: B008
    with jax.enable_x64(x64):
        given = jax.tree.map(lambda x: np.asarray(x, float), {"plant": plant, "actual": inputs})
        return jax.tree.map(np.asarray, compiled(controller, time_parallel)(**given))


def terms(one, inputs):
    """Each hour's capacity, most kW, efficiency and drain, and the share kept."""
    own, flat = inputs.of(one), np.ones(HOURS)
    if isinstance(one, Fleet):
        room = one.size * (own["plugged"] - own["leaving"])
        most = one.power / CHARGER * own["plugged"]
        return room, most, CHARGER * flat, one.size * own["leaving"], 1
    kept = 1 - one.self_discharge_per_day / 24
    return one.size * flat, one.power * flat, own["efficiency"], own["service"], kept


def plain_loop(plant, inputs):
    """The last of five like years, on a grid and chargers that have no limit."""
    demands = {one.name: terms(one, inputs) for one in plant.every(FlexibleDemand)}
    least = {}
    for name, (room, most, gain, drain, kept) in demands.items():
        least[name], level = np.zeros(HOURS), 0
        for t in [*reversed(range(HOURS))] * 3:
            least[name][t] = level = min(level, room[t])
            level = max(level + drain[t] - most[t] * gain[t], 0) / kept
    levels, stored, battery = dict.fromkeys(demands, 0), 0, plant.battery
    found = {key: np.zeros((2, HOURS)) for key in (*demands, "grid")}
    for t in [*range(HOURS)] * 5:
        pv = plant.renewables[0].size * inputs.components["pv"]["resource"][t]
        needs, fills = {}, {}
        for name, (room, most, gain, drain, kept) in demands.items():
            needs[name], fills[name] = (
                min(max(aim + drain[t] - levels[name] * kept, 0) / gain[t], most[t])
                for aim in (least[name][t], room[t])
            )
        demand = inputs.load[t] + sum(needs.values())
        for name, (_, _, gain, drain, kept) in demands.items():
            extra = min(max(pv * INVERTER - demand, 0), fills[name] - needs[name])
            demand += extra
            level = levels[name] * kept + (needs[name] + extra) * gain[t] - drain[t]
            levels[name] = max(level, 0)
            found[name][:, t] = needs[name] + extra, max(-level, 0)
        spare, rate = pv - demand / INVERTER, battery.size / 2
        power = max(min(spare, rate, (battery.size - stored) / 0.9), -rate, -stored)
        stored += min(power, 0.9 * power)
        found["grid"][:, t] = np.maximum(np.array([-1, 1]) * (spare - power) * INVERTER, 0)
    return found


def least_unmet(plant, inputs):
    """The least service that any schedule leaves unmet, with no PV and no battery."""
    demands, eye = plant.every(FlexibleDemand), np.eye(HOURS)
    width = 3 * HOURS * len(demands)  # each has its draws, its levels and what it lacks
    levels, drains, bounds = [], [], []
    supply, chargers = np.zeros((2, HOURS, width))
    for index, one in enumerate(demands):
        room, most, gain, drain, kept = terms(one, inputs)
        row, first = np.zeros((HOURS, width)), 3 * HOURS * index
        row[:, first : first + 3 * HOURS] = np.c_[gain * eye, kept * np.roll(eye, 1, 0) - eye, eye]
        levels.append(row)
        drains.append(drain)
        bounds += [(0, top) for top in np.r_[most, room, drain]]
        supply[:, first : first + HOURS] = eye
        chargers[:, first : first + HOURS] = eye * CHARGER * isinstance(one, Fleet)
    limits = np.r_[plant.grid.size - inputs.load, np.full(HOURS, plant.charger.size)]
    cost = np.tile(np.repeat([0, 0, 1], HOURS), len(demands))
    rows = np.r_[supply, chargers], limits, np.vstack(levels), np.concatenate(drains)
    return linprog(cost, *rows, bounds).fun


def unmet_service(plant, totals):
    return sum(totals.of(one)["unmet"] for one in plant.every(FlexibleDemand))


@pytest.mark.parametrize("seed", range(6))
def test_greedy_operation_matches_a_plain_loop(seed):
    plant, inputs = site(seed, ((20, 6), (7, 7) if seed % 2 else (9, 15)), power=2.0 + seed)
    (totals, flows), expected = operate(plant, inputs), plain_loop(plant, inputs)
    for one in plant.every(FlexibleDemand):
        own = flows.of(one)
        np.testing.assert_allclose([own["power"], own["unmet"]], expected[one.name], atol=1e-7)
        assert totals.of(one)["level_gain"] == 0
    np.testing.assert_allclose([flows.imported, flows.exported], expected["grid"], atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_a_late_start_misses_no_more_than_the_best_schedule_does(seed):
    plant, inputs = site(
        seed, pv=0.0, battery=0.0, power=2.5, efficiency=1.0, self_discharge_per_day=0
    )
    found = unmet_service(plant, operate(plant, inputs)[0])
    assert found == pytest.approx(least_unmet(plant, inputs), abs=1e-6)


@pytest.mark.parametrize("limit", ["chargers", "grid"])
@pytest.mark.parametrize("windows", [((20, 6), (20, 6)), ((20, 6), (1, 6)), ((18, 4), (22, 8))])
def test_fleets_start_early_enough_for_the_least_limit_that_can_serve_them(limit, windows):
    def limited(kw):
        plant, inputs = site(3, windows, pv=0.0, battery=0.0, **{limit: kw})
        pump = inputs.components["pump"] | {"service": np.zeros(HOURS)}
        return plant, inputs._replace(components=inputs.components | {"pump": pump})

    low, high = 8.0 * (limit == "grid"), 40.0
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (middle, high) if least_unmet(*limited(middle)) > 1e-9 else (low, middle)
    plant, inputs = limited(high)
    totals, flows = operate(plant, inputs)
    assert totals.ev_unmet == totals.unmet == 0
    drawn = sum(flows.of(one)["power"] for one in plant.every(Fleet))
    assert max(drawn * CHARGER if limit == "chargers" else flows.imported) == pytest.approx(high)
    assert operate(*limited(0.95 * low))[0].ev_unmet > 0


def test_managed_fleets_never_need_larger_chargers_than_even_charging_does():
    for seed, windows in enumerate(np.random.default_rng(0).integers(0, 24, (100, 2))):
        long_stays = [(start, (start - 2) % 24) for start in windows]
        plant, inputs = site(seed, long_stays, pv=0.0, battery=0.0)
        even = sum(x.size * inputs.of(x)["plugged"] / 22 for x in plant.every(Fleet))
        plant = plant.with_devices([replace(plant.charger, size=even.max())])
        assert operate(plant, inputs)[0].ev_unmet < 1e-6  # a cyclic level is found to 1e-9


def test_an_island_with_only_stores_still_waits_for_the_sun():
    on_grid, island = (operate(*site(0, grid=kw, pv=200.0, battery=900.0))[1] for kw in (1e4, 0.0))
    for name in ("pump", "buses", "vans"):
        np.testing.assert_allclose(*(x.components[name]["power"] for x in (island, on_grid)))


def test_flexible_draws_are_cut_before_the_firm_load_and_the_energy_balances():
    plant, inputs = site(1, grid=7.0, battery=4.0, pv=10.0)
    totals, flows = operate(plant, inputs)
    drawn = sum(flows.of(one)["power"] for one in plant.every(FlexibleDemand))
    assert totals.unmet > 0 < totals.ev_unmet
    assert not drawn[flows.unmet > 0].any()
    supplied = flows.inverter + flows.imported - flows.exported - flows.dumped_ac
    np.testing.assert_allclose(supplied, inputs.load - flows.unmet + drawn, atol=1e-9)
    for one in plant.every(FlexibleDemand):
        (_, _, gain, drain, kept), own = terms(one, inputs), flows.of(one)
        before = np.r_[totals.of(one)["first_level"], own["level"][:-1]]
        after = before * kept + own["power"] * gain - drain + own["unmet"]
        np.testing.assert_allclose(own["level"], after, atol=1e-9)
    left_short = sum(totals.of(one)["unmet"] for one in plant.every(Fleet))
    assert totals.ev_unmet == pytest.approx(left_short)


class Prescribed(NamedTuple):
    """Greedy dispatch, with each fleet told to charge evenly through its stay."""

    def plan(self, plant, forecast, loop):
        for one in plant.every(Fleet):
            own = forecast.of(one)
            level = one.size * (own["waited"] + 1) / own["stay"].max()
            forecast = forecast.with_series(one, planned_level=level)
        return (
            Greedy()
            .plan(plant, forecast, loop)
            ._replace(limits={"components": forecast.components})
        )


@pytest.mark.slow
def test_a_planned_level_sets_the_draw_whatever_the_surplus():
    plant, inputs = site(0)
    flows = operate(plant, inputs, Prescribed())[1]
    for one in plant.every(Fleet):
        own = inputs.of(one)
        even = own["plugged"] * one.size / own["stay"].max() / CHARGER
        np.testing.assert_allclose(flows.of(one)["power"], even, atol=1e-9)


@pytest.mark.slow
def test_the_time_parallel_loop_agrees():
    plant, inputs = site(2, grid=16.0, chargers=9.0)
    results = (operate(plant, inputs, time_parallel=way)[1] for way in (False, True))
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-7), *results)


@pytest.mark.slow
def test_rounding_in_float32_leaves_no_service_unmet():
    for seed in range(30):
        plant, inputs = site(seed, power=11.0)
        full_time = (
            replace(x, size=x.power * inputs.of(x)["stay"].max()) for x in plant.every(Fleet)
        )
        plant = plant.with_devices(full_time) if seed % 2 else plant
        totals = operate(plant, inputs, x64=False)[0]
        assert unmet_service(plant, totals) == totals.ev_unmet == totals.unmet == 0
