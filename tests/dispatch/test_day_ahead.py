"""Day-ahead dispatch against HiGHS on the same programme."""

import jax
import numpy as np
import pytest
from systems import SUN, fixed_case, linear_system, problems, study, year

import mgjax
from mgjax.analysis.optimising import runs
from tests.oracles.daily_programme import RESERVE, Programme

pytestmark = pytest.mark.extra_simulations(False)

BATTERY = {
    "type": "battery",
    "size": 120,
    "charge_efficiency": 0.92,
    "discharge_efficiency": 0.92,
    "c_rate": 0.5,
    "soc_min": 0.1,
    "soc_initial": 0.5,
    "self_discharge_per_day": 0.003,
}


def operate(parts, series, constraints=None, **keys):
    """The hourly flows, and the level at the start of each hour."""
    site = study(
        parts, series=series, constraints=constraints, dispatch={"strategy": "day-ahead"} | keys
    )
    hourly, battery = mgjax.simulate(site).hourly, parts["battery"]
    return hourly, np.r_[battery["size"] * battery["soc_initial"], hourly.level]


def assert_optimal(parts, series, days):
    hourly, levels = operate(parts, series)
    programme = Programme(parts, series)
    ours = programme.cost_of(hourly).reshape(-1, 24).sum(1)[days]
    exact = [programme.solve(24 * day, 24, levels[24 * day])[0] for day in days]
    np.testing.assert_allclose(ours, exact, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7))
def test_each_day_costs_what_highs_finds(seed):
    assert_optimal(*linear_system(seed), np.arange(seed, 365, 6))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "ahead", "reserve"), [(1, 24, 0), (2, 0, 0.6), (5, 30, 0.5)])
def test_a_look_ahead_and_levels_to_keep(seed, ahead, reserve):
    parts, series = linear_system(seed)
    hourly, levels = operate(
        parts, series, {"terminal_soc": True}, lookahead_hours=ahead, end_of_day_soc=reserve
    )
    programme, battery = Programme(parts, series), parts["battery"]
    reserves = np.where(np.arange(8760) % 24 == 23, reserve * battery["size"], 0)
    reserves[-1] = max(reserves[-1], levels[0])
    costs = programme.cost_of(hourly) + RESERVE * programme.dearest * np.maximum(
        reserves - levels[1:], 0
    )

    def least(first, stop):
        return (
            programme.solve(first, stop - first, levels[first], reserves=reserves[first:stop])[0]
            if stop > first
            else 0
        )

    # The day that was run, followed by the best that can be done after it, is the best of all.
    for first in 24 * np.r_[0:360:12, 362:365]:
        stop = min(first + 24 + ahead, 8760)
        ours = costs[first : first + 24].sum() + least(first + 24, stop)
        assert ours == pytest.approx(least(first, stop), rel=1e-6, abs=1e-6)


def village(prices, inverter):
    grid = {
        "type": "grid",
        "size": 60,
        "efficiency": 0.97,
        "import_price": "spot",
        "export_price": "spot",
    }
    parts = {"pv": {"type": "pv", "size": 70, "profile": "sun"}, "battery": BATTERY, "grid": grid}
    if inverter:
        parts["inverter"] = {"type": "inverter", "size": 45, "efficiency": 0.96}
    load = mgjax.load_study("sand-point").series.load.to_numpy() / 12
    return parts, {"load": load, "sun": 0.7 * SUN, "spot": prices}


@pytest.fixture
def french_prices(reference_data):
    series = {"spot": str(reference_data / "entsoe_fr_2020.csv")}
    return study({"grid": {"import_price": "spot"}}, series=series).series.spot.to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("inverter", [True, False])
def test_real_prices_with_their_negative_hours(french_prices, inverter):
    parts, series = village(french_prices, inverter)
    negative = (french_prices.reshape(-1, 24) < 0).any(1)
    assert negative.sum() > 10
    assert_optimal(parts, series, np.flatnonzero(~negative))

    programme, level, least = Programme(parts, series), 60, 0
    for day in range(365):
        cost, level = programme.solve(24 * day, 24, level, exclusive=bool(negative[day]))
        least += cost
    gap = programme.cost_of(operate(parts, series)[0]).sum() / least - 1
    print(f"gap to the MILP: {gap:.4%}")
    assert abs(gap) < 0.005


def test_it_buys_cheap_and_sells_dear():
    parts = {
        "battery": {"size": 10, "soc_initial": 0},
        "grid": {"import_price": "spot", "export_price": "spot"},
    }
    hourly, _ = operate(parts, {"load": year(), "spot": year(0.2, 0.1, 0.5, 0.3) + 0.01})
    assert hourly.imported[:4].tolist() == [0, 10, 0, 0]
    assert hourly.exported[:4].tolist() == [0, 0, 10, 0]


def test_it_is_paid_to_import_rather_than_use_its_own_sun():
    parts = {
        "pv": {"size": 9, "profile": "sun"},
        "battery": {"size": 4, "soc_initial": 0},
        "grid": {"import_price": "spot", "export_price": "spot"},
    }
    first = operate(parts, {"load": year(3), "sun": year(1), "spot": year(-0.1)})[0].iloc[0]
    assert (first.imported, first.exported, first.charge, first.dumped) == (7, 0, 4, 9)


@pytest.mark.slow
def test_a_feed_in_tariff_above_the_import_price_costs_no_more_than_a_battery_at_rest():
    parts, series = village(np.tile(np.linspace(0.1, 0.2, 24), 365), True)
    parts["grid"]["export_price"] = 0.3
    site = study(parts, series=series, dispatch={"strategy": "day-ahead"})
    working, resting = (mgjax.simulate(site, {"battery": size}) for size in (120, 0))
    assert not (working.hourly.imported * working.hourly.exported).any()
    assert working.annual["grid_cost"] < resting.annual["grid_cost"]


@pytest.mark.slow
def test_it_charges_ahead_of_a_scheduled_outage():
    grid = {"import_price": 0.2, "outages": [{"start": "01-02 18:00", "hours": 4}]}
    parts = {"battery": {"size": 50, "soc_initial": 0, "charge_efficiency": 0.9}, "grid": grid}
    planned, unplanned = (
        mgjax.simulate(study(parts, dispatch={"strategy": s})) for s in ("day-ahead", "greedy")
    )
    assert (planned.energy["unmet"], unplanned.energy["unmet"]) == (0, 40)
    assert not planned.hourly.imported[42:46].any()


@pytest.mark.slow
def test_a_population_in_float32_follows_float64():
    site = fixed_case("totarabank")
    sizes = np.random.default_rng(0).uniform(0, [60, 60, 150, 50], (67, 4)).round()
    sizes[0] = 0
    single = mgjax.evaluate(site, sizes)
    with jax.enable_x64(True):
        double = jax.device_get(mgjax.evaluate(site, sizes))
    np.testing.assert_allclose(single.npc, double.npc, atol=1e-4 * np.abs(double.npc).max())
    np.testing.assert_array_equal(single.feasible, double.feasible)
    assert 0 < double.feasible.sum() < 67
    assert mgjax.simulate(
        site, dict(zip(site.variables, sizes[5], strict=True))
    ).npc == pytest.approx(double.npc[5])


def test_what_it_cannot_treat_is_refused_by_name():
    parts = {
        "wind": {"size": 1, "profile": "sun", "bus": "ac"},
        "battery": {"size": 1},
        "inverter": {},
        "generator": {"size": 1, "min_load": 0.3, "charge_to": 0.8},
        "ev_charger": {"load": "load", "bus": "dc"},
    }
    found = problems(study, parts, series={"sun": SUN}, dispatch={"strategy": "day-ahead"})
    assert list(found) == ["components.ev_charger.bus"]
    assert all("day-ahead" in message for message in found.values())


def test_a_large_generator_does_not_idle_for_a_load_that_the_grid_meets_for_less():
    generator = {"size": 50, "fuel_intercept": 0.08, "fuel_slope": 0.25, "fuel_price": 1.5}
    site = study(
        {"grid": {"size": 45, "import_price": 0.55}, "generator": generator},
        year(2, 50),
        dispatch={"strategy": "day-ahead"},
    )
    hourly = mgjax.simulate(site).hourly
    assert (hourly.imported[:2].tolist(), hourly.output_generator[:2].tolist()) == ([2, 0], [0, 50])


@pytest.mark.slow
def test_its_weak_spots_are_noted():
    def notes(parts, **keys):
        site = study(parts | {"battery": BATTERY}, dispatch={"strategy": "day-ahead"} | keys)
        return " ".join(mgjax.simulate(site).notes)

    assert "lookahead_hours" in notes({})
    assert "lookahead_hours" not in notes({}, end_of_day_soc=0.5)
    assert "8,760 h" in notes({"grid": {"import_price": 0.1, "export_price": 0.3}})


@pytest.mark.slow
def test_a_comparison_that_remembers_its_scores_runs_the_same_searches(monkeypatch):
    keys = {"project.mean_days": True, "dispatch.follow_limits": False, "search.iterations": 30}
    site = fixed_case("totarabank", keys | {"components.battery.wear": False})
    remembering = mgjax.compare(site, ["pso", "mfo"], seeds=6)
    monkeypatch.setattr(runs, "CachedObjective", lambda objective, devices: objective)
    plain = mgjax.compare(site, ["pso", "mfo"], seeds=6)
    assert remembering.convergence.npc.nunique() > 20
    np.testing.assert_allclose(remembering.convergence.npc, plain.convergence.npc, rtol=1e-6)
