"""Lists and ranges of values, as they are typed on the command line."""

import re
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from mgjax.counts import MOST_POINTS, short_list
from mgjax.errors import bad_input

_MEND = "Write a list, as in 200,300,400, or first:last:step, as in 0.5:1.5:0.1."


def _range(text: str, place: str) -> Iterator[float]:
    """In decimals, so that 0.1:0.3:0.1 ends at 0.3 exactly. It stops one past the limit."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = (last - first) / step
        if not (count.is_finite() and count >= 0 and count == count.to_integral_value()):
            raise InvalidOperation
    except (ValueError, ArithmeticError):
        message = f'"{text}" does not go from its first to its last value in whole steps'
        raise bad_input(place, message, _MEND) from None
    return (float(first + index * step) for index in range(int(count.min(MOST_POINTS)) + 1))


def _values(text: str, place: str) -> Iterator[Any]:
    from mgjax.study.loading.study_file import parse_setting

    for item in map(str.strip, text.split(",")):
        # 1,000 would otherwise be read as 1 and 0.
        if not item or re.fullmatch(r"0\d+(\.\d*)?", item):
            message = f'"{text}" has an empty value, or a comma within a number'
            raise bad_input(place, message, _MEND)
        item = re.sub(r"^(-?)\.(?=\d)", r"\g<1>0.", item)  # TOML has no .5
        yield from _range(item, place) if ":" in item else [parse_setting(f"value={item}")[1]]


def read_values(text: str, place: str) -> list[Any]:
    """Values with commas between. Each is TOML, bare text or a range."""
    return short_list(_values(text, place), place, MOST_POINTS)


def read_variations(texts: list[str] | None) -> dict[str, list[Any]]:
    """The key and values of each --vary."""
    found = {}
    for text in texts or ():
        key, equals, values = map(str.strip, text.partition("="))
        if not (key and equals) or key in found:
            mend = "Name each key once, as in --vary components.pv.capital=800,1000."
            raise bad_input(f"--vary {text}", "is not a new key=values", mend)
        found[key] = read_values(values, f"--vary {key}")
        if sum(map(len, found.values())) > MOST_POINTS:
            raise bad_input("--vary", f"has more than {MOST_POINTS:,} values in all", "Use fewer.")
    return found
