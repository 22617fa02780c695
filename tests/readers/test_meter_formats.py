"""Meter and market downloads: NEM12, Green Button, AEMO, and a tariff's registers."""

import numpy as np
import pandas as pd
import pytest
from forms import CLEAN, TWO_DAYS, YEAR, hours, lines, repairs, stamped
from numpy.testing import assert_allclose
from systems import problems, study

USE = np.random.default_rng(1).integers(1, 900, 48)  # Wh in each hour of two days
HEADER = "100,NEM12,202307010000,MDP,RETAILER"


def channel(suffix, unit="kWh", minutes=30, meter="4000000001"):
    return f"200,{meter},E1E2B1Q1,1,{suffix},N1,M7,{unit},{minutes},"


def day(date, by_hour, minutes=30, quality="A", revised="20230701000000"):
    values = np.repeat(by_hour, 60 // minutes) * minutes / 60
    return ",".join(["300", date, *(f"{x:.8f}" for x in values), quality, "", "", revised, ""])


def days(by_hour, minutes=30):
    return day("20230613", by_hour[:24], minutes), day("20230614", by_hour[24:], minutes)


@pytest.mark.parametrize("header", [HEADER, ""])
def test_nem12_adds_the_circuits_and_leaves_out_exports(folder, header):
    text = lines(
        header,
        *(channel("B1"), *days(np.ones(48))),
        *(channel("E1", "WH", 15), *days(USE, 15), "500,O,S01,20230701000000,"),
        *(channel("Q1", "kVArh"), *days(np.ones(48))),
        *(channel("E2", "MWh"), *days(np.full(48, 0.002))),
        "900",
    )
    read = folder.read(text)
    assert_allclose(read, USE / 1000 + 2)
    assert "read E1 + E2, and left out B1, Q1" in repairs(read)
    assert_allclose(folder.read(text, column="b1"), 1)
    assert "not a unit of power" in str(problems(folder.read, text, column="Q1"))


def test_nem12_is_in_market_time_wherever_the_site_is(folder):
    text = lines(HEADER, channel("E1"), *days(USE), "900")
    assert folder.read(text, site_timezone="Australia/Sydney").index[0] == TWO_DAYS[0]
    adelaide = folder.read(text, site_timezone="Australia/Adelaide")
    assert_allclose(adelaide[TWO_DAYS[:47]], (USE[:-1] + USE[1:]) / 2)


def test_nem12_with_a_new_meter_and_a_revised_day(folder):
    text = lines(
        *(HEADER, channel("E1"), day("20230613", USE[:24], revised="20230705000000")),
        day("20230613", np.ones(24), quality="E52"),
        *(channel("E2"), day("20230613", np.full(24, 3))),
        *(channel("E1", "Wh", 5), day("20230614", 1200 * USE[24:], 5), "900"),
    )
    read = folder.read(text)
    assert_allclose(read, np.r_[USE[:24] + 3, 1.2 * USE[24:]])
    assert "E2 is in the file for only a part of the time" in repairs(read)


def test_nem12_null_intervals_are_gaps_and_estimates_are_counted(folder):
    first = day("20230613", np.r_[0, 0, USE[2:24]], quality="V")
    parts = ["400,1,4,N,,", "400,5,10,S14,32,", "400,11,48,A,,"]
    read = folder.read(lines(HEADER, channel("E1"), first, *parts, days(USE)[1], "900"))
    assert_allclose(read, np.r_[np.nan, np.nan, USE[2:]])
    assert "6 of its values are marked as estimated" in repairs(read)


@pytest.mark.parametrize(("suffix", "minutes"), [("E1", 30), ("E1", 5), ("E2", 15)])
def test_nem12_joins_the_day_on_which_a_meter_is_changed(folder, suffix, minutes):
    use, old, count = np.r_[USE, USE[:24]], np.arange(24) < 9, 60 // minutes
    text = lines(
        *(HEADER, channel("E1"), day("20230613", use[:24])),
        *(day("20230614", use[24:48] * old, quality="V"), "400,1,18,A,,", "400,19,48,N,,"),
        channel(suffix, minutes=f"{minutes:02}"),
        day("20230614", use[24:48] * ~old, minutes, "V", "20230702000000"),
        *(f"400,1,{9 * count},N,,", f"400,{9 * count + 1},{24 * count},A,,"),
        day("20230615", use[48:], minutes),
    )
    assert_allclose(folder.read(text), use)


def test_nem12_with_several_meters(folder):
    text = lines(HEADER, channel("E1"), *days(USE), channel("E1", meter="QB02"), *days(2 * USE))
    assert 'where = { NMI = "4000000001" }' in str(problems(folder.read, text))
    assert_allclose(folder.read(text, where={"nmi": "qb02"}), 2 * USE)
    assert_allclose(folder.read(text, where={"NMI": [4000000001, "QB02"]}), 3 * USE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines(HEADER, channel("E1", minutes=15), *days(USE)), "has 48 values where 15-minute"),
        (lines(HEADER, *days(USE)), "300 record before any 200"),
        (lines(HEADER, channel("E1"), days(USE)[0], "400,1,49,A,,"), "line 4"),
        (lines(HEADER, channel("B1"), *days(USE)), 'Set column to one of: "B1"'),
        (lines(HEADER.replace("12", "13"), "250,4000000001,11,1,11,11,M7,E,5"), "is NEM13"),
    ],
)
def test_nem12_that_cannot_be_used(folder, text, words):
    assert words in str(problems(folder.read, text))


START = int(pd.Timestamp("2023-06-13 05:00Z").timestamp())  # midnight, standard time, in New York


def entry(kind, address, body="", related=(), title=""):
    links = "".join(f'<link rel="related" href="/{one}"/>' for one in related)
    content = f"<content><espi:{kind}>{body}</espi:{kind}></content>"
    return (
        f'<entry><link rel="self" href="/{address}"/>{links}{content}<title>{title}</title></entry>'
    )


def tags(**fields):
    return "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in fields.items())


def readings(values, seconds=3600, start=START):
    return "".join(
        tags(IntervalReading=tags(cost=7, timePeriod=tags(duration=seconds, start=at), value=value))
        for at, value in zip(start + seconds * np.arange(len(values)), values, strict=True)
    )


def measured(number, block, point=1, **kind):
    """A ReadingType, and the entries that tie readings to it."""
    address = f"UsagePoint/{point}/MeterReading/{number}"
    return [
        entry("ReadingType", f"ReadingType/{number}", tags(**{"uom": 72} | kind)),
        entry("MeterReading", address, related=[f"ReadingType/{number}"]),
        entry("IntervalBlock", f"{address}/IntervalBlock/1", block),
    ]


def feed(*entries):
    clock = tags(dstOffset=3600, dstStartRule="360E2000", tzOffset=-18000)
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi"'
    body = "\n".join([*entries, entry("LocalTimeParameters", "LocalTimeParameters/1", clock)])
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>{body}</feed>'


def test_green_button_follows_its_links_scales_and_directions(folder):
    entries = [
        *measured(1, readings([5] * 48), flowDirection=19),
        *measured(11, readings(1000 * USE[:24]), flowDirection=1, powerOfTenMultiplier=-3),
        *measured(
            2, readings(np.repeat(USE[24:] * 25, 4), 900, START + 86400), powerOfTenMultiplier=-2
        ),
        *measured(3, readings([USE[:24].sum(), USE[24:].sum()], 86400), flowDirection=1),
        *measured(4, readings(np.repeat(USE[:24] / 2, 2), 1800), flowDirection=1),
        *measured(5, readings([9999] * 48), flowDirection=1, uom=38),
        entry("UsagePoint", "UsagePoint/1", tags(ServiceCategory=tags(kind=0))),
        entry("UsagePoint", "UsagePoint/2", tags(ServiceCategory=tags(kind=1))),
        *measured(6, readings([3] * 48), point=2, uom=169, commodity=7),
    ]
    text = feed(*sorted(entries, key=lambda one: "ReadingType>" in one))
    read = folder.read(text.encode("utf-16"))
    assert read.to_dict() == pytest.approx(dict(zip(TWO_DAYS, USE / 1000, strict=True)))
    assert read.attrs["timezone"] == "America/New_York"
    assert "left out received, delivered W, delivered therm" in repairs(read)
    assert_allclose(folder.read(text, column="received"), 0.005)
    assert_allclose(folder.read(text, column="delivered W"), 9.999)


@pytest.mark.parametrize(
    ("field", "whole", "parts"),
    [("phase", 225, (129, 65, 33)), ("phase", 769, (513, 257)), ("consumptionTier", 0, (1, 2))],
)
def test_green_button_reads_the_total_or_else_adds_its_parts(folder, field, whole, parts):
    each = [one for code in parts for one in measured(code, readings(USE), **{field: code})]
    peak = measured(7, readings(9 * USE), dataQualifier=8)
    total = measured(8, readings(5 * USE), **{field: whole})
    assert_allclose(folder.read(feed(*each, *peak, *total)), 5 * USE / 1000)
    assert_allclose(folder.read(feed(*each, *peak)), len(parts) * USE / 1000)
    assert_allclose(folder.read(feed(*each), column=f"delivered {field} {parts[0]}"), USE / 1000)


def test_green_button_days_keep_their_step_when_the_clocks_change(folder):
    short = readings([1], 82800, START + 5 * 86400)
    text = feed(*measured(1, readings([1] * 5, 86400) + short))
    assert "every 24 hours" in str(problems(folder.read, text))


def test_green_button_with_several_meters(folder):
    text = feed(
        *(entry("UsagePoint", "UsagePoint/1", title="Barn"), *measured(1, readings(USE))),
        *(entry("UsagePoint", "UsagePoint/2", title="House"), *measured(2, readings(2 * USE), 2)),
    )
    assert "Barn, House" in str(problems(folder.read, text))
    assert_allclose(folder.read(text, where={"UsagePoint": "house"}), USE / 500)


def test_green_button_readings_with_no_times_follow_their_blocks_start(folder):
    block = tags(interval=tags(duration=172800, start=START))
    block += "".join(tags(IntervalReading=tags(value=value)) for value in np.repeat(USE, 2))
    read = folder.read(feed(*measured(1, block, intervalLength=1800)))
    assert read.to_dict() == pytest.approx(dict(zip(TWO_DAYS, USE / 500, strict=True)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (feed(*measured(1, readings(USE)))[:3000], "damaged XML"),
        (feed(*measured(1, readings(["many"] * 48))), "line 4"),
        (feed(*measured(1, readings([1] * 5, 86400))), "hides its swings"),
        (feed(measured(1, readings(USE))[2]), "unit is unknown"),
        ("<html><table><tr><td>1<br></td></tr></table></html>", "not Green Button"),
    ],
    ids=range(5),
)
def test_xml_that_cannot_be_used(folder, text, words):
    assert words in str(problems(folder.read, text))


def blocks(*ways):
    rows = ["Energy Usage Information", "For location: 1 HIGH ST", ""]
    for first in (0, 24):
        rows.append(f"Data for period starting: {TWO_DAYS[first]} for 24 hours")
        for way, factor in ways:
            rows.append(
                f"Energy {way} time period,Usage {way}(Real energy in kilowatt-hours),Quality"
            )
            for time, value in zip(TWO_DAYS[first:][:24], USE[first:], strict=False):
                rows.append(f'"{time}\xa0to\xa0{time + pd.Timedelta("1h")}","{factor * value}",""')
            rows.append("")
    return lines(*rows)


def test_a_table_in_daily_blocks(folder):
    assert_allclose(folder.read(blocks(("consumption", 1))), USE)
    both = blocks(("Delivered", 1), ("Received", 2))
    assert_allclose(read := folder.read(both), USE)
    assert "left out the rows under Energy Received" in repairs(read)
    assert_allclose(folder.read(both, where={"block": "received"}), 2 * USE)
    exports_first = blocks(("Received", 2), ("Delivered", 1))
    assert 'block = "Energy Delivered time period"' in str(problems(folder.read, exports_first))
    assert_allclose(
        folder.read(exports_first, where={"block": "Energy Delivered time period"}), USE
    )


@pytest.mark.parametrize("between", ["Readings\ntime,Usage 2023 (kWh)\n", "Readings\n", "\n"])
def test_blocks_that_are_alike_are_chosen_by_number(folder, between):
    first, *rest = (stamped(TWO_DAYS, n * USE, header="").lstrip() for n in (0, 1, 2))
    text = between.join(["Readings\ntime,Usage 2023 (kWh)\n" + first, *rest])
    assert "3 blocks of rows, as in where = { block = 2 }" in str(problems(folder.read, text))
    assert_allclose(folder.read(text, where={"block": 2}), USE)
    assert_allclose(folder.read(text, where={"block": [2, 3]}), 3 * USE)
    assert "it has 3 block(s)" in str(problems(folder.read, text, where={"block": 4}))


@pytest.mark.parametrize(
    ("above", "row"),
    [
        (
            "Name,A\nService,1\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
            "Electric usage,{0:%Y-%m-%d,%H:%M},{1:%H:%M},{2},kWh,$0.10,",
        ),
        (
            "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES",
            "Electric usage,{0:%Y-%m-%d,%H:%M},{1:%H:%M},{2},0.5,$0.10",
        ),
        (
            "Meter Number,0123\nInterval UOM,Minute(s)\nReading Start,6/13/2023 00:00\n"
            "Reading End,6/14/2023 23:45\nTotal Duration,2 Days\nTotal Usage,817.4\nUOM,kWh\n"
            "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
            '"0123","{0:%m/%d/%Y}","{0:%I:%M %p}","15","{2}","","{2}"',
        ),
    ],
    ids=["usage", "import", "consumption"],
)
def test_green_button_csv(folder, above, row):
    quarters = zip(hours(TWO_DAYS[0], 192, "15min"), np.repeat(USE, 4) / 4, strict=True)
    rows = (row.format(time, time + pd.Timedelta("14min"), value) for time, value in quarters)
    read = folder.read(lines(above, *rows))
    assert read.to_dict() == dict(zip(TWO_DAYS, USE, strict=True))
    assert read.attrs["format"] == "Green Button CSV"


def test_aemo_ends_its_intervals_in_market_time_and_changes_its_step(folder):
    starts = hours(TWO_DAYS[0], 48, "30min").append(hours(TWO_DAYS[24], 288, "5min"))
    ends = starts[1:].append(pd.DatetimeIndex(["2023-06-15"]))
    rows = (
        ["SA1", f"{end:%Y/%m/%d %H:%M:%S}", 2, USE[TWO_DAYS.get_loc(start.floor("h"))], "TRADE"]
        for start, end in zip(starts, ends, strict=True)
    )
    text = lines("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows)
    perth = folder.read(text, "price", site_timezone="Australia/Perth")
    assert perth.index[0] == pd.Timestamp("2023-06-12 22:00")
    assert_allclose(perth, USE / 1000)
    assert_allclose(folder.read(text), 2000)


def test_registers_in_rows_are_added_on_one_clock(folder):
    wall = (YEAR - pd.Timedelta("1h")).tz_localize("UTC").tz_convert("Europe/Paris")
    rows = []
    for time, value in zip(wall, CLEAN, strict=True):
        rate = "peak" if 17 <= time.hour < 20 else "day" if 7 <= time.hour < 17 else "night"
        rows += [
            f"{time:%Y-%m-%d %H:%M},{way} {rate},{x}" for way, x in (("export", 1), ("use", value))
        ]
    text = lines("time,Register,kWh", *rows)
    (refusal,) = problems(folder.read, text).values()
    offered = refusal.partition(" = [")[2].partition("]")[0].replace('"', "").split(", ")
    assert sorted(offered) == ["use day", "use night", "use peak"]
    assert_allclose(folder.load(text, "Europe/Paris", where={"Register": offered}), CLEAN)


def test_registers_in_columns_are_added_even_as_running_totals(folder):
    peak = (YEAR.hour > 6)[:241]

    def read(high, low):
        cells = [
            f"{a}," if is_peak else f",{b}" for a, b, is_peak in zip(high, low, peak, strict=False)
        ]
        return folder.read(stamped(YEAR[:241], cells, header="t,T1 kWh,T2 kWh"), column=[2, 3])

    assert_allclose(read(CLEAN, CLEAN), CLEAN[:241])
    high, low = (np.cumsum(CLEAN[:241] * part).round(2) + 9000 for part in (peak, ~peak))
    # The first peak reading has none before it, so what it counted cannot be known.
    assert_allclose(read(high, low)[7:], CLEAN[8:241])


def test_a_gap_in_one_of_two_meters_is_no_zero_unless_the_study_says_so(folder):
    second = np.where(YEAR.month < 7, "", "2")
    columns = stamped(YEAR, [f"1,{cell}" for cell in second], header="t,A (kW),B (kW)")
    rows = stamped(YEAR, ["A,1"] * 8760, header="t,meter,kW") + stamped(
        YEAR[4344:], ["B,2"] * 4416, header=""
    )
    for text, keys in ((columns, {"column": ["A", "B"]}), (rows, {"where": {"meter": ["A", "B"]}})):
        assert "part of a year" in str(problems(folder.load, text, **keys))
        assert folder.load(text, fill="zero", **keys).sum() == 8760 + 2 * 4416


@pytest.mark.parametrize("hour", [3, 12])
def test_flows_that_are_blank_when_zero_are_offered_the_fill_that_adds_them(folder, hour):
    flows = np.c_[YEAR.hour < 8, YEAR.hour > 5, YEAR.hour == hour] * [1, 2, 4]
    cells = [",".join(str(flow or "") for flow in row) for row in flows]
    text, keys = stamped(YEAR, cells, header="t,a (kW),b (kW),c (kW)"), {"column": [2, 3, 4]}
    assert 'set fill = "zero"' in str(problems(folder.load, text, **keys))
    assert_allclose(folder.load(text, fill="zero", **keys), flows.sum(1))


def logged(seed, least, most, start="2023-06-13", days=4):
    """Uneven UTC times, a running total at each, and the true kW in each hour."""
    rng = np.random.default_rng(seed)
    seconds = np.r_[0, rng.integers(least, most, days * 86400 // least).cumsum()]
    seconds = seconds[seconds < days * 86400]
    edges = 3600 * np.arange(24 * days + 1)

    def total(at):
        return 500 + at / 1200 + 4 * np.sin(at * 2 * np.pi / 86400)

    times = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(seconds, "s")
    return times, total(seconds).round(4), np.diff(total(edges))


@pytest.mark.parametrize(("least", "most"), [(20, 45), (10, 400), (840, 960), (300, 3000)])
@pytest.mark.parametrize("keys", [{"unit": "kWh"}, {"cumulative": True}])
def test_a_running_total_may_have_uneven_stamps_and_words_for_gaps(folder, least, most, keys):
    times, totals, use = logged(most, least, most)
    cells = totals.astype(object)
    cells[[1, 40, 41, 90]] = "unknown", "unavailable", "offline", "ERR"
    text = stamped(times, cells, "%Y-%m-%dT%H:%M:%S.000Z", "last_changed,state")
    assert_allclose(folder.read(text, **keys)[:94], use[:94], rtol=0.04)
    assert "Set cumulative = true" in str(problems(folder.read, text))


@pytest.mark.parametrize("start", ["2023-03-24", "2023-10-27"])
def test_uneven_readings_may_follow_the_clocks(folder, start):
    times, totals, use = logged(0, 200, 1500, start)
    text = stamped(times.tz_convert("Europe/Berlin"), totals, "%F %T", "time,kWh")
    assert_allclose(folder.read(text, site_timezone="Europe/Berlin")[:94], use[:94], rtol=0.04)


def test_several_sensors_at_uneven_times_are_chosen_among(folder):
    logs = {name: logged(seed, 200, 1500) for seed, name in enumerate(["house", "barn"])}
    rows = ([name, *row] for name, log in logs.items() for row in zip(*log[:2], strict=True))
    text = lines("entity_id,last_changed,kWh", *rows)
    assert 'where = { "entity_id" = "house" }' in str(problems(folder.read, text))
    both = folder.read(text, where={"entity_id": ["house", "barn"]})
    assert_allclose(both[:94], 2 * logs["house"][2][:94], rtol=0.04)


def test_power_at_uneven_times_is_refused_for_that(folder):
    times, totals, _ = logged(0, 200, 1500)
    text = stamped(times, totals % 1, "%F %T", "time,kW")
    assert "no regular time step" in str(problems(folder.read, text))


def test_one_register_alone_is_offered_no_fill_that_invents_energy(folder):
    night = YEAR[(YEAR.hour < 7) | (YEAR.day_of_week > 4)]
    text = stamped(night, np.ones(len(night)), header="t,kWh")
    (refusal,) = problems(folder.load, text).values()
    assert "registers" in refusal
    assert "nearest-week" not in refusal and "interpolate" not in refusal
    assert any("overstates" in note for note in folder.study(text, fill="interpolate").notes)


@pytest.mark.parametrize(("heading", "row"), [("start", 0), ("start", 3), ("end", 0), ("end", 3)])
def test_an_hours_energy_may_stand_on_any_of_its_quarter_hours(folder, heading, row):
    times = hours(TWO_DAYS[0], 192, "15min") + pd.Timedelta(minutes=15 * (heading == "end"))
    cells, expected = np.full((48, 4), "", object), USE.astype(float)
    cells[:, row] = USE
    cells[20], expected[20] = "", np.nan
    cells[36:] = USE[36:, None] / 4  # a new meter, which fills every row
    read = folder.read(stamped(times, cells.ravel(), header=f"{heading},kWh"))
    assert_allclose(read[TWO_DAYS], expected)


def test_a_plants_running_total_makes_a_profile(folder):
    made = np.where((YEAR.hour > 8) & (YEAR.hour < 15), 0.5 + YEAR.day % 5, 0)
    text = stamped(hours(YEAR[0], 8761), 300 + np.r_[0, made.cumsum()], header="t,Yield")
    source = {"file": folder.write(text), "capacity": 6}

    def profile(**keys):
        return study(
            {"pv": {"size": 1, "profile": "sun"}}, series={"sun": source | keys}
        ).series.sun

    assert "Set cumulative = true" in str(problems(profile))
    assert_allclose(profile(cumulative=True), made / 6)
    assert_allclose(profile(unit="kWh"), made / 6)
