"""Batteries that are kept for outages, and what a result says of a design that misses a limit."""

import numpy as np
import pytest
from systems import HOUR, HOURS, SUN, problems, study

import mgjax
from mgjax.report import terminal
from mgjax.results.one_year import one_year
from tests.oracles.reference import plain_dispatch, plain_npc

pytestmark = pytest.mark.extra_simulations(False)

STRATEGIES = ["greedy", "filter", "day-ahead", "optimal"]
GRID = {"import_price": 0.2, "outages": [{"start": "07-14 22:00", "hours": 5}]}
FIRST = 194 * 24 + 22  # that outage's hour
SMALL = {"population": 16, "iterations": 30, "gradient_steps": 0}


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_reserve_is_spent_only_in_an_outage_and_the_grid_refills_it(strategy):
    battery = {"size": 100, "soc_reserve": 0.6, "c_rate": 0.2, "charge_efficiency": 0.9}
    parts = {"battery": battery, "inverter": {"size": 30}, "pv": {"size": 40, "profile": "sun"}}
    series = {"sun": SUN * (HOUR // 24 % 2), "price": np.where(HOUR % 24 < 17, 0.1, 0.4)}
    parts["grid"] = GRID | {"import_price": "price"}
    site = study(parts, series=series, format=2, dispatch={"strategy": strategy})
    result = one_year(site, {})
    level = result.hourly.level.to_numpy()
    assert result.feasible
    assert level[FIRST + 4] < 60
    assert np.delete(level, range(FIRST, FIRST + 7)).min() == pytest.approx(60)
    assert level.max() > 90  # and the rest of the battery is used every day


@pytest.mark.slow
def test_a_backup_battery_is_sized_for_its_outage_once_it_has_a_reserve():
    parts = {"battery": {"size": {"max": 400}, "capital": 300}, "grid": GRID}
    site = study(parts, format=2, search=SMALL)
    without = one_year(site, {"battery": 0})
    assert not without.feasible
    assert "only in the grid's outages" in without.notes[0]
    assert "components.battery.soc_reserve" in without.notes[0]
    result = mgjax.size(site.with_overrides({"components.battery.soc_reserve": 1}))
    assert result.design["battery"] == pytest.approx(50, rel=1e-3)
    assert result.npc == pytest.approx(plain_npc(15000, 0, 0.2 * 87600, 20, 20, 0.05), rel=1e-4)


def test_a_refill_makes_no_new_peak():
    parts = {"battery": {"size": 60, "soc_reserve": 1}, "grid": GRID | {"demand_charge": 10}}
    hourly = one_year(study(parts, np.where(HOUR % 24 == 12, 14, 10), format=2), {}).hourly
    assert hourly.imported.max() == pytest.approx(14)
    assert hourly.level.iloc[[FIRST + 4, FIRST + 20]].tolist() == pytest.approx([10, 60])


@pytest.fixture(scope="module")
def clinic():
    random = np.random.default_rng(0)
    series = {"load": random.uniform(5, 30, HOURS), "sun": SUN * random.uniform(0, 1, HOURS)}
    parts = {
        "pv": {"type": "pv", "size": 60, "profile": "sun"},
        "battery": {"type": "battery", "size": {"max": 300}, "capital": 300, "c_rate": 0.4},
        "inverter": {"type": "inverter", "size": 20, "efficiency": 0.95},
        "diesel": {"type": "generator", "size": 12, "unit_size": 6, "min_load": 0.4},
        "grid": {"type": "grid", "import_price": 0.2},
    }
    parts["battery"]["soc_reserve"] = {"max": 1}
    parts["diesel"] |= {"fuel_intercept": 0.08, "fuel_slope": 0.25, "fuel_price": 1.5}
    keys = {"outage_hours": 12, "critical_load": 0.7, "fuel_litres": 15, "generators_first": False}
    limits = {"outage_survival_min": 0.9}
    site = study(parts, 10.0, limits, series, format=2, resilience=keys, search=SMALL)
    return parts, series, site


@pytest.mark.slow
def test_survival_with_limited_fuel_agrees_with_outages_run_one_by_one(clinic):
    parts, series, site = clinic
    result = one_year(site, {"battery": 80, "battery.soc_reserve": 0.5})
    survived, endings = result.hourly.outage_hours_survived.to_numpy(), set()
    for start in [*range(0, HOURS, 41), HOURS - 1]:
        hours = {name: np.roll(values, -start)[:12] for name, values in series.items()}
        battery = {"size": 80, "soc_initial": result.hourly.level.iloc[start - 1] / 80}
        islanded = parts | {"battery": parts["battery"] | battery, "grid": {"type": "none"}}
        flows = plain_dispatch(islanded, hours | {"load": 0.7 * hours["load"]})
        output = flows["output_diesel"]
        dry = np.cumsum(0.08 * 6 * np.ceil(output / 6 - 1e-9) + 0.25 * output) > 15
        assert survived[start] == np.r_[dry | (flows["unmet"] > 1e-9), True].argmax()
        endings.add((dry.any(), flows["unmet"].any()))
    assert {(True, False), (False, True), (False, False)} <= endings
    assert result.constraints["outage_survival_min"]["value"] == pytest.approx(
        (survived == 12).mean()
    )
    assert "resilience.fuel_litres" in result.notes[0]


@pytest.mark.slow
def test_the_search_buys_just_enough_to_survive(clinic):
    site = clinic[-1]
    result = mgjax.size(site)
    assert result.feasible
    assert 0.9 <= result.resilience["outages"]["survival"][-1] < 0.902
    grid = np.stack(np.meshgrid(np.linspace(0, 150, 16), np.linspace(0, 1, 8)), -1).reshape(-1, 2)
    scores = mgjax.evaluate(site, grid)
    assert result.npc <= scores.npc[scores.violation == 0].min()


@pytest.mark.slow
@pytest.mark.parametrize(("fuel", "hours"), [(None, 10), (80, 5), (30, 2)])
def test_a_generator_below_the_load_is_topped_up_by_the_battery(fuel, hours):
    # Each hour the generator burns 20 L for 80 kW, and the battery's 200 kWh give the other 20.
    diesel = {"type": "generator", "size": 80, "fuel_slope": 0.25, "fuel_price": 1}
    parts = {
        "diesel": diesel,
        "battery": {"size": 200, "soc_reserve": 1},
        "grid": {"import_price": 0.1},
    }
    keys = {"outage_hours": 12, "fuel_litres": fuel}
    new, old = (one_year(study(parts, 100, resilience=keys, format=x), {}) for x in (2, 1))
    assert new.resilience["outages"]["least_hours"] == hours
    assert old.hourly.outage_hours_survived.iloc[100] == 2


def test_a_refill_balances_beside_another_store():
    parts = {"battery": {"size": 100, "soc_reserve": 1, "c_rate": 0.2}, "grid": GRID}
    hourly = one_year(study(parts | {"supercapacitor": {"size": 10}}, format=2), {}).hourly
    stored = hourly.charge + hourly.supercapacitor_charge
    drawn = hourly.discharge + hourly.supercapacitor_discharge
    np.testing.assert_allclose(hourly.imported + drawn, hourly.served + stored, atol=1e-9)
    assert hourly.charge.max() == 20


def test_autonomy_needs_the_power_to_serve_the_mean_load():
    def autonomy(inverter, c_rate):
        parts = {"battery": {"size": 80, "c_rate": c_rate}, "inverter": {"size": inverter}}
        site = study(parts | {"grid": {"import_price": 0.2}}, constraints={"autonomy_min": 8})
        return one_year(site, {})

    enough, *short = autonomy(10, 0.125), autonomy(9.9, 1), autonomy(50, 0.12)
    assert (enough.feasible, enough.resilience["autonomy_hours"]) == (True, 8)
    assert [one.resilience["autonomy_hours"] for one in short] == [0, 0]
    assert "enough kW in the battery and inverter" in short[0].notes[0]


def test_a_design_that_falls_short_names_what_holds_it_back():
    parts = {"pv": {"size": {"max": 200}, "profile": "sun", "capital": 1}, "battery": {"size": 500}}
    site = study(parts | {"inverter": {"size": 8}}, series={"sun": SUN}, format=2)
    notes = one_year(site, {"pv": 200}).notes
    assert "misses lpsp_max, with 0.2 against 0" in notes[0]
    assert "while the inverter is at its size" in notes[0]
    assert notes[1].endswith("may be too low: pv.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "key", "value"),
    [
        ({}, "lookahead_hours", 12),
        ({"lookahead_hours": 12, "follow_limits": False}, "follow_limits", True),
    ],
)
def test_a_limit_that_the_plan_misses_is_met_by_the_key_that_the_note_names(plan, key, value):
    parts = {
        "pv": {"size": 200, "profile": "sun"},
        "battery": {"size": 1000, "charge_efficiency": 0.9},
        "grid": {"import_price": 0.2, "export_price": 0.2},
    }
    tables = {"format": 2, "dispatch": {"strategy": "day-ahead"} | plan}
    site = study(parts, constraints={"ssr_min": 0.99}, series={"sun": SUN}, **tables)
    (note,) = (note for note in one_year(site, {}).notes if "misses ssr_min" in note)
    assert f"dispatch.{key}" in note
    assert one_year(site.with_overrides({f"dispatch.{key}": value}), {}).feasible


def test_a_narrow_miss_is_shown_with_enough_digits(tmp_path):
    grid = {"import_price": 0.2, "co2_per_kwh": 1}
    site = study({"grid": grid}, constraints={"co2_max": 87_599.6})
    result = one_year(site, {})
    assert "misses co2_max, with 87,600 against 87,599.6" in result.notes[0]
    assert "87,600 kg against a limit of 87,599.6 kg" in next(terminal.warnings(result))
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "at most 87,599.6 kg</td><td>87,600 kg" in page


def test_faulty_keys_are_named():
    found = problems(study, {"battery": {"size": 5, "soc_reserve": 0.5}})
    assert "soc_min" in found["components.battery.soc_reserve"]
    found = problems(study, {"grid": {}}, constraints={"outage_survival_min": 0.9})
    assert "[resilience]" in found["constraints.outage_survival_min"]
    found = problems(study, {"battery": {"size": 5, "soc_initial": "cyclical"}})
    assert "cyclic" in found["components.battery.soc_initial"]


@pytest.mark.parametrize(("price", "hours"), [(0.1, None), (0.9, 8760 - 5)])
def test_a_generator_that_runs_beside_the_grid_is_noted(price, hours):
    parts = {
        "grid": {"import_price": price, "outages": [{"start": "03-01 10:00", "hours": 5}]},
        "generator": {"size": 20, "fuel_slope": 0.25, "fuel_price": 2},
    }
    notes = mgjax.simulate(
        study(parts, series={"load": np.full(8760, 10.0)}, resilience={"outage_hours": 4})
    ).notes
    said = [note.split(" hours")[0] for note in notes if "the grid is up" in note]
    assert said == ([f"generator runs in {hours:,}"] if hours else [])
