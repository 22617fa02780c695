"""Green Button XML: the Atom feed of the North American standard ESPI.

Its entries are tied by their links. A UsagePoint has MeterReadings, and each of those has a
ReadingType, which says what was measured, and IntervalBlocks, which hold the readings.
"""

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from mgjax.errors import bad_input
from mgjax.readers.formats.channels import (
    Channel,
    choose_channels,
    drop_overlaps,
    record_of_channels,
)
from mgjax.readers.sheets import local_name, xml_parser
from mgjax.series import units, zones
from mgjax.series.record import Record, Stamps, Want, too_large
from mgjax.series.year import Values

_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "LocalTimeParameters", "IntervalBlock")
_UNITS = {72: "Wh", 38: "W", 31: "J", 61: "VA", 63: "var", 71: "VAh", 73: "varh", 169: "therm"}
_FLOWS = {0: "delivered", 1: "delivered", 19: "received", 4: "net", 20: "total"}
_RUNNING_TOTALS = (1, 2, 3, 9)  # of accumulationBehaviour
_NOT_MEASURED = ("7", "8", "9", "10", "12")  # of quality: edited, estimated, doubtful, projected
# The fields that make a reading a part of the whole, or a peak, with the codes that do not.
_WHOLE: dict[str, tuple[int, ...]] = {"tou": (), "cpp": (), "consumptionTier": ()}
_WHOLE |= {"phase": (224, 225, 768, 769), "dataQualifier": (2, 12)}
_AMERICAN_SUMMER = "360E2000"  # the clocks go forward at 02:00 on the second Sunday of March
_AMERICAN_ZONES = {-4: "Halifax", -5: "New_York", -6: "Chicago", -7: "Denver", -8: "Los_Angeles"}
_AMERICAN_ZONES |= {-9: "Anchorage"}
_DEEPEST = 100


@dataclass(eq=False)
class _Entry:
    kind: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    # The start, seconds, value and whether it is estimated, of one reading after another.
    readings: "array[float]" = field(default_factory=lambda: array("d"))

    def code(self, name: str) -> int:
        text = self.fields.get(name, "")
        return int(text) if text.lstrip("+-").isdecimal() and len(text) < 12 else 0

    def owns(self, other: "_Entry") -> bool:
        """Whether this links to `other` or to its collection, or `other`'s address is within it."""
        addresses = other.links["self"] + other.links["up"]
        inside = tuple(f"{address}/" for address in self.links["self"])
        return any(one in self.links["related"] or one.startswith(inside) for one in addresses)


class _Feed:
    """The entries of a file, gathered as its tags stream past."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.entries = name, list[_Entry]()
        self.entry, self.path, self.text = _Entry(), list[str](), ""
        self.reading: dict[str, str] = {}
        self.parser = parser = xml_parser(name)
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = self._add_text
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            if self.entries:
                raise bad_input(name, f"is damaged XML ({error})", "Download it again.") from None

    def _add_text(self, text: str) -> None:
        self.text = (self.text + text).lstrip()[:200]

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self.path.append(tag := local_name(tag))
        self.text = ""
        if len(self.path) > _DEEPEST:
            raise too_large(self.name, f"{_DEEPEST} tags within each other")
        if tag == "entry":
            self.entry = _Entry()
        elif tag == "link":
            self.entry.links[attributes.get("rel", "")].append(
                attributes.get("href", "").rstrip("/")
            )
        elif tag == "IntervalReading":
            self.reading = {}
        elif tag in _KINDS and tag != self.entry.kind:
            self.entry = _Entry() if self.entry.kind else self.entry
            self.entry.kind = tag
            self.entries.append(self.entry)

    def _close(self, _: str) -> None:
        tag, text = self.path.pop(), self.text.strip()
        self.text = ""
        if tag == "IntervalReading":
            self._add_reading()
        elif tag == "entry":
            self.entry = _Entry()
        elif "IntervalReading" in self.path:
            self.reading[tag] = text
        elif self.path[-1:] == ["interval"]:  # where readings with no times of their own begin
            self.entry.fields[f"block {tag}"] = text
            self.entry.fields["untimed"] = "0"
        elif text:
            self.entry.fields.setdefault(tag, text)

    def _add_reading(self) -> None:
        reading, entry = self.reading, self.entry
        try:
            start = float(reading.get("start") or entry.fields["block start"])
            # With no time, a reading is marked by minus its place in its block.
            seconds = float(reading.get("duration") or "nan")
            if "start" not in reading:
                seconds = -entry.code("untimed") - 1
                entry.fields["untimed"] = str(-seconds)
            value = float(reading.get("value") or "nan")
            if not 0 <= start < 7e9 or abs(value) > 1e18 or abs(seconds) > 1e9:
                raise ValueError
        except (ValueError, KeyError):
            place = f"{self.name}, line {self.parser.CurrentLineNumber}"
            message = "has a reading whose time or value cannot be read"
            raise bad_input(place, message, "Mend it, or download the file again.") from None
        entry.readings.extend((start, seconds, value, reading.get("quality") in _NOT_MEASURED))

    def of_kind(self, kind: str) -> list[_Entry]:
        return [entry for entry in self.entries if entry.kind == kind]


class _Measure(NamedTuple):
    """What a ReadingType measures, less its scale and its interval."""

    flow: str
    unit: str
    qualifiers: tuple[str, ...]
    electric: bool


def _measure(kind: _Entry, point: _Entry | None) -> _Measure:
    electric = kind.code("commodity") in (0, 1, 2) and not (point and point.code("kind"))
    qualifiers = ["running total"] * (kind.code("accumulationBehaviour") in _RUNNING_TOTALS)
    codes = {key: kind.code(key) for key in _WHOLE}
    qualifiers += [f"{key} {code}" for key, code in codes.items() if code not in (0, *_WHOLE[key])]
    qualifiers += ["not electricity"] * (not electric)
    flow = _FLOWS.get(kind.code("flowDirection"), f"direction {kind.code('flowDirection')}")
    unit = _UNITS.get(kind.code("uom"), f"unit {kind.code('uom')}")
    return _Measure(flow, unit, tuple(qualifiers), electric)


def _readings(feed: _Feed) -> dict[tuple[str, _Measure], list[Values]]:
    """Each meter's readings of each measure, as rows of start, seconds, value and estimated."""
    points, parents, kinds = map(feed.of_kind, _KINDS[:3])
    titles = [point.fields.get("title", "") for point in points]
    if not all(titles) or len(set(titles)) < len(titles):
        titles = [str(number) for number in range(1, len(points) + 1)]
    found, latest = defaultdict(list), dict[str, _Entry]()
    # Where links are missing, the order of the entries can still say which belong together.
    order = "".join(entry.kind[0] for entry in feed.entries if entry.kind[0] in "RI")
    in_order = order.startswith("R") and "RR" not in order
    for block in feed.entries:
        latest[block.kind] = block
        if not block.readings:
            continue
        parent = next((one for one in parents if one.owns(block)), None)
        linked = [
            one for one in kinds if parent and set(one.links["self"]) & set(parent.links["related"])
        ]
        if not linked and len(kinds) != 1 and not in_order:
            message = "does not link its readings to a ReadingType, so their unit is unknown"
            raise bad_input(feed.name, message, "Download it again, for one meter, or as CSV.")
        kind = linked[0] if linked else latest.get("ReadingType", kinds[0])
        point = next((one for one in points if one.owns(parent or block)), latest.get("UsagePoint"))
        rows = np.array(block.readings).reshape(-1, 4)
        untimed, length = rows[:, 1] < 0, kind.code("intervalLength")
        rows[untimed, 0] -= (rows[untimed, 1] + 1) * length
        rows[untimed | np.isnan(rows[:, 1]), 1] = length
        rows[:, 2] *= 10.0 ** np.clip(kind.code("powerOfTenMultiplier"), -12, 12)
        title = titles[points.index(point)] if point else "1"
        found[title, _measure(kind, point)].append(rows)
    return found


def _best_readings(rows: Values, name: str) -> Values:
    """One reading for each time, where a file repeats its energy at several time steps.

    The longest readings of up to an hour are kept, and shorter ones wherever those are missing.
    """
    rows = rows[(rows[:, 1] > 0) | (rows[:, 2] != 0)]  # the clocks' change may leave an empty one
    if not len(rows) or rows[:, 1].min() < 60:
        message = "has readings that last less than a minute, or for no stated time"
        raise bad_input(name, message, "Download it at a step such as 15 minutes.")
    # A lone reading of two hours is a change of the clocks, too.
    rows = rows[(rows[:, 1] <= 7200) | (rows[:, 1].min() > 7200)]
    starts, lengths = rows[:, :2].T
    return rows[drop_overlaps(starts, lengths, np.where(lengths > 3600, lengths, -lengths))]


def _clock(feed: _Feed) -> tuple[int, str | None]:
    """The minutes that standard time is ahead of UTC, and the zone, if the file says."""
    for entry in feed.of_kind("LocalTimeParameters"):
        if abs(minutes := entry.code("tzOffset") // 60) <= 14 * 60:
            rule = entry.fields.get("dstStartRule", "").upper()
            american = entry.code("dstOffset") and rule == _AMERICAN_SUMMER and not minutes % 60
            city = _AMERICAN_ZONES.get(minutes // 60) if american else None
            return minutes, f"America/{city}" if city else zones.fixed(minutes)
    return 0, None


def _channels(feed: _Feed) -> list[Channel]:
    readings, (offset, zone), channels = _readings(feed), _clock(feed), []
    for (meter, measure), blocks in readings.items():
        own = [other for owner, other in readings if owner == meter]
        words = [measure.flow]
        if not measure.electric or sum(other.flow == measure.flow for other in own) > 1:
            words += [measure.unit] * (measure.unit != "Wh") + list(measure.qualifiers)
        starts, seconds, values, estimated = _best_readings(np.concatenate(blocks), feed.name).T
        local, lengths = (np.round(one / 60).astype(np.int64) for one in (starts, seconds))
        stamps = Stamps(local + offset, np.full(len(local), offset), zone, "start", lengths=lengths)
        unit = units.parse(measure.unit) or units.Unit(measure.unit, "something else")
        is_load = measure in _loads(own)
        name = " ".join(words)
        channels.append(Channel(meter, name, unit, stamps, values, is_load, int(estimated.sum())))
    return channels


def _loads(measures: list[_Measure]) -> list[_Measure]:
    """The measures that add up to a meter's load: its total, or else its phases or its rates."""

    def rank(one: _Measure) -> tuple[object, ...]:
        kinds = [re.sub(r"(?<!Qualifier) \d+", "", words) for words in one.qualifiers]
        is_peak, is_part = "dataQualifier" in str(kinds), bool({*kinds} - {"running total"})
        return is_peak, is_part, one.flow == "net", one.unit != "Wh", one.unit, kinds

    drawn = [one for one in measures if one.electric and one.flow in ("delivered", "net")]
    drawn = [one for one in drawn if one.unit in ("Wh", "W", "J")]
    return [one for one in drawn if rank(one) == min(map(rank, drawn))]


def read_green_button(name: str, text: str, want: Want) -> Record:
    """The readings that `want` asks for, from the text of the XML file `name`."""
    feed = _Feed(name, text)
    if not (channels := _channels(feed)):
        message = "is XML or HTML, but not Green Button data with interval readings"
        raise bad_input(name, message, "Export it as CSV or .xlsx.")
    chosen = choose_channels(channels, "UsagePoint", want, name)
    record = record_of_channels("Green Button XML", channels, chosen, want, name)
    if len(channels) == 1 and chosen[0].name == "net":
        record.remarks.append("its readings are net of what the site sent to the grid")
    return record
