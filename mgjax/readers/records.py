"""A series' record, from files, whose content tells their format, or from a program's arrays."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgjax.errors import InputError, bad_input
from mgjax.readers import sheets
from mgjax.readers.formats.epw import read_epw
from mgjax.readers.formats.green_button import read_green_button
from mgjax.readers.formats.known_tables import RECOGNISERS, json_sheet
from mgjax.readers.formats.month_by_hour import read_month_by_hour
from mgjax.readers.formats.nem12 import read_nem12
from mgjax.readers.sheets import Sheet, text_sheet, workbook_sheet
from mgjax.readers.table.columns import (
    Column,
    choose_columns,
    describe_column,
    make_tracks,
    with_choice,
)
from mgjax.readers.table.reading import read_table
from mgjax.series import zones
from mgjax.series.record import (
    About,
    Record,
    Rows,
    Stamps,
    Want,
    counted_stamps,
    join_rows,
    oldest_first,
    rows_of_a_year,
    too_large,
)
from mgjax.series.year import Values, as_minutes, describe
from mgjax.text import decode

_XML = re.compile(r"(?i)\s*<(\?xml|!|(\w+:)?(feed|entry|IntervalBlock|html|table)\b)")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"]|-?[\d.]+\s*,))')
_DESIGN_DAYS = re.compile(r"(?im)^\s*SizingPeriod:DesignDay\s*,")


def _read_sheet(sheet: Sheet, want: Want) -> Record:
    record = read_epw(sheet, want) or read_month_by_hour(sheet, want)
    if record and want.options.where:
        raise bad_input(sheet.name, "has no rows to choose among", "Remove where.")
    return record or read_nem12(sheet, want) or read_table(sheet, want, RECOGNISERS)


def _read_bytes(name: str, data: bytes, want: Want) -> Record:
    if sheet := workbook_sheet(name, data, want.options):
        return _read_sheet(sheet, want)
    if want.options.sheet is not None:
        raise bad_input(name, "is not a workbook", "Remove sheet.")
    text = decode(data)
    if _XML.match(text):
        return read_green_button(name, text, want)
    if _JSON.match(text):
        return _read_sheet(json_sheet(name, text), want)
    if _DESIGN_DAYS.search(text, endpos=50_000):
        message = "holds EnergyPlus's design days, which are a few extreme days and no year"
        raise bad_input(name, message, "Give the .epw file that came with it.")
    return _read_sheet(text_sheet(name, text, want.options), want)


def _read_file(path: Path, want: Want) -> tuple[Record, str]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise bad_input(str(path), f"cannot be read ({error.strerror})", "Check it.") from None
    return _read_bytes(path.name, data, want), hashlib.sha256(data).hexdigest()


def _read_all(paths: Sequence[Path], want: Want) -> list[tuple[Record, str]]:
    """Each file's record and digest. One with doubtful dates or numbers is read again, last."""
    settled = {}
    for path in paths if len(paths) > 1 else ():
        doubts = want.conventions.doubts
        try:
            read = _read_file(path, want)
        except InputError:
            if want.conventions.doubts == doubts:
                raise
        if want.conventions.doubts == doubts:
            settled[path] = read
    return [settled.get(path) or _read_file(path, want) for path in paths]


def _layout_key(rows: Rows) -> object:
    stamps = rows.stamps
    found = {
        name: (track.heading.casefold(), track.unit[1:]) for name, track in rows.tracks.items()
    }
    return found, list(stamps.arrays()), stamps.zone, stamps.label, stamps.kind


def read_files(paths: Sequence[Path], want: Want) -> tuple[list[Record], list[str]]:
    """One record from all of a series' files, and the SHA-256 of each.

    Files with no dates to join them by, such as typical years, stay a record each. This is the
    step beneath `mgjax.read_series`, which most callers should use.
    """
    if sum(path.stat().st_size for path in paths) > sheets.MAX_BYTES:
        raise too_large(paths[0].name, f"{sheets.MAX_BYTES / 1e9:g} GB")
    records, digests = zip(*_read_all(paths, want), strict=True)
    first = records[0]
    for path, record in zip(paths[1:], records[1:], strict=True):
        if _layout_key(record.selections[0]) != _layout_key(first.selections[0]):
            message = f"differs from {paths[0].name} in its columns, unit or clock"
            raise bad_input(path.name, message, "Export them all in the same way.")
    if first.selections[0].stamps.kind != "calendar" and len(records) > 1:
        return list(records), list(digests)
    selections = [
        join_rows(sorted(map(oldest_first, parts), key=lambda rows: rows.stamps.local[0]))
        for parts in zip(*(record.selections for record in records), strict=True)
    ]
    remarks = list(dict.fromkeys(remark for record in records for remark in record.remarks))
    return [Record(first.about, selections, remarks)], list(digests)


def _stamps_of(index: pd.DatetimeIndex, place: str) -> Stamps:
    if index.hasnans:
        raise bad_input(place, "has a missing time in its index", "Drop that row.")
    local = as_minutes(index)
    if index.tz is None:
        return Stamps(local)
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    known = name if name and not list(zones.zone_problem(name)) else None
    return Stamps(local, local - as_minutes(index.tz_convert("UTC")), known)


def _rows_to_keep(table: pd.DataFrame) -> int:
    """The count of rows, less any empty ones that follow a whole year, as resampling leaves."""
    blank = table.isna().all(axis=1).to_numpy()
    if not blank[-1:].any() or blank.all():
        return len(table)
    if not isinstance(table.index, pd.DatetimeIndex):
        return rows_of_a_year(blank)
    count = int(np.flatnonzero(~blank)[-1]) + 1
    return count if table.index[count] >= table.index[0] + pd.DateOffset(years=1) else len(table)


def read_array(data: Any, want: Want, place: str) -> Record:
    """The record of an array, a list, a pandas Series or a DataFrame."""
    try:
        table = pd.DataFrame(data)
        table = (
            table.select_dtypes("number") if isinstance(data, pd.DataFrame) else table.astype(float)
        )
    except (TypeError, ValueError):
        raise bad_input(
            place, "is not a file or a list of numbers", "Give 8,760 numbers."
        ) from None
    headings = [heading if isinstance(heading, str) else "" for heading in table]
    columns = [describe_column(number, heading) for number, heading in enumerate(headings, 1)]
    chosen = choose_columns(want, columns, place)
    read = [column.number - 1 for some in chosen.values() for column in some]
    table = table.iloc[: _rows_to_keep(table.iloc[:, read])]
    index, remarks = table.index, list[str]()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        stamps = _stamps_of(index, place)
    else:
        stamps, remarks = counted_stamps(len(table), want.options, place)

    def numbers(column: Column) -> Values:
        values = table.iloc[:, column.number - 1].to_numpy(float, na_value=np.nan)
        # In a program a NaN is more often a bug than a gap, so it is filled only on request.
        for row in np.flatnonzero(
            np.isinf(values) | (np.isnan(values) & (want.options.fill is None))
        ):
            message = (
                f"is {values[row]} on {describe(stamps.local[row], stamps.kind == 'calendar')}"
            )
            raise bad_input(
                place, message, "Put a number there. A NaN can be filled by setting fill."
            )
        return values

    made = make_tracks(chosen, numbers, want, place)
    tracks = {name: track._replace(stated=True) for name, track in made.items()}
    about = with_choice(About(format="values"), columns, chosen)
    return Record(about, [oldest_first(Rows(stamps, tracks))], remarks)
