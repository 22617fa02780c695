"""Weather formats that pvlib reads: EPW, TMY3, NSRDB and PVGIS."""

import io
import re
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series import units, zones
from mgjax.series.files import numerals
from mgjax.series.files.cells import Sheet
from mgjax.series.files.columns import Column, Want, choose, make_track
from mgjax.series.files.stamping import typical_stamps
from mgjax.series.record import About, Record, Rows, Stamps
from mgjax.series.units import WEATHER
from mgjax.series.year import DAY, Values, as_minutes

_EPW_FILL = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
# pvlib knows these headings only as they are downloaded.
_SPELT = """Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2),DHI (W/m^2),Dry-bulb (C)
Wspd (m/s),Latitude,Longitude,Time Zone,Local Time Zone,Source,Version,Year,Month,Day,Hour,Minute
GHI,DNI,DHI,Temperature,Wind Speed,Tdry,Wspd
time,time(UTC),P,G(h),Gb(n),Gd(h),G(i),Gb(i),Gd(i),Gr(i),T2m,WS10m,Int"""
_SPELLING = {heading.casefold(): heading for heading in re.split("[,\n]", _SPELT)}
# SAM's other names for the same things.
_SPELLING |= {"lat": "Latitude", "lon": "Longitude", "tz": "Time Zone", "dry bulb": "Tdry"}
_SPELLING |= {"gh": "GHI", "dn": "DNI", "df": "DHI", "beam": "DNI", "diffuse": "DHI"}
_PIECES = ("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse")


class _Read(NamedTuple):
    about: About
    table: pd.DataFrame  # under the file's own headings
    names: dict[str, str]  # pvlib's name for each heading that it knows
    stamps: Stamps


def _typical(minutes: Any, zone: str, label: str) -> Stamps:
    return typical_stamps(minutes // DAY * DAY, minutes % DAY, zone, label)


def _epw(iotools: Any, lines: list[str]) -> _Read:
    table, site = iotools.read_epw(io.StringIO("\n".join(filter(None, lines))))
    minutes = as_minutes(table.index)
    if (per_hour := int(table.index.value_counts().max())) > 1:  # pvlib leaves out the minutes
        minutes = minutes + table.groupby(level=0).cumcount().to_numpy() * (60 // per_hour)
    for name, code in _EPW_FILL.items():
        table[name] = (
            table[name].astype(float).mask(lambda values, code=code: values >= code, -9999)
        )
    place = {key: site[key] for key in ("latitude", "longitude")}
    about = About(format="EPW", utc_offset=site["TZ"], wind_height=10, **place)
    return _Read(about, table, {}, _typical(minutes, zones.fixed(60 * site["TZ"]), "start"))


def _tmy3(iotools: Any, lines: list[str]) -> _Read:
    table, site = iotools.read_tmy3(
        io.StringIO("\n".join(filter(None, lines))), map_variables=False
    )
    stamps = _typical(as_minutes(table.index), zones.fixed(60 * site["TZ"]), "end")
    place = {key: site[key] for key in ("latitude", "longitude")}
    about = About(format="TMY3", utc_offset=site["TZ"], wind_height=10, **place)
    return _Read(about, table, iotools.tmy.VARIABLE_MAP, stamps)


def _nsrdb(iotools: Any, lines: list[str]) -> _Read:
    first, second, *rest = filter(None, lines)
    site = dict(zip(first.split(","), second.split(","), strict=False))
    offset = float(site["Time Zone"])
    # SAM's files lack what pvlib insists on, and it takes no zone that is half an hour out.
    header = ["Latitude,Longitude,Time Zone,Local Time Zone,Elevation", "0,0,0,0,0"]
    if "Minute" not in rest[0]:
        rest = [f"Minute,{rest[0]}", *(f"30,{line}" for line in rest[1:])]
    table, _ = iotools.read_nsrdb_psm4(io.StringIO("\n".join(header + rest)), map_variables=False)
    minutes = as_minutes(table.index) - 60 * (table["Hour"].max() == 24)  # hours 1 to 24
    zone = zones.fixed(60 * offset)
    step = int(np.median(np.diff(minutes)))
    stamps = Stamps(minutes // step * step, None, zone, "start")
    if (
        table["Year"].nunique() > 1
        and len(table) * step <= 366 * DAY
        and np.ptp(minutes) > 366 * DAY
    ):
        stamps = _typical(stamps.local, zone, "start")
    modern = site.get("Source") == "NSRDB" and not re.match(r"v?[12]\.", site.get("Version", ""))
    about = About(
        format="NSRDB/SAM",
        latitude=float(site["Latitude"]),
        longitude=float(site["Longitude"]),
        utc_offset=float(site.get("Local Time Zone") or offset),
        wind_height=2 if modern else 10,  # from version 3, its wind is MERRA-2's at 2 m
        sample_hour=float(np.mean(minutes % 60)) / 60,
    )
    return _Read(
        about, table, iotools.psm4.VARIABLE_MAP | {"Tdry": "temp_air", "Wspd": "wind_speed"}, stamps
    )


def _pvgis(iotools: Any, lines: list[str]) -> _Read:
    facts: dict[str, Any] = {}
    if typical := any(line.startswith("time(UTC)") for line in lines[:40]):
        data = io.BytesIO("\n".join(filter(None, lines)).encode())
        table, meta = iotools.read_pvgis_tmy(data, "csv", map_variables=False)
    else:
        last = max(i for i, line in enumerate(lines) if re.match(r"\d{8}:", line))
        text = "\n".join([*filter(None, lines[: last + 1]), "", *lines[last + 1 :]])
        table, meta = iotools.read_pvgis_hourly(io.StringIO(text), "csv", map_variables=False)
        for key, value in meta["inputs"].items():
            if found := re.match(r"-?[\d.]+", str(value)):
                facts[key.split()[0]] = float(found[0])
    inputs, minutes = meta["inputs"], as_minutes(table.index)
    names, plane = dict(iotools.pvgis.VARIABLE_MAP), None
    if "Slope" in facts and "Azimuth" in facts:
        plane = facts["Slope"], (facts["Azimuth"] + 180) % 360  # its azimuth is from the south
    if facts.get("Slope") == 0 and "G(i)" in table:
        names["G(i)"] = "ghi"
    about = About(
        format="PVGIS TMY" if typical else "PVGIS hourly",
        latitude=inputs["latitude"],
        longitude=inputs["longitude"],
        wind_height=10,
        capacity=facts.get("Nominal"),
        plane=plane,
        sample_hour=minutes[0] % 60 / 60 + inputs.get("irradiance time offset", 0),
    )
    hours = minutes // 60 * 60
    stamps = _typical(hours, "UTC", "start") if typical else Stamps(hours, None, "UTC", "start")
    return _Read(about, table, names, stamps)


_Reader = Callable[[Any, list[str]], _Read]


def _recognise(rows: list[list[str]]) -> tuple[str, _Reader] | None:
    first, second, third = (list(map(_respelt, row)) for row in [*rows, [""], [""]][:3])
    if first[0].upper() == "LOCATION" and second[0].upper() == "DESIGN CONDITIONS":
        return "EPW", _epw
    if second[:2] == ["Date (MM/DD/YYYY)", "Time (HH:MM)"]:
        return "TMY3", _tmy3
    if {"Latitude", "Longitude", "Time Zone"} <= set(first) and "Year" in third:
        return "NSRDB", _nsrdb
    if first[0].startswith("Latitude (decimal degrees)"):
        return "PVGIS", _pvgis
    return None


def _respelt(heading: str) -> str:
    return _SPELLING.get(heading.casefold(), heading)


def _as_downloaded(sheet: Sheet, skip: int) -> list[str]:
    """The sheet's lines with commas and decimal points again, if a spreadsheet has changed them."""

    def cell(text: str) -> str:
        if "," in text:
            return text.replace(",", "." if re.fullmatch(r"-?\d+,\d+", text) else " ")
        return _respelt(text) if text[:1].isalpha() else text

    lines = (",".join(map(cell, row)).rstrip(",") for line, row in sheet.rows() if line >= skip)
    return [re.sub(r":,(?=[^,]*$)", ": ", line) for line in lines]


def _column(number: int, heading: str, names: dict[str, str]) -> Column:
    name = names.get(heading, heading)
    role = "poa_global" if name in _PIECES else name if name in WEATHER else None
    if heading == "P":
        return Column(number, heading, units.parse("W"), "profile")
    return Column(number, heading, units.parse(units.INSIDE[WEATHER[role]]) if role else None, role)


def _numbers(column: pd.Series, name: str) -> Values:
    if pd.api.types.is_numeric_dtype(column) and not np.isinf(column).any():
        return column.to_numpy(float)
    cells = column.astype(object).fillna("").map(str).tolist()
    return numerals.parse(
        cells, lambda _: ".", lambda row: f"{name}, {column.name}, row {row + 1} of the data"
    )


def read_weather(sheet: Sheet, want: Want) -> Record | None:
    """The rows that `want` asks for, or `None` if the sheet is in none of these formats."""
    head = list(islice(((line, row) for line, row in sheet.rows() if any(row)), 12))
    starts = ((line, _recognise([row for _, row in head[i:]])) for i, (line, _) in enumerate(head))
    line, known = next((start for start in starts if start[1]), (0, None))
    if known is None:
        return None
    from pvlib import iotools

    lines = _as_downloaded(sheet, line)
    try:
        about, table, names, stamps = known[1](iotools, lines)
        if table.empty:
            raise ValueError("it has no rows")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        reason = str(error).partition("\n")[0][:120]
        raise bad_input(
            sheet.name,
            f"starts like {known[0]} but cannot be read as it ({reason})",
            "Use the file as it was downloaded, or save a plain table with named columns.",
        ) from None
    numeric = [
        heading
        for heading in table
        if pd.api.types.is_numeric_dtype(table[heading]) or names.get(heading) in WEATHER
    ]
    columns = [_column(number, heading, names) for number, heading in enumerate(numeric, 1)]
    tracks = {}
    for name, some in choose(want, columns, sheet.name).items():
        chosen = [(one, _numbers(table[one.heading], sheet.name)) for one in some]
        tracks[name] = make_track(name, chosen, want, about.capacity, sheet.name)
    return Record(about, [Rows(stamps, tracks)])
