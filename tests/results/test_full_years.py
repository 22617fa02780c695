"""The papers' ways to pose a problem: mean years, mean days, summed sizes and self-sufficiency."""

import numpy as np
import pandas as pd
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from mgjax.series.year import STAMPS

pytestmark = pytest.mark.extra_simulations(False)

YEARS = (2017, 2018, 2019)
CELLS = [STAMPS.month, STAMPS.hour]
ANNUITY = (1 - 1.05**-20) / 0.05
SEARCH = {"population": 16, "iterations": 20, "gradient_steps": 0}


def calm_in_turn():
    """Three years of 1 kW for each kW, but for a calm that falls in another week in each."""
    years = np.ones((3, 8760))
    for index in range(3):
        years[index, 168 * index : 168 * (index + 1)] = 0
    return years


def dated(years):
    return pd.Series(np.ravel(years), pd.date_range("2017-01-01", periods=3 * 8760, freq="h"))


@pytest.fixture(scope="module")
def windy():
    parts = {"wind": {"profile": "breeze", "size": {"max": 100}, "capital": 1000}}
    breeze = {"values": dated(calm_in_turn()), "year": "mean"}
    return study(parts, series={"breeze": breeze}, search=SEARCH, format=2)


def test_a_mean_year_is_the_mean_of_each_hour(windy, tmp_path):
    np.testing.assert_allclose(windy.series["breeze"], calm_in_turn().mean(0))
    for year, values in zip(YEARS, calm_in_turn(), strict=True):
        np.savetxt(tmp_path / f"{year}.txt", values)
    files = {"file": str(tmp_path / "*.txt"), "year": "mean", "scale": 0.5}
    undated = windy.with_overrides({"series.breeze": files})
    np.testing.assert_allclose(undated.series["breeze"], calm_in_turn().mean(0) / 2)
    assert undated.readings["breeze"].period == "the mean of 3 years"


def test_synthetic_years_are_averaged_too():
    load = {"synthetic": {"kind": "load", "daily_energy": 240, "years": 4, "hour_noise": 0.3}}
    drawn = study({"grid": {}}, series={"load": load}, uncertainty={})
    mean = study({"grid": {}}, series={"load": load | {"year": "mean"}})
    expected = np.mean([year.series["load"] for year in drawn.scenarios], 0)
    np.testing.assert_allclose(mean.series["load"], expected)


def test_a_mean_needs_several_years(windy):
    found = problems(windy.with_overrides, {"series.breeze.values": np.ones(8760)})
    assert "several whole years" in found["series.breeze.year"]
    assert (
        "mean"
        in problems(windy.with_overrides, {"series.breeze.year": "avg"})["series.breeze.year"]
    )


@pytest.mark.slow
def test_a_design_for_the_mean_says_how_it_fares_in_each_year(windy, tmp_path):
    result = mgjax.size(windy)
    assert result.feasible
    assert result.design["wind"] == pytest.approx(15, rel=1e-5)  # as the mean falls only to 2/3
    trial = result.full_years
    assert [year["name"] for year in trial["years"]] == list(map(str, YEARS))
    lpsp = [year["constraints"]["lpsp_max"] for year in trial["years"]]
    assert lpsp == pytest.approx([168 / 8760] * 3)
    assert trial["size_with"] == ['uncertainty.method = "history"']
    assert "misses lpsp_max in 3" in result.notes[0]
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("misses lpsp_max in 3") == 1
    assert 'id="each-year"' in page
    assert mgjax.load_result(tmp_path).full_years == trial

    advised = mgjax.simulate(windy.with_overrides({"uncertainty.method": "history"}), {"wind": 15})
    assert advised.full_years is None
    assert advised.reliability["lpsp"] == pytest.approx(168 / 8760)


@pytest.mark.slow
def test_sweeps_and_comparisons_say_so_too(windy):
    table = mgjax.sweep(windy, {"constraints.lpsp_max": [0, 0.5]})
    assert table["full_years_failure_rate"].tolist()[0] == 1
    assert "miss a constraint in some full year" in table.attrs["notes"][0]
    assert "the best design costs" in mgjax.compare(windy, "de", seeds=2).notes[0]


def test_the_terminal_says_so_once(run, tmp_path):
    text = """format = 2
project.mean_days = true
series.load.synthetic = { kind = "load", daily_energy = 240, hour_noise = 0.3 }
components.grid = { type = "grid", size = 14 }
"""
    (tmp_path / "study.toml").write_text(text)
    status, out, _ = run("size", "study.toml")
    assert status == 0
    assert " ".join(out.split()).count("set project.mean_days = false") == 1


@pytest.mark.slow
def test_mean_days_average_the_weather_and_run_288_hours():
    random = np.random.default_rng(0)
    speed, load = random.uniform(0, 16, 8760), random.uniform(5, 15, 8760)
    parts = {"wind": {"size": 30}, "battery": {"size": 40}, "grid": {"import_price": 0.2}}
    project = {"years": 20, "discount_rate": 0.05, "mean_days": True}
    site = study(parts, load, series={"wind_speed": speed}, project=project)
    days = pd.DataFrame({"speed": speed, "load": load}).groupby(CELLS)
    level, imported = 20.0, 0.0
    for (_, (wind, demand)), weight in zip(days.mean().iterrows(), days.size(), strict=True):
        level += 30 * (wind**3 - 27) / (12**3 - 27) - demand
        imported, level = imported + weight * max(-level, 0), min(max(level, 0), 40)
    result = mgjax.simulate(site)
    assert imported > 1000
    assert result.energy["imported"] == pytest.approx(imported)
    assert result.npc == pytest.approx(0.2 * imported * ANNUITY)
    assert mgjax.evaluate(site, np.zeros(0)).npc == pytest.approx(result.npc, rel=1e-4)
    np.testing.assert_allclose(result.hourly["load"], days["load"].transform("mean"))
    full = mgjax.simulate(site.with_overrides({"project.mean_days": False}))
    assert [year["npc"] for year in result.full_years["years"]] == [full.npc]
    assert "project.mean_days" in mgjax.lower_bound(site).notes[0]


def test_under_mean_days_each_of_the_288_steps_is_drawn_once():
    loads = 10 + np.array([[-1], [0], [1]]) + np.zeros(8760)
    keys = {"method": "monte-carlo", "samples": 50, "scenarios": 50}
    tables = {"project": {"mean_days": True}, "uncertainty": keys}
    site = study({"grid": {}}, series={"load": dated(loads)}, **tables)
    steps = np.array([year.series["load"].groupby(CELLS).mean() for year in site.scenarios])
    assert steps.std() == pytest.approx(1, rel=0.03)  # hours drawn apart would give a fifth
    assert "no spread" in problems(site.with_overrides, {"series.load.year": 2018})["uncertainty"]


@pytest.mark.parametrize(("hold", "spread"), [(None, (0.7, 2)), (168, (0.03, 0.3)), (1, (0, 0.03))])
def test_how_long_scenarios_keep_their_bins(hold, spread):
    loads = 10 + np.random.default_rng(1).standard_normal((3, 8760))
    keys = {"method": "discretised", "reduction": "exact"} | ({"hold_hours": hold} if hold else {})
    site = study({"grid": {}}, series={"load": dated(loads)}, uncertainty=keys)
    years, weights = np.array([x.series["load"] for x in site.scenarios]), site.probabilities
    assert np.average(years.mean(1), weights=weights) == pytest.approx(10, abs=0.05)
    assert np.average(((years - 10) ** 2).mean(1), weights=weights) == pytest.approx(1, abs=0.15)
    assert spread[0] < np.average((years.mean(1) - 10) ** 2, weights=weights) ** 0.5 < spread[1]


ROOFS = {
    "east": {"type": "pv", "profile": "sun", "size": {"max": 9}, "unit_size": 0.1, "capital": 10},
    "west": {"type": "pv", "profile": "sun", "size": {"max": 9}, "unit_size": 0.1, "capital": 20},
    "grid": {"import_price": 0.3},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("members", "most", "best"),
    [(["east", "west"], 9.7, (9, 0.7)), ({"east": 6, "west": 5}, 15, (0, 3))],
)
def test_a_limit_on_a_sum_of_sizes_is_filled_exactly(members, most, best):
    limits = {"size_max": {"roof": {"components": members, "max": most}}}
    site = study(ROOFS, series={"sun": SUN}, constraints=limits, search=SEARCH)
    result = mgjax.size(site)
    assert (result.design["east"], result.design["west"]) == best
    assert result.constraints["roof_size_max"] == {"limit": most, "value": most, "met": True}
    assert mgjax.evaluate(site, [best, np.add(best, 0.1)]).feasible.tolist() == [True, False]
    assert mgjax.lower_bound(site).npc == pytest.approx(result.npc, rel=1e-7)


@pytest.mark.parametrize(("member", "words"), [("eastt", '"east"'), ("grid", "has no size")])
def test_a_summed_size_must_exist(member, words):
    limits = {"size_max": {"roof": {"components": [member], "max": 1}}}
    found = problems(study, ROOFS, series={"sun": SUN}, constraints=limits)
    assert words in found["constraints.size_max.roof.components"]


@pytest.mark.slow
@pytest.mark.extra_simulations(True)
def test_self_sufficiency_leaves_out_what_is_bought_to_sell_again():
    price = np.where(HOUR % 24 < 2, 0.05, 0.3)
    parts = {"pv": {"profile": "sun", "size": 30}, "battery": {"size": 200, "soc_initial": 0.5}}
    parts["grid"] = {"import_price": "price", "export_price": "price"}
    tables = {"series": {"sun": SUN, "price": price}, "dispatch": {"strategy": "day-ahead"}}
    new = mgjax.simulate(site := study(parts, format=2, constraints={"ssr_min": 0.35}, **tables))
    old = mgjax.simulate(study(parts, constraints={"ssr_min": 0.35}, **tables))
    imported = new.hourly["imported"]
    assert new.reliability["ssr"] == pytest.approx(1 - np.minimum(imported, 10).sum() / 87600)
    assert old.reliability["ssr"] == pytest.approx(1 - imported.sum() / 87600)
    assert (new.feasible, old.feasible) == (True, False)
    assert mgjax.evaluate(site, np.zeros(0)).feasible
    assert mgjax.lower_bound(site).npc <= new.npc + 1e-6 * abs(new.npc)
    (note,) = (note for note in old.notes if note.startswith("project.ssr_imports"))
    assert "would meet its constraints" in note


def test_feedstock_can_be_left_out_of_the_search_but_not_of_the_result():
    plant = {"size": 10, "efficiency": 0.2, "calorific_value": 5, "feedstock_price": 70}
    site = study({"biomass": plant | {"capital": 100, "feedstock_in_objective": False}})
    assert mgjax.evaluate(site, np.zeros(0)).npc == pytest.approx(1000, rel=1e-4)
    assert mgjax.simulate(site).npc == pytest.approx(1000 + 87.6 * 70 * ANNUITY)
