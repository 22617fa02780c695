"""The quantities that a series can hold, and their units, alone or within a heading."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mgjax.series.year import Values

INSIDE = {
    "power": "kW",
    "profile": "kW/kW",
    "irradiance": "W/m2",
    "temperature": "C",
    "speed": "m/s",
    "flow": "m3/s",
    "price": "/kWh",
    "hydrogen": "kg/h",
    "ratio": "COP",
}

WEATHER = {
    "ghi": "irradiance",
    "dni": "irradiance",
    "dhi": "irradiance",
    "poa_global": "irradiance",
    "temp_air": "temperature",
    "wind_speed": "speed",
}
_PREFIX_WORDS = {"": "", "kilo": "k", "mega": "M", "giga": "G", "centi": "c"}
_PREFIXED = {r"watt[\s-]?(?:hour|hr)s?|wattstunden?": "Wh", "watts?": "W", "joules?": "J"}
_PREFIXED |= {"met(?:er|re)s?": "m", "lit(?:er|re|ro)s?": "L", "gram(?:me)?s?": "g"}
_WORDS = {
    rf"{word}[\s-]?(?:{unit})" if word else unit: prefix + symbol
    for word, prefix in reversed(_PREFIX_WORDS.items())
    for unit, symbol in _PREFIXED.items()
}
_WORDS |= {r"(?:imperial|imp\.?|uk) gal(?:lons?)?": "impgal", "(?:us )?gallons?": "gal"}
_WORDS |= {"feet|foot": "ft", "miles?": "mi", "acre[ -]ft": "acre-ft", "tonnes?": "t"}
_WORDS |= {
    rf"(?:par|pro|por|a)\s+(?:{words})": f"per {span}"
    for span, words in (
        ("s", "seconde?|sekunde|segundo"),
        ("min", "minut[eo]"),
        ("h", "heure|stunde|hora"),
        ("day", "day|jour|tag|d[ií]a"),
    )
}
_WORDS |= {
    rf"(?:deg(?:rees?)?\.?\s*)?(?:{word})|deg(?:rees?)?\.?\s*{letter}": f"deg{letter}"
    for letter, word in (("C", "celsius|centigrade"), ("F", "fahrenheit"), ("K", "kelvins?"))
}
_WORDS |= {
    r"(?:cubic|cu\.?)[\s-]*(m|ft)|(m|ft)\s+cubed": r"\1\g<2>3",
    r"(?:square|sq\.?)[\s-]*(c?m)|(c?m)\s+squared?": r"\1\g<2>2",
    r"percent|per cent": "%",
}
_WORDS_AS_SYMBOLS = [
    (re.compile(rf"(?i)(?<![^\W\d])(?:{words})(?![^\W\d])"), symbol)
    for words, symbol in _WORDS.items()
]
_PER = re.compile(r"(?i)\s*(?:/|\bper\b)\s*(?:(s)ec(?:ond)?s?\b|(min)utes?\b|(h)(?:ou)?rs?\b)?")

_PREFIXES = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
_SPELLINGS = {
    "C": "degc deg.c",
    "F": "degf deg.f",
    "K": "degk",
    "kW": "kwh/h kwac kwe kwel",
    "MW": "mwh/h mwac mwe mwel",
    "kW/kW": "kw/kwp mw/mw w/wp pu p.u. p.u",
    "W/kW": "w/kwp",
    "kWh/kW": "kwh/kwp",
    "Wh/kW": "wh/kwp",
    "W/m2": "wm-2 wm2",
    "m/s": "ms-1 mps",
    "km/h": "kmh kph",
    "mph": "mi/h mp/h",
    "knots": "kn kt kts knot",
    "kWh": "kw·h kw-h kw-hr kwhr",
    "c/kWh": "p pence cents",
    "m3/s": "cumec cumecs cms m3s m3s-1",
    "ft3/s": "cfs cusec cusecs ft3s-1",
    "gpm": "gal/min",
    "L/s": "ls-1 lps",
    "m3/day": "m3/d",
    "kW/m2": "kwm-2",
    "MJ/m2": "mjm-2",
    "langleys": "langley",
    "Btu/h/ft2": "btu/h-ft2 btu/hft2 btu/ft2/h",
    "J/m2": "jm-2",
    "ML/day": "ml/d",
    "GL/day": "gl/d",
    "kg/day": "kg/d",
}
_PRICE = re.compile(r"(.*?)(?:/|per)(kwh|mwh)")
CENTS = re.compile(
    r"(eur|euro|usd?|nzd?|aud?|€)?"
    r"(c|cts?|c[eé]nt(im[eo]|avo)?s?|p|pence|pais[ae]|¢|gbp?x|[öøo]re|rp|snt|gr)(€|eur)?\.?"
)
# Any of these amounts, in the unit used inside, may stand over any of the spans of time.
_AMOUNTS = {
    "flow": {"m3": 1.0, "l": 1e-3, "ft3": 0.3048**3, "gal": 3.785411784e-3, "impgal": 4.54609e-3},
    "speed": {"m": 1.0, "cm": 0.01, "km": 1e3, "ft": 0.3048, "mi": 1609.344},
    "hydrogen": {"g": 3.6, "kg": 3600.0, "t": 3.6e6},
}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "day": 86400}

_MULTIPLES = {"hundred": 100, "thousand": 1e3, "million": 1e6, "tenth": 0.1, "'000": 1e3}
_STATISTIC = re.compile(r"(?i)\b(of|avg|average|mean|total|sum)\b")


class Unit(NamedTuple):
    """A value in this unit, times `factor`, plus `offset`, is in the unit used inside."""

    name: str
    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False  # an energy, which must be divided by the interval's hours too


_UNITS = [
    *(Unit(name, "power", factor) for name, factor in _PREFIXES.items()),
    *(Unit(f"{name}h", "power", factor, per_interval=True) for name, factor in _PREFIXES.items()),
    Unit("J", "power", 1 / 3.6e6, per_interval=True),
    Unit("kJ", "power", 1 / 3600, per_interval=True),
    Unit("MJ", "power", 1 / 3.6, per_interval=True),
    Unit("kW/kW", "profile"),
    Unit("W/kW", "profile", 1e-3),
    Unit("%", "profile", 0.01),
    Unit("kWh/kW", "profile", per_interval=True),
    Unit("Wh/kW", "profile", 1e-3, per_interval=True),
    Unit("W/m2", "irradiance"),
    Unit("kW/m2", "irradiance", 1e3),
    Unit("Wh/m2", "irradiance", per_interval=True),
    Unit("kWh/m2", "irradiance", 1e3, per_interval=True),
    Unit("J/m2", "irradiance", 1 / 3600, per_interval=True),
    Unit("kJ/m2", "irradiance", 1 / 3.6, per_interval=True),
    Unit("MJ/m2", "irradiance", 1e3 / 3.6, per_interval=True),
    Unit("J/cm2", "irradiance", 1e4 / 3600, per_interval=True),
    Unit("langleys", "irradiance", 41840 / 3600, per_interval=True),
    Unit("Btu/h/ft2", "irradiance", 3.154591),
    Unit("C", "temperature"),
    Unit("F", "temperature", 5 / 9, -160 / 9),
    Unit("K", "temperature", 1, -273.15),
    Unit("m/s", "speed"),
    Unit("km/h", "speed", 1 / 3.6),
    Unit("mph", "speed", 0.44704),
    Unit("ft/s", "speed", 0.3048),
    Unit("knots", "speed", 1852 / 3600),
    Unit("m3/s", "flow"),
    Unit("m3/h", "flow", 1 / 3600),
    Unit("m3/min", "flow", 1 / 60),
    Unit("m3/day", "flow", 1 / 86400),
    Unit("L/s", "flow", 1e-3),
    Unit("L/min", "flow", 1e-3 / 60),
    Unit("L/h", "flow", 1e-3 / 3600),
    Unit("ML/day", "flow", 1e3 / 86400),
    Unit("GL/day", "flow", 1e6 / 86400),
    Unit("ft3/s", "flow", 0.3048**3),
    Unit("ft3/min", "flow", 0.3048**3 / 60),
    Unit("kcfs", "flow", 1e3 * 0.3048**3),
    Unit("acre-ft/day", "flow", 43560 * 0.3048**3 / 86400),
    Unit("gpm", "flow", 3.785411784e-3 / 60),  # US gallons
    Unit("gal/day", "flow", 3.785411784e-3 / 86400),
    Unit("mgd", "flow", 3785.411784 / 86400),
    Unit("/kWh", "price"),
    Unit("/MWh", "price", 1e-3),
    Unit("c/kWh", "price", 0.01),
    Unit("kg/h", "hydrogen"),
    Unit("kg/day", "hydrogen", 1 / 24),
    Unit("kg", "hydrogen", per_interval=True),
    Unit("COP", "ratio"),
    # Known so that they are refused, rather than taken for kW.
    *(Unit(name, "something else") for name in ("kVA", "MVA", "kVAh", "kvar", "kvarh", "Mvar")),
    *(Unit(name, "something else") for name in ("A", "V", "mm", "mm/day", "hPa", "GJ")),
]
_BY_KEY = {unit.name.lower(): unit for unit in _UNITS}
_BY_KEY |= {key: _BY_KEY[name.lower()] for name, keys in _SPELLINGS.items() for key in keys.split()}


def _rate(key: str, name: str) -> Unit | None:
    """An amount over a span of time, as in "ft3/day", "kmh-1" or "MJ/m2/h"."""
    if not (found := re.fullmatch(r"(.+)/(s|min|h|d|day)|(.+?)(s|min|h|d|day)-1", key)):
        return None
    amount, seconds = found[1] or found[3], _SECONDS[found[2] or found[4]]
    for quantity, amounts in _AMOUNTS.items():
        if amount in amounts:
            return Unit(name, quantity, amounts[amount] / seconds)
    energy = _BY_KEY.get(amount)
    if energy and energy.quantity == "irradiance" and energy.per_interval and seconds == 3600:
        return Unit(name, "irradiance", energy.factor)
    return None


def parse(text: str) -> Unit | None:
    """The unit that `text` names, in any common spelling."""
    key = unicodedata.normalize("NFKC", in_symbols(text).replace("º", "")).casefold()
    key = re.sub(r"[\s^*°()\[\]_]", "", key).replace("\u2212", "-")
    name = text.strip("()[] ")
    if price := _PRICE.fullmatch(key):
        coin = 0.01 if CENTS.fullmatch(price[1]) else 1e-3 if price[1] in ("mill", "mills") else 1
        return Unit(name, "price", coin * (1e-3 if price[2][0] == "m" else 1))
    key = re.sub(r"(?<=wh)/(\d+min|hh|halfhour|interval|period)$", "", key)
    return _BY_KEY.get(key) or _rate(key, name)


def by_size(values: Values, quantity: str) -> Unit | None:
    """The unit of weather that is far too large for the usual one, as a reanalysis writes it."""
    if quantity not in ("temperature", "irradiance") or np.isnan(values).all():
        return None
    low, high = np.nanpercentile(values, [10, 90])
    if quantity == "temperature":
        return parse("K") if 200 < low <= high < 340 else None
    return parse("J/m2") if high > 20_000 else None


def choices(quantity: str) -> str:
    """The units of a quantity, for a message."""
    return ", ".join(unit.name for unit in _UNITS if unit.quantity == quantity)


@lru_cache(maxsize=4096)
def in_symbols(text: str) -> str:
    """`text` with its units in words, such as "cubic feet per second", written as symbols."""
    # As in WattsPerMeterSquared, but not in kWh or MWac.
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})|_", " ", text)
    for words, symbol in _WORDS_AS_SYMBOLS:
        text = words.sub(symbol, text)
    text = re.sub(r"(?<=[WwmsJ3³]) ([a-z]{1,2}(?:\*\*|\^)?[-\u207b][12\u00b9\u00b2])", r"\1", text)
    return _PER.sub(lambda found: "/" + "".join(found.groups("")), text)


def is_phase(text: str) -> bool:
    """Whether `text` may be a phase of the supply, rather than amperes, volts or degrees."""
    return text.strip("()[] ").upper() in ("A", "C", "V")


def unit_in_heading(heading: str) -> Unit | None:
    """The unit in a heading such as "Load (MW)", "load_kw" or "Price in ct/kWh"."""
    # As in "k Wh".
    heading = re.sub(r"(?i)(?<![a-z0-9])([kmg])[ _](wh?)(?![a-z])", r"\1\2", heading)
    last_resort = None
    for inner in re.findall(r"[(\[]([^()\[\]]+)[)\]]", heading):
        if (unit := parse(inner)) and inner not in ("P", "a", "v"):
            if not is_phase(inner):
                return unit
            last_resort = None if "energy" in heading.casefold() else unit
    return _unit_among_words(heading) or _unit_within_word(heading) or last_resort


def unexplained_factor(heading: str, unit: Unit) -> list[str]:
    """A remark on a heading like "kW x 10", whose values may be ten times too high or too low."""
    factor = re.search(r"(?i)(?<![a-z])[x\u00d7] ?10+\b|\* ?10+\b", heading)
    if not factor or unit.name[0].isdigit():
        return []
    return [
        f'WARNING: "{factor[0]}" in the heading {heading} was not applied; '
        "set scale, and unit to confirm"
    ]


def _multiple(word: str, unit: Unit, heading: str) -> float | None:
    """The factor that the `word` before a unit stands for, as in "x1000 kW" or "0.1 m/s"."""
    word = word.casefold().removesuffix("s")
    if found := re.fullmatch(r"[x\u00d7*]?10(?:\^|\*\*)(-?\d)", word):
        return 10.0 ** int(found[1])
    if re.fullmatch(r"[x\u00d7*]10+|0\.0*1", word):
        return float(word.lstrip("x\u00d7*"))
    # "PV (1000 kW)" and "Meter 1000 kWh" are a plant's rating and a meter's number.
    rating = unit.quantity == "power" and not unit.per_interval
    if re.fullmatch(r"1(000)+", word) and not rating and re.search(rf"[(\[]{word} ", heading):
        return float(word)
    return _MULTIPLES.get(word)


def _unit_among_words(heading: str) -> Unit | None:
    # As in flow_l_s.
    heading = re.sub(r"(?i)(?<=_)(l|m3|km|kg)_(s|min|h|day)(?![a-z])", r"\1/\2", heading)
    heading = in_symbols(re.sub(r"(?i)[(\[]\s*[abc]\s*[)\]]", "", heading))
    heading = re.sub(r"(?<=\d),(?=000\b)|(?<=[(\[ ][x\u00d7]) (?=10)", "", heading)  # "x 1,000"
    words = re.findall(r"[^\s,;:()\[\]]+", heading)
    words = words[:1] + [word for word in words[1:] if not _STATISTIC.fullmatch(word)]
    # A price's currency may be a word of its own, as in price_eur_mwh.
    priced = _is_priced(heading)
    for before, word in reversed(list(zip(["", *words], words, strict=False))):
        unit = parse(word) or parse(word.partition("/")[2]) or parse(word.rpartition("-")[2])
        if unit and priced and unit.quantity == "price" and CENTS.fullmatch(before.casefold()):
            return parse(f"c/{word.rpartition('/')[2]}")
        if unit and priced and unit.name in ("kWh", "MWh"):
            currency = before if len(before) < 6 and before.lower() != "price" else ""
            return parse(f"{currency}/{word}")
        if unit and (times := _multiple(before, unit, heading)):
            return unit._replace(name=f"{times:g} {unit.name}", factor=times * unit.factor)
        # A lone letter is more often a phase or a label than a unit.
        if unit and (len(word) > 1 or (unit.name == "W" and word == words[-1] and before)):
            return unit
    return None


def _is_priced(heading: str) -> bool:
    return bool(re.search(r"(?i)price|cost|tariff|preis|prix", heading))


def _unit_within_word(heading: str) -> Unit | None:
    """The unit that is joined to a word, as in kWhDelivered, LoadMW or TempF."""
    found = re.search(r"(?i:[km]wh)|(?<=[a-z])[kKM][Ww]$|(?<=[Tt]emp)[CF]$", in_symbols(heading))
    return parse(found[0]) if found and not _is_priced(heading) else None
