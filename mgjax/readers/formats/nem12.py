"""NEM12, the Meter Data File Format of Australia's market operator, AEMO.

A 200 record names a meter (its NMI), a channel, a unit and an interval. Each 300 record after it
is a day of values, and 400 records give the quality of parts of that day. Times are UTC+10.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mgjax.errors import InputError, bad_input
from mgjax.readers.formats.channels import (
    Channel,
    choose_channels,
    drop_overlaps,
    record_of_channels,
)
from mgjax.readers.sheets import Sheet
from mgjax.readers.table import dates, numerals
from mgjax.series import units
from mgjax.series.record import Record, Stamps, Want
from mgjax.series.year import DAY, Values

_QUALITY = re.compile(r"(?i)[AEFNSV]\d{0,2}")  # actual, estimated, final, null, substituted, varies


@dataclass
class _Day:
    line: int
    date: str
    unit: units.Unit
    cells: list[str]
    quality: list[str]  # a letter for each interval
    updated: float  # when it was last revised, as YYYYMMDDhhmmss


@dataclass
class _Stream:
    """One channel of one meter. Its unit and interval are those of its latest 200 record."""

    unit: units.Unit
    minutes: int
    days: list[_Day] = field(default_factory=list)


def _damaged(place: str, fault: str) -> InputError:
    return bad_input(place, f"is NEM12, but {fault}", "Mend the row, or download the file again.")


def _is_nem12(sheet: Sheet) -> bool:
    """Whether a sheet has a NEM12 100 record or, as retailers often omit it, a 200 and a 300."""
    head = [[*row, ""] for _, row in sheet.head(12)]
    if any(row[0] == "100" and row[1].upper() == "NEM13" for row in head):
        message = "is NEM13, which holds a meter's occasional readings and no intervals"
        raise bad_input(sheet.name, message, "Ask for the interval data, in NEM12.")
    return any(row[0] == "100" and row[1].upper() == "NEM12" for row in head) or (
        any(row[0] == "200" and len(row) > 9 and row[7].isalpha() for row in head)
        and any(row[0] == "300" and len(row) > 26 for row in head)
    )


def _day(stream: _Stream, line: int, row: list[str], place: str) -> _Day:
    count = DAY // stream.minutes
    flag = next((i for i, cell in enumerate(row) if _QUALITY.fullmatch(cell)), None)
    found = sum(map(bool, row[2:])) if flag is None else flag - 2
    if found != count:
        raise _damaged(place, f"has {found} values where {stream.minutes}-minute ones make {count}")
    after = [*row[2 + count :], "", "", "", ""]
    revised = float(after[3]) if re.fullmatch(r"(?i)\d+(\.\d+)?(E\+?\d\d)?", after[3]) else 0
    quality = [after[0][:1].upper()] * count
    return _Day(line, row[1], stream.unit, row[2 : 2 + count], quality, revised)


def _streams(sheet: Sheet) -> dict[tuple[str, str], _Stream]:
    streams: dict[tuple[str, str], _Stream] = {}
    stream = day = None
    for line, row in sheet.rows():
        place, kind = f"{sheet.name}, line {line}", row[0] if row else ""
        if kind == "200":
            _, meter, _, register, suffix, _, _, unit, minutes = (row + [""] * 9)[:9]
            if not re.fullmatch(r"0{0,9}[1-9]\d?", minutes) or 60 % int(minutes):
                raise _damaged(place, f'"{minutes}" is no interval in minutes')
            known = units.parse(unit) or units.Unit(unit, "something else")
            key = meter, (suffix or register).upper()
            stream, day = streams.setdefault(key, _Stream(known, 0)), None
            stream.unit, stream.minutes = known, int(minutes)
        elif kind == "300":
            if stream is None:
                raise _damaged(place, "has a 300 record before any 200 record")
            stream.days.append(day := _day(stream, line, row, place))
        elif kind == "400":
            span = re.match(r"(\d{1,4}),(\d{1,4}),([A-Za-z])", ",".join(row[1:]))
            if not span or not day or not 1 <= int(span[1]) <= int(span[2]) <= len(day.cells):
                raise _damaged(place, "has a 400 record for no intervals of a day")
            for interval in range(int(span[1]) - 1, int(span[2])):
                day.quality[interval] = span[3].upper()
        elif kind.isdigit() and kind not in ("100", "500", "900"):
            raise _damaged(place, f"has a record of the unknown kind {kind[:20]}")
    return streams


def _values(days: list[_Day], sheet: Sheet, want: Want) -> Values:
    """Every day's values, in the first day's unit."""
    counts, unit = [len(day.cells) for day in days], days[0].unit
    lines = np.repeat([day.line for day in days], counts)
    for day in days:
        if (day.unit.quantity, day.unit.per_interval) != (unit.quantity, unit.per_interval):
            fault = f"a channel changes from {unit.name} to {day.unit.name}"
            raise _damaged(f"{sheet.name}, line {day.line}", fault)
    cells = [cell for day in days for cell in day.cells]
    # The format has decimal points and no thousands separators, until a spreadsheet saves it.
    mark = want.options.decimal or ("," if any("," in cell for cell in cells) else ".")
    values = numerals.parse(cells, lambda _: mark, lambda i: f"{sheet.name}, line {lines[i]}")
    return values * np.repeat([day.unit.factor / unit.factor for day in days], counts)


def _channel(meter: str, suffix: str, days: list[_Day], sheet: Sheet, want: Want) -> Channel:
    """A channel from each interval's latest record that is not null. A new meter splits a day."""
    midnights = dates.parse(
        [day.date for day in days], None, lambda index: f"{sheet.name}, line {days[index].line}"
    ).days
    counts = np.array([len(day.cells) for day in days])
    times = np.concatenate([np.arange(0, DAY, DAY // count) for count in counts])
    starts, lengths = np.repeat(midnights, counts) + times, np.repeat(DAY // counts, counts)
    quality = np.concatenate([day.quality for day in days])
    revision = pd.Series([day.updated for day in days]).groupby(midnights).rank("first").to_numpy()
    rows = drop_overlaps(starts, lengths, len(days) * (quality == "N") - revision.repeat(counts))
    stamps = Stamps(starts[rows], zone="UTC+10:00", label="start", lengths=lengths[rows])
    values = np.where(quality == "N", np.nan, _values(days, sheet, want))[rows]  # written as zeros
    estimated = int(np.isin(quality[rows], ["E", "F", "S"]).sum())
    # E is energy from the network, with a channel for each circuit. B is energy sent into it.
    is_load = suffix.startswith("E") and days[0].unit.quantity == "power"
    return Channel(meter, suffix, days[0].unit, stamps, values, is_load, estimated)


def _pad_with_zeros(channel: Channel, others: list[Channel]) -> Channel:
    """A circuit's channel, with zeros before it was fitted and after it was removed."""
    own = [one.stamps.local // DAY for one in others if one.meter == channel.meter]
    days, local = np.unique(np.concatenate(own)) * DAY, channel.stamps.local
    before, after, null = days < local.min(), days > local.max(), np.isnan(channel.values)
    # The rest of the day on which that was done is null.
    unfitted = np.minimum.accumulate(null) & (local < local[0] + DAY) & before.any()
    removed = np.minimum.accumulate(null[::-1])[::-1] & (local > local[-1] - DAY) & after.any()
    hours = (days[before | after, None] + np.arange(0, DAY, 60)).ravel()
    lengths = np.r_[channel.stamps.lengths, np.full(len(hours), 60)]
    return channel._replace(
        stamps=channel.stamps._replace(local=np.r_[local, hours], lengths=lengths),
        values=np.r_[np.where(unfitted | removed, 0, channel.values), np.zeros(len(hours))],
    )


def read_nem12(sheet: Sheet, want: Want) -> Record | None:
    """The channels that `want` asks for, or `None` if the sheet is not NEM12."""
    if not _is_nem12(sheet):
        return None
    channels = [
        _channel(meter, suffix, stream.days, sheet, want)
        for (meter, suffix), stream in _streams(sheet).items()
        if stream.days
    ]
    if not channels:
        raise bad_input(sheet.name, "is NEM12 with no days of data", "Download it again.")
    chosen = choose_channels(channels, "NMI", want, sheet.name)
    whole = [_pad_with_zeros(one, chosen) for one in chosen]
    record = record_of_channels("NEM12", channels, whole, want, sheet.name)
    remarks = [
        f"{one.name} is in the file for only a part of the time, and is zero outside that"
        for one, longer in zip(chosen, whole, strict=True)
        if len(longer.values) > len(one.values)
    ]
    return replace(record, remarks=record.remarks + remarks)
