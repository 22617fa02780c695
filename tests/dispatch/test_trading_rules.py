"""A battery's `grid_charging` and `export`: kept at the meter, and at the least cost."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from random_plants import random_plant
from systems import HOUR, study

import mgjax
from mgjax import dispatch, extend
from mgjax.compat.views import core_run
from mgjax.dispatch import Battery, Generator, Grid, Inputs, Plant, Renewable, trading_rules
from mgjax.dispatch.plant import Convex
from tests.oracles.commitment_programme import cost_of, least_cost

pytestmark = pytest.mark.extra_simulations(False)

NEITHER = {"grid_charging": False, "export": False}
optimal_year = jax.jit(dispatch.optimal)


def reseller(strategy="optimal", **keys):
    """1 kW of load. Imports cost 0.1 until 6 a.m. and then 0.35. Evening exports earn 0.3."""
    prices = {
        "buy": np.where(HOUR % 24 < 6, 0.1, 0.35),
        "sell": np.where((HOUR % 24 >= 17) & (HOUR % 24 < 21), 0.3, 0),
    }
    parts = {
        "battery": {"size": 30} | keys,
        "grid": {"import_price": "buy", "export_price": "sell"},
    }
    one_year = {"years": 1, "discount_rate": 0}
    return study(parts, 1.0, series=prices, project=one_year, dispatch={"strategy": strategy})


def test_a_battery_that_may_not_export_buys_only_the_sites_own_energy():
    result = mgjax.simulate(reseller(export=False))
    assert result.npc == pytest.approx(24 * 0.1 * 365)
    assert not [note for note in result.notes if "export" in note]


@pytest.mark.slow
def test_a_resale_gets_a_note_that_names_the_keys():
    [note] = [note for note in mgjax.simulate(reseller()).notes if "sells about" in note]
    assert "4,380 kWh" in note and "battery.grid_charging or components.battery.export" in note


def test_a_strategy_that_breaks_a_rule_gets_a_note(monkeypatch):
    class Careless(extend.Strategy):
        def operate(self, plant, inputs, limits):
            free = replace(plant, battery=replace(plant.battery, grid_charging=True, export=True))
            return dispatch.greedy(
                free, inputs, rule=lambda x, *_: 5.0 * (x.import_price < 0.2) - 25 * x.export_price
            )

    monkeypatch.setitem(extend.Strategy.registry, "careless", Careless)
    notes = " ".join(mgjax.simulate(reseller("careless", soc_initial=0, **NEITHER)).notes)
    assert "charges while the site imports in 2,190 h" in notes
    assert "discharges while the site exports in 1,460 h" in notes


def greedy_hours(plant, load, sun, wanted=None, **series):
    """Each battery's kW, and the kW imported less those exported. `wanted` is a rule's answer."""
    hours = np.ones(len(load))
    inputs = Inputs(
        np.array(load, float),
        resources=(np.array(sun, float),),
        **{"import_price": 0.2 * hours, "export_price": 0.1 * hours} | series,
    )
    plant = replace(plant, renewables=(Renewable(size=1),), grid=plant.grid or Grid(size=100))
    rule = None if wanted is None else lambda *_: wanted
    year = core_run(plant, inputs, *dispatch.greedy(plant, inputs, rule=rule))
    powers = [year.flows.of(one)["power"] for one in year.plant.batteries]
    return np.array([*powers, year.flows.imported - year.flows.exported]).round(3).tolist()


def test_a_users_rule_is_held_to_the_surplus_and_the_deficit():
    plant = Plant(battery=Battery(size=100, **NEITHER))
    assert greedy_hours(plant, [10, 10], [4, 16], np.inf) == [[0, 6], [6, 0]]
    assert greedy_hours(plant, [10, 10], [4, 16], -np.inf) == [[-6, 0], [0, -6]]


def test_a_battery_with_a_rule_rests_while_another_trades():
    plant = Plant(battery=Battery(size=100, **NEITHER), others=(Battery(size=100, power=5),))
    # The second can take 5 kW. That turns the meter with 2 kW to spare, but not with 8.
    assert greedy_hours(plant, [10, 10], [12, 18], np.inf) == [[0, 8], [5, 0], [3, 0]]
    assert greedy_hours(plant, [10, 10], [8, 2], -np.inf) == [[0, -8], [-5, 0], [-3, 0]]


def test_only_the_sun_refills_a_reserve_or_prepares_for_a_cap():
    plant = Plant(battery=Battery(size=100, soc_reserve=0.4, soc_initial=0.39, **NEITHER))
    found = greedy_hours(plant, [10, 10, 10, 15], [0, 14, 0, 0], import_cap=np.full(4, 13.0))
    assert found == [[0, 4, 0, -2], [10, 0, 10, 13]]


def test_a_generator_may_charge_it_but_not_export_beside_it():
    engine = Generator(size=20, fuel_slope=0.25, fuel_price=1, charge_to=0.3)
    plant = Plant(battery=Battery(size=100, soc_initial=0, **NEITHER), generators=(engine,))
    prices = {"import_price": np.full(2, 0.5), "export_price": np.full(2, 0.4)}
    assert greedy_hours(plant, [8, 25], [0, 0], **prices) == [[12, -5], [0, 0]]
    plant = replace(plant, generators=(replace(engine, charge_to=None),), generator_export=True)
    plant = replace(plant, battery=replace(plant.battery, soc_initial=0.05))
    assert greedy_hours(plant, [8, 8], [0, 0], **prices) == [[-5, 0], [0, -12]]


def test_the_limits_count_what_the_other_stores_take():
    ruled, free = Battery(name="ruled", size=9, **NEITHER), Battery(name="free", size=9)
    plant = Plant(battery=ruled, others=(free,), renewables=(Renewable(size=1),), grid=Grid(size=9))
    prices = {"import_price": np.ones(4), "export_price": np.ones(4)}
    inputs = Inputs(np.full(4, 10.0), resources=(np.array([16.0, 16, 4, 4]),), **prices)
    plant, inputs = core_run(plant, inputs, *dispatch.greedy(plant, inputs))[:2]
    others = np.array([2.0, -2, 2, -2])
    least, most = trading_rules.power_limits(plant, ruled, inputs, {"free": others})
    assert (least.tolist(), most.tolist()) == ([0, 0, -6, -4], [4, 6, 0, 0])
    moves = {"ruled": np.array([2.0, 0, 0, -2])}
    least, most = np.clip(trading_rules.power_limits(plant, free, inputs, moves), -99, 99)
    assert (least.tolist(), most.tolist()) == ([-99, -99, -99, -4], [4, 99, 99, 99])


def trader(kind, seed, **keys):
    """A sunny plant with EVs on its DC bus, and prices that change from hour to hour."""
    plant, inputs = random_plant("peak-shaving" if kind == "generator" else "exports", seed, 2)
    draw = np.random.default_rng(seed).uniform
    buy = draw(*{"plain": (0.05, 0.4), "spot": (-0.1, 0.3), "generator": (0.1, 0.9)}[kind], 48)
    sell = buy * draw(0, 2 if kind == "spot" else 1, 48) - 0.1 * (buy < 0)
    plant = replace(
        plant,
        renewables=(Renewable(size=draw(200, 450)),),
        battery=replace(plant.battery, **keys),
        charger=dispatch.Charger(size=100, efficiency=0.9, bus="dc", from_storage=True),
        convex=Convex(kind == "plain", kind == "plain"),
    )
    if kind == "spot":  # or the programme would burn energy in it, to be paid for more imports
        plant = replace(plant, inverter=replace(plant.inverter, efficiency=1.0))
    inputs = inputs._replace(import_price=buy, export_price=sell, ev_load=draw(0, 40, 48))
    return plant, inputs._replace(demand_charge=None, month_ends=None)


def assert_kept(battery, flows):
    assert battery.grid_charging or not ((flows.battery > 0) & (flows.imported > 0)).any()
    assert battery.export or not ((flows.battery < 0) & (flows.exported > 0)).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "keys", "within"),
    [
        ("plain", NEITHER, 1e-3),
        ("spot", {"grid_charging": False}, 0.01),
        ("generator", NEITHER, 0.01),
    ],
)
def test_optimal_dispatch_costs_what_a_mixed_integer_programme_finds(kind, keys, within):
    for seed in range(3):
        plant, inputs = trader(kind, seed, **keys)
        best, bound = least_cost(plant, inputs, gap=1e-4)
        with jax.enable_x64(True):
            totals, flows = optimal_year(plant, inputs)
            assert_kept(plant.battery, flows)
            cost = cost_of(plant, totals)
        assert bound - 1e-6 * abs(bound) <= cost <= best + within * abs(best), seed


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_the_rules_hold_and_lose_no_load_in_a_busy_plant(strategy):
    def eager(hour, surplus, soc):
        return 2000 * (0.5 - hour.import_price)

    def year(plant, inputs):
        if strategy == "greedy":
            return dispatch.greedy(plant, inputs, dispatch.Filters(), rule=eager)[1]
        return dispatch.day_ahead(plant, inputs)[1]

    year = jax.jit(year)
    for seed in range(12):
        plant, inputs = trader("generator", seed, **NEITHER)
        plant = replace(plant, generator_export=True, grid=replace(plant.grid, size=1000.0))
        plant = replace(plant, supercapacitor=dispatch.Supercapacitor(size=10.0))
        flows = year(plant, inputs._replace(import_price=inputs.import_price - 0.2))
        assert_kept(plant.battery, flows)
        assert flows.battery.max() > 1 and flows.battery.min() < -1 and not flows.unmet.any()
