"""The market, biomass and bootstrapped years keep the study's calendar and clock."""

import numpy as np
import pandas as pd
import pytest
from forms import hours
from systems import study

from mgjax.engine.model import model_of

WALL = hours("2023-01-01", zone="Europe/London")


@pytest.mark.parametrize(("format", "expected"), [(2, {17}), (1, {17, 18})])
def test_peak_hours_and_biomass_hours_are_on_the_wall_clock(format, expected):
    parts = {"grid": {}, "biomass": {"size": 1, "efficiency": 0.3, "hours": [[17, 18]]}}
    market = {"market": "fixed", "peak_hours": [[17, 18]]}
    series = {"load": pd.Series(9.0, WALL)}
    inputs = model_of(study(parts, series=series, demand_response=market, format=format)).inputs
    for window in (inputs.peak, inputs.components["biomass"]["biomass_open"], inputs.offers[0]):
        assert set(WALL.hour[window > 0]) == expected


def test_a_bootstrapped_load_keeps_its_weekends():
    times = hours("2023-01-01")
    load = pd.Series(np.where(times.day_of_week < 5, 100, 1) + times.day_of_year / 99, times)
    tariff = {"periods": [{"value": 1}, {"value": 0, "days": "weekends"}]}
    series, parts = {"load": load, "price": tariff}, {"grid": {"import_price": "price"}}
    site = study(parts, series=series, uncertainty={"samples": 4}, format=2)
    for scenario in site.scenarios[1:]:
        assert np.array_equal(scenario.series.load > 50, scenario.series.price == 1)
        assert not np.array_equal(scenario.series.load, load)


def test_a_fit_pools_only_the_same_weekdays():
    times = hours("2023-01-01")
    load = pd.Series(np.where(times.day_of_week < 5, 100.0, 1), times)
    tariff = {"periods": [{"value": 1}, {"value": 0, "days": "weekends"}]}
    series, parts = {"load": load, "price": tariff}, {"grid": {"import_price": "price"}}
    keys = {"method": "monte-carlo", "samples": 2, "scenarios": 2}
    for scenario in study(parts, series=series, uncertainty=keys, format=2).scenarios:
        np.testing.assert_allclose(scenario.series.load, load)
    chain = study(parts, series=series, uncertainty={"markov_years": 3}, format=2)
    assert "no weekends" in " ".join(chain.notes)
