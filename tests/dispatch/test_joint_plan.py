"""Day-ahead and optimal dispatch of several stores, against HiGHS and against one battery."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from random_plants import STRUCTURES, random_stores
from systems import HOUR, SUN, first_hours, study

import mgjax
from mgjax import dispatch, runtime
from mgjax.dispatch.controllers.day_ahead import Horizon
from mgjax.dispatch.controllers.optimal import Optimal
from mgjax.dispatch.loops.sequential import SEQUENTIAL
from mgjax.dispatch.run import run
from mgjax.engine.convexity import with_convexity
from tests.oracles.joint_programme import cost_of, least_cost

pytestmark = pytest.mark.extra_simulations(False)

LOAD = 60 + 25 * np.sin((HOUR - 12) * np.pi / 12) + 10 * np.random.default_rng(0).random(len(HOUR))
WEATHER = SUN * np.random.default_rng(1).uniform(0.3, 1, 365).repeat(24)
SERIES = {
    "sun": WEATHER,
    "buy": np.where(HOUR % 24 < 6, 0.08, np.where(HOUR % 24 > 15, 0.35, 0.16)),
}
BATTERY = {"type": "battery", "c_rate": 0.5, "charge_efficiency": 0.9}


def _optimal(plant, inputs):
    return run(plant, Optimal(), inputs, loop=SEQUENTIAL)


def _day_ahead(plant, inputs):
    return run(plant, Horizon(), inputs, loop=SEQUENTIAL)


def year_of(strategy, plant, inputs, dtype=np.float64):
    with jax.enable_x64(dtype == np.float64):
        given = jax.tree.map(partial(np.asarray, dtype=dtype), (plant, inputs))
        return jax.tree.map(np.asarray, runtime.jit_tuned(strategy)(*given))


def weeks_of(parts, hours=24 * 14):
    site = study(parts, LOAD, series=SERIES, format=3, dispatch={"strategy": "optimal"})
    [model] = with_convexity([first_hours(site, hours)])
    return model.plant(model.fixed), model.inputs


def test_a_second_store_buys_what_the_first_has_no_room_for():
    """Of the dear hours' 40 kWh, 10 cost 0.1 each, 20 cost 0.1 / 0.8, and 10 stay at 0.5."""
    small, lossy = (
        dispatch.Battery(size=10),
        dispatch.Supercapacitor(size=20, charge_efficiency=0.8),
    )
    plant = dispatch.Plant(battery=small, supercapacitor=lossy, grid=dispatch.Grid(size=100))
    dear = 1.0 * (np.arange(24) >= 20)
    inputs = dispatch.Inputs(load=10 * dear, import_price=0.1 + 0.4 * dear, export_price=0 * dear)
    plant = replace(plant, convex=plant.convex._replace(grid=True))
    totals = runtime.jit_fast_compile(dispatch.optimal)(plant, inputs)[0]
    assert totals.grid_cost == pytest.approx(1 + 2.5 + 5, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
def test_random_plants_run_for_nearly_the_least_cost(structure):
    shares = []
    for seed in range(10):
        plant, inputs = random_stores(structure, seed)
        totals, best = year_of(_optimal, plant, inputs)[0], least_cost(plant, inputs).cost
        excess = cost_of(plant, totals) - best
        assert all(totals.of(one)["level_gain"] == 0 for one in plant.stores)
        assert -1e-6 * abs(best) < excess < 0.001 * inputs.load.sum()  # a tenth of a cent a kWh
        shares.append(excess / abs(best))
    # Where next to nothing is bought, any excess is a large share, and a result warns of it.
    assert sorted(shares)[-2] < 0.01 and np.median(shares) < 0.003


@pytest.mark.slow
def test_a_searchs_quicker_plan_is_near_it_and_serves_every_demand():
    shares = []
    for seed in range(10):
        plant, inputs = random_stores("flexible", seed)
        totals, best = year_of(_optimal, plant, inputs, np.float32)[0], least_cost(plant, inputs)
        shares.append(cost_of(plant, totals) / best.cost - 1)
    assert max(shares) < 0.03 and np.median(shares) < 0.01


@pytest.mark.slow
def test_the_slope_of_the_cost_is_that_of_the_linear_programme():
    plant, inputs = random_stores("island", 0, days=14)

    def scaled(factor):
        devices = (one for one in plant.devices if one.name in ("battery", "electrolyser"))
        return plant.with_devices(replace(one, size=one.size * factor) for one in devices)

    def generated(factor):
        return _optimal(scaled(factor), inputs)[0].components["diesel"]["output"]

    with jax.enable_x64(True):
        found = runtime.jit_fast_compile(jax.jacfwd(generated))(np.float64(1))
    more, less = (least_cost(scaled(x), inputs).flows["diesel"].sum() for x in (1.001, 0.999))
    assert more < less and found == pytest.approx((more - less) / 0.002, rel=0.05)


@pytest.mark.slow
def test_two_half_batteries_let_a_diesel_set_stop_as_one_whole_battery_does():
    diesel = {"size": 120, "fuel_slope": 0.25, "fuel_intercept": 0.08, "min_load": 0.3}
    parts = {"pv": {"profile": "sun", "size": 250}, "generator": diesel | {"fuel_price": 1}}

    def litres(**batteries):
        own = {name: BATTERY | {"size": size} for name, size in batteries.items()}
        used = year_of(_day_ahead, *weeks_of(parts | own))[0].components["generator"]
        return 0.25 * used["output"] + 0.08 * 120 * used["running_hours"]

    assert litres(one=200, two=200) == pytest.approx(litres(one=400), rel=0.02)


@pytest.mark.slow
def test_a_reserve_is_kept_from_the_peaks_and_refilled_with_no_new_one():
    grid = {
        "import_price": "buy",
        "demand_charge": 5,
        "outages": [{"start": "01-03 18:00", "hours": 4}],
    }
    half = BATTERY | {"size": 200, "soc_reserve": 0.6}
    plant, inputs = weeks_of({"one": half, "two": half, "grid": grid})
    flows = year_of(_optimal, plant, inputs._replace(month_ends=1.0 * (HOUR[:336] == 335)))[1]
    assert not flows.unmet.any() and flows.imported.max() < LOAD.max()
    low = np.flatnonzero(flows.components["one"]["level"] + flows.components["two"]["level"] < 239)
    assert len(low) and low.min() >= 66 and low.max() < 70 + 24


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [_optimal, _day_ahead])
def test_fleets_that_only_just_fit_on_their_chargers_are_all_served(strategy):
    """Their 620 kWh need 44.3 kW through the 14 hours that either is there."""
    early = {"vehicles": 4, "daily_energy": 80, "max_power": 11, "window": [18, 6]}
    late = {"vehicles": 2, "daily_energy": 150, "max_power": 22, "window": [22, 8]}
    chargers = {"size": 44.5, "charging": "managed", "fleet": {"early": early, "late": late}}
    totals = year_of(
        strategy, *weeks_of({"ev_charger": chargers, "grid": {"import_price": "buy"}})
    )[0]
    assert totals.ev_unmet == 0


@pytest.mark.slow
def test_behind_a_weak_grid_every_battery_that_is_large_enough_serves_the_fleet():
    fleet = {"vehicles": 8, "daily_energy": 77.5, "max_power": 11, "window": [18, 8]}
    parts = {"ev_charger": {"size": 80, "charging": "managed", "fleet": {"vans": fleet}}}
    parts |= {"pv": {"profile": "sun", "size": 250}, "grid": {"size": 105, "import_price": "buy"}}
    for size in (0, 400, 500, 700, 900, 1500, 3000):
        plant, inputs = weeks_of(parts | {"battery": BATTERY | {"size": size}})
        assert (year_of(_optimal, plant, inputs, np.float32)[0].ev_unmet == 0) == (size > 0)


@pytest.mark.slow
def test_a_flexible_load_lets_the_battery_look_no_further_ahead():
    parts = {"pv": {"profile": "sun", "size": 400}, "battery": BATTERY | {"size": 900}}
    parts |= {"grid": {"import_price": "buy", "export_price": 0.05}}
    idle = {"flexible_load": {"load": "load", "size": 0}}
    alone, beside = (year_of(_day_ahead, *weeks_of(x))[0] for x in (parts, parts | idle))
    assert beside.grid_cost == pytest.approx(alone.grid_cost, rel=0.01)


# Each design and its cost are those of HiGHS's optimum for the whole study.
OPTIMA = {
    "peers/pypsa-battery-hydrogen/study.toml": (
        {"pv": 26116.8, "wind": 32474.38, "battery": 44562.99}
        | {"electrolyser": 3025.15, "tank": 96105.5, "fuel_cell": 4130.18},
        8_078_136,
    ),
    "studies/house.toml": ({"pv": 12, "battery": 10.76, "heat_pump.storage": 26.3}, 21_500),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_a_linear_programmes_design_costs_nearly_what_it_says(reference_data, name):
    if not (file := reference_data.parent / name).exists():
        pytest.skip(f"there is no {file}")
    design, least = OPTIMA[name]
    result = mgjax.simulate(mgjax.load_study(file, {"dispatch.strategy": "optimal"}), design)
    assert result.feasible and least * (1 - 1e-6) < result.npc < least * 1.005
    assert not any("not planned" in note or "does not keep" in note for note in result.notes)


@pytest.mark.slow
def test_a_station_is_never_short_by_rounding_and_the_notes_say_what_is_not_counted():
    parts = {"electrolyser": {"size": 90, "efficiency": 0.7, "om_per_hour": 0.01}}
    parts |= {"hydrogen_tank": {"size": {"max": 5000}}, "hydrogen_station": {"size": 2}}
    site = study(
        parts | {"grid": {"import_price": "buy"}},
        series=SERIES | {"hydrogen": LOAD / 100},
        dispatch={"strategy": "optimal"},
    )
    assert not np.any(mgjax.evaluate(site, np.geomspace(10, 5000, 16)[:, None])[1])
    lenient = site.with_overrides({"constraints.hydrogen_lpsp_max": 0.05})
    notes = " ".join(mgjax.simulate(lenient, {"hydrogen_tank": 50}).notes)
    assert "serves all the hydrogen" in notes and "om_per_hour of electrolyser" in notes
