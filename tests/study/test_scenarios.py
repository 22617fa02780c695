"""Studies with [uncertainty], and the 288-hour year."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from systems import HOUR, SUN, fixed_case, problems, study

import mgjax
from experiments.benchmarks.storage_bias import village

pytestmark = pytest.mark.extra_simulations(False)

LEVELS = {2013: 10.0, 2014: 14.0, 2015: 11.0, 2016: 12.0}
ANNUITY = (1 - 1.05**-20) / 0.05


def dated(levels, start="01-01"):
    spans = (
        pd.date_range(f"{year}-{start}", f"{year + 1}-{start}", freq="h", inclusive="left")
        for year in levels
    )
    return pd.concat(map(pd.Series, levels.values(), spans))


def diesel(load=None, **keys):
    """A generator must be as large as the load, and costs `cost` to own and run."""
    parts = {
        "generator": {"size": {"max": 40}, "capital": 500, "fuel_slope": 1, "fuel_price": 0.01}
    }
    series = {"load": dated(LEVELS) if load is None else load}
    search = {"population": 32, "iterations": 30, "gradient_steps": 0}
    return study(parts, series=series, uncertainty={"check": 0} | keys, search=search)


def cost(size, load):
    return 500 * size + 87.6 * ANNUITY * np.minimum(size, load)


def loads(site):
    return {one.name: one.series.load.mean() for one in site.scenarios}


def test_years_come_from_one_long_record_or_from_many_files(tmp_path):
    assert loads(diesel()) == {str(year): level for year, level in LEVELS.items()}
    assert loads(diesel(dated({2011: 1.0, 2012: 2.0}, "07-01"))) == {"2011": 1, "2012": 2}
    for year, level in LEVELS.items():
        dated({year: level}).rename("kW").to_csv(tmp_path / f"dated-{year}.csv", index_label="time")
        (tmp_path / f"bare-{year}.txt").write_text(f"{level}\n" * 8760)
    files = {"file": tmp_path / "dated-*.csv", "scale": 2}
    assert list(loads(diesel(files)).values()) == [20, 28, 22, 24]
    assert list(loads(diesel(files | {"year": 2014})).values()) == [28]
    bare = diesel({"file": tmp_path / "bare-*.txt"})
    assert loads(bare) == {"year 1": 10, "year 2": 14, "year 3": 11, "year 4": 12}
    assert "[uncertainty]" in str(problems(bare.with_overrides, {"uncertainty": None}))

    holed = dated(LEVELS).drop(pd.date_range("2014-03-01", "2014-03-09", freq="h"))
    assert "1 Mar 2014" in problems(diesel, holed)["series.load"]
    filled = diesel({"values": holed, "fill": "interpolate"})
    assert any("in 2014: filled 193 h" in note for note in filled.notes)


def test_series_are_matched_by_year_and_tariffs_follow_each_years_weekdays():
    grid = {"type": "grid", "import_price": "spot", "export_price": "tariff"}
    tariff = {"periods": [{"value": 1}, {"value": 0, "days": "weekends"}]}
    spot = dated({2015: 0.5, 2016: 0.6, 2017: 0.7})
    changes = {"components.grid": grid, "series.spot": spot, "series.tariff": tariff}
    site = diesel().with_overrides(changes)
    assert [one.series.spot.iloc[0] for one in site.scenarios] == [0.7, 0.5, 0.5, 0.6]
    saturdays = [one.series.tariff.to_numpy().argmin() // 24 + 1 for one in site.scenarios]
    assert saturdays == [5, 4, 3, 2]
    assert any("go its 2017, 2015, 2015, 2016" in note for note in site.notes)


def test_a_scenario_keeps_its_series_or_says_that_it_cannot():
    second = diesel().scenarios[1]
    assert second.with_overrides({"series.load.scale": 2}).series.load.mean() == 28
    assert list(problems(second.with_overrides, {"site.timezone": "UTC"})) == ["site.timezone"]


@pytest.mark.parametrize(
    "keys",
    [
        {"series": "lod"},
        {"withhold": [1999]},
        {"withhold": list(LEVELS)},
        {"samples": 2},
        {"markov_years": 5},
        {"reduction": "exact"},
        {"scenarios": 501, "method": "monte-carlo"},
    ],
    ids=str,
)
def test_keys_that_do_not_fit_the_history_are_refused(keys):
    assert list(problems(diesel, **keys)) == [f"uncertainty.{next(iter(keys))}"]


@pytest.mark.parametrize(
    ("keys", "size", "objective"),
    [
        ({}, 14, cost(14, 11.75)),
        ({"confidence": 0.75}, 12, cost(12, 11.25)),
        ({"objective": "cvar", "cvar_level": 0.5}, 14, cost(14, 13)),
    ],
)
def test_one_design_holds_across_the_scenarios(keys, size, objective):
    site = diesel(**keys)
    result, each = mgjax.size(site), cost(size, np.array(list(LEVELS.values())))
    assert (result.feasible, result.design) == (True, {"generator": size})
    assert [row["feasible"] for row in result.scenarios] == [x <= size for x in LEVELS.values()]
    np.testing.assert_allclose([row["npc"] for row in result.scenarios], each)
    assert result.npc == pytest.approx(each.mean())
    assert result.cash_flows.discounted_cost.sum() == pytest.approx(result.npc)
    assert result.components["generator"]["npc"] == pytest.approx(result.npc)
    assert result.summary["npc"].get("cvar", result.npc) == pytest.approx(objective)
    assert mgjax.evaluate(site, [size + 1e-4]).npc == pytest.approx(objective, rel=1e-4)
    assert result.hourly.load.mean() == 14
    assert not mgjax.simulate(site, {"generator": size - 0.1}).constraints["lpsp_max"]["met"]


@pytest.mark.slow
def test_each_scenario_gets_its_own_design_and_withheld_years_check_one(run, tmp_path):
    result = mgjax.size(diesel(objective="per-scenario", withhold=[2014]))
    assert [row["design"]["generator"] for row in result.scenarios] == [10, 11, 12]
    assert result.design == {"generator": 12}  # for the study's own year, the last
    sizes = result.summary["design"]["generator"]
    assert [sizes[key] for key in ("p5", "mean", "p95")] == pytest.approx([10, 11, 12])
    assert sizes["normal_p95"] == pytest.approx(11 + 1.6449 * (2 / 3) ** 0.5, rel=1e-4)
    check = result.uncertainty["check"]
    assert (check["on"], check["count"], check["failure_rate"]) == ("withheld years", 1, 1)
    assert check["npc"]["mean"] == pytest.approx(cost(12, 14))
    result.save(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["summary"] == result.summary


def test_one_scenario_equals_the_deterministic_result():
    site = diesel(10 + SUN)
    plain, single = mgjax.size(site.with_overrides({"uncertainty": None})), mgjax.size(site)
    assert "scenarios" not in plain.to_dict()
    for key in ("design", "npc", "energy", "components", "constraints", "search", "finance"):
        assert getattr(single, key) == getattr(plain, key)


@pytest.mark.slow
def test_a_sweep_goes_over_uncertain_studies():
    table = mgjax.sweep(diesel(check=5), {"uncertainty.confidence": [1, 0.5]})
    assert table.size_generator.tolist() == [14, 11]
    assert table.failure_rate.tolist() == [0, 1]  # a year of blocks has some of each


@pytest.fixture(scope="module")
def ohakune():
    return fixed_case("ohakune", {"uncertainty.method": "history"})


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["greedy", "day-ahead"])
def test_the_batch_equals_the_scenarios_one_by_one(strategy):
    parts = {
        "pv": {"profile": "sun", "size": {"max": 60}, "capital": 900},
        "battery": {"size": {"max": 200}, "capital": 300},
        "grid": {"size": 11, "import_price": 0.3},
    }
    load = dated(LEVELS | {2015: -1.0})  # one year has generation of its own
    tables = {"uncertainty": {"check": 0}, "dispatch": {"strategy": strategy}}
    site = study(parts, series={"load": load, "sun": SUN}, **tables)
    sizes = np.array([[30.0, 20], [50, 200]])
    alone = [
        [mgjax.simulate(one, dict(zip(site.variables, x, strict=True))) for x in sizes]
        for one in site.scenarios
    ]
    with jax.enable_x64(True):
        together = jax.device_get(mgjax.evaluate(site, sizes))
    np.testing.assert_allclose(together.npc, np.mean([[x.npc for x in row] for row in alone], 0))
    worst = np.max([[x.reliability["lpsp"] for x in row] for row in alone], 0)
    np.testing.assert_allclose(together.violation, worst, atol=1e-12)
    assert worst[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"method": "monte-carlo", "samples": 60}, 5),
        ({"method": "discretised"}, 7),
        ({"method": "discretised", "reduction": "exact"}, 37),
        ({"samples": 60}, 60),
    ],
    ids=str,
)
def test_each_method_keeps_the_historys_mean_year(ohakune, keys, count):
    site = ohakune.with_overrides({"uncertainty": keys})
    names = ["load", "ghi", "temp_air", "wind_speed", "flow", "spot"]
    real = np.array([one.series[names].mean() for one in ohakune.scenarios])
    drawn = np.array([one.series[names].mean() for one in site.scenarios])
    assert len(real) == len(set(real[:, 0])) == 10
    assert count - 8 * (count == 37) <= len(drawn) <= count  # like inputs share their edges
    assert sum(site.probabilities) == pytest.approx(1)
    np.testing.assert_allclose(site.probabilities @ drawn, real.mean(0), rtol=0.04)
    assert all(one.series.ghi.iloc[::24].max() == 0 for one in site.scenarios)


@pytest.mark.slow
def test_a_study_can_use_the_papers_programme(ohakune):
    keys = {"method": "discretised", "reduction": "milp", "series": ["load", "spot"], "bins": 3}
    site = ohakune.with_overrides({"uncertainty": keys, "project.mean_days": True})
    # Both are normal, so their bins have the same three probabilities, and can go together.
    edge = stats.norm.cdf(-1)
    np.testing.assert_allclose(site.probabilities, [1 - 2 * edge, edge, edge], atol=1e-4)
    loads = [one.series.load.mean() for one in site.scenarios]
    assert np.dot(site.probabilities, loads) == pytest.approx(ohakune.series.load.mean(), rel=0.01)
    with pytest.raises(mgjax.InputError, match=r"uncertainty\.bins.*combinations"):
        _ = site.with_overrides({"uncertainty.series": None, "uncertainty.bins": 15}).scenarios


def test_the_bootstrap_keeps_the_links_between_series():
    grid = {"type": "grid", "import_price": "spot"}
    site = diesel(samples=8).with_overrides({"components.grid": grid, "series.spot": dated(LEVELS)})
    assert all(one.series.spot.equals(one.series.load) for one in site.scenarios)
    assert site.scenarios[-1].series.load.nunique() == 4


def test_medoids_are_real_years_that_stand_for_their_like():
    site = diesel(dated({2013: 10.0, 2014: 30.0, 2015: 11.0, 2016: 12.0}), scenarios=2)
    assert (loads(site), site.probabilities) == ({"2015": 11, "2014": 30}, (0.75, 0.25))


def test_a_reduced_history_is_checked_on_the_years_that_it_dropped():
    result = mgjax.simulate(diesel(scenarios=1), {"generator": 12})
    assert (result.feasible, result.uncertainty["history"]["failure_rate"]) == (True, 0.25)


def test_a_withheld_year_is_withheld_from_a_shorter_series_too():
    grid = {"type": "grid", "import_price": "spot"}
    changes = {"components.grid": grid, "series.spot": dated({2015: 0.5, 2016: 0.6})}
    site = diesel(withhold=[2016]).with_overrides(changes)
    assert {one.series.spot.iloc[0] for one in site.scenarios} == {0.5}
    assert not any("choose another" in note for note in site.notes)
    alone = site.with_overrides({"uncertainty": {"series": "spot"}})
    assert [one.name for one in alone.scenarios] == ["2015", "2016"]


def test_one_year_of_weather_keeps_its_direct_and_diffuse_parts():
    site = fixed_case("aotea-tryphena", {"uncertainty.method": "history"})
    pd.testing.assert_frame_equal(site.scenarios[0].series, site.series)


def test_one_year_is_pooled_or_extended_and_says_so():
    load = 10 + np.random.default_rng(9).standard_normal(8760)
    pooled = diesel(load, method="monte-carlo", samples=3, scenarios=3)
    assert any("pools 5 day(s)" in note for note in pooled.notes)
    assert pooled.scenarios[0].series.load.std() == pytest.approx(1, abs=0.1)
    chained = diesel(load, markov_years=10)
    assert any("Markov chain extends it to 10" in note for note in chained.notes)
    assert len(set(loads(chained).values())) == 10


def test_a_year_of_mean_days_loses_nothing_to_the_288_hour_year():
    month = mgjax.series.year.STAMPS.month.to_numpy()
    parts = {
        "pv": {"profile": "sun", "size": 20, "capital": 900},
        "grid": {"size": 8, "import_price": 0.1, "demand_charge": list(range(12))},
        "generator": {"size": 5, "fuel_intercept": 0.1, "fuel_price": 9, "life_hours": 9000},
    }
    tables = {"search": {"reduced_year": True}, "constraints": {"lpsp_max": 0.5, "elf_max": 0.5}}
    site = study(parts, 5.0 + month + HOUR % 3, series={"sun": SUN * month / 12}, **tables)
    result = mgjax.simulate(site)
    assert abs(result.reduced_year["npc_error"]) < 1e-12
    for key, value in result.reduced_year["constraints"].items():
        assert 0 < value == pytest.approx(result.constraints[key]["value"])


def test_a_design_for_the_288_hour_year_is_reported_on_the_full_one():
    site = diesel(10.0 + 2 * (HOUR // 24 % 2)).with_overrides({"uncertainty": None})
    result = mgjax.size(site.with_overrides({"search.reduced_year": True}))
    assert result.design["generator"] == pytest.approx(10 + 2 * 16 / 31, rel=1e-5)
    assert (result.feasible, result.reduced_year["feasible"]) == (False, True)
    assert result.reduced_year["npc_error"] > 0.01


@pytest.mark.slow
def test_a_design_for_ten_real_years_holds_in_each_alone(reference_data):
    files = reference_data / "nsrdb_california"
    site = village(str(files / "*.csv")).with_overrides({"uncertainty.check": 0})
    result = mgjax.size(site)
    assert [row["name"] for row in result.scenarios] == [str(year) for year in range(2006, 2016)]
    alone = [
        mgjax.simulate(village(str(file)), result.design).reliability["lpsp"]
        for file in sorted(files.glob("*.csv"))
    ]
    assert 0.0099 < max(alone) <= 0.01
    assert alone == pytest.approx([row["reliability"]["lpsp"] for row in result.scenarios])
