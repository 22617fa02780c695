"""What the text above and below a table states: its site, zone, stamps' meaning and wind height."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from mgjax.readers.table.columns import height_in, name_of
from mgjax.series import zones
from mgjax.series.record import About
from mgjax.series.zones import zone_in_words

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

_MOMENT = re.compile(r"(?<![+\d-])\d\d?:\d\d[:\d]*\s*([AP]M\s*)?[^\s;,]*")  # with its zone
_DENIAL = re.compile(r"(?i)(\S+ (is|are) (?=not (used|applied)))?\bnot\b[^,;.]*")
_OF_A_NAME = re.compile(r"(?i)\W*(site|station|name|customer|address|account)\b")
_SPAN = (
    r"(?:(?:averaging|integration|measurement|time|\d+.?min\w*|half)[ -])?"
    r"(?:period|interval|hour|step)s?"
)
_STAMP = r"(?:time[ _]?stamps?|\btimes\b|\blabel\w*|\bstamp\w*|\bconvention|zeitstempel)"
# Not the dates or figures of a bill, as in "Period ending 31 Dec 2023" or "End of period balance".
_NOT_OF_A_BILL = r"(?![\s:,;=]*(?:on )?(?:\d|[a-z]{3,9}\.? \d|balance|reading))"
_HEIGHT_OF_WIND = re.compile(r"(anemometer|(wind)?(measurement|sensor)|wind(speed)?)height")
_WIND_AT = re.compile(
    r"(?i)(wind|anemometer|measure)[^,;]*\b(at|height|above ground)\b[^,;]*|[\d.]+ ?m wind speed"
)
_ANOTHER_DISTANCE = re.compile(
    r"(?i)sea level|a\.?s\.?l|temp|elevation|altitude|\d ?m (north|south|east|west|from|away)"
)


def number_in(text: str) -> float | None:
    """The number that `text` starts with, negative if it is in brackets, or is south or west."""
    text = re.sub(r"^\(([\d.,]+)\)$", r"-\1", text.strip().replace("\u2212", "-"))
    if not (found := _NUMBER.match(text)):
        return None
    value = float(found[1].replace(",", "."))
    return -abs(value) if (found[2] or "N")[0].upper() in "SW-" else value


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


class Preamble:
    """The named values above a table: "name: value", side by side, or names above values.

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
        return checked_site(
            form, latitude, longitude, self.metres("elevation"), self.number("localtimezone")
        )


def checked_site(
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


def _label_pattern(edge: str, participle: str, *others: str) -> re.Pattern[str]:
    phrases = (
        rf"\b(?:{edge}) of (?:the |each |its )?{_SPAN}",  # "end of the interval"
        rf"{_SPAN}[ _-](?:{participle})",  # "hour ending"
        rf"[:=]\s*{_SPAN}[ _-](?:{edge})",  # "Averaging: period end"
        rf"{_STAMP}[a-z\s:=,;]{{0,30}}?\b(?:{edge})",  # "timestamps mark the end"
        *others,
    )
    return re.compile(rf"(?i)(?:{'|'.join(phrases)})\b{_NOT_OF_A_BILL}")


_LABELS = {
    "end": _label_pattern(
        "ende?", "ending", rf"(?:preceding|previous|past) {_SPAN}", r"label\W+right"
    ),
    "middle": _label_pattern("middle|cent(?:er|re)|mid-?point", "cent(?:er|r)ed"),
    "start": _label_pattern("start|beginning", "starting|beginning"),
}


def _zone_of_title(line: str) -> str | None:
    """The zone that a title gives the stamps. "Run at 10:00 UTC" and "not UTC" give none."""
    line = _DENIAL.sub("", line)
    timeless = _MOMENT.sub("", line)
    # Only capitals are an abbreviation, since "wet" and "est." are words too.
    shouted = re.sub(r"(?<![\w/])(?!utc\b)[A-Z]?[a-z][\w]*(?![\w/])", "", timeless)
    if _OF_A_NAME.match(line) and not re.search(r"(?i)time|zone|UTC|GMT|[()]", line):
        return None
    zone = zones.named_in(shouted) or (zone_in_words(line) if timeless == line else None)
    return None if zone == "UTC" and re.search(r"(?i)\blocal\b|offset", line) else zone


def zone_in(columns: Iterable[Iterable[str]], facts: Preamble, titles: Iterable[str]) -> str | None:
    """The zone in a column of its own, or in a title such as "All times are UTC"."""
    for cells in columns:
        names = list(cells)
        if all(map(zones.named_in, names)) and len(" ".join(names).split()) == len(names):
            return zones.named_in(" ".join(names))
    return facts.zone() or next(filter(None, map(_zone_of_title, titles)), None)


def unknown_zone(facts: Preamble) -> list[str]:
    """A remark on a zone that is stated in words that name no one zone, such as "CST"."""
    text = facts.texts.get("timezone", "")
    if not text or re.search(r"(?i)local|\blst\b", text):
        return []
    return [f'its time zone, "{text[:40]}", is not known, so the site\'s was used; set timezone']


def label_in(titles: Sequence[str]) -> str | None:
    """Which part of its interval a stamp is, from a title such as "Averaging: End of Period"."""
    found = [label for label, words in _LABELS.items() if any(map(words.search, titles))]
    return found[0] if len(found) == 1 else None


def wind_height_in(facts: Preamble, titles: Iterable[str]) -> float | None:
    """The one height in titles such as "Anemometer height: 40 m" or "Wind speed at 50 m"."""
    heights = {facts.metres(name) for name in facts.texts if _HEIGHT_OF_WIND.fullmatch(name)}
    for line in titles:
        about_wind = _WIND_AT.search(line)
        if about_wind and not _ANOTHER_DISTANCE.search(about_wind[0]):
            heights.add(height_in(about_wind[0]))
    found = [height for height in heights if height and 0 < height < 1000]
    if not found:  # these are the wind's height only if nothing is said of its own
        others = map(facts.metres, ("hubheight", "mastheight", "heightaboveground"))
        found = [height for height in set(others) if height and 0 < height < 1000]
    return found[0] if len(found) == 1 else None
