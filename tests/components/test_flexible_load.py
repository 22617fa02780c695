"""Flexible loads, managed charging and `fixed_capital`, from a study's keys to its result."""

import numpy as np
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from mgjax import plots
from mgjax.engine.model import model_of

pytestmark = pytest.mark.extra_simulations(False)

HEAT = np.where(np.isin(HOUR % 24, [6, 7, 19, 20]), 9.0, 1.0)
AIR = 10 + 15 * np.sin(HOUR * 2 * np.pi / 24 - 2)
PUMP = {"type": "flexible_load", "load": "heat", "size": 2, "storage": 20, "efficiency": 3}
VANS = {"vehicles": 2, "daily_energy": 10, "max_power": 3}
ANNUITY = (1 - 1.05**-20) / 0.05


def home(pump=(), car=(), more=(), constraints=None, series=(), **tables):
    components = {
        "pv": {"size": 6, "profile": "sun", "capital": 500, "fixed_capital": 700},
        "grid": {"import_price": 0.3, "export_price": 0.05},
        "pump": PUMP | {"storage_capital": 40} | dict(pump),
        "car": {"type": "ev_charger", "size": 5, "efficiency": 0.9, "charging": "managed"}
        | {"window": [15, 7], "fleet": {"vans": VANS}}
        | dict(car),
    } | dict(more)
    components["pump"] = {x: y for x, y in components["pump"].items() if y is not None}
    series = {"sun": SUN, "heat": HEAT} | dict(series)
    return study(components, 1.0, constraints, series, **{"format": 3} | tables)


@pytest.fixture(scope="module")
def result():
    return mgjax.simulate(home(finance={"baseline": "grid"}))


def assert_balances(hourly):
    supplied = hourly.output_pv + hourly.imported + hourly.discharge - hourly.charge
    used = hourly.served + hourly.flexible_served + hourly.ev_served / 0.9
    np.testing.assert_allclose(supplied - hourly.exported - hourly.dumped, used, atol=1e-9)


def test_the_hours_balance_and_flexible_energy_counts_as_it_is_drawn(result):
    assert_balances(result.hourly)
    assert result.feasible
    assert result.energy["flexible_served"] == pytest.approx(HEAT.sum() / 3)
    assert result.energy["ev_load"] == pytest.approx(result.energy["ev_served"]) == 365 * 20
    served = 8760 + HEAT.sum() / 3 + 365 * 20
    assert result.lcoe == pytest.approx(result.npc / ANNUITY / served)
    assert result.reliability["renewable"] == pytest.approx(1 - result.energy["imported"] / served)
    moved = (result.hourly.input_pump - HEAT / 3).abs().sum() / 2
    assert result.operation["pump"]["shifted"] == pytest.approx(moved)


def test_storage_and_fixed_capital_are_priced(result):
    assert result.components["pump"]["npc"] == pytest.approx(20 * 40)
    assert result.components["pv"]["npc"] == pytest.approx(6 * 500 + 700)


def test_the_baseline_serves_the_same_demands_from_the_grid(result):
    baseline, bought = result.finance["baseline"], 8760 + HEAT.sum() / 3 + 365 * 20 / 0.9
    assert (baseline["unmet"], baseline["imported"]) == (0, pytest.approx(bought))
    assert baseline["npc"] == pytest.approx(20 * 40 + 0.3 * bought * ANNUITY)


def test_unmet_service_breaks_the_default_limits():
    short = mgjax.simulate(home({"storage": 0}, {"size": 1}))
    assert_balances(short.hourly)
    # The pump makes 6 kW of heat against peaks of 9, and the vans get 16 of their 20 kWh.
    assert short.constraints["flexible_lpsp_max"]["value"] == pytest.approx(4 * 3 / 56)
    assert short.energy["flexible_unmet"] == pytest.approx(365 * 4 * 3 / 3)
    assert short.reliability["ev_lpsp"] == pytest.approx(4 / 20)
    assert short.reliability["ev_elf"] == pytest.approx(4 / 20 * 16 / 24)  # as when it is spread
    assert [x for x, one in short.constraints.items() if not one["met"]] == [
        "ev_elf_max",
        "flexible_lpsp_max",
    ]


def test_the_report_shows_the_storage_and_what_was_moved(result, tmp_path):
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "pump, 20.0 kWh" in page
    moved = result.operation["car"]["fleets"]["vans"]["shifted"]
    assert f"<th>car.vans</th><td>8,111</td><td>{moved:,.0f}</td>" in page
    pump, _ = plots.shifted_demand(mgjax.load_result(tmp_path)).axes
    np.testing.assert_allclose(pump.lines[0].get_ydata()[:24], HEAT[:24] / 3)


def test_efficiency_follows_a_series_or_the_air():
    curve = {"efficiency": None, "efficiency_curve": [[0, 2], [20, 4]]}
    by_air = home(curve, series={"temp_air": AIR})
    given = home({"efficiency": "cop"}, series={"cop": np.clip(2 + AIR / 10, 2, 4)})
    found, expected = (model_of(x).inputs.components["pump"]["efficiency"] for x in (by_air, given))
    np.testing.assert_allclose(found, expected)
    assert (found.min(), found.max()) == (2, 4)


def fleet_series(fleet, charging="managed", zone="America/New_York"):
    car = {"charging": charging, "fleet": {"vans": VANS | fleet}}
    grid = {"tariff": {"energy": [{"rate": 0.3}], "daylight_saving": True}}
    inputs = model_of(home(car=car, more={"grid": grid}, site={"timezone": zone})).inputs
    return inputs.components["car.vans"] if charging == "managed" else inputs.ev_load


@pytest.mark.parametrize("window", [[21, 6], [0, 0], [2, 2], [1, 1]])
def test_a_stay_follows_the_clocks_and_runs_over_new_year(window):
    own, hours = fleet_series({"window": window}), (window[1] - window[0]) % 24 or 24
    lengths = own["stay"][own["leaving"] > 0]
    assert sorted(lengths) == [hours - 1, *[hours] * 363, hours + 1]
    assert own["plugged"].sum() == 365 * hours
    assert own["waited"][0] == -window[0] % 24


@pytest.mark.parametrize("charging", ["managed", "spread", "arrival"])
def test_a_stay_belongs_to_the_day_on_which_it_starts(charging):
    own = fleet_series({"window": [22, 4], "days": "weekdays"}, charging, "UTC")
    busy = (own["plugged"] if charging == "managed" else own).reshape(-1, 24) > 0
    assert busy[7:14, 23].tolist() == [True] * 5 + [False] * 2  # the year starts on a Monday
    assert busy[7:14, 1].tolist() == [False] + [True] * 5 + [False]


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"pump": {"efficiency": 0}}, "pump.efficiency"),
        ({"pump": {"efficiency": "cop"}}, "pump.efficiency"),
        ({"pump": {"efficiency": "cop"}, "series": {"cop": 3 * SUN}}, "pump.efficiency"),
        ({"pump": {"efficiency_curve": [[0, 2], [9, 3]]}}, "pump.efficiency"),
        ({"pump": {"efficiency": None, "efficiency_curve": [[9, 2], [0, 3]]}}, "efficiency_curve"),
        ({"pump": {"efficiency": None, "efficiency_curve": [[2, -7], [3, 9]]}}, "efficiency_curve"),
        ({"series": {"heat": HEAT - 2}}, "pump.load"),
        ({"car": {"fleet": {"vans": VANS | {"window": [1, 4]}}}}, "fleet.vans.daily_energy"),
        ({"car": {"fleet": {"vans": VANS | {"days": "mondays"}}}}, "fleet.vans.days"),
        ({"more": {"car.vans": {"type": "cost"}}}, "car.vans"),
    ],
)
def test_bad_keys_are_named(keys, place):
    assert any(found.endswith(place) for found in problems(home, **keys))


@pytest.mark.slow
def test_the_search_leaves_out_what_cannot_repay_its_fixed_capital_and_buys_enough_storage():
    def sized(fixed):
        pv = {"size": {"max": 8}, "profile": "sun", "capital": 500, "fixed_capital": fixed}
        pump = {"storage": {"max": 30}, "storage_capital": 2000}
        return mgjax.size(home(pump, more={"pv": pv})).design

    assert sized(700)["pv"] > 5
    design = sized(1e5)
    assert design["pv"] == 0
    assert design["pump.storage"] == pytest.approx(6, rel=1e-3)  # two hours of 9 kW, less 6


@pytest.mark.slow
def test_fixed_capital_is_paid_once_with_the_first_purchase_and_the_service_grows():
    later = {"size": 0, "additions": [{"after_years": 2, "size": 3}, {"after_years": 4, "size": 1}]}
    pv = {"profile": "sun", "fixed_capital": 700, "life_years": 3} | later
    heat = {"values": HEAT.tolist(), "growth": 0.02}
    found = mgjax.simulate(home(more={"pv": pv}, series={"heat": heat}))
    assert found.components["pv"]["npc"] == pytest.approx(700 / 1.05**2)
    expected = 8760 + 365 * 20 + HEAT.sum() / 3 * 1.02 ** np.arange(20)
    np.testing.assert_allclose(found.years["served"], expected)


@pytest.mark.slow
def test_an_island_starts_early_enough_for_its_generator_and_holds_no_reserve_for_that():
    diesel = {"size": 4, "fuel_slope": 0.3, "fuel_price": 1}
    site = home(more={"generator": diesel, "battery": {"size": 10}})
    changes = {"components.grid": None, "dispatch.reserve.load": 1.0}
    found = mgjax.simulate(site.with_overrides(changes))
    assert found.feasible
    assert found.hourly.output_generator.max() == pytest.approx(4)
    assert found.reliability["reserve_shortfall"] == 0


@pytest.mark.slow
def test_a_sell_all_meter_bills_every_flexible_kwh():
    tariff = {"energy": [{"rate": 0.3}], "metering": "buy-all-sell-all"}
    found = mgjax.simulate(home(more={"grid": {"export_price": 0.1, "tariff": tariff}}))
    bought = 8760 + HEAT.sum() / 3 + 365 * 20 / 0.9
    assert found.annual["grid_cost"] == pytest.approx(0.3 * bought - 0.1 * 6 * SUN.sum())


@pytest.mark.slow
def test_mean_days_keep_each_demands_energy():
    weekly = {"fleet": {"vans": VANS | {"days": "weekdays"}}}
    found = mgjax.simulate(home(car=weekly, project={"mean_days": True}))
    assert found.feasible
    assert found.energy["ev_served"] == pytest.approx(261 * 20, rel=0.01)
    assert found.energy["flexible_served"] == pytest.approx(HEAT.sum() / 3, rel=1e-6)
