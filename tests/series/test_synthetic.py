import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import stats
from systems import fixed_case, problems

import mgjax
from mgjax.series.sun import Place
from mgjax.study.schema.synthesis import KINDS


@pytest.fixture(scope="module")
def ohakune():
    return fixed_case("ohakune")


def recipe(site, name):
    return site.spec.resolved()["series"][name]["synthetic"]


def test_months_have_their_stated_means(ohakune):
    months, weather = ohakune.series.resample("MS").mean(), recipe(ohakune, "weather")
    np.testing.assert_allclose(months.ghi * 24 / 1000, weather["irradiation"], rtol=1e-3)
    np.testing.assert_allclose(months.temp_air, weather["temperature"])
    np.testing.assert_allclose(months.wind_speed, weather["wind_speed"])
    np.testing.assert_allclose(months.flow, recipe(ohakune, "flow")["mean"])
    np.testing.assert_allclose(
        np.ptp(months.load / recipe(ohakune, "load")["monthly"]), 0, atol=1e-9
    )
    assert ohakune.series.load.sum() == pytest.approx(14_000 * 365)


def test_the_sun_shines_only_when_it_is_up(ohakune):
    series = ohakune.series
    times = (series.index + pd.Timedelta("30min")).tz_localize("Etc/GMT-12")
    sun = pvlib.solarposition.get_solarposition(times, -39.418, 175.3985)
    height = np.cos(np.radians(sun.apparent_zenith.to_numpy()))
    assert not series.ghi[height <= 0].any()
    assert (series.ghi <= 1414 * np.maximum(height, 0)).all()
    np.testing.assert_allclose(series.dhi + series.dni * height, series.ghi, atol=1e-6)


def test_cloud_and_wind_persist_about_as_they_do_in_real_years(ohakune):
    def persistence(series):
        sun = series.ghi.resample("D").sum()
        cloud = sun / sun.rolling(31, center=True, min_periods=1).mean()
        return [cloud.autocorr(), series.wind_speed.autocorr(), series.wind_speed.autocorr(24)]

    real = persistence(mgjax.load_study("sand-point").series)
    np.testing.assert_allclose(persistence(ohakune.series), real, atol=0.2)
    assert stats.weibull_min.fit(ohakune.series.wind_speed, floc=0)[0] == pytest.approx(2, abs=0.2)


def test_a_river_rises_fast_and_falls_slowly(ohakune):
    flow = ohakune.series.flow
    assert flow.autocorr(24) > 0.7
    assert (flow.diff() < 0).mean() > 0.6


def test_a_seed_fixes_one_series_and_no_other(ohakune):
    pd.testing.assert_frame_equal(fixed_case("ohakune").series, ohakune.series)
    changed = ohakune.with_overrides({"series.flow.synthetic.seed": 2}).series != ohakune.series
    assert list(changed.columns[changed.any()]) == ["flow"]


def test_more_sun_than_a_clear_sky_is_refused():
    found = problems(fixed_case, "ohakune", {"site.latitude": 60})
    assert "January" in found["series.weather.synthetic.irradiation"]


def made(name, recipe):
    """Each year of the series that `recipe` makes, as {series: [year, hour]}."""
    place = Place(-39.4, 175.4, 12)
    keys = KINDS[recipe["kind"]].model_validate(recipe)
    years = [keys.of_year(year).make(name, place) for year in range(keys.years)]
    return {part: np.array([year[part] for year in years]) for part in years[0]}


WEATHER = {"kind": "weather", "irradiation": 1.7, "temperature": 5, "wind_speed": 6, "years": 6}
LOAD = {"kind": "load", "daily_energy": 240, "day_noise": 0.1, "hour_noise": 0.05}
JULY_21_AT_10 = 201 * 24 + 10


def test_the_spreads_of_cloud_and_temperature_can_be_set():
    years = made("weather", WEATHER | {"cloud_spread": 0.15, "temperature_spread": 0.7})
    noon = years["ghi"][:, 12::24]
    assert np.sqrt((noon.var(0, ddof=1) / noon.mean(0) ** 2).mean()) == pytest.approx(0.15, 0.1)
    assert np.sqrt(years["temp_air"].var(0, ddof=1).mean()) == pytest.approx(0.7, 0.1)


def test_known_hours_have_their_mean_and_spread_and_the_months_keep_theirs():
    known = {"ghi": (161, 16), "temp_air": (-2, 0.6), "wind_speed": (4.1, 0.8)}
    hours = [{"time": "07-21 10:00", "of": x, "mean": m, "sd": sd} for x, (m, sd) in known.items()]
    plain, years = made("weather", WEATHER), made("weather", WEATHER | {"known_hours": hours})
    july = slice(181 * 24, 212 * 24)
    for part, moments in known.items():
        then = years[part][:, JULY_21_AT_10]
        np.testing.assert_allclose([then.mean(), then.std()], moments, rtol=1e-4)
        np.testing.assert_allclose(years[part][:, july].mean(1), plain[part][:, july].mean(1), 1e-4)
        np.testing.assert_allclose(years[part][:, :2000], plain[part][:, :2000], 1e-4, 1e-6)
    assert ((years["ghi"] == 0) == (plain["ghi"] == 0)).all()
    assert (years["dhi"] <= years["ghi"] + 1e-9).all()


def test_each_month_can_have_its_own_day():
    daily = np.eye(12, 24) + 1
    (load,) = made("load", {"kind": "load", "daily_energy": 25, "daily": daily.tolist()})["load"]
    stamps = pd.date_range("2001", periods=8760, freq="h")
    np.testing.assert_allclose(load, 1 + (stamps.hour == stamps.month - 1))


def test_later_years_of_a_load_can_come_from_a_markov_chain_on_the_first():
    afresh = made("load", LOAD | {"years": 3})["load"]
    first, *later = made("load", LOAD | {"years": 3, "later_years": "markov"})["load"]
    np.testing.assert_array_equal(first, afresh[0])
    assert abs(np.corrcoef(*later)[0, 1]) < 0.3
    for year in later:
        assert first.min() <= year.min() < year.max() <= first.max()
        assert year.mean() == pytest.approx(10, 0.03)
        assert pd.Series(year).autocorr() == pytest.approx(pd.Series(first).autocorr(), abs=0.08)


@pytest.mark.parametrize(
    ("series", "keys", "words"),
    [
        ("load", {"time": "02-29 10:00"}, "not a whole hour"),
        ("load", {"of": "ghi"}, "Remove of"),
        ("load", {"mean": -1}, "cannot be -1 at 07-21 10:00"),
        ("load", {"mean": 1e9}, "cannot be 1e+09"),
        ("load", {"sd": 1}, "one year"),
        ("weather", {}, "ghi, temp_air, wind_speed"),
        ("weather", {"of": "ghi", "mean": 900}, "ghi cannot be 900"),
        ("weather", {"of": "ghi", "time": "07-21 01:00"}, "ghi cannot be 100"),
    ],
)
def test_a_known_hour_that_cannot_be_is_refused(series, keys, words):
    hour = {"time": "07-21 10:00", "mean": 100} | keys
    changes = {f"series.{series}.synthetic.known_hours": [hour]}
    ((place, said),) = problems(fixed_case, "ohakune-hydrogen", changes).items()
    assert place.startswith(f"series.{series}.synthetic.known_hours")
    assert words in said
