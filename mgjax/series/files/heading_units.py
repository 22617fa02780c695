"""Finding the unit among the other words of a heading or a title."""

import re

from mgjax.series.unit_words import in_symbols
from mgjax.series.units import CENTS, Unit, parse

_MULTIPLES = {"hundred": 100, "thousand": 1e3, "million": 1e6, "tenth": 0.1, "'000": 1e3}
_STATISTIC = re.compile(r"(?i)\b(of|avg|average|mean|total|sum)\b")


def is_phase(text: str) -> bool:
    """Whether it may be a phase of the supply, rather than amperes, volts or degrees."""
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
    return _among_words(heading) or _joined_to_a_word(heading) or last_resort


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


def _among_words(heading: str) -> Unit | None:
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


def _joined_to_a_word(heading: str) -> Unit | None:
    """As in kWhDelivered, LoadMW or TempF."""
    found = re.search(r"(?i:[km]wh)|(?<=[a-z])[kKM][Ww]$|(?<=[Tt]emp)[CF]$", in_symbols(heading))
    return parse(found[0]) if found and not _is_priced(heading) else None
