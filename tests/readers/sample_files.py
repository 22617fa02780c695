"""One year of weather in each source's layout, and workbooks, for the readers' tests."""

import io

import numpy as np
import openpyxl
import pandas as pd
from forms import YEAR
from systems import SUN, study

GHI = np.round(800 * SUN * (1 - YEAR.day.to_numpy() / 100))
TEMP, WIND = YEAR.month.to_numpy() + 0.5, YEAR.hour.to_numpy() / 2
ROWS = list(zip(YEAR, GHI, TEMP, WIND, strict=True))
MIXED = {month: 2000 + 4 * (month % 4) for month in range(1, 13)}  # February is from a leap year

EPW = "\n".join(
    [
        "LOCATION,Somewhere,-,DEU,made up,0,48.0,15.0,1.0,100",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,",
        "COMMENTS 2,",
        "DATA PERIODS,1,1,Data,Sunday,1/1,12/31",
        *(
            f"{MIXED[t.month]},{t.month},{t.day},{t.hour + 1},60,?,{c},"
            f"0,0,0,0,0,0,{g},0,{g},0,0,0,0,0,{w}" + ",0" * 13
            for t, g, c, w in ROWS
        ),
    ]
)
TMY3 = "\n".join(
    [
        '1,"SOMEWHERE, EAST",XX,1.0,48.0,15.0,100',
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Wspd (m/s)",
        *(f"{t:%m/%d}/{MIXED[t.month]},{t.hour + 1:02}:00,{g},{c},{w}" for t, g, c, w in ROWS),
    ]
)
NSRDB = "\n".join(
    [
        "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,Version",
        "NSRDB,48.0,15.0,1,100,1,v3.2.2",
        "Year,Month,Day,Hour,Minute,GHI,Temperature,Wind Speed",
        *(f"{MIXED[t.month]},{t.month},{t.day},{t.hour},30,{g},{c},{w}" for t, g, c, w in ROWS),
    ]
)
SAM = "\n".join(
    [
        "Source,Latitude,Longitude,Time Zone,Elevation",
        "made up,48.0,15.0,1,100.5",
        "Year,Month,Day,Hour,GHI,Tdry,Wspd",
        *(f"2023,{t.month},{t.day},{t.hour},{g},{c},{w}" for t, g, c, w in ROWS),
    ]
)
IN_UTC = list(zip(YEAR, *(np.roll(values, -1) for values in (GHI, TEMP, WIND)), strict=True))
PLACE = [
    "Latitude (decimal degrees): 48.0",
    "Longitude (decimal degrees): 15.0",
    "Elevation (m): 9",
]
PVGIS_TMY = "\n".join(
    [
        *PLACE,
        "month,year",
        *(f"{month},{year}" for month, year in MIXED.items()),
        "time(UTC),T2m,G(h),WS10m",
        *(f"{MIXED[t.month]}{t:%m%d:%H%M},{c},{g},{w}" for t, g, c, w in IN_UTC),
        "",
        "T2m: air temperature",
    ]
)
PVGIS_HOURLY = "\n".join(
    [
        *PLACE,
        "Radiation database:\tmade up\n",
        "Slope: 35 deg.",
        "Azimuth: 0 deg.",
        "Nominal power of the PV system (c-Si) (kWp):\t4.0",
        "time,P,G(i),T2m,WS10m,Int",
        *(f"{t:%Y%m%d:%H}10,{3 * g},{g},{c},{w},0.0" for t, g, c, w in IN_UTC),
        "",
        "P: power (W)",
    ]
)
NASA = "\n".join(
    [
        "-BEGIN HEADER-",
        "NASA/POWER hourly data",
        "Dates (month/day/year): 01/01/2023 through 12/31/2023 in LST",
        "Location: Latitude  48.0   Longitude 15.0",
        "ALLSKY_SFC_SW_DWN     sunshine (MJ/hr)",
        "T2M                   temperature (C)",
        "WS2M                  wind (m/s)",
        "-END HEADER-",
        "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M,WS2M",
        *(f"2023,{t.month},{t.day},{t.hour},{g * 0.0036:.4f},{c},{w}" for t, g, c, w in ROWS),
    ]
)
NINJA = "\n".join(
    [
        "# Renewables.ninja Solar PV",
        "# Units: time in UTC, local_time in Europe/Vienna, electricity in kW",
        '# {"params": {"lat": "48.0", "lon": "15.0", "capacity": "50"}}',
        "time,local_time,electricity",
        *(
            f"{t:%Y-%m-%d %H:%M},{t + pd.Timedelta('1h'):%Y-%m-%d %H:%M},{g / 20}"
            for t, g, *_ in IN_UTC
        ),
    ]
)
TABLE = "time,GHI (W/m2),Air temperature (C),Wind speed (m/s)\n" + "\n".join(
    f"{t},{g},{c},{w}" for t, g, c, w in ROWS
)


def site_of(folder, text, parts=None, name="weather", **keys):
    entry = {"file": folder.write(text, "download.txt")} | keys
    return study(parts or {"pv": {"size": 1, "capital": 1}}, series={name: entry})


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(data)
    return data.getvalue()
