"""A series' `offset`, which is added after its `scale`."""

import numpy as np
import pandas as pd
import pytest
from forms import YEAR, hours, stamped
from numpy.testing import assert_allclose
from systems import HOURS, SUN, problems, study

from mgjax.engine.model import model_of

GRID = {"grid": {"import_price": "spot"}}


def test_it_is_per_kwh_whatever_the_files_unit_and_changes_with_no_reading(folder):
    file = folder.write(stamped(YEAR, YEAR.hour * 10, header="time,EUR/MWh"))
    site = study(GRID, series={"spot": {"file": file, "scale": 2, "offset": 0.1}})
    assert_allclose(site.series.spot, YEAR.hour / 50 + 0.1)
    (folder.path / "data.csv").unlink()
    assert_allclose(site.with_overrides({"series.spot.offset": -1}).series.spot, YEAR.hour / 50 - 1)
    assert_allclose(site.with_overrides({"series.spot.offset": None}).series.spot, YEAR.hour / 50)


def test_each_scenario_gets_it_once():
    times = hours("2021-01-01", 2 * HOURS)
    load = {"values": pd.Series(times.year - 2020.0, times), "scale": 10, "offset": -15}
    site = study({"grid": {}}, series={"load": load}, uncertainty={})
    assert [one.series.load.mean() for one in site.scenarios] == [-5, 5]
    # The scenarios share a compiled call, so all must allow for the one with negative load.
    assert [model_of(one).inputs.embedded.max() for one in site.scenarios] == [5, 0]
    assert site.scenarios[0].with_overrides({"series.load.offset": 1}).series.load.mean() == 11


def test_it_takes_no_flow_below_zero():
    site = study(
        {"hydro": {"size": 1, "head": 5}}, series={"flow": {"values": SUN, "offset": -0.5}}
    )
    assert_allclose(site.series.flow, np.maximum(SUN - 0.5, 0))


@pytest.mark.parametrize("later", [False, True])
def test_the_whole_weather_cannot_have_one(later):
    weather = {"values": pd.DataFrame({"ghi": 900 * SUN})} | ({} if later else {"offset": 1})

    def build():
        site = study({"pv": {"size": 1}}, series={"weather": weather})
        site.with_overrides({"series.weather.offset": 1})

    assert list(problems(build)) == ["series.weather.offset"]
