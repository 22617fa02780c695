"""Real downloads, against totals taken from their text with no help from mgjax's readers."""

import csv
import re

import numpy as np
import pytest

import mgjax

CFS = 0.3048**3


def total(path, columns, skip, keep=lambda row: True, mark=","):
    with path.open(encoding="latin-1", newline="") as file:
        rows = list(csv.reader(file, delimiter=mark, skipinitialspace=True))[skip:]
    return sum(float(row[i]) for row in rows if row and keep(row) for i in columns if row[i])


def dated(row):
    return row[0][:8].isdigit()


# file, quantity, keys, result's column, hours, the columns and first row to add up, their factor
FILES = [
    ("ouessant_2016.csv", "power", {"column": "Load"}, "power", 8760, [1], 2, 1),
    ("nz_wellington_niwa_tmy.epw", "weather", {}, "ghi", 8760, [13], 8, 1),
    ("nz_wellington_niwa_tmy.epw", "weather", {}, "wind_speed", 8760, [21], 8, 1),
    ("pvgis_tmy_45N_8E.csv", "weather", {}, "ghi", 8760, [3], 18, 1),
    ("pvgis_hourly_glasgow_2023.csv", "weather", {}, "poa_global", 8760, [2], 11, 1),
    ("pvgis_hourly_glasgow_2023.csv", "profile", {}, "profile", 8760, [1], 11, 1 / 4000),
    ("nasa_power_hourly_33days.csv", "weather", {}, "ghi", 792, [5], 13, 1e6 / 3600),
    ("ninja_pv_vermont.csv", "profile", {}, "profile", 8760, [2], 4, 1 / 50),
    ("ninja_pv_vermont.csv", "weather", {}, "poa_global", 8760, [3, 4], 4, 1000),
    ("pvgis_tmy_45N_8E.epw", "weather", {}, "dni", 8760, [14], 8, 1),
    ("open_meteo_minnesota_2023.csv", "weather", {}, "ghi", 8808, [6], 4, 1),
    ("homer_load_uganda_8760.txt", "power", {}, "power", 8760, [0], 0, 1),
    ("entsoe_fr_2020.csv", "price", {}, "price", 8784, [1], 1, 1e-3),
    ("nz_emi_prices_halfhourly_2016_01.csv", "price", {}, "price", 744, [3], 1, 1e-3 / 2),
    ("nz_emi_prices_daily_2021_2025.csv", "price", {}, "price", 1826 * 24, [4], 12, 24e-3),
    ("ausgrid_home12_2011_2012.csv", "power", {"column": "GC"}, "power", 8784, [1], 1, 1 / 2),
    (
        "river_camels_01547700_daily.txt",
        "flow",
        {"unit": "ft3/s"},
        "flow",
        1096 * 24,
        [4],
        0,
        24 * CFS,
    ),
    ("river_fulda_daily_1979_1988.csv", "flow", {}, "flow", 3653 * 24, [5], 2, 24),
    *(
        (f"nsrdb_california/{year}.csv", "weather", {}, "ghi", 8760, [5], 3, 1 / 2)
        for year in range(2006, 2016)
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "quantity", "keys", "name", "count", "columns", "skip", "factor"), FILES
)
def test_totals(reference_data, file, quantity, keys, name, count, columns, skip, factor):
    read = mgjax.read_series(reference_data / file, quantity, **keys)[name]
    how = {"keep": dated} if "pvgis" in file else {"mark": " "} if "camels" in file else {}
    assert read.count() == count
    assert read.sum() == pytest.approx(
        factor * total(reference_data / file, columns, skip, **how), rel=1e-12
    )


@pytest.mark.parametrize(
    ("point", "networks"), [("GYT0331", ["POCO"]), ("OKN0111", ["LINE", "POCO"])]
)
def test_grid_offtake(reference_data, point, networks):
    path = reference_data / "nz_gxp_ohakune_greytown_2023_2024.csv"
    read = mgjax.read_series(path, where={"POC": point, "Nwk_Code": networks}).power
    assert read.count() == len(read) == 731 * 24
    assert read.sum() == pytest.approx(total(path, range(8, 58), 1, lambda row: row[0] == point))


def test_green_button_and_nem12(reference_data):
    xml, nem12 = reference_data / "green_button_2011.xml", reference_data / "nem12_month_5min.csv"
    values = re.findall(r"</timePeriod>\s*<value>(\d+)", xml.read_text("utf-8"))
    assert mgjax.read_series(xml).power.sum() == pytest.approx(sum(map(int, values)) / 1000)
    imported = total(nem12, range(2, 290), 33, lambda row: row[0] == "300")
    assert mgjax.read_series(nem12).power.sum() == pytest.approx(imported)


def test_a_smart_meters_registers(reference_data):
    path = reference_data / "smartmeter_homewizard_15min.csv"
    first, last = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2))[[0, -1]].sum(1)
    read = mgjax.read_series(path, column=["Import T1 kWh", "Import T2 kWh"]).power
    # The last hour has three quarters, and its mean power stands for all four.
    assert len(read) == 720
    assert read.sum() - read.iloc[-1] / 4 == pytest.approx(last - first)


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    [
        "nz_wellington_niwa_tmy.epw",
        "pvgis_tmy_45N_8E.csv",
        "pvgis_tmy_45N_8E.epw",
        "open_meteo_minnesota_2023.csv",
        "pvgis_hourly_glasgow_2023.csv",
        "ninja_pv_vermont.csv",
        "nsrdb_california/*.csv",
    ],
)
def test_real_sunshine_lands_at_noon(reference_data, file):
    tables = {
        "series": {"load": 1, "weather": file},
        "components": {"pv": {"type": "pv", "size": 1}},
    }
    site = mgjax.build_study(tables, folder=reference_data)
    light = site.series.get("ghi", site.series.get("poa_global"))
    solar_noon = 12 + site.place.utc_offset - site.place.longitude / 15
    sampled_at = light.index.hour + site.readings[light.name].about.sample_hour
    assert np.average(sampled_at, weights=light) == pytest.approx(solar_noon, abs=0.3)
    assert not any("WARNING" in note for note in site.notes)


@pytest.mark.slow
def test_the_wellington_study_sizes_as_it_stands(reference_data):
    result = mgjax.size(mgjax.load_study(reference_data.parent / "studies" / "wellington.toml"))
    metered = total(
        reference_data / "ausgrid_home12_2011_2012.csv", [1], 1, lambda row: "02-29" not in row[0]
    )
    assert result.feasible
    assert result.energy["load"] == pytest.approx(40 * metered / 2)
    # The file's first price, for midnight in Paris, is for 11:00 in New Zealand's standard time.
    assert result.hourly.import_price.iloc[11] == pytest.approx(0.04188)
