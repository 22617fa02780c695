"""Projects whose years differ: growth, degradation, capacity fade and additions."""

import jax
import numpy as np
import numpy_financial as npf
import pandas as pd
import pytest
from systems import HOURS, SUN, problems, study

import mgjax
from mgjax.analysis.sweeping import _with_sizes_zeroed
from mgjax.engine.growth import sampling
from mgjax.engine.yearly_costs import Age, through_the_years

pytestmark = pytest.mark.extra_simulations(False)

RANDOM = np.random.default_rng(0)
LOAD = RANDOM.uniform(4, 16, HOURS)
SERIES = {"sun": SUN * np.repeat(RANDOM.uniform(0.3, 1, 365), 24)}
YEARS, RATE = 12, 0.08
PARTS = {
    "pv": {"size": {"max": 150}, "profile": "sun", "capital": 900, "om": 15},
    "battery": {"size": {"max": 400}, "capital": 300, "life_years": 9, "life_cycles": 2000},
    "generator": {"size": 12, "capital": 400, "life_hours": 9000, "om_per_hour": 0.02}
    | {"fuel_slope": 0.3, "fuel_price": 1.2, "fuel_escalation": 0.03},
}
DESIGN = {"pv": 40, "pv.addition_1": 25, "battery": 90, "battery.addition_1": 60}


def steady(parts=PARTS, **tables):
    tables = {"project": {"years": YEARS, "discount_rate": RATE}} | tables
    return study(parts, LOAD, {"lpsp_max": 0.02}, SERIES, **tables)


def growing(**changes):
    """Studies of one structure, in which everything changes over the years."""
    return steady().with_overrides(
        {
            "series.load.growth": 0.05,
            "components.pv.degradation": 0.01,
            "components.pv.additions": [{"after_years": 6, "size": {"max": 150}, "capital": 700}],
            "components.battery.capacity_fade": 0.2,
            "components.battery.additions": [{"after_years": 6, "size": {"max": 400}}],
            "search": {"population": 32, "iterations": 40, "gradient_steps": 0},
        }
        | changes
    )


class Life:
    """One purchase, aged in small steps."""

    def __init__(self, size, price, life_years, bought=0):
        self.size, self.price, self.life_years, self.bought = size, price, life_years, bought
        self.age = self.use = 0.0
        self.cost = size * price / (1 + RATE) ** bought

    @property
    def used(self):
        return max(self.age / self.life_years, self.use)

    def run(self, year, wear, steps=20_000):
        for step in range(1, steps + 1) if year >= self.bought else ():
            self.age, self.use = self.age + 1 / steps, self.use + wear / steps
            if self.used > 1 - 1e-9:
                self.age = self.use = 0.0
                self.cost += self.size * self.price / (1 + RATE) ** (year + step / steps)

    @property
    def npc(self):
        return self.cost - (1 - self.used) * self.size * self.price / (1 + RATE) ** YEARS


@pytest.fixture(scope="module")
def result():
    return mgjax.simulate(growing(), DESIGN)


def test_a_growing_study_equals_its_years_simulated_one_by_one(result):
    panels = [Life(40, 900, 12), Life(25, 700, 12, 6)]
    packs, engine = [Life(90, 300, 9), Life(60, 300, 9, 6)], Life(12, 400, np.inf)
    running = 0.0
    for year in range(YEARS):
        count = 1 + (year >= 6)
        pv = sum(one.size * 0.99**one.age for one in panels[:count])
        rated = sum(one.size for one in packs[:count])
        holds = sum(one.size * (1 - 0.2 * one.used) for one in packs[:count])
        keys = {"series.load.scale": 1.05**year, "components.battery.c_rate": rated / holds}
        alone = mgjax.simulate(steady().with_overrides(keys), {"pv": pv, "battery": holds})
        row = result.years.loc[year + 1]
        assert row.served == pytest.approx(alone.energy["served"], rel=1e-6)
        assert row.lpsp == pytest.approx(alone.reliability["lpsp"], rel=1e-3)
        assert row.fuel_litres == pytest.approx(alone.annual["fuel_litres"], rel=1e-4)
        assert (row.size_battery, row.feasible) == (rated, alone.feasible)
        hours = alone.operation["generator"]["running_hours"]
        om = 0.02 * 12 * hours + 15 * sum(one.size for one in panels[:count])
        running += (alone.annual["fuel_cost"] * 1.03**year + om) / (1 + RATE) ** (year + 1)
        cycles = alone.operation["battery"]["cycles"] * holds / rated
        for lives, wear in ((panels, 0), (packs, cycles / 2000), ([engine], hours / 9000)):
            for one in lives:
                one.run(year, wear)
    owning = sum(one.npc for one in (*panels, *packs, engine))
    assert result.npc == pytest.approx(running + owning, rel=2e-5)  # the steps of `Life.run`
    assert result.years.health_battery.diff().max() > 0.05  # it comes back at replacement


@pytest.mark.slow
def test_the_figures_agree_with_each_other_and_with_the_search(result):
    years, flows = result.years, result.cash_flows
    assert npf.npv(RATE, flows.cost) == pytest.approx(result.npc, rel=1e-12)
    assert sum(result.finance["parts"].values()) == pytest.approx(result.npc, rel=1e-12)
    assert flows.capital[6] == pytest.approx(25 * 700 + 60 * 300)
    assert result.lcoe == pytest.approx(result.npc / npf.npv(RATE, [0, *years.served]))
    assert result.energy["served"] == pytest.approx(years.served[1])
    assert result.constraints["lpsp_max"]["value"] == years.lpsp.max() > 0.02 > years.lpsp[1]
    first = years.index[years.lpsp > 0.02][0]
    assert f"In year {first}: constraints.lpsp_max is first missed." in result.notes
    with jax.enable_x64(True):
        scored = mgjax.evaluate(growing(), pd.Series(DESIGN))
    assert scored.npc == pytest.approx(result.npc, rel=1e-11)
    assert scored.violation == pytest.approx(years.lpsp.max() - 0.02, rel=1e-9)


def test_it_is_saved_reported_and_loaded(result, tmp_path):
    result.save(tmp_path)
    pd.testing.assert_frame_equal(mgjax.load_result(tmp_path).years, result.years)
    assert len(pd.read_csv(tmp_path / "years.csv")) == YEARS
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="years"' in page
    assert "after year 6" in page


def test_with_no_growth_every_year_is_the_one_year():
    design = {"pv": 40, "battery": 90}
    one = mgjax.simulate(steady(), design)
    for keys in ({"series.load.growth": 0}, {"project.simulate_every_year": True}):
        site = steady().with_overrides(keys)
        assert site.years_differ == ("series.load.growth" not in keys)
        every = mgjax.simulate(site, design)
        np.testing.assert_allclose(every.cash_flows, one.cash_flows, 1e-11, 1e-8)
        assert every.lcoe == pytest.approx(one.lcoe, rel=1e-12)
        assert every.years.served.tolist() == pytest.approx([one.energy["served"]] * YEARS)
    assert one.years is None


@pytest.mark.slow
def test_dispatch_sees_each_years_prices():
    parts = {
        "generator": {"size": 20, "fuel_slope": 0.25, "fuel_price": 1.0, "fuel_escalation": 0.02},
        "grid": {"import_price": 0.2, "price_escalation": 0.1, "fixed_charge": 10},
    }
    project = {"years": 6, "simulate_every_year": True}
    years = mgjax.simulate(steady(parts, project=project)).years
    passed = np.arange(6)
    own, bought = 0.25 * 1.02**passed, 0.2 * 1.1**passed
    assert (years.imported > 0).tolist() == (bought < own).tolist() == [True] * 3 + [False] * 3
    expected = LOAD.sum() * np.minimum(own, bought) + 120 * 1.1**passed
    np.testing.assert_allclose(years.cost, expected, 1e-12)


def test_a_series_that_acts_through_a_curve_grows_before_the_curve():
    wind = {"wind": {"size": 30, "cut_in": 3, "rated_speed": 11, "cut_out": 25}}
    speed = np.random.default_rng(1).weibull(2, HOURS) * 6
    site = study(wind, LOAD, series={"wind_speed": speed}, project={"years": 3})
    years = mgjax.simulate(site.with_overrides({"series.wind_speed.growth": -0.1})).years
    last = mgjax.simulate(site.with_overrides({"series.wind_speed.scale": 0.81}))
    assert years.renewable[3] == pytest.approx(last.operation["wind"]["output"], rel=1e-12)


def test_an_addition_brings_its_converter_and_pays_for_power_only_once():
    later = [{"after_years": 4, "size": 30, "grant_share": 0.5}]
    parts = {
        "pv": {"size": 10, "profile": "sun", "capital": 1000, "additions": later},
        "converter": {"serves": "pv", "capital": 100},
        "battery": {"size": 5, "power": 4, "power_capital": 50, "capital": 20, "additions": later},
    }
    found = mgjax.simulate(steady(parts))
    assert found.cash_flows.capital[[0, 4]].tolist() == pytest.approx([11_300, 33_600])
    assert found.cash_flows.grants[4] == pytest.approx(15_300)
    assert found.years.size_converter.tolist() == [10] * 4 + [40] * 8
    assert found.design["pv.addition_1"] == 30


def on_mean_days(**changes):
    """So that a search is quick. Its three simulated years miss the battery's weakest."""
    keys = {"project.mean_days": True, "search.year_step": 11, "components.battery.life_years": 5}
    return growing(
        **keys
        | {"series.load.growth": 0.01, "components.generator.size": {"min": 3, "max": 3}}
        | changes
    )


@pytest.mark.slow
def test_a_design_holds_in_the_years_that_its_search_skipped():
    site = on_mean_days()
    found = mgjax.size(site)
    assert found.years.feasible.all()
    assert found.years.lpsp.idxmax() not in (1, 6, 7, 12)
    assert found.npc <= 1.01 * mgjax.size(on_mean_days(**{"search.year_step": 1})).npc


@pytest.mark.slow
def test_a_staged_design_is_cheaper_than_the_best_unstaged_one():
    site = on_mean_days(**{"series.load.growth": 0.08, "search.year_step": 1})
    none = [{"after_years": 6, "size": {"max": 0}}]
    keys = {f"components.{name}.additions": none for name in ("pv", "battery")}
    staged, unstaged = mgjax.size(site), mgjax.size(site.with_overrides(keys))
    assert staged.feasible
    assert unstaged.feasible
    assert staged.design["pv.addition_1"] > 0
    assert staged.npc < unstaged.npc


@pytest.mark.slow
def test_a_baseline_is_sized_for_its_hardest_year():
    keys = {"series.load.growth": 0.05, "components.generator.size": {"max": 40}}
    site = on_mean_days(**keys, finance={"baseline": "diesel", "baseline_sizing": "own"})
    result = mgjax.simulate(site, DESIGN | {"generator": 3})
    last, size = result.hourly.load * 1.05**11, result.finance["baseline"]["design"]["generator"]
    assert (last - size).clip(lower=0).sum() / last.sum() == pytest.approx(0.02, rel=1e-3)


def test_leaving_a_component_out_leaves_out_its_additions():
    bounds = growing().with_overrides(_with_sizes_zeroed(growing(), ["battery"], {})).bounds
    assert bounds["battery"] == bounds["battery.addition_1"] == (0, 0)
    assert bounds["pv.addition_1"] == (0, 150)


def test_scenarios_give_the_mean_of_their_years():
    hours = pd.date_range("2021-01-01", periods=2 * HOURS, freq="h")
    load = pd.Series(np.r_[LOAD, 1.5 * LOAD], hours)
    site = mgjax.build_study(
        {
            "project": {"years": 3},
            "series": {"load": {"values": load, "growth": 0.1}},
            "components": {"diesel": {"type": "generator", "size": 20}},
            "uncertainty": {"method": "history", "series": ["load"], "check": 0},
        }
    )
    years = mgjax.simulate(site).years
    unmet = [np.maximum(load * 1.1**passed - 20, 0).sum() / 2 for passed in range(3)]
    np.testing.assert_allclose(years.unmet, unmet, 1e-12)
    assert years.feasible.tolist() == [0.5] * 3


@pytest.mark.slow
@pytest.mark.parametrize("salvage", ["discounted", "undiscounted"])
def test_an_idle_addition_is_not_sold_for_a_profit(salvage):
    later = [{"after_years": 9, "size": 1000, "capital": 300}]
    idle = {"type": "pv", "profile": "sun", "size": 1, "capital": 900, "replacement": 700}
    parts = {"idle": idle | {"life_years": 15, "additions": later}}
    project = {"years": YEARS, "discount_rate": RATE, "salvage": salvage}
    site = steady(parts, project=project)
    found, without = mgjax.simulate(site), mgjax.simulate(site, {"idle.addition_1": 0})
    assert found.npc - without.npc == pytest.approx(300_000 * (1.08**-9 - 0.8 * 1.08**-12))
    assert found.cash_flows.discounted_cost.sum() == pytest.approx(found.npc, rel=1e-12)


def test_a_baseline_that_falls_short_only_later_is_noted():
    site = growing(**{"finance.baseline": {"generator": 16}})
    found = mgjax.simulate(site, DESIGN | {"generator": 30})
    lost = sum(np.maximum(LOAD * 1.05**passed - 16, 0).sum() for passed in range(YEARS))
    assert found.finance["baseline"]["unmet"] == 0
    assert f"{lost:,.0f} kWh more unmet than this design, first in year 2" in " ".join(found.notes)


@pytest.mark.slow
def test_a_baseline_without_a_component_has_none_of_its_additions():
    fixed = {"components.pv.additions": [{"after_years": 6, "size": 20}]}
    site = growing(**fixed, finance={"baseline": {"pv": 0}})
    found = mgjax.simulate(site, DESIGN).finance["baseline"]
    assert found["design"] == {"generator": 12}


def test_the_years_between_follow_a_parabola_and_never_cross_a_purchase():
    chosen = sampling(20, [10], 5)
    assert np.flatnonzero(chosen.simulated).tolist() == [0, 4, 9, 10, 14, 19]
    year = np.arange(20.0)
    true = np.where(year < 10, year**2, 3 + 2 * year)
    np.testing.assert_allclose(chosen.filled(true * chosen.simulated), true, 1e-5)
    assert chosen.filled(np.where(year == 9, 1.0, 0.0)).min() == 0


def test_a_life_ends_by_age_or_by_all_its_use_so_far():
    wear = np.array([0, 0, 0.3, 0.3, 0.3, 0.4, 0, 0, 0, 0, 0, 0, 0, 0])[:, None]
    age, replaced = through_the_years(Age(np.full_like(wear, 1 / 8), wear))
    times = (np.arange(14) + replaced.first[:, 0])[replaced.times[:, 0] > 0]
    assert times.tolist() == pytest.approx([5.25, 13.25])
    assert age.used[0] == pytest.approx(0.75 / 8, rel=1e-5)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("components.pv.degradation", 0.5, "write 0.005"),
        ("series.load.growth", 5, "write 0.05"),
        ("components.pv.additions", [{"after_years": 12, "size": 1}], "none of project.years"),
        ("components.pv.additions", [{"after_years": 3, "size": 1}] * 2, "in order"),
        ("components.pv.additions", {"after_years": 3, "size": 1}, "a list"),
    ],
)
def test_faulty_keys_are_named(key, value, words):
    ((place, text),) = problems(steady().with_overrides, {key: value}).items()
    assert place.startswith(key)
    assert words in text


def test_the_bound_declines_by_name():
    bound = mgjax.lower_bound(growing())
    assert bound.npc is None
    assert "growth" in bound.notes[0]


def test_the_slope_of_a_growth_of_zero():
    series = {"load": {"values": 10, "growth": 0.0}}
    project = {"years": 3, "discount_rate": 0.05}
    site = study({"grid": {"import_price": 0.2}}, series=series, project=project, format=2)
    slope = mgjax.gradients(site, keys="series.load.growth").npc.item()
    assert slope == pytest.approx(87_600 * 0.2 * (1 / 1.05**2 + 2 / 1.05**3), rel=1e-4)
