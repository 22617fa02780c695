"""Optimal dispatch where an hour's cost is not convex: idling generators, and dear exports."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from random_plants import KINDS, random_plant
from systems import HOUR, HOURS, SUN, study

import mgjax
from mgjax import dispatch
from mgjax.dispatch.plant import Convex
from mgjax.engine.convexity import with_convexity
from mgjax.engine.model import model_of
from tests.oracles.commitment_programme import cost_of, least_cost

pytestmark = pytest.mark.extra_simulations(False)

ONE_YEAR = {"format": 3, "project": {"years": 1, "discount_rate": 0}}
OPTIMAL = {"dispatch": {"strategy": "optimal"}} | ONE_YEAR
DIESEL = {"fuel_intercept": 0.08, "fuel_slope": 0.25, "fuel_price": 1.2, "min_load": 0.3}
MONTH = pd.date_range("2001-01-01", periods=HOURS, freq="h").month.to_numpy()

optimal_totals = jax.jit(lambda plant, inputs: dispatch.optimal(plant, inputs)[0])


def evening_exports(price, size=20):
    """2 kW of load. Imports cost 0.08 until 5 a.m. and then 0.3. Exports pay from 7 to 9 p.m."""
    prices = {
        "buy": np.where(HOUR % 24 < 5, 0.08, 0.3),
        "sell": np.where(np.isin(HOUR % 24, [19, 20]), price, 0),
    }
    components = {
        "battery": {"size": size, "c_rate": 0.4},
        "grid": {"import_price": "buy", "export_price": "sell"},
    }
    return study(components, 2.0, series=prices, **OPTIMAL)


def test_a_battery_sells_when_export_pays_more_than_import_costs():
    # It gives its 8 kW for two hours, of which 6 are sold. The other 4 kWh serve the day's load.
    day = (5 * 2 + 20) * 0.08 + (17 * 2 - 4) * 0.3 - 2 * 6 * 1.5
    result = mgjax.simulate(evening_exports(1.5))
    assert result.npc == pytest.approx(365 * day, rel=1e-9)
    assert not (result.hourly["imported"] * result.hourly["exported"]).any()


@pytest.mark.slow
def test_studies_with_and_without_dear_exports_share_a_search():
    studies = [evening_exports(price, {"max": 40}) for price in (0.05, 1.5)]
    costs = mgjax.evaluate(studies, np.array([[20.0]]))[0]
    exact = [mgjax.simulate(one, {"battery": 20}).npc for one in studies]
    np.testing.assert_allclose(np.ravel(costs), exact, rtol=1e-3)
    assert exact[1] < 0 < exact[0]


def test_only_what_is_convex_in_every_study_is_marked_so():
    def marked(*studies):
        return with_convexity(list(map(model_of, studies)))[0].convex

    linear = {"size": 20, "fuel_slope": 0.3, "fuel_price": 1}
    assert marked(evening_exports(0.3)) == Convex(True, True)
    assert marked(evening_exports(0.3), evening_exports(0.31)) == Convex(True, False)
    assert marked(study({"generator": linear}, **OPTIMAL)).generators
    for key, value in {"om_per_hour": 0.01, "min_load": 0.2, "min_up_hours": 2}.items():
        assert not marked(study({"generator": linear | {key: value}}, **OPTIMAL)).generators
    rising = {"series.sell": {"values": 0.07, "growth": 0.05}, "project.years": 10}
    assert not marked(evening_exports(0).with_overrides(rising)).grid


def peaky_load():
    random = np.random.default_rng(3)
    daily = random.uniform(0.7, 1, 365).repeat(24)
    return 150 + 250 * SUN * daily * random.uniform(0.9, 1.1, HOURS)


def least_by_brute_force(load, size, price, rate):
    """Each month's bill with the generator running whenever the load passes the best cap."""
    total = 0
    for month in range(1, 13):
        own, caps = load[month == MONTH], np.unique(load[month == MONTH])[:, None]
        made = np.where(own > caps, np.clip(own - caps, 0.3 * size, size), 0).clip(max=own)
        fuel = 1.2 * (0.08 * size * (made > 0) + 0.25 * made)
        total += ((price * (own - made) + fuel).sum(1) + rate * (own - made).max(1)).min()
    return total


@pytest.mark.parametrize("rate", [pytest.param(1, marks=pytest.mark.slow), 18])
def test_a_generator_shaves_peaks_only_where_that_pays(rate):
    load = peaky_load()
    grid = {"import_price": 0.11, "demand_charge": rate}
    result = mgjax.simulate(
        study({"generator": DIESEL | {"size": 400}, "grid": grid}, load, **OPTIMAL)
    )
    least = least_by_brute_force(load, 400, 0.11, rate)
    assert least * (1 - 1e-9) <= result.npc <= least * 1.001
    assert (result.operation["generator"]["running_hours"] > 0) == (rate > 1)


@pytest.mark.slow
def test_a_search_scores_a_peak_shaving_generator_as_the_result_does():
    components = {
        "generator": DIESEL | {"size": 400},
        "battery": {"size": {"max": 600}, "c_rate": 0.5, "charge_efficiency": 0.9},
        "grid": {"import_price": 0.11, "demand_charge": 18},
    }
    site, sizes = study(components, peaky_load(), **OPTIMAL), [0, 40, 300]
    searched = mgjax.evaluate(site, np.array(sizes, float)[:, None])[0]
    exact = [mgjax.simulate(site, {"battery": size}).npc for size in sizes]
    np.testing.assert_allclose(searched, exact, rtol=3e-3)
    assert exact[0] <= least_by_brute_force(peaky_load(), 400, 0.11, 18) * 1.001


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_random_plants_are_within_1_percent_of_a_mixed_integer_programme(kind):
    # A month's caps take no account of the next, which two days would make too much of.
    days = 7 if kind == "everything" else 2
    for seed in range(3):
        plant, inputs = random_plant(kind, seed, days)
        plant = replace(plant, convex=Convex(grid=kind == "peak-shaving"))
        best, bound = least_cost(plant, inputs, gap=2e-3)
        with jax.enable_x64(True):
            cost = cost_of(plant, optimal_totals(plant, inputs))
        assert bound - 1e-6 * abs(bound) <= cost <= best + 0.01 * abs(best), seed


@pytest.mark.slow
def test_no_cap_counts_on_a_generator_that_was_not_chosen():
    """This battery can charge faster than the line allows, so an idle generator could help it."""
    plant, inputs = random_plant("peak-shaving", 105, days=28)
    never_run = least_cost(replace(plant, generators=()), inputs)[0]
    with jax.enable_x64(True):
        assert cost_of(plant, optimal_totals(plant, inputs)) <= never_run * (1 + 1e-4)


@pytest.mark.slow
def test_the_gradient_holds_the_regimes_and_follows_the_sizes():
    plant, inputs = random_plant("island", 2, days=4)
    # A gradient also holds the level at New Year. Days of sun and no load make that level idle.
    holiday = np.repeat([True, False, False, True], 24)
    sun = np.where(holiday, 9, inputs.resources[0])
    inputs = inputs._replace(load=inputs.load * ~holiday, resources=(sun,))

    @jax.jit
    def fuel(sizes):
        battery = replace(plant.battery, size=sizes[0])
        engines = (replace(plant.generators[0], size=sizes[1]),)
        flows = dispatch.optimal(replace(plant, battery=battery, generators=engines), inputs)[1]
        return 0.08 * flows.running[0].sum() + 0.25 * flows.generators[0].sum()

    with jax.enable_x64(True):
        sizes = np.array([plant.battery.size, plant.generators[0].size])
        slopes = [float(fuel(sizes + x) - fuel(sizes - x)) / 2e-5 for x in 1e-5 * np.eye(2)]
        np.testing.assert_allclose(jax.grad(fuel)(sizes), slopes, atol=1e-5)
    assert slopes[1] > 0.1


@pytest.mark.slow
def test_a_reserve_is_held_through_self_discharge():
    """A plan that forgot the hour's leak would be a little short, and start the generator."""
    plant, inputs = random_plant("reserve", 1, days=2)
    with jax.enable_x64(True):
        leaky = replace(plant, battery=replace(plant.battery, self_discharge_per_day=1e-4))
        tight = replace(plant, battery=replace(plant.battery, self_discharge_per_day=0.0))
        for run in (optimal_totals, jax.jit(lambda *given: dispatch.day_ahead(*given)[0])):
            costs = [cost_of(plant, run(one, inputs)) for one in (leaky, tight)]
            assert costs[0] == pytest.approx(costs[1], rel=1e-3)


def random_site(seed, others):
    random = np.random.default_rng(seed)
    draw = random.uniform
    components = {
        "pv": {"size": draw(0, 500), "profile": "sun"},
        "battery": {"size": draw(20, 900), "c_rate": draw(0.2, 1), "self_discharge_per_day": 0.01},
        "generator": DIESEL | {"size": draw(450, 600), "fuel_price": draw(0.5, 1.5)},
    }
    series = {"sun": SUN * draw(0.2, 1, 365).repeat(24), "sell": draw(0, 0.5, 24)[HOUR % 24]}
    return components | others, series


@pytest.mark.slow
@pytest.mark.parametrize(
    ("others", "keys"),
    [
        ({}, {"reserve": {"load": 0.15}}),
        ({"grid": {"import_price": 0.2, "export_price": "sell", "demand_charge": 9}}, {}),
        ({"supercapacitor": {"size": 3000}}, {}),
    ],
    ids=["reserve", "grid", "unplanned-store"],
)
def test_no_result_is_dearer_than_its_design_under_another_strategy(others, keys):
    borrowed = []
    for seed in range(3):
        components, series = random_site(seed, others)
        series = {x: series[x] for x in series if x == "sun" or "grid" in others}
        results = [
            mgjax.simulate(
                study(components, peaky_load(), None, series, dispatch=x | keys, **ONE_YEAR)
            )
            for x in ({"strategy": "optimal"}, {}, {"strategy": "day-ahead", "lookahead_hours": 12})
        ]
        assert all(one.feasible for one in results)
        assert results[0].npc <= min(one.npc for one in results[1:]) + 1e-6
        borrowed += [note for note in results[0].notes if "found a cheaper schedule" in note]
    assert bool(borrowed) == ("supercapacitor" in others)


@pytest.mark.parametrize(
    "strategy",
    ["greedy", *(pytest.param(x, marks=pytest.mark.slow) for x in ("day-ahead", "optimal"))],
)
@pytest.mark.parametrize("battery", [{}, {"battery": {"size": 0}}], ids=["alone", "cyclic"])
def test_a_minimum_run_goes_on_into_the_new_year(strategy, battery):
    generator = {
        "size": 80,
        "fuel_slope": 0.3,
        "fuel_price": 1,
        "min_load": 0.25,
        "min_up_hours": 5,
    }
    load, keys = 60.0 * (HOUR % 24 == 22), {"dispatch": {"strategy": strategy}}
    result = mgjax.simulate(study({"generator": generator} | battery, load, **keys, **ONE_YEAR))
    assert result.operation["generator"]["running_hours"] == pytest.approx(365 * 5)
    assert result.annual["fuel_litres"] == pytest.approx(365 * (60 + 4 * 20) * 0.3)
    assert result.operation["generator"]["starts"] == 365
