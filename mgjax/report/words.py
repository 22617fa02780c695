"""Keys and figures as a client would read them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Table = tuple[list[str], list[list[str]]]  # headings and rows

COSTS = {
    "capital": "capital",
    "replacement": "replacement",
    "om": "O&M",
    "fuel": "fuel",
    "grid": "grid",
    "carbon": "carbon",
    "incentives": "incentives",
    "salvage": "salvage",
}
# The name and unit of each measure that every study has. A result's `display` has any others.
MEASURES = {
    "lpsp": ("Load unmet (LPSP)", "%"),
    "elf": ("Mean hourly share unmet (ELF)", "%"),
    "ssr": ("Self-sufficiency (SSR)", "%"),
    "renewable": ("Renewable fraction", "%"),
    "dump": ("Renewable energy dumped", "%"),
    "co2": ("CO\N{SUBSCRIPT TWO} a year", "kg"),
    "autonomy": ("Battery autonomy", "h"),
    "outage_survival": ("Outages survived", "%"),
    "reserve_shortfall": ("Operating reserve lacking, against the load", "%"),
}
ENERGY = {
    "load": "Load",
    "served": "Load served",
    "unmet": "Load unmet",
    "reduced": "Load shed by demand response",
    "ev_load": "EV load",
    "ev_served": "EV load served",
    "ev_unmet": "EV load unmet",
    "flexible_load": "Flexible load",
    "flexible_served": "Flexible load served",
    "flexible_unmet": "Flexible load unmet",
    "embedded": "Embedded generation",
    "imported": "Imported",
    "exported": "Exported",
    "dumped": "Dumped",
}
FIGURES = {"cycles": "cycles", "running_hours": "h"}  # of a component's year, and the words after
# The types that are no technology.
ANCILLARY = ("inverter", "converter", "ev_charger", "flexible_load", "cost")
_WEATHER = dict.fromkeys(("ghi", "dni", "dhi", "poa_global"), "sunshine") | {
    "temp_air": "air temperature",
    "wind_speed": "wind speed",
}
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
NOTHING = "\N{EN DASH}"


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def amount(value: float | None) -> str:
    """A number to about four significant digits."""
    if value is None or _is_missing(value):
        return NOTHING
    text = f"{value:,.0f}" if abs(value) >= 999.95 else f"{round(value, 10) + 0.0:.4g}"
    return text.replace("-", "\N{MINUS SIGN}")


def figure(value: float) -> str:
    """A number to about four significant digits, with no exponent unless it is tiny."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def money(value: float | None) -> str:
    """Write money in whole units, so that a column lines up."""
    return NOTHING if value is None or _is_missing(value) else amount(round(value))


def rounded(value: float) -> str:
    """Write a number to three significant digits, as a headline would give it."""
    value = float(f"{value:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{amount(value / size)} {word}"
    return amount(value)


def tenths(value: float) -> str:
    """Write a number to one decimal place, or to none from 1,000."""
    return amount(value) if abs(value) >= 999.95 else f"{value:.1f}".replace("-", "\N{MINUS SIGN}")


def price(value: float | None) -> str:
    """Write the price of a kWh, with digits that suit any currency."""
    if value is None or _is_missing(value):
        return NOTHING
    return tenths(value) if abs(value) >= 10 else f"{value:.3f}".replace("-", "\N{MINUS SIGN}")


def share(value: float | None) -> str:
    """A percentage with few digits, which is 0% or 100% only if the share is."""
    if value is None or _is_missing(value):
        return NOTHING
    rest = round(100 * min(abs(value), abs(1 - value)), 7)
    decimals = 1 if rest >= 1 or not rest else 1 - math.floor(math.log10(rest))
    text = f"{round(100 * value, decimals) + 0.0:,.{decimals}f}".rstrip("0").rstrip(".")
    return text.replace("-", "\N{MINUS SIGN}") + "%"


def format_distinctly(value: float, limit: float) -> tuple[str, str]:
    """Write two numbers to four significant digits, or to as many as show that they differ."""
    for digits in range(4, 18):
        one, other = (
            f"{x:,.0f}" if abs(x) >= 10 ** (digits - 1) else f"{x:,.{digits}g}"
            for x in (value, limit)
        )
        if one != other or value == limit:
            break
    return one, other


def renewable_share(value: float) -> str:
    """Write a renewable fraction as 0% or more. Dumped generator power can make it negative."""
    return share(max(value, 0))


def in_money(words: str, currency: str) -> str:
    """A heading with its currency, if the study has one."""
    return f"{words}, {shorten(currency)}" if currency else words


def join_names(names: Iterable[str]) -> str:
    """Join names into a phrase, as in "a, b and c"."""
    *most, last = list(names) or [""]
    return f"{', '.join(most)} and {last}" if most else last


def series_names(names: Iterable[str]) -> str:
    """Join the names of series into a phrase, with the weather's parts in plain words."""
    return join_names(dict.fromkeys(_WEATHER.get(name, name) for name in names))


def text_width(text: str, size: float) -> float:
    """About how wide `text` is in type of that size, erring on the wide side."""
    wide = sum(unicodedata.east_asian_width(x) in "WF" or x in "MWmw@%" for x in text)
    narrow = sum(x in " ,.:;()/ijlrtf" for x in text)
    return size * (wide + 0.37 * narrow + 0.65 * (len(text) - wide - narrow))


def shorten(name: object, most: int = 32) -> str:
    """Cut a name to one line about `most` letters wide, by taking out its middle."""
    text = "".join(" " if unicodedata.category(x) in ("Cc", "Cs") else x for x in str(name))
    kept, cut = min(len(text), 2 * most), text
    while text_width(cut, 1) > 0.6 * most and kept > 2:
        kept -= 1
        cut = f"{text[: kept - kept // 2]}\N{HORIZONTAL ELLIPSIS}{text[-(kept // 2) :]}"
    return cut


def file_names(paths: Iterable[str]) -> dict[str, str]:
    """Each path without its folders, but for any that tell two of one name apart."""
    steps = {path: re.split(r"[\\/]", path) for path in paths}
    names: dict[str, str] = {}
    for depth in range(1, 4):
        tails = {path: "/".join(one[-depth:]) for path, one in steps.items() if path not in names}
        counts = Counter(tails.values())
        names |= {path: tail for path, tail in tails.items() if counts[tail] == 1 or depth == 3}
    return names


def money_range(low: float, high: float) -> str:
    """Write a range of money, or a single sum if its two ends read alike."""
    return " to ".join(dict.fromkeys(map(money, (low, high))))


def percent(share: float | None) -> str:
    return NOTHING if share is None or _is_missing(share) else f"{amount(100 * share)}%"


class Measures:
    """The words for measures, by their own keys or by those of the constraints on them."""

    def __init__(self, others: Mapping[str, Sequence[str]]) -> None:
        self.known = MEASURES | dict(others)

    def _words(self, key: str) -> Sequence[str]:
        return self.known.get(key) or self.known.get(key.rpartition("_")[0], (key, ""))

    def name(self, key: str) -> str:
        return self._words(key)[0]

    def unit(self, key: str) -> str:
        return self._words(key)[1]

    def in_a_sentence(self, key: str) -> str:
        """Name a measure with no capital letter, unless it starts with an abbreviation."""
        name = self.name(key)
        return name[0].lower() + name[1:] if name[1:2].islower() else name

    def names(self, keys: Iterable[str]) -> str:
        return "; ".join(map(self.name, keys))

    def text(self, key: str, value: float | None) -> str:
        """Write a measure's value with its unit."""
        unit = self.unit(key)
        return percent(value) if unit == "%" else f"{amount(value)} {unit}".rstrip()

    def beside_its_limit(self, key: str, facts: Mapping[str, Any]) -> tuple[str, str]:
        """A constraint's value and limit, with their unit. If it is missed, the two differ."""
        value, limit = (self.text(key, facts[part]) for part in ("value", "limit"))
        if value != limit or facts["met"]:
            return value, limit
        scale, unit = (100, "%") if self.unit(key) == "%" else (1, f" {self.unit(key)}".rstrip())
        value, limit = format_distinctly(scale * facts["value"], scale * facts["limit"])
        return value + unit, limit + unit


def all_alike(kruskal: float | None, friedman: float | None) -> str:
    """Word the p-values that all the optimisers of a comparison are alike, if there are any."""
    tests = {"Kruskal-Wallis": kruskal, "Friedman": friedman}
    found = [f"p = {p:.2g} ({test})" for test, p in tests.items() if p is not None]
    return f"That all are alike has {' and '.join(found)}." if found else ""


def case_name(without: Any) -> str:
    """Name a sweep's case by the components that it leaves out."""
    return "everything" if _is_missing(without) or without == "" else f"without {without}"


def format_value(value: Any, in_percent: bool = False) -> str:
    """A value of a study's key. A long list of numbers is summed up, and a file has no folder."""
    if _is_missing(value):
        return NOTHING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        if value.keys() in ({"min", "max"}, {"max"}):
            ends = (format_value(value.get(end, 0), in_percent) for end in ("min", "max"))
            return " to ".join(ends)
        if "file" in value:
            paths = [value["file"]] if isinstance(value["file"], str) else value["file"]
            value = value | {"file": ", ".join(file_names(paths).values())}
        return ", ".join(f"{key} {format_value(one, in_percent)}" for key, one in value.items())
    if isinstance(value, list | tuple):
        if len(value) > 12 and all(isinstance(one, int | float) for one in value):
            extremes = {"min": min(value), "max": max(value)}
            return f"{len(value):,} values, from {format_value(extremes, in_percent)}"
        nested = any(isinstance(one, dict | list | tuple) for one in value)
        rest = [f"and {len(value) - 12:,} more"] * (len(value) > 12)
        return ("; " if nested else ", ").join(
            [*(format_value(x, in_percent) for x in value[:12]), *rest]
        )
    if isinstance(value, int | float):
        text = f"{value * (100 if in_percent else 1):,.10g}" + "%" * in_percent
        return text.replace("-", "\N{MINUS SIGN}", text.startswith("-"))
    return str(value)
