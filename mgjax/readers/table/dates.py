"""Dates and times of day as people write them."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from mgjax.errors import bad_input
from mgjax.series.record import Conventions
from mgjax.series.year import DAY, Minutes

NO_YEAR = 1904  # a leap year, for dates that give none

_NAMES = """jan,janv,ene feb,fév,fev mar,mär,mrz apr,avr,abr may,mai jun,juin jul,juil aug,aoû,ago
    sep oct,okt nov dec,dez,déc,dic"""
_MONTHS = {name: n for n, names in enumerate(_NAMES.split(), 1) for name in names.split(",")}
_MONTH = (
    rf"(?:{'|'.join(_MONTHS)})(?:uary?|ruary?|z|i|ch|il|e|y|ust|t|tember|ober|ember)?\.?(?![a-z])"
)
_YEAR, _NTH = r"(?:19|20|21)\d\d", r"\d\d?(?:st|nd|rd|th)?"
_STAMP = re.compile(
    r"'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*)?("
    rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:{_YEAR}|\d\d)(?!\d)"
    rf"|{_YEAR}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?=$|[T:\s_-]|(?:\d\d){{1,3}}$)"
    rf"|{_NTH}[-/.\s]*{_MONTH}(?:[-/,\s]*(?:{_YEAR}|\d\d(?![\d:])))?|{_YEAR}[-/\s]{_MONTH}(?:[-/\s]\d\d?)?"
    rf"|{_MONTH}(?:[-/\s]+{_NTH}(?![\d:]))?(?:[-/,\s]+{_YEAR})?"
    rf"|{_YEAR}[-/]\d\d?$|\d\d?/{_YEAR}$|\d\d?/\d\d?(?=\s|$)"
    r")(?:[T:,_\s-]*(?=\d)|\.?$)(.*)",
    re.I,
)
_TIME = re.compile(
    r"(?:(\d\d?)(?:[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?)?|(\d\d)(\d\d)(\d\d)?)"
    r"\s*(?:([ap])\.?\s?m\.?)?\s*(?:\(?([a-z]{1,4})\)?)?\s*(?:([+-])(\d\d?)(?::?(\d\d))?)?",
    re.I,
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
# The second half of "01.01.2020 00:00 - 01.01.2020 01:00".
_RANGE = re.compile(r"\s+(?:-|\u2013|to)\s+.*|(?<=\d:\d\d)/\d.*|/\d{4}-\d\d-\d\dT.*")
# Two times of day, as in "00:00-00:30", "0000-0030", "00 - 01" or "0h-1h".
_SPAN = re.compile(r"(\d\d?(?:[:.h]?\d\d)?)h?\s*(?:-|\u2013|to)\s*(\d\d?(?:[:.h]?\d\d)?)h?")


class ParsedDates(NamedTuple):
    """A column of dates and times, in minutes."""

    days: Minutes  # the midnight that starts each date
    times: Minutes  # since then; 24:00 is a whole day
    offsets: Minutes | None
    ranges: bool  # each cell gives an interval, of which this is the start


def _time(text: str) -> tuple[int, int | None] | None:
    """Minutes since midnight and the offset from UTC, if `text` is a time of day."""
    if not text:
        return 0, None
    if not (found := _TIME.fullmatch(text)):
        return None
    hour, minute, second = (int(found[i] or found[i + 3] or 0) for i in (1, 2, 3))
    half, zone, sign = found[7], (found[8] or "").lower(), found[9]
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p") if hour <= 12 else 99
    if minute > 59 or second > 60 or hour * 60 + minute > DAY or (zone and zone not in _ZONES):
        return None
    offset = 60 * _ZONES[zone] if zone else None
    if sign:
        offset = int(f"{sign}1") * (60 * int(found[10]) + int(found[11] or 0))
    return hour * 60 + minute + (second >= 30), offset


def is_time(cell: str) -> bool:
    """Whether `cell` is a time of day, or a range of them, and not just a number."""
    if (span := _SPAN.fullmatch(cell)) and (start := _time(span[1])) and (end := _time(span[2])):
        return ":" in cell or (end[0] - start[0]) % DAY in (5, 10, 15, 20, 30, 60)
    marked = re.search(r":|\dh\d|[ap]\.?m", cell, re.I)
    return bool(marked) and _time(_RANGE.sub("", cell)) is not None


def has_date(cell: str) -> bool:
    """Whether `cell` starts with a date. What follows may still be unreadable."""
    return bool(_STAMP.fullmatch(cell) or _STAMP.fullmatch(_RANGE.sub("", cell)))


def _day(text: str, order: str) -> int | None:
    """The minute at which the date in `text` starts."""
    digits, word = re.findall(r"\d+", text), re.search(_MONTH, text, re.I)
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [text[:4], text[4:6], text[6:]]
    year_first = bool(digits) and (len(digits[0]) == 4 or order == "year-first")
    numbers = [int(part) for part in digits]
    year = NO_YEAR
    if year_first or (digits and len(digits[-1]) == 4) or len(digits) + bool(word) == 3:
        year = numbers.pop(0 if year_first else -1)
        year += 0 if year > 99 else 2000 if year < 70 else 1900
    if not word and not numbers:
        return None
    if word:
        name = word[0].lower()
        month, day = _MONTHS.get(name[:4]) or _MONTHS[name[:3]], numbers[0] if numbers else 1
    elif len(numbers) == 1:
        month, day = numbers[0], 1
    else:
        month, day = numbers[::-1] if order == "day-first" and not year_first else numbers
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY
    except ValueError:
        return None


def _days(
    texts: Sequence[str], order: str | None, known: Conventions, place_of: Callable[[int], str]
) -> Minutes:
    """Distinct dates, read in the one order that fits them all."""
    orders = [order] if order else ["day-first", "month-first"]
    readings = {one: [_day(text, one) for text in texts] for one in orders}
    best = min(readings.values(), key=lambda days: days.count(None))
    if None in best:
        index = best.index(None)
        message = f'"{texts[index]}" is not a date in the order of the others'
        mend = 'Mend it or, if its dates are like 23-01-31, set date_order = "year-first".'
        mend = f'Mend it, or check that its dates are "{order}".' if order else mend
        raise bad_input(place_of(index), message, mend)
    fits = {one: days for one, days in readings.items() if None not in days}
    if len(fits) < len(readings):
        known.prove("date_order", *fits)
    if all(days == best for days in fits.values()):
        return np.array(best, np.int64)
    # Dates with points are day-first wherever they are used.
    if not (order := known.settle("date_order") or ("day-first" if "." in texts[0] else None)):
        index = next(
            i for i, pair in enumerate(zip(*fits.values(), strict=True)) if len({*pair}) > 1
        )
        message = f'"{texts[index]}" could be day-first or month-first, as could every date here'
        raise bad_input(place_of(index), message, 'Set date_order = "day-first" or "month-first".')
    return np.array(fits[order], np.int64)


def parse_times(
    cells: Sequence[str], place_of: Callable[[int], str]
) -> tuple[Minutes, Minutes | None, bool]:
    """Minutes since midnight, any offsets from UTC, and whether the cells are ranges."""
    codes, distinct = pd.factorize(np.array(cells, object))
    spans = list(map(_SPAN.fullmatch, distinct))
    # In "14:00-05:00" and "15:00-05:00", what never moves is an offset from UTC.
    if 2 * len({span[2] for span in spans if span}) <= sum(map(bool, spans)):
        spans = [None] * len(spans)
    starts = [s[1] if s else _RANGE.sub("", text) for s, text in zip(spans, distinct, strict=True)]
    times = []
    for index, start in enumerate(starts):
        if (time := _time(start)) is None:
            place, message = place_of(int(np.argmax(codes == index))), "is not a time of day"
            raise bad_input(place, f'"{start[:40]}" {message}', "Write it like 14:30 or 2:30 PM.")
        times.append(time)
    known = np.array([offset is not None for _, offset in times])
    offsets = np.array([offset or 0 for _, offset in times])[codes] if known.all() else None
    # ENTSO-E marks only the hours round a change of the clocks, which their order settles anyway.
    marked = all("(" in start for start, has in zip(starts, known, strict=True) if has)
    if offsets is None and not marked:
        odd = known[codes] != known[codes[0]]
        message = "some stamps have an offset from UTC and some have none"
        raise bad_input(place_of(int(np.argmax(odd))), message, "Write them all alike.")
    return np.array([minute for minute, _ in times])[codes], offsets, starts != list(distinct)


def parse(
    cells: Sequence[str],
    order: str | None,
    place_of: Callable[[int], str],
    conventions: Conventions | None = None,
) -> ParsedDates:
    """Parse a column of dates, each perhaps with a time. Each distinct text is read once."""
    ranges = bool(_RANGE.search(cells[0]))
    known: dict[str, int] = {}
    codes, rests, shared = np.empty(len(cells), np.intp), [], dict[str, str]()
    for row, cell in enumerate(cells):
        if not (found := _STAMP.fullmatch(_RANGE.sub("", cell) if ranges else cell)):
            raise bad_input(
                place_of(row), f'"{cell[:40]}" is not a date', "Write it like 2023-01-31."
            )
        codes[row] = known.setdefault(found[1], len(known))
        rests.append(shared.setdefault(found[2], found[2]))
    days = _days(
        list(known),
        order,
        conventions or Conventions(),
        lambda index: place_of(int(np.argmax(codes == index))),
    )
    times, offsets, _ = parse_times(rests, place_of)
    return ParsedDates(days[codes], times, offsets, ranges)
