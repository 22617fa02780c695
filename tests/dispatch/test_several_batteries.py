"""Any number of batteries under greedy dispatch."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog
from systems import HOUR, SUN, study

import mgjax
from mgjax import dispatch
from mgjax.compat.views import core_run
from mgjax.dispatch import Battery, Generator, Grid, Inputs, Inverter, Plant, Renewable
from mgjax.dispatch.outages import Outage, autonomy, hours_survived

pytestmark = pytest.mark.extra_simulations(False)

LOAD = 10 + 6 * np.random.default_rng(0).random(len(HOUR))
WEATHER = SUN * np.repeat(np.random.default_rng(1).random(365), 24)
BATTERIES = {
    "lithium": {"size": 30, "c_rate": 0.3, "charge_efficiency": 0.95, "capital": 300},
    "lead": {"size": 80, "c_rate": 0.1, "soc_min": 0.4, "discharge_efficiency": 0.8},
    "flow": {"size": 50, "c_rate": 0.05, "self_discharge_per_day": 0.1, "life_cycles": 500},
}


def site(batteries=BATTERIES, start=0.5, **tables):
    parts = {x: {"type": "battery", "soc_initial": start} | keys for x, keys in batteries.items()}
    parts |= {"pv": {"profile": "sun", "size": 70}, "grid": {"import_price": 0.3}}
    return study(parts, LOAD, series={"sun": WEATHER}, **tables)


@pytest.fixture(scope="module")
def result():
    return mgjax.simulate(site())


def test_they_follow_a_plain_loop_in_the_order_of_the_study(result):
    left, hourly = 70 * WEATHER - LOAD, result.hourly
    for name, keys in BATTERIES.items():
        size, floor = keys["size"], keys["size"] * keys.get("soc_min", 0)
        into, out = keys.get("charge_efficiency", 1), keys.get("discharge_efficiency", 1)
        level, rows = size / 2, []
        for offered in left:
            level -= (level - floor) * keys.get("self_discharge_per_day", 0) / 24
            power = np.clip(offered, -(level - floor) * out, (size - level) / into)
            power = np.clip(power, -size * keys["c_rate"], size * keys["c_rate"])
            level += min(power * into, power / out)
            rows.append((power, level))
        powers, levels = np.transpose(rows)
        assert np.abs(powers).sum() > 1000
        np.testing.assert_allclose(hourly[f"level_{name}"], levels, atol=1e-9)
        net = hourly[f"charge_{name}"] - hourly[f"discharge_{name}"]
        np.testing.assert_allclose(net, powers, atol=1e-9)
        assert result.operation[name]["cycles"] == pytest.approx(np.abs(powers).sum() / 2 / size)
        left = left - powers
    np.testing.assert_allclose(hourly.imported, np.maximum(-left, 0), atol=1e-9)
    assert result.operation["flow"]["life_years"] == pytest.approx(
        500 / result.operation["flow"]["cycles"]
    )


def test_the_plain_columns_are_their_sums_and_the_report_shows_each(result, tmp_path):
    for column in ("charge", "discharge", "level"):
        each = sum(result.hourly[f"{column}_{name}"] for name in BATTERIES)
        np.testing.assert_allclose(result.hourly[column], each)
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"{name} discharge" in page for name in BATTERIES)
    assert "battery discharge" not in page
    assert mgjax.load_result(tmp_path).display == result.display


HOURS = 24 * 20
SHORT = Inputs(
    load=LOAD[:HOURS],
    resources=(WEATHER[:HOURS],),
    import_price=np.full(HOURS, 0.3),
    export_price=np.zeros(HOURS),
    grid_up=1.0 * (HOUR[:HOURS] % 100 > 8),
)
GRID, DIESEL = {"grid": Grid(size=40)}, Generator(size=25, fuel_slope=0.3, charge_to=0.7)
RULES = {
    "a cyclic level": ({}, {"cyclic": True}, {}, None),
    "an import cap": (GRID, {}, {"import_cap": np.full(HOURS, 11.0)}, None),
    "backup energy": ({"grid": Grid(size=18)}, {"soc_reserve": 1.0}, {}, None),
    "cycle charging": ({"generators": (DIESEL,)}, {}, {}, None),
    "a user's rule": (GRID, {}, {}, lambda hour, surplus, soc: surplus + 20 * (0.6 - soc)),
}


@pytest.mark.parametrize(("rest", "keys", "series", "rule"), RULES.values(), ids=RULES)
def test_a_battery_cut_in_two_does_what_it_did_whole(rest, keys, series, rule):
    """Neither part is ever short of power, so it cannot matter which of them holds the energy."""

    def run(*sizes, time_parallel=False):
        first, *others = (
            Battery(size=x, power=1e3, charge_efficiency=0.9, soc_min=0.1, **keys) for x in sizes
        )
        plant = Plant(
            renewables=(Renewable(size=50),),
            inverter=Inverter(size=30, efficiency=0.95),
            battery=first,
            others=tuple(others),
            **rest,
        )
        inputs = SHORT._replace(**series)
        year = dispatch.greedy(plant, inputs, rule=rule, time_parallel=time_parallel)
        year = core_run(plant, inputs, *year)
        lasted = hours_survived(year, Outage(hours=12))
        level = sum(year.flows.of(one)["level"] for one in year.plant.batteries)
        return level, year.flows.imported, year.flows.unmet, lasted

    with jax.enable_x64(True):
        whole, parts = jax.jit(run)(100.0), jax.jit(run)(30.0, 70.0)
    assert np.ptp(whole[0]) > 30
    np.testing.assert_allclose(parts, whole, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_their_autonomy_is_the_longest_that_any_sharing_lasts(seed):
    energies, powers = np.random.default_rng(seed).uniform([[5], [2]], [[100], [9]], (2, 3))
    first, *others = (Battery(size=x, power=y) for x, y in zip(energies, powers, strict=True))
    plant, inputs = Plant(battery=first, others=tuple(others)), Inputs(np.full(2, 14.0))
    found = autonomy(*core_run(plant, inputs, *dispatch.greedy(plant, inputs))[:2])
    # Over T hours, each gives some kWh, within its energy and its power times T.
    rows = np.c_[np.eye(3), -powers]
    bounds = [(0, x) for x in (*energies, None)]
    longest = linprog([0, 0, 0, -1], rows, np.zeros(3), [[1, 1, 1, -14]], [0], bounds).x[-1]
    assert found == pytest.approx(longest, rel=1e-5)


@pytest.mark.slow
def test_each_has_its_own_wear_in_either_loop():
    keys = {"size": 40, "c_rate": 0.5, "wear": {"temperature": 20, "calendar_activation": 100}}
    pair = {"first": keys, "second": keys | {"wear": keys["wear"] | {"temperature": 45}}}
    alone = mgjax.simulate(site({"first": keys}, "cyclic")).operation["first"]
    one, other = (
        mgjax.simulate(site(pair, "cyclic", dispatch={"time_parallel": way})).operation
        for way in (False, True)
    )
    assert one["first"] == pytest.approx(alone)
    assert one["second"]["calendar_fade"] > alone["calendar_fade"]
    assert 0 < one["second"]["cycle_fade"] < alone["cycle_fade"]
    assert other["second"] == pytest.approx(one["second"])


@pytest.mark.slow
def test_the_search_takes_the_better_chemistry_and_meets_the_lower_bound():
    keys = {"size": {"max": 300}, "capital": 100}
    both = site({"lossy": keys | {"discharge_efficiency": 0.6}, "good": keys}, "cyclic")
    best = mgjax.size(both)
    assert best.design["lossy"] == 0 < best.design["good"]
    assert best.npc == pytest.approx(mgjax.lower_bound(both).npc, rel=1e-4)


def two_batteries(first, second, inputs, filters=None, **rest):
    plant = Plant(battery=first, others=(second,), **rest)
    year = core_run(plant, inputs, *dispatch.greedy(plant, inputs, filters))
    return year.flows, [year.flows.of(one)["power"] for one in year.plant.batteries]


def test_a_reserve_is_spent_only_once_the_other_battery_is_empty():
    inputs = Inputs(np.full(4, 15.0), import_price=np.ones(4), export_price=np.zeros(4))
    kept, free = Battery(size=100, soc_reserve=1, soc_initial=1), Battery(size=30, soc_initial=1)
    flows, powers = two_batteries(kept, free, inputs, grid=Grid(size=5))
    np.testing.assert_allclose(powers, [[0, 0, -10, -10], [-15, -15, 0, 0]], atol=1e-4)
    np.testing.assert_allclose(flows.imported, [0, 0, 5, 5], atol=1e-4)


def test_under_the_filter_no_battery_charges_another():
    pair = (Battery(size=size, charge_efficiency=0.9) for size in (30, 70))
    sun = (Renewable(size=50),)
    _, (first, second) = two_batteries(*pair, SHORT, dispatch.Filters(), renewables=sun)
    assert np.abs(second).sum() > 100
    assert (first * second).min() == 0


def test_a_battery_of_no_size_changes_nothing():
    rest = {"renewables": (Renewable(size=50),), "generators": (DIESEL,)}
    one, other = (
        two_batteries(Battery(size=60), Battery(size=0, charge_efficiency=x), SHORT, **rest)[1]
        for x in (1.0, 0.5)
    )
    np.testing.assert_array_equal(one, other)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"project": {"years": 20, "discount_rate": 0.05, "mean_days": True}},
        {"uncertainty": {"method": "monte-carlo", "series": ["sun"], "samples": 4, "scenarios": 2}},
    ],
    ids=["mean days", "uncertainty"],
)
def test_two_halves_cost_what_the_whole_does(tables):
    keys = {"size": {"max": 300}, "c_rate": 9, "charge_efficiency": 0.9, "capital": 100}
    halves = site({"first": keys, "second": keys}, "cyclic", **tables)
    costs = mgjax.evaluate(halves, [[120, 0], [50, 70], [0, 120], [60, 0]]).npc
    np.testing.assert_allclose(costs[:3], costs[0], rtol=1e-5)
    assert costs[3] > 1.01 * costs[0]
