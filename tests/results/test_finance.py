"""Bills, cash flows, returns and resilience."""

import numpy as np
import numpy_financial as npf
import pytest
from systems import HOUR, SUN, fixed_case, problems, random_system, study, year

import mgjax
from mgjax import economics
from tests.oracles.reference import plain_dispatch

pytestmark = pytest.mark.extra_simulations(False)

DIESEL = {"size": 20, "fuel_slope": 0.25, "fuel_price": 1.2}


@pytest.mark.parametrize("seed", range(20))
def test_irr_and_mirr_agree_with_numpy_financial(seed):
    random = np.random.default_rng(seed)
    flows = np.r_[-1000, random.normal(110, 150, random.integers(5, 30))]
    expected = npf.irr(flows)
    assert economics.irr(flows) == (
        None if np.isnan(expected) else pytest.approx(expected, abs=1e-9)
    )
    assert economics.mirr(flows, 0.06, 0.02) == pytest.approx(npf.mirr(flows, 0.06, 0.02))


def test_returns_that_do_not_exist():
    assert (
        economics.irr([-5, -1])
        is economics.mirr([-5, -1], 0.1, 0.1)
        is economics.irr([0, 0])
        is None
    )
    assert economics.payback([-5, 1, 1]) is None


def test_payback_waits_for_the_last_time_behind():
    assert economics.payback([-10, 4, 4, 4]) == 2.5
    assert economics.payback([-10, 20, -15, 10]) == 2.5
    assert economics.payback([0, 1]) == 0


@pytest.mark.parametrize(
    ("seed", "rate", "salvage"),
    [
        (0, 0.05, "discounted"),
        (1, 0, "discounted"),
        (2, 0.03, "undiscounted"),
        (3, 0.08, "none"),
        (7, 0.03, "discounted"),
    ],
)
def test_the_cash_flows_discount_to_the_npc(seed, rate, salvage):
    parts, series = random_system(seed)
    bills = {"fixed_charge": 30, "demand_charge": 9, "price_escalation": 0.03, "co2_per_kwh": 0.4}
    for part in parts.values():
        part |= {"grid": bills, "generator": {"fuel_escalation": 0.05}}.get(part["type"], {})
    parts["pv"]["life_years"] = 10
    project = {
        "years": 20,
        "discount_rate": rate,
        "salvage": salvage,
        "carbon_price": 80,
        "carbon_escalation": 0.02,
    }
    result = mgjax.simulate(
        study(parts, series=series, project=project, finance={"retail_price": 2})
    )
    flows, returns = result.cash_flows, result.finance["returns"]
    assert flows.discounted_cost.sum() == pytest.approx(result.npc, rel=1e-12)
    assert (flows.replacement >= 0).all()
    assert flows.replacement[10] >= parts["pv"]["size"] * parts["pv"]["replacement"] * (1 - 1e-12)
    if salvage != "undiscounted":
        assert npf.npv(rate, flows.cost) == pytest.approx(result.npc, rel=1e-12)
        assert returns["npv"] == pytest.approx(npf.npv(rate, flows.net))
    assert returns["irr"] == pytest.approx(npf.irr(flows.net))
    assert returns["mirr"] == pytest.approx(npf.mirr(flows.net, rate, rate))


@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_a_bill_worked_out_month_by_month(strategy):
    load = 10 + np.random.default_rng(0).uniform(0, 30, len(HOUR))
    rates = list(range(1, 13))
    grid = {
        "import_price": 0.2,
        "fixed_charge": 25,
        "demand_charge": rates,
        "price_escalation": 0.05,
        "co2_per_kwh": 0.5,
    }
    project = {"years": 20, "discount_rate": 0.05, "carbon_price": 100}
    result = mgjax.simulate(
        study({"grid": grid}, load, project=project, dispatch={"strategy": strategy})
    )
    peaks = result.hourly.load.resample("MS").max()
    assert result.annual["demand_charges"] == pytest.approx(peaks @ rates)
    assert result.annual["co2"] == pytest.approx(0.5 * load.sum())
    # Prices rise as fast as money is discounted, so each year's bill is worth the same today.
    bill = 0.2 * load.sum() + 300 + peaks @ rates
    assert result.components["grid"]["grid"] == pytest.approx(20 * bill / 1.05)
    assert result.components["grid"]["carbon"] == pytest.approx(
        -npf.pv(0.05, 20, 0.05 * load.sum())
    )


@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_a_carbon_price_changes_which_source_runs(strategy):
    def litres(price):
        parts = {"grid": {"import_price": 0.35}, "generator": DIESEL}
        site = study(parts, project={"carbon_price": price}, dispatch={"strategy": strategy})
        annual = mgjax.simulate(site).annual
        assert annual["co2"] == pytest.approx(2.68 * annual["fuel_litres"])
        return annual["fuel_litres"]

    assert (litres(0), litres(100)) == (0.25 * 87_600, 0)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["grid", "diesel", {"grid": 10, "battery": 0}])
def test_against_a_baseline(baseline):
    parts = {
        "pv": {"size": {"max": 50}, "profile": "sun", "capital": 1000},
        "battery": {"size": 0},
        "grid": {"size": {"max": 50}, "import_price": 0.3},
        "generator": DIESEL | {"size": 0},
    }
    site = study(parts, series={"sun": SUN}, finance={"baseline": baseline})
    result = mgjax.simulate(site, {"pv": 10, "grid": 10})
    found, saved = result.finance["baseline"], 0.3 * 10 * SUN.sum()
    flows = [-10_000] + [saved] * 20
    assert found["design"] == {"generator" if baseline == "diesel" else "grid": 10}
    assert found["npc"] == pytest.approx(-npf.pv(0.05, 20, 0.3 * 87_600))
    assert found["returns"]["npv"] == pytest.approx(found["npc"] - result.npc)
    assert found["returns"]["irr"] == pytest.approx(npf.irr(flows))
    assert found["returns"]["dpi"] == pytest.approx(-npf.pv(0.05, 20, saved) / 10_000)
    assert found["returns"]["simple_payback"] == pytest.approx(10_000 / saved)
    assert found["returns"]["discounted_payback"] == pytest.approx(
        npf.nper(0.05, saved, -10_000), abs=0.01
    )
    assert result.finance["lcoe_generated"] == pytest.approx(
        result.lcoe * 87_600 / (10 * SUN.sum())
    )


def test_a_baseline_needs_its_components():
    assert (
        "generator"
        in problems(study, {"grid": {}}, finance={"baseline": "diesel"})["finance.baseline"]
    )
    assert (
        '"grid"'
        in problems(study, {"grid": {}}, finance={"baseline": {"gird": 1}})["finance.baseline.gird"]
    )


@pytest.mark.slow
def test_totarabanks_published_design_costs_what_its_table_implies():
    site = fixed_case("totarabank", {"components.battery.wear": False})
    result = mgjax.simulate(site, {"pv": 17.5, "wind": 30, "battery": 41, "inverter": 9})
    equipment = [cost for name, cost in result.components.items() if name != "grid"]
    assert sum(cost["capital"] for cost in equipment) == pytest.approx(109_172, rel=1e-4)
    assert round(sum(cost["npc"] for cost in equipment)) == 123_527


def test_an_outage_stops_import_and_export_and_wraps_round_the_year():
    grid = {"outages": [{"start": "12-31 22:00", "hours": 14}]}
    hourly = mgjax.simulate(
        study({"pv": {"size": 30, "profile": "sun"}, "grid": grid}, series={"sun": SUN})
    ).hourly
    cut = (hourly.imported + hourly.exported == 0).to_numpy()
    assert np.flatnonzero(cut).tolist() == [*range(12), 8758, 8759]
    bad = {"grid": {"outages": [{"start": "02-29 10:00", "hours": 1}]}}
    assert list(problems(study, bad)) == ["components.grid.outages[0].start"]


def test_a_generator_charges_to_its_set_point_and_then_rests():
    parts = {"battery": {"size": 50, "soc_initial": 0.1}, "generator": DIESEL | {"charge_to": 0.8}}
    hourly = mgjax.simulate(study(parts, 5)).hourly
    assert hourly.output_generator[:14].tolist() == [0, 20, 20, 15, *[0] * 8, 20, 20]
    assert hourly.level[:5].tolist() == [0, 15, 30, 40, 35]
    assert not (hourly.unmet + hourly.dumped).any()
    assert list(problems(study, {"generator": parts["generator"]})) == [
        "components.generator.charge_to"
    ]


def test_charging_through_an_inverter_keeps_its_limit_and_wastes_nothing():
    parts = {
        "battery": {"size": 50, "soc_initial": 0, "charge_efficiency": 0.9},
        "inverter": {"size": 10, "efficiency": 0.8},
        "generator": DIESEL | {"charge_to": 0.36},
    }
    hourly = mgjax.simulate(study(parts, year(4, 4, 4, 4))).hourly
    np.testing.assert_allclose(hourly.output_generator[:4], [14, 14, 9, 0], atol=1e-9)
    np.testing.assert_allclose(hourly.level[:4], [7.2, 14.4, 18, 13])
    assert hourly.dumped.max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 8])
def test_outages_from_every_hour_agree_with_a_plain_loop(seed):
    parts, series = random_system(seed)
    parts.setdefault("grid", {"type": "grid", "size": 30})
    result = mgjax.simulate(
        study(parts, series=series, resilience={"outage_hours": 30, "critical_load": 0.8})
    )
    survived, battery = result.hourly.outage_hours_survived.to_numpy(), parts["battery"]
    islanded = {name: part for name, part in parts.items() if name not in ("grid", "chargers")}
    for start in [*range(1, 8760, 97), 8759]:
        window = {name: np.roll(values, -start)[:30] for name, values in series.items()}
        islanded["battery"] = battery | {
            "soc_initial": result.hourly.level.iloc[start - 1] / battery["size"]
        }
        unmet = plain_dispatch(islanded, window | {"load": 0.8 * window["load"]})["unmet"]
        assert survived[start] == np.r_[unmet > 1e-9, True].argmax()
    outages = result.resilience["outages"]
    assert 0 < outages["survival"][-1] == (survived == 30).mean() < 1
    assert outages["mean_hours"] == pytest.approx(sum(outages["survival"]))


def test_battery_autonomy():
    parts = {"battery": {"size": 100, "soc_min": 0.2, "discharge_efficiency": 0.9}, "grid": {}}
    assert mgjax.simulate(study(parts)).resilience == {
        "autonomy_hours": pytest.approx(7.2),
        "outages": None,
    }


@pytest.mark.parametrize("size", [10, 10.1, 30])
def test_a_charging_generator_stops_when_the_grid_is_back(size):
    parts = {
        "battery": {"size": 300, "soc_initial": 0},
        "generator": DIESEL | {"size": size, "charge_to": 1},
        "grid": {"import_price": 0.1, "outages": [{"start": "01-02 00:00", "hours": 1}]},
    }
    assert mgjax.simulate(study(parts)).operation["generator"]["running_hours"] == 1


def test_a_baseline_may_have_its_own_tariff_and_is_noted_if_it_falls_short():
    finance = {"baseline": {"grid": 5}, "baseline_tariff": {"import_price": 0.5}}
    result = mgjax.simulate(study({"grid": {"size": 10, "import_price": 0.1}}, finance=finance))
    assert result.cash_flows.baseline_cost[1] == pytest.approx(0.5 * 43_800)
    assert "43,800 kWh unmet" in result.notes[0]
