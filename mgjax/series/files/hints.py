"""Units, zones, heights and ways of stamping that are written elsewhere than in a heading."""

import re
from collections.abc import Iterable, Sequence

from mgjax.errors import bad_input
from mgjax.series import units, zones
from mgjax.series.files.heading_units import unit_in_heading
from mgjax.series.files.headings import height_in
from mgjax.series.files.preamble import Facts, zone_in_words

# "50 kW" in a title is some amount, and says nothing of the table's unit.
_AMOUNT = re.compile(r"(?i)(?<![:\d])\d+[\s,;]*[kmg]?wh?\b")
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
_HEIGHT_OF_WIND = re.compile(r"(anemometer|(wind)?(measurement|sensor)|wind(speed)?)height")
_WIND_AT = re.compile(
    r"(?i)(wind|anemometer|measure)[^,;]*\b(at|height|above ground)\b[^,;]*|[\d.]+ ?m wind speed"
)
_ANOTHER_DISTANCE = re.compile(
    r"(?i)sea level|a\.?s\.?l|temp|elevation|altitude|\d ?m (north|south|east|west|from|away)"
)


def unit_in(places: Sequence[Iterable[str]], quantity: str, file: str) -> units.Unit | None:
    """The one unit of `quantity` in the first of `places` that has any."""
    kinds = ("power", "profile") if quantity == "profile" else (quantity,)
    for texts in places:
        found = (
            units.parse(text) or unit_in_heading(_AMOUNT.sub("", text).rstrip("."))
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


def unit_of_weather(titles: Iterable[str], quantity: str | None, file: str) -> units.Unit | None:
    """The unit in a clause such as "Wind speeds are in knots"."""
    subject = {"speed": "wind", "temperature": "temp"}.get(quantity or "")
    if not subject or not quantity:
        return None
    clauses = (clause for line in titles for clause in re.split(r"[;,]|\. | and ", line))
    stating = [one for one in clauses if re.search(rf"(?i){subject}.*\b(in|units?)\b\D+$", one)]
    return unit_in([stating], quantity, file)


def _zone_of_title(line: str) -> str | None:
    """Not from "Run at 10:00 UTC", nor "local time, not UTC", nor a heading such as utc_offset."""
    line = _DENIAL.sub("", line)
    timeless = _MOMENT.sub("", line)
    # Only capitals are an abbreviation, since "wet" and "est." are words too.
    shouted = re.sub(r"(?<![\w/])(?!utc\b)[A-Z]?[a-z][\w]*(?![\w/])", "", timeless)
    if _OF_A_NAME.match(line) and not re.search(r"(?i)time|zone|UTC|GMT|[()]", line):
        return None
    zone = zones.named_in(shouted) or (zone_in_words(line) if timeless == line else None)
    return None if zone == "UTC" and re.search(r"(?i)\blocal\b|offset", line) else zone


def zone_in(columns: Iterable[Iterable[str]], facts: Facts, titles: Iterable[str]) -> str | None:
    """The zone in a column of its own, or in a title such as "All times are UTC"."""
    for cells in columns:
        names = list(cells)
        if all(map(zones.named_in, names)) and len(" ".join(names).split()) == len(names):
            return zones.named_in(" ".join(names))
    return facts.zone() or next(filter(None, map(_zone_of_title, titles)), None)


def unknown_zone(facts: Facts) -> list[str]:
    """A remark on a zone that is stated in words that name no one zone, such as "CST"."""
    text = facts.texts.get("timezone", "")
    if not text or re.search(r"(?i)local|\blst\b", text):
        return []
    return [f'its time zone, "{text[:40]}", is not known, so the site\'s was used; set timezone']


def label_in(titles: Sequence[str]) -> str | None:
    """Which part of its interval a stamp is, from a title such as "Averaging: End of Period"."""
    found = [label for label, words in _LABELS.items() if any(map(words.search, titles))]
    return found[0] if len(found) == 1 else None


def wind_height_in(facts: Facts, titles: Iterable[str]) -> float | None:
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
