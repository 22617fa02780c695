"""What weather downloads say about themselves: their place, clock, heights and units."""

import json

import numpy as np
import pandas as pd
import pytest
from forms import TWO_DAYS, YEAR, hours, lines, repairs, stamped
from numpy.testing import assert_allclose
from sample_files import EPW, GHI, NASA, NSRDB, PVGIS_TMY, TMY3, site_of
from systems import problems, study

from mgjax.series.files import read_files
from mgjax.series.record import Options, Want

HOUR = pd.Timedelta("1h")
LIGHT, TEMP, WIND = GHI[:48], np.arange(48) / 2, 1 + np.arange(48) / 4
ROWS = list(zip(TWO_DAYS, LIGHT, TEMP, WIND, strict=True))


def about(folder, text, quantity="weather", **keys):
    folder.write(text)
    (record,), _ = read_files([folder.path / "data.csv"], Want(quantity, quantity, Options(**keys)))
    return record.about


def assert_weather(read, first=TWO_DAYS[0]):
    assert read.index[0] == first
    assert_allclose(read[["ghi", "temp_air", "wind_speed"]].T, [LIGHT, TEMP, WIND])


@pytest.mark.parametrize(
    ("header", "height"),
    [
        ("t,WS50M", 50),
        ("t,wind_speed_100m (km/h)", 100),
        ("t,Wind speed at 33 ft (mph)", 10.0584),
        ("t,Spd80mN", 80),
        ("t,ws_60", 60),
        ("t,Wind (m/s at 12.5 m)", 12.5),
        ("t,Speed\n,m/s @ 40 m", 40),
        ("Anemometer height: 40 m\nt,Speed", 40),
        ("Wind measured at 25 metres\nt,Speed", 25),
        ("Wind at a mast at 300 m above sea level\nt,Speed", None),
        ("t,Wind 10min mean", None),
        ("t,Anemometer 2 m/s", None),
    ],
)
def test_the_winds_height_comes_from_its_heading_or_a_title(folder, header, height):
    found = about(folder, stamped(TWO_DAYS, WIND, header=header), "speed").wind_height
    assert found == pytest.approx(height)


def test_the_height_is_that_of_the_column_chosen(folder):
    head, _, _ = NASA.partition("YEAR,")
    rows = ([2023, 6, t.day, t.hour, w, 2 * w, 3 * w] for t, _, _, w in ROWS)
    text = head + lines("YEAR,MO,DY,HR,WS2M,WS50M,WS10M", *rows)
    assert about(folder, text, "speed", column=["WS50M"]).wind_height == 50
    read = folder.read(text, "weather")
    assert_allclose(read.wind_speed, 3 * WIND)
    assert read.attrs["wind_height"] == 10
    assert "left out its column(s) WS2M, WS50M" in repairs(read)


@pytest.mark.parametrize(
    ("title", "hours_later"),
    [
        ("Time zone: -5", 5),
        ("Timezone,+02:00", -2),
        ("# tz = utc+3", -3),
        ("Times are local (Europe/Berlin)", -2),
        ("All times in Pacific Standard Time", 8),
        ("Station,Latitude,Longitude,Time Zone\nA,1,2,3", -3),
        ("Averaging Method: End of Period", -1),
        ("Values are means of the preceding hour", -1),
        ("Timestamps refer to the end of the interval", -1),
        ("Hour ending", -1),
        ("Period ending 14 June 2023", 0),
        ("End of period: 2023-06-14", 0),
        ("UTC offset (minutes): -300", 5),
        ("UTC offset: unknown", 0),
        ("Local time, not UTC+5", 0),
    ],
)
def test_a_zone_or_a_way_of_stamping_above_the_table(folder, title, hours_later):
    read = folder.read(stamped(TWO_DAYS, WIND, header=f"{title}\ntime,kW"), site_timezone="UTC")
    assert read.index[0] == TWO_DAYS[0] + hours_later * HOUR
    assert ("from the file's text" in repairs(read)) == bool(hours_later)


OPEN_METEO = {"latitude": 52.5, "longitude": 13.4, "elevation": 38.0, "utc_offset_seconds": 7200}


def open_meteo(light, shift):
    """Berlin's summer time is an hour ahead of its standard time."""
    return {
        "time": list((TWO_DAYS + (1 + shift) * HOUR).strftime("%Y-%m-%dT%H:%M")),
        "temperature_2m": (TEMP * 1.8 + 32).tolist(),
        "wind_speed_100m": (WIND * 3.6).tolist(),
        light: LIGHT.tolist(),
    }


@pytest.mark.parametrize(
    ("light", "shift"), [("shortwave_radiation", 1), ("shortwave_radiation_instant", 0)]
)
def test_open_meteo(folder, light, shift):
    columns = open_meteo(light, shift)
    units = dict(zip(columns, ["iso8601", "°F", "km/h", "W/m²"], strict=True))
    header = ["time", *(f"{name} ({units[name]})" for name in list(columns)[1:])]
    daily = ["", "time,rain_sum (mm)", "2023-06-13,4.5", "2023-06-14,0.0"]
    for text in (
        lines(
            OPEN_METEO,
            OPEN_METEO.values(),
            "",
            header,
            *zip(*columns.values(), strict=True),
            *daily,
        ),
        json.dumps(OPEN_METEO | {"hourly_units": units, "hourly": columns}),
    ):
        assert_weather(folder.read(text, "weather"))
        found = about(folder, text)
        assert (found.elevation, found.wind_height, found.sample_hour) == (38, 100, shift / 2)


@pytest.mark.parametrize(("method", "minutes"), [("End", 60), ("Middle", 30), ("Beginning", 0)])
def test_solaranywhere(folder, method, minutes):
    text = lines(
        f'0,Town,NA,-5,44.5,-73.2,41,"Type: Timeseries / Averaging Method: {method} of Period"',
        "ObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,AmbientTemperature (deg C),"
        "WindSpeed (m/s)",
        *([f"{t + pd.Timedelta(minutes=minutes):%m/%d/%Y %H:%M}", *rest] for t, *rest in ROWS),
    )
    assert_weather(read := folder.read(text, "weather"))
    assert read.attrs["timezone"] == "America/New_York"


def test_pvsyst(folder):
    output = lines(
        *("PVSYST V7.4.8", ";File;File date", "Project;A.PRJ;12/03/23 10h15", ""),
        *("date;GlobHor;DiffHor;T_Amb;WindVel;E_Grid", ";kWh/m²;W/m²;°C;m/s;kW", ""),
        *(
            f"{t:%d/%m/%y %H:%M};{g / 1000};7;{c};{w};{g / 50}".replace(".", ",")
            for t, g, c, w in ROWS
        ),
    ).encode("cp1252")
    assert_weather(read := folder.read(output, "weather"))
    assert_allclose(read.dhi, 7)
    assert_allclose(folder.read(output, "profile", capacity=20), LIGHT / 1000)
    standard = lines(
        *(
            "#Meteo hourly data",
            "#Latitude;46.2",
            "#Longitude;6.1",
            "#Altitude;400",
            "#Time Zone;1",
        ),
        *(
            "#Time reference;UT",
            "Year;Month;Day;Hour;Minute;GHI;Tamb;WindVel",
            ";;;;;W/m2;deg.C;m/sec",
        ),
        *(f"2023;6;{t.day};{t.hour};30;{g};{c};{w}" for t, g, c, w in ROWS),
    )
    assert_weather(folder.read(standard, "weather"), TWO_DAYS[1])
    assert about(folder, standard).elevation == 400


def test_sam_wind_files(folder):
    speeds = 3 + np.arange(8760) % 7
    text = lines(
        *("7,town,TX,USA,2012,32.1,(101.5),Not Available,1,8760", "Model output"),
        *("Temperature,Pressure,Speed,Direction,Speed", "C,atm,m/s,degrees,m/s", "2,0,110,80,50"),
        *([11.5, 0.9, speed + 1, 270, speed] for speed in speeds),
    )
    read = folder.read(text, "weather")
    assert_allclose(read.wind_speed, speeds)
    assert read.attrs["wind_height"] == 50
    assert "Speed at 110 m" in repairs(read) and "states no time zone" in repairs(read)
    higher = folder.read(text, "speed", column="Speed at 110 m", timezone="UTC")
    assert (higher.attrs["wind_height"], higher.index[0].hour, higher.iloc[0]) == (110, 18, 4)
    assert repairs(higher) == ""

    toolkit = lines(
        "SiteID,7,Site Timezone,-6,Data Timezone,0,Longitude,-101.5,Latitude,32.1",
        "Year,Month,Day,Hour,Minute,wind speed at 80m (m/s),air temperature at 80m (C)",
        *([2023, 6, t.day, t.hour, 30, w, c] for t, _, c, w in ROWS),
    )
    read = folder.read(toolkit, "weather")
    assert (read.attrs["wind_height"], read.index[0]) == (80, TWO_DAYS[0] - 6 * HOUR)
    assert_allclose(read.T, [TEMP, WIND])


def test_pvgis_epw_is_in_utc_whatever_its_header_says(folder):
    text = "\n".join(EPW.splitlines()[:56])
    pvgis = text.replace("COMMENTS 2,", "COMMENTS 2,Irradiance Time Offset (h):-0.8")
    assert folder.read(pvgis, "weather").index[0] == folder.read(text, "weather").index[0] + HOUR
    assert about(folder, pvgis).sample_hour == pytest.approx(0.2)
    assert_allclose(folder.read(text, "irradiance", column=13), GHI[:48])


def test_pvgis_json(folder):
    inputs = {
        "location": {"latitude": 48.0, "longitude": 15.0, "elevation": 210.0},
        "mounting_system": {"fixed": {"slope": {"value": 0}, "azimuth": {"value": 0}}},
        "pv_module": {"peak_power": 2.0},
    }
    hourly = [
        {"time": f"{t - HOUR:%Y%m%d:%H}12", "P": 1.5 * g, "T2m": c, "WS10m": w}
        | {"Gb(i)": 0.75 * g, "Gd(i)": 0.25 * g, "Gr(i)": 0.0}
        for t, g, c, w in ROWS
    ]
    text = json.dumps({"inputs": inputs, "outputs": {"hourly": hourly}})
    assert_weather(folder.read(text, "weather"))  # on a level plane, its parts add up to ghi
    assert_allclose(folder.read(text, "profile"), 0.75 * LIGHT / 1000)
    assert about(folder, text).sample_hour == pytest.approx(0.2)
    inputs["mounting_system"] = {"inclined_axis": inputs["mounting_system"]["fixed"]}
    tracking = json.dumps({"inputs": inputs, "outputs": {"hourly": hourly}})
    assert "ghi" not in folder.read(tracking, "weather")
    assert "not the hourly data of PVGIS" in str(problems(folder.read, '{"load": [1, 2]}'))
    assert "damaged JSON" in str(problems(folder.read, text[:-9]))


def two_days_of(text, change):
    """The start of a download, with `change` made to its table."""
    rows = text.splitlines()
    first = next(
        i for i, row in enumerate(rows) if row.startswith(("Date ", "Year", "YEAR", "time"))
    )
    table = pd.DataFrame([row.split(",") for row in rows[first + 1 : first + 49]])
    table.columns = rows[first].split(",")
    return lines(*rows[:first]) + change(table).to_csv(index=False)


REWORDED = {
    "GHI (W/m^2)": "Global horizontal irradiance [W/m2]",
    "Dry-bulb (C)": "dry_bulb_c",
    "Wspd (m/s)": "Wind Speed (m/s))",
    "G(h)": "G_h",
    "WS10m": "ws 10 m",
    "ALLSKY_SFC_SW_DWN": "GHI",
    "T2M": "Temperature",
    "WS2M": "wind speed",
    "GHI": "ghi (w/m2)",
}


@pytest.mark.parametrize("text", [TMY3, NSRDB, PVGIS_TMY, NASA], ids=range(4))
def test_columns_may_be_reordered_added_and_reworded(folder, text):
    def edited(table):
        return table.iloc[:, ::-1].rename(columns=REWORDED).assign(Mine=7, Humidity=50, note="a")

    plain, read = (folder.read(two_days_of(text, how), "weather") for how in (pd.DataFrame, edited))
    pd.testing.assert_frame_equal(read, plain)
    assert read.shape == (48, 3)
    for fact in ("format", "timezone", "wind_height"):
        assert read.attrs[fact] == plain.attrs[fact] is not None
    assert "left out its column(s) Mine;" in repairs(read)
    assert read.attrs["unread"] == ["Mine", "Humidity"]


@pytest.mark.parametrize(
    ("text", "elevation"),
    [
        (EPW, 100),
        (TMY3, 100),
        (NSRDB, 100),
        (PVGIS_TMY, 9),
        (
            NASA.replace(
                "-END", "Elevation from MERRA-2: 0.5 x 0.625 region = 3800.5 meters\n-END"
            ),
            3800.5,
        ),
        (NASA.replace("-END", "Elevation from MERRA-2: region = -999 meters\n-END"), None),
        (
            stamped(TWO_DAYS, WIND, header="Lat: 12.5 S; Lon: 70 W; Altitude (ft): 1000\nt,Wind"),
            304.8,
        ),
    ],
    ids=range(7),
)
def test_elevation(folder, text, elevation):
    assert about(folder, "\n".join(text.splitlines()[:60])).elevation == pytest.approx(elevation)


def test_ninja_south_of_the_equator_after_a_spreadsheet_has_padded_it(folder):
    rows = [
        "# Renewables.ninja Solar PV",
        "# Units: time in UTC, irradiance_direct in unknown, irradiance_diffuse in unknown",
        '# {"params": {"lat": "-20", "lon": "0", "tracking": "0", "tilt": "25", "azim": "180"}}',
        "time,irradiance_direct,irradiance_diffuse",
        *(f"{t},{g * 0.0008:.4f},{g * 0.0002:.4f}" for t, g in zip(YEAR, GHI, strict=True)),
    ]
    text = lines(*(row + "," * (15 - row.count(",")) for row in rows))

    def facing(azimuth):
        return site_of(folder, text, {"pv": {"size": 1, "tilt": 25, "azimuth": azimuth}})

    assert_allclose(facing(360).series.poa_global, GHI)
    assert "of tilt 25 and azimuth 0" in str(problems(facing, 180))


def test_what_is_assumed_or_unused_is_noted_beside_the_result(folder):
    cells = [f"{g},{g / 2},5" for g in GHI]
    weather = folder.write(stamped(YEAR, cells, header="t,GHI (W/m2),DHI (W/m2),Wind speed"))
    site = {"latitude": 48, "longitude": 15, "timezone": "UTC+1"}
    notes = study({"pv": {"size": 1, "tilt": 30}}, series={"weather": weather}, site=site).notes
    assert any("wind_speed: it states no unit, so it was read as m/s" in note for note in notes)
    assert any("does not use dhi" in note for note in notes)


def test_weather_that_is_not_in_numbers_is_not_dropped_in_silence(folder):
    text = stamped(TWO_DAYS, [f"{g} W/m2,,20" for g in LIGHT], header="t,GHI,DNI,Temp (C)")
    said = repairs(folder.read(text, "weather"))
    assert "left out its column GHI" in said and "left out its column DNI" in said


def test_a_row_of_heights_is_not_taken_for_a_site(folder):
    header = "Height,,,10,20,40,80\nt,Temp,Wind 5m,Wind 10m,Wind 20m,Wind 40m,Wind 80m"
    found = about(folder, stamped(TWO_DAYS, ["9,1,2,3,4,5"] * 48, header=header))
    assert (found.format, found.latitude, found.wind_height) == ("table", None, 10)


def test_energyplus_design_days(folder):
    def output(*dates):
        rows = (
            f" {date}  {hour:02}:00:00,{3.6e6 * (i + 1)}"
            for i, date in enumerate(dates)
            for hour in range(1, 25)
        )
        return lines("Date/Time,Electricity:Facility [J](Hourly)", *rows)

    read = folder.read(output("01/21", "07/21", *hours("2023-01-01", 30, "D").strftime("%m/%d")))
    assert_allclose(read, np.repeat(np.arange(3, 33), 24))
    assert "left out the 2 design day(s)" in repairs(read)
    assert "only EnergyPlus's design days" in str(problems(folder.read, output("01/21", "07/21")))
    ddy = "! Design conditions\n SizingPeriod:DesignDay,\n  Winter, !- Name\n 1,\n 21;\n"
    assert "Give the .epw file" in str(problems(folder.read, ddy, "weather"))


@pytest.mark.parametrize(
    "legend",
    [
        "# 2. Clear sky GHI. With no cloud (W/m2)\n# 3. GHI. Summed, on the level (Wh/m2)\n"
        "# 4. Temperature. Of the air (deg F)",
        "Units: clear in W/m2, GHI in Wh/m2, Temperature in degrees Fahrenheit",
        "Irradiation is in Wh/m2, and temperatures are in deg F",
    ],
)
def test_a_legend_gives_each_column_its_unit(folder, legend):
    header = legend + "\ntime,clear,GHI,Temperature"
    read = folder.read(
        stamped(hours(YEAR[0], 96, "15min"), ["9,50,41"] * 96, header=header), "weather"
    )
    assert_allclose(read[["ghi", "temp_air"]], [[200, 5]] * 24)


def test_a_reanalysis_is_in_utc_joules_kelvins_and_components(folder):
    light = 1000.0 * TWO_DAYS.hour
    cells = [f"-3,4,-5,-12,280,{36 * x}" for x in light]
    text = stamped(TWO_DAYS, cells, header="valid_time,u10,v10,u100,v100,t2m,ssrd")
    read = folder.read(text, "weather", site_timezone="UTC+3")
    assert read.index[0] == TWO_DAYS[2]  # the hour that ends at midnight in UTC
    assert_allclose(read.ghi, light / 100)
    assert_allclose(read[["temp_air", "wind_speed"]], [[6.85, 5]] * 48)
    higher = folder.read(text, "speed", column=["u100", "v100"])
    assert (higher.mean(), higher.attrs["wind_height"]) == (13, 100)


def test_a_study_that_converts_a_reanalysis_itself_is_left_to(folder):
    text = stamped(TWO_DAYS, ["280,360000"] * 48, header="time,t2m,ssrd")
    assert_allclose(folder.read(text, "temperature", offset=-273.15), 6.85)
    assert_allclose(folder.read(text, "irradiance", column="ssrd", scale=1 / 3600), 100)


@pytest.mark.parametrize(
    ("latitude", "tilt", "azimuth", "words"),
    [
        (40, 30, 0, "faces the north pole"),
        (40, 30, 340, "than azimuth = 160 would"),
        (-35, 30, 180, "faces the south pole"),
        (15, 15, 0, "faces the north pole"),
        (-35, 30, 0, None),
        (40, 30, 90, None),
        (40, 1, 0, None),
        (1, 10, 0, None),
    ],
)
def test_panels_that_face_the_pole_are_warned_of(latitude, tilt, azimuth, words):
    site = study(
        {"pv": {"size": 1, "tilt": tilt, "azimuth": azimuth}},
        site={"latitude": latitude, "longitude": 0, "timezone": "UTC"},
        series={"weather": {"synthetic": {"kind": "weather", "irradiation": 2}}},
    )
    assert [words in note for note in site.notes if "pole" in note] == [True] * bool(words)
