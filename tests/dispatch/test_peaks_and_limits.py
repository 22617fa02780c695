"""Import caps, demand windows and the study's limits, under greedy and day-ahead dispatch."""

import numpy as np
import pandas as pd
import pytest
from forms import hours
from systems import HOUR, HOURS, SUN, problems, study

import mgjax
from mgjax.engine.exact import simulate_exactly
from mgjax.engine.model import model_of, searched_model
from mgjax.series.year import STAMPS
from mgjax.study.schema.strategies import Optimal

pytestmark = pytest.mark.extra_simulations(False)

EVENING = (HOUR % 24 >= 17) & (HOUR % 24 < 21)
LOAD, PRICE = np.where(EVENING, 50.0, 20.0), np.where(EVENING, 0.15, 0.10)


def shop(strategy, battery=200, **grid):
    parts = {"battery": {"size": battery}, "grid": {"import_price": "price"} | grid}
    return study(parts, LOAD, series={"price": PRICE}, dispatch={"strategy": strategy})


@pytest.mark.slow
def test_day_ahead_makes_no_new_peak():
    site = shop("day-ahead", demand_charge=15)
    working, resting = (mgjax.simulate(site, {"battery": size}) for size in (200, 0))
    assert working.annual["demand_charges"] == pytest.approx(12 * 15 * 50)
    assert working.annual["grid_cost"] == pytest.approx(LOAD.sum() * 0.10 - 100 * 0.10)
    assert working.npc < resting.npc
    assert any("import_cap" in note for note in working.notes)


@pytest.mark.slow
def test_a_plan_warns_of_prices_too_small_for_it():
    for scale in (1, 1e-6):
        site = shop("day-ahead", demand_charge=15).with_overrides({"series.price.scale": scale})
        assert any("smaller unit" in note for note in mgjax.simulate(site).notes) == (scale < 1)


def test_optimal_dispatch_warns_where_one_month_bears_on_the_next():
    year = simulate_exactly(model_of(shop("day-ahead", demand_charge=15)), {}).year

    def notes(outage_hour, scale=1):
        inputs = year.inputs._replace(grid_up=1.0 * (abs(HOUR - outage_hour) > 2))
        flows = year.flows._replace(level=scale * year.flows.level)
        return " ".join(Optimal().caveats(year._replace(inputs=inputs, flows=flows), {}))

    assert not notes(100)
    assert "an outage" in notes(31 * 24)
    assert "two days' load" in notes(100, scale=20)


@pytest.mark.slow
def test_day_ahead_makes_no_new_peak_in_a_window():
    nights = [{"value": 4, "hours": [0, 6]}]
    hourly = mgjax.simulate(shop("day-ahead", demand_windows=nights)).hourly
    assert hourly.imported[HOUR % 24 < 6].max() == pytest.approx(20)
    assert not hourly.imported[EVENING].any()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_a_monthly_import_cap_is_held(strategy):
    caps = [30] * 6 + [40] * 5 + [90]
    result = mgjax.simulate(shop(strategy, demand_charge=15, import_cap=caps))
    peaks = result.hourly.imported.groupby(STAMPS.month).max()
    assert (peaks <= np.minimum(caps, 50) + 1e-9).all()  # a loose cap invites no new peak
    assert result.energy["unmet"] == 0
    assert not any("import_cap" in note for note in result.notes)


def test_greedy_under_a_cap_is_plain_peak_shaving():
    random = np.random.default_rng(0)
    load, level, expected = random.uniform(0, 60, HOURS), 20.0, []
    for net in load - 30 * SUN:
        power = np.clip(32 * 0.9 - net, max(-16, -level * 0.8), min(16, (40 - level) / 0.95))
        level += min(power * 0.95, power / 0.8)
        expected.append(max(net + power, 0) / 0.9)
    battery = {"size": 40, "power": 16, "charge_efficiency": 0.95, "discharge_efficiency": 0.8}
    grid = {"import_price": 0.2, "import_cap": 32, "efficiency": 0.9}
    parts = {"pv": {"size": 30, "profile": "sun"}, "battery": battery, "grid": grid}
    result = mgjax.simulate(study(parts, load, series={"sun": SUN}))
    np.testing.assert_allclose(result.hourly.imported, expected, atol=1e-9)
    hours = np.sum(np.array(expected) > 32.001)
    assert any(f"import_cap in {hours:,} h" in note for note in result.notes)


def test_a_demand_window_is_billed_on_mean_days_too():
    windows = [{"value": 7, "hours": [17, 21], "days": "weekdays", "months": [2, 3]}]
    site = shop("greedy", 0, demand_windows=windows)
    for mean_days in (False, True):
        result = mgjax.simulate(site.with_overrides({"project.mean_days": mean_days}))
        assert result.annual["demand_charges"] == pytest.approx(2 * 7 * 50)
    found = problems(shop, "greedy", demand_windows=[{"value": -1}])
    assert list(found) == ["components.grid.demand_windows[0].value"]


def test_mean_days_bill_a_window_as_the_year_does_when_the_clocks_change():
    """In March and October, it lies on each clock for some days, so either can set the peak."""
    load = pd.Series(np.tile(np.arange(24.0) + 10, 365), hours("2023-01-01", zone="Europe/London"))
    grid = {"import_price": 0, "demand_windows": [{"value": 1, "hours": [12, 18]}]}
    site = study({"grid": grid}, series={"load": load}, format=2)
    for mean_days in (False, True):
        result = mgjax.simulate(site.with_overrides({"project.mean_days": mean_days}))
        assert result.annual["demand_charges"] == pytest.approx(6 * 27 + 6 * 26)


def test_demand_is_billed_by_the_loads_own_months():
    """This load has 29 February and ends on 30 December, so its 1 March is the 61st day."""
    load = np.full(HOURS, 10.0)
    load[[24 * 59 + 12, 24 * 60 + 12]] = 30, 50
    entry = {"values": load, "start": "2016-01-01"}
    site = study({"grid": {"import_price": 0, "demand_charge": 1}}, series={"load": entry})
    assert mgjax.simulate(site).annual["demand_charges"] == pytest.approx(10 * 10 + 30 + 50)


@pytest.mark.parametrize(
    "start", ["2011-07-01", "2019-06-17", "2015-03-02", "2016-01-02", "2016-01-15", "2016-02-10"]
)
def test_a_year_from_any_day_has_twelve_bills(start):
    """With 29 February kept, one from January or February has 31 December as its first day."""
    dates = pd.date_range(start, periods=HOURS, freq="h")
    load, rates = np.where(dates.day == 20, 10.0 + dates.month, 1.0), np.arange(1.0, 13)
    entry = {"values": load, "start": start}
    site = study({"grid": {"import_price": 0, "demand_charge": [*rates]}}, series={"load": entry})
    result = mgjax.simulate(site)
    assert result.annual["demand_charges"] == pytest.approx(rates @ (10 + rates))
    days = np.diff(np.flatnonzero(model_of(site).inputs.month_ends), prepend=-1) / 24
    assert (len(days), days.sum(), days.max()) == (12, 365, 31)
    assert any("31 December" in note for note in result.notes) == start.startswith("2016")


def test_mean_days_keep_each_months_own_cap_and_rate():
    """After 29 February, each of the model's months starts with a day of the one before."""
    monthly = [10.0, 1000.0] * 6
    grid = {"import_price": 0, "import_cap": monthly, "demand_charge": monthly}
    entry = {"values": LOAD, "start": "2016-01-01"}
    site = study({"grid": grid}, series={"load": entry}, search={"reduced_year": True})
    inputs = searched_model(site).inputs
    np.testing.assert_allclose(
        [inputs.import_cap, inputs.demand_charge], [np.repeat(monthly, 24)] * 2
    )


@pytest.fixture(scope="module")
def trader():
    """Left alone, it sells its sun by day and buys at night."""
    prices = {"price": np.where(SUN > 0, 0.3, 0.1) * (1 + HOUR // 24 % 5 / 10), "sun": SUN}
    parts = {
        "pv": {"size": 60, "profile": "sun"},
        "battery": {"size": 200, "charge_efficiency": 0.9},
        "grid": {"import_price": "price", "export_price": "price"},
    }
    keys = {"strategy": "day-ahead", "lookahead_hours": 12}
    return study(parts, series=prices, constraints={"renewable_min": 0}, dispatch=keys, format=2)


@pytest.mark.slow
def test_a_limit_steers_day_ahead_only_as_far_as_it_must(trader):
    limits = (0, 0.3, 0.8)
    free, some, most = (
        mgjax.simulate(trader.with_overrides({"constraints.renewable_min": x})) for x in limits
    )
    assert free.constraints["renewable_min"]["value"] < 0
    assert "shadow_price" not in free.constraints["renewable_min"]
    for result, limit in ((some, 0.3), (most, 0.8)):
        hourly = result.hourly
        assert limit <= 1 - hourly.imported.sum() / hourly.served.sum() < limit + 0.005
        assert result.feasible
    assert free.npc < some.npc < most.npc


@pytest.mark.slow
@pytest.mark.extra_simulations(True)
def test_format_1_keeps_its_plan_and_says_what_format_2_would_do(trader):
    keys = {"constraints": {"ssr_min": 0.5}, "project.ssr_imports": "all"}
    old = mgjax.simulate(trader.with_overrides(keys | {"format": 1}))
    assert not old.feasible
    assert any("follow_limits" in x and "meet its constraints" in x for x in old.notes)


@pytest.mark.slow
def test_a_gradient_keeps_a_binding_limit_met(trader):
    site = trader.with_overrides({"constraints.renewable_min": 0.6})
    slopes = mgjax.gradients(site, keys="components.pv.size").iloc[0]
    low, high = (mgjax.simulate(site, {"pv": size}).npc for size in (57, 63))
    assert slopes["renewable"] == pytest.approx(0, abs=1e-9)
    assert slopes["npc"] == pytest.approx((high - low) / 6, rel=0.05)
