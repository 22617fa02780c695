"""Which column is read, where a file offers several."""

import numpy as np
import pytest
from forms import TWO_DAYS, YEAR, hours, lines, repairs, stamped
from numpy.testing import assert_allclose
from sample_files import EPW, NSRDB, PVGIS_HOURLY, PVGIS_TMY, SAM, TMY3
from systems import problems, study


def start_of(text):
    return "\n".join(text.splitlines()[:70])


FLAGGED = lines(
    '1,"SOMEWHERE",XX,1.0,48.0,15.0,100',
    "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source,Hvis source,Wspd source,Wspd (m/s)",
    *(
        [f"{t:%m/%d/%Y},{t.hour + 1:02}:00", 5, 1, "?" if t.day == 14 else 2, "A", t.hour]
        for t in TWO_DAYS
    ),
)


@pytest.mark.parametrize(
    ("text", "number", "heading", "is_position"),
    [
        (EPW, 21, "wind_speed", False),
        (TMY3, 3, "Wspd (m/s)", False),
        (FLAGGED, 3, "Wspd (m/s)", False),
        (PVGIS_TMY, 3, "WS10m", False),
        (PVGIS_HOURLY, 4, "WS10m", False),
        (SAM, 8, "Wspd", False),
        (NSRDB, 8, "Wind Speed", True),
    ],
    ids=["EPW", "TMY3", "TMY3 with flags", "PVGIS TMY", "PVGIS hourly", "SAM", "NSRDB"],
)
def test_a_number_chooses_the_column_that_it_did_in_release_1(
    folder, text, number, heading, is_position
):
    by_number = folder.read(start_of(text), "speed", column=number)
    assert_allclose(by_number, folder.read(start_of(text), "speed", column=heading))
    assert (f"column = {number} is {heading}" in repairs(by_number)) != is_position
    refusal = problems(folder.read, start_of(text), "speed", column="none such")
    assert f'{number} "{heading}' in str(refusal)


def test_a_standard_format_keeps_its_own_notation(folder):
    read = folder.read(start_of(TMY3), "speed", decimal=",", date_order="day-first")
    assert_allclose(read, YEAR.hour[:68] / 2)


def test_the_plain_name_is_taken_before_a_qualified_one(folder):
    text = stamped(TWO_DAYS, ["0.3,0.2"] * 48, header="time,Average flow,Discharge")
    assert_allclose(folder.read(text, "flow"), 0.2)


def test_a_scale_that_repeats_the_units_conversion_is_warned_of(folder):
    text = stamped(YEAR, np.full(8760, 500), header="time,Load in watts")
    assert "converted already" in str(folder.study(text, scale=0.001).notes)
    assert "converted already" not in str(folder.study(text, scale=2).notes)


def test_a_site_from_a_title_is_noted(folder):
    header = "Latitude: 39.7 North\nLongitude: 105.2 deg West\ntime,GHI (W/m2)"
    weather = folder.write(stamped(YEAR, np.zeros(8760), header=header))
    site = study({"grid": {}}, series={"weather": weather})
    assert site.timezone == "America/Denver"
    assert "39.7, -105.2, from the text above series.weather" in str(site.notes)


def winds(folder, **tables):
    """A study whose file has winds of 3, 5 and 7 m/s, at 10, 50 and 120 m."""
    text = stamped(YEAR, ["3,5,7"] * 8760, header="time,WS10M (m/s),WS50M (m/s),WS120M (m/s)")
    turbine = {"size": 1, "hub_height": 80}
    return study({"wind": turbine}, series={"weather": folder.write(text)}, **tables)


def speed_and_height(site):
    return site.series.wind_speed.mean(), site.readings["wind_speed"].about.wind_height


def test_measurement_height_chooses_among_winds(folder):
    site = winds(folder)
    assert speed_and_height(site) == (3, 10)
    higher = site.with_overrides({"components.wind.measurement_height": 50})
    assert speed_and_height(higher) == (5, 50)


def test_prices_that_also_have_the_loads_own_year_say_how_to_take_it(folder):
    times, own = hours("2022-01-01", 2 * 8760), hours("2022-07-01")
    prices = stamped(times, np.where(times.isin(own), 0.2, 0.5), header="time,$/kWh")
    series = {
        "load": folder.write(stamped(own, np.ones(8760)), "load.csv"),
        "spot": {"file": folder.write(prices)},
    }
    site = study({"grid": {"import_price": "spot"}}, series=series)
    assert 'start = "2022-07-01" would take the load\'s own dates' in " ".join(site.notes)
    same_dates = site.with_overrides({"series.spot.start": "2022-07-01"})
    assert_allclose(same_dates.series.spot, 0.2)
    assert "own dates" not in " ".join(same_dates.notes)


def test_the_wind_nearest_the_hub_is_read_from_format_2(folder):
    site = winds(folder, format=2)
    assert speed_and_height(site) == (7, 120)  # 120 / 80 is less than 80 / 50
    assert speed_and_height(site.with_overrides({"components.wind.hub_height": 30})) == (5, 50)
    assert winds(folder).old_defaults["project.wind_nearest_hub"] is False
