"""What the text round a table states: its site, zone, stamps' meaning, wind height and units."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from mgjax.errors import bad_input
from mgjax.readers.table.columns import Column, height_in, name_of, quantity_of
from mgjax.readers.table.rows import Cells
from mgjax.series import units, zones
from mgjax.series.record import About, Want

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
# "50 kW" in a title is some amount, and says nothing of the table's unit.
_AMOUNT = re.compile(r"(?i)(?<![:\d])\d+[\s,;]*[kmg]?wh?\b")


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
            if zone := zones.named_in(text) or zones.zone_in_words(text):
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
    zone = zones.named_in(shouted) or (zones.zone_in_words(line) if timeless == line else None)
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


def _unit_in_texts(places: Sequence[Iterable[str]], quantity: str, file: str) -> units.Unit | None:
    """The one unit of `quantity` in the first of `places` that has any."""
    kinds = ("power", "profile") if quantity == "profile" else (quantity,)
    for texts in places:
        found = (
            units.parse(text) or units.unit_in_heading(_AMOUNT.sub("", text).rstrip("."))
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


def _weather_clauses(titles: Iterable[str], quantity: str) -> list[str]:
    """The clauses of `titles` that give the weather's unit, as "Wind speeds are in knots"."""
    subject = {"speed": "wind", "temperature": "temp"}.get(quantity, "radia")
    clauses = (clause for line in titles for clause in re.split(r"[;,]|\. | and ", line))
    stating = re.compile(rf"(?i){subject}.*\b(in|units?)\b\D+([12]\W*)?$")
    return list(filter(stating.search, clauses))


def _legends(titles: Sequence[str], headings: Sequence[str], number: int) -> Iterator[list[str]]:
    """What titles such as "2. GHI: sum (Wh/m2)" say of a column: by its heading, then by number."""
    names = [re.escape(heading) or "$" for heading in headings]
    by_name = rf"(?:^|[,;:\t])[^\w,;]*[\d.) ]*{names[number - 1]}(?!\w)"
    for start in (by_name, rf"^\W*(?:col\w*\s*)?{number}[.:)]\s"):
        pattern = re.compile(rf"(?i){start}(.*?)(?=[,;]\s*(?:{'|'.join(names)})(?!\w)|$)")
        yield [found[1] for found in map(pattern.search, titles) if found]


def _unit_in_rows(column: Column, cells: Cells, quantity: str) -> units.Unit | None:
    """The unit in a column of units or, if there are several, in the one that follows `column`."""
    layout = cells.layout
    of_units = [i for i, one in enumerate(layout.headings) if re.match(r"(?i)units?$|uom$", one)]
    words = [word for seen in cells.kept_words.values() if len(seen) < 9 for word in seen]
    if len(of_units) > 1 and column.number in of_units:
        words = list(cells.kept_words.get(column.number) or set(layout.sample(column.number)))
    for index, seen in cells.kept_words.items():
        found = [unit for unit in map(units.parse, seen) if unit and unit.quantity == quantity]
        if len({unit[1:] for unit in found}) > 1 and len(found) == len(seen):
            choice = f'{{ "{layout.title(index)}" = {json.dumps(list(seen), ensure_ascii=False)} }}'
            mend = f"Add {choice} to where, and each is converted. Or choose the rows of one."
            raise bad_input(layout.sheet.name, f"has rows in {' and '.join(sorted(seen))}", mend)
    return _unit_in_texts([words], quantity, layout.sheet.name)


def with_unit(column: Column, cells: Cells, wide: bool, want: Want, remarks: list[str]) -> Column:
    """`column`, with a unit from the rest of the file if its heading has none."""
    if want.options.unit:
        return column
    if column.unit:
        remarks += units.unexplained_factor(column.heading, column.unit)
        return column
    layout, place = cells.layout, cells.layout.sheet.name
    titles = [*layout.preamble, *cells.beside.footer]
    own = [column.names, *_legends(titles, layout.headings, column.number)] * (not wide)
    if quantity := want.quantity == "weather" and quantity_of(column.role):
        unit = _unit_in_texts([*own, _weather_clauses(titles, quantity)], quantity, place)
    elif unit := _unit_in_rows(column, cells, want.quantity):
        return column._replace(unit=unit)
    else:
        unit = _unit_in_texts([*own, layout.headings * wide, titles], want.quantity, place)
    if unit:
        mend = "put another in its heading" if want.quantity == "weather" else "set unit"
        remarks.append(f"took its unit, {unit.name}, from the file's text; {mend} if that is wrong")
    elif odd := re.search(r"[(\[].*?[)\]]", column.heading):
        remarks.append(f"{odd[0]} in the heading {column.heading} is no known unit")
    return column._replace(unit=unit)
