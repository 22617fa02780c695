"""Which of a table's columns tell the time, and how."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mgjax.readers.table import dates
from mgjax.readers.table.columns import name_of
from mgjax.readers.table.layout import Layout
from mgjax.series import zones
from mgjax.series.year import DAY

_PARTS = {
    "year": r"year|yr|yyyy|jahr|année|annee|año",
    "month": r"month|mo|mon|monat|mois|mes",
    "day": r"day|dy|dd|dayofmonth|tag|jour|d[ií]a",
    "day_of_year": r"doy|dayofyear",
    "week": r"(iso)?week(no|number|ofyear)?|wk|woche|semaine|semana",
    "hour": r"(hour|hr|hh|he|stunde|heure|hora|time)(end(ing)?|start(ing)?|beginning|ofday|utc)?",
    "minute": r"minute|min|mi",
    "period": r"(trading|settlement)period(number)?|period|tp",
}
ISO_WEEK = re.compile(r"(?i)(\d{4})-?W(\d\d?)")
_TIME_WORD = re.compile(r"(?i)time|date|epoch|unix|zeit|datum|^ts$")
_END_WORD = re.compile(
    r"(?i)(?<![a-z])(he|to|bis|fin|until|eind|(interval+|period|hour)?end(ing|s|e|time)?)"
    r"(?![a-z])|(?-i:[a-z]End)"
)
# Times that are about the row, rather than the time of its value.
_NOT_THE_TIME = re.compile(r"(?i)publish|updat|creat|export|modif|retriev|duration|length")


class TimeColumns(NamedTuple):
    """The columns that give each row's time, and what their headings say of its clock."""

    roles: dict[str, int]  # the column of the "date", "time", "hour", "counter", ...
    others: list[int]  # further columns of time, which are not read
    wide: dict[int, int]  # the minute of the day of each column, if a row holds a whole day
    zone: str | None
    label: str | None
    elapsed: bool
    typical: bool = False  # whether its source makes a year from the months of several

    @property
    def columns(self) -> list[int]:
        return [*self.roles.values(), *self.others, *self.wide]


def _within(cells: Sequence[str], low: int, high: int) -> bool:
    whole = (re.fullmatch(r"(\d+)([.,]0*)?", cell) for cell in cells)
    return bool(cells) and all(found and low <= int(found[1]) <= high for found in whole)


def _named_parts(layout: Layout) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, heading in enumerate(layout.headings):
        name = name_of(heading)
        for role, pattern in _PARTS.items():
            if re.fullmatch(pattern, name) and _within(layout.sample(column), 0, 2400):
                roles.setdefault(role, column)
        if re.fullmatch(_PARTS["month"], name) and _within(layout.sample(column), 190001, 219912):
            roles["year_month"] = column
    if "day" in roles and "month" not in roles and "date" not in layout.kinds and "hour" in roles:
        roles["day_of_year"] = roles.pop("day")
    return roles


def _unnamed_parts(layout: Layout) -> dict[str, int]:
    """A year, month, day and perhaps hour side by side, whatever their headings."""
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
    if cells and all(cell.isdigit() and dates.has_date(cell) for cell in cells):
        return "date"
    if not cells or not (_TIME_WORD.search(heading) or (column == 0 and not heading)):
        return None
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    if all(3e8 < number < 5e9 or 3e11 < number < 5e12 for number in numbers):
        return "unix"
    if (
        name_of(heading) == "time"
        and 0 <= min(numbers) < max(numbers) <= 1
        and len(set(numbers)) > 2
    ):
        return "day_share"
    return "serial" if heading and all(20_000 < number < 80_000 for number in numbers) else None


def _is_counter(layout: Layout, column: int) -> bool:
    cells = layout.sample(column)
    if not _within(cells, 0, 10**8) or sum(kind == "number" for kind in layout.kinds) < 2:
        return False
    steps = {float(b.replace(",", ".")) - float(a.replace(",", ".")) for a, b in pairwise(cells)}
    return steps in ({1}, {-1})


def _interval_columns(layout: Layout) -> tuple[dict[int, int], str | None, bool]:
    """Columns that are a day's intervals: TP1, TP2, ... or 00:00, 00:30, ..."""
    found_times = {
        i: re.search(r"\d\d?:\d\d[-:\d\s]*([AaPp][Mm])?", h) for i, h in enumerate(layout.headings)
    }
    timed = {column: found[0].strip("-: ") for column, found in found_times.items() if found}
    if len(timed) >= 24:
        minutes, _, ranges = dates.parse_times(list(timed.values()), lambda _: layout.sheet.name)
        minutes += DAY * np.cumsum(np.diff(minutes, prepend=0) < -DAY / 2)  # past midnight
        minutes[-1] += minutes[-1] == DAY - 1 and minutes[-2] % 5 == 0  # 23:59 for 24:00
        label = "end" if minutes[-1] == DAY and not ranges else "start"
        return dict(zip(timed, minutes.tolist(), strict=True)), label, False
    stems = [re.sub(r"\d+", "#", heading.casefold()) for heading in layout.headings]
    stem = max(stems, key=stems.count)
    if stem.count("#") != 1 or re.search(r"meter|house|home|site|building|customer|load|pv", stem):
        return {}, None, False
    found = {
        i: int(re.sub(r"\D", "", h)) for i, h in enumerate(layout.headings) if stems[i] == stem
    }
    step = {24: 60, 25: 60, 48: 30, 50: 30, 96: 15}.get(len(found))
    if step is None or max(found.values()) - min(found.values()) != len(found) - 1:
        return {}, None, False
    first = min(found.values())
    return {column: (number - first) * step for column, number in found.items()}, "start", True


def _candidate_roles(layout: Layout, words: list[str]) -> tuple[dict[str, int], list[int]]:
    """The best column for each role, and every column that tells the time."""
    roles = _named_parts(layout)
    if "date" not in layout.kinds and not roles.keys() & {"month", "day_of_year", "week"}:
        roles |= _unnamed_parts(layout)
    for column, kind in enumerate(layout.kinds):
        if kind == "text" and {cell.upper() for cell in layout.sample(column)} == {"AM", "PM"}:
            roles["half"] = column
        if kind == "text" and all(map(ISO_WEEK.fullmatch, layout.sample(column) or [""])):
            roles["iso_week"] = column
    every = list(roles.values())

    def preference(column: int) -> tuple[bool, ...]:
        """The value's own stamps first, then those with a time, a zone, and the start."""
        sample = layout.sample(column)
        offset = re.search(r":\d\d.*(Z|[+-]\d\d:?\d\d)$", sample[0])
        timed, zoned = any(":" in cell for cell in sample), offset or zones.named_in(words[column])
        aside = bool(_NOT_THE_TIME.search(words[column]))
        return aside, not timed, not zoned, bool(_END_WORD.search(words[column]))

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


def _has_times(layout: Layout, column: int) -> bool:
    """Whether a column's dates come with differing hours."""
    return len({cell.partition(":")[0][-2:] for cell in layout.sample(column) if ":" in cell}) > 1


def _is_weekly(layout: Layout, roles: dict[str, int]) -> bool:
    """Whether a year and a week are all that tell one row's time from the next."""
    if not roles.keys() <= {"year", "week", "iso_week"} or roles.keys() <= {"year"}:
        return False
    weeks = list(zip(*map(layout.sample, roles.values()), strict=False))
    return len(set(weeks)) > len(weeks) / 2 or "text" in layout.kinds


def _sufficient_roles(layout: Layout, roles: dict[str, int]) -> dict[str, int]:
    """The roles that between them give each row's time just once."""
    whole = next((role for role in ("date", "unix", "serial", "year_month") if role in roles), None)
    if whole is None:
        if "day_of_year" in roles or "month" in roles:
            return {role: column for role, column in roles.items() if "week" not in role}
        if _is_weekly(layout, roles):
            return roles
        return {"counter": 0} if layout.kinds[0] == "number" and _is_counter(layout, 0) else {}
    sample = layout.sample(roles[whole])
    kept: list[str] = [whole]
    if (
        whole != "unix"
        and not _has_times(layout, roles[whole])
        and not (whole == "serial" and len(set(sample)) == len(sample))
    ):
        kept += ["time", "half", "period", "hour", "minute", "day_share"]
    if not re.search(r"\d", sample[0]):  # it is only the month, as a word
        kept += ["year", "day"]
    return {role: column for role, column in roles.items() if role in kept}


def find_time_columns(layout: Layout) -> TimeColumns:
    """Give each column of time its role. With no date among them, rows are counted."""
    words = [f"{a} {b}" for a, b in zip(layout.headings, layout.under, strict=True)]
    roles, others = _candidate_roles(layout, words)
    roles = _sufficient_roles(layout, roles)
    timed = roles.keys() & {"time", "hour", "period", "counter"} or (
        "date" in roles and _has_times(layout, roles["date"])
    )
    wide, label, elapsed = _interval_columns(layout) if roles and not timed else ({}, None, False)
    about = " ".join(words[column] for column in roles.values())
    if _END_WORD.search(about) and "period" not in roles:
        label = "end"
    elif "period" in roles or re.search(r"(?i)start|begin|from", about):
        label = label or "start"
    zone = zones.named_in(about)
    return TimeColumns(roles, others, wide, "UTC" if "unix" in roles else zone, label, elapsed)
