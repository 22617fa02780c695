import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import stats
from systems import fixed_case, problems

import mgjax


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
