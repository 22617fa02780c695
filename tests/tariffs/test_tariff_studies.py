"""Tariffs in whole studies: under the dispatch, in the search, and in results."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from systems import study

import mgjax
from experiments.benchmarks import tariff_plans
from mgjax.dispatch.planner.peaks import with_caps, with_no_new_peak
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of
from mgjax.engine.project_years import assess_project
from tests.oracles.sam import OPTIONS, random_record, sam_bills, site

pytestmark = pytest.mark.extra_simulations(False)

CENT = 0.005
LOAD, SUN = site(np.random.default_rng(0), 1 / 300)
RECORD = random_record(np.random.default_rng(1)) | {"mincharge": 2000, "minchargeunits": "$/month"}
DESIGN = {"pv": 300, "battery": 150}


def office(tariff, grid=None, **tables):
    components = {
        "pv": {"profile": "sun", "size": {"max": 500}, "capital": 900},
        "battery": {"size": {"max": 500}, "capital": 200, "soc_initial": 0.5},
        "grid": {"tariff": tariff} | (grid or {}),
    }
    return study(components, LOAD, {"terminal_soc": False}, {"sun": SUN}, format=2, **tables)


def sam_for(result, record, metering):
    net = (result.hourly["imported"] - result.hourly["exported"]).to_numpy()
    return sam_bills(record, LOAD, LOAD - net, ur_metering_option=OPTIONS[metering])


@pytest.fixture(scope="module")
def tiered():
    one = office(RECORD | {"metering": "net-billing"}, finance={"baseline": "grid"})
    return one, mgjax.simulate(one, DESIGN)


def test_a_design_and_its_baseline_have_sams_bills(tiered):
    result = tiered[1]
    own, theirs = result.bill["design"], result.bill["baseline"]
    assert own["total"] == pytest.approx(sam_for(result, RECORD, "net-billing"), abs=CENT)
    assert theirs["total"] == pytest.approx(
        sam_bills(RECORD, LOAD, 0 * LOAD, ur_metering_option=2), abs=CENT
    )
    assert 0 < np.count_nonzero(own["minimum"]) < 12
    earned = sum(own["export_credit"]) * (1 - 1.05**-20) / 0.05
    assert result.finance["parts"]["exports"] == pytest.approx(earned)
    parts = {
        "grid_cost": ("energy", "export_credit", "true_up"),
        "demand_charges": ("flat_demand", "window_demand"),
        "fixed_charges": ("fixed", "minimum"),
    }
    for key, charges in parts.items():
        assert result.annual[key] == pytest.approx(sum(sum(own[x]) for x in charges))


@pytest.mark.slow
def test_a_search_has_the_same_bill_and_keeps_no_hours(tiered):
    one, result = tiered
    model, designs = model_of(one), np.tile(np.float32([300, 150]), (64, 1))
    npc = jax.vmap(
        lambda sizes, model: assess_project(model, dict(zip(DESIGN, sizes, strict=True))).npc,
        (0, None),
    )
    compiled = jax.jit(npc).lower(designs, model).compile()
    assert compiled(designs, model)[0] == pytest.approx(result.npc, rel=2e-5)
    assert compiled.memory_analysis().temp_size_in_bytes < len(designs) * 8760 * 4


@pytest.mark.slow
def test_tiers_per_kw_are_billed_in_the_order_of_time_in_a_result_and_in_a_search():
    record = random_record(np.random.default_rng(7), "kWh/kW")
    one = office(record | {"metering": "net-billing"})
    result = mgjax.simulate(one, DESIGN)
    theirs = sam_for(result, record, "net-billing")
    assert result.bill["design"]["total"] == pytest.approx(theirs, abs=CENT)
    assert mgjax.evaluate(one, [*DESIGN.values()]).npc == pytest.approx(result.npc, rel=2e-5)


def test_the_bill_is_saved_and_shown(tiered, tmp_path):
    result = tiered[1]
    result.save(tmp_path)
    assert mgjax.load_result(tmp_path).bill == result.bill
    total = f"{sum(result.bill['baseline']['total']):,.0f}"
    assert total in (tmp_path / "report.html").read_text("utf-8").partition('id="bill"')[2]


def test_a_baseline_tariff_replaces_only_the_energy_rates(tiered):
    keys = {"finance.baseline_tariff": {"import_price": 0.5}}
    bill = mgjax.simulate(tiered[0].with_overrides(keys), DESIGN).bill["baseline"]
    assert sum(bill["energy"]) == pytest.approx(0.5 * LOAD.sum())
    assert bill["window_demand"] == pytest.approx(tiered[1].bill["baseline"]["window_demand"])


def midday_sun(tariff, pv, others=None, grid=None, series=None, **tables):
    """A load of 10 kW, and PV that gives its whole size for six hours a day."""
    parts = {"pv": {"profile": "sun", "size": pv}, "grid": {"tariff": tariff} | (grid or {})}
    series = {"sun": 1.0 * (np.arange(8760) % 24 // 6 == 2)} | (series or {})
    return mgjax.simulate(study(parts | (others or {}), series=series, format=2, **tables))


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules",
    [
        {"metering": "net-metering-money", "credit_expires": True},
        {"metering": "buy-all-sell-all"},
    ],
)
def test_a_baseline_tariff_has_none_of_the_main_tariffs_metering(rules):
    prices = {"import_price": 0.2, "export_price": 0.05}
    finance = {"baseline": {"pv": 30}, "baseline_tariff": prices}
    tariff = {"energy": [{"rate": 0.3, "sell": 0.1}]} | rules
    bill = midday_sun(tariff, 30, finance=finance).bill["baseline"]
    keys = "imported_kwh", "exported_kwh", "energy", "export_credit", "total"
    expected = [65_700, 43_800, 13_140, -2_190, 10_950]
    assert [sum(bill[key]) for key in keys] == pytest.approx(expected)


@pytest.mark.slow
def test_export_earnings_rise_once_when_every_year_is_simulated():
    tiers = [{"rate": 0.2, "up_to": 500}, {"rate": 0.3}]
    project = {"years": 20, "discount_rate": 0.05, "simulate_every_year": True}
    tariff, grid = {"energy": [{"tiers": tiers, "sell": 0.1}]}, {"price_escalation": 0.03}
    parts = midday_sun(tariff, 30, grid=grid, project=project).finance["parts"]
    earned = sum(4_380 * 1.03**year / 1.05 ** (year + 1) for year in range(20))
    assert parts["exports"] == pytest.approx(-earned)


def test_under_buy_all_sell_all_a_chargers_losses_are_bought():
    tariff = {"energy": [{"rate": 0.3, "sell": 0.05}], "metering": "buy-all-sell-all"}
    charger = {"ev_charger": {"load": "ev", "efficiency": 0.8}}
    bill = midday_sun(tariff, 5, charger, series={"ev": np.full(8760, 10.0)}).bill["design"]
    assert sum(bill["energy"]) == pytest.approx(0.3 * 8760 * (10 + 10 / 0.8))
    assert sum(bill["exported_kwh"]) == pytest.approx(5 * 6 * 365)
    assert bill["peak_kw"] == pytest.approx([22.5] * 12)


@pytest.mark.parametrize(("fuel_price", "wasted"), [(1, True), (2, False)])
def test_fuel_that_may_save_nothing_is_warned_of(fuel_price, wasted):
    """The PV's surplus already cancels every import, and the bill is at its minimum."""
    tariff = {"energy": [{"rate": 0.4}], "metering": "net-metering", "minimum_per_month": 5}
    generator = {"size": 20, "fuel_slope": 0.3, "fuel_price": fuel_price}
    result = midday_sun(tariff, 45, {"generator": generator})
    assert sum(result.bill["design"]["total"]) == pytest.approx(60)
    assert (result.annual["fuel_cost"] > 0) == wasted
    for words in ("fuel may be wasted", "fuel that saves nothing", "if the tariff pays in full"):
        assert any(words in note for note in result.notes) == wasted


@pytest.mark.parametrize(
    ("peak_at", "warned"),
    [("2021-06-01 00:00", True), ("2021-06-01 01:00", False), ("2021-02-01 00:00", False)],
)
def test_a_peak_that_summer_time_puts_in_another_month_is_warned_of(peak_at, warned):
    load = pd.Series(10.0, pd.date_range("2021", periods=8760, freq="h", tz="America/Los_Angeles"))
    load[peak_at] = 100
    notes = study({"grid": {"demand_charge": 20}}, series={"load": load}, format=2).notes
    assert any("out by up to 90 kW" in note for note in notes) == warned


def test_scenarios_give_the_mean_bill(tiered, tmp_path):
    for number, scale in enumerate((0.6, 1.2)):
        np.savetxt(tmp_path / f"load{number}.txt", LOAD * scale)
    keys = {
        "series.load": str(tmp_path / "load*.txt"),
        "uncertainty": {"method": "history", "check": 0},
    }
    bill = mgjax.simulate(tiered[0].with_overrides(keys), DESIGN).bill["baseline"]
    each = [sam_bills(RECORD, LOAD * x, 0 * LOAD, ur_metering_option=2) for x in (0.6, 1.2)]
    assert bill["total"] == pytest.approx(np.mean(each, 0), abs=CENT)


def test_the_lower_bound_declines_a_metered_tariff_by_name(tiered):
    bound = mgjax.lower_bound(tiered[0])
    assert bound.npc is None and "a tariff with tiers" in " ".join(bound.notes)


def test_a_plain_tariff_is_just_the_grids_own_keys():
    evening = {"hours": [16, 21], "days": "weekdays"}
    demand = [
        {"rate": 9},
        {"rate": 20, "months": [6, 7]} | evening,
        {"rate": 5, "months": [1]} | evening,
    ]
    tariff = {"energy": [{"rate": 0.2, "sell": 0.05}], "demand": demand, "fixed_per_month": 30}
    keys = {"import_price": 0.2, "export_price": 0.05, "demand_charge": 9, "fixed_charge": 30}
    keys["demand_windows"] = [
        {"value": x["rate"], "months": x["months"]} | evening for x in demand[1:]
    ]
    ours, theirs = model_of(office(tariff)), model_of(office(None, keys))
    (window,) = ours.inputs.demand_windows
    assert np.array_equal(window, sum(theirs.inputs.demand_windows))
    alike = [(x.parts, x.inputs._replace(demand_windows=())) for x in (ours, theirs)]
    assert jax.tree.all(jax.tree.map(np.array_equal, *alike))


def test_buy_all_sell_all_has_sams_bills():
    pv = {"profile": "sun", "size": 300}
    one = study(
        {"pv": pv, "grid": {"tariff": RECORD | {"dgrules": "Buy All Sell All"}}},
        LOAD,
        series={"sun": SUN},
    )
    theirs = sam_bills(RECORD, LOAD, 300 * SUN, ur_metering_option=4)
    assert mgjax.simulate(one).bill["design"]["total"] == pytest.approx(theirs, abs=CENT)


def test_under_buy_all_sell_all_a_battery_leaves_the_loads_charges_alone():
    tariff = {"energy": [{"rate": 0.3, "sell": 0.05}], "demand": [{"rate": 20}]}
    grid = {"tariff": tariff | {"metering": "buy-all-sell-all"}, "import_cap": 60}
    battery = {"size": 100, "soc_initial": 0.0, "charge_efficiency": 1.0}  # it fills from the grid
    bill = mgjax.simulate(study({"grid": grid, "battery": battery}, format=2)).bill["design"]
    charges = [sum(bill[key]) for key in ("energy", "flat_demand", "export_credit")]
    assert charges == pytest.approx([26_280, 2_400, 100 * 0.05])


def test_the_grids_own_demand_charge_leaves_a_ratchet_on_a_window_alone():
    tariff = {"demand": [{"rate": 20, "hours": [16, 21]}], "ratchet": {"share": 0.8}}
    load = 10 + 90 * (np.arange(8760) == 24 * 182 + 18)
    result = mgjax.simulate(study({"grid": {"tariff": tariff, "demand_charge": 1}}, load))
    assert result.annual["demand_charges"] == pytest.approx(20 * (100 + 11 * 80) + 210)


def test_a_month_that_only_sets_the_ratchet_has_a_rate_for_the_plan():
    ratchet = {"share": 0.8, "months": [1, 7]}
    tariff = {"demand": [{"rate": 20, "months": [7]}], "ratchet": ratchet}
    rates = model_of(study({"grid": {"tariff": tariff}})).inputs.demand_charge
    assert np.flatnonzero(rates[360::730]).tolist() == [0, 6]


def test_a_growing_load_climbs_the_tiers_at_rising_prices():
    tiers = [{"rate": 0.1, "up_to": 5000}, {"rate": 0.3}]
    tariff = {"energy": [{"tiers": tiers}], "demand": [{"rate": 10}], "fixed_per_month": 10}
    grid, load = {"tariff": tariff, "price_escalation": 0.02}, {"values": 10.0, "growth": 0.03}
    result = mgjax.simulate(study({"grid": grid}, series={"load": load}, format=2))
    kw, years = 10 * 1.03 ** np.arange(20), np.arange(20)
    bills = (6000 + 0.3 * (8760 * kw - 60_000) + 120 * kw + 120) * 1.02**years
    assert result.npc == pytest.approx((bills / 1.05 ** (years + 1)).sum())


def test_mean_days_bill_a_repeating_day_exactly():
    tiers = [{"rate": 0.1, "up_to": 200}, {"rate": 0.3}]
    tariff = {
        "energy": [{"tiers": tiers, "tier_unit": "kWh daily"}],
        "demand": [{"rate": 7, "hours": [6, 12], "days": "weekdays"}],
        "minimum_per_month": 1,
    }
    one = study({"grid": {"tariff": tariff}}, np.arange(8760) % 24)
    model = model_of(one.with_overrides({"project.mean_days": True}))
    use = simulate_exactly(model, {}).assessment.accounts["grid"].use
    assert (use.grid_cost, use.demand_charges) == pytest.approx((365 * (20 + 76 * 0.3), 12 * 77))


@pytest.mark.parametrize(("year", "energy", "demand"), [(2023, 2.8, 180.5), (2024, 3.6, 280.5)])
def test_reopts_leap_year(reference_data, year, energy, demand):
    load = {"values": 10.0 * (np.arange(1, 8761) == 1528), "start": f"{year}-01-01"}
    grid = {"tariff": str(reference_data / "tariffs/reopt_leap_year.json"), "export_price": 0}
    annual = mgjax.simulate(study({"grid": grid}, series={"load": load})).annual
    assert (annual["grid_cost"], annual["demand_charges"]) == pytest.approx((energy, demand))


def test_reopts_tiers(reference_data):
    path = reference_data / "tariffs/reopt_tiered_tou_demand.json"
    record = json.loads(path.read_text())["ElectricTariff"]["urdb_response"]
    annual = mgjax.simulate(study({"grid": {"tariff": record}}, 1e6 / 8760)).annual
    assert annual["demand_charges"] == pytest.approx(9_238.36, abs=CENT)


@pytest.mark.slow
def test_optimal_dispatch_nears_the_least_bill_under_net_metering():
    """At the retail price alone, the battery exports for nothing, and the bill is 2.9% higher."""
    least, one = tariff_plans.least_bill(tariff_plans.net_metering, tariff_plans.DESIGNS[1])
    outcome = simulate_exactly(model_of(one), {})
    assert least * (1 - 1e-6) <= outcome.assessment.accounts["grid"].use.grid_bill <= least * 1.005
    power, level = outcome.year.flows.battery, outcome.year.flows.level
    change = np.where(power > 0, power * 0.95, power / 0.95)
    assert np.diff(level, prepend=outcome.year.totals.first_level) == pytest.approx(
        change, abs=1e-6
    )
    assert any("tariff_passes" in note for note in one.notes)


def spiky(grid, others=None, **entry):
    """20 kW, and 100 kW for the quarter of an hour from 9 a.m."""
    times = pd.date_range("2023-01-01", periods=4 * 8760, freq="15min")
    load = pd.Series(np.where((times.hour == 9) & (times.minute == 0), 100.0, 20), times)
    return study(
        {"grid": grid} | (others or {}), series={"load": {"values": load} | entry}, format=2
    )


@pytest.mark.parametrize(
    ("keys", "scale", "peak"),
    [
        ({}, 1, 100),
        ({}, 2, 200),
        ({"demand_minutes": 5}, 1, 100),
        ({"demand_minutes": 30}, 1, 60),
        ({"demand_minutes": 60}, 1, 40),
        ({"tariff": {"fixedmonthlycharge": 1, "demandwindow": 30, "usenetmetering": False}}, 1, 60),
    ],
)
def test_demand_is_billed_on_the_loads_real_peaks(keys, scale, peak):
    result = mgjax.simulate(spiky({"import_price": 0.1, "demand_charge": 15} | keys, scale=scale))
    assert result.annual["demand_charges"] == pytest.approx(peak * 15 * 12)
    assert result.bill["design"]["peak_kw"] == pytest.approx([peak] * 12)
    assert any("all else steady" in note for note in result.notes) == (peak != 40)


def test_a_load_in_quarters_of_an_hour_has_sams_bills_under_net_metering():
    load = LOAD.repeat(4) * np.random.default_rng(2).uniform(0.6, 1.4, 4 * 8760)
    times = pd.date_range("2001-01-01", periods=len(load), freq="15min")
    parts = {"pv": {"profile": "sun", "size": 200}, "grid": {"tariff": RECORD}}
    one = study(parts, series={"load": pd.Series(load, times), "sun": SUN})
    theirs = sam_bills(RECORD, load, 200 * SUN.repeat(4))
    assert mgjax.simulate(one).bill["design"]["total"] == pytest.approx(theirs, abs=CENT)


def test_a_peak_beyond_the_connection_is_warned_of():
    notes = mgjax.simulate(spiky({"import_price": 0.1, "demand_charge": 15, "size": 45})).notes
    assert any("imports reach 100 kW, which is more than the 45 kW" in note for note in notes)


def test_a_gap_makes_no_peak():
    times = pd.date_range("2023-07-01", periods=6 * 8784, freq="10min")
    load = pd.Series(5.0, times)
    load["2024-02-29 12:00"], load["2024-03-01 12:10"], load["2023-09-01 12:10"] = 99, 35, np.nan
    entry = {"values": load, "fill": "interpolate"}
    swings = study({"grid": {}}, series={"load": entry}).readings["load"].swings.above_mean(15)
    # The ten minutes lie half in each of two blocks, and 29 February is dropped.
    assert dict(zip(np.flatnonzero(swings), swings[swings > 0], strict=True)) == {59 * 24 + 12: 5}


def test_a_cap_leaves_room_for_the_loads_real_peaks():
    model = model_of(spiky({"import_price": 0.1, "demand_charge": 15}, {"battery": {"size": 50}}))
    cap = jax.jit(lambda x: with_no_new_peak(x.plant(x.fixed), x.inputs).import_cap)(model)
    assert cap[8:11] == pytest.approx([100, 40, 100])
    lowest = jax.jit(lambda x: with_caps(x.plant(x.fixed), x.inputs, jnp.zeros((12, 1))).import_cap)
    assert lowest(model)[8:11] == pytest.approx([60, 0, 60])  # a lower one would save nothing
