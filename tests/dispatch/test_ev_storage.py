"""EV chargers that the stores may supply."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from random_plants import random_plant
from systems import HOUR, SUN, study

import mgjax
from mgjax import dispatch
from mgjax.dispatch.plant import Convex
from mgjax.report.decision import headline
from tests.oracles.commitment_programme import cost_of, least_cost

VANS = 90.0 * np.isin(HOUR % 24, [17, 18, 19])
PRICE = np.where(np.isin(HOUR % 24, range(15, 21)), 0.4, 0.12)


def depot(chargers, strategy="greedy", battery=250, **tables):
    """With `chargers` of None, the vans' kW are in the load."""
    components = {
        "pv": {"size": 80, "profile": "sun"},
        "battery": {"size": battery, "charge_efficiency": 0.9, "capital": 200},
        "inverter": {"size": 120, "efficiency": 0.96},
        "grid": {"import_price": "price", "demand_charge": 14},
    }
    series, load = {"sun": SUN, "price": PRICE}, 15 + VANS
    if chargers is not None:
        components["ev_charger"], series["vans"], load = {"load": "vans"} | chargers, VANS, 15.0
    tables = {"format": 3, "dispatch": {"strategy": strategy}} | tables
    return study(components, load, None, series, **tables)


@pytest.mark.extra_simulations(False)
@pytest.mark.parametrize(
    "strategy",
    ["greedy", *(pytest.param(x, marks=pytest.mark.slow) for x in ("day-ahead", "optimal"))],
)
def test_chargers_cost_what_the_same_kw_cost_as_load(strategy):
    as_load, fed, unfed = (
        mgjax.simulate(depot(x, strategy)).npc for x in (None, {}, {"from_storage": False})
    )
    assert fed == pytest.approx(as_load, rel=1e-6)
    assert unfed > 1.2 * fed


def test_format_2_keeps_the_battery_from_evs_and_says_what_that_costs():
    old, new = mgjax.simulate(depot({}, format=2)), mgjax.simulate(depot({}))
    assert old.npc == mgjax.simulate(depot({"from_storage": False})).npc
    [note] = [note for note in old.notes if "from_storage" in note]
    assert f"cost {new.npc:,.0f}" in note


@pytest.mark.slow
@pytest.mark.extra_simulations(False)
def test_the_bound_lets_the_battery_supply_evs():
    site = depot({"bus": "dc"}, "optimal")
    bound = mgjax.lower_bound(site).npc
    assert bound <= mgjax.simulate(site).npc * (1 + 1e-6) <= bound * 1.001


@pytest.mark.extra_simulations(False)
def test_a_baseline_with_no_inverter_still_charges_the_evs():
    site = depot({"bus": "dc"}, finance={"baseline": "grid"})
    bought = site.with_overrides({"components.inverter.capital": 100, "components.pv.capital": 900})
    baseline = mgjax.simulate(bought).finance["baseline"]
    assert baseline["imported"] == pytest.approx((15 + VANS).sum())


@pytest.mark.extra_simulations(False)
def test_greedy_dispatch_never_gives_evs_the_reserve_for_outages():
    keys = {"components.battery.soc_reserve": 0.8, "components.grid.size": 40}
    result = mgjax.simulate(depot({}).with_overrides(keys))
    assert result.hourly["level"].min() == pytest.approx(0.8 * 250)
    assert result.energy["unmet"] == 0 < result.energy["ev_unmet"]


def with_evs(seed, bus, kind):
    plant, inputs = random_plant(kind, seed, days=3)
    random = np.random.default_rng(seed)
    ev_load = random.uniform(0, 250, len(inputs.load)) * (random.random(len(inputs.load)) < 0.4)
    charger = dispatch.Charger(size=1e3, efficiency=0.9, bus=bus, from_storage=True)
    plant = replace(plant, charger=charger, generators=(), convex=Convex(True, True))
    return plant, inputs._replace(ev_load=ev_load)


def plain_loop(plant, inputs):
    """Each hour's imports, unmet load and unmet charging, with chargers on the DC bus."""
    battery, eta, link = plant.battery, plant.inverter.efficiency, plant.inverter.size
    room, rate = battery.size * (1 - battery.soc_min), battery.size * battery.c_rate
    stored, rows = battery.size * (battery.soc_initial - battery.soc_min), []
    for load, sun, vehicles in zip(inputs.load, inputs.resources[0], inputs.ev_load, strict=True):
        stored *= 1 - battery.self_discharge_per_day / 24
        draw, pv = vehicles / 0.9, plant.renewables[0].size * sun
        asked = draw + min(load, link) / eta - pv
        out = min(max(asked, 0), rate, stored * battery.discharge_efficiency)
        charge = min(max(-asked, 0), rate, (room - stored) / battery.charge_efficiency)
        stored += charge * battery.charge_efficiency - out / battery.discharge_efficiency
        dc, line = pv + out - charge, plant.grid.size
        unmet = max(load - line - min(dc * eta, link), 0)
        short = load - unmet - line  # which the inverter must give, or less that it may take
        left = dc - (short / eta if short > 0 else max(short, -link) * eta)
        served = min(draw, left)
        flow = min((dc - served) * eta, link) if dc > served else (dc - served) / eta
        rows.append((max(load - unmet - flow, 0), unmet, (draw - served) * 0.9))
    return np.transpose(rows)


def test_greedy_dispatch_with_dc_chargers_agrees_with_a_plain_loop():
    run, seen = jax.jit(lambda *given: dispatch.greedy(*given)[1]), 0
    for seed in range(12):
        plant, inputs = with_evs(seed, "dc", "peak-shaving")
        battery = replace(plant.battery, cyclic=False, soc_initial=0.6)
        plant = replace(plant, battery=battery, grid=replace(plant.grid, size=40.0 + 25 * seed))
        with jax.enable_x64(True):
            flows = run(plant, inputs)
        expected = plain_loop(plant, inputs)
        np.testing.assert_allclose(
            [flows.imported, flows.unmet, flows.ev_unmet], expected, atol=1e-8
        )
        seen += expected.sum(1) > 1
    assert seen.all()


@pytest.mark.slow
@pytest.mark.parametrize("bus", ["ac", "dc"])
def test_optimal_dispatch_agrees_with_highs(bus):
    run, short = jax.jit(lambda *given: dispatch.optimal(*given)[0]), 0
    for seed in range(10):
        plant, inputs = with_evs(seed, bus, "peak-shaving")
        with jax.enable_x64(True):
            totals = run(plant, inputs)
            assert cost_of(plant, totals) == pytest.approx(least_cost(plant, inputs)[0], rel=2e-3)
        short += float(totals.ev_unmet) > 1
    assert 0 < short < 10


@pytest.mark.extra_simulations(False)
def test_unmet_charging_is_in_the_headline():
    components = {"ev_charger": {"load": "vans"}, "grid": {"size": 45, "import_price": 0.1}}
    result = mgjax.simulate(study(components, 15.0, {"ev_elf_max": 0.1}, {"vans": VANS}, format=3))
    assert result.feasible and result.reliability["lpsp"] == 0
    assert result.reliability["ev_lpsp"] == pytest.approx(2 / 3)
    [figure] = [one for one in headline(result) if one.label == "EV charging unmet"]
    assert figure.value == "66.7%"
