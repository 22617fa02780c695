"""The named facts above a table, such as its latitude or its time zone."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from mgjax.series import zones
from mgjax.series.files.headings import name_of
from mgjax.series.record import About

_SYNONYMS = {"lat": "latitude", "lon": "longitude", "long": "longitude", "lng": "longitude"}
_SYNONYMS |= {"elev": "elevation", "altitude": "elevation", "alt": "elevation", "tz": "timezone"}
_SYNONYMS |= dict.fromkeys(("utcoffset", "gmtoffset", "offsetfromutc", "zeitzone"), "timezone")
_SYNONYMS |= {"sitetimezone": "localtimezone", "timereference": "datatimezone"}
_OF_THE_SITE = {"latitude", "longitude", "elevation", "timezone"}
_NEXT_FACT = re.compile(r"(?i) / |[,;]\s|\s+(?=(?:lon|elev|alt|time ?zone)\w*\s*[:=(])")
# Not followed by more digits, as are degrees and minutes.
_NUMBER = re.compile(
    r"([+-]?\d++(?:[.,]\d++)?+(?:[eE][+-]?\d\d?)?+)(?!\s*[°:'.,\s]\s*\d)"
    r"\s*(?:°|deg(?:rees?|\.)?)?\s*([NSEW]\b|(?i:south|west)\b|-$)?"
)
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


def number_in(text: str) -> float | None:
    """The number that `text` starts with, negative if it is in brackets, or is south or west."""
    text = re.sub(r"^\(([\d.,]+)\)$", r"-\1", text.strip().replace("\u2212", "-"))
    if not (found := _NUMBER.match(text)):
        return None
    value = float(found[1].replace(",", "."))
    return -abs(value) if (found[2] or "N")[0].upper() in "SW-" else value


def zone_in_words(text: str) -> str | None:
    """The zone in a phrase such as "Coordinated Universal Time"."""
    found = (zone for words, zone in _ZONES_IN_WORDS.items() if re.search(words, text.casefold()))
    return next(found, None)


def _key(text: str) -> str:
    key = name_of(text)
    return _SYNONYMS.get(key, key)


def _pairs(rows: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    for row, below in pairwise([*rows, []]):
        named = len(_OF_THE_SITE.intersection(map(_key, row))) > 1
        if named and all(number_in(cell) is None for cell in row):
            yield from zip(row, below, strict=False)
            continue
        for cell in row:
            for part in _NEXT_FACT.split(cell):
                if found := re.fullmatch(r"([^:=]+)[:=]\s*(\S.*)", part):
                    yield found[1], found[2]
        yield from pairwise(cell for cell in row if cell)


class Facts:
    """From "name: value", from a name with its value beside it, or from names above values.

    A name is kept in small letters, with no spaces and nothing in brackets.
    """

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self.texts: dict[str, str] = {}
        for name, value in _pairs(rows):
            unit = re.search(r"(?i)\b(ft|feet|min)(utes|s)?\b", name)
            self.texts.setdefault(_key(name), f"{value} {unit[1].lower()}" if unit else value)

    def number(self, name: str) -> float | None:
        return number_in(self.texts.get(name, ""))

    def metres(self, name: str) -> float | None:
        value, feet = self.number(name), re.search(r"ft\b|feet", self.texts.get(name, ""))
        return value * 0.3048 if value and feet else value

    def zone(self) -> str | None:
        """The zone of the stamps."""
        for text in filter(None, map(self.texts.get, ("datatimezone", "timezone"))):
            if found := re.fullmatch(r"([+-])?(\d\d|\d(?=:)):?(\d\d)", text):
                text = f"UTC{found[1] or '+'}{found[2]}:{found[3]}"
            if (hours := number_in(text)) is not None:
                hours /= 60 if text.endswith("min") else 1
                return zones.fixed(60 * hours) if abs(hours) <= 14 else None
            if zone := zones.named_in(text) or zone_in_words(text):
                return zone
        return None

    def site(self, form: str) -> About:
        """Where a file in the format `form` is from."""
        latitude, longitude = self.number("latitude"), self.number("longitude")
        return located(
            form, latitude, longitude, self.metres("elevation"), self.number("localtimezone")
        )


def located(
    form: str,
    latitude: float | None,
    longitude: float | None,
    elevation: float | None = None,
    utc_offset: float | None = None,
) -> About:
    """A file's site, less whatever is a fill value or is not on Earth."""
    if longitude is not None and 180 < longitude <= 360:
        longitude -= 360
    if not latitude and not longitude:  # 0, 0 stands for no place
        latitude = None
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 180:
        latitude = longitude = None
    return About(
        format=form,
        latitude=latitude,
        longitude=longitude,
        elevation=elevation if elevation is not None and -450 < elevation < 8900 else None,
        utc_offset=utc_offset if utc_offset is not None and abs(utc_offset) <= 14 else None,
    )
