"""Reading a year of hourly values from a comma-separated or TMY3 file."""

import csv
from datetime import timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import bad_input, suggest
from mgjax.series.sun import Place
from mgjax.series.year import HOURS, STAMPS, Values, standard_offset


class Column(NamedTuple):
    heading: str
    values: Values


def _rows(path: Path) -> list[list[str]]:
    try:
        text = path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise bad_input(str(path), "is not UTF-8 text", "Save it as CSV in UTF-8.") from None
    return list(csv.reader(text.splitlines()))


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def read_tmy3(path: Path) -> tuple[dict[str, Values], Place]:
    """The weather in a TMY3 file, and where it was measured."""
    import pvlib

    try:
        table, site = pvlib.iotools.read_tmy3(path, encoding="latin-1")
        weather = {
            name: table[name].to_numpy(float)
            for name in ("ghi", "dni", "dhi", "temp_air", "wind_speed")
        }
    except (ValueError, KeyError, IndexError):
        raise bad_input(
            str(path), "is not a TMY3 file", "Give ghi, temp_air and wind_speed as separate series."
        ) from None
    return weather, Place(site["latitude"], site["longitude"], site["TZ"])


def read_column(path: Path, column: str | None, zone: str | None, site_zone: str | None) -> Column:
    """One column of a table whose first column may hold ISO stamps."""
    rows = [(line, row) for line, row in enumerate(_rows(path), 1) if any(row)]
    first = next((i for i, (_, row) in enumerate(rows) if any(map(_is_number, row))), None)
    if first is None:
        raise bad_input(str(path), "holds no numbers", "Give one comma-separated row an hour.")
    body, width = rows[first:], len(rows[first][1])
    header = rows[first - 1][1] if first else []
    header = [cell.strip() for cell in header] if len(header) == width else [""] * width
    numeric = [i for i, cell in enumerate(body[0][1]) if _is_number(cell)]
    if column is None and len(numeric) > 1:
        raise bad_input(str(path), "has several columns", f"Set column to one of: {header}.")
    if column is not None and column not in header:
        raise bad_input(str(path), f'has no column "{column}"', suggest(column, header))
    index = numeric[0] if column is None else header.index(column)
    for line, row in body:
        if len(row) != width or not _is_number(row[index]) or not np.isfinite(float(row[index])):
            raise bad_input(f"{path}, line {line}", "has no usable number", "Put one in.")
    values = np.array([float(row[index]) for _, row in body])
    if 0 not in numeric:
        try:
            stamps = pd.to_datetime([row[0] for _, row in body], format="ISO8601")
        except ValueError:
            raise bad_input(str(path), "has unreadable stamps", "Write 2023-01-31 14:00.") from None
        values = on_year(pd.Series(values, stamps), zone, site_zone, str(path))
    return Column(header[index], values)


def on_year(series: pd.Series, zone: str | None, site_zone: str | None, place: str) -> Values:
    """Hourly values with stamps, in the order of the model's year."""
    stamps = series.index
    if zone or stamps.tz:
        if site_zone is None:
            raise bad_input(place, "has a time zone but the site has none", "Set site.timezone.")
        stamps = stamps if stamps.tz else stamps.tz_localize(zone, ambiguous="infer")
        stamps = stamps.tz_convert(timezone(timedelta(hours=standard_offset(site_zone))))
    elif stamps.equals(pd.date_range(f"{stamps[0].year}-01-01", periods=HOURS, freq="h")):
        return series.to_numpy(float)
    by_date = pd.Series(series.to_numpy(float), stamps.strftime("%m-%d %H:%M"))
    by_date = by_date[~by_date.index.str.startswith("02-29")]
    wanted = STAMPS.strftime("%m-%d %H:%M")
    if sorted(by_date.index) != list(wanted):
        raise bad_input(place, "is not one year of hourly rows", "Give each hour exactly once.")
    return by_date[wanted].to_numpy()
