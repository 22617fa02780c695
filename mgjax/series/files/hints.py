"""Units, zones, heights and ways of stamping that are written elsewhere than in a heading."""

import re
from collections.abc import Iterable, Sequence

from mgjax.errors import bad_input
from mgjax.series import units, zones
from mgjax.series.files.headings import height_in
from mgjax.series.files.preamble import Facts, zone_in_words

# "50 kW" in a title is some amount, and says nothing of the table's unit.
_AMOUNT = re.compile(r"(?i)(?<![:\d])\d+[\s,;]*[kmg]?wh?\b")
_MOMENT = re.compile(r"(?<![+\d-])\d\d?:\d\d[:\d]*\s*([AP]M\s*)?[^\s;,]*")  # with its zone
_SPAN = r"(?:(?:averaging|measurement|time|\d+.?min\w*|half)[ -])?(?:period|interval|hour|step)s?"
_STAMP = r"(?:time[ _]?stamps?|\btimes\b|\blabel\w*|\bstamp\w*)"
_LABELS = {
    label: re.compile(
        rf"(?i)(?:\b(?:{edge}) of (?:the |each |its )?{_SPAN}|{_SPAN}[ _-](?:{ing})"
        rf"|{_STAMP}[a-z\s:=,;]{{0,30}}?\b(?:{edge}){other})\b"
        # Not the dates of a bill or an export, as in "Period ending 31 Dec 2023".
        r"(?![\s:,;=]*(?:on )?(?:\d|[a-z]{3,9}\.? \d))"
    )
    for label, edge, ing, other in (
        ("end", "end", "ending", rf"|(?:preceding|previous) {_SPAN}"),
        ("middle", "middle|cent(?:er|re)|mid-?point", "cent(?:er|r)ed", ""),
        ("start", "start|beginning", "starting|beginning", ""),
    )
}


def unit_in(places: Sequence[Iterable[str]], quantity: str, file: str) -> units.Unit | None:
    """The one unit of `quantity` in the first of `places` that has any."""
    kinds = ("power", "profile") if quantity == "profile" else (quantity,)
    for texts in places:
        found = (
            units.parse(text) or units.in_heading(_AMOUNT.sub("", text).rstrip("."))
            for text in texts
        )
        fitting = {unit[1:]: unit for unit in found if unit and unit.quantity in kinds}
        if len(fitting) > 1:
            names = " and ".join(sorted(unit.name for unit in fitting.values()))
            mend = "Set unit to the one that is meant, or choose the rows of one with where."
            raise bad_input(file, f"names the units {names}", mend)
        if fitting:
            return fitting.popitem()[1]
    return None


def _zone_of_title(line: str) -> str | None:
    """Not from "Run at 10:00 UTC", nor "local time, not UTC", nor a heading such as utc_offset."""
    if re.search(r"(?i)\bnot\b", line):
        return None
    timeless = _MOMENT.sub("", line)
    shouted = re.sub(r"(?<![\w/])[A-Z]?[a-z][\w]*(?![\w/])", "", timeless)
    zone = zones.named_in(shouted) or (zone_in_words(line) if timeless == line else None)
    return None if zone == "UTC" and re.search(r"(?i)\blocal\b|offset", line) else zone


def zone_in(columns: Iterable[Iterable[str]], facts: Facts, titles: Iterable[str]) -> str | None:
    """The zone in a column of its own, or in a title such as "All times are UTC"."""
    for cells in columns:
        names = list(cells)
        if all(map(zones.named_in, names)) and len(" ".join(names).split()) == len(names):
            return zones.named_in(" ".join(names))
    return facts.zone() or next(filter(None, map(_zone_of_title, titles)), None)


def label_in(titles: Sequence[str]) -> str | None:
    """Which part of its interval a stamp is, from a title such as "Averaging: End of Period"."""
    found = [label for label, words in _LABELS.items() if any(map(words.search, titles))]
    return found[0] if len(found) == 1 else None


def wind_height_in(facts: Facts, titles: Iterable[str]) -> float | None:
    """The one height in titles such as "Anemometer height: 40 m" or "Wind speed at 50 m"."""
    named = (f"{word}height" for word in ("anemometer", "measurement", "sensor", "wind", "hub"))
    heights = set(map(facts.metres, named))
    for line in titles:
        about_wind = re.search(r"(?i)(wind|anemometer|measure)[^,;]*\b(at|height)\b[^,;]*", line)
        if about_wind and not re.search(r"(?i)sea level|a\.?s\.?l|temp", about_wind[0]):
            heights.add(height_in(about_wind[0]))
    found = [height for height in heights if height and 0 < height < 1000]
    return found[0] if len(found) == 1 else None
