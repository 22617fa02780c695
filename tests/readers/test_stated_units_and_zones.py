"""Units, zones, heights and ways of stamping, in the many words that files have for them."""

import numpy as np
import pandas as pd
import pytest
from forms import CLEAN, TWO_DAYS, YEAR, hours, lines, repairs, stamped, wave
from numpy.testing import assert_allclose
from systems import problems

VALUES = wave(TWO_DAYS)
CUBIC_FOOT = 0.028316847  # m3


@pytest.mark.parametrize(
    ("heading", "quantity", "factor"),
    [
        ("Flow (1000 cfs)", "flow", 1000 * CUBIC_FOOT),
        ("Flow (10^3 m3/d)", "flow", 1 / 86.4),
        ("Flow (cubic feet per day)", "flow", CUBIC_FOOT / 86400),
        ("Flow (imperial gallons per minute)", "flow", 0.00454609 / 60),
        ("Débit (litres par seconde)", "flow", 0.001),
        ("flow_m3_h", "flow", 1 / 3600),
        ("Load (x 1000 kW)", "power", 1000),
        ("Load ('000 kWh)", "power", 1000),
        ("PV (1000 kW)", "power", 1),
        ("Meter 1000 kWh", "power", 1),
        ("Power (W avg)", "power", 0.001),
        ("Load (MWe)", "power", 1000),
        ("wind_speed_80m (mp/h)", "speed", 0.44704),
        ("Wind (km h-1)", "speed", 1 / 3.6),
        ("Prix (centimes/kWh)", "price", 0.01),
        ("Price (mills/kWh)", "price", 0.001),
        ("Radiation (0.01 MJ/m2)", "irradiance", 1e4 / 3600),
        ("Radiation (MJ/m2/h)", "irradiance", 1e6 / 3600),
        ("Radiation (langleys)", "irradiance", 11.62222),
        ("H2 (tonnes per day)", "hydrogen", 1000 / 24),
    ],
)
def test_units(folder, heading, quantity, factor):
    read = folder.read(stamped(TWO_DAYS, VALUES, header=f"time,{heading}"), quantity)
    assert_allclose(read, VALUES * factor, rtol=1e-6)
    assert repairs(read) == ""


def test_a_factor_that_could_go_either_way_is_warned_of(folder):
    read = folder.read(stamped(TWO_DAYS, VALUES, header="time,Load (kW x 10)"))
    assert 'WARNING: "x 10"' in repairs(read)


@pytest.mark.parametrize(
    ("title", "first"),
    [
        ("Time zone: MST", "07:00"),
        ("Time zone: Japan Standard Time", "15:00"),
        ("Time zone: Etc/GMT+5", "05:00"),
        ("Time zone: UTC\u22125", "05:00"),
        ("All times are UTC-6 and not daylight time", "06:00"),
        ("Site: EST Industries", "00:00"),
        ("Averaging: Period End", "23:00"),
        ("Each value is the total for the past hour", "23:00"),
        ("End of period balance,12", "00:00"),
        ("Period start,Period end\n1 June,30 June", "00:00"),
    ],
)
def test_clocks_in_titles(folder, title, first):
    text = stamped(TWO_DAYS, VALUES, header=f"{title}\ntime,kW")
    assert f"{folder.read(text, site_timezone='UTC').index[0]:%H:%M}" == first


def test_a_zone_that_is_not_understood_is_noted(folder):
    read = folder.read(stamped(TWO_DAYS, VALUES, header="Time zone: CST\ntime,kW"))
    assert '"CST", is not known' in repairs(read)


def test_stamps_that_name_standard_time_and_yet_follow_the_clocks(folder):
    wall = (YEAR + pd.Timedelta("8h")).tz_localize("UTC").tz_convert("America/Los_Angeles")
    header = "Time Zone: (GMT-08:00) Pacific Time\ntime,kW"
    for times in (wall, YEAR):
        assert_allclose(
            folder.load(stamped(times, CLEAN, header=header), "America/Los_Angeles"), CLEAN
        )


@pytest.mark.parametrize(
    ("title", "height"),
    [
        ("Wind speed height (m): 45", 45),
        ("Mast height: 30 m", 30),
        ("Hub height: 80 m\nAnemometer height: 40 m", 40),
        ("Wind speed measured 20 m above ground", 20),
        ("100 m wind speed", 100),
        ("Wind farm at 450 m elevation", None),
        ("Wind measured at a farm 250 m north of the site", None),
    ],
)
def test_heights_in_titles(folder, title, height):
    text = stamped(TWO_DAYS, VALUES, header=f"{title}\ntime,Wind (m/s)")
    assert folder.read(text, "speed").attrs["wind_height"] == height


@pytest.mark.parametrize("idle", ["", "0.000"])
def test_registers_with_a_row_for_every_time_are_offered_together(folder, idle):
    times = YEAR[: 24 * 21]
    rate = np.where(times.hour < 7, "Night", np.where(times.hour > 17, "Peak", "Day"))
    rows = (
        [time, name, 2.5 if name in (own, "Export") else idle]
        for time, own in zip(times, rate, strict=True)
        for name in ("Night", "Day", "Peak", "Export")
    )
    text = lines("time,Register,kWh", *rows)
    (refusal,) = problems(folder.read, text).values()
    offered = refusal.partition(" = [")[2].partition("]")[0].replace('"', "").split(", ")
    assert sorted(offered) == ["Day", "Night", "Peak"]
    assert_allclose(folder.read(text, where={"Register": offered}), 2.5)


def test_flows_that_take_turns_with_the_weather_are_not_offered_together(folder):
    times = YEAR[: 24 * 21]
    sunny = (times.hour > 8) & (times.hour < 17) & (np.random.default_rng(0).random(504) < 0.6)
    rows = (
        [time, name, int(is_sunny == (name == "B1"))]
        for time, is_sunny in zip(times, sunny, strict=True)
        for name in ("E1", "B1")
    )
    (refusal,) = problems(folder.read, lines("time,Channel,kWh", *rows)).values()
    assert '"Channel" = "E1"' in refusal


def test_a_plants_total_may_be_silent_overnight(folder):
    times = hours("2023-06-01 06:00", 24 * 5)
    made = np.where((times.hour > 6) & (times.hour < 18), times.hour, 0)
    awake = (times.hour > 5) & (times.hour < 20)
    text = stamped(times[awake], (900 + made.cumsum() - made)[awake], header="time,Yield (kWh)")
    read = folder.read(text, "profile", capacity=20)
    assert_allclose(read, made[: len(read)] / 20)


def test_open_meteos_clock_is_that_of_the_column_chosen(folder):
    header = lines(
        "latitude,longitude,elevation,utc_offset_seconds",
        "5.6,-0.2,60.0,0\n",
        "time,shortwave_radiation (W/m²),shortwave_radiation_instant (W/m²)",
    )
    text = stamped(TWO_DAYS, ["1,2"] * 48, header=header.rstrip())
    mean, instant = (folder.read(text, "irradiance", column=n).index[0].hour for n in (2, 3))
    assert (mean, instant) == (23, 0)


@pytest.mark.parametrize("header", ["time,Energy (Wh)\n,A", "Values in Wh\ntime,Energy (A)"])
def test_a_phase_is_no_unit(folder, header):
    assert_allclose(folder.read(stamped(TWO_DAYS, VALUES, header=header)), VALUES / 1000)


def test_one_phase_does_not_stand_in_for_another(folder):
    text = stamped(TWO_DAYS, VALUES, header="time,Active energy Wh (A)")
    assert "has no column" in str(problems(folder.read, text, column="Active energy (B)"))


def test_rows_whose_unit_changes_are_each_converted(folder):
    cells = [*["2,kWh"] * 30, *["2000,Wh"] * 18]
    text = stamped(TWO_DAYS, cells, header="time,Usage,Units")
    (refusal,) = problems(folder.read, text).values()
    assert '{ "Units" = ["kWh", "Wh"] }' in refusal and "Set unit" not in refusal
    assert_allclose(folder.read(text, where={"Units": ["kWh", "Wh"]}), [2] * 48)


def test_each_column_of_values_has_its_own_column_of_units(folder):
    text = stamped(TWO_DAYS, ["2,kWh,500,Wh"] * 48, header="time,Usage,Units,Usage,Units")
    assert [folder.read(text, column=number).mean() for number in (2, 4)] == [2, 0.5]


@pytest.mark.parametrize(
    "above",
    [
        "Wind speeds are in knots; temperatures in degrees Fahrenheit",
        "Source,Latitude,Longitude,Time Zone,Wind Speed Units,Temperature Units\nX,5,1,0,knots,F",
    ],
)
def test_the_weathers_units_above_its_table(folder, above):
    header = "Year,Month,Day,Hour,Wind Speed,Temperature"
    text = lines(above, header, *([2023, 6, t.day, t.hour, 36, 50] for t in TWO_DAYS))
    assert_allclose(folder.read(text, "weather").mean()[["wind_speed", "temp_air"]], [18.52, 10])


def test_an_hours_energy_repeated_on_each_quarter_hour_is_warned_of(folder):
    def read(minutes):
        cells = [f"2,kWh,{minutes}min"] * 96
        times = hours("2023-06-13", 96, "15min")
        return folder.read(stamped(times, cells, header="time,Usage,Units,Interval"))

    assert "set scale = 0.25" in repairs(read(60))
    assert repairs(read(15)) == ""
