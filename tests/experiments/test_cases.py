"""The Totarabank, Aotea and Hengam cases have the inputs that their papers state or imply."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mgjax
from mgjax.engine.model import model_of
from mgjax.series.sun import plane_irradiance
from mgjax.series.year import STAMPS

SUMMER, WINTER = STAMPS.month.isin([12, 1, 2]), STAMPS.month.isin([6, 7, 8])
NIGHT = (STAMPS.hour >= 21) | (STAMPS.hour < 5)

case = cache(mgjax.load_study)


def by_month(series):
    return series.groupby(series.index.month).mean()


def mean_days(series):
    return series.groupby([STAMPS.month, STAMPS.hour]).mean()


@pytest.mark.parametrize(
    ("name", "years"),
    [("totarabank", 10), ("hengam", 10), ("aotea-medlands", 15), ("aotea-tryphena", 15)],
)
def test_the_weather_is_the_mean_of_the_papers_years(name, years):
    each = [year.series["ghi"] for year in case(name).full_years()]
    assert len(each) == years
    np.testing.assert_allclose(case(name).series["ghi"], np.mean(each, 0))


def test_totarabank_has_the_yields_of_its_section_4_3():
    site = case("totarabank")
    series = model_of(site).inputs.components
    pv, wind = 17.5 * series["pv"]["resource"], 30 * series["wind"]["resource"]
    assert (pv.sum(), wind.sum()) == pytest.approx((20_382, 78_891), rel=0.005)
    shares = [pv[season].sum() / wind[season].sum() for season in (SUMMER, WINTER)]
    assert shares == pytest.approx([0.42, 0.18], abs=0.005)
    assert wind[NIGHT].mean() > 1.1 * wind.mean()
    assert wind[WINTER].mean() > wind.mean() > wind[SUMMER].mean()


def test_totarabank_has_its_papers_load():
    load = case("totarabank").series["load"]
    assert load.sum() == pytest.approx(20_382 + 78_891 - 70_218 - 5_957, rel=0.001)
    assert 41 * 0.9 / load.mean() == pytest.approx(14, abs=0.05)  # table 4's hours of autonomy
    assert 1 - by_month(load).min() / load.mean() == pytest.approx(0.27, abs=0.005)  # heating
    month, hour = mean_days(load).idxmax()
    assert month in (6, 7, 8)
    assert 17 <= hour <= 21


def test_totarabank_has_its_papers_prices():
    price = case("totarabank").series["spot"]
    annuity = sum(1.0245**-year for year in range(1, 21))
    assert price.mean() == pytest.approx(173_344 / annuity / (1_404_360 / 20), rel=0.005)
    assert price[SUMMER].mean() > price.mean() > price[WINTER].mean()
    days = price.resample("D")
    assert (days.std() / days.mean()).between(0.06, 0.28).all()


@pytest.mark.parametrize("name", ["aotea-medlands", "aotea-tryphena", "aotea-mulberry-grove"])
def test_aotea_has_the_sunshine_of_its_section_4_1(name):
    site = case(name)
    light = (site.series[part].to_numpy() for part in ("ghi", "dni", "dhi"))
    hours = by_month(pd.Series(plane_irradiance(site.place, *light, tilt=36), STAMPS)) * 24 / 1000
    assert (hours.idxmax(), hours.idxmin()) == (12, 5)
    assert (hours[12], hours[5]) == pytest.approx((6.4, 3.3), abs=0.05)


def test_medlands_has_the_wind_of_its_section_4_1():
    km_per_hour = 3.6 * case("aotea-medlands").series["wind_speed"]
    assert (by_month(km_per_hour).idxmax(), by_month(km_per_hour).idxmin()) == (10, 4)
    days = km_per_hour.resample("D")
    assert (by_month(days.max())[10], by_month(days.min())[4]) == pytest.approx((34, 14), abs=0.2)


def test_medlands_has_a_considerably_greater_load_than_tryphena():
    medlands, tryphena = (case(f"aotea-{x}").series["load"] for x in ("medlands", "tryphena"))
    assert medlands.mean() > 1.2 * tryphena.mean()
    assert medlands.max() > 1.2 * tryphena.max()


@pytest.mark.slow
def test_medlands_can_charge_its_evs_at_night_but_only_with_wind():
    design = {"pv": 0, "wind": 400, "battery": 154, "inverter": 63, "chargers": 7.6}
    result = mgjax.simulate(case("aotea-medlands"), design)
    assert result.feasible
    assert result.constraints["ev_elf_max"]["limit"] == 0.005
    np.testing.assert_array_equal(result.hourly["ev_load"] > 0, NIGHT)
    sunny = mgjax.simulate(case("aotea-medlands"), design | {"pv": 999, "wind": 0, "battery": 2800})
    assert sunny.reliability["ev_elf"] == pytest.approx(8 / 24, abs=0.005)


def test_hengam_has_the_peaks_and_the_energy_that_its_table_2_implies():
    site = case("hengam")
    assert 338 <= mean_days(site.series["load"]).max() <= 349
    assert 100 < mean_days(site.series["station"]).max() <= 150
    speed = mean_days(site.series["wind_speed"]).to_numpy()
    days = np.repeat(np.bincount(STAMPS.month)[1:] / 24, 24)
    wind = days @ (450 * np.clip((speed - 2.7) / (7.5 - 2.7), 0, 1) ** 3)  # equation 2
    pv = 686 * 0.169 * 1.92 * site.series["ghi"].sum() / 1000  # equation 1
    demand = site.series["load"].sum() / 0.9 + site.series["station"].sum() / 0.85
    assert wind > pv
    assert 0.99 <= (wind + pv) / demand <= 1.06


@pytest.mark.slow
def test_the_command_solves_hengams_288_hours(run):
    status, out, _ = run("size", "hengam", "--json")
    result = json.loads(out)
    assert (status, result["feasible"]) == (0, True)
    assert result["provenance"]["study"]["project"]["mean_days"]
    assert result["constraints"]["dump_max"]["limit"] == 0.05
    assert result["full_years"]["count"] == 10


@pytest.mark.slow
def test_a_few_panels_are_found_to_stand_in_for_a_battery_pack():
    """With no PV at all, one pack more is a local optimum that costs 2.7% extra."""
    keys = {f"components.chargers.fleet.{kind}.vehicles": 0 for kind in ("private", "utility")}
    site = mgjax.load_study("aotea-medlands", keys | {"components.wind.rated_speed": 9})
    near = {"pv": (0, 9.9), "wind": (150, 250), "battery": (84, 140), "inverter": (42, 84)}
    box = {f"components.{x}.size": {"min": low, "max": high} for x, (low, high) in near.items()}
    box |= {"components.chargers.size": 0, "search.algorithm": "exhaustive", "search.polish": False}
    best = mgjax.size(site.with_overrides(box))
    assert best.design["pv"] > 0
    assert [mgjax.size(site, seed=x).npc for x in range(8)] == pytest.approx([best.npc] * 8)
