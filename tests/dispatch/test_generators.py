"""Which generators run: units, the cheapest combination, cycle charging and operating reserve."""

import itertools

import jax
import numpy as np
import pytest
from systems import HOUR, HOURS, SUN, problems, study, year

import mgjax
from experiments.benchmarks import commitment
from mgjax import dispatch
from mgjax.results.one_year import one_year
from tests.oracles.generator_reference import plain_plant
from tests.oracles.reference import cheapest_units, hourly_costs, plain_npc, shared_out

pytestmark = pytest.mark.extra_simulations(False)

DIESEL = {"type": "generator", "fuel_intercept": 0.08, "fuel_slope": 0.25, "fuel_price": 1.0}


def random_engines(random, names, units):
    """Each has its count of `units`, or is one set if that is `None`."""
    between, engines = random.uniform, {}
    for name, count in zip(names, units, strict=True):
        unit = between(10, 40)
        engines[name] = {
            "type": "generator",
            "size": unit * (count or 1),
            "capital": between(200, 900) * (unit if count else 1),
            "life_hours": between(8000, 40000),
            "fuel_intercept": between(0, 0.1),
            "fuel_slope": between(0.2, 0.3),
            "fuel_price": between(0.8, 1.2),
            "om_per_hour": between(0, 0.03),
            "min_load": between(0, 0.6),
        } | ({"unit_size": unit} if count else {})
    return engines


def listed(engines):
    return [keys | {"name": name} for name, keys in engines.items()]


def litres(engine, running, output):
    return engine["fuel_intercept"] * running + engine["fuel_slope"] * output


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("units", [(5,), (3, None, 2, None)], ids=str)
def test_fuel_is_that_of_the_best_subset_in_each_hour(units, seed):
    random = np.random.default_rng(seed)
    engines = random_engines(random, "abcd"[: len(units)], units)
    line, most = random.uniform(0, 60) * (seed % 2), sum(x["size"] for x in engines.values())
    load, buy = random.uniform(0, 1.1 * most + line, 150), random.uniform(0.1, 0.7, 150)
    parts = engines | {"grid": {"size": line, "import_price": "buy", "export_limit": 0}}
    result = one_year(study(parts, year(*load), series={"buy": year(*buy)}, format=2), {})
    fuel, hours = dict.fromkeys(engines, 0), dict.fromkeys(engines, 0)
    for wanted, price in zip(load, buy, strict=True):
        running = cheapest_units(listed(engines), wanted, line, price)
        power = shared_out(listed(engines), running, wanted, line, price)[1]
        for (name, engine), rated in zip(engines.items(), running, strict=True):
            fuel[name] += litres(engine, rated, power[name])
            hours[name] += rated / engine["size"]
    for name, engine in engines.items():
        facts = result.operation[name]
        assert facts["fuel_litres"] == pytest.approx(fuel[name], rel=1e-9)
        assert facts["running_hours"] == pytest.approx(hours[name], rel=1e-9)
        assert facts["life_years"] == pytest.approx(engine["life_hours"] / hours[name])


@pytest.mark.parametrize("seed", range(5))
def test_with_a_battery_a_plain_loop_agrees(seed):
    random, count = np.random.default_rng(seed), 500
    between, engines = random.uniform, random_engines(random, "abc", (2, None, 2))
    engines["a"] |= {"charge_to": between(0.4, 1), "min_up_hours": 3}
    engines["b"] |= {"charge_to": between(0.4, 1)}
    engines["c"] |= {"min_up_hours": 2}
    battery = {"size": between(50, 300), "c_rate": between(0.15, 0.6), "soc_min": 0.1}
    battery |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.93, "soc_initial": 0.2}
    battery["soc_reserve"] = between(0.1, 0.6)
    outages = [{"start": "01-03 00:00", "hours": 30}, {"start": "01-11 00:00", "hours": 200}]
    grid = {"size": between(10, 70), "import_price": "buy", "outages": outages}
    series = {"load": np.repeat(between(5, 190, HOURS // 4), 4) * between(0.7, 1, HOURS)}
    series |= {"sun": SUN * between(0, 1, HOURS), "buy": between(0.1, 0.7, HOURS)}
    reserve = {"load": between(0, 0.3), "pv": between(0, 0.6)}
    parts = engines | {"battery": battery, "grid": grid, "pv": {"size": 150, "profile": "sun"}}
    site = study(parts, series=series, format=2, dispatch={"reserve": reserve})
    hourly = one_year(site, {}).hourly[:count]

    up = ~(((HOUR >= 48) & (HOUR < 78)) | ((HOUR >= 240) & (HOUR < 440)))
    plain = {key: x[:count] for key, x in (series | {"pv": 150 * series["sun"], "up": up}).items()}
    expected = plain_plant(listed(engines), battery, grid, plain, reserve)
    del expected["running_b"]
    for column, values in expected.items():
        np.testing.assert_allclose(hourly[column], values, atol=1e-7, err_msg=column)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["greedy", "optimal"])
def test_the_order_of_the_tables_is_no_matter(strategy):
    # Two of them cost the same to run but burn unlike fuels, so even a tie must be settled alike.
    engines = {
        "small": DIESEL | {"size": 50},
        "big": DIESEL | {"size": 100},
        "gas": DIESEL | {"size": 100, "fuel_price": 0.5, "fuel_slope": 0.5, "fuel_intercept": 0.16},
    }
    load = np.where(HOUR % 2, 60.0, 130.0)
    first, second = (
        one_year(study({x: engines[x] for x in names}, load, dispatch={"strategy": strategy}), {})
        for names in (["small", "big", "gas"], ["gas", "big", "small"])
    )
    assert first.operation == second.operation
    assert first.annual["fuel_cost"] == pytest.approx(4380 * (0.08 * 250 + 0.25 * 190))
    assert first.operation["small"]["starts"] == 4380


@pytest.mark.extra_simulations(True)
def test_format_1_runs_all_the_units_together():
    parts = {"diesel": DIESEL | {"size": 100, "unit_size": 25}}
    old, new = (mgjax.simulate(study(parts, 30, format=number)) for number in (1, 2))
    assert old.annual["fuel_litres"] == pytest.approx(HOURS * (0.08 * 100 + 0.25 * 30))
    assert new.annual["fuel_litres"] == pytest.approx(HOURS * (0.08 * 50 + 0.25 * 30))
    assert "components.diesel.commitment" in old.notes[-1]


@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_wear_counts_in_which_source_runs(strategy):
    diesel = DIESEL | {"size": 40, "capital": 500, "life_hours": 10_000}  # 0.33 + 0.05 a kWh
    for price, imported in ((0.37, 40 * HOURS), (0.39, 0)):
        parts = {"diesel": diesel, "grid": {"import_price": price}}
        result = one_year(study(parts, 40, dispatch={"strategy": strategy}), {})
        assert result.energy["imported"] == pytest.approx(imported)
    yearly = 40 * HOURS * 0.33
    assert result.npc == pytest.approx(plain_npc(2e4, 2e4, yearly, 10_000 / HOURS, 20, 0.05))


@pytest.mark.extra_simulations(True)
def test_wear_that_the_calendar_makes_free_is_noted():
    diesel = DIESEL | {"size": 40, "capital": 500, "life_hours": 10_000, "life_years": 1}
    parts = {"diesel": diesel, "grid": {"import_price": 0.37}}
    old, new = (one_year(study(parts, 40, format=number), {}) for number in (1, 2))
    assert (old.energy["imported"], old.notes) == (0, [])
    assert "count_wear = false" in new.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"generator_export": True}, {"strategy": "day-ahead"}], ids=str)
def test_units_run_for_export_where_that_pays(keys):
    gas = DIESEL | {"size": 60, "unit_size": 20, "fuel_price": 0.2}  # 0.016 idling, 0.05 a kWh
    parts = {"gas": gas, "grid": {"import_price": "buy", "export_price": "sell", "size": 34}}
    series = {"buy": year(0.2, 0.2, 0.2, 0.01), "sell": year(0.2, 0.1, 0.06, 0.1)}
    site = study(parts, year(10, 10, 10, 10), series=series, dispatch=keys, format=2)
    hourly = one_year(site, {}).hourly[:4]
    # The last 4 kW that the line can take pay for a third unit only at the highest price.
    np.testing.assert_allclose(hourly.running_gas, [60, 40, 20, 40])
    np.testing.assert_allclose(hourly.exported, [34, 30, 10, 30])
    np.testing.assert_allclose(hourly.output_gas, hourly.exported + 10)


def test_notes_name_the_key_that_a_generator_lacks():
    parts = {
        "gas": DIESEL | {"size": 8},
        "grid": {"export_price": 0.5, "import_price": 1, "size": 1},
    }
    lost, unsold = one_year(study(parts, format=2), {}).notes
    assert "only with gas at full output" in lost
    assert "in 8,760 h" in unsold and "dispatch.generator_export" in unsold
    parts = {"gas": DIESEL | {"size": 8, "charge_to": 0.2}, "battery": {"size": 1, "soc_min": 0.3}}
    assert "gas.charge_to has no effect" in study(parts).notes[0]


def test_a_surplus_is_curtailed_at_a_negative_price_from_format_2():
    parts = {"pv": {"size": 50, "profile": "sun"}, "grid": {"export_price": "feed"}}
    series = {"sun": year(1, 1), "feed": year(0.05, -0.05)}
    old, new = (one_year(study(parts, series=series, format=x), {}).hourly[:2] for x in (1, 2))
    assert (list(old.exported), list(new.exported), list(new.dumped)) == (
        [40, 40],
        [40, 0],
        [0, 40],
    )


@pytest.mark.slow
def test_many_generators_start_in_merit_order_and_the_result_says_so():
    random = np.random.default_rng(0)
    engines = random_engines(random, "abcdefghi", [None] * 9)
    load = random.uniform(0, sum(x["size"] for x in engines.values()), 100)
    result = one_year(study(engines, year(*load)), {})
    ranked = sorted(engines, key=lambda name: sum(hourly_costs(engines[name])))
    ahead = itertools.accumulate((engines[name]["size"] for name in ranked), initial=0)
    for name, cheaper in zip(ranked, ahead, strict=False):
        assert result.operation[name]["running_hours"] == (load > cheaper).sum()
    assert result.feasible
    assert any("over 256 combinations" in note for note in result.notes)


def test_the_choice_hangs_on_the_design_and_not_on_its_range():
    parts = {
        "big": DIESEL | {"size": {"max": 5000}, "unit_size": 500, "fuel_slope": 0.24},
        "small": DIESEL | {"size": {"max": 5000}, "unit_size": 100},
    }
    site = study(parts, 80, format=2)
    designs = [[500, 100], [500, 9000], [5000, 5000]]  # with 4, 182 and 561 combinations
    fuel = mgjax.evaluate(site, np.array(designs, float)).npc / plain_npc(0, 0, HOURS, 20, 20, 0.05)
    np.testing.assert_allclose(fuel, [8 + 20, 8 + 20, 40 + 19.2], rtol=1e-3)


def test_the_reserve_starts_units_and_its_shortfall_can_be_limited():
    parts = {"pv": {"size": 40, "profile": "sun"}, "diesel": DIESEL | {"size": 60, "unit_size": 20}}
    keys = {"dispatch": {"reserve": {"load": 0.1, "pv": 0.5}}, "series": {"sun": year(0, 1, 0)}}
    load = year(19, 30, 58)
    result = one_year(study(parts, load, format=2, **keys), {})
    assert list(result.hourly.running_diesel[:3]) == [40, 20, 60]
    assert list(result.hourly.reserve_shortfall[:3]) == pytest.approx([0, 0, 3.8])
    assert result.reliability["reserve_shortfall"] == pytest.approx(3.8 / load.sum())
    assert result.feasible
    assert "falls short in 1 h, by up to 3.8 kW" in result.notes[0]
    limited = study(parts, load, {"reserve_shortfall_max": 0}, format=2, **keys)
    assert [one_year(limited, {"diesel": kw}).feasible for kw in (60, 80)] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["day-ahead", "optimal"])
def test_a_plan_keeps_the_reserve_in_the_battery_so_that_no_set_idles(strategy):
    day = (HOUR % 24 >= 8) & (HOUR % 24 < 16)
    parts = {
        "pv": {"size": 11, "profile": "sun"},
        "battery": {"size": 8},
        "diesel": DIESEL | {"size": 20},
    }
    keys = {"strategy": strategy, "reserve": {"pv": 0.5}}
    result = one_year(study(parts, series={"sun": 1.0 * day}, format=2, dispatch=keys), {})
    hourly = result.hourly
    assert result.operation["diesel"]["running_hours"] == (hourly.output_diesel[~day] > 0).sum()
    assert hourly.level[day].min() >= 4.5 and not hourly.reserve_shortfall.any()


def test_faulty_keys_are_named():
    many = {f"set{n}": DIESEL | {"size": 5} for n in range(51)}
    assert "unit_size" in problems(study, many)["components.set50"]
    diesel = {"diesel": DIESEL | {"size": 5}}
    found = problems(study, diesel, dispatch={"reserve": {"solar": 0.1}})
    assert "pv" in found["dispatch.reserve.solar"]
    assert "dispatch.reserve.load" in problems(study, diesel, dispatch={"reserve": {"load": 10}})
    found = problems(study, diesel, constraints={"reserve_shortfall_max": 0})
    assert "dispatch.reserve" in found["constraints.reserve_shortfall_max"]
    faulty = {"constraints": {"reserve_shortfall_max": 0}, "dispatch": {"reserve": {"load": -1}}}
    assert list(problems(study, diesel, **faulty)) == ["dispatch.reserve.load"]
    idle = study(diesel, dispatch={"reserve": {"wind": 0.5}})
    assert any("reserve.wind has no effect" in note for note in idle.notes)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["optimal", "day-ahead, with 24 hours' lookahead"])
def test_plans_come_near_a_mixed_integer_programme(strategy):
    plant, inputs = commitment.island(4, 15)
    inputs = jax.tree.map(lambda series: series[:72], inputs)
    least = commitment.least_cost(plant, inputs, 0.003)
    planned, greedy = (
        commitment.cost_under(x, plant, inputs) for x in (strategy, "load following")
    )
    assert least <= planned <= 1.02 * least < greedy


def test_a_generator_built_as_in_release_1_needs_no_new_field():
    plant = dispatch.Plant(generators=(dispatch.Generator(size=10, fuel_slope=0.25),))
    totals, flows = dispatch.greedy(plant, dispatch.Inputs(load=np.array([0.0, 4, 12])))
    assert (totals.generated[0], totals.running_hours[0], totals.unmet) == (14, 2, 2)
    assert flows.running[0].tolist() == [0, 10, 10]
