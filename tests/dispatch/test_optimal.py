"""Optimal dispatch against HiGHS on the whole year's programme."""

import numpy as np
import pytest
from systems import HOUR, HOURS, linear_system, study

import mgjax
from experiments.benchmarks import optimal_dispatch
from mgjax.series.year import STAMPS
from tests.oracles import yearly_programme
from tests.oracles.daily_programme import LOST_EV, LOST_LOAD, Programme

pytestmark = pytest.mark.extra_simulations(False)

OPTIMAL = {"strategy": "optimal"}
WEEKDAY = HOUR // 24 % 7 < 5
EVENING = WEEKDAY & (HOUR % 24 >= 16) & (HOUR % 24 < 21)
SUMMER = np.isin(STAMPS.month, [6, 7, 8, 9])
WINDOWS = [
    {"value": 20, "hours": [16, 21], "days": "weekdays", "months": [6, 7, 8, 9]},
    {"value": 6, "hours": [8, 17], "days": "weekdays"},
]
WINDOW_RATES = [20 * (EVENING & SUMMER), 6 * (WEEKDAY & (HOUR % 24 >= 8) & (HOUR % 24 < 17))]
BATTERY = {
    "type": "battery",
    "size": 900,
    "c_rate": 0.3,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.93,
    "soc_min": 0.1,
    "self_discharge_per_day": 0.003,
}


@pytest.fixture(scope="module")
def town():
    return optimal_dispatch.town()


def shop(**grid):
    prices = {"import_price": "buy", "export_price": "sell"}
    return {
        "pv": {"type": "pv", "profile": "sun", "size": 900},
        "battery": BATTERY,
        "grid": {"type": "grid", "size": 5000, "efficiency": 0.98} | prices | grid,
    }


def running_cost(result):
    annual = result.annual
    return annual["grid_cost"] + annual["demand_charges"] + annual["fuel_cost"]


def least_cost(parts, series, rates=(), limit=None):
    """HiGHS's least running cost, and the load that it leaves unmet."""
    system = Programme(parts, series)
    lp = yearly_programme.operation(system, rates, "inverter" in parts)
    if limit:
        yearly_programme.limit_sum(lp, *limit)
    answer = lp.prepare()()
    assert answer.success, answer.message
    unmet, ev_unmet = (np.sum(lp.values(answer).get(key, 0)) for key in ("shed", "ev"))
    return answer.fun - system.dearest * (LOST_LOAD * unmet + LOST_EV * ev_unmet), unmet


def assert_near_the_least(ours, least, within=1e-3):
    print(f"above HiGHS by {(ours - least) / abs(least):.1e}")
    assert -1e-6 <= (ours - least) / abs(least) <= within


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 6])
def test_a_random_system_costs_what_highs_finds(seed):
    parts, series = linear_system(seed)
    result = mgjax.simulate(study(parts, series=series, dispatch=OPTIMAL))
    least, unmet = least_cost(parts, series)
    assert result.energy["unmet"] == pytest.approx(unmet, abs=1e-4)
    assert_near_the_least(running_cost(result), least)


@pytest.mark.slow
def test_a_generator_shaves_peaks_beside_the_battery():
    parts, series = linear_system(4)
    parts["grid"] |= {"demand_charge": 12, "size": 200}
    result = mgjax.simulate(study(parts, series=series, dispatch=OPTIMAL))
    least, _ = least_cost(parts, series, [np.full(HOURS, 12)])
    assert_near_the_least(running_cost(result), least)


@pytest.mark.parametrize(
    ("grid", "rates"),
    [
        ({}, []),
        ({"demand_charge": 18}, [np.full(HOURS, 18)]),
        ({"demand_charge": 9, "demand_windows": WINDOWS}, [np.full(HOURS, 9), *WINDOW_RATES]),
    ],
    ids=["energy", "monthly", "windows"],
)
def test_a_time_of_use_tariff(town, grid, rates):
    result = mgjax.simulate(study(shop(**grid), series=town, dispatch=OPTIMAL))
    assert_near_the_least(running_cost(result), least_cost(shop(), town, rates)[0])
    hourly = result.hourly
    billed = sum((hourly.imported * rate).groupby(STAMPS.month).max().sum() for rate in rates)
    assert result.annual["demand_charges"] == pytest.approx(billed)
    first_move = hourly.charge.iloc[0] * 0.95 - hourly.discharge.iloc[0] / 0.93
    kept = (hourly.level.iloc[-1] - 90) * (1 - 0.003 / 24)
    assert hourly.level.iloc[0] == pytest.approx(90 + kept + first_move)  # the year repeats


@pytest.mark.slow
@pytest.mark.extra_simulations(True)
def test_a_result_gives_the_cost_without_foresight(town):
    grid = {"demand_charge": 18}
    result = mgjax.simulate(study(shop(**grid), series=town, dispatch=OPTIMAL))
    others = result.without_foresight
    assert result.npc < others["day-ahead"]["npc"] < others["greedy"]["npc"]
    assert "perfect foresight" in result.notes[0]
    assert f"{others['greedy']['npc']:,.0f}" in result.notes[0]
    assert "Neither aims the battery at the demand charges" in result.notes[0]
    greedy = mgjax.simulate(study(shop(**grid), series=town))
    assert others["greedy"]["npc"] == pytest.approx(greedy.npc)


@pytest.mark.slow
def test_real_load_and_spot_prices(reference_data):
    file = reference_data / "ouessant_2016.csv"
    load, sun = np.loadtxt(file, delimiter=",", skiprows=2, usecols=(1, 2)).T
    spot = mgjax.read_series(reference_data / "entsoe_fr_2020.csv", "price").to_numpy()[:HOURS, 0]
    series = {"load": load, "sun": sun / 1000, "buy": spot.clip(0) + 0.02, "sell": spot.clip(0)}
    parts = shop() | {"battery": BATTERY | {"size": 5000}}
    result = mgjax.simulate(study(parts, series=series, dispatch=OPTIMAL))
    assert_near_the_least(running_cost(result), least_cost(parts, series)[0], 3e-3)


@pytest.mark.slow
@pytest.mark.extra_simulations(True)
def test_a_seasonal_battery_starts_the_year_full_enough():
    """All the sun comes in the second half of the year, which has to carry the first."""
    parts = {"pv": {"profile": "sun", "size": 3}, "battery": {"size": 5000, "soc_initial": 0}}
    site = study(parts, 1.0, series={"sun": 1.0 * (HOUR >= HOURS // 2)}, dispatch=OPTIMAL)
    result = mgjax.simulate(site)
    assert result.energy["unmet"] == 0
    assert result.hourly.level.iloc[-1] == pytest.approx(HOURS // 2)
    assert result.without_foresight["greedy"]["missed"] == ["lpsp_max"]
    assert "demand charges" not in result.notes[0]


@pytest.mark.slow
def test_a_price_on_cycling_keeps_the_battery_from_small_gains(town):
    parts = shop() | {"battery": BATTERY | {"cycling_cost": 0.1}}
    result = mgjax.simulate(study(parts, series=town, dispatch=OPTIMAL))
    discharge = result.hourly.discharge
    assert_near_the_least(running_cost(result) + 0.1 * discharge.sum(), least_cost(parts, town)[0])
    assert discharge.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize("key", ["ssr_min", "co2_max"])
def test_a_limit_is_met_at_the_least_cost(town, key):
    """Self-sufficiency costs arbitrage, and CO2 trades the grid against a cleaner generator."""
    engine = {"type": "generator", "size": 150, "fuel_slope": 0.25, "fuel_price": 1.5}
    engine |= {"fuel_intercept": 0, "om_per_hour": 0, "co2_per_litre": 0.8}
    parts = shop(co2_per_kwh=0.7) | {"engine": engine}
    most = 0.62 * town["load"].sum()
    limit, weights = 0.38, {"import": 1}
    if key == "co2_max":
        limit, weights = most * 0.8, {"import": 0.7, "engine": 0.2}
        most = limit
    site = study(parts, constraints={key: limit}, series=town, dispatch=OPTIMAL)
    result = mgjax.simulate(site)
    assert result.feasible
    assert result.constraints[key]["shadow_price"] > 0
    assert_near_the_least(running_cost(result), least_cost(parts, town, (), (weights, most))[0])


@pytest.fixture(scope="module")
def to_size(town):
    battery = BATTERY | {"size": {"max": 4000}, "capital": 250, "power": {"max": 1000}}
    del battery["c_rate"]
    parts = shop(demand_charge=18, efficiency=1) | {"battery": battery | {"power_capital": 400}}
    parts["pv"] |= {"size": {"max": 2000}, "capital": 1100}
    search = {"population": 32, "iterations": 40, "polish": False, "algorithm": "cma-es"}
    return study(parts, series=town, dispatch=OPTIMAL, search=search)


@pytest.mark.slow
def test_sizing_under_a_demand_charge_lands_on_the_programmes_optimum(town, to_size):
    annuity = (1 - 1.05**-20) / 0.05
    costs = {"pv": 1100 / annuity, "energy": 250 / annuity, "power": 400 / annuity}
    largest = {"pv": 2000, "energy": 4000, "power": 1000}
    lp = yearly_programme.sizing(town, BATTERY, costs, largest, [np.full(HOURS, 18)])
    least = lp.prepare()().fun * annuity
    result = mgjax.size(to_size)
    assert to_size.variables == ("pv", "battery", "battery.power")
    assert result.design["battery.power"] > 0
    assert_near_the_least(result.npc, least, 2e-3)
    assert mgjax.lower_bound(to_size).npc == pytest.approx(least, rel=1e-5)


@pytest.mark.slow
def test_a_gradient_sees_the_caps_move(town, to_size):
    """It is held against differences of HiGHS's optimum, with power short and then energy."""
    for energy, power, key in ((2000, 60, "power"), (300, 250, "size")):
        design = {"pv": 900, "battery": energy, "battery.power": power}
        slope = mgjax.gradients(to_size, design, f"components.battery.{key}").npc.item()
        ends = []
        for step in (-2, 2):
            kwh, kw = (energy + step, power) if key == "size" else (energy, power + step)
            parts = shop(efficiency=1) | {"battery": BATTERY | {"size": kwh, "c_rate": kw / kwh}}
            ends.append(least_cost(parts, town, [np.full(HOURS, 18)])[0])
        saving = (ends[0] - ends[1]) / 4 * (1 - 1.05**-20) / 0.05
        assert {"size": 250, "power": 400}[key] - slope == pytest.approx(saving, rel=0.03)
