"""The two Ohakune cases have the inputs that their papers state or imply."""

import numpy as np
import pandas as pd
import pytest
from systems import HOUR, SUN, problems, study

import mgjax
from experiments.papers.printed.ohakune import TABLE_3
from mgjax import extend
from tests.oracles.hybrid_reference import PEAK


def test_in_a_cascade_each_turbine_has_the_whole_river():
    flow = np.linspace(0, 4, 8760)
    hydro = {"size": 500, "unit_size": 100, "head": 10, "efficiency": 0.78, "derating": 0.9}
    site = study({"hydro": hydro | {"cascade": True}}, series={"flow": flow})
    each = np.minimum(0.9 * 0.78 * 9.81 * 10 * flow, 100)
    np.testing.assert_allclose(mgjax.simulate(site).hourly.output_hydro, 5 * each, 1e-6)
    found = problems(site.with_overrides, {"components.hydro.unit_size": None})
    assert "unit_size" in found["components.hydro.cascade"]


@pytest.fixture
def grid_on_dc():
    """The script registers a strategy as it is imported, which other tests must not see."""
    from experiments.papers.hydrogen import grid_on_dc

    yield grid_on_dc
    del extend.Strategy.registry["filter-with-load-inverter"]


@pytest.mark.extra_simulations(False)
def test_with_the_grid_on_the_dc_bus_only_the_load_uses_the_inverter(grid_on_dc):
    """Equations 11 and 42. The exports are far above the load, whose peak is partly shed."""
    load = np.where(HOUR % 24 == 19, 40.0, 18.0)
    parts = {
        "pv": {"profile": "sun", "size": 200},
        "inverter": {"follow_peak": True, "efficiency": 0.8},
        "grid": {"size": 500, "import_price": 0.3, "export_price": 0.05},
    }
    # This customer sheds a quarter of the load whenever it is asked.
    eager = {"customers": 1, "quadratic": [1e-9] * 2, "full_load": [4, 4], "flexible_load": [1, 1]}
    market = {"market": "fixed", "peak_hours": [[19, 20]], "aggregators": {"town": eager}}
    site = study(parts, load, series={"sun": SUN}, demand_response=market)
    result = mgjax.simulate(site.with_overrides(grid_on_dc.keys_for(site)))

    shortfall = np.where(HOUR % 24 == 19, 30, 18) / 0.8 - 200 * SUN
    np.testing.assert_allclose(result.hourly.imported, shortfall.clip(min=0), atol=1e-6)
    np.testing.assert_allclose(result.hourly.exported, -shortfall.clip(max=0), atol=1e-6)
    assert result.design["inverter"] == pytest.approx(30 / 0.8)


INPUTS = {name: values for name, values in TABLE_3.items() if name != "probability"}
PROBABILITY = TABLE_3["probability"]
THAT_HOUR = "2001-07-21 10:00"


def moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.average((np.array(values) - mean) ** 2, weights=weights) ** 0.5


@pytest.fixture(scope="module")
def ohakune():
    return mgjax.load_study("ohakune")


@pytest.fixture(scope="module")
def hydrogen():
    return mgjax.load_study("ohakune-hydrogen")


@pytest.fixture(scope="module")
def years(ohakune):
    return [year.series for year in ohakune.full_years()]


@pytest.mark.parametrize("name", INPUTS)
def test_ohakunes_years_have_table_3s_mean_and_spread(ohakune, years, name):
    mean, sd = moments(INPUTS[name], PROBABILITY)
    assert ohakune.series[name][THAT_HOUR] == pytest.approx(mean, 0.01)
    assert np.std([year[name][THAT_HOUR] for year in years]) == pytest.approx(sd, 0.01)

    every = np.array([year[name] for year in years])
    np.testing.assert_allclose(ohakune.series[name], every.mean(0))
    every = every[:, every.mean(0) > 50] if name == "ghi" else every
    scale = 1 if name == "temp_air" else mean / every.mean(0)
    assert np.sqrt((every * scale).var(0, ddof=1).mean()) == pytest.approx(sd, 0.1)


def test_ohakunes_scenarios_have_table_3s_spreads(ohakune):
    site = ohakune.with_overrides({"uncertainty.method": "discretised"})
    hours = pd.DataFrame([one.series.loc[THAT_HOUR] for one in site.scenarios])
    for name, values in INPUTS.items():
        ours, paper = moments(hours[name], site.probabilities), moments(values, PROBABILITY)
        assert ours[0] == pytest.approx(paper[0], abs=paper[1] / 2), name
        assert ours[1] == pytest.approx(paper[1], 0.25), name


def test_ohakunes_load_and_wind_are_those_that_table_4_implies(ohakune):
    series, annuity = ohakune.series, (1 - 1.037**-20) / 0.037
    for npc, lcoe in [(3.95e6, 0.05), (3.29e6, 0.04), (4.25e6, 0.06), (5.12e6, 0.07)]:
        assert round(npc / annuity / series.load.sum(), 2) == lcoe

    cell = series.temp_air + 23 / 800 * series.ghi
    pv = 318 * series.ghi / 1000 * (1 - 0.0048 * (cell - 25))
    wind = 450 * ((series.wind_speed**3 - 3.5**3) / (14**3 - 3.5**3)).clip(0, 1)
    needed = (series.load.sum() + 166_400 / 0.93) / 0.985 - 500 * 8760 - pv.sum()
    assert wind.sum() == pytest.approx(needed, 0.03)
    net = series.load - pv - wind - 0.78 * 98.1 * series.flow
    assert net[net.index.hour < 12].idxmax() == pd.Timestamp(THAT_HOUR)  # section V


def test_the_hydrogen_case_has_its_papers_load(hydrogen):
    load = hydrogen.series.load
    assert load.max() == pytest.approx(7310)
    assert load.mean() / load.max() == pytest.approx(0.25)
    days = load.groupby(load.index.strftime("%m-%d")).mean()
    assert (days.idxmax(), days.idxmin()) == ("07-21", "02-14")
    for months, first_hour, shed, share in [  # section 5.2
        ([6, 7, 8], 6, 802, 0.24),
        ([6, 7, 8], 17, 805, 0.22),
        ([12, 1, 2], 6, 192, 0.13),
        ([12, 1, 2], 17, 371, 0.15),
    ]:
        peak = load.index.month.isin(months) & load.index.hour.isin(first_hour + np.arange(4))
        assert round(shed / load[peak].mean(), 2) == share


def test_the_hydrogen_case_has_table_6s_price_and_the_same_towns_weather(hydrogen, ohakune):
    spot = hydrogen.series.spot[PEAK]
    for month, imports, deficit, shed in [(2, 870.8, 4672.7, 525), (7, 1997.7, 11677.3, 2165)]:
        price = imports / (deficit - shed)
        assert spot[spot.index.month == month].mean() == pytest.approx(price, 0.02)
    site = ["ghi", "temp_air", "flow"]
    pd.testing.assert_frame_equal(hydrogen.series[site], ohakune.series[site])


def test_the_hydrogen_cases_wind_closes_the_published_energy_balance(hydrogen):
    series, annuity = hydrogen.series, (1 - 1.037**-20) / 0.037
    shed = 388 * 369.126 + 284 * 239.908 + 734 * 629.171 + 832 * 803.352  # table 8
    used = (series.load.sum() - shed) / 0.96 + series.hydrogen.sum() * 39.7 / (0.75 * 0.95**2)
    biomass = 0.49e6 / annuity / 0.072 * 5.07 * 0.23 * 0.95  # table 9
    others = 600 * 0.95 * 8760 + 1006 * 1130 + biomass + 0.46e6 / annuity / 0.21
    hub = series.wind_speed * 5.5**0.15
    wind = 3000 * ((hub**3 - 3**3) / (13**3 - 3**3)).clip(0, 1)
    assert wind.sum() == pytest.approx(used - others, 0.02)
