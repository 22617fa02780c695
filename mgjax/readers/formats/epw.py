"""EnergyPlus weather (EPW) files, which pvlib reads."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.readers.sheets import Sheet
from mgjax.readers.table import numerals
from mgjax.readers.table.columns import Column, choose_columns, make_tracks, with_choice
from mgjax.readers.table.preamble import checked_site
from mgjax.readers.table.reading import number_among, numbering_remarks
from mgjax.readers.table.timestamps import typical_stamps
from mgjax.series import units, zones
from mgjax.series.record import About, Record, Rows, Want
from mgjax.series.units import WEATHER
from mgjax.series.year import DAY, Values, as_minutes

_FILL = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_FIRST_VALUE = 7  # after the year, month, day, hour, minute and flags


def _restore_lines(sheet: Sheet, first: int) -> list[str]:
    """The sheet's lines with commas and decimal points again, if a spreadsheet has changed them."""

    def cell(text: str) -> str:
        return text.replace(",", "." if re.search(r"\d,\d+$", text) else " ")

    rows = (row for line, row in sheet.rows() if line >= first and any(row))
    return [",".join(map(cell, row)).rstrip(",") for row in rows]


def _find_zone(header: list[str], about: About) -> tuple[str, About, list[str]]:
    """The zone of the rows. PVGIS writes its UTC rows under a header that names the local zone."""
    offset = re.search(r"(?i)irradiance time offset[^\d+-]*([+-]?\d+(\.\d+)?)", "\n".join(header))
    if not offset and not re.match(r"(?i)LOCATION,unknown,-,unknown,ECMWF/ERA,", header[0]):
        return zones.fixed(60 * (about.utc_offset or 0)), about, []
    # Its offset is from the end of the hour. Its other formats, with none, sample at the start.
    sample_hour = float(offset[1]) % 1 if offset else 0.0
    about = replace(about, format="PVGIS EPW", utc_offset=None, sample_hour=sample_hour)
    remarks = ["it is from PVGIS, so its rows were read as UTC, whatever zone its header names"]
    return "UTC", about, remarks


def _numbers(column: pd.Series, name: str) -> Values:
    if pd.api.types.is_numeric_dtype(column) and not np.isinf(column).any():
        values = column.to_numpy(float)
    else:
        cells = column.astype(object).fillna("").map(str).tolist()
        values = numerals.parse(
            cells, lambda _: ".", lambda row: f"{name}, {column.name}, row {row + 1} of the data"
        )
    return np.where(values >= _FILL.get(str(column.name), np.inf), -9999, values)


def read_epw(sheet: Sheet, want: Want) -> Record | None:
    """The columns that `want` asks for, or `None` if the sheet is no EPW."""
    head = sheet.head(12)
    firsts = [row[0].upper() for _, row in head]
    if "DESIGN CONDITIONS" not in firsts or "LOCATION" not in firsts:
        return None
    from pvlib import iotools

    place = sheet.name
    lines = _restore_lines(sheet, head[firsts.index("LOCATION")][0])
    try:
        table, site = iotools.read_epw(io.StringIO("\n".join(lines)))
        if table.empty:
            raise ValueError("it has no rows")
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        reason = str(error).partition("\n")[0][:120]
        message = f"starts like EPW but cannot be read as it ({reason})"
        mend = "Use the file as it was downloaded, or save a plain table with named columns."
        raise bad_input(place, message, mend) from None
    minutes = as_minutes(table.index)
    if (per_hour := int(table.index.value_counts().max())) > 1:  # pvlib leaves out the minutes
        minutes = minutes + table.groupby(level=0).cumcount().to_numpy() * (60 // per_hour)
    about = checked_site("EPW", site["latitude"], site["longitude"], site["altitude"], site["TZ"])
    zone, about, remarks = _find_zone(lines[:8], about)
    columns = [
        Column(number, name, units.parse(units.INSIDE[WEATHER[name]]), name)
        if name in WEATHER
        else Column(number, name)
        for number, name in enumerate(table, 1)
        if number >= _FIRST_VALUE
    ]
    numeric = [
        number
        for number, name in enumerate(table, 1)
        if name in WEATHER or pd.api.types.is_numeric_dtype(table[name])
    ]
    columns = number_among(numeric, columns)
    chosen = choose_columns(want, columns, place)
    tracks = make_tracks(chosen, lambda one: _numbers(table[one.heading], place), want, place)
    stamps = typical_stamps(minutes // DAY * DAY, minutes % DAY, zone, "start")
    about = with_choice(replace(about, wind_height=10), columns, chosen)
    remarks = [*([] if want.options.timezone else remarks), *numbering_remarks(want, chosen)]
    return Record(about, [Rows(stamps, tracks)], remarks)
