"""Which of a table's columns tell the time, and the stamps that they make."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series import zones
from mgjax.series.files import dates
from mgjax.series.files.layout import Layout
from mgjax.series.options import Options
from mgjax.series.record import Stamps
from mgjax.series.year import DAY, Minutes, as_minutes, as_times, minute_of

_PARTS = {
    "year": r"year|yr|yyyy|jahr|année|annee|año",
    "month": r"month|mo|mon|monat|mois|mes",
    "day": r"day|dy|dd|dayofmonth|tag|jour|d[ií]a",
    "day_of_year": r"doy|dayofyear",
    "hour": r"(hour|hr|hh|he|stunde|heure|hora|time)(end(ing)?|start(ing)?|beginning|ofday|utc)?",
    "minute": r"minute|min|mi",
    "period": r"(trading|settlement)period(number)?|period|tp",
}
_TIME_WORD = re.compile(r"(?i)time|date|epoch|unix|zeit|datum|^ts$")
_END_WORD = re.compile(r"(?i)(?<![a-z])(end(ing|s)?|he|to|bis|fin)(?![a-z])|(?-i:[a-z]End)")


class Timing(NamedTuple):
    roles: dict[str, int]  # the column of the "date", "time", "hour", "counter", ...
    others: list[int]  # further columns of time, which are not read
    wide: dict[int, int]  # the minute of the day of each column, if a row holds a whole day
    zone: str | None
    label: str | None
    elapsed: bool

    @property
    def columns(self) -> list[int]:
        return [*self.roles.values(), *self.others, *self.wide]


def _key(heading: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.casefold())


def _within(cells: Sequence[str], low: int, high: int) -> bool:
    whole = (re.fullmatch(r"(\d+)([.,]0*)?", cell) for cell in cells)
    return bool(cells) and all(found and low <= int(found[1]) <= high for found in whole)


def _named_parts(layout: Layout) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, heading in enumerate(layout.headings):
        for role, pattern in _PARTS.items():
            if re.fullmatch(pattern, _key(heading)) and _within(layout.sample(column), 0, 2400):
                roles.setdefault(role, column)
    return roles


def _unnamed_parts(layout: Layout) -> dict[str, int]:
    """A year, month, day and perhaps hour side by side in a table with no headings."""
    ranges = {
        "year": (1900, 2199),
        "month": (1, 12),
        "day": (1, 31),
        "hour": (0, 24),
        "minute": (0, 59),
    }
    last = max((i for i, kind in enumerate(layout.kinds) if kind == "number"), default=0)
    for first in range(last):
        roles: dict[str, int] = {}
        for column, (role, bounds) in enumerate(ranges.items(), first):
            if column >= last or not _within(layout.sample(column), *bounds):
                break
            roles[role] = column
        if len(roles) >= 3:
            return roles
    return {}


def _number_as_date(layout: Layout, column: int) -> str | None:
    """The role of a column of numbers that are really stamps."""
    cells, heading = layout.sample(column), layout.headings[column]
    if not cells or not (_TIME_WORD.search(heading) or (column == 0 and not heading)):
        return None
    if all(cell.isdigit() and dates.has_date(cell) for cell in cells):
        return "date"
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    if all(3e8 < number < 5e9 or 3e11 < number < 5e12 for number in numbers):
        return "unix"
    return "serial" if heading and all(20_000 < number < 80_000 for number in numbers) else None


def _is_counter(layout: Layout, column: int) -> bool:
    cells = layout.sample(column)
    if not _within(cells, 0, 10**8) or sum(kind == "number" for kind in layout.kinds) < 2:
        return False
    steps = {float(b.replace(",", ".")) - float(a.replace(",", ".")) for a, b in pairwise(cells)}
    return steps in ({1}, {-1})


def _wide(layout: Layout) -> tuple[dict[int, int], str | None, bool]:
    """Columns that are a day's intervals: TP1, TP2, ... or 00:00, 00:30, ..."""
    timed = [i for i, heading in enumerate(layout.headings) if dates.is_time(heading)]
    if len(timed) >= 24:
        cells = [layout.headings[i] for i in timed]
        minutes, _, ranges = dates.parse_times(cells, lambda _: layout.sheet.name)
        if minutes[-1] == 0:
            minutes[-1] = DAY
        label = "end" if minutes[0] and minutes[-1] == DAY and not ranges else "start"
        return dict(zip(timed, minutes.tolist(), strict=True)), label, False
    pattern = re.compile(r"(?:tp|p|h|he|hr|hour|period)?(\d\d?)")
    found = {
        i: int(m[1]) for i, h in enumerate(layout.headings) if (m := pattern.fullmatch(_key(h)))
    }
    step = {24: 60, 25: 60, 48: 30, 50: 30, 96: 15}.get(len(found))
    if step is None:
        return {}, None, False
    first = min(found.values())
    elapsed = len(found) in (25, 50) or _key(layout.headings[min(found)]).startswith("tp")
    return {column: (number - first) * step for column, number in found.items()}, "start", elapsed


def _zone_in_preamble(layout: Layout) -> str | None:
    """The zone in a title such as "All times are UTC", but not in "Run at 10:00 UTC"."""
    for line in layout.preamble:
        about_stamps = re.search(r"(?i)time|zone|stamp", line)
        if (
            about_stamps
            and not re.search(r"(?<![+\d-])\d\d?:\d\d", line)
            and (zone := zones.named_in(line))
        ):
            return zone
    return None


def _candidates(layout: Layout, words: list[str]) -> tuple[dict[str, int], list[int]]:
    """The best column for each role, and every column that tells the time."""
    roles = _named_parts(layout) if any(layout.headings) else _unnamed_parts(layout)
    every = list(roles.values())

    def preference(column: int) -> tuple[bool, ...]:
        """Stamps with a time first, then those with a zone, then starts before ends."""
        sample = layout.sample(column)
        offset = re.search(r":\d\d.*(Z|[+-]\d\d:?\d\d)$", sample[0])
        timed, zoned = any(":" in cell for cell in sample), offset or zones.named_in(words[column])
        return not timed, not zoned, bool(_END_WORD.search(words[column]))

    for role in ("date", "time"):
        if columns := [
            column
            for column, kind in enumerate(layout.kinds)
            if kind == role and layout.sample(column)
        ]:
            roles[role] = min(columns, key=preference)
            every += columns
    for column, kind in enumerate(layout.kinds):
        if kind == "number" and (found := _number_as_date(layout, column)):
            roles.setdefault(found, column)
            every.append(column)
    return roles, every


def _enough(layout: Layout, roles: dict[str, int]) -> dict[str, int]:
    """The roles that between them give each row's time just once."""
    whole = next((role for role in ("date", "unix", "serial") if role in roles), None)
    if whole is None:
        if "day_of_year" in roles or "month" in roles:
            return roles
        return {"counter": 0} if layout.kinds[0] == "number" and _is_counter(layout, 0) else {}
    sample = layout.sample(roles[whole])
    hours = {cell.partition(":")[0][-2:] for cell in sample if ":" in cell}
    kept: list[str] = [whole]
    if (
        whole != "unix"
        and len(hours) < 2
        and not (whole == "serial" and len(set(sample)) == len(sample))
    ):
        kept += ["time", "period", "hour", "minute"]
    if not re.search(r"\d", sample[0]):  # it is only the month, as a word
        kept += ["year", "day"]
    return {role: column for role, column in roles.items() if role in kept}


def find_timing(layout: Layout) -> Timing:
    """Give each column of time its role. With no date among them, rows are counted."""
    words = [f"{a} {b}" for a, b in zip(layout.headings, layout.under, strict=True)]
    roles, others = _candidates(layout, words)
    roles = _enough(layout, roles)
    wide, label, elapsed = _wide(layout) if set(roles) - {"counter"} else ({}, None, False)
    about = " ".join(words[column] for column in roles.values())
    if _END_WORD.search(about) and "period" not in roles:
        label = "end"
    elif "period" in roles or re.search(r"(?i)start|begin|from", about):
        label = label or "start"
    zone = zones.named_in(about)
    if zone is None and "local" not in about.lower():
        zone = _zone_in_preamble(layout)
    return Timing(roles, others, wide, "UTC" if "unix" in roles else zone, label, elapsed)


def _whole(cells: Sequence[str], place_of: Callable[[int], str]) -> np.ndarray:
    numbers = pd.to_numeric(
        pd.Series(cells, dtype=object).str.replace(",", "."), errors="coerce"
    ).to_numpy(float)
    for row in np.flatnonzero(~(np.abs(numbers) < 1e13)).tolist():
        raise bad_input(
            place_of(row), f'"{cells[row][:40]}" is not part of a date or time', "Mend it."
        )
    return numbers


def _from_parts(parts: Mapping[str, np.ndarray], place_of: Callable[[int], str]) -> Minutes:
    rows = len(next(iter(parts.values())))
    first = {
        "year": np.full(rows, 2001 if "day_of_year" in parts else dates.NO_YEAR),
        "month": 1,
        "day": 1,
    }
    table = pd.DataFrame({key: parts.get(key, usual) for key, usual in first.items()})
    days = pd.DatetimeIndex(pd.to_datetime(table, errors="coerce"))
    for row in np.flatnonzero(days.isna()).tolist():
        raise bad_input(place_of(row), "has no such date", "Mend it.")
    later = parts["day_of_year"] - 1 if "day_of_year" in parts and "month" not in parts else 0
    return as_minutes(days) + np.asarray(later, np.int64) * DAY


def _is_typical(days: Minutes) -> bool:
    """Whether dates have no year, or make one year from the months of several."""
    distinct = as_times(np.unique(days // DAY) * DAY)
    one_year = len(distinct) < 380 and distinct.day_of_year.nunique() > 340
    return distinct[0].year == dates.NO_YEAR or (one_year and distinct.year.nunique() > 2)


def typical_stamps(days: Minutes, times: Minutes, zone: str | None, label: str | None) -> Stamps:
    """The same dates and times in one stand-in year."""
    real = as_times(days)
    # One stamp on 29 February is only the midnight that ends the 28th.
    year = 2004 if ((real.month == 2) & (real.day == 29)).sum() > len(days) / 1000 else 2001
    months = np.array([minute_of(year, month) for month in range(1, 13)])
    local = months[real.month - 1] + (real.day.to_numpy() - 1) * DAY + days % DAY + times
    if len(local) > 2 and local[-1] < local[0] < local[-2]:  # the midnight that ends the year
        local[-1] = minute_of(year + 1)
    return Stamps(local, None, zone, label, "typical")


def make_stamps(
    timing: Timing,
    cells: Mapping[int, Sequence[str]],
    options: Options,
    place_of: Callable[[int], str],
) -> Stamps | None:
    """Each row's stamp, or `None` if the rows have no dates. A wide table's are midnights."""
    text = {role: cells[column] for role, column in timing.roles.items()}
    parts = {
        role: _whole(one, place_of) for role, one in text.items() if role not in ("date", "time")
    }
    label, elapsed, offsets, times = timing.label, timing.elapsed, None, np.zeros(1, np.int64)
    if "date" in text:
        days, times, offsets, ranges = dates.parse(text["date"], options.date_order, place_of)
        label = "start" if ranges else label
        if "day" in parts:
            days = _from_parts(parts | {"month": as_times(days).month.to_numpy()}, place_of)
    elif "unix" in parts:
        seconds = np.where(parts["unix"] > 1e11, parts["unix"] / 1000, parts["unix"])
        days = np.round(seconds / 60).astype(np.int64)
    elif "serial" in parts:
        days = np.round(parts["serial"] * DAY).astype(np.int64) + minute_of(1899, 12, 30)
    elif "month" in parts or "day_of_year" in parts:
        days = _from_parts(parts, place_of)
    else:
        return None

    if "time" in text:
        times, own, ranges = dates.parse_times(text["time"], place_of)
        label, offsets = "start" if ranges else label, own
    elif "period" in parts:
        step = 60 if parts["period"].max() <= 25 else 30 if parts["period"].max() <= 50 else 15
        times, elapsed = ((parts["period"] - 1) * step).astype(np.int64), True
    elif "hour" in parts:
        hours = parts["hour"]
        clock = hours // 100 * 60 + hours % 100 if hours.max() > 99 else hours * 60  # as in 1430
        times = np.round(clock + parts.get("minute", 0)).astype(np.int64)
        if hours.max() == 25:  # the hours of the day are counted, as markets do
            times, label, elapsed = times - 60, "start", True
        for row in np.flatnonzero((times < 0) | (times > DAY + 59)).tolist():
            raise bad_input(place_of(row), "has no such time of day", "Mend it.")
        if hours.min() == 1 and times.max() > DAY:  # hours 1 to 24, with minutes into each
            times = times - 60
    if label is None and times.min() > 0 and times.max() == DAY:
        label = "end"

    if _is_typical(days):
        return typical_stamps(days, times, timing.zone, label)._replace(offsets=offsets)
    return Stamps(
        days + times,
        offsets,
        timing.zone,
        label,
        "calendar",
        times if elapsed and not timing.wide else None,
    )
