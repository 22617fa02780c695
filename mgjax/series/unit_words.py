"""Units in words, such as "cubic feet per second", rewritten as symbols."""

import re
from functools import lru_cache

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


@lru_cache(maxsize=4096)
def in_symbols(text: str) -> str:
    """`text` with its units in words, such as "cubic feet per second", written as symbols."""
    # As in WattsPerMeterSquared, but not in kWh or MWac.
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})|_", " ", text)
    for words, symbol in _WORDS_AS_SYMBOLS:
        text = words.sub(symbol, text)
    text = re.sub(r"(?<=[WwmsJ3³]) ([a-z]{1,2}(?:\*\*|\^)?[-\u207b][12\u00b9\u00b2])", r"\1", text)
    return _PER.sub(lambda found: "/" + "".join(found.groups("")), text)
