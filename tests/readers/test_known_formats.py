"""Known formats, as small files written here to each one's layout."""

import numpy as np
import pandas as pd
import pytest
from forms import CLEAN, YEAR, hours, stamped
from numpy.testing import assert_allclose, assert_array_equal
from sample_files import (
    EPW,
    GHI,
    NASA,
    NINJA,
    NSRDB,
    PVGIS_HOURLY,
    PVGIS_TMY,
    SAM,
    TABLE,
    TEMP,
    TMY3,
    WIND,
    site_of,
)
from systems import problems, study

import mgjax

WEATHER = {
    "EPW": EPW,
    "TMY3": TMY3,
    "NSRDB": NSRDB,
    "SAM": SAM,
    "PVGIS TMY": PVGIS_TMY,
    "NASA": NASA,
    "table": TABLE,
}


def output(site, name="pv"):
    return mgjax.simulate(site).hourly[f"output_{name}"].to_numpy()


@pytest.mark.parametrize("resaved", [False, True])
@pytest.mark.parametrize("kind", WEATHER)
def test_weather_formats(folder, kind, resaved):
    text = WEATHER[kind]
    if resaved:  # by a spreadsheet that uses semicolons
        text = "\r\n".join(line + ";;" for line in text.replace(",", ";").splitlines()).encode(
            "utf-16"
        )
    site = site_of(folder, text)
    assert_allclose(site.series[["ghi", "temp_air", "wind_speed"]].T, [GHI, TEMP, WIND])
    assert site.timezone == (None if kind == "table" else "Europe/Vienna")
    assert site.notes == ()


@pytest.mark.parametrize("kind", ["TMY3", "NSRDB"])
def test_weather_headings_in_capitals(folder, kind):
    site = site_of(folder, WEATHER[kind].upper())
    assert site.timezone == "Europe/Vienna"
    assert_array_equal(site.series.temp_air, TEMP)


def test_a_plants_output_is_put_per_kw(folder):
    parts = {"pv": {"size": 1, "profile": "sun"}}
    assert_allclose(site_of(folder, NINJA, parts, "sun").series.sun, GHI / 1000)
    assert_allclose(site_of(folder, PVGIS_HOURLY, parts, "sun").series.sun, 0.75 * GHI / 1000)
    metered = stamped(YEAR, GHI, header="time,PV (W)")
    assert "capacity" in str(problems(site_of, folder, metered, parts, "sun"))
    assert_allclose(site_of(folder, metered, parts, "sun", capacity=2).series.sun, GHI / 2000)


def test_sunshine_on_a_plane_is_not_tilted_again(folder):
    for keys in ({}, {"tilt": 35, "azimuth": 180}):
        assert_allclose(
            output(site_of(folder, PVGIS_HOURLY, {"pv": {"size": 1} | keys})), GHI / 1000
        )
    assert "another plane" in str(
        problems(site_of, folder, PVGIS_HOURLY, {"pv": {"size": 1, "tilt": 10}})
    )


def test_wind_is_sheared_from_the_files_own_height(folder):
    def made(text, **keys):
        return output(site_of(folder, text, {"wind": {"size": 1, "hub_height": 30} | keys}), "wind")

    assert_allclose(made(NSRDB), made(EPW, measurement_height=2))
    assert made(NASA).sum() == pytest.approx(made(NSRDB).sum()) != made(EPW).sum()


def test_a_fill_value_matters_only_in_weather_that_is_used(folder):
    spoilt = EPW.replace(",0,0,0,0,0,11.5,", ",0,0,0,0,0,999,", 1)
    assert "wind_speed was left out" in site_of(folder, spoilt).notes[0]
    assert "1 Jan 23:00" in str(problems(site_of, folder, spoilt, {"wind": {"size": 1}}))


def test_a_damaged_download_is_refused(folder):
    assert "part of a year" in str(problems(site_of, folder, PVGIS_TMY[:5000]))
    assert "starts like EPW" in str(problems(site_of, folder, EPW.replace("48.0", "north")))
    assert "part of a year" in str(problems(site_of, folder, "\n".join(EPW.splitlines()[:999])))


def test_entsoe_prices_across_both_changes_of_the_clocks(folder):
    def day(date, starts):
        lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"']
        for price, hour in enumerate(starts):
            skipped = date.startswith("26.03") and hour == 2
            cells = '"",""' if skipped else f'"{10 * price}.00","EUR"'
            lines.append(f'"{date} {hour:02}:00 - {date} {hour + 1:02}:00",{cells}')
        read = folder.read("\n".join(lines), "price", site_timezone="UTC")
        return f"{read.index[0]:%d %H}", read.round(9).tolist()

    assert day("26.03.2023", [0, 1, 2, 3, 4]) == ("25 23", [0, 0.01, 0.03, 0.04])
    assert day("29.10.2023", [1, 2, 2, 3]) == ("28 23", [0, 0.01, 0.02, 0.03])


@pytest.mark.parametrize(
    ("date", "first"), [("2023-04-01", "2023-03-31 23:00"), ("2023-09-23", "2023-09-23 00:00")]
)
def test_new_zealand_trading_periods(folder, date, first):
    days = hours(date, 3, "D").strftime("%Y-%m-%d")
    counts = [48, 50 if "-04-" in date else 46, 48]
    values = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    long, wide = (
        ["TradingDate,TradingPeriod,Node,Price"],
        ["POC,Unit_Measure,Trading_Date," + ",".join(f"TP{n}" for n in range(1, 51))],
    )
    for day, row in zip(days, values, strict=True):
        for node, factor in (("AAA", 1), ("BBB", 9)):
            long += [f"{day},{n},{node},{factor * value}" for n, value in enumerate(row, 1)]
            wide.append(
                f"{node},kWh,{day}," + ",".join(map(str, factor * row)) + "," * (50 - len(row))
            )
    pairs = np.concatenate(values).reshape(-1, 2)
    prices = folder.read("\n".join(long), "price", where={"Node": "AAA"})
    energy = folder.read("\n".join(wide), where={"POC": "AAA"})
    assert prices.index[0] == energy.index[0] == pd.Timestamp(first)
    assert_allclose(prices, pairs.mean(1) / 1000)
    assert_allclose(energy, pairs.sum(1))


@pytest.mark.parametrize(
    "headings",
    [
        [f"{h}:00" for h in range(24)],
        [f"{(h + 1) % 24}:00" for h in range(24)],
        [f"H{h + 1}" for h in range(24)],
    ],
)
def test_a_day_to_a_row(folder, headings):
    table = pd.DataFrame(CLEAN.reshape(365, 24), YEAR[::24].rename("Date"), headings)
    assert_array_equal(folder.load(table.to_csv()), CLEAN)


def test_a_12_by_24_table_in_a_file_or_typed(folder):
    months = hours("2023-01-01", 12, "MS").strftime("%b")
    table = pd.DataFrame(100 * np.arange(1, 13)[:, None] + np.arange(24), months)
    expected = 100 * YEAR.month + YEAR.hour
    july_first = table.iloc[np.roll(range(12), 6)]
    for text in (
        table.to_csv(),
        table.to_csv(header=False, index=False),
        july_first.to_csv(),
        table.set_axis(range(1, 13)).stack().to_csv(index_label=["Month", "Hour"], header=["kW"]),
        july_first.T.to_csv(sep=";"),
    ):
        assert_array_equal(folder.load(text), expected)
    typed = study({"grid": {}}, series={"load": {"table": table.to_numpy().tolist(), "unit": "W"}})
    assert_allclose(typed.series.load, expected / 1000)


@pytest.mark.parametrize(
    ("values", "expected"),
    [(0.2, 0.2), (list(range(24)), YEAR.hour), (list(range(12)), YEAR.month - 1)],
)
def test_a_constant_a_day_or_twelve_months_can_be_typed(values, expected):
    site = study({"grid": {"import_price": "tariff"}}, series={"tariff": {"values": values}})
    assert_array_equal(site.series.tariff, expected)


def test_time_of_use_follows_the_loads_calendar_and_clock(folder):
    periods = [
        {"value": 20},
        {"value": 10, "hours": [23, 7]},
        {"value": 45, "hours": [17, 21], "days": "weekdays", "months": [6, 7, 12]},
    ]
    wall = (YEAR - pd.Timedelta("1h")).tz_localize("UTC").tz_convert("Europe/Paris")
    changes = {
        "series.tariff": {"periods": periods, "unit": "c/kWh"},
        "components.grid.import_price": "tariff",
    }
    site = folder.study(stamped(wall, CLEAN), "Europe/Paris").with_overrides(changes)

    def price(time):
        if 17 <= time.hour < 21 and time.weekday() < 5 and time.month in (6, 7, 12):
            return 0.45
        return 0.2 if 7 <= time.hour < 23 else 0.1

    assert_allclose(site.series.tariff, [price(time) for time in wall])
    found = problems(site.with_overrides, {"series.tariff.periods": periods[1:]})
    assert "no value for Sunday 1 Jan 07:00" in found["series.tariff"]


@pytest.mark.parametrize(
    ("ghi", "words"),
    [
        (np.roll(GHI, 9), "at night"),
        (np.roll(GHI, 2), "noon is 2.5 h late"),
        (GHI / 1000, "check its unit"),
        (GHI * 3.6, "check its unit"),
    ],
)
def test_implausible_sunshine_is_warned_of(folder, ghi, words):
    series = {
        "ghi": {
            "file": folder.write(stamped(YEAR, ghi, header="time,sun")),
            "daylight_saving": False,
        }
    }
    site = study({"pv": {"size": 1}}, series=series, site={"latitude": 48, "longitude": 15})
    assert any(words in note and "WARNING" in note for note in site.notes)


def test_a_site_far_from_its_weather_is_noted(folder):
    notes = site_of(folder, EPW).with_overrides({"site.longitude": -15}).notes
    assert "check their signs" in notes[0]


def test_negative_load_is_warned_of_and_taken_as_generation(folder):
    site = folder.study(stamped(YEAR, np.where(YEAR.hour == 12, -5, 1)), unit="kW")
    assert "negative in 365 hour(s), first on 1 Jan 12:00" in site.notes[0]
    energy = mgjax.simulate(site.with_overrides({"components.inverter.type": "inverter"})).energy
    assert (energy["load"], energy["embedded"], energy["exported"]) == (23 * 365, 1825, 1825)


def test_check_says_how_a_file_was_read(folder, run):
    times = hours("2020-01-01", 2 * 8784, "30min")
    folder.write(
        stamped(times.delete(9), np.full(len(times) - 1, 2), header="Time (UTC),Use (kWh)")
    )
    folder.write(
        'site.timezone = "Europe/Oslo"\nseries.load = "data.csv"\ncomponents.grid.type = "grid"',
        "a.toml",
    )
    status, out, _ = run("check", "a.toml")
    assert status == 0
    for words in (
        "data.csv (table)",
        "Use (kWh)",
        "UTC, every 30 min",
        "1 Jan 2020 01:00 to 1 Jan 2021 01:00",
        "dropped 29 February",
        "filled 0.5 h",
        "4 kW",
        "35,040 kWh",
    ):
        assert words in out
