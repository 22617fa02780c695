"""Clocks, calendars, time steps and gaps: each file must give the year of its clean equivalent."""

import numpy as np
import pandas as pd
import pytest
from forms import CLEAN, YEAR, hours, stamped, wave
from numpy.testing import assert_allclose, assert_array_equal
from systems import problems, study

HOUR = pd.Timedelta("1h")
ZONES = {"Europe/Paris": 1, "Pacific/Auckland": 12, "America/New_York": -5, "Asia/Kolkata": 5.5}


def instants(zone, year=YEAR):
    """The hours of the site's standard time, as its wall clock shows them."""
    return (year - ZONES[zone] * HOUR).tz_localize("UTC").tz_convert(zone)


def by_day(dates, hours_ending):
    return pd.DataFrame({"date": dates, "hour": list(hours_ending), "kW": CLEAN}).to_csv(
        index=False
    )


@pytest.mark.parametrize("zone", ZONES)
def test_clocks(folder, zone):
    wall = instants(zone)
    utc = wall.tz_convert("UTC")
    files = [
        stamped(wall, CLEAN),
        stamped(wall[::-1], CLEAN[::-1]),
        stamped(wall, CLEAN, "%Y-%m-%dT%H:%M%z"),
        stamped(utc, CLEAN, "%Y-%m-%dT%H:%M:%SZ"),
        stamped(utc, CLEAN, header="time (UTC),load"),
        stamped(utc, CLEAN, header="All times are in UTC\ntime,load"),
        stamped(utc, CLEAN, "%Y-%m-%d %H:%M,UTC", "time,zone,load"),
        stamped(YEAR, CLEAN),
        stamped(YEAR, CLEAN, "%Y-%m-%d,%H", "date,hour,load"),
        by_day(YEAR.date, YEAR.hour + 1),
        by_day(YEAR.date, (YEAR + HOUR).strftime("%H:%M")),
        by_day(
            wall.date,
            pd.Series(1, wall).groupby(wall.date).cumsum()
            + (wall.date == wall.date[0]) * wall.hour[0],
        ),
        stamped(YEAR + HOUR, CLEAN),
        stamped(wall + HOUR, CLEAN, header="end,load"),
        stamped(wall.tz_localize(None) + HOUR, CLEAN, header="hour ending,load"),
    ]
    for index, text in enumerate(files):
        assert_array_equal(folder.load(text, zone), CLEAN, err_msg=str(index))
    other = wall.tz_convert("Europe/London")
    assert_array_equal(folder.load(stamped(other, CLEAN), zone, timezone="Europe/London"), CLEAN)


def test_a_calendar_year_in_utc_wraps_round_the_sites_year(folder):
    text = stamped(YEAR, CLEAN, header="time_utc,load_kw")
    assert_array_equal(folder.load(text, "Pacific/Auckland"), np.roll(CLEAN, 12))
    halves = (np.roll(CLEAN, 5) + np.roll(CLEAN, 6)) / 2
    site = folder.study(text, "Asia/Kolkata")
    assert_allclose(site.series.load, halves)
    assert site.notes == ()


def test_a_meter_that_neither_skips_nor_repeats(folder):
    times = hours("2023-01-01", 17520, "30min")
    text = stamped(times, wave(times), header="time,kW")
    site = folder.study(text, "Europe/Paris")
    assert_array_equal(site.series.load, CLEAN)
    assert "daylight_saving" in site.notes[0]
    assert folder.study(text, "Europe/Paris", daylight_saving=False).notes == ()

    followed = folder.study(text, "Europe/Paris", daylight_saving=True)
    differ = followed.series.load != wave(instants("Europe/Paris"))
    assert list(followed.series.index[differ]) == [pd.Timestamp("2001-10-29 02:00")]
    assert "dropped 2 value(s)" in followed.notes[0]
    assert "filled 1 h" in followed.notes[1]


def test_a_clock_that_cannot_be_known_is_refused(folder):
    assert "timezone" in str(problems(folder.load, stamped(instants("Europe/Paris"), CLEAN)))
    prices = folder.write(stamped(YEAR, CLEAN / 1e4, header="time (UTC),price"))
    found = problems(study, {"grid": {"import_price": "spot"}}, series={"spot": prices})
    assert list(found) == ["site.timezone"]


def test_a_site_on_the_map_needs_no_time_zone(folder):
    load = folder.write(stamped(instants("Europe/Paris"), CLEAN))
    site = study({"grid": {}}, series={"load": load}, site={"latitude": 48.5, "longitude": -4.4})
    assert_array_equal(site.series.load, CLEAN)


@pytest.mark.parametrize(
    ("start", "count"),
    [("2020-01-01", 8784), ("2022-07-01", 8760), ("2023-07-01", 8784), ("2021-03-17 13:00", 8760)],
)
def test_any_whole_year_is_matched_by_date(folder, start, count):
    times = hours(start, count)
    assert_array_equal(folder.load(stamped(times, wave(times))), CLEAN)


def test_the_leap_day_is_the_sites_own(folder):
    leap = hours("2020-01-01", 8784)
    utc = stamped(leap - 12 * HOUR, wave(leap), header="UTC,load")
    assert_array_equal(folder.load(utc, "Pacific/Auckland"), CLEAN)
    assert_array_equal(folder.load("\n".join(map(str, wave(leap)))), CLEAN)
    # Some downloads leave out their own zone's 29 February.
    without = stamped(leap[~((leap.month == 2) & (leap.day == 29))], CLEAN, header="UTC,load")
    for zone, ahead in (("Pacific/Auckland", 12), ("America/New_York", -5)):
        assert_array_equal(folder.load(without, zone), np.roll(CLEAN, ahead))


def test_8760_hours_from_1_january_are_taken_as_they_stand(folder):
    assert_array_equal(folder.load(stamped(hours("2016-01-01"), CLEAN)), CLEAN)


def test_a_typical_year_may_have_many_years_or_none(folder):
    mixed = pd.DatetimeIndex([time.replace(year=2000 + 7 * time.month % 11) for time in YEAR])
    for text in (
        stamped(mixed, CLEAN),
        stamped(mixed + HOUR, CLEAN),
        stamped(YEAR, CLEAN, "%m/%d %H:%M"),
        stamped(YEAR, CLEAN, "%m,%d,%H", "Month,Day,Hour,load"),
    ):
        assert_array_equal(folder.load(text, "Europe/Paris"), CLEAN)


@pytest.mark.parametrize("minutes", [5, 10, 15, 30])
def test_power_is_averaged_and_energy_is_summed(folder, minutes):
    times = hours("2023-03-01", 1440 // minutes, f"{minutes}min")
    values = np.random.default_rng(0).integers(0, 99, len(times))
    by_hour = values.reshape(24, -1)
    assert_allclose(folder.read(stamped(times, values, header="t,kW")), by_hour.mean(1))
    assert_allclose(folder.read(stamped(times, values), unit="kWh"), by_hour.sum(1))
    ends = stamped(times + pd.Timedelta(minutes=minutes), values)
    assert_allclose(folder.read(ends, unit="kWh"), by_hour.sum(1))


def test_the_step_may_change_part_way(folder):
    times = hours("2023-03-01", 48).append(hours("2023-03-03", 192, "15min"))
    read = folder.read(stamped(times, [4] * 48 + [1] * 192), unit="kWh")
    assert read.tolist() == [4] * 96


@pytest.mark.parametrize("steps", [(10, 1), (1, 60), (15, 2, 30), (60, 5, 60)])
def test_energy_is_kept_through_any_change_of_step(folder, steps):
    minutes = np.concatenate([np.full(1440 // step, step) for step in steps])
    ends = pd.Timestamp("2023-03-01") + pd.to_timedelta(minutes.cumsum(), "min")
    starts, missing = ends - pd.to_timedelta(minutes, "min"), 1440 // steps[0] + 5
    for times in (starts, ends):
        energy = np.delete(minutes * (1 + starts.hour), missing)
        read = folder.read(stamped(times.delete(missing), energy, header="t,kWh")).dropna()
        assert len(read) >= 24 * len(steps) - 1
        assert_allclose(read, 60 * (1 + read.index.hour))


def test_a_year_that_touches_three_calendar_years(folder):
    times = hours("2021-12-29", 8760 + 5 * 24)
    assert_array_equal(folder.load(stamped(times, wave(times) * (times.year - 2021))), CLEAN)


def test_numbered_weeks(folder):
    header = "Inflow (L/s),,,\nSITE,,Upper,Lower\nREGION,,N,S\nYEAR,WEEK,,\n"

    def read(year, weeks):
        rows = "".join(f"{year},{week},1,{1000 * week}\n" for week in range(1, weeks + 1))
        return folder.read(header + rows, "flow", column="Lower")

    assert_allclose(read(2023, 52), np.minimum((YEAR.day_of_year + 6) // 7, 52))
    assert_allclose(read(2023, 53), (YEAR.day_of_year + 6) // 7)
    named = "week,m3/s\n" + "".join(f"2020-W{week:02},{week}\n" for week in range(1, 54))
    for iso in (read(2020, 53), folder.read(named, "flow")):
        assert len(iso) == 53 * 168
        assert_allclose(iso, iso.index.isocalendar().week.astype(int))


def test_days_and_months_of_flow_and_price_are_spread(folder):
    def year(kind, times, values, stamp):
        series = {"x": folder.write(stamped(times, values, stamp, "date,value"))}
        part = (
            {"grid": {"import_price": "x"}}
            if kind == "price"
            else {"hydro": {"size": 1, "head": 1, "flow": "x"}}
        )
        return study(part, series=series, site={"timezone": "Europe/Paris"}).series.x

    days = hours("2023-01-01", 365, "D")
    assert_array_equal(year("flow", days, days.day_of_year, "%d/%m/%Y"), YEAR.day_of_year)
    for step, stamp in (("MS", "%Y-%m"), ("ME", "%Y-%m-%d"), ("MS", "%B"), ("MS", "%b %Y")):
        assert_array_equal(
            year("price", hours("2023-01-01", 12, step), range(1, 13), stamp), YEAR.month
        )
    assert "hides" in str(problems(folder.load, stamped(days, days.day)))


def test_cumulative_readings(folder):
    times, readings = hours("2023-01-01", 8761), np.r_[0, CLEAN.cumsum()].round(2) + 5000
    assert_allclose(folder.load(stamped(times, readings, header="t,Meter kWh")), CLEAN)
    assert "cumulative" in str(problems(folder.load, stamped(times, readings)))
    assert_allclose(folder.load(stamped(times, readings), cumulative=True), CLEAN)

    # A missed reading loses no energy, and drop-outs and spikes invent none.
    missed = folder.load(stamped(times.delete(100), np.delete(readings, 100)), unit="kWh")
    assert missed.sum() == pytest.approx(CLEAN.sum())
    readings[300:303], readings[700] = 0, 10 * readings[700]
    mended, spread = folder.load(stamped(times, readings), unit="kWh"), CLEAN.copy()
    spread[299:303], spread[699:701] = CLEAN[299:303].mean(), CLEAN[699:701].mean()
    assert_allclose(mended, spread)


def test_doubtful_readings_are_noted(folder):
    def note(times, values, header):
        return " ".join(folder.study(stamped(times, values, header=header)).notes)

    assert "cumulative" in note(YEAR, CLEAN.reshape(-1, 24).cumsum(1).ravel(), "t,kWh")
    assert 'unit = "kWh"' in note(hours("2023-01-01", 17520, "30min"), CLEAN.repeat(2), "t,Use")
    assert "(units)" in note(YEAR, CLEAN, "t,Use (units)")
    assert "far above" in note(YEAR, np.where(YEAR.day_of_year == 9, 3e9, CLEAN), "t,kW")
    assert 'stamps = "start"' in note(YEAR + HOUR, CLEAN, "t,kW")


def test_a_unit_that_changes_part_way_is_refused(folder):
    cells = [f"{value},{'kWh' if hour < 4000 else 'Wh'}" for hour, value in enumerate(CLEAN)]
    assert "Wh and kWh" in str(problems(folder.load, stamped(YEAR, cells, header="t,value,unit")))


def test_several_years_in_one_file_or_many(folder):
    times = hours("2020-07-01", 27_000)
    values = wave(times) + 10_000 * (times.year - 2020)
    site = folder.study(stamped(times, values))
    assert_allclose(site.series.load, CLEAN + 20_000)
    assert "used 2022" in site.notes[0]
    summer = site.with_overrides({"series.load.start": "2020-07-01"}).series.load
    assert_allclose(summer, CLEAN + 10_000 * (YEAR.month < 7))
    assert "runs from" in str(problems(site.with_overrides, {"series.load.year": 2030}))

    for year in (2020, 2021, 2022):  # each overlaps the next by a day
        some = (times >= f"{year}-01-01") & (times < f"{year + 1}-01-02")
        folder.write(stamped(times[some], values[some]), f"part{year}.csv")
    for file in (
        str(folder.path / "part*.csv"),
        [folder.path / f"part{y}.csv" for y in (2022, 2021)],
    ):
        again = site.with_overrides({"series.load.file": file, "series.load.year": 2021})
        assert_allclose(again.series.load, CLEAN + 10_000)
    folder.write(stamped(YEAR, CLEAN, header="time,MW"), "part2023.csv")
    assert "differs" in str(
        problems(site.with_overrides, {"series.load.file": str(folder.path / "part*")})
    )


@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "-", None])
def test_a_short_gap_is_filled_and_reported(folder, gap):
    cells = [gap if 50 <= hour < 53 else value for hour, value in enumerate(CLEAN)]
    kept = np.array([cell is not None for cell in cells])
    site = folder.study(stamped(YEAR[kept], np.array(cells, object)[kept]), unit="kW")
    assert_allclose(site.series.load, CLEAN)  # which is a straight line there
    assert site.notes == (
        'series.load: filled 3 h by "interpolate": 3 Jan 2023 02:00 to 3 Jan 2023 05:00.',
    )


@pytest.mark.parametrize(
    ("spoilt", "cell", "words"),
    [
        (slice(48, 52), "", "has no values for 3 Jan 2023 00:00 to 3 Jan 2023 04:00"),
        (slice(4344, None), "", "part of a year, and lacks 1 Jul 2023 00:00 to 1 Jan 2024 00:00"),
        (slice(50, 51), -999, "fill value -999 for 3 Jan 2023 02:00"),
        (slice(50, 51), 99999, "fill value 99999"),
        (slice(5, None, 10), "", "lacks 10% of the year"),
    ],
)
def test_long_gaps_and_fill_values_are_refused_unless_a_way_is_named(folder, spoilt, cell, words):
    cells, zeroed = CLEAN.astype(object), CLEAN.copy()
    cells[spoilt], zeroed[spoilt] = cell, 0
    (refusal,) = problems(folder.load, stamped(YEAR, cells)).values()
    assert words in refusal
    assert "fill =" in refusal
    assert_array_equal(folder.load(stamped(YEAR, cells), fill="zero"), zeroed)


def test_ways_to_fill_a_long_gap(folder):
    text = stamped(YEAR.delete(slice(500, 600)), np.delete(CLEAN, slice(500, 600)))
    assert_array_equal(folder.load(text, fill="nearest-week")[500:600], CLEAN[332:432])
    line = np.linspace(CLEAN[499], CLEAN[600], 102)
    assert_allclose(folder.load(text, fill="interpolate")[499:601], line)


@pytest.mark.parametrize("days", [1, 5, 7])
def test_a_short_survey_is_repeated_and_never_drawn_as_a_line(folder, days):
    times = hours("2023-03-06", 24 * days)
    site = folder.study(stamped(times, times.hour**2), fill="nearest-week")
    assert_array_equal(site.series.load, YEAR.hour**2)
    assert any("nearest day" in note for note in site.notes) == (days < 7)


def test_a_long_gap_in_a_load_is_offered_no_straight_line(folder):
    assert "interpolate" not in str(problems(folder.load, stamped(YEAR[:4000], CLEAN[:4000])))


def test_a_mend_names_no_key_that_is_set(folder):
    twice = stamped(hours("2023-05-01", 4).insert(2, "2023-05-01 01:00"), range(5))
    assert "set timezone" in str(problems(folder.read, twice))
    assert "set timezone" not in str(problems(folder.read, twice, timezone="UTC"))
    assert "Set unit" not in str(
        problems(folder.read, stamped(YEAR[:9], CLEAN[:9]), unit="kW", cumulative=True)
    )


def test_columns_as_pandas_writes_them(folder):
    ending_empty = pd.Series(np.r_[CLEAN, np.nan])
    for text in (
        pd.DataFrame(CLEAN).to_csv(),
        pd.Series(CLEAN).to_csv(index=False),
        ending_empty.to_csv(),
        ending_empty.to_csv(index=False, header=False, na_rep="nan"),
    ):
        assert_array_equal(folder.load(text), CLEAN)
    for load in (ending_empty, ending_empty.set_axis(hours(YEAR[0], 8761))):
        assert_array_equal(study({"grid": {}}, series={"load": load}).series.load, CLEAN)


def test_bare_columns(folder):
    lines = [str(value) for value in CLEAN]
    files = [
        "\n".join(lines),
        "\n\n".join(lines),
        "Village\nLoad\nkW\n" + "\n".join(lines),
        "\n".join(f"{value:.2f}" for value in CLEAN).replace(".", ","),
        "Load\n" + "\n".join(f"{value:,}" for value in CLEAN),
        "\n".join(f"{value:,}".replace(",", " ") for value in CLEAN),
        "\n".join(f"{hour + 1} {line}" for hour, line in enumerate(lines)),
        "hour,load\n" + "\n".join(reversed([f"{hour},{line}" for hour, line in enumerate(lines)])),
        "\n".join(np.repeat(lines, 4)),
        "\n".join([*lines[:50], "", *lines[51:]]),
    ]
    for index, text in enumerate(files):
        assert_allclose(folder.load(text), CLEAN, err_msg=str(index))
    assert "8,759 values" in str(problems(folder.load, "\n".join(lines[1:])))
    july = folder.load("\n".join(map(str, wave(hours("2022-07-01")))), start="2022-07-01")
    assert_array_equal(july, CLEAN)


def test_stamps_that_cannot_be_read_are_not_ignored(folder):
    assert "not a date" in str(problems(folder.load, stamped(YEAR, CLEAN, "week %U day %w at %H")))


def test_pandas_objects_keep_their_own_clock():
    load = pd.Series(CLEAN, instants("Pacific/Auckland"))
    assert_array_equal(study({"grid": {}}, series={"load": load}).series.load, CLEAN)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_a_series_survives_a_random_form(folder, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    expected, zone = random.uniform(0, 3000, 8760).round(2), pick(*ZONES)
    start, minutes = (
        pd.Timestamp(pick("2023-01-01", "2020-01-01", "2021-07-01", "2019-10-01")),
        pick(60, 60, 30, 20),
    )
    times = pd.date_range(
        start, start + pd.DateOffset(years=1), freq=f"{minutes}min", inclusive="left"
    )
    by_date = pd.Series(expected, YEAR.strftime("%m%d%H"))
    unit, factor = pick(("kW", 1), ("W", 1000), ("Wh", 1000 * minutes / 60), ("MW", 0.001))
    values = by_date.reindex(times.strftime("%m%d%H"), fill_value=7).to_numpy() * factor

    ending, clock = pick(False, True), pick("standard", "wall", "utc", "offset")
    times = times + pd.Timedelta(minutes=minutes * ending)
    if clock != "standard":
        times = instants(zone, times).tz_convert("UTC" if clock == "utc" else zone)
    mark, decimal = pick((",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ","))
    date = pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y")
    apart, time = pick(False, True), pick("%H:%M", "%H:%M:%S", "%I:%M %p")
    stamps = times.strftime(date + (mark if apart else " ") + time + "%z" * (clock == "offset"))
    group = pick("", ",")
    swap = str.maketrans(",.", ".,") if decimal == "," else {}
    cells = (f"{value:{group}.6f}".translate(swap) for value in values)
    lines = [f'{stamp}{mark}"{cell}"' for stamp, cell in zip(stamps, cells, strict=True)]
    heading = "Time" + " ending" * ending + " (UTC)" * (clock == "utc")
    header = [
        f"Date{mark}" * apart
        + heading
        + mark
        + pick(f"Load ({unit})", f"load_{unit}", f"Load\n{mark * (1 + apart)}{unit}")
    ]
    lines = (
        pick([], ["Données du compteur", ""])
        + header
        + lines[:: pick(1, -1)]
        + pick([], ["", f"Total{mark}12"])
    )
    text = "\n".join(lines).replace("\n", pick("\n", "\r\n"))
    data = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    assert_allclose(folder.load(data, zone), expected, atol=1e-5)
