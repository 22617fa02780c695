"""Tables as people save them. Each small file holds the same four hours."""

import io
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
import xlwt
from forms import repairs
from sample_files import workbook
from systems import problems

import mgjax

TIMES = pd.date_range("2023-01-13 22:00", periods=4, freq="h")
VALUES = [1234.5, 987.25, 0, 1500]
PLAIN = """time,load
2023-01-13 22:00,1234.5
2023-01-13 23:00,987.25
2023-01-14 00:00,0
2023-01-14 01:00,1500
"""
ISO = list(TIMES.strftime("%Y-%m-%d %H:%M"))
COMMAS = ["1234,5", "987,25", "0", "1500"]


def rows(header, stamps=ISO, values=VALUES, mark=","):
    return header + "\n" + "".join(f"{a}{mark}{b}\n" for a, b in zip(stamps, values, strict=True))


def written(stamp, header="time,load"):
    return rows(header, TIMES.strftime(stamp))


FORMS = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "cp1252": rows("Période,Puissance appelée").encode("cp1252"),
    "cp1251": rows("Время,Нагрузка").encode("cp1251"),
    "utf-32": PLAIN.encode("utf-32"),
    "bytes that cp1252 lacks": rows("Čas,Spotřeba (síť)").encode("cp1250"),
    "shift-jis": rows("日時,電力量、合計").encode("shift_jis"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces, unit and decimal commas": rows("time Load (kW)", values=COMMAS, mark=" "),
    "all quoted": '"' + PLAIN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "a break in a heading": rows('time,"Load\n(MW)"', values=[value / 1000 for value in VALUES]),
    "a stray quote": '"Report\n' + PLAIN,
    "a spaced unit": rows("time,Import K Wh"),
    "a unit in the footer": rows("t,v", values=[value / 1000 for value in VALUES]) + "All in MW",
    "an amount in a title": "A 5 MW site\n" + PLAIN,
    "a title that only looks like a zone": "Time series of wet days, exported 09:30 UTC\n" + PLAIN,
    "a time of publication": rows(
        "Date,Hour,kW,Updated",
        TIMES.strftime("%Y-%m-%d,%H"),
        [f"{v},2023-02-01 0{i}:00" for i, v in enumerate(VALUES)],
    ),
    "parts in another language": written("%Y,%m,%d,%H:%M", "Vuosi,Kk,Pv,Klo,Teho"),
    "am and pm apart": written("%Y-%m-%d,%I:%M,%p", "Date,Time,Half,load"),
    "a wandering logger": rows("t,v", TIMES + pd.to_timedelta([0, 0, 0, 70], "s")),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "decimal commas": rows("Zeit;Last", values=COMMAS, mark=";"),
    "quoted decimal commas": rows("time,load", values=[f'"{cell}"' for cell in COMMAS]),
    "thousands commas": rows("time,load", values=['"1,234.5"', "987.25", "0", '"1,500"']),
    "thousands points": rows("t;l", values=["1.234,5", "987,25", "0", "1.500"], mark=";"),
    "thousands spaces": rows("t;l", values=["1\u202f234,5", "987,25", "0", "1 500"], mark=";"),
    "thousands apostrophes": rows("t;l", values=["1'234.5", "987.25", "0", "1'500"], mark=";"),
    "exponents": rows("time,load", values=["1.2345E+03", "9.8725e2", "0", "+1.5e3"]),
    "titles": "Meter report, site 12\nExported,2024-02-01\n\n" + PLAIN,
    "a date as a title": "2024-02-01\n" + PLAIN,
    "padded title": "Meter report,\n,\n" + PLAIN,
    "unit row": rows("time,load\n,W", values=[1000 * value for value in VALUES]),
    "logger rows": rows("TIMESTAMP,P\nTS,MW\n,Avg", values=[value / 1000 for value in VALUES]),
    "unit in a title": rows("Values in MW\ntime,load", values=[value / 1000 for value in VALUES]),
    "unit column": rows("time,load,unit", values=[f"{value * 1000},Wh" for value in VALUES]),
    "footer": PLAIN + "\nTotal,3721.75\nSource: the utility\n",
    "blank rows": PLAIN.replace("\n", "\n\n,\n"),
    "comments": "# made by a logger\n" + PLAIN.replace("987.25\n", "987.25\n# restarted\n"),
    "repeated header": PLAIN.replace("987.25\n", "987.25\ntime,load\n"),
    "no header": PLAIN.partition("\n")[2],
    "trailing commas": PLAIN.replace("\n", ",,\n"),
    "stray spaces": PLAIN.replace(",", " , ").upper(),
    "an index column": rows(",time,load", [f"{i},{stamp}" for i, stamp in enumerate(ISO)]),
    "a quality column": rows("time,load,flag", values=[f"{value},A" for value in VALUES]),
    "values first": rows("load,time", VALUES, ISO),
    "newest first": rows("time,load", ISO[::-1], VALUES[::-1]),
    "shuffled": rows(
        "time,load", [ISO[i] for i in (0, 2, 1, 3)], [VALUES[i] for i in (0, 2, 1, 3)]
    ),
    "a repeated row": PLAIN + "2023-01-14 01:00,1500\n",
    "iso": written("%Y-%m-%dT%H:%M:%S.000"),
    "compact": written("%Y%m%d%H%M"),
    "slashes": written("%Y/%m/%d %H:%M"),
    "day first": written("%d/%m/%Y %H:%M"),
    "points": written("%d.%m.%y %H:%M"),
    "month first": written("%m/%d/%Y %H:%M:%S"),
    "twelve hours": written("%m/%d/%Y %I:%M %p"),
    "month names": written("%d-%b-%Y %H:%M"),
    "in words": written('"%A, %B %d, %Y %I %p"'),
    "the last second of the hour": written("%Y-%m-%d %H:59:59"),
    "date and time": written("%d/%m/%Y,%H:%M", "Date,Time,load"),
    "date and hour": written("%Y-%m-%d,%H", "Date,Hour,load"),
    "parts": written("%Y,%m,%d,%H", "YEAR,Month,day,Hour,load"),
    "parts with no header": written("%Y %m %d %H", "").replace(",", " "),
    "day of the year": written("%Y,%j,%H", "year,doy,hour,load"),
    "ranges": rows("period,load", [f"{t} - {t + pd.Timedelta('1h')}" for t in TIMES]),
    **{
        f"hours as {form}": rows(
            "date;Hours;load",
            [f"{t:%d-%m-%Y};" + form.format(t.hour, (t.hour + 1) % last) for t in TIMES],
            mark=";",
        )
        for form, last in (
            ("{:02}\xa0-\xa0{:02}", 24),
            ("{:02}-{:02}", 25),
            ("{}\u2013{}", 25),
            ("{}:00-{}:00", 24),
            ("{}h-{}h", 25),
            ("{:02}00-{:02}00", 25),
            ("{:02}.00 - {:02}.00", 24),
        )
    },
    "a legend": rows(
        "# 1. t. The time\n# 2. P. Power, as a mean (MW)\n# 3. E. Energy (kWh)\nt,P",
        values=[v / 1000 for v in VALUES],
    ),
    "a legend by number": rows(
        "Column 2: mean in MW\nColumn 3: sum in kWh\nt,x", values=[v / 1000 for v in VALUES]
    ),
    "iso intervals": rows(
        "period,load", [f"{t:%FT%T}.0/{t + pd.Timedelta('1h'):%FT%T}.0" for t in TIMES]
    ),
    "start and end": rows("End,Start,load", [f"{t + pd.Timedelta('1h')},{t}" for t in TIMES]),
    "named ending": rows("Interval Ending,load", (TIMES + pd.Timedelta("1h")).astype(str)),
    "24:00": rows(
        "t,load", ["13/1/2023 23:00", "13/1/2023 24:00", "14/1/2023 1:00", "14/1/2023 2:00"]
    ),
    "hours 1 to 24": rows(
        "date,hour,load", ["2023-01-13,23", "2023-01-13,24", "2023-01-14,1", "2023-01-14,2"]
    ),
    "mid-hour": written("%Y-%m-%d %H:30"),
    "unix": rows("timestamp,load", [int(t.timestamp()) for t in TIMES]),
    "padded by a spreadsheet": rows("time,load (MW)", values=[v / 1000 for v in VALUES]).replace(
        "\n", "," * 12 + "\n"
    ),
    "a USGS format row": rows(
        "# in MW\ndatetime\t1_00060\n20d\t14n", values=[v / 1000 for v in VALUES], mark="\t"
    ),
    "a title above bare units": rows(
        "Exported,2024-02-01\ntime,MW", values=[v / 1000 for v in VALUES]
    ),
    "serial days": rows("Date,load", [round(44939 + (22 + i) / 24, 5) for i in range(4)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_hours(folder, form):
    read = folder.read(FORMS[form])
    assert list(read.index) == list(TIMES)
    np.testing.assert_allclose(read, VALUES, rtol=1e-14)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("heading", ["T (°C)", "G (W/m²)", "Prix (€/MWh)", "Größe \u2013 Süd"])
def test_a_headings_few_signs_survive_among_digits(folder, encoding, heading):
    for end in ("", "\n"):  # an even count of bytes may pass for UTF-16
        text = rows(f"time;other;{heading}", values=[f"1;{x}" for x in VALUES], mark=";") + end
        assert folder.read(text.encode(encoding), column=heading, unit="kW").tolist() == VALUES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("cell", ["0", "1.0", ".5"])
def test_a_file_that_is_nothing_like_prose_keeps_its_unit(folder, encoding, cell):
    text = "T (°F)\n" + f"{cell}\n" * 8760 + "\n"
    read = folder.read(text.encode(encoding), "temperature", column="T (°F)")
    np.testing.assert_allclose(read, (float(cell) - 32) / 1.8)


def test_workbooks(folder):
    table = [
        ["Report"],
        [],
        ["When", "Load (kW)"],
        *zip(TIMES.to_pydatetime(), VALUES, strict=True),
    ]
    assert folder.read(workbook(data=table)).to_dict() == dict(zip(TIMES, VALUES, strict=True))
    ends = [(13, time(23)), (13, timedelta(days=1)), (14, time(1)), (14, time(2))]
    apart = [[datetime(2023, 1, day), end, 1.234] for day, end in ends]
    two = workbook(first=table, second=[["Date", "Time", "kW"], *apart])
    assert "first, second" in str(problems(folder.read, two))
    assert folder.read(two, sheet="Second").to_dict() == dict.fromkeys(TIMES, 1.234)


def test_xls_workbooks(folder):
    book, data = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    styles = [xlwt.easyxf(num_format_str=form) for form in ("DD/MM/YYYY", "hh:mm", "0.000")]
    table = [(t.date(), t.time(), v / 1000) for t, v in zip(TIMES, VALUES, strict=True)]
    for line, row in enumerate([("Date", "Time", "Load (MW)"), *table]):
        for column, value in enumerate(row):
            sheet.write(line, column, value, styles[column])
    book.save(data)
    assert folder.read(data.getvalue()).to_dict() == dict(zip(TIMES, VALUES, strict=True))


def test_a_point_that_may_separate_thousands_is_noted(folder):
    text = rows("t\tkW", values=["6.460", "1.250", "7.000", "2.125"], mark="\t")
    assert "the point in numbers like 6.460 was taken as decimal" in repairs(folder.read(text))
    assert repairs(folder.read(text, decimal=".")) == ""
    assert repairs(folder.read(text.replace("1.250", "0.250"))) == ""


def test_one_file_settles_the_dates_and_numbers_of_another(folder):
    doubtful = rows("t;kW", [f"01/12/2023 {hour}:00" for hour in range(20, 24)], ["1.500"] * 4, ";")
    clear = rows("t;kW", [f"01/13/2023 {hour}:00" for hour in range(4)], ["2,5"] * 4, ";")
    read = mgjax.read_series([folder.write(doubtful, "a.csv"), folder.write(clear, "b.csv")]).power
    assert (read.index[0], read.tolist()) == (
        pd.Timestamp("2023-01-12 20:00"),
        [1500] * 4 + [2.5] * 4,
    )


@pytest.mark.parametrize(
    ("quantity", "heading", "factor"),
    [
        ("power", "Load (MW)", 1000),
        ("power", "load_w", 0.001),
        ("power", "LoadMWh", 1000),
        ("power", "Import T1 Wh", 0.001),
        ("power", "Phase A", 1),
        ("power", "Electricity:Facility [J](Hourly)", 1 / 3.6e6),
        ("power", "MWhDelivered", 1000),
        ("price", "Price (USD cents/kWh)", 0.01),
        ("price", "Price [EUR/MWh]", 0.001),
        ("price", "price_eur_mwh", 0.001),
        ("price", "DollarsPerMegawattHour", 0.001),
        ("price", "Preis in ct/kWh", 0.01),
        ("price", "Price (GBP per kWh)", 1),
        ("flow", "Q [L/s]", 0.001),
        ("flow", "Discharge (ft³/s)", 0.028316846592),
        ("speed", "wind km/h", 1 / 3.6),
        ("irradiance", "GHI (kWh/m^2)", 1000),
        ("profile", "PV (W/kWp)", 0.001),
        ("flow", "Streamflow in cubic feet per second", 0.028316846592),
        ("flow", "Flow (cu ft/sec)", 0.028316846592),
        ("flow", "Flow (thousand cfs)", 28.316846592),
        ("flow", "Mean flow (cubic metres per hour)", 1 / 3600),
        ("flow", "flow_litres_per_second", 0.001),
        ("flow", "Discharge (Megalitres/Day)", 1000 / 86400),
        ("flow", "Pumped (US gallons per minute)", 0.003785411784 / 60),
        ("speed", "Wind in kilometres per hour", 1 / 3.6),
        ("flow", "Flow in million cubic metres per day", 1e6 / 86400),
        ("speed", "Wind (tenths of m/s)", 0.1),
        ("speed", "Wind (miles per hour)", 0.44704),
        ("speed", "WindSpeed_FeetPerSecond", 0.3048),
        ("irradiance", "Sun (kilowatts per square metre)", 1000),
        ("irradiance", "Sun_MegajoulesPerMeterSquared", 1e6 / 3600),
        ("irradiance", "Sun [kW m-2]", 1000),
        ("power", "Use in watt hours", 0.001),
        ("power", "Demand (Megawatt-hours)", 1000),
        ("power", "Active energy Wh (A)", 0.001),
        ("power", "Phase (C) power [W]", 0.001),
        ("price", "Price in cents per kilowatt hour", 0.01),
    ],
)
def test_units_come_from_the_heading(folder, quantity, heading, factor):
    read = folder.read(rows(f"time,{heading}"), quantity)
    np.testing.assert_allclose(read, np.multiply(VALUES, factor))


@pytest.mark.parametrize("heading", ["T (°F)", "Air in degrees Fahrenheit", "T deg F"])
def test_fahrenheit(folder, heading):
    read = folder.read(rows(f"time,{heading}", values=[32, 212, -40, 50]), "temperature")
    np.testing.assert_allclose(read, [0, 100, -40, 10], atol=1e-12)


def test_columns_are_chosen_by_name_or_number_and_added(folder):
    text = rows("time, Peak  Use (kW),Night (kW)", values=[f"{value},1" for value in VALUES])
    for column in ("peak use", "PEAK USE (kW)", 2):
        assert folder.read(text, column=column).tolist() == VALUES
    assert folder.read(text, column=["Peak Use", "Night"]).tolist() == [v + 1 for v in VALUES]


STACKED = rows(
    ",Roof,,Barn,\n,Yield,Voltage,Yield,Voltage\n,kW,V,W,V\ntime,Analog,Analog,Analog,Analog",
    values=["1,230,2000,230"] * 4,
)


def test_any_row_of_headings_names_a_column(folder):
    whole = '4 "Barn / Yield / W / Analog"'
    for keys in ({}, {"column": "Yield"}, {"column": "Power"}):
        assert whole in str(problems(folder.read, STACKED, **keys))
    for column in (4, "barn / yield", "Barn / Yield / W / Analog"):
        assert folder.read(STACKED, column=column).tolist() == [2] * 4
    assert folder.read(STACKED.replace("Yield", "Made", 1), column="made").tolist() == [1] * 4


@pytest.mark.parametrize("stamp", ["%Y-%m-%dT%H-05", "%Y-%m-%d %H:%M-05:00"])
def test_an_offset_from_utc_is_no_range(folder, stamp):
    assert list(folder.read(written(stamp), site_timezone="UTC").index) == list(TIMES.shift(5))


@pytest.mark.parametrize(("heading", "cells"), [("POS,MW,GROUP", "1,55,2"), ("OPR_HR,MW", "7,55")])
def test_a_price_that_is_headed_as_power_is_offered_with_its_unit(folder, heading, cells):
    text = rows(f"time,{heading}", values=[cells] * 4)
    assert 'column = "MW" and unit = "/MWh"' in str(problems(folder.read, text, "price"))
    np.testing.assert_allclose(folder.read(text, "price", column="MW", unit="/MWh"), 0.055)


def test_a_number_that_is_both_a_heading_and_a_position_is_noted(folder):
    read = folder.read(rows("time,0,1,2", values=["10,11,12"] * 4), column=2, unit="kW")
    assert read.iloc[0] == 12
    assert 'taken as the heading "2"' in repairs(read)


def test_a_minus_may_follow_its_number(folder):
    assert folder.read(rows("t,kW", values=["1.5-", "2-", "-", 3])).fillna(0).tolist() == [
        -1.5,
        -2,
        0,
        3,
    ]


def test_scale_and_offset_apply_outside_a_study(folder):
    assert folder.read(PLAIN, scale=2, offset=1).tolist() == [2 * value + 1 for value in VALUES]


def test_rows_are_chosen_by_a_columns_value_and_added(folder):
    text = "time,node,kW\n" + "".join(f"{t},A,1\n{t},B,20\n{t},C,300\n" for t in ISO)
    assert 'where = { "node" = "A" }' in str(problems(folder.read, text))
    assert folder.read(text, where={"Node": "b"}).tolist() == [20] * 4
    assert folder.read(text, where={"node": ["A", "C"]}).tolist() == [301] * 4
    assert "A, B, C" in str(problems(folder.read, text, where={"node": "D"}))


@pytest.mark.parametrize(
    ("text", "words", "keys", "first"),
    [
        (rows("t;l", values=["1,234"] * 4, mark=";"), "decimal", {"decimal": ","}, 1.234),
        (rows("t;l", values=["1.234"] * 4, mark=";"), "decimal", {"decimal": ","}, 1234),
        (
            PLAIN.replace("2023-01-1", "01/0")
            .replace("/03", "/03/2023")
            .replace("/04", "/04/2023"),
            "date_order",
            {"date_order": "month-first"},
            1234.5,
        ),
        (rows("time,a,b", values=["1,2"] * 4), '2 "a", 3 "b"', {"column": "b"}, 2),
        (rows("time,Load (kVA)"), "unit", {"unit": "kW"}, 1234.5),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(folder, text, words, keys, first):
    assert words in str(problems(folder.read, text))
    assert folder.read(text, **keys).iloc[0] == first


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("987.25", "error"), "line 3)': '\"error\" is not a number"),
        (PLAIN.replace("987.25", "inf"), "line 3"),
        (PLAIN.replace("987.25", "987,25"), "line 3"),
        (PLAIN.replace("987.25", '"987,25"'), "is not a number"),
        (PLAIN.replace("01-14 00", "02-30 00"), "line 4"),
        (PLAIN.replace("23:00", "25:00"), "line 3"),
        (PLAIN.replace("23:00", "23:00Z"), "line 3"),
        (PLAIN + "oops,5\n2023-01-14 03:00,5\n", "line 6"),
        (PLAIN + "2023-01-14 01:00,7\n", "both 1500 and 7"),
        (PLAIN + "2999-01-14 01:00,7\n2023-01-14 02:00,5\n", "line 6"),
        ("", "no table"),
        ("time,load\n", "no table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0\0\0", "Save it as CSV or .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1\0", "Save it as CSV or .xlsx"),
        (b"PK\x03\x04 not really", "not an .xlsx"),
    ],
)
def test_what_is_broken_is_refused_at_its_place(folder, content, words):
    assert words in str(problems(folder.read, content))


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("readers.sheets.MAX_BYTES", 50),
        ("readers.sheets.MAX_ROWS", 3),
        ("readers.sheets.MAX_COLUMNS", 1),
        ("series.standard_time.MAX_YEARS", 0),
    ],
)
def test_limits(folder, monkeypatch, limit, value):
    monkeypatch.setattr(f"mgjax.{limit}", value)
    assert "beyond the limit" in str(problems(folder.read, PLAIN))
