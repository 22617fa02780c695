"""Time zones: their names in a study or a file, their offsets, and finding one on the map."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from mgjax.errors import Problem, suggest
from mgjax.series.year import Minutes, as_minutes, as_times

_FIXED = re.compile(r"(?:UTC|GMT)\s*([+-])\s*(\d\d?)(?::?(\d\d))?", re.I)
_ABBREVIATIONS = {
    "BST": "Europe/London",
    "UTC GMT": "UTC",
    "CET CEST MEZ MESZ": "Europe/Brussels",
    "EET EEST": "Europe/Athens",
    "WET": "Europe/Lisbon",
    "NZDT NZT": "Pacific/Auckland",
    "NZST": "UTC+12:00",
    "AEDT": "Australia/Sydney",
    "AEST": "UTC+10:00",
    "EDT EPT": "America/New_York",
    "CDT CPT": "America/Chicago",
    "MDT": "America/Denver",
    "PDT PPT": "America/Los_Angeles",
    "EST": "UTC-05:00",
    "PST": "UTC-08:00",
}

_ZONES_IN_WORDS = {
    r"universal time|^ut$|greenwich mean time|\bzulu\b": "UTC",
    r"\bnem time|australian eastern standard": "UTC+10:00",
    r"australian eastern": "Australia/Sydney",
    r"australian central standard|\bacst\b": "UTC+09:30",
    r"australian western|\bawst\b|china standard time|\b(sgt|hkt)\b": "UTC+08:00",
    r"(japan|korea) standard time|\b[jk]st\b": "UTC+09:00",
    r"indian? standard time": "UTC+05:30",
    r"east africa time": "UTC+03:00",
    r"south africa(n)? standard time|central africa time|\bsast\b": "UTC+02:00",
    r"west africa time": "UTC+01:00",
    r"atlantic standard time": "UTC-04:00",
    r"alaska standard time|\bakst\b": "UTC-09:00",
    r"hawaii(an|-aleutian)? standard time|^hst$": "UTC-10:00",
    r"central european": "Europe/Brussels",
    r"eastern european": "Europe/Athens",
    r"new zealand standard time": "UTC+12:00",
    r"eastern standard time": "UTC-05:00",
    r"central standard time": "UTC-06:00",
    r"mountain standard time|\bmst\b": "UTC-07:00",
    r"pacific standard time": "UTC-08:00",
    r"eastern (prevailing |daylight )?time": "America/New_York",
    r"central (prevailing |daylight )?time": "America/Chicago",
    r"mountain (prevailing |daylight )?time": "America/Denver",
    r"pacific (prevailing |daylight )?time": "America/Los_Angeles",
}


@cache
def _names() -> list[str]:
    return sorted(available_timezones())


def fixed(minutes: float) -> str:
    """The name of a zone that is always so many minutes ahead of UTC."""
    hours, rest = divmod(abs(round(minutes)), 60)
    return f"UTC{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}" if minutes else "UTC"


def rules(name: str) -> tzinfo:
    """The zone with an IANA name, or one like "UTC+10"."""
    if found := _FIXED.fullmatch(name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    return ZoneInfo(name)


def zone_problem(name: str | None) -> Iterator[Problem]:
    """The fault in a `timezone` key, if it has one."""
    if name is None or name in _names():
        return
    if (found := _FIXED.fullmatch(name)) and int(found[2]) < 15:
        return
    mend = suggest(name, _names())
    if not mend.startswith("Did"):
        mend = 'Use an IANA name, such as "Europe/Paris", or an offset, such as "UTC+10".'
    yield Problem("timezone", f'"{name}" is not a time zone', mend)


def named_in(text: str) -> str | None:
    """The zone in a heading such as "time (UTC+1)", "MTU (CET/CEST)" or "time Europe/Oslo"."""
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    if found := re.search(r"Etc/GMT([+-]\d\d?)", text):  # whose sign is the other way round
        return fixed(-60 * int(found[1])) if abs(int(found[1])) < 15 else None
    if found := re.search(r"(?i)(?:UTC|GMT)\s*([+-]1?\d\.(?:50?|75))\b", text):
        return fixed(60 * float(found[1])) if abs(float(found[1])) < 15 else None
    if (found := _FIXED.search(text)) and int(found[2]) < 15:
        return fixed(standard_offset(found[0]))
    for name in re.findall(r"[A-Z]\w+/[\w/-]+", text):
        if name in _names():
            return name
    words = {word.upper() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", text)}
    for abbreviations, name in _ABBREVIATIONS.items():
        if words.intersection(abbreviations.split()):
            return name
    return None


def standard_offset(zone: str, year: int = 2023) -> int:
    """Minutes ahead of UTC when the clocks of `zone` are not put forward."""
    offsets = (rules(zone).utcoffset(datetime(year, month, 15)) for month in (1, 7))
    return min(offset or timedelta() for offset in offsets) // timedelta(minutes=1)


def offsets_at(zone: str, utc: Minutes) -> Minutes:
    """Minutes by which the clocks of `zone` are ahead of UTC at each instant."""
    return as_minutes(as_times(utc).tz_localize("UTC").tz_convert(rules(zone))) - utc


def utc_instants(zone: str, local: Minutes) -> tuple[Minutes, Minutes]:
    """The first and last instants, in UTC, at which the clocks of `zone` show each time.

    They differ in the hour that autumn repeats. In the hour that spring skips, first is after last.
    """
    before, after = (offsets_at(zone, local + days * 1440) for days in (-1, 1))
    early, late = local - before, local - after
    early_fits, late_fits = offsets_at(zone, early) == before, offsets_at(zone, late) == after
    first = np.where(late_fits & ~early_fits, late, early)
    return first, np.where(early_fits & ~late_fits, early, late)


def zone_at(latitude: float, longitude: float) -> str:
    """The zone of a point on the map."""
    from tzfpy import get_tz

    name = get_tz(longitude, latitude)
    return name if name in _names() else fixed(60 * round(longitude / 15))


def zone_in_words(text: str) -> str | None:
    """The zone in a phrase such as "Coordinated Universal Time"."""
    found = (zone for words, zone in _ZONES_IN_WORDS.items() if re.search(words, text.casefold()))
    return next(found, None)


def wall_clock(minutes: Minutes, zone: str | None) -> Minutes:
    """What the clocks of `zone` show at `minutes` of its standard time."""
    if zone is None:
        return minutes
    utc = minutes - standard_offset(zone)
    return utc + offsets_at(zone, utc)
