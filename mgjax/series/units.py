"""The quantities that a series can hold, and the units that it can come in."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

INSIDE = {
    "power": "kW",
    "profile": "kW/kW",
    "irradiance": "W/m2",
    "temperature": "C",
    "speed": "m/s",
    "flow": "m3/s",
    "price": "/kWh",
    "hydrogen": "kg/h",
}

WEATHER = {
    "ghi": "irradiance",
    "dni": "irradiance",
    "dhi": "irradiance",
    "poa_global": "irradiance",
    "temp_air": "temperature",
    "wind_speed": "speed",
}


class Unit(NamedTuple):
    """A value in this unit, times `factor`, plus `offset`, is in the unit used inside."""

    name: str
    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False  # an energy, which must be divided by the interval's hours too


_PREFIXES = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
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
    # Known so that they are refused, rather than taken for kW.
    *(Unit(name, "something else") for name in ("kVA", "MVA", "kVAh", "kvar", "kvarh", "Mvar")),
    *(Unit(name, "something else") for name in ("A", "V", "mm", "mm/day", "hPa", "GJ")),
]
_SPELLINGS = {
    "C": "degc deg.c",
    "F": "degf deg.f",
    "K": "degk",
    "kW": "kwh/h kwac kwe",
    "MW": "mwh/h",
    "kW/kW": "kw/kwp mw/mw w/wp pu p.u. p.u",
    "W/kW": "w/kwp",
    "kWh/kW": "kwh/kwp",
    "Wh/kW": "wh/kwp",
    "W/m2": "wm-2 wm2",
    "m/s": "ms-1 mps",
    "km/h": "kmh kph",
    "mph": "mi/h",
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
    "J/m2": "jm-2",
    "ML/day": "ml/d",
    "kg/day": "kg/d",
}
_BY_KEY = {unit.name.lower(): unit for unit in _UNITS}
_BY_KEY |= {key: _BY_KEY[name.lower()] for name, keys in _SPELLINGS.items() for key in keys.split()}
_PRICE = re.compile(r"(.*?)(?:/|per)(kwh|mwh)")
_CENTS = re.compile(
    r"(eur|euro|usd?|nzd?|aud?|€)?(c|cts?|cents?|p|pence|¢|gbp?x|[öøo]re|rp|snt|gr)(€|eur)?\.?"
)


_PREFIX_WORDS = {"": "", "kilo": "k", "mega": "M", "giga": "G", "centi": "c"}
_PREFIXED = {r"watt[\s-]?(?:hour|hr)s?|wattstunden?": "Wh", "watts?": "W", "joules?": "J"}
_PREFIXED |= {"met(?:er|re)s?": "m", "lit(?:er|re)s?": "L", "gram(?:me)?s?": "g"}
_WORDS = {
    rf"{word}[\s-]?(?:{unit})" if word else unit: prefix + symbol
    for word, prefix in reversed(_PREFIX_WORDS.items())
    for unit, symbol in _PREFIXED.items()
}
_WORDS |= {"feet|foot": "ft", "miles?": "mi", "(?:us )?gallons?": "gal", "acre[ -]ft": "acre-ft"}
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
_MULTIPLES = {"hundred": 100, "thousand": 1e3, "million": 1e6, "tenth": 0.1, "0.1": 0.1}
# Alone in brackets these are as often a phase of the supply as amperes, volts or degrees.
_PHASES = ("A", "C", "V")


@lru_cache(maxsize=4096)
def in_symbols(text: str) -> str:
    """`text` with its units in words, such as "cubic feet per second", written as symbols."""
    # As in WattsPerMeterSquared, but not in kWh or MWac.
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})|_", " ", text)
    for words, symbol in _WORDS_AS_SYMBOLS:
        text = words.sub(symbol, text)
    text = re.sub(r"(?<=[Wwms]) ([a-z]{1,2}(?:\*\*|\^)?[-\u207b][12\u00b9\u00b2])", r"\1", text)
    return _PER.sub(lambda found: "/" + "".join(found.groups("")), text)


def parse(text: str) -> Unit | None:
    """The unit that `text` names, in any common spelling."""
    key = unicodedata.normalize("NFKC", in_symbols(text).replace("º", "")).casefold()
    key = re.sub(r"[\s^*°()\[\]_]", "", key).replace("\u2212", "-")
    if price := _PRICE.fullmatch(key):
        factor = (1e-3 if price[2][0] == "m" else 1) * (0.01 if _CENTS.fullmatch(price[1]) else 1)
        return Unit(text.strip("()[] "), "price", factor)
    return _BY_KEY.get(re.sub(r"(?<=wh)/(\d+min|hh|halfhour|interval|period)$", "", key))


def in_heading(heading: str) -> Unit | None:
    """The unit in a heading such as "Load (MW)", "load_kw" or "Price in ct/kWh"."""
    # As in "k Wh".
    heading = re.sub(r"(?i)(?<![a-z0-9])([kmg])[ _](wh?)(?![a-z])", r"\1\2", heading)
    last_resort = None
    for inner in re.findall(r"[(\[]([^()\[\]]+)[)\]]", heading):
        if (unit := parse(inner)) and inner not in ("P", "a", "v"):
            if inner.strip().upper() not in _PHASES:
                return unit
            last_resort = unit
    return _among_words(heading) or last_resort


def _among_words(heading: str) -> Unit | None:
    heading = in_symbols(re.sub(r"(?i)[(\[]\s*[abc]\s*[)\]]", "", heading))
    words = re.findall(r"[^\s,;:()\[\]]+", re.sub(r"(?i)\bof\b", "", heading))
    # A price's currency may be a word of its own, as in price_eur_mwh.
    priced = re.search(r"(?i)price|cost|tariff|preis|prix", heading)
    for before, word in reversed(list(zip(["", *words], words, strict=False))):
        unit = parse(word) or parse(word.partition("/")[2]) or parse(word.rpartition("-")[2])
        if unit and priced and unit.quantity == "price" and _CENTS.fullmatch(before.casefold()):
            return parse(f"c/{word.rpartition('/')[2]}")
        if unit and priced and unit.name in ("kWh", "MWh"):
            return parse(
                f"{before if len(before) < 6 and before.lower() != 'price' else ''}/{word}"
            )
        if unit and (times := _MULTIPLES.get(before.casefold().removesuffix("s"))):
            return unit._replace(name=f"{times:g} {unit.name}", factor=times * unit.factor)
        # A lone letter is more often a phase or a label than a unit.
        if unit and (len(word) > 1 or (unit.name == "W" and word == words[-1] and before)):
            return unit
    joined = re.search(r"(?i)[km]wh|(?-i:[a-z][kKM][Ww]$)", heading)  # as in kWhDelivered or LoadMW
    return (
        parse(joined[0] if joined[0][-1] in "hH" else joined[0][1:])
        if joined and not priced
        else None
    )


def choices(quantity: str) -> str:
    """The units of a quantity, for a message."""
    return ", ".join(unit.name for unit in _UNITS if unit.quantity == quantity)
